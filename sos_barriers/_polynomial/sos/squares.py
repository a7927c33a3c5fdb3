"""Floating-point Gram matrices as exact sums of squares."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.linalg
from flint import fmpq, fmpq_mat, fmpz, fmpz_mat

from ..._errors import ProofError
from ..._kernel.deadline import heed
from ..._kernel.exact.numbers import from_float
from ..._kernel.exact.polynomials import Poly, Powers, rescaled, ring, terms_of
from ..._kernel.polynomial.proof import SumOfSquares, Witness
from ..._solvers.program import Floats, pack, root, triangle, unpack
from .faces import NarrowLayout
from .lowering import Identity
from .putinar import Layout, Multiplier
from .tensor import coordinates

Squares = list[tuple[fmpq, Poly]]


def gram_matrices(layout: Layout, packed: Floats) -> list[Floats]:
    return [unpack(packed[start:stop]) for start, stop in itertools.pairwise(layout.offsets)]


@lru_cache(maxsize=1024)
def _expansion(multiplier: Multiplier) -> tuple[list[Powers], fmpz_mat, fmpz]:
    """The multiplier's basis in monomials: those, an integer matrix, and its denominator."""
    if type(multiplier) is Multiplier and (plain := multiplier.without_factor) is not multiplier:
        return _expansion(plain)
    terms = [terms_of(b) for b in multiplier.basis]
    monomials = sorted(set().union(*terms))
    matrix, denominator = fmpq_mat([[row.get(m, 0) for m in monomials] for row in terms]).numer_denom()
    return monomials, matrix, denominator


def _squares_of(multiplier: Multiplier, factor: Floats, weight: fmpq) -> Squares:
    """weight·|factorᵀ·basis|², with the factor rounded to integers over a power of two."""
    shift = 56 - int(np.frexp(np.abs(factor).max(initial=0))[1])
    rows = np.rint(np.ldexp(factor.T, shift)).astype(np.int64)
    rows = rows[rows.any(axis=1)]
    if not len(rows):
        return []
    monomials, matrix, denominator = _expansion(multiplier)
    weight = weight * (fmpq(2) ** -shift / denominator) ** 2
    polynomials = ring(len(multiplier.recurrences))
    return [
        (weight, polynomials.from_dict({m: c for m, c in zip(monomials, row, strict=True) if c}))
        for row in (fmpz_mat(rows.tolist()) * matrix).tolist()
    ]


def _multiples(identity: Identity, extras: Floats) -> list[Poly]:
    values = iter(extras)
    return [
        identity.scale * m.scale * sum(from_float(next(values)) * b for b in m.basis)
        for m in identity.layout.equalities
    ]


def _witness(identity: Identity, squares: Sequence[Squares], multiples: Sequence[Poly]) -> Witness:
    layout = identity.layout
    return Witness(
        identity.condition.name,
        layout.frame,
        tuple(SumOfSquares(m.factor, tuple(s)) for m, s in zip(layout.squares, squares, strict=True) if s),
        tuple((m.factor, poly) for m, poly in zip(layout.equalities, multiples, strict=True)),
    )


def rounded_witness(identity: Identity, factors: Sequence[Floats], extras: Floats) -> Witness:
    """The witness on a bounded piece, where the checker bounds whatever the rounding leaves over."""
    heed()
    pairs = zip(identity.layout.squares, factors, strict=True)
    squares = [_squares_of(m, factor, identity.scale * m.scale) for m, factor in pairs]
    return _witness(identity, squares, _multiples(identity, extras))


