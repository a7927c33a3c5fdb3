"""The first order: a table holds a bound on the value at every state of an element.

So the expected next value, from anywhere in a box, is at most the sum over the slices of noise of the slice's mass
times the largest entry of the averaged table over the box's image, plus the mass that was given up.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..distributions.masses import FLOOR
from ..enclosures.arrays import Intervals
from ..exact.floats import Floats, rounded
from .abstraction import Abstraction, Transition, ValueTable, in_parallel, pick, spread
from .convolution import average
from .range_maxima import RangeMaxima, Ranges
from .state_boxes import StateBoxes


class FirstOrder:
    """Bounds the expected next value from each of some boxes of states, given a table of next values."""

    def __init__(self, abstraction: Abstraction, state_boxes: StateBoxes, landed: bool) -> None:
        self._abstraction, self._shape, self._blocks = abstraction, state_boxes.shape, abstraction.blocks(state_boxes)
        images = [self._images(transition, state_boxes, landed) for transition in abstraction.transitions]
        self._maxima, self._undefined = zip(*images, strict=True)

    def _images(self, transition: Transition, state_boxes: StateBoxes, landed: bool) -> tuple[RangeMaxima, Any]:
        """The entries that the images cover, and for each block where the step may be undefined, and how likely."""
        abstraction = self._abstraction
        boxes_of = abstraction.boxes(transition, state_boxes.states, abstraction.covered)
        chance_of = abstraction.undefined_chance(transition, state_boxes.states, landed)

        def images(block: tuple[int, int]) -> tuple[Ranges, Any]:
            boxes = boxes_of(rows := state_boxes.rows(*block).states)
            means = enumerate(transition.means)
            ranges = [self._entries(boxes.range(mean), k, transition.shape[k]) for k, mean in means]
            undefined = abstraction.undefined(transition, boxes, landed)
            return ranges, (undefined, chance_of(rows)) if np.any(undefined) else (None, None)

        found = in_parallel(images, self._blocks)
        return RangeMaxima(transition.shape, [ranges for ranges, _ in found]), [undefined for _, undefined in found]

    def _entries(self, image: Intervals, k: int, length: int) -> tuple[Any, Any]:
        """The first and the last of the entries along an axis that cover the image. Entry 1 begins at 0."""
        abstraction = self._abstraction
        if values := abstraction.grid.axes[k].values:
            # Where a run goes on, the next state is one of the values, however wide its image is.
            lo, hi = np.array([(rounded(side.lo, -1), rounded(side.hi, 1)) for side in values]).T
            first = np.searchsorted(hi, np.fmax(image.lo, -np.inf))
            last = np.maximum(np.searchsorted(lo, image.hi, "right") - 1, first)
        elif abstraction.grid.axes[k].split:
            first, last = np.floor(image.lo) + np.ceil(image.lo), np.floor(image.hi) + np.ceil(image.hi)
        elif abstraction.controlled and not abstraction.diffuse[k]:
            # A run may land on an edge, where it gets the input of the cell above.
            first, last = np.floor(image.lo), np.floor(image.hi)
        else:
            first, last = np.floor(image.lo), np.ceil(image.hi) - 1
            # Either cell covers an image that is a point on their edge. The inner one is likelier to be safe.
            if np.any(point := first > last):
                inner = np.where(2 * first < length - 2, first, last)
                first, last = np.where(point, inner, first), np.where(point, inner, last)
        least = int(k in abstraction.closed)
        ends = np.broadcast_arrays(first, last)
        first, last = (np.clip(end + 1, least, length - 1 - least).astype(np.int32) for end in ends)
        return spread(first, 3 + len(self._shape)), spread(last, 3 + len(self._shape))

    def __call__(self, table: ValueTable, choice: Any = None) -> tuple[ValueTable, Any]:
        """The bounds, and the numbers of the inputs that the choice names: see `pick`."""
        abstraction, lost, tried = self._abstraction, self._abstraction.lost, self._abstraction.choices[0]
        sources = [
            m.prepare(average(table.entries, transition.convolutions))
            for m, transition in zip(self._maxima, abstraction.transitions, strict=True)
        ]
        values = np.empty(self._shape)
        chosen = np.empty(self._shape, np.min_scalar_type(tried - 1)) if choice is not None else None

        def work(number: int) -> None:
            rows = slice(*self._blocks[number])
            first, *others = (
                _expected(maxima.find(source, number), transition.weights, *undefined[number])
                for maxima, undefined, source, transition in zip(
                    self._maxima, self._undefined, sources, abstraction.transitions, strict=True
                )
            )
            total = sum(others, first)
            total = np.broadcast_to(total, (tried, total.shape[1], *values[rows].shape))
            if abstraction.grid.side == "upper":  # The disturbance knows the input.
                best = pick(total, None, rows)[0].max(axis=0)
            else:
                worst = total[:, 0] if total.shape[1] == 1 else total.max(axis=1)
                best, picked = pick(worst, choice, rows)
                if chosen is not None:
                    chosen[rows] = picked
            # A value is 0 or at least FLOOR, so that the next step's products cannot underflow.
            best = best + lost
            np.clip(best, FLOOR if lost else FLOOR * (best > 0), 1, out=values[rows])

        in_parallel(work, range(len(self._blocks)))
        return ValueTable(values), chosen


def _expected(found: Floats, weights: Floats, undefined: Any, chance: Any) -> Floats:
    """An undefined step costs 1: on each slice where it may happen or, if that is less, with its own `chance`."""
    by_slices = _weighted(found if undefined is None else np.maximum(found, undefined), weights)
    if chance is None:
        return by_slices
    return np.minimum(by_slices, _weighted(found, weights) + spread(chance, found.ndim)[:, :, 0])


def _weighted(found: Floats, weights: Floats) -> Floats:
    """The sum over the slices."""
    tried, covered, slices, *rest = found.shape
    if slices == 1:
        return found[:, :, 0] * weights.sum()
    return (weights @ found.reshape(tried, covered, slices, -1)).reshape(tried, covered, *rest)
