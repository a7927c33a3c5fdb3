"""A barrier W(t, x) that is a spline in time: on each stretch, W = Σ bᵢ(t)·cᵢ(x) in Bernstein's basis bᵢ.

The bᵢ are at least 0 and sum to 1. So an inequality holds at all times if it holds for each coefficient.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from flint import fmpq

from ...._errors import ModelError
from ...exact.numbers import to_text
from .draft import Draft
from .forms import Form, as_form

_DEGREE = 3
_MAX_KNOTS = 1000


@dataclass(frozen=True)
class Stretch:
    """W over a `length` of time. It starts at its first coefficient and ends at its last, which the next shares."""

    length: fmpq
    coefficients: tuple[Form, ...]

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    def behind(self, i: int) -> Form:
        """i·(cᵢ − cᵢ₋₁)/length. With `ahead`, it sums to the ith coefficient of ∂W/∂t."""
        return (self.coefficients[i] - self.coefficients[i - 1]) * (i / self.length)

    def ahead(self, i: int) -> Form:
        """(degree − i)·(cᵢ₊₁ − cᵢ)/length."""
        return (self.coefficients[min(i + 1, self.degree)] - self.coefficients[i]) * ((self.degree - i) / self.length)


@dataclass(frozen=True)
class Spline:
    """`coefficients` are the unknown polynomials v_0, v_1, …, in order of time."""

    coefficients: tuple[Form, ...]
    stretches: tuple[Stretch, ...]

    def at_step(self, k: int) -> Form:
        """W_k in discrete time. On a stretch of n steps and degree d, bᵢ(k) = C(k, i)·C(n − k, d − i)/C(n, d)."""
        for stretch in self.stretches:
            n, d = int(stretch.length), stretch.degree
            if k <= n:
                weights = (fmpq(math.comb(k, i) * math.comb(n - k, d - i), math.comb(n, d)) for i in range(d + 1))
                return sum(map(Form.__mul__, stretch.coefficients, weights), as_form(0))
            k -= n
        raise IndexError(k)


def spline_in_time(t: Draft, knots: fmpq) -> Spline:
    """Declares a cubic spline with `knots` stretches."""
    return _declared(t, [(a - b, _DEGREE) for a, b in pairwise(_times_left(t.horizon, knots))])


def spline_in_steps(t: Draft, knots: fmpq) -> Spline:
    """The same with whole steps. A stretch with too few of them for a cubic is cut into single steps, of degree 1."""
    lengths = (int(a.ceil() - b.ceil()) for a, b in pairwise(_times_left(t.horizon, knots)))
    return _declared(t, [part for n in lengths for part in ([(n, _DEGREE)] if n > _DEGREE else [(1, 1)] * n)])


def _times_left(horizon: fmpq | int, knots: fmpq) -> list[fmpq]:
    """T·s³ for even s from 1 to 0. The value changes fastest near the horizon, so the stretches shrink towards it."""
    if knots.q != 1 or not 1 <= knots <= _MAX_KNOTS:
        raise ModelError(f"knots is {to_text(knots):.60}. Give a whole number of stretches from 1 to {_MAX_KNOTS}.")
    return [horizon * (k / knots) ** 3 for k in range(int(knots), -1, -1)]


def _declared(t: Draft, shapes: Sequence[tuple[fmpq | int, int]]) -> Spline:
    """A spline whose stretches have these lengths and degrees."""
    coefficients, stretches = [t.polynomial("v_0")], []
    for length, degree in shapes:
        coefficients += [t.polynomial(f"v_{len(coefficients) + i}") for i in range(degree)]
        stretches.append(Stretch(fmpq(length), tuple(coefficients[-degree - 1 :])))
    return Spline(tuple(coefficients), tuple(stretches))
