"""The strategy of ever better polynomial feedback laws, each with its polynomial barrier.

Sample runs propose feedback laws, and a cheap barrier ranks them and steers a pattern search. Costly barriers are then
solved for the best one alone.
"""

from __future__ import annotations

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from flint import fmpq

from ..._errors import BarrierError, ModelError
from ..._families.strategy import Query, Strategy
from ..._kernel.exact.numbers import to_float
from ..._kernel.polynomial.feedback import Feedback
from ..._model.numbers import exact
from ..._model.specs import exact_model, specification_of
from ..._results.certificate import Certificate
from ..certify import barrier_of, fulfil
from ..sos.request import Request, default_alpha, read_request
from ..strategy import MAX_DENSE, group_sizes
from ..workload import Workload, workload_of
from .gains import Gains, in_decimals, monomials_of, precision_of
from .plant import Plant, plant_of
from .proposals import MAX_TUNED, Trials, regulators, trials_for

# With no degree given, these are tried as far as the time goes.
_DEGREES = (2, 4, 6, 8, 10, 12, 16, 20)
# The share of the time that one solve may take, if it is to rank laws.
_CHEAP = 1 / 40
_REGULATORS, _MAX_CLIPPED = 4, 3
# About how many solves a search for α takes.
_SEARCH = 18
# With more states than this, the controllers of other families are too coarse to be the only hope.
_FEW_STATES = 4
_DAY = 86_400


@dataclass(frozen=True)
class _Method:
    """A kind of barrier, by its number, at a degree.

    If it is `fresh`, its α is searched for. Otherwise the last one that was found is kept.
    """

    number: int
    degree: int
    fresh: bool = False


@dataclass(frozen=True, eq=False)
class _Candidate:
    gains: Gains
    feedback: Feedback
    merits: dict[_Method, float] = field(default_factory=dict)
    # For each kind of barrier that was looked at. None if it does not apply.
    programs: dict[int, tuple[Request, Workload] | None] = field(default_factory=dict)


# Each step is announced by its guessed seconds, and taken when the generator goes on.
_Steps: TypeAlias = Iterator[float]


