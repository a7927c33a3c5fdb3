"""Programs as PICOS objects, and PICOS as a back end for the solvers that only it knows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import cvxopt
import numpy as np
import picos
from picos.expressions import AffineExpression
from scipy import sparse

from .program import Floats, Program, Solution, Status, measure_error, pack


def affine(label: str, parts: Iterable[tuple[Any, Any]], constant: Floats) -> AffineExpression:
    """The column constant + Σ matrix·variable. A symmetric variable counts as its packed entries."""
    coefficients: dict[Any, Any] = {(): cvxopt.matrix(np.asarray(constant, dtype=float))}
    for variable, matrix in parts:
        entries = sparse.coo_array(matrix)
        if entries.nnz:
            coefficients[variable] = cvxopt.spmatrix(
                entries.data, entries.row.tolist(), entries.col.tolist(), entries.shape
            )
    return AffineExpression(label, (len(constant), 1), coefficients)


def values_of(variable: Any) -> Floats:
    """A variable's value as a vector, packed if it is symmetric. Zeros if no solve has reached it."""
    return np.zeros(variable.dim) if variable.value is None else np.array(variable.internal_value).ravel()


def solve_natively(prob: picos.Problem, solver: str | None) -> tuple[Status, picos.Solution | None]:
    """PICOS's own solve, with its failures as a status. The solution is not yet applied."""
    try:
        solution = prob.solve(solver=solver, primals=None, duals=None, apply_solution=False)
    except (ArithmeticError, ValueError):
        return "failed", None
    if solution.primalStatus == "optimal":
        return "solved", solution
    statuses: dict[str, Status] = {"infeasible": "infeasible", "unbounded": "unbounded"}
    return statuses.get(solution.problemStatus, "failed"), None


def solve(solver: str, program: Program, tolerance: float, deadline: float) -> Solution:
    """PICOS applies its own tolerances, and cannot be stopped."""
    prob = picos.Problem()
    grams = [picos.SymmetricVariable(f"Q{k}", int(size)) for k, size in enumerate(program.sizes)]
    y = picos.RealVariable("y", program.free.shape[1])
    cones = [prob.add_constraint(gram >> 0) for gram in grams]
    columns = program.cone.tocsc()
    blocks = [columns[:, start:stop] for start, stop in zip(program.offsets, program.offsets[1:], strict=False)]
    equations = prob.add_constraint(
        affine("residual", [(y, program.free), *zip(grams, blocks, strict=True)], -program.rhs) == 0
    )
    prob.set_objective("min", affine("cost", [(y, program.free_cost[None])], np.zeros(1)))
    status, solution = solve_natively(prob, solver)
    if solution is None:
        return Solution.none(status)
    solution.apply()
    x = np.concatenate([values_of(gram) for gram in grams])
    if equations.dual is None:
        return Solution("solved", x, values_of(y), np.zeros(0), np.zeros(0), tolerance)
    duals = np.ravel(equations.dual)
    slack = np.concatenate([pack(np.atleast_2d(np.array(cone.dual))) for cone in cones])
    return Solution("solved", x, values_of(y), duals, slack, measure_error(program, x, values_of(y), duals, slack))
