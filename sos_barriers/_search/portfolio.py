"""A portfolio of strategies, which share the time on the way to a verdict or a narrow bracket."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from flint import fmpq

from .._errors import BarrierError, UndefinedStep
from .._families.strategy import Strategy
from .._kernel.checked import SIDES, CheckedProof, safely_rounded
from .._kernel.exact.numbers import from_float, show_bound, to_float

Verdict: TypeAlias = Literal["holds", "violated", "unknown"]

# A bracket this narrow is near the limit of rounding, and work goes on only while it still gains.
NARROW = 1e-9
_CLOSED = 1e-12
# With no threshold and no width given, the width to reach, as a share of the smaller of p and 1 − p.
_RELATIVE_WIDTH = 1e-4
# An urgent step is left out if it would take longer than this, or than a fifth of the time.
URGENT_SECONDS = 12.0
# The least share of a leader's time that a strategy which lags gets. It may catch up, and users read both barriers.
_LAGGING = 0.04
# After this many steps in a row that did not tighten its own bound, more time is unlikely to help a strategy.
_STALLED = 3


def bound_of(proof: CheckedProof) -> float:
    return safely_rounded(proof.bound, proof.side)


@dataclass(eq=False)
class _Entry:
    strategy: Strategy
    seconds: float = 0.0
    # How many steps in a row have not narrowed the bracket, and how many have not tightened its own bound.
    idle: int = 0
    stalled: int = 0
    retired: bool = False

    @property
    def is_live(self) -> bool:
        return not (self.retired or self.strategy.finished)


@dataclass
class Portfolio:
    """The strategies of both sides, and the bracket that they have reached. `deadline` is on `time.monotonic`."""

    threshold: fmpq | None
    deadline: float
    # The width of a bracket that is narrow enough, if the user gave one.
    width: float | None = None
    # An interval from simulation, which shows the side that has further to go.
    estimate: tuple[float, float] | None = None
    # The time goes by this measure of a proof. It is the bound, unless a mean over the states is wanted.
    score: Callable[[CheckedProof], float] = bound_of
    # It is told of each step before that is taken.
    report: Callable[[str], object] = lambda text: None
    # Those that needed no search.
    proofs: list[CheckedProof] = field(default_factory=list)
    errors: list[BarrierError] = field(default_factory=list)
    _entries: dict[int, _Entry] = field(default_factory=dict)

    def enter(self, strategies: Iterable[Strategy]) -> None:
        for strategy in strategies:
            self._entries.setdefault(id(strategy), _Entry(strategy))

    def retire(self, side: str) -> None:
        """The side's strategies so far get no more time. What they have found is kept."""
        for entry in self._entries.values():
            entry.retired |= entry.strategy.side == side

    @property
    def strategies(self) -> list[Strategy]:
        return [entry.strategy for entry in self._entries.values()]

    @property
    def live(self) -> list[Strategy]:
        return [entry.strategy for entry in self._entries.values() if entry.is_live]

    @property
    def promising(self) -> list[Strategy]:
        """The strategies that a longer time limit may take further."""
        entries = (entry for entry in self._entries.values() if not entry.retired and entry.stalled < _STALLED)
        return [entry.strategy for entry in entries if entry.strategy.wants_time]

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    def found(self, side: str) -> list[CheckedProof]:
        """The proofs of a side that needed no search, and then each strategy's best."""
        bests = (strategy.best for strategy in self.strategies)
        return [proof for proof in (*self.proofs, *bests) if proof and proof.side == side]

    def bound(self, side: str) -> float:
        return _tightest(side, map(bound_of, self.found(side)))

    def best_score(self, side: str) -> float:
        return _tightest(side, map(self.score, self.found(side)))

    def merit(self, proof: CheckedProof) -> float:
        """More is better. An upper bound is for one start, so its mean over the states does not count."""
        return self.score(proof) if proof.side == "lower" else -bound_of(proof)

    @property
    def verdict(self) -> Verdict:
        if self.threshold is not None and from_float(self.bound("lower")) >= self.threshold:
            return "holds"
        if self.threshold is not None and from_float(self.bound("upper")) < self.threshold:
            return "violated"
        return "unknown"

    @property
    def gap(self) -> float:
        """The width of the bracket so far."""
        return self.best_score("upper") - self.best_score("lower")

    @property
    def is_narrow(self) -> bool:
        """Whether the bracket is as narrow as was asked for."""
        if self.width is not None and self.gap <= self.width:
            return True
        nearest_end = min(self.best_score("lower"), 1 - self.best_score("upper")) if self.width is None else 0
        return self.threshold is None and self.gap <= max(_RELATIVE_WIDTH * nearest_end, _CLOSED)

    @property
    def is_settled(self) -> bool:
        return self.verdict != "unknown" or self.is_narrow

    def open(self, strategy: Strategy) -> None:
        """Takes the strategy's urgent steps."""
        while strategy.urgent and not (strategy.finished or self.is_settled) and self.left > 0:
            if strategy.plan(0, min(self.left / 5, URGENT_SECONDS)) is None:
                return
            self.step(strategy)

    def run_alone(self, strategies: Sequence[Strategy]) -> None:
        """Gives each strategy in turn all the time that it asks for."""
        self.enter(strategies)
        for strategy in strategies:
            while not (strategy.finished or self.is_settled) and strategy.plan(self.left, self.left) is not None:
                self.step(strategy)

    def run(self, pause: float = math.inf) -> None:
        """Shares out the time until the question is settled, or no strategy has a step that fits.

        It also returns before a step that would end more than `pause` seconds from now, and can then be run again.
        """
        pause += time.monotonic()
        while not self.is_settled and (choice := self._choose()) and time.monotonic() + choice[1] <= pause:
            self.step(choice[0])

    def step(self, strategy: Strategy) -> None:
        """Takes the step that a strategy has planned. An error that spares the others is only noted."""
        entry, gap, before, began = self._entries[id(strategy)], self.gap, strategy.best, time.monotonic()
        self.report(f"[{', '.join(show_bound(self.bound(side), side) for side in SIDES)}], trying {strategy}")
        try:
            strategy.step(self.deadline)
        except UndefinedStep:
            raise
        except BarrierError as error:
            self.errors.append(error)
        entry.idle = 0 if self.gap < 0.99 * gap else entry.idle + 1
        entry.seconds += time.monotonic() - began
        # A trivial bound often turns into a useful one all at once.
        if before and strategy.best and 0 < self.score(before) < 1:
            gain = abs(self.score(strategy.best) - self.score(before))
            entry.stalled = 0 if gain > gap / 1000 else entry.stalled + 1

    def _choose(self) -> tuple[Strategy, float] | None:
        """The strategy that would have had the least time for its weight after its next step, and that step's time."""
        left, patience = self.left, 2 if self.gap <= NARROW else math.inf
        weights = self._weights([e for e in self._entries.values() if left > 0 and e.is_live and e.idle < patience])
        plans: dict[_Entry, float] = {}
        # One that has no step to take leaves its share to the rest.
        while weights and len(plans) < len(weights):
            total = sum(weights.values())
            guesses = {entry: entry.strategy.plan(left * weight / total, left) for entry, weight in weights.items()}
            plans = {entry: seconds for entry, seconds in guesses.items() if seconds is not None}
            if len(plans) < len(weights):
                del weights[min(weights.keys() - plans.keys(), key=weights.__getitem__)]
                plans = {}
        entry = min(plans, key=lambda e: (e.seconds + plans[e]) / weights[e], default=None)
        return (entry.strategy, plans[entry]) if entry else None

    def _weights(self, entries: Sequence[_Entry]) -> dict[_Entry, float]:
        """Most goes to the side that is further from the truth, and there to whichever has come nearest to it."""
        lower, upper = self.best_score("lower"), self.best_score("upper")
        lo, hi = self.estimate or (lower, upper)
        lo, hi = (min(max(end, lower), upper) for end in (lo, hi))
        # A simulation can miss the truth by a little, so neither side is ever taken to have reached it.
        truth = min(max((lo + hi) / 2, lower + (upper - lower) / 100), upper - (upper - lower) / 100)
        gaps = {"lower": max(truth - lower, 1e-300), "upper": max(upper - truth, 1e-300)}
        weights = {}
        for entry in entries:
            side, best = entry.strategy.side, entry.strategy.best
            gap = gaps[side] if best is None else max(abs(self.score(best) - truth), gaps[side])
            standing = max((gaps[side] / gap) ** 2 * 0.7**entry.idle, _LAGGING)
            weights[entry] = entry.strategy.share * standing * self._need(side, gaps)
        return weights

    def _need(self, side: str, gaps: dict[str, float]) -> float:
        """How much the answer depends on this side, from 0 to 1."""
        if self.threshold is None:
            return math.sqrt(gaps[side] / max(gaps.values()))
        # A side that simulation says cannot give the verdict gets its turns later, as the upper does if no run fails.
        (lo, hi), goal = self.estimate or (0, 1), to_float(self.threshold)
        return 0.05 if (goal > hi if side == "lower" else goal < lo or (hi == 1 and lo > 0.99)) else 1


def _tightest(side: str, bounds: Iterable[float]) -> float:
    return max(bounds, default=0.0) if side == "lower" else min(bounds, default=1.0)
