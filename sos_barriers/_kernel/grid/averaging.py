"""The average, over a random start, of bounds that are known on each element of a grid.

Each source of the start is cut into slices. The average is at most the sum of each slice's mass times the largest bound
on the elements that it meets, plus the mass that is given up. The sources are independent, so they are summed in turn.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from ..deadline import heed
from ..distributions.gaussian import Gaussian
from ..distributions.masses import FLOOR, Atoms, Continuous, masses_of
from ..distributions.named import named
from ..enclosures.arrays import ULP, constant
from ..enclosures.boxes import variable
from ..exact.floats import Floats
from ..exact.intervals import Box, Interval, hull
from ..model.model import Model
from .branches import refuse_inexact
from .discretisation import Discretisation, GridAxis
from .state_boxes import element_of

# Up to this many combinations of values each get a step of their own, which is exact wherever they lie.
_FEW = 16
# The most slices of a scalar, and of a normal vector. The latter is given up where a tail has the mass 2**-_TAIL.
_SLICES, _JOINT_SLICES, _TAIL = 2**14, 2**20, 40


class _Slices(NamedTuple):
    """Along each of `states`, a slice lies within the elements from its entry of `firsts` to `widths` further on."""

    states: tuple[int, ...]
    firsts: Sequence[Any]
    widths: Sequence[int]
    masses: Floats
    lost: float = 0.0


class _Outcome(NamedTuple):
    """Some values of one source, which lie in `sides`. They have this `mass` in all, or else those of their `slices`.

    If it is `open`, they are on no edge of a cell, and on no end of a side that is more than a point.
    """

    sides: dict[int, Interval]
    mass: float = 1.0
    slices: _Slices | None = None
    open: bool = False


def average_cost(model: Model, grid: Discretisation, costs_on: Callable[[Box, Sequence[bool]], Floats]) -> float:
    """A bound on the average cost, for every value of the parameters that are not drawn.

    `costs_on(box, opened)` bounds the cost on each element's part of the box, less its ends along the `opened` axes.
    """
    sources, total = _outcomes(model, grid)
    for outcomes in itertools.product(*sources):
        sides = {k: limits.enclosures[0] | limits.enclosures[-1] for k, limits in model.confined.items()}
        sides |= {k: side for outcome in outcomes for k, side in outcome.sides.items()}
        opened, every = {k for outcome in outcomes if outcome.open for k in outcome.sides}, range(len(grid.axes))
        costs = costs_on(tuple(sides[k] for k in every), [k in opened for k in every])
        for slices in filter(None, (outcome.slices for outcome in outcomes)):
            costs = _summed(costs, slices, [element_of(grid.axes[k], sides[k].lo) for k in slices.states])
        # An inexact value may meet several elements. Only those of a parameter are the same in each outcome.
        costs = costs.max(axis=tuple(k for outcome in outcomes for k in outcome.sides), keepdims=True)
        total = total + max(math.prod(outcome.mass for outcome in outcomes), FLOOR) * costs
    return min(float(np.max(total)) * (1 + (math.prod(map(len, sources)) + 2 * len(grid.axes) + 4) * ULP), 1.0)


def _outcomes(model: Model, grid: Discretisation) -> tuple[list[list[_Outcome]], Any]:
    """Those of each source, and the mass that none of them covers."""
    assert model.start is not None
    found, lost = list[list[_Outcome]](), 0.0
    for number, states in enumerate(model.start.indices, len(model.dynamics.sources)):
        source, axes = model.sources[number], [grid.axes[k] for k in states]
        support = dict(zip(states, map(_to_edges, hull(source.distribution.support()), axes), strict=True))
        if isinstance(source.distribution, Gaussian):
            refuse_inexact(source)
            found.append([_Outcome(support, slices=_of_normal_vector(source.distribution, states, axes), open=True)])
            continue
        masses = masses_of(source.distribution, grid.tail, dict(grid.distributions).get(number))
        lost += masses.lost
        if isinstance(masses, Continuous):
            found.append([_Outcome(support, slices=_of_density(masses, states, axes[0], grid.tail), open=True)])
        elif len(masses.boxes) * math.prod(map(len, found)) <= _FEW:
            pairs = zip(masses.boxes, masses.masses, strict=True)
            found.append([_Outcome(dict(zip(states, box, strict=True)), mass) for box, mass in pairs])
        else:
            found.append(_of_atoms(masses, states, axes))
    return found, lost


def _to_edges(side: Interval, axis: GridAxis) -> Interval:
    """A side that is no point, widened to whole cells. Only then is an open cell seen to miss a set that it touches."""
    if side.lo == side.hi:
        return side
    lo = axis.lo + ((side.lo - axis.lo) / axis.step).floor() * axis.step if side.has_lo else side.lo
    return Interval(lo, axis.lo + ((side.hi - axis.lo) / axis.step).ceil() * axis.step if side.has_hi else side.hi)


def _summed(costs: Floats, slices: _Slices, origins: Sequence[int]) -> Floats:
    """The costs averaged along the slices' states, where the first entries are those of the elements `origins`."""
    heed()
    shape, index = [1] * costs.ndim, [np.zeros(1, np.intp)] * costs.ndim
    for k, firsts, width, origin in zip(slices.states, slices.firsts, slices.widths, origins, strict=True):
        shape[k], done = costs.shape[k], 0
        index[k] = np.clip(firsts - origin, 0, shape[k] - 1).astype(np.intp)
        while done < width:  # Each entry is the largest of itself and the next `done`.
            shift = min(done + 1, width - done)
            costs, done = np.maximum(costs, costs.take(np.arange(shape[k]) + shift, k, mode="clip")), done + shift
    masses = np.bincount(np.ravel_multi_index(index, shape).ravel(), slices.masses.ravel(), math.prod(shape))
    total = (costs * masses.reshape(shape)).sum(axis=slices.states, keepdims=True) + slices.lost
    return np.clip(total * (1 + (slices.masses.size + masses.size + 8) * ULP), FLOOR * (total > 0), 1)


