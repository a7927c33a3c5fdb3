"""All that the kernel knows of a named distribution is one row of `Formulas`.

The names of the rows and of their parameters are those of the saved format, so they never change.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from flint import arb, fmpq

from ..exact.intervals import INF, Interval

ZERO, ONE = fmpq(0), fmpq(1)


@dataclass(frozen=True)
class Formulas:
    """Each function takes the parameters last. The open end of a truncation is an infinity."""

    parameters: tuple[str, ...]
    # The condition on the parameters, in words and as a test.
    requirement: str
    valid: Callable[..., bool]

    # These take rationals.
    # E w**k. It also takes `Ball`s, and then holds the moment for all parameters in them.
    moment: Callable[..., fmpq]
    # Each end must be monotone in each parameter.
    support: Callable[..., Interval]
    _: KW_ONLY
    # Moments exist only below this order.
    tail: Callable[..., Any] = lambda *_: INF
    # Whether the distribution is the single point that its first parameter gives.
    degenerate: Callable[..., bool] = lambda *_: False
    # Where `moment` rounds, it cannot take `Ball`s. This takes them, and gives a centre and a moment's error about it.
    error: Callable[..., tuple[fmpq, fmpq]] | None = None
    # The parameters that move with the distribution when it is shifted.
    locations: tuple[str, ...] = ()
    # Whether `lo` and `hi` may be infinite.
    open_ended: bool = False

    # These take Arb's balls.
    # Roughly where the mass lies and how widely, from which a search for the tails starts.
    place: Callable[..., tuple[Any, Any]]
    # With a density, P(w ≤ t) for t in the support. On the integers, P(w = k) instead.
    cdf: Callable[..., arb] | None = None
    mass: Callable[..., arb] | None = None
    # Half the total variation of the density p and of p′, or None if p′ has none. Each p here has one peak, so the
    # first is max p. Each p′ rises from 0, falls and rises to 0, so the second is max p′ − min p′.
    smoothness: Callable[..., tuple[arb, arb] | None] = lambda *_: None
    # About how many times longer the distribution function takes than the normal one.
    effort: Callable[..., float] = lambda *_: 1


def normal_tail(z: arb) -> arb:
    """P(a standard normal > z)."""
    return (z / arb(2).sqrt()).erfc() / 2 if z.is_finite() else arb(int(z < 0))


def normal_density(z: arb) -> arb:
    return (-z * z / 2).exp() / (2 * arb.pi()).sqrt()
