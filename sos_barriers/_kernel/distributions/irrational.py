"""The log-normal and truncated normal distributions, whose irrational moments come from ball arithmetic.

Each is written as shift + scale·y with y of about unit size. The moments of y are *correctly* rounded,
so they are the same rationals on every machine, and a saved certificate finds them again. Changing the
standard forms or the number of places would break the files that exist.
"""

import math
from collections.abc import Callable
from functools import lru_cache

from flint import arb, fmpq, fmpz

from ..exact.balls import Ball, as_ball
from ..exact.intervals import End, Infinity, Interval
from ..exact.numbers import binary_scale
from ..exact.precision import working_precision
from .algebra import shifted
from .formulas import ZERO, Formulas, normal_density, normal_tail

PLACES = 50

_MAX_BITS = 2**17
_MAX_EXPONENT = 50_000


def _log_normal_moment(order: int, mu: fmpq, variance: fmpq) -> fmpq:
    """E exp(z)**order, for z normal with this mean and variance. An `OverflowError` if it is absurd."""
    median, spread = _log_normal_form(order, mu, variance)
    return shifted(lambda k: _log_normal(k, variance, spread), order, median * spread, median)


def _log_normal_error(order: int, mu: Ball, variance: Ball) -> tuple[fmpq, fmpq]:
    """The rounded median, and a bound on the error of the moment about it."""
    median, spread = _log_normal_form(order, mu.middle, variance.middle)
    if max(mu.radius, order**2 * variance.radius) > 1:
        raise OverflowError

    def standard(k: int) -> Ball:
        moved = fmpq(0)
        if variance.radius:
            # Term j of `_log_normal` moves by at most j²·radius of itself, and the last exponential is the largest.
            largest = shifted(lambda j: _inexact(_log_normal(j, variance.middle, spread), j), k, spread, 1)
            moved = k**2 * variance.radius * (2 / spread) ** k * (largest.middle + largest.radius)
        return _inexact(_log_normal(k, variance.middle, spread), k) + Ball(fmpq(0), moved)

    # The median has at least PLACES − 3 digits, and exp(r) − 1 ≤ 2r up to r = 1.
    true_median = median * Ball(fmpq(1), fmpq(1, 10 ** (PLACES - 4))) * Ball(fmpq(1), 2 * mu.radius)
    return median, shifted(standard, order, true_median * spread, true_median - median).radius


def _inexact(moment: fmpq, order: int) -> Ball:
    """The numbers that round to this moment of y."""
    return Ball(moment, fmpq(1, 10 ** (PLACES + order)) if order else fmpq(0))


