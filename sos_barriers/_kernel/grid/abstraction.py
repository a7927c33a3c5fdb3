"""One step of the system as a finite abstraction on a grid, which both schemes share.

Arrays have the dimensions (tried, covered, slice, *states). The side that is picked for the bound need only *try*
some values: the inputs from below, and the disturbances from above. All values of the other are *covered*.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from flint import fmpq

from ..._errors import ProofError
from ..deadline import heed, with_limits
from ..distributions.masses import FLOOR, Continuous
from ..enclosures.arrays import ULP
from ..enclosures.boxes import Boxes, Frame, Variable, variable
from ..exact.floats import Floats
from ..exact.intervals import Interval, hull
from ..exact.polynomials import Picklable, Poly
from ..exact.sets import AnyOf, atoms_of
from ..game.game import Game
from ..model.chosen import InputOrDisturbance
from ..model.dynamics import refuse_unknown_parameters
from .branches import MAX_BRANCHES, Branch, branches_of
from .convolution import Convolution
from .discretisation import Discretisation, GridAxis, listed_axis
from .slices import Slices, combined, corners, cover, samples, sliced, trimmed
from .state_boxes import StateBoxes, partition

T = TypeVar("T")
R = TypeVar("R")
# From the costs of all tried inputs on some rows of boxes, to the number of the input for each box. Any would do.
Chooser: TypeAlias = Callable[[Floats, slice], Any]

# The entries of the arrays that are worked on at once, so that they stay in the cache.
BLOCK = 2**17


class ValueTable(NamedTuple):
    """Bounds on the expected cost of a run, with an entry for each box of states."""

    entries: Floats
    # In the second order, each entry is the mean of a function whose slopes are at most this times `grid.slopes`.
    steepness: float = 0.0


@dataclass(frozen=True)
class Transition(Picklable):
    """One branch of the step on the grid: a convolution with the added noise along each axis that has some.

    `means` are the next states without that noise, counted in the rows of the convolution, or else in cells.
    """

    branch: Branch
    convolutions: tuple[Convolution | None, ...]
    means: tuple[Poly, ...]
    grid: Discretisation

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a table after the convolutions."""
        return tuple(k.rows if k else axis.inner + 2 for k, axis in zip(self.convolutions, self.grid.axes, strict=True))

    @cached_property
    def slices(self) -> Slices:
        return sliced(self.branch.sliced, self.grid.slices, self.grid.tail)

    @cached_property
    def weights(self) -> Floats:
        """Bounds on the chance of this branch with each slice, with room for rounding their sum over all branches."""
        masses = self.slices.masses
        return np.maximum(self.branch.mass * masses * (1 + (len(masses) + MAX_BRANCHES + 4) * ULP), FLOOR)


