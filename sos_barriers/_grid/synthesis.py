"""Which inputs a table of a grid gets. The checker takes the costs of whichever are chosen, so this is not trusted.

Near the horizon most inputs are equally good, since failure is out of reach in the time left. Such ties go to the
input that is best with the longest time left, so that a run which goes on is not left where it can no longer be saved.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._kernel.deadline import heed
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.game.game import Game
from .._kernel.grid.abstraction import Chooser, ValueTable
from .._kernel.grid.recursion import GridRecursion, ValueTables

# Costs are tied if they differ by less than this share. Over the horizon, ties give up at most that of the risk.
_TIE, _ALL_TIES = 2.0**-36, 2.0**-30
# The inputs to prefer come from a grid with this share of the elements, but no fewer than these, and so many steps.
_SHARE, _ELEMENTS, _STEPS = 1 / 16, 2500, 200


def choosers(recursion: GridRecursion) -> list[Chooser]:
    """For each location, the rule that takes the input of least cost, and among ties the preferred one."""
    tie = min(_TIE, _ALL_TIES / max(recursion.game.horizon, 1))
    return [partial(_choose, preferred, tie) for preferred in _preferred(recursion)]


def _choose(preferred: Any, tie: float, costs: Floats, rows: slice) -> Any:
    chosen, flat = preferred[rows].copy(), costs.reshape(len(costs), -1)
    own = np.take_along_axis(flat, chosen.reshape(1, -1).astype(np.intp), axis=0)[0]
    # No cost counts for more than 1, so all inputs tie where none helps.
    worse = np.flatnonzero(~(np.fmin(own, 1) <= flat.min(axis=0) * (1 + tie)))
    chosen.ravel()[worse] = flat.take(worse, axis=1).argmin(axis=0)
    return chosen


def _preferred(recursion: GridRecursion) -> Any:
    """For each location and element, the input that is best with the longest time left, as a coarser grid shows it.

    Going back in time, an input is kept until another is strictly better. The first is the one nearest the middle.
    """
    game, grid = recursion.game, recursion.grid
    ratio = min(max(_SHARE, _ELEMENTS / math.prod(grid.shape)), 1) ** (1 / len(grid.axes))
    axes = tuple(replace(axis, count=math.ceil(axis.count * ratio)) for axis in grid.axes)
    slopes = tuple(min(slope / ratio, 1.0) for slope in grid.slopes)
    coarse = recursion if ratio == 1 else GridRecursion(recursion.model, replace(grid, axes=axes, slopes=slopes))
    sides = [np.array([to_float(side.centre) for side in values]) for values in recursion.abstraction.tried.values()]
    middle = np.ravel_multi_index([np.argmin(abs(x - x[0] / 2 - x[-1] / 2)) for x in sides], list(map(len, sides)))
    kind = np.min_scalar_type(recursion.abstraction.choices[0] - 1)
    inputs, every = np.full((len(game.moves), *coarse.grid.shape), middle, kind), range(len(game.moves))
    # On a long horizon, the last steps stand for all.
    skipped = max(game.horizon - max(_STEPS, game.horizon // 8), 0)
    tables = coarse.constant(every if skipped else game.locations_at(game.horizon), map(coarse.cost, game.finals))
    for time in reversed(range(game.horizon - skipped)):
        heed()
        rules = [partial(_choose, kept, _TIE) for kept in inputs]
        tables, chosen = coarse.sweep(every if skipped else game.locations_at(time), tables, rules)
        for q, numbers in chosen.items():
            inputs[q] = numbers
    if coarse is recursion:
        return inputs
    for k, (fine, rough) in enumerate(zip(grid.shape, coarse.grid.shape, strict=True)):
        inputs = inputs.take((2 * np.arange(fine) + 1) * rough // (2 * fine), axis=k + 1)
    return inputs


def first_times(game: Game) -> Any:
    """For each location, the first time at which the table has inputs for going on in it."""
    times = np.zeros(len(game.moves), np.intp)
    for time in reversed(range(min(game.horizon, len(game.moves)) if game.horizon < math.inf else 0)):
        times[[m.to for q in game.locations_at(time) for m in game.moves[q] if m.to is not None]] = time
    return times


def stationary_controller(recursion: GridRecursion, watch: Callable[[ValueTables, bool], bool]) -> np.ndarray:
    """With no horizon, one table for all times. Each element keeps the input that last lowered its cost strictly.

    An input that is merely as good as the best could idle for ever, on the strength of a bound that it never earns.
    """
    grid, every = recursion.grid, range(len(recursion.game.moves))
    inputs = np.zeros((len(every), *grid.shape), np.min_scalar_type(recursion.abstraction.choices[0] - 1))
    best = np.full(inputs.shape, np.inf)
    tables = recursion.constant(every, [1] * len(every))
    for steps, (start, settled) in enumerate(recursion.for_ever(None)):
        if settled or steps >= grid.steps or watch(start, False):
            tables = start
            break
    for _ in range(max(grid.steps, 1)):
        for q in every:
            (values, steepness), chosen = recursion.step(tables[q], lambda costs, _: costs.argmin(axis=0))
            better = values < best[q] * (1 - _TIE)
            best[q][better], inputs[q][better] = values[better], chosen[better]
        tables = {q: recursion.table(q, {to: ValueTable(best[to], steepness) for to in every}) for q in every}
        if watch(tables, True):
            break
    return inputs[None]
