"""`solve`: a whole PICOS model exported to our back ends, and the answer written back."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Any

import cvxopt
import numpy as np
import picos
from picos.constraints import AffineConstraint, LMIConstraint
from picos.expressions import AffineExpression, RealVariable, SymmetricVariable
from scipy import sparse

from .._errors import ModelError, SolverError
from .._solvers.choice import BACKENDS, failure, read_solver, solve_program
from .._solvers.picos_backend import solve_natively
from .._solvers.program import Floats, Program, Solution, triangle, unpack
from .internals import affine_parts, record_failure


def solve(prob: picos.Problem, solver: str | None = None) -> picos.Solution:
    """Solves an `SOSProblem`, with or without barriers in it, and writes values and duals back.

    It picks cvxopt or Clarabel by size, and tries the other after a numerical failure. Any other solver name
    goes to PICOS, as does a model with more than linear and semidefinite constraints on real variables.
    Raises a `SolverError` that says whether the model is infeasible or unbounded, or the solver failed.

    >>> import sympy as sp
    >>> from SumOfSquares import poly_opt_prob
    >>> x = sp.Symbol("x")
    >>> prob = poly_opt_prob([x], x**4 - 2 * x**2)
    >>> round(solve(prob).value, 6)
    -1.0
    """
    if not isinstance(prob, picos.Problem):
        raise ModelError(f"solve takes an SOSProblem, not {prob!r:.80}. For a specification, use certify.")
    name = read_solver(prob.options.solver if solver is None else solver)
    try:
        if name in (None, *BACKENDS) and _can_export(prob):
            started = time.perf_counter()
            export = _Export(prob)
            solution = export.read(*solve_program(export.program, name), time.perf_counter() - started)
        else:
            solution = _through_picos(prob, None if name == "clarabel" else name)
    except SolverError as error:
        record_failure(
            prob,
            next((word for word in ("infeasible", "unbounded") if f"is {word}" in str(error)), "unknown"),
        )
        raise
    solution.apply()
    return solution


def _through_picos(prob: picos.Problem, name: str | None) -> picos.Solution:
    status, solution = solve_natively(prob, name)
    if solution is None:
        raise failure({name or "PICOS": Solution.none(status)})
    return solution


def _can_export(prob: picos.Problem) -> bool:
    kinds = {type(constraint) for constraint in prob.constraints.values()}
    return (
        kinds == {AffineConstraint, LMIConstraint}
        and type(prob.no.function.refined) in (AffineExpression, RealVariable, SymmetricVariable)
        and all(type(variable) in (RealVariable, SymmetricVariable) for variable in prob.variables.values())
    )


@dataclass
class _Export:
    """A model as a `Program`. A variable with Q ⪰ 0 is a cone, and each other inequality gets a slack one."""

    prob: picos.Problem
    program: Program = field(init=False)

    def __post_init__(self) -> None:
        constraints = list(self.prob.constraints.values())
        variables = list(self.prob.variables.values())
        self.cones = {c.semidefVar: c for c in constraints if type(c) is LMIConstraint and c.semidefVar is not None}
        ordered = [*(v for v in variables if v not in self.cones), *self.cones]
        starts = np.cumsum([0, *(v.dim for v in ordered)]).tolist()
        self.starts, self.width = dict(zip(ordered, starts, strict=False)), starts[-1]
        self.free = starts[len(ordered) - len(self.cones)]

        plain = {c.id for c in self.cones.values()}
        bounds = [v.bound_constraint for v in variables if v.bound_constraint is not None]
        self.others = [c for c in (*constraints, *bounds) if c.id not in plain]
        matrix, constant = self._stack([c.psd if type(c) is LMIConstraint else c.le0 for c in self.others])
        # Each row becomes an equation, once scaled. A matrix inequality keeps only its lower triangle.
        largest = abs(matrix).max(axis=1).toarray().ravel()
        has_gram = np.diff(matrix[:, self.free :].indptr) > 0
        sizes = [v.shape[0] for v in self.cones]
        kept, weights, slacks, top = [], [], [], 0
        for c in self.others:
            if type(c) is LMIConstraint:
                i, j, weight = triangle(c.size[0])
                rows, weight = top + i + c.size[0] * j, -weight
                sizes.append(c.size[0])
            else:
                rows = top + np.arange(len(c))
                weight = 1 / np.where(has_gram[rows] | (largest[rows] == 0), 1, largest[rows])
                sizes += [] if c.is_equality() else [1] * len(c)
            kept.append(rows)
            weights.append(weight)
            slacks.append(np.full(len(rows), type(c) is LMIConstraint or not c.is_equality()))
            top += len(c)
        self.ends = np.cumsum([len(rows) for rows in kept])
        rows, self.weights = np.concatenate(kept), np.concatenate(weights)
        matrix = sparse.csr_array(sparse.diags_array(self.weights) @ matrix[rows])
        slack = sparse.eye_array(len(rows), format="csc")[:, np.concatenate(slacks)]

        direction, objective = self.prob.no
        cost = self._stack([objective.refined])[0].toarray()[0] * (-1 if direction == "max" else 1)
        self.program = Program(
            sparse.hstack([matrix[:, self.free :], slack], format="csr"),
            matrix[:, : self.free],
            -self.weights * constant[rows],
            np.concatenate([cost[self.free :], np.zeros(slack.shape[1])]),
            cost[: self.free],
            np.array(sizes),
        )

    def _stack(self, expressions: list[Any]) -> tuple[sparse.csr_array, Floats]:
        rows: list[int] = []
        columns: list[int] = []
        values: list[float] = []
        constants: list[float] = []
        for expression in expressions:
            linear, constant = affine_parts(expression)
            for variable, block in linear.items():
                rows += block.I + len(constants)
                columns += block.J + self.starts[variable]
                values += block.V
            constants += cvxopt.matrix(constant)
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(constants), self.width))
        matrix.eliminate_zeros()
        return matrix, np.array(constants)

    def read(self, name: str, answer: Solution, seconds: float) -> picos.Solution:
        values = np.concatenate([answer.y, answer.x])
        primals = {v: cvxopt.matrix(values[start : start + v.dim]) for v, start in self.starts.items()}
        duals = {}
        for variable, constraint in self.cones.items():
            duals[constraint] = unpack(answer.slack[self.starts[variable] - self.free :][: variable.dim])
        for c, dual, weights in zip(
            self.others, np.split(answer.duals, self.ends), np.split(self.weights, self.ends), strict=False
        ):
            if c.id in self.prob.constraints:
                sign = 1 if type(c) is AffineConstraint and c.is_equality() else -1
                duals[c] = (
                    unpack(-dual) if type(c) is LMIConstraint else (sign * dual * weights).reshape(c.size, order="F")
                )
        return picos.Solution(
            primals,
            duals,
            self.prob,
            name,
            "optimal",
            "optimal",
            "feasible",
            seconds,
            {"error": answer.error},
            True,
        )
