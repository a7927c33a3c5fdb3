"""`verify`: the paper's Problem 1, with no tuning."""

from __future__ import annotations

import dataclasses
import html
import math
import numbers
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import sympy as sp
from flint import fmpq
from tqdm import tqdm

from .._errors import BarrierError, ModelError
from .._estimates.simulation import Simulation, simulate
from .._estimates.starts import candidate_starts, extreme_start
from .._exact.intervals import Interval
from .._exact.numbers import exact, from_float, show_bound, to_float, to_text
from .._exact.sets import box_set, contains
from .._model.specs import Specification, describe_event, exact_model
from .._results.certificate import Certificate
from .._sos.prover import free_proof
from .._sos.request import read_request
from .._templates.advice import unbounded_trouble
from .ladders import Ladder, ladders_for

# Steps of simulation, summed over runs, that take about a second.
_STEPS_A_SECOND = 5e6


@dataclass(frozen=True, repr=False)
class Verification:
    """Two proven bounds that bracket the probability from the worst initial state.

    `lower_certificate` covers every initial state. `upper_certificate` is for the one state `start`, which its
    specification has exactly, or for all of them if `start` is None. `simulation` is an estimate from there,
    or None if there could be none.
    """

    threshold: float | None
    verdict: Literal["holds", "violated", "unknown"]
    lower_certificate: Certificate
    upper_certificate: Certificate
    start: dict[sp.Symbol, float] | None
    simulation: Simulation | None
    advice: str

    @property
    def lower(self) -> float:
        """From every initial state, the probability is at least this."""
        return self.lower_certificate.bound

    @property
    def upper(self) -> float:
        """From some initial state, the probability is at most this."""
        return self.upper_certificate.bound

    def __bool__(self) -> bool:
        """Whether the verdict is "holds", so that `assert verify(spec, 0.99)` means what it says."""
        return self.verdict == "holds"

    def _sentences(self) -> list[str]:
        event = describe_event(self.lower_certificate.spec)
        lower, upper = show_bound(self.lower, "lower"), show_bound(self.upper, "upper")
        lines = [f"Proven: the probability of {event} is at least {lower} from every initial state."]
        if self.upper < 1 and self.start:
            (piece,) = exact_model(self.upper_certificate.spec).initial_pieces
            start = ", ".join(f"{x} = {to_text(side.lo)}" for x, side in zip(self.start, piece.box, strict=True))
            lines.append(f"Proven: it is at most {upper} from {start}.")
        elif self.upper < 1:
            lines.append(f"Proven: it is at most {upper} from each of them.")
            lines.append("Assumes: The initial set is not empty. No rational state of it was found.")
        if self.threshold is not None:
            lines.insert(0, f"Verdict on the threshold {self.threshold}: {self.verdict}.")
        notes = dict.fromkeys(self.lower_certificate.assumptions + self.upper_certificate.assumptions)
        return [*lines, *filter(None, [self.advice]), *(f"Assumes: {note}" for note in notes)]

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        first, *rest = map(html.escape, self._sentences())
        return f"<p>{'<br>'.join([f'<strong>{first}</strong>', *rest])}</p>"


def verify(spec: Specification, threshold: Any = None, *, time_limit: float = 60) -> Verification:
    """Decides whether the specification holds with probability at least `threshold` from every initial state.

    It tries templates and degrees, cheapest first, and stops at a verdict or after `time_limit` seconds. With
    no threshold it narrows the bracket until then. Ctrl-C returns the best bounds so far.

    >>> import sos_barriers as sb
    >>> from sympy.stats import Normal
    >>> x = sp.Symbol("x")
    >>> system = sb.System([x], [x + Normal("w", 0, 0.1)])
    >>> spec = sb.Safety(system, initial=abs(x) <= 0.1, safe=abs(x) <= 1, horizon=20)
    >>> verify(spec, 0.75).verdict
    'holds'
    """
    started = time.monotonic()
    goal = _read_threshold(threshold)
    if isinstance(time_limit, bool) or not isinstance(time_limit, numbers.Real) or not float(time_limit) > 0:
        raise ModelError(f"time_limit must be a positive number of seconds, not {time_limit!r}.")
    search = _Search(spec, goal, started + float(time_limit))
    try:
        search.look(min(float(time_limit) / 10, 3))
        search.run()
    except KeyboardInterrupt:
        search.ending = "It was interrupted, and more time may help."
    return search.result()


def _read_threshold(threshold: object) -> fmpq | None:
    goal = None if threshold is None else exact(threshold, "threshold")
    if goal is not None and not 0 <= goal <= 1:
        raise ModelError(f"threshold is a probability, so it must be between 0 and 1, not {threshold}.")
    return goal


