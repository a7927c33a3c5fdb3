"""The strategy of rising degrees. There is one for each template, side and size of group."""

from __future__ import annotations

import dataclasses
import math
import time
from functools import cache

from flint import fmpq

from .._errors import ModelError, SolverError, UndefinedStep
from .._families.strategy import Query, Strategy
from .._kernel.deadline import at_most
from .._kernel.model.dynamics import Dynamics
from .._kernel.model.formulas import has_window
from .._kernel.model.model import Model
from .._kernel.model.terms import Choice, Maximum
from .._kernel.polynomial.barrier import PolynomialBarrier
from .._kernel.polynomial.templates.question import Question
from .._model.specs import Specification, exact_model
from .certify import barrier_of, fulfil
from .sos.request import Request, read_request
from .workload import Workload, workload_of

_DEGREES = (2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 30, 36, 44, 52, 60)
_SOLVES_A_SEARCH = 18
_FIRST_ALLOWANCE = 0.25
# Arithmetic on the exact power α^T takes about T times this long, in calls that cannot be cut short.
_POWER_SECONDS = 1e-5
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
# From this many steps on, a spline in time is far cheaper than a polynomial a step.
_LONG = 100


class DegreeSchedule(Strategy):
    """Certifies one request at ever higher degrees, and carries α and the steps from each to the next."""

    refines = "degree"
    best: PolynomialBarrier | None

    def __init__(self, base: Request, query: Query) -> None:
        powers = 0 if base.needs_steps or base.question.is_continuous else base.question.horizon
        if base.needs_alpha and _POWER_SECONDS * powers > query.time_limit / 5:
            base = base.at(fmpq(1))
        self.side, self._base, self._merit = query.side, base, query.merit
        # A solver's answer always falls a little short of exactly 1.
        self.share = 0.05 if query.threshold == 1 and self.side == "lower" else 1
        # The seconds that a first search for α may take.
        self._patience = min(query.time_limit / 20, 30)
        # The measured time over the guessed time of the last step.
        self._pace = 1.0
        self._alpha: fmpq | None = None
        self._steps: int | None = None
        # An α from a lower degree can be far worse than the default, so a degree that takes less than this many
        # seconds is solved with both. While that second solve is next, this is the merit that it has to beat.
        self._affordable = query.time_limit / 8
        self._to_beat: float | None = None
        self._guess, self._workload = cache(self._guess_solve), cache(self._workload_over)
        # The risks of the groups add up, so the more there are, the higher the degree of the first bound above 0.
        groups = len(base.question.groups)
        self._done = max((d for d in _DEGREES[:-1] if d <= math.log2(groups or 1) - 1), default=0)
        self._degree = min(d for d in _DEGREES if d > self._done)
        # The seconds that the next try at splitting the dynamics into cases may take, or None once that is done.
        self._allowance: float | None = _FIRST_ALLOWANCE if query.contested else math.inf

    def __str__(self) -> str:
        question = self._base.question
        size = max(map(len, question.groups), default=0)
        groups = f" in groups of {size}" if size else ""
        return f"{question.template.name} at degree {self._degree}{groups}, {self.side} side"

    def _knots(self, degree: int) -> int | None:
        """A spline's error in time keeps pace with that in the states if it has this many stretches."""
        return max(degree // 3, 2) if "knots" in self._base.question.options else None

    def _workload_over(self, steps: int | None, knots: int | None) -> Workload | None:
        request = (self._base.over(steps) if steps else self._base).with_knots(knots)
        try:
            return workload_of((request.at(fmpq(1)) if request.needs_alpha else request).question)
        except UndefinedStep:
            raise
        except ModelError:  # The template has no theorem for this model.
            return None

    def _guess_solve(self, degree: int) -> float:
        workload = self._workload(self._steps, self._knots(degree))
        return workload.seconds(degree) if workload else math.inf

    def _solves(self, degree: int) -> int:
        known = self._steps if self._base.needs_steps else self._alpha
        limit = max(_SEARCH_SECONDS, 0 if known else self._patience)
        cheap = _SOLVES_A_SEARCH * self._pace * self._guess(degree) < limit
        is_open = (self._base.needs_alpha or self._base.needs_steps) and self._to_beat is None
        return _SOLVES_A_SEARCH if is_open and cheap else 1

    def _prepare(self, allowance: float) -> None:
        """Finds the conditions. Their cases can take minutes, so where others want the time, the tries grow slowly."""
        self._allowance = 4 * allowance
        with at_most(allowance):
            self._guess(self._degree)
            self._allowance = None

    def plan(self, due: float, left: float) -> float | None:
        """The guessed time of a degree that fits what is left, after falling back on a skipped one if need be."""
        if self._allowance is not None and self._allowance in (_FIRST_ALLOWANCE, math.inf):
            self._prepare(self._allowance)
        if self._allowance is not None:
            return self._allowance if self._allowance < left / 2 else None
        # Until a step is done the machine's speed is unknown. After a trivial bound, so is the cost of a proof.
        room = left / 1.1 if self.best and 0 < self.best.bound < 1 else left / 2 if self.best else left / 1.5
        while not self.finished and self._pace * self._guess(self._degree) >= room:
            skipped = [d for d in _DEGREES if self._done < d < self._degree and self._to_beat is None]
            if not skipped:
                self.finished = self._guess(self._degree) == math.inf
                return None
            self._degree = skipped[-1]
        return None if self.finished else self._pace * self._guess(self._degree) * self._solves(self._degree)

    def step(self, deadline: float) -> None:
        self.urgent = False
        if self._allowance is not None:
            self._prepare(self._allowance)
            return
        degree, started = self._degree, time.monotonic()
        solves, seconds = self._solves(degree), self._pace * self._guess(degree)
        # The solver stops early enough for its best point to be proven in time. One that runs far over is cut too.
        deadline = min(deadline - 0.15 * seconds, started + 5 * solves * seconds + 2 * self._patience)
        request = dataclasses.replace(self._base.with_degree(degree).with_knots(self._knots(degree)), deadline=deadline)
        to_beat, self._to_beat, carried = self._to_beat, None, False
        if solves == 1:
            request = request.over(self._steps) if self._steps else request
            default = request.with_defaults()
            carried = request.needs_alpha and self._alpha not in (None, _alpha_of(default.question)) and to_beat is None
            request = default.at(self._alpha) if carried else default
        try:
            barrier = barrier_of(fulfil(request))
            self._keep(barrier, searched=solves > 1, to_beat=to_beat)
            if carried and time.monotonic() - started < self._affordable:
                self._to_beat = self._merit(barrier)
        except ModelError:
            self.finished = True  # The program is too large, or a moment is missing: both only get worse.
            raise
        except SolverError:
            if time.monotonic() <= deadline:
                raise
        finally:
            self._pace *= max((time.monotonic() - started) / (solves * seconds), 1 / 4)
            if self._to_beat is None:
                self._move_on()

    def _keep(self, barrier: PolynomialBarrier, searched: bool, to_beat: float | None) -> None:
        if self.best is None or self._rank(barrier) > self._rank(self.best):
            self.best = barrier
        if 0 < barrier.bound < 1 and (to_beat is None or self._merit(barrier) > to_beat):
            self._alpha = _alpha_of(barrier.proof.question)
            if self._base.needs_steps and searched:
                self._steps = barrier.proof.question.steps
                self._guess.cache_clear()

    def _rank(self, barrier: PolynomialBarrier) -> tuple[float, bool]:
        return self._merit(barrier), bool(barrier.proof.polynomials)

    def _move_on(self) -> None:
        """Picks the next degree."""
        self._done, last = self._degree, self._guess(self._degree)
        higher = [d for d in _DEGREES if d > self._done]
        # Cheap degrees are all taken. Costly ones must double, so that the last is worth the sum of the rest.
        wanted = 2 * last if self._pace * last > 0.5 else 0
        self._degree = next((d for d in higher if self._guess(d) >= wanted), _DEGREES[-1])
        self.finished |= not higher or self._guess(higher[0]) == math.inf


def _alpha_of(question: Question) -> fmpq | None:
    return question.options.get("alpha")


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
        sizes += group_sizes(spec)[: 1 if count > _MANY else 2]
    if not sizes:
        raise ModelError(
            f"One polynomial in all {count} states is too large. A sum over small groups of them serves only a lower "
            "bound on safety, where each condition of the safe set names a few states."
        )
    return [
        read_request(spec, template, degree=1, side=side, options={**options, "groups": size})
        for size in sizes
        for template, options in _templates_for(exact_model(spec))
    ]


def _templates_for(model: Model) -> list[tuple[str | None, dict[str, int]]]:
    """Each with its options. The schedule replaces any number of knots by one that suits the degree."""
    stationary, spline = (None, dict[str, int]()), ("time-varying", {"knots": 2})
    if model.dynamics.is_continuous:  # For ever, all of an SDE's templates are one theorem.
        return [stationary] if model.horizon == math.inf else [stationary, spline]
    is_long = _LONG <= model.horizon < math.inf and not has_window(model.formula)
    return [stationary, ("time-varying", {}), *[spline] * is_long]


def group_sizes(spec: Specification) -> list[int]:
    """The least size of group that the safe set allows and the next, or none if groups do not apply."""
    most = min(_LARGEST_GROUP, exact_model(spec).dynamics.count - 1)
    for size in range(1, most + 1):
        try:
            read_request(spec, None, degree=1, options={"groups": size})
        except UndefinedStep:
            raise
        except ModelError:
            continue
        return [size, size + 1][: 1 + (size < most)]
    return []
