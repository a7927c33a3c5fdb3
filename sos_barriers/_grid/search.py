"""The search for the best grid that a budget buys. Small trial grids choose the scheme, the window and the shape."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from .._errors import ModelError
from .._kernel.exact.intervals import Box
from .._kernel.exact.numbers import to_float
from .._kernel.grid.barrier import GridBarrier
from .._kernel.grid.plan import Plan
from .._kernel.grid.recursion import Recursion
from .._kernel.grid.second_order import Smoothness
from .._model.noise.masses import Continuous
from .planning import Design, cost_of_search, design_for, orders_of
from .running import OutOfTime, run, with_steps
from .survey import Survey
from .window import window_of

# What a grid that we choose may take, in bytes.
MEMORY = 2.5e9
# The share of a budget that a trial grid gets.
_TRIAL = 1 / 24
# With no horizon, the fewest steps that a grid is sized for.
_STEPS = 50


@dataclass(frozen=True, eq=False)
class Trial:
    design: Design
    scale: float
    barrier: GridBarrier
    # What the search lowers: the payment from the initial set, or if there is none its mean where runs go on.
    loss: float
    seconds: float


class GridSearch:
    """Ever better grids for one side. `best` is the best so far, also after an interrupt.

    Budgets are in the seconds of `cost_of`, so that a search gives the same grids on every machine. If it is `timed`,
    they are seconds on the clock instead. With `focus`, the window may shrink to where runs go for any gain at all,
    which leaves the bound trivial elsewhere. Without, it does so only if the bound gains much.
    """

    def __init__(self, survey: Survey, side: str, *, focus: bool = False, timed: bool = False, progress: bool = False):
        self.survey, self.side = survey, side
        self._focus, self._timed, self._progress = focus, timed, progress
        self._trials: list[Trial] = []
        self._deadline = math.inf
        # For each scheme, the measured time over the estimate, and the estimate that it was measured on.
        self._paces = {1: (1.0, 0.1), 2: (1.0, 0.1)}
        self._chosen: Design | None = None
        self._tuned_for, self._steps = 0.0, _STEPS

    @property
    def best(self) -> GridBarrier | None:
        # Of grids that are as good but for rounding, the largest has the best bounds from other states.
        ranked = sorted(self._trials, key=lambda trial: (float(f"{trial.loss:.9e}"), -trial.seconds))
        return ranked[0].barrier if ranked else None

    def improve(self, seconds: float, memory: float = MEMORY, deadline: float = math.inf) -> GridBarrier | None:
        """Spends about this long. Work that is not done by the deadline, a reading of `time.monotonic`, is dropped."""
        began, self._deadline = time.monotonic(), deadline
        try:
            design = self.choose(seconds, memory)
            if self._timed:
                seconds = min(
                    max(began + seconds - time.monotonic(), seconds / 2), 0.85 * (deadline - time.monotonic())
                )
            # With no horizon, smaller grids first show how many steps are needed.
            for share in (1.0,) if self.survey.model.horizon < math.inf else (0.05, 0.2, 0.75):
                if seconds > 0 and not (self._focus and self._settled):
                    budget = share * seconds / self._paces[design.order][0]
                    design = self._stepped(design, budget)
                    self.attempt(design, design.scale_for(budget, memory), budget)
        except OutOfTime:
            pass
        return self.best

    @property
    def _settled(self) -> bool:
        """Whether a finer grid could not help the bound: it is 1 from below or 0 from above, or as near as can be."""
        unbounded = any(isinstance(law, Continuous) and not law.support.bounded for law in self.survey.noises)
        return any(trial.loss <= 1e-15 * unbounded for trial in self._trials)

    def choose(self, seconds: float, memory: float, whole: bool = False) -> Design:
        """The design for a budget. With `whole`, its window holds all the states where a run goes on, if it can."""
        if self._chosen is None or seconds > 6 * self._tuned_for:
            base = self._compared(seconds, memory, whole)
            self._chosen = self._tuned(base, seconds * _TRIAL / self._paces[base.design.order][0], memory)
            self._tuned_for = seconds
        return self._chosen

    def attempt(self, design: Design, scale: float, seconds: float = 0, sizes: list[int] | None = None) -> Trial:
        """Runs one grid. With no horizon it may take more steps than the design's, within these seconds."""
        model, plan = self.survey.model, design.plan(sizes or design.sizes(scale))
        cost = cost_of_search(self.survey, plan)
        if model.horizon == math.inf:
            plan = with_steps(plan, max(plan.steps, (seconds - cost.setup) / cost.step))
        began = time.monotonic()
        barrier = run(self.survey, plan, self._deadline, self._progress)
        spent = time.monotonic() - began
        if model.horizon == math.inf:
            cost = replace(cost, steps=barrier.proof.plan.steps)
            self._steps = max(self._steps, cost.steps * 3 // 2 if cost.steps < plan.steps else 4 * cost.steps)
        if self._timed and cost.seconds > self._paces[plan.order][1] / 2:
            self._paces[plan.order] = spent / cost.seconds, max(cost.seconds, self._paces[plan.order][1])
        self._trials.append(Trial(design, scale, barrier, self._loss(barrier), cost.seconds))
        return self._trials[-1]

    def _stepped(self, design: Design, seconds: float) -> Design:
        """With no horizon, the design for the steps that seem needed, or as many as leave time for some cells."""
        if self.survey.model.horizon < math.inf:
            return design
        return replace(design, steps=min(self._steps, max(int(seconds / (2 * design.cost(1.0).step)), _STEPS)))

    def _loss(self, barrier: GridBarrier) -> float:
        if self.survey.model.has_initial or not len(self.survey.spread):
            return barrier.payment
        mean = float(barrier.bounds_at(self.survey.spread).mean())
        return 1 - mean if self.side == "lower" else mean

    def _compared(self, seconds: float, memory: float, whole: bool) -> Trial:
        """A trial of the scheme and the window that promise most for the budget."""
        survey, model = self.survey, self.survey.model
        windows = [window_of(survey, False)]
        if model.has_initial and not whole and _volume(near := window_of(survey, True)) < 0.7 * _volume(windows[0]):
            windows.append(near)
        steps = 0 if model.horizon < math.inf else min(self._steps, max(int(1000 * seconds), _STEPS))
        budgets = {order: seconds / self._paces[order][0] for order in orders_of(survey)}
        scales = dict(design_for(survey, self.side, o, w, steps, budgets[o], memory) for w in windows for o in budgets)
        designs = [d for d in scales if d.order == 1 or self._slack(d.plan(d.sizes(scales[d]))) < 0.2]
        if (least := designs[-1].cost(1.0)).memory > memory or least.seconds > max(100 * seconds, 3600):
            raise ModelError(
                f"Even the coarsest grid would take about {least.memory / 1e9:.2g} GB and {least.seconds:.2g} s. "
                "Shorten the horizon or make it math.inf, allow fewer finite values, or use certify."
            )
        rounds = []
        for design in designs:
            # Even the coarsest grid costs something, which leaves a small share nothing to spend.
            trials, most, fixed = [], scales[design], self._stepped(design, 0).cost(1.0).seconds
            for share in (_TRIAL / 5, _TRIAL)[len(designs) == 1 and model.horizon < math.inf :]:
                design = self._stepped(design, budget := budgets[design.order] * share)
                trials.append(self.attempt(design, design.scale_for(fixed + budget, memory / 4, most), 2 * budget))
            rounds.append(trials)
        limit = min(map(_limit, rounds))
        forecasts = []
        for design, trials in zip(designs, rounds, strict=True):
            # A window's own limit counts, since runs that leave it are lost however fine the cells.
            own = min(_limit(other) for other in rounds if other[0].design.window == design.window)
            forecast = self._forecast(trials, scales[design], own if design.window != windows[0] else limit)
            narrowed = design.window != windows[0] and not self._focus
            forecasts.append(forecast + narrowed * min(0.01, 9 * forecast + 1e-12))
        return min(zip(forecasts[::-1], rounds[::-1], strict=True), key=lambda pair: pair[0])[1][-1]

    def _forecast(self, trials: list[Trial], scale: float, limit: float) -> float:
        last = max(trials, key=lambda trial: trial.seconds)
        error = last.loss - limit
        if last.design.order == 2 and last.loss > 0.99:  # The loss is cut off at 1, which hides how large the slack is.
            error = max(error, self._slack(last.barrier.proof.plan) * min(self.survey.model.horizon, 20))
        return limit + error * (last.scale / scale) ** last.design.order

    def _slack(self, plan: Plan) -> float:
        """About what the second order pays at each step."""
        with np.errstate(all="ignore"):
            parts = Recursion(self.survey.model, plan).stage.parts
        # The constants are in the kernels' rows, and the cells are coarser.
        fine = np.array([axis.fine for axis in plan.axes])
        return sum(part.branch.mass * float(Smoothness.of(part).curvatures @ np.minimum(fine, 2)) / 4 for part in parts)

    def _tuned(self, base: Trial, seconds: float, memory: float) -> Design:
        """Changes one size at a time to see what each costs the bound, and then evens those costs out."""
        design, sizes = base.design, base.design.sizes(base.scale)
        free = [k for k, power in enumerate(design.powers) if power]
        if len(free) < 2 or seconds < 0.04 or not 1e-15 < base.loss < 0.999:
            return design
        errors, orders = {}, {}
        for k in free:
            changed = [*sizes[:k], sizes[k] // 2 if sizes[k] > 5 else 2 * sizes[k] + 2, *sizes[k + 1 :]]
            trial = self.attempt(design, base.scale, 2 * seconds, changed)
            self._trials[-1] = replace(trial, seconds=0)
            # A value that is only tried is near a smooth optimum, so what it misses is of the second order.
            orders[k] = 2 if design.powers[k] < 1 else design.order
            before, after = (_sizes(t.barrier.proof.plan, s)[k] for t, s in ((base, sizes), (trial, changed)))
            if before != after:
                change = math.log(max(trial.loss, 1e-30) / base.loss)
                errors[k] = orders[k] * change / ((before / after) ** orders[k] - 1)
        if max(errors.values(), default=0) < 1e-8:
            return design
        logs = {k: math.log(max(error, max(errors.values()) / 30)) for k, error in errors.items()}
        even = sum(logs[k] / orders[k] for k in logs) / sum(1 / orders[k] for k in logs)
        weights = design.weights.copy()
        for k, size in logs.items():
            weights[k] = (
                sizes[k] / base.scale ** design.powers[k] * np.clip(math.exp((size - even) / orders[k]), 1 / 4, 4)
            )
        return replace(design, weights=weights)


def _sizes(plan: Plan, asked: list[int]) -> list[int]:
    """The sizes that a plan has, which differ from those asked for where edges must meet."""
    return [*(axis.count for axis in plan.axes), *asked[len(plan.axes) :]]


def _limit(trials: list[Trial]) -> float:
    """Where the loss tends as the cells shrink, from the two largest trials."""
    *smaller, last = sorted(trials, key=lambda trial: trial.seconds)
    earlier = [trial for trial in smaller if 0 < trial.seconds < last.seconds / 1.5 and trial.scale < last.scale / 1.1]
    if not earlier:
        return last.loss * 0.9
    ratio = (last.scale / earlier[-1].scale) ** last.design.order
    return min(max(last.loss - (earlier[-1].loss - last.loss) / (ratio - 1), 0.0), last.loss)


def _volume(window: Box) -> float:
    return math.prod(to_float(side.hi - side.lo) for side in window)
