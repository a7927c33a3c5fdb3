"""Tells a state that rounding has moved off an edge from one that really lies beside it.

A proof may rest on runs that land exactly on edges, and a loop in floats misses those by a rounding. No rule that sees
only the state can mend that, since the proof covers the states beside an edge under their own cell's input. So a run
remembers its last state and input. A state is read as on a nearby edge only if one step of the model can end on that
edge, and cannot end where the state is. A run of the exact model is therefore always read as it is.

The first state has no step before it. It is read as on the boundary of the initial set if it is a rounding outside.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from flint import fmpq

from .._kernel.distributions.masses import Continuous
from .._kernel.enclosures.boxes import Boxes, Frame, Variable, variable
from .._kernel.exact.floats import Floats
from .._kernel.exact.intervals import Infinity, Interval, hull
from .._kernel.exact.numbers import to_float
from .._kernel.exact.polynomials import Poly
from .._kernel.game.game import game_of
from .._kernel.grid.abstraction import Abstraction
from .._kernel.grid.discretisation import Discretisation, GridAxis
from .._kernel.grid.slices import combined, sliced
from .._kernel.grid.state_boxes import element_of, partition
from .._kernel.model.model import Model

# A state is moved by at most this share of a cell.
TOLERANCE = 2.0**-10
# Cells are cut into at most this many parts to put the start on an edge, and an axis has at most that many in all.
_MAX_PARTS, _MAX_CELLS = 100, 2**20


@dataclass(frozen=True, eq=False)
class EdgeObserver:
    """Its `grid` is the proof's with every axis split. Elements are numbered from 0 for the half-line below."""

    model: Model
    grid: Discretisation
    # The states that can land on an edge, each with the low end of its axis and the cells a unit, in floats.
    watched: tuple[tuple[int, float, float], ...]

    @staticmethod
    def of(model: Model, grid: Discretisation) -> EdgeObserver:
        axes = tuple(_through_the_start(model, k, axis) for k, axis in enumerate(grid.axes))
        grid = replace(grid, axes=axes, order=1, slopes=())
        branches = Abstraction(game_of(model), grid).branches
        watched = (
            k for k in range(len(axes)) if not axes[k].values and not any(branch.diffuse[k] for branch in branches)
        )
        return EdgeObserver(model, grid, tuple((k, to_float(axes[k].lo), to_float(1 / axes[k].step)) for k in watched))

    def is_rounded(self, k: int, before: Any, inputs: Any, elements: Any, states: Floats) -> tuple[Any, Any]:
        """The number of the nearest edge along state k, and whether the state is to be read as on it.

        The runs have the state k in `states` and `elements`, within `TOLERANCE` of an edge but not on it. Each came
        from its row of the elements `before` under its entry of `inputs`. At time 0, `before` is None.
        """
        axis = self.grid.axes[k]
        lo, scale = to_float(axis.lo), to_float(1 / axis.step)
        cells = (states - lo) * scale
        edges = np.rint(cells).astype(np.intp)
        sides, rounding = elements - (2 * edges + 1), max(abs(lo), abs(to_float(axis.hi))) * scale * 2.0**-49
        if before is None:
            start = hull(piece.box for piece in self.model.initial_pieces)[k]
            below, above = (element_of(axis, end) for end in (start.lo, start.hi))
            outside = 2 * edges + 1 == np.where(sides < 0, below, above)
            return edges, outside & (np.abs(cells - edges) <= rounding)
        # Runs on a lattice are in few different situations, and each is looked at once.
        before = before * [j in self._reads(k) for j in range(before.shape[1])]
        exponents = np.frexp(np.abs(cells - edges) + rounding)[1]
        situations = np.column_stack([before, inputs, edges, sides, exponents])
        if len(situations) == 1:
            return edges, _is_rounded_in(self, k, tuple(situations[0].tolist()))
        firsts, inverse = distinct_rows(situations)
        return edges, self._judge(k, situations[firsts])[inverse]

    def _reads(self, k: int) -> set[int]:
        return self.model.dynamics.reads(self.model.dynamics.step[k])

    @np.errstate(all="ignore")
    def _judge(self, k: int, situations: Any) -> Any:
        """Each row has the last elements, the input, the edge, the side of it, and log₂ of a bound on the distance."""
        *before, inputs, edges, sides, exponents = situations.T[:, :, None]
        reaches_edge, reaches_state = np.zeros((2, len(situations)), bool)
        for image in _images(self, k):
            lo, hi = (end - edges for end in image.of(before, inputs))
            near, far = np.where(sides > 0, lo, -hi), np.where(sides > 0, hi, -lo)
            reaches_edge |= ((near <= 0) & (far >= 0)).any(axis=1)
            reaches_state |= ((near <= 2.0**exponents) & (far > 0)).any(axis=1)
        return reaches_edge & ~reaches_state


