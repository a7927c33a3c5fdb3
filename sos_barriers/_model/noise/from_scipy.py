"""Distributions from `scipy.stats` objects."""

import copy
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq_poly

from ..._errors import ModelError
from ..._kernel.distributions.base import Distribution
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.intervals import INF, End, Interval
from ..._kernel.exact.numbers import from_float
from ..numbers import exact, refuse_masked, symbolic
from .arguments import rational
from .density import EVALUATION_ERRORS, Density
from .discrete import Discrete, derived_table
from .numerical import Numerical
from .parameters import read_affine, read_gaussian, read_named
from .rules import scipy_stats

# From SciPy's loc, scale and shapes to a name in the CATALOGUE and its parameters.
_WITH_LOCATION: dict[str, Callable[..., tuple[Any, ...]]] = {
    "uniform": lambda loc, scale: ("uniform", loc, loc + scale),
    "norm": lambda loc, scale: ("normal", loc, scale**2),
    "triang": lambda loc, scale, c: ("triangular", loc, loc + c * scale, loc + scale),
    "laplace": lambda loc, scale: ("laplace", loc, scale),
    "cauchy": lambda loc, scale: ("cauchy", loc, scale),
    "truncnorm": lambda loc, scale, a, b: ("truncated-normal", loc, scale, loc + a * scale, loc + b * scale),
    "halfnorm": lambda loc, scale: ("truncated-normal", loc, scale, loc, sp.oo),
}
# From SciPy's scale and shapes to a name in the CATALOGUE and its parameters. The location is added afterwards.
_WITH_SCALE: dict[str, Callable[..., tuple[Any, ...]]] = {
    "expon": lambda scale: ("exponential", 1 / scale),
    "gamma": lambda scale, a: ("gamma", a, scale),
    "erlang": lambda scale, a: ("gamma", a, scale),
    "chi2": lambda scale, df: ("gamma", df / 2, 2 * scale),
    "pareto": lambda scale, b: ("pareto", scale, b),
}
# From SciPy's shapes alone.
_STANDARD: dict[str, Callable[..., tuple[Any, ...]]] = {
    "beta": lambda a, b: ("beta", a, b),
    "arcsine": lambda: ("beta", sp.S.Half, sp.S.Half),
    "lognorm": lambda s: ("log-normal", 0, s**2),
    "t": lambda df: ("normal", 0, 1) if df == sp.oo else ("student-t", df),
    "bernoulli": lambda p: ("bernoulli", p),
    "binom": lambda n, p: ("binomial", n, p),
    "poisson": lambda mu: ("poisson", mu),
}
# The circular distributions, and the interval onto which SciPy wraps their draws after it has shifted and scaled them.
_WRAPPED = {"vonmises": (-sp.pi, sp.pi), "wrapcauchy": (sp.S.Zero, 2 * sp.pi)}
_MAX_ATOMS = 10_000
# The exact masses of a Poisson binomial distribution have as many digits as all its chances together.
_MAX_TRIALS = 256
_METHOD = re.compile(r"_?((log)?(pdf|pmf|cdf|sf)|ppf|isf|rvs|sample)(_formula)?|_?(get_)?support")


def is_from_scipy(obj: object) -> bool:
    """Whether the object's class comes from `scipy.stats`, decided without importing it."""
    return any(cls.__module__.startswith("scipy.stats") for cls in type(obj).__mro__)


def read_scipy(obj: Any, what: str) -> Distribution:
    """The distribution of a frozen `scipy.stats` object."""
    stats = scipy_stats()
    generic = stats.rv_continuous | stats.rv_discrete
    if isinstance(obj, stats.gaussian_kde):
        raise ModelError(
            f"{what} is a gaussian_kde, which is the sum of two independent noises. Give each a symbol, with "
            "Discrete(kde.dataset.T, kde.weights) and scipy.stats.multivariate_normal(cov=kde.covariance)."
        )
    if not isinstance(obj, generic) and (changed := _redefined(obj)):
        raise ModelError(
            f"{what} redefines {changed[0][0]} of a SciPy distribution, which would go unseen. For a density of "
            "your own, subclass scipy.stats.rv_continuous or rv_discrete."
        )
    if isinstance(obj, stats.rv_histogram) or (isinstance(obj, stats.rv_discrete) and hasattr(obj, "xk")):
        return _frozen(obj, (), {}, what)
    if isinstance(getattr(obj, "dist", None), generic):
        return _frozen(obj.dist, obj.args, obj.kwds, what)
    if type(obj) is type(stats.multivariate_normal()):
        return read_gaussian(obj.mean, obj.cov, what)
    if isinstance(obj, generic) or callable(obj):
        raise ModelError(
            f"{what} is a family of SciPy distributions, not a frozen law. Call it with its parameters, as in "
            "scipy.stats.norm(0, 1)."
        )
    # The newer interface, which older versions of SciPy lack.
    kinds = {name for name in ("Normal", "Uniform", "Binomial") if isinstance(obj, getattr(stats, name, ()))}
    if "Normal" in kinds:
        return _frozen(stats.norm, (obj.mu, obj.sigma), {}, what)
    if "Uniform" in kinds:
        return read_named("uniform", [obj.a, obj.b], what)
    if "Binomial" in kinds:
        return read_named("binomial", [obj.n, obj.p], what)
    raise ModelError(
        f"{what} is a SciPy {type(obj).__name__}, which is not supported. Give a frozen scalar distribution such as "
        "scipy.stats.gamma(2), a multivariate_normal, or a Discrete with rows."
    )


