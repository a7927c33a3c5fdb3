"""From a solver's answer to a candidate proof. A mistake here costs a rejection, never a false bound."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from flint import fmpq
from scipy.optimize import milp

from ..._errors import ProofError
from ..._kernel.deadline import heed
from ..._kernel.exact.numbers import from_float, to_float
from ..._kernel.exact.polynomials import constant_term, rescaled
from ..._kernel.polynomial.checker import evaluate
from ..._kernel.polynomial.proof import Proof
from ..._kernel.polynomial.templates.forms import ONE
from ..._kernel.polynomial.templates.question import Question
from ..._solvers.program import Floats, pack, root
from .ansatz import Given
from .faces import ConeFace, NarrowLayout
from .lowering import Identity, Lowered
from .squares import exact_witness, gram_matrices, rounded_witness
from .subspaces import AffineSpace, float_rows
from .tensor import coordinates
from .univariate import CHEBYSHEV

_PLACES = 10**18


def free_proof(question: Question) -> Proof:
    """The proof of the bound that the sets alone give, which is usually the trivial one."""
    return Proof(question, question.free_bound, {}, {}, ())


def unproven(lowered: Lowered, y: Floats) -> Proof:
    """The solver's values as rationals, with their bound and no witnesses."""
    return _values(ConeFace.whole(lowered), y, {})


def _values(face: ConeFace, y: Floats, shifts: Mapping[str, fmpq]) -> Proof:
    """Rationals near y that lie exactly on a face of the semidefinite cone, with each unknown raised by its shift."""
    lowered, polynomials, scalars = face.lowered, {}, {}
    exact = face.subspace.member(y) if face.subspace.solved else None
    for name, unknown in lowered.unknowns.items():
        ansatz, shift = unknown.ansatz, shifts.get(name, 0)
        if ansatz is None:
            scalars[name] = unknown.scale * ((exact[unknown.start] if exact else from_float(y[unknown.start])) + shift)
        elif exact:
            parts = (c * b for c, b in zip(exact[unknown.columns], ansatz.basis, strict=True))
            polynomials[name] = unknown.scale * (sum(parts, ansatz.fixed) + shift)
        else:
            polynomials[name] = unknown.scale * (ansatz.polynomial(y[unknown.columns]) + shift)
    question = lowered.statement.question
    proof = Proof(question, fmpq(0), polynomials, scalars, ())
    return dataclasses.replace(
        proof, bound=safe_bound(question, constant_term(evaluate(lowered.statement.bound, proof)))
    )


def safe_bound(question: Question, bound: fmpq) -> fmpq:
    """The better of a bound and that of the sets alone, as a short decimal in [0, 1] that claims no more."""
    sign = question.sign
    rounded = fmpq(sign * (max(sign * bound, sign * question.free_bound) * _PLACES).floor(), _PLACES)
    return min(max(rounded, fmpq(0)), fmpq(1))


def prove(face: ConeFace, x: Floats, y: Floats) -> tuple[Proof, float]:
    """The solver's answer as an exact proof, and that proof's value of the solver's objective.

    Constants are added to the unknowns, so that each condition on a bounded piece has a margin that covers the
    residual of its identity.
    """
    lowered = face.lowered
    if not all(np.abs(values).max(initial=0) < 1e100 for values in (x, y)):
        raise ProofError("The solver's answer holds NaN or values out of range.")
    factors = [_factors(identity, x) for identity in lowered.identities]
    deficits = [_deficit(i, f, y) if f else 0.0 for i, f in zip(lowered.identities, factors, strict=True)]
    inexact = [
        k for k, i in enumerate(lowered.identities) if factors[k] and i.condition.case and not i.condition.case.is_exact
    ]
    if inexact:
        rough = _values(face, y, {})
        for k in inexact:
            deficits[k] += _truncation_error(lowered.identities[k], rough, y)
    shifts = _shifts(lowered, np.array(deficits))
    proof = _values(face, y, shifts)
    witnesses = []
    for identity, found in zip(lowered.identities, factors, strict=True):
        if identity.condition.piece is None:
            continue
        if found:
            witnesses.append(rounded_witness(identity, found, y[identity.extras]))
        else:
            p = evaluate(identity.condition.form, proof, identity.condition.case)
            witnesses.append(exact_witness(identity, p, x[identity.grams], y[identity.extras]))
    moved = _constant_merits(lowered) @ [to_float(shifts.get(name, fmpq(0))) for name in lowered.unknowns]
    return dataclasses.replace(proof, witnesses=tuple(witnesses)), lowered.merit_at(y) + float(moved)