class _Search:
    def __init__(self, spec: Specification, goal: fmpq | None, deadline: float) -> None:
        self.goal, self.deadline = goal, deadline
        self.best = {side: _free_certificate(spec, side) for side in ("lower", "upper")}
        self.start: dict[sp.Symbol, float] | None = None
        self.simulation: Simulation | None = None
        self.errors: list[BarrierError] = []
        self.ending = "Try a longer time_limit."

    def look(self, seconds: float) -> None:
        """Finds a bad initial state for the upper side, and estimates the probability from it."""
        spec = self.best["lower"].spec
        model, until = exact_model(spec), time.monotonic() + seconds / 2
        runs = int(min(100_000, seconds * _STEPS_A_SECOND / model.horizon / model.dynamics.count))
        try:
            state = extreme_start(model, runs=max(runs, 5000), deadline=until)
        except ModelError:  # A law that cannot be sampled, or no state was found.
            try:
                state = candidate_starts(model, deadline=until)[0]
            except (ModelError, IndexError):
                return
        if contains(model.initial, state.point):
            single = dataclasses.replace(spec, initial=box_set(tuple(Interval(c, c) for c in state.point)))
            self.best["upper"] = _free_certificate(single, "upper")
            self.start = dict(zip(spec.system.states, map(to_float, state.point), strict=True))
        if runs >= 100 and model.horizon < seconds * 10_000:
            with suppress(ModelError):
                self.simulation = simulate(spec, runs=runs, start=state.point)

    @property
    def verdict(self) -> Literal["holds", "violated", "unknown"]:
        if self.goal is not None and from_float(self.best["lower"].bound) >= self.goal:
            return "holds"
        if self.goal is not None and from_float(self.best["upper"].bound) < self.goal:
            return "violated"
        return "unknown"

    def _handicap(self, ladder: Ladder) -> float:
        """A side that simulation says cannot give the verdict gets its turns later."""
        if self.simulation is None or self.goal is None:
            return 1
        (lo, hi), goal = self.simulation.interval, to_float(self.goal)
        return 20 if (goal > hi if ladder.side == "lower" else goal < lo) else 1

    def run(self) -> None:
        ladders = [ladder for side, best in self.best.items() for ladder in ladders_for(best.spec, side)]
        with tqdm(disable=None, leave=False, bar_format="{desc} [{elapsed}]") as bar:
            while self.verdict == "unknown" and (self.goal is not None or self._width > 1e-9):
                left = self.deadline - time.monotonic()
                ready = [ladder for ladder in ladders if ladder.next_within(left)]
                if not ready:
                    if all(ladder.finished for ladder in ladders):
                        self.ending = "Every degree that fits was tried. The manual lists what helps a weak bound."
                    break
                ladder = min(ready, key=lambda option: option.seconds * self._handicap(option))
                shown = (show_bound(certificate.bound, side) for side, certificate in self.best.items())
                bar.set_description_str(f"verify: [{', '.join(shown)}], trying {ladder}")
                try:
                    found = ladder.climb(self.deadline)
                except BarrierError as error:
                    self.errors.append(error)
                    continue
                if (found.bound - self.best[found.side].bound) * (1 if found.side == "lower" else -1) > 0:
                    self.best[found.side] = found
        if self.errors and not any(ladder.successes for ladder in ladders) and isinstance(self.errors[0], ModelError):
            raise self.errors[0]

    @property
    def _width(self) -> float:
        return self.best["upper"].bound - self.best["lower"].bound

    def _advice(self) -> str:
        if self.verdict != "unknown":
            return ""
        lines = []
        goal = math.nan if self.goal is None else to_float(self.goal)
        if self.goal is not None:
            lines.append(
                f"The lower bound is {goal - self.best['lower'].bound:.3g} short of the threshold, and the "
                f"upper bound {self.best['upper'].bound - goal:.3g} above it."
            )
        if self.simulation is not None:
            lo, hi = self.simulation.interval
            hint = ", so it probably holds" if goal < lo else ", so it is probably violated" if goal > hi else ""
            lines.append(f"Simulation, which proves nothing, suggests {lo:.6g} to {hi:.6g}{hint}.")
        if trouble := unbounded_trouble(exact_model(self.best["lower"].spec)):
            lines.append(trouble)
        if self.goal is not None or "interrupted" in self.ending:
            lines.append(self.ending)
        if self.errors and self.best["lower"].bound == 0 and not trouble:
            lines.append(f"One attempt failed: {self.errors[0]}")
        return " ".join(lines)

    def result(self) -> Verification:
        threshold = None if self.goal is None else to_float(self.goal)
        return Verification(
            threshold,
            self.verdict,
            self.best["lower"],
            self.best["upper"],
            self.start,
            self.simulation,
            self._advice(),
        )


def _free_certificate(spec: Specification, side: str) -> Certificate:
    return Certificate(spec, free_proof(read_request(spec, None, degree=1, side=side).question), checked=True)
