"""Distributions of which only some moments and a support are known."""

import copy
import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Context, Inexact
from functools import cached_property
from typing import NamedTuple, Self

from flint import fmpq

from ..._errors import ModelError
from ..exact.balls import round_up
from ..exact.floats import decimal_of
from ..exact.intervals import Box, Interval
from ..exact.numbers import from_float, to_float
from .algebra import is_psd, shifted
from .base import Distribution, Powers, brief

# Exact elimination is slow on large moment matrices, so later moments are compared only with neighbours.
_LEADING = 21
_BITS_AN_ORDER = 2048
# The usual relative error of a moment that was integrated.
_QUADRATURE = fmpq(1, 10**14)


class Errors(NamedTuple):
    """A bound on the error of each moment about a centre, from order 0."""

    centre: fmpq
    radii: tuple[fmpq, ...]


class _Listed(Distribution):
    """A scalar distribution given by a list of its moments, from order 0, and an interval."""

    values: tuple[fmpq, ...]
    interval: Interval
    # The errors that a file has to state, or None for those that the values imply.
    stated: Errors | None

    @abstractmethod
    def _implied(self) -> Errors:
        """The errors of these values where nothing more is known, as in a file of version 1."""

    @cached_property
    def _errors(self) -> Errors:
        return self.stated or self._implied()

    @property
    def centre(self) -> tuple[fmpq, ...]:
        return (self._errors.centre,)

    def error(self, powers: Powers) -> fmpq:
        self.moment(powers)  # It may not be known.
        return self._errors.radii[powers[0]]

    @property
    def dimension(self) -> int:
        return 1

    def moment(self, powers: Powers) -> fmpq:
        (order,) = powers
        if order >= len(self.values):
            raise ModelError(
                f"The moment of order {order} of {self} is needed, but its moments are known only up to "
                f"order {len(self.values) - 1}. Lower the degree, or give more moments."
            )
        return self.values[order]

    def support(self) -> tuple[Box, ...]:
        return ((self.interval,),)


class KnownMoments(_Listed):
    """Any distribution on the interval that has these moments, from order 0. They are checked."""

    def __init__(self, values: Sequence[fmpq], interval: Interval) -> None:
        if len(values) < 2:
            raise ModelError("The list of moments is empty. Give E w, E w², and so on.")
        check_moments(values, interval, slack=fmpq(0))
        self.values, self.interval, self.stated = tuple(values), interval, None
        self._notes: tuple[str, ...] = ()
        self._tested = _LEADING - 1

    def restored(self, notes: Sequence[str], stated: Errors | None) -> Self:
        """The same moments, with what a file says of them."""
        distribution = copy.copy(self)
        distribution._notes, distribution.stated = tuple(notes), stated
        vars(distribution).pop("_errors", None)
        return distribution

    def _implied(self) -> Errors:
        # If one float was computed, any other may have come out short by chance.
        floats = {x: y for x in self.values[1:] if math.isfinite(y := to_float(x)) and decimal_of(y) == x}
        bits = min(filter(None, map(float_precision, floats.values())), default=None)
        radii = (rounding_radius(x, bits) if bits and x in floats else fmpq(0) for x in self.values[1:])
        return Errors(fmpq(0), (fmpq(0), *radii))

    @property
    def exact(self) -> bool:
        # A long list is tested in full only as far as a proof uses it, which `error` sees to.
        return len(self.values) <= _LEADING and not any(self._errors.radii)

    def error(self, powers: Powers) -> fmpq:
        radius, (order,) = super().error(powers), powers
        if order > self._tested:
            # Of moments that no distribution has, anything can be proven.
            if not all(_is_positive(self.values[: order + 1], g, fmpq(0)) for g in _nonnegative_on(self.interval)):
                raise ModelError(
                    f"No law on {_span(self.interval)} has the given moments up to order {order}. Lower the degree, "
                    "or give them as exact fractions if rounding is to blame: high degrees magnify the last digits."
                )
            self._tested = order
        return radius

    def __repr__(self) -> str:
        return f"moments(up to order {len(self.values) - 1}, on {_span(self.interval)})"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return *self._notes, (
            f"The bound holds for every law on {_span(self.interval)} that has the given moments "
            f"up to order {len(self.values) - 1}."
        )


