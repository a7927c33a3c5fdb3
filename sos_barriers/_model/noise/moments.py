"""Laws of which only some moments and a support are known."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from flint import fmpq

from ..._errors import ModelError
from ..intervals import Box, Interval
from ..numbers import to_text
from .algebra import is_psd, shifted
from .inputs import brief, end_to_text, entries, outer_end, rational, with_notes
from .law import Law
from .rules import Floats, Rule

_MAX_COUNT = 500
# Exact elimination is slow on larger moment matrices. Beyond this size only neighbours are compared.
_MAX_MATRIX = 12


class _Listed(Law):
    """A scalar law given by a list of its moments, from order 0, and an interval."""

    values: tuple[fmpq, ...]
    interval: Interval

    @property
    def dimension(self) -> int:
        return 1

    def moment(self, powers: tuple[int, ...]) -> fmpq:
        (order,) = powers
        if order >= len(self.values):
            raise ModelError(
                f"The moment of order {order} of {self} is needed, but its moments are known only up to "
                f"order {len(self.values) - 1}. Lower the degree, or give more moments."
            )
        return self.values[order]

    def support(self) -> tuple[Box, ...]:
        return ((self.interval,),)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        raise self._no_density()

    def quadrature(self, count: int) -> Rule:
        raise self._no_density()

    def _no_density(self) -> ModelError:
        return ModelError(
            f"The law {self} cannot be sampled, since only its moments are known here. "
            "To simulate, build the system with a SymPy, SciPy or Discrete law."
        )

    def _data(self) -> dict[str, Any]:
        ends = {"lo": end_to_text(self.interval.lo), "hi": end_to_text(self.interval.hi)}
        return {"moments": [to_text(value) for value in self.values[1:]], **ends}


class Moments(_Listed):
    """Scalar noise of which only E w, E w², … and perhaps a range are known.

    A bound then holds for every law that fits. `support` is a pair (lo, hi), and an end that is None or
    infinite is open. This noise cannot be simulated.

    >>> Moments([0, 0.25, 0, 0.125], support=(-1, 1))
    moments(up to order 4, on [-1, 1])
    >>> Moments([1, 0.5])
    Traceback (most recent call last):
    sos_barriers._errors.ModelError: No law on [-inf, inf] has these moments: the variance is negative. ...
    """

    def __init__(self, moments: Iterable[Any], support: Sequence[Any] | None = None) -> None:
        notes: list[str] = []
        given = entries(moments, "The moments")
        if not given:
            raise ModelError("The list of moments is empty. Give E w, E w², and so on.")
        ends = [None, None] if support is None else entries(support, "The support")
        if len(ends) != 2:
            raise ModelError(f"The support is {support!r:.60}. Give a pair (lo, hi).")
        self.values = fmpq(1), *(rational(x, f"Moment {k}", notes) for k, x in enumerate(given, 1))
        lo, hi = ends
        what = "An end of the support"
        self.interval = Interval(outer_end(lo, -1, what, notes), outer_end(hi, 1, what, notes))
        self._notes = tuple(notes)
        check_moments(self.values, self.interval, slack=fmpq(0))

    def noting(self, notes: Sequence[str]) -> Self:
        """The same law with further assumptions."""
        law = copy.copy(self)
        law._notes = (*self._notes, *notes)
        return law

    def __repr__(self) -> str:
        return f"moments(up to order {len(self.values) - 1}, on {_span(self.interval)})"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return *self._notes, (
            f"The bound holds for every law on {_span(self.interval)} that has the given moments "
            f"up to order {len(self.values) - 1}."
        )

    def to_data(self, order: int) -> dict[str, Any]:
        return with_notes({"law": "moments", **self._data()}, self._notes)


@dataclass(frozen=True, repr=False)
class Recorded(_Listed):
    """What a file keeps of a law whose moments were found numerically."""

    description: str
    values: tuple[fmpq, ...]
    interval: Interval
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        # Quadrature errors can make a moment matrix of high order slightly indefinite.
        check_moments(self.values, self.interval, slack=fmpq(1, 10**6))

    def __repr__(self) -> str:
        return self.description

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.notes

    def to_data(self, order: int) -> dict[str, Any]:
        return with_notes({"law": "numerical", "description": self.description, **self._data()}, self.notes)


def check_moments(values: Sequence[fmpq], interval: Interval, slack: fmpq) -> None:
    """Refuses moments that give a negative mean to g·p², for p a polynomial and g >= 0 on the interval.

    `slack` is the relative error that the central moments may have.
    """
    if interval.empty or (interval.lo == interval.hi and not interval.bounded):
        raise ModelError(f"The support {_span(interval)} is empty. Give (lo, hi) with lo <= hi.")
    if len(values) > _MAX_COUNT + 1:
        raise ModelError(f"There are {len(values) - 1} moments. Give at most {_MAX_COUNT}.")
    if len(values) > 1 and (fault := _fault(values, interval, slack)):
        raise ModelError(
            f"No law on {_span(interval)} has these moments: {fault}. Give raw moments, starting at E w, "
            "and give them as exact fractions if rounding is to blame."
        )


def _fault(values: Sequence[fmpq], interval: Interval, slack: fmpq) -> str | None:
    mean, one = values[1], fmpq(1)
    central = [shifted(values.__getitem__, k, one, -mean) for k in range(len(values))]
    if not interval.lo <= mean <= interval.hi:
        return "the mean lies outside the support"
    if len(values) > 2 and central[2] < 0:
        return "the variance is negative"
    if (mean in (interval.lo, interval.hi) or central[2:3] == [0]) and any(central[2:]):
        return "the first ones fit only a constant, and the others do not"
    # The coefficients of each g, in powers of w − mean.
    weights = [[one]]
    if interval.has_lo:
        weights.append([mean - interval.lo, one])
    if interval.has_hi:
        weights.append([interval.hi - mean, -one])
    if interval.bounded:
        below, above = mean - interval.lo, interval.hi - mean
        weights.append([below * above, above - below, -one])
    for g in weights:
        terms = [[c * central[k + i] for i, c in enumerate(g)] for k in range(len(central) - len(g) + 1)]
        size = (len(terms) + 1) // 2
        blocks = [range(min(size, _MAX_MATRIX)), *(range(i - 1, i + 1) for i in range(_MAX_MATRIX, size))]
        for block in blocks:
            matrix = [[sum(terms[i + j], fmpq(0)) for j in block] for i in block]
            for place, i in enumerate(block):
                matrix[place][place] += slack * sum(map(abs, terms[2 * i]))
            if not is_psd(matrix):
                return "they contradict each other" if len(g) == 1 else "they do not fit in the support"
    return None


def _span(interval: Interval) -> str:
    return f"[{brief(interval.lo)}, {brief(interval.hi)}]"