def _redefined(obj: Any) -> list[list[str]]:
    """The defining methods that are not SciPy's: those of the object, and then of each class."""
    own = [vars(cls) for cls in type(obj).__mro__ if not cls.__module__.startswith("scipy.")]
    found = [sorted(filter(_METHOD.fullmatch, names)) for names in (getattr(obj, "__dict__", {}), *own)]
    return [names for names in found if names]


def density_method(family: Any, what: str) -> str:
    """The name of the method that gives the density as it was last defined. SciPy would mix the definitions."""
    stats = scipy_stats()
    plain = "pmf" if isinstance(family, stats.rv_discrete) else "pdf"
    for names in _redefined(family):
        for name in (f"log{plain}", plain, f"_log{plain}", f"_{plain}"):
            if name in names:
                return name.lstrip("_")
    parents = [cls for cls in type(family).__mro__ if cls.__module__.startswith("scipy.")]
    if _redefined(family) and parents[0] not in (stats.rv_continuous, stats.rv_discrete):
        raise ModelError(
            f"{what} redefines {_redefined(family)[0][0]} of a SciPy distribution but keeps its density, so the "
            f"two may disagree. Define _{plain} too."
        )
    # The pdf, cdf and rvs of levy_stable move its location, and its logpdf does not.
    return "pdf" if isinstance(family, type(stats.levy_stable)) else f"log{plain}"


def _frozen(family: Any, args: Sequence[Any], kwds: Mapping[str, Any], what: str) -> Distribution:
    stats = scipy_stats()
    keys = (family.shapes or "").replace(",", " ").split()
    given = {"loc": 0, "scale": 1, **dict(zip([*keys, "loc", "scale"], args, strict=False))}
    given |= kwds
    if _built_in_name(family) == "poisson_binom":
        return _poisson_binomial(given["p"], symbolic(given["loc"], f"{what}: the parameter loc"), what)
    for key, value in given.items():
        if np.size(value) != 1:
            raise ModelError(
                f"{what}: the parameter {key} is an array. Give each noise symbol a distribution of its own."
            )
    given = {key: np.ravel(value)[0] for key, value in given.items()}
    loc, scale = (symbolic(given[key], f"{what}: the parameter {key}") for key in ("loc", "scale"))
    shapes = [_shape(given[key], f"{what}: the parameter {key}") for key in keys]
    floats = [float(shape) for shape in shapes]
    if exact(scale, f"{what}: the scale") < 0:
        raise ModelError(f"{what} has the negative scale {given['scale']}. Give a positive one.")
    try:
        ends = family.support(*floats)
    except (*EVALUATION_ERRORS, LookupError) as error:
        raise ModelError(
            f"{what} is a {family.name} whose support SciPy cannot give for one number a parameter ({error}). "
            "If a parameter is an array, give the values and their probabilities as a Discrete."
        ) from None
    if np.isnan(ends).any():
        listed = ", ".join(f"{key}={given[key]}" for key in keys)
        raise ModelError(f"{what} is {family.name}({listed}), whose parameters are invalid. Correct them.")

    name, notes = _built_in_name(family), _caveats(family, loc, scale)
    if scale == 0 and name not in ("norm", "uniform"):
        raise ModelError(f"{what} has the scale 0. Give a positive one, or Discrete([value]) for a constant.")
    if name in _WITH_LOCATION:
        kind, *parameters = _WITH_LOCATION[name](loc, scale, *shapes)
        return read_named(kind, parameters, what)
    if name in _WITH_SCALE:
        kind, *parameters = _WITH_SCALE[name](scale, *shapes)
        return read_affine(read_named(kind, parameters, what), 1, loc, what)
    if name in _STANDARD:
        kind, *parameters = _STANDARD[name](*shapes)
        return read_affine(read_named(kind, parameters, what, notes), scale, loc, what)
    if name == "randint" and shapes[1] - shapes[0] <= _MAX_ATOMS:
        return derived_table([k + loc for k in range(*shapes)]).noting(notes)
    if isinstance(family, stats.rv_discrete) and hasattr(family, "xk") and not _redefined(family):
        try:
            return Discrete([symbolic(x, "A value") + loc for x in family.xk], family.pk)
        except ModelError as error:
            raise ModelError(f"{what} is not a valid distribution. {error}") from None
    listed = ", ".join(f"{key}={value:.12g}" for key, value in zip(keys, floats, strict=True))
    numerical = _numerical(family, floats, f"{family.name or type(family).__name__}({listed})", what)
    return read_affine(replace(numerical, notes=notes), scale, loc, what)


def _built_in_name(family: Any) -> str | None:
    """None for a user's subclass, which can have the name of a built-in distribution and another density."""
    original = vars(scipy_stats()).get(family.name)
    built_in = type(original) is type(family) and (family.a, family.b) == (original.a, original.b)
    return family.name if built_in and not _redefined(family) else None


