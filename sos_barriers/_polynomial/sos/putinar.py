"""The right-hand side of Putinar's identity on one piece: p = σ₀ + Σ σⱼ·gⱼ + Σ λₖ·hₖ."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
from flint import fmpq
from scipy import sparse

from ..._kernel.exact.numbers import binary_scale, from_float
from ..._kernel.exact.pieces import Piece
from ..._kernel.exact.polynomials import Poly, Powers, rescaled, ring, terms_of
from ..._solvers.program import Floats, Indices, triangle
from .tensor import basis_polynomials, expanded_entries, exponents
from .univariate import Recurrence, UnivariateBasis, products


@dataclass(frozen=True, eq=False)
class Multiplier:
    """An unknown polynomial that multiplies `factor`·`scale`. `factor` is in the user's coordinates.

    It is a sum of squares of the basis polynomials, or, for an equality, any combination of them.
    """

    factor: Poly
    scale: fmpq
    recurrences: tuple[Recurrence, ...]
    powers: Indices

    @property
    def size(self) -> int:
        return len(self.powers)

    @cached_property
    def basis(self) -> list[Poly]:
        """The basis polynomials, in the piece's coordinates."""
        if self.without_factor is not self:
            return self.without_factor.basis
        return basis_polynomials(self.recurrences, self.powers, ring(len(self.recurrences)).gens())

    @cached_property
    def without_factor(self) -> Multiplier:
        """One object for all multipliers with this basis, so that work on the basis is done once."""
        return _plain(self.recurrences, self.powers.astype(np.intp).tobytes())


@lru_cache(maxsize=256)
def _plain(recurrences: tuple[Recurrence, ...], packed_powers: bytes) -> Multiplier:
    powers = np.frombuffer(packed_powers, dtype=np.intp).reshape(-1, len(recurrences))
    return Multiplier(ring(len(recurrences)).constant(1), fmpq(1), recurrences, powers)


