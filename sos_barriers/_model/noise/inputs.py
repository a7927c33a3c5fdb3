"""Reading the lists, tables and interval ends that describe a law, and writing them back."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from decimal import Context, Inexact
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from ..._errors import ModelError
from ..._kernel.exact.balls import round_up
from ..._kernel.exact.intervals import INF, End, Infinity
from ..._kernel.exact.numbers import from_float, to_float, to_text
from ..containers import plain_array
from ..numbers import as_decimal, exact, rounding_error

_NOT_LISTS = (str, bytes, bytearray, Mapping, Set, sp.Dict)


def is_list(value: object) -> bool:
    """Whether the value is an ordered collection. Iterating over a dict or a set would misread it."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable | sp.MatrixBase) and not isinstance(value, _NOT_LISTS)


def entries(values: Any, what: str) -> list[Any]:
    """The items of a list, or the rows of a table."""
    if not is_list(values):
        raise ModelError(f"{what} must be a list or an array, not {values!r:.60}.")
    if isinstance(values, sp.MatrixBase):
        return list(values) if values.cols == 1 else values.tolist()
    # A data frame iterates over its column names, and a `numpy.matrix` over matrices.
    array = plain_array(values, what)
    return list(values if array is None else array)


def rational(value: object, what: str, notes: list[str]) -> fmpq:
    """`exact`, without the detour through SymPy for the numbers that come in thousands."""
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return fmpq(*as_decimal(value).as_integer_ratio())
    return fmpq(value) if type(value) is int else exact(value, what, notes)


def is_inexact(value: object) -> bool:
    """Whether a valid number is a float or is irrational, so that it may carry a rounding error."""
    return isinstance(value, float | np.floating) or (isinstance(value, sp.Expr) and not value.is_Rational)


def has_float(value: object) -> bool:
    return isinstance(value, float | np.floating) or (isinstance(value, sp.Expr) and value.has(sp.Float))


def computed_bits(value: object) -> int | None:
    """The precision of a float that uses nearly all of its digits. None for a short one, which was typed."""
    if isinstance(value, sp.Expr):
        known = [(number._prec, exact(number, "A float")) for number in value.atoms(sp.Float)]
    elif isinstance(value, float | np.floating):
        # A float32 that was converted to a Python float is no more precise for it.
        used = abs(from_float(float(value)).p)
        widened = isinstance(value, float) and 16 < (used // (used & -used or 1)).bit_length() <= 24
        known = [(np.finfo(type(value)).nmant + 1, rational(value, "A float", []))]
        if widened and _is_long(*known[0]):
            return 24
    else:
        return None
    return min((bits for bits, number in known if _is_long(bits, number)), default=None)


def _is_long(bits: int, number: fmpq) -> bool:
    """Whether a decimal has more than 12 digits at the precision of a float, or 4 at that of a float32."""
    context = Context(prec=max(bits * 3 // 10 - 3, 1))
    context.divide(int(number.p), int(number.q))
    return bool(context.flags[Inexact])


def radius_of(value: object, what: str) -> fmpq:
    """A short bound on the error of `rational`, and of `outer_end`, for a value that they accept."""
    irrational = isinstance(value, sp.Expr) and not (value.is_Number or value.is_infinite)
    return round_up(2 * rounding_error(value, what)) if irrational else fmpq(0)


def outer_end(value: object, side: int, what: str, notes: list[str]) -> End:
    """The lower (side -1) or upper (side 1) end of a support, rounded outwards. None is infinite."""
    if value is None or isinstance(value, Infinity):
        return side * INF if value is None else value
    if isinstance(value, float | np.floating | sp.Expr) and value in (math.inf, -math.inf):
        return INF if value == math.inf else -INF
    return exact(value, what, notes) + side * rounding_error(value, what)


def end_to_float(end: End) -> float:
    """The nearest float."""
    return end.sign * math.inf if isinstance(end, Infinity) else to_float(end)


def end_to_text(end: End) -> str | None:
    """An end as it is saved: null where it is infinite."""
    return None if isinstance(end, Infinity) else to_text(end)


def brief(value: End) -> str:
    """A number for a message: exact where that is short."""
    text = end_to_text(value)
    return text if text is not None and len(text) <= 12 else f"{end_to_float(value):.6g}"


def with_radii(data: dict[str, Any], radii: Sequence[fmpq]) -> dict[str, Any]:
    """Saved data, with a bound on the error of each of its numbers if any has one."""
    return {**data, "radii": [to_text(radius) for radius in radii]} if any(radii) else data


def with_notes(data: dict[str, Any], notes: Sequence[str]) -> dict[str, Any]:
    """Saved data, with the sentences that the numbers in it cannot bring back."""
    return {**data, "assumptions": list(notes)} if notes else data
