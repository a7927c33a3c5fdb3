"""Polynomial barriers, as climbers in a race: for each template, side and size of group, rising degrees."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from flint import fmpq

from .._errors import ModelError, SolverError, UndefinedStep
from .._kernel.model.dynamics import Dynamics
from .._kernel.model.terms import Choice, Maximum
from .._kernel.polynomial.barrier import PolynomialBarrier
from .._model.numbers import exact
from .._model.specs import Specification, exact_model
from .._results.certificate import Certificate
from .certify import fulfil
from .family import barrier_of
from .sos.request import Request, read_request
from .workload import Workload, workload_of

_DEGREES = (2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 30, 36, 44, 52, 60)
_SOLVES_A_SEARCH = 18
# α and the steps are searched afresh while that takes less than this many seconds, and then carried to higher degrees.
_SEARCH_SECONDS = 1.5
# With more states, even one quadratic in all of them is out of reach, and only groups serve.
MAX_DENSE = 50
# Beyond `_FEW` states, finding more cases than this can outlast any time limit.
_FEW, _MAX_BRANCHINGS = 4, 256
_LEAST_GROUPED = 3
_LARGEST_GROUP = 4
# With more states than this, the time goes into checking, so only the least groups are tried.
_MANY = 200


@dataclass
class Ladder:
    """One template on one side. `pace` is the measured time over the guessed time of its last rung.

    `merit` says which of two certificates is the better, and a first search for α may take `patience` seconds.
    """

    base: Request
    merit: Callable[[Certificate], float]
    patience: float
    share: float = 1.0
    degree: int = _DEGREES[0]
    done: int = 0
    alpha: fmpq | None = None
    steps: int | None = None
    pace: float = 1.0
    finished: bool = False
    best: Certificate | None = None

    def __post_init__(self) -> None:
        self._guess, self._workload = cache(self._guess_solve), cache(self._workload_over)
        # The risks of the groups add up, so the more there are, the higher the degree of the first bound above 0.
        if groups := len(self.base.question.groups):
            self.done = max((d for d in _DEGREES[:-1] if d <= math.log2(groups) - 1), default=0)
            self.degree = min(d for d in _DEGREES if d > self.done)

    def __str__(self) -> str:
        question = self.base.question
        size = max(map(len, question.groups), default=0)
        groups = f" in groups of {size}" if size else ""
        return f"{question.template.name} at degree {self.degree}{groups}, {self.side} side"

    @property
    def side(self) -> str:
        return self.base.question.side

    def _workload_over(self, steps: int | None) -> Workload | None:
        request = self.base.over(steps) if steps else self.base
        try:
            return workload_of((request.at(fmpq(1)) if request.needs_alpha else request).question)
        except ModelError as error:  # The template has no theorem for this model.
            if isinstance(error, UndefinedStep):
                raise
            return None

    def _guess_solve(self, degree: int) -> float:
        workload = self._workload(self.steps)
        return workload.seconds(degree) if workload else math.inf

    def _solves(self, degree: int) -> int:
        known = self.steps if self.base.needs_steps else self.alpha
        limit = max(_SEARCH_SECONDS, 0 if known else self.patience)
        cheap = _SOLVES_A_SEARCH * self.pace * self._guess(degree) < limit
        return _SOLVES_A_SEARCH if (self.base.needs_alpha or self.base.needs_steps) and cheap else 1

    def plan(self, due: float, left: float) -> float | None:
        """The guessed time of a rung that fits what is left, after falling back on a skipped degree if need be."""
        # Building and checking heed no deadline, and until a rung is done the machine's speed is unknown. After a
        # trivial bound, so is the cost of a proof.
        room = left / 1.1 if self.best and 0 < self.best.bound < 1 else left / 2 if self.best else left / 1.5
        while not self.finished and self.pace * self._guess(self.degree) >= room:
            skipped = [degree for degree in _DEGREES if self.done < degree < self.degree]
            if not skipped:
                self.finished = self._guess(self.degree) == math.inf
                return None
            self.degree = skipped[-1]
        return None if self.finished else self.pace * self._guess(self.degree) * self._solves(self.degree)

    def climb(self, deadline: float) -> None:
        """Certifies at the next rung, and moves on whether or not that works."""
        degree, started = self.degree, time.monotonic()
        solves, seconds = self._solves(degree), self.pace * self._guess(degree)
        # The solver stops early enough for its best point to be proven in time. One that runs far over is cut too.
        deadline = min(deadline - 0.15 * seconds, started + 5 * solves * seconds + 2 * self.patience)
        request = dataclasses.replace(self.base.with_degree(degree), deadline=deadline)
        if solves == 1:
            request = request.over(self.steps) if self.steps else request
            request = (request.at(self.alpha) if request.needs_alpha and self.alpha else request).with_defaults()
        try:
            certificate = fulfil(request)
        except ModelError:
            self.finished = True  # The program is too large, or a moment is missing: both only get worse.
            raise
        except SolverError:
            if time.monotonic() > deadline:
                return
            raise
        finally:
            self.pace = max((time.monotonic() - started) / (solves * self._guess(degree)), self.pace / 4)
            self.done = degree
            higher = [d for d in _DEGREES if d > degree]
            # Cheap rungs are all taken. Costly ones must double, so that the last is worth the sum of the rest.
            wanted = 2 * self._guess(degree) if self.pace * self._guess(degree) > 0.5 else 0
            self.degree = next((d for d in higher if self._guess(d) >= wanted), _DEGREES[-1])
            self.finished |= not higher or self._guess(higher[0]) == math.inf
        if certificate.alpha is not None and 0 < certificate.bound < 1:
            self.alpha = exact(certificate.alpha, "alpha")
        if self.base.needs_steps and solves > 1 and 0 < certificate.bound < 1:
            self.steps = barrier_of(certificate).proof.question.steps
            self._guess.cache_clear()
        self.best = max(filter(None, [self.best, certificate]), key=lambda c: (self.merit(c), has_polynomial(c)))


def has_polynomial(certificate: Certificate | None) -> bool:
    proofs = certificate._checked.proofs if certificate else ()
    return any(isinstance(proof, PolynomialBarrier) and proof.proof.polynomials for proof in proofs)


def branches_widely(dynamics: Dynamics) -> bool:
    """Whether all the states together may have too many cases. Those of separate branching terms multiply."""
    ways = [len(term.options) for term in dynamics.terms if isinstance(term, Maximum)]
    ways += [len(term.branches) for term in dynamics.terms if isinstance(term, Choice)]
    return dynamics.count > _FEW and math.prod(ways) > _MAX_BRANCHINGS


def fits_one_polynomial(dynamics: Dynamics) -> bool:
    return dynamics.count <= MAX_DENSE and not branches_widely(dynamics)


def requests_for(spec: Specification, side: str) -> list[Request]:
    """What is worth solving on one side, simplest first. Raises a `ModelError` if no polynomial barrier applies."""
    dynamics = exact_model(spec).dynamics
    count = dynamics.count
    sizes: list[int | None] = [None] if fits_one_polynomial(dynamics) else []
    if side == "lower" and count >= _LEAST_GROUPED:
        sizes += _group_sizes(spec, min(_LARGEST_GROUP, count - 1))[: 1 if count > _MANY else 2]
    if not sizes:
        raise ModelError(
            f"One polynomial in all {count} states is too large. A sum over small groups of them serves only a lower "
            "bound on safety, where each condition of the safe set names a few states."
        )
    return [
        read_request(spec, template, degree=1, side=side, options={"groups": size} if size else None)
        for size in sizes
        for template in (None, "time-varying")
    ]


def _group_sizes(spec: Specification, most: int) -> list[int]:
    """The least size of group that the safe set allows and the next, or none if groups do not apply."""
    for size in range(1, most + 1):
        try:
            read_request(spec, None, degree=1, options={"groups": size})
        except ModelError as error:
            if isinstance(error, UndefinedStep):
                raise
            continue
        return [size, size + 1][: 1 + (size < most)]
    return []
