"""What a grid is chosen from: where pilot runs go, and how much each variable moves the next state."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq

from .._families.float_game import FloatGame
from .._kernel.distributions.affine import Affine
from .._kernel.distributions.masses import Atoms, Continuous
from .._kernel.distributions.tabulated import Tabulated
from .._kernel.exact.floats import Floats, decimal_of, rounded
from .._kernel.exact.intervals import Box, Infinity, Interval, hull
from .._kernel.exact.numbers import from_float, to_float
from .._kernel.exact.outlines import is_intricate, outline
from .._kernel.game.definedness import open_hazards
from .._kernel.game.game import game_of
from .._kernel.grid.branches import Branch, branches_of
from .._kernel.grid.size import refuse_unsuited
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
    for number, source in enumerate(model.sources):
        distribution = source.distribution
        while isinstance(distribution, Affine):
            distribution = distribution.base
        if isinstance(distribution, Numerical):
            distributions += ((number, distribution.tabulated()),)
    branches, _ = branches_of(game, (False,) * count, 60, distributions)
    going, every = list[Box](), list[Box]()
    for move in (move for moves in game.moves for move in moves):
        boxes = outline(game.reachable(move.where), count)
        every += boxes
        going += boxes if move.to is not None else ()
    running = hull(going or [piece.box for piece in model.initial_pieces])
    edges = [sorted({end for side in sides for end in _finite(side)}) for sides in zip(*every, strict=True)]
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        starts = _starts(model, running, edges, rng)
        origin = np.median(starts, axis=0)
        floats = FloatGame(model, tuple(map(decimal_of, origin)))
        reached, visited = _runs(floats, starts - origin, rng)
        reached += origin
        window = np.array([[rounded(side.lo, -1) for side in running], [rounded(side.hi, 1) for side in running]])
        window = np.where(np.isfinite(window), window, np.clip(reached, *window))
        if open_hazards(game):  # Where the running set is unbounded, it is only now known how far runs go.
            check_step(model, tuple(Interval(from_float(lo), from_float(hi)) for lo, hi in np.nan_to_num(window).T))
        spread = rng.uniform(window[0], window[1], (4 * _RUNS, count))
        for k, limits in model.confined.items():
            if limits.listed:
                spread[:, k] = rng.choice([to_float(side.centre) for side in limits.listed], len(spread))
        spread = starts if model.has_initial and dynamics.parameters else spread
        spread = spread[floats.read((spread - origin).T, np.zeros(len(spread), int))[0] >= 0]
        effects = _effects(floats, np.concatenate([visited, starts - origin, spread[:_RUNS] - origin]), window, rng)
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
    states = np.concatenate(starts)
    for source, own in zip(model.start.sources, model.start.indices, strict=True) if model.start else ():
        states[:, own] = sample(source.distribution, rng, len(states))
    return states


def _draws(floats: FloatGame, count: int, rng: np.random.Generator) -> Floats:
    """Values of the inputs, the disturbances and the noise, with a row for each run."""
    dynamics, columns = floats.model.dynamics, [np.empty((count, 0))]
    middles = (*floats.middle, *[fmpq(0)] * len(dynamics.disturbances))
    for chosen, middle in zip((*dynamics.inputs, *dynamics.disturbances), middles, strict=True):
        ends = [to_float(side.lo - middle) for side in chosen.enclosures]
        columns.append(rng.choice(ends, (count, 1)) if chosen.finite else rng.uniform(min(ends), max(ends), (count, 1)))
    return np.hstack([*columns, floats.noise(rng, count).T])


def _runs(floats: FloatGame, states: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The range of the states that runs land on, and some at which they go on. All are measured from the origin."""
    dynamics, steps = floats.game.dynamics, min(floats.game.horizon, _STEPS)
    chosen = len(dynamics.inputs) + len(dynamics.disturbances)
    # Half of the runs keep their inputs and disturbances, which takes them further.
    kept = _draws(floats, len(states), rng)[:, :chosen]
    kept[::2] = np.nan
    locations, seen, visited = np.zeros(len(states), int), [states], [states[:1]]
    for _ in range(steps):
        locations = floats.read(states.T, locations)[0]
        states, kept, locations = states[going := locations >= 0], kept[going], locations[going]
        if not len(states):
            break
        visited.append(states)
        draws = _draws(floats, len(states), rng)
        draws[:, :chosen] = np.where(np.isnan(kept), draws[:, :chosen], kept)
        states = floats.step([*states.T, *draws.T]).T
        finite = (np.abs(states) < 1e100).all(axis=1)
        states, kept, locations = states[finite], kept[finite], locations[finite]
        seen.append(states)
        if not len(states):
            break
    # The few farthest are left out, since a heavy tail would leave no cells for the rest.
    reached = np.quantile(np.concatenate(seen), [1e-4, 1 - 1e-4], axis=0)
    reached = np.array([np.minimum(reached[0], seen[0].min(axis=0)), np.maximum(reached[1], seen[0].max(axis=0))])
    return reached, rng.choice(np.concatenate(visited), _RUNS)


def _effects(floats: FloatGame, states: Floats, window: Floats, rng: np.random.Generator) -> Floats:
    """`PilotStudy.effects`, by changing one variable at a time at these states."""
    dynamics = floats.model.dynamics
    values = np.hstack([states, _draws(floats, len(states), rng)])
    others, before, rows = np.hstack([states, _draws(floats, len(states), rng)]), floats.step(values.T).T, []
    for v in range(values.shape[1]):
        # Two uniform draws are a third of their range apart, on average.
        nudge = (window[1, v] - window[0, v] or 1) / 100 if v < dynamics.count else 1 / 3
        changed = values.copy()
        changed[:, v] = values[:, v] + nudge if v < dynamics.count else others[:, v]
        moves = np.sort(np.nan_to_num(np.abs(floats.step(changed.T).T - before), posinf=0), axis=0)
        rows.append(moves[: math.ceil(0.95 * len(moves))].mean(axis=0) / nudge)
    return np.array(rows)
