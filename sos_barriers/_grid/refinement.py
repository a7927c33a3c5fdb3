"""From a budget, or from a count of cells, to a discretisation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from .._kernel.distributions.masses import Continuous
from .._kernel.exact.floats import Floats
from .._kernel.exact.intervals import Box
from .._kernel.exact.numbers import to_float
from .._kernel.game.definedness import open_hazards
from .._kernel.game.game import game_of
from .._kernel.grid.abstraction import Abstraction
from .._kernel.grid.discretisation import Discretisation
from .._kernel.grid.recursion import GridRecursion
from .._kernel.grid.second_order import Smoothness
from .._kernel.grid.state_boxes import partition
from .._kernel.model.chosen import InputOrDisturbance
from .pilot import PilotStudy
from .resources import Resources, resources_of
from .window import axis_of, splits_of

MAX_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class Refinement:
    """Ever finer grids of the same proportions. At the scale r, each size is r to a power, times its weight.

    The sizes are the counts of cells along each state, of values of each input and disturbance, and of slices.
    """

    pilot: PilotStudy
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

    def grid(self, sizes: Sequence[int]) -> Discretisation:
        """One that `resources_of` takes. To run it, pass it through `with_slopes`."""
        pilot, dynamics = self.pilot, self.pilot.model.dynamics
        sides = enumerate(zip(self.window, self.cells or sizes, splits_of(pilot), self.fine, strict=False))
        axes = tuple(
            replace(axis_of(pilot, k, side, count, split, self.cells is not None), fine=fine)
            for k, (side, count, split, fine) in sides
        )
        chosen = zip((*dynamics.inputs, *dynamics.disturbances), sizes[dynamics.count : -1], strict=True)
        values = tuple(
            _values(variable, count, (number < len(dynamics.inputs)) == (self.side == "lower"))
            for number, (variable, count) in enumerate(chosen)
        )
        return Discretisation(
            self.side,
            self.order,
            axes,
            values,
            sizes[-1],
            self.tail,
            (),
            self.steps,
            pilot.distributions,
            pilot.intricate,
        )

    def resources(self, scale: float) -> Resources:
        return resources_of_search(self.pilot, self.grid(self.sizes(scale)))

    def scale_for(self, seconds: float, memory: float, most: float = MAX_CELLS) -> float:
        """About the largest scale that fits the budget, and 1 if none does."""
        dimensions = max(float(self.powers[len(self.cells or ()) :].sum()), 1) + 0.5
        lo, hi, scale = 1.0, float(most), min(1e6 ** (1 / dimensions), most)
        while hi > 1.04 * lo:
            resources = self.resources(scale)
            excess = max(resources.seconds / max(seconds, 1e-9), resources.memory / memory)
            lo, hi = (scale, hi) if excess <= 1 else (lo, scale)
            # The cost is roughly a power of the scale. Where that misleads, the bracket still shrinks by a share.
            ratio = (hi / lo) ** 0.1
            scale = min(max(scale / excess ** (1 / dimensions), lo * max(ratio, 1.02)), hi / max(ratio, 1.02))
        return lo


def resources_of_search(pilot: PilotStudy, grid: Discretisation) -> Resources:
    """With no horizon, a controller is first found and then checked."""
    recursion = GridRecursion(pilot.model, grid)
    resources = resources_of(recursion)
    return replace(resources, step=2 * resources.step) if recursion.abstraction.controlled and grid.steps else resources


def orders_of(pilot: PilotStudy) -> list[int]:
    return [2, 1] if all(branch.smooth for branch in pilot.branches) else [1]


def best_refinement(
    pilot: PilotStudy, side: str, order: int, window: Box, steps: int, seconds: float, memory: float
) -> tuple[Refinement, float]:
    """The refinement that promises most for a budget, and its scale.

    With many look-ups a cell, the averaged table is a small part of the work, and a finer one is worth it.
    """
    best = refinement = refinement_of(pilot, side, order, window, steps)
    scale = best.scale_for(seconds, memory)
    for boost in (1.5, 2.2, 3.3, 5) if best.sizes(scale)[len(window) :] != [1] else ():
        before, refinement = refinement, refinement_of(pilot, side, order, window, steps, boost)
        if refinement.fine != before.fine:
            if (larger := refinement.scale_for(seconds, memory)) / refinement.blur <= scale / best.blur:
                break
            best, scale = refinement, larger
    return best, scale


def refinement_of(pilot: PilotStudy, side: str, order: int, window: Box, steps: int, boost: float = 1) -> Refinement:
    """Sizes at which each source of error is about as large, as far as the sample runs show."""
    dynamics, count = pilot.model.dynamics, len(window)
    widths = np.array([to_float(interval.hi - interval.lo) for interval in window])
    # Each state is measured in widths of the window, so that squares neither overflow nor vanish.
    moved, chosen = np.minimum(pilot.effects / widths, 1e300), len(dynamics.inputs) + len(dynamics.disturbances)
    # A mode or a parameter lands exactly on an element, so nothing blurs it.
    confined = pilot.model.confined
    moved[:, list(confined)] = 0
    fixed = [k for k, limits in confined.items() if limits.listed or window[k].radius < limits.cover[0].radius / 2**20]
    moved[fixed] = 0
    gains = np.minimum(moved[:count] * widths[:, None], 1e100)
    effects, noise = np.split(np.minimum(moved[count:], 1e100), [chosen])
    # The lengths over which the value changes: the noise's, or for a state with little noise what the others pass on.
    lengths = np.linalg.norm(noise, axis=0)
    lengths = np.clip(np.maximum(lengths, lengths @ gains), 1 / 1000, 1)
    # A cell blurs the next state through the mean, and again where noise is averaged, unless that is done more finely.
    passed = np.linalg.norm(gains / lengths, axis=1)
    own, averaged = (passed, 2 / lengths) if order == 1 else (np.sqrt(passed * (passed + 1 / lengths)), 1 / lengths)
    fine = np.clip(averaged / np.maximum(own * (2 if order == 1 else 1), averaged / 6), 1, None) if count > 1 else 1
    added = [all(branch.added[k] for branch in pilot.branches) for k in range(count)]
    fine = np.where(added, np.minimum(np.round(fine * boost), 16), 1)
    needs = (own**order + (averaged / fine) ** order) ** (1 / order)
    needs[list(confined)] = np.maximum(passed[list(confined)], 1) / 4
    blur = _mean(np.delete(needs, fixed))
    weights, powers = list(np.clip(needs / blur, 1 / 8, 8)), [1.0] * count
    for k in fixed:
        weights[k], powers[k] = 1, 0
    for number, (variable, effect) in enumerate(zip((*dynamics.inputs, *dynamics.disturbances), effects, strict=True)):
        span, tried = (
            float(np.linalg.norm(effect / lengths)) / blur,
            (number < len(dynamics.inputs)) == (side == "lower"),
        )
        weight, power = (math.sqrt(3 * span), 0.5) if tried else (span * (1 if order == 1 else 1.2), 1)
        weights.append(1 if variable.finite else weight)
        powers.append(0 if variable.finite else power)
    sliced = list({v - count - chosen for branch in pilot.branches for n in branch.sliced for v in n.variables})
    # The slices of an unbounded distribution must also cover its tails.
    tails = any(
        isinstance(n.distribution, Continuous) and not n.distribution.support.bounded
        for b in pilot.branches
        for n in b.sliced
    )
    weights.append((4 if tails else 1.5) * float(np.linalg.norm(noise[sliced] / lengths)) / blur if sliced else 1)
    powers.append(1 if sliced else 0)
    # However little the noise moves most runs, the slice at a pole may land anywhere, and so costs all its mass.
    poles = (hazard.isolated for hazard in open_hazards(game_of(pilot.model)) if hazard.isolated is not None)
    if any(v - count - chosen in sliced for pole in poles for v in dynamics.reads(pole)):
        weights[-1] = max(weights[-1], 4)
    heavy = any(
        isinstance(distribution, Continuous) and distribution.bulk(40).radius > 100 * distribution.spread
        for distribution in pilot.noises
    )
    tail = 24 if heavy else 60 if order == 1 else 44
    sizes = np.array(weights), np.array(powers, float), tuple(map(int, fine))
    return Refinement(pilot, side, order, window, *sizes, tail, blur, steps)


def with_cells(refinement: Refinement, cells: tuple[int, ...]) -> tuple[Refinement, float]:
    """The refinement with these cells, and the scale at which its other sizes match them."""
    scales = np.array(cells) / refinement.weights[: len(cells)]
    return replace(refinement, cells=cells), _mean(scales[refinement.powers[: len(cells)] > 0])


def with_slopes(pilot: PilotStudy, grid: Discretisation) -> Discretisation:
    """The grid with limits on the slopes that suit all but the steepest cells, as a coarser one shows them."""
    if grid.order == 1:
        return grid
    most = max(int(4096 ** (1 / len(grid.axes))), 2)
    axes = tuple(replace(axis, count=min(axis.count, most)) for axis in grid.axes)
    values = tuple(values[:: len(values) // 4 + 1] + values[-1:] for values in grid.values)
    abstraction, slopes = Abstraction(game_of(pilot.model), replace(grid, axes=axes, values=values)), []
    states = partition(axes, [False] * len(axes), outside=False).states
    with np.errstate(all="ignore"):
        branches = [
            (transition, abstraction.boxes(transition, states, abstraction.covered)(states))
            for transition in abstraction.transitions
        ]
        for k, (coarse, fine) in enumerate(zip(axes, grid.axes, strict=True)):
            steep = np.ravel(
                sum(
                    transition.branch.mass
                    * Smoothness.of(transition).change([boxes.slope(m, k).magnitude for m in transition.means])
                    for transition, boxes in branches
                )
            )
            steep = steep[np.isfinite(steep)]
            limit = min(steep.max(), 3 * np.quantile(steep, 0.9)) if len(steep) else 0
            slopes.append(min(float(np.float32(limit * coarse.count / fine.count * 1.0001)), 1.0))
    return replace(grid, slopes=tuple(slopes))


def _values(chosen: InputOrDisturbance, count: int, tried: bool) -> tuple[fmpq, ...]:
    """Evenly spaced short decimals, so that a controller's floats are the very values that were tried."""
    if chosen.finite or chosen.inner.empty:
        return ()
    lo, hi = chosen.inner.lo, chosen.inner.hi
    # The ends and the middle are tried, since the best value is often one of them.
    gaps = min(max(count // 2 * 2, 2) if tried else count, 1000)
    if lo == hi:
        return (lo,) if tried else ()
    unit = fmpq(10) ** (math.floor(math.log10(to_float((hi - lo) / gaps))) - 3)
    inside = [((lo + (hi - lo) * k / gaps) / unit).round() * unit for k in range(1, gaps)]
    fine = unit / 10**6
    return ((lo / fine).ceil() * fine, *inside, (hi / fine).floor() * fine) if tried else tuple(inside)


def _mean(values: Floats) -> float:
    return float(np.exp(np.log(values).mean()))
