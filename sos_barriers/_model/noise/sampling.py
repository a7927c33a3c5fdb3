"""Draws and quadrature rules, for the estimates.

They come from NumPy, SciPy and the user's own object, and never from a moment or a mass of the kernel's. So a
simulation is an independent check of a proof.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from ..._errors import ModelError
from ..._kernel.distributions.affine import Affine
from ..._kernel.distributions.base import Distribution, end_to_float
from ..._kernel.distributions.finite import Finite
from ..._kernel.distributions.gaussian import Gaussian
from ..._kernel.distributions.named import Named
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.numbers import to_float
from .numerical import Numerical
from .rules import Rule, atom_rule, equal_weights, midpoints, scipy_stats

# A rule for a distribution on the integers leaves out this much of each tail.
_TAIL = 1e-14


class NamedSampler(NamedTuple):
    """Both functions take a named distribution's parameters last, as floats."""

    # The frozen distribution, given `scipy.stats`.
    scipy: Callable[..., Any]
    # Draws, given a NumPy generator and a count. Without this they come from SciPy, which is slower.
    draw: Callable[..., Any] | None = None


SAMPLERS = {
    "uniform": NamedSampler(
        lambda stats, lo, hi: stats.uniform(lo, hi - lo),
        lambda rng, count, lo, hi: rng.uniform(lo, hi, count),
    ),
    "normal": NamedSampler(
        lambda stats, mean, variance: stats.norm(mean, math.sqrt(variance)),
        lambda rng, count, mean, variance: rng.normal(mean, math.sqrt(variance), count),
    ),
    "exponential": NamedSampler(
        lambda stats, rate: stats.expon(scale=1 / rate),
        lambda rng, count, rate: rng.exponential(1 / rate, count),
    ),
    "gamma": NamedSampler(
        lambda stats, shape, scale: stats.gamma(shape, scale=scale),
        lambda rng, count, shape, scale: rng.gamma(shape, scale, count),
    ),
    "beta": NamedSampler(
        lambda stats, a, b: stats.beta(a, b),
        lambda rng, count, a, b: rng.beta(a, b, count),
    ),
    "triangular": NamedSampler(
        lambda stats, lo, mode, hi: stats.triang((mode - lo) / (hi - lo), lo, hi - lo),
        lambda rng, count, lo, mode, hi: rng.triangular(lo, mode, hi, count),
    ),
    "laplace": NamedSampler(
        lambda stats, mean, scale: stats.laplace(mean, scale),
        lambda rng, count, mean, scale: rng.laplace(mean, scale, count),
    ),
    "log-normal": NamedSampler(
        lambda stats, mu, variance: stats.lognorm(math.sqrt(variance), scale=np.exp(mu)),
        lambda rng, count, mu, variance: rng.lognormal(mu, math.sqrt(variance), count),
    ),
    "truncated-normal": NamedSampler(
        lambda stats, mu, s, lo, hi: stats.truncnorm((lo - mu) / s, (hi - mu) / s, mu, s),
    ),
    "student-t": NamedSampler(
        lambda stats, df: stats.t(df),
        lambda rng, count, df: rng.standard_t(df, count),
    ),
    "cauchy": NamedSampler(
        lambda stats, median, scale: stats.cauchy(median, scale),
        lambda rng, count, median, scale: median + scale * rng.standard_cauchy(count),
    ),
    "pareto": NamedSampler(
        lambda stats, lo, shape: stats.pareto(shape, scale=lo),
        lambda rng, count, lo, shape: lo * (1 + rng.pareto(shape, count)),
    ),
    "bernoulli": NamedSampler(
        lambda stats, p: stats.bernoulli(p),
        lambda rng, count, p: rng.random(count) < p,
    ),
    "binomial": NamedSampler(
        lambda stats, n, p: stats.binom(int(n), p),
        lambda rng, count, n, p: rng.binomial(int(n), p, count),
    ),
    "poisson": NamedSampler(
        lambda stats, rate: stats.poisson(rate),
        lambda rng, count, rate: rng.poisson(rate, count),
    ),
}


def sample(distribution: Distribution, rng: np.random.Generator, count: int) -> Floats:
    """Independent draws, one a row."""
    match distribution:
        case Named():
            floats, draw = _floats(distribution), SAMPLERS[distribution.name].draw
            if distribution.formulas.degenerate(*floats):
                return np.full((count, 1), floats[0])
            draws = draw(rng, count, *floats) if draw else _frozen(distribution).rvs(size=count, random_state=rng)
            return np.asarray(draws, dtype=np.float64).reshape(count, 1)
        case Affine():
            return _image(distribution, sample(distribution.base, rng, count))
        case Finite():
            atoms, masses = _table(distribution)
            return atoms[rng.choice(len(atoms), size=count, p=masses)]
        case Gaussian():
            mean, factor = _square_root(distribution)
            return mean + rng.standard_normal((count, len(factor))) @ factor
        case Numerical():
            return distribution.sample(rng, count)
    raise _only_moments(distribution)


