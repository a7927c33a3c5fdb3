"""Which part of the state space a figure shows: the states on its axes, their ends, and the slice."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq

from .._errors import ModelError, unknown_name
from .._estimates.policies import RandomPolicy
from .._estimates.rationals import Point
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.exact.outlines import is_intricate, outline
from .._kernel.exact.pieces import decompose
from .._kernel.exact.sets import Atom, Set
from .._kernel.game.game import game_of
from .._kernel.model.model import Model
from .._model.numbers import exact
from .scene import sample_runs, scene_of, starts_of

Ends = tuple[float, float]

_MARGIN = 0.08


@dataclass(frozen=True)
class View:
    """States are given by their index. Each is either in `axes`, with its `limits`, or in `fixed`."""

    model: Model
    axes: tuple[int, ...]
    limits: tuple[Ends, ...]
    fixed: Mapping[int, fmpq]

    def name(self, index: int) -> str:
        return self.model.dynamics.states[index]

    def cut(self, tree: Set) -> Set:
        """The set on the slice. This is exact, so a point that is on the slice stays on it."""
        if isinstance(tree, Atom):
            # No figure could show the error of a rounded coefficient.
            return Atom(tree.poly.subs(dict(self.fixed)) if self.fixed else tree.poly, tree.relation)
        return type(tree)(tuple(map(self.cut, tree.parts)))

    def states(self, *coordinates: Floats) -> Floats:
        """An array [..., state], from the coordinates along each axis."""
        states = np.empty((*coordinates[0].shape, self.model.dynamics.count))
        for index, value in self.fixed.items():
            states[..., index] = to_float(value)
        for index, values in zip(self.axes, coordinates, strict=True):
            states[..., index] = values
        return states


def read_view(model: Model, axes: Any, at: Any, limits: Any) -> View:
    names = list(model.dynamics.states)
    if at is not None and not isinstance(at, Mapping):
        raise ModelError(f"at is {at!r}. Give a dictionary such as {{{names[-1]}: 0}}.")
    fixed = {_index(x, names): exact(value, f"at for {x}") for x, value in (at or {}).items()}
    if axes is None:
        # A state with a few values gives no picture, so it comes last.
        order = sorted(range(len(names)), key=lambda k: k in model.confined and bool(model.confined[k].listed))
        free = [index for index in order if index not in fixed]
        shown = free[:1] + [
            index for index in free[1:2] if not (index in model.confined and model.confined[index].listed)
        ]
    else:
        shown = [_index(x, names) for x in (axes if isinstance(axes, list | tuple) else [axes])]
    if len(shown) not in (1, 2) or len(set(shown)) < len(shown) or set(shown) & set(fixed):
        raise ModelError(
            f"A plot needs one or two different states as axes, and at may fix only the others. "
            f"The states are {', '.join(names)}."
        )
    if rest := set(range(len(names))) - {*shown, *fixed}:
        centre = _central_start(model)
        fixed |= {index: centre[index] for index in rest}
    given = _read_limits(limits, shown, names)
    ends = tuple(given.get(index) or _default_limits(model, index) for index in shown)
    return View(model, tuple(shown), ends, dict(sorted(fixed.items())))


def shows_initial(model: Model) -> bool:
    """Whether there is an initial set to draw. The support of a random start is one only if it is bounded."""
    return model.has_initial and (
        not model.start or all(s.bounded for piece in model.initial_pieces for s in piece.box)
    )


def extents(tree: Set, count: int, index: int, roughly: bool = False) -> list[Ends]:
    """The range of one state on each piece of a set, `roughly` if it has many obstacles. An end may be infinite."""
    boxes = outline(tree, count) if roughly and is_intricate(tree) else [p.box for p in decompose(tree, count)]
    sides = [box[index] for box in boxes]
    return [(to_float(s.lo) if s.has_lo else -np.inf, to_float(s.hi) if s.has_hi else np.inf) for s in sides]


def _central_start(model: Model) -> Point:
    points = starts_of(model, 32)
    if not points:
        raise ModelError("No initial state was found to put the slice through. Fix the other states with at.")
    table = np.array([[to_float(x) for x in point] for point in points])
    middle = (table.min(axis=0) + table.max(axis=0)) / 2
    return points[int(np.argmin(np.abs(table - middle).sum(axis=1)))]


def _default_limits(model: Model, index: int) -> Ends:
    """The safe and initial sets with a margin. An open side ends beyond the other sets and most runs."""
    if (limits := model.confined.get(index)) and (whole := limits.enclosures[0] | limits.enclosures[-1]).radius:
        return to_float(whole.lo), to_float(whole.hi)
    count, scenes = model.dynamics.count, [scene_of(model, q) for q in range(len(game_of(model).moves))]
    trees = [game_of(model).reachable(scene.not_lost) for scene in scenes] + [model.initial] * shows_initial(model)
    ends = [end for tree in trees for pair in extents(tree, count, index, roughly=True) for end in pair]
    if np.isfinite(ends).all():
        margins = _MARGIN, _MARGIN
    else:
        margins = (0.25 if min(ends) == -np.inf else _MARGIN), (0.25 if max(ends) == np.inf else _MARGIN)
        # The edges of holes count too, as where the safe set is all that lies outside an obstacle.
        trees = [tree for scene in scenes for tree in (scene.won, scene.lost, *scene.onward.values())]
        # A slanted edge has no ends, so take where it is met on going along the axis from an initial state.
        for start in starts_of(model, 1):
            line = View(model, (index,), (), {i: x for i, x in enumerate(start) if i != index})
            trees.append(line.cut(scenes[0].running))
        ends += [end for tree in trees for pair in extents(tree, count, index) for end in pair]
        visited = sample_runs(model, 64, 0, RandomPolicy(model.dynamics) if model.dynamics.inputs else None)[..., index]
        if np.isfinite(visited).any():
            ends += list(np.clip(np.nanquantile(visited, [0.02, 0.98]), -1e100, 1e100))
    finite = [float(end) for end in ends if np.isfinite(end)] or [0.0]
    lo, hi = min(finite), max(finite)
    width = hi - lo or 4 * max(abs(lo), 1)
    return lo - margins[0] * width, hi + margins[1] * width


def _index(state: object, names: Sequence[str]) -> int:
    name = getattr(state, "name", state)
    if not isinstance(name, str) or name not in names:
        raise unknown_name("state", name, names)
    return names.index(name)


def _read_limits(limits: Any, shown: Sequence[int], names: Sequence[str]) -> dict[int, Ends]:
    """The ends by the index of the state, from a dictionary, a pair for each axis, or one pair for all."""
    if limits is None:
        return {}
    if isinstance(limits, Mapping):
        pairs = {_index(x, names): pair for x, pair in limits.items()}
    elif (table := np.array(limits, dtype=object)).shape in ((2,), (len(shown), 2)):
        pairs = dict(zip(shown, map(tuple, np.broadcast_to(table, (len(shown), 2))), strict=True))
    else:
        raise ModelError(f"limits is {limits!r}. Give a dictionary such as {{{names[shown[0]]}: (lo, hi)}}.")
    ends = {}
    for index, pair in pairs.items():
        if np.array(pair, dtype=object).shape != (2,):
            raise ModelError(f"limits needs a pair (lo, hi) for {names[index]}, not {pair!r}.")
        lo, hi = (to_float(exact(end, f"An end of limits for {names[index]}")) for end in pair)
        if lo >= hi:
            raise ModelError(f"limits needs lo < hi for {names[index]}, not {pair!r}.")
        ends[index] = lo, hi
    return ends
