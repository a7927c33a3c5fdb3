"""A controller for a task with no horizon. The checker judges it afterwards, like any other."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._kernel.grid.abstraction import ValueTable
from .._kernel.grid.recursion import GridRecursion, ValueTables

# An input is changed only for a gain that rounding cannot explain.
_GAIN = 1 - 2.0**-36


def stationary_controller(recursion: GridRecursion, watch: Callable[[ValueTables, bool], bool]) -> np.ndarray:
    """One table for all times. Each element keeps the input that last made its bound strictly better.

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
            (values, steepness), chosen = recursion.step(tables[q])
            better = values < best[q] * _GAIN
            best[q][better], inputs[q][better] = values[better], chosen[better]
        tables = {q: recursion.table(q, {to: ValueTable(best[to], steepness) for to in every}) for q in every}
        if watch(tables, True):
            break
    return inputs[None]