class FeedbackSearch(Strategy):
    """It lays out its steps over a share of the time that is left at the first, so it needs that time to itself."""

    refines = "degree"

    def __init__(self, query: Query) -> None:
        self.side, self._spec, self._degree = "lower", query.spec, query.degree
        leads = bool(query.degree) or query.model.dynamics.count > _FEW_STATES or not query.contested
        # As a reserve it serves noise that is far smaller than any cell, where a polynomial is at its best.
        self.turn = "solo" if leads else "reserve"
        self._time_share = 1 if not query.contested else 0.9 if query.degree else 0.6 if leads else 0.4
        # The seconds that it has, and when they end. The first step sets both.
        self._seconds, self._until = 0.0, math.inf
        self._spare = 0.0
        self._merit = -math.inf
        self._candidates: dict[str, _Candidate] = {}
        # Each kind of barrier is a template, and a size of groups or None.
        self._kinds: list[tuple[str | None, int | None]] = []
        self._may_clip = True
        self._alphas: dict[int, fmpq] = {}
        self._paces: dict[int, float] = {}
        self._errors: list[BarrierError] = []
        self._steps, self._next = self._search(), 0.0

    def __str__(self) -> str:
        return f"polynomial feedback laws ({len(self._candidates)} so far)"

    def plan(self, due: float, left: float) -> float | None:
        return None if self.finished or left <= 0 else min(self._next, left)

    def step(self, deadline: float) -> None:
        if not self._seconds:
            self._seconds = self._time_share * min(deadline - time.monotonic(), _DAY)
            self._until = time.monotonic() + self._seconds
        self.finished = True
        if (seconds := next(self._steps, None)) is not None:
            self._next, self.finished = seconds, False
            return
        self._spare = self._left
        if self._errors and self.best is None:
            raise min(self._errors, key=lambda error: not isinstance(error, ModelError))

    @property
    def wants_time(self) -> bool:
        return self._spare <= self._seconds / 4

    @cached_property
    def _plant(self) -> Plant:
        return plant_of(exact_model(self._spec))

    @property
    def _left(self) -> float:
        return self._until - time.monotonic()

    def _search(self) -> _Steps:
        laws = list(regulators(self._plant))
        trials = trials_for(self._plant, laws, time.monotonic() + self._seconds / 20)
        laws = [laws[k] for k in np.argsort(trials.losses(laws), kind="stable")]
        self._choose_kinds(laws[0])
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
            yield from self._search_alpha(leader, method, self._left / 4)
        # The best barrier may want another law than the cheap one did.
        if leader.merits:
            method = replace(max(leader.merits, key=leader.merits.__getitem__), fresh=False)
            for rival in sorted(self._candidates.values(), key=lambda c: -c.merits.get(screen, 0))[:3]:
                yield from self._solve(rival, method)
                leader = rival if _beats(rival, leader, method) else leader
            yield from self._refined(leader, method, 0)

    def _screen_for(self, leader: _Candidate) -> Generator[float, None, _Method]:
        """Tries each template at its highest cheap degree, and returns the one that does best for its time."""
        tried = []
        for number in range(len(self._kinds)):
            methods = [_Method(number, degree) for degree in self._degrees]
            cheap = [method for method in methods if self._guess(leader, method) < _CHEAP * self._seconds]
            for method in cheap[-1:]:
                tried.append(method)
                yield from self._open(leader, method)
        if not tried:
            lowest = (_Method(number, self._degrees[0]) for number in range(len(self._kinds)))
            tried.append(min(lowest, key=lambda method: self._guess(leader, method)))
            yield from self._open(leader, tried[0])
        quickest = min(self._guess(leader, method) for method in tried)
        quick = [m for m in tried if self._guess(leader, m) <= max(quickest, 2 * _CHEAP * self._seconds)]
        return max(quick, key=lambda method: (leader.merits.get(method, -1), method.number))

    def _open(self, leader: _Candidate, method: _Method) -> _Steps:
        yield from self._search_alpha(leader, replace(method, degree=min(method.degree, 4)), self._seconds / 15)
        yield from self._solve(leader, method)

    def _search_alpha(self, leader: _Candidate, method: _Method, seconds: float) -> _Steps:
        program, method = self._program(leader, method.number), replace(method, fresh=True)
        if program and program[0].needs_alpha and self._guess(leader, method) < seconds:
            yield from self._solve(leader, method)

    def _tuned(self, trials: Trials, law: Gains) -> Iterator[Gains]:
        """The best affine law for the sample runs, and then laws of higher degrees where they do much better."""
        n, m = len(self._plant.floats.origin), len(self._plant.floats.middle)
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
        finals, left = [], self._left / 1.5
        numbers = range(len(self._kinds))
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

    def _choose_kinds(self, law: Gains) -> None:
        """Each input that can be clipped triples the cases of a barrier in all the states. Groups are spared that."""
        count, few = len(self._plant.floats.origin), len(self._plant.floats.middle) <= _MAX_CLIPPED
        closed = specification_of(self._candidate(law).feedback.closed)
        sizes: list[int | None] = [*group_sizes(closed)] if count > 2 else []
        self._may_clip = few or bool(sizes)
        sizes += [None] if not sizes or (few and count <= MAX_DENSE) else []
        self._kinds = [(template, size) for size in sizes for template in ("time-varying", None)]

    def _candidate(self, gains: Gains) -> _Candidate:
        gains = gains if self._may_clip else gains.unclipped(self._plant.limits)
        laws = in_decimals(gains, self._plant)
        return self._candidates.setdefault(str(laws), _Candidate(gains, Feedback(exact_model(self._spec), laws)))

    def _program(self, candidate: _Candidate, number: int) -> tuple[Request, Workload] | None:
        if number not in candidate.programs and self._left > 0:
            (template, size), candidate.programs[number] = self._kinds[number], None
            try:
                request = read_request(
                    specification_of(candidate.feedback.closed), template, degree=1, options={"groups": size}
                )
                candidate.programs[number] = request, workload_of(self._settled(request, number).question)
            except ModelError as error:
                self._errors.append(error)
        return candidate.programs.get(number)

    def _settled(self, request: Request, number: int) -> Request:
        alpha = self._alphas.get(number) or default_alpha(request.question)
        return request.at(alpha) if request.needs_alpha else request

    def _guess(self, candidate: _Candidate, method: _Method) -> float:
        """The seconds that it takes."""
        if (program := self._program(candidate, method.number)) is None:
            return math.inf
        return (
            self._paces.get(method.number, 1.0) * program[1].seconds(method.degree) * (_SEARCH if method.fresh else 1)
        )

    def _solve(self, candidate: _Candidate, method: _Method) -> _Steps:
        if (
            method in candidate.merits
            or self._left <= 0
            or (seconds := self._guess(candidate, method)) > self._left / 1.4
        ):
            return
        yield seconds
        program = self._program(candidate, method.number)
        assert program
        began, candidate.merits[method] = time.monotonic(), -1
        # The solver stops early enough for its best point to be proven in time. One that runs far over is cut too.
        deadline = min(self._until - 0.15 * seconds, began + 5 * seconds + self._seconds / 10)
        request = replace(program[0].with_degree(method.degree), deadline=deadline)
        try:
            certificate = fulfil(request if method.fresh else self._settled(request, method.number))
        except BarrierError as error:
            self._errors.append(error)
            return
        finally:
            self._paces[method.number] = self._paces.get(method.number, 1.0) * max(
                (time.monotonic() - began) / seconds, 1 / 4
            )
        candidate.merits[method] = merit = self._merit_of(certificate)
        if method.fresh and 0 < merit < 1:
            self._alphas[method.number] = exact(certificate.alpha, "alpha")
            candidate.merits[replace(method, fresh=False)] = merit
        # A difference that only the solver's last digits make does not decide against the degree that was asked for.
        if (merit := merit + 1e-9 * (method.degree == self._degree)) > self._merit:
            self._merit, self.best = merit, barrier_of(certificate).under(candidate.feedback)

    def _merit_of(self, certificate: Certificate) -> float:
        plant = self._plant
        if plant.model.has_initial:
            return certificate.bound
        return float(
            certificate._checked.bounds_at(
                plant.starts.T * plant.radius + list(map(to_float, plant.floats.origin))
            ).mean()
        )


def _beats(rival: _Candidate, leader: _Candidate, method: _Method) -> bool:
    """By enough to be worth the change, and relatively so near 0 and 1."""
    new, old = rival.merits.get(method, -1), leader.merits.get(method, -1)
    return new > old + max(0.002 * min(old, 1 - old), 1e-10)


def _moves(gains: Gains) -> list[np.ndarray]:
    """All gains together, and then each alone, unless there are too many."""
    slopes = gains.table * [bool(monomial) for monomial in gains.monomials]
    return [slopes, *np.eye(slopes.size if slopes.size <= MAX_TUNED else 0, slopes.size).reshape(-1, *slopes.shape)]
