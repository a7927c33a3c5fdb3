"""What a grid is chosen from: where pilot runs go, and how much each variable moves the next state."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq

from .._kernel.deadline import heed
from .._kernel.distributions.affine import Affine
from .._kernel.distributions.masses import Atoms, Continuous
from .._kernel.distributions.tabulated import Tabulated
from .._kernel.enclosures.arrays import Intervals
from .._kernel.enclosures.boxes import Boxes, Frame, Variable
from .._kernel.exact.floats import Floats, rounded
from .._kernel.exact.intervals import Box, Infinity, Interval, hull
from .._kernel.exact.numbers import from_float, to_float
from .._kernel.exact.outlines import is_intricate, outline
from .._kernel.game.definedness import open_hazards
from .._kernel.game.game import Game, game_of
from .._kernel.grid.branches import Branch, branches_of
from .._kernel.grid.resources import refuse_unsuited
from .._kernel.grid.state_boxes import StateBoxes
from .._kernel.model.dynamics import Dynamics
from .._kernel.model.model import Model
from .._model.guard.steps import check_step
from .._model.noise.numerical import Numerical
from .._model.noise.sampling import sample

_RUNS, _STEPS = 1000, 100


@dataclass(frozen=True, eq=False)
class PilotStudy:
    """A quick, inexact look at a model. It affects how tight a grid's bound is, and never whether it is true."""

    model: Model
    distributions: tuple[tuple[int, Tabulated], ...]
    branches: list[Branch]
    # A box round the states where a run may go on. It may be unbounded.
    running: Box
    # For each state, the finite ends of the boxes round the moves' sets.
    edges: list[list[fmpq]]
    # The least and the greatest state of the sample runs, in two rows.
    reached: Floats
    # Row v is the typical range over which variable v moves each next state, per unit if v is a state.
    effects: Floats
    # States that are spread evenly over those from which a run goes on at the start.
    spread: Floats

    @cached_property
    def intricate(self) -> bool:
        """Whether a set of the task has too many obstacles to be split into pieces."""
        return any(is_intricate(move.where) for moves in game_of(self.model).moves for move in moves)

    @property
    def noises(self) -> list[Atoms | Continuous]:
        """The distributions that are added or sliced in some branch."""
        return [
            distribution
            for b in self.branches
            for distribution in (*b.added, *(noise.distribution for noise in b.sliced))
            if distribution
        ]


def pilot_study(model: Model) -> PilotStudy:
    refuse_unsuited(model)
    game, dynamics, count = game_of(model), model.dynamics, model.dynamics.count
    distributions: tuple[tuple[int, Tabulated], ...] = ()
    for number, source in enumerate(dynamics.sources):
        distribution = source.distribution
        while isinstance(distribution, Affine):
            distribution = distribution.base
        if isinstance(distribution, Numerical):
            distributions += ((number, distribution.tabulated()),)
    branches, _ = branches_of(game, (False,) * count, 60, distributions)
    going, every = list[Box](), list[Box]()
    for move in (move for moves in game.moves for move in moves):
        boxes = outline(move.where, count)
        every += boxes
        going += boxes if move.to is not None else ()
    running = hull(going or [piece.box for piece in model.initial_pieces])
    edges = [sorted({end for side in sides for end in _finite(side)}) for sides in zip(*every, strict=True)]
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        starts = _starts(model, running, edges, rng)
        reached, visited = _runs(game, starts, rng)
        window = np.array([[rounded(side.lo, -1) for side in running], [rounded(side.hi, 1) for side in running]])
        window = np.where(np.isfinite(window), window, np.clip(reached, *window))
        if open_hazards(game):  # Where the running set is unbounded, it is only now known how far runs go.
            check_step(model, tuple(Interval(from_float(lo), from_float(hi)) for lo, hi in np.nan_to_num(window).T))
        spread = rng.uniform(window[0], window[1], (4 * _RUNS, count))
        spread = spread[_read(game, spread, np.zeros(len(spread), int)) >= 0]
        effects = _effects(dynamics, np.concatenate([visited, starts, spread[:_RUNS]]), window, rng)
    return PilotStudy(model, distributions, branches, running, edges, reached, effects, spread)


def _finite(side: Interval) -> list[fmpq]:
    return [end for end in (side.lo, side.hi) if not isinstance(end, Infinity)]


