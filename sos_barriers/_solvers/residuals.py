"""The residuals and the duality gap of a solver's point or ray, computed here whatever the solver said of it.

Each residual is measured against the terms of its own equation. So no choice of units, and no huge number
elsewhere in the program, can hide it. A residual of `ROUNDING` is one that rounding the data could cause.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .program import Floats, Program, Solution, largest_in_rows, pack, unpack
from .scaling import Units, balanced_units

ROUNDING = 1e-14
_EPSILON = 2.0**-53
_FAR = 1e7


@dataclass(frozen=True, eq=False)
class Accuracy:
    """A point in the cone, its worst residuals, and a first-order bound on the error in its objective.

    That bound is the gap plus each residual times its multiplier. `noise` is the part of it that rounding the
    data causes. `largest` holds the two residuals in the program's own units.
    """

    point: Solution
    primal: float
    dual: float
    value: float
    objective_error: float
    noise: float
    largest: tuple[float, float]

    @property
    def residual(self) -> float:
        return max(self.primal, self.dual)

    def refutes(self, other: Accuracy) -> bool:
        """Whether this point is far nearer to feasible, and has another objective.

        A first-order bound cannot see a distant region where a small residual hides a better optimum.
        """
        apart = abs(self.value - other.value) > 2 * (self.objective_error + other.objective_error) + 1e-6 * abs(
            self.value
        )
        return apart and max(self.residual, ROUNDING / 10) < other.residual / 10


@dataclass(frozen=True, eq=False)
class Residuals:
    """`offset` is the objective's constant term."""

    program: Program
    offset: float = 0.0

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.hstack([self.program.cone, self.program.free], format="csr"))

    @cached_property
    def _absolute(self) -> sparse.csr_array:
        return abs(self._matrix)

    @cached_property
    def _cost(self) -> Floats:
        return np.concatenate([self.program.cone_cost, self.program.free_cost])

    @cached_property
    def _units(self) -> tuple[Floats, Floats]:
        """The largest coefficient of each equation, and then of each variable once the equations are divided."""
        rows = largest_in_rows(self._matrix)
        rows[rows == 0] = 1
        columns = largest_in_rows((sparse.diags_array(1 / rows) @ self._matrix).T)
        return rows, np.where(columns > 0, columns, 1)

    @cached_property
    def _small(self) -> tuple[float, float]:
        """Sizes at the low end of the right sides and of the costs, to measure by where all terms vanish."""
        rows, columns = self._units
        return _low_end(self.program.rhs / rows), _low_end(self._cost / columns)

    @property
    def unit(self) -> float:
        """What an objective near zero is measured by."""
        return min(1.0, self._small[0] * self._small[1])

    def primal_terms(self, x: Floats, y: Floats) -> Floats:
        """The size of the terms on the left of each equation."""
        return self._absolute @ np.concatenate([self.program.envelope(x), np.abs(y)])

    def dual_terms(self, duals: Floats, cost: Floats | float = 0.0) -> Floats:
        """The size of the terms in each entry of the slack, and in each free variable's equation."""
        terms, count = np.abs(cost) + self._absolute.T @ np.abs(duals), len(self.program.cone_cost)
        terms[:count] = np.maximum(terms[:count], self.program.envelope(terms[:count]))
        return terms

    def of(self, answer: Solution) -> Accuracy | None:
        program = self.program
        if not program.has_cost:
            answer = dataclasses.replace(answer, duals=0 * program.rhs, slack=program.cone_cost)
        if not program.rhs.any():
            answer = dataclasses.replace(answer, x=0 * program.cone_cost, y=0 * program.free_cost)
        if not answer.fits(program):
            return None
        point = Solution("solved", in_cone(program, answer.x), answer.y, answer.duals, in_cone(program, answer.slack))
        values = np.concatenate([point.x, point.y])
        primal = np.abs(self._matrix @ values - program.rhs)
        dual = np.abs(self._cost - self._matrix.T @ point.duals - np.pad(point.slack, (0, len(point.y))))
        left, right = self.primal_terms(point.x, point.y), self.dual_terms(point.duals, self._cost)
        cost = program.cost_at(point)
        noise = _EPSILON * float(np.abs(point.duals) @ left + np.abs(self._cost) @ np.abs(values))
        doubt = abs(cost - program.rhs @ point.duals) + np.abs(point.duals) @ primal + np.abs(values) @ dual + noise
        worst = self._worst(0, primal, left, program.rhs), self._worst(1, dual, right, self._cost)
        return Accuracy(
            point,
            *worst,
            cost + self.offset,
            float(doubt) if np.isfinite(doubt) else math.inf,
            noise,
            (float(primal.max(initial=0)), float(dual.max(initial=0))),
        )

    @cached_property
    def balanced(self) -> Units:
        return balanced_units(self.program)

    def _worst(self, side: int, residuals: Floats, terms: Floats, data: Floats) -> float:
        """The largest relative residual, on the primal side (0) or the dual one (1)."""
        floor = np.where(data == 0, self._small[side] * self._units[side], np.abs(data))
        worst = float((residuals / (terms + floor)).max(initial=0))
        if worst <= 1e-8 and (terms <= _FAR * floor).all():
            return worst
        # A point that runs off to infinity must not pass, so terms far beyond the data count no further. And
        # terms far below them are only noise. Both take the data's size from units that balance it.
        units = self.balanced
        natural = units.cost / np.concatenate([units.x, units.y]) if side else units.rows
        sizes = np.minimum(terms, _FAR * np.maximum(floor, natural)) + floor + natural / _FAR
        return float((residuals / sizes).max(initial=0))

    def shows_infeasible(self, duals: Floats) -> bool:
        """Whether this combination of the equations has no free variable, and sides of opposite signs."""
        program = self.program
        if len(duals) != len(program.rhs) or not _margin(program.rhs, duals) > ROUNDING:
            return False
        combined = -(self._matrix.T @ duals)
        slack = np.pad(in_cone(program, combined[: len(program.cone_cost)]), (0, len(program.free_cost)))
        terms, gain = self.dual_terms(duals), float(program.rhs @ duals)
        if not _is_ray(combined - slack, terms, _margin(program.rhs, duals)):
            return False
        # Rounding of the left sides must not be what rules out a point of ordinary size.
        return bool(gain > ROUNDING * terms @ np.concatenate([self.balanced.x, self.balanced.y]))

    def shows_no_limit(self, x: Floats, y: Floats) -> bool:
        """Whether this direction keeps the equations and the cone, and lowers the cost."""
        if len(x) + len(y) != len(self._cost) or not _margin(-self._cost, np.concatenate([x, y])) > ROUNDING:
            return False
        x = in_cone(self.program, x)
        values = np.concatenate([x, y])
        sizes = np.abs(self._cost) @ np.concatenate([self.program.envelope(x), np.abs(y)])
        terms, gain = self.primal_terms(x, y), float(-self._cost @ values)
        if not (sizes > 0 and _is_ray(self._matrix @ values, terms, gain / sizes)):
            return False
        return bool(gain > ROUNDING * terms @ (self.balanced.cost / self.balanced.rows))

    def excluded(self, ray: Solution, units: Units) -> float:
        """An inexact ray still rules out each point, or each dual point, whose entries are below this size."""
        program = self.program
        if not ray.fits(program):
            return 0.0
        if ray.status == "infeasible":
            combined = -(self._matrix.T @ ray.duals)
            combined[: len(ray.x)] -= in_cone(program, combined[: len(ray.x)])
            errors = np.abs(combined) + _EPSILON * self.dual_terms(ray.duals)
            gain, loss = program.rhs @ ray.duals, errors @ np.concatenate([units.x, units.y])
        else:
            values = np.concatenate([in_cone(program, ray.x), ray.y])
            errors = np.abs(self._matrix @ values) + _EPSILON * self.primal_terms(ray.x, ray.y)
            gain, loss = -self._cost @ values, errors @ (units.cost / units.rows)
        return float(gain / max(loss, 1e-300))


