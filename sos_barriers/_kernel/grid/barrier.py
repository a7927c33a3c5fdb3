"""The bound that the tables give from the initial set, or from any state. It takes one more step, from there."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq

from ..._errors import ProofError
from ..._model.noise.tabulated import ASSUMPTION
from ..checked import CheckedProof
from ..enclosures.states import Flags
from ..exact.floats import Floats, rounded
from ..exact.intervals import Box, Interval
from ..exact.numbers import from_float
from ..exact.sets import AllOf, Set
from ..game.game import Move
from ..model.places import Place
from .cost import refuse_costly
from .factors import TOLERANCE
from .places import Places, covering, locate, lone, region_of
from .plan import GridProof
from .recursion import Recursion, Solved, Tables, solve

# A claim leaves this much room, relatively, for another machine's last bits.
_ROOM = 2.0**-32


class GridBarrier(CheckedProof):
    """What the recursion has proven. Only `prove` and `check_grid` make these."""

    family = "grid"

    def __init__(self, recursion: Recursion, solved: Solved, claim: float | None = None) -> None:
        self._solved, self.model = solved, recursion.model
        # The look-ups of the whole grid are by far the largest thing, and no bound needs them again.
        self._recursion = recursion.without_arrays()
        # The bound on the expected payment from the initial set.
        self.payment = payment = self._from_initial()
        lower = solved.plan.side == "lower"
        if claim is None:
            steps = solved.plan.steps + 1 if self.model.horizon == math.inf else self.model.horizon
            factored = max(sum(bool(k and k.rank) for k in part.kernels) for part in recursion.stage.parts)
            claim = self._bound(min(payment * (1 + _ROOM) + steps * factored * TOLERANCE, 1.0))
        elif not (claim <= self._bound(payment) if lower else claim >= self._bound(payment)):
            raise ProofError(f"The grid proves the bound {self._bound(payment)!r}, and not the claimed {claim!r}.")
        self.proof = GridProof(self.model, solved.plan, claim, solved.controller)
        self.side, self.bound = solved.plan.side, from_float(claim)

    @cached_property
    def _recursion(self) -> Recursion:
        return Recursion(self.model, self._solved.plan)

    @property
    def assumptions(self) -> tuple[str, ...]:
        sources = enumerate(self.model.dynamics.sources)
        return tuple(f"Noise {source.name}: {ASSUMPTION}" for k, source in sources if k in dict(self._solved.plan.laws))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_recursion"}

    def check_again(self) -> None:
        check_grid(self.proof)

    @np.errstate(all="ignore")
    def _running_bound(self, place: Place, moves: Sequence[Move]) -> fmpq:
        return from_float(self._bound(self._from_box(place.box, AllOf(), moves)))

    @np.errstate(all="ignore")
    def _running_bounds(self, states: Floats, moves: Sequence[tuple[Move, Flags]], location: int) -> Floats:
        axes, (possible, masks) = self._solved.plan.axes, zip(*moves, strict=True)
        payments = self._payments(lone(axes, states), locate(axes, states), possible, masks, location)
        if self._solved.plan.side == "upper":
            return payments
        bounds = 1 - payments
        # Of these two subtractions one at most is rounded, so the second tells which way the first went.
        return np.where(1 - bounds < payments, np.nextafter(bounds, 0), bounds)

    def _bound(self, payment: float) -> float:
        return payment if self._solved.plan.side == "upper" else rounded(1 - from_float(payment), -1)

    def _from_initial(self) -> float:
        game, count = self._recursion.game, len(self._solved.plan.axes)
        moves = [move for move in game.moves[0] if self.model.has_initial or move.to is not None]
        moves = [move for move in moves if region_of(AllOf((game.initial, move.where)), count) != ()]
        region = region_of(game.initial, count)
        boxes = [(Interval(),) * count] if region is None else dict.fromkeys(piece.box for piece in region)
        return max((self._from_box(box, game.initial, moves) for box in boxes), default=0.0)

    def _from_box(self, box: Box, within: Set, moves: Sequence[Move]) -> float:
        places, index = covering(self._solved.plan.axes, box)
        masks = places.may_meet([AllOf((within, move.where)) for move in moves])
        return float(self._payments(places, index, moves, masks, 0).max())

    def _payments(
        self, places: Places, index: Any, moves: Sequence[Move], masks: Sequence[Any], location: int
    ) -> Floats:
        """Bounds on the expected payment from each place, where each move is possible only within its mask."""
        recursion, solved, step = self._recursion, self._solved, None
        payments = np.zeros(places.shape)
        for move, mask in zip(moves, masks, strict=True):
            if move.to is None:
                paid: Any = recursion.payment(move.value)
            elif location not in solved.ahead:  # Only the last state is read there.
                paid = recursion.payment(recursion.game.finals[move.to])
            elif np.any(mask):
                time, tables = solved.ahead[location]
                step = step or recursion.scheme(places)
                inputs = None if solved.controller is None else solved.controller[time, move.to][index]
                paid = step(tables[move.to], inputs)[0].entries
            else:
                continue
            np.maximum(payments, paid, out=payments, where=mask)
        return payments


def prove(
    recursion: Recursion, controller: Any = None, watch: Callable[[Tables, bool], bool] = lambda *_: False
) -> GridBarrier:
    """The bound that a plan gives. See `solve` for the arguments."""
    with np.errstate(all="ignore"):
        return GridBarrier(recursion, solve(recursion, controller, watch))


def check_grid(proof: GridProof, max_size: float = math.inf) -> GridBarrier:
    """Runs the recursion again, and raises a `ProofError` if that is too much work or does not give the bound."""
    with np.errstate(all="ignore"):
        recursion = refuse_costly(proof.model, proof.plan, max_size)
        return GridBarrier(recursion, solve(recursion, proof.controller), proof.bound)
