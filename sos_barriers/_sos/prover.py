"""From a solver's answer to a candidate proof. A mistake here costs a rejection, never a false bound."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from flint import fmpq
from scipy import sparse
from scipy.optimize import linprog

from .._check.checker import evaluate
from .._check.proof import Proof
from .._errors import ProofError
from .._exact.numbers import from_float, to_float
from .._exact.polynomials import constant_term, rescaled
from .._solvers.program import Floats, pack, root
from .._templates.forms import ONE, Form
from .._templates.question import Question
from .axes import CHEBYSHEV
from .lowering import Identity, Lowered
from .squares import exact_witness, gram_matrices, rounded_witness
from .tensor import coordinates

_PLACES = 10**18


def free_proof(question: Question) -> Proof:
    """The proof of the bound that needs no certificate."""
    return Proof(question, question.free_bound, {}, {}, ())


def unproven(lowered: Lowered, y: Floats, shifts: dict[str, float] | None = None) -> Proof:
    """The solver's values as rationals, each unknown raised by its shift, with their bound and no witnesses."""
    polynomials, scalars = {}, {}
    for name, unknown in lowered.unknowns.items():
        shift = from_float(shifts[name] if shifts else 0)
        if unknown.ansatz:
            polynomials[name] = unknown.scale * (unknown.ansatz.polynomial(y[unknown.columns]) + shift)
        else:
            scalars[name] = unknown.scale * (from_float(y[unknown.start]) + shift)
    question = lowered.statement.question
    proof = Proof(question, fmpq(0), polynomials, scalars, ())
    return dataclasses.replace(
        proof, bound=safe_bound(question, constant_term(evaluate(lowered.statement.bound, proof)))
    )


def safe_bound(question: Question, bound: fmpq) -> fmpq:
    """The better of a bound and the free one, as a short decimal in [0, 1] that claims no more."""
    sign = question.sign
    rounded = fmpq(sign * (max(sign * bound, sign * question.free_bound) * _PLACES).floor(), _PLACES)
    return min(max(rounded, fmpq(0)), fmpq(1))


def prove(lowered: Lowered, x: Floats, y: Floats) -> Proof:
    """Rounds the solution, and moves the unknowns by constants so that each bounded piece can bear its error."""
    if not all(np.abs(values).max(initial=0) < 1e100 for values in (x, y)):
        raise ProofError("The solver's answer holds NaN or values out of range.")
    factors = [_factors(identity, x) for identity in lowered.identities]
    deficits = [_deficit(i, f, y) if f else 0.0 for i, f in zip(lowered.identities, factors, strict=True)]
    inexact = [
        k for k, i in enumerate(lowered.identities) if factors[k] and i.condition.case and not i.condition.case.is_exact
    ]
    if inexact:
        rough = unproven(lowered, y)
        for k in inexact:
            deficits[k] += _unseen(lowered.identities[k], rough, y)
    proof = unproven(lowered, y, _shifts(lowered, np.array(deficits)))
    witnesses = []
    for identity, found in zip(lowered.identities, factors, strict=True):
        if identity.condition.piece is None:
            continue
        if found:
            witnesses.append(rounded_witness(identity, found, y[identity.extras]))
        else:
            p = evaluate(identity.condition.form, proof, identity.condition.case)
            witnesses.append(exact_witness(identity, p, x[identity.grams], y[identity.extras]))
    return dataclasses.replace(proof, witnesses=tuple(witnesses))


def _factors(identity: Identity, x: Floats) -> list[Floats]:
    """Factors of the Gram matrices on a bounded piece. σ₀ leaves its constant square to the remainder."""
    if not identity.layout.boxed:
        return []
    first, *others = map(root, gram_matrices(identity.layout, x[identity.grams]))
    return [first[:, 1:], *others]


def _deficit(identity: Identity, factors: Sequence[Floats], y: Floats) -> float:
    """How far the remainder's constant is below the sum of its other Chebyshev coefficients."""
    layout, values, extras = identity.layout, y[identity.columns], y[identity.extras]
    packed = np.concatenate([pack(factor @ factor.T) for factor in factors])
    remainder = identity.linear @ values + identity.constant - layout.cone @ packed - layout.free @ extras
    # Rounding error in the line above, and in the matrices themselves, is proportional to this.
    magnitude = (
        np.abs(identity.linear.data) @ np.abs(values[identity.linear.col])
        + np.abs(identity.constant).sum()
        + np.abs(layout.cone.data) @ np.abs(packed[layout.cone.indices])
        + (np.abs(layout.free) @ np.abs(extras)).sum()
        + (np.abs(values).sum() if identity.condition.piece else 0)
    )
    return float(np.abs(remainder[1:]).sum() - remainder[0] + 4e-15 * magnitude + 1e-17)


def _unseen(identity: Identity, proof: Proof, y: Floats) -> float:
    """The size of what the checker's polynomial has and the solver's lacks: errors, and terms that were cut."""
    condition, layout = identity.condition, identity.layout
    p = rescaled(evaluate(condition.form, proof, condition.case) / identity.scale, layout.frame)
    degree = max(int(p.total_degree()), layout.degree)
    difference = coordinates([p], [CHEBYSHEV] * len(layout.axes), degree).toarray()[:, 0]
    difference[layout.rows] -= identity.linear @ y[identity.columns] + identity.constant
    return float(np.abs(difference).sum())


def _shifts(lowered: Lowered, deficits: Floats) -> dict[str, float] | None:
    """The constants to add to the unknowns that make up each deficit at the least cost to the bound.

    Adding constants to the unknowns adds a constant to every condition, so this is a small linear program.
    """
    unit = deficits.max()
    if unit <= 0:
        return None
    names = {name: index for index, name in enumerate(lowered.unknowns)}

    def effects(form: Form, scale: fmpq) -> dict[int, float]:
        sums: dict[str, fmpq] = {}
        for term, coefficient in form.terms.items():
            if term != ONE:
                sums[term.name] = sums.get(term.name, 0) + coefficient
        return {names[name]: to_float(c * lowered.unknowns[name].scale / scale) for name, c in sums.items() if c}

    rows = [effects(identity.condition.form, identity.scale) for identity in lowered.identities]
    matrix = sparse.csr_array(
        (
            [c for row in rows for c in row.values()],
            [k for row in rows for k in row],
            np.cumsum([0, *map(len, rows)]),
        ),
        shape=(len(rows), len(names)),
    )
    # Slack is capped, so that no shift is large next to the deficits. The padding covers the LP's own error.
    needs = np.maximum(deficits / unit, -100) + 1e-6 * (np.diff(matrix.indptr) > 0)
    cost = lowered.program.free_cost[[unknown.start for unknown in lowered.unknowns.values()]]
    cost = cost * [unknown.ansatz is None for unknown in lowered.unknowns.values()]
    answer = linprog(cost / max(np.abs(cost).max(), 1e-300), -matrix, -needs, bounds=(None, None))
    return dict(zip(names, (unit * answer.x).tolist(), strict=True)) if answer.success else None
