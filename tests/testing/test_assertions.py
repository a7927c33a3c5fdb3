"""The tests have teeth: a template that is broken on purpose passes the exact check, and simulation catches it."""

from dataclasses import replace

import pytest
import sympy as sp
from hypothesis import find, given, settings
from hypothesis import strategies as st

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, example_2, x
from sos_barriers import testing

y = sp.Symbol("y")


def register(fault):
    @sb.register_template("martingale", specs=[sb.Safety], sides=["lower"])
    def martingale(t):
        v, beta = t.polynomial("v"), t.scalar("beta")
        t.require(beta >= 0)
        t.require(v >= 0, on=t.running)
        t.require(t.expect(v) + beta >= v if fault == "reversed" else t.expect(v) <= v + beta, on=t.running)
        for stop in t.stops:
            t.require(v >= 1, on=stop.region[1:] if fault == "dropped" else stop.region)
        return v + beta * t.horizon / (2 if fault == "halved" else 1)


def is_refuted(spec):
    try:
        testing.assert_sound(sb.certify(spec, "martingale", degree=10), runs=4000)
    except AssertionError:
        return True
    return False


@pytest.mark.parametrize("fault", ["dropped", "reversed", "halved"])
def test_drawn_problems_catch_a_broken_template(fault):
    problems = testing.specifications(kind=sb.Safety, max_states=1, bounded=True)
    register(fault)
    spec = find(problems, is_refuted, settings=settings(max_examples=200, phases=["generate"]))
    register(None)
    assert not is_refuted(spec)


def test_a_failure_gives_the_state_the_bound_the_interval_and_the_seed():
    register("reversed")
    certificate = sb.certify(example_2(), "martingale", degree=4)
    pattern = r"initial state x = -?0\.1: .*at least (1|0\.99\d*), .*interval \[0\.9\d+, 0\.9\d+\].*seed 7"
    with pytest.raises(AssertionError, match=pattern):
        testing.assert_sound(certificate, seed=7)


def test_a_false_upper_bound_is_caught():
    @sb.register_template("too-short", sides=["upper"])
    def too_short(t):
        v = t.polynomial("v")
        t.require(v >= 0, on=t.running)
        return v

    with pytest.raises(AssertionError, match="at most"):
        testing.assert_sound(sb.certify(example_1_reach(), "too-short", degree=2, side="upper"))


def test_a_bound_that_equals_the_truth_raises_no_alarm():
    w = sp.Symbol("w")
    system = sb.System(x, w, {w: sb.Discrete([0, 1], [0.7, 0.3])})
    certificate = sb.certify(replace(example_1(1), system=system, safe=(x >= -1) & (x < 1)), "time-varying", degree=2)
    assert certificate.bound == pytest.approx(0.7, abs=1e-6)
    for seed in range(20):
        testing.assert_sound(certificate, runs=2000, seed=seed)


@pytest.mark.parametrize(("spec", "alpha"), [(example_1(), 1.002), (example_1_reach(), 1.06)])
def test_a_candidates_conditions(spec, alpha):
    c = sb.certify(spec, degree=6, alpha=alpha)
    testing.assert_conditions(spec, c.v, alpha=alpha, beta=c.beta, tolerance=1e-12)
    with pytest.raises(AssertionError, match=r"fails by .* at x = .*\(seed 0\)"):
        testing.assert_conditions(spec, c.v + x**3 / 10, alpha=alpha, beta=c.beta, tolerance=1e-12)


@given(st.data(), st.sampled_from([sb.ball({x: 1, y: 0}, 0.5), sp.Eq(x, 2 * y) & (x > 0), (x * y >= 1) | (x < -9)]))
def test_drawn_states_lie_in_their_set(data, region):
    assert region.subs(data.draw(testing.states_in(region, [x, y])))


def test_strategies_shrink_to_a_small_model():
    spec = find(testing.specifications(), lambda spec: spec.horizon > 1)
    (x1,), (f,) = spec.system.states, spec.system.dynamics
    assert (spec.horizon, f, spec.initial) == (2, x1 / 2 + sp.Symbol("w1") / 10, sp.Eq(x1, 0))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: testing.assert_sound(0.9), "takes a Certificate"),
        (lambda: testing.assert_sound(sb.certify(example_1(), degree=2, alpha=1), false_alarm=0), "false_alarm"),
        (lambda: testing.assert_conditions(example_1(), x + y), "symbol y"),
        (lambda: testing.systems(min_states=3, max_states=2), "above max_states"),
        (lambda: testing.specifications(kind="safety"), "kind must be"),
        (lambda: testing.specifications(max_horizon=0), "max_horizon"),
        (lambda: testing.sets("x"), "list of SymPy symbols"),
        (lambda: testing.states_in(x**2 < -1, x), "No rational state"),
    ],
)
def test_bad_calls(call, cause):
    with pytest.raises(sb.ModelError, match=cause):
        call()
