"""The attempts that `verify` chooses from: for each template and side, rising degrees with a guess at cost."""

from __future__ import annotations

import dataclasses
import math
import time
from dataclasses import dataclass
from functools import cache

from flint import fmpq

from .._errors import ModelError
from .._exact.numbers import exact
from .._model.specs import Specification
from .._results.certificate import Certificate
from .._sos.request import Request, read_request
from .._templates.question import Question
from .._templates.statement import MAX_SIZE, extrapolate
from .certify import fulfil

_DEGREES = (2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 30, 36, 44, 52, 60)
_SOLVES_A_SEARCH = 18
# α is searched afresh while that takes less than this many seconds, and then carried to higher degrees.
_SEARCH_SECONDS = 1.5


@dataclass
class Ladder:
    """One template on one side. `pace` is the measured time over the guessed time of its last rung."""

    base: Request
    degree: int = _DEGREES[0]
    done: int = 0
    alpha: fmpq | None = None
    pace: float = 1.0
    finished: bool = False
    successes: int = 0

    def __post_init__(self) -> None:
        self._guess = cache(self._guess_solve)

    def __str__(self) -> str:
        return f"{self.base.question.template.name} at degree {self.degree}, {self.side} side"

    @property
    def side(self) -> str:
        return self.base.question.side

    def _guess_solve(self, degree: int) -> float:
        request = self.base.with_degree(degree)
        return _guess_seconds((request.at(fmpq(1)) if request.needs_alpha else request).question)

    def _searches(self, degree: int) -> bool:
        cheap = _SOLVES_A_SEARCH * self.pace * self._guess(degree) < _SEARCH_SECONDS
        return self.base.needs_alpha and (self.alpha is None or cheap)

    def _solves(self, degree: int) -> int:
        return _SOLVES_A_SEARCH if self._searches(degree) else 1

    @property
    def seconds(self) -> float:
        """The guessed time of the next rung."""
        return self.pace * self._guess(self.degree) * self._solves(self.degree)

    def next_within(self, seconds: float) -> bool:
        """Whether a rung fits the time, after falling back on a degree that was skipped if need be."""
        while not self.finished and self.pace * self._guess(self.degree) > seconds:
            skipped = [degree for degree in _DEGREES if self.done < degree < self.degree]
            if not skipped:
                return False
            self.degree = skipped[-1]
        return not self.finished

    def climb(self, deadline: float) -> Certificate:
        """Certifies at the next rung, and moves on whether or not that works."""
        degree, started = self.degree, time.monotonic()
        solves = self._solves(degree)
        # The solver stops early enough for its best point to be proven in time.
        request = dataclasses.replace(
            self.base.with_degree(degree), deadline=deadline - 0.15 * self.pace * self._guess(degree)
        )
        try:
            certificate = fulfil(request.at(self.alpha) if request.needs_alpha and solves == 1 else request)
        except ModelError:
            self.finished = True  # The program is too large, or a moment is missing: both only get worse.
            raise
        finally:
            self.pace = max((time.monotonic() - started) / (solves * self._guess(degree)), self.pace / 2)
            self.done = degree
            higher = [d for d in _DEGREES if d > degree]
            # Cheap rungs are all taken. Costly ones must double, so that the last is worth the sum of the rest.
            wanted = 2 * self._guess(degree) if self.pace * self._guess(degree) > 0.5 else 0
            self.degree = next((d for d in higher if self._guess(d) >= wanted), _DEGREES[-1])
            self.finished |= not higher or self._guess(higher[0]) == math.inf
        self.successes += 1
        if certificate.alpha is not None and (0 < certificate.bound < 1 or solves == 1):
            self.alpha = exact(certificate.alpha, "alpha")
        return certificate


def ladders_for(spec: Specification, side: str) -> list[Ladder]:
    return [Ladder(read_request(spec, template, degree=1, side=side)) for template in (None, "time-varying")]


def _guess_seconds(question: Question) -> float:
    """A rough time for one solve and its proof, from a fit to our benchmarks. It is used as a ratio."""
    if extrapolate(question, lambda statement: statement.size) > MAX_SIZE:
        return math.inf
    return 0.02 + extrapolate(question, lambda s: sum(3e-3 + 1.2e-5 * m**2 + 5e-10 * m**3.5 for m in s.heights))
