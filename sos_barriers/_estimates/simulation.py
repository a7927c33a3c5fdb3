"""Monte Carlo estimates, with exact confidence intervals."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from .._errors import ModelError
from .._exact.numbers import positive_integer, to_float
from .._model.specs import Model, Specification, describe_event, exact_model, read_state
from .evaluation import Floats
from .process import process_near, walk
from .rationals import Point
from .starts import CHUNK, extreme_start

# The most floats, 2 GB, in an array that is handed to the user.
MAX_FLOATS = 250_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What `simulate` returns: an estimate, and not a proof.

    Attributes:
        probability: The share of the runs in which the specification held.
        interval: The exact (Clopper-Pearson) confidence interval for the probability from `start`.
        start: The state from which the runs began.
        runs: The number of runs.
        seed: The seed that repeats them.
        trajectories: None, or an array [run, time, state]. It has the state at which a run stopped, by
            leaving the safe set or reaching the target, and NaN after that.
    """

    probability: float
    interval: tuple[float, float]
    start: dict[sp.Symbol, float]
    runs: int
    seed: int
    trajectories: Floats | None
    _event: str
    _confidence: float
    _searched: bool

    def __repr__(self) -> str:
        lo, hi = self.interval
        digits = decimals_for(hi - lo)
        lo, hi = math.floor(lo * 10**digits) / 10**digits, math.ceil(hi * 10**digits) / 10**digits
        which = ", the worst initial state found" if self._searched else ""
        return (
            f"The probability of {self._event} is estimated at {self.probability:.{digits}f} from "
            f"{describe_state(self.start)}{which} ({100 * self._confidence:.12g}% confidence interval "
            f"{lo:.{digits}f} to {hi:.{digits}f}, {self.runs:,} run{'s' if self.runs > 1 else ''}, "
            f"seed {self.seed})."
        )


def simulate(
    spec: Specification,
    *,
    runs: int = 100_000,
    seed: int = 0,
    start: Any = None,
    confidence: float = 0.99,
    trajectories: int | bool = 0,
) -> Simulation:
    """Estimates the probability that the specification holds, by running the system.

    `start` is any state, as a dictionary or a sequence. Without it, pilot runs from corners, boundary and
    interior of the initial set pick the worst state, and fresh runs give the estimate. The interval holds for
    that state at the stated `confidence`, but the search can miss a worse one. `trajectories` is the number
    of runs to record, or True for all.

    >>> from sympy.stats import Normal
    >>> from sos_barriers import Safety, System, box
    >>> x = sp.Symbol("x")
    >>> system = System(x, x + Normal("w", 0, 0.1))
    >>> spec = Safety(system, initial=box({x: (0, 0.1)}), safe=box({x: (-1, 1)}), horizon=20)
    >>> result = simulate(spec)
    >>> result
    The probability of staying safe for 20 steps is estimated at 0.95... from x = 0.1, the worst initial
    state found (99% confidence interval 0.95... to 0.95..., 100,000 runs, seed 0).
    >>> simulate(spec, start={x: 0}, runs=1000, trajectories=5).trajectories.shape
    (5, 21, 1)
    """
    model = exact_model(spec)
    runs, seed = positive_integer(runs, "runs"), _read_seed(seed)
    if not isinstance(confidence, numbers.Real) or not 0 < float(confidence) < 1:
        raise ModelError(f"confidence must lie strictly between 0 and 1, such as 0.99, not {confidence!r}.")
    record = _blank_record(trajectories, runs, model)
    if start is None:
        state = extreme_start(model, runs=min(max(runs, 10_000), 300_000), seed=seed).point
    else:
        state = read_state(start, model.dynamics, "start")
    successes = count_successes(model, state, runs=runs, seed=seed, record=record)
    return Simulation(
        probability=successes / runs,
        interval=clopper_pearson(successes, runs, float(confidence)),
        start=dict(zip(model.dynamics.states, map(to_float, state), strict=True)),
        runs=runs,
        seed=seed,
        trajectories=record,
        _event=describe_event(spec),
        _confidence=float(confidence),
        _searched=start is None and not isinstance(spec.initial, sp.Eq),
    )


def count_successes(model: Model, state: Point, *, runs: int, seed: int = 0, record: Floats | None = None) -> int:
    """In how many runs from a rational state the specification holds. The first are written to `record`."""
    process = process_near(model, state)
    first = process.begin([state])
    rng = np.random.default_rng([seed, 0])
    successes = 0
    for done in range(0, runs, CHUNK):
        for time, rows, now in walk(process, first, min(CHUNK, runs - done), rng):
            won = now.holds if time == model.horizon else now.holds & ~now.running
            successes += int(np.count_nonzero(won))
            if record is not None and done < len(record):
                kept = np.flatnonzero(rows < len(record) - done)
                record[done + rows[kept], time] = process.states_of(now.batch.take(kept))
    if record is not None:
        record[:, 0] = [to_float(x) for x in state]
    return successes


def clopper_pearson(successes: int, runs: int, confidence: float) -> tuple[float, float]:
    """The exact binomial interval. Each end is wrong with probability at most (1 − confidence) / 2."""
    from scipy.special import betainccinv, betaincinv

    tail = (1 - confidence) / 2
    lo = betaincinv(successes, runs - successes + 1, tail) if successes else 0
    hi = betainccinv(successes + 1, runs - successes, tail) if successes < runs else 1
    return float(lo), float(hi)


def describe_state(state: Mapping[sp.Symbol, float]) -> str:
    return ", ".join(f"{x} = {value:.15g}" for x, value in state.items())


def decimals_for(uncertainty: float) -> int:
    """The decimal places that show two digits of an uncertainty."""
    return min(max(1 - math.floor(math.log10(uncertainty)), 2), 12) if uncertainty > 0 else 6


def _read_seed(seed: object) -> int:
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise ModelError(f"seed must be an integer that is at least 0, not {seed!r}.")
    return int(seed)


def _blank_record(trajectories: object, runs: int, model: Model) -> Floats | None:
    if isinstance(trajectories, bool | np.bool_):
        trajectories = runs if trajectories else 0
    if not isinstance(trajectories, numbers.Integral) or not 0 <= int(trajectories) <= runs:
        raise ModelError(
            f"trajectories must be True or a number of runs from 0 to runs = {runs:,}, not {trajectories!r}."
        )
    shape = (int(trajectories), model.horizon + 1, model.dynamics.count)
    if math.prod(shape) > MAX_FLOATS:
        raise ModelError(
            f"{shape[0]:,} trajectories would take {8e-9 * math.prod(shape):,.1f} GB. Record fewer, such as "
            "trajectories=100: the estimate still uses every run."
        )
    return np.full(shape, np.nan) if trajectories else None
