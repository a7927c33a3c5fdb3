"""Noise laws: exact moments and supports for proofs, and sampling for estimates."""

import sympy as sp

from ..._errors import ModelError
from .discrete import Discrete
from .from_scipy import from_scipy, is_from_scipy
from .from_sympy import from_sympy
from .law import Law
from .moments import Moments
from .saved import law_from_data

__all__ = ["Discrete", "Law", "Moments", "as_law", "law_from_data"]


def as_law(obj: object, what: str) -> Law:
    """The law of a `sympy.stats` variable, of a·w + b for a scalar one, or of a frozen `scipy.stats` law.

    Errors call the object `what`, such as "The noise w".
    """
    if isinstance(obj, Law):
        return obj
    if isinstance(obj, sp.Basic):
        return from_sympy(obj, what)
    if is_from_scipy(obj):
        return from_scipy(obj, what)
    raise ModelError(
        f"{what} is {obj!r:.60}, which is not a law. Give a sympy.stats variable, a frozen scipy.stats law, "
        "Discrete(values, probabilities) or Moments(moments)."
    )