def _of_density(density: Continuous, states: tuple[int, ...], axis: GridAxis, tail: int) -> _Slices:
    """A slice is a few cells or a half-line. A tail that begins within the window is given up."""
    bulk, each = density.bulk(tail), 2 if axis.split else 1
    low, high = ((end - axis.lo) / axis.step for end in (bulk.lo, bulk.hi))
    first, last = (min(max(int(end), 0), axis.count) for end in (low.floor(), high.ceil()))
    stride = max(math.ceil((last - first) / max(_SLICES / density.effort, 256)), 1)
    edges = [*range(first, last, stride), last]
    masses, lost = density.between([axis.lo + edge * axis.step for edge in edges]), 0.0
    for end, is_half_line in (0, first == 0), (-1, last == axis.count):
        if not is_half_line:
            masses[end], lost = 0, lost + masses[end]
    return _Slices(states, [np.array([0, *(each * (edge + 1) for edge in edges)])], [each * (stride - 1)], masses, lost)


def _of_atoms(atoms: Atoms, states: tuple[int, ...], axes: Sequence[GridAxis]) -> list[_Outcome]:
    """Each value is a slice. Those that may be on an edge are one outcome, and the others an open one."""
    ends, on_edge = [], np.zeros(len(atoms.boxes), bool)
    for axis, sides in zip(axes, zip(*atoms.boxes, strict=True), strict=True):
        heed()
        ends.append(np.array([(element_of(axis, side.lo), element_of(axis, side.hi)) for side in sides]).T)
        cells = (((side.lo - axis.lo) / axis.step, (side.hi - axis.lo) / axis.step) for side in sides)
        on_edge |= [not axis.values and max(lo.ceil(), 0) <= min(hi.floor(), axis.count) for lo, hi in cells]
    wider = {
        k: _to_edges(side + Interval(-a.step, a.step), a) for k, side, a in zip(states, atoms.hull, axes, strict=True)
    }
    outcomes = []
    for chosen, is_open in (on_edge, False), (~on_edge, True):
        if chosen.any():
            firsts, widths = [lo[chosen] for lo, _ in ends], [int((hi - lo)[chosen].max()) for lo, hi in ends]
            outcomes.append(_Outcome(wider, slices=_Slices(states, firsts, widths, atoms.masses[chosen]), open=is_open))
    return outcomes


def _of_normal_vector(normal: Gaussian, states: tuple[int, ...], axes: Sequence[GridAxis]) -> _Slices:
    """It is mean + L·z for independent z, and a slice is the image of a box of those."""
    factors = list(normal.factors().values())
    count = min(int(_JOINT_SLICES ** (1 / max(len(factors), 1))), 4 * max(axis.count for axis in axes), _SLICES)
    cells = [constant((mean - axis.lo) / axis.step) for mean, axis in zip(normal.mean, axes, strict=True)]
    masses, lost = np.ones((1,) * len(factors)), 0.0
    for dimension, (variance, column) in enumerate(factors):
        density = masses_of(named("normal", [fmpq(0), variance], "The start"), _TAIL)
        assert isinstance(density, Continuous)
        bulk = density.bulk(_TAIL)
        edges = [bulk.lo + (bulk.hi - bulk.lo) * k / count for k in range(count + 1)]
        own = density.between(edges)
        z = variable([Interval(*pair) for pair in itertools.pairwise(edges)]).along(dimension, len(factors))
        masses, lost = masses * own[1:-1].reshape(z.span.lo.shape) * (1 + 2 * ULP), lost + own[0] + own[-1]
        for k, (entry, axis) in enumerate(zip(column, axes, strict=True)):
            cells[k] += z.span * constant(entry * z.unit / axis.step) + constant(entry * z.origin / axis.step)
    firsts, widths = [], []
    for span, axis in zip(cells, axes, strict=True):
        ends = (np.clip(np.broadcast_to(end, masses.shape), -0.5, axis.count + 0.5) for end in (span.lo, span.hi))
        lo, hi = (np.floor(end) + np.ceil(end) * axis.split + 1 for end in ends)
        firsts.append(lo)
        widths.append(int((hi - lo).max()))
    return _Slices(states, firsts, widths, masses, lost)
