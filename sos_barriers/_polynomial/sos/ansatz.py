"""Unknown polynomials as linear families, and their coefficients in the basis of a piece."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp
from flint import fmpq
from scipy import sparse
from sympy.stats.rv import RandomSymbol

from ..._errors import ModelError
from ..._kernel.exact.intervals import Box
from ..._kernel.exact.numbers import from_float
from ..._kernel.exact.pieces import Piece
from ..._kernel.exact.polynomials import (
    Poly,
    Powers,
    from_terms,
    replace_powers,
    rescaled,
    ring,
    terms_of,
    variables_of,
)
from ..._kernel.game.approximation import substituted
from ..._kernel.game.cases import Case, GeneratorCase, case_everywhere, expect_ahead
from ..._kernel.game.game import Game
from ..._kernel.model.expectation import average
from ..._model.expressions import as_expression, read_polynomial
from ..._model.numbers import exact
from ..._model.written import written
from ..._solvers.program import Floats, Indices
from .tensor import basis_polynomials, coordinates, embed, expand
from .univariate import CHEBYSHEV, UnivariateBasis, member, transfer


@dataclass(frozen=True, eq=False)
class Chebyshev:
    """All combinations of the window's Chebyshev polynomials with the given exponents."""

    game: Game
    window: Box
    powers: Indices

    @property
    def count(self) -> int:
        return len(self.powers)

    @property
    def degree(self) -> int:
        return int(self.powers.sum(axis=1).max())

    def _basis_at(self, states: Sequence[Poly]) -> list[Poly]:
        us = [(x - side.centre) / side.radius for x, side in zip(states, self.window, strict=True)]
        return basis_polynomials([CHEBYSHEV] * len(us), self.powers, us)

    @cached_property
    def basis(self) -> list[Poly]:
        return self._basis_at(ring(len(self.window)).gens())

    @property
    def fixed(self) -> Poly:
        """The part with no unknown coefficient, which only a user's polynomial has."""
        return ring(len(self.window)).constant(0)

    def polynomial(self, values: Floats) -> Poly:
        """The exact member with these coefficients, rounded at 2**-60."""
        count = len(self.window)
        rounded = map(from_float, np.ldexp(np.rint(np.ldexp(values, 60)), -60))
        poly = from_terms(count, dict(zip(map(tuple, self.powers.tolist()), rounded, strict=True)))
        for axis in range(count):
            poly = replace_powers(poly, axis, self._members[axis].__getitem__)
        return poly

    @cached_property
    def _members(self) -> list[list[Poly]]:
        return [
            [embed(member(CHEBYSHEV, k), (x - side.centre) / side.radius) for k in range(self.degree + 1)]
            for x, side in zip(ring(len(self.window)).gens(), self.window, strict=True)
        ]

    def columns(
        self, axes: tuple[UnivariateBasis, ...], case: Case | None, steps: int, degree: int
    ) -> sparse.coo_array:
        """The expectation of each basis polynomial after `steps` steps, in the axes' basis for equations."""
        if steps == 0:
            tables = [transfer(side, a, self.degree) for side, a in zip(self.window, axes, strict=False)]
            extra = len(axes) - len(tables)
            constants = [sparse.csr_array(np.ones((1, 1)))] * extra
            return expand(tables + constants, np.pad(self.powers, [(0, 0), (0, extra)]), degree)
        assert case is not None
        if steps > 1 or case.is_curved or isinstance(case, GeneratorCase):
            return _columns(self.basis, self.game, axes, case, steps, degree)
        # Moving f to the piece's coordinates first saves a change of variables for each basis polynomial.
        means = [ring(len(axes)).constant(0)] * self.count
        for indicator, step in case.outcomes:
            frame = [(a.centre, a.radius) for a in axes] + [(0, 1)] * (indicator.context().nvars() - len(axes))
            images = self._basis_at([rescaled(substituted(f, case.approximations, None)[0], frame) for f in step])
            averages = (average(p if indicator == 1 else indicator * p, case.sources) for p in images)
            means = [mean + p.project_to_context(mean.context()) for mean, p in zip(means, averages, strict=True)]
        return _coordinates(means, axes, degree)


