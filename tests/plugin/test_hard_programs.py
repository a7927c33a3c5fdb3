"""Models on which a solver's word is wrong, and PICOS's options."""

import itertools
import pickle

import numpy as np
import picos
import pytest
import sympy as sp
from SumOfSquares import SOSProblem, poly_opt_prob
from sympy.stats import Normal

import sos_barriers as sb
from sos_barriers._solvers import interior_point
from sos_barriers._solvers.choice import BACKENDS
from sos_barriers._solvers.program import Solution

x, y, z, t = sp.symbols("x y z t")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
each = pytest.mark.parametrize("solver", [None, "cvxopt", "clarabel"])


def membership(p):
    prob = SOSProblem()
    prob.constraint = prob.add_sos_constraint(sp.expand(p), sorted(p.free_symbols - {t}, key=str))
    return prob


def least(p, limit=None):
    prob = membership(p - t)
    if limit is not None:
        prob.add_constraint(prob[t] >= limit)
    prob.set_objective("max", prob[t])
    return prob


def least_eigenvalue(n):
    prob, X = SOSProblem(), picos.SymmetricVariable("X", n)
    prob.add_list_of_constraints([X >> 0, picos.trace(X) == 1])
    prob.set_objective("min", picos.Constant(np.diag(np.arange(1.0, n + 1))) | X)
    return prob


def cut_of_a_cycle(n):
    prob, xs = SOSProblem(), list(sp.symbols(f"x:{n}"))
    expect = prob.get_pexpect(xs, 2)
    prob.add_list_of_constraints([expect(p) == 1 for p in (sp.Integer(1), *(v**2 for v in xs))])
    prob.set_objective("max", expect(sum((1 - xs[k - 1] * xs[k]) / 2 for k in range(n))))
    return prob


OPTIMA = {
    "the start meets the equations": (lambda: least_eigenvalue(16), 1),
    "max-cut": (lambda: cut_of_a_cycle(17), 17 * (1 + np.cos(np.pi / 17)) / 2),
    "idle limit": (lambda: least(x**6 + y**6 + z**6 - 3 * x * y * z, -1e7), -0.75),
    "idle limit of 1e20": (lambda: least(x**4 - 2 * x**2, -1e20), -1),
    "infinite limit": (lambda: least(x**4 - 2 * x**2, -np.inf), -1),
    "far quartic": (lambda: least((x - 70) ** 4 + 1), 1),
    "far sextic": (lambda: least((x - 20) ** 6 + 1), 1),
    "tiny data": (lambda: least(((x - 70) ** 4 + 1) / 10**12), 1e-12),
    "a deeper well far away": (lambda: least(x**2 * (x - 100) ** 2 - x / 100), -1),
    "far interval": (lambda: poly_opt_prob([x], x, ineqs=[(x - 290) * (310 - x)], deg=2), 290),
}


@each
@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum(name, solver):
    build, optimum = OPTIMA[name]
    prob = build()
    sb.solve(prob, solver)
    assert prob.status == "optimal" and prob.value == pytest.approx(optimum, rel=1e-5, abs=0)


@each
@pytest.mark.parametrize(
    "p",
    [(x - 1000) ** 2 - 1, (x - 10) ** 6 - 1, MOTZKIN / 1000, MOTZKIN / 10**7, MOTZKIN - t, x**2 * y**2 + x],
    ids=str,
)
def test_no_sum_of_squares(p, solver):
    prob = membership(p)
    with pytest.raises(picos.SolutionFailure, match="is infeasible") as caught:
        sb.solve(prob, solver)
    assert isinstance(caught.value, sb.SolverError) and prob.status == "infeasible"
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.status) == (str(caught.value), "infeasible")


@pytest.mark.parametrize("p", [(x - 10) ** 6, (x - 0.1) ** 2, x**2 * y**2, MOTZKIN * (x**2 + y**2 + 1)], ids=str)
def test_a_sum_of_squares_with_zeros_has_a_decomposition(p):
    prob = membership(p)
    sb.solve(prob)
    error = sp.Poly(sum(prob.constraint.get_sos_decomp(precision=14)) - p, x, y)
    assert max(map(abs, error.coeffs())) <= 1e-9 * max(map(abs, sp.Poly(p, x, y).coeffs()))


def test_an_optimum_below_the_rounding_of_the_data_is_a_failure_that_names_the_scaling():
    prob = least((x - 1000) ** 6 + 1)
    with pytest.raises(sb.SolverError, match=r"failed numerically.*Try shifting and scaling"):
        sb.solve(prob)
    assert prob.status == "unknown" and prob[t].value is None


