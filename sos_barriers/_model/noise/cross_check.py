"""Compares a distribution, as it was read, with the user's own SciPy or SymPy object, which evaluates itself.

A density or the masses of counts are compared at a few points, with the ends of the support. A table and a normal
vector are compared by their means and covariances. Where the user's object gives no number, nothing is compared.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from flint import arb, fmpq
from sympy.stats.drv import SingleDiscreteDistribution
from sympy.stats.frv import SingleFiniteDistribution
from sympy.stats.frv_types import BinomialDistribution
from sympy.stats.rv import RandomSymbol

from ..._errors import ModelError
from ..._kernel.distributions.affine import Affine
from ..._kernel.distributions.base import Distribution, covariance_of, end_to_float, mean_of
from ..._kernel.distributions.masses import Continuous, masses_of
from ..._kernel.distributions.named import Named
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.intervals import hull
from ..._kernel.exact.numbers import from_float, to_float
from ..._kernel.exact.precision import working_precision
from .compiled import log_of
from .density import EVALUATION_ERRORS, quietly
from .from_formula import Y, formula_of
from .from_scipy import density_method
from .numerical import Numerical

# The relative difference that is always allowed, and by how much more than its rounding a location may be off.
_TOLERANCE, _ULPS = 1e-6, 1e3
# A density below exp(this) counts as zero.
_NEGLIGIBLE = -200.0
# Where a density is compared, in spreads from its centre. They are unlikely to hit a jump.
_OFFSETS = (-0.4137, 0.0719, 0.3371)
# SymPy takes milliseconds for each value of a binomial variable.
_MAX_TRIALS = 32

# What is compared, its value as read and as given, and the difference that is allowed.
_Comparison: TypeAlias = tuple[str, float, float, float]


class _Given(NamedTuple):
    """What the user's object says of itself. Any part may be missing."""

    # The relative rounding error of its parameters.
    epsilon: float
    # The logarithm of the density at some points, or of the masses there.
    logs: Callable[[Floats], Floats] | None = None
    ends: Sequence[float] | None = None
    # The mean and the covariance.
    moments: Callable[[], tuple[Any, Any]] | None = None


class _Probe(NamedTuple):
    """The logarithm of the density or of the masses, as read, at a few points."""

    points: Floats
    logs: Floats
    # The size of the numbers that locate the points, in units of the distribution's width.
    condition: float
    has_density: bool


def check_reading(obj: Any, distribution: Distribution, what: str) -> None:
    """Raises a `ModelError` that names `what` if the distribution differs from the object that it was read from."""
    if isinstance(obj, sp.Basic):
        # Variables that differ only in their names share one comparison.
        (variable,) = obj.atoms(RandomSymbol)
        obj = variable.pspace.distribution, obj.xreplace({variable: Y})
    if difference := _difference(obj, distribution):
        raise ModelError(
            f"{what} was read as {distribution}, but the two differ: {difference}. No bound is given for a misread "
            "noise. Write it in another way, such as with its location and scale in the dynamics, and report this."
        )


@lru_cache(maxsize=256)
def _difference(obj: Any, distribution: Distribution) -> str | None:
    with quietly(), suppress(*EVALUATION_ERRORS):
        given = _of_sympy(obj[0], obj[1], distribution) if isinstance(obj, tuple) else _of_scipy(obj)
        for subject, read, true, allowed in _comparisons(given, distribution):
            if abs(read - true) > allowed:
                return f"{subject} is {true:.9g} as given, and {read:.9g} as read"
    return None


