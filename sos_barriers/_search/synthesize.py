"""`synthesize`: a controller, a proof of what it earns, and a proof of what none can."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flint import fmpq

from .._errors import ModelError
from .._estimates.simulation import Simulation, simulate
from .._estimates.starts import candidate_starts
from .._families.controller import Controller
from .._grid.certify import certify_on_grid
from .._grid.pilot import PilotStudy, pilot_study
from .._grid.search import GridSearch
from .._grid.strategy import GridClimber
from .._kernel.exact.numbers import positive_integer, show_bound, to_float
from .._kernel.exact.polynomials import ring
from .._kernel.polynomial.feedback import Feedback
from .._model.specs import Specification, describe_event, exact_model, specification_of
from .._polynomial.family import barrier_of
from .._polynomial.feedback.climber import LawClimber
from .._results.certificate import Certificate
from .advice import advice_for
from .portfolio import Ending, Race, is_undefined
from .starts import Start, start_at, worse_start
from .verification import Verification
from .verify import _mean_over, read_threshold, read_time_limit, trivial_certificate

# With more states than this a grid is too coarse to be the only hope, even where one fits.
_GRID_STATES = 4


@dataclass(frozen=True, repr=False)
class Synthesis(Verification):
    """A `Verification` whose lower bound is proven for `controller`, and whose upper bound holds for every one.

    So "violated" means that no controller can do it. `simulation` is an estimate for `controller`.
    """

    @property
    def controller(self) -> Controller:
        """Call its `start()` for each run. A polynomial one also has `law`."""
        assert self.lower_certificate.controller
        return self.lower_certificate.controller

    def _claims(self) -> list[str]:
        spec = self.lower_certificate.spec
        event, lower, upper = describe_event(spec), show_bound(self.lower, "lower"), show_bound(self.upper, "upper")
        states = "initial state" if spec.initial is not None else "state from which a run goes on"
        lines = [f"Proven: under this controller, the probability of {event} is at least {lower} from every {states}."]
        if (self.lower, self.upper) == (0, 1):
            lines = [f"Nothing was shown about the probability of {event}: it may be anything from 0 to 1."]
        elif self.upper < 1 and self.start:
            lines.append(f"Proven: no controller earns more than {upper} from {self._start_in_words()}.")
        elif self.upper < 1:
            lines.append(f"Proven: no controller earns more than {upper} from any of them.")
            lines.append("Assumes: The initial set is not empty. No rational state of it was found.")
        return [*lines, *repr(self.controller).splitlines()]


def synthesize(
    spec: Specification, threshold: Any = None, *, degree: int | None = None, time_limit: float = 60
) -> Synthesis:
    """Finds a controller under which the specification holds with probability at least `threshold`.

    The result has all that one of `verify` has, and `controller`. `lower` is proven for that very controller, from
    every initial state. No controller beats `upper`, so "violated" means that the task is impossible. It stops at a
    verdict or after `time_limit` seconds, and with no threshold it narrows the bracket until then. Ctrl-C returns
    the best so far.

    The controller is a table on a grid. With `degree`, or where no grid serves, it is a clipped polynomial law that
    a polynomial barrier of that degree proves, and its inputs must range over intervals.

    >>> import sympy as sp, sos_barriers as sb
    >>> from sympy.stats import Normal
    >>> x, u = sp.symbols("x u")
    >>> system = sb.System([x], [1.5 * x + u + Normal("w", 0, 0.25)], inputs={u: (-1, 1)})
    >>> result = synthesize(sb.Safety(system, initial=abs(x) <= 0.5, safe=abs(x) <= 1, horizon=20), 0.99)
    >>> result.verdict
    'holds'
    >>> run = result.controller.start()
    >>> run([0.9])
    array([-1.])
    """
    started = time.monotonic()
    goal, seconds, inputs = read_threshold(threshold), read_time_limit(time_limit), exact_model(spec).dynamics.inputs
    if not inputs:
        raise ModelError(
            "The system has no inputs, so there is no controller to find. Use verify to bound its probability, or "
            "declare the inputs with System(..., inputs={u: (lo, hi)})."
        )
    finite = ", ".join(u.name for u in inputs if u.finite)
    if degree is not None and (degree := positive_integer(degree, "degree")) and finite:
        raise ModelError(
            f"degree= asks for a polynomial law, which cannot keep to the finite values of {finite}. Leave degree "
            "out for a table, or give each input an interval (lo, hi)."
        )
    search = _Search(spec, goal, degree, started, seconds)
    try:
        ending = search.run()
    except KeyboardInterrupt:
        ending = "interrupted"
    return search.result(ending)


class _Search:
    def __init__(self, spec: Specification, goal: fmpq | None, degree: int | None, started: float, seconds: float):
        self.spec, self.model, self.degree, self.seconds = spec, exact_model(spec), degree, seconds
        self.takes_law = not any(u.finite for u in self.model.dynamics.inputs)
        self.absent: dict[str, str] = {}
        self.survey = self._survey(spec)
        # The rest of the time is for the simulation.
        self.end = started + seconds - min(seconds / 50, 1)
        self.race = Race([], goal, self.end, label="synthesize")
        if self.survey and goal is None and not self.model.has_initial and len(self.survey.spread):
            self.race.score = _mean_over(self.survey.spread[:500])
        self.starts = [Start(spec)]

    def _survey(self, spec: Specification) -> PilotStudy | None:
        try:
            return pilot_study(exact_model(spec))
        except ModelError as error:
            if is_undefined(error):
                raise
            if not self.takes_law:
                raise ModelError(
                    f"An input with finite values needs a grid, and none applies. {error} For a polynomial law, give "
                    "each input an interval (lo, hi)."
                ) from error
            self.absent["upper"] = f"Only a grid bounds every controller from above, and none applies. {error}"
            return None

    def run(self) -> Ending:
        race, many = self.race, self.model.dynamics.count > _GRID_STATES
        if self.degree or not self.survey or (many and self.takes_law):
            ending = self._find_law(0.9 if self.degree else 0.6)
            if ending == "interrupted" or not self.survey:
                return ending
        if not self.degree:
            race.enter([table := self._grid(self.spec, "lower")])
            table.plan(0, self.seconds)
            race.step(table)
        self._aim()
        if (ending := race.run(pause=min(self.seconds / 10, 6))) != "paused":
            return ending
        self._aim()
        # What the controller earns is near the best there is, and so shows which bound has further to go.
        if race.goal is None and self.model.has_initial and (run := self._simulation(self._lower(), self.starts[-1])):
            race.estimate = run.interval
        # The noise may be far smaller than any cell, where a polynomial is at its best.
        fruitless = not (self.degree or many) and race.score(self._lower()) == 0 and race.bound("upper") > 0.5
        if fruitless and self.takes_law:
            self._find_law(0.4)
        return race.run()

    def _grid(self, spec: Specification, side: str) -> GridClimber:
        survey = self.survey if spec is self.spec else pilot_study(exact_model(spec))
        assert survey
        climber = GridClimber(
            spec, survey, side, growth=8 if self.race.goal is None else 4, focus=self.model.has_initial
        )
        # The controller is what users came for.
        climber.share *= 2 if side == "lower" else 1
        return climber

    def _find_law(self, share: float) -> Ending:
        """Gives the law this share of the time that is left, to itself, as its last solve cannot be cut short."""
        race, now = self.race, time.monotonic()
        if race.goal is not None and self.survey and not race.climbers:
            # A task that is plainly impossible is found out at once.
            self._aim()
            if (ending := race.run(pause=min(self.seconds / 20, 3))) in ("verdict", "interrupted"):
                return ending
            now = time.monotonic()
        until = now + (self.end - now) * (share if self.survey else 1)
        race.enter([laws := LawClimber(self.spec, self.degree, until)])
        while race.verdict == "unknown" and not laws.finished:
            race.step(laws)
        if not laws.best and (self.degree or not self.survey):
            for error in (error for error in race.errors if isinstance(error, ModelError)):
                raise error
        return (
            "verdict"
            if race.verdict != "unknown"
            else "time"
            if until - time.monotonic() < self.seconds / 4
            else "exhausted"
        )

    def _aim(self) -> None:
        """Turns the upper side to the initial state from which the task looks hardest."""
        race, start, until = self.race, self.starts[-1], time.monotonic() + min(self.seconds / 30, 1)
        if len(self.starts) == 1:
            with suppress(ModelError, IndexError):  # No initial state was found.
                start = start_at(self.spec, candidate_starts(self.model, deadline=until)[0].point, 0)
        # A polynomial is no guide, since nothing lifts it above its bound on the initial set.
        guide = (
            max((found for found in race.found("lower") if found.cells), key=race.score, default=None) or self._scout
        )
        if guide and (point := worse_start(guide, start, (race.bound("upper") - guide.bound) / 100, until)):
            start = start_at(self.spec, point, 0)
        if start is not self.starts[-1] or len(self.starts) == 1:
            self.starts.append(start)
            race.retire("upper")
            race.enter([self._grid(start.spec, "upper")])

    @cached_property
    def _scout(self) -> Certificate | None:
        """A coarse table, which only shows where the task is hard."""
        assert self.survey
        with suppress(ModelError):
            if barrier := GridSearch(self.survey, "lower").improve(min(self.seconds / 100, 0.3), deadline=self.end):
                return Certificate(self.spec, barrier)
        return None

    def _lower(self) -> Certificate:
        """A table and a law are different controllers, so their certificates are never joined."""
        race = self.race
        if found := race.found("lower"):
            return max(found, key=race.score)
        if not self.takes_law:
            return certify_on_grid(self.spec, cells=1)
        states = ring(self.model.dynamics.count)
        idle = Feedback(self.model, tuple(states.constant(u.cover[0].centre) for u in self.model.dynamics.inputs))
        return Certificate(
            self.spec, barrier_of(trivial_certificate(specification_of(idle.closed), "lower")).under(idle)
        )

    def _simulation(self, lower: Certificate, start: Start) -> Simulation | None:
        steps = 200 if self.model.horizon == math.inf else None
        size = (steps or self.model.horizon) * self.model.dynamics.count
        runs = int(min(100_000, min(self.seconds / 50, 1) * 2e6 / size))
        if start.point is None or runs < 100 or size > 2e3 * self.seconds:
            return None
        try:
            return simulate(self.spec, runs=runs, start=start.point, controller=lower.controller, steps=steps)
        except (ModelError, KeyboardInterrupt):
            return None

    def result(self, ending: Ending) -> Synthesis:
        race, lower = self.race, self._lower()
        upper = race.best("upper") or trivial_certificate(self.starts[-1].spec, "upper")
        start = next(start for start in reversed(self.starts) if start.spec is upper.spec)
        simulation = None if ending == "interrupted" else self._simulation(lower, start)
        absent = self.absent | ({} if lower.template else {"lower": ""})
        lines = [advice_for(self.model, race, ending, None, absent)]
        if race.verdict == "unknown" and simulation:
            lo, hi = simulation.interval
            pushed = " under one bad disturbance" * bool(simulation.disturbance)
            lines.append(f"Simulation, which proves nothing, suggests that it earns {lo:.6g} to {hi:.6g}{pushed}.")
        if race.verdict == "unknown":
            lines += self.absent.values()
        threshold = None if race.goal is None else to_float(race.goal)
        advice = " ".join(filter(None, lines))
        return Synthesis(threshold, race.verdict, lower, upper, start.state, simulation, advice)
