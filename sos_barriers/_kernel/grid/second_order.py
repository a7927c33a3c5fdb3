"""The second order: a table holds the mean, over each cell, of a function that bounds the value and has bounded slopes.

U(m) = E V(m + w) is smooth however V jumps, as long as V is bounded. So a step interpolates U at the images of the
corners, takes each cell's mean of those, and adds a slack for each approximation: for *averaging*, for *interpolation*
and *within* the cell. docs/grid-proofs.md derives them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..distributions.masses import Continuous
from ..enclosures.boxes import Boxes
from ..exact.floats import Floats, rounded
from .abstraction import BLOCK, Abstraction, Transition, ValueTable, in_parallel, pick, spread
from .convolution import average
from .range_maxima import merged, total
from .state_boxes import StateBoxes

# A value with its slacks takes fewer than a thousand roundings, and matters only below 1. This is four thousand ulps.
ROUNDING = 2.0**-40


@dataclass(frozen=True)
class Smoothness:
    """|∂ᵢU| ≤ slopes[i] and |∂ᵢ²U| ≤ bends[i], and the Hessian of U is at least −diag(curvatures)."""

    slopes: Floats
    bends: Floats
    curvatures: Floats
    normal: bool

    @staticmethod
    def of(transition: Transition) -> Smoothness:
        distributions = [
            distribution for distribution in transition.branch.added if isinstance(distribution, Continuous)
        ]
        steps = np.array([rounded(convolution.step, 1) for convolution in transition.convolutions if convolution])
        slopes, bends = np.array([distribution.smoothness for distribution in distributions]).T * steps
        bends *= steps  # The square of a step could underflow.
        normal = all(distribution.normal for distribution in distributions)
        return Smoothness(slopes, bends, bends if normal else bends + 2 * (len(distributions) - 1) * slopes**2, normal)

    def change(self, moves: Sequence[Any]) -> Any:
        """A bound on the change in U when each mean moves by at most this much."""
        changes = [slope * move for slope, move in zip(self.slopes, moves, strict=True)]
        return np.sqrt(sum(change**2 for change in changes)) if self.normal else sum(changes)


@dataclass(frozen=True)
class _Block:
    # For each branch, where the images of the corners lie: terms of the entry before each, and how far along each axis.
    images: list[tuple[list[Any], list[Any]]]
    slack: Floats
    # For each value that is tried, the cells on which the step may be undefined, or None if there are none.
    undefined: Any


class SecondOrder:
    """Bounds the expected next value from each of some boxes of states: its `mean` there, or else its largest."""

    def __init__(self, abstraction: Abstraction, state_boxes: StateBoxes, mean: bool) -> None:
        self._abstraction, self._state_boxes, self._mean = abstraction, state_boxes, mean
        self._smoothness = [Smoothness.of(transition) for transition in abstraction.transitions]
        branches = zip(abstraction.transitions, self._smoothness, strict=True)
        limits = [slope * axis.fine for slope, axis in zip(abstraction.grid.slopes, abstraction.grid.axes, strict=True)]
        self._averaging = sum(transition.branch.mass * float(u.slopes @ limits) / 4 for transition, u in branches)
        self._rows = abstraction.blocks(state_boxes, least=4)
        cells = [
            abstraction.boxes(transition, state_boxes.states, abstraction.covered)
            for transition in abstraction.transitions
        ]
        corners = [
            abstraction.boxes(transition, state_boxes.corners or state_boxes.states, abstraction.corners)
            for transition in abstraction.transitions
        ]
        self._blocks = in_parallel(lambda rows: self._block(state_boxes.rows(*rows), cells, corners), self._rows)

    def _block(
        self, state_boxes: StateBoxes, cells: Sequence[Callable[..., Boxes]], corners: Sequence[Callable[..., Boxes]]
    ) -> _Block:
        abstraction, dimensions = self._abstraction, 3 + len(state_boxes.shape)
        images, interpolation = [], 0.0
        for transition, smooth, boxes_of in zip(abstraction.transitions, self._smoothness, corners, strict=True):
            boxes, stride = boxes_of(state_boxes.corners or state_boxes.states), 1
            terms, fractions = [], list[Any]()
            for k, convolution in reversed(list(enumerate(transition.convolutions))):
                assert convolution is not None
                image = boxes.range(transition.means[k])
                # Beyond the rows, the row at that end serves.
                last, position = convolution.rows - 3, spread(image.lo, dimensions)
                position = np.where(position < 0, -1, np.where(position > last, last + 1, position))
                before = np.minimum(np.floor(position), last)
                fraction = position - before
                terms.append(
                    ((before + 1) * stride).astype(np.int32 if np.prod(transition.shape) < 2**31 else np.int64)
                )
                fractions.insert(0, fraction[:, :, 0])
                stride *= convolution.rows
                slack = smooth.bends[k] * fraction * (1 - fraction) / 2 + smooth.slopes[k] * image.width
                interpolation = interpolation + transition.branch.mass * _worst(slack, dimensions)
            images.append(([term[:, :, 0] for term in merged(terms)], fractions))
        whole = [boxes_of(state_boxes.states) for boxes_of in cells]
        slack = self._gather(interpolation) + self._within(whole)
        masks = (abstraction.undefined(*pair, self._mean) for pair in zip(abstraction.transitions, whole, strict=True))
        undefined = [_worst(mask, dimensions) for mask in masks if mask is not None]
        # A slack of 1 covers the whole range of the values.
        return _Block(images, np.fmin(slack, 1), reduce(np.logical_or, undefined) if undefined else None)

    def _within(self, cells: Sequence[Boxes]) -> Any:
        """The slack for using the corners of a cell in place of all of it."""
        abstraction, count, dimensions = (
            self._abstraction,
            len(self._abstraction.grid.axes),
            3 + len(self._state_boxes.shape),
        )
        branches = list(zip(abstraction.transitions, self._smoothness, cells, strict=True))
        smooth = 0.0
        for k in (*range(count), *abstraction.covered):
            bulge = steepness = 0.0
            for transition, u, boxes in branches:
                slopes = [boxes.slope(mean, k) for mean in transition.means]
                terms = zip(slopes, u.curvatures, u.slopes, strict=True)
                bulge = bulge + transition.branch.mass * sum(c * s.magnitude**2 / 2 + a * s.width for s, c, a in terms)
                steepness = steepness + transition.branch.mass * u.change([s.magnitude for s in slopes])
            averaged = self._mean and k < count
            smooth = smooth + _worst(bulge, dimensions) / (6 if averaged else 4)
            if averaged:
                smooth = smooth + np.maximum(_worst(steepness, dimensions) - abstraction.grid.slopes[k], 0)
        rough = sum(p.branch.mass * u.change([boxes.range(m).width for m in p.means]) for p, u, boxes in branches)
        return np.minimum(smooth, _worst(rough, dimensions))

    def _gather(self, corners: Any) -> Any:
        """The mean, or else the largest, over the corners of each cell. The first dimension is left alone."""
        for axis in range(1, corners.ndim if self._state_boxes.corners else 0):
            if corners.shape[axis] > 1:
                lo, hi = (corners[(slice(None),) * axis + (ends,)] for ends in (slice(None, -1), slice(1, None)))
                corners = (lo + hi) / 2 if self._mean else np.maximum(lo, hi)
        return corners

    def __call__(self, table: ValueTable, choice: Any = None) -> tuple[ValueTable, Any]:
        """The bounds, and the numbers of the inputs that the choice names: see `pick`."""
        abstraction = self._abstraction
        # The slacks are for values from 0 to 1, and shrink with the range that the values do have.
        margin = table.steepness * sum(abstraction.grid.slopes) / 2 + ROUNDING
        top = min(float(table.entries.max()) + margin, 1.0)
        share = top - max(float(table.entries.min()) - margin, 0.0)
        everywhere = table.steepness * self._averaging + abstraction.lost + ROUNDING
        sources = [average(table.entries, transition.convolutions, top) for transition in abstraction.transitions]
        for source, transition in zip(sources, abstraction.transitions, strict=True):
            source *= transition.branch.mass
        values = np.empty(self._state_boxes.shape)
        chosen = np.empty(values.shape, np.min_scalar_type(abstraction.choices[0] - 1)) if choice is not None else None

        def work(number: int) -> None:
            rows, block = slice(*self._rows[number]), self._blocks[number]
            cells, batch = np.empty((abstraction.choices[0], *values[rows].shape)), max(BLOCK // values[rows].size, 1)
            covered = max(array.shape[1] for image in block.images for arrays in image for array in arrays)
            # A few values of what is tried or covered at a time, so that the arrays stay in the cache.
            for tried in _runs(len(cells), max(batch // covered, 1)):
                found = (_at_corners(sources, block, tried, some).max(axis=1) for some in _runs(covered, batch))
                cells[tried] = self._gather(reduce(np.maximum, found))
            cells += share * block.slack
            if block.undefined is not None:
                np.maximum(cells, block.undefined, out=cells)
            best, picked = pick(cells, choice, rows)
            # A slack that overflowed may be NaN, which a later maximum could pass over.
            np.fmin(best + everywhere, 1, out=values[rows])
            if chosen is not None:
                chosen[rows] = picked

        in_parallel(work, range(len(self._blocks)))
        return ValueTable(values, share), chosen


def _worst(array: Any, dimensions: int) -> Any:
    """The largest over what is covered, without the dimension of the slices."""
    return spread(array, dimensions).max(axis=(1, 2))


def _runs(count: int, length: int) -> list[slice]:
    return [slice(start, start + length) for start in range(0, count, length)]


def _at_corners(sources: Sequence[Floats], block: _Block, *choices: slice) -> Floats:
    """The interpolants at the images of the corners, summed over the branches, for some of the choices."""

    def taken(arrays: Sequence[Any]) -> list[Any]:
        return [a[tuple(some if a.shape[k] > 1 else slice(None) for k, some in enumerate(choices))] for a in arrays]

    first, *others = (
        _interpolate(source.ravel(), source.shape, total(taken(terms)), taken(fractions))
        for source, (terms, fractions) in zip(sources, block.images, strict=True)
    )
    return sum(others, first)


def _interpolate(entries: Floats, shape: Sequence[int], before: Any, fractions: Sequence[Any]) -> Floats:
    """Multilinear interpolation in a flattened table."""
    if not shape:
        return entries.take(before)
    lo = _interpolate(entries, shape[1:], before, fractions[1:])
    hi = _interpolate(entries[int(np.prod(shape[1:])) :], shape[1:], before, fractions[1:])
    hi -= lo
    hi *= fractions[0]
    hi += lo
    return hi
