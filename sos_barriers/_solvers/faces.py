"""Presolve: rows and columns of the semidefinite matrices that the equations force to be zero.

An equation that sets a sum of diagonal entries, all with one sign, to zero leaves the program with no interior
point. Solvers then lose half their digits, and may find no ray where there is no solution. Dropping those rows
and columns looks only at signs, so it is exact. For a sum of squares, it finds the Newton polytope.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .program import Floats, Program, Solution, unpack

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Face:
    """`program` is `whole` on the equations and the entries of x and y that are flagged.

    Each round has a combination of equations with no right side, and the entries of x that were left before
    it. The combination is semidefinite on those, and nonzero on the diagonal entries that the round drops.
    """

    whole: Program
    program: Program
    rows: Mask
    entries: Mask
    rounds: list[tuple[Floats, Mask]]

    def restore(self, answer: Solution) -> Solution:
        """An optimum of the smaller program as one of the whole.

        The dropped equations get duals that keep the slack semidefinite. The dual optimum may lie at infinity
        along them, so they can be huge, and are capped short of overflow.
        """
        whole = self.whole
        x, duals = np.zeros(len(self.entries)), np.zeros(len(self.rows))
        x[self.entries], duals[self.rows] = answer.x, answer.duals
        inner = self.entries
        for combination, outer in reversed(self.rounds):
            slack, push = whole.cone_cost - whole.cone.T @ duals, whole.cone.T @ combination
            duals -= min(_needed(whole, slack, push, inner, outer), 1e70) * combination
            inner = outer
        slack = whole.cone_cost - whole.cone.T @ duals
        slack[self.entries] = answer.slack
        return dataclasses.replace(answer, x=x, duals=duals, slack=slack)


def _needed(program: Program, slack: Floats, push: Floats, inner: Mask, outer: Mask) -> float:
    """How much of `push` makes a slack that is semidefinite on the inner entries so on the outer ones."""
    amount = 0.0
    for block in np.unique(np.searchsorted(program.offsets, np.flatnonzero(outer & ~inner), side="right") - 1):
        span = slice(*program.offsets[block : block + 2])
        on_diagonal = program.diagonal[span]
        old, new = inner[span][on_diagonal], (outer & ~inner)[span][on_diagonal]
        matrix = unpack(slack[span])
        sizes = np.sqrt(np.maximum(np.diag(matrix)[old], 1e-60))
        kept = matrix[np.ix_(old, old)] / np.outer(sizes, sizes)
        values, vectors = np.linalg.eigh(kept)
        cross = vectors.T @ (matrix[np.ix_(old, new)] / sizes[:, None]) / np.sqrt(np.maximum(values, 1e-9))[:, None]
        lacking = np.abs(cross.T @ cross - matrix[np.ix_(new, new)]).sum(axis=1)
        amount = max(amount, 2 * float((lacking / push[span][on_diagonal][new]).max()))
    return amount


def smallest_face(program: Program) -> Face:
    signs = program.cone.sign()
    pattern, (row, column) = abs(signs), program.corners
    without_free = abs(program.free).sum(axis=1) == 0
    entries, rounds = np.ones(len(row), dtype=bool), []
    while True:
        count, signed = pattern @ entries.astype(float), signs @ (entries & program.diagonal).astype(float)
        forcing = without_free & (program.rhs == 0) & (count > 0) & (np.abs(signed) == count)
        if not forcing.any():
            break
        rounds.append((np.sign(signed) * forcing, entries))
        dropped = pattern.T @ forcing.astype(float) > 0
        entries = entries & ~dropped[row] & ~dropped[column]
    rows = ~(without_free & (program.rhs == 0) & (count == 0))
    sizes = np.bincount(
        np.repeat(np.arange(len(program.sizes)), np.diff(program.offsets))[entries & program.diagonal],
        minlength=len(program.sizes),
    )
    smaller = Program(
        sparse.csr_array(program.cone[rows][:, entries]),
        sparse.csr_array(program.free[rows]),
        program.rhs[rows],
        program.cone_cost[entries],
        program.free_cost,
        sizes[sizes > 0],
    )
    return Face(program, smaller, rows, entries, rounds)


def plainly_infeasible(program: Program) -> Mask:
    """The equations that are each a ray: they give a sum of diagonal entries, perhaps of none, the wrong sign."""
    signs = program.cone.sign()
    count, signed = abs(signs).sum(axis=1), signs @ program.diagonal.astype(float)
    without_free = abs(program.free).sum(axis=1) == 0
    return np.asarray(without_free & (program.rhs != 0) & (signed * np.sign(program.rhs) == -count))
