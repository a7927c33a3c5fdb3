"""The automaton as a controller follows it: the location in which a run goes on, once it has read its state."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import fmpq

from .._kernel.enclosures.states import States
from .._kernel.exact.floats import Floats, decimal_of
from .._kernel.exact.rounding import is_rounded
from .._kernel.exact.sets import Set, complement, contains
from .._kernel.game.game import game_of
from .._kernel.model.model import Model
from .._model.numbers import symbolic
from .._model.places import locate


class Locations:
    """No proof says anything of a run that is decided, so it keeps a location that has inputs."""

    def __init__(self, model: Model) -> None:
        # For each location, where a run goes on if it is in none of the sets that lead elsewhere, and those sets.
        self._usual: list[int] = []
        self._turns: list[list[tuple[int, Set, bool]]] = []
        for q, moves in enumerate(game_of(model).moves):
            going = [(move.to, move.where, is_rounded(move.where)) for move in moves if move.to is not None]
            self._usual.append(q if not going or any(to == q for to, _, _ in going) else going[-1][0])
            self._turns.append([turn for turn in going if turn[0] != self._usual[q]])

    def after(self, location: int, state: Sequence[fmpq]) -> int:
        for to, where, rounded in self._turns[location]:
            if _holds(where, state) if rounded else contains(where, state):
                return to
        return self._usual[location]

    def after_each(self, locations: Any, states: Floats) -> Any:
        """`after` for rows of finite floats, which stand for their decimals."""
        after = np.array(self._usual)[locations]
        for q, turns in enumerate(self._turns):
            if not turns or not len(rows := np.flatnonzero(locations == q)):
                continue
            here, unsure = States(states[rows]), np.zeros(len(rows), bool)
            for to, where, rounded in turns:
                after[rows[inside := here.may_be_in(where)]] = to
                unsure |= rounded and inside & here.may_be_in(complement(where))
            if unsure.any():
                distinct, inverse = np.unique(states[rows[unsure]], axis=0, return_inverse=True)
                found = [self.after(q, list(map(decimal_of, state))) for state in distinct]
                after[rows[unsure]] = np.array(found)[inverse.ravel()]
        return after


def _holds(where: Set, state: Sequence[fmpq]) -> bool:
    """Whether a set whose coefficients were rounded holds the state."""
    answer = locate([symbolic(x, "The state") for x in state], [where]).is_in(where)
    if answer is None:
        warnings.warn(
            f"The state {list(state)} is too near an edge with irrational coefficients to tell how far the task "
            "has got, so the bound may not hold for this run. Write that edge with rational coefficients.",
            stacklevel=2,
        )
    return contains(where, state) if answer is None else answer
