"""The Bellman recursion on a grid, which is its own proof.

A run *pays* 1 if it counts against the bound: from below if the specification fails, and from above if it holds.
Each table bounds the expected payment from above, so a small risk keeps all its digits. A table has an entry for
each piece, and is the most that any move possible on the piece pays: a stop its payment, and going on the bound that
a scheme gives from the next table, or 1 outside the window.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ..._errors import ProofError
from ..game.game import game_of
from ..model.model import Model
from .first_order import FirstOrder
from .places import Places, boxed, pieces
from .plan import Plan
from .second_order import ROUNDING, SecondOrder
from .stage import Stage, Table

# A table for each of some locations.
Tables: TypeAlias = dict[int, Table]


@dataclass(frozen=True)
class _Moves:
    """The pieces on which a location may stop with a payment, and those on which it may go on in each location."""

    pays: Any
    goes: list[tuple[int, Any]]


class Recursion:
    """Use it with NumPy's floating-point warnings off. Nothing large is built until it is needed."""

    def __init__(self, model: Model, plan: Plan) -> None:
        self.model, self.game, self.plan = model, game_of(model), plan
        self.stage = Stage(model.dynamics, plan)
        if plan.order == 2 and not all(branch.smooth for branch in self.stage.branches):
            raise ProofError("The second order needs noise with a smooth density, added to each state.")
        self._inside = (slice(1, -1),) * len(plan.axes)

    def without_arrays(self) -> Recursion:
        """Frees what has an entry for each piece. It would be built again if it were needed."""
        for name in ("step", "_moves"):
            vars(self).pop(name, None)
        return self

    def payment(self, value: int) -> int:
        """That of a run for which the game's event has this value."""
        return value if self.game.event_is_failure == (self.plan.side == "lower") else 1 - value

    def scheme(self, places: Places, mean: bool = False) -> FirstOrder | SecondOrder:
        return FirstOrder(self.stage, places) if self.plan.order == 1 else SecondOrder(self.stage, places, mean)

    @cached_property
    def step(self) -> FirstOrder | SecondOrder:
        """From a table to the bounds for going on, in the window. The second order reads the corners of a cell."""
        opened = [diffuse and self.plan.order == 1 for diffuse in self.stage.diffuse]
        return self.scheme(pieces(self.plan.axes, opened, outside=False), mean=True)

    @cached_property
    def _moves(self) -> list[_Moves]:
        places, found = pieces(self.plan.axes, self.stage.diffuse, outside=True), []
        for moves in self.game.moves:
            masks = places.may_meet([boxed(move.where, len(self.plan.axes)) for move in moves])
            pays, goes = np.zeros(places.shape, bool), []
            for move, mask in zip(moves, masks, strict=True):
                if move.to is not None:
                    goes.append((move.to, np.broadcast_to(mask, places.shape)))
                elif self.payment(move.value):
                    pays |= mask
            found.append(_Moves(pays, goes))
        return found

    def table(self, location: int, going: Mapping[int, Table], outside: Mapping[int, int] | None = None) -> Table:
        """The table of a location, given what going on in each location pays, in the window and outside it."""
        moves = self._moves[location]
        entries = moves.pays.astype(float)
        inside, steepness = entries[self._inside], max((going[to].steepness for to, _ in moves.goes), default=0.0)
        for to, mask in moves.goes:
            np.maximum(inside, going[to].entries, out=inside, where=mask[self._inside])
            for k in range(entries.ndim) if outside is None or outside[to] else ():
                ends = (slice(None),) * k + (slice(None, None, entries.shape[k] - 1),)
                entries[ends][mask[ends]] = 1
        if steepness and len(moves.goes) > 1:
            # The mean of the larger of two functions may be above both means.
            shared = sum(mask[self._inside].astype(np.int16) for _, mask in moves.goes) > 1
            inside[shared] = np.minimum(inside[shared] + steepness * sum(self.plan.slopes) / 2 + ROUNDING, 1)
        return Table(entries, steepness)

    def sweep(self, locations: Iterable[int], after: Tables, inputs: Any = None) -> tuple[Tables, dict[int, Any]]:
        """The tables one step before, and the inputs for going on in each location: these, or else the best."""
        targets = {to for q in locations for to, _ in self._moves[q].goes}
        found = {to: self.step(after[to], None if inputs is None else inputs[to]) for to in sorted(targets)}
        going = {to: values for to, (values, _) in found.items()}
        return {q: self.table(q, going) for q in locations}, {to: chosen for to, (_, chosen) in found.items()}

    def constant(self, locations: Iterable[int], payments: Iterable[int]) -> Tables:
        """The tables if going on in each location pays this much."""
        paid = dict(enumerate(payments))
        going = {to: Table(np.array(float(payment))) for to, payment in paid.items()}
        return {q: self.table(q, going, paid) for q in locations}

    def for_ever(self, inputs: Any) -> Iterator[tuple[Tables, bool]]:
        """Tables without end, each with whether it is a bound. From the first that is, all are."""
        every = range(len(self.game.moves))
        ones = self.constant(every, [1] * len(every))
        tables = ones if self.payment(0) or self.plan.order == 2 else self.constant(every, [0] * len(every))
        # A run that never stops pays nothing. So it pays nothing from pieces that lead only to each other and to free
        # stops, which are those that stay exactly 0. The others start from 1.
        while tables is not ones:
            before, tables = tables, self.sweep(every, tables, inputs)[0]
            tables = {q: Table(np.maximum(before[q].entries, tables[q].entries > 0)) for q in every}
            if all(np.array_equal(before[q].entries, tables[q].entries) for q in every):
                break
            yield ones, False
        while True:
            yield tables, True
            tables = self.sweep(every, tables, inputs)[0]


@dataclass(frozen=True, eq=False)
class Solved:
    """For each location, the first time at which a run can be in it, and the next tables of those that it leads to."""

    plan: Plan
    ahead: dict[int, tuple[int, Tables]]
    controller: Any


def solve(recursion: Recursion, controller: Any, watch: Callable[[Tables, bool], bool] = lambda *_: False) -> Solved:
    """Runs the recursion, with this controller if there is one. With a horizon, one that is left out is made.

    `watch` sees the tables after each step. With no horizon it may end the steps early, by returning True.
    """
    game, plan = recursion.game, recursion.plan
    every = range(len(game.moves))
    if game.horizon == math.inf:
        if recursion.stage.controlled and controller is None:
            raise ProofError("With no horizon, a lower bound needs its controller.")
        for steps, (tables, settled) in enumerate(recursion.for_ever(None if controller is None else controller[0])):
            if steps >= plan.steps or watch(tables, settled):
                return Solved(replace(plan, steps=steps), dict.fromkeys(every, (0, tables)), controller)
    making = recursion.stage.controlled and controller is None
    if making:
        kind = np.min_scalar_type(recursion.stage.choices[0] - 1)
        controller = np.zeros((game.horizon, len(every), *plan.shape), kind)
    tables = recursion.constant(game.locations_at(game.horizon), map(recursion.payment, game.finals))
    ahead: dict[int, tuple[int, Tables]] = {}
    for time in reversed(range(game.horizon)):
        for q in game.locations_at(time):
            ahead[q] = time, {move.to: tables[move.to] for move in game.moves[q] if move.to is not None}
        if time or making:  # The step from time 0 is taken from the initial states themselves.
            given = None if making or controller is None else controller[time]
            tables, inputs = recursion.sweep(game.locations_at(time), tables, given)
            for to, chosen in inputs.items() if making else ():
                controller[time, to] = chosen
            watch(tables, True)
    return Solved(plan, ahead, controller)
