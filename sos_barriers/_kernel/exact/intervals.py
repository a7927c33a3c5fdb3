"""Closed intervals with exact, possibly infinite, ends."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import total_ordering
from typing import TypeAlias

from flint import fmpq

from .numbers import binary_scale


@total_ordering
@dataclass(frozen=True)
class Infinity:
    """An infinite end. It mixes with rationals, and zero times it is zero, as suits an end never reached."""

    sign: int

    def __lt__(self, other: End) -> bool:
        return self.sign < (other.sign if isinstance(other, Infinity) else 0)

    def __neg__(self) -> Infinity:
        return Infinity(-self.sign)

    def __add__(self, other: End) -> Infinity:
        if isinstance(other, Infinity) and other != self:
            raise ArithmeticError("the sum of opposite infinities")
        return self

    def __mul__(self, other: End) -> End:
        return self if other > 0 else -self if other < 0 else fmpq(0)

    def __pow__(self, power: int) -> End:
        return Infinity(self.sign**power)

    __radd__ = __add__
    __rmul__ = __mul__


End: TypeAlias = "fmpq | Infinity"
INF = Infinity(1)


@dataclass(frozen=True)
class Interval:
    """The real numbers from `lo` to `hi`. `Interval()` is the whole line."""

    lo: fmpq = -INF
    hi: fmpq = INF

    @property
    def has_lo(self) -> bool:
        return not isinstance(self.lo, Infinity)

    @property
    def has_hi(self) -> bool:
        return not isinstance(self.hi, Infinity)

    @property
    def bounded(self) -> bool:
        return self.has_lo and self.has_hi

    @property
    def empty(self) -> bool:
        return bool(self.lo > self.hi)

    @property
    def centre(self) -> fmpq:
        return (self.lo + self.hi) / 2

    @property
    def radius(self) -> fmpq:
        return (self.hi - self.lo) / 2

    def holds(self, other: Interval) -> bool:
        return bool(self.lo <= other.lo and other.hi <= self.hi)

    def __and__(self, other: Interval) -> Interval:
        return Interval(max(self.lo, other.lo), min(self.hi, other.hi))

    def __or__(self, other: Interval) -> Interval:
        return Interval(min(self.lo, other.lo), max(self.hi, other.hi))

    def __add__(self, other: Interval) -> Interval:
        return Interval(self.lo + other.lo, self.hi + other.hi)

    def __mul__(self, other: Interval) -> Interval:
        ends = [a * b for a in (self.lo, self.hi) for b in (other.lo, other.hi)]
        return Interval(min(ends), max(ends))

    def __pow__(self, power: int) -> Interval:
        """The range of x**power, for a positive power."""
        ends = self.lo**power, self.hi**power
        through_zero = power % 2 == 0 and self.lo < 0 < self.hi
        return Interval(fmpq(0) if through_zero else min(ends), max(ends))

    def shortened(self, bits: int) -> Interval:
        """A superset with short ends, wider by about 2**-bits of the width. Short ends stay as they are."""
        if not self.bounded or self.lo == self.hi:
            return self
        step = binary_scale(self.radius) / 2**bits
        # Rounding depends on the units, so ends of a few decimals are spared it.
        finest = min(step, binary_scale(self.radius) / 2**20)
        lo = self.lo if self.lo.q * finest <= 1 else (self.lo / step).floor() * step
        hi = self.hi if self.hi.q * finest <= 1 else (self.hi / step).ceil() * step
        return Interval(lo, hi)


Box: TypeAlias = tuple[Interval, ...]


def hull(boxes: Iterable[Box]) -> Box:
    """The least box that holds the given ones, of which there is at least one."""
    return tuple(
        Interval(min(side.lo for side in sides), max(side.hi for side in sides)) for sides in zip(*boxes, strict=True)
    )
