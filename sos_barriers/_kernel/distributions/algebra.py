"""Exact algebra on moments."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from flint import fmpq


def shifted(moment: Callable[[int], Any], order: int, scale: Any, shift: Any) -> Any:
    """E (scale·w + shift)**order, where `moment(k)` is E w**k. The numbers are rationals or balls."""
    # The highest moment comes first, so that an error names the order that was asked for.
    total = moment(order) * scale**order
    if shift:
        for k in range(order):
            total += math.comb(order, k) * moment(k) * scale**k * shift ** (order - k)
    return total


def is_psd(matrix: Sequence[Sequence[fmpq]]) -> bool:
    """Whether a symmetric matrix is positive semidefinite, by elimination."""
    rows = [list(row) for row in matrix]
    while rows:
        (pivot, *top), *rest = rows
        if pivot < 0 or (pivot == 0 and any(top)):
            return False
        rows = [
            [entry - first * above / pivot for entry, above in zip(row, top, strict=True)] if first else row
            for first, *row in rest
        ]
    return True
