"""A polynomial barrier whose proof is checked, and the bound that it gives from any state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from flint import fmpq

from ..._errors import ProofError
from ..checked import CheckedProof
from ..enclosures.arrays import constant
from ..enclosures.states import Flags
from ..enclosures.values import values_at
from ..exact.floats import Floats
from ..exact.intervals import Interval
from ..exact.polynomials import Picklable, Poly, constant_term
from ..exact.ranges import enclosure
from ..game.game import Move
from ..model.enclosed_state import EnclosedState
from .checker import check, evaluate
from .feedback import Feedback
from .proof import Proof
from .templates.forms import Form
from .templates.statement import Statement, derive


class PolynomialBarrier(CheckedProof, Picklable):
    """With a `feedback` law, the proof is about its closed loop, and the bound about its plant under that law."""

    family = "polynomial"

    def __init__(self, proof: Proof, feedback: Feedback | None = None, max_size: float = math.inf) -> None:
        if self.is_checked:
            check(proof, max_size)
        self.proof, self.side, self.bound = proof, proof.question.side, proof.bound
        self._set_feedback(feedback)

    def under(self, feedback: Feedback) -> PolynomialBarrier:
        """This bound on the feedback's closed loop, as one on its plant under that law. It is not checked again."""
        controlled = self.__copy__()
        controlled._set_feedback(feedback)
        return controlled

    def _set_feedback(self, feedback: Feedback | None) -> None:
        if feedback and (self.side != "lower" or feedback.closed is not self.proof.question.model):
            raise ProofError("A feedback law belongs to a lower bound on its own closed loop.")
        self.feedback, self.model = feedback, feedback.model if feedback else self.proof.question.model

    @property
    def assumptions(self) -> tuple[str, ...]:
        template = self.proof.question.template
        note = f"The template {template.name!r} is not built in: its theorem is taken on trust."
        return () if template.built_in else (note,)

    def check_again(self) -> None:
        check(self.proof)

    def _running_bound(self, place: EnclosedState, moves: Sequence[Move]) -> fmpq:
        bounds = []
        for location in {self._location_after(move, 0) for move in moves}:
            number, parts = self._summands(location)
            ranges = (enclosure(poly, tuple(place.box[k] for k in states)) for poly, states in parts)
            total = sum(ranges, Interval(number, number))
            bounds.append(total.lo if self.side == "lower" else total.hi)
        return min(bounds) if self.side == "lower" else max(bounds)

    @np.errstate(all="ignore")
    def _running_bounds(self, states: Floats, moves: Sequence[tuple[Move, Flags]], location: int) -> Floats:
        lower, takers = self.side == "lower", dict[int, Flags]()
        for move, taken in moves:
            after = self._location_after(move, location)
            takers[after] = takers.get(after, taken) | taken
        bounds = np.full(len(states), np.inf if lower else -np.inf)
        for after, taken in takers.items():
            number, parts = self._summands(after)
            total = sum((values_at(poly, states[:, list(own)]) for poly, own in parts), constant(number))
            (np.minimum if lower else np.maximum)(bounds, total.lo if lower else total.hi, out=bounds, where=taken)
        return bounds

    def _location_after(self, move: Move, location: int) -> int:
        """The location whose polynomials bound a run that takes this move. In continuous time it moves at once."""
        return move.to if self.model.dynamics.is_continuous and move.to is not None else location

    def _summands(self, location: int) -> tuple[fmpq, list[tuple[Poly, Sequence[int]]]]:
        """The bound where a run goes on from a location: a number, plus polynomials in the states listed beside them.

        With groups there is one for each, since their sum as one polynomial in all the states would be slow.
        """
        if location not in self._known:
            proof, sign = self.proof, self.proof.question.sign
            if not proof.polynomials or location not in self._statement.pointwise:
                self._known[location] = fmpq(self.side == "upper"), []
            elif proof.scopes:
                terms = self._statement.pointwise[location].terms
                number = constant_term(evaluate(Form({term: c for term, c in terms.items() if not term.places}), proof))
                parts = [(c * proof.polynomials[term.name], term.places) for term, c in terms.items() if term.places]
                self._known[location] = number, list(parts)
            else:
                whole = sign * evaluate(sign * self._statement.pointwise[location], proof)
                self._known[location] = fmpq(0), [(whole, range(self.model.dynamics.count))]
        return self._known[location]

    @cached_property
    def _known(self) -> dict[int, tuple[fmpq, list[tuple[Poly, Sequence[int]]]]]:
        return {}

    @cached_property
    def _statement(self) -> Statement:
        return derive(self.proof.question, math.inf)


class UncheckedBarrier(PolynomialBarrier):
    """The solver's own numbers, under `prove=False`. A bound that rests on one is not `proven`."""

    is_checked = False
