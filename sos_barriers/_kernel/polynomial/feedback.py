"""A clipped polynomial feedback law, and the closed loop that it makes.

A file holds the plant and the law, and never the closed loop. So a proof can only be checked against the very law
that the controller then runs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..._errors import ModelError
from ..exact.intervals import Interval
from ..exact.polynomials import Picklable, Poly, ring, variables_of
from ..model.dynamics import ClosedLoop, Dynamics
from ..model.limits import refuse_high_degree
from ..model.model import Model
from ..model.terms import Constant, Maximum, Term
from ..saved.fields import read_polynomial


@dataclass(frozen=True, eq=False)
class Feedback(Picklable):
    """Each input of the model's system is its polynomial in the states, clipped to its limits.

    An input with finite values can only be held at the first of them.
    """

    model: Model
    laws: tuple[Poly, ...]

    def __post_init__(self) -> None:
        inputs = self.model.dynamics.inputs
        varying = (u.finite and law != u.enclosures[0].centre for u, law in zip(inputs, self.laws, strict=True))
        if not inputs or len(inputs) != len(self.laws) or any(varying):
            raise ModelError("A polynomial law needs inputs that range over intervals, and one polynomial for each.")
        for law in self.laws:
            refuse_high_degree(law, "A law")
            if max(variables_of(law), default=0) >= self.model.dynamics.first_parameter:
                raise ModelError("A feedback law cannot name a parameter, since that is unknown.")

    @cached_property
    def closed(self) -> Model:
        """The same task, with the very same sets, for the closed loop."""
        return replace(self.model, dynamics=self._closed(self.model.dynamics))

    def _closed(self, plant: Dynamics) -> Dynamics:
        """The inputs become terms, max(lo, −max(−hi, −law)), which go before those of the plant."""
        n, m = plant.count, len(plant.inputs)
        limits = [u.enclosures[:1] * 2 if u.finite else u.enclosures for u in plant.inputs]
        constants = sum(end.lo != end.hi for ends in limits for end in ends)
        first = len(plant.names) - m
        variables = ring(first + constants + 2 * m + len(plant.terms))
        xs, terms = variables.gens(), list[Term]()

        def new(term: Term) -> Poly:
            terms.append(term)
            return xs[first + len(terms) - 1]

        def number(end: Interval) -> Poly:
            return variables.constant(end.lo) if end.lo == end.hi else new(Constant(end))

        inputs = []
        for ends, law in zip(limits, self.laws, strict=True):
            lo, hi = map(number, ends)
            inputs.append(new(Maximum((lo, -new(Maximum((-hi, -law.compose(*xs[:n], ctx=variables))))))))
        meanings = (*xs[:n], *inputs, *xs[n:first], *xs[first + len(terms) :])

        def close(poly: Poly) -> Poly:
            return poly.compose(*meanings, ctx=variables)

        terms += [term.mapped(close) for term in plant.terms]
        step = tuple(map(close, plant.step))
        return ClosedLoop(
            plant.states,
            (),
            plant.disturbances,
            plant.sources,
            tuple(terms),
            step,
            plant.rounded,
            plant.floats,
            plant.parameters,
            plant=plant,
            laws=self.laws,
        )


def read_feedback(data: list[Any], model: Model, side: str) -> Feedback:
    if side != "lower":
        raise ModelError("Only a lower bound has a law, since an upper bound holds for every controller.")
    return Feedback(model, tuple(read_polynomial(law, model.dynamics.states) for law in data))
