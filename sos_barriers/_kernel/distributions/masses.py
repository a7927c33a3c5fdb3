"""Upper bounds on the mass that noise puts on intervals.

Distribution functions are enclosed to about 2**-120, so a mass has a small relative error however far out it lies.
A mass is 0 only where the support says so, and is otherwise at least `FLOOR`, so that products cannot underflow.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from flint import arb, fmpq

from ..._errors import ModelError
from ..deadline import heed
from ..exact.floats import Floats
from ..exact.intervals import INF, Box, End, Infinity, Interval, hull
from ..exact.numbers import binary_scale, from_float, to_float
from ..exact.precision import working_precision
from .affine import Affine
from .base import Distribution
from .finite import Finite
from .moments import KnownMoments
from .named import Named
from .tabulated import DOUBT, Tabulated

FLOOR = 2.0**-100
_BITS = 128
_MAX_EFFORT = 250
# Noise on the integers keeps all its values if they are fewer than the first, and is refused if it needs the second.
_ALL_COUNTS, _MAX_COUNTS = 4096, 2**16


@dataclass(frozen=True)
class Atoms:
    """Noise that lies in each box with at most that box's mass, but for an event whose chance is at most `lost`."""

    boxes: tuple[Box, ...]
    masses: Floats
    lost: float = 0.0

    @cached_property
    def exact(self) -> bool:
        """Whether each box is a point."""
        return all(side.lo == side.hi for box in self.boxes for side in box)

    @cached_property
    def hull(self) -> Box:
        return hull(self.boxes)

    @cached_property
    def ordered(self) -> tuple[list[fmpq], Floats]:
        """For scalar points: those in rising order, and their masses."""
        points = [side.lo for (side,) in self.boxes]
        order = sorted(range(len(points)), key=points.__getitem__)
        return [points[k] for k in order], self.masses[order]

    def between(self, edges: Sequence[fmpq]) -> Floats:
        """For scalar points: the masses below the first edge, from each edge up to the next, and from the last."""
        points, masses = self.ordered
        ends = [0, *(bisect.bisect_left(points, edge) for edge in edges), len(points)]
        return np.array([math.fsum(masses[a:b]) for a, b in itertools.pairwise(ends)]) * (1 + 2.0**-51)

    def times(self, scale: Interval, shift: Interval) -> Atoms:
        if (scale.lo, scale.hi, shift.lo, shift.hi) == (1, 1, 0, 0):
            return self
        return replace(self, boxes=tuple((side * scale + shift,) for (side,) in self.boxes))


@dataclass(frozen=True, eq=False)
class Continuous:
    """Scalar noise with a density p, within `lost` in total variation of what `inside` describes."""

    # P(w ≤ t), for t inside the support.
    inside: Callable[[fmpq], arb]
    support: Interval
    # Roughly where the mass lies, and how widely.
    centre: fmpq
    spread: fmpq
    # Upper bounds on half the total variation of p and of p′.
    smoothness: tuple[float, float] | None = None
    normal: bool = False
    lost: float = 0.0
    effort: float = 1.0

    def cdf(self, t: End) -> arb:
        if not self.support.lo < t < self.support.hi:
            return arb(int(t > self.support.lo))
        return _accurate(partial(self.inside, t))

    def between(self, edges: Sequence[End]) -> Floats:
        """The masses below the first edge, between each two, and above the last."""
        return _differences([self.cdf(t) for t in (-INF, *edges, INF)])

    @lru_cache(maxsize=256)  # noqa: B019 (a few distributions outlive their use)
    def bulk(self, tail: int) -> Interval:
        """A bounded interval with short ends, outside which each tail has a mass of about 2**-tail or less."""
        limit, step = max(2.0**-tail, self.lost / 10), binary_scale(self.spread) / 8
        start = (self.centre / step).floor() * step

        def end(side: int, last: End) -> End:
            if isinstance(last, Infinity):
                return start + side * step * _least(lambda k: self._tail(start + side * step * k, side) <= limit)
            return last

        lo, hi = end(-1, self.support.lo), end(1, self.support.hi)
        return Interval(lo, max(hi, lo + step) if lo >= hi else hi)

    def _tail(self, t: fmpq, side: int) -> float:
        return float(self.between([t])[int(side > 0)])

    def times(self, scale: Interval, shift: Interval) -> Continuous:
        """The distribution of a·w + b, for a and b in these intervals. That of a does not hold 0."""
        inverse, least = Interval(1 / scale.hi, 1 / scale.lo), min(abs(scale.lo), abs(scale.hi))

        def inside(t: fmpq) -> arb:
            before = Interval(t - shift.hi, t - shift.lo) * inverse
            ball = self.cdf(before.lo) if before.lo == before.hi else self.cdf(before.lo).union(self.cdf(before.hi))
            return ball if scale.lo > 0 else 1 - ball

        smoothness = None
        if self.smoothness is not None:
            smoothness = _above(arb(self.smoothness[0]) / least), _above(arb(self.smoothness[1]) / least**2)
        support, centre = self.support * scale + shift, self.centre * scale.lo + shift.lo
        return replace(
            self, inside=inside, support=support, centre=centre, spread=self.spread * least, smoothness=smoothness
        )


