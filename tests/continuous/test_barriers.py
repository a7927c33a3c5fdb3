"""Barriers for SDEs through each of the package's entries."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import sympy as sp
from continuous_problems import BRACKETED
from flint import fmpq
from scipy.stats import norm
from SumOfSquares import SOSProblem
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from sos_barriers import SDE
from sos_barriers._kernel.exact.exponential import exponential

x, y, z, d, k, u = sp.symbols("x y z d k u")
REVERTING, TRUTH = BRACKETED["Reverting"][0], 1 - BRACKETED["Reverting"][1]
BROWNIAN, ORIGIN, SIDES = SDE(x, 0, 1), sb.point({x: 0}), ("lower", "upper")


def bracket(spec, degree=10, **options):
    return [sb.certify(spec, "time-varying", degree=degree, knots=3, side=side, **options).bound for side in SIDES]


def ruin(system, initial=ORIGIN):
    """Reaching 1 before -1."""
    return sb.ReachAvoid(system, initial=initial, safe=x >= -1, target=x >= 1, horizon=math.inf)


def ruin_with_drift(b):
    return 1 / (1 + math.exp(-2 * b))


@pytest.mark.parametrize("value", ["1", "-1", "1/3", "-700", "9999", "1/1000000000000"])
def test_the_exponential_is_enclosed(value):
    exact = fmpq(*map(int, value.split("/")))
    found = exponential(exact)
    with mpmath.workdps(80):
        lo, true, hi = (mpmath.mpf(int(v.p)) / int(v.q) for v in (found.lo, exact, found.hi))
        assert lo < mpmath.exp(true) < hi < lo * (1 + mpmath.mpf(10) ** -30)


def test_a_spline_brackets_the_truth_and_prints_its_claim():
    lower, upper = (sb.certify(REVERTING, "time-varying", degree=12, side=side) for side in SIDES)
    assert TRUTH - 0.005 < lower.bound < TRUTH < upper.bound < TRUTH + 0.008
    assert "staying safe for a time of 5 is at least 0.84" in str(lower) and "knots = 8" in str(lower)
    assert len(lower.polynomials) == 25 and lower.v == lower.polynomials["v_0"]


@pytest.mark.parametrize(("alpha", "a"), [(1, 0), (1.05, 0.05), (0.8, -0.25)])
def test_one_polynomial_meets_its_theorem_as_the_manual_states_it(alpha, a):
    found = sb.certify(REVERTING, degree=6, alpha=alpha)
    decay = math.exp(-5 * a)
    bound = decay * found.v + found.beta * ((1 - decay) / a if a else 5)
    slack = found.beta - a * found.v - REVERTING.system.generator(found.v)
    assert all(min(slack.subs(x, value), found.v.subs(x, value)) > -1e-12 for value in np.linspace(-1, 1, 41))
    assert all(min(bound.subs(x, end), found.v.subs(x, end)) > 1 - 1e-12 for end in (-1, 1))
    assert found.bound == pytest.approx(1 - float(bound.subs(x, 0)), abs=1e-7) and 0.5 < found.bound < TRUTH
    assert found.gamma == pytest.approx(found.beta - a)
    assert found.bound_at({x: 0.5}) == pytest.approx(1 - float(bound.subs(x, 0.5)), abs=1e-7)


@pytest.mark.parametrize("unit", [10**6, sp.Rational(1, 10**6)])
def test_the_unit_of_time_does_not_matter(unit):
    other = replace(REVERTING, system=SDE(x, -x * unit, sp.sqrt(unit) / 2), horizon=5 / sp.S(unit))
    assert bracket(other, 6) == pytest.approx(bracket(REVERTING, 6), abs=1e-5)
    assert sb.certify(other, degree=4).bound == pytest.approx(sb.certify(REVERTING, degree=4).bound, abs=1e-4)


def test_a_round_safe_set_and_a_smooth_function():
    # For Brownian motion in the plane, log |x| is a martingale.
    spec = sb.ReachAvoid(
        SDE([x, y], [0, 0], [1, 1]),
        initial=sb.point({x: 1.5, y: 0}),
        safe=x**2 + y**2 <= 4,
        target=x**2 + y**2 <= 1,
        horizon=math.inf,
    )
    lower, upper = bracket(spec, 10)
    assert lower <= math.log(4 / 3) / math.log(2) <= upper < lower + 0.15
    # With the drift tanh x, tanh x is one too.
    lower, upper = bracket(ruin(SDE(x, sp.tanh(x), 1), sb.point({x: 0.5})))
    assert lower <= (1 + math.tanh(0.5) / math.tanh(1)) / 2 <= upper < lower + 1e-3


@pytest.mark.parametrize("limits", [(-0.5, 1), {-0.5, 0, 1}])
def test_a_disturbance_does_its_worst(limits):
    lower, upper = bracket(ruin(SDE(x, d, 1, disturbances={d: limits})), 6)
    assert lower <= ruin_with_drift(-0.5) <= upper < lower + 1e-3


def test_a_parameter_and_a_controller():
    spec = ruin(SDE(x, k + u, 1, parameters={k: (-1, 0)}, inputs={u: (-0.5, 0.5)}).with_controller({u: 2}))
    found = sb.certify(spec, degree=8)
    assert ruin_with_drift(-0.5) - 1e-3 < found.bound <= ruin_with_drift(-0.5)
    assert found.bound_at({x: 0, k: 0}) <= ruin_with_drift(0.5)


@pytest.mark.parametrize(("start", "truth"), [(Uniform("s", -1, 3), 3 / 4), (Normal("s", 0, 1), 1 / 2)])
def test_a_random_start(start, truth):
    lower, upper = bracket(ruin(BROWNIAN, sb.distribution({x: start})))
    assert lower <= truth <= upper < lower + 0.35


def test_a_mode_that_jumps():
    # While y = 1 it falls at the rate 1 into the safe mode y = 0, and at the rate 3 out of the safe set.
    sde = SDE([x, y], [-x, 0], [0, 0], jumps=[(y, [x, 0]), (3 * y, [x + 2, y])])
    spec = sb.Safety(sde, initial=sb.point({x: 0, y: 1}), safe=abs(x) <= 1, horizon=math.inf)
    lower, upper = bracket(spec, 8)
    assert lower <= 1 / 4 <= upper < lower + 0.2


def test_groups_give_a_union_bound():
    states = [x, y, z]
    spec = sb.Safety(
        SDE(states, [-s for s in states], [0.5] * 3),
        initial=sb.point(dict.fromkeys(states, 0)),
        safe=sb.box(dict.fromkeys(states, (-1, 1))),
        horizon=5,
    )
    alone = 1 - bracket(REVERTING)[0]
    assert 1 - sb.certify(spec, "time-varying", degree=10, knots=3, groups=1).bound == pytest.approx(
        3 * alone, abs=1e-3
    )
    coupled = SDE(states, [y / 4 - x, z / 4 - y, -z], [[0.3], [0.3], [0.3]], jumps=[(0.05, [x, y + 2.5, z])])
    assert 0.5 < sb.certify(replace(spec, system=coupled), degree=8, groups=1).bound < math.exp(-0.25)
    with pytest.raises(sb.ModelError, match="each state must be in a group"):
        sb.certify(replace(spec, safe=abs(x) <= 1), degree=2, groups=[[x]])
    with pytest.raises(sb.ModelError, match="explode"):
        sb.certify(replace(spec, system=SDE(states, [-x, -y, z**2], [1] * 3), safe=abs(x) <= 1), degree=2, groups=1)


IN_TURN = sb.until(abs(x) <= 2, (x >= 1) & sb.until(abs(x) <= 2, x <= -1))


@pytest.mark.parametrize(
    ("formula", "start", "horizon", "truth", "width"),
    [
        (IN_TURN, 0, math.inf, 2 / 3 * 1 / 3, 1e-5),
        (IN_TURN, 1.5, math.inf, 1 / 6, 1e-5),
        (sb.until(x >= -2, x >= 1) & sb.until(x <= 2, x <= -1), 0, math.inf, 1 / 3, 0.35),
        # By reflection, the largest value has the distribution of |W|.
        (sb.always(x <= 2) & sb.eventually(x >= 1), 0, 1, 2 * (norm.cdf(2) - norm.cdf(1)), 0.3),
        (~sb.eventually(x > 1), 0, 1, 2 * norm.cdf(1) - 1, 0.25),
    ],
)
def test_formulas(formula, start, horizon, truth, width):
    lower, upper = bracket(sb.Temporal(BROWNIAN, initial=sb.point({x: start}), formula=formula, horizon=horizon))
    assert lower <= truth <= upper < lower + width


def test_a_start_that_completes_a_stage_gets_the_bound_of_the_next():
    spec = sb.Temporal(BROWNIAN, initial=ORIGIN, formula=IN_TURN, horizon=math.inf)
    found = sb.certify(spec, degree=4)
    # The first stage's polynomial, (x + 2)/9, would claim 0.39 at 1.5.
    assert found.bound_at({x: 1.5}) == pytest.approx(1 / 6, abs=1e-5)
    assert found.bound_at(np.array([[0.5], [1.5]])) == pytest.approx([2.5 / 9, 1 / 6], abs=1e-5)
    assert found.region(0.25).subs(x, 0.5) and not found.region(0.25).subs(x, 1.5)
    lower, upper = bracket(replace(spec, initial=sb.distribution({x: Uniform("s", 1, 2)})), 4)
    assert lower <= 1 / 6 <= upper
    with pytest.raises(sb.ModelError, match="no one expression"):
        _ = SOSProblem().add_barrier_constraint(spec, degree=2).expression


def test_a_region_reads_a_stage_that_only_a_start_can_enter():
    # No path leads from k = 0 to k = 1, where the probability from x = 0 is below 0.32.
    formula = sb.always(abs(x) <= 1) & sb.always((k <= 0.5) | sb.always(x <= 0.1))
    system = SDE(x, 0, 0.25, parameters={k: {0, 1}})
    spec = sb.Temporal(system, initial=sb.point({x: 0, k: 0}), formula=formula, horizon=1)
    region = sb.certify(spec, degree=4, alpha=1).region(0.8)
    assert region.subs({x: 0, k: 0}) and not region.subs({x: 0, k: 1})
    with pytest.raises(sb.ModelError, match="no one expression"):
        _ = SOSProblem().add_barrier_constraint(spec, degree=2).expression


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        (sb.always((x < 1) | sb.eventually(x <= 0)), "earlier stage"),
        ((x >= 0) & sb.eventually(x >= 1), "time 0"),
        (
            sb.until(x > -1, (x >= 1) & sb.eventually(x >= 2)) | sb.until(x < 1, (x <= -1) & sb.eventually(x <= -2)),
            "met first",
        ),
    ],
)
def test_formulas_that_a_path_cannot_be_read_by(formula, reason):
    with pytest.raises(sb.ModelError, match=reason):
        sb.certify(sb.Temporal(BROWNIAN, initial=ORIGIN, formula=formula, horizon=1), degree=2)


@pytest.mark.parametrize("lowering", ["batched", "literal"])
@pytest.mark.parametrize(("template", "options"), [("dsbc", {"alpha": 1.05}), ("time-varying", {"knots": 1})])
def test_both_lowerings_serve_a_users_model(lowering, template, options):
    spec = replace(REVERTING, system=SDE(x, -x, 0.4, jumps=[(0.5, [x + 0.25])]))
    problem = SOSProblem()
    barrier = problem.add_barrier_constraint(spec, template, degree=4, lowering=lowering, **options)
    problem.set_objective("max", barrier.bound)
    sb.solve(problem)
    expected = sb.certify(spec, template, degree=4, **options).bound
    assert barrier.certificate().bound == pytest.approx(expected, abs=1e-4) and expected > 0.3


def kushner(t):
    v, beta = t.polynomial("v"), t.scalar("beta")
    t.require(beta >= 0)
    t.require(v >= 0, on=t.running)
    t.require(t.generator(v + beta + 1) <= beta, on=t.running)
    for stop in t.stops:
        t.require(v >= 1, on=stop.region)
    return v + t.horizon * beta


def test_a_users_template_serves_only_its_own_kind_of_time():
    sb.register_template("kushner", specs=[sb.Safety, sb.Temporal], sides=["lower"])(kushner)
    assert sb.certify(REVERTING, "kushner", degree=6).bound == pytest.approx(
        sb.certify(REVERTING, degree=6, alpha=1).bound, abs=1e-6
    )
    with pytest.raises(sb.ModelError, match="not a System"):
        sb.certify(replace(REVERTING, system=sb.System(x, x / 2)), "kushner", degree=2)
    with pytest.raises(sb.ModelError, match=r"t\.switches"):
        sb.certify(sb.Temporal(BROWNIAN, initial=ORIGIN, formula=~IN_TURN, horizon=1), "kushner", degree=2)

    def with_expect(t):
        v = t.polynomial("v")
        t.require(t.expect(v) <= v, on=t.running)
        return v

    for theorem in (
        with_expect,
        lambda t: sum(t.polynomial(f"v{k}") for k in range(t.horizon)),
        lambda t: t.polynomial("v"),
    ):
        sb.register_template("for steps")(theorem)
        with pytest.raises(sb.ModelError, match="an SDE has no steps"):
            sb.certify(REVERTING, "for steps", degree=2)


def test_verify_decides_and_sweep_compares():
    assert sb.verify(REVERTING, 0.83).verdict == "holds"
    assert sb.verify(replace(REVERTING, horizon=0.5), 0.99999).verdict == "violated"
    table = sb.sweep([replace(REVERTING, horizon=t) for t in (0.5, 2.5)], degree=4, alpha=1)
    assert table[0].bound > table[1].bound > 0.5


def test_a_given_barrier_is_proven_or_refuted():
    assert sb.certify(REVERTING, v=x**4, alpha=1).bound > 0.25
    with pytest.raises(sb.BarrierError, match="x = "):
        sb.certify(REVERTING, v=x**4 / 2, alpha=1)


@pytest.mark.parametrize("knots", [0, 1.5, 10**6, "many"])
def test_bad_knots(knots):
    with pytest.raises(sb.ModelError, match="knots"):
        sb.certify(REVERTING, "time-varying", degree=2, knots=knots)
