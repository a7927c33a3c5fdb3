"""Floats that just miss a short decimal, as 0.1 + 0.2 does. Each is taken as it prints, and one sentence says so."""

from __future__ import annotations

import math
from collections.abc import Iterable


def drifted(numbers: Iterable[float]) -> tuple[float, ...]:
    """Those that are within a few roundings of a decimal of ten digits, but not equal to it. They come sorted."""
    return tuple(sorted({float(x) for x in numbers if _short(x) != x and math.isclose(_short(x), x, rel_tol=1e-15)}))


def notes_on_floats(numbers: Iterable[float]) -> tuple[str, ...]:
    """One sentence on all the drifted floats among these, or none. It names the least two."""
    if not (found := drifted(numbers)):
        return ()
    others = f" So is {found[1]!r}, and any other like it." if found[1:] else ""
    first = f"The float {found[0]!r} is taken as that decimal, and not as {_short(found[0])!r}."
    return (f"{first}{others} Use sympy.Rational.",)


def _short(number: float) -> float:
    return float(f"{number:.10g}")
