"""Inputs and disturbances, with their limits as users write them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from .._errors import ModelError
from .._kernel.model.chosen import MAX_VALUES, InputOrDisturbance
from .constants import constant_to_sympy, enclose
from .numbers import symbolic
from .substitution import built


@dataclass(frozen=True)
class WrittenLimits(InputOrDisturbance):
    """An input or a disturbance with its symbol, and the `written` number that each of the `enclosures` holds."""

    symbol: sp.Symbol
    written: tuple[sp.Expr, ...]

    @property
    def exact(self) -> InputOrDisturbance:
        return InputOrDisturbance(self.name, self.finite, self.enclosures)

    @property
    def limits(self) -> Any:
        """As users write them."""
        return set(self.written) if self.finite else self.written

    def legal(self, law: sp.Expr) -> sp.Expr:
        """The law clipped to an interval, or the law itself once it is shown to take only the finite values."""
        if not self.finite:
            return built(sp.Max, self.written[0], built(sp.Min, self.written[1], law))
        values = _values(law)
        if values is None or not values <= set(self.written):
            raise ModelError(
                f"The law {law} cannot be shown to take only the values of {self.symbol}, "
                f"{', '.join(map(str, self.written))}. Write it as a Piecewise of those values, which ends in True."
            )
        return law


def _values(law: sp.Expr) -> set[sp.Expr] | None:
    """Finitely many numbers among which is each value of the expression, if its form shows some."""
    if law.is_number:
        return {law}
    if law.func is sp.sign:
        return {sp.S.NegativeOne, sp.S.Zero, sp.S.One}
    if law.func is sp.Piecewise:
        branches = [_values(value) for value, _ in law.args]
        return None if None in branches else set().union(*filter(None, branches))
    parts = [_values(part) for part in law.args]
    if not parts or None in parts:
        return None
    combinations = list(itertools.islice(itertools.product(*filter(None, parts)), MAX_VALUES + 1))
    return None if len(combinations) > MAX_VALUES else {law.func(*numbers) for numbers in combinations}


def read_chosen(given: object, what: str, notes: list[str]) -> tuple[WrittenLimits, ...]:
    """The argument `inputs` or `disturbances`."""
    if given is None:
        return ()
    if not isinstance(given, Mapping) or not all(isinstance(symbol, sp.Symbol) for symbol in given):
        raise ModelError(f"{what} must be a dictionary from SymPy symbols to (lo, hi) or to a set, not {given!r:.80}.")
    return tuple(
        _read_one(symbol, limits, f"In {what}, a limit of {symbol}", notes) for symbol, limits in given.items()
    )


def _read_one(symbol: sp.Symbol, limits: Any, what: str, notes: list[str]) -> WrittenLimits:
    finite = isinstance(limits, set | frozenset | sp.FiniteSet)
    pair = isinstance(limits, tuple | list | np.ndarray | sp.Tuple) and np.shape(limits) == (2,)
    if not (pair or (finite and 0 < len(limits) <= MAX_VALUES)):
        raise ModelError(
            f"The limits of {symbol} are {limits!r:.80}. Give a pair (lo, hi) for an interval, or a Python set of "
            f"up to {MAX_VALUES} values, such as {{-1, 0, 1}}."
        )
    written = [symbolic(number, what) for number in limits]
    enclosures = {number: enclose(number, what, notes) for number in written}
    if finite:
        written = sorted(enclosures, key=lambda number: enclosures[number].lo)
    elif len(set(enclosures.values())) < len(enclosures):
        raise ModelError(f"The limits of {symbol} are too close to be put in order: {limits}. Give one number twice.")
    return WrittenLimits(symbol.name, finite, tuple(enclosures[number] for number in written), symbol, tuple(written))


def chosen_to_sympy(variable: InputOrDisturbance, symbol: sp.Symbol) -> WrittenLimits:
    numbers = tuple(map(constant_to_sympy, variable.enclosures))
    return WrittenLimits(variable.name, variable.finite, variable.enclosures, symbol, numbers)
