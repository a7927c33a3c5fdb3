"""The system x⁺ = f(x, w)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .._exact.intervals import Box, hull
from .._exact.numbers import note_drifted_floats
from .._exact.polynomials import Poly, ring, terms_of
from .expectation import Source, average, expect_symbolically, noise_symbols, read_noise
from .expressions import as_expression, read_polynomial, refuse_high_degree
from .sets import has_restricting_assumptions, refuse_strangers


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A system in exact form. Each component of `step` is a polynomial in the states and then the noise."""

    states: tuple[sp.Symbol, ...]
    sources: tuple[Source, ...]
    step: tuple[Poly, ...]
    rounded: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return len(self.states)

    @cached_property
    def degree(self) -> int:
        """The degree of f in the states."""
        return max((sum(powers[: self.count]) for f in self.step for powers in terms_of(f)), default=0)

    @cached_property
    def noise_degree(self) -> int:
        return max((sum(powers[self.count :]) for f in self.step for powers in terms_of(f)), default=0)

    def terms_after_step(self, degree: int) -> int:
        """A bound on the number of terms of p(f(x, w)), for a polynomial p of this degree."""
        noise = len(noise_symbols(self.sources))
        total = max(int(f.total_degree()) for f in self.step)
        return min(
            math.comb(self.count + noise + degree * max(total, 0), self.count + noise),
            math.comb(self.count + degree * self.degree, self.count)
            * math.comb(noise + degree * self.noise_degree, noise),
            math.comb(len(set().union(*map(terms_of, self.step))) + degree, degree),
        )

    @cached_property
    def noise_boxes(self) -> list[Box]:
        """A few boxes that cover the support of all the noise."""
        supports = [source.law.support() for source in self.sources]
        if math.prod(map(len, supports)) > 16:
            supports = [(hull(boxes),) for boxes in supports]
        return [sum(boxes, ()) for boxes in itertools.product(*supports)]

    @property
    def assumptions(self) -> tuple[str, ...]:
        laws = (f"Noise {source.name}: {note}" for source in self.sources for note in source.law.assumptions)
        return (*self.rounded, *laws)

    def expect(self, poly: Poly) -> Poly:
        """E p(f(x, w)), for a polynomial p in the states."""
        return average(poly.compose(*self.step), self.sources).project_to_context(ring(self.count))


class System:
    """The stochastic system x⁺ = f(x, w), with f polynomial and w drawn afresh at each step.

    `dynamics` has one expression a state. Any `sympy.stats` variable in it is noise. `noise` declares more:
    it maps a plain symbol, or a tuple of them, to a law. Different variables and entries are independent.

    >>> from sympy.stats import Uniform
    >>> x, w = sp.Symbol("x"), Uniform("w", -1, 1)
    >>> System(states=[x], dynamics=[(w - 0.5) * x]).expect(x**2)
    7*x**2/12
    """

    def __init__(self, states: Any, dynamics: Any, noise: Mapping[Any, Any] | None = None) -> None:
        self._states = _read_states(states)
        if isinstance(dynamics, Mapping):
            if set(dynamics) != set(self._states):
                raise ModelError(f"dynamics has the keys {list(dynamics)}. Give one for each of {self._states}.")
            dynamics = [dynamics[x] for x in self._states]
        given = _as_list(dynamics, "dynamics")
        if len(given) != len(self._states):
            raise ModelError(
                f"There are {len(self._states)} states but {len(given)} equations in dynamics. "
                "Give one expression for the next value of each state."
            )
        labels = [f"The dynamics of {x}" for x in self._states]
        self._dynamics = tuple(map(as_expression, given, labels))
        self._plain, sources = read_noise(self._dynamics, noise)
        self._noise = dict(noise or {})
        symbols = [*self._states, *noise_symbols(sources)]
        for x in set(self._states) & set(noise_symbols(sources)):
            raise ModelError(f"The symbol {x} is both a state and noise. Give the noise a symbol of its own.")
        declared = sp.Tuple(*self._noise, *(rv.symbol for rv in sp.Tuple(*self._dynamics).atoms(RandomSymbol)))
        rounded = [
            f"The noise {w} has SymPy assumptions, so SymPy may have simplified a term such as Abs({w}). "
            "The bound is for the dynamics as the system prints them."
            for w in sorted(filter(has_restricting_assumptions, declared.atoms(sp.Symbol)), key=str)
        ]
        step = []
        for written, expr, label in zip(given, self._plain, labels, strict=True):
            note_drifted_floats(written, rounded)
            refuse_strangers(expr, symbols, label, "is neither a state nor noise")
            step.append(read_polynomial(expr, symbols, label, rounded))
            refuse_high_degree(step[-1], label)
        self._exact = Dynamics(self._states, tuple(sources), tuple(step), tuple(rounded))

    @property
    def states(self) -> tuple[sp.Symbol, ...]:
        """The state symbols, in order."""
        return self._states

    @property
    def dynamics(self) -> tuple[sp.Expr, ...]:
        """The next value of each state."""
        return self._dynamics

    @property
    def noise(self) -> dict[Any, Any]:
        """The `noise` argument."""
        return dict(self._noise)

    def expect(self, p: sp.Expr) -> sp.Expr:
        """E p(f(x, w)) as an exact polynomial. Other symbols, such as unknown coefficients, pass through."""
        p = as_expression(p, "The argument of expect")
        if p.has(RandomSymbol, *noise_symbols(self._exact.sources)):
            raise ModelError(f"expect takes a polynomial in the states, but {p} has noise. Use expectation.")
        if not p.is_polynomial(*self._states):
            raise ModelError(f"expect takes a polynomial in the states, and {p} is not one.")
        next_state = dict(zip(self._states, self._plain, strict=True))
        return expect_symbolically(p.xreplace(next_state), self._exact.sources)

    def __repr__(self) -> str:
        noise = f", noise={self._noise}" if self._noise else ""
        return f"System(states={list(self._states)}, dynamics={list(self._dynamics)}{noise})"


def exact_dynamics(system: System) -> Dynamics:
    if not isinstance(system, System):
        raise ModelError(f"system must be a System(states, dynamics), not {system!r}.")
    return system._exact


def _read_states(states: Any) -> tuple[sp.Symbol, ...]:
    symbols = tuple(_as_list(states, "states"))
    if not symbols:
        raise ModelError("states is empty. Give at least one SymPy symbol.")
    for x in symbols:
        if not isinstance(x, sp.Symbol):
            raise ModelError(f"The state {x!r} is not a SymPy symbol. Make it with sympy.Symbol.")
        if sum(x.name == getattr(other, "name", None) for other in symbols) > 1:
            raise ModelError(f"Two states are named {x.name}. Give each state a name of its own.")
    return symbols


def _as_list(values: Any, what: str) -> list[Any]:
    if isinstance(values, set | frozenset):
        raise ModelError(f"{what} is a set, which has no order. Give a list.")
    if isinstance(values, sp.MatrixExpr):
        values = values.as_explicit()
    if isinstance(values, np.ndarray):
        return list(values.ravel())
    if isinstance(values, sp.MatrixBase) or (isinstance(values, Iterable) and not isinstance(values, str)):
        return list(values)
    return [values]
