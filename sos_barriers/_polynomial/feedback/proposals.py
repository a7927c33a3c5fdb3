"""Laws that are worth a proof: regulators for the linearised plant, and what sample runs make of them."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._kernel.deadline import heed
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.numbers import to_float
from .gains import Gains, monomials_of
from .plant import Plant

# What an input costs beside a state. At the least, a regulator cancels all that it can in one step.
_PRICES = (1e-4, 0.1, 1.0, 10.0)
_RUNS, _STEPS, _POPULATION, _ELITE, _GENERATIONS = 384, 60, 24, 6, 16
# More gains than this cannot be told apart by so few runs.
MAX_TUNED = 30


def regulators(plant: Plant) -> Iterator[Gains]:
    """LQR about the rest point that is nearest to each goal, at several prices. The last law is a constant."""
    n, m = len(plant.floats.origin), len(plant.floats.middle)
    for centre, widths in plant.goals:
        weights = np.maximum(1 / widths**2, 1e-2) * min(float(widths.min()), 1) ** 2
        z, a = _rest_point(plant, centre, weights)
        _, slopes, effects = plant.linearised(z, a)
        for price in _PRICES:
            heed()
            cost = np.diag(weights)
            with np.errstate(all="ignore"):
                for _ in range(min(plant.model.horizon, _STEPS)):
                    gain = np.linalg.solve(price * np.eye(m) + effects.T @ cost @ effects, effects.T @ cost @ slopes)
                    closed = slopes - effects @ gain
                    cost = np.diag(weights) + price * gain.T @ gain + closed.T @ cost @ closed
                    # What no input can hold grows without end, and would swamp the rest.
                    if not np.abs(cost).max() < 1e9:
                        break
            if np.isfinite(gain).all():
                yield Gains(monomials_of(n, 1), np.column_stack([a + gain @ z, -gain]))
    yield Gains(monomials_of(n, 1), np.zeros((m, n + 1)))


def _rest_point(plant: Plant, centre: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A state near the centre, and a legal input that keeps it there, as nearly as Gauss-Newton steps find them."""
    from scipy.optimize import lsq_linear

    n, m = len(centre), len(plant.floats.middle)
    z, a, pull = centre, np.zeros(m), np.sqrt(np.concatenate([weights, np.full(m, 1e-4)])) / 30
    ends = np.concatenate([np.full(n, 10.0), plant.limits + 1e-9])
    for _ in range(4):
        heed()
        mean, slopes, effects = plant.linearised(z, a)
        rows = np.vstack([np.hstack([slopes - np.eye(n), effects]), np.diag(pull)])
        wanted = np.concatenate([slopes @ z + effects @ a - mean, pull[:n] * centre, np.zeros(m)])
        z, a = np.split(lsq_linear(rows, wanted, (-ends, ends), method="bvls").x, [n])
    return z, a


@dataclass(frozen=True, eq=False)
class Trials:
    """Sample runs that compare laws on the same noise.

    Each step adds a normal `blur` to the state. It makes failures common enough to count, and a polynomial barrier,
    which cannot follow a sharp edge, sees the plant much like that.
    """

    plant: Plant
    blur: float = 0.0

    def losses(self, laws: Sequence[Gains], seed: int = 0) -> Floats:
        """About the chance that each law fails, with most weight on the worst start. All have the same monomials."""
        plant, game, rng = self.plant, self.plant.floats.game, np.random.default_rng(seed)
        groups, steps = plant.starts.shape[1], min(game.horizon, _STEPS)
        runs = _RUNS // groups * groups
        tables, limits = np.array([law.table for law in laws]), plant.limits[:, None]
        # Each run keeps one extreme value of each disturbance.
        ends = [(to_float(d.cover[0].lo), to_float(d.cover[-1].hi)) for d in plant.model.dynamics.disturbances]
        pushes = np.reshape([rng.choice(pair, runs) for pair in ends], (len(ends), runs))
        numbers, scores = np.arange(len(laws) * runs), np.zeros(len(laws) * runs)
        z, locations = plant.starts[:, numbers % groups], np.zeros(len(numbers), np.intp)
        goal, widths = plant.goals[0]
        with np.errstate(all="ignore"):
            for now in range(steps + 1):
                heed()
                locations, won = plant.read(z, locations)
                # Where all laws fail, the one that lasts longest or comes nearest is the best to go on from.
                distance = np.sqrt((((z.T - goal) * np.isfinite(widths)) ** 2).sum(axis=1))
                promise = now / steps if game.event_is_failure else np.nan_to_num(1 / (1 + distance))
                scores[numbers] = np.maximum(scores[numbers], np.maximum(won, promise / 20))
                going = locations >= 0
                numbers, z, locations = numbers[going], z[:, going], locations[going]
                if now == steps or not len(numbers):
                    break
                a = np.einsum("rjk,kr->jr", tables[numbers // runs], laws[0].features(z))
                rest = np.vstack([pushes, plant.floats.noise(rng, runs)])[:, numbers % runs]
                blurs = self.blur * rng.standard_normal((len(z), runs))[:, numbers % runs]
                z = plant.step(z, np.clip(a, -limits, limits), rest) + blurs
        scores[numbers[np.array(game.finals)[locations] != game.event_is_failure]] = 1
        failures = 1 - scores.reshape(len(laws), -1, groups).mean(axis=1)
        power = 3 if plant.model.has_initial else 1
        return np.asarray((failures**power).mean(axis=1) ** (1 / power))

    def tuned(self, law: Gains, deadline: float) -> Gains:
        """The cross-entropy method, from this law."""
        rng = np.random.default_rng(0)
        mean, spread = law.table, 0.3 + 0.3 * np.abs(law.table)
        for generation in range(_GENERATIONS):
            if time.monotonic() > deadline:
                break
            shifts = spread * rng.standard_normal((_POPULATION // 2, *mean.shape))
            tables = np.concatenate([[mean], mean + shifts, mean - shifts])
            best = tables[np.argsort(self.losses([*map(law.with_table, tables)], generation), kind="stable")[:_ELITE]]
            mean, spread = best.mean(axis=0), (spread + np.sqrt(((best - mean) ** 2).mean(axis=0))) / 2
        return law.with_table(mean)


def trials_for(plant: Plant, laws: Sequence[Gains], deadline: float) -> Trials:
    """Those with the least blur at which the best of these laws fails often enough to be improved on."""
    trials = Trials(plant)
    for blur in 0.01 * math.sqrt(2) ** np.arange(12):
        if time.monotonic() > deadline or trials.losses(laws).min() > 0.15:
            break
        trials = replace(trials, blur=float(blur))
    return trials
