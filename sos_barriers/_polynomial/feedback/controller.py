"""The controller of a polynomial barrier: a clipped polynomial feedback law."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from ..._estimates.evaluation import evaluate
from ..._families.controller import Controller
from ..._kernel.exact.floats import Floats, decimal_of
from ..._kernel.exact.numbers import to_float
from ..._kernel.exact.polynomials import Poly, terms_of
from ..._kernel.polynomial.feedback import Feedback
from ..._model.numbers import symbolic
from ..._model.written import written


class LawController(Controller):
    """Each input is a polynomial in the states, clipped to its limits."""

    def __init__(self, feedback: Feedback) -> None:
        super().__init__(feedback.model)
        self._feedback = feedback

    @property
    def law(self) -> dict[sp.Symbol, sp.Expr]:
        """The polynomial of each input, before it is clipped. `with_controller` takes this, and clips it."""
        dynamics = self._model.dynamics
        laws = zip(written(dynamics).inputs, self._feedback.laws, strict=True)
        return {u.symbol: _in_decimals(law, written(dynamics).states) for u, law in laws}

    def _one(self, time: int, location: int, state: Sequence[fmpq]) -> tuple[int, Floats]:
        return 0, np.minimum(np.maximum([to_float(law(*state)) for law in self._feedback.laws], self._lo), self._hi)

    def _many(self, time: int, locations: Any, states: Floats) -> tuple[Any, Floats]:
        values = np.column_stack([evaluate(law, states) for law in self._feedback.laws])
        return locations, np.clip(values, self._lo, self._hi)

    def __repr__(self) -> str:
        lines = zip(self.law.items(), self._lo, self._hi, strict=True)
        return "\n".join(f"{u} = {law}, clipped to [{lo:.15g}, {hi:.15g}]" for (u, law), lo, hi in lines)


def _in_decimals(law: Poly, states: Sequence[sp.Symbol]) -> sp.Expr:
    """A coefficient is a float where the one that SymPy prints is that very number, and otherwise a fraction."""

    def number(value: fmpq) -> sp.Expr:
        short = to_float(value)
        is_short = value.q != 1 and math.isfinite(short) and decimal_of(float(f"{short:.15g}")) == value
        return sp.Float(short) if is_short else symbolic(value, "A coefficient")

    terms = terms_of(law).items()
    return sp.Add(*(number(c) * sp.Mul(*(x**k for x, k in zip(states, powers, strict=True))) for powers, c in terms))
