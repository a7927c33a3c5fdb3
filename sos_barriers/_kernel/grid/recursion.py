"""The Bellman recursion on a grid, which is its own proof.

The *cost* of a run is 1 if it counts against the bound: from below if the specification fails, and from above if it
holds. Each table bounds the expected cost from above, so a small risk keeps all its digits. A table has an entry for
each element of the partition. It is the largest cost of a move that is possible there: for a stop its own, and for
going on the bound that a scheme gives from the next table, or 1 outside the window.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..._errors import ProofError
from ..deadline import heed
from ..exact.intervals import Box, hull
from ..exact.outlines import boxed, boxes_of_pieces, is_intricate, outline
from ..game.game import game_of
from ..model.model import Model
from .abstraction import Abstraction, ValueTable
from .discretisation import Discretisation
from .first_order import FirstOrder
from .second_order import ROUNDING, SecondOrder
from .state_boxes import StateBoxes, partition

# A table for each of some locations.
ValueTables: TypeAlias = dict[int, ValueTable]


@dataclass(frozen=True)
class _Moves:
    """The elements on which a location may stop at the cost 1, and those on which it may go on in each location."""

    costly_stop: Any
    goes: list[tuple[int, Any]]


class GridRecursion:
    """The Bellman operator of a model on a grid. Nothing large is built until it is needed.

    Use it with NumPy's floating-point warnings off.
    """

    def __init__(self, model: Model, grid: Discretisation) -> None:
        self.model, self.game, self.grid = model, game_of(model), grid
        self.abstraction = Abstraction(self.game, grid)
        if grid.order == 2 and not all(branch.smooth for branch in self.abstraction.branches):
            raise ProofError("The second order needs noise with a smooth density, added to each state.")
        self._inside = (slice(1, -1),) * len(grid.axes)

    def without_arrays(self) -> GridRecursion:
        """Frees what has an entry for each element. It would be built again if it were needed."""
        for name in ("step", "_moves"):
            vars(self).pop(name, None)
        return self

    def cost(self, value: int) -> int:
        """The cost of a run that ends with this value of the game's event: 1 if it counts against the bound."""
        return value if self.game.event_is_failure == (self.grid.side == "lower") else 1 - value

    @property
    def initial_boxes(self) -> tuple[Box, ...]:
        """Boxes that cover the initial set. The bound takes one more step from each."""
        initial, count = self.game.initial, len(self.grid.axes)
        if self.grid.outlined and not self.model.has_initial and is_intricate(initial):
            return (hull(outline(initial, count)),)
        return boxes_of_pieces(initial, count)

    def scheme(self, state_boxes: StateBoxes, mean: bool = False) -> FirstOrder | SecondOrder:
        """The step from these boxes. With `mean` they are the elements of the grid, in which runs have landed."""
        return (
            FirstOrder(self.abstraction, state_boxes, mean)
            if self.grid.order == 1
            else SecondOrder(self.abstraction, state_boxes, mean)
        )

    @cached_property
    def step(self) -> FirstOrder | SecondOrder:
        """From a table to the bounds for going on, in the window. The second order reads the corners of a cell."""
        heed()
        opened = [diffuse and self.grid.order == 1 for diffuse in self.abstraction.diffuse]
        return self.scheme(partition(self.grid.axes, opened, outside=False), mean=True)

    @cached_property
    def _moves(self) -> list[_Moves]:
        state_boxes, found = partition(self.grid.axes, self.abstraction.diffuse, outside=True), []
        for moves in self.game.moves:
            masks = state_boxes.may_meet([boxed(move.where, len(self.grid.axes), self.grid.outlined) for move in moves])
            costly_stop, goes = np.zeros(state_boxes.shape, bool), []
            for move, mask in zip(moves, masks, strict=True):
                if move.to is not None:
                    goes.append((move.to, np.broadcast_to(mask, state_boxes.shape)))
                elif self.cost(move.value):
                    costly_stop |= mask
            found.append(_Moves(costly_stop, goes))
        return found

    def table(
        self, location: int, going: Mapping[int, ValueTable], outside: Mapping[int, int] | None = None
    ) -> ValueTable:
        """The table of a location, given the cost of going on in each location, in the window and outside it."""
        moves = self._moves[location]
        entries = moves.costly_stop.astype(float)
        inside, steepness = entries[self._inside], max((going[to].steepness for to, _ in moves.goes), default=0.0)
        for to, mask in moves.goes:
            np.maximum(inside, going[to].entries, out=inside, where=mask[self._inside])
            for k in range(entries.ndim) if outside is None or outside[to] else ():
                ends = (slice(None),) * k + (slice(None, None, entries.shape[k] - 1),)
                entries[ends][mask[ends]] = 1
        if steepness and len(moves.goes) > 1:
            # The mean of the larger of two functions may be above both means.
            shared = sum(mask[self._inside].astype(np.int16) for _, mask in moves.goes) > 1
            inside[shared] = np.minimum(inside[shared] + steepness * sum(self.grid.slopes) / 2 + ROUNDING, 1)
        return ValueTable(entries, steepness)

    def sweep(
        self, locations: Iterable[int], after: ValueTables, inputs: Any = None
    ) -> tuple[ValueTables, dict[int, Any]]:
        """The tables one step before, and the inputs for going on in each location. See `pick` for each `inputs[q]`."""
        targets = {to for q in locations for to, _ in self._moves[q].goes}
        found = {to: self.step(after[to], None if inputs is None else inputs[to]) for to in sorted(targets)}
        going = {to: values for to, (values, _) in found.items()}
        return {q: self.table(q, going) for q in locations}, {to: chosen for to, (_, chosen) in found.items()}

    def constant(self, locations: Iterable[int], costs: Iterable[int]) -> ValueTables:
        """The tables if going on in each location costs this much."""
        charged = dict(enumerate(costs))
        going = {to: ValueTable(np.array(float(cost))) for to, cost in charged.items()}
        return {q: self.table(q, going, charged) for q in locations}

    def for_ever(self, inputs: Any) -> Iterator[tuple[ValueTables, bool]]:
        """Tables without end, each with whether it is a bound. From the first that is, all are."""
        every = range(len(self.game.moves))
        ones = self.constant(every, [1] * len(every))
        tables = ones if self.cost(0) or self.grid.order == 2 else self.constant(every, [0] * len(every))
        # A run that never stops costs nothing. So the cost is 0 on elements that lead only to each other and to free
        # stops, which are those that stay exactly 0. The others start from 1.
        while tables is not ones:
            before, tables = tables, self.sweep(every, tables, inputs)[0]
            tables = {q: ValueTable(np.maximum(before[q].entries, tables[q].entries > 0)) for q in every}
            if all(np.array_equal(before[q].entries, tables[q].entries) for q in every):
                break
            yield ones, False
        while True:
            yield tables, True
            tables = self.sweep(every, tables, inputs)[0]


