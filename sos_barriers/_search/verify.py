"""`verify`: the paper's Problem 1, with no tuning."""

from __future__ import annotations

import math
import numbers
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from flint import fmpq

from .._errors import ModelError
from .._grid.pilot import PilotStudy, pilot_study
from .._grid.strategy import GridClimber
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.exact.sets import AllOf
from .._kernel.game.cases import refuse_inputs
from .._kernel.game.game import game_of
from .._kernel.polynomial.barrier import PolynomialBarrier
from .._kernel.polynomial.proof import Proof
from .._kernel.polynomial.templates.question import Question
from .._kernel.polynomial.templates.registry import find_template
from .._model.numbers import exact
from .._model.specs import Specification, exact_model
from .._polynomial.sos.prover import free_proof
from .._polynomial.sos.request import Request, read_flag, read_request
from .._polynomial.strategy import Ladder, branches_widely, fits_one_polynomial, requests_for
from .._results.certificate import Certificate
from .advice import advice_for
from .portfolio import NARROW, OPENING_SECONDS, SIDES, Ending, Race, has_polynomial, is_undefined
from .starts import Start, bad_start, is_running, start_at, worse_start
from .verification import Verification

# After a verdict, a side that has no polynomial yet may take this many rungs to get one.
_LAST_RUNGS = 4


def verify(spec: Specification, threshold: Any = None, *, time_limit: float = 60, grid: bool = True) -> Verification:
    """Decides whether the specification holds with probability at least `threshold` from every initial state.

    It tries polynomial barriers and grids on both sides, gives most time to whichever does best, and stops at a
    verdict or after `time_limit` seconds. With no threshold it narrows the bracket until then. Ctrl-C returns the
    best bounds so far. With `grid=False`, the bounds are those of polynomials alone.

    >>> import sympy as sp, sos_barriers as sb
    >>> from sympy.stats import Normal
    >>> x = sp.Symbol("x")
    >>> system = sb.System([x], [x + Normal("w", 0, 0.1)])
    >>> spec = sb.Safety(system, initial=abs(x) <= 0.1, safe=abs(x) <= 1, horizon=20)
    >>> verify(spec, 0.95).verdict
    'holds'
    """
    started = time.monotonic()
    goal, seconds, gridded = read_threshold(threshold), read_time_limit(time_limit), read_flag(grid, "grid")
    refuse_inputs(exact_model(spec).dynamics)
    search = _Search(spec, goal, started, seconds, gridded)
    try:
        ending = search.run()
    except KeyboardInterrupt:
        ending = "interrupted"
    return search.result(ending)


def read_threshold(threshold: object) -> fmpq | None:
    goal = None if threshold is None else exact(threshold, "threshold")
    if goal is not None and not 0 <= goal <= 1:
        raise ModelError(f"threshold is a probability, so it must be between 0 and 1, not {threshold}.")
    return goal


def read_time_limit(time_limit: object) -> float:
    if isinstance(time_limit, bool) or not isinstance(time_limit, numbers.Real) or not float(time_limit) > 0:
        raise ModelError(f"time_limit must be a positive number of seconds, not {time_limit!r}.")
    return float(time_limit)


