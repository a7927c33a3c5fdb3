"""Readers of noise: the kernel's distributions from what the user wrote. Sampling and writing are here too."""

import copy
from typing import Any

import sympy as sp

from ..._errors import ModelError
from ..._kernel.distributions.base import Distribution
from ..._kernel.distributions.finite import Finite
from ..._kernel.distributions.moments import KnownMoments
from .cross_check import check_reading
from .discrete import Discrete
from .from_scipy import is_from_scipy, read_scipy
from .from_sympy import read_sympy
from .moments import Moments

__all__ = ["Discrete", "Moments", "as_distribution", "as_public"]


def as_distribution(obj: object, what: str) -> Distribution:
    """The distribution of a `sympy.stats` variable, of a·w + b for a scalar one, or of a frozen SciPy object.

    Errors call the object `what`, such as "The noise w".
    """
    if isinstance(obj, Distribution):
        return obj
    if not (isinstance(obj, sp.Basic) or is_from_scipy(obj)):
        raise ModelError(
            f"{what} is {obj!r:.60}, which is not a law. Give a sympy.stats variable, a frozen scipy.stats "
            "distribution, Discrete(values, probabilities) or Moments(moments)."
        )
    distribution = read_sympy(obj, what) if isinstance(obj, sp.Basic) else read_scipy(obj, what)
    check_reading(obj, distribution, what)
    return distribution


def as_public(distribution: Distribution) -> Distribution:
    """A distribution from a file, as a `Discrete` or `Moments` if it was given as one."""
    public: Any = {Finite: Discrete, KnownMoments: Moments}.get(type(distribution))
    if public is not None:
        distribution = copy.copy(distribution)
        distribution.__class__ = public
    return distribution
