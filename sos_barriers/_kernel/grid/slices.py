"""What a step depends on besides the state, as lists of boxes: inputs, disturbances and sliced noise."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq

from ..._errors import ProofError
from ..distributions.masses import FLOOR, Atoms, Continuous
from ..enclosures.arrays import ULP
from ..enclosures.boxes import Variable, variable
from ..exact.floats import Floats, decimal_of
from ..exact.intervals import Interval, hull
from ..exact.numbers import to_float
from ..model.chosen import InputOrDisturbance
from .branches import Noise

# So many atoms are never put in groups.
FEW = 64


def samples(chosen: InputOrDisturbance, values: Sequence[fmpq]) -> list[Interval]:
    """Intervals that each hold a legal value. They are points unless that value is irrational."""
    if chosen.finite or chosen.inner.empty:
        return list(chosen.enclosures)
    if not values or not all(chosen.inner.lo <= value <= chosen.inner.hi for value in values):
        raise ProofError(f"The grid tries no value of {chosen.name}, or one outside its limits.")
    moved = (_as_float(value, chosen.inner) for value in values)
    return [Interval(value, value) for value in moved]


def _as_float(value: fmpq, legal: Interval) -> fmpq:
    """A legal value next to this one that a float stands for, if there is one. A controller can return no other."""
    nearest = to_float(value)
    floats = nearest, math.nextafter(nearest, -math.inf), math.nextafter(nearest, math.inf)
    decimals = (decimal_of(x) for x in floats if math.isfinite(x))
    return next((x for x in decimals if legal.lo <= x <= legal.hi), value)


def cover(chosen: InputOrDisturbance, cuts: Sequence[fmpq]) -> list[Interval]:
    """Intervals that together hold every legal value."""
    if chosen.finite:
        return list(chosen.cover)
    (whole,) = chosen.cover
    edges = [whole.lo, *sorted({cut for cut in cuts if whole.lo < cut < whole.hi}), whole.hi]
    return [Interval(lo, hi) for lo, hi in itertools.pairwise(edges)]


def corners(chosen: InputOrDisturbance, cuts: Sequence[fmpq]) -> list[Interval]:
    """The ends of the intervals of the cover, or for a finite variable the cover itself."""
    sides = cover(chosen, cuts)
    return sides if chosen.finite else [Interval(end, end) for end in (sides[0].lo, *(side.hi for side in sides))]


def combined(lists: Sequence[Sequence[Interval]]) -> list[Variable]:
    """Variables that run through every combination of one interval from each list, the last list fastest."""
    indices = np.indices([len(sides) for sides in lists])
    return [variable(sides)[index.ravel()] for sides, index in zip(lists, indices, strict=True)]


class Slices(NamedTuple):
    """Boxes for several noises together, bounds on their masses, and a bound on the mass outside them."""

    variables: dict[int, Variable]
    masses: Floats
    lost: float


def sliced(noises: Sequence[Noise], count: int, tail: int) -> Slices:
    distributions = [
        _slices(n.distribution, count, tail)
        if isinstance(n.distribution, Continuous)
        else _groups(n.distribution, count)
        for n in noises
    ]
    indices = [index.ravel() for index in np.indices([len(distribution.boxes) for distribution in distributions])]
    variables, masses = {}, np.ones(1)
    for noise, distribution, index in zip(noises, distributions, indices, strict=True):
        masses = np.maximum(masses * distribution.masses[index] * (1 + 2 * ULP), FLOOR)
        for k, sides in zip(noise.variables, zip(*distribution.boxes, strict=True), strict=True):
            variables[k] = variable(sides)[index]
    return Slices(variables, masses, math.fsum(distribution.lost for distribution in distributions) * (1 + ULP))


def trimmed(noises: Sequence[Noise], tail: int) -> tuple[dict[int, Variable], float]:
    """One box for the noises, without tails of a mass of about 2**-tail, and a bound on the mass in those tails."""
    variables, outside = dict[int, Variable](), list[float]()
    for noise in noises:
        if isinstance(noise.distribution, Continuous):
            bulk = noise.distribution.bulk(tail)
            outside += noise.distribution.between([bulk.lo, bulk.hi])[::2].tolist()
        box = (bulk,) if isinstance(noise.distribution, Continuous) else noise.distribution.hull
        variables |= {k: variable([side]) for k, side in zip(noise.variables, box, strict=True)}
    return variables, math.fsum(outside) * (1 + ULP)


def _slices(distribution: Continuous, count: int, tail: int) -> Atoms:
    """Any edges would do. These come from halving the slice that blurs most, with a thought for rare values."""
    bulk = distribution.bulk(tail)
    length = bulk.hi - bulk.lo

    def entry(lo: fmpq, hi: fmpq) -> tuple[float, fmpq, fmpq]:
        share = to_float((hi - lo) / length)
        reach = min(to_float((hi - lo) / distribution.spread), 4)
        return -float(np.float32((distribution.between([lo, hi])[1] + share / 50) * reach)), lo, hi

    heap = [entry(bulk.lo, bulk.hi)]
    for _ in range(count - 1):
        _, lo, hi = heapq.heappop(heap)
        heapq.heappush(heap, entry(lo, (lo + hi) / 2))
        heapq.heappush(heap, entry((lo + hi) / 2, hi))
    edges = [*sorted(lo for _, lo, _ in heap), bulk.hi]
    masses = distribution.between(edges)
    boxes = tuple((Interval(lo, hi),) for lo, hi in itertools.pairwise(edges))
    return Atoms(boxes, masses[1:-1], (masses[0] + masses[-1]) * (1 + ULP))


def _groups(distribution: Atoms, count: int) -> Atoms:
    """The atoms, or the hulls of `count` groups of them. Any groups would do."""
    if len(distribution.boxes) <= max(count, FEW):
        return Atoms(distribution.boxes, distribution.masses)
    points = np.array([[to_float(side.lo) for side in box] for box in distribution.boxes])
    points /= np.maximum(np.ptp(points, axis=0), FLOOR)
    order = itertools.count()

    def entry(group: np.ndarray) -> tuple[float, int, np.ndarray]:
        return (
            -float(np.float32(distribution.masses[group].sum() * np.ptp(points[group], axis=0).max())),
            next(order),
            group,
        )

    heap = [entry(np.arange(len(points)))]
    while len(heap) < count and heap[0][0] < 0:
        group = heapq.heappop(heap)[2]
        column = points[group, np.argmax(np.ptp(points[group], axis=0))]
        low = column <= min((column.min() + column.max()) / 2, np.nextafter(column.max(), -np.inf))
        heapq.heappush(heap, entry(group[low]))
        heapq.heappush(heap, entry(group[~low]))
    boxes = tuple(hull(distribution.boxes[k] for k in group) for *_, group in heap)
    return Atoms(boxes, np.array([math.fsum(distribution.masses[group]) * (1 + 2 * ULP) for *_, group in heap]))
