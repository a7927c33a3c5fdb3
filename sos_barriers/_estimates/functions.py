"""The functions that dynamics may use, on floats and on numbers with exponents of their own.

Each gives NaN where it is not defined.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from .._kernel.exact.floats import Floats
from .evaluation import HUGE_EXPONENT, Batch

Wide: TypeAlias = tuple[Floats, Floats]

NAMES = ("sin", "cos", "tan", "cot", "atan", "exp", "log", "tanh")

# Below two to this power, an odd function with slope 1 is its argument.
_TINY = -30


def plain(name: str, values: Floats, power: float) -> Floats:
    """One of the `NAMES`, "power", or "alternating" for (−1)**x. NumPy is left to report overflow and underflow."""
    with np.errstate(invalid="ignore", divide="ignore"):
        if name == "power":
            return np.where((values == 0) & (power < 0), np.nan, values**power)
        if name == "alternating":
            return np.asarray((-1.0) ** values)
        if name == "log":
            return np.log(np.where(values > 0, values, np.nan))
        if name in ("tan", "cot"):
            sine, cosine = plain("sin", values, 0), plain("cos", values, 0)
            top, bottom = (sine, cosine) if name == "tan" else (cosine, sine)
            return np.asarray(top / np.where(bottom == 0, np.nan, bottom))
        result: Floats = getattr(np, "arctan" if name == "atan" else name)(values)
    if name in ("sin", "cos"):
        # No float is a multiple of π/2, but exact arithmetic would have given zero here.
        with np.errstate(under="ignore"):
            result[np.abs(result) < np.minimum(1e-15 * np.abs(values), 1e-9)] = 0.0
    return result


def wide(name: str, mantissas: Floats, exponents: Floats, power: float) -> Wide:
    """`plain` for the numbers mantissa·2**exponent."""
    if name == "power":
        whole, part = np.divmod(np.clip(exponents * power, -HUGE_EXPONENT, HUGE_EXPONENT), 1)
        return _normal(plain(name, mantissas, power) * np.exp2(part), whole)
    if name == "log":
        return _normal(plain(name, 2 * mantissas, 0) + (exponents - 1) * math.log(2), 0)
    values = np.clip(Batch((mantissas,), (exponents,)).floats()[0], -HUGE_EXPONENT, HUGE_EXPONENT)
    if name == "exp":
        whole, part = np.divmod(values / math.log(2), 1)
        return _normal(np.exp2(part), whole)
    tiny = (exponents < _TINY) & (name not in ("cos", "alternating"))
    if name == "cot":
        return _normal(np.where(tiny, plain("power", mantissas, -1), plain(name, values, 0)), -exponents * tiny)
    return _normal(np.where(tiny, mantissas, plain(name, values, 0)), exponents * tiny)


def _normal(values: Floats, exponents: Floats | float) -> Wide:
    mantissas, more = np.frexp(values)
    return mantissas, np.asarray(more + exponents, dtype=np.float64)
