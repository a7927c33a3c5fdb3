"""Floats beside exact numbers: the decimal that one stands for, and rounding in a chosen direction."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import TypeAlias

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from .intervals import End, Infinity
from .numbers import from_float, to_float

Floats: TypeAlias = NDArray[np.float64]


def rounded(value: End, side: int) -> float:
    """The nearest float that is not above (side -1) or not below (side 1) the value."""
    if isinstance(value, Infinity):
        return value.sign * math.inf
    nearest = to_float(value)
    if math.isinf(nearest):
        return nearest if nearest * side > 0 else math.nextafter(nearest, 0)
    return math.nextafter(nearest, side * math.inf) if side * (from_float(nearest) - value) < 0 else nearest


def decimal_of(value: float) -> fmpq:
    """The decimal that a finite float stands for. It is the shortest one that rounds to the float."""
    return fmpq(*Decimal(repr(float(value))).as_integer_ratio())
