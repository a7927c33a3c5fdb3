"""Arrays of boxes of states: the elements of the grid, those that cover a box, and lone states."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from flint import fmpq

from ..enclosures.arrays import Intervals, constant, outwards
from ..enclosures.boxes import Boxes, Frame, Variable, variable
from ..exact.floats import Floats, decimal_of, rounded
from ..exact.intervals import Box, End, Infinity
from ..exact.sets import Set
from .discretisation import GridAxis


@dataclass(frozen=True)
class StateBoxes:
    """A variable for each state. They broadcast to `shape`.

    A product of intervals has the ends of those intervals as `corners`. Lone states have none.
    """

    states: tuple[Variable, ...]
    corners: tuple[Variable, ...] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(v.span.lo.shape for v in self.states))

    def rows(self, start: int, stop: int) -> StateBoxes:
        def cut(variables: Sequence[Variable], end: int) -> tuple[Variable, ...]:
            return tuple(v[start:end] if len(v.span.lo) > 1 else v for v in variables)

        return StateBoxes(cut(self.states, stop), self.corners and cut(self.corners, stop + 1))

    def may_meet(self, trees: Sequence[Set]) -> list[Any]:
        """For each set, an array that is false only for boxes that do not meet it."""
        boxes = Boxes(Frame(self.states), self.states)
        return [boxes.may_hold(tree) for tree in trees]


def partition(axes: Sequence[GridAxis], opened: Sequence[bool], outside: bool) -> StateBoxes:
    """The elements in the window, or all. Where an axis is split or `opened`, its cells leave out their ends."""
    sides = []
    for axis, is_open in zip(axes, opened, strict=True):
        if axis.values:  # No run is outside, so any values may stand for the half-lines.
            sides.append(variable([axis.values[0], *axis.values, axis.values[-1]] if outside else axis.values))
            continue
        ends = _ends(axis) if outside else _ends(axis)[1:-1]
        sides.append(_side(axis, ends, (is_open or axis.split) & (ends[:-1] < ends[1:])))
    return _product(sides)


def covering(axes: Sequence[GridAxis], box: Box, opened: Sequence[bool] = ()) -> tuple[StateBoxes, tuple[Any, ...]]:
    """Boxes that cover this one, and an index of the element that the controller takes each to be in.

    They are closed, but along the `opened` axes.
    """
    sides, numbers = [], []
    for axis, side, is_open in zip(axes, box, opened or [False] * len(axes), strict=True):
        first, last = element_of(axis, side.lo), element_of(axis, side.hi)
        numbers.append(np.clip(np.arange(first, last + 1) - 1, 0, axis.inner - 1))
        if axis.values:
            sides.append(variable(axis.values[first - 1 : last]))
            continue
        lo, hi = (rounded((end + -_centre(axis)) * (2 / axis.step), k) for end, k in ((side.lo, -1), (side.hi, 1)))
        ends = np.clip(_ends(axis)[first : last + 2], lo, hi)
        sides.append(variable([side]) if side.lo == side.hi else _side(axis, ends, is_open and ends[:-1] < ends[1:]))
    return _product(sides), np.ix_(*numbers)


def point_boxes(axes: Sequence[GridAxis], states: Floats) -> StateBoxes:
    """Tiny boxes round the rows of an array. Each holds the float and the decimal that it stands for."""

    def side(axis: GridAxis, column: Floats) -> Variable:
        if axis.values:
            return variable(axis.values)[elements_of(axis, column) - 1]
        return Variable(_centre(axis), fmpq(1), outwards(column, column) - constant(_centre(axis)))

    return StateBoxes(tuple(map(side, axes, states.T)))


def locate(axes: Sequence[GridAxis], states: Floats) -> tuple[Any, ...]:
    """An index of the controller's element for each row: the one that holds it, or else the nearest in the window.

    A cell that is not split holds its lower end. A float is the decimal that it stands for.
    """
    pairs = zip(axes, states.T, strict=True)
    return tuple(np.clip(elements_of(axis, column) - 1, 0, axis.inner - 1) for axis, column in pairs)


def elements_of(axis: GridAxis, column: Floats) -> Any:
    """`element_of` for each float."""
    with np.errstate(all="ignore"):
        cells = (outwards(column, column) - constant(axis.lo)) * constant(1 / axis.step)
    lo, hi = (np.clip(end, -1.5, axis.count + 1.5) for end in (cells.lo, cells.hi))
    found = (np.floor(lo) + (np.ceil(lo) if axis.split else 0) + 1).astype(np.intp)
    unsure = (np.ceil(lo) <= hi) | bool(axis.values)
    values, inverse = np.unique(column[unsure], return_inverse=True)
    found[unsure] = np.array([element_of(axis, decimal_of(value)) for value in values], np.intp)[inverse]
    return np.clip(found, 0, axis.inner + 1)


def element_of(axis: GridAxis, x: End) -> int:
    """The number of the element that holds x, from 0 for the half-line below. Of `values`, it is the nearest."""
    if axis.values:
        return 1 + bisect_left([(a.hi + b.lo) / 2 for a, b in pairwise(axis.values)], x)
    if isinstance(x, Infinity):
        return 0 if x.sign < 0 else axis.inner + 1
    cells = (x - axis.lo) / axis.step
    return min(max(int(cells.floor() + (cells.ceil() if axis.split else 0)) + 1, 0), axis.inner + 1)


def _centre(axis: GridAxis) -> fmpq:
    return (axis.lo + axis.hi) / 2


def _ends(axis: GridAxis) -> Floats:
    """Element k lies between entries k and k + 1, in half cells from the centre."""
    edges = np.arange(-axis.count, axis.count + 1, 2.0)
    return np.concatenate([[-np.inf], edges.repeat(2) if axis.split else edges, [np.inf]])


def _side(axis: GridAxis, ends: Floats, is_open: Any) -> Variable:
    size = np.abs(ends[np.isfinite(ends)]).max(initial=0) if np.array_equal(ends, np.rint(ends)) else math.inf
    return Variable(_centre(axis), axis.step / 2, Intervals(ends[:-1], ends[1:], float(size)), is_open)


def _product(sides: Sequence[Variable]) -> StateBoxes:
    def ends(v: Variable) -> Variable:
        points = np.append(v.span.lo, v.span.hi[-1])
        # A corner at infinity stands for the whole line, of which nothing is known.
        lo, hi = (np.where(np.isinf(points), end, points) for end in (-np.inf, np.inf))
        return Variable(v.origin, v.unit, Intervals(lo, hi, v.span.size))

    count = len(sides)
    states = tuple(v.along(k, count) for k, v in enumerate(sides))
    return StateBoxes(states, tuple(ends(v).along(k, count) for k, v in enumerate(sides)))
