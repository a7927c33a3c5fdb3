"""The result that users hold."""

from __future__ import annotations

import html
import math
import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from flint import fmpq

from .._errors import ProofError
from .._estimates.evaluation import Floats, evaluate
from .._families.controller import Controller
from .._families.readings import is_plain
from .._grid.controller import TableController
from .._kernel.exact.numbers import from_float, show_bound, to_float, to_text
from .._kernel.files import read_proof, write_proof
from .._kernel.grid.barrier import GridBarrier, check_grid
from .._kernel.model.places import Place
from .._kernel.polynomial.checker import check
from .._kernel.polynomial.feedback import Feedback
from .._kernel.polynomial.pointwise import Pointwise
from .._kernel.polynomial.proof import Proof
from .._kernel.polynomial.templates.grouped import template_name
from .._kernel.polynomial.templates.statement import MAX_SIZE, read_max_size
from .._model.expressions import to_sympy
from .._model.places import rows_of
from .._model.specs import Specification, describe_event, exact_model, read_place
from .._model.system import describe_sharing
from .._plots import plot_certificate
from .._polynomial.advice import why_trivial
from .._polynomial.feedback.controller import LawController

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TRIVIAL_GRID = (
    "It holds from every initial state, so one such state may settle it: see bound_at. Otherwise give more cells, "
    "which should be smaller than the noise."
)


