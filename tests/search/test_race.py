"""The scheduler, with made-up climbers on a made-up clock."""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import pytest
from flint import fmpq

from examples.problems import example_2
from sos_barriers._errors import SolverError, UndefinedStep
from sos_barriers._grid import strategy as grids
from sos_barriers._grid.pilot import pilot_study
from sos_barriers._model.specs import exact_model
from sos_barriers._search import portfolio as race
from sos_barriers._search.portfolio import Race


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(race, "time", clock)
    monkeypatch.setattr(grids, "time", clock)
    return clock


@dataclass(eq=False)
class Steady:
    """Each step is a third longer than the last, and after one of t seconds the bound is `gap(t)` from 0.5."""

    clock: SimpleNamespace
    side: str
    gap: object
    seconds: float = 0.01
    spent: float = 0.0
    share: float = 1.0
    finished: bool = False
    best: object = None

    def plan(self, due, left):
        return self.seconds if self.seconds <= left else None

    def climb(self, deadline):
        taken, self.seconds = self.seconds, self.seconds * 4 / 3
        self.clock.now, self.spent = self.clock.now + taken, self.spent + taken
        gap = min(self.gap(taken), 0.5)
        self.best = SimpleNamespace(side=self.side, bound=0.5 + (gap if self.side == "upper" else -gap))


def entered(climbers, goal=None, deadline=60.0, estimate=(0.5, 0.5)):
    contest = Race([], goal, deadline, estimate)
    contest.enter(climbers)
    return contest


def test_most_time_goes_to_the_climber_that_narrows_the_bracket_and_none_is_starved(clock):
    quick, slow = Steady(clock, "lower", lambda t: 1e-3 / t), Steady(clock, "lower", lambda t: 0.3 / t**0.1)
    contest = entered([slow, quick, Steady(clock, "upper", lambda t: 1e-3 / t)], deadline=math.inf)
    assert contest.run(pause=60) == "paused"
    assert quick.spent > 10 * slow.spent > 1 and clock.now <= 60


def test_the_side_that_is_further_from_the_truth_gets_more(clock):
    far, near = Steady(clock, "lower", lambda t: 0.1 / t**0.5), Steady(clock, "upper", lambda t: 1e-4 / t**0.5)
    entered([far, near], deadline=math.inf).run(pause=60)
    assert far.spent > 4 * near.spent > 0


@pytest.mark.parametrize(("goal", "verdict"), [(fmpq(499, 1000), "holds"), (fmpq(501, 1000), "violated")])
def test_the_side_that_can_give_the_verdict_gets_the_time(clock, goal, verdict):
    lower, upper = (Steady(clock, side, lambda t: 1e-3 / t) for side in ("lower", "upper"))
    contest = entered([lower, upper], goal)
    assert contest.run() == "verdict" and contest.verdict == verdict
    needed, other = (lower, upper) if verdict == "holds" else (upper, lower)
    assert needed.spent > 10 * other.spent


def test_it_keeps_to_the_deadline_and_can_go_on_after_a_pause(clock):
    contest = entered([Steady(clock, side, lambda t: 1e-3 / t) for side in ("lower", "upper")])
    assert contest.run(pause=5) == "paused" and 2 < clock.now <= 5
    assert contest.run() == "time" and 50 < clock.now <= 60


def test_it_ends_once_only_rounding_is_left(clock):
    contest = entered([Steady(clock, side, lambda t: 1e-10) for side in ("lower", "upper")], fmpq(1, 2))
    assert contest.run() == "closed" and clock.now < 1


def failing(error):
    def gap(seconds):
        raise error

    return gap


def test_a_failure_spares_the_others_unless_the_model_is_at_fault(clock):
    sound = Steady(clock, "lower", lambda t: 1e-3 / t)
    contest = entered([Steady(clock, "lower", failing(SolverError("stuck"))), sound], fmpq(49, 100))
    assert contest.run() == "verdict" and str(contest.errors[0]) == "stuck"
    with pytest.raises(UndefinedStep):
        entered([Steady(clock, "lower", failing(UndefinedStep("a pole")))]).run()


@pytest.mark.parametrize("limit", [3, 60, 1000])
def test_the_last_grid_gets_most_of_the_time(clock, monkeypatch, limit):
    spec, budgets = example_2(), []
    climber = grids.GridClimber(spec, pilot_study(exact_model(spec)), "lower", growth=8, focus=True)

    def improve(seconds, deadline):
        budgets.append(seconds)
        clock.now += seconds

    monkeypatch.setattr(climber._search, "improve", improve)
    assert entered([climber], deadline=limit).run() == "time"
    assert budgets[-1] > 0.65 * limit and clock.now < 0.9 * limit
