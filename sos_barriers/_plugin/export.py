"""A PICOS model as a `Program`, and a point of that as PICOS's values and duals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxopt
import numpy as np
import picos
from numpy.typing import NDArray
from picos.constraints import AffineConstraint, DummyConstraint, LMIConstraint, RSOCConstraint, SOCConstraint
from picos.expressions import CONTINUOUS_VARTYPES, AffineExpression, SymmetricVariable
from scipy import sparse

from .._errors import ModelError
from .._solvers.program import Floats, Indices, Program, Solution, triangle, unpack
from .internals import affine_parts

_CONIC = (AffineConstraint, LMIConstraint, SOCConstraint, RSOCConstraint, DummyConstraint)


def is_conic(prob: picos.Problem) -> bool:
    return (
        all(type(constraint) in _CONIC for constraint in prob.constraints.values())
        and isinstance(prob.no.function.refined, AffineExpression)
        and all(isinstance(variable, CONTINUOUS_VARTYPES) for variable in prob.variables.values())
    )


@dataclass(frozen=True, eq=False)
class _Equations:
    """A constraint as: weights·(the entries of `expressions`)[picks] = the slack matrices' entries, or 0.

    `slack` has an equation and an entry for each of the latter that takes part.
    """

    expressions: list[Any]
    picks: Indices
    weights: Floats
    sizes: list[int]
    slack: tuple[Indices, Indices]


def _equations(constraint: Any) -> _Equations:
    if type(constraint) is AffineConstraint:
        every = np.arange(len(constraint))
        used = every[:0] if constraint.is_equality() else every
        return _Equations([constraint.le0], every, -np.ones(len(every)), [1] * len(used), (used, used))
    if type(constraint) is LMIConstraint:
        size = constraint.size[0]
        i, j, weights = triangle(size)
        return _Equations([constraint.psd], i + size * j, weights, [size], (np.arange(len(i)),) * 2)
    # |e|² ≤ a·b holds if each [[a, eₖ], [eₖ, uₖ]] is semidefinite, with Σ uₖ = b.
    count = len(constraint.ne)
    ends = [constraint.ub] * 2 if type(constraint) is SOCConstraint else [constraint.ub1, constraint.ub2]
    k = np.arange(count)
    return _Equations(
        [*ends, constraint.ne],
        np.concatenate([0 * k, k + 2, [1]]),
        np.concatenate([np.ones(count), np.full(count, np.sqrt(2)), [1]]),
        [2] * count,
        (np.concatenate([k, count + k, 0 * k + 2 * count]), np.concatenate([3 * k, 3 * k + 1, 3 * k + 2])),
    )


class Export:
    """A symmetric variable with Q ⪰ 0 is a cone of `program`, and each other inequality gets slack ones."""

    def __init__(self, prob: picos.Problem) -> None:
        self._prob = prob
        constraints = [c for c in prob.constraints.values() if type(c) is not DummyConstraint]
        variables = list(prob.variables.values())
        self._cones = {v: c for c in constraints if (v := _bare_variable(c)) is not None}
        ordered = [*(v for v in variables if v not in self._cones), *self._cones]
        starts = np.cumsum([0, *(v.dim for v in ordered)]).tolist()
        self._starts, self._width = dict(zip(ordered, starts, strict=False)), starts[-1]
        self._free = free = starts[len(ordered) - len(self._cones)]

        plain = {c.id for c in self._cones.values()}
        bounds = [v.bound_constraint for v in variables if v.bound_constraint is not None]
        self._others = {c: _equations(c) for c in (*constraints, *bounds) if c.id not in plain}
        sizes = [v.shape[0] for v in self._cones]
        picks, slack_rows, slack_columns = ([np.zeros(0, dtype=np.intp)] for _ in range(3))
        top = height = entries = 0
        for part in self._others.values():
            picks.append(top + part.picks)
            slack_rows.append(height + part.slack[0])
            slack_columns.append(entries + part.slack[1])
            sizes += part.sizes
            top, height = top + sum(map(len, part.expressions)), height + len(part.picks)
            entries += len(part.slack[1])
        weights = np.concatenate([[], *(part.weights for part in self._others.values())])
        self._pick = sparse.csr_array((weights, (np.arange(height), np.concatenate(picks))), shape=(height, top))
        places = np.concatenate(slack_rows), np.concatenate(slack_columns)
        slack = sparse.csr_array((np.ones(entries), places), shape=(height, entries))

        matrix, constant = self._stack([e for part in self._others.values() for e in part.expressions])
        matrix, constant = sparse.csr_array(self._pick @ matrix), self._pick @ constant
        direction, objective = prob.no
        cost, offset = self._stack([objective.refined])
        sign = -1 if direction == "max" else 1
        costs, self.offset = sign * cost.toarray()[0], sign * float(offset[0])
        # An inequality with an infinite limit always holds, so it leaves only its slack, at 0.
        idle = (constant == np.inf) & np.repeat(
            [type(c) is AffineConstraint and not c.is_equality() for c in self._others],
            [len(part.picks) for part in self._others.values()],
        ).astype(bool)
        if idle.any():
            matrix, constant = sparse.csr_array(sparse.diags_array(1.0 * ~idle) @ matrix), np.where(idle, 0, constant)
            self._pick = sparse.diags_array(1.0 * ~idle) @ self._pick
        if not all(np.isfinite(data).all() for data in (matrix.data, constant, costs, offset)):
            raise ModelError("The model holds NaN or an infinite number. Check its coefficients and its limits.")
        self.program = Program(
            sparse.csr_array(sparse.hstack([-matrix[:, free:], slack], format="csr")),
            -matrix[:, :free],
            constant,
            np.concatenate([costs[free:], np.zeros(entries)]),
            costs[:free],
            np.array(sizes, dtype=np.intp),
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
                columns += block.J + self._starts[variable]
                values += block.V
            constants += cvxopt.matrix(constant)
        shape = len(constants), self._width
        matrix = sparse.csr_array((np.real(values).astype(float), (rows, columns)), shape=shape)
        matrix.eliminate_zeros()
        return matrix, np.real(constants).astype(float)

    def owners(self, equations: NDArray[np.bool_]) -> list[Any]:
        """The constraints that have some of the flagged equations of the program."""
        parts = np.split(equations, np.cumsum([len(part.picks) for part in self._others.values()]))
        return [constraint for constraint, own in zip(self._others, parts, strict=False) if own.any()]

    def primals(self, point: Solution) -> dict[Any, Any]:
        """Each variable's packed value. SumOfSquares takes Cholesky factors, so no matrix is quite singular."""
        x, diagonal = point.x.copy(), self.program.diagonal
        sides = np.repeat(self.program.sizes, self.program.sizes)
        x[diagonal] += 1e-15 * sides * x[diagonal] + 1e-60
        values = np.concatenate([point.y, x])
        return {v: cvxopt.matrix(values[start : start + v.dim]) for v, start in self._starts.items()}

    def duals(self, point: Solution) -> dict[Any, Any]:
        """Each constraint's dual, with PICOS's signs."""
        duals = {c: np.zeros(c.size) for c in self._prob.constraints.values() if type(c) is DummyConstraint}
        for variable, constraint in self._cones.items():
            duals[constraint] = unpack(point.slack[self._starts[variable] - self._free :][: variable.dim])
        prices, top = -(self._pick.T @ point.duals), 0
        for c, part in self._others.items():
            price = prices[top : (top := top + sum(map(len, part.expressions)))]
            if c.id not in self._prob.constraints:
                continue
            if type(c) is AffineConstraint:
                duals[c] = (price if c.is_equality() else -price).reshape(c.size, order="F")
            elif type(c) is LMIConstraint:
                duals[c] = (price.reshape(c.size) + price.reshape(c.size).T) / 2
            elif type(c) is SOCConstraint:
                duals[c] = np.concatenate([[price[0] + price[1]], price[2:]])
            else:
                duals[c] = price
        return {constraint: cvxopt.matrix(dual) for constraint, dual in duals.items()}


def _bare_variable(constraint: Any) -> Any:
    """Q, if the constraint is Q ⪰ 0 for a real symmetric variable."""
    variable = constraint.semidefVar if type(constraint) is LMIConstraint else None
    return variable if type(variable) is SymmetricVariable else None