def masses_of(distribution: Distribution, tail: int, table: Tabulated | None = None) -> Atoms | Continuous:
    """The masses of any distribution but a normal vector. One that has no name needs its `table`.

    Of unbounded counts, those with a total mass of at most 2**-tail are left out.
    """
    if isinstance(distribution, Affine):
        constants = zip((distribution.scale, distribution.shift), distribution.radii, strict=True)
        scale, shift = (Interval(x - r, x + r) for x, r in constants)
        base = masses_of(distribution.base, tail, table)
        if isinstance(base, Continuous) and scale.lo <= 0 <= scale.hi:
            raise ModelError(
                f"The noise {distribution} has a scale that may be 0. Give Discrete([value]) for a constant."
            )
        return base.times(scale, shift)
    if isinstance(distribution, Finite):
        return _discrete(distribution)
    if isinstance(distribution, Named):
        return _named(distribution, tail)
    if table is None or isinstance(distribution, KnownMoments):
        raise ModelError(
            f"The noise {distribution} has no distribution function, since only its moments are known here, and a "
            "grid needs one. Give it from SymPy or SciPy, or as a Discrete, or use certify."
        )
    return _tabulated(table, distribution.support()[0][0])


@lru_cache(maxsize=4)
def _discrete(distribution: Finite) -> Atoms:
    def side(x: fmpq) -> Interval:
        return (
            Interval(x, x) if distribution.exact else Interval(x - distribution.radius(x), x + distribution.radius(x))
        )

    masses = np.array([to_float(mass) for mass in distribution.masses]) * (
        1 + to_float(distribution.mass_error) + 2.0**-50
    )
    return Atoms(tuple(tuple(map(side, atom)) for atom in distribution.atoms), np.maximum(masses, FLOOR))


def _named(distribution: Named, tail: int) -> Atoms | Continuous:
    (first, *_), (last,) = distribution.support()[0], distribution.support()[-1]
    support, formulas = first | last, distribution.formulas
    if support.lo == support.hi or (support.bounded and formulas.degenerate(*distribution.parameters)):
        return Atoms(((support,),), np.ones(1))

    def balls() -> list[arb]:
        pairs = zip(distribution.parameters, distribution.radii, strict=True)
        return [arb(x.sign * math.inf) if isinstance(x, Infinity) else arb(x - r).union(x + r) for x, r in pairs]

    if (cdf := formulas.cdf) is None:
        return _counts(distribution, balls, support, tail)
    with working_precision(_BITS):
        centre, spread = (_middle(arb(ball)) for ball in formulas.place(*balls()))
        bounds = formulas.smoothness(*balls())
        effort = formulas.effort(*balls())
    if not (spread > 0 and effort <= _MAX_EFFORT):
        raise ModelError(
            f"The noise {distribution} is too extreme for a grid. Change its units, or use normal noise instead."
        )
    smoothness = None if bounds is None else (_above(bounds[0]), _above(bounds[1]))
    return Continuous(
        lambda t: cdf(arb(t), *balls()),
        support,
        centre,
        spread,
        smoothness,
        distribution.name == "normal",
        effort=effort,
    )


