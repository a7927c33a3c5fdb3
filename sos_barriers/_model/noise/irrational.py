"""The irrational moments of the log-normal and truncated normal laws, by ball arithmetic.

Each law is written as shift + scale·y with y of about unit size. The moments of y are *correctly* rounded,
so they are the same rationals on every machine, and a saved certificate finds them again. Changing the
standard forms or the number of places would break the files that exist.
"""

import math
from collections.abc import Callable
from functools import lru_cache

from flint import arb, ctx, fmpq, fmpz

from ..._exact.intervals import End, Infinity
from ..._exact.numbers import binary_scale
from .algebra import shifted

PLACES = 50

_MAX_BITS = 2**17
_MAX_EXPONENT = 50_000


def log_normal_moment(order: int, mu: fmpq, variance: fmpq) -> fmpq:
    """E exp(z)**order, for z normal with this mean and variance. An `OverflowError` if it is absurd."""
    if order * abs(mu) + order**2 * variance / 2 > _MAX_EXPONENT:
        raise OverflowError
    size = fmpq(10) ** int((mu * fmpq(4343, 10000)).floor())
    median = size * _rounded(lambda: arb(mu).exp() / size, PLACES)
    spread = fmpq(2) ** min(0, (variance.p.bit_length() - variance.q.bit_length()) // 2)
    return shifted(lambda k: _log_normal(k, variance, spread), order, median * spread, median)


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


def truncated_normal_moment(order: int, mu: fmpq, sigma: fmpq, lo: End, hi: End) -> fmpq:
    """E z**order, for z normal given that it lies in [lo, hi]. An `OverflowError` if it is absurd."""
    a, b = (lo + -mu) * (1 / sigma), (hi + -mu) * (1 / sigma)
    # In a far tail the mass lies within 1/|mode| of the mode.
    mode: fmpq = min(max(fmpq(0), a), b)
    spread = binary_scale(min(1 / max(fmpq(1), abs(mode)), b + -a))
    return shifted(lambda k: _truncated(k, a, b, mode, spread), order, sigma * spread, mu + sigma * mode)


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
        with ctx.workprec(bits):
            scaled = ball() * unit + fmpq(1, 2)
            nearest = scaled.floor().unique_fmpz() if scaled.rad() < 1 else None
        if nearest is not None:
            return fmpq(nearest, unit)
        bits *= 2
    raise OverflowError
