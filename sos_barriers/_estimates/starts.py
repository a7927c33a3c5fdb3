"""The initial states from which a specification is least, or most, likely to hold."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernel.model.model import Model
from .._kernel.model.random_start import RandomStart
from .adversary import bad_disturbance
from .candidates import candidate_starts
from .continuous.paths import PathWalker
from .evaluation import Indices
from .policies import Policies, check_controller, disturber
from .process import process_near
from .rationals import Point
from .states import State, is_past
from .walks import Walker

__all__ = ["candidate_starts", "extreme_start", "walker_near"]


def walker_near(
    model: Model,
    state: Point,
    controller: Any,
    policies: Policies,
    steps: int | None = None,
    drawn: RandomStart | None = None,
) -> Walker:
    """Runs near a state, with a policy for every disturbance."""
    check_controller(controller, model.dynamics)
    process = process_near(model, state)
    disturb = disturber(model.dynamics, policies, process.origin) if policies else None
    if model.dynamics.is_continuous:
        return PathWalker(process, None, disturb, steps, drawn).spanning(process.begin([state]))
    return Walker(process, controller, disturb, steps, drawn)


def extreme_start(
    model: Model,
    *,
    best: bool = False,
    runs: int = 20_000,
    seed: int = 0,
    deadline: float | None = None,
    controller: Any = None,
    disturbance: Policies | None = None,
    steps: int | None = None,
) -> State:
    """The worst initial state that about `runs` pilot runs can find, or the best.

    At the `deadline`, a value of `time.monotonic`, it answers from what it has seen. The pilot runs are
    independent of those that `count_successes` makes from the same seed. The last three options are those of
    `simulate`, but `steps` has a default.
    """
    states = candidate_starts(model, best=best, deadline=deadline)
    if len(states) == 1:
        return states[0]
    policies = bad_disturbance(model, given=disturbance, controller=controller)
    walker = walker_near(model, states[-1].point, controller, policies, steps, model.start)
    rng = np.random.default_rng([seed, 1])
    rounds = math.ceil(math.log2(len(states)))
    rows = np.arange(len(states))
    successes = np.zeros(len(states), dtype=np.intp)
    # Each round drops half, so that most runs go to the states that are hard to tell apart.
    while len(rows) > 1:
        each = max(runs // (rounds * len(rows)), 64)
        successes[rows] += _pilot(walker, [states[row] for row in rows], each, rng, deadline)
        # Among equals, exact states come first. Then the worst is taken to be extreme, and the best central.
        order = -rows if best else rows
        inexact = np.array([not states[row].exact for row in rows])
        ranking = np.lexsort((order, inexact, -successes[rows] if best else successes[rows]))
        rows = rows[ranking[: 1 if is_past(deadline) else (len(rows) + 1) // 2]]
    return states[rows[0]]


def _pilot(
    walker: Walker, states: Sequence[State], runs: int, rng: np.random.Generator, deadline: float | None
) -> Indices:
    """The successes from each state. A deadline cuts the runs from all of them at the same step."""
    first = walker.process.begin([state.point for state in states])
    successes = np.zeros(len(states), dtype=np.intp)
    size = max(walker.chunk // len(states), 1)
    for done in range(0, runs, size):
        each = min(size, runs - done)
        for time, numbers, now in walker.walk(first, each, rng):
            late = is_past(deadline)
            won = now.holds if late else walker.won(time, now)
            successes += np.bincount(numbers[won] // each, minlength=len(states))
            if late:
                return successes
    return successes
