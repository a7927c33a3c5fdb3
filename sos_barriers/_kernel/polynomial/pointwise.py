"""The bound that a polynomial proof gives from any one state."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from ..exact.intervals import Box, Interval
from ..exact.polynomials import Poly, Portable, constant_term, ring
from ..exact.ranges import enclosure
from ..model.places import Place
from .checker import evaluate
from .proof import Proof
from .templates.forms import Form
from .templates.statement import Statement, derive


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
                values = self._values(place.box)
                bounds.append(
                    fmpq(move.value != game.event_is_failure) if move.to is None else values.lo if lower else values.hi
                )
        bound = min(max((min if lower else max)(bounds), fmpq(0)), fmpq(1))
        return (max if lower else min)(bound, self.proof.bound) if place.is_in(game.initial) else bound

    def _values(self, box: Box) -> Interval:
        if not self.proof.scopes:
            return enclosure(self.at_start, box)
        # One polynomial in all the states would be slow, and its parts are not.
        terms = self._statement.pointwise[0].terms
        scalars = constant_term(evaluate(Form({term: c for term, c in terms.items() if not term.places}), self.proof))
        parts = (
            enclosure(c * self.proof.polynomials[t.name], tuple(box[k] for k in t.places))
            for t, c in terms.items()
            if t.places
        )
        return sum(parts, Interval(scalars, scalars))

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
