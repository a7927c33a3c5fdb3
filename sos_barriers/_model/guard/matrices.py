"""Compares the exact rows of a linear system with A·x + B·u + G·z on the arrays as they were given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._kernel.exact.numbers import from_float, to_float
from ..matrices import LinearStep
from .sets import misread

# NumPy's view of a float16 differs by up to a thousandth from the decimal that it stands for.
_TOLERANCES = {np.dtype(np.float16): 1e-3, np.dtype(np.float32): 1e-6}


def check_rows(step: LinearStep, matrices: Sequence[Any], columns: Sequence[Sequence[int]]) -> None:
    """`columns` has those of each matrix that got a variable. The others get values too, and must not matter."""
    if not step.is_rational:  # Its rows become expressions, which are compared like any others.
        return
    rng, count = np.random.default_rng(0), len(step.matrix)
    point, total, slack = list[float](), np.zeros(count), np.full(count, 1e-300)
    with np.errstate(all="ignore"):
        for given, kept in zip(matrices, columns, strict=True):
            if given is not None:
                array = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
                try:
                    matrix = array.astype(float).reshape(count, array.size // count)
                except OverflowError:  # Floats cannot hold it.
                    return
                values = rng.integers(32, 64, matrix.shape[1]) / 64
                # A list may mix precisions, which its array does not show.
                tolerance = _TOLERANCES.get(array.dtype, 1e-12) if isinstance(given, np.ndarray) else 1e-3
                total, slack = total + matrix @ values, slack + tolerance * (np.abs(matrix) @ values)
                point += values[list(kept)].tolist()
        exact = list(map(from_float, point))
        found = np.array([to_float(row(*exact)) for row in step.polynomials])
        for k in np.flatnonzero(np.abs(found - total) > slack):
            raise misread(
                f"Row {k} of the matrices", f"at one point it is {total[k]:.12g}, but its exact form {found[k]:.12g}"
            )
