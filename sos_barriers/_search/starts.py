"""The one initial state that an upper bound is for, and the simulation from it."""

from __future__ import annotations

import copy
import dataclasses
import itertools
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy as sp
from flint import fmpq

from .._errors import ModelError
from .._estimates.rationals import Point
from .._estimates.simulation import Simulation, named_start, simulate
from .._estimates.starts import candidate_starts, extreme_start
from .._kernel.checked import CheckedProof
from .._kernel.deadline import at_most
from .._kernel.exact.floats import Floats
from .._kernel.exact.intervals import Box, Interval
from .._kernel.exact.numbers import to_float
from .._kernel.exact.rounding import decide, is_rounded
from .._kernel.exact.sets import AllOf, Set, box_set
from .._kernel.game.game import game_of
from .._kernel.model.model import Model, with_parameters
from .._model.numbers import exact, symbolic
from .._model.places import surely_in
from .._model.specs import Specification, exact_model, read_state_set
from .._model.written import written
from .._results.certificate import Certificate
from .inhabited import holds_a_state_near

# Steps of simulation, summed over runs, states and terms, that take about a second.
_STEPS_A_SECOND = 5e6
# With n states, setting up a search for a start or a simulation takes about n² times this long.
_SETUP_SECONDS = 3e-4
# Work on a start is abandoned after twice its time and these seconds more.
_GRACE = 0.2
# With no horizon, runs are cut after this many steps.
_STEPS = 500
_PATH_STEPS = 400
_NEIGHBOURS = 200
_PIECES = 4


@dataclass(frozen=True)
class Start:
    """`spec` has `point` alone as its initial set. With no point, it is the user's own.

    A random start has no point. It stays random, and only the parameters are fixed.

    A verdict of "violated" needs a start that `exists`: the point, or some irrational state, is shown to be initial.
    """

    spec: Specification
    point: Point | None = None
    simulation: Simulation | None = None
    exists: bool = False
    # What is fixed, as users read it.
    state: dict[sp.Symbol, float] | None = None


def bad_start(spec: Specification, seconds: float) -> Start:
    """The worst initial state that simulation finds in about this long. With inputs, it is only an extreme one."""
    model, until = exact_model(spec), time.monotonic() + seconds / 2
    points = []
    if _is_affordable(model, seconds):
        # A search fails if the noise cannot be sampled, or if it finds no state.
        with at_most(2 * seconds + _GRACE), suppress(ModelError, IndexError):
            points.append(candidate_starts(model, deadline=until)[0].point)
            if not model.dynamics.inputs:
                points.insert(0, extreme_start(model, runs=max(_runs(model, seconds), 5000), deadline=until).point)
    starts = [Start(spec)]
    for point in itertools.chain(points, _plain_points(model)):
        starts.append(start_at(spec, point, seconds if len(starts) == 1 else 0))
        if starts[-1].exists:
            return starts[-1]
    return starts[0]


def _plain_points(model: Model) -> Iterator[Point]:
    """A corner and the centre of the first few pieces of the initial set. They need no search."""
    for piece in model.initial_pieces[:_PIECES]:
        box = [side if side.bounded else _nearest_zero(side) for side in piece.box]
        yield from (tuple(side.hi for side in box), tuple(side.centre for side in box))


def _nearest_zero(side: Interval) -> Interval:
    value = min(max(fmpq(0), side.lo), side.hi)
    return Interval(value, value)


def start_at(spec: Specification, point: Point, seconds: float) -> Start:
    """The start at a point if that is surely an initial state, and with no inputs, a simulation of about this long."""
    model = exact_model(spec)
    if model.start:
        return _random_start_at(spec, point, seconds)
    if is_rounded(model.initial) and (inside := surely_in(model.initial, point)):
        point = tuple(side.lo for side in inside)
    try:
        tree = model.initial if model.has_initial else AllOf((game_of(model).initial, model.initial))
    except ModelError:  # The families say what is wrong with the task.
        return Start(spec)
    is_sure = decide(tree, _box(point)) is True
    if not (is_sure or holds_a_state_near(_as_written(spec) if is_rounded(model.initial) else tree, point)):
        return Start(spec)
    simulation = None if model.dynamics.inputs else _simulation(spec, point, seconds)
    if not is_sure:
        return Start(spec, None, simulation, exists=True)
    return Start(_from_point(spec, point), point, simulation, True, named_start(model, point, None))


def _as_written(spec: Specification) -> Set:
    """The initial set without the reader's notes on the side of each close boundary, which no box could decide."""
    model = exact_model(spec)
    if spec.initial is None:
        return AllOf((game_of(model).initial, model.initial))
    return with_parameters(read_state_set(spec.initial, model.dynamics, "The initial set", []), model.dynamics)


def _random_start_at(spec: Specification, point: Point, seconds: float) -> Start:
    """The random start with the other parameters as in the point, each as far as that value is surely legal."""
    model, values = exact_model(spec), {}
    assert model.start
    for k, limits in enumerate(written(model.dynamics).parameters, model.dynamics.first_parameter):
        value = point[k] if limits.finite else min(max(point[k], limits.inner.lo), limits.inner.hi)
        if k not in model.start.drawn and limits.allows(Interval(value, value)):
            values[limits.symbol] = symbolic(value, "A parameter")
    spec = dataclasses.replace(spec, initial=spec.initial._fixing(values)) if values else spec
    simulation = None if model.dynamics.inputs else _simulation(spec, None, seconds)
    return Start(spec, None, simulation, True, {k: float(value) for k, value in values.items()} or None)


