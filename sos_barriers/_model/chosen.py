"""Inputs and disturbances: variables whose values are picked at each step, within limits."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from .._errors import ModelError
from .._kernel.exact.intervals import Interval
from .constants import enclose
from .numbers import symbolic
from .substitution import built

_MAX_VALUES = 1000


@dataclass(frozen=True)
class Chosen:
    """A variable that may take any value between two `written` ends or, if `finite`, any of the `written` values.

    `enclosures` has an interval for each of those numbers, in rising order. It is a point for a rational one.
    """

    symbol: sp.Symbol
    finite: bool
    written: tuple[sp.Expr, ...]
    enclosures: tuple[Interval, ...]

    @property
    def cover(self) -> tuple[Interval, ...]:
        """Intervals that hold every legal value, each of which holds one."""
        return self.enclosures if self.finite else (self.enclosures[0] | self.enclosures[1],)

    @property
    def inner(self) -> Interval:
        """Values that are all legal, for a variable that is not finite. It is empty for one irrational point."""
        return Interval(self.enclosures[0].hi, self.enclosures[1].lo)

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
    combinations = list(itertools.islice(itertools.product(*filter(None, parts)), _MAX_VALUES + 1))
    return None if len(combinations) > _MAX_VALUES else {law.func(*numbers) for numbers in combinations}


def read_chosen(given: object, what: str, notes: list[str]) -> tuple[Chosen, ...]:
    """The argument `inputs` or `disturbances`."""
    if given is None:
        return ()
    if not isinstance(given, Mapping) or not all(isinstance(symbol, sp.Symbol) for symbol in given):
        raise ModelError(f"{what} must be a dictionary from SymPy symbols to (lo, hi) or to a set, not {given!r:.80}.")
    return tuple(
        _read_one(symbol, limits, f"In {what}, a limit of {symbol}", notes) for symbol, limits in given.items()
    )


def _read_one(symbol: sp.Symbol, limits: Any, what: str, notes: list[str]) -> Chosen:
    finite = isinstance(limits, set | frozenset | sp.FiniteSet)
    pair = isinstance(limits, tuple | list | np.ndarray | sp.Tuple) and np.shape(limits) == (2,)
    if not (pair or (finite and 0 < len(limits) <= _MAX_VALUES)):
        raise ModelError(
            f"The limits of {symbol} are {limits!r:.80}. Give a pair (lo, hi) for an interval, or a Python set of "
            f"up to {_MAX_VALUES} values, such as {{-1, 0, 1}}."
        )
    written = [symbolic(number, what) for number in limits]
    enclosures = {number: enclose(number, what, notes) for number in written}
    if finite:
        written = sorted(enclosures, key=lambda number: enclosures[number].lo)
    elif written[0] != written[1] and enclosures[written[0]].hi > enclosures[written[1]].lo:
        raise ModelError(f"The limits of {symbol} have lo > hi: {limits}. Give the low end first.")
    return Chosen(symbol, finite, tuple(written), tuple(enclosures[number] for number in written))
