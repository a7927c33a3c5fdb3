"""How many simulated runs succeed, and the confidence interval that follows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.model.model import Model
from .._kernel.model.random_start import RandomStart
from .adversary import bad_disturbance
from .continuous.paths import PathWalker
from .ltl_semantics import History
from .policies import Policies
from .rationals import Point
from .starts import walker_near
from .walks import Walker

# The steps of an SDE are shortened fourfold each time, until two estimates are within so many standard deviations.
_FINENESSES, _AGREEMENT = (1 / 4, 1, 4, 16), 3


@dataclass(frozen=True)
class Counts:
    """In how many runs the specification `held` on the steps taken, was `sure` to hold, and was `undecided`.

    The runs lasted for the `duration`. Those of an SDE have a `step_error`, and some undecided ones were `given_up`.
    """

    held: int
    sure: int
    undecided: int
    duration: float
    given_up: int = 0
    step_error: float = 0.0

    def interval(self, runs: int, confidence: float) -> tuple[float, float]:
        lo, hi = (clopper_pearson(count, runs, confidence) for count in (self.sure, self.sure + self.undecided))
        return max(lo[0] - self.step_error, 0.0), min(hi[1] + self.step_error, 1.0)


def count_successes(model: Model, state: Point, **options: Any) -> int:
    """In how many runs from a rational state the specification holds. The options are those of `count_outcomes`."""
    return count_outcomes(model, state, **options).held


def count_outcomes(
    model: Model,
    state: Point,
    *,
    runs: int,
    seed: int = 0,
    record: Floats | None = None,
    controller: Any = None,
    disturbance: Policies | None = None,
    steps: int | None = None,
    drawn: RandomStart | None = None,
) -> Counts:
    """How runs from a rational state end, of which a part may be `drawn`. The first are written to `record`."""
    policies = bad_disturbance(model, state, given=disturbance, controller=controller)
    walker, rng = walker_near(model, state, controller, policies, steps, drawn), np.random.default_rng([seed, 0])
    if isinstance(walker, PathWalker):
        return _refined(walker, state, runs, rng, record)
    return _count(walker, state, runs, rng, record)


def _refined(walker: PathWalker, state: Point, runs: int, rng: np.random.Generator, record: Floats | None) -> Counts:
    """Counts with ever shorter steps, until the change is no more than chance would make it.

    If the error is in proportion to the step, what is left is a third of the last change. Half of it is reported, or
    all of it if the estimates never agreed.
    """
    coarse = _count(replace(walker, fineness=_FINENESSES[0]), state, runs, rng, None)
    for fineness in _FINENESSES[1:]:
        if record is not None:
            record[:] = np.nan
        fine = _count(replace(walker, fineness=fineness), state, runs, rng, record)
        # A run that was given up says nothing either way.
        change = max(fine.held - coarse.held - coarse.given_up, coarse.held - fine.held - fine.given_up, 0) / runs
        mean, coarse = (fine.held + coarse.held) / (2 * runs), fine
        if change <= _AGREEMENT * math.sqrt(2 * mean * (1 - mean) / runs):
            return replace(fine, step_error=change / 2)
    return replace(fine, step_error=change)


def _count(walker: Walker, state: Point, runs: int, rng: np.random.Generator, record: Floats | None) -> Counts:
    model, first = walker.process.model, walker.process.begin([state])
    held = undecided = hopeful = given_up = 0
    # The runs of a `PathWalker` stop as soon as a formula is decided.
    reads_past = model.kind == "temporal" and not model.dynamics.is_continuous
    # A controller is started once, and sees every run.
    size = walker.chunk if walker.controller is None else runs
    for done in range(0, runs, size):
        kept = np.empty((0, 0, 0)) if record is None else record[done : done + size]
        history = History(model, len(kept)) if len(kept) and reads_past else None
        for time, rows, now in walker.walk(first, min(size, runs - done), rng):
            held += int(np.count_nonzero(walker.won(time, now)))
            if (cut := walker.cut_short(time, now)).any():
                undecided += int(np.count_nonzero(cut))
                hopeful += int(np.count_nonzero(cut & now.holds))
                given_up += int(np.count_nonzero(cut & np.isnan(now.batch.columns[0])))
            if len(kept):
                shown = now.take(np.flatnonzero(rows < len(kept)))
                times = np.broadcast_to(time, rows.shape)[: len(shown.holds)]
                kept[rows[: len(shown.holds)], times] = walker.process.states_of(shown.batch)
                if history is not None:
                    history.add(rows[: len(shown.holds)], shown.marks)
        if history is not None:
            kept[np.arange(kept.shape[1]) >= history.lengths(model.horizon)[:, None]] = np.nan
    if record is not None and not walker.start:
        record[:, 0] = [to_float(x) for x in state]
    return Counts(held, held - hopeful, undecided, walker.duration, given_up)


def clopper_pearson(successes: int, runs: int, confidence: float) -> tuple[float, float]:
    """The exact binomial interval. Each end is wrong with probability at most (1 − confidence) / 2."""
    from scipy.special import betainccinv, betaincinv

    tail = (1 - confidence) / 2
    lo = betaincinv(successes, runs - successes + 1, tail) if successes else 0
    hi = betainccinv(successes + 1, runs - successes, tail) if successes < runs else 1
    return float(lo), float(hi)
