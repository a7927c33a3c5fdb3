"""The nonlinear operations of a lifted system. Each acts on a few outputs a₁, a₂, ..., which are scalars.

`remainder` encloses φ(a) − Σ slopeᵢ·aᵢ where each aᵢ is in its range. It is unbounded unless φ is defined there.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np
from flint import fmpq

from ..enclosures.arrays import LINE, NOTHING, ZERO, Intervals, constant
from ..enclosures.states import Flags
from ..exact.floats import Floats, rounded
from ..exact.intervals import Interval
from ..exact.sets import Relation
from ..model.functions import FUNCTIONS, Function, power

# A function's range is cut into this many parts, and the mean value theorem is used on each.
_PARTS = 32


def point(value: Floats | float) -> Intervals:
    return Intervals(value, value)


def enclosed(interval: Interval) -> Intervals:
    return Intervals(np.float64(rounded(interval.lo, -1)), np.float64(rounded(interval.hi, 1)))


@dataclass(frozen=True)
class Argument:
    """The number scale·a + offset, where a is one of the outputs."""

    output: int
    scale: fmpq
    offset: fmpq

    def at(self, a: Intervals) -> Intervals:
        return constant(self.scale) * a + constant(self.offset)


@dataclass(frozen=True)
class Product:
    """a₁·a₂, or a₁² if there is one output."""

    outputs: tuple[int, ...]

    def remainder(self, ranges: Sequence[Intervals], slopes: Sequence[Intervals]) -> Intervals:
        if len(self.outputs) == 1:
            half = slopes[0].over(2)
            return (ranges[0] - half) ** 2 - half**2
        return (ranges[0] - slopes[1]) * (ranges[1] - slopes[0]) - slopes[0] * slopes[1]


@dataclass(frozen=True)
class TwoSquares:
    """a² + weight·b². The `arguments` are a, b, and a + t·b for each of the `tangents` t.

    In the plane of a and √weight·b, those eight directions are at most 22.6° apart. So a point that is within ρ of a
    centre along each is within ρ/cos 11.3° of it: a ball holds a 16-gon that is 2% smaller, where a box is 29% smaller.
    """

    weight: fmpq
    tangents: tuple[fmpq, ...]
    arguments: tuple[Argument, ...]

    @property
    def outputs(self) -> tuple[int, ...]:
        return tuple(argument.output for argument in self.arguments)

    def remainder(self, ranges: Sequence[Intervals], slopes: Sequence[Intervals]) -> Intervals:
        """The first two slopes are those of the tangent plane at a centre (a₀, b₀)."""
        weight, (a, b, *others) = constant(self.weight), map(Argument.at, self.arguments, ranges)
        a0 = slopes[0] * constant(1 / (2 * self.arguments[0].scale))
        b0 = slopes[1] * constant(1 / (2 * self.arguments[1].scale * self.weight))
        squares = [(a - a0) ** 2, weight * (b - b0) ** 2]
        for t, other in zip(self.tangents, others, strict=True):
            squares.append((other - a0 - constant(t) * b0) ** 2 * constant(1 / (1 + t * t / self.weight)))
        polygon = constant(fmpq(104, 100)) * Intervals(0.0, reduce(np.maximum, (square.hi for square in squares)))
        rest = sum(map(operator.mul, slopes[2:], ranges[2:]), a0**2 + weight * b0**2)
        return ((squares[0] + squares[1]) & polygon) - rest


def polygon_tangents(weight: fmpq) -> tuple[fmpq, ...]:
    """√weight times the tangents of ±22.5°, ±45° and ±67.5°, to five digits."""
    root = fmpq((weight.p * weight.q * 4**30).isqrt(), weight.q * 2**30)
    return tuple(sign * root * fmpq(t, 10**5) for t in (41421, 100000, 241421) for sign in (1, -1))


@dataclass(frozen=True)
class Multiple:
    """An irrational constant times an argument."""

    factor: Interval
    argument: Argument

    @property
    def outputs(self) -> tuple[int, ...]:
        return (self.argument.output,)

    def remainder(self, ranges: Sequence[Intervals], slopes: Sequence[Intervals]) -> Intervals:
        factor, scale, offset = enclosed(self.factor), constant(self.argument.scale), constant(self.argument.offset)
        return (factor * scale - slopes[0]) * ranges[0] + factor * offset


@dataclass(frozen=True)
class Ramp:
    """max(argument, 0)."""

    argument: Argument

    @property
    def outputs(self) -> tuple[int, ...]:
        return (self.argument.output,)

    def remainder(self, ranges: Sequence[Intervals], slopes: Sequence[Intervals]) -> Intervals:
        """It is linear on each side of the kink, so its extremes are there or at the ends."""
        (a,), (slope,) = ranges, slopes
        kink = constant(-self.argument.offset / self.argument.scale)
        within = Intervals(np.clip(kink.lo, a.lo, a.hi), np.clip(kink.hi, a.lo, a.hi))

        def at(place: Intervals) -> Intervals:
            value = self.argument.at(place)
            return Intervals(np.maximum(value.lo, 0), np.maximum(value.hi, 0)) - slope * place

        return at(point(a.lo)) | at(within) | at(point(a.hi))


@dataclass(frozen=True)
class Smooth:
    """A smooth function of an argument, named as in a `Call`."""

    name: str
    exponent: fmpq
    argument: Argument

    @property
    def outputs(self) -> tuple[int, ...]:
        return (self.argument.output,)

    @property
    def f(self) -> Function:
        return power(self.exponent) if self.name == "power" else FUNCTIONS[self.name]

    def remainder(self, ranges: Sequence[Intervals], slopes: Sequence[Intervals]) -> Intervals:
        (a,), (slope,) = ranges, slopes
        cuts = np.clip(np.linspace(a.lo, a.hi, _PARTS + 1), a.lo, a.hi)
        cuts[0], cuts[-1] = a.lo, a.hi
        parts = Intervals(np.minimum(cuts[:-1], cuts[1:]), np.maximum(cuts[:-1], cuts[1:]))
        middles = point(np.clip(parts.lo / 2 + parts.hi / 2, parts.lo, parts.hi))
        steepness = self.f.derivative(self.argument.at(parts)) * constant(self.argument.scale)
        found = self._value(middles) - slope * middles + (steepness - slope) * (parts - middles)
        found = found & (self._value(parts) - slope * parts)
        # At a pole the enclosure is unbounded by itself. A root's and a logarithm's pass over negative numbers.
        is_defined = (self.argument.at(a).lo > 0) | self.f.defined_below_zero
        return Intervals(found.lo.min(axis=0), found.hi.max(axis=0)).where(is_defined, LINE)

    def _value(self, a: Intervals) -> Intervals:
        return self.f.range(self.argument.at(a))


@dataclass(frozen=True)
class Comparison:
    """`argument relation 0`."""

    argument: Argument
    relation: Relation


@dataclass(frozen=True)
class Guard:
    """All of the parts, or any of them."""

    needs_all: bool
    parts: tuple[Guard | Comparison, ...]


@dataclass(frozen=True)
class Switch:
    """The value of the first branch whose guard holds. `outputs` lists those of the guards and the values, once."""

    branches: tuple[tuple[Guard | Comparison, Argument], ...]
    outputs: tuple[int, ...]

    def remainder(self, ranges: Sequence[Intervals], slopes: Sequence[Intervals]) -> Intervals:
        by_output = dict(zip(self.outputs, ranges, strict=True))
        hull, is_taken = NOTHING, np.zeros((), dtype=bool)
        for guard, value in self.branches:
            total = constant(value.offset)
            for output, a, slope in zip(self.outputs, ranges, slopes, strict=True):
                total = total + ((constant(value.scale) if output == value.output else ZERO) - slope) * a
            may_hold, holds = truth_of(guard, by_output)
            hull, is_taken = hull | total.where(may_hold & ~is_taken, NOTHING), is_taken | holds
        return hull.where(is_taken, LINE)


def truth_of(guard: Guard | Comparison, ranges: dict[int, Intervals]) -> tuple[Flags, Flags]:
    """Whether the guard may hold on the ranges, and whether it surely does."""
    if isinstance(guard, Guard):
        join, unit = operator.and_ if guard.needs_all else operator.or_, np.array(guard.needs_all)
        parts = [truth_of(part, ranges) for part in guard.parts]
        return reduce(join, (may for may, _ in parts), unit), reduce(join, (sure for _, sure in parts), unit)
    g = guard.argument.at(ranges[guard.argument.output])
    if guard.relation == "==":
        return (g.lo <= 0) & (g.hi >= 0), np.array(False)
    return g.hi >= 0, g.lo > 0


Operation: TypeAlias = Product | TwoSquares | Multiple | Ramp | Smooth | Switch
