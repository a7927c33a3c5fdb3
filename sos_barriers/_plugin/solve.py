"""`solve`: a whole PICOS model exported to our back ends, and the judged answer written back."""

from __future__ import annotations

import time
from typing import Any

import cvxopt
import numpy as np
import picos

from .._errors import ModelError
from .._solvers.failures import Infeasible, SolveFailure, broke_down
from .._solvers.optimum import Settings, solve_to_optimum
from .._solvers.picos_backend import solve_natively
from .contradiction import describe_contradiction
from .export import Export, is_conic
from .internals import record_failure, solve_reformulated
from .options import read_settings


def solve(prob: picos.Problem, solver: str | None = None, **options: Any) -> picos.Solution:
    """Solves an `SOSProblem`, with or without barriers in it, in place of `prob.solve`.

    solver: "cvxopt", "clarabel" or a solver that PICOS knows. By default one is picked by size.
    options: PICOS's options, on top of `prob.options`. Each is honoured or refused.

    No solver is taken at its word. An optimum has passed a check of its residuals and its gap, and "infeasible"
    and "unbounded" a check of a ray. Without an optimum it raises a `SolverError`, which is also a
    `picos.SolutionFailure`, and leaves all values as they were. For an infeasible model with barriers, it names their
    conditions that take part in the contradiction.

    >>> import sympy as sp
    >>> from SumOfSquares import poly_opt_prob
    >>> x = sp.Symbol("x")
    >>> prob = poly_opt_prob([x], x**4 - 2 * x**2)
    >>> round(solve(prob).value, 6)
    -1.0
    """
    if not isinstance(prob, picos.Problem):
        raise ModelError(f"solve takes an SOSProblem, not {prob!r:.80}. For a specification, use certify.")
    try:
        chosen = prob.options.self_or_updated(**options)
    except (LookupError, TypeError, ValueError) as error:
        raise ModelError(f"solve takes PICOS's options. {error}") from error
    settings = read_settings(chosen, solver)
    try:
        solution = _optimum(prob, settings)
    except SolveFailure as error:
        solution = record_failure(prob, error.status, chosen.apply_solution)
        if chosen.primals or chosen.duals:
            raise
        return solution
    if chosen.duals and len(solution.duals) < len(prob.constraints):
        raise broke_down(solution.solver, "There is an optimum, but no duals were found. Try duals=None.")
    solution.primals = {} if chosen.primals is False else solution.primals
    solution.duals = {} if chosen.duals is False else solution.duals
    if chosen.apply_solution:
        solution.apply()
    return solution


def _optimum(prob: picos.Problem, settings: Settings) -> picos.Solution:
    if is_conic(prob):
        return _solve_conic(prob, settings)
    solution = solve_reformulated(prob, settings.controls.native, is_conic, lambda p: _solve_conic(p, settings))
    return solution or _through_picos(prob, settings)


def _solve_conic(prob: picos.Problem, settings: Settings) -> picos.Solution:
    started, export = time.perf_counter(), Export(prob)
    try:
        optimum = solve_to_optimum(export.program, export.offset, settings)
    except Infeasible as error:
        raise Infeasible(error.solver, cause=describe_contradiction(prob, export.owners(error.equations))) from None
    return picos.Solution(
        export.primals(optimum.point),
        export.duals(optimum.point),
        prob,
        optimum.solver,
        "optimal",
        "optimal",
        "feasible",
        time.perf_counter() - started,
        {"error": optimum.accuracy.objective_error, "residual": optimum.accuracy.residual},
        vectorizedPrimals=True,
    )


def _through_picos(prob: picos.Problem, settings: Settings) -> picos.Solution:
    """For integers and exponential cones, where we can check no ray and no gap, but only the constraints."""
    name = None if settings.solver == "clarabel" else settings.solver
    status, solution = solve_natively(prob, **{**settings.controls.native, "solver": name})
    if solution is None or status != "solved":
        claim = f"It suspects the model of being {status}, which cannot be checked. " * (status != "failed")
        raise broke_down(name or "PICOS", f"{claim}Try scaling the variables to about 1, or another solver.")
    copy = prob.copy()
    solution.apply(duals=False, toProblem=copy)
    for constraint in copy.constraints.values():
        size = max(np.abs(cvxopt.matrix(side.value)).max() for side in constraint.expressions)
        if not np.min(cvxopt.matrix(constraint.slack)) >= -1e-6 * max(size, 1):
            raise broke_down(solution.solver, f"Its point breaks {constraint}. Try scaling the variables to about 1.")
    return solution
