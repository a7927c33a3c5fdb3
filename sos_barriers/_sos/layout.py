"""The right-hand side of Putinar's identity on one piece: p = σ₀ + Σ σⱼ·gⱼ + Σ λₖ·hₖ."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg
from flint import fmpq
from scipy import sparse

from .._exact.numbers import binary_scale, from_float
from .._exact.pieces import Piece
from .._exact.polynomials import Poly, rescaled, ring, terms_of, variables_of
from .._solvers.program import Floats, Indices, triangle
from .axes import Axis, Family, products
from .tensor import basis_polynomials, expand, exponents


@dataclass(frozen=True, eq=False)
class Multiplier:
    """An unknown polynomial that multiplies `factor`·`scale`. `factor` is in the user's coordinates.

    It is a sum of squares of the basis polynomials, or, for an equality, any combination of them.
    """

    factor: Poly
    scale: fmpq
    families: tuple[Family, ...]
    powers: Indices

    @property
    def size(self) -> int:
        return len(self.powers)

    @cached_property
    def basis(self) -> list[Poly]:
        """The basis polynomials, in the piece's coordinates."""
        return basis_polynomials(self.families, self.powers, ring(len(self.families)).gens())


@dataclass(frozen=True, eq=False)
class Layout:
    """The multipliers of one identity, and the linear map from their coefficients to its equations.

    `rows` are the ranks of the basis polynomials that have an equation. The first is the constant.
    """

    axes: tuple[Axis, ...]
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


@lru_cache(maxsize=256)
def lay_out(piece: Piece, axes: tuple[Axis, ...], degree: int, support: bytes) -> Layout:
    """The layout for a left side whose nonzero coefficients are flagged in `support`, up to `degree`."""
    every = exponents(len(axes), degree)
    present = np.frombuffer(support, dtype=bool)
    frame = [(axis.centre, axis.radius) for axis in axes]
    one = ring(len(axes)).constant(1)
    inequalities, equalities = ([(g, rescaled(g, frame)) for g in gs] for gs in (piece.multiplicands, piece.equalities))
    # Only constraints linked to the left side's variables can matter.
    used = set(np.flatnonzero(every[present].any(axis=0)).tolist())
    for _ in axes:
        used = used.union(*(vs for _, g in inequalities + equalities if used & (vs := set(variables_of(g)))))
    inequalities, equalities = (
        [(g, u) for g, u in gs if used & set(variables_of(u))] for gs in (inequalities, equalities)
    )
    terms = np.array(
        [*every[present], [0] * len(axes), *(k for _, u in inequalities + equalities for k in terms_of(u))]
    )
    top, caps = terms.sum(axis=1).max(), terms.max(axis=0)
    top, caps = top + top % 2, caps + caps % 2

    def fitting(factor: Poly, times: int) -> Indices:
        """The exponents that, taken `times` times, keep the product within the degrees."""
        room = caps - np.array([int(k) for k in factor.degrees()])
        return every[
            (times * every.sum(axis=1) <= top - int(factor.total_degree())) & (times * every <= room).all(axis=1)
        ]

    gram, rows = tuple(axis.gram for axis in axes), tuple(axis.rows for axis in axes)
    squares = [_multiplier(g, u, gram, fitting(u, 2), axes, degree, True) for g, u in [(one, one), *inequalities]]
    linear = _independent([_multiplier(h, u, rows, fitting(u, 1), axes, degree, False) for h, u in equalities])
    free = np.hstack([np.zeros((len(every), 0)), *(matrix.toarray() for _, matrix in linear)])
    needed = present | free.any(axis=1)
    boxed = all(axes[index].boxed for index in used)
    if not boxed:
        squares = _without_forced_zeros(squares, needed)
    cone = sparse.hstack([matrix for _, matrix in squares], format="csr")
    kept = np.flatnonzero(needed | (np.diff(cone.indptr) > 0))
    return Layout(
        axes,
        degree,
        tuple(m for m, _ in squares),
        tuple(m for m, _ in linear),
        kept,
        cone[kept],
        free[kept],
        boxed,
    )


_Mapped = tuple[Multiplier, sparse.csc_array]


def _multiplier(
    factor: Poly,
    local: Poly,
    families: tuple[Family, ...],
    powers: Indices,
    axes: tuple[Axis, ...],
    degree: int,
    squared: bool,
) -> _Mapped:
    """A multiplier, and the map from its coefficients to those of its product with the factor."""
    scale = 1 / max(map(abs, local.coeffs()))
    local = local * scale
    terms = tuple((k, float(c)) for k, c in terms_of(local).items())
    matrix = _product_map(terms, families, tuple(a.rows for a in axes), powers.tobytes(), degree, squared)
    norm = binary_scale(from_float(np.abs(matrix.data).max()))
    return Multiplier(factor, scale / norm, families, powers), matrix if norm == 1 else matrix / float(norm)


@lru_cache(maxsize=256)
def _product_map(
    terms: tuple[tuple[tuple[int, ...], float], ...],
    families: tuple[Family, ...],
    rows: tuple[Family, ...],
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
        tables = list(map(products, families, rows, left.tolist(), right.tolist(), term))
        part = expand(tables, choices, degree)
        part.data *= coefficient * weights[part.col]
        parts.append(part.tocsc())
    return sum(parts[1:], parts[0])


def _independent(multipliers: list[_Mapped]) -> list[_Mapped]:
    """Drops redundant coefficients: with two equalities, h₁·h₂ could be written in two ways."""
    if len(multipliers) < 2:
        return multipliers
    r, pivots = scipy.linalg.qr(np.hstack([m.toarray() for _, m in multipliers]), mode="r", pivoting=True)
    keep = np.zeros(len(pivots), dtype=bool)
    keep[pivots[: np.count_nonzero(np.abs(np.diag(r)) > 1e-10 * abs(r[0, 0]))]] = True
    flags = np.split(keep, np.cumsum([m.size for m, _ in multipliers])[:-1])
    return [
        (Multiplier(m.factor, m.scale, m.families, m.powers[flag]), matrix[:, flag])
        for (m, matrix), flag in zip(multipliers, flags, strict=True)
        if flag.any()
    ]


def _without_forced_zeros(squares: list[_Mapped], needed: np.ndarray) -> list[_Mapped]:
    """Drops basis polynomials whose Gram entries must vanish, since those leave no room for a proof.

    They show in an equation that sets a sum of diagonal entries, all with one sign, to zero.
    """
    while True:
        cone = sparse.hstack([matrix for _, matrix in squares], format="csr")
        diagonal = np.concatenate([triangle(m.size)[2] == 1 for m, _ in squares])
        count, signed = np.diff(cone.indptr), cone.sign() @ diagonal.astype(float)
        forcing = ~needed & (count > 0) & (np.abs(signed) == count)
        forcing[0] = False
        if not forcing.any():
            return squares
        pruned: list[_Mapped] = []
        for m, matrix in squares:
            a, b, _ = triangle(m.size)
            keep = (abs(matrix).T @ forcing.astype(float))[a == b] == 0
            keep[0] |= not pruned  # σ₀ always keeps its constant.
            if keep.any():
                pruned.append((Multiplier(m.factor, m.scale, m.families, m.powers[keep]), matrix[:, keep[a] & keep[b]]))
        if sum(m.size for m, _ in pruned) == sum(m.size for m, _ in squares):
            return squares
        squares = pruned
