"""Regions: the bound's mean and its expression in a user's model, and the set that a certificate proves."""

import math
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import dblquad
from SumOfSquares import SOSProblem, poly_variable
from sympy.stats import Normal

import sos_barriers as sb
from examples.design_problems import oscillator, square, x, y
from examples.problems import calm_ring, errand, example_1_reach, example_2, pushed

WALK = replace(example_2(), initial=None)
either_lowering = pytest.mark.parametrize("lowering", ["batched", "literal"])


def widest(spec, *args, side="lower", **options):
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(spec, *args, side=side, **options)
    prob.set_objective("max" if side == "lower" else "min", barrier.mean)
    sb.solve(prob)
    return prob, barrier


def inside(region, states, points):
    return np.broadcast_to(sp.lambdify(states, region)(*points.T), len(points))


@pytest.fixture(scope="module")
def oscillators():
    return widest(oscillator(), "dsbc", degree=8, alpha=1)[1].certificate()


def test_the_mean_proves_over_half_of_the_oscillators_box(oscillators):
    points = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))
    proven = oscillators.bound_at(points) >= 0.95
    assert proven.mean() >= 0.53
    assert (inside(oscillators.region(0.95), [x, y], points) == proven).all()


def test_whoever_maximises_the_worst_bound_is_pointed_to_the_mean():
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(WALK, degree=4, alpha=1)
    prob.set_objective("max", barrier.bound)
    sb.solve(prob)
    assert "optimise barrier.mean" in str(barrier.certificate())


def test_a_region_as_the_initial_set(oscillators):
    spec = oscillator(initial=oscillators.region(0.95))
    assert sb.certify(spec, degree=8, alpha=1).bound == pytest.approx(0.95, abs=1e-4)
    assert 0.95 < sb.certify_on_grid(spec, cells=60).bound < sb.simulate(spec, start=[0.67, -0.64]).probability


def test_a_region_as_the_target(oscillators):
    start, target = sb.point({x: 0.9, y: -0.9}), oscillators.region(0.95)
    spec = sb.ReachAvoid(oscillator().system, initial=start, safe=square(1), target=target, horizon=3)
    lower, upper = (sb.certify_on_grid(spec, cells=60, side=side).bound for side in ("lower", "upper"))
    assert 0.25 < lower < sb.simulate(spec, runs=2000).probability < upper < 0.8


@either_lowering
@pytest.mark.parametrize(
    ("spec", "options"),
    [
        (WALK, {"degree": 4, "alpha": 0.96}),
        (example_2(), {"v": poly_variable("p", [x], 4) + x**2, "alpha": 1}),
        (replace(WALK, horizon=2), {"template": "time-varying", "degree": 4, "side": "upper"}),
    ],
)
def test_the_mean_is_that_of_the_expression_which_is_the_bound(spec, options, lowering):
    prob, barrier = widest(spec, lowering=lowering, **options)
    unknowns = barrier.expression.free_symbols - {x}
    assert sp.Poly(barrier.expression, *unknowns).total_degree() == 1
    bound = prob.subs_with_sol(barrier.expression)
    assert float(sp.integrate(bound, (x, -1, 1))) / 2 == pytest.approx(barrier.mean.value, abs=1e-9)
    for state in 0.3, -0.6:
        assert barrier.certificate().bound_at(state) == pytest.approx(min(bound.subs(x, state), 1), abs=1e-4)


def test_the_mean_over_a_disc():
    prob, barrier = widest(replace(oscillator(), safe=sb.ball({x: 0, y: 0}, 1)), degree=4, alpha=1)
    bound = sp.lambdify([x, y], prob.subs_with_sol(barrier.expression))
    total, _ = dblquad(lambda r, t: r * bound(r * math.cos(t), r * math.sin(t)), 0, 2 * math.pi, 0, 1)
    assert barrier.mean.value == pytest.approx(total / math.pi, abs=1e-3)


@either_lowering
def test_the_expression_in_a_constraint_of_the_users_own(lowering):
    prob, barrier = widest(WALK, degree=4, alpha=0.96, lowering=lowering)
    assert barrier.certificate().bound_at(0) > 0.8
    prob.add_sos_constraint(0.7 + x**2 - barrier.expression, [x])
    sb.solve(prob)
    assert barrier.certificate().bound_at(0) == pytest.approx(0.7, abs=1e-4)


@either_lowering
def test_a_bound_that_the_model_never_names_is_the_best_that_v_gives(lowering):
    _, barrier = widest(example_2(), degree=4, alpha=0.96, lowering=lowering)
    certificate = barrier.certificate()
    assert 0.7 < certificate.bound == pytest.approx(certificate.bound_at(0.1000001), abs=1e-5)