class Abstraction:
    """The branches of a step, and the values of inputs and disturbances that are tried or covered."""

    def __init__(self, game: Game, grid: Discretisation) -> None:
        dynamics = game.dynamics
        self.dynamics, self.grid = dynamics, grid
        # The axes that no run leaves.
        self.closed = {k for k, limits in game.confined.items() if _holds(grid.axes[k], limits)}
        if any(axis.values and k not in self.closed for k, axis in enumerate(grid.axes)):
            raise ProofError("An axis of the grid lists values that are not those of its state.")
        if grid.side == "lower":
            refuse_unknown_parameters(dynamics)
        unsmoothed = tuple(axis.split or bool(axis.values) for axis in grid.axes)
        self.branches, self._lost = branches_of(game, unsmoothed, grid.tail, grid.distributions)
        self.diffuse = [all(branch.diffuse[k] for branch in self.branches) for k in range(dynamics.count)]
        self.controlled = grid.side == "lower" and bool(dynamics.inputs)
        chosen = list(enumerate(zip((*dynamics.inputs, *dynamics.disturbances), grid.values, strict=True)))
        inputs, disturbances = chosen[: len(dynamics.inputs)], chosen[len(dynamics.inputs) :]
        tried, covered = (inputs, disturbances) if grid.side == "lower" else (disturbances, inputs)
        self.tried, self.covered, self.corners = (
            {dynamics.count + k: sides(*pair) for k, pair in group}
            for sides, group in ((samples, tried), (cover, covered), (corners, covered))
        )

    @cached_property
    def transitions(self) -> list[Transition]:
        return [self._transition(branch) for branch in self.branches]

    def _transition(self, branch: Branch) -> Transition:
        heed()
        grid = self.grid
        # Only the rows of the convolutions depend on this rough range of the means.
        coarse = partition([replace(axis, count=4, split=False) for axis in grid.axes], self.diffuse, outside=False)
        rough = {k: variable(hull((side,) for side in sides)) for k, sides in (self.tried | self.covered).items()}
        variables = self._variables(coarse.states, rough | trimmed(branch.sliced, grid.tail)[0])
        boxes = Boxes(Frame(variables, branch.terms), variables)
        convolutions, means = [], []
        for mean, distribution, axis in zip(branch.mean, branch.added, grid.axes, strict=True):
            cells = (mean - axis.lo) / axis.step * (axis.fine if distribution else 1)
            span = boxes.range(cells)
            # A row to spare at each end serves a state on the edge of the window, whose box pokes out.
            reach = float(np.min(span.lo)) - 1, float(np.max(span.hi)) + 1
            convolution = Convolution(distribution, axis, grid, reach) if distribution else None
            convolutions.append(convolution)
            means.append(cells - convolution.first if convolution else cells)
        return Transition(branch, tuple(convolutions), tuple(means), grid)

    @cached_property
    def lost(self) -> float:
        """A bound on the chance that the noise is given up in one step."""
        tails = (
            p.branch.mass * convolution.lost for p in self.transitions for convolution in p.convolutions if convolution
        )
        total = math.fsum([self._lost, *(p.branch.mass * p.slices.lost for p in self.transitions), *tails])
        return total * (1 + (MAX_BRANCHES + 4) * ULP)

    @property
    def choices(self) -> tuple[int, int]:
        """The numbers of values that are tried, and of boxes that are covered."""
        covered = self.covered if self.grid.order == 1 else self.corners
        return math.prod(map(len, self.tried.values())), math.prod(map(len, covered.values()))

    def boxes(
        self,
        transition: Transition,
        states: Sequence[Variable],
        covered: dict[int, list[Interval]],
        noise: dict[int, Variable] | None = None,
    ) -> Callable[[Sequence[Variable]], Boxes]:
        """A function from some rows of these states to their boxes, with every choice, and each slice or `noise`."""
        dimensions, others = 3 + states[0].span.lo.ndim, dict[int, Variable]()
        for dimension, lists in enumerate((self.tried, covered)):
            others |= {
                k: v.along(dimension, dimensions) for k, v in zip(lists, combined([*lists.values()]), strict=True)
            }
        others |= {k: v.along(2, dimensions) for k, v in (noise or transition.slices.variables).items()}
        frame = Frame(self._variables(states, others), transition.branch.terms)
        return lambda rows: Boxes(frame, self._variables(rows, others))

    def undefined(self, transition: Transition, boxes: Boxes, landed: bool) -> Any:
        """Where the step may be undefined, which costs 1. It is None if the step is defined wherever runs go on.

        If runs `landed` in the boxes, a state to which a density was added is almost never exactly on a pole.
        """
        reads, count = self.dynamics.reads, self.dynamics.count
        diffuse = [k for k in range(count) if landed and all(isinstance(b.added[k], Continuous) for b in self.branches)]
        sets = [
            hazard.where
            for hazard in transition.branch.hazards
            if not hazard.is_null(diffuse, reads)
            # Inputs and disturbances know the state, and may put the pole on it.
            or any(reads(atom.poly) & {*self.tried, *self.covered} for atom in atoms_of(hazard.failure))
        ]
        return boxes.may_hold(AnyOf(tuple(sets))) if sets else None

    def undefined_chance(
        self, transition: Transition, states: Sequence[Variable], landed: bool
    ) -> Callable[[Sequence[Variable]], Any]:
        """A function from some rows of these states to a bound on the chance of this branch with an undefined step.

        A slice in a tail is wide, and may be undefined only far out. So the tails are cut ever shorter until the step
        is defined on all that is left. The bound is the mass that was cut off, or infinite if that never happens.
        """
        tails = range(self.grid.tail, 0, -2) if transition.branch.has_undefined_tail else ()
        cuts = [trimmed(transition.branch.sliced, tail) for tail in tails]
        boxes = [(self.boxes(transition, states, self.covered, noise), outside) for noise, outside in cuts]

        def chance(rows: Sequence[Variable]) -> Any:
            least: Any = np.inf
            for boxes_of, outside in boxes:
                undefined = self.undefined(transition, boxes_of(rows), landed)
                least = np.minimum(least, np.where(undefined, np.inf, outside))
                if not np.any(undefined):
                    break
            return transition.branch.mass * least * (1 + (MAX_BRANCHES + 4) * ULP) if boxes else None

        return chance

    def _variables(self, states: Sequence[Variable], others: dict[int, Variable]) -> list[Variable]:
        unread = variable([Interval(fmpq(0), fmpq(0))])
        return [*states, *(others.get(k, unread) for k in range(len(states), len(self.dynamics.names)))]

    def blocks(self, state_boxes: StateBoxes, least: int = 1) -> list[tuple[int, int]]:
        """Ranges of the boxes' first dimension, each with about `BLOCK` look-ups and at least `least` rows."""
        rows, *rest = state_boxes.shape
        size = (
            math.prod(rest) * math.prod(self.choices) * max(len(transition.weights) for transition in self.transitions)
        )
        step = max(BLOCK // size, least)
        return [(start, min(start + step, rows)) for start in range(0, rows, step)]


def _holds(axis: GridAxis, limits: InputOrDisturbance) -> bool:
    if axis.values:
        return axis == listed_axis(limits.listed)
    return all(map(Interval(axis.lo, axis.hi).holds, limits.cover))


def pick(costs: Floats, choice: Any, rows: slice) -> tuple[Floats, Any]:
    """The costs of the tried values that the choice names, along the first dimension, and the numbers of those values.

    The choice is an array of numbers for all rows, or a `Chooser`. With none, the least costs are returned.
    """
    if choice is None:
        return costs[0] if len(costs) == 1 else costs.min(axis=0), None
    numbers = choice(costs, rows) if callable(choice) else choice[rows]
    return np.take_along_axis(costs, numbers[None].astype(np.intp), axis=0)[0], numbers


def spread(array: Any, dimensions: int) -> Any:
    """The array with dimensions of length 1 put in front."""
    return np.reshape(array, (1,) * (dimensions - np.ndim(array)) + np.shape(array))


def in_parallel(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """NumPy lets go of the interpreter in its loops, so threads use several cores."""

    def quietly(item: T) -> R:
        with np.errstate(all="ignore"):
            return work(item)

    items = list(items)
    if min(len(items) // 2, WORKERS) <= 1:
        return list(map(with_limits(quietly), items))
    with ThreadPoolExecutor(min(len(items) // 2, WORKERS)) as pool:
        return list(pool.map(with_limits(quietly), items))


WORKERS = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 4)
