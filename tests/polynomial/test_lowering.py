"""The batched lowering against the literal one, and its constraints in the user's own variables."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from SumOfSquares import SOSConstraint, SOSProblem
from sympy.stats import Uniform

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, example_2, ring, x

y = sp.Symbol("y")
# Off-centre sets of unequal sizes, and states out of alphabetical order.
SKEWED = sb.Safety(
    sb.System([y, x], [y / 2 + 1 + Uniform("w", -1, 1.5), x / 2 + y / 10]),
    initial=sb.box({y: (1.5, 2), x: (0.25, 0.5)}),
    safe=sb.box({y: (0, 4), x: (-0.5, 1)}),
    horizon=3,
)
CURVED = replace(SKEWED, initial=sp.Eq(y, 4 * x) & sb.box({x: (0.4, 0.5)}), safe=sb.ball({y: 2, x: 0}, 2.5))


def solved(spec, *args, side="lower", **options):
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(spec, *args, side=side, **options)
    prob.set_objective("max" if side == "lower" else "min", barrier.bound)
    sb.solve(prob)
    return prob, barrier


@pytest.mark.parametrize(
    ("spec", "template", "options"),
    [
        (example_1(), "dsbc", {"degree": 6, "alpha": 1.002}),
        (example_1(), "msbc", {"degree": 5, "alpha": 1.002}),
        (example_2(), "ssbc", {"degree": 4, "alpha": 0.96}),
        (example_1_reach(), "rabc", {"degree": 6, "alpha": 1.06}),
        (example_1_reach(), "switched-rabc", {"degree": 4, "alpha": 1.06}),
        (example_1_reach(2), "time-varying", {"degree": 4, "side": "upper"}),
        (SKEWED, "dsbc", {"degree": 2, "alpha": 1}),
        (CURVED, "dsbc", {"degree": 2, "alpha": 1}),
    ],
)
def test_batched_and_literal_agree(spec, template, options):
    (fast, batched), (slow, literal) = (
        solved(spec, template, lowering=way, **options) for way in ("batched", "literal")
    )
    assert 0.05 < fast.value < 0.99
    assert slow.value == pytest.approx(fast.value, abs=1e-5)
    for barrier in batched, literal:
        assert barrier.certificate().bound == pytest.approx(fast.value, abs=1e-4)
        assert all(isinstance(constraint, SOSConstraint) for constraint in barrier.sos_constraints)


def size(expr):
    return max(map(abs, sp.Poly(sp.expand(expr), x, y).coeffs()))


def gram_form(constraint):
    b = sp.Matrix(constraint.b_sym)
    return (b.T * sp.Matrix(np.array(constraint.Qval)) * b)[0]


@pytest.fixture(scope="module")
def skewed():
    return solved(SKEWED, degree=4, alpha=1)


def test_gram_matrices_and_squares_make_up_the_condition(skewed):
    prob, barrier = skewed
    v = prob.subs_with_sol(barrier.v)
    conditions = {
        "sign of v on the running set": v,
        "expected change of v": v + barrier.beta.value - SKEWED.system.expect(v),
        "v on the initial set": barrier.delta.value - v,
    }
    for name, p in conditions.items():
        parts = [c for c in barrier.sos_constraints if c.condition == name]
        assert len(parts) == 3
        assert size(sum(c.factor * gram_form(c) for c in parts) - p) < 1e-5 * size(p)
        assert size(sum(c.factor * sum(c.get_sos_decomp()) for c in parts) - p) < 1e-5 * size(p)
        for c in parts:
            assert np.allclose(np.array(c.Q.value), np.array(c.Qval))


def test_pexpect_is_the_dual_measure(skewed):
    """The dual of the initial condition is a probability measure on the worst initial states."""
    prob, barrier = skewed
    first = next(c for c in barrier.sos_constraints if c.condition == "v on the initial set")
    assert first.pexpect(sp.Integer(1)) == pytest.approx(1, abs=1e-5)
    assert first.pexpect(prob.subs_with_sol(barrier.v)) == pytest.approx(barrier.delta.value, abs=1e-5)
    assert 1.5 - 1e-5 <= first.pexpect(y) <= 2 + 1e-5 and 0.25 - 1e-5 <= first.pexpect(x) <= 0.5 + 1e-5
    with pytest.raises(ValueError, match="beyond this constraint's basis"):
        first.pexpect(x**6)


def test_pexpect_matches_sum_of_squares_own():
    spec = replace(example_2(), initial=sb.box({x: (0.1, 0.3)}))
    _, batched = solved(spec, degree=4, alpha=1)
    _, literal = solved(spec, degree=4, alpha=1, lowering="literal")
    ours = next(c for c in batched.sos_constraints if c.condition == "v on the initial set")
    for k in range(5):
        assert ours.pexpect(x**k + 1) == pytest.approx(literal.sos_constraints[-1].pexpect(x**k + 1), abs=1e-4)


def test_every_back_end_gives_one_optimum_on_blocks_of_several_sizes():
    prob, barrier = solved(ring(2), degree=4, alpha=1)
    assert {len(c.b_sym) for c in barrier.sos_constraints} == {3, 6}
    values = [sb.solve(prob, name).value for name in ("cvxopt", "clarabel")] + [prob.solve(solver="cvxopt").value]
    assert values == pytest.approx([1 - 0.17001] * 3, abs=1e-5)
