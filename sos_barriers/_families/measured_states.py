"""The states that a controller is given: one, which is read exactly, or a batch of floats."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from flint import fmpq

from .._errors import ModelError
from .._kernel.exact.floats import Floats, decimal_of
from .._kernel.exact.numbers import to_float
from .._kernel.model.model import Model
from .._model.containers import as_mapping, labels_of, plain_array
from .._model.specs import read_place
from .._model.written import written


def is_plain(row: Any) -> bool:
    """Whether NumPy can stack the row on others, and lose no label, mask or short float's decimal."""
    if type(row) is np.ndarray:
        return row.dtype == float or row.dtype.kind in "iu"
    return isinstance(row, list | tuple) and all(isinstance(x, float | int | np.integer) for x in row)


def read_states(given: Any, model: Model, runs: int | None) -> list[fmpq] | Floats:
    """One state as a list, or a batch as a (runs, n) array. After the first call, the number of `runs` is known."""
    states = _read(given, model)
    count = len(states) if isinstance(states, np.ndarray) else 1
    if runs is not None and count != runs:
        raise ModelError(
            f"This call has {count:,} state{'s' * (count != 1)}, and the earlier ones had {runs:,}. Each row is one "
            "run, so keep the rows of decided runs too. For new runs, call controller.start() again."
        )
    return states


def _read(given: Any, model: Model) -> list[fmpq] | Floats:
    symbols = written(model.dynamics).states
    # A simulation loop gives plain numbers, and for those the general reading would take most of the time.
    plain = given.tolist() if type(given) is np.ndarray and given.ndim == 1 and given.dtype == float else given
    plain = plain if type(plain) in (list, tuple) else [plain]
    if len(plain) == len(symbols) and all(type(x) is int or (isinstance(x, float) and math.isfinite(x)) for x in plain):
        return [fmpq(x) if type(x) is int else decimal_of(x) for x in plain]
    array = plain_array(given, "The state")
    shape = (len(symbols),) if isinstance(given, Mapping) else _shape(given) if array is None else array.shape
    if shape == (len(symbols),) or (shape == () and len(symbols) == 1):
        return list(read_place(given, model, "The state").point)
    if shape is None or len(shape) != 2 or shape[1] != len(symbols):
        hint = " For a batch of lone states, give x[:, None]." if len(symbols) == 1 else ""
        raise ModelError(
            f"The state has {'rows of unequal length' if shape is None else f'the shape {shape}'}. Give one number for "
            f"each of {', '.join(map(str, symbols))}, or an array of the shape (runs, {len(symbols)}).{hint}"
        )
    array = np.asarray(given) if array is None else array
    if as_mapping(given, symbols) is not None:
        order = dict(zip(labels_of(given), range(shape[1]), strict=True))
        if set(order) != {x.name for x in symbols}:
            raise ModelError(f"The states have the columns {list(order)}. Give one for each of {symbols}.")
        array = array[:, [order[x.name] for x in symbols]]
    rows = given if isinstance(given, list | tuple) else array
    if array.dtype.kind not in "fiu" or (rows is not array and not all(map(is_plain, rows))):
        points = [read_place(row, model, "The state").point for row in rows]
        return np.reshape([list(map(to_float, point)) for point in points], shape)
    # A short float stands for its own decimal, which a plain conversion would lengthen.
    floats = (array.astype(str) if array.dtype.kind == "f" and array.itemsize < 8 else array).astype(float, copy=False)
    if not np.isfinite(floats).all():
        row = int(np.argmin(np.isfinite(floats).all(axis=1)))
        raise ModelError(
            f"The state in row {row} is {floats[row].tolist()}, which holds NaN or infinity. Give finite numbers. If "
            "that run is decided, keep giving its last state."
        )
    return floats


def _shape(given: Any) -> tuple[int, ...] | None:
    try:
        return np.shape(given)
    except ValueError:
        return None
