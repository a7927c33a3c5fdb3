"""The named distributions on the integers."""

from collections.abc import Callable

from flint import arb, fmpq, fmpz

from ..exact.intervals import INF, Interval
from .formulas import ONE, ZERO, Formulas


def _counting(order: int, ratio: Callable[[int], fmpq]) -> fmpq:
    """A moment from the factorial moments, of which number j + 1 is ratio(j) times number j."""
    total, factorial_moment = ZERO, ONE
    for j in range(order + 1):
        total += fmpz.stirling_s2(order, j) * factorial_moment
        factorial_moment *= ratio(j)
    return total


def _is_count(n: fmpq) -> bool:
    return bool(n.q == 1 and 0 <= n < 2**53)


def _binomial(k: int, n: arb, p: arb) -> arb:
    ways = (n + 1).lgamma() - arb(k + 1).lgamma() - (n - k + 1).lgamma()
    return (ways + k * p.log() + (n - k) * (1 - p).log()).exp()


COUNTING = {
    "bernoulli": Formulas(
        ("p",),
        "0 <= p <= 1",
        valid=lambda p: 0 <= p <= 1,
        moment=lambda k, p: p if k else ONE,
        support=lambda p: Interval(fmpq(p.floor()), fmpq(p.ceil())),
        mass=lambda k, p: p if k else 1 - p,
        place=lambda p: (p, (p * (1 - p)).sqrt()),
    ),
    "binomial": Formulas(
        ("n", "p"),
        "a whole number n with 0 <= n < 2**53, and 0 <= p <= 1",
        valid=lambda n, p: _is_count(n) and 0 <= p <= 1,
        moment=lambda k, n, p: _counting(k, lambda j: (n - j) * p),
        support=lambda n, p: Interval(n * p.floor(), n * p.ceil()),
        mass=_binomial,
        place=lambda n, p: (n * p, (n * p * (1 - p)).sqrt()),
    ),
    "poisson": Formulas(
        ("rate",),
        "rate >= 0",
        valid=lambda rate: rate >= 0,
        moment=lambda k, rate: _counting(k, lambda j: rate),
        support=lambda rate: Interval(ZERO, INF if rate else ZERO),
        mass=lambda k, rate: (k * rate.log() - rate - arb(k + 1).lgamma()).exp(),
        place=lambda rate: (rate, rate.sqrt()),
    ),
}