class Certificate:
    """A bound on the probability that a specification holds, valid from every initial state.

    `certify`, `certify_on_grid`, `barrier.certificate()` and `load` make these. One holds a polynomial barrier, a
    barrier on a grid, or both. None of its attributes can be set, and `proven` is true only if the exact check
    accepted this very bound.
    """

    def __init__(
        self,
        spec: Specification,
        proof: Proof | None,
        *,
        checked: bool,
        notes: tuple[str, ...] = (),
        max_size: float = math.inf,
        grid: GridBarrier | None = None,
        feedback: Feedback | None = None,
    ) -> None:
        if feedback and (grid or feedback.spec is not spec or not proof or proof.question.side != "lower"):
            raise ProofError("A law belongs to a polynomial lower bound on its own specification, with no grid.")
        bounded = exact_model(feedback.closed if feedback else spec)
        claims = [(proof.question.model, proof.question.side)] if proof else []
        claims += [(grid.proof.model, grid.proof.plan.side)] if grid else []
        if not claims or any(model is not bounded or side != claims[0][1] for model, side in claims):
            raise ProofError("The proof is for another specification.")
        if checked and proof:
            check(proof, max_size)
        self._spec, self._proof, self._proven, self._notes = spec, proof, checked, notes
        self._grid, self._side, self._feedback = grid, claims[0][1], feedback

    def _with_grid(self, grid: GridBarrier) -> Certificate:
        """The same polynomial barrier, beside this grid. Neither is checked again."""
        both = Certificate(self._spec, self._proof, checked=False, notes=self._notes, grid=grid)
        both._proven = self._proven
        return both

    def _with_feedback(self, feedback: Feedback) -> Certificate:
        """This bound on the feedback's closed loop, as one on its plant under that law. It is not checked again."""
        controlled = Certificate(feedback.spec, self._proof, checked=False, notes=self._notes, feedback=feedback)
        controlled._proven = self._proven
        return controlled

    @property
    def spec(self) -> Specification:
        """The specification that is bounded."""
        return self._spec

    @property
    def bound(self) -> float:
        """The bound, in [0, 1], rounded to the safe side. Of two barriers it is the better one's."""
        bounds = [self._rounded(self._proof.bound)] if self._proof else []
        return float(self._better(bounds + ([self._grid.proof.bound] if self._grid else [])))

    @property
    def side(self) -> str:
        """ "lower" if the probability is at least `bound`, and "upper" if it is at most that."""
        return self._side

    @property
    def proven(self) -> bool:
        """Whether the exact check accepted the bound. If not, it is only the solver's number."""
        return self._proven

    @property
    def cells(self) -> tuple[int, ...] | None:
        """The count of the grid's cells along each state, or None if there is no grid."""
        return tuple(axis.count for axis in self._grid.proof.plan.axes) if self._grid else None

    @cached_property
    def _controller(self) -> Controller | None:
        if self._grid and self._grid.proof.controller is not None:
            return TableController(self._grid.proof)
        return LawController(self._feedback) if self._feedback else None

    @property
    def controller(self) -> Any:
        """The controller for which a lower bound is proven, if the system has inputs. Otherwise None."""
        return self._controller

    @property
    def template(self) -> Any:
        """The template's name, or None if there is only a grid."""
        return self._proof.question.template.name if self._proof else None

    @property
    def degree(self) -> Any:
        """The degree that was asked for, or None if there is only a grid."""
        return self._proof.question.degree if self._proof else None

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

    def _in_sympy(self, first_only: bool) -> dict[str, sp.Expr]:
        """With groups, each of the template's polynomials is the sum of its parts."""
        parts: dict[str, list[sp.Expr]] = {}
        proof, states = self._proof, self._spec.system.states
        for name, p in proof.polynomials.items() if proof else ():
            assert proof
            whole = template_name(name) if proof.scopes else name
            if whole is not None and (whole in parts or not (first_only and parts)):
                own = [states[index] for index in proof.scopes[name]] if proof.scopes else states
                parts.setdefault(whole, []).append(to_sympy(p, own))
        return {name: sp.Add(*some) for name, some in parts.items()}

    @cached_property
    def _polynomials(self) -> dict[str, sp.Expr]:
        return self._in_sympy(first_only=False)

    @property
    def polynomials(self) -> dict[str, sp.Expr]:
        """Each of the template's polynomials by name, with exact coefficients."""
        return dict(self._polynomials)

    @property
    def v(self) -> sp.Expr | None:
        """The barrier polynomial (v_0 for `time-varying`), or None if the bound needed none."""
        return next(iter(self._in_sympy(first_only=True).values()), None)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the proof takes on trust, such as rounded constants. Empty if the model is taken as written."""
        notes = [*exact_model(self._spec).assumptions, *(self._grid.assumptions if self._grid else ()), *self._notes]
        if self._proof and not self._proof.question.template.built_in:
            notes.append(f"The template {self.template!r} is not built in: its theorem is taken on trust.")
        return tuple(dict.fromkeys(notes))

    def bound_at(self, state: Any) -> Any:
        """The bound from any one state, given as a dictionary, a sequence or a lone number.

        For an (N, n) array of states it is an array of N bounds.
        """
        model = exact_model(self._spec)
        if (rows := rows_of(state, model.dynamics.states, "The states")) is not None:
            if not self._grid or (array := _floats(rows)) is None:
                return np.array([self.bound_at(row) for row in rows], dtype=float)
            places = [read_place(row, model, "The state") for row in rows] if self._proof else None
            return self._better(
                [self._grid.bounds_at(array), *([list(map(self._polynomial_at, places))] if places else [])]
            )
        place = read_place(state, model, "The state")
        bounds = [self._polynomial_at(place)] if self._proof else []
        return float(self._better(bounds + ([self._grid.bound_at(place)] if self._grid else [])))

    def _polynomial_at(self, place: Place) -> float:
        return self._rounded(self._everywhere.at(place))

    def _bounds_at(self, states: Floats, location: int = 0) -> Floats:
        """For plots: the bound in floats, for states [..., state] at which a run goes on from the location."""
        bounds = [np.clip(evaluate(self._everywhere.in_location(location), states), 0, 1)] if self._proof else []
        if self._grid:
            rows = np.reshape(states, (-1, np.shape(states)[-1])).astype(float)
            bounds.append(self._grid.bounds_at(rows, location).reshape(np.shape(states)[:-1]))
        return self._better(bounds)

    @cached_property
    def _everywhere(self) -> Pointwise:
        assert self._proof
        return Pointwise(self._proof)

    def check(self) -> bool:
        """Does the exact proof again. Returns True, or raises a `ProofError`."""
        self._require_witnesses()
        if self._proof:
            check(self._proof)
        if self._grid:
            check_grid(self._grid.proof)
        return True

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes one self-contained JSON file, atomically. `load` reads it."""
        self._require_witnesses()
        write_proof(self._proof, self._grid.proof if self._grid else None, self._feedback, self.assumptions, path)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draws the bound over the state. See the manual's page on figures for the options."""
        return plot_certificate(self, ax=ax, **options)

    def _require_witnesses(self) -> None:
        if not self._proven:
            raise ProofError("This bound was made with prove=False and has no proof. Certify it again without.")

    def _parameter(self, name: str) -> float | None:
        value = self._proof.question.options.get(name, self._proof.scalars.get(name)) if self._proof else None
        return None if value is None else to_float(value)

    def _rounded(self, bound: fmpq) -> float:
        sign, nearest = 1 if self._side == "lower" else -1, to_float(bound)
        return math.nextafter(nearest, -sign) if sign * (from_float(nearest) - bound) > 0 else nearest

    def _better(self, bounds: Any) -> Any:
        return (np.max if self._side == "lower" else np.min)(bounds, axis=0)

    def _method(self) -> str:
        grid = f"a grid of {' × '.join(f'{count:,}' for count in self.cells)} cells" if self.cells else ""
        if self._proof is None:
            return grid
        options = [f"{name} = {to_text(value)}" for name, value in self._proof.question.options.items()]
        steps = [f"over {self._proof.question.steps:,} steps"] if self._proof.question.steps else []
        count = len(self._proof.question.groups)
        groups = [f"{count:,} group{'s' * (count > 1)}"] if count else []
        method = ", ".join([self._proof.question.template.name, f"degree {self.degree}", *options, *steps, *groups])
        return f"{grid}; and {method}" if grid else method

    def _claim(self) -> str:
        direction = "at least" if self.side == "lower" else "at most"
        who = "" if not self._spec.system.inputs else f"under {'its' if self.side == 'lower' else 'every'} controller, "
        return (
            f"{who}the probability of {describe_event(self._spec)} is {direction} {show_bound(self.bound, self.side)}"
        )

    def _status(self) -> str:
        return "Proven" if self._proven else "Not proven (the solver's number)"

    def _remarks(self) -> list[str]:
        advice = []
        if self.bound == (0 if self.side == "lower" else 1):
            advice = [f"This bound is trivial. {why_trivial(self._proof.question) if self._proof else _TRIVIAL_GRID}"]
        return [*advice, *describe_sharing(self._spec.system), *(f"Assumes: {note}" for note in self.assumptions)]

    def __repr__(self) -> str:
        return "\n".join([f"{self._status()}: {self._claim()} ({self._method()}).", *self._remarks()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(remark)}</li>" for remark in self._remarks())
        return (
            f"<p><strong>{html.escape(self._status())}:</strong> {html.escape(self._claim())} "
            f"<small>({html.escape(self._method())})</small></p>{f'<ul>{notes}</ul>' if notes else ''}"
        )


def _floats(rows: list[Any]) -> Floats | None:
    """The states as an array of finite floats, if those stand for the same numbers. It is far quicker than rows."""
    array = np.array(rows) if all(map(is_plain, rows)) else np.array(None)
    same = array.dtype == float or array.dtype.kind in "iu"
    return array.astype(float) if same and array.ndim == 2 and (np.abs(array) < 2**53).all() else None


def load(path: str | os.PathLike[str], *, max_size: float = MAX_SIZE) -> Certificate:
    """Reads a saved certificate and checks it again. It needs no solver, and runs nothing from the file.

    Raises a `ProofError` if the file is damaged or its proof fails. `max_size` limits the work, as in `certify`.
    """
    limit = read_max_size(max_size)
    spec, proof, grid, feedback, notes = read_proof(path, limit)
    barrier = check_grid(grid, limit) if grid else None
    return Certificate(spec, proof, checked=True, notes=notes, max_size=limit, grid=barrier, feedback=feedback)
