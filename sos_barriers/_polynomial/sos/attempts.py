"""Solving and proving one program, with further attempts where the first proof fails or costs too much."""

from __future__ import annotations

import dataclasses
import time
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..._errors import ProofError
from ..._kernel.exact.numbers import to_float
from ..._kernel.polynomial.barrier import PolynomialBarrier
from ..._results.certificate import Certificate
from ..._solvers.choice import TOLERANCE, USABLE, one_thread, ranked_backends, run_backend
from ..._solvers.program import Floats, Program, Solution
from .faces import ConeFace
from .prover import prove
from .reduced_states import carried
from .request import Request

_WIDER_MARGINS = (1e-7, 1e-5)
_FINE = 1e-11
# How far a user's solution may be moved to win back one unit of its bound. It also lifts a tiny cost to where
# the solver does not take it for converged.
_PULL = 1e3


@dataclass
class Attempts:
    """The best proven certificate so far on one face, and the solver's number that it is measured against.

    `merit` is that certificate's bound or, if `by_mean`, its value of the lowered program's objective. `target` is the
    solver's number in the same measure, which may be off by `solver_error`.
    """

    request: Request
    face: ConeFace
    by_mean: bool = False
    best: Certificate | None = None
    merit: float = 0.0
    target: float | None = None
    solver_error: float = np.inf
    error: ProofError | None = None
    reason: ProofError | None = None
    answers: dict[str, Solution] = field(default_factory=dict)
    tried: set[tuple[str, float]] = field(default_factory=set)

    def on(self, face: ConeFace) -> Attempts:
        return self if face.lowered is self.face.lowered else Attempts(self.request, face, self.by_mean)

    def offer(self, x: Floats, y: Floats) -> None:
        """Tries to prove a solution, and keeps it if it is the best."""
        try:
            with one_thread(self.face.lowered.program), np.errstate(all="ignore"):
                proof, mean = prove(self.face, x, y)
                proof = self.face.lowered.spread(carried(proof, self.face.lowered.statement))
                certificate = Certificate(self.request.spec, PolynomialBarrier(proof))
        except ProofError as error:
            self.error = self.error or error
            return
        merit = mean if self.by_mean else certificate.bound
        if self.best is None or self.request.question.sign * (merit - self.merit) > 0:
            self.best, self.merit = certificate, merit

    def note_target(self, y: Floats, solver_error: float) -> None:
        """Notes a solver's number, and how far off it may be."""
        lowered = self.face.lowered
        if solver_error < self.solver_error:
            self.target = lowered.merit_at(y) if self.by_mean else min(max(lowered.bound_at(y), 0), 1)
            self.solver_error = solver_error

    @property
    def allowance(self) -> float:
        """What a proof may lose: little, though errors add up over conditions, and at most 1% of a small risk."""
        lowered, question = self.face.lowered, self.request.question
        target = self.target or 0.0
        risk = 1 - target if question.sign > 0 else target
        # No further solve would win back what each step loses to approximated functions and moments.
        unavoidable = float(lowered.slack * min(question.horizon, 1000))
        return min(max(0.01 * risk, 1e-10), max(1e-5, 2e-7 * len(lowered.identities))) + unavoidable

    def gap_to(self, target: float | None) -> float:
        """How far the best proven bound, or the free one, is behind a number."""
        question = self.request.question
        merit = self.merit if self.best else to_float(question.free_bound)
        return np.inf if target is None else question.sign * (target - merit)

    def within(self, amount: float) -> bool:
        return max(self.gap_to(self.target), self.solver_error) <= amount

    @property
    def is_tight(self) -> bool:
        return self.best is not None and self.within(self.allowance)

    @property
    def is_acceptable(self) -> bool:
        """Whether the best bound is near enough to the solver's number that costly attempts are not worth it."""
        # Each group adds to the risk, and to the error at which the solver stalls. No margin wins that back.
        share = 0.05 * (1 - self.merit) if self.best and self.request.question.groups and self.merit > 0 else 0
        return self.within(max(USABLE, self.allowance, share))

    @property
    def needs_no_proof(self) -> bool:
        """Whether the solver's number is no better than the free bound, and no barrier is itself to be proven."""
        if self.request.v and self.request.v.is_held:
            return False
        return self.best is None and (
            self.within(1e-6) or (self.gap_to(self.target) <= 0 and self.solver_error <= USABLE)
        )

    @property
    def _backends(self) -> tuple[list[str], str]:
        """Those to use, and the most accurate of them."""
        backends = [self.request.solver] if self.request.solver else ranked_backends(self.face.lowered.program)
        return backends, "cvxopt" if "cvxopt" in backends else backends[0]

    def _solve(self, backend: str, margin: float) -> None:
        if (backend, margin) in self.tried or (self.tried and time.monotonic() > self.request.deadline):
            return
        self.tried.add((backend, margin))
        program, shift = self.face.lowered.with_margin(margin, everywhere=margin > TOLERANCE)
        tolerance = min(margin or TOLERANCE, TOLERANCE)
        answer = run_backend(backend, self.face.confined(program), tolerance, self.request.deadline)
        if shift.any() and answer.status != "solved":
            answer = Solution.none("failed")  # That there is no room for a margin says nothing about the question.
        if answer.error <= self.answers.setdefault(backend, answer).error:
            self.answers[backend] = answer
        if answer.status == "solved":
            y = self.face.restored(answer.y)
            self.note_target(y, answer.error + (10 * margin if shift.any() else 0))
            self.offer(answer.x + shift, y)

    def solve_first(self, quickly: bool = False) -> None:
        """Solves with the quickest back end and, unless that gives a tight proof, with the most accurate."""
        backends, accurate = self._backends
        statement = self.face.lowered.statement
        # Where v is far larger than the bound, covering its error afterwards loses more than a margin does.
        stiff = not statement.question.above and max(statement.polynomials.values()) > 500
        for backend in backends[: 1 if quickly else backends.index(accurate) + 1]:
            if not self.is_tight:
                self._solve(backend, _WIDER_MARGINS[0] if stiff else TOLERANCE)

    def retry(self) -> None:
        """Goes on to a finer tolerance, wider margins and the other back ends, for as long as they may help."""
        self.solve_first()
        if self.is_tight:
            return
        backends, accurate = self._backends
        if self.allowance < 1e-6 and self.answers[backends[0]].error < 1e-4:
            self._solve(accurate, _FINE)
        retries = [(accurate, margin) for margin in _WIDER_MARGINS]
        retries += [(backend, _WIDER_MARGINS[0]) for backend in backends if backend != accurate]
        for backend, margin in retries:
            if not self.is_acceptable:
                self._solve(backend, margin)
        for backend in backends:
            if self.solver_error > USABLE and not (self.best and self.is_acceptable):
                self._solve(backend, 0.0)

    def prove_nearest(self, anchor: Floats, units: Floats) -> None:
        """Proves points with ever more room that are nearest to a solution."""
        self.note_target(anchor, 0.0)
        face = self.face
        for margin in (TOLERANCE, *_WIDER_MARGINS):
            if self.is_tight or (self.best and margin > TOLERANCE and self.is_acceptable):
                return
            if ("nearest", margin) in self.tried:
                continue
            self.tried.add(("nearest", margin))
            program, shift = face.lowered.with_margin(margin, everywhere=margin > TOLERANCE)
            nearest = _nearest(program, anchor[: len(units)], units, face.lowered.weights)
            answer = self.answers["cvxopt"] = run_backend("cvxopt", face.confined(nearest), _FINE)
            if answer.status == "solved":
                self.offer(answer.x[: len(shift)] + shift, face.restored(answer.y)[: program.free.shape[1]])


def _nearest(program: Program, anchor: Floats, units: Floats, weights: Floats) -> Program:
    """The program's constraints, with the cost of the largest units·|y − anchor| and of the change in the bound."""
    count = len(anchor) + 1
    measures = sparse.vstack([sparse.diags_array(units), weights[None]], format="csr")
    pick = sparse.hstack([measures, sparse.csr_array((count, program.free.shape[1] - len(anchor)))])
    limits = -sparse.block_diag([np.ones((len(anchor), 1)), np.ones((1, 1))])
    return dataclasses.replace(
        program,
        cone=sparse.csr_array(sparse.block_diag([program.cone, sparse.eye_array(2 * count)])),
        free=sparse.block_array([[program.free, None], [pick, limits], [-pick, limits]], format="csr"),
        rhs=np.concatenate([program.rhs, measures @ anchor, -measures @ anchor]),
        cone_cost=np.zeros(program.cone.shape[1] + 2 * count),
        free_cost=np.concatenate([np.zeros(program.free.shape[1]), [1, _PULL]]),
        sizes=np.concatenate([program.sizes, np.ones(2 * count, dtype=np.intp)]),
    )