def quadrature(distribution: Distribution, count: int) -> Rule:
    """At most about `count` nodes, one a row, and positive weights that sum to one.

    The rule is deterministic and suits integrands with jumps.
    """
    match distribution:
        case Named():
            return _named_rule(distribution, count)
        case Affine():
            nodes, weights = quadrature(distribution.base, count)
            return _image(distribution, nodes), weights
        case Finite():
            return atom_rule(*_table(distribution), count)
        case Gaussian():
            return _gaussian_rule(distribution, count)
        case Numerical():
            return distribution.quadrature(count)
    raise _only_moments(distribution)


def quantiles_at(distribution: Distribution, shares: Floats) -> Floats | None:
    """A continuous map of rows that are uniform on the unit cube to draws, or None if there are atoms."""
    match distribution:
        case Named() if distribution.formulas.cdf and not distribution.formulas.degenerate(*_floats(distribution)):
            return np.asarray(_frozen(distribution).ppf(shares))
        case Affine():
            values = quantiles_at(distribution.base, shares)
            return None if values is None else _image(distribution, values)
        case Gaussian():
            mean, factor = _square_root(distribution)
            return np.asarray(mean + scipy_stats().norm.ppf(shares[:, : len(factor)]) @ factor) if len(factor) else None
        case Numerical():
            return distribution.quantiles_at(shares)
    return None


def _only_moments(distribution: Distribution) -> ModelError:
    return ModelError(
        f"The distribution {distribution} cannot be sampled, since only its moments are known here. "
        "To simulate, build the system with a SymPy, SciPy or Discrete distribution."
    )


def _floats(distribution: Named) -> list[float]:
    return [end_to_float(value) for value in distribution.parameters]


def _frozen(distribution: Named) -> Any:
    return SAMPLERS[distribution.name].scipy(scipy_stats(), *_floats(distribution))


def _named_rule(distribution: Named, count: int) -> Rule:
    if distribution.formulas.degenerate(*_floats(distribution)):
        return equal_weights(np.array(_floats(distribution)[:1]))
    frozen = _frozen(distribution)
    if distribution.formulas.mass:
        first, last = frozen.ppf(_TAIL), frozen.isf(_TAIL)
        if last - first < 10**6:
            atoms = np.arange(first, last + 1, dtype=np.float64)
            return atom_rule(atoms, frozen.pmf(atoms), count)
    return equal_weights(frozen.ppf(midpoints(count)))


def _image(affine: Affine, values: Floats) -> Floats:
    # Over a common denominator an integer atom is rounded once: 3·(1/10) is 0.3, where 3·0.1 is not.
    common = affine.scale.q.lcm(affine.shift.q)
    unit = fmpq(common if common < 2**53 else 1)
    return (to_float(affine.scale * unit) * values + to_float(affine.shift * unit)) / to_float(unit)


def _table(table: Finite) -> Rule:
    return np.column_stack([column.floats for column in table._components]), table._weights.floats


@lru_cache(maxsize=1024)
def _square_root(normal: Gaussian) -> tuple[Floats, Floats]:
    """The mean, and F of full row rank with FᵀF the covariance, its largest rows first."""
    covariance = np.array([[to_float(x) for x in row] for row in normal.covariance])
    # The rank is judged on correlations, so that it does not depend on units.
    deviations = np.sqrt(np.diag(covariance))
    units = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
    kept = np.flatnonzero(values > 1e-14)[::-1]
    factor = (vectors[:, kept] * np.sqrt(values[kept])).T * deviations
    return np.array([to_float(x) for x in normal.mean]), factor


def _gaussian_rule(normal: Gaussian, count: int) -> Rule:
    mean, factor = _square_root(normal)
    if not len(factor):
        return equal_weights(np.array([mean]))
    # Shifted by half a cell, each coordinate of a Sobol net runs through the midpoints.
    stats, bits = scipy_stats(), count.bit_length() - 1
    net = stats.qmc.Sobol(len(factor), scramble=False).random_base2(bits) + 0.5 / 2**bits
    return equal_weights(mean + stats.norm.ppf(net) @ factor)
