"""The largest polynomials that a model or a file may hold."""

from __future__ import annotations

from ..._errors import ModelError
from ..exact.polynomials import Poly

MAX_DEGREE = 1000


MAX_TERMS = 1_000_000


# For dynamics and sets, which are analysed before the size of any program is known.
MAX_MODEL_DEGREE = 100


def refuse_high_degree(poly: Poly, what: str) -> None:
    if poly.total_degree() > MAX_MODEL_DEGREE:
        raise ModelError(f"{what} has degree {poly.total_degree()}. Lower it to {MAX_MODEL_DEGREE} at most.")