def _low_end(values: Floats) -> float:
    return float(np.quantile(np.abs(values[values != 0]), 0.1, method="lower")) if values.any() else 1.0


def _margin(data: Floats, ray: Floats) -> float:
    size = float(np.abs(data) @ np.abs(ray))
    return float(data @ ray) / size if 0 < size < math.inf else 0.0


def _is_ray(residuals: Floats, terms: Floats, margin: float) -> bool:
    error = float((np.abs(residuals) / np.maximum(terms, 1e-300)).max(initial=0))
    return error <= ROUNDING and margin > ROUNDING + 30 * error


def in_cone(program: Program, x: Floats) -> Floats:
    """Semidefinite matrices near x. Those that nearly are so change by a small share of their diagonal."""
    x = x.copy()
    for places in program.stacks:
        matrices = unpack(x[places])
        diagonals = np.diagonal(matrices, axis1=1, axis2=2)
        roots = np.sqrt(np.maximum(np.abs(diagonals), 1e-100 * np.abs(matrices).max(axis=2) + 1e-300))
        lack = np.maximum(-np.linalg.eigvalsh(matrices / roots[:, :, None] / roots[:, None, :])[:, 0], 0)
        far = lack > 1e-7
        matrices += (lack * ~far)[:, None, None] * np.eye(roots.shape[1]) * roots[:, None, :] ** 2
        if far.any():
            values, vectors = np.linalg.eigh(matrices[far])
            matrices[far] = vectors * np.maximum(values, 0)[:, None, :] @ vectors.mT
        x[places[lack > 0]] = pack(matrices[lack > 0])
    return x