def _log_normal_form(order: int, mu: fmpq, variance: fmpq) -> tuple[fmpq, fmpq]:
    """The rounded median, and the spread relative to it."""
    if max(order, 1) * abs(mu) + order**2 * variance / 2 > _MAX_EXPONENT:
        raise OverflowError
    size = fmpq(10) ** int((mu * fmpq(4343, 10000)).floor())
    median = size * _rounded(lambda: arb(mu).exp() / size, PLACES)
    return median, fmpq(2) ** min(0, (variance.p.bit_length() - variance.q.bit_length()) // 2)


@lru_cache(maxsize=4096)
def _log_normal(order: int, variance: fmpq, spread: fmpq) -> fmpq:
    """E y**order, for y = (exp(z) − 1)/spread and z centred."""

    def ball() -> arb:
        # exp(k²·variance/2) comes from the term before it, since exp is slow at high precision.
        ratio = arb(variance / 2).exp()
        total, term, growth = arb(0), arb(1), ratio * ratio
        for k in range(order + 1):
            total += (-1) ** (order - k) * math.comb(order, k) * term
            term, ratio = term * ratio, ratio * growth
        return total / spread**order

    return _rounded(ball, PLACES + order)


def _truncated_normal_moment(order: int, mu: fmpq, sigma: fmpq, lo: End, hi: End) -> fmpq:
    """E z**order, for z normal given that it lies in [lo, hi]. An `OverflowError` if it is absurd."""
    a, b, mode, spread = _truncated_form(mu, sigma, lo, hi)
    return shifted(lambda k: _truncated(k, a, b, mode, spread), order, sigma * spread, mu + sigma * mode)


def _truncated_normal_error(
    order: int, mu: Ball, sigma: Ball, lo: Ball | Infinity, hi: Ball | Infinity
) -> tuple[fmpq, fmpq]:
    """The mode, and a bound on the error of the moment about it."""
    middles = (end if isinstance(end, Infinity) else end.middle for end in (lo, hi))
    a, b, mode, spread = _truncated_form(mu.middle, sigma.middle, *middles)
    ends = [((end - mu) / sigma - mode) / spread for end in (lo, hi) if not isinstance(end, Infinity)]
    if any(end.radius > fmpq(1, 1000) for end in ends):
        raise OverflowError

    def standard(k: int) -> Ball:
        # The density of y is below 10, also just past its ends, so an end that moves by r takes 10·r of mass along.
        moment = _inexact(_truncated(k, a, b, mode, spread), k)
        moved = sum(20 * end.radius * ((abs(end.middle) + 1) ** k + abs(moment.middle) + 1) for end in ends)
        return moment + Ball(fmpq(0), fmpq(moved if k else 0))

    location = mu + sigma * mode
    return location.middle, as_ball(shifted(standard, order, sigma * spread, location - location.middle)).radius


def _truncated_form(mu: fmpq, sigma: fmpq, lo: End, hi: End) -> tuple[End, End, fmpq, fmpq]:
    """The ends, the mode and the spread, in standard deviations from mu."""
    a, b = (lo + -mu) * (1 / sigma), (hi + -mu) * (1 / sigma)
    # In a far tail the mass lies within 1/|mode| of the mode.
    mode: fmpq = min(max(fmpq(0), a), b)
    return a, b, mode, binary_scale(min(1 / max(fmpq(1), abs(mode)), b + -a))


@lru_cache(maxsize=4096)
def _truncated(order: int, a: End, b: End, mode: fmpq, spread: fmpq) -> fmpq:
    """E y**order, for y = (z − mode)/spread and z standard normal on [a, b]."""

    def beyond(end: End) -> arb:
        return arb(1 - end.sign) if isinstance(end, Infinity) else (arb(end) / arb(2).sqrt()).erfc()

    def ball() -> arb:
        # Of the two ways to write the mass, this takes the one that does not cancel.
        mass = (beyond(a) - beyond(b) if mode >= 0 else beyond(-b) - beyond(-a)) * (arb.pi() / 2).sqrt()
        ends = [(end, sign) for end, sign in ((a, 1), (b, -1)) if not isinstance(end, Infinity)]
        edges = [(arb(end - mode), sign * arb(-(end**2) / 2).exp() / mass) for end, sign in ends]
        before, moment = arb(0), arb(1)
        for k in range(order):
            # Integration by parts of (z − mode)**k against z·exp(−z²/2).
            before, moment = moment, k * before - moment * mode + sum(term for _, term in edges)
            edges = [(offset, term * offset) for offset, term in edges]
        return moment / spread**order

    return _rounded(ball, PLACES + order)


def _rounded(ball: Callable[[], arb], places: int) -> fmpq:
    """The number rounded to so many decimal places, at whatever precision settles the last of them."""
    unit, bits = fmpz(10) ** places, 512
    while bits <= _MAX_BITS:
        with working_precision(bits):
            scaled = ball() * unit + fmpq(1, 2)
            nearest = scaled.floor().unique_fmpz() if scaled.rad() < 1 else None
        if nearest is not None:
            return fmpq(nearest, unit)
        bits *= 2
    raise OverflowError


def _log_normal_smoothness(mu: arb, variance: arb) -> tuple[arb, arb]:
    def density(y: arb) -> arb:  # At exp(mu + y).
        return normal_density(y / variance.sqrt()) / variance.sqrt() / (mu + y).exp()

    bends = (variance * (-3 + sign * (1 + 4 / variance).sqrt()) / 2 for sign in (-1, 1))
    rise, fall = (-density(y) * (1 + y / variance) / (mu + y).exp() for y in bends)
    return density(-variance), rise - fall


def _truncated_cdf(t: arb, mu: arb, sigma: arb, lo: arb, hi: arb) -> arb:
    # Each tail is taken from its own side, where it is small, so that a truncation far out loses no digits.
    sign = 1 if lo > mu else -1
    first, here, last = (normal_tail(sign * ((end - mu) / sigma if end.is_finite() else end)) for end in (lo, t, hi))
    return (first - here) / (first - last)


IRRATIONAL = {
    "log-normal": Formulas(
        ("log_mean", "log_variance"),
        "log_variance > 0",
        valid=lambda mu, variance: variance > 0,
        moment=_log_normal_moment,
        support=lambda mu, variance: Interval(ZERO),
        error=_log_normal_error,
        cdf=lambda t, mu, variance: normal_tail((mu - t.log()) / variance.sqrt()),
        place=lambda mu, variance: (mu.exp(), mu.exp() * variance.sqrt()),
        smoothness=_log_normal_smoothness,
    ),
    "truncated-normal": Formulas(
        ("mu", "sigma", "lo", "hi"),
        "sigma > 0 and lo < hi",
        valid=lambda mu, sigma, lo, hi: sigma > 0 and lo < hi,
        moment=_truncated_normal_moment,
        support=lambda mu, sigma, lo, hi: Interval(lo, hi),
        error=_truncated_normal_error,
        open_ended=True,
        cdf=_truncated_cdf,
        place=lambda mu, sigma, lo, hi: (lo if lo > mu else hi if hi < mu else mu, sigma.min(hi.mid() - lo.mid())),
    ),
}
