"""A plant in floats and in units of its own size, on which many laws can be tried at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from ..._estimates.evaluation import Indices
from ..._estimates.rationals import short_decimal
from ..._estimates.states import states_in
from ..._families.float_game import FloatGame, means_of
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.intervals import Box, Infinity, Interval, hull
from ..._kernel.exact.numbers import to_float
from ..._kernel.game.game import Game, game_of
from ..._kernel.model.model import Model

_STARTS, _SPREAD, _DRAWS, _GOALS = 16, 384, 64, 4


@dataclass(frozen=True, eq=False)
class Plant:
    """A state is origin + radius·z, and an input is middle + reach·a, where z and a are of the order of 1.

    Arrays of them have the components first.
    """

    floats: FloatGame
    radius: Floats
    reach: Floats
    # Extreme initial states or, with no initial set, an even spread of those where a run goes on.
    starts: Floats

    @property
    def model(self) -> Model:
        return self.floats.model

    @cached_property
    def limits(self) -> Floats:
        """The largest |a| of each input."""
        return _half_ranges(self.model) / self.reach

    def step(self, z: Floats, a: Floats, rest: Floats) -> Floats:
        """`rest` has the disturbances and the noise."""
        return self.floats.step((*(z * self.radius[:, None]), *(a * self.reach[:, None]), *rest)) / self.radius[:, None]

    def read(self, z: Floats, locations: Indices) -> tuple[Indices, Floats]:
        return self.floats.read(z * self.radius[:, None], locations)

    @cached_property
    def _typical(self) -> Floats:
        """Draws of the noise that have its very mean, under the middle disturbance."""
        dynamics, noise = self.model.dynamics, self.floats.noise(np.random.default_rng(0), _DRAWS)
        means = [to_float(mean) for source in dynamics.sources for mean in means_of(source.distribution)]
        middles = [np.full(_DRAWS, to_float((d.cover[0] | d.cover[-1]).centre)) for d in dynamics.disturbances]
        return np.vstack([*middles, noise - noise.mean(axis=1, keepdims=True) + np.reshape(means, (-1, 1))])

    def linearised(self, z: Floats, a: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean of the next state at one point, and its slopes in z and in a."""
        n, point, nudge = len(z), np.concatenate([z, a]), 0.02
        shifts = nudge * np.hstack([np.zeros((len(point), 1)), np.eye(len(point)), -np.eye(len(point))])
        points = np.repeat(point[:, None] + shifts, _DRAWS, axis=1)
        with np.errstate(all="ignore"):
            steps = self.step(points[:n], points[n:], np.tile(self._typical, shifts.shape[1]))
            means = np.nan_to_num(steps.reshape(n, -1, _DRAWS).mean(axis=2), posinf=0, neginf=0)
        slopes = (means[:, 1 : len(point) + 1] - means[:, len(point) + 1 :]) / (2 * nudge)
        return means[:, 0], slopes[:, :n], slopes[:, n:]

    @cached_property
    def goals(self) -> list[tuple[Floats, Floats]]:
        """Places that a run may do well to go to, each with its half widths, which are infinite where it has no end."""
        game = self.floats.game
        moves = [(q, move) for q, some in enumerate(game.moves) for move in some]
        trees = [m.where for _, m in moves if m.to is None and m.value != game.event_is_failure]
        trees += [m.where for q, m in moves if m.to not in (None, q)]
        boxes = [piece.box for tree in trees for piece in game.pieces(tree)[:2]][:_GOALS]
        if not boxes or game.event_is_failure:
            boxes += [_running(game), *(piece.box for piece in game.running_pieces[:_GOALS])]
        return [self._goal(box) for box in list(dict.fromkeys(boxes))[: 2 * _GOALS]]

    def _goal(self, box: Box) -> tuple[Floats, Floats]:
        ends = [
            [_float(end + -c) for end in (side.lo, side.hi)] for side, c in zip(box, self.floats.origin, strict=True)
        ]
        lo, hi = np.transpose(ends) / self.radius
        # A side with one end is taken to be as long as the plant's own.
        lo, hi = np.where(np.isinf(lo), hi - 2, lo), np.where(np.isinf(hi), lo + 2, hi)
        free = np.isinf(lo) | np.isinf(hi)
        lo, hi = np.where(free, 0, lo), np.where(free, 0, hi)
        return (lo + hi) / 2, np.where(free, np.inf, np.maximum((hi - lo) / 2, 1e-3))


def plant_of(model: Model) -> Plant:
    game, dynamics = game_of(model), model.dynamics
    points = [state.point for state in states_in(game.initial, dynamics.count, limit=_STARTS)]
    points = points or [tuple((side & _near(side)).centre for side in game.pieces(game.initial)[0].box)]
    running, spans = _running(game), []
    stops = [move.where for moves in game.moves for move in moves if move.to is None]
    boxes = [] if all(side.bounded for side in running) else [p.box for tree in stops for p in game.pieces(tree)]
    for k, side in enumerate(running):
        marks = [end for box in boxes for end in (box[k].lo, box[k].hi) if not isinstance(end, Infinity)]
        marks += [point[k] for point in points]
        spans.append(side if side.bounded else Interval(min(marks), max(marks)))
    origin = tuple(short_decimal(span.centre, span.radius / 10) for span in spans)
    radius = np.array([to_float(span.radius) or 1.0 for span in spans])
    starts = np.array([[to_float(x - c) for x, c in zip(point, origin, strict=True)] for point in points]).T
    halves = _half_ranges(model)
    plant = Plant(FloatGame(model, origin), radius, np.where(halves > 0, halves, 1), starts / radius[:, None])
    # An input that can throw a state across its whole range is measured by what it takes to do that.
    effects = np.abs(plant.linearised(plant.goals[0][0], np.zeros(len(halves)))[2]).max(axis=0)
    plant = replace(plant, reach=plant.reach / np.maximum(effects, 1))
    if model.has_initial:
        return plant
    spread = np.random.default_rng(0).uniform(-1, 1, (len(origin), 1000))
    spread = spread[:, plant.read(spread, np.zeros(1000, np.intp))[0] >= 0][:, :_SPREAD]
    return replace(plant, starts=spread) if spread.size else plant


def _running(game: Game) -> Box:
    return hull(piece.box for piece in game.running_pieces or game.pieces(game.initial))


def _near(side: Interval) -> Interval:
    """A bounded interval that meets this one."""
    end = next((end for end in (side.lo, side.hi) if not isinstance(end, Infinity)), fmpq(0))
    return side if side.bounded else Interval(end - 1, end + 1)


def _float(end: fmpq | Infinity) -> float:
    return end.sign * np.inf if isinstance(end, Infinity) else to_float(end)


def _half_ranges(model: Model) -> Floats:
    return np.array([to_float(u.cover[0].radius) for u in model.dynamics.inputs])
