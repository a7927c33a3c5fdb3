"""Interval arithmetic on arrays, rounded outwards.

Floats hold whole numbers below 2**53 exactly, so sums and products of those are not rounded at all. That is what
lets an image end exactly on the edge of a cell. Call these functions with NumPy's floating-point warnings off.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from flint import fmpq

from ..exact.floats import rounded
from ..exact.numbers import to_float

EXACT = 2.0**53
# One rounding to nearest errs by half of this, relatively, or else underflows.
ULP = 2.0**-52
_UNDERFLOW = 2.0**-1000
# NumPy's sin, cos, tan, arctan, exp, log, tanh and power are trusted to a quarter of this, which is 1000 ulps.
_LIBRARY = 2.0**-40


@dataclass(frozen=True)
class Intervals:
    """The intervals from `lo` to `hi`, which broadcast. An end may be infinite, and is never NaN.

    If `size` is finite, every finite end is a whole number of at most that magnitude.
    """

    lo: Any
    hi: Any
    size: float = math.inf

    def __neg__(self) -> Intervals:
        return Intervals(-self.hi, -self.lo, self.size)

    def __add__(self, other: Intervals) -> Intervals:
        return _result(self.lo + other.lo, self.hi + other.hi, self.size + other.size)

    def __sub__(self, other: Intervals) -> Intervals:
        return self + -other

    def __mul__(self, other: Intervals) -> Intervals:
        ends = [a * b for a in self._ends for b in other._ends]
        lo = hi = ends[0]
        # fmin and fmax pass over the NaN of 0·∞, and an infinite end is never reached.
        for end in ends[1:]:
            lo, hi = np.fmin(lo, end), np.fmax(hi, end)
        return _result(np.fmax(lo, -np.inf), np.fmin(hi, np.inf), max(self.size, 1) * max(other.size, 1))

    def __pow__(self, power: int) -> Intervals:
        """For a positive power."""
        if power % 2:
            return self if power == 1 else self * self ** (power - 1)
        half = abs(self) ** (power // 2)
        return half * half & Intervals(0.0, np.inf, 0)

    def __abs__(self) -> Intervals:
        return Intervals(np.maximum(np.maximum(self.lo, -self.hi), 0), self.magnitude, self.size)

    def __and__(self, other: Intervals) -> Intervals:
        return Intervals(np.maximum(self.lo, other.lo), np.minimum(self.hi, other.hi), max(self.size, other.size))

    def __or__(self, other: Intervals) -> Intervals:
        return Intervals(np.minimum(self.lo, other.lo), np.maximum(self.hi, other.hi), max(self.size, other.size))

    @property
    def _ends(self) -> tuple[Any, ...]:
        return (self.lo,) if self.lo is self.hi else (self.lo, self.hi)

    @property
    def magnitude(self) -> Any:
        return np.maximum(-self.lo, self.hi)

    @property
    def width(self) -> Any:
        """Rounded to nearest."""
        return self.hi - self.lo

    def where(self, mask: Any, other: Intervals) -> Intervals:
        """These intervals where the mask is true, and the others elsewhere."""
        return Intervals(
            np.where(mask, self.lo, other.lo), np.where(mask, self.hi, other.hi), max(self.size, other.size)
        )

    def over(self, divisor: int) -> Intervals:
        """The quotient by a whole number from 1 to 2**53. A whole quotient is not rounded."""
        if divisor == 1:
            return self
        lo, hi = self.lo / divisor, self.hi / divisor
        wide = outwards(lo, hi)

        def is_exact(quotient: Any, end: Any) -> Any:
            return (np.rint(quotient) * divisor == end) & (np.abs(end) < EXACT)

        return Intervals(np.where(is_exact(lo, self.lo), lo, wide.lo), np.where(is_exact(hi, self.hi), hi, wide.hi))


LINE = Intervals(-np.inf, np.inf, 0)
# Not a set, but the unit of `|`.
NOTHING = Intervals(np.inf, -np.inf, 0)


def outwards(lo: Any, hi: Any, error: float = ULP) -> Intervals:
    """The intervals that hold the true ends, if these are off by half this relative error. NaN is unbounded."""
    lo, hi = lo - (np.abs(lo) * error + _UNDERFLOW), hi + (np.abs(hi) * error + _UNDERFLOW)
    return Intervals(np.fmax(lo, -np.inf), np.fmin(hi, np.inf))


def _result(lo: Any, hi: Any, size: float) -> Intervals:
    return Intervals(lo, hi, size) if size < EXACT else outwards(lo, hi)


def constant(value: fmpq) -> Intervals:
    lo, hi = np.float64(rounded(value, -1)), np.float64(rounded(value, 1))
    return Intervals(lo, lo, float(abs(lo))) if value.q == 1 and abs(lo) < EXACT else Intervals(lo, hi)


ZERO, ONE = constant(fmpq(0)), constant(fmpq(1))


def masked_hull(options: Sequence[tuple[Any, Intervals]]) -> Intervals:
    """The hull of the intervals whose mask is true, or the whole line where none is."""
    hull = reduce(operator.or_, (span.where(taken, NOTHING) for taken, span in options), NOTHING)
    return hull.where(hull.lo <= hull.hi, LINE)


def wave_range(wave: np.ufunc, crest: float, x: Intervals) -> Intervals:
    """The range of sin or cos, which is 1 at crest·π."""
    a, b = wave(x.lo), wave(x.hi)
    ends = outwards(np.minimum(a, b), np.maximum(a, b), _LIBRARY)
    lo, hi = np.where(_passes(x, crest + 1, 2), -1.0, ends.lo), np.where(_passes(x, crest, 2), 1.0, ends.hi)
    return Intervals(lo, hi) & Intervals(-1.0, 1.0)


def tan_range(x: Intervals) -> Intervals:
    return LINE.where(_passes(x, 0.5, 1), outwards(np.tan(x.lo), np.tan(x.hi), _LIBRARY))


def increasing_range(increasing: np.ufunc, values: Intervals, x: Intervals) -> Intervals:
    """The range of an increasing function with these values. An end at which it is undefined gives no limit."""
    return outwards(increasing(x.lo), increasing(x.hi), _LIBRARY) & values


def _passes(x: Intervals, phase: float, period: int) -> Any:
    """Whether x may hold (phase + k·period)·π for a whole k."""
    turns = outwards(x.lo / np.pi, x.hi / np.pi, _LIBRARY) - Intervals(phase, phase)
    return np.ceil(turns.lo / period) <= np.floor(turns.hi / period)


def power_range(exponent: fmpq, x: Intervals) -> Intervals:
    """The range of x**exponent where that is defined. It is the whole line at a pole, or if there is no such point."""
    if exponent.q == 1 and exponent >= 0:
        return x ** int(exponent.p) if exponent else ONE
    # Rounding the exponent moves a result that neither overflows nor underflows by less than 750 half ulps.
    base = abs(x) if exponent.q == 1 else Intervals(np.maximum(x.lo, 0), x.hi)
    a, b = np.power(base.lo, to_float(exponent)), np.power(base.hi, to_float(exponent))
    result = outwards(np.minimum(a, b), np.maximum(a, b), 2 * _LIBRARY) & Intervals(0.0, np.inf)
    if exponent.q == 1 and exponent.p % 2:
        result = result.where(x.lo > 0, -result)
    return LINE.where((x.hi < 0) & (exponent.q > 1) | (base.lo <= 0) & (exponent < 0), result)
