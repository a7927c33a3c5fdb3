"""One run of the recursion: with progress, a deadline and, with no horizon, a rule for when to stop."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from .._kernel.deadline import heed
from .._kernel.grid.barrier import GridBarrier, prove
from .._kernel.grid.discretisation import Discretisation
from .._kernel.grid.recursion import GridRecursion, ValueTables
from .pilot import PilotStudy
from .refinement import with_slopes
from .synthesis import choosers, stationary_controller


def run(pilot: PilotStudy, grid: Discretisation, deadline: float = math.inf, progress: bool = False) -> GridBarrier:
    """The bound that a discretisation proves. The deadline is a reading of `time.monotonic`.

    With no horizon each step gives a bound. The steps end at `grid.steps`, at the deadline, or when they gain little.
    """
    model = pilot.model
    recursion, endless = GridRecursion(model, with_slopes(pilot, grid)), model.horizon == math.inf
    controlled = recursion.abstraction.controlled
    total = None if endless else model.horizon
    label = f"Grid of {' × '.join(str(axis.count) for axis in grid.axes)} cells"
    with tqdm(total=total, desc=label, unit="step", delay=1, leave=False, disable=None if progress else True) as bar:
        controller: Any = None
        with np.errstate(all="ignore"):
            if controlled and endless:
                controller = stationary_controller(recursion, _Watch(bar, (time.monotonic() + deadline) / 2, endless))
            elif controlled:
                controller = choosers(recursion)
        return prove(recursion, controller, _Watch(bar, deadline, endless))


def with_steps(grid: Discretisation, steps: float) -> Discretisation:
    return replace(grid, steps=max(int(steps), 1))


class _Watch:
    def __init__(self, bar: tqdm, deadline: float, endless: bool) -> None:
        self._bar, self._deadline, self._endless = bar, deadline, endless
        self._steps, self._due, self._earlier = 0, 0, ValueTables()

    def __call__(self, tables: ValueTables, settled: bool) -> bool:
        self._bar.update()
        heed()
        late = self._endless and time.monotonic() > self._deadline
        if late or not (self._endless and settled):
            return late
        self._steps += 1
        if self._steps < self._due:
            return False
        # Stopping early only leaves the bound weaker. It is never taken for the limit.
        earlier, self._earlier, self._due = self._earlier, tables, self._steps + self._steps // 4 + 4
        pairs = ((before.entries, tables[q].entries) for q, before in earlier.items())
        return bool(earlier) and all((before - now <= 1e-7 * now + 1e-13).all() for before, now in pairs)
