"""The assumptions of a model in format versions 1 and 2, which have only one list of sentences for the whole file.

Those about the model are told from those about a proof by how they begin. What the list leaves out is inferred from
the model's numbers.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq

from ..exact.floats import decimal_of
from ..exact.numbers import DIGITS, to_float
from ..exact.sets import atoms_of
from ..model.floats import drifted
from ..model.formulas import sets_of
from ..model.model import Model
from ..model.terms import Constant

_OF_A_MODEL = ("The constant ", "The state ", "The noise ", "The symbol ", "Noise ")
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_OF_FLOATS = re.compile(
    rf"The float ({_NUMBER}) is taken as that decimal, and not as {_NUMBER}\."
    rf"(?: So is ({_NUMBER}), and any other like it\.)? Use sympy\.Rational\."
)


def with_notes(model: Model, stated: Sequence[str]) -> tuple[Model, tuple[str, ...]]:
    """The model with the assumptions that are about it, and the file's sentences less its lines on single floats."""
    matches = [match for note in stated if (match := _OF_FLOATS.fullmatch(note))]
    floats = drifted(float(number) for match in matches for number in match.groups() if number) or _floats(model)
    notes = [note for note in stated if note.startswith(_OF_A_MODEL)]
    if not any(note.startswith("The constant ") for note in notes):
        notes += _rounded_constants(model)
    dynamics = replace(model.dynamics, rounded=tuple(dict.fromkeys(notes)), floats=floats)
    return replace(model, dynamics=dynamics), tuple(note for note in stated if not _OF_FLOATS.fullmatch(note))


def _floats(model: Model) -> tuple[float, ...]:
    """The coefficients of the step that are drifted floats."""
    numbers = {c for poly in model.dynamics.step for c in poly.coeffs() if 10**40 % c.q == 0 and abs(c) < 10**40}
    return drifted(to_float(c) for c in numbers if decimal_of(to_float(c)) == c)


def _rounded_constants(model: Model) -> list[str]:
    dynamics = model.dynamics
    atoms = [atom for tree in (model.initial, *sets_of(model.formula)) for atom in atoms_of(tree)]
    spans = [term.enclosure for term in dynamics.terms if isinstance(term, Constant)]
    spans += [span for chosen in (*dynamics.inputs, *dynamics.disturbances) for span in chosen.enclosures]
    rounded = [span.centre for span in spans if span.radius]
    rounded += [atom.poly[powers] for atom in atoms if atom.error for powers in atom.error.monoms()]
    if rounded:
        return [f"The constant {to_float(abs(c)):.10g}... is rounded to {DIGITS} digits." for c in rounded]
    # Version 1 does not mark what it rounded.
    polys = [*dynamics.step, *(atom.poly for atom in atoms)]
    suspects = [c for poly in polys for c in poly.coeffs() if _has_all_digits(c)]
    return [f"The constant {to_float(abs(c)):.10g}... looks rounded to {DIGITS} digits." for c in suspects]


def _has_all_digits(number: fmpq) -> bool:
    """Whether it is a rounded constant times a short fraction, by its looks. The square of a float is shorter."""
    return bool(10 ** (DIGITS - 4) < abs(number.p) < 10 ** (DIGITS + 6) and number.q % 10 ** (DIGITS // 2) == 0)
