"""The result that users hold."""

from __future__ import annotations

import html
import math
import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from flint import fmpq

from .._check.checker import check
from .._check.files import read_proof, write_proof
from .._check.pointwise import Pointwise
from .._check.proof import Proof
from .._errors import ProofError
from .._estimates.evaluation import Floats, evaluate
from .._exact.numbers import from_float, show_bound, to_float, to_text
from .._exact.polynomials import Poly, to_sympy
from .._model.noise.inputs import entries
from .._model.specs import Specification, describe_event, exact_model, read_place
from .._plots import plot_certificate
from .._templates.advice import why_trivial
from .._templates.statement import MAX_SIZE, read_max_size

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Certificate:
    """A bound on the probability that a specification holds, valid from every initial state.

    `certify`, `barrier.certificate()` and `load` make these. None of its attributes can be set, and `proven`
    is true only if the exact check accepted this very bound.
    """

    def __init__(
        self,
        spec: Specification,
        proof: Proof,
        *,
        checked: bool,
        notes: tuple[str, ...] = (),
        max_size: float = math.inf,
    ) -> None:
        if exact_model(spec) is not proof.question.model:
            raise ProofError("The proof is for another specification.")
        if checked:
            check(proof, max_size)
        self._spec, self._proof, self._proven, self._notes = spec, proof, checked, notes

    @property
    def spec(self) -> Specification:
        """The specification that is bounded."""
        return self._spec

    @property
    def bound(self) -> float:
        """The bound, in [0, 1], rounded to the safe side."""
        return self._rounded(self._proof.bound)

    @property
    def side(self) -> str:
        """ "lower" if the probability is at least `bound`, and "upper" if it is at most that."""
        return self._proof.question.side

    @property
    def proven(self) -> bool:
        """Whether the exact check accepted the bound. If not, it is only the solver's number."""
        return self._proven

    @property
    def template(self) -> str:
        """The template's name."""
        return self._proof.question.template.name

    @property
    def degree(self) -> int:
        """The degree that was asked for."""
        return self._proof.question.degree

    @property
    def alpha(self) -> float | None:
        """α, or None if the template has none."""
        return self._parameter("alpha")

    @property
    def beta(self) -> float | None:
        """β, or None if the template has none."""
        return self._parameter("beta")

    @property
    def gamma(self) -> float | None:
        """γ = α·β − α + 1, or None if the template lacks α or β."""
        return None if self.alpha is None or self.beta is None else self.alpha * self.beta + (1 - self.alpha)

    @cached_property
    def _polynomials(self) -> dict[str, sp.Expr]:
        return {name: to_sympy(p, self._spec.system.states) for name, p in self._proof.polynomials.items()}

    @property
    def polynomials(self) -> dict[str, sp.Expr]:
        """Each of the template's polynomials by name, with exact coefficients."""
        return dict(self._polynomials)

    @property
    def v(self) -> sp.Expr | None:
        """The barrier polynomial (v_0 for `time-varying`), or None if the bound needed no certificate."""
        first = next(iter(self._proof.polynomials.values()), None)
        return None if first is None else to_sympy(first, self._spec.system.states)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the proof takes on trust, such as rounded constants. Empty if the model is taken as written."""
        question = self._proof.question
        notes = [*question.model.assumptions, *self._notes]
        if not question.template.built_in:
            notes.append(f"The template {self.template!r} is not built in: its theorem is taken on trust.")
        return tuple(dict.fromkeys(notes))

    def bound_at(self, state: Any) -> Any:
        """The bound from any one state, given as a dictionary, a sequence or a lone number.

        For an (N, n) array of states it is an array of N bounds.
        """
        model = exact_model(self._spec)
        shape = () if isinstance(state, Mapping) else np.array(state, dtype=object).shape
        if len(shape) == 2 and shape[1] == model.dynamics.count and shape[0] != 1:
            return np.array([self.bound_at(row) for row in entries(state, "The states")], dtype=float)
        return self._rounded(self._everywhere.at(read_place(state, model, "The state")))

    def _bounds_at(self, states: Floats, location: int = 0) -> Floats:
        """For plots: the bound in floats, for states [..., state] at which a run goes on from the location."""
        return np.clip(evaluate(self._everywhere.in_location(location), states), 0, 1)

    @cached_property
    def _everywhere(self) -> Pointwise:
        return Pointwise(self._proof)

    @property
    def _pointwise(self) -> Poly:
        return self._everywhere.at_start

    def check(self) -> bool:
        """Does the exact proof again. Returns True, or raises a `ProofError`."""
        self._require_witnesses()
        check(self._proof)
        return True

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes one self-contained JSON file, atomically. `load` reads it."""
        self._require_witnesses()
        write_proof(self._proof, self.assumptions, path)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draws the bound over the state. See the manual's page on figures for the options."""
        return plot_certificate(self, ax=ax, **options)

    def _require_witnesses(self) -> None:
        if not self._proven:
            raise ProofError("This bound was made with prove=False and has no proof. Certify it again without.")

    def _parameter(self, name: str) -> float | None:
        value = self._proof.question.options.get(name, self._proof.scalars.get(name))
        return None if value is None else to_float(value)

    def _rounded(self, bound: fmpq) -> float:
        sign, nearest = self._proof.question.sign, to_float(bound)
        return math.nextafter(nearest, -sign) if sign * (from_float(nearest) - bound) > 0 else nearest

    def _method(self) -> str:
        options = [f"{name} = {to_text(value)}" for name, value in self._proof.question.options.items()]
        steps = [f"over {self._proof.question.steps:,} steps"] if self._proof.question.steps else []
        return ", ".join([self.template, f"degree {self.degree}", *options, *steps])

    def _claim(self) -> str:
        direction = "at least" if self.side == "lower" else "at most"
        return f"the probability of {describe_event(self._spec)} is {direction} {show_bound(self.bound, self.side)}"

    def _status(self) -> str:
        return "Proven" if self._proven else "Not proven (the solver's number)"

    def _remarks(self) -> list[str]:
        trivial = self._proof.bound == (0 if self.side == "lower" else 1)
        advice = [f"This bound is trivial. {why_trivial(self._proof.question)}"] if trivial else []
        return [*advice, *(f"Assumes: {note}" for note in self.assumptions)]

    def __repr__(self) -> str:
        return "\n".join([f"{self._status()}: {self._claim()} ({self._method()}).", *self._remarks()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(remark)}</li>" for remark in self._remarks())
        return (
            f"<p><strong>{html.escape(self._status())}:</strong> {html.escape(self._claim())} "
            f"<small>({html.escape(self._method())})</small></p>{f'<ul>{notes}</ul>' if notes else ''}"
        )


def load(path: str | os.PathLike[str], *, max_size: float = MAX_SIZE) -> Certificate:
    """Reads a saved certificate and checks it again. It needs no solver, and runs nothing from the file.

    Raises a `ProofError` if the file is damaged or its proof fails. `max_size` limits the work, as in `certify`.
    """
    limit = read_max_size(max_size)
    spec, proof, notes = read_proof(path, limit)
    return Certificate(spec, proof, checked=True, notes=notes, max_size=limit)
