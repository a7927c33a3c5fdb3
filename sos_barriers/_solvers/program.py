"""The one form of semidefinite program that every back end takes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.intp]
Status: TypeAlias = Literal["solved", "infeasible", "unbounded", "failed"]


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A signed permutation of the equations, then of the entries of x, then of those of y, all in one row.

    It must take each matrix to one of its size, with the rows and the columns permuted and signed alike.
    """

    targets: Indices
    signs: Floats
    height: int
    entries: int


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cone_cost·x + free_cost·y subject to cone·x + free·y = rhs.

    x is a row of positive semidefinite matrices of the given sizes, each packed by `pack`, and y is free.
    `symmetries` are hints, which are tested before they are used.
    """

    cone: sparse.csr_array
    free: sparse.csr_array
    rhs: Floats
    cone_cost: Floats
    free_cost: Floats
    sizes: Indices
    symmetries: tuple[Symmetry, ...] = ()

    @cached_property
    def offsets(self) -> Indices:
        """Where each matrix starts in x, and then the length of x."""
        return np.concatenate([[0], np.cumsum(self.sizes * (self.sizes + 1) // 2)]).astype(np.intp)

    @cached_property
    def stacks(self) -> list[Indices]:
        """For each size, the places in x of the matrices of that size, one matrix a row."""
        starts = self.offsets[:-1, None]
        return [starts[self.sizes == n] + np.arange(n * (n + 1) // 2) for n in np.unique(self.sizes).tolist()]

    @cached_property
    def corners(self) -> tuple[Indices, Indices]:
        """For each place in x, those of the diagonal entries in its row and in its column."""
        row, column = np.empty((2, self.offsets[-1]), dtype=np.intp)
        for places in self.stacks:
            i, j, _ = triangle(side_of(places))
            row[places], column[places] = places[:, i * (i + 3) // 2], places[:, j * (j + 3) // 2]
        return row, column

    @cached_property
    def diagonal(self) -> NDArray[np.bool_]:
        return np.equal(*self.corners)

    @property
    def has_cost(self) -> bool:
        return bool(self.cone_cost.any() or self.free_cost.any())

    def cost_at(self, point: Solution) -> float:
        return float(self.cone_cost @ point.x + self.free_cost @ point.y)

    def envelope(self, x: Floats) -> Floats:
        """The largest that each entry of semidefinite matrices with x's diagonals can be."""
        row, column = self.corners
        roots = np.sqrt(np.abs(x))
        return roots[row] * roots[column] * np.where(self.diagonal, 1, math.sqrt(2))


@dataclass(frozen=True)
class Controls:
    """What a user may ask of a back end. `native` holds the options for a solver that PICOS runs."""

    iterations: int | None = None
    verbose: bool = False
    native: Mapping[str, Any] = field(default_factory=dict)


DEFAULTS = Controls()


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer. `duals` has one multiplier an equation, and `slack` is cone_cost − coneᵀ·duals.

    `error` is the largest of the relative residuals and the gap, which is enough to rank answers and no more.
    With the status "infeasible", `duals` and `slack` are a ray, and with "unbounded", x and y are. Nothing
    here is trusted.
    """

    status: Status
    x: Floats
    y: Floats
    duals: Floats
    slack: Floats
    error: float = math.inf

    @staticmethod
    def none(status: Status) -> Solution:
        return Solution(status, *(np.zeros(0),) * 4)

    def fits(self, program: Program) -> bool:
        """Whether it has a finite number for each variable and equation."""
        parts = self.x, self.y, self.duals, self.slack
        lengths = len(program.cone_cost), len(program.free_cost), len(program.rhs), len(program.cone_cost)
        return tuple(map(len, parts)) == lengths and all(np.abs(part).max(initial=0) < 1e150 for part in parts)


def measure_error(program: Program, x: Floats, y: Floats, duals: Floats, slack: Floats) -> float:
    """How far a point is from optimal, given that x and slack are in the cone."""
    primal = program.cone @ x + program.free @ y - program.rhs
    dual = np.concatenate(
        [program.cone_cost - program.cone.T @ duals - slack, program.free_cost - program.free.T @ duals]
    )
    cost = program.cone_cost @ x + program.free_cost @ y
    errors = [
        np.abs(primal).max(initial=0) / max(1, np.abs(program.rhs).max(initial=0)),
        np.abs(dual).max(initial=0) / max(1, np.abs(duals).max(initial=0)),
        np.abs([cost - program.rhs @ duals, x @ slack]).max() / max(1.0, abs(float(cost))),
    ]
    return float(max(errors)) if np.isfinite(errors).all() else math.inf


@cache
def triangle(size: int) -> tuple[Indices, Indices, Floats]:
    """Row, column and weight of each packed entry. PICOS and Clarabel both use this order."""
    rows, columns = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1, math.sqrt(2))


def pack(matrices: Floats) -> Floats:
    """Symmetric matrices as vectors, with inner products kept."""
    size = matrices.shape[-1]
    return matrices.reshape(*matrices.shape[:-2], size * size).take(_flat(size)[0], axis=-1) * triangle(size)[2]


def side_of(vectors: NDArray[Any]) -> int:
    return math.isqrt(2 * vectors.shape[-1])


def unpack(vectors: Floats) -> Floats:
    size = side_of(vectors)
    return (vectors / triangle(size)[2]).take(_flat(size)[1], axis=-1)


@cache
def _flat(size: int) -> tuple[Indices, Indices]:
    """Where each packed entry is in a flattened matrix, and where each entry of a matrix is once packed."""
    rows, columns, _ = triangle(size)
    places = np.empty((size, size), dtype=np.intp)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * size + columns, places


def root(gram: Floats) -> Floats:
    """An upper triangular L with L·Lᵀ near the matrix. So its first column stands for a constant square."""
    try:
        return np.linalg.cholesky(gram[::-1, ::-1])[::-1, ::-1]
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gram)
        floor = 1e-16 * max(values[-1], 1e-16)
        return scipy.linalg.rq(vectors * np.sqrt(np.maximum(values, floor)), mode="r")


def powers_of_two(sizes: Floats) -> Floats:
    """The power of two at or below each size, and 1 for a zero. Scaling by these rounds nothing."""
    return np.ldexp(1.0, np.frexp(np.where(sizes > 0, sizes, 1))[1] - 1)


def largest_in_rows(matrix: sparse.sparray) -> Floats:
    entries, largest = sparse.coo_array(matrix), np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    return largest


def block_diagonal(blocks: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """As SciPy's `block_diag`, which converts each block twice and so takes ten times as long."""
    starts = np.cumsum([0, *(block.shape[1] for block in blocks)])
    indices = np.concatenate([block.indices + start for block, start in zip(blocks, starts, strict=False)])
    ends = np.cumsum(np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)]))
    data = np.concatenate([block.data for block in blocks])
    return sparse.csr_array((data, indices, ends), shape=(len(ends) - 1, starts[-1]))
