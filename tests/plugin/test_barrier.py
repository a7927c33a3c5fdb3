"""A barrier inside a model of the user's own."""

import picos
import pytest
import sympy as sp
from SumOfSquares import SOSProblem, poly_variable

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, example_2, x

a, b = sp.symbols("a b")
SOLVES = {"fast": sb.solve, "plain": lambda prob: prob.solve(solver="cvxopt")}
either_solve = pytest.mark.parametrize("solve", SOLVES.values(), ids=SOLVES)


def maximising(spec, *args, **options):
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(spec, *args, **options)
    prob.set_objective("max", barrier.bound)
    return prob, barrier


@either_solve
def test_two_barriers_get_their_bounds_as_if_alone(solve):
    prob = SOSProblem()
    safe = prob.add_barrier_constraint(example_1(), degree=6, alpha=1, name="same")
    reach = sb.add_barrier_constraint(prob, example_1_reach(), degree=6, alpha=1.06, name="same")
    prob.set_objective("max", safe.bound + reach.bound)
    solve(prob)
    assert safe.certificate().bound == pytest.approx(1 - 0.58803, abs=2e-5)
    assert reach.certificate().bound == pytest.approx(0.40329, abs=2e-5)


@either_solve
def test_time_varying_is_a_barrier_like_any_other(solve):
    prob, barrier = maximising(example_2(3, sigma=0.3), "time-varying", degree=6)
    solve(prob)
    expected = sb.certify(example_2(3, sigma=0.3), "time-varying", degree=6).bound
    assert barrier.certificate().bound == pytest.approx(expected, abs=1e-5) and barrier.beta is None


@pytest.mark.parametrize(
    ("v", "expected"), [(poly_variable("v", [x], 4), 0.8100), (a * x**2, 0.79), (x**2, 0.79), (2 * x**2, 0.58)], ids=str
)
def test_the_users_own_v(v, expected):
    prob, barrier = maximising(example_2(), v=v, alpha=0.96 if expected > 0.8 else 1)
    sb.solve(prob)
    certificate = barrier.certificate()
    assert barrier.v == v and certificate.proven and certificate.bound == pytest.approx(expected, abs=1e-4)
    assert float(certificate.v.subs(x, 0.5)) == pytest.approx(float(prob.subs_with_sol(v).subs(x, 0.5)), abs=1e-4)


@either_solve
def test_a_constraint_on_v_and_a_second_solve(solve):
    prob, barrier = maximising(example_2(), degree=2, alpha=1)
    solve(prob)
    before = barrier.certificate()
    prob.add_sos_constraint(barrier.v - 2 * x**2, [x])
    with pytest.raises(sb.ModelError, match="has changed since it was last solved"):
        barrier.certificate()
    solve(prob)
    after = barrier.certificate()
    assert (before.bound, after.bound) == pytest.approx((0.79, 0.58), abs=1e-5)
    assert float(after.v.coeff(x, 2)) == pytest.approx(2, abs=1e-4)


def test_the_bound_in_a_constraint_and_another_objective():
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(example_2(), v=a * x**2, alpha=1)
    prob.add_constraint(barrier.bound >= 0.37)
    prob.set_objective("max", prob[a])
    sb.solve(prob)
    assert prob.value == pytest.approx(3, abs=1e-6)
    assert (barrier.beta.value, barrier.delta.value) == pytest.approx((0.03, 0.03), abs=1e-6)
    assert barrier.certificate().bound == pytest.approx(0.37, abs=1e-5)
    assert not barrier.certificate(prove=False).proven


def test_a_quadratic_objective_and_no_objective():
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(example_1(), degree=6, alpha=1)
    prob.add_constraint(barrier.bound >= 0.3)
    sb.solve(prob)
    assert 0.3 - 1e-5 <= barrier.certificate().bound <= 0.412
    prob.set_objective("min", (barrier.bound - 0.35) ** 2)
    sb.solve(prob)
    assert barrier.certificate().bound == pytest.approx(0.35, abs=1e-3)


def test_no_certificate_before_a_solve_or_from_an_earlier_one():
    prob, first = maximising(example_1(), degree=2)
    with pytest.raises(sb.ModelError, match="no solution yet"):
        first.certificate()
    sb.solve(prob)
    with pytest.raises(sb.ModelError, match="no solution yet"):
        prob.add_barrier_constraint(example_1(), degree=2).certificate()


@either_solve
def test_no_certificate_after_a_failed_solve(solve):
    prob, barrier = maximising(example_1(), degree=4, alpha=1)
    solve(prob)
    prob.add_constraint(barrier.bound >= 0.99)
    with pytest.raises((sb.SolverError, picos.SolutionFailure), match=r"is infeasible|claimed empty"):
        solve(prob)
    with pytest.raises(sb.BarrierError, match=r"last solve failed|has changed"):
        barrier.certificate()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "degree must be a positive integer"),
        ({"degree": 4, "domain": abs(x) <= 1}, "domain cannot be shown"),
        ({"degree": 4, "template": "rabc"}, "no lower bound for Safety"),
        ({"degree": 4, "lowering": "litteral"}, "Unknown lowering"),
        ({"degree": 4, "name": 3}, "name must be text"),
        ({"v": a * b * x**2}, "linear in its unknown"),
        ({"v": a * sp.sin(x)}, "sin"),
        ({"v": a * x**4, "degree": 2}, "above degree=2"),
        ({"v": sp.Symbol("a", real=True) * x**2}, "another variable has that name"),
    ],
)
def test_a_refusal_leaves_the_problem_as_it_was(options, cause):
    prob = SOSProblem()
    prob.add_sos_constraint(x**2 + a, [x])
    before = str(prob), dict(prob.variables), dict(prob._sym_var_map)
    with pytest.raises(sb.ModelError, match=cause):
        prob.add_barrier_constraint(example_1(), **options)
    assert (str(prob), list(prob.variables), list(prob._sym_var_map)) == (before[0], *map(list, before[1:]))


def contradiction(prob):
    with pytest.raises(sb.SolverError, match="is infeasible") as caught:
        sb.solve(prob)
    return str(caught.value)


@pytest.mark.parametrize("lowering", ["batched", "literal"])
def test_infeasibility_names_the_conditions_that_take_part_and_no_others(lowering):
    prob = SOSProblem()
    prob.add_barrier_constraint(example_1(), degree=2, name="fine", lowering=lowering)
    prob.add_barrier_constraint(example_2(), v=a * x**2, name="low", lowering=lowering)
    prob.add_constraint(prob[a] <= 0.5)
    assert (
        "involves the conditions 'v outside the safe set' and 'last step outside the safe set' of the barrier 'low', "
        "and constraints of your own."
    ) in contradiction(prob)


def test_infeasibility_of_a_bound_that_asks_too_much():
    prob, barrier = maximising(example_2(), degree=2, alpha=1)
    prob.add_constraint(barrier.bound >= 0.99)
    assert all(f"'{name}'" in contradiction(prob) for name in ("expected change of v", "v on the initial set"))


def test_infeasibility_that_is_none_of_the_barriers_doing():
    prob, _ = maximising(example_2(), degree=2, alpha=1)
    prob.add_sos_constraint(x**2 - 3 * x + 1, [x])
    assert "among your own constraints" in contradiction(prob)