def _caveats(family: Any, loc: sp.Expr, scale: sp.Expr) -> tuple[str, ...]:
    """Assumptions that say which distribution is meant, where the object could stand for two."""
    stats = scipy_stats()
    if isinstance(family, stats.rv_histogram):
        return (
            f"The noise is this histogram: uniform within each of its {len(family._hbins) - 1} bins, and never "
            "outside them. The bound is not for the distribution that its sample was drawn from.",
        )
    if isinstance(family, stats.rv_discrete) and not hasattr(family, "xk") and not loc.is_integer:
        return (
            f"SciPy's rvs cuts the draws of {family.name} to integers, but its pmf and cdf do not. The bound is for "
            f"those: the noise is an integer plus {float(loc):.12g}.",
        )
    for name, (lo, hi) in _WRAPPED.items():
        if isinstance(family, type(getattr(stats, name))) and not lo <= loc + scale * lo <= loc + scale * hi <= hi:
            return (
                f"SciPy's rvs wraps the draws of {family.name} onto [{lo}, {hi}], but its pdf and cdf do not. The "
                f"bound is for noise that is not wrapped, on [{loc + scale * lo}, {loc + scale * hi}].",
            )
    return ()


def _poisson_binomial(chances: Any, loc: sp.Expr, what: str) -> Distribution:
    """The number of successes in independent trials with these chances, plus loc."""
    label, notes = f"{what}: the parameter p", list[str]()
    refuse_masked(chances, label)
    if np.size(chances) != np.shape(np.atleast_1d(chances))[-1]:
        raise ModelError(f"{label} has several rows. Give each noise symbol a distribution of its own.")
    ps = [rational(p, label, notes) for p in np.ravel(chances)]
    if notes or len(ps) > _MAX_TRIALS or not all(0 <= p <= 1 for p in ps):
        raise ModelError(f"{label} must hold at most {_MAX_TRIALS} floats or fractions in [0, 1]. Correct it.")
    # The coefficients of the generating function are the masses.
    masses = math.prod((fmpq_poly([1 - p, p]) for p in ps), start=fmpq_poly([1])).coeffs()
    table = derived_table([k + loc for k in range(len(masses))], masses)
    return table.noting(_caveats(scipy_stats().poisson_binom, loc, sp.S.One))


def _numerical(family: Any, shapes: list[float], description: str, what: str) -> Numerical:
    """The member of the family with loc 0 and scale 1."""
    stats = scipy_stats()
    on_integers = isinstance(family, stats.rv_discrete)
    base = stats.rv_discrete if on_integers else stats.rv_continuous
    # NumPy draws from a counting distribution only if its counts are ints.
    arguments = [int(shape) if on_integers and shape.is_integer() else shape for shape in shapes]
    frozen = family(*arguments)
    # Freezing builds the family afresh, without what was set on it. A copy keeps that, and no later change.
    frozen.dist = copy.deepcopy(family)
    method = density_method(family, what)
    log = getattr(frozen, method) if method.startswith("log") else partial(_logarithm, getattr(frozen, method))
    lo, hi = map(float, frozen.support())

    def outer(end: float, fixed: float, side: int) -> End:
        if math.isinf(end):
            return side * INF
        if end.is_integer() and (on_integers or end == fixed):
            return from_float(end)
        # SciPy computed this end in floating point, and may have rounded it inwards.
        short = exact(end, "An end of the support")
        return short + side * abs(short) / 10**12

    # Without these methods of a subclass, SciPy solves an equation for each draw.
    has_quantiles, has_draws = type(family)._ppf is not base._ppf, type(family)._rvs is not base._rvs
    if changed := _redefined(family):
        # Those of a parent class are for the parent's density.
        has_quantiles, has_draws = "_ppf" in changed[0], "_rvs" in changed[0]
        has_draws = has_draws or (has_quantiles and type(family)._rvs is base._rvs)
    else:
        has_draws = has_draws or has_quantiles
    # A quadrature that missed one high bin and one low one would still find a total of 1.
    bins = family._hbins if isinstance(family, stats.rv_histogram) else np.empty(0)
    # Masses hold powers of 1 − p, of which a float p near 1 has few digits.
    drift = 2.0**-53 / min((1 - p for p in shapes if 0 < p < 1), default=1)
    return Numerical(
        description,
        Density(log, lo, hi, on_integers, landmarks=tuple((bins[:-1] + bins[1:]) / 2), drift=drift),
        Interval(outer(lo, family.a, -1), outer(hi, family.b, 1)),
        quantiles=frozen if has_quantiles else None,
        draws=frozen if has_draws else None,
    )


def _logarithm(density: Callable[[Floats], Floats], points: Floats) -> Floats:
    return np.log(density(points))


def _shape(value: object, what: str) -> sp.Expr:
    """A shape parameter, which may be infinite, as the end of a truncation is."""
    if isinstance(value, float | np.floating) and math.isinf(value):
        return sp.oo if value > 0 else -sp.oo
    return symbolic(value, what)
