"""Moving a solver's point or ray onto the equations without leaving the cone.

Where that works, what is left of the residuals is rounding error, so the point is feasible and its objective
is a true bound. Each move is the least one relative to the matrices themselves: X = L·(I + Z)·Lᵀ with the
least Z, which spares the directions where X has little room. The residuals decides whether it worked.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .kkt import NewtonSystem
from .program import Floats, Solution, pack, powers_of_two, unpack
from .residuals import Residuals, in_cone
from .scaling import Units, free_units

_ROUNDS = 5
_RIDGE = 1e-12
# A solver's ray is small, but not zero, on the constraints that play no part in it.
_CUTS = (1e-13, 1e-9, 1e-6, 1e-4)


class _Metric:
    """The Newton system at matrices W, given as x or as its inverse. `weigh` takes M to W·M·W."""

    def __init__(self, residuals: Residuals, x: Floats, invert: bool) -> None:
        self.program = program = residuals.program
        self.roots, squares = [], np.empty(len(x))
        for places in program.stacks:
            matrices = unpack(x[places])
            sizes = np.sqrt(np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 1e-30 * np.abs(x).max() + 1e-150))
            values, vectors = np.linalg.eigh(matrices / sizes[:, :, None] / sizes[:, None, :])
            halves = np.sqrt(np.maximum(values, 1e-15))[:, None, :]
            root = vectors / sizes[:, :, None] / halves if invert else vectors * sizes[:, :, None] * halves
            self.roots.append(root)
            squares[places] = pack(root @ root.mT)
        # An equation with no matrix in it takes its unit from the other equations of its variables.
        rows = residuals.primal_terms(squares, 0 * program.free_cost)
        y = free_units(program, np.where(rows > 0, rows, np.inf))
        rows = powers_of_two(np.where(rows > 0, rows, abs(program.free) @ y))
        self.units = Units(rows, np.ones(len(x)), free_units(program, rows))
        self.newton = NewtonSystem(self.units.apply(program), _RIDGE)
        starts = (start for places in program.stacks for start in places[:, 0])
        by_start = dict(zip(starts, (root for stack in self.roots for root in stack), strict=True))
        self.newton.factor([by_start[start] for start in program.offsets[:-1]])

    def weigh(self, x: Floats) -> Floats:
        weighed = np.empty(len(x))
        for places, root in zip(self.program.stacks, self.roots, strict=True):
            weighed[places] = pack(root @ (root.mT @ unpack(x[places]) @ root) @ root.mT)
        return weighed

    def solve(self, r: Floats, s: Floats) -> tuple[Floats, Floats]:
        duals, y = self.newton.solve(r / self.units.rows, s * self.units.y)
        return duals / self.units.rows, y * self.units.y


def _primal(residuals: Residuals, point: Solution, rhs: Floats) -> Solution:
    program, x, y = residuals.program, point.x, point.y
    with suppress(ArithmeticError, np.linalg.LinAlgError):
        metric = _Metric(residuals, x, invert=False)
        for _ in range(_ROUNDS):
            duals, step = metric.solve(rhs - program.cone @ x - program.free @ y, 0 * y)
            x, y = x + metric.weigh(program.cone.T @ duals), y + step
    return dataclasses.replace(point, x=x, y=y)


def _dual(residuals: Residuals, point: Solution, cone_cost: Floats, free_cost: Floats) -> Solution:
    program, duals = residuals.program, point.duals
    with suppress(ArithmeticError, np.linalg.LinAlgError):
        metric = _Metric(residuals, point.slack, invert=True)
        for turn in range(_ROUNDS):
            # In the last rounds the slack is whatever the duals make it, and only the free part is left.
            off = metric.weigh(cone_cost - program.cone.T @ duals - point.slack) * (turn < 2)
            duals = duals + metric.solve(program.cone @ off, free_cost - program.free.T @ duals)[0]
    return dataclasses.replace(point, duals=duals, slack=cone_cost - program.cone.T @ duals)


def polish_primal(residuals: Residuals, point: Solution) -> Solution:
    return _primal(residuals, point, residuals.program.rhs)


def polish_dual(residuals: Residuals, point: Solution) -> Solution:
    return _dual(residuals, point, residuals.program.cone_cost, residuals.program.free_cost)


def checked_ray(residuals: Residuals, answer: Solution, units: Units, polish: bool = True) -> Solution | None:
    """The ray of an "infeasible" or "unbounded" answer, or one near it, if it has small enough residuals.

    The answer is in the program's own units. `units` are those in which the solver worked.
    """
    program = residuals.program
    if not answer.fits(program):
        return None
    if (ray := _passing(residuals, answer, units)) or not polish:
        return ray
    if answer.status == "infeasible":
        answer = _dual(residuals, answer, 0 * program.cone_cost, 0 * program.free_cost)
    else:
        answer = _primal(residuals, answer, 0 * program.rhs)
    return _passing(residuals, answer, units) if answer.fits(program) else None


def _passing(residuals: Residuals, ray: Solution, units: Units) -> Solution | None:
    if ray.status == "infeasible":
        parts = (ray.duals * keep for keep in _kept(np.abs(ray.duals) * units.rows))
        return next((dataclasses.replace(ray, duals=part) for part in filter(residuals.shows_infeasible, parts)), None)
    x, (row, column) = in_cone(residuals.program, ray.x), residuals.program.corners
    passes = any(
        residuals.shows_no_limit(x * (keep[: len(x)] & keep[row] & keep[column]), ray.y * keep[len(x) :])
        for keep in _kept(np.abs(np.concatenate([x / units.x, ray.y / units.y])))
    )
    return ray if passes else None


def _kept(sizes: Floats) -> Iterator[np.ndarray]:
    """All entries, and then ever fewer of the largest."""
    count = -1
    for cut in (0, *_CUTS):
        keep = sizes >= cut * sizes.max(initial=0)
        if count != (count := int(keep.sum())):
            yield keep
