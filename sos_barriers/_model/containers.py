"""Users' lists, arrays, tables and dictionaries, read without losing a mask, a label or a digit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from .._errors import ModelError
from .numbers import refuse_masked


def plain_array(values: Any, what: str) -> NDArray[Any] | None:
    """An array, a series or a data frame as a NumPy array with the same numbers. None for anything else."""
    if not hasattr(values, "__array__") or isinstance(values, sp.MatrixBase | sp.Basic):
        return None
    refuse_masked(values, what)
    if hasattr(values, "columns") and len(set(getattr(values, "dtypes", ()))) > 1:
        # One type for all columns would round large integers, and give each float32 eight more digits.
        return np.column_stack([np.fromiter(np.asarray(column), dtype=object) for _, column in values.items()])
    return np.asarray(values)


def labels_of(values: Any) -> list[Any]:
    """The column names of a data frame, or the index of a series. Symbols count by their names."""
    keys = values.keys() if hasattr(values, "__array__") and hasattr(values, "keys") else ()
    return [getattr(key, "name", key) for key in keys]


def as_mapping(values: Any, states: Sequence[sp.Symbol]) -> list[tuple[Any, Any]] | None:
    """The keys and values of a dictionary, or of a series or data frame that names a state. Otherwise None."""
    if isinstance(values, Mapping | sp.Dict) or not {x.name for x in states}.isdisjoint(labels_of(values)):
        keys = list(values.keys())
        # A series would hand out its float32 as Python's float.
        is_series = hasattr(values, "dtype")
        return list(zip(keys, np.asarray(values) if is_series else [values[key] for key in keys], strict=True))
    return None


def flattened(values: Any, what: str) -> list[Any]:
    """The entries of a vector, however it is nested. Anything else is its own only entry."""
    if isinstance(values, set | frozenset):
        raise ModelError(f"{what} is a set, which has no order. Give a list.")
    if isinstance(values, sp.MatrixExpr):
        values = values.as_explicit()
    if (array := plain_array(values, what)) is not None:
        if array.dtype != object or array.ndim == 0:
            return list(array.ravel())
        values = array.ravel()
    if isinstance(values, str | bytes) or not isinstance(values, Iterable | sp.MatrixBase):
        return [values]
    return [entry for part in values for entry in flattened(part, what)]
