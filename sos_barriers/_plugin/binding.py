"""What the two lowerings share: a template's unknowns as SymPy symbols, and its forms as polynomials in those."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

import sympy as sp
from flint import fmpq
from SumOfSquares import SOSConstraint, SOSProblem

from .._errors import ModelError
from .._kernel.exact.numbers import to_float
from .._kernel.exact.polynomials import Poly, ring, scattered
from .._kernel.game.cases import Case, case_everywhere, expect_ahead
from .._kernel.polynomial.templates.draft import Condition
from .._kernel.polynomial.templates.forms import ONE, Form, FormTerm
from .._kernel.polynomial.templates.grouped import template_name
from .._model.expressions import to_sympy
from .._model.numbers import exact
from .._model.written import written
from .._polynomial.sos.ansatz import Given
from .._polynomial.sos.lowering import Lowered
from .._solvers.program import Floats
from .contradiction import label_constraints

# Σ symbol·polynomial, where one symbol may be SymPy's 1.
Combination: TypeAlias = Mapping[sp.Expr, Poly]


class Binding(ABC):
    """A lowered statement in a user's problem. Its constraints are added when it is made.

    The names of all its variables start with `prefix`.
    """

    bound: Any

    def __init__(self, prob: SOSProblem, lowered: Lowered, prefix: str) -> None:
        self._prob, self._lowered, self._prefix = prob, lowered, prefix
        self._statement = lowered.statement
        self._states = list(written(self._statement.question.model.dynamics).states)
        self._constraint_ids: set[int] = set()
        self.sos_constraints: list[SOSConstraint] = []

    @abstractmethod
    def scalar(self, name: str) -> Any:
        """One of the template's scalars, as a PICOS expression."""

    @property
    @abstractmethod
    def mean(self) -> Any:
        """The bound's mean over the states from which a run goes on, as a PICOS expression."""

    @abstractmethod
    def values(self) -> tuple[Floats | None, Floats]:
        """The last solution as the lowered program's x, if that is known, and y."""

    @abstractmethod
    def _unknown(self, name: str) -> Combination:
        """One of the template's unknowns, in its own states. A scalar is a constant."""

    @cached_property
    def v(self) -> sp.Expr:
        statement = self._statement
        first = next(iter(statement.polynomials))
        if isinstance(ansatz := self._lowered.unknowns[first].ansatz, Given):
            return ansatz.expression
        parts = [name for name in statement.scopes if template_name(name) == template_name(first)] or [first]
        return self._in_states(Form({FormTerm(name): fmpq(1) for name in parts}))

    @cached_property
    def expression(self) -> sp.Expr:
        if self._lowered.hopeless:
            return sp.Integer(int(self._statement.question.side == "upper"))
        if self._statement.question.is_continuous and len(self._statement.question.game.moves) > 1:
            raise ModelError(
                "A start may already complete a stage of this formula, and for an SDE the bound from there is another "
                "polynomial. So no one expression gives it: use barrier.certificate().bound_at or region."
            )
        # The powers of α have far more digits than a solver can use.
        terms = self._statement.pointwise[0].terms.items()
        return self._in_states(Form({term: exact(to_float(c), "A weight in the bound") for term, c in terms}))

    @property
    def is_delta_unused(self) -> bool:
        """Whether neither the objective nor a constraint of the user's own names δ, so that it may have any slack."""
        (delta,) = self.scalar("delta").variables
        others = (c for c in self._prob.constraints.values() if c.id not in self._constraint_ids)
        return not any(delta in part.variables for part in (self._prob.no.function, *others))

    @contextmanager
    def _adding(self, condition: Condition) -> Iterator[None]:
        """Notes that the constraints which are added in the block are those of this condition."""
        before = len(self._prob.constraints)
        yield
        added = list(islice(reversed(self._prob.constraints.values()), len(self._prob.constraints) - before))
        self._constraint_ids.update(constraint.id for constraint in added)
        label_constraints(added, self._prefix, condition)

    def _in_states(self, form: Form) -> sp.Expr:
        """A form that holds at every state. Each polynomial of a group is written in its own few."""
        statement, parts = self._statement, []
        for term, coefficient in form.terms.items():
            states = [self._states[index] for index in statement.scopes.get(term.name, ())] or self._states
            case = case_everywhere(statement.question.game) if term.steps else None
            own = Form({FormTerm(term.name, term.steps): coefficient})
            parts.append(as_sympy(self._combination(own, len(states), case), states))
        return sp.Add(*parts)

    def _combination(self, form: Form, count: int, case: Case | None) -> Combination:
        """A form in `count` states, and in the extra variables of the case that its expectations are taken in."""
        variables = ring(len(case.piece.box) if case else count)
        total: dict[sp.Expr, Poly] = {}
        for term, coefficient in form.terms.items():
            members = {sp.S.One: variables.constant(1)} if term == ONE else self._unknown(term.name)
            for symbol, p in members.items():
                p = scattered(p, term.places, count) if term.places else p.project_to_context(ring(count))
                if term.steps and case:
                    p = expect_ahead(self._statement.question.game, case, p, term.steps)[0]
                total[symbol] = total.get(symbol, 0) + coefficient * p.project_to_context(variables)
        return total


def members_of(v: Given) -> Combination:
    return dict(zip((*v.symbols, sp.S.One), (*v.basis, v.fixed), strict=True))


def as_sympy(combination: Combination, variables: Sequence[sp.Expr]) -> sp.Expr:
    """A flat sum of products, which SumOfSquares reads far more quickly than a nested one."""
    return sp.Add(*(s * term for s, p in combination.items() for term in sp.Add.make_args(to_sympy(p, variables))))
