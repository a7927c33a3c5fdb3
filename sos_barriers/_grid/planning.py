"""From a budget, or from a count of cells, to a plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from .._kernel.exact.floats import Floats
from .._kernel.exact.intervals import Box
from .._kernel.exact.numbers import to_float
from .._kernel.grid.cost import Cost, cost_of
from .._kernel.grid.places import pieces
from .._kernel.grid.plan import Plan
from .._kernel.grid.recursion import Recursion
from .._kernel.grid.second_order import Smoothness
from .._kernel.grid.stage import Stage
from .._model.chosen import Chosen
from .._model.noise.masses import Continuous
from .survey import Survey
from .window import axis_of, splits_of

MAX_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class Design:
    """Plans of one shape. At the scale r, each size is r to a power, times its weight.

    The sizes are the counts of cells along each state, of values of each input and disturbance, and of slices.
    """

    survey: Survey
    side: str
    order: int
    window: Box
    weights: Floats
    powers: Floats
    fine: tuple[int, ...]
    tail: int
    # The error is about (this / the scale) to the power of the order.
    blur: float
    # With no horizon, the number of steps to allow for.
    steps: int
    # Counts of cells that the user gave.
    cells: tuple[int, ...] | None = None

    def sizes(self, scale: float) -> list[int]:
        return [int(min(max(size, 1), MAX_CELLS)) for size in np.round(self.weights * scale**self.powers)]

    def plan(self, sizes: Sequence[int]) -> Plan:
        """One that `cost_of` takes. To run it, pass it through `with_slopes`."""
        survey, dynamics = self.survey, self.survey.model.dynamics
        sides = enumerate(zip(self.window, self.cells or sizes, splits_of(survey), self.fine, strict=False))
        axes = tuple(
            replace(axis_of(survey, k, side, count, split, self.cells is not None), fine=fine)
            for k, (side, count, split, fine) in sides
        )
        chosen = zip((*dynamics.inputs, *dynamics.disturbances), sizes[dynamics.count : -1], strict=True)
        values = tuple(
            _values(variable, count, (number < len(dynamics.inputs)) == (self.side == "lower"))
            for number, (variable, count) in enumerate(chosen)
        )
        return Plan(self.side, self.order, axes, values, sizes[-1], self.tail, (), self.steps, survey.laws)

    def cost(self, scale: float) -> Cost:
        return cost_of_search(self.survey, self.plan(self.sizes(scale)))

    def scale_for(self, seconds: float, memory: float, most: float = MAX_CELLS) -> float:
        """About the largest scale that fits the budget, and 1 if none does."""
        dimensions = max(float(self.powers[len(self.cells or ()) :].sum()), 1) + 0.5
        lo, hi, scale = 1.0, float(most), min(1e6 ** (1 / dimensions), most)
        while hi > 1.04 * lo:
            cost = self.cost(scale)
            excess = max(cost.seconds / max(seconds, 1e-9), cost.memory / memory)
            lo, hi = (scale, hi) if excess <= 1 else (lo, scale)
            # The cost is roughly a power of the scale. Where that misleads, the bracket still shrinks by a share.
            ratio = (hi / lo) ** 0.1
            scale = min(max(scale / excess ** (1 / dimensions), lo * max(ratio, 1.02)), hi / max(ratio, 1.02))
        return lo


def cost_of_search(survey: Survey, plan: Plan) -> Cost:
    """With no horizon, a controller is first found and then checked."""
    recursion = Recursion(survey.model, plan)
    cost = cost_of(recursion)
    return replace(cost, step=2 * cost.step) if recursion.stage.controlled and plan.steps else cost


def orders_of(survey: Survey) -> list[int]:
    return [2, 1] if all(branch.smooth for branch in survey.branches) else [1]


def design_for(
    survey: Survey, side: str, order: int, window: Box, steps: int, seconds: float, memory: float
) -> tuple[Design, float]:
    """The design that promises most for a budget, and its scale.

    With many look-ups a cell, the averaged table is a small part of the work, and it pays to make that finer.
    """
    best = design = design_of(survey, side, order, window, steps)
    scale = best.scale_for(seconds, memory)
    for boost in (1.5, 2.2, 3.3, 5) if best.sizes(scale)[len(window) :] != [1] else ():
        before, design = design, design_of(survey, side, order, window, steps, boost)
        if design.fine != before.fine:
            if (larger := design.scale_for(seconds, memory)) / design.blur <= scale / best.blur:
                break
            best, scale = design, larger
    return best, scale


def design_of(survey: Survey, side: str, order: int, window: Box, steps: int, boost: float = 1) -> Design:
    """Sizes at which each source of error is about as large, as far as the sample runs show."""
    dynamics, count = survey.model.dynamics, len(window)
    widths = np.array([to_float(interval.hi - interval.lo) for interval in window])
    # Each state is measured in widths of the window, so that squares neither overflow nor vanish.
    moved, chosen = np.minimum(survey.effects / widths, 1e300), len(dynamics.inputs) + len(dynamics.disturbances)
    gains = np.minimum(moved[:count] * widths[:, None], 1e100)
    effects, noise = np.split(np.minimum(moved[count:], 1e100), [chosen])
    # The lengths over which the value changes: the noise's, or for a state with little noise what the others pass on.
    lengths = np.linalg.norm(noise, axis=0)
    lengths = np.clip(np.maximum(lengths, lengths @ gains), 1 / 1000, 1)
    # A cell blurs the next state through the mean, and again where noise is averaged, unless that is done more finely.
    passed = np.linalg.norm(gains / lengths, axis=1)
    own, averaged = (passed, 2 / lengths) if order == 1 else (np.sqrt(passed * (passed + 1 / lengths)), 1 / lengths)
    fine = np.clip(averaged / np.maximum(own * (2 if order == 1 else 1), averaged / 6), 1, None) if count > 1 else 1
    added = [all(branch.added[k] for branch in survey.branches) for k in range(count)]
    fine = np.where(added, np.minimum(np.round(fine * boost), 16), 1)
    needs = (own**order + (averaged / fine) ** order) ** (1 / order)
    blur = _mean(needs)
    weights, powers = list(np.clip(needs / blur, 1 / 8, 8)), [1.0] * count
    for number, (variable, effect) in enumerate(zip((*dynamics.inputs, *dynamics.disturbances), effects, strict=True)):
        span, tried = (
            float(np.linalg.norm(effect / lengths)) / blur,
            (number < len(dynamics.inputs)) == (side == "lower"),
        )
        weight, power = (math.sqrt(3 * span), 0.5) if tried else (span * (1 if order == 1 else 1.2), 1)
        weights.append(1 if variable.finite else weight)
        powers.append(0 if variable.finite else power)
    sliced = list({v - count - chosen for branch in survey.branches for n in branch.sliced for v in n.variables})
    # The slices of an unbounded law must also cover its tails.
    tails = any(isinstance(n.law, Continuous) and not n.law.support.bounded for b in survey.branches for n in b.sliced)
    weights.append((4 if tails else 1.5) * float(np.linalg.norm(noise[sliced] / lengths)) / blur if sliced else 1)
    powers.append(1 if sliced else 0)
    heavy = any(isinstance(law, Continuous) and law.bulk(40).radius > 100 * law.spread for law in survey.noises)
    tail = 24 if heavy else 60 if order == 1 else 44
    sizes = np.array(weights), np.array(powers, float), tuple(map(int, fine))
    return Design(survey, side, order, window, *sizes, tail, blur, steps)


def with_cells(design: Design, cells: tuple[int, ...]) -> tuple[Design, float]:
    """The design with these cells, and the scale at which its other sizes match them."""
    return replace(design, cells=cells), _mean(np.array(cells) / design.weights[: len(cells)])


def with_slopes(survey: Survey, plan: Plan) -> Plan:
    """The plan with limits on the slopes that suit all but the steepest cells, as a coarser grid shows them."""
    if plan.order == 1:
        return plan
    most = max(int(4096 ** (1 / len(plan.axes))), 2)
    axes = tuple(replace(axis, count=min(axis.count, most)) for axis in plan.axes)
    values = tuple(values[:: len(values) // 4 + 1] + values[-1:] for values in plan.values)
    stage, slopes = Stage(survey.model.dynamics, replace(plan, axes=axes, values=values)), []
    states = pieces(axes, [False] * len(axes), outside=False).states
    with np.errstate(all="ignore"):
        branches = [(part, stage.boxes(part, states, stage.covered)(states)) for part in stage.parts]
        for k, (coarse, fine) in enumerate(zip(axes, plan.axes, strict=True)):
            steep = np.ravel(
                sum(
                    part.branch.mass * Smoothness.of(part).change([boxes.slope(m, k).magnitude for m in part.means])
                    for part, boxes in branches
                )
            )
            steep = steep[np.isfinite(steep)]
            limit = min(steep.max(), 3 * np.quantile(steep, 0.9)) if len(steep) else 0
            slopes.append(min(float(np.float32(limit * coarse.count / fine.count * 1.0001)), 1.0))
    return replace(plan, slopes=tuple(slopes))


def _values(chosen: Chosen, count: int, tried: bool) -> tuple[fmpq, ...]:
    """Evenly spaced short decimals, so that a controller's floats are the very values that were tried."""
    if chosen.finite or chosen.inner.empty:
        return ()
    lo, hi = chosen.inner.lo, chosen.inner.hi
    # The ends and the middle are tried, since the best value is often one of them.
    parts = min(max(count // 2 * 2, 2) if tried else count, 1000)
    if lo == hi:
        return (lo,) if tried else ()
    unit = fmpq(10) ** (math.floor(math.log10(to_float((hi - lo) / parts))) - 3)
    inside = [((lo + (hi - lo) * k / parts) / unit).round() * unit for k in range(1, parts)]
    fine = unit / 10**6
    return ((lo / fine).ceil() * fine, *inside, (hi / fine).floor() * fine) if tried else tuple(inside)


def _mean(values: Floats) -> float:
    return float(np.exp(np.log(values).mean()))
