"""Solving and proving one program, with further attempts where the first proof fails or costs too much."""

from __future__ import annotations

import dataclasses
import time
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .._errors import BarrierError, ProofError, SolverError
from .._exact.numbers import to_float
from .._results.certificate import Certificate
from .._solvers.choice import TOLERANCE, USABLE, failure, one_thread, ranked_backends, run_backend, solve_program
from .._solvers.program import Floats, Program, Solution
from .._templates.advice import unbounded_trouble
from .._templates.statement import derive
from .lowering import Lowered, lower
from .prover import free_proof, prove, unproven
from .request import Request

_WIDER_MARGINS = (1e-7, 1e-5)
_FINE = 1e-11


@dataclass
class Attempts:
    """The best proven certificate so far, and the solver's number that it is measured against."""

    request: Request
    lowered: Lowered
    best: Certificate | None = None
    target: float | None = None
    doubt: float = np.inf
    error: ProofError | None = None
    answers: dict[str, Solution] = field(default_factory=dict)
    tried: set[tuple[str, float]] = field(default_factory=set)

    def offer(self, x: Floats, y: Floats) -> None:
        """Tries to prove a solution, and keeps it if it is the best."""
        try:
            with one_thread(), np.errstate(all="ignore"):
                certificate = Certificate(
                    self.request.spec, self.lowered.spread(prove(self.lowered, x, y)), checked=True
                )
        except ProofError as error:
            self.error = self.error or error
            return
        if self.best is None or self.request.question.sign * (certificate.bound - self.best.bound) > 0:
            self.best = certificate

    def aim(self, bound: float, doubt: float) -> None:
        """Notes a solver's number, and how far off it may be."""
        if doubt < self.doubt:
            self.target, self.doubt = min(max(bound, 0), 1), doubt

    def solve(self, backend: str, margin: float = TOLERANCE) -> None:
        if (backend, margin) in self.tried or (self.tried and time.monotonic() > self.request.deadline):
            return
        self.tried.add((backend, margin))
        program, shift = self.lowered.with_margin(margin, everywhere=margin > TOLERANCE)
        answer = run_backend(backend, program, min(margin, TOLERANCE), self.request.deadline)
        if answer.error < self.answers.setdefault(backend, answer).error:
            self.answers[backend] = answer
        if answer.status == "solved":
            self.aim(self.lowered.bound_at(answer.y), answer.error + (10 * margin if shift.any() else 0))
            self.offer(answer.x + shift, answer.y)

    @property
    def allowance(self) -> float:
        """What a proof may cost: little, though errors add up over conditions, and at most 1% of a small risk."""
        target = self.target or 0.0
        risk = 1 - target if self.request.question.sign > 0 else target
        return min(max(0.01 * risk, 1e-10), max(1e-5, 2e-7 * len(self.lowered.identities))) + self._unavoidable

    @property
    def _unavoidable(self) -> float:
        """What no further solve would win back, as each step pays for what is approximated."""
        return float(self.lowered.slack * min(self.request.question.horizon, 1000))

    @property
    def loss(self) -> float:
        """How far the best proven bound, or the free one, is behind the solver's number."""
        question = self.request.question
        bound = self.best.bound if self.best else to_float(question.free_bound)
        return np.inf if self.target is None else question.sign * (self.target - bound)

    def within(self, amount: float) -> bool:
        return max(self.loss, self.doubt) <= amount

    def result(self) -> Certificate:
        if self.best is not None and (self.doubt <= USABLE or self.best.bound not in (0, 1)):
            return self.best
        if self.within(1e-6) or (self.loss <= 0 and self.doubt <= USABLE):
            return Certificate(self.request.spec, free_proof(self.request.question), checked=True)
        remedy = unbounded_trouble(self.request.question.model)
        if self.doubt > USABLE or self.error is None:
            raise SolverError(f"The solve failed. {remedy}") if remedy else failure(self.answers)
        raise ProofError(
            f"{self.error} Further attempts did not help, so the solver's number, {self.target:.6g}, may be false. "
            + (remedy or "Try a lower degree, or cut an unbounded safe set to a box.")
        )