def _comparisons(given: _Given, distribution: Distribution) -> Iterator[_Comparison]:
    rounding, probe = _ULPS * given.epsilon, _probe(distribution)
    if probe and given.logs:
        logs = given.logs(probe.points)
        for point, read, true in zip(probe.points, *np.maximum([probe.logs, logs], _NEGLIGIBLE), strict=True):
            subject = f"the logarithm of its {'density' if probe.has_density else 'probability'} at {point:.9g}"
            yield subject, read, true, (_TOLERANCE + rounding * probe.condition) * (1 + abs(read))
        if probe.has_density and given.ends:
            (side,) = hull(distribution.support())
            ends = [end_to_float(side.lo), end_to_float(side.hi)]
            size = max(abs(x) for x in (*ends, *probe.points) if math.isfinite(x))
            for read, true in zip(ends, given.ends, strict=True):
                yield "an end of its support", read, true, (1e-11 + rounding) * size
    elif given.moments and not isinstance(_unscaled(distribution)[0], Numerical):
        means, covariance = (np.array(part, dtype=float).ravel() for part in given.moments())
        read_means = [to_float(x) for x in mean_of(distribution)]
        rows = np.array([[to_float(x) for x in row] for row in covariance_of(distribution)])
        # SciPy and SymPy lose the digits of the mean in a variance.
        deviations = np.sqrt(np.diag(rows))
        sizes = deviations + np.abs(read_means)
        for read, true, allowed in zip(read_means, means, _TOLERANCE * deviations + rounding * sizes, strict=True):
            yield "a mean", read, true, allowed
        slack = _TOLERANCE * np.outer(deviations, deviations) + rounding * max(sizes) ** 2
        for read, true, allowed in zip(rows.flat, covariance, slack.flat, strict=True):
            yield "a variance or covariance", read, true, allowed


def _unscaled(distribution: Distribution) -> tuple[Distribution, fmpq, fmpq]:
    """y, a and b, for the distribution of a·y + b."""
    if not isinstance(distribution, Affine):
        return distribution, fmpq(1), fmpq(0)
    base, scale, shift = _unscaled(distribution.base)
    return base, distribution.scale * scale, distribution.scale * shift + distribution.shift


@lru_cache(maxsize=256)
def _probe(distribution: Distribution) -> _Probe | None:
    base, scale, shift = _unscaled(distribution)
    try:
        if isinstance(base, Numerical):
            ys, logs, width = _of_numerical(base)
            has_density = not base.density.on_integers
        elif isinstance(base, Named):
            has_density = base.formulas.mass is None
            ys, logs, width = _of_density(base) if has_density else _of_counts(base)
        else:
            return None
    except EVALUATION_ERRORS:  # A `ModelError` too, for parameters that are too extreme for the kernel's masses.
        return None
    points = np.array([to_float(scale * y + shift) for y in ys])
    condition = to_float((abs(shift / scale) + max(map(abs, ys), default=0)) / width)
    # Counts that floats cannot tell apart have no masses to compare.
    if not (ys and np.isfinite(points).all() and condition < 1e12):
        return None
    stretch = math.log(abs(int(scale.p))) - math.log(int(scale.q)) if has_density else 0
    return _Probe(points, np.array(logs) - stretch, condition, has_density)


def _of_density(named: Named) -> tuple[list[fmpq], list[float], fmpq]:
    """Points, the logarithms of the slope of the kernel's distribution function there, and the spread."""
    masses, logs = masses_of(named, 0), {}
    if not isinstance(masses, Continuous):
        return [], [], fmpq(1)
    step = masses.spread / 2**40
    with working_precision(128):
        for y in (masses.centre + masses.spread * from_float(offset) for offset in _OFFSETS):
            log = ((masses.cdf(y + step) - masses.cdf(y - step)) / (2 * step)).log()
            if log.is_finite() and log.rad() < _TOLERANCE / 100:
                logs[y] = float(log)
    return list(logs), list(logs.values()), masses.spread


def _of_counts(named: Named) -> tuple[list[fmpq], list[float], fmpq]:
    """Counts near the mean, the logarithms of their masses, and the distance between counts."""
    mass, (side,) = named.formulas.mass, hull(named.support())
    assert mass is not None
    mean = int(named.moment((1,)).floor())
    with working_precision(128):
        counts = [k for k in range(mean - 1, mean + 3) if side.lo <= k <= side.hi]
        logs = {fmpq(k): mass(k, *map(arb, named.parameters)).log() for k in counts}
    logs = {k: log for k, log in logs.items() if log.is_finite()}
    # A mass is a power of 1 − p, of which a float p near 1 has few digits.
    return (
        list(logs),
        list(map(float, logs.values())),
        min((1 - p for p in named.parameters if 0 < p < 1), default=fmpq(1)),
    )