@dataclass(frozen=True, eq=False)
class Given:
    """A user's polynomial: `fixed` plus each of their coefficient symbols times a member of `basis`.

    A proof may add a tiny constant to it, unless it `is_held`.
    """

    game: Game
    expression: sp.Expr
    symbols: tuple[sp.Symbol, ...]
    basis: list[Poly]
    fixed: Poly
    is_held: bool = False

    @property
    def count(self) -> int:
        return len(self.basis)

    @property
    def degree(self) -> int:
        return max(0, *(int(p.total_degree()) for p in (*self.basis, self.fixed)))

    def polynomial(self, values: Floats) -> Poly:
        return sum((exact(c, "A coefficient of v") * p for c, p in zip(values, self.basis, strict=True)), self.fixed)

    def columns(
        self, axes: tuple[UnivariateBasis, ...], case: Case | None, steps: int, degree: int
    ) -> sparse.coo_array:
        """As for `Chebyshev`, with one more column for the fixed part."""
        return _columns([*self.basis, self.fixed], self.game, axes, case, steps, degree)


Ansatz = Chebyshev | Given


def _columns(
    polys: list[Poly], game: Game, axes: tuple[UnivariateBasis, ...], case: Case | None, steps: int, degree: int
) -> sparse.coo_array:
    if steps and case:
        inner = [expect_ahead(game, case_everywhere(game), p, steps - 1)[0] for p in polys] if steps > 1 else polys
        polys = [substituted(average(case.after(p), case.sources), case.approximations, None)[0] for p in inner]
    frame = [(a.centre, a.radius) for a in axes]
    return _coordinates([rescaled(p.project_to_context(ring(len(axes))), frame) for p in polys], axes, degree)


def _coordinates(polys: list[Poly], axes: tuple[UnivariateBasis, ...], degree: int) -> sparse.coo_array:
    """There are rows beyond the degree only for a case that approximates a function."""
    top = max(int(p.total_degree()) for p in polys)
    if top > degree and not all(axes[index].boxed for p in polys for index in variables_of(p)):
        raise ModelError(
            "The dynamics hold a function that is approximated, so expect needs a set that is bounded along each "
            "state that v names, and no larger than where runs go. Cut the safe set to a box."
        )
    return coordinates(polys, [a.rows for a in axes], max(top, degree))


@lru_cache(maxsize=256)
def cached_columns(
    ansatz: Ansatz, axes: tuple[UnivariateBasis, ...], case: Case | None, steps: int, degree: int
) -> sparse.csr_array:
    """`ansatz.columns`, shared between time steps and between values of alpha."""
    return sparse.csr_array(ansatz.columns(axes, case, steps, degree))


def read_ansatz(v: object, game: Game) -> Given:
    """A user's v, which must be polynomial in the states and affine in its other symbols."""
    expr, dynamics = as_expression(v, "v"), game.dynamics
    if expr.has(RandomSymbol, *written(dynamics).noise):
        raise ModelError("v depends on the noise. It may hold only states and unknown coefficients.")
    for d in expr.free_symbols & set(written(dynamics).symbols[dynamics.count :]):
        raise ModelError(f"v depends on {d}, which is not a state. It may hold only states and unknown coefficients.")
    symbols = sorted(expr.free_symbols - set(written(dynamics).states), key=sp.default_sort_key)
    for name in set(dynamics.states) & {str(symbol) for symbol in symbols}:
        raise ModelError(f"v has a symbol {name} that is not the state of that name. Use one Symbol object.")
    count = dynamics.count
    parts: list[dict[Powers, fmpq]] = [{} for _ in range(len(symbols) + 1)]
    for powers, coefficient in terms_of(read_polynomial(expr, [*written(dynamics).states, *symbols], "v")).items():
        unknowns = powers[count:]
        if sum(unknowns) > 1:
            product = sp.Mul(*(s**k for s, k in zip(symbols, unknowns, strict=True)))
            raise ModelError(f"v holds {product}. It must be linear in its unknown coefficients.")
        parts[unknowns.index(1) if any(unknowns) else -1][powers[:count]] = coefficient
    *basis, fixed = (from_terms(count, part) for part in parts)
    return Given(game, expr, tuple(symbols), basis, fixed)


def variables_of_piece(states: Sequence[sp.Symbol], piece: Piece) -> list[sp.Symbol]:
    """The states, and a symbol for each extra variable of a case."""
    return [*states, *(sp.Dummy(f"z{k + 1}") for k in range(len(piece.box) - len(states)))]
