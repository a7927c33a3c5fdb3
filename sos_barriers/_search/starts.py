"""The one initial state that an upper bound is for, and the simulation from it."""

from __future__ import annotations

import dataclasses
import math
import time
from dataclasses import dataclass

import numpy as np
import sympy as sp

from .._errors import ModelError
from .._estimates.rationals import Point
from .._estimates.simulation import Simulation, simulate
from .._estimates.starts import candidate_starts, extreme_start
from .._kernel.exact.floats import Floats
from .._kernel.exact.intervals import Box, Interval
from .._kernel.exact.numbers import to_float
from .._kernel.exact.rounding import decide
from .._kernel.exact.sets import box_set
from .._kernel.game.game import game_of
from .._kernel.model.model import Model
from .._model.numbers import exact
from .._model.places import surely_in
from .._model.specs import Specification, exact_model
from .._polynomial.strategy import MAX_DENSE
from .._results.certificate import Certificate

# Steps of simulation, summed over runs and states, that take about a second.
_STEPS_A_SECOND = 5e6
# With n states, finding a start takes about n² times this long, which no deadline cuts short.
_SETUP_SECONDS = 3e-4
# With no horizon, runs are cut after this many steps.
_STEPS = 500
_NEIGHBOURS = 200


@dataclass(frozen=True)
class Start:
    """`spec` has `point` alone as its initial set. With no point, it is the user's own."""

    spec: Specification
    point: Point | None = None
    simulation: Simulation | None = None

    @property
    def state(self) -> dict[sp.Symbol, float] | None:
        return dict(zip(self.spec.system.states, map(to_float, self.point), strict=True)) if self.point else None


def bad_start(spec: Specification, seconds: float) -> Start:
    """The worst initial state that simulation finds in about this long."""
    model, until = exact_model(spec), time.monotonic() + seconds / 2
    if model.dynamics.count > MAX_DENSE and _SETUP_SECONDS * model.dynamics.count**2 > 2 * seconds:
        return Start(spec)
    try:
        state = extreme_start(model, runs=max(_runs(model, seconds), 5000), deadline=until)
    except ModelError:  # A law that cannot be sampled, or no state was found.
        try:
            state = candidate_starts(model, deadline=until)[0]
        except (ModelError, IndexError):
            return Start(spec)
    return start_at(spec, state.point, seconds)


def start_at(spec: Specification, point: Point, seconds: float) -> Start:
    """A verdict of "violated" rests on the point, so it is used only if it is surely an initial state."""
    model, simulation = exact_model(spec), None
    if model.has_initial and (inside := surely_in(model.initial, point)):
        point = tuple(side.lo for side in inside)
    if (runs := _runs(model, seconds)) >= 100 and min(model.horizon, _steps(model)) < seconds * 10_000:
        try:
            simulation = simulate(spec, runs=runs, start=point, steps=_STEPS if model.horizon == math.inf else None)
        except ModelError:
            simulation = None
    if not is_initial(model, point):
        return Start(spec, None, simulation)
    return Start(dataclasses.replace(spec, initial=box_set(_box(point))), point, simulation)


def worse_start(lower: Certificate, start: Start, by: float, deadline: float) -> Point | None:
    """An initial state from which the lower bound is worse by this much. It sees what simulation is too coarse for."""
    model = exact_model(lower.spec)
    if start.point is None:
        return None
    points = [state.point for state in candidate_starts(model, deadline=deadline) if is_initial(model, state.point)]
    if set(points) <= {start.point}:
        return None
    rows, rng = np.array([[to_float(x) for x in point] for point in points]), np.random.default_rng(0)
    lo, hi = rows.min(axis=0), rows.max(axis=0)
    (best,), worst = lower._checked.bounds_at(np.array([[to_float(x) for x in start.point]])) - by, None
    centre = (lo + hi) / 2
    # The worst state may lie between the candidates, so ever closer neighbours of the worst so far are tried.
    for radius in (1 / 2, 1 / 16, 1 / 128):
        near = np.clip(centre + radius * (hi - lo) * rng.uniform(-1, 1, (_NEIGHBOURS, len(lo))), lo, hi)
        points += [_short(row, hi - lo, start.point) for row in near]
        rows = np.array([[to_float(x) for x in point] for point in points])
        bounds = lower._checked.bounds_at(rows)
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
    return decide(model.initial, _box(point)) is True if model.has_initial else is_running(model, point)


def is_running(model: Model, point: Point) -> bool:
    """Whether a run from the point surely goes on."""
    return any(move.to is not None and decide(move.where, _box(point)) for move in game_of(model).moves[0])


def _box(point: Point) -> Box:
    return tuple(Interval(x, x) for x in point)


def _steps(model: Model) -> int:
    return _STEPS if model.horizon == math.inf else int(model.horizon)


def _runs(model: Model, seconds: float) -> int:
    return int(min(100_000, seconds * _STEPS_A_SECOND / _steps(model) / model.dynamics.count))