def _of_numerical(numerical: Numerical) -> tuple[list[fmpq], list[float], fmpq]:
    """Points of the support, the logarithms of the density that is to be integrated, and a length."""
    density = numerical.density
    lo = density.lo if math.isfinite(density.lo) else min(density.hi - 3, -1.0)
    width = min(density.hi - lo, 3.0)
    ys = lo + width * (np.array(_OFFSETS) + 0.6)
    ys = np.round(ys) if density.on_integers else ys
    known = {
        numerical.origin + from_float(y): log for y, log in zip(ys, density.log(ys), strict=True) if log < math.inf
    }
    return list(known), list(known.values()), from_float(width) or fmpq(1)


def _of_scipy(obj: Any) -> _Given:
    if hasattr(obj, "cov"):
        return _Given(np.finfo(float).eps, moments=lambda: (obj.mean, obj.cov))
    parameters = [*getattr(obj, "args", ()), *getattr(obj, "kwds", {}).values()]
    family = getattr(obj, "dist", obj)
    parameters += [
        getattr(family, name) for name in ("xk", "pk", "mu", "sigma", "a", "b", "p") if hasattr(family, name)
    ]
    types: list[Any] = [float, *(kind for x in parameters if (kind := np.asarray(x).dtype).kind == "f")]
    epsilon = max(float(np.finfo(kind).eps) for kind in types)
    ends = [float(end) for end in np.ravel(obj.support())]

    def logs(points: Floats) -> Floats:
        if hasattr(family, "logentropy"):  # The newer interface.
            return np.ravel(obj.logpmf(points) if hasattr(obj, "n") else obj.logpdf(points))
        name, discrete = density_method(family, ""), hasattr(family, "logpmf")
        values = np.ravel(getattr(obj, name)(points))
        values = values if name.startswith("log") else np.log(values)
        # SciPy gives no mass to a point that is one rounding off loc + k.
        return np.where(discrete & (points != np.round(points)) & (values == -np.inf), np.nan, values)

    return _Given(epsilon, logs, ends, lambda: (obj.mean(), obj.var() if hasattr(obj, "var") else obj.variance()))


def _of_sympy(written: Any, line: sp.Expr, distribution: Distribution) -> _Given:
    """For line(y), where y has the SymPy distribution `written`."""
    epsilon = 2.0 ** (1 - min([53, *(x._prec for x in written.atoms(sp.Float) | line.atoms(sp.Float))]))
    if hasattr(written, "sigma") and isinstance(written.sigma, sp.MatrixBase):
        return _Given(epsilon, moments=lambda: (written.mu, written.sigma)) if line == Y else _Given(epsilon)
    # Far from 0, so that the slope loses no digits to the shift.
    shift, scale = float(line.subs(Y, 0)), float((line.subs(Y, 2**200) - line.subs(Y, 0)) / 2**200)
    if isinstance(written, SingleFiniteDistribution):
        if isinstance(written, BinomialDistribution) and written.n > _MAX_TRIALS:
            return _Given(epsilon)
        return _Given(epsilon, moments=lambda: _of_table(written.dict, scale, shift))
    discrete, named = isinstance(written, SingleDiscreteDistribution), isinstance(_unscaled(distribution)[0], Named)

    def logs(points: Floats) -> Floats:
        formula, symbols = _general_formula(written.func, len(written.args)) if named else (formula_of(written), (Y,))
        log, ys = log_of(formula, symbols), (points - shift) / scale
        parameters = [float(x) for x in written.args] if named else []
        if discrete:
            return np.array([log(round(y), *parameters) if abs(y - round(y)) < 0.1 else -np.inf for y in ys])
        return np.array([log(y, *parameters) for y in ys]) - math.log(abs(scale))

    # Of several other distributions SymPy states too large a support.
    ends = sorted(scale * float(end) + shift for end in (written.set.inf, written.set.sup)) if named else None
    return _Given(epsilon, logs, ends)


@lru_cache(maxsize=64)
def _general_formula(kind: Any, count: int) -> tuple[sp.Expr, tuple[sp.Symbol, ...]]:
    """The density of a class of SymPy distributions, and its symbols: the point, and then the parameters."""
    parameters = sp.symbols(f"p:{count}", real=True)
    return kind(*parameters).pdf(Y), (Y, *parameters)


def _of_table(table: Any, scale: float, shift: float) -> tuple[float, float]:
    values, masses = np.array([[float(value), float(mass)] for value, mass in table.items()]).T
    values = scale * values + shift
    return masses @ values, masses @ (values - masses @ values) ** 2
