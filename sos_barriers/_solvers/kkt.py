"""The linear algebra of one interior-point step, using the structure that barrier programs have.

The step solves  H·x + F·y = r,  Fᵀ·x = s,  where F is the program's `free` matrix and H = G·Gᵀ, with G its
`cone` matrix under the current scaling. Conditions share no Gram matrix, so H has one small block for each.
What is left for y is banded in time. We keep triangular factors throughout, from Cholesky's method while
that is accurate and from QR afterwards, since squaring would lose half the digits.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from .._kernel.deadline import heed
from .program import Floats, Indices, Program, pack, triangle

_BATCH_ENTRIES = 2**19
_PIECE_ENTRIES = 2**16
_STAGE_COLUMNS = 48


# Added to each factor. It keeps dependent equations and variables from breaking a step, and imitates an
# equation that has no Gram matrix in it by a very stiff one. Iterative refinement removes its effect.
_RIDGE = 1e-7


@dataclass
class _Factoriser:
    """Finds triangular R with RᵀR = M·Mᵀ + diag(ridge)² for each of a stack of wide matrices M."""

    ridge: Floats
    use_qr: bool = False

    def __call__(self, wide: Floats) -> Floats:
        if not self.use_qr:
            with suppress(np.linalg.LinAlgError):
                gram = wide @ wide.mT + np.diag(self.ridge**2)
                lower = np.linalg.cholesky(gram)
                if (_diagonals(lower) ** 2 > 1e-7 * _diagonals(gram)).all():
                    return lower.mT
            self.use_qr = True
        return _qr(wide, self.ridge)


def _diagonals(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=1, axis2=2)


def _qr(wide: Floats, ridge: Floats) -> Floats:
    size = wide.shape[1]
    factors = np.tile(np.diag(ridge), (len(wide), 1, 1))
    for factor, matrix in zip(factors, wide, strict=True):
        heed()
        if matrix.size:
            factor[:] = lapack.dtpqrt(0, min(size, 32), factor, matrix.T)[0]
    return factors


def _invert(upper: Floats) -> Floats:
    # LAPACK makes X·T − I small, and we need R·X − I small, so it gets the transpose. That is worth 4 digits.
    inverse, info = lapack.dtrtri(upper.T, lower=True)
    if info:
        raise ArithmeticError("singular factor")
    return inverse.T


@dataclass
class _Batch:
    """Groups of equations that have one shape, so that each array operation serves them all."""

    rows: Indices  # [group, equation]
    columns: Indices  # [group, free variable]
    blocks: Indices  # [group, Gram matrix]
    # For each Gram matrix, every equation's symmetric matrix, one below another, in pieces that fit the cache.
    stacked: list[list[sparse.csr_array]]
    free: Floats  # [group, equation, free variable]
    factoriser: _Factoriser
    inverse: Floats = field(init=False)
    reduced: Floats = field(init=False)

    def factor(self, scalings: Sequence[Floats]) -> None:
        groups, height = self.rows.shape
        roots = [np.array([scalings[block] for block in blocks]) for blocks in self.blocks.T]
        ends = np.cumsum([0, *(r.shape[1] * (r.shape[1] + 1) // 2 for r in roots)])
        wide = np.empty((groups, height, ends[-1]))
        for pieces, r, start, stop in zip(self.stacked, roots, ends, ends[1:], strict=False):
            n, top = r.shape[1], 0
            for matrices in pieces:
                heed()
                half = (matrices @ r.reshape(-1, n)).reshape(groups, -1, n, n)
                wide[:, top : top + half.shape[1], start:stop] = pack(r.mT[:, None] @ half)
                top += half.shape[1]
        self.inverse = np.array([_invert(r) for r in self.factoriser(wide)])
        self.reduced = self.inverse.mT @ self.free


@dataclass
class _Stage:
    """One step of the elimination of y. It takes in some groups, and finishes the first `done` of `front`."""

    members: list[tuple[_Batch, int, Indices]]
    front: Indices
    carried: Indices
    done: int
    factoriser: _Factoriser
    inverse: Floats = field(init=False)
    coupling: Floats = field(init=False)


class NewtonSystem:
    """`factor` once a step, then `solve` for each right-hand side."""

    def __init__(self, program: Program, ridge: float = _RIDGE) -> None:
        self._width = program.free.shape[1]
        self._batches = _find_batches(program, ridge)
        self._stages = _plan_stages(self._batches, self._width, ridge)

    def factor(self, scalings: Sequence[Floats]) -> None:
        """Each equation's matrix A on block k is scaled to rᵀ·A·r, with r = scalings[k]."""
        for batch in self._batches:
            batch.factor(scalings)
        carry = np.zeros((0, 0))
        for stage in self._stages:
            heed()
            tall = np.zeros((len(carry) + sum(b.rows.shape[1] for b, _, _ in stage.members), len(stage.front)))
            tall[: len(carry), stage.carried] = carry
            top = len(carry)
            for batch, group, places in stage.members:
                tall[top : top + batch.rows.shape[1], places] = batch.reduced[group]
                top += batch.rows.shape[1]
            (upper,), done = stage.factoriser(tall.T[None]), stage.done
            stage.inverse, stage.coupling, carry = (
                _invert(upper[:done, :done]),
                upper[:done, done:],
                upper[done:, done:],
            )

    def solve(self, r: Floats, s: Floats) -> tuple[Floats, Floats]:
        halves = [r[batch.rows][:, None] @ batch.inverse for batch in self._batches]
        rest = -s
        for batch, half in zip(self._batches, halves, strict=True):
            rest = rest + np.bincount(batch.columns.ravel(), (half @ batch.reduced).ravel(), self._width)
        for stage in self._stages:
            finished, waiting = stage.front[: stage.done], stage.front[stage.done :]
            rest[finished] = rest[finished] @ stage.inverse
            rest[waiting] -= rest[finished] @ stage.coupling
        y = np.zeros(self._width)
        for stage in reversed(self._stages):
            finished, waiting = stage.front[: stage.done], stage.front[stage.done :]
            y[finished] = stage.inverse @ (rest[finished] - stage.coupling @ y[waiting])
        x = np.empty(len(r))
        for batch, half in zip(self._batches, halves, strict=True):
            x[batch.rows] = (batch.inverse @ (half.mT - batch.reduced @ y[batch.columns][..., None]))[..., 0]
        return x, y