@dataclass(frozen=True, eq=False)
class Layout:
    """The multipliers of one identity, and the linear map from their coefficients to its equations.

    `rows` are the ranks of the basis polynomials that have an equation. The first is the constant.
    """

    axes: tuple[UnivariateBasis, ...]
    degree: int
    squares: tuple[Multiplier, ...]
    equalities: tuple[Multiplier, ...]
    rows: Indices
    cone: sparse.csr_array
    free: Floats
    boxed: bool

    @property
    def frame(self) -> tuple[tuple[fmpq, fmpq], ...]:
        return tuple((axis.centre, axis.radius) for axis in self.axes)

    @cached_property
    def offsets(self) -> list[int]:
        """Where each packed Gram matrix starts, and then their total length."""
        return [0, *np.cumsum([m.size * (m.size + 1) // 2 for m in self.squares]).tolist()]


def relaxation_degree(piece: Piece, degree: int) -> int:
    """An even degree that suffices for an identity whose left side has at most this degree."""
    top = max([degree, *(int(g.total_degree()) for g in (*piece.multiplicands, *piece.equalities))])
    return top + top % 2


_Terms: TypeAlias = tuple[tuple[Powers, float], ...]


@lru_cache(maxsize=256)
def lay_out(piece: Piece, axes: tuple[UnivariateBasis, ...], degree: int, support: bytes) -> Layout:
    """The layout for a left side whose nonzero coefficients are flagged in `support`, up to `degree`."""
    frame = [(axis.centre, axis.radius) for axis in axes]
    factors = [ring(len(axes)).constant(1), *piece.multiplicands, *piece.equalities]
    moved = [terms_of(rescaled(g, frame)) for g in factors]
    scales = [1 / max(map(abs, terms.values()), default=fmpq(1)) for terms in moved]
    terms = tuple(tuple((k, float(c * scale)) for k, c in u.items()) for u, scale in zip(moved, scales, strict=True))
    gram, rows, boxed = zip(*((axis.gram, axis.rows, axis.boxed) for axis in axes), strict=True)
    shape = _shape(terms, 1 + len(piece.multiplicands), gram, rows, boxed, degree, support)
    squares, equalities = (
        tuple(
            Multiplier(factors[part.factor], scales[part.factor] / part.norm, recurrences, part.powers)
            for part in parts
        )
        for parts, recurrences in ((shape.squares, gram), (shape.equalities, rows))
    )
    return Layout(axes, degree, squares, equalities, shape.rows, shape.cone, shape.free, shape.boxed)


class _Product(NamedTuple):
    """A multiplier of the factor at an index, and the map from its coefficients to those of their product."""

    factor: int
    norm: fmpq
    powers: Indices
    matrix: sparse.csc_array


class _Shape(NamedTuple):
    squares: list[_Product]
    equalities: list[_Product]
    rows: Indices
    cone: sparse.csr_array
    free: Floats
    boxed: bool


@lru_cache(maxsize=256)
def _shape(
    factors: tuple[_Terms, ...],
    count: int,
    gram: tuple[Recurrence, ...],
    rows: tuple[Recurrence, ...],
    boxed_axes: tuple[bool, ...],
    degree: int,
    support: bytes,
) -> _Shape:
    """Pieces that look alike in their own coordinates share this. The first `count` factors get sums of squares."""
    every = exponents(len(rows), degree)
    present = np.frombuffer(support, dtype=bool)
    powers = [np.array([k for k, _ in terms], dtype=np.intp).reshape(-1, len(rows)) for terms in factors]
    # Only constraints linked to the left side's variables can matter.
    used, named = every[present].any(axis=0), np.array([p.any(axis=0) for p in powers])
    for _ in rows:
        used = used | named[named @ used].any(axis=0)
    linked = [0, *np.flatnonzero(named @ used).tolist()]
    terms = np.concatenate([every[present], *(powers[index] for index in linked)])
    top, caps = terms.sum(axis=1).max(), terms.max(axis=0)
    top, caps = top + top % 2, caps + caps % 2

    def part(index: int, recurrences: tuple[Recurrence, ...], times: int) -> _Product:
        """With the exponents that, taken `times` times, keep the product within the degrees."""
        within = times * every.sum(axis=1) <= top - powers[index].sum(axis=1).max()
        fitting = every[within & (times * every <= caps - powers[index].max(axis=0)).all(axis=1)]
        matrix = _product_map(factors[index], recurrences, rows, fitting.tobytes(), degree, times == 2)
        norm = binary_scale(from_float(np.abs(matrix.data).max()))
        return _Product(index, norm, fitting, matrix if norm == 1 else matrix / float(norm))

    squares = [part(index, gram, 2) for index in linked if index < count]
    linear = _independent([part(index, rows, 1) for index in linked if index >= count])
    free = np.hstack([np.zeros((len(every), 0)), *(p.matrix.toarray() for p in linear)])
    needed = present | free.any(axis=1)
    boxed = bool(np.array(boxed_axes)[used].all())
    if not boxed:
        squares = _without_forced_zeros(squares, needed)
    cone = _side_by_side(squares)
    kept = np.flatnonzero(needed | (np.diff(cone.indptr) > 0))
    return _Shape(squares, linear, kept, cone if len(kept) == len(every) else cone[kept], free[kept], boxed)


def _side_by_side(parts: list[_Product]) -> sparse.csr_array:
    return sparse.hstack([part.matrix for part in parts], format="csc").tocsr()


@lru_cache(maxsize=256)
def _product_map(
    terms: _Terms,
    recurrences: tuple[Recurrence, ...],
    rows: tuple[Recurrence, ...],
    packed_powers: bytes,
    degree: int,
    squared: bool,
) -> sparse.csc_array:
    """Cached by shape alone, so that all box pieces share their matrices."""
    powers = np.frombuffer(packed_powers, dtype=np.intp).reshape(-1, len(rows))
    left = powers.max(axis=0)
    right, choices = 0 * left, powers
    weights: Floats = np.ones(len(powers))
    if squared:
        a, b, weights = triangle(len(powers))
        right, choices = left, powers[a] * (left + 1) + powers[b]
    parts = []
    for term, coefficient in terms:
        tables = list(map(products, recurrences, rows, left.tolist(), right.tolist(), term))
        ranks, columns, values = expanded_entries(tables, choices)
        parts.append((ranks, columns, values * (coefficient * weights[columns])))
    ranks, columns, values = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.csc_array((values, (ranks, columns)), shape=(len(exponents(len(rows), degree)), len(choices)))
    matrix.eliminate_zeros()
    return matrix


def _independent(parts: list[_Product]) -> list[_Product]:
    """Drops redundant coefficients: with two equalities, h₁·h₂ could be written in two ways."""
    if len(parts) < 2:
        return parts
    r, pivots = scipy.linalg.qr(np.hstack([part.matrix.toarray() for part in parts]), mode="r", pivoting=True)
    keep = np.zeros(len(pivots), dtype=bool)
    keep[pivots[: np.count_nonzero(np.abs(np.diag(r)) > 1e-10 * abs(r[0, 0]))]] = True
    flags = np.split(keep, np.cumsum([len(part.powers) for part in parts])[:-1])
    return [
        part._replace(powers=part.powers[flag], matrix=part.matrix[:, flag])
        for part, flag in zip(parts, flags, strict=True)
        if flag.any()
    ]


def _without_forced_zeros(squares: list[_Product], needed: np.ndarray) -> list[_Product]:
    """Drops basis polynomials whose Gram entries must vanish, since those leave no room for a proof.

    They show in an equation that sets a sum of diagonal entries, all with one sign, to zero.
    """
    while True:
        cone = _side_by_side(squares)
        diagonal = np.concatenate([triangle(len(part.powers))[2] == 1 for part in squares])
        count, signed = np.diff(cone.indptr), cone.sign() @ diagonal.astype(float)
        forcing = ~needed & (count > 0) & (np.abs(signed) == count)
        forcing[0] = False
        if not forcing.any():
            return squares
        pruned: list[_Product] = []
        for part in squares:
            a, b, _ = triangle(len(part.powers))
            keep = (abs(part.matrix).T @ forcing.astype(float))[a == b] == 0
            keep[0] |= not pruned  # σ₀ always keeps its constant.
            if keep.any():
                pruned.append(part._replace(powers=part.powers[keep], matrix=part.matrix[:, keep[a] & keep[b]]))
        if sum(len(part.powers) for part in pruned) == sum(len(part.powers) for part in squares):
            return squares
        squares = pruned
