"""The expectation of a table over the added noise, by one banded product along each axis.

Each cell is first cut into `fine` equal ones. Lengths are in those, from the low end of the window.

Every number that is summed is at least 0, so a sum of n products is off by a factor of at most 1 + n·ULP in any
order. The masses are raised by that much beforehand.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..deadline import heed
from ..distributions.masses import Atoms, Continuous
from ..enclosures.arrays import ULP
from ..exact.floats import Floats
from ..exact.intervals import Interval
from .discretisation import Discretisation, GridAxis
from .low_rank import TOLERANCE, factors

# The rows of one product. More would multiply more zeros, and fewer would slow BLAS down.
_ROWS = 128
_KEPT = 2**18


class Convolution:
    """The noise that is added along one axis.

    `average` has a row for each whole j from `first` to `last`. In the first order it serves every mean in
    [j, j + 1], and in the second the mean j. One more row at each end serves every mean beyond.
    """

    def __init__(
        self, distribution: Atoms | Continuous, axis: GridAxis, grid: Discretisation, means: tuple[float, float]
    ) -> None:
        order, tail, factored = grid.order, grid.tail, grid.order == 2 and len(grid.axes) > 1
        self._fine, axis = axis.fine, GridAxis(axis.lo, axis.hi, axis.count * axis.fine)
        self.distribution, self.step, self._order = distribution, axis.step, order
        if isinstance(distribution, Continuous):
            bulk, centre = distribution.bulk(tail), distribution.centre
        else:
            points = distribution.ordered[0]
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

        # Normal noise blurs so much that a few products stand for the whole band. Other noise keeps its detail.
        self.rank = 0
        if factored and isinstance(distribution, Continuous) and distribution.normal:
            rank = int((length + self._end) * axis.step / distribution.spread * 5 / 4) + 24
            self.rank = rank if 3 * rank < min(self.band + _ROWS, self._end) else 0

    @property
    def rows(self) -> int:
        return self.last - self.first + 3

    @property
    def band(self) -> int:
        return self._high - self._low + 1

    @cached_property
    def _masses(self) -> tuple[Floats, float]:
        """The masses of the cells in the band, and the mass of the noise that is given up."""
        masses = self.distribution.between([k * self.step for k in range(self._low, self._high + 2)])
        masses *= 1 + (2 * self.band + 8) * ULP
        # Noise beyond a limit lands outside the window from every row, as noise at the limit does.
        for tail, edge, reached in ((0, 1, self._low == self._limits[0]), (-1, -2, self._high == self._limits[1])):
            if reached:
                masses[edge], masses[tail] = masses[edge] + masses[tail], 0
        return masses[1:-1], float(masses[0] + masses[-1])

    @property
    def lost(self) -> float:
        """A bound on how far `average` may fall short of the expectation."""
        return self._masses[1] + TOLERANCE * bool(self.rank)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats] | None:
        return factors(self._blocks, (self.rows - 2, self._end + 1), self.rank) if self.rank else None

    def average(self, table: Floats, top: float) -> Floats:
        """Averages a matrix over its first dimension, which becomes the last. No value is above `top`."""
        if self._fine > 1:
            table = table.repeat([1, *[self._fine] * (len(table) - 2), 1], axis=0)
        source, masses = table, self._masses[0]
        if self._order == 1:  # A mean in a cell and noise in a cell land in one of two cells.
            source = np.empty((len(table) + 1, table.shape[1]))
            source[0], source[-1] = table[0], table[-1]
            np.maximum(table[:-1], table[1:], out=source[1:-1])
        result = np.empty((table.shape[1], self.rows))
        starts = self._starts
        if table.shape[1] == 1:
            padded = source[:, 0].take(np.arange(starts[0], starts[-1] + self.band), mode="clip")
            result[0, 1:-1] = _correlated(padded, masses)
        elif self._factors:
            left, right = self._factors
            np.matmul((right @ source).T, left.T, out=result[:, 1:-1])
        else:
            for rows, columns, matrix in self._kept_blocks or self._blocks():
                heed()
                np.matmul(source[columns].T, matrix.T, out=result[:, 1:-1][:, rows])
        steps = np.arange(self.band)
        for end, outside in ((0, starts[0] + steps <= 0), (-1, starts[-1] + steps >= self._end)):
            result[:, end] = masses[outside].sum() * source[end] + masses[~outside].sum() * top
        return result

    @property
    def _starts(self) -> np.ndarray:
        """For each row, the entry of the source that the first mass meets."""
        return np.arange(self.rows - 2) + (self.first + self._low + self._offset)

    @cached_property
    def _kept_blocks(self) -> list[tuple[slice, slice, Floats]]:
        """A small matrix takes longer to build than to apply, so it is built once."""
        return list(self._blocks()) if self.rows * min(self.band + _ROWS, self._end + 1) <= _KEPT else []

    def _blocks(self) -> Iterator[tuple[slice, slice, Floats]]:
        """The matrix, a few rows at a time and without the columns that are zero. Its end columns take all beyond."""
        padded = np.pad(self._masses[0], 1)
        below, above, every = np.cumsum(padded), np.cumsum(padded[::-1])[::-1], self._starts
        for row in range(0, len(every), _ROWS):
            starts = every[row : row + _ROWS]
            lo, hi = (min(max(int(k), 0), self._end) for k in (starts[0], starts[-1] + self.band - 1))
            line = padded.take(np.arange(lo - starts[-1], hi - starts[0] + 1) + 1, mode="clip")
            matrix = sliding_window_view(line, hi - lo + 1)[::-1].copy()
            if lo == 0:
                matrix[:, 0] = below.take(1 - starts, mode="clip")
            if hi == self._end:
                matrix[:, -1] = above.take(1 + hi - starts, mode="clip")
            yield slice(row, row + len(starts)), slice(lo, hi + 1), matrix


def _correlated(values: Floats, masses: Floats) -> Floats:
    """`np.correlate` as a few matrix products. It calls BLAS once an entry, which stalls if a core is busy."""
    count = len(values) - len(masses) + 1
    if len(masses) < 8 * _ROWS:
        return np.correlate(values, masses)
    rows, blocks = count // _ROWS + 1, len(masses) // _ROWS + 2
    lines = np.pad(values, (0, (rows + blocks) * _ROWS - len(values))).reshape(-1, _ROWS)
    # Entry [k, i] is the mass that value k meets in result i.
    band = sliding_window_view(np.pad(masses, (_ROWS - 1, 2 * _ROWS)), _ROWS)[:, ::-1]
    result = np.zeros((rows, _ROWS))
    for k in range(blocks):
        result += lines[k : k + rows] @ band[k * _ROWS : (k + 1) * _ROWS].copy()
    return result.ravel()[:count]


def average(table: Floats, convolutions: Sequence[Convolution | None], top: float = 1.0) -> Floats:
    """The table with each axis that has a convolution replaced by that convolution's rows."""
    if not any(convolutions):
        return table
    for convolution in convolutions:
        heed()
        matrix = table.reshape(len(table), -1)
        turned = np.ascontiguousarray(matrix.T) if convolution is None else convolution.average(matrix, top)
        table = turned.reshape(*table.shape[1:], -1)
    return table