class _Search:
    def __init__(self, spec: Specification, goal: fmpq | None, started: float, seconds: float, gridded: bool) -> None:
        self.spec, self.model, self.seconds = spec, exact_model(spec), seconds
        self.race, self.starts = Race([], goal, started + seconds), [Start(spec)]
        # Why the grid, or the polynomials of a side, take no part.
        self.absent = {} if gridded else {"grid": "A grid may do better: leave out grid=False."}
        self.survey: PilotStudy | None = None
        self.setup_seconds = 0.0
        # Whether the bounds are wanted for all the states, and not for the worst.
        self.maps = goal is None and not self.model.has_initial

    def run(self) -> Ending:
        race = self.race
        self.survey = self._survey(self.spec)
        if self.survey and self.maps and len(self.survey.spread):
            race.score = _mean_over(self.survey.spread[:500])
        grids = self._enter_grid("lower") + self._aim(bad_start(self.spec, min(self.seconds / 10, 3)))
        # Splitting other dynamics into cases can take seconds, so there the grids go first.
        if not self.model.dynamics.is_polynomial and race.run(grids, pause=0) == "interrupted":
            return "interrupted"
        opening = [ladder for side in SIDES for ladder in self._enter_ladders(side)[:1]]
        ending = race.run(opening, pause=self.seconds / 20)
        for pause in (self.seconds / 4, math.inf):
            if ending == "paused":
                ending = race.run(self._aim_again(), pause)
        if ending == "interrupted":
            return ending
        for side in SIDES:
            self._find_polynomial(side)
        failures = [error for error in race.errors[:1] if isinstance(error, ModelError)]
        if failures and not any(climber.best for climber in race.climbers) and race.verdict == "unknown":
            raise failures[0]
        return ending

    def _spec(self, side: str) -> Specification:
        return self.spec if side == "lower" else self.starts[-1].spec

    def _survey(self, spec: Specification) -> PilotStudy | None:
        try:
            return None if "grid" in self.absent else pilot_study(exact_model(spec))
        except ModelError as error:
            if is_undefined(error):
                raise
            self.absent["grid"] = f"No grid applies. {error}"
            return None

    def _enter_grid(self, side: str) -> list[GridClimber]:
        spec = self._spec(side)
        survey = self.survey if spec is self.spec else self._survey(spec)
        # A verdict may come early. A bracket is only as good as its last grid, so less is spent on the way there.
        growth = 8 if self.race.goal is None else 4
        grids = [GridClimber(spec, survey, side, growth=growth, focus=self.model.has_initial)] if survey else []
        self.race.enter(grids)
        return grids

    def _enter_ladders(self, side: str) -> list[Ladder]:
        """Also enters the bound that the sets alone give."""
        race, spec, began = self.race, self._spec(side), time.monotonic()
        if self.survey and not self.model.dynamics.is_polynomial and began + 2 * self.setup_seconds > race.deadline:
            return []
        requests = self._requests(spec, side)
        merit = race.score if side == "lower" else lambda certificate: -certificate.bound
        # A solver's answer always falls a little short of exactly 1.
        share = 0.05 if race.goal == 1 and side == "lower" else 1
        race.enter(ladders := [Ladder(request, merit, min(self.seconds / 20, 30), share) for request in requests])
        point = self.starts[-1].point
        # With many states this is slow, so it is done only for a start that is decided at once.
        unserved = side == "upper" and not (requests or self.survey or branches_widely(self.model.dynamics))
        if unserved and point and not is_running(self.model, point):
            requests = [read_request(spec, None, degree=1, side=side)]
        race.firsts += [Certificate(spec, PolynomialBarrier(free_proof(request.question))) for request in requests[:1]]
        self.setup_seconds = time.monotonic() - began
        return ladders

    def _requests(self, spec: Specification, side: str) -> list[Request]:
        try:
            return requests_for(spec, side)
        except ModelError as error:
            if is_undefined(error):
                raise
            if not self.survey and fits_one_polynomial(self.model.dynamics):
                raise ModelError(f"{error} {self.absent['grid']}") from error
            self.absent[side] = f"No polynomial barrier gives the {side} bound. {error}"
            return []

    def _aim(self, start: Start) -> list[GridClimber]:
        """Turns the upper side to this start."""
        self.starts.append(start)
        self.race.retire("upper")
        self.race.estimate = start.simulation.interval if start.simulation and not self.maps else None
        return self._enter_grid("upper")

    def _aim_again(self) -> list[Ladder]:
        """Moves the start if the lower bound shows a worse one, and gives the ladder that then opens."""
        race, last, seconds = self.race, self.starts[-1], min(self.seconds / 30, 1)
        if not self.survey or (width := race.bound("upper") - race.bound("lower")) <= NARROW:
            return []
        if (point := worse_start(self._best("lower"), last, width / 20, time.monotonic() + seconds)) is None:
            return []
        start = start_at(self.spec, point, seconds)
        # The bound may only be looser there.
        if last.simulation and start.simulation and start.simulation.probability > last.simulation.interval[1]:
            return []
        self._aim(start)
        return self._enter_ladders("upper")[:1]

    def _find_polynomial(self, side: str) -> None:
        """Users read `v` whichever family gave the bound, so a side gets a polynomial if one is to be had."""
        spec, until = self._best(side).spec, min(time.monotonic() + OPENING_SECONDS, self.race.deadline)
        ladders = [c for c in self.race.climbers if isinstance(c, Ladder) and c.side == side]
        ladders = [ladder for ladder in ladders if ladder.base.spec is spec and not ladder.base.question.decided]
        for _ in range(_LAST_RUNGS):
            if any(has_polynomial(ladder.best) for ladder in ladders) or (left := until - time.monotonic()) <= 0:
                return
            plans = [(seconds, ladder) for ladder in ladders if (seconds := ladder.plan(0, left)) is not None]
            if plans:
                self.race.step(min(plans, key=lambda plan: plan[0])[1])

    def _best(self, side: str) -> Certificate:
        return self.race.best(side) or trivial_certificate(self._spec(side), side)

    def result(self, ending: Ending) -> Verification:
        race, lower, upper = self.race, self._best("lower"), self._best("upper")
        start = next(start for start in reversed(self.starts) if start.spec is upper.spec)
        threshold = None if race.goal is None else to_float(race.goal)
        advice = advice_for(self.model, race, ending, start.simulation, self.absent)
        return Verification(threshold, race.verdict, lower, upper, start.state, start.simulation, advice)


def trivial_certificate(spec: Specification, side: str) -> Certificate:
    """The bound 0 from below or 1 from above. It serves any model."""
    model = exact_model(spec)
    steps = 1 if model.horizon == math.inf and (side == "lower") != game_of(model).event_is_failure else None
    question = Question(model, find_template(None, model, side), side, {}, AllOf(), 1, steps=steps)
    return Certificate(spec, PolynomialBarrier(Proof(question, fmpq(side == "upper"), {}, {}, ())))


def _mean_over(states: Floats) -> Callable[[Certificate], float]:
    @lru_cache(maxsize=16)
    def mean(certificate: Certificate) -> float:
        return float(certificate._checked.bounds_at(states).mean())

    return mean
