"""The exact check. It uses rationals only, and nothing from the SOS program or its solver.

It trusts the model, the game (locations, pieces, cases, the domain check) and the template's theorem.
"""

import math

from flint import fmpq

from ..._errors import ModelError, ProofError
from ..deadline import heed
from ..exact.chebyshev import size_of, to_chebyshev
from ..exact.intervals import Interval
from ..exact.pieces import Piece
from ..exact.polynomials import Poly, constant_term, rescaled, ring, scattered, variables_of
from ..game.cases import Case, case_everywhere, expect_ahead
from ..legacy.version_1 import refuse_unpaid_errors
from .proof import Proof, Witness
from .templates.forms import ONE, Form
from .templates.registry import find_template
from .templates.statement import Statement, derive


def check(proof: Proof, max_size: float = math.inf) -> None:
    """Returns only if the proof establishes its bound. Otherwise raises a `ProofError` that says what fails."""
    question = proof.question
    try:
        if find_template(question.template, question.model, question.side) is not question.template:
            raise ModelError("Its template is for the other kind of time.")
        barrier = proof.polynomials or proof.scalars or proof.witnesses
        if not barrier and proof.bound == (0 if question.side == "lower" else 1):
            return
        question.check_choices()
        bounds = [question.free_bound]  # This also checks the domain.
        if barrier:
            question.template.check_options(question.options)
            bounds.append(_check_conditions(proof, derive(question, max_size)))
    except (ModelError, RecursionError) as error:
        raise ProofError(f"The certificate does not fit its model. {error}") from error
    if not 0 <= proof.bound <= 1:
        raise ProofError("The bound is not a probability.")
    if not (proof.bound <= max(bounds) if question.side == "lower" else proof.bound >= min(bounds)):
        raise ProofError("The bound is tighter than the one that the certificate's values give.")


def _check_conditions(proof: Proof, statement: Statement) -> fmpq:
    """Checks each condition that the template states, and returns the bound that then follows."""
    if list(proof.polynomials) != list(statement.polynomials) or set(proof.scalars) != set(statement.scalars):
        raise ProofError("The certificate's unknowns are not those that its template has at this horizon.")
    if proof.scopes != statement.scopes:
        raise ProofError("The certificate's polynomials are not in the states that its groups give them.")
    if any(p.total_degree() > proof.question.degree for p in proof.polynomials.values()):
        raise ProofError(f"A polynomial exceeds the certificate's degree, {proof.question.degree}.")
    shown: dict[object, Poly] = {}
    witnesses, unpaid = iter(proof.witnesses), []
    for condition in statement.conditions:
        heed()
        mean, error = _mean_and_error(condition.form, proof, condition.case)
        p = mean if proof.version == 1 else mean - error
        if condition.piece is None:
            if constant_term(p) < 0:
                raise ProofError(f"The condition {condition.name!r} does not hold.")
            continue
        witness = next(witnesses, None)
        if witness is None or witness.condition != condition.name:
            raise ProofError(f"The condition {condition.name!r} has no witness.")
        # Groups that are alike repeat one claim with one witness.
        claim = condition.piece, witness.frame, id(witness.sums), id(witness.multiples)
        if claim in shown and shown[claim] == p and proof.version > 1:
            continue
        if witness.degree > statement.degree_on_piece(condition) + 2:  # Only to keep a damaged file's check quick.
            raise ProofError(f"The witness for {condition.name!r} has a far higher degree than its condition.")
        if fault := _fault(p, condition.piece, witness):
            raise ProofError(f"The condition {condition.name!r} is not proven: {fault}.")
        shown[claim] = p
        unpaid.append((error, witness.frame))
    if proof.version == 1:
        # An error of the drift counts as β does, which with α < 1 is far more than once a step.
        refuse_unpaid_errors(unpaid, max([proof.question.horizon, *map(abs, statement.bound.terms.values())]))
    if extra := next(witnesses, None):
        raise ProofError(f"The certificate has a witness for {extra.condition!r}, which is not a condition.")
    return constant_term(evaluate(statement.bound, proof))


def evaluate(form: Form, proof: Proof, case: Case | None = None) -> Poly:
    """A polynomial that is at most the form with the proof's values, on the case's piece or else everywhere.

    It equals the form unless an expectation is known only to within an error, which version 1 ignores.
    """
    mean, error = _mean_and_error(form, proof, case)
    return mean if proof.version == 1 else mean - error


def _mean_and_error(form: Form, proof: Proof, case: Case | None) -> tuple[Poly, Poly]:
    heed()
    game = proof.question.game
    count = max([1, *(term.among for term in form.terms)]) if proof.question.groups else game.dynamics.count
    variables = ring(len(case.piece.box) if case else count)
    total, doubt = variables.constant(0), variables.constant(0)
    for term, coefficient in form.terms.items():
        if term.name not in proof.polynomials:
            total += coefficient * (1 if term == ONE else proof.scalars[term.name])
            continue
        p = scattered(proof.polynomials[term.name], term.places or range(count), count)
        if term.steps:
            mean, error = expect_ahead(game, case or case_everywhere(game), p, term.steps)
            total, doubt = total + coefficient * mean, doubt + abs(coefficient) * error
        else:
            total += coefficient * p.project_to_context(variables)
    return total, doubt


def _fault(p: Poly, piece: Piece, witness: Witness) -> str | None:
    """Why the witness's Putinar identity does not show that p ≥ 0 on the piece, or None if it does.

    Each point of the piece is centre + radius·u for some u. There, each sum is at least 0 and each multiple
    is 0, so p is at least the remainder. Where |uᵢ| ≤ 1, Chebyshev polynomials of uᵢ are at most 1 in size.
    """
    frame = witness.frame
    if len(frame) != len(piece.box):
        return "its frame does not match the states"
    # inside[i] says that |uᵢ| ≤ 1 reaches the whole side. Any positive radius reaches it with some uᵢ.
    inside = [Interval(c - r, c + r).holds(side) for (c, r), side in zip(frame, piece.box, strict=True)]
    if any(radius <= 0 and not fits for (_, radius), fits in zip(frame, inside, strict=True)):
        return "its frame does not reach the whole piece"

    remainder = rescaled(p, frame)
    for part in witness.sums:
        if part.factor != 1 and part.factor not in piece.multiplicands:
            return "it uses an inequality that is not one of the piece's"
        if any(weight < 0 for weight, _ in part.squares):
            return "a square has a negative weight"
        remainder -= rescaled(part.factor, frame) * sum(weight * q**2 for weight, q in part.squares)
    for equality, multiplier in witness.multiples:
        if equality not in piece.equalities:
            return "it uses an equality that is not one of the piece's"
        remainder -= rescaled(equality, frame) * multiplier

    # The remainder is rewritten in products of Chebyshev polynomials, where the constant must outweigh the rest.
    if not all(inside[index] for index in variables_of(remainder)):
        return "its identity is not exact along a state that its frame does not bound"
    series = to_chebyshev(remainder)
    if constant_term(series) < size_of(series - constant_term(series)):
        return "what is left of its identity may be negative"
    return None
