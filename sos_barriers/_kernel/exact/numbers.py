"""Exact rationals to and from floats and text."""

import math
import numbers
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np
from flint import fmpq, fmpz

from ..._errors import ModelError

# Irrational constants are rounded to this many significant digits.
DIGITS = 40
# Relative to the result, this is well above the error of that rounding.
ROUNDING = fmpq(1, 10 ** (DIGITS - 2))

_RATIONAL = re.compile(r"(-?[0-9]+)(?:/([1-9][0-9]*)|\.([0-9]+))?")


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
