"""The default lowering on a user's SOSProblem: one PICOS matrix equation for each condition."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import picos
import sympy as sp
from scipy import sparse
from SumOfSquares import SOSProblem

from .._kernel.exact.numbers import to_float
from .._kernel.exact.polynomials import ring
from .._polynomial.sos.ansatz import Given, variables_of_piece
from .._polynomial.sos.lowering import Identity, Lowered
from .._solvers.picos_backend import affine, values_of
from .._solvers.program import Floats
from .binding import Binding, Combination, members_of
from .constraint import ScaledConstraint
from .internals import bind_symbol


class Batched(Binding):
    """The program's free variables y are the user's own coefficients, if any, then ours, with δ as a variable apart."""

    def __init__(self, prob: SOSProblem, lowered: Lowered, prefix: str) -> None:
        super().__init__(prob, lowered, prefix)
        program, ansatz = lowered.program, next(iter(lowered.unknowns.values())).ansatz
        theirs = [prob.sym_to_var(symbol) for symbol in ansatz.symbols] if isinstance(ansatz, Given) else []
        delta, self._width = lowered.unknowns["delta"].start, program.free.shape[1]
        ours = {"y": slice(len(theirs), delta), "delta": slice(delta, delta + 1), "z": slice(delta + 1, self._width)}
        self._variables = [(variable, slice(k, k + 1)) for k, variable in enumerate(theirs)] + [
            (picos.RealVariable(f"{prefix}.{name}", columns.stop - columns.start), columns)
            for name, columns in ours.items()
            if columns.stop > columns.start
        ]
        self._grams: list[Any] = []
        top = 0
        for identity in lowered.identities:
            rows = slice(top, top := top + len(identity.layout.rows))
            with self._adding(identity.condition):
                self._require(identity, self._affine(identity.condition.name, -program.free[rows], identity.constant))
        self.bound = self._number("bound", lowered.weights, lowered.offset)

    def _require(self, identity: Identity, coefficients: Any) -> None:
        """Asks that the coefficients of the condition's polynomial be those of Σ σ·factor."""
        prob, condition, layout = self._prob, identity.condition, identity.layout
        if condition.piece is None:
            self._grams.append(None)
            prob.add_constraint(coefficients >= 0)
            return
        states = [self._states[index] for index in condition.states] or self._states
        grams, symbols = [], variables_of_piece(states, condition.piece)
        for multiplier in layout.squares:
            grams.append(picos.SymmetricVariable(f"{self._prefix}.Q{len(self.sos_constraints)}", multiplier.size))
            cone = prob.add_constraint(grams[-1] >> 0)
            self.sos_constraints.append(ScaledConstraint(cone, grams[-1], identity, multiplier, symbols))
        blocks = [layout.cone[:, a:b] for a, b in zip(layout.offsets, layout.offsets[1:], strict=False)]
        squares = affine("squares", zip(grams, blocks, strict=True), np.zeros(len(layout.rows)))
        prob.add_constraint(squares == coefficients)
        self._grams += grams

    def _affine(self, label: str, matrix: sparse.csr_array, constant: Floats) -> Any:
        """matrix·y + constant."""
        named = np.zeros(self._width, dtype=bool)
        named[matrix.indices] = True
        parts = ((variable, matrix[:, columns]) for variable, columns in self._variables if named[columns].any())
        return affine(label, parts, constant)

    def _number(self, name: str, weights: Floats, offset: float) -> Any:
        row = np.pad(weights, (0, self._width - len(weights)))[None]
        return self._affine(f"{self._prefix}.{name}", sparse.csr_array(row), np.array([offset]))

    def _entry(self, column: int) -> Any:
        return next(v[column - columns.start] for v, columns in self._variables if column < columns.stop)

    def scalar(self, name: str) -> Any:
        unknown = self._lowered.unknowns[name]
        return min(to_float(unknown.scale), 1e300) * self._entry(unknown.start)

    @cached_property
    def mean(self) -> Any:
        return self._number("mean", *self._lowered.mean)

    def _unknown(self, name: str) -> Combination:
        unknown = self._lowered.unknowns[name]
        if isinstance(unknown.ansatz, Given):
            return members_of(unknown.ansatz)
        members = {}
        for k, member in enumerate(unknown.ansatz.basis if unknown.ansatz else [ring(1).constant(1)], unknown.start):
            symbol = sp.Symbol(f"{self._prefix}.v{k}")
            bind_symbol(self._prob, symbol, self._entry(k))
            members[symbol] = unknown.scale * member
        return members

    def values(self) -> tuple[Floats | None, Floats]:
        x = np.concatenate([np.zeros(1) if gram is None else values_of(gram) for gram in self._grams])
        return x, np.concatenate([values_of(variable) for variable, _ in self._variables])
