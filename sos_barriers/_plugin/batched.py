"""The default lowering on a user's SOSProblem: one PICOS matrix equation for each condition."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import picos
import sympy as sp
from scipy import sparse
from SumOfSquares import SOSConstraint, SOSProblem

from .._kernel.exact.numbers import to_float
from .._kernel.polynomial.templates.grouped import template_name
from .._model.expressions import to_sympy
from .._model.written import written
from .._polynomial.sos.ansatz import Given, variables_of_piece
from .._polynomial.sos.lowering import Lowered
from .._solvers.picos_backend import affine, values_of
from .._solvers.program import Floats
from .constraint import ScaledConstraint
from .internals import bind_symbol


class Batched:
    """Adds the constraints when it is made. All its variables have names that start with `prefix`."""

    def __init__(self, prob: SOSProblem, lowered: Lowered, prefix: str) -> None:
        self._prob, self._lowered, self._prefix = prob, lowered, prefix
        self._first = next(iter(lowered.unknowns.values()))
        self._states = written(lowered.statement.question.model.dynamics).states
        program, ansatz = lowered.program, self._first.ansatz
        self._theirs = [prob.sym_to_var(symbol) for symbol in ansatz.symbols] if isinstance(ansatz, Given) else []
        self._ours = picos.RealVariable(f"{prefix}.y", program.free.shape[1] - len(self._theirs))
        self._grams: list[Any] = []
        self.sos_constraints: list[SOSConstraint] = []
        top = 0
        for identity in lowered.identities:
            layout, name = identity.layout, identity.condition.name
            free = self._parts(-program.free[top : top + len(layout.rows)])
            top += len(layout.rows)
            if identity.condition.piece is None:
                self._grams.append(None)
                prob.add_constraint(affine(name, free, identity.constant) >= 0)
                continue
            states = [self._states[index] for index in identity.condition.states] or self._states
            grams, symbols = [], variables_of_piece(states, identity.condition.piece)
            for multiplier in layout.squares:
                grams.append(picos.SymmetricVariable(f"{prefix}.Q{len(self.sos_constraints)}", multiplier.size))
                cone = prob.add_constraint(grams[-1] >> 0)
                self.sos_constraints.append(ScaledConstraint(cone, grams[-1], identity, multiplier, symbols))
            blocks = [layout.cone[:, a:b] for a, b in zip(layout.offsets, layout.offsets[1:], strict=False)]
            squares = affine("squares", zip(grams, blocks, strict=True), np.zeros(len(layout.rows)))
            prob.add_constraint(squares == affine(name, free, identity.constant))
            self._grams += grams
        weights = np.pad(lowered.weights, (0, program.free.shape[1] - lowered.width))
        self.bound = affine(f"{prefix}.bound", self._parts(sparse.csr_array(weights[None])), np.array([lowered.offset]))

    def _parts(self, matrix: sparse.csr_array) -> list[tuple[Any, Any]]:
        """A matrix over the program's free variables, split between the user's variables and ours."""
        count = len(self._theirs)
        dense = matrix[:, :count].toarray()
        return [
            *((variable, dense[:, [k]]) for k, variable in enumerate(self._theirs)),
            (self._ours, matrix[:, count:]),
        ]

    def scalar(self, name: str) -> Any:
        unknown = self._lowered.unknowns[name]
        return min(to_float(unknown.scale), 1e300) * self._ours[unknown.start - len(self._theirs)]

    @cached_property
    def v(self) -> sp.Expr:
        ansatz = self._first.ansatz
        if isinstance(ansatz, Given):
            return ansatz.expression
        statement, terms = self._lowered.statement, []
        first = next(iter(statement.polynomials))
        parts = [name for name in statement.scopes if template_name(name) == template_name(first)] or [first]
        for name in parts:
            unknown = self._lowered.unknowns[name]
            assert unknown.ansatz is not None
            states = [self._states[index] for index in statement.scopes[name]] if statement.scopes else self._states
            for k, member in enumerate(unknown.ansatz.basis, unknown.start):
                symbol = sp.Symbol(f"{self._prefix}.v{k}")
                bind_symbol(self._prob, symbol, self._ours[k])
                terms += [symbol * t for t in sp.Add.make_args(to_sympy(unknown.scale * member, states))]
        return sp.Add(*terms)

    def values(self) -> tuple[Floats | None, Floats]:
        """The program's x and y."""
        x = np.concatenate([np.zeros(1) if gram is None else values_of(gram) for gram in self._grams])
        return x, np.concatenate([values_of(variable) for variable in (*self._theirs, self._ours)])