def exact_witness(identity: Identity, p: Poly, packed: Floats, extras: Floats) -> Witness:
    """The witness on an unbounded piece or on a face, where nothing may be left over.

    Each Gram matrix Q gives up τ·I, and the rest of it is rounded. What the identity then lacks is written
    as Σ e·a·b over pairs of basis polynomials, and 2·e·a·b = |e|·(a ± b)² − |e|·(a² + b²) is taken from τ.
    """
    heed()
    layout = identity.layout
    failure = ProofError(
        f"The condition {identity.condition.name!r} is not proven: its identity must be exact, and its Gram "
        "matrices are too near singular to absorb the solver's error."
    )
    rest = rescaled(p, layout.frame)
    if rest.total_degree() > layout.degree:
        raise failure
    target = coordinates([rest / identity.scale], [axis.rows for axis in layout.axes], layout.degree)
    grams, extras = _project(layout, target.toarray()[layout.rows, 0], packed, extras)
    spare = [np.linalg.eigvalsh(gram)[0] / 2 for gram in grams]
    if not all(tau > 0 for tau in spare):
        raise failure

    factors = [rescaled(m.factor, layout.frame) for m in (*layout.squares, *layout.equalities)]
    multiples = _multiples(identity, extras)
    squares, budgets = [], []
    for m, gram, tau, factor in zip(layout.squares, grams, spare, factors, strict=False):
        weight = identity.scale * m.scale
        squares.append(_squares_of(m, root(gram - tau * np.eye(m.size)), weight))
        budgets.append([weight * from_float(tau)] * m.size)
        rest -= factor * (sum(w * q**2 for w, q in squares[-1]) + budgets[-1][0] * sum(b**2 for b in m.basis))
    for factor, multiple in zip(factors[len(squares) :], multiples, strict=True):
        rest -= factor * multiple

    if (products := _as_products(layout, rest)) is None:
        raise failure
    for (block, i, j), excess in products:
        if block >= len(squares):
            multiples[block - len(squares)] += excess * layout.equalities[block - len(squares)].basis[i]
        elif i == j:
            budgets[block][i] += excess
        else:
            a, b = layout.squares[block].basis[i], layout.squares[block].basis[j]
            squares[block].append((abs(excess) / 2, a + b if excess > 0 else a - b))
            budgets[block][i] -= abs(excess) / 2
            budgets[block][j] -= abs(excess) / 2
    for m, found_squares, budget in zip(layout.squares, squares, budgets, strict=True):
        if min(budget) < 0:
            raise failure
        found_squares += zip(budget, m.basis, strict=True)
    return _witness(identity, squares, multiples)


def _as_products(layout: Layout, rest: Poly) -> list[tuple[tuple[int, int, int], fmpq]] | None:
    """A polynomial as a combination of products, each named by a multiplier and a pair in its basis."""
    if isinstance(layout, NarrowLayout):
        weights = layout.span.weights(rest)
        return None if weights is None else [(pair, w) for pair, w in zip(layout.pairs, weights, strict=True) if w]
    leading, products = _leading_products(layout), []
    while rest:
        if (found := leading.get(tuple(map(int, rest.monomial(0))))) is None:
            return None
        block, i, j, product = found
        excess = rest.leading_coefficient() / product.leading_coefficient()
        rest -= excess * product
        products.append(((block, i, j), excess))
    return products


def _project(layout: Layout, target: Floats, packed: Floats, extras: Floats) -> tuple[list[Floats], Floats]:
    """Makes the identity hold to rounding error, by the least change relative to the Gram matrices.

    That is Q = L·(I + Z)·Lᵀ with the least Z, which spares the directions where Q has little room.
    """
    if not layout.squares:
        return [], extras
    roots = [root(gram) for gram in gram_matrices(layout, packed)]
    blocks = np.split(layout.cone.toarray(), layout.offsets[1:-1], axis=1)
    scaled = np.hstack([*(pack(r.T @ unpack(block) @ r) for r, block in zip(roots, blocks, strict=True)), layout.free])
    grams: list[Floats] = [r @ r.T for r in roots]
    for _ in range(2):
        residual = target - layout.cone @ np.concatenate([pack(gram) for gram in grams]) - layout.free @ extras
        step = scipy.linalg.lstsq(scaled, residual, cond=1e-16, lapack_driver="gelsy", check_finite=False)[0]
        changes = gram_matrices(layout, step[: layout.offsets[-1]])
        grams = [gram + r @ z @ r.T for gram, r, z in zip(grams, roots, changes, strict=True)]
        extras = extras + step[layout.offsets[-1] :]
    return grams, extras


@lru_cache(maxsize=64)
def _leading_products(layout: Layout) -> dict[Powers, tuple[int, int, int, Poly]]:
    """For each monomial, a multiplier, a pair in its basis, and their product, which that monomial leads.

    Equalities cost nothing, so they come first. Then come σ₀ and the pairs that are most alike.
    """
    table: dict[Powers, tuple[int, int, int, Poly]] = {}
    count = len(layout.squares)
    for block, m in (*enumerate(layout.equalities, count), *enumerate(layout.squares)):
        factor = rescaled(m.factor, layout.frame)
        lead = np.array([int(k) for k in factor.monomial(0)])
        if block >= count:
            for i, powers in enumerate((m.powers + lead).tolist()):
                table.setdefault(tuple(powers), (block, i, i, factor * m.basis[i]))
            continue
        left, right, _ = triangle(m.size)
        order = np.argsort(((m.powers[left] - m.powers[right]) ** 2).sum(axis=1), kind="stable")
        left, right = left[order], right[order]
        for i, j, powers in zip(
            left.tolist(), right.tolist(), (m.powers[left] + m.powers[right] + lead).tolist(), strict=True
        ):
            if tuple(powers) not in table:
                table[tuple(powers)] = block, i, j, factor * m.basis[i] * m.basis[j]
    return table