def _counts(distribution: Named, balls: Callable[[], list[arb]], support: Interval, tail: int) -> Atoms:
    """The values, from the mean outwards, until they or their mass run out."""
    mass = distribution.formulas.mass
    assert mass is not None
    with working_precision(2 * _BITS):
        parameters, rest, masses = balls(), arb(1), {}
        start = int(_middle(distribution.formulas.place(*parameters)[0]).floor())
        for k in (start + (n + 1) // 2 * (1 if n % 2 else -1) for n in range(_MAX_COUNTS)):
            if support.lo <= k <= support.hi:
                ball = mass(k, *parameters)
                masses[k], rest = min(_above(ball), 1.0), rest - ball
                if support.hi < _ALL_COUNTS and len(masses) > support.hi - support.lo:
                    rest = arb(0)
                if rest.is_zero() or (not support.hi < _ALL_COUNTS and rest < 2.0**-tail):
                    boxes = tuple((Interval(fmpq(value), fmpq(value)),) for value in masses)
                    return Atoms(boxes, np.array([*masses.values()]), _above(rest))
    raise ModelError(f"The noise {distribution} has too many likely values for a grid. Use normal noise instead.")


def _tabulated(table: Tabulated, support: Interval) -> Atoms | Continuous:
    if not table.has_density:
        points = (table.origin + from_float(y) for y in table.knots)
        return Atoms(tuple((Interval(x, x),) for x in points), np.maximum(table.rows[:, 0], FLOOR), DOUBT)

    def inside(t: fmpq) -> arb:
        lo, hi = table.cdf(to_float(t - table.origin))
        return arb(lo).union(hi)

    starts = np.maximum.accumulate(table.starts)
    low, middle, high = map(from_float, np.interp([0.25, 0.5, 0.75], np.append(starts, 1), table.knots))
    return Continuous(inside, support, table.origin + middle, high - low or fmpq(1), lost=DOUBT, effort=4)


def _accurate(enclose: Callable[[], arb]) -> arb:
    """A probability, with more bits if some cancel."""
    heed()
    best = arb(0.5, 0.5)
    for bits in (_BITS, 4 * _BITS, 16 * _BITS):
        with working_precision(bits):
            ball = enclose()
        if ball.is_finite() and ball.rad() < best.rad() / 2:
            best = ball
        elif best.rad() < 0.25:
            break
        if best.rad() < FLOOR / 2**10:
            break
    return best


def _differences(values: Sequence[arb]) -> Floats:
    with working_precision(_BITS):
        return np.array([min(_above(b - a), 1.0) for a, b in itertools.pairwise(values)])


def _above(ball: arb) -> float:
    """A float above the ball: 0 if it can be, and else at least `FLOOR`."""
    if ball <= 0:
        return 0.0
    return max(float(ball.upper()) * (1 + 2.0**-51), FLOOR) if ball.is_finite() else math.inf


def _middle(ball: arb) -> fmpq:
    return from_float(float(ball)) if math.isfinite(float(ball)) else fmpq(0)


def _least(holds: Callable[[int], bool]) -> int:
    """About the least count at which a condition holds that then goes on holding, and at most 2**60."""
    hi = next((2**k for k in range(60) if holds(2**k)), 2**60)
    lo = hi // 2
    while hi - lo > max(1, hi // 64):
        middle = (lo + hi) // 2
        lo, hi = (lo, middle) if holds(middle) else (middle, hi)
    return hi
