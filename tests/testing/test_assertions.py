"""The tests have teeth: a template that is broken on purpose passes the exact check, and simulation catches it."""

import math
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import sympy as sp
from hypothesis import find, given, settings
from hypothesis import strategies as st
from sympy.stats import Uniform

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, example_2, x
from sos_barriers import testing

y, u, d = sp.symbols("y u d")
COIN = sb.System(x, x + y, {y: sb.Discrete([-0.4, 0.4], [0.9999, 0.0001])})


def staying(step, horizon=3, **options):
    system = sb.System(x, step + Uniform("w", -0.8, 0.8), **options)
    return sb.Safety(system, initial=sp.Eq(x, 0), safe=abs(x) <= 1, horizon=horizon)


PUSHED = staying(0.7 * x + d, disturbances={d: (-0.1, 0.1)})
STEERED = staying(x + u, inputs={u: {-0.2, 0.2}})


def overstated(by):
    """Makes every certificate claim this much more than it has proven."""
    bound, bound_at = sb.Certificate.bound.fget, sb.Certificate.bound_at

    def moved(self, value):
        return min(value + by, 1) if self.side == "lower" else max(value - by, 0)

    return mock.patch.multiple(
        sb.Certificate,
        bound=property(lambda self: moved(self, bound(self))),
        bound_at=lambda self, state: moved(self, bound_at(self, state)),
    )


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


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize(
    "spec",
    [
        PUSHED,
        STEERED,
        replace(staying(sp.sin(x)), initial=None),
        sb.Temporal(staying(x / 2).system, initial=x**2 <= 0.01, formula=sb.until(x**2 < 1, x > 0.5), horizon=math.inf),
    ],
    ids=["disturbance", "input", "no initial set", "formula for ever"],
)
def test_a_grid_is_caught_if_it_overstates(spec, side):
    certificate = sb.certify_on_grid(spec, cells=400, side=side)
    testing.assert_sound(certificate)
    with overstated(0.08), pytest.raises(AssertionError, match="refutes the bound"):
        testing.assert_sound(certificate)


def test_an_upper_bound_is_tested_under_its_own_disturbance_or_a_given_controller():
    fixed = sb.certify(PUSHED, "time-varying", degree=12, side="upper")
    free = sb.certify_on_grid(STEERED, cells=400, side="upper")
    homing = SimpleNamespace(start=lambda: lambda states: np.where(states > 0, -0.2, 0.2))
    for certificate, options in (fixed, {}), (free, {"controller": homing}):
        testing.assert_sound(certificate, **options)
        with overstated(0.2), pytest.raises(AssertionError, match="Simulation refutes"):
            testing.assert_sound(certificate, **options)


def test_the_exact_value_shows_what_simulation_cannot():
    spec = sb.Safety(COIN, initial=sp.Eq(x, 0), safe=(x > -2) & (x < 0.3), horizon=3)
    lower = sb.certify_on_grid(spec, cells=230)
    testing.assert_consistent(lower)
    with overstated(1e-7):
        testing.assert_sound(lower)
        with pytest.raises(AssertionError, match=r"x = 0, a certificate \(a grid.* at least 0.9999.* exactly 0.99989"):
            testing.assert_consistent(lower)


def test_bounds_that_cross_are_caught_whatever_their_initial_sets():
    spec = staying(x / 2)
    both = sb.certify_on_grid(spec, cells=400), sb.certify_on_grid(replace(spec, initial=None), cells=400, side="upper")
    testing.assert_consistent(both)
    with overstated(0.01), pytest.raises(AssertionError, match=r"says at least .*, but .* says at most"):
        testing.assert_consistent(*both)


@pytest.mark.parametrize(
    ("spec", "beta"),
    [
        # E v(f) - v is greatest at x = 7/51 under the push, and at 0 under the sine.
        (PUSHED, sp.Rational(16, 75) + sp.Rational(1, 51)),
        (staying(sp.sin(x)), sp.Rational(16, 75)),
    ],
)
def test_a_candidates_conditions_on_real_dynamics(spec, beta):
    testing.assert_conditions(spec, x**2, beta=beta)
    with pytest.raises(AssertionError, match=r"E v\(f\) <= v/alpha \+ beta fails"):
        testing.assert_conditions(spec, x**2, beta=beta - sp.Rational(1, 1000))


def test_a_candidates_conditions_for_ever():
    testing.assert_conditions(replace(example_1(), horizon=math.inf), x**2)
    with pytest.raises(AssertionError, match="E v"):
        testing.assert_conditions(replace(example_2(), horizon=math.inf), x**2)


def test_systems_draw_many_kinds_of_term():
    seen = set()

    @settings(max_examples=120)
    @given(testing.systems(max_states=1, functions=True, inputs=True, disturbances=True))
    def draw(system):
        assert system.inputs and system.disturbances
        seen.update(type(node) for node in system.dynamics[0].atoms(sp.Function, sp.Max, sp.Min))

    draw()
    assert {sp.Piecewise, sp.Max, sp.sin} < seen and len(seen) >= 8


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
        (lambda: testing.systems(functions="sin"), "True or False"),
        (lambda: testing.formulas([x], max_window=-1), "max_window"),
        (lambda: testing.assert_conditions(STEERED, x**2), "with_controller"),
        (lambda: testing.assert_conditions(PUSHED, x**2, side="upper"), "one bad disturbance"),
        (lambda: testing.assert_conditions(replace(PUSHED, horizon=math.inf), x**2, beta=1), "beta=0"),
        (lambda: testing.assert_conditions(sb.Temporal(COIN, formula=sb.always(x > 0), horizon=1), x), "each location"),
        (lambda: testing.assert_sound(sb.certify_on_grid(STEERED, cells=9), controller=object()), "own controller"),
        (
            lambda: testing.assert_sound(sb.certify_on_grid(replace(PUSHED, horizon=math.inf), cells=9, side="upper")),
            "Use assert_consistent",
        ),
        (lambda: testing.assert_consistent([]), "no certificate"),
        (lambda: testing.assert_consistent(0.9), "takes Certificates"),
        (lambda: testing.assert_consistent(sb.certify(example_1(), degree=2, alpha=1, prove=False)), "not proven"),
        (lambda: testing.assert_consistent(sb.certify(example_1(t), degree=2, alpha=1) for t in (1, 2)), "differ"),
        (lambda: testing.sets("x"), "list of SymPy symbols"),
        (lambda: testing.states_in(x**2 < -1, x), "No rational state"),
    ],
)
def test_bad_calls(call, cause):
    with pytest.raises(sb.ModelError, match=cause):
        call()
