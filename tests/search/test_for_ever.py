"""Polynomial barriers with no horizon: the steps that stand in for it, and exact values that no bound may cross."""

import math
from fractions import Fraction

import pytest
import sympy as sp
from flint import fmpq
from SumOfSquares import SOSProblem
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, example_2
from sos_barriers._families.strategy import Query
from sos_barriers._kernel.polynomial.templates import registry
from sos_barriers._polynomial.sos.request import read_request
from sos_barriers._polynomial.strategy import DegreeSchedule

x, u, w = sp.symbols("x u w")
R = sp.Rational
EVER = {"horizon": math.inf}


def draws(chances):
    return {w: sb.Discrete(list(chances), list(chances.values()))}


def at(state):
    return sb.point({x: state})


def steps_of(certificate):
    return certificate._checked.proofs[0].proof.question.steps


TAIL = sb.System([x], [x / 2 + Normal("n", 0, 0.01)])
RARE = sb.System([x], [w], draws({1: R(1, 10**9), -1: R(2, 10**9), 0: 1 - R(3, 10**9)}))
BETS = sb.System([x], [x + u * w], draws({1: R(3, 5), -1: R(2, 5)}), inputs={u: {0, 1}})
FRESH = sb.System([x], [Uniform("f", 0, 1)])
SHRINKING = example_1().system


def betting(law):
    return sb.ReachAvoid(
        BETS.with_controller({u: law}), initial=at(1), safe=sb.box({x: (0.5, 3.5)}), target=x >= 2.5, **EVER
    )


def task(system, start, formula):
    return sb.Temporal(system, initial=at(start), formula=formula, **EVER)


EXACT = {
    "a tail that underflows": (lambda: sb.Safety(TAIL, initial=at(0), safe=abs(x) <= 1, **EVER), 0),
    "iterates that barely move": (
        lambda: sb.ReachAvoid(RARE, initial=at(0), safe=x >= -0.5, target=x >= 0.5, **EVER),
        Fraction(1, 3),
    ),
    "always betting": (lambda: betting(1), Fraction(9, 19)),
    "always idling": (lambda: betting(0), 0),
    "until": (lambda: task(FRESH, 0.5, sb.until(x >= 0.1, x >= 0.7)), Fraction(3, 4)),
    "eventually, with a window inside": (
        lambda: task(FRESH, 0.5, sb.eventually(sb.always(x >= 0.6, within=1))),
        1,
    ),
    "always, with a window inside": (
        lambda: task(FRESH, 0.5, sb.always((x <= 0.6) | sb.eventually(x <= 0.6, within=1))),
        0,
    ),
}


@pytest.mark.parametrize(
    ("name", "degree"), [(name, d) for k, name in enumerate(EXACT) for d in ((2, 6) if k < 4 else (4,))]
)
def test_no_bound_crosses_an_exact_value(name, degree, tmp_path):
    make, truth = EXACT[name]
    spec = make()
    for side, sign in (("lower", 1), ("upper", -1)):
        certificate = sb.certify(spec, degree=degree, side=side)
        assert certificate.proven and sign * (truth - Fraction(certificate.bound)) >= 0
        certificate.save(tmp_path / "bound.json")
        loaded = sb.load(tmp_path / "bound.json")
        assert (loaded.bound, steps_of(loaded)) == (certificate.bound, steps_of(certificate))


def test_always_as_a_formula_gives_what_safety_does():
    spec = task(SHRINKING, -0.9, sb.always(sb.box({x: (-1, 1)})))
    assert sb.certify(spec, degree=6).bound == pytest.approx(0.41187, abs=1e-5)


def test_an_equilibrium_is_found_in_whichever_location_runs_rest():
    """A run may be outside [-1, 1] for one step, which is safer than never."""
    inside, near = sb.box({x: (-1, 1)}), sb.box({x: (-2, 2)})
    spec = task(SHRINKING, -0.9, sb.always(near & (inside | sb.eventually(inside, within=1))))
    assert 0.42 < sb.certify(spec, degree=6).bound <= sb.simulate(spec, steps=60, runs=4000, seed=0).probability + 0.03


def test_a_random_walk_leaves_in_the_end():
    assert sb.certify(example_2(math.inf), degree=6, side="upper").bound < 0.001


def test_the_steps_outlast_a_slow_walk():
    """It takes about a thousand steps to leave."""
    certificate = sb.certify(example_2(math.inf, 0.03), degree=6, side="upper", alpha=1)
    assert certificate.bound < 0.01 and steps_of(certificate) > 100_000


@pytest.mark.parametrize(
    "options", [{}, {"alpha": 1.06}, {"template": "time-varying"}, {"template": "switched-rabc"}], ids=str
)
def test_reaching_some_time_is_at_least_reaching_within_50_steps(options):
    within = sb.certify(example_1_reach(50), degree=4, **options).bound
    assert 0.05 < within <= sb.certify(example_1_reach(math.inf), degree=4, **options).bound + 1e-7


def test_the_steps_of_a_users_template_are_searched(monkeypatch):
    monkeypatch.setattr(registry, "_TEMPLATES", dict(registry._TEMPLATES))

    @sb.register_template("steady-drift", specs=[sb.Safety], sides=["upper"])
    def steady_drift(t):
        v, beta = t.polynomial("v"), t.scalar("beta")
        t.require(v <= 0, on=t.running)
        t.require(t.expect(v) >= v + beta, on=t.running)
        for stop in t.stops:
            t.require(v <= 1, on=stop.region)
            t.require(v + t.horizon * beta <= 1, on=stop.region)
        return v + t.horizon * beta

    certificate = sb.certify(example_2(math.inf), "steady-drift", degree=6, side="upper")
    assert certificate.bound < 0.01 and steps_of(certificate) > 1000


@pytest.mark.parametrize(("options", "steps"), [({}, 1000), ({"alpha": 1.06}, 103), ({"template": "time-varying"}, 50)])
def test_the_plugin_settles_the_steps_by_rule(options, steps):
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(example_1_reach(math.inf), degree=4, **options)
    prob.set_objective("max", barrier.bound)
    sb.solve(prob)
    certificate = barrier.certificate()
    assert steps_of(certificate) == steps and certificate.bound == pytest.approx(barrier.bound.value, abs=1e-4)
    assert certificate.bound > 0.05


def test_a_schedule_of_degrees_searches_the_steps_and_carries_them_up(monkeypatch):
    monkeypatch.setattr("sos_barriers._polynomial.strategy._DEGREES", (4, 6))
    spec = example_2(math.inf)
    query = Query(spec, "upper", None, math.inf, lambda proof: proof.proof.question.degree)
    schedule = DegreeSchedule(read_request(spec, None, degree=1, side="upper"), query)
    assert schedule.plan(math.inf, math.inf)
    schedule.step(math.inf)
    searched = schedule.best.proof
    assert searched.bound < fmpq(1, 100)
    schedule._pace = 1e6  # No search is cheap.
    schedule.step(math.inf)
    carried = schedule.best.proof.question
    assert (carried.degree, carried.steps) == (6, searched.question.steps)
