"""The controller of a linear barrier: a clipped, time-varying affine law."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from .._families.controller import Controller
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.linear.proof import LinearProof
from .._model.specs import specification_of


class AffineController(Controller):
    """At time t it gives u = offsets[t] + gains[t] @ x, clipped to the inputs' limits.

    The bound allows for the rounding of that sum in doubles. The arrays end when the task is done, or at the horizon.
    After that a safety task keeps the law of half that time, which is past the start's transient and does not count
    on the end, and any other task keeps the last.
    """

    def __init__(self, proof: LinearProof) -> None:
        super().__init__(proof.model)
        feedback, steps = proof.linearisation.feedback, proof.linearisation.steps
        assert feedback is not None
        self._laws = np.broadcast_to(feedback, (steps + 1, *feedback.shape[1:]))[:-1]
        self._later = self._laws[steps // 2 if proof.model.kind == "safety" else -1]

    @property
    def gains(self) -> Floats:
        """The matrices K_t, as an array of the shape (steps, inputs, states)."""
        return self._laws[:, :, :-1].copy()

    @property
    def offsets(self) -> Floats:
        """The vectors k_t, as an array of the shape (steps, inputs)."""
        return self._laws[:, :, -1].copy()

    @property
    def law(self) -> dict[sp.Symbol, sp.Expr]:
        """Each input's expression in the states at time 0, before it is clipped. It warns if later ones differ."""
        if not (self._laws == self._laws[0]).all():
            warnings.warn(
                "This controller varies in time, and law is only its first step. The bound is not proven for that law "
                "alone. Read gains and offsets, or give synthesize a degree for one law with its own proof.",
                stacklevel=2,
            )
        system = specification_of(self._model).system
        variables = (*system.states, 1)
        return {
            u: sp.Add(*(sp.Rational(repr(gain)) * x for gain, x in zip(row, variables, strict=True) if gain))
            for u, row in zip(system.inputs, self._laws[0].tolist(), strict=True)
        }

    def _one(self, time: int, location: int, state: Sequence[fmpq]) -> tuple[int, Floats]:
        return location, self._many(time, location, np.array([list(map(to_float, state))]))[1][0]

    @np.errstate(all="ignore")
    def _many(self, time: int, locations: Any, states: Floats) -> tuple[Any, Floats]:
        law = self._laws[time] if time < len(self._laws) else self._later
        return locations, np.clip(np.nan_to_num(states @ law[:, :-1].T + law[:, -1]), self._lo, self._hi)

    def __repr__(self) -> str:
        names, steps = ", ".join(u.name for u in self._model.dynamics.inputs), len(self._laws)
        return f"A controller that sets {names} to offsets[t] + gains[t] @ x, clipped, at the times 0 to {steps - 1:,}."
