"""The literal lowering: the conditions as one would write them by hand, with `poly_variable` and `add_sos_constraint`.

It is slow and ill-conditioned, and is the reference that the batched form is tested against.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp
from SumOfSquares import SOSConstraint, SOSProblem, poly_variable

from .._kernel.exact.numbers import to_float
from .._kernel.exact.pieces import Piece
from .._kernel.exact.polynomials import Poly, rescaled, ring
from .._kernel.game.cases import Case, expect_ahead
from .._kernel.polynomial.templates.forms import ONE, Form
from .._model.expressions import read_polynomial, to_sympy
from .._model.numbers import symbolic
from .._model.written import written
from .._polynomial.sos.ansatz import Chebyshev, Given, variables_of_piece
from .._polynomial.sos.lowering import Lowered
from .._polynomial.sos.tensor import coordinates, rank
from .._polynomial.sos.univariate import CHEBYSHEV
from .._solvers.picos_backend import values_of
from .._solvers.program import Floats


class Literal:
    """Adds the constraints when it is made. `lowered` serves only to prove the result afterwards."""

    def __init__(self, prob: SOSProblem, lowered: Lowered, prefix: str) -> None:
        self._prob, self._lowered, self._game = prob, lowered, lowered.statement.question.game
        self._states = list(written(self._game.dynamics).states)
        self._unknowns = {ONE.name: sp.Integer(1)}
        for name, unknown in lowered.unknowns.items():
            if isinstance(unknown.ansatz, Chebyshev):
                used = [x for x, top in zip(self._states, unknown.ansatz.powers.max(axis=0), strict=True) if top]
                label = f"{prefix}.p{len(self._unknowns)}"
                self._unknowns[name] = poly_variable(label, used or self._states, unknown.ansatz.degree)
            else:
                self._unknowns[name] = unknown.ansatz.expression if unknown.ansatz else sp.Symbol(f"{prefix}.{name}")
        self.v = self._unknowns[next(iter(lowered.unknowns))]
        self.sos_constraints: list[SOSConstraint] = []
        for index, condition in enumerate(lowered.statement.conditions):
            xs = variables_of_piece(self._states, condition.piece) if condition.piece else []
            self._require(
                self._expression(condition.form, condition.case, xs), condition.piece, xs, f"{prefix}.c{index}"
            )
        self.bound = prob.sp_to_picos(self._expression(lowered.statement.bound, None, []))

    def _expression(self, form: Form, case: Case | None, xs: list[sp.Symbol]) -> sp.Expr:
        total = sp.Integer(0)
        for term, coefficient in form.terms.items():
            value = self._unknowns[term.name]
            if term.steps and case:
                parts = [
                    (ring(len(self._states)).term(1, powers), c) for powers, c in sp.Poly(value, *self._states).terms()
                ]
                value = sum(c * to_sympy(expect_ahead(self._game, case, m, term.steps)[0], xs) for m, c in parts)
            total += symbolic(coefficient, "A coefficient") * value
        return sp.expand(total)

    def _require(self, p: sp.Expr, piece: Piece | None, xs: list[sp.Symbol], label: str) -> None:
        sides = dict(zip(xs, piece.box, strict=True)) if piece else {}
        pinned = {x: symbolic(side.lo, "A state") for x, side in sides.items() if side.lo == side.hi}
        p, states = sp.expand(p.xreplace(pinned)), [x for x in xs if x not in pinned]
        if piece is None or not p.has(*states):
            self._prob.add_constraint(self._prob.sp_to_picos(p) >= 0)
            return

        def degree(expr: sp.Expr) -> int:
            return int(sp.Poly(expr, *states).total_degree())

        def convert(polys: tuple[Poly, ...]) -> list[sp.Expr]:
            return [to_sympy(g, xs).xreplace(pinned) for g in polys]

        inequalities, equalities = convert(piece.multiplicands), convert(piece.equalities)
        top = max(map(degree, (p, *inequalities, *equalities)))
        top += top % 2
        for k, g in enumerate(inequalities):
            sigma = poly_variable(f"{label}.s{k}", states, (top - degree(g)) // 2 * 2)
            self.sos_constraints.append(self._prob.add_sos_constraint(sigma, states, name=f"{label}.S{k}"))
            p -= sigma * g
        for k, h in enumerate(equalities):
            p -= poly_variable(f"{label}.l{k}", states, top - degree(h)) * h
        p = sp.expand(p)
        if degree(p) % 2:
            # add_sos_constraint asserts an even degree, so it gets a term of one, held at zero.
            zero = sp.Symbol(f"{label}.zero")
            self._prob.add_constraint(self._prob.sym_to_var(zero) == 0)
            p += zero * states[0] ** (degree(p) + 1)
        self.sos_constraints.append(self._prob.add_sos_constraint(p, states, name=f"{label}.Q"))

    def scalar(self, name: str) -> Any:
        return self._prob.sym_to_var(self._unknowns[name])

    def values(self) -> tuple[Floats | None, Floats]:
        """No x, since these Gram matrices are in other bases, and the batched program's y."""
        y = np.zeros(self._lowered.width)
        for name, unknown in self._lowered.unknowns.items():
            ansatz, expr = unknown.ansatz, self._unknowns[name]
            found = {s: values_of(self._prob.sym_to_var(s))[0] for s in expr.free_symbols - set(self._states)}
            if isinstance(ansatz, Given):
                y[unknown.columns] = [found[symbol] for symbol in ansatz.symbols]
            elif ansatz is None:
                y[unknown.columns] = found[expr] / to_float(unknown.scale)
            else:
                poly = read_polynomial(expr.xreplace({s: sp.Rational(c) for s, c in found.items()}), self._states, "v")
                local = rescaled(poly / unknown.scale, [(side.centre, side.radius) for side in ansatz.window])
                column = coordinates([local], [CHEBYSHEV] * len(self._states), ansatz.degree)
                y[unknown.columns] = column.toarray()[rank(ansatz.powers), 0]
        return None, y
