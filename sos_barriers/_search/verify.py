"""`verify`: the paper's Problem 1, with no tuning."""

from __future__ import annotations

import math
import numbers
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from flint import fmpq

from .._check.proof import Proof
from .._errors import ModelError
from .._estimates.evaluation import Floats
from .._exact.numbers import exact, to_float
from .._exact.sets import AllOf
from .._game.cases import refuse_inputs
from .._game.game import game_of
from .._grid.survey import Survey, survey_of
from .._model.specs import Specification, exact_model
from .._results.certificate import Certificate
from .._sos.prover import free_proof
from .._sos.request import read_flag, read_request
from .._templates.question import Question
from .._templates.registry import find_template
from .advice import advice_for
from .grids import GridClimber
from .ladders import MAX_DENSE, Ladder, requests_for
from .race import NARROW, SIDES, Climber, Ending, Race, has_polynomial, is_undefined
from .starts import Start, bad_start, is_running, start_at, worse_start
from .verification import Verification

# After a verdict, a side that has no polynomial yet may take this many rungs and seconds to get one.
_LAST_RUNGS, _LAST_SECONDS = 4, 10.0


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
        self.absent = {} if gridded else {"grid": "A grid may do better: leave out grid=False."}
        self.survey = self._survey(spec)
        self.race = Race([], goal, started + seconds)
        if self.survey and goal is None and not self.model.has_initial and len(self.survey.spread):
            self.race.score = _mean_over(self.survey.spread[:500])
        self.starts = [Start(spec)]
        self.race.enter(self._climbers(spec, "lower"))

    def _survey(self, spec: Specification) -> Survey | None:
        try:
            return None if "grid" in self.absent else survey_of(exact_model(spec))
        except ModelError as error:
            if is_undefined(error):
                raise
            self.absent["grid"] = f"No grid applies. {error}"
            return None

    def _climbers(self, spec: Specification, side: str) -> list[Climber]:
        """Those of both families that apply. The side's first certificate is entered too."""
        try:
            requests = requests_for(spec, side)
        except ModelError as error:
            if is_undefined(error) or not (self.survey or self.model.dynamics.count > MAX_DENSE):
                raise
            requests, self.absent[side] = [], f"No polynomial barrier gives the {side} bound. {error}"
        merit = self.race.score if side == "lower" else lambda certificate: -certificate.bound
        # A solver's answer always falls a little short of exactly 1.
        share = 0.05 if self.race.goal == 1 and side == "lower" else 1
        ladders = [Ladder(request, merit, min(self.seconds / 20, 30), share) for request in requests]
        self.race.firsts += self._free(spec, side, ladders)
        survey = self.survey if spec is self.spec else self._survey(spec)
        # A verdict may come early. A bracket is only as good as its last grid, so less is spent on the way there.
        growth = 8 if self.race.goal is None else 4
        grids = [GridClimber(spec, survey, side, growth=growth, focus=self.model.has_initial)] if survey else []
        return [*ladders, *grids]

    def _free(self, spec: Specification, side: str, ladders: list[Ladder]) -> list[Certificate]:
        """The bound that the sets alone give."""
        requests, point = [ladder.base for ladder in ladders[:1]], self.starts[-1].point
        # With many states this is slow, so it is done only for a start that is decided at once.
        if side == "upper" and not (requests or self.survey) and point and not is_running(self.model, point):
            requests = [read_request(spec, None, degree=1, side=side)]
        return [Certificate(spec, free_proof(request.question), checked=True) for request in requests]

    def _best(self, side: str) -> Certificate:
        return self.race.best(side) or trivial_certificate(self.starts[-1].spec if side == "upper" else self.spec, side)

    def run(self) -> Ending:
        race = self.race
        self._aim(bad_start(self.spec, min(self.seconds / 10, 3)))
        # Each side opens with its simplest polynomial, or failing that its grid.
        opening = {climber.side: climber for climber in reversed(race.climbers)}
        ending = race.run([opening[side] for side in SIDES if side in opening], self.seconds / 10)
        if ending == "paused":
            self._aim_again()
            ending = race.run()
        if ending != "interrupted":
            self._find_polynomials()
        failures = [error for error in race.errors[:1] if isinstance(error, ModelError)]
        if failures and not any(climber.best for climber in race.climbers):
            raise failures[0]
        return ending

    def _aim(self, start: Start) -> None:
        """Turns the upper side to this start."""
        self.starts.append(start)
        self.race.retire("upper")
        self.race.enter(self._climbers(start.spec, "upper"))
        self.race.estimate = start.simulation.interval if start.simulation else None

    def _aim_again(self) -> None:
        race, seconds = self.race, min(self.seconds / 30, 1)
        if self.survey and race.bound("lower") > 0 and (width := race.bound("upper") - race.bound("lower")) > NARROW:
            point = worse_start(self._best("lower"), self.starts[-1], width / 20, time.monotonic() + seconds)
            if point is not None:
                self._aim(start_at(self.spec, point, seconds))

    def _find_polynomials(self) -> None:
        """Users read `v` whichever family gave the bound, so each side gets a polynomial if one is to be had."""
        for side in SIDES:
            spec, until = self._best(side).spec, min(time.monotonic() + _LAST_SECONDS, self.race.deadline)
            ladders = [c for c in self.race.climbers if isinstance(c, Ladder) and c.side == side]
            ladders = [ladder for ladder in ladders if ladder.base.spec is spec and not ladder.base.question.decided]
            for _ in range(_LAST_RUNGS):
                if any(has_polynomial(ladder.best) for ladder in ladders):
                    break
                plans = [(ladder.plan(0, until - time.monotonic()), ladder) for ladder in ladders]
                if ready := [(seconds, ladder) for seconds, ladder in plans if seconds is not None]:
                    self.race.step(min(ready, key=lambda pair: pair[0])[1])

    def result(self, ending: Ending) -> Verification:
        race = self.race
        lower, upper = self._best("lower"), self._best("upper")
        start = next(start for start in reversed(self.starts) if start.spec is upper.spec)
        threshold = None if race.goal is None else to_float(race.goal)
        advice = advice_for(self.model, race, ending, start.simulation, self.absent)
        return Verification(threshold, race.verdict, lower, upper, start.state, start.simulation, advice)


def trivial_certificate(spec: Specification, side: str) -> Certificate:
    """The bound 0 from below or 1 from above. It serves any model."""
    model = exact_model(spec)
    steps = 1 if model.horizon == math.inf and (side == "lower") != game_of(model).event_is_failure else None
    question = Question(model, find_template(None, model, side), side, {}, AllOf(), 1, steps=steps)
    return Certificate(spec, Proof(question, fmpq(side == "upper"), {}, {}, ()), checked=True)


def _mean_over(states: Floats) -> Callable[[Certificate], float]:
    @lru_cache(maxsize=16)
    def mean(certificate: Certificate) -> float:
        return float(certificate._bounds_at(states).mean())

    return mean