def test_so_it_is_with_groups_that_overlap():
    _, barrier = widest(calm_ring(3), degree=2, alpha=1, groups=2)
    certificate = barrier.certificate()
    assert 0.5 < certificate.bound == pytest.approx(certificate.bound_at([0.1000001] * 3), abs=1e-2)


@pytest.mark.parametrize(
    ("spec", "options", "level"),
    [
        (example_2(), {"degree": 6, "alpha": 0.96}, 0.7),
        (example_2(), {"template": "time-varying", "degree": 8, "side": "upper"}, 0.9),
        (example_1_reach(), {"degree": 6, "alpha": 1.06}, 0.3),
        (example_1_reach(2), {"template": "time-varying", "degree": 6, "side": "upper"}, 0.6),
        (replace(errand(), horizon=4), {"template": "time-varying", "degree": 6, "side": "upper"}, 0.95),
        (pushed(), {"degree": 4, "alpha": 1}, 0.5),
        (replace(example_2(), safe=abs(x) <= sp.sqrt(2)), {"degree": 4, "alpha": 1}, 0.8),
        (calm_ring(3), {"degree": 4, "alpha": 1, "groups": 1}, 0.6),
    ],
)
def test_a_region_is_where_the_bound_is_proven_also_from_a_file(spec, options, level, tmp_path):
    sb.certify(spec, **options).save(tmp_path / "bound.json")
    certificate = sb.load(tmp_path / "bound.json")
    states = certificate.spec.system.states
    points = np.random.default_rng(0).uniform(-1.7, 1.7, (2000, len(states)))
    bounds, region = certificate.bound_at(points), certificate.region(level)
    proven = bounds >= level if certificate.side == "lower" else bounds <= level
    assert 0 < proven.mean() < 1 and (inside(region, states, points) == proven).all()
    assert all(number.is_Rational for side in region.atoms(sp.Rel) for number in sp.Poly(side.lhs, *states).coeffs())


def test_the_region_of_a_rounded_set_lies_inside_the_true_one():
    spec = sb.ReachAvoid(WALK.system, initial=sp.Eq(x, 0), safe=abs(x) <= 2, target=x >= sp.sqrt(2), horizon=3)
    region, near = sb.certify(spec, degree=2, alpha=1).region(1), sp.Rational(str(sp.sqrt(2).evalf(70)))
    assert [region.subs(x, near + sp.Rational(k, 10**n)) for k, n in [(-1, 60), (1, 30)]] == [False, True]


def test_the_extreme_levels_and_a_bound_that_needed_no_barrier():
    certificate = sb.certify(example_2(), degree=2, alpha=1)
    assert certificate.region(0) == sp.true and certificate.region(1).subs(x, 0) == sp.false
    there = sb.certify(sb.ReachAvoid(WALK.system, initial=x**2 <= 1, safe=x <= 3, target=x <= 2, horizon=3), degree=2)
    assert there.v is None and [there.region(1).subs(x, state) for state in (2, 2.5)] == [True, False]


@pytest.mark.parametrize("level", [-0.1, 1.5, math.nan, "0.9", True, None])
def test_a_level_that_is_no_probability(level, oscillators):
    with pytest.raises(sb.ModelError, match=r"^p "):
        oscillators.region(level)


def test_no_region_without_a_polynomial_or_a_proof():
    with pytest.raises(sb.ModelError, match="has none \\(a grid"):
        sb.certify_on_grid(WALK, cells=10).region(0.5)
    with pytest.raises(sb.ProofError, match="has no proof"):
        sb.certify(WALK, degree=2, alpha=1, prove=False).region(0.5)


def test_a_region_is_drawn(oscillators):
    label = "region where P ≥ 0.95 is proven"
    ax = oscillators.plot(region=0.95, runs=0)
    outline = np.vstack([path.vertices for path in ax.collections[-1].get_paths()])
    assert label in ax.get_legend_handles_labels()[1]
    assert oscillators.bound_at(outline) == pytest.approx(0.95, abs=0.005)
    assert label in oscillators.plot(region=0.95, axes=[x], estimate=False).get_legend_handles_labels()[1]
    plt.close("all")


@either_lowering
def test_a_region_ranges_over_a_parameter_within_its_limits(lowering):
    k = sp.Symbol("k")
    system = sb.System([x], [k * x + Normal("w", 0, 0.1)], parameters={k: (0, 1.2)})
    _, barrier = widest(sb.Safety(system, safe=abs(x) <= 1, horizon=5), degree=4, alpha=1, lowering=lowering)
    region = barrier.certificate().region(0.5)
    assert barrier.expression.has(k)
    assert [region.subs({x: 0, k: gain}) for gain in (-0.01, 0.3, 1.21)] == [False, True, False]
