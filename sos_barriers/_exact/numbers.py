"""Users' numbers as exact rationals, and rationals as floats and text."""

import itertools
import math
import numbers
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction

import numpy as np
import sympy as sp
from flint import fmpq, fmpz

from .._errors import ModelError
from .constants import approximate
from .substitution import substituted

# Irrational constants are rounded to this many significant digits.
DIGITS = 40
# Relative to the result, this is well above the error of that rounding.
ROUNDING = fmpq(1, 10 ** (DIGITS - 2))

_MAX_LOGARITHM = 10**5
_RATIONAL = re.compile(r"(-?[0-9]+)(?:/([1-9][0-9]*)|\.([0-9]+))?")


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
        if approximation and abs(sp.log(abs(approximation))) > _MAX_LOGARITHM:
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


def note_drifted_floats(value: object, notes: list[str]) -> None:
    """Notes each float that just misses a short decimal. SymPy makes 0.3*w + 0.8999999999999999 of 0.3*(w + 3)."""
    for number in sorted(map(float, value.atoms(sp.Float))) if isinstance(value, sp.Basic) else ():
        short = float(f"{number:.10g}")
        if short != number and math.isclose(short, number, rel_tol=1e-15):
            notes.append(f"The float {number!r} is taken as that decimal, and not as {short!r}. Use sympy.Rational.")


def positive_integer(value: object, what: str) -> int:
    """The value as an int, or an error that names `what`."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Integral) or int(value) < 1:
        remedy = " Convert it with round()." if isinstance(value, float) and 1 <= value < math.inf else ""
        raise ModelError(f"{what} must be a positive integer, not {value!r}.{remedy}")
    return int(value)


def to_float(value: fmpq) -> float:
    """The nearest float, or an infinity where that overflows."""
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def from_float(value: float) -> fmpq:
    """The binary value of a float, exactly. For numbers that we computed, not for ones that were typed."""
    return fmpq(*float(value).as_integer_ratio())


def binary_scale(value: fmpq) -> fmpq:
    """A power of two within a factor of two of |value|, or 1 for zero."""
    return fmpq(2) ** (value.p.bit_length() - value.q.bit_length()) if value else fmpq(1)


def to_text(value: fmpq) -> str:
    """A short decimal where the value is one, and otherwise a fraction."""
    if value.q == 1 or 10**20 % value.q or abs(value) > 10**20:
        return str(value)
    whole, part = divmod(int((abs(value) * 10**20).p), 10**20)
    return f"{'-' if value < 0 else ''}{whole}.{part:020d}".rstrip("0")


def from_text(text: object, what: str) -> fmpq:
    """Reads what `to_text` writes, and nothing else."""
    match = _RATIONAL.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise ModelError(f'{what} is {text!r:.60}, not a number in quotes such as "0.25" or "-1/3".')
    whole, denominator, decimals = match.groups()
    if decimals:
        return fmpq(fmpz(whole + decimals), fmpz(10) ** len(decimals))
    return fmpq(fmpz(whole), fmpz(denominator or 1))


def show_bound(bound: float, side: str) -> str:
    """A few digits of a bound, rounded to the safe side. Near 1 it shows what is missing."""
    down, up = (ROUND_FLOOR, ROUND_CEILING) if side == "lower" else (ROUND_CEILING, ROUND_FLOOR)
    if 0.9999 < bound < 1:
        return f"1 - {Context(prec=3, rounding=up).subtract(1, Decimal(bound)):.2e}"
    if 0 < bound < 1e-4:
        return f"{Context(prec=3, rounding=down).create_decimal(bound):.2e}"
    places = Decimal("0.0001") if 0.01 <= bound <= 0.99 else Decimal("0.000001")
    return f"{bound:g}" if bound in (0, 1) else str(Decimal(bound).quantize(places, rounding=down))
