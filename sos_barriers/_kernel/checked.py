"""What every family of barriers gives once its proof is checked, and the bound that follows from such proofs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np
from flint import fmpq

from .._errors import ProofError
from .enclosures.states import Flags, States
from .exact.floats import Floats, rounded
from .exact.sets import complement
from .game.game import Move, game_of
from .model.enclosed_state import EnclosedState
from .model.model import Model

SIDES = ("lower", "upper")

Number = TypeVar("Number", float, fmpq)


class CheckedProof(ABC):
    """A barrier that bounds the probability of `model` from every initial state. Its constructor does the check.

    With a random start it bounds the average over that, for every value of the parameters.

    With inputs, a lower bound is for the proof's own controller, and an upper bound for every controller.
    """

    # The family's name, in files and in `families.READERS`.
    family: ClassVar[str]
    # Only the solver's number under `prove=False` is not.
    is_checked: ClassVar[bool] = True

    model: Model
    side: str
    bound: fmpq

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Sentences on what this proof takes on trust, beyond those of the model."""
        return ()

    @abstractmethod
    def check_again(self) -> None:
        """Repeats the whole check, or raises a `ProofError`."""

    @abstractmethod
    def _running_bound(self, place: EnclosedState, moves: Sequence[Move]) -> fmpq:
        """The bound from one state at time 0, given that the run goes on by one of these moves."""

    @abstractmethod
    def _running_bounds(self, states: Floats, moves: Sequence[tuple[Move, Flags]], location: int) -> Floats:
        """The same for each row, rounded to the safe side. Each move comes with the rows that may take it."""

    def bound_at(self, place: EnclosedState) -> fmpq:
        """The bound for a run that starts in this state. On an edge that cannot be decided, it is the worse one."""
        game = game_of(self.model)
        if not place.is_in(game.invariant):
            return fmpq(self.side == "upper")
        moves = [move for move in game.moves[0] if place.is_in(move.where) is not False]
        bounds = [fmpq(move.value != game.event_is_failure) for move in moves if move.to is None]
        if running := [move for move in moves if move.to is not None]:
            bounds.append(min(max(self._running_bound(place, running), fmpq(0)), fmpq(1)))
        bound = (min if self.side == "lower" else max)(bounds)
        return tightest(self.side, [bound, self.bound]) if not game.start and place.is_in(game.initial) else bound

    def bounds_at(self, states: Floats, location: int = 0) -> Floats:
        """`bound_at` for each row of finite floats, at the first time that a run can be in the location."""
        game, lower, rows = game_of(self.model), self.side == "lower", States(states)
        worse, better = (np.minimum, np.maximum) if lower else (np.maximum, np.minimum)
        moves = [(move, rows.may_be_in(move.where)) for move in game.moves[location]]
        bounds, goes_on = np.full(len(states), float(lower)), np.zeros(len(states), dtype=bool)
        for move, taken in moves:
            if move.to is None:
                worse(bounds, float(move.value != game.event_is_failure), out=bounds, where=taken)
            else:
                goes_on |= taken
        if goes_on.any():
            running = [(move, taken[goes_on]) for move, taken in moves if move.to is not None]
            found = np.nan_to_num(self._running_bounds(states[goes_on], running, location), nan=float(not lower))
            bounds[goes_on] = worse(bounds[goes_on], np.clip(found, 0, 1))
        if location == 0 and not game.start:
            initial = ~rows.may_be_in(complement(game.initial))
            better(bounds, safely_rounded(self.bound, self.side), out=bounds, where=initial)
        if game.confined:
            bounds[np.broadcast_to(rows.may_be_in(complement(game.invariant)), len(states))] = float(not lower)
        return bounds


@dataclass(frozen=True, eq=False)
class CheckedBound:
    """The best of some proofs of one side of one model, as floats that are rounded to the safe side.

    `notes` are the assumptions that a file stated.
    """

    proofs: tuple[CheckedProof, ...]
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.proofs or any(proof.model is not self.model or proof.side != self.side for proof in self.proofs):
            raise ProofError("The proof is for another specification.")
        if len({proof.family for proof in self.proofs}) < len(self.proofs):
            raise ProofError("A certificate holds at most one proof of each family.")
        if len(self.proofs) > 1 and self.model.dynamics.inputs and self.side == "lower":
            raise ProofError("Each lower bound is for its own controller, so a certificate holds only one.")

    @property
    def model(self) -> Model:
        return self.proofs[0].model

    @property
    def side(self) -> str:
        return self.proofs[0].side

    @property
    def proven(self) -> bool:
        return all(proof.is_checked for proof in self.proofs)

    @property
    def bound(self) -> float:
        return safely_rounded(tightest(self.side, (proof.bound for proof in self.proofs)), self.side)

    @property
    def assumptions(self) -> tuple[str, ...]:
        own = (note for proof in self.proofs for note in proof.assumptions)
        return tuple(dict.fromkeys((*self.model.assumptions, *own, *self.notes)))

    def bound_at(self, place: EnclosedState) -> float:
        return safely_rounded(tightest(self.side, (proof.bound_at(place) for proof in self.proofs)), self.side)

    def bounds_at(self, states: Floats, location: int = 0) -> Floats:
        bounds = [proof.bounds_at(states, location) for proof in self.proofs]
        return (np.max if self.side == "lower" else np.min)(bounds, axis=0)


def tightest(side: str, bounds: Iterable[Number]) -> Number:
    """The largest of some lower bounds, or the least of some upper ones."""
    return max(bounds) if side == "lower" else min(bounds)


def safely_rounded(bound: fmpq, side: str) -> float:
    """The nearest float that claims no more than the bound."""
    return rounded(bound, -1 if side == "lower" else 1)