@pytest.mark.parametrize("name", ["far quartic", "far sextic", "tiny data", "far interval"])
def test_the_judge_alone_refuses_a_wrong_objective(monkeypatch, name):
    monkeypatch.setattr(interior_point, "effort", lambda program: np.inf)
    build, optimum = OPTIMA[name]
    prob = build()
    try:
        sb.solve(prob)
    except sb.SolverError:
        assert prob.status == "unknown"
    else:
        assert prob.value == pytest.approx(optimum, rel=1e-5)


a, X = picos.RealVariable("a", 2), picos.SymmetricVariable("X", 3)
DEGENERATE = {
    "no constraint": (a[0], [], "unbounded"),
    "a repeated equation": (a[0] + 1, [a[0] + a[1] == 1, 2 * a[0] + 2 * a[1] == 2, a >= 0], 1),
    "inconsistent equations": (a[0], [a[0] + a[1] == 1, 2 * a[0] + 2 * a[1] == 2.0001, a >= 0], "infeasible"),
    "a free direction": (a[0] - a[1], [a[0] + a[1] >= 1], "unbounded"),
    "no equation": (X[0, 0] - 1e-9 * X[1, 1], [X >> 0], "unbounded"),
    "weakly infeasible": (X[2, 2], [X >> 0, X[0, 1] == 1, X[0, 0] == 0], "infeasible"),
    "a duality gap": (X[0, 0], [X >> 0, X[1, 1] == 0, X[0, 0] + 2 * X[1, 2] == 1], 1),
    "tiny limits": (a[0], [a >= 2e-15, a <= 1e-15], "infeasible"),
    "costs of all sizes": (1e9 * a[0] + 1e-3 * a[1], [a >= 0, a[1] >= 1, a <= 5], 1e-3),
    "a norm": (a[0], [abs(a) <= 1, a[1] >= 1.001], "infeasible"),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_models(name):
    (objective, constraints, answer), prob = DEGENERATE[name], SOSProblem()
    prob.add_list_of_constraints(constraints)
    prob.set_objective("min", objective)
    sb.solve(prob, primals=None)
    assert prob.status == answer if isinstance(answer, str) else prob.value == pytest.approx(answer, rel=1e-6)


def test_a_direction_with_no_point_to_start_from_is_not_unbounded():
    prob = membership((x - 3) ** 2 - 1)
    prob.set_objective("max", prob[t])
    with pytest.raises(sb.SolverError, match="is infeasible"):
        sb.solve(prob)


def test_duals_cover_the_monomials_that_no_square_can_hold():
    p = x**4 + x**2 - 3 * x**2 * y**2 + y**6
    prob = least(p)
    sb.solve(prob)
    moments = np.array(prob.constraint.pic_const.dual)
    assert np.linalg.eigvalsh(moments / np.sqrt(np.outer(np.diag(moments), np.diag(moments))))[0] > -1e-7
    assert prob.constraint.pexpect(sp.Integer(1)) == pytest.approx(1)
    assert prob.constraint.pexpect(p) == pytest.approx(prob.value)


def test_pexpect_of_a_barrier_with_a_sparse_dual():
    system = sb.System([x, y], [x / 2 + Normal("a", 0, 0.1), y / 2 + Normal("b", 0, 0.1)])
    spec = sb.Safety(system, initial=sb.point({x: 0, y: 0}), safe=x**2 + y**2 <= 1, horizon=5)
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(spec, degree=2)
    prob.set_objective("max", barrier.bound)
    sb.solve(prob)
    for constraint in barrier.sos_constraints:
        constraint.pic_const.dual = picos.Constant(constraint.pic_const.dual).value_as_matrix
        # Complementary slackness: the dual gives its own sum of squares no weight.
        assert abs(constraint.pexpect(sp.expand(sum(constraint.get_sos_decomp())))) < 1e-6
    assert max(c.pexpect(sp.Integer(1)) for c in barrier.sos_constraints) > 0.5


class PanicException(BaseException):
    pass


@pytest.mark.parametrize("lie", ["panic", "solved", "infeasible", "unbounded"])
def test_no_solver_is_taken_at_its_word(monkeypatch, lie):
    def liar(program, *_):
        if lie == "panic":
            raise PanicException
        parts = program.cone_cost, program.free_cost, program.rhs, program.cone_cost
        return Solution(lie, *(np.ones(len(part)) for part in parts), 0.0)

    monkeypatch.setitem(BACKENDS, "clarabel", liar)
    assert sb.solve(least(x**4 - 2 * x**2)).value == pytest.approx(-1)
    monkeypatch.setattr(interior_point, "effort", lambda program: np.inf)
    spec = sb.Safety(sb.System([x], [x / 2 + Normal("w", 0, 0.3)]), initial=abs(x) <= 0.5, safe=abs(x) <= 1, horizon=3)
    with pytest.raises(sb.SolverError, match="failed numerically"):
        sb.solve(least(x**4 - 2 * x**2), "clarabel")
    if lie != "solved":
        with pytest.raises(sb.SolverError, match="failed numerically"):
            sb.certify(spec, degree=2, alpha=1, solver="clarabel")


@pytest.mark.parametrize("name", ["the start meets the equations", "far quartic", "far interval"])
def test_an_answer_through_picos_is_judged_too(monkeypatch, name):
    monkeypatch.delitem(BACKENDS, "cvxopt")
    build, optimum = OPTIMA[name]
    assert sb.solve(build(), "cvxopt").value == pytest.approx(optimum, rel=1e-5)


def norm():
    prob, v = SOSProblem(), picos.RealVariable("v", 3)
    prob.add_list_of_constraints([abs(v - [1, 2, 3]) <= 2 - v[0], picos.sum(v) == 4])
    prob.set_objective("max", v[2])
    return prob


def quadratic():
    prob, v = SOSProblem(), picos.RealVariable("v", 2)
    prob.add_list_of_constraints([abs(v[0]) ** 2 <= v[1], v[0] >= 1])
    prob.set_objective("min", abs(v - [0, -1]) ** 2)
    return prob


def hermitian():
    prob, H = SOSProblem(), picos.HermitianVariable("H", 2)
    prob.add_list_of_constraints([H >> 0, picos.trace(H).real == 1])
    prob.set_objective("min", (picos.Constant(np.array([[1, 2j], [-2j, 3]])) | H).real)
    return prob


def linear():
    prob, v = SOSProblem(), picos.RealVariable("v", 2, lower=0)
    prob.add_constraint(v[0] + 2 * v[1] >= 3)
    prob.set_objective("min", picos.sum(v))
    return prob


def equations():
    prob, v = SOSProblem(), picos.RealVariable("v", 2)
    prob.add_list_of_constraints([v[0] + v[1] == 3, v[0] - v[1] == 1])
    prob.set_objective("min", v[0])
    return prob


def exponential():
    prob, v = SOSProblem(), picos.RealVariable("v", 2)
    prob.add_constraint(picos.lse(v) <= 0)
    prob.set_objective("max", picos.sum(v))
    return prob


@pytest.mark.parametrize("build", [norm, quadratic, hermitian, linear, equations, exponential])
def test_other_kinds_of_model_agree_with_picos(build):
    ours, theirs = build(), build()
    sb.solve(ours)
    theirs.solve(solver="cvxopt")
    assert ours.status == "optimal" and ours.value == pytest.approx(theirs.value, abs=1e-6)
    for a, b in zip(ours.constraints.values(), theirs.constraints.values(), strict=True):
        assert (a.dual is None) if b.dual is None else np.array(a.dual) == pytest.approx(np.array(b.dual), abs=2e-3)


@each
def test_limits_on_steps_and_time(monkeypatch, solver):
    for options, word in ({"max_iterations": 2}, "max_iterations"), ({"rel_ipm_opt_tol": 1e-30}, "tolerances"):
        prob = least(x**4 - 2 * x**2 + x)
        prob.options.update(**options)
        with pytest.raises(picos.SolutionFailure, match=word):
            sb.solve(prob, solver)
    monkeypatch.setattr("time.monotonic", itertools.count(step=10).__next__)
    with pytest.raises(picos.SolutionFailure, match="timelimit"):
        sb.solve(least((x - 70) ** 4 + 1), solver, timelimit=1)


def test_tolerances_are_met():
    names = [f"{kind}_{name}_tol" for kind in ("abs", "rel") for name in ("prim_fsb", "dual_fsb", "ipm_opt")]
    loose, tight = (
        abs(sb.solve(least(x**4 - 2 * x**2), **dict.fromkeys(names, tolerance)).value + 1)
        for tolerance in (1e-2, 1e-12)
    )
    assert tight < 1e-12 and 1e-7 < loose < 1e-2


def test_options_for_output_and_for_the_solution(capsys):
    prob = least(x**4 - 2 * x**2)
    solution = sb.solve(prob, apply_solution=False, verbosity=1)
    assert prob[t].value is None and prob.status == "unsolved" and "Optimal" in capsys.readouterr().out
    solution.apply()
    assert prob.value == pytest.approx(-1)
    assert not sb.solve(prob, duals=False).duals and not capsys.readouterr().out
    assert sb.solve(membership(MOTZKIN), primals=None).problemStatus == "infeasible"


@pytest.mark.parametrize(
    "options", [{"hotstart": True}, {"dualize": True}, {"cvxopt_kktsolver": "ldl"}, {"max_iterations": 0}, {"tol": 1}]
)
def test_other_options_are_refused(options):
    with pytest.raises(sb.ModelError, match=next(iter(options))):
        sb.solve(least(x**2), **options)
