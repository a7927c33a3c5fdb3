"""The expectation of a table over the added noise, by one banded product along each axis.

Lengths are in cells, from the low end of the window. Every number that is summed is at least 0, so a sum of n
products is off by a factor of at most 1 + n·ULP in any order. The masses are raised by that much beforehand.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._exact.intervals import Interval
from ..._model.noise.masses import Atoms, Continuous
from ..._model.noise.rules import Floats
from .plan import Axis
from .spans import ULP

# The rows of one product. More would multiply more zeros, and fewer would slow BLAS down.
_ROWS = 128


class Kernel:
    """The noise that is added along one axis.

    `average` has a row for each whole j from `first` to `last`. In the first order it serves every mean in
    [j, j + 1], and in the second the mean j. One more row at each end serves every mean beyond.
    """

    def __init__(self, law: Atoms | Continuous, axis: Axis, order: int, tail: int, means: tuple[float, float]) -> None:
        self.law, self._step, self._order = law, axis.step, order
        if isinstance(law, Continuous):
            bulk, centre = law.bulk(tail), law.centre
        else:
            points = law.ordered[0]
            bulk, centre = Interval(points[0], points[-1] + axis.step), points[len(points) // 2]
        # With the mean j and noise in [k, k + 1], the source's entry is j + k + offset, or the nearer end.
        self._offset, self._end = (2, axis.count + 2) if order == 1 else (1, axis.count + 1)
        low, high, middle = (
            int((bulk.lo / axis.step).floor()),
            int((bulk.hi / axis.step).ceil()) - 1,
            -int((centre / axis.step).floor()),
        )
        # Any rows would do. These are for the means that occur and from which noise can carry a run into the window,
        # or if those are too many, for the ones that do so most often.
        least, most = (min(max(mean, -self._offset - high), self._end - self._offset - low) for mean in means)
        length = min(max(math.ceil(most) - math.floor(least), 1), 3 * axis.count + 32)
        self.first = max(min(middle + (axis.count - length) // 2, math.ceil(most) - length), math.floor(least))
        self.last = self.first + length
        self._limits = -self._offset - self.last, self._end - self._offset - self.first
        self._low, self._high = (min(max(k, self._limits[0]), self._limits[1]) for k in (low, high))

    @property
    def rows(self) -> int:
        return self.last - self.first + 3

    @property
    def band(self) -> int:
        return self._high - self._low + 1

    @cached_property
    def _masses(self) -> tuple[Floats, float]:
        """Those of the band, and of the noise that is given up."""
        masses = self.law.between([k * self._step for k in range(self._low, self._high + 2)])
        masses *= 1 + (2 * self.band + 8) * ULP
        # Noise beyond a limit lands outside the window from every row, as noise at the limit does.
        for tail, edge, reached in ((0, 1, self._low == self._limits[0]), (-1, -2, self._high == self._limits[1])):
            if reached:
                masses[edge], masses[tail] = masses[edge] + masses[tail], 0
        return masses[1:-1], float(masses[0] + masses[-1])

    @property
    def lost(self) -> float:
        return self._masses[1]

    def average(self, table: Floats, top: float) -> Floats:
        """Averages a matrix over its first dimension, which becomes the last. No value is above `top`."""
        source, masses = table, self._masses[0]
        if self._order == 1:  # A mean in a cell and noise in a cell land in one of two cells.
            source = np.empty((len(table) + 1, table.shape[1]))
            source[0], source[-1] = table[0], table[-1]
            np.maximum(table[:-1], table[1:], out=source[1:-1])
        result = np.empty((table.shape[1], self.rows))
        # The entry that the first mass meets, for each row.
        starts = np.arange(self.rows - 2) + (self.first + self._low + self._offset)
        if table.shape[1] == 1:
            padded = source[:, 0].take(np.arange(starts[0], starts[-1] + self.band), mode="clip")
            result[0, 1:-1] = np.correlate(padded, masses)
        else:
            for row in range(0, len(starts), _ROWS):
                column, matrix = self._block(starts[row : row + _ROWS])
                part = source[column : column + matrix.shape[1]]
                np.matmul(part.T, matrix.T, out=result[:, row + 1 : row + 1 + len(matrix)])
        steps = np.arange(self.band)
        for end, outside in ((0, starts[0] + steps <= 0), (-1, starts[-1] + steps >= self._end)):
            result[:, end] = masses[outside].sum() * source[end] + masses[~outside].sum() * top
        return result

    def _block(self, starts: np.ndarray) -> tuple[int, Floats]:
        """Some rows of the matrix, from the first column that is not zero. Its end columns take all that is beyond."""
        lo, hi = (min(max(int(k), 0), self._end) for k in (starts[0], starts[-1] + self.band - 1))
        padded, below, above = self._sums
        places = np.arange(lo - starts[-1], hi - starts[0] + 1)
        line = padded.take(places + 1, mode="clip")
        matrix = sliding_window_view(line, hi - lo + 1)[::-1].copy()
        if lo == 0:
            matrix[:, 0] = below.take(1 - starts, mode="clip")
        if hi == self._end:
            matrix[:, -1] = above.take(1 + hi - starts, mode="clip")
        return lo, matrix

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        padded = np.pad(self._masses[0], 1)
        return padded, np.cumsum(padded), np.cumsum(padded[::-1])[::-1].copy()


def average(table: Floats, kernels: Sequence[Kernel | None], top: float = 1.0) -> Floats:
    """The table with each axis that has a kernel replaced by that kernel's rows."""
    if not any(kernels):
        return table
    for kernel in kernels:
        matrix = table.reshape(len(table), -1)
        turned = np.ascontiguousarray(matrix.T) if kernel is None else kernel.average(matrix, top)
        table = turned.reshape(*table.shape[1:], -1)
    return table
