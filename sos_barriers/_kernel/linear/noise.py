"""The noise of a model, as its mean plus a centred part: a normal vector, and sources of other kinds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from ..._errors import ModelError
from ..deadline import heed
from ..distributions.affine import Affine
from ..distributions.algebra import shifted
from ..distributions.base import Distribution, mean_of, strict_key
from ..distributions.finite import Finite
from ..distributions.gaussian import Gaussian
from ..distributions.masses import Atoms, Continuous, masses_of
from ..distributions.named import Named
from ..enclosures.arrays import Intervals
from ..exact.balls import Ball
from ..exact.floats import Floats, rounded
from ..exact.intervals import Box, Interval, hull
from ..exact.numbers import binary_scale, from_float, to_float
from ..model.dynamics import Dynamics
from ..model.expectation import Source
from ..model.model import Model

# The highest moment that is used, and the mass 2**-_TAIL that is left out of each end of an unbounded distribution.
MAX_ORDER, _TAIL = 32, 80
# A density is cut into at most the first count of cells. Many different ones share the second, down to the third.
_CELLS, _ALL_CELLS, _FEWEST_CELLS = 2048, 2**15, 64


@dataclass(frozen=True, eq=False)
class Cells:
    """Centred noise lies in the box in each row of `boxes` with at most that row's mass, and else with `lost`."""

    boxes: Intervals
    masses: Floats
    lost: float


@dataclass(frozen=True, eq=False)
class Centred:
    """A distribution less `mean`, which holds its true mean. If it has none, that is a point near its middle."""

    distribution: Distribution
    cell_count: int

    @cached_property
    def masses(self) -> Atoms | Continuous | None:
        """With no distribution function, a bounded support is one box of mass 1."""
        with suppress(ModelError):
            return masses_of(self.distribution, _TAIL)
        box = hull(self.distribution.support())
        return Atoms((box,), np.ones(1)) if all(side.bounded for side in box) else None

    @cached_property
    def moments(self) -> list[Ball]:
        """E (w − centre)ᵏ from k = 0 up, for a scalar w, as far as they are known."""
        found = [Ball(fmpq(1), fmpq(0))]
        with suppress(ModelError):
            while len(found) <= MAX_ORDER and self.distribution.dimension == 1:
                heed(100)
                found.append(_moment(self.distribution, len(found)))
        return found

    @cached_property
    def mean(self) -> Box:
        if self.distribution.dimension > 1:
            return tuple(Interval(x, x) for x in mean_of(self.distribution))
        if len(self.moments) > 1:
            return (_interval(self.moments[1] + self.distribution.centre[0]),)
        middle = self.masses.centre if isinstance(self.masses, Continuous) else fmpq(0)
        return (Interval(middle, middle),)

    @cached_property
    def unit(self) -> fmpq:
        """A power of two of about the noise's size."""
        if len(self.moments) > 2 and (variance := self.moments[2].middle - self.moments[1].middle ** 2) > 0:
            return binary_scale(binary_scale(variance).p.isqrt() / fmpq(binary_scale(variance).q.isqrt()))
        if isinstance(self.masses, Atoms):
            return binary_scale(max(side.radius for side in self.masses.hull))
        return binary_scale(self.masses.spread) if self.masses else fmpq(1)

    @cached_property
    def cumulants(self) -> list[Interval]:
        """Those of the centred noise over `unit`, from order 0 up: κₙ = mₙ − Σ C(n − 1, k − 1)·κₖ·mₙ₋ₖ."""
        moments = [m / self.unit**k for k, m in enumerate(self.moments)]
        found = [Ball(fmpq(0), fmpq(0))]
        for n in range(1, len(moments)):
            heed(100)
            found.append(moments[n] - sum(math.comb(n - 1, k - 1) * found[k] * moments[n - k] for k in range(1, n)))
        return [Interval(fmpq(0), fmpq(0)) if n < 2 else _interval(ball) for n, ball in enumerate(found)]

    @cached_property
    def cells(self) -> Cells | None:
        if (masses := self.masses) is None:
            return None
        if isinstance(masses, Continuous):
            heed(100 * self.cell_count * masses.effort)
            edges = _edges(masses, self.cell_count)
            below, *inside, above = masses.between(edges)
            boxes = tuple((Interval(a, b),) for a, b in pairwise(edges))
            masses = Atoms(boxes, np.array(inside), 2 * (below + above + masses.lost))
        sides = [[(x.lo - m.hi, x.hi - m.lo) for x, m in zip(box, self.mean, strict=True)] for box in masses.boxes]
        lo, hi = (np.array([[rounded(ends[k], 2 * k - 1) for ends in box] for box in sides]) for k in (0, 1))
        return Cells(Intervals(lo, hi), masses.masses, masses.lost)