def _members(labels: Indices, count: int) -> list[Indices]:
    """The positions that carry each label."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])


def _find_batches(program: Program, ridge: float) -> list[_Batch]:
    """Groups the equations that share a Gram matrix, and batches the groups by shape."""
    cone, free, height = program.cone.tocoo(), program.free.tocoo(), len(program.rhs)
    block = np.searchsorted(program.offsets, cone.col, side="right") - 1
    nodes = height + len(program.sizes)
    links = sparse.coo_array((np.ones(cone.nnz), (cone.row, height + block)), shape=(nodes, nodes))
    count, labels = connected_components(links, directed=False)
    rows, blocks = _members(labels[:height], count), _members(labels[height:], count)
    cone_entries, free_entries = _members(block, len(program.sizes)), _members(labels[free.row], count)
    columns = [np.unique(free.col[entries]) for entries in free_entries]
    shapes = defaultdict(list)
    for group in range(count):
        if len(rows[group]):
            shapes[len(rows[group]), len(columns[group]), tuple(program.sizes[blocks[group]].tolist())].append(group)

    local = np.empty(height, dtype=np.intp)
    for members in rows:
        local[members] = np.arange(len(members))

    def stack(chosen: Indices, m: int, n: int) -> list[sparse.csr_array]:
        entries = np.concatenate([cone_entries[k] for k in chosen])
        slot = np.repeat(np.arange(len(chosen)), [len(cone_entries[k]) for k in chosen])
        i, j, weights = (table[cone.col[entries] - program.offsets[block[entries]]] for table in triangle(n))
        base, values = (slot * m + local[cone.row[entries]]) * n, cone.data[entries] * weights / 2
        places = np.concatenate([base + i, base + j]), np.concatenate([slot * n + j, slot * n + i])
        whole = sparse.csr_array((np.tile(values, 2), places), shape=(len(chosen) * m * n, len(chosen) * n))
        step = n * max(1, _PIECE_ENTRIES // n**2)
        return [whole] if len(chosen) > 1 or m * n <= step else [whole[k : k + step] for k in range(0, m * n, step)]

    batches = []
    for (m, width, sizes), alike in shapes.items():
        step = max(1, _BATCH_ENTRIES // (m * max(sizes, default=1) ** 2))
        for groups in (alike[k : k + step] for k in range(0, len(alike), step)):
            dense = np.zeros((len(groups), m, width))
            for matrix, group in zip(dense, groups, strict=True):
                entries = free_entries[group]
                matrix[local[free.row[entries]], np.searchsorted(columns[group], free.col[entries])] = free.data[
                    entries
                ]
            tables = [np.array([table[group] for group in groups]) for table in (rows, columns, blocks)]
            stacked = [stack(chosen, m, n) for chosen, n in zip(tables[2].T, sizes, strict=True)]
            batches.append(_Batch(tables[0], tables[1], tables[2], stacked, dense, _Factoriser(np.full(m, ridge))))
    return batches


def _plan_stages(batches: list[_Batch], width: int, ridge: float) -> list[_Stage]:
    """Takes the groups by their first free variable, and eliminates each once no later group has it."""
    groups = [(batch, k) for batch in batches for k in range(len(batch.rows)) if batch.columns.size]
    groups.sort(key=lambda group: group[0].columns[group[1], 0])
    last = np.full(width, -1)
    for position, (batch, k) in enumerate(groups):
        last[batch.columns[k]] = position
    stages, start = [], 0
    front = carried = np.zeros(0, dtype=np.intp)
    places = np.empty(width, dtype=np.intp)
    for position, (batch, k) in enumerate(groups):
        front = np.union1d(front, batch.columns[k])
        finished = last[front] <= position
        done = int(finished.sum())
        if position == len(groups) - 1 or done >= max(_STAGE_COLUMNS, len(front) // 4):
            front = np.concatenate([front[finished], front[~finished]])
            places[front] = np.arange(len(front))
            members = [(b, g, places[b.columns[g]]) for b, g in groups[start : position + 1]]
            stages.append(
                _Stage(
                    members,
                    front,
                    places[carried],
                    done,
                    _Factoriser(ridge * (np.arange(len(front)) < done)),
                )
            )
            front = carried = front[done:]
            start = position + 1
    return stages
