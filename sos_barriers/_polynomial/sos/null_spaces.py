"""Facial reduction's guesses: exact subspaces of polynomials that a singular Gram matrix leaves to its sum of squares.

That matrix is from a point as deep inside the cone as there is. A guess passes if the matrix has next to no weight on
what the guess drops. So a solver's few digits only choose between exact subspaces.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import fmpq

from ..._kernel.exact.numbers import to_float
from ..._kernel.exact.polynomials import Poly, from_terms, rescaled, ring, terms_of, variables_of
from ..._solvers.program import Floats
from .structure import Direction
from .subspaces import AffineSpace, PolynomialSpace, cancelling, float_rows
from .tensor import exponents

# How far from the kernel's complement a polynomial may seem, and how far a coefficient from a fraction.
_TOLERANCES = (1e-2, 1e-3, 1e-5)


@dataclass(frozen=True, eq=False)
class Block:
    """A sum of squares: its basis in the coordinates of `frame`, its Gram matrix, and what counts as no weight."""

    basis: list[Poly]
    frame: tuple[tuple[fmpq, fmpq], ...]
    gram: Floats
    tiny: float

    @cached_property
    def kernel(self) -> Floats:
        values, vectors = np.linalg.eigh(self.gram)
        return vectors[:, values <= self.tiny]

    @property
    def degree(self) -> int:
        return max(int(b.total_degree()) for b in self.basis)

    @property
    def everything(self) -> AffineSpace:
        return AffineSpace(len(self.basis))

    def where_zero(self, images: Sequence[Poly]) -> AffineSpace:
        """The combinations of the basis that a linear map sends to zero, given where it sends the basis."""
        return self.everything.meet(cancelling(images))

    def lives_in(self, flat: AffineSpace) -> bool:
        if len(flat.solved) > self.kernel.shape[1]:
            return False
        dropped = np.linalg.qr(float_rows(flat.equations, flat.width).toarray().T)[0]
        return bool(np.linalg.eigvalsh(dropped.T @ self.gram @ dropped).max(initial=0) <= self.tiny)

    def multiples(self, generators: Sequence[Poly]) -> AffineSpace:
        """The combinations that are sums of multiples of polynomials, which are in the model's coordinates."""
        count, local = len(self.frame), [rescaled(g, self.frame) for g in generators]
        used = sorted({index for p in (*self.basis, *local) for index in variables_of(p)})
        products = []
        for g in local:
            if g and g.total_degree() <= self.degree:
                some = exponents(len(used), self.degree - int(g.total_degree())) if used else np.zeros((1, 0))
                powers = np.zeros((len(some), count), dtype=np.intp)
                powers[:, used] = some
                products += [g * ring(count).term(1, tuple(row)) for row in powers.tolist()]
        span = PolynomialSpace(products)
        return self.where_zero([span.remainder(b) for b in self.basis])


def by_structure(block: Block, zeros: Iterable[Sequence[Poly]], ways: Iterable[Sequence[Direction]]) -> AffineSpace:
    """What is left once the squares vanish on each set of zeros, and lose degree along each way, as far as they do."""
    chains = [*(_orders_at(block, ideal) for ideal in zeros), *(_degrees_along(block, way) for way in ways)]
    flat = block.everything
    for chain in [[block.multiples([])], *chains]:
        for smaller in list(itertools.takewhile(block.lives_in, chain))[-1:]:
            flat = flat.meet(smaller.equations)
    return flat


def _orders_at(block: Block, ideal: Sequence[Poly]) -> Iterator[AffineSpace]:
    """The polynomials that vanish to the first order where the ideal's generators do, to the second, and so on."""
    for order in range(1, block.degree + 1):
        yield block.multiples([math.prod(gs) for gs in itertools.combinations_with_replacement(ideal, order)])