def distinct_rows(table: Any) -> tuple[Any, Any]:
    """The index of one row of each kind, and the kind of each row. It is many times as fast as `unique` on rows."""
    order = np.lexsort(table.T)
    is_new = np.append(True, np.diff(table[order], axis=0).any(axis=1))
    kinds = np.empty(len(table), np.intp)
    kinds[order] = np.cumsum(is_new) - 1
    return order[is_new], kinds


@lru_cache(maxsize=2**14)
def _is_rounded_in(observer: EdgeObserver, k: int, situation: tuple[int, ...]) -> Any:
    return observer._judge(k, np.array([situation]))


@dataclass(frozen=True)
class _Image:
    """One next state in one branch, counted in cells. The variables list elements, inputs, and all else, in turn."""

    cells: Poly
    frame: Frame
    states: list[Variable]
    inputs: list[Variable]
    others: list[Variable]

    def of(self, elements: list[Any], inputs: Any) -> tuple[Floats, Floats]:
        """The ends of its ranges from columns of elements and inputs, with a column for each value of all else."""
        states = (v[column] for v, column in zip(self.states, elements, strict=True))
        span = Boxes(self.frame, [*states, *(v[inputs] for v in self.inputs), *self.others]).range(self.cells)
        return span.lo, span.hi


@lru_cache(maxsize=16)
def _images(observer: EdgeObserver, k: int) -> list[_Image]:
    dynamics, grid, reads, images = observer.model.dynamics, observer.grid, observer._reads(k), []
    abstraction, unread = Abstraction(game_of(observer.model), grid), variable([Interval(fmpq(0), fmpq(0))])
    states = [partition([axis], [False], outside=True).states[0] for axis in grid.axes]
    inputs, first = combined(list(abstraction.tried.values())), dynamics.count + len(dynamics.inputs)
    covers = {j: d.cover for j, d in enumerate(dynamics.disturbances, first) if j in reads}
    for branch in abstraction.branches:
        noises = [n for n in branch.sliced if isinstance(n.distribution, Continuous) or reads & set(n.variables)]
        slices = sliced(noises, 1, grid.tail)
        pairs = itertools.product(range(math.prod(map(len, covers.values()))), range(len(slices.masses)))
        values, boxes = np.array(list(pairs)).T
        known = {j: v[values] for j, v in zip(covers, combined(list(covers.values())), strict=True)}
        known |= {j: v[boxes] for j, v in slices.variables.items()}
        others = [known.get(j, unread) for j in range(first, len(dynamics.names))]
        cells = (branch.mean[k] - grid.axes[k].lo) / grid.axes[k].step
        images.append(_Image(cells, Frame([*states, *inputs, *others], branch.terms), states, inputs, others))
    return images


def _through_the_start(model: Model, k: int, axis: GridAxis) -> GridAxis:
    """The axis split, and cut finer to put the initial set's ends on edges, since the proof starts from them."""
    if axis.values:
        return axis
    ends = (end for piece in model.initial_pieces for end in (piece.box[k].lo, piece.box[k].hi))
    parts = math.lcm(*(int(((end - axis.lo) / axis.step).q) for end in ends if not isinstance(end, Infinity)))
    fits = parts <= _MAX_PARTS and parts * axis.count <= _MAX_CELLS
    return GridAxis(axis.lo, axis.hi, axis.count * (parts if fits else 1), split=True)
