"""The distribution function of each named law with a density, and how smooth that density is, in Arb's balls.

Each function takes the family's parameters last, as balls, or as infinities for the open end of a truncation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from flint import acb, arb, ctx


@dataclass(frozen=True)
class Shape:
    # P(w ≤ t), for t in the support.
    cdf: Callable[..., arb]
    # Roughly where the mass lies and how widely, from which a search for the tails starts.
    place: Callable[..., tuple[Any, Any]]
    # Half the total variation of the density p and of p′, or None if p′ has none. Each p here has one peak, so the
    # first is max p. Each p′ rises from 0, falls and rises to 0, so the second is max p′ − min p′.
    smoothness: Callable[..., tuple[arb, arb] | None] = lambda *_: None
    # About how many times longer the distribution function takes than the normal one.
    effort: Callable[..., float] = lambda *_: 1


def _above(z: arb) -> arb:
    """P(a standard normal > z)."""
    return (z / arb(2).sqrt()).erfc() / 2 if z.is_finite() else arb(int(z < 0))


def _bell(z: arb) -> arb:
    return (-z * z / 2).exp() / (2 * arb.pi()).sqrt()


def _either(t: arb, edge: Any, before: Callable[[], arb], after: Callable[[], arb]) -> arb:
    return before() if t < edge else after() if t >= edge else before().union(after())


def _triangular(t: arb, lo: arb, mode: arb, hi: arb) -> arb:
    left, right = (t - lo).max(0), (hi - t).max(0)
    return _either(
        t, mode, lambda: left * left / (hi - lo) / (mode - lo), lambda: 1 - right * right / (hi - lo) / (hi - mode)
    )


def _truncated(t: arb, mu: arb, sigma: arb, lo: arb, hi: arb) -> arb:
    # Each tail is taken from its own side, where it is small, so that a truncation far out loses no digits.
    sign = 1 if lo > mu else -1
    first, here, last = (_above(sign * ((end - mu) / sigma if end.is_finite() else end)) for end in (lo, t, hi))
    return (first - here) / (first - last)


def _student(t: arb, df: arb) -> arb:
    within = (t * t / (df + t * t)).beta_lower(0.5, df / 2, regularized=True) if t else arb(0)
    return (1 + t.sgn() * within) / 2


def _student_smoothness(df: arb) -> tuple[arb, arb]:
    peak, square = (((df + 1) / 2).lgamma() - (df / 2).lgamma()).exp() / (df * arb.pi()).sqrt(), df / (df + 2)
    return peak, 2 * peak * (1 + square / df) ** (-(df + 1) / 2) * (df + 1) * square.sqrt() / (df + square)


def _gamma(t: arb, shape: arb, scale: arb) -> arb:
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


def _log_normal_smoothness(mu: arb, variance: arb) -> tuple[arb, arb]:
    def density(y: arb) -> arb:  # At exp(mu + y).
        return _bell(y / variance.sqrt()) / variance.sqrt() / (mu + y).exp()

    bends = (variance * (-3 + sign * (1 + 4 / variance).sqrt()) / 2 for sign in (-1, 1))
    rise, fall = (-density(y) * (1 + y / variance) / (mu + y).exp() for y in bends)
    return density(-variance), rise - fall


SHAPES: dict[str, Shape] = {
    "uniform": Shape(lambda t, lo, hi: (t - lo) / (hi - lo), lambda lo, hi: ((lo + hi) / 2, hi - lo)),
    "normal": Shape(
        lambda t, mean, variance: _above((mean - t) / variance.sqrt()),
        lambda mean, variance: (mean, variance.sqrt()),
        lambda mean, variance: (_bell(arb(0)) / variance.sqrt(), 2 * _bell(arb(1)) / variance),
    ),
    "exponential": Shape(lambda t, rate: 1 - (-rate * t).exp(), lambda rate: (1 / rate, 1 / rate)),
    "gamma": Shape(
        _gamma,
        lambda shape, scale: (shape * scale, shape.sqrt() * scale),
        _gamma_smoothness,
        lambda shape, scale: 3 + float(shape) / 10,
    ),
    "beta": Shape(
        lambda t, a, b: t.beta_lower(a, b, regularized=True),
        lambda a, b: (a / (a + b), (a * b / (a + b + 1)).sqrt() / (a + b)),
        effort=lambda a, b: 5 + float(a + b) / 50,
    ),
    "triangular": Shape(
        _triangular,
        lambda lo, mode, hi: (mode, (hi - lo) / 2),
        lambda lo, mode, hi: (2 / (hi - lo), 2 / (mode - lo) / (hi - mode)) if lo < mode < hi else None,
    ),
    "laplace": Shape(
        lambda t, mean, scale: _either(
            t, mean, lambda: ((t - mean) / scale).exp() / 2, lambda: 1 - ((mean - t) / scale).exp() / 2
        ),
        lambda mean, scale: (mean, scale),
        lambda mean, scale: (1 / (2 * scale), 1 / scale**2),
    ),
    "log-normal": Shape(
        lambda t, mu, variance: _above((mu - t.log()) / variance.sqrt()),
        lambda mu, variance: (mu.exp(), mu.exp() * variance.sqrt()),
        _log_normal_smoothness,
    ),
    "truncated-normal": Shape(
        _truncated, lambda mu, sigma, lo, hi: (lo if lo > mu else hi if hi < mu else mu, sigma.min(hi.mid() - lo.mid()))
    ),
    "student-t": Shape(_student, lambda df: (arb(0), arb(1)), _student_smoothness, lambda df: 8),
    "cauchy": Shape(
        lambda t, median, scale: ((t - median) / scale).atan() / arb.pi() + 0.5,
        lambda median, scale: (median, scale),
        lambda median, scale: (1 / (arb.pi() * scale), arb(27).sqrt() / (4 * arb.pi() * scale**2)),
    ),
    "pareto": Shape(lambda t, lo, shape: 1 - (lo / t) ** shape, lambda lo, shape: (lo, lo / shape)),
}


def _binomial(k: int, n: arb, p: arb) -> arb:
    ways = (n + 1).lgamma() - arb(k + 1).lgamma() - (n - k + 1).lgamma()
    return (ways + k * p.log() + (n - k) * (1 - p).log()).exp()


# P(w = k), and the mean.
COUNTS: dict[str, tuple[Callable[..., arb], Callable[..., arb]]] = {
    "bernoulli": (lambda k, p: p if k else 1 - p, lambda p: p),
    "binomial": (_binomial, lambda n, p: n * p),
    "poisson": (lambda k, rate: (k * rate.log() - rate - arb(k + 1).lgamma()).exp(), lambda rate: rate),
}
