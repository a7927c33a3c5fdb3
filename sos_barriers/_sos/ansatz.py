"""Unknown polynomials as linear families, and their coefficients in the basis of a piece."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp
from flint import fmpq
from scipy import sparse
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .._exact.intervals import Box, hull
from .._exact.numbers import exact, from_float
from .._exact.polynomials import Poly, Powers, from_terms, replace_powers, rescaled, ring, terms_of, variables_of
from .._exact.sets import atoms_of
from .._model.dynamics import Dynamics
from .._model.expectation import average, noise_symbols
from .._model.expressions import as_expression, read_polynomial
from .._model.specs import Model
from .._solvers.program import Floats, Indices
from .._templates.statement import Question
from .axes import CHEBYSHEV, Axis, member, transfer
from .tensor import basis_polynomials, coordinates, embed, expand, exponents
from .window import window_of


@dataclass(frozen=True, eq=False)
class Chebyshev:
    """All combinations of the window's Chebyshev polynomials with the given exponents. The first is 1."""

    dynamics: Dynamics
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
        return self._basis_at(ring(self.dynamics.count).gens())

    def polynomial(self, values: Floats) -> Poly:
        """The exact member with these coefficients, rounded at 2**-60."""
        count = self.dynamics.count
        rounded = map(from_float, np.ldexp(np.rint(np.ldexp(values, 60)), -60))
        poly = from_terms(count, dict(zip(map(tuple, self.powers.tolist()), rounded, strict=True)))
        for axis in range(count):
            poly = replace_powers(poly, axis, self._members[axis].__getitem__)
        return poly

    @cached_property
    def _members(self) -> list[list[Poly]]:
        return [
            [embed(member(CHEBYSHEV, k), (x - side.centre) / side.radius) for k in range(self.degree + 1)]
            for x, side in zip(ring(self.dynamics.count).gens(), self.window, strict=True)
        ]

    def columns(self, axes: tuple[Axis, ...], steps: int, degree: int) -> sparse.coo_array:
        """The expectation of each basis polynomial after `steps` steps, in the axes' basis for equations."""
        if steps == 0:
            tables = [transfer(side, a, self.degree) for side, a in zip(self.window, axes, strict=True)]
            return expand(tables, self.powers, degree)
        if steps > 1:
            return _columns(self.basis, self.dynamics, axes, steps, degree)
        # Moving f to the piece's coordinates first saves a change of variables for each basis polynomial.
        dynamics = self.dynamics
        frame = [(a.centre, a.radius) for a in axes] + [(0, 1)] * len(noise_symbols(dynamics.sources))
        images = self._basis_at([rescaled(f, frame) for f in dynamics.step])
        means = [average(p, dynamics.sources).project_to_context(ring(dynamics.count)) for p in images]
        return coordinates(means, [a.rows for a in axes], degree)


@dataclass(frozen=True, eq=False)
class Given:
    """A user's polynomial: `fixed` plus each of their coefficient symbols times a member of `basis`."""

    dynamics: Dynamics
    expression: sp.Expr
    symbols: tuple[sp.Symbol, ...]
    basis: list[Poly]
    fixed: Poly

    @property
    def count(self) -> int:
        return len(self.basis)

    @property
    def degree(self) -> int:
        return max(0, *(int(p.total_degree()) for p in (*self.basis, self.fixed)))

    def polynomial(self, values: Floats) -> Poly:
        return sum((exact(c, "A coefficient of v") * p for c, p in zip(values, self.basis, strict=True)), self.fixed)

    def columns(self, axes: tuple[Axis, ...], steps: int, degree: int) -> sparse.coo_array:
        """As for `Chebyshev`, with one more column for the fixed part."""
        return _columns([*self.basis, self.fixed], self.dynamics, axes, steps, degree)


Ansatz = Chebyshev | Given


def _columns(
    polys: list[Poly], dynamics: Dynamics, axes: tuple[Axis, ...], steps: int, degree: int
) -> sparse.coo_array:
    for _ in range(steps):
        polys = [dynamics.expect(p) for p in polys]
    frame = [(a.centre, a.radius) for a in axes]
    return coordinates([rescaled(p, frame) for p in polys], [a.rows for a in axes], degree)


@lru_cache(maxsize=256)
def cached_columns(ansatz: Ansatz, axes: tuple[Axis, ...], steps: int, degree: int) -> sparse.coo_array:
    """`ansatz.columns`, shared between time steps and between values of alpha."""
    return ansatz.columns(axes, steps, degree)


def default_ansatz(question: Question) -> Chebyshev:
    """Polynomials of the degree asked for, less terms that could only be zero.

    Such terms would leave the Gram matrices of unbounded pieces singular, and so beyond an exact proof.
    """
    model, degree = question.model, question.degree
    relevant = _relevant_states(model)
    domain = hull(piece.box for piece in question.regions.domain)
    if any(not domain[i].has_lo and not domain[i].has_hi for i in relevant):
        degree -= degree % 2  # v is bounded on one side along a whole line.
    return _chebyshev(model, relevant, degree)


@lru_cache(maxsize=64)
def _chebyshev(model: Model, states: tuple[int, ...], degree: int) -> Chebyshev:
    powers = np.zeros((math.comb(len(states) + degree, degree), model.dynamics.count), dtype=np.intp)
    if states:
        powers[:, states] = exponents(len(states), degree)
    return Chebyshev(model.dynamics, window_of(model, degree), powers)


def _relevant_states(model: Model) -> tuple[int, ...]:
    """The states that the safe set or the target names, and those that drive them."""
    found = {index for atom in atoms_of(model.running) for index in variables_of(atom.poly)}
    for _ in range(model.dynamics.count):
        found |= {j for i in found for j in variables_of(model.dynamics.step[i]) if j < model.dynamics.count}
    return tuple(sorted(found))


def read_ansatz(v: object, dynamics: Dynamics) -> Given:
    """A user's v, which must be polynomial in the states and affine in its other symbols."""
    expr = as_expression(v, "v")
    if expr.has(RandomSymbol, *noise_symbols(dynamics.sources)):
        raise ModelError("v depends on the noise. It may hold only states and unknown coefficients.")
    symbols = sorted(expr.free_symbols - set(dynamics.states), key=sp.default_sort_key)
    for name in {x.name for x in dynamics.states} & {str(symbol) for symbol in symbols}:
        raise ModelError(f"v has a symbol {name} that is not the state of that name. Use one Symbol object.")
    count = dynamics.count
    parts: list[dict[Powers, fmpq]] = [{} for _ in range(len(symbols) + 1)]
    for powers, coefficient in terms_of(read_polynomial(expr, [*dynamics.states, *symbols], "v")).items():
        unknowns = powers[count:]
        if sum(unknowns) > 1:
            product = sp.Mul(*(s**k for s, k in zip(symbols, unknowns, strict=True)))
            raise ModelError(f"v holds {product}. It must be linear in its unknown coefficients.")
        parts[unknowns.index(1) if any(unknowns) else -1][powers[:count]] = coefficient
    *basis, fixed = (from_terms(count, part) for part in parts)
    return Given(dynamics, expr, tuple(symbols), basis, fixed)
