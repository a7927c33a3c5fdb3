"""Reading the lists, tables and interval ends that describe a law, and writing them back."""

import math
from collections.abc import Iterable, Mapping, Sequence, Set
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from ..._errors import ModelError
from ..._exact.intervals import INF, End, Infinity
from ..._exact.numbers import DIGITS, exact, symbolic, to_float, to_text

# Relative to a constant, this is well above the error with which `exact` rounds it.
ROUNDING = fmpq(1, 10 ** (DIGITS - 2))


def is_list(value: object) -> bool:
    """Whether the value is an ordered collection. Iterating over a dict or a set would misread it."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable | sp.MatrixBase) and not isinstance(value, str | bytes | Mapping | Set)


def entries(values: Any, what: str) -> list[Any]:
    """The items of a list, or the rows of a table."""
    if not is_list(values):
        raise ModelError(f"{what} must be a list or an array, not {values!r:.60}.")
    if isinstance(values, sp.MatrixBase):
        return list(values) if values.cols == 1 else values.tolist()
    # A data frame iterates over its column names, and a `numpy.matrix` over matrices.
    return list(np.asarray(values) if hasattr(values, "__array__") else values)


def rational(value: object, what: str, notes: list[str]) -> fmpq:
    """`exact`, without the detour through SymPy for the numbers that come in thousands."""
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return fmpq(*Decimal(str(value)).as_integer_ratio())
    return fmpq(int(value)) if isinstance(value, int | np.integer) else exact(value, what, notes)


def is_inexact(value: object) -> bool:
    """Whether a valid number is a float or is irrational, so that it may carry a rounding error."""
    return isinstance(value, float | np.floating) or (isinstance(value, sp.Expr) and not value.is_Rational)


def outer_end(value: object, side: int, what: str, notes: list[str]) -> End:
    """The lower (side -1) or upper (side 1) end of a support, rounded outwards. None is infinite."""
    if value is None or isinstance(value, Infinity):
        return side * INF if value is None else value
    if isinstance(value, float | np.floating | sp.Expr) and value in (math.inf, -math.inf):
        return INF if value == math.inf else -INF
    end = exact(value, what, notes)
    return end if symbolic(value, what).is_Rational else end + side * abs(end) * ROUNDING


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


def with_notes(data: dict[str, Any], notes: Sequence[str]) -> dict[str, Any]:
    """Saved data, with the sentences that the numbers in it cannot bring back."""
    return {**data, "assumptions": list(notes)} if notes else data
