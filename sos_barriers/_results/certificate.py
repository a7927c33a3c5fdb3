"""The result that users hold."""

from __future__ import annotations

import html
import os
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import Boolean

from .._errors import ModelError, ProofError
from .._families.controller import Controller
from .._families.family import FAMILIES, Family
from .._families.measured_states import is_plain
from .._kernel.checked import CheckedBound, CheckedProof
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.exact.polyhedra import FaceFinder, faces_from
from .._kernel.exact.sets import Set
from .._kernel.exact.simplex import simplex_faces
from .._kernel.polynomial.templates.continuous import decay_rate
from .._kernel.polynomial.templates.statement import MAX_SIZE
from .._model.numbers import exact, read_max_size, symbolic
from .._model.places import rows_of
from .._model.sets import set_to_sympy
from .._model.specs import Specification, read_place, specification_of, unguarded_model
from .._model.strict import strict
from .._model.system import describe_sharing
from .._model.written import written
from .._plots import plot_certificate
from .._saving.files import write_file
from .early_files import check_any_file
from .sentences import best_of_map, claim

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Certificate:
    """A bound on the probability that a specification holds, valid from every initial state.

    `certify`, `certify_on_grid`, `barrier.certificate()`, `verify` and `load` make these, and nothing else should. One
    holds a barrier of one or more families. None of its attributes can be set, and `proven` is true only if the exact
    check accepted this very bound.
    """

    def __init__(self, spec: Specification | None, *proofs: CheckedProof, notes: tuple[str, ...] = ()) -> None:
        """With no `spec`, one is made from the proofs' model when it is first asked for."""
        self._checked = CheckedBound(proofs, notes)
        self._finder: FaceFinder = simplex_faces
        if spec is not None:
            if unguarded_model(spec) is not self._checked.model:
                raise ProofError("The proof is for another specification.")
            self._spec = spec

    @cached_property
    def _spec(self) -> Specification:
        model = self._checked.model
        # Pieces are kept by model, and a new proof must not build on those of an early file.
        return specification_of(model if self._finder is simplex_faces else replace(model))

    @property
    def spec(self) -> Specification:
        """The specification that is bounded."""
        return self._spec

    @property
    def bound(self) -> float:
        """The bound, in [0, 1], rounded to the safe side. Of several barriers it is the best one's."""
        return self._checked.bound

    @property
    def side(self) -> str:
        """ "lower" if the probability is at least `bound`, and "upper" if it is at most that."""
        return self._checked.side

    @property
    def proven(self) -> bool:
        """Whether the exact check accepted the bound. If not, it is only the solver's number."""
        return self._checked.proven

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the proof takes on trust, such as rounded constants. Empty if the model is taken as written."""
        return self._checked.assumptions

    @property
    def controller(self) -> Any:
        """The controller for which a lower bound is proven, if the system has inputs. Otherwise None."""
        return self._controller

    @property
    def cells(self) -> tuple[int, ...] | None:
        """The count of the grid's cells along each state, or None if there is no grid."""
        return self._detail("cells")

    @property
    def template(self) -> Any:
        """The template's name, or None if there is no polynomial barrier."""
        return self._detail("template")

    @property
    def degree(self) -> Any:
        """The degree that was asked for, or None if there is no polynomial barrier."""
        return self._detail("degree")

    @property
    def alpha(self) -> float | None:
        """α, or None if the template has none."""
        return self._detail("alpha")

    @property
    def beta(self) -> float | None:
        """β, or None if the template has none."""
        return self._detail("beta")

    @property
    def gamma(self) -> float | None:
        """γ = α·β − α + 1, or None if the template lacks α or β. For an SDE it is β − a, where α stands for a."""
        if self.alpha is None or self.beta is None:
            return None
        if self._checked.model.dynamics.is_continuous:
            return self.beta - to_float(decay_rate(exact(self.alpha, "alpha")))
        return self.alpha * self.beta + (1 - self.alpha)

    @property
    def polynomials(self) -> dict[str, sp.Expr]:
        """Each of the template's polynomials by name, with exact coefficients."""
        return dict(self._detail("polynomials") or {})

    @property
    def v(self) -> sp.Expr | None:
        """The barrier polynomial (v_0 for `time-varying`), or None if the bound needed none."""
        return self._detail("v")

    def bound_at(self, state: Any) -> Any:
        """The bound from any one state, given as a dictionary, a sequence or a lone number.

        For an (N, n) array of states it is an array of N bounds.
        """
        model = self._checked.model
        if (rows := rows_of(state, written(model.dynamics).states, "The states")) is None:
            return self._checked.bound_at(read_place(state, model, "The state"))
        if (array := _floats(rows)) is None:
            return np.array([self.bound_at(row) for row in rows], dtype=float)
        return self._checked.bounds_at(array)

    def region(self, p: Any) -> Boolean:
        """The states from which the polynomial barrier proves at least p, or for an upper bound at most p.

        It is a SymPy condition with rational coefficients, fit for `initial=` or `target=`. It may be empty.
        """
        return strict(set_to_sympy(self._region(p), written(self._checked.model.dynamics).states))

    def _region(self, p: Any) -> Set:
        self._require_proof()
        if isinstance(p, bool) or not (level := symbolic(p, "p")).is_Rational or not 0 <= level <= 1:
            raise ModelError(f"p must be a probability, as a float or a fraction from 0 to 1, not {p!r}.")
        if (region := self._detail("region")) is None:
            raise ModelError(
                f"A region is a level set of a polynomial barrier, and this certificate has none ({self._method()}). "
                "Use one from certify, or ask this one for bound_at."
            )
        return region(exact(level, "p"))

    def check(self) -> bool:
        """Does the exact proof again. Returns True, or raises a `ProofError`."""
        self._require_proof()
        with faces_from(self._finder):
            for proof in self._checked.proofs:
                proof.check_again()
        return True

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes one self-contained JSON file, atomically. `load` reads it."""
        self._require_proof()
        write_file(self._checked, [family.write(proof) for family, proof in self._parts], path)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draws the bound over the state. See the manual's page on figures for the options."""
        return plot_certificate(self, ax=ax, **options)

    @property
    def _parts(self) -> list[tuple[Family[Any], CheckedProof]]:
        return [(FAMILIES[proof.family], proof) for proof in self._checked.proofs]

    @cached_property
    def _controller(self) -> Controller | None:
        return next(filter(None, (family.controller(proof) for family, proof in self._parts)), None)

    @cached_property
    def _details(self) -> list[object]:
        return [family.details(proof, self.spec) for family, proof in self._parts]

    def _detail(self, name: str) -> Any:
        """The value of an attribute that only some families have, or None."""
        values = (getattr(details, name, None) for details in self._details)
        return next((value for value in values if value is not None), None)

    def _require_proof(self) -> None:
        if not self.proven:
            raise ProofError("This bound was made with prove=False and has no proof. Certify it again without.")

    def _method(self) -> str:
        return "; and ".join(family.describe(proof) for family, proof in reversed(self._parts))

    def _status(self) -> str:
        return "Proven" if self.proven else "Not proven (the solver's number)"

    def _remarks(self) -> list[str]:
        advice = []
        if self.bound == (0 if self.side == "lower" else 1):
            useful = "" if self._checked.model.has_initial else best_of_map(self._checked)
            family, proof = self._parts[0]
            advice = [useful or f"This bound is trivial. {family.why_trivial(proof)}"]
        return [*advice, *describe_sharing(self.spec.system), *(f"Assumes: {note}" for note in self.assumptions)]

    def _sentences(self) -> list[str]:
        return [f"{self._status()}: {claim(self.spec, self._checked)} ({self._method()}).", *self._remarks()]

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(remark)}</li>" for remark in self._remarks())
        return (
            f"<p><strong>{html.escape(self._status())}:</strong> {html.escape(claim(self.spec, self._checked))} "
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
    checked, finder = check_any_file(path, read_max_size(max_size))
    certificate = Certificate(None, *checked.proofs, notes=checked.notes)
    certificate._finder = finder
    return certificate
