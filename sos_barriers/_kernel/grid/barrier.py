"""The bound that the tables give from the initial set, or from any state. It takes one more step, from there."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from flint import fmpq

from ..._errors import UnprovenClaim
from ..checked import CheckedProof
from ..distributions.tabulated import ASSUMPTION
from ..enclosures.states import Flags
from ..exact.floats import Floats, rounded
from ..exact.intervals import Box
from ..exact.numbers import from_float
from ..exact.outlines import is_empty
from ..exact.sets import AllOf, Set
from ..game.definedness import doubts
from ..game.game import Move
from ..model.enclosed_state import EnclosedState
from .averaging import average_cost
from .discretisation import GridProof
from .low_rank import TOLERANCE
from .recursion import GridRecursion, GridSolution, ValueTables, solve
from .size import refuse_costly
from .state_boxes import StateBoxes, covering, locate, point_boxes

# A claim leaves this much room, relatively, for another machine's last bits.
_ROOM = 2.0**-32


class GridBarrier(CheckedProof):
    """What the recursion has proven. Only `prove` and `check_grid` make these."""

    family = "grid"

    def __init__(self, recursion: GridRecursion, solution: GridSolution, claim: float | None = None) -> None:
        self._solution, self.model = solution, recursion.model
        # The look-ups of the whole grid are by far the largest thing, and no bound needs them again.
        self._recursion = recursion.without_arrays()
        # The bound on the expected cost from the initial set.
        self.cost = cost = self._from_initial()
        lower = solution.grid.side == "lower"
        if claim is None:
            steps = solution.grid.steps + 1 if self.model.horizon == math.inf else self.model.horizon
            factored = max(
                sum(bool(k and k.rank) for k in transition.convolutions)
                for transition in recursion.abstraction.transitions
            )
            claim = self._bound(min(cost * (1 + _ROOM) + steps * factored * TOLERANCE, 1.0))
        elif not (claim <= self._bound(cost) if lower else claim >= self._bound(cost)):
            why = "".join(f" {reason} Such cells count against the bound." for reason in doubts(recursion.game)[:1])
            raise UnprovenClaim(f"The grid proves the bound {self._bound(cost)!r}, and not the claimed {claim!r}.{why}")
        self.proof = GridProof(self.model, solution.grid, claim, solution.controller)
        self.side, self.bound = solution.grid.side, from_float(claim)

    @cached_property
    def _recursion(self) -> GridRecursion:
        return GridRecursion(self.model, self._solution.grid)

    @property
    def assumptions(self) -> tuple[str, ...]:
        sources = enumerate(self.model.sources)
        return tuple(
            f"{'Noise' if k < len(self.model.dynamics.sources) else 'The start of'} {source.name}: {ASSUMPTION}"
            for k, source in sources
            if k in dict(self._solution.grid.distributions)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_recursion"}

    def check_again(self) -> None:
        check_grid(self.proof)

    @np.errstate(all="ignore")
    def _running_bound(self, place: EnclosedState, moves: Sequence[Move]) -> fmpq:
        return from_float(self._bound(self._from_box(place.box, AllOf(), moves)))

    @np.errstate(all="ignore")
    def _running_bounds(self, states: Floats, moves: Sequence[tuple[Move, Flags]], location: int) -> Floats:
        axes, (possible, masks) = self._solution.grid.axes, zip(*moves, strict=True)
        costs = self._costs(point_boxes(axes, states), locate(axes, states), possible, masks, location)
        if self._solution.grid.side == "upper":
            return costs
        bounds = 1 - costs
        # Of these two subtractions one at most is rounded, so the second tells which way the first went.
        return np.where(1 - bounds < costs, np.nextafter(bounds, 0), bounds)

    def _bound(self, cost: float) -> float:
        return cost if self._solution.grid.side == "upper" else rounded(1 - from_float(cost), -1)

    def _from_initial(self) -> float:
        game, count = self._recursion.game, len(self._solution.grid.axes)
        moves = [move for move in game.moves[0] if self.model.has_initial or move.to is not None]
        moves = [move for move in moves if not is_empty(AllOf((game.initial, move.where)), count)]
        if game.start:
            return average_cost(self.model, self._solution.grid, partial(self._on_box, game.initial, moves))
        boxes = self._recursion.initial_boxes
        return max((self._from_box(box, game.initial, moves) for box in boxes), default=0.0)

    def _from_box(self, box: Box, within: Set, moves: Sequence[Move]) -> float:
        return float(self._on_box(within, moves, box).max())

    def _on_box(self, within: Set, moves: Sequence[Move], box: Box, opened: Sequence[bool] = ()) -> Floats:
        """Bounds on the expected cost from the part of each element that is in the box and the set."""
        state_boxes, index = covering(self._solution.grid.axes, box, opened)
        masks = state_boxes.may_meet([AllOf((within, move.where)) for move in moves])
        return self._costs(state_boxes, index, moves, masks, 0)

    def _costs(
        self, state_boxes: StateBoxes, index: Any, moves: Sequence[Move], masks: Sequence[Any], location: int
    ) -> Floats:
        """Bounds on the expected cost from each box, where each move is possible only within its mask."""
        recursion, solution, step = self._recursion, self._solution, None
        costs = np.zeros(state_boxes.shape)
        for move, mask in zip(moves, masks, strict=True):
            if move.to is None:
                charged: Any = recursion.cost(move.value)
            elif location not in solution.ahead:  # Only the last state is read there.
                charged = recursion.cost(recursion.game.finals[move.to])
            elif np.any(mask):
                time, tables = solution.ahead[location]
                step = step or recursion.scheme(state_boxes)
                inputs = None if solution.controller is None else solution.controller[time, move.to][index]
                charged = step(tables[move.to], inputs)[0].entries
            else:
                continue
            np.maximum(costs, charged, out=costs, where=mask)
        return costs


def prove(
    recursion: GridRecursion, controller: Any = None, watch: Callable[[ValueTables, bool], bool] = lambda *_: False
) -> GridBarrier:
    """The bound that a discretisation gives. See `solve` for the arguments."""
    with np.errstate(all="ignore"):
        return GridBarrier(recursion, solve(recursion, controller, watch))


def check_grid(proof: GridProof, max_size: float = math.inf) -> GridBarrier:
    """Runs the recursion again, and raises a `ProofError` if that is too much work or does not give the bound."""
    with np.errstate(all="ignore"):
        recursion = refuse_costly(proof.model, proof.grid, max_size)
        return GridBarrier(recursion, solve(recursion, proof.controller), proof.bound)
