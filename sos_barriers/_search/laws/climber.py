"""Ever better laws, each with its polynomial barrier, as a climber in a race.

Sample runs propose laws, and a cheap barrier ranks them and steers a pattern search. Costly barriers are then solved
for the best law alone.
"""

from __future__ import annotations

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from flint import fmpq

from ..._check.feedback import Feedback
from ..._errors import BarrierError
from ..._exact.numbers import exact, to_float
from ..._model.specs import Specification, exact_model
from ..._results.certificate import Certificate
from ..._sos.request import Request
from ..ladders import Ladder, requests_for
from .gains import Gains, in_decimals, monomials_of, precision_of
from .plant import plant_of
from .proposals import MAX_TUNED, Trials, regulators, trials_for

# With no degree given, these are tried as far as the time goes.
_DEGREES = (2, 4, 6, 8, 10, 12, 16, 20)
# The share of the time that one solve may take, if it is to rank laws.
_CHEAP = 1 / 40
_REGULATORS = 4


@dataclass(frozen=True)
class _Method:
    """An entry of `requests_for`, which is a template and a size of groups, at a degree."""

    number: int
    degree: int


@dataclass(frozen=True, eq=False)
class _Candidate:
    gains: Gains
    feedback: Feedback
    requests: list[Request]
    merits: dict[_Method, float] = field(default_factory=dict)
    # The seconds of a solve at the pace 1.
    costs: dict[_Method, float] = field(default_factory=dict)


# Each step is announced by its guessed seconds, and taken when the generator goes on.
_Steps: TypeAlias = Iterator[float]


