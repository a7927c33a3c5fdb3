"""The assumptions of a loaded model: those that its file states, and those that its numbers imply all the same."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp
from flint import fmpq

from ..._model.numbers import note_drifted_floats
from ..exact.numbers import DIGITS, to_float
from ..exact.sets import Set, atoms_of
from ..model.dynamics import Dynamics
from ..model.terms import Constant

# How the sentences about a model begin. Others are about one proof, and do not pass to the next.
_OF_A_MODEL = ("The constant ", "The float ", "The state ", "The noise ", "The symbol ", "Noise ")


def model_notes(stated: Sequence[str], dynamics: Dynamics, sets: Sequence[Set]) -> tuple[str, ...]:
    notes = [note for note in stated if note.startswith(_OF_A_MODEL)]
    atoms = [atom for tree in sets for atom in atoms_of(tree)]
    if not any(note.startswith("The constant ") for note in notes):
        spans = [term.enclosure for term in dynamics.terms if isinstance(term, Constant)]
        spans += [span for chosen in (*dynamics.inputs, *dynamics.disturbances) for span in chosen.enclosures]
        rounded = [span.centre for span in spans if span.radius]
        rounded += [atom.poly[powers] for atom in atoms if atom.error for powers in atom.error.monoms()]
        notes += [f"The constant {to_float(abs(c)):.10g}... is rounded to {DIGITS} digits." for c in rounded]
        # Version 1 does not mark what it rounded.
        polys = [] if rounded else [*dynamics.step, *(atom.poly for atom in atoms)]
        suspects = [c for poly in polys for c in poly.coeffs() if _has_all_digits(c)]
        notes += [f"The constant {to_float(abs(c)):.10g}... looks rounded to {DIGITS} digits." for c in suspects]
    if not any(note.startswith("The float ") for note in notes):
        numbers = {c for poly in dynamics.step for c in poly.coeffs() if 10**40 % c.q == 0 and abs(c) < 10**40}
        floats = [to_float(c) for c in numbers if sp.Rational(repr(to_float(c))) == sp.Rational(str(c))]
        note_drifted_floats(sp.Tuple(*floats), notes)
    return tuple(dict.fromkeys(notes))


def _has_all_digits(number: fmpq) -> bool:
    """Whether it is a rounded constant times a short fraction, by its looks. The square of a float is shorter."""
    return bool(10 ** (DIGITS - 4) < abs(number.p) < 10 ** (DIGITS + 6) and number.q % 10 ** (DIGITS // 2) == 0)
