"""The initial states from which a specification is least, or most, likely to hold."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._errors import ModelError
from .._exact.numbers import to_float
from .._exact.sets import AllOf, Set, contains
from .._model.specs import Model
from .evaluation import Indices, membership
from .process import Process, process_near, walk
from .states import State, is_past, outside, states_in

# Runs advance together in chunks of this many, which fit in the processor's cache.
CHUNK = 2**14


def extreme_start(
    model: Model, *, best: bool = False, runs: int = 20_000, seed: int = 0, deadline: float | None = None
) -> State:
    """The worst initial state that about `runs` pilot runs can find, or the best.

    At the `deadline`, a value of `time.monotonic`, it answers from what it has seen. The pilot runs are
    independent of those that `count_successes` makes from the same seed.
    """
    states = candidate_starts(model, best=best, deadline=deadline)
    if len(states) == 1:
        return states[0]
    process = process_near(model, states[-1].point)
    rng = np.random.default_rng([seed, 1])
    rounds = math.ceil(math.log2(len(states)))
    rows = np.arange(len(states))
    successes = np.zeros(len(states), dtype=np.intp)
    # Each round drops half, so that most runs go to the states that are hard to tell apart.
    while len(rows) > 1:
        each = max(runs // (rounds * len(rows)), 64)
        successes[rows] += _pilot(process, [states[row] for row in rows], each, rng, deadline)
        # Among equals, exact states come first. Then the worst is taken to be extreme, and the best central.
        order = -rows if best else rows
        inexact = np.array([not states[row].exact for row in rows])
        ranking = np.lexsort((order, inexact, -successes[rows] if best else successes[rows]))
        rows = rows[ranking[: 1 if is_past(deadline) else (len(rows) + 1) // 2]]
    return states[rows[0]]


def candidate_starts(model: Model, *, best: bool = False, deadline: float | None = None) -> list[State]:
    """Initial states among which to look for the worst, or the best."""

    def search(*parts: Set) -> list[State]:
        found = states_in(AllOf((model.initial, *parts)), model.dynamics.count, deadline=deadline)
        return [state for state in found if state.exact or _is_clear(model, state)]

    states = search()
    if len(states) == 1 and states[0].exact:
        return states
    # A state that is decided at once cannot be beaten, and may lie in a sliver that sampling would miss.
    if not best or model.target is not None:
        decided = search(model.safe, model.target) if best and model.target else search(outside(model.safe))
        if decided := [state for state in decided if state.exact]:
            return decided[-1:]
    if not states or not all(goes_on(model, state) for state in states):
        states = list(dict.fromkeys(states + search(undecided(model))))
    if not states:
        raise ModelError(
            "No state of the initial set could be found, so it may be empty. Check its conditions, or give "
            "simulate a state as start."
        )
    return states


def undecided(model: Model) -> Set:
    """The states from which a run goes on."""
    return model.safe if model.target is None else AllOf((model.safe, outside(model.target)))


def goes_on(model: Model, state: State) -> bool:
    return contains(undecided(model), state.point)


def _is_clear(model: Model, state: State) -> bool:
    """Whether rounding this state onto the rationals has left it on the same side of every boundary."""
    floats = [to_float(x) for x in state.point]
    trees = (tree for tree in (model.safe, model.target) if tree is not None)
    return all(contains(tree, state.point) == membership(tree, floats) for tree in trees)


def _pilot(
    process: Process, states: Sequence[State], runs: int, rng: np.random.Generator, deadline: float | None
) -> Indices:
    """The successes from each state. A deadline cuts the runs from all of them at the same step."""
    first = process.begin([state.point for state in states])
    successes = np.zeros(len(states), dtype=np.intp)
    size = max(CHUNK // len(states), 1)
    for done in range(0, runs, size):
        each = min(size, runs - done)
        for time, numbers, now in walk(process, first, each, rng):
            late = is_past(deadline)
            won = now.holds if late or time == process.model.horizon else now.holds & ~now.running
            successes += np.bincount(numbers[won] // each, minlength=len(states))
            if late:
                return successes
    return successes