@dataclass(frozen=True, eq=False)
class GridSolution:
    """For each location, the first time at which a run can be in it, and the next tables of those that it leads to."""

    grid: Discretisation
    ahead: dict[int, tuple[int, ValueTables]]
    controller: Any


def solve(
    recursion: GridRecursion, controller: Any, watch: Callable[[ValueTables, bool], bool] = lambda *_: False
) -> GridSolution:
    """Runs the recursion. From below, a system with inputs needs a controller.

    That is a table of inputs or, with a horizon, a list with a `Chooser` for each location, by which one is made.
    `watch` sees the tables after each step. With no horizon it may end the steps early, by returning True.
    """
    game, grid = recursion.game, recursion.grid
    every = range(len(game.moves))
    if recursion.abstraction.controlled and controller is None:
        raise ProofError("A lower bound for a system with inputs needs its controller.")
    if game.horizon == math.inf:
        for steps, (tables, settled) in enumerate(recursion.for_ever(None if controller is None else controller[0])):
            if steps >= grid.steps or watch(tables, settled):
                return GridSolution(replace(grid, steps=steps), dict.fromkeys(every, (0, tables)), controller)
    choosers = controller if isinstance(controller, list) else None
    if choosers:
        kind = np.min_scalar_type(recursion.abstraction.choices[0] - 1)
        controller = np.zeros((game.horizon, len(every), *grid.shape), kind)
    tables = recursion.constant(game.locations_at(game.horizon), map(recursion.cost, game.finals))
    ahead: dict[int, tuple[int, ValueTables]] = {}
    for time in reversed(range(game.horizon)):
        for q in game.locations_at(time):
            ahead[q] = time, {move.to: tables[move.to] for move in game.moves[q] if move.to is not None}
        if time or choosers:  # The step from time 0 is taken from the initial states themselves.
            given = choosers or (None if controller is None else controller[time])
            tables, inputs = recursion.sweep(game.locations_at(time), tables, given)
            for to, chosen in inputs.items() if choosers else ():
                controller[time, to] = chosen
            watch(tables, True)
    return GridSolution(grid, ahead, controller)
