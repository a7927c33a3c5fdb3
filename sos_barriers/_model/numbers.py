"""Users' numbers as exact rationals. A float means the decimal that was typed."""

from __future__ import annotations

import itertools
import math
import numbers
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np
import sympy as sp
from flint import fmpq

from .._errors import ModelError
from .._kernel.exact.numbers import DIGITS, ROUNDING
from .._kernel.model.floats import drifted, notes_on_floats
from .irrational import approximate
from .substitution import substituted

# About exp(100,000).
_LARGEST = sp.Float(2) ** 144_270


def exact(value: object, what: str, rounded: list[str] | None = None) -> fmpq:
    """A real number as a rational. A float means the decimal that was typed.

    An irrational constant is rounded, and a sentence that says so is appended to `rounded`.
    """
    if isinstance(value, fmpq):
        return value
    number = symbolic(value, what)
    if not number.is_Rational:
        approximation = approximate(number, DIGITS + 10)
        if approximation is None:
            raise ModelError(
                f"{what} is {value}, which is not a real number, or cannot be evaluated. Give a finite real number."
            )
        if approximation and not 1 / _LARGEST <= abs(approximation) <= _LARGEST:
            raise ModelError(f"{what} is {value}, which is too extreme to write out. Change its units.")
        note = f"The constant {number} is rounded to {DIGITS} digits."
        if rounded is not None and note not in rounded:
            rounded.append(note)
        number = sp.Rational(str(approximation.evalf(DIGITS)))
    return fmpq(int(number.p), int(number.q))


def rounding_error(value: object, what: str) -> fmpq:
    """A bound on how far `exact` moves the number. It is zero for a rational, and for a float."""
    return fmpq(0) if symbolic(value, what).is_Rational else abs(exact(value, what)) * ROUNDING


def symbolic(value: object, what: str) -> sp.Expr:
    """A finite constant as a SymPy number with no floats in it. Irrational constants stay as they are."""
    refuse_masked(value, what)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = np.asarray(value).ravel()[0]
    if isinstance(value, np.timedelta64):
        raise ModelError(f"{what} is {value!r}, whose unit would be lost. Give a plain number.")
    if isinstance(value, fmpq):
        return sp.Rational(int(value.p), int(value.q))
    if isinstance(value, sp.Expr) and value.is_number:
        if not value.has(sp.nan, sp.oo, -sp.oo, sp.zoo):
            return without_floats(value)
    elif isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    elif not isinstance(value, float | np.floating | Decimal):
        raise ModelError(f"{what} is {value!r}, which is not a number. Give a finite real number.")
    elif math.isfinite(value):
        return sp.Rational(Fraction(as_decimal(value)))
    raise ModelError(f"{what} is {value}, which is NaN or infinite. Give a finite real number.")


def as_decimal(value: float | np.floating | Decimal) -> Decimal:
    """The shortest decimal that gives a float. NumPy's `str` would go by the print options, and may drop digits."""
    return Decimal(np.format_float_scientific(value) if isinstance(value, np.floating) else str(value))


def refuse_masked(value: object, what: str) -> None:
    """NumPy drops a mask in silence, and what lay under it would count as data."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ModelError(f"{what}: some entries are masked. Drop them with .compressed(), or fill them in.")


def without_floats(expr: sp.Basic) -> sp.Basic:
    """The expression with each float replaced by the decimal that it stands for."""
    return substituted(expr, {number: _decimal(number) for number in expr.atoms(sp.Float)})


def _decimal(number: sp.Float) -> sp.Rational:
    """The shortest decimal that gives this float at its own precision."""
    if number == sp.Float(float(number)):
        return sp.Rational(Fraction(repr(float(number))))
    value = sp.Rational(number)
    decimals = (Context(prec=digits).divide(value.p, value.q) for digits in itertools.count(1))
    return next(r for d in decimals if sp.Float(r := sp.Rational(Fraction(d)), precision=number._prec) == number)


def drifted_floats(*values: object) -> tuple[float, ...]:
    """The floats in them that just miss a short decimal. SymPy makes 0.3*w + 0.8999999999999999 of 0.3*(w + 3)."""
    return drifted(float(x) for value in values if isinstance(value, sp.Basic) for x in value.atoms(sp.Float))


def note_drifted_floats(value: object, notes: list[str]) -> None:
    notes += notes_on_floats(drifted_floats(value))


def read_max_size(max_size: object) -> float:
    if isinstance(max_size, bool) or not isinstance(max_size, numbers.Real) or not float(max_size) > 0:
        raise ModelError(f"max_size must be a positive number, such as 1e10, not {max_size!r}.")
    return float(max_size)