def _from_point(spec: Specification, point: Point) -> Specification:
    """The specification with this one initial state. `dataclasses.replace` would read all its sets again."""
    dynamics = exact_model(spec).dynamics
    model = dataclasses.replace(
        exact_model(spec), initial=with_parameters(box_set(_box(point)), dynamics), has_initial=True
    )
    values = (symbolic(value, "A state") for value in point)
    equations = [sp.Eq(x, value, evaluate=False) for x, value in zip(written(dynamics).states, values, strict=True)]
    moved = copy.copy(spec)
    initial = sp.And(*equations, evaluate=False) if len(point) > 1 else equations[0]
    vars(moved).update(initial=initial, _model=model, _guarded_model=model)
    return moved


def simulate_controller(lower: Certificate, start: Start, seconds: float) -> Simulation | None:
    """An estimate of what a lower bound's controller earns from the start, if there can be one in about this long."""
    is_known = start.point or exact_model(lower.spec).start
    return _simulation(lower.spec, start.point, seconds, lower) if is_known else None


def _simulation(
    spec: Specification, point: Point | None, seconds: float, lower: Certificate | None = None
) -> Simulation | None:
    model = exact_model(spec)
    # A controller makes each step a few times slower.
    runs = _runs(model, seconds / 2.5 if lower else seconds)
    if runs >= 100 and _is_affordable(model, seconds) and _steps(model) < seconds * 10_000:
        with at_most(2 * seconds + _GRACE), suppress(ModelError):  # The noise may be one that cannot be sampled.
            steps = _STEPS if model.horizon == math.inf else None
            return simulate(spec, runs=runs, start=point, steps=steps, controller=lower and lower.controller)
    return None


def worse_start(lower: CheckedProof, start: Start, by: float, seconds: float) -> Point | None:
    """An initial state from which the lower bound is worse by this much. It sees what simulation is too coarse for."""
    if _is_affordable(lower.model, seconds):
        with at_most(2 * seconds + _GRACE), suppress(ModelError):
            return _worse_start(lower, start, by, time.monotonic() + seconds)
    return None


def _worse_start(lower: CheckedProof, start: Start, by: float, deadline: float) -> Point | None:
    model = lower.model
    if start.point is None:
        return None
    points = [state.point for state in candidate_starts(model, deadline=deadline) if is_initial(model, state.point)]
    if set(points) <= {start.point}:
        return None
    rows, rng = np.array([[to_float(x) for x in point] for point in points]), np.random.default_rng(0)
    lo, hi = rows.min(axis=0), rows.max(axis=0)
    (best,), worst = lower.bounds_at(np.array([[to_float(x) for x in start.point]])) - by, None
    centre = (lo + hi) / 2
    # The worst state may lie between the candidates, so ever closer neighbours of the worst so far are tried.
    for radius in (1 / 2, 1 / 16, 1 / 128):
        near = np.clip(centre + radius * (hi - lo) * rng.uniform(-1, 1, (_NEIGHBOURS, len(lo))), lo, hi)
        points += [_short(row, hi - lo, start.point) for row in near]
        rows = np.array([[to_float(x) for x in point] for point in points])
        bounds = lower.bounds_at(rows)
        usable = (k for k in np.argsort(bounds, kind="stable") if is_initial(model, points[k]))
        if (k := next((k for k in usable if is_running(model, points[k])), None)) is not None:
            centre = rows[k]
            best, worst = (bounds[k], points[k]) if bounds[k] < best else (best, worst)
        if time.monotonic() > deadline:
            break
        points = []
    return worst


def _short(row: Floats, widths: Floats, fixed: Point) -> Point:
    """A state in decimals that resolve the widths. Where there is no width, it has the fixed value."""
    return tuple(
        exact(round(float(x), 4 - math.floor(math.log10(width))), "A state") if width else value
        for x, width, value in zip(row, widths, fixed, strict=True)
    )


def is_initial(model: Model, point: Point) -> bool:
    return decide(model.initial, _box(point)) is True and (model.has_initial or is_running(model, point))


def is_running(model: Model, point: Point) -> bool:
    """Whether a run from the point surely goes on."""
    return any(move.to is not None and decide(move.where, _box(point)) for move in game_of(model).moves[0])


def _box(point: Point) -> Box:
    return tuple(Interval(x, x) for x in point)


def _is_affordable(model: Model, seconds: float) -> bool:
    return _SETUP_SECONDS * model.dynamics.count**2 < 2 * seconds + _GRACE


def _steps(model: Model) -> int:
    """The steps of a run, or for an SDE the number that would cost as much."""
    if model.dynamics.is_continuous:
        return _PATH_STEPS * (5 if model.horizon == math.inf else 1)
    return _STEPS if model.horizon == math.inf else int(model.horizon)


def _runs(model: Model, seconds: float) -> int:
    return int(
        min(100_000, seconds * _STEPS_A_SECOND / _steps(model) / (model.dynamics.count + len(model.dynamics.terms)))
    )
