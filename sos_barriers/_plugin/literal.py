"""The literal lowering: the conditions as one would write them by hand, with `poly_variable` and `add_sos_constraint`.

It is slow and ill-conditioned, and is the reference that the batched form is tested against. It takes from that form
only the degrees of the unknowns and the multipliers, so that both solve the same relaxation.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq
from SumOfSquares import SOSProblem, poly_variable

from .._kernel.exact.numbers import to_float
from .._kernel.exact.polynomials import Poly, rescaled, ring
from .._kernel.polynomial.templates.forms import ONE
from .._model.expressions import read_polynomial
from .._polynomial.sos.ansatz import Chebyshev, Given, variables_of_piece
from .._polynomial.sos.bases import Bases
from .._polynomial.sos.lowering import Identity, Lowered
from .._polynomial.sos.means import term_means
from .._polynomial.sos.tensor import coordinates, rank
from .._polynomial.sos.univariate import CHEBYSHEV
from .._solvers.picos_backend import values_of
from .._solvers.program import Floats, Indices
from .binding import Binding, Combination, as_sympy, members_of
from .truncation import Putinar, truncated


class Literal(Binding):
    def __init__(self, prob: SOSProblem, lowered: Lowered, prefix: str) -> None:
        super().__init__(prob, lowered, prefix)
        self._polynomials: dict[str, Given] = {}
        self._scalars: dict[str, sp.Symbol] = {}
        for number, (name, unknown) in enumerate(lowered.unknowns.items(), 1):
            if isinstance(unknown.ansatz, Chebyshev):
                states = [self._states[index] for index in self._statement.scopes.get(name, ())] or self._states
                self._polynomials[name] = _in_monomials(unknown.ansatz, f"{prefix}.p{number}", states)
            elif unknown.ansatz:
                self._polynomials[name] = unknown.ansatz
            else:
                self._scalars[name] = sp.Symbol(f"{prefix}.{name}")
        for number, identity in enumerate(lowered.identities):
            with self._adding(identity.condition):
                self._require(identity, f"{prefix}.c{number}")
        self.bound = prob.sp_to_picos(self._in_states(self._statement.bound))

    def _unknown(self, name: str) -> Combination:
        if name in self._polynomials:
            return members_of(self._polynomials[name])
        return {self._scalars[name]: ring(1).constant(1)}

    def scalar(self, name: str) -> Any:
        return self._prob.sym_to_var(self._scalars[name])

    @cached_property
    def mean(self) -> Any:
        if self._lowered.hopeless:
            return self._prob.sp_to_picos(self.expression)
        bases, terms = Bases(self._statement), []
        for term, coefficient in self._statement.pointwise[0].terms.items():
            if v := self._polynomials.get(term.name):
                means = term_means(self._statement, term, v, bases.of(term.name).window)
                terms += [to_float(coefficient) * m * s for m, s in zip(means.tolist(), members_of(v), strict=True)]
            else:
                terms.append(to_float(coefficient) * (1 if term == ONE else self._scalars[term.name]))
        return self._prob.sp_to_picos(sp.Add(*terms))

    def _require(self, identity: Identity, label: str) -> None:
        condition, layout = identity.condition, identity.layout
        states = [self._states[index] for index in condition.states] or self._states
        p = self._combination(condition.form, len(states), condition.case)
        if condition.piece is None:
            self._prob.add_constraint(self._prob.sp_to_picos(as_sympy(p, states)) >= 0)
            return
        xs = variables_of_piece(states, condition.piece)
        if condition.case and condition.case.is_curved:
            scaled = [sp.Dummy(f"u_{x.name}") for x in xs]
            for number, claim in enumerate(truncated(p, identity, self._statement.question.degree)):
                self._putinar(claim, scaled, f"{label}.{number}")
            return
        pinned = [(side.lo, fmpq(0)) if side.lo == side.hi else (fmpq(0), fmpq(1)) for side in condition.piece.box]
        inequalities, equalities = (
            [(rescaled(m.factor, pinned), m.powers) for m in some] for some in (layout.squares[1:], layout.equalities)
        )
        self._putinar(Putinar({s: rescaled(q, pinned) for s, q in p.items()}, inequalities, equalities), xs, label)

    def _putinar(self, claim: Putinar, xs: Sequence[sp.Symbol], label: str) -> None:
        """Asks that each σ, and p − Σ σ·g − Σ λ·h, be sums of squares."""
        rest = dict(claim.p)
        for k, (g, powers) in enumerate(claim.inequalities):
            sigma = _poly_variable(f"{label}.s{k}", xs, 2 * powers)
            self._sum_of_squares(sigma, xs, f"{label}.S{k}")
            rest |= {symbol: -monomial * g for symbol, monomial in sigma.items()}
        for k, (h, powers) in enumerate(claim.equalities):
            rest |= {symbol: -monomial * h for symbol, monomial in _poly_variable(f"{label}.l{k}", xs, powers).items()}
        self._sum_of_squares(rest, xs, f"{label}.Q")

    def _sum_of_squares(self, p: Combination, xs: Sequence[sp.Symbol], name: str) -> None:
        prob, expr = self._prob, as_sympy(p, xs)
        named = [x for x in xs if expr.has(x)] or xs[:1]
        if (degree := max([0, *(int(part.total_degree()) for part in p.values())])) % 2:
            # add_sos_constraint asserts an even degree, so it gets a term of one, held at zero.
            zero = sp.Symbol(f"{name}.zero")
            prob.add_constraint(prob.sym_to_var(zero) == 0)
            expr += zero * named[0] ** (degree + 1)
        self.sos_constraints.append(prob.add_sos_constraint(expr, named, name=name))

    def values(self) -> tuple[Floats | None, Floats]:
        """There is no x, since these Gram matrices are in other bases."""
        y = np.zeros(self._lowered.width)
        for name, unknown in self._lowered.unknowns.items():
            if (ansatz := unknown.ansatz) is None:
                y[unknown.columns] = values_of(self.scalar(name)) / to_float(unknown.scale)
                continue
            v = self._polynomials[name]
            found = np.array([values_of(self._prob.sym_to_var(symbol))[0] for symbol in v.symbols])
            if isinstance(ansatz, Chebyshev):
                local = rescaled(v.polynomial(found) / unknown.scale, [(s.centre, s.radius) for s in ansatz.window])
                found = coordinates([local], [CHEBYSHEV] * len(ansatz.window), ansatz.degree).toarray()[:, 0]
                found = found[rank(ansatz.powers)]
            y[unknown.columns] = found
        return None, y


def _poly_variable(name: str, xs: Sequence[sp.Symbol], powers: Indices) -> dict[sp.Expr, Poly]:
    """The terms of a `poly_variable` with at most the degrees of these exponents, in all and in each variable."""
    caps = powers.max(axis=0)
    named = [x for x, cap in zip(xs, caps, strict=True) if cap] or xs[:1]
    whole = poly_variable(name, named, int(powers.sum(axis=1).max()))
    terms = (term.as_independent(*xs, as_Add=False) for term in sp.Add.make_args(whole))
    monomials = {symbol: read_polynomial(monomial, xs, "A monomial") for symbol, monomial in terms}
    return {symbol: m for symbol, m in monomials.items() if (np.array(m.degrees(), dtype=int) <= caps).all()}


def _in_monomials(ansatz: Chebyshev, name: str, states: Sequence[sp.Symbol]) -> Given:
    """The same family of polynomials, with a symbol for each coefficient."""
    members = _poly_variable(name, states, ansatz.powers)
    if ansatz.powers[0].any():
        # A family that leaves out the constant is not spanned by monomials.
        members = dict(zip(members, ansatz.basis, strict=False))
    return Given(ansatz.game, as_sympy(members, states), tuple(members), list(members.values()), ansatz.fixed)
