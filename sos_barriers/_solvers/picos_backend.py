"""Programs as PICOS objects, and PICOS as a back end for the solvers that only it knows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import cvxopt
import numpy as np
import picos
from picos.expressions import AffineExpression
from scipy import sparse

from .failures import SolveFailure
from .program import DEFAULTS, Controls, Floats, Program, Solution, Status, measure_error, pack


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


def solve_natively(prob: picos.Problem, **options: Any) -> tuple[Status, picos.Solution | None]:
    """What PICOS's own solve claims, with a breakdown as a status. The solution is not yet applied."""
    try:
        solution = prob.solve(**options | {"primals": None, "duals": None, "apply_solution": False})
    except (ArithmeticError, ValueError):
        return "failed", None
    except picos.SolutionFailure as error:
        raise SolveFailure(f"PICOS cannot solve this model. Try another solver. {error.__cause__ or error}") from error
    solution = solution[0] if isinstance(solution, list) else solution
    if solution.primalStatus == "optimal":
        return "solved", solution
    statuses: dict[str, Status] = {"infeasible": "infeasible", "unbounded": "unbounded"}
    return statuses.get(solution.problemStatus, "failed"), solution


def solve(solver: str, program: Program, tolerance: float, deadline: float, controls: Controls = DEFAULTS) -> Solution:
    """PICOS applies its own tolerances and limits, which `controls.native` may set."""
    prob = picos.Problem()
    grams = [picos.SymmetricVariable(f"Q{k}", int(size)) for k, size in enumerate(program.sizes)]
    width = program.free.shape[1]
    y = picos.RealVariable("y", max(width, 1))
    cones = [prob.add_constraint(gram >> 0) for gram in grams]

    def applied(label: str, cone: Any, free: Any, constant: Floats) -> AffineExpression:
        blocks = [cone[:, start:stop] for start, stop in zip(program.offsets, program.offsets[1:], strict=False)]
        return affine(label, [(y, free), *zip(grams, blocks, strict=True)], constant)

    equations = prob.add_constraint(applied("residual", program.cone.tocsc(), program.free, -program.rhs) == 0)
    prob.set_objective("min", applied("cost", program.cone_cost[None], program.free_cost[None], np.zeros(1)))
    status, solution = solve_natively(prob, **{**controls.native, "solver": solver})
    if solution is None or status == "failed":
        return Solution.none("failed")
    solution.apply()
    x, values = np.concatenate([values_of(gram) for gram in grams]), values_of(y)[:width]
    duals, slack = 0 * program.rhs, 0 * program.cone_cost
    if any(constraint.dual is None for constraint in (equations, *cones)):
        return Solution(status, x, values, duals, slack, tolerance)
    duals = np.ravel(cvxopt.matrix(equations.dual))
    slack = np.concatenate([pack(np.array(cvxopt.matrix(cone.dual))) for cone in cones])
    return Solution(status, x, values, duals, slack, measure_error(program, x, values, duals, slack))
