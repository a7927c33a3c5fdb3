"""`SOSConstraint`s whose Gram variable is in a scaled basis, but which answer in the user's monomials."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import cvxopt
import numpy as np
import picos
import scipy.linalg
import sympy as sp
from flint import fmpq, fmpq_mat
from SumOfSquares import Basis, SOSConstraint, round_sympy_expr

from .._kernel.exact.numbers import to_float
from .._kernel.exact.polynomials import rescaled, terms_of
from .._model.expressions import to_sympy
from .._polynomial.sos.lowering import Identity
from .._polynomial.sos.putinar import Multiplier
from .._solvers.program import Floats, root


class ScaledConstraint(SOSConstraint):
    """One sum of squares σ = b_symᵀ·Qval·b_sym in the identity  polynomial = Σ σ·factor.

    `condition` names the identity. Its first constraint has the factor 1. The monomial form is made on
    demand, since most models never ask for it.
    """

    def __init__(
        self,
        pic_const: Any,
        gram: Any,
        identity: Identity,
        multiplier: Multiplier,
        states: Sequence[sp.Symbol],
    ) -> None:
        self.pic_const, self.symbols, self.condition = pic_const, list(states), identity.condition.name
        self.deg = 2 * int(multiplier.powers.sum(axis=1).max())
        self._gram, self._frame, self._multiplier = gram, identity.layout.frame, multiplier
        self._weight = to_float(identity.scale * multiplier.scale)

    @property
    def factor(self) -> sp.Expr:
        """The polynomial, at least 0 on the condition's piece, that this sum of squares multiplies."""
        return to_sympy(self._multiplier.factor, self.symbols)

    @cached_property
    def basis(self) -> Basis:
        return Basis([tuple(row) for row in self._multiplier.powers.tolist()])

    @cached_property
    def b_sym(self) -> list[sp.Expr]:
        return list(self.basis.to_sym(self.symbols))

    @cached_property
    def _change(self) -> fmpq_mat:
        """Row i is the ith scaled basis polynomial in the user's monomials."""
        back = [(-c / r, 1 / r) if r else (fmpq(0), fmpq(0)) for c, r in self._frame]
        rows = [terms_of(rescaled(b, back)) for b in self._multiplier.basis]
        return fmpq_mat([[row.get(m, 0) for m in self.basis] for row in rows])

    @cached_property
    def Q(self) -> Any:
        change = picos.Constant(_floats(self._change))
        return self._weight * change.T * self._gram * change

    def _scaled_value(self) -> Floats:
        if self._gram.value is None:
            raise ValueError("This constraint has no value yet. Solve the problem first.")
        return self._weight * np.array(cvxopt.matrix(self._gram.value))

    @property
    def Qval(self) -> cvxopt.matrix:
        change = _floats(self._change)
        gram = change.T @ self._scaled_value() @ change
        return cvxopt.matrix((gram + gram.T) / 2)

    def get_chol_factor(self) -> Floats:
        """A lower triangular L with Qval = L·Lᵀ, found without forming the ill-conditioned Qval."""
        upper = scipy.linalg.qr(root(self._scaled_value()).T @ _floats(self._change), mode="r")[0]
        return upper.T * np.where(np.diag(upper) < 0, -1, 1)

    def get_sos_decomp(self, precision: int | None = None) -> sp.Matrix:
        """Squares that sum to σ. Nothing is rounded unless `precision` asks, since units may be of any size."""
        squares = (sp.Matrix(self.get_chol_factor()).T @ sp.Matrix(self.b_sym)).applyfunc(lambda q: q**2)
        return squares if precision is None else round_sympy_expr(squares, precision)

    def pexpect(self, expr: sp.Expr) -> sp.Expr:
        """The pseudoexpectation of a polynomial in the user's variables, from this constraint's dual."""
        if self.pic_const.dual is None:
            raise ValueError("This constraint has no dual yet. Solve the problem first.")
        poly = sp.Poly(expr, *self.symbols)
        # A state that the piece pins to a point is that number.
        pinned = {
            x: sp.Rational(int(c.p), int(c.q)) for x, (c, r) in zip(self.symbols, self._frame, strict=True) if not r
        }
        poly = sp.Poly(poly.as_expr().xreplace(pinned), *self.symbols)
        if any(powers not in self.basis.sos_sym_entries for powers in poly.monoms()):
            raise ValueError(f"{expr} has a term beyond this constraint's basis, of degree {self.deg}.")
        inverse = _floats(self._change.inv())
        moments = inverse @ np.array(cvxopt.matrix(self.pic_const.dual)) @ inverse.T / self._weight
        entries = self.basis.sos_sym_entries
        return sp.Add(*(c * float(np.mean([moments[pair] for pair in entries[powers]])) for powers, c in poly.terms()))


def _floats(matrix: fmpq_mat) -> Floats:
    return np.array([[to_float(entry) for entry in row] for row in matrix.tolist()])
