"""The scheduler, with made-up strategies on a made-up clock."""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import pytest
from flint import fmpq

from examples.problems import example_2
from sos_barriers._errors import SolverError, UndefinedStep
from sos_barriers._families.strategy import Query, Strategy
from sos_barriers._grid import strategy as grids
from sos_barriers._grid.pilot import pilot_study
from sos_barriers._kernel.exact.numbers import from_float
from sos_barriers._model.specs import exact_model
from sos_barriers._search import portfolio
from sos_barriers._search.portfolio import Portfolio


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(portfolio, "time", clock)
    monkeypatch.setattr(grids, "time", clock)
    return clock


@dataclass(eq=False)
class Steady(Strategy):
    """Each step is a third longer than the last, and after one of t seconds the bound is `gap(t)` from 0.5."""

    clock: SimpleNamespace
    side: str
    gap: object
    seconds: float = 0.01
    spent: float = 0.0

    def plan(self, due, left):
        return self.seconds if self.seconds <= left else None

    def step(self, deadline):
        taken, self.seconds = self.seconds, self.seconds * 4 / 3
        self.clock.now, self.spent = self.clock.now + taken, self.spent + taken
        gap = min(self.gap(taken), 0.5)
        self.best = SimpleNamespace(side=self.side, bound=from_float(0.5 + (gap if self.side == "upper" else -gap)))


def entered(strategies, goal=None, deadline=60.0, width=None):
    mix = Portfolio(goal, deadline, width, estimate=(0.5, 0.5))
    mix.enter(strategies)
    return mix


def test_most_time_goes_to_the_strategy_that_narrows_the_bracket_and_none_is_starved(clock):
    quick, slow = Steady(clock, "lower", lambda t: 1e-3 / t), Steady(clock, "lower", lambda t: 0.3 / t**0.1)
    mix = entered([slow, quick, Steady(clock, "upper", lambda t: 1e-3 / t)], deadline=math.inf)
    mix.run(pause=60)
    assert quick.spent > 10 * slow.spent > 1 and clock.now <= 60


def test_the_side_that_is_further_from_the_truth_gets_more(clock):
    far, near = Steady(clock, "lower", lambda t: 0.1 / t**0.5), Steady(clock, "upper", lambda t: 1e-4 / t**0.5)
    entered([far, near], deadline=math.inf).run(pause=60)
    assert far.spent > 4 * near.spent > 0


@pytest.mark.parametrize(("goal", "verdict"), [(fmpq(499, 1000), "holds"), (fmpq(501, 1000), "violated")])
def test_the_side_that_can_give_the_verdict_gets_the_time(clock, goal, verdict):
    lower, upper = (Steady(clock, side, lambda t: 1e-3 / t) for side in ("lower", "upper"))
    mix = entered([lower, upper], goal)
    mix.run()
    assert mix.verdict == verdict
    needed, other = (lower, upper) if verdict == "holds" else (upper, lower)
    assert needed.spent > 10 * other.spent


def test_it_keeps_to_the_deadline_and_can_go_on_after_a_pause(clock):
    mix = entered([Steady(clock, side, lambda t: 1e-3 / t) for side in ("lower", "upper")])
    mix.run(pause=5)
    assert 2 < clock.now <= 5
    mix.run()
    assert 50 < clock.now <= 60


def test_it_ends_once_only_rounding_is_left(clock):
    mix = entered([Steady(clock, side, lambda t: 1e-10) for side in ("lower", "upper")], fmpq(1, 2))
    mix.run()
    assert mix.gap < 1e-9 and clock.now < 1


@pytest.mark.parametrize(
    ("goal", "width", "reached"), [(None, None, 5e-5), (None, 0.01, 0.01), (None, 1e-6, 1e-6), (fmpq(1, 2), 0.01, 0.01)]
)
def test_it_stops_at_the_first_bracket_that_is_narrow_enough(clock, goal, width, reached):
    strategies = [Steady(clock, side, lambda t: 1e-3 / t) for side in ("lower", "upper")]
    mix = entered(strategies, goal, math.inf, width)
    mix.run()
    assert mix.is_narrow and 0.75 * reached < mix.gap <= reached


def test_only_a_strategy_that_still_gains_is_promising(clock):
    gaining, stuck = Steady(clock, "lower", lambda t: 0.01 / t**0.2), Steady(clock, "upper", lambda t: 0.01)
    mix = entered([gaining, stuck])
    mix.run()
    assert mix.promising == [gaining] and mix.live == [gaining, stuck]


def failing(error):
    def gap(seconds):
        raise error

    return gap


def test_a_failure_spares_the_others_unless_the_model_is_at_fault(clock):
    sound = Steady(clock, "lower", lambda t: 1e-3 / t)
    mix = entered([Steady(clock, "lower", failing(SolverError("stuck"))), sound], fmpq(49, 100))
    mix.run()
    assert mix.verdict == "holds" and str(mix.errors[0]) == "stuck"
    with pytest.raises(UndefinedStep):
        entered([Steady(clock, "lower", failing(UndefinedStep("a pole")))]).run()


@pytest.mark.parametrize("limit", [3, 60, 1000])
def test_the_last_grid_gets_most_of_the_time(clock, monkeypatch, limit):
    spec, budgets = example_2(), []
    strategy = grids.FinerGrids(Query(spec, "lower", None, limit, None), pilot_study(exact_model(spec)))

    def improve(seconds, deadline):
        budgets.append(seconds)
        clock.now += seconds

    monkeypatch.setattr(strategy._search, "improve", improve)
    entered([strategy], deadline=limit).run()
    assert budgets[-1] > 0.65 * limit and clock.now < 0.9 * limit
