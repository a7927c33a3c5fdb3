"""The search for the best grid that a budget buys. Small trial grids choose the scheme, the window and the shape."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from .._errors import ModelError
from .._kernel.deadline import at_most
from .._kernel.distributions.masses import Continuous
from .._kernel.exact.intervals import Box
from .._kernel.exact.numbers import to_float
from .._kernel.grid.barrier import GridBarrier
from .._kernel.grid.discretisation import Discretisation
from .._kernel.grid.recursion import GridRecursion
from .._kernel.grid.second_order import Smoothness
from .pilot import PilotStudy
from .refinement import Refinement, best_refinement, orders_of, resources_of_search
from .running import run, with_steps
from .window import window_of

# What a grid that we choose may take, in bytes.
MEMORY = 2.5e9
# The share of a budget that a trial grid gets.
_TRIAL = 1 / 24
# With no horizon, the fewest steps that a grid is sized for.
_STEPS = 50
# With no horizon a grid stops at the deadline and keeps its bound, if its last step ends within these seconds.
_GRACE = 0.2


@dataclass(frozen=True, eq=False)
class Trial:
    refinement: Refinement
    scale: float
    barrier: GridBarrier
    # What the search lowers: the cost from the initial set, or if there is none its mean where runs go on.
    loss: float
    seconds: float


class GridSearch:
    """Ever better grids for one side. `best` is the best so far, also after an interrupt.

    Budgets are in estimated seconds, so that a search gives the same grids on every machine. If it is `timed`, they
    are seconds on the clock instead. With `focus`, the window may shrink to where runs go for any gain at all, which
    leaves the bound trivial elsewhere. Without, it does so only if the bound gains much.
    """

    def __init__(
        self, pilot: PilotStudy, side: str, *, focus: bool = False, timed: bool = False, progress: bool = False
    ):
        self.pilot, self.side = pilot, side
        self._focus, self._timed, self._progress = focus, timed, progress
        self._trials: list[Trial] = []
        self._deadline = math.inf
        # For each scheme, the measured time over the estimate, and the estimate that it was measured on.
        self._paces = {1: (1.0, 0.1), 2: (1.0, 0.1)}
        self._chosen: Refinement | None = None
        self._tuned_for, self._steps = 0.0, _STEPS

    @property
    def best(self) -> GridBarrier | None:
        # Of grids that are as good but for rounding, the largest has the best bounds from other states.
        ranked = sorted(self._trials, key=lambda trial: (float(f"{trial.loss:.9e}"), -trial.seconds))
        return ranked[0].barrier if ranked else None

    def improve(self, seconds: float, memory: float = MEMORY, deadline: float = math.inf) -> GridBarrier | None:
        """Spends about this long. Work that is not done by the deadline, a reading of `time.monotonic`, is dropped."""
        began, self._deadline = time.monotonic(), deadline
        with at_most(deadline - began + _GRACE):
            refinement = self.choose(seconds, memory)
            if self._timed:
                seconds = min(
                    max(began + seconds - time.monotonic(), seconds / 2), 0.85 * (deadline - time.monotonic())
                )
            # With no horizon, smaller grids first show how many steps are needed.
            for share in (1.0,) if self.pilot.model.horizon < math.inf else (0.05, 0.2, 0.75):
                if seconds > 0 and not (self._focus and self._settled):
                    budget = share * seconds / self._paces[refinement.order][0]
                    refinement = self._stepped(refinement, budget)
                    self.attempt(refinement, refinement.scale_for(budget, memory), budget)
        return self.best

    @property
    def _settled(self) -> bool:
        """Whether a finer grid could not help the bound: it is 1 from below or 0 from above, or as near as can be."""
        unbounded = any(
            isinstance(distribution, Continuous) and not distribution.support.bounded
            for distribution in self.pilot.noises
        )
        return any(trial.loss <= 1e-15 * unbounded for trial in self._trials)

    def choose(self, seconds: float, memory: float, whole: bool = False) -> Refinement:
        """The refinement for a budget. With `whole`, its window holds all the states where a run goes on, if it can."""
        if self._chosen is None or seconds > 6 * self._tuned_for:
            base = self._compared(seconds, memory, whole)
            self._chosen = self._tuned(base, seconds * _TRIAL / self._paces[base.refinement.order][0], memory)
            self._tuned_for = seconds
        return self._chosen

    def attempt(
        self, refinement: Refinement, scale: float, seconds: float = 0, sizes: list[int] | None = None
    ) -> Trial:
        """Runs one grid. With no horizon it may take more steps than the refinement's, within these seconds."""
        model, grid = self.pilot.model, refinement.grid(sizes or refinement.sizes(scale))
        resources = resources_of_search(self.pilot, grid)
        if model.horizon == math.inf:
            grid = with_steps(grid, max(grid.steps, (seconds - resources.setup) / resources.step))
        began = time.monotonic()
        barrier = run(self.pilot, grid, self._deadline, self._progress)
        spent = time.monotonic() - began
        if model.horizon == math.inf:
            resources = replace(resources, steps=barrier.proof.grid.steps)
            self._steps = max(
                self._steps, resources.steps * 3 // 2 if resources.steps < grid.steps else 4 * resources.steps
            )
        if self._timed and resources.seconds > self._paces[grid.order][1] / 2:
            self._paces[grid.order] = spent / resources.seconds, max(resources.seconds, self._paces[grid.order][1])
        self._trials.append(Trial(refinement, scale, barrier, self._loss(barrier), resources.seconds))
        return self._trials[-1]

    def _stepped(self, refinement: Refinement, seconds: float) -> Refinement:
        """With no horizon, the refinement for the steps that seem needed, or as many as leave time for some cells."""
        if self.pilot.model.horizon < math.inf:
            return refinement
        return replace(
            refinement, steps=min(self._steps, max(int(seconds / (2 * refinement.resources(1.0).step)), _STEPS))
        )

    def _loss(self, barrier: GridBarrier) -> float:
        model = self.pilot.model
        maps = not model.has_initial or (model.dynamics.parameters and not self._focus)
        if not (maps and len(self.pilot.spread)):
            return barrier.cost
        mean = float(barrier.bounds_at(self.pilot.spread).mean())
        loss = 1 - mean if self.side == "lower" else mean
        return (loss + barrier.cost) / 2 if model.has_initial else loss

    def _compared(self, seconds: float, memory: float, whole: bool) -> Trial:
        """A trial of the scheme and the window that promise most for the budget."""
        pilot, model = self.pilot, self.pilot.model
        windows = [window_of(pilot, False)]
        if model.has_initial and not whole and _volume(near := window_of(pilot, True)) < 0.7 * _volume(windows[0]):
            windows.append(near)
        steps = 0 if model.horizon < math.inf else min(self._steps, max(int(1000 * seconds), _STEPS))
        budgets = {order: seconds / self._paces[order][0] for order in orders_of(pilot)}
        scales = dict(
            best_refinement(pilot, self.side, o, w, steps, budgets[o], memory) for w in windows for o in budgets
        )
        refinements = [d for d in scales if d.order == 1 or self._slack(d.grid(d.sizes(scales[d]))) < 0.2]
        if (least := refinements[-1].resources(1.0)).memory > memory or least.seconds > max(100 * seconds, 3600):
            raise ModelError(
                f"Even the coarsest grid would take about {least.memory / 1e9:.2g} GB and {least.seconds:.2g} s. "
                "Shorten the horizon or make it math.inf, allow fewer finite values, or use certify."
            )
        rounds = []
        for refinement in refinements:
            # Even the coarsest grid costs something, which leaves a small share nothing to spend.
            trials, most, fixed = [], scales[refinement], self._stepped(refinement, 0).resources(1.0).seconds
            for share in (_TRIAL / 5, _TRIAL)[len(refinements) == 1 and model.horizon < math.inf :]:
                refinement = self._stepped(refinement, budget := budgets[refinement.order] * share)
                trials.append(
                    self.attempt(refinement, refinement.scale_for(fixed + budget, memory / 4, most), 2 * budget)
                )
            rounds.append(trials)
        limit = min(map(_limit, rounds))
        forecasts = []
        for refinement, trials in zip(refinements, rounds, strict=True):
            # A window's own limit counts, since runs that leave it are lost however fine the cells.
            own = min(_limit(other) for other in rounds if other[0].refinement.window == refinement.window)
            forecast = self._forecast(trials, scales[refinement], own if refinement.window != windows[0] else limit)
            narrowed = refinement.window != windows[0] and not self._focus
            forecasts.append(forecast + narrowed * min(0.01, 9 * forecast + 1e-12))
        return min(zip(forecasts[::-1], rounds[::-1], strict=True), key=lambda pair: pair[0])[1][-1]

    def _forecast(self, trials: list[Trial], scale: float, limit: float) -> float:
        last = max(trials, key=lambda trial: trial.seconds)
        error = last.loss - limit
        if (
            last.refinement.order == 2 and last.loss > 0.99
        ):  # The loss is cut off at 1, which hides how large the slack is.
            error = max(error, self._slack(last.barrier.proof.grid) * min(self.pilot.model.horizon, 20))
        return limit + error * (last.scale / scale) ** last.refinement.order

    def _slack(self, grid: Discretisation) -> float:
        """About the slack that the second order adds at each step."""
        with np.errstate(all="ignore"):
            transitions = GridRecursion(self.pilot.model, grid).abstraction.transitions
        # The constants are in the convolutions' rows, and the cells are coarser.
        fine = np.array([axis.fine for axis in grid.axes])
        return sum(
            transition.branch.mass * float(Smoothness.of(transition).curvatures @ np.minimum(fine, 2)) / 4
            for transition in transitions
        )

    def _tuned(self, base: Trial, seconds: float, memory: float) -> Refinement:
        """Changes one size at a time to see what each costs the bound, and then evens those costs out."""
        refinement, sizes = base.refinement, base.refinement.sizes(base.scale)
        free = [k for k, power in enumerate(refinement.powers) if power]
        if len(free) < 2 or seconds < 0.04 or not 1e-15 < base.loss < 0.999:
            return refinement
        errors, orders = {}, {}
        for k in free:
            changed = [*sizes[:k], sizes[k] // 2 if sizes[k] > 5 else 2 * sizes[k] + 2, *sizes[k + 1 :]]
            trial = self.attempt(refinement, base.scale, 2 * seconds, changed)
            self._trials[-1] = replace(trial, seconds=0)
            # A value that is only tried is near a smooth optimum, so what it misses is of the second order.
            orders[k] = 2 if refinement.powers[k] < 1 else refinement.order
            before, after = (_sizes(t.barrier.proof.grid, s)[k] for t, s in ((base, sizes), (trial, changed)))
            if before != after:
                change = math.log(max(trial.loss, 1e-30) / base.loss)
                errors[k] = orders[k] * change / ((before / after) ** orders[k] - 1)
        if max(errors.values(), default=0) < 1e-8:
            return refinement
        logs = {k: math.log(max(error, max(errors.values()) / 30)) for k, error in errors.items()}
        even = sum(logs[k] / orders[k] for k in logs) / sum(1 / orders[k] for k in logs)
        weights = refinement.weights.copy()
        for k, size in logs.items():
            weights[k] = (
                sizes[k] / base.scale ** refinement.powers[k] * np.clip(math.exp((size - even) / orders[k]), 1 / 4, 4)
            )
        return replace(refinement, weights=weights)


def _sizes(grid: Discretisation, asked: list[int]) -> list[int]:
    """The sizes that a discretisation has, which differ from those asked for where edges must meet."""
    return [*(axis.count for axis in grid.axes), *asked[len(grid.axes) :]]


def _limit(trials: list[Trial]) -> float:
    """Where the loss tends as the cells shrink, from the two largest trials."""
    *smaller, last = sorted(trials, key=lambda trial: trial.seconds)
    earlier = [trial for trial in smaller if 0 < trial.seconds < last.seconds / 1.5 and trial.scale < last.scale / 1.1]
    if not earlier:
        return last.loss * 0.9
    ratio = (last.scale / earlier[-1].scale) ** last.refinement.order
    return min(max(last.loss - (earlier[-1].loss - last.loss) / (ratio - 1), 0.0), last.loss)


def _volume(window: Box) -> float:
    return math.prod(to_float(side.hi - side.lo) for side in window)
