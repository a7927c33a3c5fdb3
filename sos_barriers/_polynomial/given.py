"""A barrier that the user already has, as from a paper: it is refuted at a state, or proven, or neither."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from flint import fmpq

from .._errors import AlphaOutOfRange, ModelError, ProofError, SolverError
from .._kernel.exact.numbers import to_text
from .._kernel.polynomial.templates.statement import Statement, derive
from .._results.certificate import Certificate
from .refutation import Refuter
from .sos.request import Request


def certify_given(request: Request, search: Callable[[Request], Certificate]) -> Certificate:
    """The certificate for a request with its own v. `search` chooses what is left open, and proves the result."""
    v, settled = request.v, request.with_defaults()
    assert v is not None
    if v.symbols:
        raise ModelError(
            f"v has the symbol {v.symbols[0]}, which is not a state. Substitute a number for it, or have "
            "add_barrier_constraint solve for it."
        )
    statement = derive(settled.question, request.max_size)
    refuter, name = Refuter(request.spec, statement, v), settled.question.template.name
    # A condition that changes with alpha or the steps refutes only one choice of them.
    forms = {c.name: c.form.terms for c in _another_choice(request).conditions}
    if failure := refuter.refute(c for c in statement.conditions if forms.get(c.name) == c.form.terms):
        raise ProofError(f"v is not a barrier of the template {name!r}: {failure}.")
    try:
        try:
            return search(replace(request, v=replace(v, is_held=True)))
        except ProofError:
            # A condition holds with no room to spare, and no exact identity was found. A tiny constant makes room.
            return search(request)
    except (ProofError, SolverError) as error:
        if request.needs_alpha and (failure := refuter.refute(statement.conditions)):
            alpha = to_text(settled.question.options["alpha"])
            raise ProofError(f"No alpha was found that makes v a barrier. With alpha = {alpha}, {failure}.") from error
        raise ProofError(
            f"v is neither proven nor refuted for the template {name!r}: no proof of its conditions was found, and no "
            "state at which one fails."
        ) from error


def _another_choice(request: Request) -> Statement:
    """The statement with whatever the request leaves open a little off its default."""
    other = request.with_defaults()
    if request.needs_steps:
        other = other.over(other.question.horizon + 1)
    if not request.needs_alpha:
        return derive(other.question, request.max_size)
    alpha, step = other.question.options["alpha"], fmpq(1, 1000)
    try:
        return derive(other.at(alpha + step).question, request.max_size)
    except AlphaOutOfRange:
        return derive(other.at(alpha - step).question, request.max_size)
