"""The bound that a polynomial proof gives from any one state."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from .._exact.polynomials import Poly, Portable, ring
from .._exact.ranges import enclosure
from .._model.places import Place
from .._templates.statement import Statement, derive
from .checker import evaluate
from .proof import Proof


@dataclass(frozen=True, eq=False)
class Pointwise(Portable):
    proof: Proof

    def at(self, place: Place) -> fmpq:
        """The bound for a run that starts in this state. On an edge that cannot be decided, it is the worse one."""
        question = self.proof.question
        game, lower = question.game, question.side == "lower"
        bounds = []
        for move in game.moves[0]:
            if place.is_in(move.where) is not False:
                values = enclosure(self.at_start, place.box)
                bounds.append(
                    fmpq(move.value != game.event_is_failure) if move.to is None else values.lo if lower else values.hi
                )
        bound = min(max((min if lower else max)(bounds), fmpq(0)), fmpq(1))
        return (max if lower else min)(bound, self.proof.bound) if place.is_in(game.initial) else bound

    @cached_property
    def at_start(self) -> Poly:
        return self.in_location(0)

    def in_location(self, location: int) -> Poly:
        """The bound where a run goes on from a location, at the first time that it can be there."""
        question = self.proof.question
        if not self.proof.polynomials or location not in self._statement.pointwise:
            return ring(question.model.dynamics.count).constant(0 if question.side == "lower" else 1)
        return question.sign * evaluate(question.sign * self._statement.pointwise[location], self.proof)

    @cached_property
    def _statement(self) -> Statement:
        return derive(self.proof.question, math.inf)
