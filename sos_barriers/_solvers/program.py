"""The one form of semidefinite program that every back end takes."""

from __future__ import annotations

import math
from dataclasses import dataclass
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
class Program:
    """Minimise cone_cost·x + free_cost·y subject to cone·x + free·y = rhs.

    x is a row of positive semidefinite matrices of the given sizes, each packed by `pack`, and y is free.
    """

    cone: sparse.csr_array
    free: sparse.csr_array
    rhs: Floats
    cone_cost: Floats
    free_cost: Floats
    sizes: Indices

    @cached_property
    def offsets(self) -> Indices:
        """Where each matrix starts in x, and then the length of x."""
        return np.concatenate([[0], np.cumsum(self.sizes * (self.sizes + 1) // 2)]).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer. `duals` has one multiplier an equation, and `slack` is cone_cost − coneᵀ·duals.

    `error` is the largest of the relative residuals and the gap. Nothing here is trusted.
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
    rows, columns, weights = triangle(matrices.shape[-1])
    return matrices[..., rows, columns] * weights


def unpack(vectors: Floats) -> Floats:
    size = math.isqrt(2 * vectors.shape[-1])
    rows, columns, weights = triangle(size)
    matrices = np.empty((*vectors.shape[:-1], size, size))
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors / weights
    return matrices


def root(gram: Floats) -> Floats:
    """An upper triangular L with L·Lᵀ near the matrix. So its first column stands for a constant square."""
    try:
        return np.linalg.cholesky(gram[::-1, ::-1])[::-1, ::-1]
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gram)
        floor = 1e-16 * max(values[-1], 1e-16)
        return scipy.linalg.rq(vectors * np.sqrt(np.maximum(values, floor)), mode="r")
