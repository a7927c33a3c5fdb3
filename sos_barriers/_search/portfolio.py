"""Searches that compete for the time, towards a verdict or a narrow bracket."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeAlias

from flint import fmpq
from tqdm import tqdm

from .._errors import BarrierError, UndefinedStep
from .._kernel.exact.numbers import from_float, show_bound, to_float
from .._polynomial.strategy import has_polynomial
from .._results.certificate import Certificate

Verdict: TypeAlias = Literal["holds", "violated", "unknown"]
Ending: TypeAlias = Literal["verdict", "closed", "exhausted", "time", "paused", "interrupted"]

SIDES = ("lower", "upper")
# A bracket this narrow is near the limit of rounding, and work goes on only while it still gains.
NARROW = 1e-9
_CLOSED = 1e-12
# An opening step is left out if it would take longer than this, or than a fifth of the time.
OPENING_SECONDS = 12.0
# The least share of a leader's time that a search which lags gets. It may catch up, and users read both barriers.
_LAGGING = 0.04


class Climber(Protocol):
    """A search that finds ever better bounds on one side, in steps that take ever longer. `str` names the next."""

    @property
    def side(self) -> str: ...

    @property
    def share(self) -> float:
        """Its claim on the time, other things being equal."""

    @property
    def finished(self) -> bool:
        """Whether it has no step left, however much time there is."""

    @property
    def best(self) -> Certificate | None:
        """Its best so far, also after an interrupt."""

    def plan(self, due: float, left: float) -> float | None:
        """Chooses a step and guesses its seconds, or gives None. Of the seconds `left`, those `due` are its share."""

    def climb(self, deadline: float) -> None:
        """Takes that step, and moves on whether or not it works. The deadline is on `time.monotonic`."""


@dataclass(eq=False)
class _Entry:
    climber: Climber
    seconds: float = 0.0
    # How many steps in a row have not narrowed the bracket.
    idle: int = 0
    score: float | None = None
    retired: bool = False


@dataclass
class Race:
    """`firsts` are certificates that cost nothing, if there are any. `estimate` is an interval from simulation.

    The time goes by `score`, which is the bound unless a mean over the states is wanted.
    """

    firsts: list[Certificate]
    goal: fmpq | None
    deadline: float
    estimate: tuple[float, float] | None = None
    score: Callable[[Certificate], float] = lambda certificate: certificate.bound
    label: str = "verify"
    errors: list[BarrierError] = field(default_factory=list)
    _entries: dict[int, _Entry] = field(default_factory=dict)

    @property
    def climbers(self) -> list[Climber]:
        return [entry.climber for entry in self._entries.values()]

    def enter(self, climbers: Iterable[Climber]) -> None:
        for climber in climbers:
            self._entries.setdefault(id(climber), _Entry(climber))

    def retire(self, side: str) -> None:
        """The side's climbers so far get no more time. What they have found is kept."""
        for entry in self._entries.values():
            entry.retired |= entry.climber.side == side

    def found(self, side: str) -> list[Certificate]:
        """The first certificates of a side, and then each climber's best."""
        bests = (climber.best for climber in self.climbers if climber.side == side)
        return [certificate for certificate in (*self.firsts, *bests) if certificate and certificate.side == side]

    def bound(self, side: str) -> float:
        return _tightest(side, (certificate.bound for certificate in self.found(side)))

    def best(self, side: str) -> Certificate | None:
        """The best polynomial barrier and the best grid, in one certificate if they are for one specification."""

        def merit(certificate: Certificate) -> tuple[float, bool]:
            return self.score(certificate) if side == "lower" else -certificate.bound, has_polynomial(certificate)

        found = self.found(side)
        if (best := max(reversed(found), key=merit, default=None)) is None:
            return None
        same = [certificate for certificate in found if certificate.spec is best.spec]
        each = {c._checked.proofs[0].family: c for c in sorted(same, key=merit)}
        kept = [each[name] for name in ("polynomial", "grid") if name in each]
        kept = [c for c in kept if c.cells or has_polynomial(c) or merit(c) >= merit(best)]
        return Certificate(best.spec, *(c._checked.proofs[0] for c in kept))

    @property
    def verdict(self) -> Verdict:
        if self.goal is not None and from_float(self.bound("lower")) >= self.goal:
            return "holds"
        if self.goal is not None and from_float(self.bound("upper")) < self.goal:
            return "violated"
        return "unknown"

    def run(self, opening: Sequence[Climber] = (), pause: float = math.inf) -> Ending:
        """Takes a step of each `opening` climber, and then shares out the time. Ctrl-C ends it with no error.

        It pauses before a step that would end more than `pause` seconds from now, and can then be run again.
        """
        pause += time.monotonic()
        try:
            with tqdm(disable=None, leave=False, bar_format="{desc} [{elapsed}]") as bar:
                waiting = list(opening)
                while self.verdict == "unknown":
                    if self.goal is None and self._width <= _CLOSED:
                        return "closed"
                    if (choice := self._choose(waiting)) is None:
                        done = all(entry.retired or entry.climber.finished for entry in self._entries.values())
                        return "closed" if self._width <= NARROW else "exhausted" if done else "time"
                    climber, seconds = choice
                    if time.monotonic() + seconds > pause:
                        return "paused"
                    shown = ", ".join(show_bound(self.bound(side), side) for side in SIDES)
                    bar.set_description_str(f"{self.label}: [{shown}], trying {climber}")
                    self.step(climber)
        except KeyboardInterrupt:
            return "interrupted"
        return "verdict"

    def step(self, climber: Climber) -> None:
        """Takes the step that a climber has planned. An error that spares the others is only noted."""
        entry, width, began = self._entries[id(climber)], self._width, time.monotonic()
        before = climber.best
        try:
            climber.climb(self.deadline)
        except BarrierError as error:
            if is_undefined(error):
                raise
            self.errors.append(error)
        if (best := climber.best) is not None and best is not before:
            entry.score = self.score(best)
        entry.seconds += time.monotonic() - began
        entry.idle = 0 if self._width < 0.99 * width else entry.idle + 1

    def _score(self, side: str) -> float:
        scores = [e.score for e in self._entries.values() if e.climber.side == side and e.score is not None]
        scores += [certificate.bound for certificate in self.firsts if certificate.side == side]
        return _tightest(side, scores)

    @property
    def _width(self) -> float:
        return self._score("upper") - self._score("lower")

    def _choose(self, waiting: list[Climber]) -> tuple[Climber, float] | None:
        """The climber that would have had the least time for its weight after its next step, and that step's time."""
        left = self.deadline - time.monotonic()
        while waiting and left > 0:
            if (climber := waiting.pop(0)).plan(0, min(left / 5, OPENING_SECONDS)) is not None:
                return climber, -math.inf
        patience = 2 if self._width <= NARROW else math.inf
        live = [e for e in self._entries.values() if not (e.retired or e.climber.finished) and e.idle < patience]
        weights = self._weights(live if left > 0 else [])
        plans: dict[_Entry, float] = {}
        # One that has no step to take leaves its share to the rest.
        while weights and len(plans) < len(weights):
            total = sum(weights.values())
            offers = {entry: entry.climber.plan(left * weight / total, left) for entry, weight in weights.items()}
            plans = {entry: seconds for entry, seconds in offers.items() if seconds is not None}
            if len(plans) < len(weights):
                del weights[min(weights.keys() - plans.keys(), key=weights.__getitem__)]
                plans = {}
        entry = min(plans, key=lambda e: (e.seconds + plans[e]) / weights[e], default=None)
        return (entry.climber, plans[entry]) if entry else None

    def _weights(self, entries: Sequence[_Entry]) -> dict[_Entry, float]:
        """Most goes to the side that is further from the truth, and there to whichever has come nearest to it."""
        lower, upper = self._score("lower"), self._score("upper")
        lo, hi = self.estimate or (lower, upper)
        lo, hi = (min(max(end, lower), upper) for end in (lo, hi))
        # A simulation can miss the truth by a little, so neither side is ever taken to have reached it.
        truth = min(max((lo + hi) / 2, lower + (upper - lower) / 100), upper - (upper - lower) / 100)
        gaps = {"lower": max(truth - lower, 1e-300), "upper": max(upper - truth, 1e-300)}
        weights = {}
        for entry in entries:
            side = entry.climber.side
            gap = gaps[side] if entry.score is None else max(abs(entry.score - truth), gaps[side])
            standing = max((gaps[side] / gap) ** 2 * 0.7**entry.idle, _LAGGING)
            weights[entry] = entry.climber.share * standing * self._urgency(side, gaps)
        return weights

    def _urgency(self, side: str, gaps: dict[str, float]) -> float:
        if self.goal is None:
            return math.sqrt(gaps[side] / max(gaps.values()))
        # A side that simulation says cannot give the verdict gets its turns later, as the upper does if no run fails.
        (lo, hi), goal = self.estimate or (0, 1), to_float(self.goal)
        return 0.05 if (goal > hi if side == "lower" else goal < lo or (hi == 1 and lo > 0.99)) else 1


def _tightest(side: str, bounds: Iterable[float]) -> float:
    return max(bounds, default=0.0) if side == "lower" else min(bounds, default=1.0)


def is_undefined(error: BarrierError) -> bool:
    """Whether an error says that the model is wrong, and not just that one family cannot serve it."""
    return isinstance(error, UndefinedStep)
