"""The search for a feedback law u = k_t + K_t·x, by iterative LQR on the sum of the faces' risks.

At the best law, the gains are those of an LQR problem whose weights are the risk's curvatures along the faces. So the
search takes turns: it moves the weights towards those, and takes a Newton step on the mean path.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.special import log_ndtr, logsumexp

from .._kernel.deadline import heed
from .._kernel.enclosures.states import Flags
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.linear.barrier import LinearBarrier
from .._kernel.linear.lifting import Lifted
from .._kernel.linear.loop import Loop
from .._kernel.linear.noise import draw_of
from .._kernel.linear.operations import Product, TwoSquares
from .._kernel.linear.proof import Linearisation
from .._kernel.linear.responses import signed
from .._kernel.linear.sides import faces_of
from .lqr import Plant, plant_of
from .nominal import hull_of, limits_of, middle_of, nominal_run, starts_for
from .route import cheapest_route, may_end_early
from .search import TooLarge, barriers, trivial_barrier

# A task that can end early is planned over at most the first of these steps, and over the second if that fails.
_PLANS = (200, 1000)
# Safety is planned for up to this many steps past the horizon.
_BEYOND = 50
# A round linearises the plant and chooses a route. It has at most these iterations, and these steps in all of them.
_ROUNDS, _ITERATIONS, _STEPS = 8, 60, 12_000
_SLIGHT = 0.05
# Below this risk, a law would only get more aggressive.
_ENOUGH = math.log(1e-14)


def controlled_barriers(system: Lifted) -> Iterator[LinearBarrier]:
    """Lower bounds, each for its own law. There is at least one."""
    horizon, least = system.model.horizon, math.inf
    if may_end_early(system.task):
        plans = [(steps, 0) for steps in dict.fromkeys(min(horizon, plan) for plan in _PLANS)]
    else:
        # A law that knows when safety ends leaves the state doomed then, so at first it plans for longer.
        plans = [(horizon, min(horizon, _BEYOND))] * (system.model.kind == "safety") + [(horizon, 0)]
    for steps, beyond in plans:
        if least < 0.01:
            return
        earlier = least
        for barrier in _barriers_over(system, steps, beyond):
            if barrier.loss < 0.8 * earlier:
                least = min(least, barrier.loss)
                yield barrier
    if least == math.inf:
        yield trivial_barrier(system, "lower")


def _barriers_over(system: Lifted, steps: int, beyond: int) -> Iterator[LinearBarrier]:
    if steps * system.width * len(system.outputs) > 1e7:
        raise TooLarge
    with suppress(np.linalg.LinAlgError):
        design = _Design(system, steps + beyond)
        for number, gains in enumerate(design.rounds()):
            if not (np.abs(design.law(gains)) < 1e30).all():
                return
            if beyond and not number:  # A law that does not vary is the easiest to use, and is often good enough.
                yield from barriers(system, "lower", np.repeat(design.steady_law(gains)[None], steps + 1, axis=0))
            try:
                yield from barriers(system, "lower", design.law(gains)[: steps + 1])
            except TooLarge:  # With gains that do not vary, the check's cost is only linear in the horizon.
                yield from barriers(system, "lower", design.law(gains[[steps // 2]])[: steps + 1])


class _Design:
    """`mean` has the outputs of the run with no noise, which the law u = ū + gains·(x − x̄) holds a run to."""

    def __init__(self, system: Lifted, steps: int) -> None:
        self._system, self._steps, dynamics = system, steps, system.model.dynamics
        starts = hull_of(starts_for(system.model))
        self._start, self._limits = middle_of(starts), limits_of(dynamics.inputs)
        # The worst start moves a face by as much as a few deviations of a random one would.
        self._spread = np.diag((starts.width / 4) ** 2)
        if draw := draw_of(system.model):
            self._spread[np.ix_(draw.states, draw.states)] += draw.noise.covariance
        self._inputs = slice(dynamics.count, dynamics.count + len(dynamics.inputs))
        self._faces, (self._levels,) = faces_of(system, np.zeros((1, 2 * len(system.outputs))))
        self._bends = _bends(system)
        first = nominal_run(system, self._start, 0)
        self.mean = self._anchor = np.repeat(first.outputs, steps + 1, axis=0)
        self._plant = self._linearised(first.slopes)
        # The first weights are by Bryson's rule: one over the square of how far each output may go.
        ranges = np.zeros(len(system.outputs))
        np.maximum.at(ranges, self._faces // 2, np.abs(self._levels - signed(first.outputs[0])[self._faces]))
        ranges[self._inputs] = self._limits.width / 2 + 1e-12
        self._least = np.where(ranges > 0, 1 / ranges**2, 0)
        self._weights = np.log(np.tile(np.repeat(self._least, 2) + 1e-300, (steps + 1, 1)))
        self._gains, _ = self._plant.lqr(np.tile(self._least, (steps + 1, 1)))

    def law(self, gains: Floats) -> Floats:
        """[K | k] at each time."""
        states, inputs = self.mean[:, : self._inputs.start], self.mean[:, self._inputs]
        gains = np.broadcast_to(gains, (len(states), *gains.shape[1:]))
        return np.concatenate([gains, inputs[..., None] - gains @ states[..., None]], axis=2)

    def steady_law(self, gains: Floats) -> Floats:
        """[K | k] of the middle time, without the gains that add little to an input's deviation."""
        middle = self._steps // 2
        effects = np.abs(gains[middle]) * np.sqrt(self._plant.variances(gains, self._spread)[middle, : gains.shape[2]])
        kept = effects >= _SLIGHT * effects.max(axis=1, keepdims=True)
        return np.asarray(self.law((gains[middle] * kept)[None])[middle])

    def rounds(self) -> Iterator[Floats]:
        """The gains after each round that seems to have gained enough to be worth a proof."""
        best, before = math.inf, None
        for number in range(_ROUNDS):
            nominal = nominal_run(self._system, self._start, self._steps, self.law(self._gains))
            self.mean = self._anchor = nominal.outputs
            self._plant = self._linearised(nominal.slopes)
            variance = self._plant.variances(self._gains, self._spread)
            scores = (self._levels - signed(self.mean)[:, self._faces]) / np.sqrt(variance[:, self._faces // 2] + 1e-30)
            # Inside an obstacle, the way out is by a face that the run moves along, and not by one that it crosses.
            if (held := self._route(np.where(scores < 0, scores - np.ptp(scores[1:], axis=0), scores))) is None:
                return
            # At first the run is nowhere near its route, so it is told only what every route would ask.
            other = held if number else self._route(-scores)
            asked = held & other if other is not None and other.shape == held.shape else held
            risk, is_whole = self._descend(asked), np.array_equal(asked, held)
            if is_whole and risk < best - 0.1:
                best = risk
                yield self._gains
            elif before is not None and np.array_equal(held, before) and risk > best - 0.1 and risk < 0:
                return
            if best < _ENOUGH and not self._system.operations:
                return
            before = held

    def _route(self, scores: Floats) -> Flags | None:
        """The inequalities to hold at each time. Those of the horizon are kept up after it."""
        horizon = min(self._system.model.horizon, self._steps)
        held = cheapest_route(self._system.task, self._start, scores[: horizon + 1], paced=True)
        return None if held is None else np.pad(held, [(0, self._steps - horizon), (0, 0)], "edge")

    def _linearised(self, slopes: Floats) -> Plant:
        return plant_of(Loop(self._system, Linearisation(self._steps, slopes if slopes.size else slopes[:1])))

    def _descend(self, held: Flags) -> float:
        """Improves the mean and the gains for this route, and gives the logarithm of their estimated risk."""
        levels = np.full(self._weights.shape, np.inf)
        times, numbers = np.nonzero(held)
        np.minimum.at(levels, (times, self._faces[numbers]), self._levels[numbers])
        own = slice(2 * self._inputs.start, 2 * self._inputs.stop)
        levels[:-1, own] = np.stack([self._limits.hi, -self._limits.lo], axis=1).ravel()
        best = math.inf, self.mean, self._gains
        for _ in range(max(min(_ITERATIONS, _STEPS // self._steps), 5)):
            heed()
            variance = self._plant.variances(self._gains, self._spread)
            risk = self._move_mean(levels, variance)
            best = min(best, (risk, self.mean, self._gains), key=lambda found: found[0])
            if risk < _ENOUGH:
                break
            self._reweigh(levels, variance)
        risk, self.mean, self._gains = best
        return risk

    def _scores(self, levels: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Each face's room z in deviations, and that deviation. Squares in a face take z²·variance of its room."""
        room = levels - signed(mean) - (mean - self._anchor) ** 2 @ self._bends.T
        room = np.where(np.isfinite(levels), room, 1e30)
        # A face with no noise still needs some room, and must not be infinitely stiff.
        floor = np.repeat(1e-6 / np.where(self._least > 0, self._least, 1), 2)
        tangent = np.repeat(variance, 2, axis=1) + floor
        deviation = (np.sqrt(tangent) + np.sqrt(tangent + 4 * (variance @ self._bends.T) * np.abs(room))) / 2
        return np.clip(room / deviation, -1e6, 1e3), deviation

    def _move_mean(self, levels: Floats, variance: Floats) -> float:
        """A Newton step with a line search."""
        z, deviation = self._scores(levels, self.mean, variance)
        slope, curvature = _derivatives(z)
        slope, curvature = (
            np.exp(slope - curvature.max()) / deviation,
            np.exp(curvature - curvature.max()) / deviation**2,
        )
        bending = 2 * slope @ self._bends
        weights = curvature[:, ::2] + curvature[:, 1::2] + bending + 1e-3 * self._least
        change = self._plant.best_change(weights, slope[:, ::2] - slope[:, 1::2] + bending * (self.mean - self._anchor))
        means = [self.mean + size * change for size in (0, 0.03, 0.1, 0.3, 1, 2, 4)]
        risks = np.nan_to_num([_log_risk(self._scores(levels, mean, variance)[0]) for mean in means], nan=np.inf)
        self.mean = means[int(np.argmin(risks))]
        return float(risks.min())

    def _reweigh(self, levels: Floats, variance: Floats) -> None:
        """The curvatures are exponentially sensitive to the gains, so the weights follow them only slowly."""
        z, deviation = self._scores(levels, self.mean, variance)
        target = _derivatives(z)[1] - 2 * np.log(deviation)
        target += logsumexp(self._weights + 2 * np.log(deviation)) - logsumexp(target + 2 * np.log(deviation))
        self._weights += np.clip((target - self._weights) / (2 + max(z.min(), 0) ** 2 / 3), -0.5, 0.5)
        self._weights -= (self._weights + 2 * np.log(deviation)).max()
        self._weights = np.maximum(self._weights, np.log(1e-5 * np.repeat(self._least, 2) + 1e-300))
        weights = np.exp(self._weights)
        bending = 2 * (weights * deviation * np.clip(z, 1, 10)) @ self._bends
        self._gains, _ = self._plant.lqr(weights[:, ::2] + weights[:, 1::2] + bending)


def _log_risk(z: Floats) -> float:
    """log Σ −log Φ(z). Each term is the face's risk where that is small, and keeps growing where it is not."""
    return float(logsumexp(np.where(z > 5, log_ndtr(-z), np.log(-log_ndtr(np.minimum(z, 5))))))


def _derivatives(z: Floats) -> tuple[Floats, Floats]:
    """The logarithms of the first and second derivatives of −log Φ, along −z."""
    slope = np.where(z > -30, -(z**2) / 2 - math.log(2 * math.pi) / 2 - log_ndtr(z), np.log(np.abs(z) + 1e-300))
    return slope, np.where(z > -30, slope + np.log(np.abs(np.exp(slope) + z)), 0)


def _bends(system: Lifted) -> Floats:
    """For each face of the task and each output, the positive coefficient of that output's square in the face."""
    bends = np.zeros((2 * len(system.outputs), len(system.outputs)))
    for g in system.inequalities:
        for k, coefficient in system.outputs[g.output].items():
            operation = system.operations[k - system.one - 1] if k > system.one else None
            face, size = 2 * g.output + int(coefficient < 0), abs(coefficient)
            if isinstance(operation, Product) and len(operation.outputs) == 1:
                bends[face, operation.outputs[0]] = to_float(size)
            elif isinstance(operation, TwoSquares):
                for weight, axis in zip((1, operation.weight), operation.arguments, strict=False):
                    bends[face, axis.output] = to_float(size * weight * axis.scale**2)
    return bends
