"""Reading the numbers, lists, tables and interval ends that describe a distribution."""

import math
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq
from numpy.typing import NDArray

from ..._errors import ModelError
from ..._kernel.distributions.columns import Column, over_one_denominator
from ..._kernel.distributions.moments import float_precision, is_long
from ..._kernel.exact.balls import round_up
from ..._kernel.exact.intervals import INF, End, Infinity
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
    """The precision of a float that uses nearly all of its digits. None for a short literal, such as 0.1."""
    if isinstance(value, float):
        return float_precision(value)
    if isinstance(value, sp.Expr):
        known = [(number._prec, exact(number, "A float")) for number in value.atoms(sp.Float)]
    elif isinstance(value, np.floating):
        known = [(np.finfo(type(value)).nmant + 1, rational(value, "A float", []))]
    else:
        return None
    return min((bits for bits, number in known if is_long(bits, number)), default=None)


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


def read_table(values: object, what: str) -> NDArray[Any]:
    """Numbers, or rows of them, as a two-dimensional array. It has a numeric type only where that changes none."""
    array = plain_array(values, what)
    if array is not None and array.ndim in (1, 2) and array.dtype.kind in "iuf":
        return array[:, None] if array.ndim == 1 else array
    items = entries(values, what)
    flat, width = items, 1
    if any(map(is_list, {type(item): item for item in items}.values())) or np.ndarray in map(type, items):
        rows = [row if type(row) in (list, tuple) else entries(row, what) if is_list(row) else [row] for row in items]
        flat, width = [value for row in rows for value in row], len(rows[0])
        if any(len(row) != width for row in rows):
            raise ModelError(f"{what} differ in length. Give rows of one length.")
    kinds = set(map(type, flat))
    uniform = kinds in ({float}, {np.float64}, {np.int64}) or (kinds == {int} and max(map(abs, flat)) < 2**63)
    return (np.array(flat) if uniform else np.fromiter(flat, dtype=object, count=len(flat))).reshape(len(items), width)


def column_of(values: NDArray[Any], what: str, notes: list[str]) -> Column:
    """Numbers of any type. A float means the shortest decimal that gives it."""
    if values.dtype.kind in "iu":
        return Column(values.astype(object), 1)
    if values.dtype.kind == "f" and np.isfinite(values).all():
        decimals = map(as_decimal, values.tolist() if values.dtype == np.float64 else values)
        ratios = [decimal.as_integer_ratio() for decimal in decimals]
    else:
        ratios = [(int(x.p), int(x.q)) for x in (rational(value, what, notes) for value in values)]
    return over_one_denominator(ratios)