@dataclass(frozen=True, repr=False)
class Recorded(_Listed):
    """What a file keeps of a distribution whose moments were found numerically."""

    description: str
    values: tuple[fmpq, ...]
    interval: Interval
    notes: tuple[str, ...]
    stated: Errors | None = None

    def __post_init__(self) -> None:
        # Quadrature errors can make a moment matrix of high order slightly indefinite.
        check_moments(self.values, self.interval, slack=fmpq(1, 10**6))

    @property
    def exact(self) -> bool:
        return False

    def _implied(self) -> Errors:
        mean = self.values[1] if len(self.values) > 1 else fmpq(0)
        sizes = [abs(shifted(self.values.__getitem__, k, 1, -mean)) for k in range(len(self.values))]
        # An odd moment is as uncertain as its even neighbours are large.
        spread = fmpq(2) ** ((sizes[2].p.bit_length() - sizes[2].q.bit_length()) // 2) if any(sizes[2:3]) else 0
        radii = (round_up(_QUADRATURE * max(size, spread * below)) for below, size in itertools.pairwise(sizes))
        return Errors(mean, (fmpq(0), *radii))

    def __repr__(self) -> str:
        return self.description

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.notes


def float_precision(value: float) -> int | None:
    """The bits of a float that uses nearly all of its digits, and so was computed. None for one that was typed."""
    if not is_long(53, decimal_of(value)):
        return None
    # A float32 that was converted to a Python float is no more precise for it.
    used = abs(from_float(value).p)
    return 24 if 16 < (used // (used & -used)).bit_length() <= 24 else 53


def is_long(bits: int, number: fmpq) -> bool:
    """Whether a decimal has more than 12 digits at the precision of a float, or 4 at that of a float32."""
    context = Context(prec=max(bits * 3 // 10 - 3, 1))
    context.divide(int(number.p), int(number.q))
    return bool(context.flags[Inexact])


def rounding_radius(moment: fmpq, bits: int) -> fmpq:
    """The error of a moment that was computed in floats of so many bits: the last three may be wrong."""
    return round_up(abs(moment) * fmpq(2) ** (4 - bits))


def check_moments(values: Sequence[fmpq], interval: Interval, slack: fmpq) -> None:
    """Refuses moments that evidently no distribution on the interval has. They may have the relative error `slack`."""
    if interval.empty or (interval.lo == interval.hi and not interval.bounded):
        raise ModelError(f"The support {_span(interval)} is empty. Give (lo, hi) with lo <= hi.")
    ends = [end for end in (interval.lo, interval.hi) if isinstance(end, fmpq)]
    for order, value in [*enumerate(values), *((1, end) for end in ends)]:
        if value.height_bits() > _BITS_AN_ORDER * order + 1:
            raise ModelError("A moment, or an end of the support, has too many digits. Round it.")
    if len(values) > 1 and (fault := _fault(values, interval, slack)):
        raise ModelError(
            f"No law on {_span(interval)} has these moments: {fault}. Give raw moments, starting at E w, "
            "and give them as exact fractions if rounding is to blame."
        )


def _fault(values: Sequence[fmpq], interval: Interval, slack: fmpq) -> str | None:
    mean = values[1]
    central = [shifted(values.__getitem__, k, fmpq(1), -mean) for k in range(min(len(values), _LEADING))]
    if not interval.lo <= mean <= interval.hi:
        return "the mean lies outside the support"
    if len(values) > 2 and central[2] < 0:
        return "the variance is negative"
    if (mean in (interval.lo, interval.hi) or central[2:3] == [0]) and any(central[2:]):
        return "the first ones fit only a constant, and the others do not"
    runs = [(central, interval + Interval(-mean, -mean))]
    # From an even order on, the moments are those of a measure again.
    runs += [(list(values[k : k + 5]), interval) for k in range(_LEADING - 3, len(values), 2)]
    for run, span in runs:
        for g in _nonnegative_on(span):
            if not _is_positive(run, g, slack):
                return "they contradict each other" if len(g) == 1 else "they do not fit in the support"
    return None


def _nonnegative_on(interval: Interval) -> list[list[fmpq]]:
    """The coefficients of 1, w − lo, hi − w and (w − lo)(hi − w), as far as the ends are finite."""
    lo, hi, one = interval.lo, interval.hi, fmpq(1)
    polynomials = [[one]]
    if interval.has_lo:
        polynomials.append([-lo, one])
    if interval.has_hi:
        polynomials.append([hi, -one])
    if interval.bounded:
        polynomials.append([-lo * hi, lo + hi, -one])
    return polynomials


def _is_positive(values: Sequence[fmpq], g: Sequence[fmpq], slack: fmpq) -> bool:
    """Whether the moments give E g·p² >= 0 for every polynomial p that they reach."""
    terms = [[c * values[k + i] for i, c in enumerate(g)] for k in range(len(values) - len(g) + 1)]
    indices = range((len(terms) + 1) // 2)
    matrix = [[sum(terms[i + j], fmpq(0)) for j in indices] for i in indices]
    for i in indices:
        matrix[i][i] += slack * sum(map(abs, terms[2 * i]))
    return is_psd(matrix)


def _span(interval: Interval) -> str:
    return f"[{brief(interval.lo)}, {brief(interval.hi)}]"