def _starts(model: Model, running: Box, edges: list[list[fmpq]], rng: np.random.Generator) -> Floats:
    """States in the boxes round the initial set. An unbounded side is cut near the edges of the sets."""
    pieces, starts = model.initial_pieces, []
    for piece in pieces:
        ends = []
        for side, limits, marks in zip(piece.box, running, edges, strict=True):
            side = side if (side & limits).empty else side & limits
            known = [*marks, *_finite(side)] or [fmpq(0)]
            room = max(known) - min(known) or max(abs(known[0]), fmpq(1))
            side &= Interval(min(known) - room, max(known) + room)
            ends.append((to_float(side.lo), to_float(side.hi)))
        lo, hi = np.array(ends).T
        starts.append(lo + (hi - lo) * np.clip(rng.uniform(-0.1, 1.1, (_RUNS // len(pieces) + 1, len(lo))), 0, 1))
    return np.concatenate(starts)


def _draws(dynamics: Dynamics, count: int, rng: np.random.Generator) -> Floats:
    """Values of the inputs, the disturbances and the noise, in rows."""
    columns = [np.empty((count, 0))]
    for chosen in (*dynamics.inputs, *dynamics.disturbances):
        ends = [to_float(side.lo) for side in chosen.enclosures]
        columns.append(rng.choice(ends, (count, 1)) if chosen.finite else rng.uniform(min(ends), max(ends), (count, 1)))
    return np.hstack([*columns, *(sample(source.distribution, rng, count) for source in dynamics.sources)])


def _variables(values: Floats) -> tuple[Variable, ...]:
    """Columns of floats, each about its first entry."""
    origins = np.nan_to_num(values[0], posinf=0, neginf=0)
    return tuple(
        Variable(from_float(a), fmpq(1), Intervals(t, t)) for a, t in zip(origins, (values - origins).T, strict=True)
    )


def _advance(dynamics: Dynamics, values: Floats) -> Floats:
    """The next states, roughly, and NaN where they are undefined."""
    heed()
    variables = _variables(values)
    boxes = Boxes(Frame(variables, dynamics.terms), variables)
    spans = [boxes.range(poly) for poly in dynamics.step]
    return np.column_stack([np.broadcast_to(span.lo / 2 + span.hi / 2, len(values)) for span in spans])


def _read(game: Game, states: Floats, locations: np.ndarray) -> np.ndarray:
    """The location in which each run goes on, or -1."""
    heed()
    after = np.full(len(states), -1)
    for q in np.unique(locations):
        moves, here = [move for move in game.moves[q] if move.to is not None], locations == q
        masks = StateBoxes(_variables(states[here])).may_meet([move.where for move in moves])
        after[here] = (
            np.select([np.broadcast_to(m, here.sum()) for m in masks], [m.to or 0 for m in moves], -1) if moves else -1
        )
    return after


def _runs(game: Game, states: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The range of the states that runs land on, and some at which they go on."""
    dynamics, steps = game.dynamics, min(game.horizon, _STEPS)
    chosen = len(dynamics.inputs) + len(dynamics.disturbances)
    # Half of the runs keep their inputs and disturbances, which takes them further.
    kept = _draws(dynamics, len(states), rng)[:, :chosen]
    kept[::2] = np.nan
    locations, seen, visited = np.zeros(len(states), int), [states], [states[:1]]
    for _ in range(steps):
        locations = _read(game, states, locations)
        states, kept, locations = (array[locations >= 0] for array in (states, kept, locations))
        if not len(states):
            break
        visited.append(states)
        draws = _draws(dynamics, len(states), rng)
        draws[:, :chosen] = np.where(np.isnan(kept), draws[:, :chosen], kept)
        states = _advance(dynamics, np.hstack([states, draws]))
        states, kept, locations = (array[(np.abs(states) < 1e100).all(axis=1)] for array in (states, kept, locations))
        seen.append(states)
        if not len(states):
            break
    # The few farthest are left out, since a heavy tail would leave no cells for the rest.
    reached = np.quantile(np.concatenate(seen), [1e-4, 1 - 1e-4], axis=0)
    reached = np.array([np.minimum(reached[0], seen[0].min(axis=0)), np.maximum(reached[1], seen[0].max(axis=0))])
    return reached, rng.choice(np.concatenate(visited), _RUNS)


def _effects(dynamics: Dynamics, states: Floats, window: Floats, rng: np.random.Generator) -> Floats:
    values = np.hstack([states, _draws(dynamics, len(states), rng)])
    others, before, rows = np.hstack([states, _draws(dynamics, len(states), rng)]), _advance(dynamics, values), []
    for v in range(values.shape[1]):
        # Two uniform draws are a third of their range apart, on average.
        nudge = (window[1, v] - window[0, v] or 1) / 100 if v < dynamics.count else 1 / 3
        changed = values.copy()
        changed[:, v] = values[:, v] + nudge if v < dynamics.count else others[:, v]
        moves = np.sort(np.nan_to_num(np.abs(_advance(dynamics, changed) - before), posinf=0), axis=0)
        rows.append(moves[: math.ceil(0.95 * len(moves))].mean(axis=0) / nudge)
    return np.array(rows)
