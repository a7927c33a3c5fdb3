"""The second order: a table holds the mean, over each cell, of a function that bounds the value and has bounded slopes.

U(m) = E V(m + w) is smooth however V jumps, as long as V is bounded. So a step interpolates U at the images of the
corners, takes each cell's mean of those, and pays a slack for each approximation: for *averaging*, for *interpolation*
and *within* the cell. docs/grid-proofs.md derives them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ..._model.noise.masses import Continuous
from ..enclosures.boxes import Boxes
from ..exact.floats import Floats, rounded
from .averages import average
from .maxima import merged, total
from .places import Places
from .stage import BLOCK, Part, Stage, Table, in_parallel, pick, spread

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
    def of(part: Part) -> Smoothness:
        laws = [law for law in part.branch.added if isinstance(law, Continuous)]
        steps = np.array([rounded(kernel.step, 1) for kernel in part.kernels if kernel])
        slopes, bends = np.array([law.smoothness for law in laws]).T * steps
        bends *= steps  # The square of a step could underflow.
        normal = all(law.normal for law in laws)
        return Smoothness(slopes, bends, bends if normal else bends + 2 * (len(laws) - 1) * slopes**2, normal)

    def change(self, moves: Sequence[Any]) -> Any:
        """A bound on the change in U when each mean moves by at most this much."""
        changes = [slope * move for slope, move in zip(self.slopes, moves, strict=True)]
        return np.sqrt(sum(change**2 for change in changes)) if self.normal else sum(changes)


@dataclass(frozen=True)
class _Block:
    # For each branch, where the images of the corners lie: terms of the entry before each, and how far along each axis.
    images: list[tuple[list[Any], list[Any]]]
    slack: Floats


class SecondOrder:
    """Bounds the expected next value from each of some places: its `mean` there, or else its largest."""

    def __init__(self, stage: Stage, places: Places, mean: bool) -> None:
        self._stage, self._places, self._mean = stage, places, mean
        self._smoothness = [Smoothness.of(part) for part in stage.parts]
        branches = zip(stage.parts, self._smoothness, strict=True)
        limits = [slope * axis.fine for slope, axis in zip(stage.plan.slopes, stage.plan.axes, strict=True)]
        self._averaging = sum(part.branch.mass * float(u.slopes @ limits) / 4 for part, u in branches)
        self._rows = stage.blocks(places, least=4)
        cells = [stage.boxes(part, places.states, stage.covered) for part in stage.parts]
        corners = [stage.boxes(part, places.corners or places.states, stage.corners) for part in stage.parts]
        self._blocks = in_parallel(lambda rows: self._block(places.rows(*rows), cells, corners), self._rows)

    def _block(
        self, places: Places, cells: Sequence[Callable[..., Boxes]], corners: Sequence[Callable[..., Boxes]]
    ) -> _Block:
        stage, dimensions = self._stage, 3 + len(places.shape)
        images, interpolation = [], 0.0
        for part, smooth, boxes_of in zip(stage.parts, self._smoothness, corners, strict=True):
            boxes, stride = boxes_of(places.corners or places.states), 1
            terms, fractions = [], list[Any]()
            for k, kernel in reversed(list(enumerate(part.kernels))):
                assert kernel is not None
                image = boxes.range(part.means[k])
                # Beyond the rows, the row at that end serves.
                last, place = kernel.rows - 3, spread(image.lo, dimensions)
                place = np.where(place < 0, -1, np.where(place > last, last + 1, place))
                before = np.minimum(np.floor(place), last)
                fraction = place - before
                terms.append(((before + 1) * stride).astype(np.int32 if np.prod(part.shape) < 2**31 else np.int64))
                fractions.insert(0, fraction[:, :, 0])
                stride *= kernel.rows
                slack = smooth.bends[k] * fraction * (1 - fraction) / 2 + smooth.slopes[k] * image.width
                interpolation = interpolation + part.branch.mass * _worst(slack, dimensions)
            images.append(([term[:, :, 0] for term in merged(terms)], fractions))
        slack = self._gather(interpolation) + self._within([boxes_of(places.states) for boxes_of in cells])
        return _Block(images, np.fmin(slack, 1))

    def _within(self, cells: Sequence[Boxes]) -> Any:
        """The slack for using the corners of a cell in place of all of it."""
        stage, count, dimensions = self._stage, len(self._stage.plan.axes), 3 + len(self._places.shape)
        branches = list(zip(stage.parts, self._smoothness, cells, strict=True))
        smooth = 0.0
        for k in (*range(count), *stage.covered):
            bulge = steepness = 0.0
            for part, u, boxes in branches:
                slopes = [boxes.slope(mean, k) for mean in part.means]
                terms = zip(slopes, u.curvatures, u.slopes, strict=True)
                bulge = bulge + part.branch.mass * sum(c * s.magnitude**2 / 2 + a * s.width for s, c, a in terms)
                steepness = steepness + part.branch.mass * u.change([s.magnitude for s in slopes])
            averaged = self._mean and k < count
            smooth = smooth + _worst(bulge, dimensions) / (6 if averaged else 4)
            if averaged:
                smooth = smooth + np.maximum(_worst(steepness, dimensions) - stage.plan.slopes[k], 0)
        rough = sum(p.branch.mass * u.change([boxes.range(m).width for m in p.means]) for p, u, boxes in branches)
        return np.minimum(smooth, _worst(rough, dimensions))

    def _gather(self, corners: Any) -> Any:
        """The mean, or else the largest, over the corners of each cell. The first dimension is left alone."""
        for axis in range(1, corners.ndim if self._places.corners else 0):
            if corners.shape[axis] > 1:
                lo, hi = (corners[(slice(None),) * axis + (part,)] for part in (slice(None, -1), slice(1, None)))
                corners = (lo + hi) / 2 if self._mean else np.maximum(lo, hi)
        return corners

    def __call__(self, table: Table, choice: Any = None) -> tuple[Table, Any]:
        """The bounds, and with a controller its inputs: the given ones, or else the best."""
        stage = self._stage
        # The slacks are for values from 0 to 1, and shrink with the range that the values do have.
        margin = table.steepness * sum(stage.plan.slopes) / 2 + ROUNDING
        top = min(float(table.entries.max()) + margin, 1.0)
        share = top - max(float(table.entries.min()) - margin, 0.0)
        everywhere = table.steepness * self._averaging + stage.lost + ROUNDING
        sources = [average(table.entries, part.kernels, top) for part in stage.parts]
        for source, part in zip(sources, stage.parts, strict=True):
            source *= part.branch.mass
        values = np.empty(self._places.shape)
        chosen = np.empty(values.shape, np.min_scalar_type(stage.choices[0] - 1)) if stage.controlled else None

        def work(number: int) -> None:
            rows, block = slice(*self._rows[number]), self._blocks[number]
            cells, batch = np.empty((stage.choices[0], *values[rows].shape)), max(BLOCK // values[rows].size, 1)
            covered = max(array.shape[1] for image in block.images for arrays in image for array in arrays)
            # A few values of what is tried or covered at a time, so that the arrays stay in the cache.
            for tried in _runs(len(cells), max(batch // covered, 1)):
                found = (_at_corners(sources, block, tried, some).max(axis=1) for some in _runs(covered, batch))
                cells[tried] = self._gather(reduce(np.maximum, found))
            cells += share * block.slack
            best, picked = pick(cells, None if choice is None else choice[rows], stage.controlled)
            # A slack that overflowed may be NaN, which a later maximum could pass over.
            np.fmin(best + everywhere, 1, out=values[rows])
            if chosen is not None:
                chosen[rows] = picked

        in_parallel(work, range(len(self._blocks)))
        return Table(values, share), chosen


def _worst(array: Any, dimensions: int) -> Any:
    """The largest over what is covered, without the dimension of the slices."""
    return spread(array, dimensions).max(axis=(1, 2))


def _runs(count: int, length: int) -> list[slice]:
    return [slice(start, start + length) for start in range(0, count, length)]


def _at_corners(sources: Sequence[Floats], block: _Block, *choices: slice) -> Floats:
    """The interpolants at the images of the corners, summed over the branches, for some of the choices."""

    def taken(arrays: Sequence[Any]) -> list[Any]:
        return [a[tuple(part if a.shape[k] > 1 else slice(None) for k, part in enumerate(choices))] for a in arrays]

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
