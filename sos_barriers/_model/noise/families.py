"""The table of scalar laws whose moments have closed forms.

The names of the families and of their parameters are those of the saved format, so they never change.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq, fmpz

from ..._kernel.exact.intervals import INF, Interval
from .algebra import shifted
from .irrational import log_normal_error, log_normal_moment, truncated_normal_error, truncated_normal_moment


@dataclass(frozen=True)
class Family:
    """Each function takes the parameters last: as rationals, but as floats in `scipy` and `draw`.

    `moment` also takes balls, and then holds the moment for all parameters in them.
    """

    parameters: tuple[str, ...]
    requirement: str
    valid: Callable[..., bool]
    moment: Callable[..., fmpq]
    support: Callable[..., Interval]
    # The same law in `scipy.stats`, which is the first argument.
    scipy: Callable[..., Any]
    # Draws from a NumPy generator, given it and a count. Without this they come from SciPy.
    draw: Callable[..., Any] | None = None
    # Moments exist only below this order.
    tail: Callable[..., Any] = lambda *_: INF
    # Whether the law is a single point, which SciPy does not allow.
    degenerate: Callable[..., bool] = lambda *_: False
    on_integers: bool = False
    # Where `moment` rounds, it cannot take balls. This takes them, and gives a centre and a moment's error about it.
    error: Callable[..., tuple[fmpq, fmpq]] | None = None
    # The parameters that move with the law when it is shifted.
    locations: tuple[str, ...] = ()
    # Whether `lo` and `hi` may be infinite.
    open_ended: bool = False


_ZERO, _ONE = fmpq(0), fmpq(1)


def _rising(start: fmpq, count: int) -> fmpq:
    return math.prod((start + i for i in range(count)), start=_ONE)


def _spline(order: int, *knots: fmpq) -> fmpq:
    """A moment of the B-spline density: uniform with two knots, triangular with three. Knots may coincide."""
    # The sums of all monomials of each degree in the knots.
    sums = [_ONE] + [_ZERO] * order
    for knot in knots:
        for k in range(order):
            sums[k + 1] += knot * sums[k]
    return sums[order] / math.comb(order + len(knots) - 1, order)


def _symmetric(order: int, even: Callable[[int], Any], scale: fmpq, centre: fmpq) -> fmpq:
    """A moment of centre + scale·y, for y symmetric with E y**(2j) = even(j)."""
    return shifted(lambda k: _ZERO if k % 2 else even(k // 2), order, scale, centre)


def _normal(order: int, mean: fmpq, variance: fmpq) -> fmpq:
    return _symmetric(order, lambda j: math.prod(range(1, 2 * j, 2)) * variance**j, _ONE, mean)


def _student(order: int, df: fmpq) -> fmpq:
    factors = (df * (2 * i - 1) / (df - 2 * i) for i in range(1, order // 2 + 1))
    return _ZERO if order % 2 else math.prod(factors, start=_ONE)


def _counting(order: int, ratio: Callable[[int], fmpq]) -> fmpq:
    """A moment from the factorial moments, of which number j + 1 is ratio(j) times number j."""
    total, factorial_moment = _ZERO, _ONE
    for j in range(order + 1):
        total += fmpz.stirling_s2(order, j) * factorial_moment
        factorial_moment *= ratio(j)
    return total


def _is_count(n: fmpq) -> bool:
    return bool(n.q == 1 and 0 <= n < 2**53)


FAMILIES: dict[str, Family] = {
    "uniform": Family(
        ("lo", "hi"),
        "lo <= hi",
        valid=lambda lo, hi: lo <= hi,
        moment=_spline,
        support=Interval,
        scipy=lambda stats, lo, hi: stats.uniform(lo, hi - lo),
        draw=lambda rng, count, lo, hi: rng.uniform(lo, hi, count),
        degenerate=lambda lo, hi: lo == hi,
        locations=("lo", "hi"),
    ),
    "normal": Family(
        ("mean", "variance"),
        "variance >= 0",
        valid=lambda mean, variance: variance >= 0,
        moment=_normal,
        support=lambda mean, variance: Interval() if variance else Interval(mean, mean),
        scipy=lambda stats, mean, variance: stats.norm(mean, math.sqrt(variance)),
        draw=lambda rng, count, mean, variance: rng.normal(mean, math.sqrt(variance), count),
        degenerate=lambda mean, variance: variance == 0,
        locations=("mean",),
    ),
    "exponential": Family(
        ("rate",),
        "rate > 0",
        valid=lambda rate: rate > 0,
        moment=lambda k, rate: math.factorial(k) / rate**k,
        support=lambda rate: Interval(_ZERO),
        scipy=lambda stats, rate: stats.expon(scale=1 / rate),
        draw=lambda rng, count, rate: rng.exponential(1 / rate, count),
    ),
    "gamma": Family(
        ("shape", "scale"),
        "shape > 0 and scale > 0",
        valid=lambda shape, scale: shape > 0 and scale > 0,
        moment=lambda k, shape, scale: _rising(shape, k) * scale**k,
        support=lambda shape, scale: Interval(_ZERO),
        scipy=lambda stats, shape, scale: stats.gamma(shape, scale=scale),
        draw=lambda rng, count, shape, scale: rng.gamma(shape, scale, count),
    ),
    "beta": Family(
        ("a", "b"),
        "a > 0 and b > 0",
        valid=lambda a, b: a > 0 and b > 0,
        moment=lambda k, a, b: _rising(a, k) / _rising(a + b, k),
        support=lambda a, b: Interval(_ZERO, _ONE),
        scipy=lambda stats, a, b: stats.beta(a, b),
        draw=lambda rng, count, a, b: rng.beta(a, b, count),
    ),
    "triangular": Family(
        ("lo", "mode", "hi"),
        "lo <= mode <= hi",
        valid=lambda lo, mode, hi: lo <= mode <= hi,
        moment=_spline,
        support=lambda lo, mode, hi: Interval(lo, hi),
        scipy=lambda stats, lo, mode, hi: stats.triang((mode - lo) / (hi - lo), lo, hi - lo),
        draw=lambda rng, count, lo, mode, hi: rng.triangular(lo, mode, hi, count),
        degenerate=lambda lo, mode, hi: lo == hi,
        locations=("lo", "mode", "hi"),
    ),
    "laplace": Family(
        ("mean", "scale"),
        "scale > 0",
        valid=lambda mean, scale: scale > 0,
        moment=lambda k, mean, scale: _symmetric(k, lambda j: math.factorial(2 * j), scale, mean),
        support=lambda mean, scale: Interval(),
        scipy=lambda stats, mean, scale: stats.laplace(mean, scale),
        draw=lambda rng, count, mean, scale: rng.laplace(mean, scale, count),
        locations=("mean",),
    ),
    "log-normal": Family(
        ("log_mean", "log_variance"),
        "log_variance > 0",
        valid=lambda mu, variance: variance > 0,
        moment=log_normal_moment,
        support=lambda mu, variance: Interval(_ZERO),
        scipy=lambda stats, mu, variance: stats.lognorm(math.sqrt(variance), scale=np.exp(mu)),
        draw=lambda rng, count, mu, variance: rng.lognormal(mu, math.sqrt(variance), count),
        error=log_normal_error,
    ),
    "truncated-normal": Family(
        ("mu", "sigma", "lo", "hi"),
        "sigma > 0 and lo < hi",
        valid=lambda mu, sigma, lo, hi: sigma > 0 and lo < hi,
        moment=truncated_normal_moment,
        support=lambda mu, sigma, lo, hi: Interval(lo, hi),
        scipy=lambda stats, mu, s, lo, hi: stats.truncnorm((lo - mu) / s, (hi - mu) / s, mu, s),
        error=truncated_normal_error,
        open_ended=True,
    ),
    "student-t": Family(
        ("df",),
        "df > 0",
        valid=lambda df: df > 0,
        moment=_student,
        support=lambda df: Interval(),
        scipy=lambda stats, df: stats.t(df),
        draw=lambda rng, count, df: rng.standard_t(df, count),
        tail=lambda df: df,
    ),
    "cauchy": Family(
        ("median", "scale"),
        "scale > 0",
        valid=lambda median, scale: scale > 0,
        moment=lambda k, median, scale: _ONE,
        support=lambda median, scale: Interval(),
        scipy=lambda stats, median, scale: stats.cauchy(median, scale),
        draw=lambda rng, count, median, scale: median + scale * rng.standard_cauchy(count),
        tail=lambda median, scale: _ONE,
    ),
    "pareto": Family(
        ("lo", "shape"),
        "lo > 0 and shape > 0",
        valid=lambda lo, shape: lo > 0 and shape > 0,
        moment=lambda k, lo, shape: shape * lo**k / (shape - k),
        support=lambda lo, shape: Interval(lo),
        scipy=lambda stats, lo, shape: stats.pareto(shape, scale=lo),
        draw=lambda rng, count, lo, shape: lo * (1 + rng.pareto(shape, count)),
        tail=lambda lo, shape: shape,
    ),
    "bernoulli": Family(
        ("p",),
        "0 <= p <= 1",
        valid=lambda p: 0 <= p <= 1,
        moment=lambda k, p: p if k else _ONE,
        support=lambda p: Interval(fmpq(p.floor()), fmpq(p.ceil())),
        scipy=lambda stats, p: stats.bernoulli(p),
        draw=lambda rng, count, p: rng.random(count) < p,
        on_integers=True,
    ),
    "binomial": Family(
        ("n", "p"),
        "a whole number n with 0 <= n < 2**53, and 0 <= p <= 1",
        valid=lambda n, p: _is_count(n) and 0 <= p <= 1,
        moment=lambda k, n, p: _counting(k, lambda j: (n - j) * p),
        support=lambda n, p: Interval(n * p.floor(), n * p.ceil()),
        scipy=lambda stats, n, p: stats.binom(int(n), p),
        draw=lambda rng, count, n, p: rng.binomial(int(n), p, count),
        on_integers=True,
    ),
    "poisson": Family(
        ("rate",),
        "rate >= 0",
        valid=lambda rate: rate >= 0,
        moment=lambda k, rate: _counting(k, lambda j: rate),
        support=lambda rate: Interval(_ZERO, INF if rate else _ZERO),
        scipy=lambda stats, rate: stats.poisson(rate),
        draw=lambda rng, count, rate: rng.poisson(rate, count),
        on_integers=True,
    ),
}
