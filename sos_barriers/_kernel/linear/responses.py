"""Each output at each time, as a weighted sum of the start, the offsets and the noise up to then.

The weights are the adjoint rows C·Aᵏ, in floats. A product of a row and A is off by a few ulps of |row|·|A|. On the
working region that acts like one more error of the step, which `Loop` has allowed for. So no error is propagated.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..deadline import heed
from ..enclosures.arrays import Intervals, outwards
from ..exact.floats import Floats
from .loop import LARGEST, TINY, Loop, Offsets
from .noise import Noise

# Outputs are taken this many at a time, with only the variables that drive them. So a sparse system stays cheap.
BLOCK = 256
Indices = NDArray[np.intp]


class Responses:
    """`weights[t, k, i, j]` is that of the variable `columns[j]` at time t − k, in the block's output i at time t.

    If the loop does not vary, the weights do not depend on t, and the first axis has one entry.
    """

    def __init__(self, loop: Loop, first: int) -> None:
        self.loop, steps = loop, loop.steps
        self.outputs = slice(first, min(first + BLOCK, loop.outputs.shape[1]))
        self.faces = slice(2 * first, 2 * self.outputs.stop)
        self.columns = _drivers(loop, self.outputs)
        self.states = self.columns[self.columns < loop.states]
        step, rows = loop.step[:, self.states][:, :, self.columns], loop.outputs[:, self.outputs][:, :, self.columns]
        self.is_stationary = len(rows) == 1
        heed((steps + 1) * (rows.size * (4 + len(self.states) / 1000) + 100))
        self.weights = weights = np.zeros((len(rows), steps + 1, *rows.shape[1:]))
        weights[:, 0] = rows
        for lag in range(1, steps + 1):
            heed()
            times = slice(None) if self.is_stationary else slice(lag, None)
            weights[times, lag] = weights[times, lag - 1, :, : len(self.states)] @ step[: steps + 1 - lag]
        every = np.arange(steps + 1)
        # For each time and output, the weights of the `states` at time 0.
        self.of_start = weights[0 * every if self.is_stationary else every, every, :, : len(self.states)]
        ends = np.searchsorted(self.columns, [loop.noises.start, loop.noises.stop])
        self.noises, self.of_noise = self.columns[slice(*ends)] - loop.noises.start, weights[..., slice(*ends)]
        # Likewise the components of a random start that drive the block, and their weights for each time and output.
        drawn = loop.draw.states if loop.draw else np.zeros(0, np.intp)
        self.draws = np.flatnonzero(np.isin(drawn, self.states))
        self.of_draw = self.of_start[..., np.searchsorted(self.states, drawn[self.draws])]

    def summed(self, terms: Floats) -> Floats:
        """For each time t, the sum of terms[t, k] over the lags k up to t."""
        return np.asarray(np.cumsum(terms[0], axis=0) if self.is_stationary else terms.sum(axis=1))

    def drift(self, offsets: Offsets) -> Intervals:
        """For each time and face, the offsets' effect on the face's output, with its sign."""
        centre = self._convolved(self.weights, offsets.centre[:, self.columns])
        radius = self._convolved(self._magnitudes, offsets.radius[:, self.columns]) + offsets.errors[:, self.outputs]
        radius = np.where(self.is_bounded, radius * (1 + self.loop.rounding) + TINY, np.inf)
        centre, radius = signed(centre), np.repeat(radius, 2, axis=1)
        return outwards(centre - radius, centre + radius)

    @cached_property
    def _magnitudes(self) -> Floats:
        return np.abs(self.weights)

    @cached_property
    def is_bounded(self) -> NDArray[np.bool_]:
        """For each output, whether its weights are small enough for the allowance for underflow."""
        return np.asarray(self._magnitudes.max(axis=(0, 1, 3), initial=0) < LARGEST)

    def _convolved(self, weights: Floats, values: Floats) -> Floats:
        """For each time t, the sum over the lags k of weights[t, k]·values[t − k]."""
        if len(values) == 1:
            return self.summed(weights @ values[0])
        total = np.zeros((count := len(values), weights.shape[2]))
        for lag in range(count):
            heed((count - lag) * weights[0, 0].size / 100)
            if self.is_stationary:
                total[lag:] += values[: count - lag] @ weights[0, lag].T
            else:
                total[lag:] += (weights[lag:, lag] @ values[: count - lag, :, None])[..., 0]
        return total

    @cached_property
    def _covariance(self) -> tuple[Floats, Floats]:
        return self._weighted(self.of_noise, self.loop.noise, self.noises)

    @cached_property
    def _draw_covariance(self) -> tuple[Floats, Floats] | None:
        return self._weighted(self.of_draw, self.loop.draw.noise, self.draws) if self.loop.draw else None

    def _weighted(self, weights: Floats, noise: Noise, components: Indices) -> tuple[Floats, Floats]:
        """The noise's weights times its covariance, and a bound on what that and one more product err by."""
        own = np.ix_(components, components)
        covariance, error = noise.covariance[own], noise.error[own] + self.loop.rounding * np.abs(noise.covariance[own])
        if np.count_nonzero(error) == np.count_nonzero(np.diag(error)):
            return weights * np.diag(covariance), np.abs(weights) * np.diag(error)
        return weights @ covariance, np.abs(weights) @ error

    def _shared_draw(self, earlier: Any, later: Any, lag: int) -> tuple[Any, Any]:
        """What a normal start adds to the covariance of outputs at the times t and t + lag, and its error bound."""
        if self._draw_covariance is None:
            return 0.0, 0.0
        weighted, error = (array[: len(array) - lag, earlier] for array in self._draw_covariance)
        second = self.of_draw[lag:, later]
        return np.einsum("...j,...j", weighted, second), np.einsum("...j,...j", error, np.abs(second)) + TINY

    @cached_property
    def variance_terms(self) -> Intervals:
        """What the normal noise at each lag adds to the variance of each output. Sums over lags need no rounding."""
        weighted, error = self._covariance
        middle = np.einsum("...j,...j", weighted, self.of_noise)
        radius = np.einsum("...j,...j", error, np.abs(self.of_noise)) + TINY
        return Intervals(np.maximum(middle - radius, 0), middle + radius)

    @cached_property
    def draw_variance(self) -> Intervals:
        """What the normal part of a random start adds to the variance of each output at each time."""
        middle, radius = self._shared_draw(slice(None), slice(None), 0)
        middle = np.broadcast_to(middle, self.of_start.shape[:2])
        return Intervals(np.maximum(middle - radius, 0), middle + radius)

    @cached_property
    def deviation(self) -> Intervals:
        """The standard deviation that the normal noise gives each face's output, at each time."""
        terms, drawn = self.variance_terms, self.draw_variance
        ends = self.summed(terms.lo) + drawn.lo, self.summed(terms.hi) + drawn.hi
        return abs(outwards(*(np.sqrt(np.repeat(end, 2, axis=1)) for end in ends)))

    def correlation(self, earlier: Indices, later: Indices, lag: int) -> Intervals:
        """That of the normal noise in each earlier face at time t and each later one at t + lag, for each t."""
        count, (weighted, error) = self.loop.steps + 1 - lag, self._covariance
        first = (slice(None, count), slice(None, count), earlier // 2)
        second = self.of_noise[slice(None) if self.is_stationary else slice(lag, None), lag:, later // 2]
        heed(second.size / 10 + 100)
        middle, radius = self._shared_draw(earlier // 2, later // 2, lag)
        middle = middle + self.summed(np.einsum("...j,...j", weighted[first], second))
        middle = middle * np.where((earlier + later) % 2, -1, 1)
        radius = radius + self.summed(np.einsum("...j,...j", error[first], np.abs(second))) + TINY
        a, b = self.deviation.lo, self.deviation.hi
        least, most = a[:count, earlier] * a[lag:, later], b[:count, earlier] * b[lag:, later]
        lo, hi = middle - radius, middle + radius
        ratio = outwards(lo / np.where(lo > 0, most, least), hi / np.where(hi > 0, least, most), 2.0**-49)
        return ratio & Intervals(-1.0, 1.0)


def signed(values: Floats) -> Floats:
    """From outputs to faces, along the last axis: each value, and then its negative."""
    return np.stack([values, -values], axis=-1).reshape(*values.shape[:-1], 2 * values.shape[-1])


def responses_of(loop: Loop) -> list[Responses]:
    return [Responses(loop, first) for first in range(0, loop.outputs.shape[1], BLOCK)]


def _drivers(loop: Loop, outputs: slice) -> Indices:
    """The variables that can reach these outputs within the steps."""
    found = new = (loop.outputs[:, outputs] != 0).any(axis=(0, 1))
    for _ in range(loop.steps):
        new = (loop.step[:, new[: loop.states]] != 0).any(axis=(0, 1)) & ~found
        if not new.any():
            break
        found = found | new
    return np.flatnonzero(found)