@dataclass(frozen=True, eq=False)
class Noise:
    """`covariance` is that of the normal components, to within `error`, and has zeros for the others.

    Each of the `others` comes with its first component's index. Sources with one distribution share one `Centred`.
    """

    mean: Intervals
    covariance: Floats
    error: Floats
    others: dict[int, Centred]


@dataclass(frozen=True, eq=False)
class Draw:
    """A random start, as noise that enters the `states` once, at time 0. Less that noise, it is in the box `mean`."""

    states: NDArray[np.intp]
    noise: Noise
    mean: Intervals


@lru_cache(maxsize=8)
def noise_of(dynamics: Dynamics) -> Noise:
    return _noise_from(dynamics.sources)


@lru_cache(maxsize=8)
def draw_of(model: Model) -> Draw | None:
    """None if there is no random start. A state that it sets to a number is no noise."""
    if not model.start:
        return None
    pairs = list(zip(model.start.sources, model.start.indices, strict=True))
    pairs = [
        (s, own) for s, own in pairs if not (isinstance(s.distribution, Finite) and len(s.distribution.atoms) == 1)
    ]
    states, noise = np.array([k for _, own in pairs for k in own], np.intp), _noise_from([s for s, _ in pairs])
    box = hull(piece.box for piece in model.initial_pieces)
    lo, hi = np.array([(rounded(side.lo, -1), rounded(side.hi, 1)) for side in box]).T
    lo[states], hi[states] = noise.mean.lo, noise.mean.hi
    return Draw(states, noise, Intervals(lo, hi)) if pairs else None


def _noise_from(sources: Sequence[Source]) -> Noise:
    count = sum(len(source.names) for source in sources)
    heed(4 * count**2)
    keys = {strict_key(source.distribution): source.distribution for source in sources}
    cell_count = min(max(_ALL_CELLS // max(len(keys), 1), _FEWEST_CELLS), _CELLS)
    kinds = {key: _centred(key, distribution, cell_count) for key, distribution in keys.items()}
    means: list[Interval] = []
    covariance, error, others = np.zeros((count, count)), np.zeros((count, count)), {}
    for source in sources:
        own = slice(len(means), len(means) + len(source.names))
        if parameters := _normal_parameters(source.distribution):
            mean, matrix = parameters
            covariance[own, own] = [[to_float(x.middle) for x in row] for row in matrix]
            error[own, own] = [[rounded(x.radius + abs(x.middle) / 2**52, 1) for x in row] for row in matrix]
            means += map(_interval, mean)
        else:
            others[own.start] = kinds[strict_key(source.distribution)]
            means += others[own.start].mean
    lo, hi = np.array([rounded(m.lo, -1) for m in means]), np.array([rounded(m.hi, 1) for m in means])
    return Noise(Intervals(lo, hi), covariance, error, others)


@lru_cache(maxsize=64)
def _centred(key: object, distribution: Distribution, cell_count: int) -> Centred:
    """Models that share a distribution, as those of a sweep do, share the work on it."""
    return Centred(distribution, cell_count)


def _normal_parameters(w: Distribution) -> tuple[list[Ball], list[list[Ball]]] | None:
    """The mean and the covariance, if the distribution is normal."""
    if isinstance(w, Gaussian):
        rows = w.mean, *w.covariance
        radii = w.radii or [[fmpq(0)] * w.dimension] * len(rows)
        mean, *covariance = (list(map(Ball, *pair)) for pair in zip(rows, radii, strict=True))
        return mean, covariance
    base = w
    while isinstance(base, Affine):
        base = base.base
    if not (isinstance(base, Gaussian) or (isinstance(base, Named) and base.name == "normal")):
        return None
    return [_moment(w, 1) + w.centre[0]], [[_moment(w, 2) - _moment(w, 1) ** 2]]


def _moment(w: Distribution, order: int) -> Ball:
    """E (w − centre)**order."""
    return Ball(shifted(lambda k: w.moment((k,)), order, 1, -w.centre[0]), fmpq(0) if w.exact else w.error((order,)))


def _interval(ball: Ball) -> Interval:
    return Interval(ball.middle - ball.radius, ball.middle + ball.radius)


def _edges(masses: Continuous, count: int) -> list[fmpq]:
    """Edges that are about even in the middle of the distribution, and spread out along long tails."""
    bulk, unit = masses.bulk(_TAIL), 2 * masses.spread
    first, last = (math.asinh(to_float((end - masses.centre) / unit)) for end in (bulk.lo, bulk.hi))
    inner = (masses.centre + unit * from_float(y) for y in np.sinh(np.linspace(first, last, count + 1)[1:-1]))
    return sorted({bulk.lo, bulk.hi, *(x for x in inner if bulk.lo < x < bulk.hi)})
