"""Symmetry among groups of states: those that are alike, with neighbours that are alike, share their unknowns.

The program is convex, so averaging a solution over such groups gives one that is as good. A ring of equal states then
costs one solve of a single group. Each condition still gets its own witness, and the checker knows nothing of this.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace

from flint import fmpq

from ..._kernel.exact.polynomials import ring
from ..._kernel.polynomial.proof import Proof
from ..._kernel.polynomial.templates.draft import Condition
from ..._kernel.polynomial.templates.forms import Form, FormTerm
from ..._kernel.polynomial.templates.grouped import without_groups
from ..._kernel.polynomial.templates.statement import Statement

# Differences further off than this many links are ignored. That may cost a trace of tightness, and never soundness.
_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Ties:
    """`small` has one of each kind of the `full` statement's unknowns and conditions.

    `names` gives the unknown that stands for each, and `witnesses` the witness that serves each condition on a piece.
    """

    full: Statement
    small: Statement
    names: Mapping[str, str]
    witnesses: list[int]

    def spread(self, proof: Proof) -> Proof:
        """A proof of the full statement, from one of the small. An unknown that cancelled everywhere is 0."""
        full = self.full
        polynomials = {
            name: proof.polynomials.get(self.names[name], ring(len(scope)).constant(0))
            for name, scope in full.scopes.items()
        }
        scalars = {name: proof.scalars.get(self.names[name], 0 * proof.bound) for name in full.scalars}
        conditions = (condition for condition in full.conditions if condition.piece and proof.witnesses)
        witnesses = (
            replace(proof.witnesses[k], condition=c.name) for c, k in zip(conditions, self.witnesses, strict=False)
        )
        return replace(proof, polynomials=polynomials, scalars=scalars, witnesses=tuple(witnesses), scopes=full.scopes)


def tie(statement: Statement, kind_of: Callable[[str], Hashable]) -> Ties:
    """Only unknowns of one kind may be tied."""
    names = _alike(statement, kind_of)

    def renamed(form: Form) -> Form:
        terms: dict[FormTerm, fmpq] = {}
        for term, coefficient in form.terms.items():
            new = FormTerm(names.get(term.name, term.name), *term[1:])
            terms[new] = terms.get(new, 0) + coefficient
        return Form(terms)

    kept: dict[Hashable, tuple[int, Condition]] = {}
    witnesses, count = [], 0
    for condition in statement.conditions:
        form = renamed(condition.form)
        key = condition.piece, condition.case, frozenset(form.terms.items())
        if key not in kept:
            kept[key] = count, replace(condition, form=form)
            count += condition.piece is not None
        witnesses += [kept[key][0]] if condition.piece else []
    conditions = tuple(condition for _, condition in kept.values())
    used = {term.name for form in (statement.bound, *(c.form for c in conditions)) for term in form.terms}
    pointwise = {q: renamed(form) for q, form in statement.pointwise.items()}
    used |= {term.name for form in pointwise.values() for term in form.terms}
    small = replace(
        statement,
        polynomials={name: scale for name, scale in statement.polynomials.items() if name in used},
        scalars={name: scale for name, scale in statement.scalars.items() if name in used},
        conditions=conditions,
        pointwise=pointwise,
    )
    return Ties(statement, small, names, witnesses)


def _alike(statement: Statement, kind_of: Callable[[str], Hashable]) -> dict[str, str]:
    """For each unknown, the first that colour refinement cannot tell from it."""
    unknowns = [*statement.polynomials, *statement.scalars]
    colours = _numbered({name: (without_groups(name), kind_of(name)) for name in unknowns})
    roles = _numbered(
        {
            (k, term): (condition.piece, condition.case, term[1:], coefficient)
            for k, condition in enumerate(statement.conditions)
            for term, coefficient in condition.form.terms.items()
        }
    )
    members = [[(term.name, roles[k, term]) for term in c.form.terms] for k, c in enumerate(statement.conditions)]
    for _ in range(_ROUNDS):
        company = _numbered(
            {k: tuple(sorted((colours.get(n, -1), role) for n, role in some)) for k, some in enumerate(members)}
        )
        seen: dict[str, list[tuple[int, int]]] = {name: [] for name in unknowns}
        for k, some in enumerate(members):
            for name, role in some:
                seen.get(name, []).append((company[k], role))
        before, colours = colours, _numbered({name: (colours[name], *sorted(seen[name])) for name in unknowns})
        if colours == before:
            break
    first = {colour: name for name, colour in reversed(colours.items())}
    return {name: first[colour] for name, colour in colours.items()}


def _numbered(marks: Mapping) -> dict:
    """Equal marks get equal numbers, in order of first mention."""
    numbers: dict[Hashable, int] = {}
    return {key: numbers.setdefault(mark, len(numbers)) for key, mark in marks.items()}