def _factors(identity: Identity, x: Floats) -> list[Floats]:
    """Triangular factors of the Gram matrices on a bounded piece, each column of which gives one square.

    The first square of σ₀ is a constant. It is left out, and so becomes the margin that covers the residual.
    """
    heed()
    if not identity.layout.boxed:
        return []
    first, *others = map(root, gram_matrices(identity.layout, x[identity.grams]))
    return [first[:, 1:], *others]


def _deficit(identity: Identity, factors: Sequence[Floats], y: Floats) -> float:
    """How far the remainder's constant is below the sum of its other Chebyshev coefficients."""
    heed()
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


def _truncation_error(identity: Identity, proof: Proof, y: Floats) -> float:
    """The ℓ₁ norm, in Chebyshev coefficients, of the exact condition less the approximation that the solver saw."""
    condition, layout = identity.condition, identity.layout
    p = rescaled(evaluate(condition.form, proof, condition.case) / identity.scale, layout.frame)
    degree = max(int(p.total_degree()), layout.degree)
    difference = coordinates([p], [CHEBYSHEV] * len(layout.axes), degree).toarray()[:, 0]
    difference[layout.rows] -= identity.linear @ y[identity.columns] + identity.constant
    return float(np.abs(difference).sum())


def _shifts(lowered: Lowered, deficits: Floats) -> dict[str, fmpq]:
    """The constants to add to the unknowns that make up each deficit at the least cost to the objective.

    Adding constants to the unknowns adds a constant to every condition, so this is a small linear program. A
    condition that is forced to vanish somewhere must get none, and a barrier that the user gave is held as it is.
    """
    unit = deficits.max()
    if unit <= 0:
        return {}
    names = {name: index for index, name in enumerate(lowered.unknowns)}

    def effects(identity: Identity) -> dict[int, fmpq]:
        sums: dict[str, fmpq] = {}
        for term, coefficient in identity.condition.form.terms.items():
            if term != ONE:
                kept = identity.condition.case.of_one if term.steps and identity.condition.case else 1
                sums[term.name] = sums.get(term.name, 0) + coefficient * kept
        return {names[name]: c * lowered.unknowns[name].scale / identity.scale for name, c in sums.items() if c}

    rows = list(map(effects, lowered.identities))
    pinned = np.array([isinstance(i.layout, NarrowLayout) and i.layout.is_pinned for i in lowered.identities])
    ansatzes = (unknown.ansatz for unknown in lowered.unknowns.values())
    held = [{k: fmpq(1)} for k, ansatz in enumerate(ansatzes) if isinstance(ansatz, Given) and ansatz.is_held]
    allowed = AffineSpace(len(names)).meet([*itertools.compress(rows, pinned), *held])
    if not allowed.free:
        return {}
    matrix = float_rows(rows, len(names)) @ allowed.matrix
    # Slack is capped, so that no shift is large next to the deficits. The padding covers the LP's own error.
    needs = np.maximum(deficits / unit, -100) + 1e-6 * (np.diff(matrix.indptr) > 0)
    cost = -lowered.statement.question.sign * _constant_merits(lowered) @ allowed.matrix
    # With no integers `milp` is the solver behind `linprog`, less its slow checks of the arguments.
    cost = cost / max(np.abs(cost).max(), 1e-300)
    answer = milp(cost, bounds=(-np.inf, np.inf), constraints=(matrix, needs * ~pinned, np.inf))
    return dict(zip(names, allowed.member(allowed.matrix @ (unit * answer.x)), strict=True)) if answer.success else {}


def _constant_merits(lowered: Lowered) -> Floats:
    """What adding 1 to each unknown adds to the merit. Any polynomial that counts towards it has its constant first."""
    weights, _ = lowered.merit
    return np.array([weights[u.start] * (not isinstance(u.ansatz, Given)) for u in lowered.unknowns.values()])
