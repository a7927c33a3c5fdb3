"""The first order: a table holds a bound on the value at every state of a piece.

So the expected next value, from anywhere in a box, is at most the sum over the slices of noise of the slice's mass
times the largest entry of the averaged table over the box's image, plus the mass that was given up.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._model.noise.masses import FLOOR
from ..enclosures.arrays import Intervals
from ..exact.floats import Floats
from .averages import average
from .maxima import Maxima, Ranges
from .places import Places
from .stage import Part, Stage, Table, in_parallel, pick, spread


class FirstOrder:
    """Bounds the expected next value from each of some places, given a table of next values."""

    def __init__(self, stage: Stage, places: Places) -> None:
        self._stage, self._shape, self._blocks = stage, places.shape, stage.blocks(places)
        self._maxima = [self._images(part, places) for part in stage.parts]

    def _images(self, part: Part, places: Places) -> Maxima:
        stage = self._stage
        boxes_of = stage.boxes(part, places.states, stage.covered)

        def images(block: tuple[int, int]) -> Ranges:
            boxes = boxes_of(places.rows(*block).states)
            return [self._entries(boxes.range(mean), k, part.shape[k]) for k, mean in enumerate(part.means)]

        return Maxima(part.shape, in_parallel(images, self._blocks))

    def _entries(self, image: Intervals, k: int, length: int) -> tuple[Any, Any]:
        """The first and the last of the entries along an axis that cover the image. Entry 1 begins at 0."""
        stage = self._stage
        if stage.plan.axes[k].split:
            first, last = np.floor(image.lo) + np.ceil(image.lo), np.floor(image.hi) + np.ceil(image.hi)
        elif stage.controlled and not stage.diffuse[k]:
            # A run may land on an edge, where it gets the input of the cell above.
            first, last = np.floor(image.lo), np.floor(image.hi)
        else:
            first, last = np.floor(image.lo), np.ceil(image.hi) - 1
            # Either cell covers an image that is a point on their edge. The inner one is likelier to be safe.
            if np.any(point := first > last):
                inner = np.where(2 * first < length - 2, first, last)
                first, last = np.where(point, inner, first), np.where(point, inner, last)
        first, last = (np.clip(end + 1, 0, length - 1).astype(np.int32) for end in np.broadcast_arrays(first, last))
        return spread(first, 3 + len(self._shape)), spread(last, 3 + len(self._shape))

    def __call__(self, table: Table, choice: Any = None) -> tuple[Table, Any]:
        """The bounds, and with a controller its inputs: the given ones, or else the best."""
        stage, lost, tried = self._stage, self._stage.lost, self._stage.choices[0]
        sources = [
            m.prepare(average(table.entries, part.kernels)) for m, part in zip(self._maxima, stage.parts, strict=True)
        ]
        values = np.empty(self._shape)
        chosen = np.empty(self._shape, np.min_scalar_type(tried - 1)) if stage.controlled else None

        def work(number: int) -> None:
            rows = slice(*self._blocks[number])
            first, *others = (
                _weighted(maxima.find(source, number), part.weights)
                for maxima, source, part in zip(self._maxima, sources, stage.parts, strict=True)
            )
            total = sum(others, first)
            total = np.broadcast_to(total, (tried, total.shape[1], *values[rows].shape))
            if stage.plan.side == "upper":  # The disturbance knows the input.
                best = pick(total, None, False)[0].max(axis=0)
            else:
                worst = total[:, 0] if total.shape[1] == 1 else total.max(axis=1)
                best, picked = pick(worst, None if choice is None else choice[rows], stage.controlled)
                if chosen is not None:
                    chosen[rows] = picked
            # A value is 0 or at least FLOOR, so that the next step's products cannot underflow.
            best = best + lost
            np.clip(best, FLOOR if lost else FLOOR * (best > 0), 1, out=values[rows])

        in_parallel(work, range(len(self._blocks)))
        return Table(values), chosen


def _weighted(found: Floats, weights: Floats) -> Floats:
    """The sum over the slices."""
    tried, covered, slices, *rest = found.shape
    if slices == 1:
        return found[:, :, 0] * weights.sum()
    return (weights @ found.reshape(tried, covered, slices, -1)).reshape(tried, covered, *rest)
