"""The named distributions that have a density and rational moments."""

import math
from collections.abc import Callable
from typing import Any

from flint import acb, arb, ctx, fmpq

from ..exact.intervals import Interval
from .algebra import shifted
from .formulas import ONE, ZERO, Formulas, normal_density, normal_tail


def _rising(start: fmpq, count: int) -> fmpq:
    return math.prod((start + i for i in range(count)), start=ONE)


def _spline(order: int, *knots: fmpq) -> fmpq:
    """A moment of the B-spline density: uniform with two knots, triangular with three. Knots may coincide."""
    # The sums of all monomials of each degree in the knots.
    sums = [ONE] + [ZERO] * order
    for knot in knots:
        for k in range(order):
            sums[k + 1] += knot * sums[k]
    return sums[order] / math.comb(order + len(knots) - 1, order)


def _symmetric(order: int, even: Callable[[int], Any], scale: fmpq, centre: fmpq) -> fmpq:
    """A moment of centre + scale·y, for y symmetric with E y**(2j) = even(j)."""
    return shifted(lambda k: ZERO if k % 2 else even(k // 2), order, scale, centre)


def _normal(order: int, mean: fmpq, variance: fmpq) -> fmpq:
    return _symmetric(order, lambda j: math.prod(range(1, 2 * j, 2)) * variance**j, ONE, mean)


def _student(order: int, df: fmpq) -> fmpq:
    factors = (df * (2 * i - 1) / (df - 2 * i) for i in range(1, order // 2 + 1))
    return ZERO if order % 2 else math.prod(factors, start=ONE)


def _either(t: arb, edge: Any, before: Callable[[], arb], after: Callable[[], arb]) -> arb:
    return before() if t < edge else after() if t >= edge else before().union(after())


def _triangular_cdf(t: arb, lo: arb, mode: arb, hi: arb) -> arb:
    left, right = (t - lo).max(0), (hi - t).max(0)
    return _either(
        t, mode, lambda: left * left / (hi - lo) / (mode - lo), lambda: 1 - right * right / (hi - lo) / (hi - mode)
    )


def _student_cdf(t: arb, df: arb) -> arb:
    within = (t * t / (df + t * t)).beta_lower(0.5, df / 2, regularized=True) if t else arb(0)
    return (1 + t.sgn() * within) / 2


def _student_smoothness(df: arb) -> tuple[arb, arb]:
    peak, square = (((df + 1) / 2).lgamma() - (df / 2).lgamma()).exp() / (df * arb.pi()).sqrt(), df / (df + 2)
    return peak, 2 * peak * (1 + square / df) ** (-(df + 1) / 2) * (df + 1) * square.sqrt() / (df + square)


def _gamma_cdf(t: arb, shape: arb, scale: arb) -> arb:
    # Arb's own gamma_lower can take seconds near the mean. This is Chernoff's bound far out, and else a series.
    x = t / scale
    tail = (shape * (x / shape).log() + shape - x).exp()
    if x > shape and tail < arb(2) ** -ctx.prec:
        return 1 - tail.union(0)
    series = acb(x).hypgeom([1], [shape + 1], n=2 * int(float(x)) + ctx.prec).real
    return (shape * x.log() - x - (shape + 1).lgamma()).exp() * series


def _gamma_smoothness(shape: arb, scale: arb) -> tuple[arb, arb] | None:
    if not shape > 2:
        return None
    mode = shape - 1

    def density(x: arb) -> arb:
        return (mode * x.log() - x - shape.lgamma()).exp()

    rise, fall = (density(x) * (mode / x - 1) for x in (mode - mode.sqrt(), mode + mode.sqrt()))
    return density(mode) / scale, (rise - fall) / scale**2


CONTINUOUS = {
    "uniform": Formulas(
        ("lo", "hi"),
        "lo <= hi",
        valid=lambda lo, hi: lo <= hi,
        moment=_spline,
        support=Interval,
        degenerate=lambda lo, hi: lo == hi,
        locations=("lo", "hi"),
        cdf=lambda t, lo, hi: (t - lo) / (hi - lo),
        place=lambda lo, hi: ((lo + hi) / 2, hi - lo),
    ),
    "normal": Formulas(
        ("mean", "variance"),
        "variance >= 0",
        valid=lambda mean, variance: variance >= 0,
        moment=_normal,
        support=lambda mean, variance: Interval() if variance else Interval(mean, mean),
        degenerate=lambda mean, variance: variance == 0,
        locations=("mean",),
        cdf=lambda t, mean, variance: normal_tail((mean - t) / variance.sqrt()),
        place=lambda mean, variance: (mean, variance.sqrt()),
        smoothness=lambda mean, variance: (
            normal_density(arb(0)) / variance.sqrt(),
            2 * normal_density(arb(1)) / variance,
        ),
    ),
    "exponential": Formulas(
        ("rate",),
        "rate > 0",
        valid=lambda rate: rate > 0,
        moment=lambda k, rate: math.factorial(k) / rate**k,
        support=lambda rate: Interval(ZERO),
        cdf=lambda t, rate: 1 - (-rate * t).exp(),
        place=lambda rate: (1 / rate, 1 / rate),
    ),
    "gamma": Formulas(
        ("shape", "scale"),
        "shape > 0 and scale > 0",
        valid=lambda shape, scale: shape > 0 and scale > 0,
        moment=lambda k, shape, scale: _rising(shape, k) * scale**k,
        support=lambda shape, scale: Interval(ZERO),
        cdf=_gamma_cdf,
        place=lambda shape, scale: (shape * scale, shape.sqrt() * scale),
        smoothness=_gamma_smoothness,
        effort=lambda shape, scale: 3 + float(shape) / 10,
    ),
    "beta": Formulas(
        ("a", "b"),
        "a > 0 and b > 0",
        valid=lambda a, b: a > 0 and b > 0,
        moment=lambda k, a, b: _rising(a, k) / _rising(a + b, k),
        support=lambda a, b: Interval(ZERO, ONE),
        cdf=lambda t, a, b: t.beta_lower(a, b, regularized=True),
        place=lambda a, b: (a / (a + b), (a * b / (a + b + 1)).sqrt() / (a + b)),
        effort=lambda a, b: 5 + float(a + b) / 50,
    ),
    "triangular": Formulas(
        ("lo", "mode", "hi"),
        "lo <= mode <= hi",
        valid=lambda lo, mode, hi: lo <= mode <= hi,
        moment=_spline,
        support=lambda lo, mode, hi: Interval(lo, hi),
        degenerate=lambda lo, mode, hi: lo == hi,
        locations=("lo", "mode", "hi"),
        cdf=_triangular_cdf,
        place=lambda lo, mode, hi: (mode, (hi - lo) / 2),
        smoothness=lambda lo, mode, hi: (2 / (hi - lo), 2 / (mode - lo) / (hi - mode)) if lo < mode < hi else None,
    ),
    "laplace": Formulas(
        ("mean", "scale"),
        "scale > 0",
        valid=lambda mean, scale: scale > 0,
        moment=lambda k, mean, scale: _symmetric(k, lambda j: math.factorial(2 * j), scale, mean),
        support=lambda mean, scale: Interval(),
        locations=("mean",),
        cdf=lambda t, mean, scale: _either(
            t, mean, lambda: ((t - mean) / scale).exp() / 2, lambda: 1 - ((mean - t) / scale).exp() / 2
        ),
        place=lambda mean, scale: (mean, scale),
        smoothness=lambda mean, scale: (1 / (2 * scale), 1 / scale**2),
    ),
    "student-t": Formulas(
        ("df",),
        "df > 0",
        valid=lambda df: df > 0,
        moment=_student,
        support=lambda df: Interval(),
        tail=lambda df: df,
        cdf=_student_cdf,
        place=lambda df: (arb(0), arb(1)),
        smoothness=_student_smoothness,
        effort=lambda df: 8,
    ),
    "cauchy": Formulas(
        ("median", "scale"),
        "scale > 0",
        valid=lambda median, scale: scale > 0,
        moment=lambda k, median, scale: ONE,
        support=lambda median, scale: Interval(),
        tail=lambda median, scale: ONE,
        cdf=lambda t, median, scale: ((t - median) / scale).atan() / arb.pi() + 0.5,
        place=lambda median, scale: (median, scale),
        smoothness=lambda median, scale: (1 / (arb.pi() * scale), arb(27).sqrt() / (4 * arb.pi() * scale**2)),
    ),
    "pareto": Formulas(
        ("lo", "shape"),
        "lo > 0 and shape > 0",
        valid=lambda lo, shape: lo > 0 and shape > 0,
        moment=lambda k, lo, shape: shape * lo**k / (shape - k),
        support=lambda lo, shape: Interval(lo),
        tail=lambda lo, shape: shape,
        cdf=lambda t, lo, shape: 1 - (lo / t) ** shape,
        place=lambda lo, shape: (lo, lo / shape),
    ),
}
