"""`solve` against PICOS's own, on models with no barrier in them."""

import numpy as np
import picos
import pytest
import sympy as sp
from SumOfSquares import SOSProblem, poly_opt_prob

import sos_barriers as sb
from examples.problems import example_1
from sos_barriers._polynomial.sos.request import read_request
from sos_barriers._solvers import picos_backend
from sos_barriers._solvers.choice import BACKENDS, ranked_backends
from sos_barriers._solvers.program import Solution

x, y = sp.symbols("x y")
both = pytest.mark.parametrize("solver", ["cvxopt", "clarabel"])


def polynomial_optimum():
    return poly_opt_prob([x, y], x + 2 * y + x * y, ineqs=[1 - x**2 - y**2], deg=1)


def mixed(direction="min"):
    """Each kind of constraint that is exported, scaled and active, with a unique solution and dual."""
    prob = SOSProblem()
    q, z = picos.SymmetricVariable("q", 3), picos.RealVariable("z", 3)
    t = picos.RealVariable("t", lower=0.25)
    prob.add_constraint(q >> 0)
    prob.add_constraint(picos.maindiag(q) == [1, 2, 3])
    prob.add_constraint(picos.block([[z[0], 1], [1, 3 * z[1]]]) >> 0)
    prob.add_constraint(50 * z[1] <= 10)
    prob.add_constraint(7 * z[2] + z[0] == 4)
    prob.add_constraint(q[0, 1] >= -0.5)
    cost = 3 * q[0, 1] + q[0, 2] + 2 * q[1, 2] + z[0] + z[1] + z[2] + t + 5
    prob.set_objective(direction, cost if direction == "min" else -cost)
    return prob


def dense(value):
    return np.atleast_2d(np.array(value, dtype=float))


@both
@pytest.mark.parametrize(
    "build", [mixed, lambda: mixed("max"), polynomial_optimum], ids=["min", "max", "poly_opt_prob"]
)
def test_values_and_duals_are_those_of_picos(build, solver):
    ours, theirs = build(), build()
    assert sb.solve(ours, solver).solver == solver
    theirs.solve(solver="cvxopt")
    assert ours.status == "optimal" and ours.value == pytest.approx(theirs.value, abs=1e-6)
    for a, b in zip(ours.variables.values(), theirs.variables.values(), strict=True):
        assert dense(a.value) == pytest.approx(dense(b.value), abs=2e-3)
    for a, b in zip(ours.constraints.values(), theirs.constraints.values(), strict=True):
        assert dense(a.dual) == pytest.approx(dense(b.dual), abs=2e-3)


def test_a_model_that_cannot_be_exported_goes_to_picos():
    prob, z = SOSProblem(), picos.RealVariable("z", 2)
    prob.add_constraint(abs(z) <= 1)
    prob.set_objective("max", z[0] + z[1])
    assert sb.solve(prob, "clarabel").value == pytest.approx(2**0.5, abs=1e-6)


def test_picos_as_a_back_end_for_certify():
    program = read_request(example_1(), None, degree=6, options={"alpha": 1}).lower().program
    answer = picos_backend.solve("cvxopt", program, 1e-9, np.inf)
    assert answer.error < 1e-6 and program.free_cost @ answer.y == pytest.approx(0.58803, abs=1e-5)


@both
@pytest.mark.parametrize("kind", ["infeasible", "unbounded"])
def test_no_optimum_is_named(kind, solver):
    prob, t = SOSProblem(), sp.Symbol("t")
    prob.add_sos_constraint(t + x**2, [x])
    if kind == "infeasible":
        prob.add_constraint(prob[t] <= -1)
    prob.set_objective("max", prob[t])
    with pytest.raises(sb.SolverError, match=f"is {kind}, according to {solver}. Check"):
        sb.solve(prob, solver)
    assert prob.status == kind


def test_the_other_back_end_follows_a_failure_and_two_failures_are_named(monkeypatch):
    prob = polynomial_optimum()
    first = sb.solve(prob)
    monkeypatch.setitem(BACKENDS, first.solver, lambda *_: Solution.none("failed"))
    second = sb.solve(prob)
    assert second.solver != first.solver and second.value == pytest.approx(first.value, abs=1e-6)
    monkeypatch.setitem(BACKENDS, second.solver, lambda *_: Solution.none("failed"))
    with pytest.raises(sb.SolverError, match=r"failed numerically in clarabel and cvxopt.*Try"):
        sb.solve(prob)


def test_a_breakdown_inside_cvxopt_is_a_solver_error(monkeypatch):
    monkeypatch.setattr("cvxopt.solvers.conelp", lambda *_, **__: 1 / 0)
    with pytest.raises(sb.SolverError, match="failed numerically in cvxopt"):
        sb.certify(example_1(), degree=2, alpha=1, solver="cvxopt")


def test_a_solver_that_is_not_installed(monkeypatch):
    monkeypatch.setattr(picos, "available_solvers", lambda: ["cvxopt"])
    with pytest.raises(sb.SolverError, match="mosek is not installed"):
        sb.solve(mixed(), "mosek")


@pytest.mark.parametrize(("degree", "expected"), [(6, ["clarabel", "cvxopt"]), (40, ["cvxopt", "clarabel"])])
def test_the_size_picks_the_back_end(degree, expected):
    program = read_request(example_1(), None, degree=degree, options={"alpha": 1}).lower().program
    assert ranked_backends(program) == expected
