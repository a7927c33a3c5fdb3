"""Numerical distributions from the formula that SymPy has for a density."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from sympy.stats import crv_types

from ..._errors import ModelError
from ..._kernel.distributions.base import Distribution, brief
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.intervals import Interval
from ..numbers import exact, without_floats
from .arguments import outer_end
from .compiled import log_of
from .density import EVALUATION_ERRORS, Density
from .discrete import Discrete
from .numerical import Numerical

# SymPy says that each of these takes the values from 0 to infinity.
_TRUE_ENDS: dict[type, Callable[[Any], tuple[sp.Expr, sp.Expr]]] = {
    crv_types.FrechetDistribution: lambda given: (given.m, sp.oo),
    crv_types.DavisDistribution: lambda given: (given.mu, sp.oo),
    crv_types.KumaraswamyDistribution: lambda given: (sp.S.Zero, sp.S.One),
}
Y = sp.Symbol("y", real=True)
_TERMS = 2**14


def from_density(written: Any, on_integers: bool, what: str) -> Distribution:
    """Reads a scalar SymPy distribution whose parameters are numbers, by its density."""
    distribution = without_floats(written)
    parameters = [arg for arg in distribution.args if isinstance(arg, sp.Expr) and arg.is_number]
    listed = ", ".join(brief(exact(arg, f"{what}: a parameter")) for arg in parameters)
    name = type(distribution).__name__.removesuffix("Distribution")
    values = distribution.set
    description = f"custom(on {values})" if "Handmade" in name else f"{name}({listed})"
    if on_integers and isinstance(values, sp.FiniteSet):
        return Discrete(list(values), [written.pdf(value) for value in values])
    if on_integers:
        usable = values in (sp.S.Naturals, sp.S.Naturals0, sp.S.Integers)
        usable = usable or (isinstance(values, sp.Range) and abs(values.step) == 1)
    else:
        parts = values.args if isinstance(values, sp.Union) else [values]
        usable = all(isinstance(part, sp.Interval) for part in parts)
    if not usable:
        raise ModelError(f"{what} takes values in {values}. Give intervals, or a range of all integers.")
    lo, hi = (
        _TRUE_ENDS[type(distribution)](distribution) if type(distribution) in _TRUE_ENDS else (values.inf, values.sup)
    )

    formula = formula_of(written)
    if formula.has(sp.Integral) or any(series.has(sp.oo) for series in formula.atoms(sp.Sum)):
        raise ModelError(
            f"{what}: the density is an integral or an infinite series, which is too slow to integrate. "
            "Give a scipy.stats distribution, Moments(...) or Discrete(a sample)."
        )
    # Floats resolve a density best around 0, so an end, or a parameter that locates it, is moved there.
    if lo.is_finite or hi.is_finite:
        origin = lo if lo.is_finite else hi
    elif on_integers:
        origin = sp.S.Zero
    else:
        origin = max([sp.S.Zero, *parameters], key=lambda point: _height(formula, point))
    log = partial(_log_density, formula.subs(Y, Y + origin))
    return Numerical(
        description,
        Density(log, float(lo - origin), float(hi - origin), on_integers, _TERMS),
        Interval(outer_end(lo, -1, what, []), outer_end(hi, 1, what, [])),
        exact(origin, f"{what}: the location"),
    )


@lru_cache(maxsize=64)
def formula_of(written: Any) -> sp.Expr:
    """The density at `Y`, by SymPy, which takes a second for some."""
    return without_floats(written).pdf(Y)


def _height(formula: sp.Expr, point: sp.Expr) -> float:
    try:
        return float(np.nan_to_num(_log_density(formula, np.array([float(point)]))[0], nan=-np.inf))
    except EVALUATION_ERRORS:
        return -math.inf


def _log_density(formula: sp.Expr, points: Floats) -> Floats:
    log = log_of(formula, (Y,))
    return np.array([log(float(point)) for point in points])
