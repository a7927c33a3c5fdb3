"""Symmetry reduction: a smaller program with the same optimum, for one that signed permutations leave unchanged.

The mean of a solution's images is a solution. So it is enough to keep one free variable, one matrix and one
equation from each orbit. An entry whose orbit holds its own negative is zero, which splits matrices into blocks.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from .program import Floats, Indices, Program, Solution, Symmetry


def leaves_unchanged(symmetry: Symmetry, program: Program) -> bool:
    """Whether it does but for rounding, judged at a point with no pattern in it."""
    height, entries, width = len(program.rhs), len(program.cone_cost), len(program.free_cost)
    if (symmetry.height, symmetry.entries, len(symmetry.targets)) != (height, entries, height + entries + width):
        return False

    def image(*parts: Floats) -> Floats:
        moved = np.empty(len(symmetry.targets))
        moved[symmetry.targets] = symmetry.signs * np.concatenate(parts)
        return moved

    data = np.concatenate([program.rhs, program.cone_cost, program.free_cost])
    if (np.abs(image(data) - data) > 1e-13 * np.abs(data) + 1e-17).any():
        return False
    x, y = np.split(2 + np.sin(np.arange(entries + width) ** 1.5), [entries])
    left, x2, y2 = np.split(image(program.cone @ x + program.free @ y, x, y), [height, height + entries])
    return bool((np.abs(program.cone @ x2 + program.free @ y2 - left) <= 1e-12 * (1 + np.abs(left))).all())


@dataclass(frozen=True, eq=False)
class _Orbits:
    """The orbit of each place, numbered from 0, and its sign there. The sign is 0 where the place must be 0."""

    labels: Indices
    signs: Floats

    @cached_property
    def counts(self) -> Floats:
        return self.sums(self.signs)

    def spread(self, values: Floats) -> Floats:
        return self.signs * values[self.labels]

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.labels, self.signs * values, self.labels.max() + 1).astype(float)

    def mean(self, values: Floats) -> Floats:
        return self.spread(self.sums(values) / self.counts)


def _components(count: int, first: Indices, second: Indices) -> Indices:
    """For each node, the lowest one that the edges join it to. Paths are short, so a few rounds do."""
    labels = np.arange(count)
    while ((ours := labels[first]) != (theirs := labels[second])).any():
        np.minimum.at(labels, first, theirs)
        np.minimum.at(labels, second, ours)
        labels = labels[labels]
    return labels


def _orbits(symmetries: Sequence[Symmetry]) -> list[_Orbits]:
    """Those of the equations, of x and of y. Orbits that must be 0 are all given the first label."""
    count, height, entries = len(symmetries[0].targets), symmetries[0].height, symmetries[0].entries
    # Node 2k is place k, and node 2k + 1 its negative.
    targets = np.concatenate([(2 * s.targets + (s.signs < 0))[:, None] ^ [0, 1] for s in symmetries]).ravel()
    plus, minus = _components(2 * count, np.tile(np.arange(2 * count), len(symmetries)), targets).reshape(-1, 2).T
    found = []
    for part in slice(height), slice(height, height + entries), slice(height + entries, count):
        signs, labels = np.sign(minus[part] - plus[part]).astype(float), np.zeros(len(plus[part]), dtype=np.intp)
        labels[signs != 0] = np.unique(plus[part][signs != 0] // 2, return_inverse=True)[1]
        found.append(_Orbits(labels, signs))
    return found


class Reduction:
    """`program` is the smaller one. It has the mean of each orbit of equations."""

    def __init__(self, whole: Program, symmetries: Sequence[Symmetry]) -> None:
        self._rows, self._x, self._y = rows, entries, free = _orbits(symmetries)
        (row, column), alive, length = whole.corners, entries.signs != 0, len(whole.cone_cost)
        # A block is named by the place of its first diagonal entry.
        block = _components(length, row[alive], column[alive])[row]
        # Blocks whose diagonal entries share an orbit are images of each other, and the first stands for all.
        diagonal, lowest, leader = np.flatnonzero(whole.diagonal), np.full(length, length), np.full(length, length)
        np.minimum.at(lowest, entries.labels[diagonal], block[diagonal])
        np.minimum.at(leader, block[diagonal], lowest[entries.labels[diagonal]])
        kept = np.flatnonzero((block == block[column]) & (leader[block] == block))
        self._kept = kept = kept[np.argsort(block[kept], kind="stable")]
        self._copies = np.bincount(leader, minlength=length)[block[kept]].astype(float)
        places, scales = np.full(length, -1), np.zeros(length)
        places[kept], scales[kept] = np.arange(len(kept)), self._copies
        self.program = Program(
            self._merged(whole.cone, places, scales, len(kept)),
            self._merged(whole.free, free.labels, free.signs, len(free.counts)),
            rows.sums(whole.rhs) / rows.counts,
            whole.cone_cost[kept] * self._copies,
            free.sums(whole.free_cost),
            np.unique(block[kept][whole.diagonal[kept]], return_counts=True)[1],
        )

    def _merged(self, matrix: sparse.csr_array, columns: Indices, scales: Floats, width: int) -> sparse.csr_array:
        rows = self._rows
        row = np.repeat(np.arange(len(rows.labels)), np.diff(matrix.indptr))
        data = matrix.data * scales[matrix.indices] * (rows.signs / rows.counts[rows.labels])[row]
        used = data != 0
        places = rows.labels[row[used]], columns[matrix.indices[used]]
        merged = sparse.csr_array((data[used], places), shape=(len(rows.counts), width))
        merged.eliminate_zeros()
        return merged

    def restore(self, answer: Solution) -> Solution:
        """An answer to the smaller program as one to the whole."""
        if not answer.fits(self.program):
            return Solution.none("failed")
        x, slack = np.zeros((2, len(self._x.labels)))
        x[self._kept], slack[self._kept] = answer.x * self._copies, answer.slack
        return dataclasses.replace(
            answer,
            x=self._x.mean(x),
            y=self._y.spread(answer.y),
            duals=self._rows.spread(answer.duals / self._rows.counts),
            slack=self._x.mean(slack),
        )


def reduction_of(program: Program) -> Reduction | None:
    """By those of the program's symmetries that hold. It may have been changed since they were found."""
    return _reduction(program) if program.symmetries else None


@lru_cache(maxsize=1)
def _reduction(program: Program) -> Reduction | None:
    holding = [symmetry for symmetry in program.symmetries if leaves_unchanged(symmetry, program)]
    return Reduction(program, holding) if holding else None
