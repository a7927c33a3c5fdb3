"""Exact linear algebra: the solutions of linear equations, and the span of some polynomials."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import sparse

from ..._errors import ProofError
from ..._kernel.exact.numbers import from_float, to_float
from ..._kernel.exact.polynomials import Poly, Powers, terms_of
from ..._solvers.program import Floats

# Says that Σ coefficient·y[index] = 0, where y[CONSTANT] is 1.
Equation: TypeAlias = Mapping[int, fmpq]
CONSTANT = -1


@dataclass(frozen=True, eq=False)
class AffineSpace:
    """The vectors of length `width` in which each coordinate in `solved` is that combination of the free ones."""

    width: int
    solved: Mapping[int, Equation] = field(default_factory=dict)

    def meet(self, equations: Iterable[Equation]) -> AffineSpace:
        """Those that also solve these equations. Solving each for its largest term keeps the combinations small."""
        solved = dict(self.solved)
        for equation in equations:
            rest = _substituted(equation, solved)
            if set(rest) == {CONSTANT}:
                raise ProofError("No barrier of this form meets the conditions exactly.")
            if rest:
                _, pivot = max((abs(c), -k) for k, c in rest.items() if k != CONSTANT)
                new = {-pivot: {k: -c / rest[-pivot] for k, c in rest.items() if k != -pivot}}
                solved = {k: _substituted(row, new) if -pivot in row else row for k, row in solved.items()} | new
        return AffineSpace(self.width, solved)

    @property
    def equations(self) -> list[Equation]:
        return [{**row, k: fmpq(-1)} for k, row in self.solved.items()]

    @cached_property
    def free(self) -> list[int]:
        return [k for k in range(self.width) if k not in self.solved]

    @cached_property
    def directions(self) -> list[dict[int, fmpq]]:
        """For each free coordinate, how the vector moves with it."""
        moves = {k: {k: fmpq(1)} for k in self.free}
        for pivot, row in self.solved.items():
            for k in row.keys() - {CONSTANT}:
                moves[k][pivot] = row[k]
        return list(moves.values())

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The directions as columns of floats."""
        return float_rows(self.directions, self.width).T.tocsr()

    @cached_property
    def origin(self) -> Floats:
        return np.array([to_float(self.solved.get(k, {}).get(CONSTANT, fmpq(0))) for k in range(self.width)])

    def member(self, values: Floats) -> list[fmpq]:
        """The exact member with these values at the free coordinates."""
        known = {k: from_float(values[k]) for k in self.free} | {CONSTANT: fmpq(1)}
        known |= {pivot: sum((c * known[k] for k, c in row.items()), fmpq(0)) for pivot, row in self.solved.items()}
        return [known[k] for k in range(self.width)]

    def combine(self, polys: Sequence[Poly]) -> list[Poly]:
        """For each direction, that combination of the polynomials."""
        return [sum(c * polys[k] for k, c in direction.items()) for direction in self.directions]


def _substituted(equation: Equation, solved: Mapping[int, Equation]) -> dict[int, fmpq]:
    total: dict[int, fmpq] = {}
    for index, coefficient in equation.items():
        for k, c in solved.get(index, {index: 1}).items():
            total[k] = total.get(k, 0) + coefficient * c
    return {k: c for k, c in total.items() if c}


def float_rows(rows: Sequence[Equation], width: int) -> sparse.csr_array:
    values = [to_float(c) for row in rows for c in row.values()]
    columns = np.array([k for row in rows for k in row], dtype=np.intp)
    return sparse.csr_array((values, columns, np.cumsum([0, *map(len, rows)])), shape=(len(rows), width), dtype=float)


def _table(polys: Sequence[Poly]) -> tuple[list[Powers], fmpq_mat]:
    """The monomials that occur, highest first, and a row of coefficients for each polynomial."""
    terms = [terms_of(p) for p in polys]
    monomials = sorted(set().union(*terms), key=lambda m: (sum(m), m), reverse=True)
    return monomials, fmpq_mat(len(terms), len(monomials), [row.get(m, 0) for row in terms for m in monomials])


def _echelon(matrix: fmpq_mat) -> list[dict[int, fmpq]]:
    reduced, rank = matrix.rref()
    return [{k: c for k, c in enumerate(row) if c} for row in reduced.tolist()[:rank]]


def cancelling(polys: Sequence[Poly]) -> list[dict[int, fmpq]]:
    """Independent equations on y which say that Σ y[k]·polys[k] = 0."""
    return _echelon(_table(polys)[1].transpose())


@dataclass(frozen=True, eq=False)
class PolynomialSpace:
    """All combinations of some polynomials."""

    polys: Sequence[Poly]

    @cached_property
    def leaders(self) -> dict[Powers, Poly]:
        """A basis by leading monomial, highest first. No member has a term in another's leading monomial."""
        monomials, matrix = _table(self.polys)
        return {
            monomials[min(row)]: self.polys[0].context().from_dict({monomials[k]: c for k, c in row.items()})
            for row in _echelon(matrix)
        }

    def remainder(self, poly: Poly) -> Poly:
        """What is left once a member is taken off. It is linear in the polynomial, and zero just for members."""
        leaders = self.leaders
        return poly - sum(c * leaders[m] for m, c in terms_of(poly).items() if m in leaders)

    @cached_property
    def _square(self) -> fmpq_mat:
        return fmpq_mat([[p[m] for p in self.polys] for m in self.leaders])

    def weights(self, poly: Poly) -> list[fmpq] | None:
        """The one combination that gives the polynomial, or None if there is no such one."""
        if len(self.leaders) < len(self.polys) or self.remainder(poly):
            return None
        return self._square.solve(fmpq_mat([[poly[m]] for m in self.leaders])).entries() if self.polys else []