class LawClimber:
    """It plans its steps to end by `until`, a reading of `time.monotonic`. `degree` is that of the barrier."""

    side, share = "lower", 4.0

    def __init__(self, spec: Specification, degree: int | None, until: float) -> None:
        self.best: Certificate | None = None
        self._spec, self._degree, self._until = spec, degree, until
        self._seconds = until - time.monotonic()
        self._plant = plant_of(exact_model(spec))
        self._merit = -math.inf
        self._candidates: dict[str, _Candidate] = {}
        self._alphas: dict[int, fmpq] = {}
        self._paces: dict[int, float] = {}
        self._errors: list[BarrierError] = []
        self._steps, self._next, self.finished = self._search(), 0.0, False

    def __str__(self) -> str:
        return f"polynomial laws ({len(self._candidates)} so far)"

    def plan(self, due: float, left: float) -> float | None:
        return None if self.finished or left <= 0 else min(self._next, left)

    def climb(self, deadline: float) -> None:
        self._until, self.finished = min(self._until, deadline), True
        if (seconds := next(self._steps, None)) is not None:
            self._next, self.finished = seconds, False
        elif self._errors and self.best is None:
            raise self._errors[0]

    @property
    def _left(self) -> float:
        return self._until - time.monotonic()

    def _search(self) -> _Steps:
        laws = list(regulators(self._plant))
        trials = trials_for(self._plant, laws, time.monotonic() + self._seconds / 20)
        laws = [laws[k] for k in np.argsort(trials.losses(laws), kind="stable")]
        leader = self._candidate(laws[0])
        screen = yield from self._screen_for(leader)
        rivals = [*laws[1:_REGULATORS], *self._tuned(trials, laws[0])]
        # Where no barrier can tell them apart, the sample runs have the last word.
        for gains in rivals:
            if self._left > self._seconds / 2 and self._is_affordable(rival := self._candidate(gains), leader, screen):
                yield from self._solve(rival, screen)
                tied = gains not in laws and rival.merits.get(screen) == leader.merits.get(screen) == 0
                leader = rival if tied or _beats(rival, leader, screen) else leader
        reserve = 2 * sum(self._guess(leader, method) for method in self._finals(leader))
        leader = yield from self._refined(leader, screen, max(reserve, self._seconds / 2))
        for method in self._finals(leader):
            yield from self._solve(leader, method)
        # The best barrier may want another law than the cheap one did.
        if leader.merits and (method := max(leader.merits, key=leader.merits.__getitem__)) != screen:
            for rival in sorted(self._candidates.values(), key=lambda c: -c.merits.get(screen, 0))[:3]:
                yield from self._solve(rival, method)
                leader = rival if _beats(rival, leader, method) else leader
            yield from self._refined(leader, method, 0)

    def _screen_for(self, leader: _Candidate) -> Generator[float, None, _Method]:
        """Tries each template at its highest cheap degree, and returns the one that does best for its time."""
        tried = []
        for number in range(len(leader.requests)):
            methods = [_Method(number, degree) for degree in self._degrees]
            cheap = [method for method in methods if self._guess(leader, method) < _CHEAP * self._seconds]
            tried += cheap[-1:]
        lowest = (_Method(number, self._degrees[0]) for number in range(len(leader.requests)))
        tried = tried or [min(lowest, key=lambda method: self._guess(leader, method))]
        for method in tried:
            yield from self._solve(leader, method)
        quickest = min(self._guess(leader, method) for method in tried)
        quick = [m for m in tried if self._guess(leader, m) <= max(quickest, 2 * _CHEAP * self._seconds)]
        return max(quick, key=lambda method: (leader.merits.get(method, -1), method.number))

    def _tuned(self, trials: Trials, law: Gains) -> Iterator[Gains]:
        """The best affine law for the sample runs, and then laws of higher degrees where they do much better."""
        n, m = len(self._plant.origin), len(self._plant.middle)
        for degree in (1, 2, 3):
            if m * len(monomials_of(n, degree)) > MAX_TUNED or self._left < 0.6 * self._seconds:
                return
            before = law.raised(n, degree)
            after = trials.tuned(before, time.monotonic() + self._seconds / 15)
            old, new = trials.losses([before, after], seed=100)
            if degree == 1 or new < old - 0.15 * min(old, 1 - old):
                yield (law := after)

    def _refined(self, leader: _Candidate, method: _Method, reserve: float) -> Generator[float, None, _Candidate]:
        """A pattern search on the proven bound, which goes on along a move for as long as that gains."""
        size = 0.4
        while size > precision_of(self._plant) and 0 < leader.merits.get(method, 0) < 1 - 1e-9:
            start = leader
            for move in _moves(leader.gains):
                for sign in (1, -1):
                    before = leader
                    while self._left > reserve + 1.5 * self._guess(leader, method):
                        rival = self._candidate(leader.gains.with_table(leader.gains.table + sign * size * move))
                        yield from self._solve(rival, method)
                        if not _beats(rival, leader, method):
                            break
                        leader = rival
                    if leader is not before:
                        break
            size /= 2.5 if leader is start else 1.5
        return leader

    @property
    def _degrees(self) -> list[int]:
        return [*range(2, self._degree, 2), self._degree] if self._degree else list(_DEGREES)

    def _finals(self, leader: _Candidate) -> list[_Method]:
        """Each template at the highest degree that the time allows, cheapest first."""
        finals, left = [], 0.8 * self._left
        numbers = range(len(leader.requests))
        for number in sorted(numbers, key=lambda k: self._guess(leader, _Method(k, self._degrees[-1]))):
            # With no degree to reach, no one template may take all the time.
            share = left if self._degree else left / len(numbers)
            fitting = [m for degree in self._degrees if self._guess(leader, m := _Method(number, degree)) < share]
            if fitting and fitting[-1] not in leader.merits:
                finals.append(fitting[-1])
                left -= self._guess(leader, fitting[-1])
        return finals

    def _is_affordable(self, rival: _Candidate, leader: _Candidate, screen: _Method) -> bool:
        """A law of a higher degree makes every barrier dearer."""
        full = replace(screen, degree=self._degree or screen.degree)
        return self._guess(rival, full) < max(self._seconds / 4, 2 * self._guess(leader, full))

    def _candidate(self, gains: Gains) -> _Candidate:
        laws = in_decimals(gains, self._plant)
        if (key := str(laws)) not in self._candidates:
            feedback = Feedback(self._spec, laws)
            self._candidates[key] = _Candidate(gains, feedback, requests_for(feedback.closed, "lower"))
        return self._candidates[key]

    def _ladder(self, candidate: _Candidate, method: _Method) -> Ladder | None:
        """One that stands before this rung, and has none below to fall back on."""
        if method.number >= len(candidate.requests):
            return None
        request, alpha = candidate.requests[method.number], self._alphas.get(method.number)
        request = request.at(alpha) if alpha and request.needs_alpha else request
        pace = self._paces.get(method.number, 1.0)
        return Ladder(request, self._merit_of, self._seconds / 10, degree=method.degree, done=method.degree, pace=pace)

    def _guess(self, candidate: _Candidate, method: _Method) -> float:
        """The seconds of one solve."""
        if method not in candidate.costs:
            ladder = self._ladder(candidate, method)
            candidate.costs[method] = math.inf if ladder is None else ladder._guess(method.degree)
        return self._paces.get(method.number, 1.0) * candidate.costs[method]

    def _solve(self, candidate: _Candidate, method: _Method) -> _Steps:
        if method in candidate.merits or (ladder := self._ladder(candidate, method)) is None:
            return
        if (seconds := ladder.plan(0, self._left)) is None:
            return
        yield seconds
        try:
            ladder.climb(self._until)
        except BarrierError as error:
            self._errors.append(error)
        self._paces[method.number] = ladder.pace
        candidate.merits[method] = merit = -1 if ladder.best is None else self._merit_of(ladder.best)
        if ladder.best is None:
            return
        if ladder.best.alpha is not None and 0 < merit < 1:
            self._alphas.setdefault(method.number, exact(ladder.best.alpha, "alpha"))
        # A difference that only the solver's last digits make does not decide against the degree that was asked for.
        if (merit := merit + 1e-9 * (method.degree == self._degree)) > self._merit:
            self._merit, self.best = merit, ladder.best._with_feedback(candidate.feedback)

    def _merit_of(self, certificate: Certificate) -> float:
        plant = self._plant
        if plant.model.has_initial:
            return certificate.bound
        return float(certificate._bounds_at(plant.starts.T * plant.radius + list(map(to_float, plant.origin))).mean())


def _beats(rival: _Candidate, leader: _Candidate, method: _Method) -> bool:
    """By enough to be worth the change, and relatively so near 0 and 1."""
    new, old = rival.merits.get(method, -1), leader.merits.get(method, -1)
    return new > old + max(0.002 * min(old, 1 - old), 1e-10)


def _moves(gains: Gains) -> list[np.ndarray]:
    """All gains together, and then each alone, unless there are too many."""
    slopes = gains.table * [bool(monomial) for monomial in gains.monomials]
    return [slopes, *np.eye(slopes.size if slopes.size <= MAX_TUNED else 0, slopes.size).reshape(-1, *slopes.shape)]
