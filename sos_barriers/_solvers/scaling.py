"""Changes of units in a program, by powers of two, and the way back."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from .program import Floats, Indices, Program, Solution, largest_in_rows, powers_of_two


@dataclass(frozen=True, eq=False)
class Units:
    """The unit of each equation, of each entry of x and y, and of the cost.

    An entry of a matrix has the product of a unit for its row and one for its column, which keeps the cone.
    """

    rows: Floats
    x: Floats
    y: Floats
    cost: float = 1.0

    def apply(self, program: Program) -> Program:
        return Program(
            _rescaled(program.cone, self.rows, self.x),
            _rescaled(program.free, self.rows, self.y),
            program.rhs / self.rows,
            program.cone_cost * self.x / self.cost,
            program.free_cost * self.y / self.cost,
            program.sizes,
        )

    def restore(self, answer: Solution) -> Solution:
        """An answer to the scaled program, in the first units. Parts that it lacks stay empty."""
        factors = {"x": self.x, "y": self.y, "duals": self.cost / self.rows, "slack": self.cost / self.x}
        parts = {name: getattr(answer, name) * unit for name, unit in factors.items() if len(getattr(answer, name))}
        return dataclasses.replace(answer, **parts)


def _rescaled(matrix: sparse.csr_array, rows: Floats, columns: Floats) -> sparse.csr_array:
    data = matrix.data * columns[matrix.indices] / np.repeat(rows, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def free_units(program: Program, rows: Floats) -> Floats:
    """The units that give each free variable a largest coefficient near 1, in equations with these units."""
    free, largest = program.free, np.zeros(program.free.shape[1])
    np.maximum.at(largest, free.indices, np.abs(free.data) / np.repeat(rows, np.diff(free.indptr)))
    return 1 / powers_of_two(largest)


def plain_units(program: Program) -> Units:
    """Units that keep the shape of each matrix, and bring typical right sides and costs near 1."""
    in_cone = largest_in_rows(program.cone)
    # An equation with a matrix in it is measured by that, and one with only a slack by all of its terms.
    several = np.diff(program.cone.indptr) > 1
    rows = powers_of_two(np.where(several, in_cone, np.maximum(in_cone, largest_in_rows(program.free))))
    x = np.ones(program.cone.shape[1])
    scalars = program.offsets[:-1][program.sizes == 1]
    x[scalars] = 1 / powers_of_two(largest_in_rows(_rescaled(program.cone, rows, x).T))[scalars]
    y = free_units(program, rows)
    limits, _ = _limits(program)
    others = np.delete(program.rhs / rows, limits)
    size = _typical(others if others.any() else program.rhs / rows)
    cost = _typical(np.concatenate([program.cone_cost * x, program.free_cost * y]))
    return _with_limits(program, Units(rows * size, x * size, y * size, cost * size))


def _limits(program: Program) -> tuple[Indices, Indices]:
    """The inequalities that 0 meets with room to spare, and their slacks. A limit may be idle, and of any size."""
    scalars = program.offsets[:-1][program.sizes == 1]
    columns = sparse.csc_array(program.cone[:, scalars])
    private = (np.diff(columns.indptr) == 1) & (program.cone_cost[scalars] == 0)
    first = columns.indptr[:-1][private]
    spare = columns.data[first] * program.rhs[columns.indices[first]] > 0
    return columns.indices[first][spare], scalars[private][spare]


def _with_limits(program: Program, units: Units) -> Units:
    """The units, with each large limit as that of its inequality and its slack."""
    (limits, slacks), rows, x = _limits(program), units.rows.copy(), units.x.copy()
    growth = np.maximum(powers_of_two(np.abs(program.rhs[limits]) / rows[limits]), 1)
    rows[limits] *= growth
    x[slacks] *= growth
    return dataclasses.replace(units, rows=rows, x=x)


def _typical(values: Floats) -> float:
    return float(powers_of_two(np.median(np.abs(values[values != 0])))) if values.any() else 1.0


def balanced_units(program: Program) -> Units:
    """The units that bring the logarithms of all the data nearest to 0, in the sense of least squares.

    The result does not depend on the units that the program came in. For a sum of squares, this finds the
    scale of each of the polynomial's variables.
    """
    height, entries = program.cone.shape
    width = entries + len(program.free_cost)
    data = sparse.coo_array(
        sparse.block_array(
            [
                [program.cone, program.free, sparse.coo_array(program.rhs[:, None])],
                [sparse.coo_array(program.cone_cost[None]), sparse.coo_array(program.free_cost[None]), None],
            ]
        )
    )
    data.eliminate_zeros()
    # The unknowns are the logarithms of each row's unit, and of the square root of each column's.
    first, second = (np.concatenate([corner, np.arange(entries, width + 1)]) for corner in program.corners)
    unknowns = np.concatenate([data.row, height + 1 + first[data.col], height + 1 + second[data.col]])
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0, -1.0], data.nnz), (np.tile(np.arange(data.nnz), 3), unknowns)),
        shape=(data.nnz, height + width + 2),
    )
    trust = np.where(np.isin(data.row, _limits(program)[0]) & (data.col == width), 0.02, 1)
    sizes, weights = np.log2(np.abs(data.data)), trust
    for _ in range(3):
        # Later rounds discount outliers, such as what is left of a cancellation.
        weighted = sparse.diags_array(weights) @ incidence
        norms = np.sqrt(np.maximum((weighted**2).sum(axis=0), 1e-6))
        logs = (
            lsqr(weighted @ sparse.diags_array(1 / norms), weights * sizes, atol=1e-5, btol=1e-5, iter_lim=150)[0]
            / norms
        )
        weights = trust / np.maximum(np.abs(incidence @ logs - sizes) / 3, 1)
    rows, halves = np.split(np.exp2(np.clip(np.rint(logs), -200, 200)), [height + 1])
    columns = halves[first] * halves[second]
    rows, columns = rows / columns[-1], columns / columns[-1]
    return _with_limits(program, Units(rows[:-1], columns[:entries], columns[entries:-1], float(rows[-1])))


def units_around(program: Program, point: Solution, start: Units) -> Units:
    """The units nearest to `start` in which no diagonal entry of the point or of its slack is above 1."""
    diagonal, (row, column) = program.diagonal, program.corners
    cost = float(powers_of_two((point.x * point.slack)[diagonal].max(initial=0)))
    sides: Floats = np.ones(len(row))
    sides[diagonal] = np.clip(start.x, point.x, cost / np.maximum(point.slack, 1e-150))[diagonal]
    sides = powers_of_two(np.sqrt(sides))
    x, y = sides[row] * sides[column], np.where(point.y != 0, powers_of_two(np.abs(point.y)), start.y)
    return Units(powers_of_two(abs(program.cone) @ x + abs(program.free) @ y), x, y, cost)