def _degrees_along(block: Block, way: Sequence[Direction]) -> Iterator[AffineSpace]:
    """The polynomials of ever lower degree in the distances moved along some directions."""
    count = len(block.frame)
    total = count + len(way)
    us, distances = ring(total).gens()[:count], ring(total).gens()[count:]
    moved = [
        u + sum(d[index] / radius * s for d, s in zip(way, distances, strict=True) if index in d and radius)
        for index, (u, (_, radius)) in enumerate(zip(us, block.frame, strict=True))
    ]
    images = [terms_of(b.compose(*moved, ctx=ring(total))) for b in block.basis]
    for degree in range(max(sum(m[count:]) for terms in images for m in terms), 0, -1):
        tops = [{m: c for m, c in terms.items() if sum(m[count:]) >= degree} for terms in images]
        yield block.where_zero([from_terms(total, top) for top in tops])


def by_fractions(block: Block) -> AffineSpace:
    """The matrix's range, or as much as simple fractions reveal of it, if the matrix bears that out."""
    for tolerance in _TOLERANCES:
        members = _simple_members(block, tolerance)
        known = [p for p in members if p is not None]
        span = PolynomialSpace([rescaled(p, block.frame) for p in known])
        # High members are the hardest to read, but where the kernel comes from zeros the lowest generate them.
        guesses = itertools.chain(
            [block.where_zero([span.remainder(b) for b in block.basis])],
            (block.multiples(known[:count]) for count in range(1, min(len(known), 12) + 1)),
        )
        if flat := next((flat for flat in guesses if flat.solved and block.lives_in(flat)), None):
            return flat
    return block.everything


def by_lowest_members(block: Block) -> AffineSpace:
    """Less than the matrix's range: the multiples of its lowest members, as far as those are simple."""
    members = itertools.takewhile(lambda p: p is not None, _simple_members(block, _TOLERANCES[1]))
    known = [p for p in members if p is not None]
    guesses = (block.multiples(known[:count]) for count in range(min(len(known), 12), -1, -1))
    return next(flat for flat in guesses if len(flat.solved) >= block.kernel.shape[1])


def _simple_members(block: Block, tolerance: float) -> list[Poly | None]:
    """An echelon basis of the matrix's range in the model's coordinates, lowest first. None stands for one not read."""
    back = [(-centre / radius, 1 / radius) if radius else (fmpq(0), fmpq(1)) for centre, radius in block.frame]
    span = PolynomialSpace([rescaled(b, back) for b in block.basis])
    polys = list(span.leaders.values())[::-1]
    vectors = np.array([[to_float(c) for c in span.weights(p) or ()] for p in polys]).T
    sizes = np.linalg.norm(vectors, axis=0)
    # Each polynomial is measured by the part of it that the lower ones lack.
    fresh = np.abs(np.diag(np.linalg.qr(vectors / sizes, mode="r")))
    seen = block.kernel.T @ vectors / sizes
    members: list[Poly | None] = []
    outside: list[int] = []
    for k, poly in enumerate(polys):
        weights = np.linalg.lstsq(seen[:, outside], seen[:, k])[0] if outside else np.zeros(0)
        if np.linalg.norm(seen[:, k] - seen[:, outside] @ weights) > 3 * tolerance * fresh[k]:
            outside.append(k)
            continue
        fractions = [
            _fraction(w * sizes[k] / sizes[j], tolerance * sizes[k] / sizes[j])
            for j, w in zip(outside, weights, strict=True)
        ]
        simple = all(c is not None for c in fractions)
        members.append(poly - sum(c * polys[j] for j, c in zip(outside, fractions, strict=True)) if simple else None)
    return members


def _fraction(value: float, doubt: float) -> fmpq | None:
    """The simplest fraction this near to the value, unless it is so long that any number would have one."""
    if not math.isfinite(value + doubt):
        return None
    for limit in (1, 4, 12, 30, 100, 1000):
        near = Fraction(value).limit_denominator(limit)
        if abs(near - value) <= doubt and (not near or 5 * doubt * near.denominator**2 <= 1):
            return fmpq(near.numerator, near.denominator)
    return None
