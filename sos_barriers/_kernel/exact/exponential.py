"""The exponential of a rational, enclosed in rational arithmetic, which gives the same result on every machine."""

from flint import fmpq

from .intervals import Interval
from .numbers import binary_scale

_BITS = 128
_TERMS = 32


def exponential(x: fmpq) -> Interval:
    """An interval of positive numbers that holds eˣ, to about 30 digits. It is a point for x = 0."""
    if not x:
        return Interval(fmpq(1), fmpq(1))
    halvings = int(abs(x).ceil()).bit_length() + 1
    small, term, total = x / 2**halvings, fmpq(1), fmpq(0)
    for k in range(1, _TERMS + 1):
        total, term = total + term, term * small / k
    # As |small| ≤ 1/2, the rest of the series is at most twice its first term in size.
    found = _outwards(total - 2 * abs(term), total + 2 * abs(term))
    for _ in range(halvings):
        found = _outwards(found.lo**2, found.hi**2)
    return found


def _outwards(lo: fmpq, hi: fmpq) -> Interval:
    unit = binary_scale(lo) / 2**_BITS
    return Interval((lo / unit).floor() * unit, (hi / unit).ceil() * unit)