def certify_once(request: Request, checked: bool) -> Certificate:
    """The certificate for a request whose alpha is settled."""
    statement = derive(request.question, request.max_size)
    lowered = None if request.question.decided else lower(statement)
    if lowered is None or lowered.hopeless:
        return Certificate(request.spec, free_proof(request.question), checked=checked)
    if not checked:
        _, answer = solve_program(lowered.program, request.solver, request.deadline)
        return Certificate(request.spec, lowered.spread(unproven(lowered, answer.y)), checked=False)

    attempts = Attempts(request, lowered)
    backends = [request.solver] if request.solver else ranked_backends(lowered.program)
    accurate = "cvxopt" if "cvxopt" in backends else backends[0]
    # Where v is far larger than the bound, paying for its error afterwards costs more than a margin does.
    stiff = not request.question.above and max(statement.polynomials.values()) > 500
    for backend in backends[: backends.index(accurate) + 1]:
        attempts.solve(backend, _WIDER_MARGINS[0] if stiff else TOLERANCE)
        if attempts.best and attempts.within(attempts.allowance):
            return attempts.best
    if attempts.allowance < 1e-6 and attempts.answers[backends[0]].error < 1e-4:
        attempts.solve(accurate, _FINE)
    retries = [(accurate, margin) for margin in _WIDER_MARGINS]
    retries += [(backend, _WIDER_MARGINS[0]) for backend in backends if backend != accurate]
    for backend, margin in retries:
        if not attempts.within(max(USABLE, attempts.allowance)):
            attempts.solve(backend, margin)
    if attempts.best is None and not lowered.boxed and request.question.degree > 2 and attempts.loss > 0:
        # On an unbounded piece v's top terms may have to vanish exactly, which no margin can bring about.
        with suppress(BarrierError):
            smaller = certify_once(request.with_degree(request.question.degree - 2), checked)
            if smaller.bound != to_float(request.question.free_bound):
                return smaller
    return attempts.result()


def certify_values(request: Request, lowered: Lowered, x: Floats | None, y: Floats) -> Certificate:
    """The certificate for a solution that the user found, moved as little as a proof needs."""
    attempts = Attempts(request, lowered)
    attempts.aim(lowered.bound_at(y), 0.0)
    if x is not None and not lowered.hopeless:
        attempts.offer(x, y)
    for margin in (TOLERANCE, *_WIDER_MARGINS):
        if lowered.hopeless or (
            attempts.best and attempts.within(attempts.allowance if margin == TOLERANCE else USABLE)
        ):
            break
        program, shift = lowered.with_margin(margin, everywhere=margin > TOLERANCE)
        answer = attempts.answers["cvxopt"] = run_backend("cvxopt", _nearest(program, y[: lowered.width]), _FINE)
        if answer.status == "solved":
            attempts.offer(answer.x[: len(shift)] + shift, answer.y[:-1])
    return attempts.result()


def _nearest(program: Program, anchor: Floats) -> Program:
    """The program's constraints, with the objective of the least t such that |y − anchor| ≤ t."""
    count, width = len(anchor), program.free.shape[1]
    units = np.maximum(abs(program.free).max(axis=0).toarray().ravel()[:count], 1e-300)
    pick, t = sparse.diags_array(units, shape=(count, width)), -np.ones((count, 1))
    return dataclasses.replace(
        program,
        cone=sparse.csr_array(sparse.block_diag([program.cone, sparse.eye_array(2 * count)])),
        free=sparse.block_array([[program.free, None], [pick, t], [-pick, t]], format="csr"),
        rhs=np.concatenate([program.rhs, units * anchor, -units * anchor]),
        cone_cost=np.zeros(program.cone.shape[1] + 2 * count),
        free_cost=np.eye(1, width + 1, width)[0],
        sizes=np.concatenate([program.sizes, np.ones(2 * count, dtype=np.intp)]),
    )
