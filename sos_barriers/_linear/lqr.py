"""A time-varying linear plant, for deviations from a nominal run, and its LQR problems."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._kernel.deadline import heed
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.linear.loop import Loop
from .nominal import limits_of


@dataclass(frozen=True)
class Plant:
    """x⁺ = step·(x, u) + noise of the covariance `noise`, and y = outputs·(x, u). Each has an entry for each time."""

    step: Floats
    outputs: Floats
    noise: Floats

    def lqr(self, weights: Floats, slopes: Floats | None = None) -> tuple[Floats, Floats]:
        """K and k of the law u = K·x + k that minimises Σ weights·y²/2 + slopes·y, by Riccati's recursion."""
        times, n, width = self.step.shape
        transposed = self.outputs.transpose(0, 2, 1)
        costs = (transposed * weights[:, None]) @ self.outputs
        linear = np.zeros((times, width)) if slopes is None else (transposed @ slopes[..., None])[..., 0]
        laws, value, gradient = np.zeros((times, width - n, n + 1)), costs[-1, :n, :n], linear[-1, :n]
        for time in range(times - 2, -1, -1):
            heed()
            step = self.step[time]
            square, line = costs[time] + step.T @ value @ step, linear[time] + gradient @ step
            laws[time] = law = -np.linalg.solve(square[n:, n:], np.column_stack([square[n:, :n], line[n:]]))
            value, gradient = square[:n, :n] + square[:n, n:] @ law[:, :n], line[:n] + square[:n, n:] @ law[:, n]
            value = (value + value.T) / 2
        laws[-1] = laws[max(times - 2, 0)]
        return laws[..., :n], laws[..., n]

    def best_change(self, weights: Floats, slopes: Floats) -> Floats:
        """The outputs of the run from 0, with no noise, that minimises that cost."""
        gains, offsets = self.lqr(weights, slopes)
        n, run = self.step.shape[1], np.zeros((len(gains) + 1, self.step.shape[2]))
        for time, (gain, offset) in enumerate(zip(gains, offsets, strict=True)):
            run[time, n:] = gain @ run[time, :n] + offset
            run[time + 1, :n] = self.step[time] @ run[time]
        return np.asarray((self.outputs @ run[:-1, :, None])[..., 0])

    def variances(self, gains: Floats, start: Floats) -> Floats:
        """That of each output at each time under u = K·x, from a state of the covariance `start`."""
        n, covariances = len(start), [start]
        closed, outputs = (matrix[..., :n] + matrix[..., n:] @ gains for matrix in (self.step, self.outputs))
        for step, noise in zip(closed[:-1], self.noise, strict=False):
            covariances.append(step @ covariances[-1] @ step.T + noise)
        return np.asarray(np.maximum((outputs @ np.array(covariances) * outputs).sum(axis=2), 0))


def plant_of(loop: Loop) -> Plant:
    """A disturbance counts as noise whose deviation is its half-width."""
    covariance = loop.noise.covariance.copy()
    for first, kind in loop.noise.others.items():
        square = to_float(kind.cumulants[2].centre) if len(kind.cumulants) > 2 else 1
        for k in range(first, first + len(kind.mean)):
            covariance[k, k] = square * to_float(kind.unit) ** 2
    radii = limits_of(loop.lifted.model.dynamics.disturbances).width / 2
    pushed, drawn = loop.step[..., loop.inputs.stop : loop.noises.start] * radii, loop.step[..., loop.noises]
    noise = pushed @ pushed.transpose(0, 2, 1) + drawn @ covariance @ drawn.transpose(0, 2, 1)
    parts = loop.step[..., : loop.inputs.stop], loop.outputs[..., : loop.inputs.stop], noise
    return Plant(*(np.broadcast_to(part, (loop.steps + 1, *part.shape[1:])) for part in parts))
