"""What a figure shows besides the bound: the sets of one location, sample runs, and a controller's inputs."""

from __future__ import annotations

import numbers
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._errors import ModelError
from .._estimates.adversary import bad_disturbance
from .._estimates.candidates import candidate_starts
from .._estimates.counting import count_successes
from .._estimates.policies import inputs_from
from .._estimates.rationals import Point
from .._estimates.states import states_in
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.exact.outlines import outline
from .._kernel.exact.sets import AnyOf, Set, complement
from .._kernel.game.game import game_of
from .._kernel.model.model import Model
from .subjects import Controller

# Longer runs would only blot the figure.
_STEPS, _STEPS_FOR_EVER = 1000, 100
# The run of an SDE is drawn through this many samples.
_SAMPLES = 200


@dataclass(frozen=True)
class Scene:
    """In `location`, a run goes on in `running` and is `won` or `lost` elsewhere. `onward` leads to other locations."""

    location: int
    running: Set
    won: Set
    lost: Set
    onward: dict[int, Set]
    won_label: str
    lost_label: str

    @property
    def not_lost(self) -> Set:
        return complement(self.lost)


def scene_of(model: Model, location: object = 0) -> Scene:
    game = game_of(model)
    if (
        isinstance(location, bool)
        or not isinstance(location, numbers.Integral)
        or location not in range(len(game.moves))
    ):
        raise ModelError(f"location must be an integer from 0 to {len(game.moves) - 1}, not {location!r}.")
    moves = game.moves[int(location)]
    going = {move.to: move.where for move in moves if move.to is not None}
    won, lost = (
        AnyOf(tuple(move.where for move in moves if move.to is None and (move.value != game.event_is_failure) == holds))
        for holds in (True, False)
    )
    onward = {to: where for to, where in going.items() if to != location and len(going) > 1}
    labels = ("task done", "task failed") if model.kind == "temporal" else ("target", "outside the safe set")
    return Scene(int(location), AnyOf(tuple(going.values())), won, lost, onward, *labels)


def starts_of(model: Model, limit: int) -> list[Point]:
    """At most `limit` initial states, none of them far out in an unbounded initial set if that can be helped."""
    if not limit:
        return []
    game = game_of(model)
    if model.start:
        with suppress(ModelError):  # It may be known only by its moments.
            return [state.point for state in candidate_starts(model)][:limit]
    points = [state.point for state in states_in(game.initial, model.dynamics.count, limit=max(limit, 32))]
    if not all(side.bounded for box in outline(game.initial, model.dynamics.count) for side in box):
        return sorted(points, key=lambda point: max(map(abs, point)))[: min(limit, 2)]
    # The first points are the outermost, and from the edge of where they go on runs would be short.
    return points[:limit] if model.has_initial else points[-limit:]


def sample_runs(model: Model, runs: int, seed: int, controller: Controller | None) -> Floats:
    """An array [run, time, state] from states spread over the initial set. It is NaN once a run has stopped.

    It has no runs if the system cannot be simulated.
    """
    starts = starts_of(model, runs)
    if model.dynamics.is_continuous:
        short, steps = model, _SAMPLES
    else:
        steps = _STEPS_FOR_EVER if model.horizon == np.inf else min(model.horizon, _STEPS)
        short = replace(model, horizon=steps)
    record = np.full((runs if starts else 0, steps + 1, model.dynamics.count), np.nan)
    try:
        laws = bad_disturbance(model, controller=controller) if starts else {}
        for index, start in enumerate(starts):
            share, own = record[index :: len(starts)], seed * len(starts) + index
            count_successes(
                short,
                start,
                drawn=model.start,
                runs=len(share),
                seed=own,
                record=share,
                controller=controller,
                disturbance=laws,
                steps=steps,
            )
    except ModelError:
        return record[:0]
    return np.where(np.isfinite(record), record, np.nan)


def policy_at(model: Model, controller: Controller, states: Floats, location: int) -> Floats:
    """An array [state, input] of the controller's answers in a location, at the first time that a run can be there."""
    moves, paths = game_of(model).moves, {0: list[Point]()}
    for q in (queue := [0]):
        for move in moves[q]:
            if move.to is not None and move.to not in paths:
                # The last point is the least likely to lie on an edge.
                for state in states_in(move.where, model.dynamics.count, limit=8)[-1:]:
                    paths[move.to] = [*paths[q], state.point]
                    queue.append(move.to)
    if location not in paths or len(paths[location]) >= model.horizon:
        raise ModelError(f"No run was found that is in location {location} with a step to go. Plot another location.")
    run = controller.start()
    for point in paths[location]:
        run(np.tile([to_float(x) for x in point], (len(states), 1)))
    return np.column_stack(inputs_from(run, states, np.arange(len(states)), model.dynamics))
