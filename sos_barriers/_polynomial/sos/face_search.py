"""One certificate for fixed options: the faces of the cone that are tried in turn, and the error if all fail."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._errors import BarrierError, ProofError
from ..._kernel.exact.numbers import to_float
from ..._kernel.polynomial.barrier import PolynomialBarrier, UncheckedBarrier
from ..._kernel.polynomial.templates.statement import derive
from ..._results.certificate import Certificate
from ..._solvers.choice import USABLE, solve_program
from ..._solvers.failures import SolveFailure, failure
from ..._solvers.program import Floats
from ..advice import unbounded_trouble
from .attempts import Attempts
from .faces import ConeFace
from .facial_reduction import NoRoom, reduced_faces
from .lowering import Lowered, lower
from .means import is_judged_by_mean
from .prover import free_proof, unproven
from .reduced_states import lower_quotient
from .request import Request


def certify_once(request: Request, checked: bool) -> Certificate:
    """The certificate for a request whose alpha and steps are settled."""
    question = request.question
    statement = derive(question, request.max_size)
    lowered = None if question.decided else lower(statement, request.v)
    if lowered is None or lowered.hopeless:
        return Certificate(request.spec, (PolynomialBarrier if checked else UncheckedBarrier)(free_proof(question)))
    if not checked:
        _, answer = solve_program(lowered.program, request.solver, request.deadline)
        return Certificate(request.spec, UncheckedBarrier(lowered.spread(unproven(lowered, answer.y))))

    whole = Attempts(request, ConeFace.whole(lowered), by_mean=is_judged_by_mean(question.model))
    made = [whole, *_solve(whole)]
    can_shrink = question.degree > 2 and not request.v
    if can_shrink and not (_is_useful(_best(made)) or lowered.boxed) and whole.gap_to(whole.target) > 0:
        # With no exact identity to be had, v's top terms still vanish exactly if it has none.
        with suppress(BarrierError):
            smaller = certify_once(request.with_degree(question.degree - 2), checked)
            if smaller.bound != to_float(question.free_bound):
                return smaller
    return _result(made)


def _solve(whole: Attempts) -> list[Attempts]:
    """Solves in fewer coordinates if there are such, and in all of them unless that promises no more."""
    if whole.request.v or not (quotient := lower_quotient(whole.face.lowered.statement)):
        return _on_faces(whole, Attempts.retry)
    made = _on_faces(whole.on(ConeFace.whole(quotient)), Attempts.retry)
    best = _best(made)
    whole.solve_first(quickly=True)
    if best.is_acceptable and (
        whole.solver_error > USABLE or best.gap_to(whole.target) <= max(USABLE, whole.allowance)
    ):
        return made
    return made + _on_faces(whole, Attempts.retry)


def certify_values(request: Request, lowered: Lowered, x: Floats | None, y: Floats) -> Certificate:
    """The certificate for a solution that the user found, moved as little as a proof needs."""
    whole = Attempts(request, ConeFace.whole(lowered), by_mean=is_judged_by_mean(request.question.model))
    whole.note_target(y, 0.0)
    if x is not None and not lowered.hopeless:
        whole.offer(x, y)
    if lowered.hopeless or whole.is_tight:
        return _result([whole])
    units = abs(lowered.program.free).max(axis=0).toarray().ravel()[: lowered.width]
    made = _on_faces(whole, lambda attempts: attempts.prove_nearest(y, units))
    if not _best(made).is_acceptable and (quotient := lower_quotient(lowered.statement)):
        # This comes last, since it keeps the user's bound and scalars but not their v.
        anchor, scales = np.zeros((2, quotient.width))
        for name in lowered.statement.scalars:
            old, new = lowered.unknowns[name].start, quotient.unknowns[name].start
            anchor[new], scales[new] = y[old], units[old]
        made += _on_faces(whole.on(ConeFace.whole(quotient)), lambda attempts: attempts.prove_nearest(anchor, scales))
    return _result(made)


def _on_faces(start: Attempts, attempt: Callable[[Attempts], None]) -> list[Attempts]:
    """Attempts on a whole cone, and on its faces until a proof is fair. For ever, a face is likely and comes first."""
    lowered, request, made = start.face.lowered, start.request, [start]
    if request.question.horizon < math.inf:
        attempt(start)
        if start.needs_no_proof or (start.best and (start.is_acceptable or lowered.boxed)):
            return made
    try:
        for face in () if request.question.groups else reduced_faces(lowered, request.solver, request.deadline):
            made.append(latest := start.on(face))
            attempt(latest)
            if latest.needs_no_proof or (latest.best and latest.is_acceptable):
                return made
    except NoRoom as error:
        start.reason = error
    except ProofError:
        pass  # The face holds no barrier at all.
    attempt(start)
    return made


def _best(made: list[Attempts]) -> Attempts:
    return max(made, key=lambda attempts: (attempts.best is not None, attempts.request.question.sign * attempts.merit))


def _is_useful(attempts: Attempts) -> bool:
    """Whether it has a certificate that says something, or that is as good as the whole program allows."""
    if attempts.best is None:
        return False
    return attempts.best.bound not in (0, 1) or (attempts.solver_error <= USABLE and attempts.face.faithful)


def _result(made: list[Attempts]) -> Certificate:
    whole, best = made[0], _best(made)
    request, question = whole.request, whole.request.question
    # For ever, a solver's number often rests on its own errors, and the trivial bound is all that there is.
    endless = question.horizon == math.inf
    if best.best and (_is_useful(best) or endless):
        return best.best
    if any(attempts.needs_no_proof and (attempts.face.faithful or endless) for attempts in made):
        return Certificate(request.spec, PolynomialBarrier(free_proof(question)))
    remedy = unbounded_trouble(question.model)
    if whole.solver_error > USABLE or whole.error is None:
        raise SolveFailure(f"The solve failed. {remedy}") if remedy else failure(whole.answers)
    if whole.reason:
        other = "Use a finite horizon" if endless else "Cut an unbounded safe set to a box"
        raise ProofError(f"{whole.reason} {other}, or use certify_on_grid.")
    raise ProofError(
        f"{whole.error} Further attempts did not help, so the solver's number, {whole.target:.6g}, may be false. "
        + (remedy or "Try a lower degree, or cut an unbounded safe set to a box.")
    )
