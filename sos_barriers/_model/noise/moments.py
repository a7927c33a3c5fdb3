"""The public `Moments`: a list of moments and a support, read into the kernel's `KnownMoments`."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

from flint import fmpq

from ..._errors import ModelError
from ..._kernel.distributions.moments import Errors, KnownMoments, rounding_radius
from ..._kernel.exact.intervals import Interval
from .arguments import computed_bits, entries, has_float, outer_end, radius_of, rational
from .public import PublicDistribution


class Moments(KnownMoments, PublicDistribution):
    """Scalar noise of which only E w, E w², … and perhaps a range are known.

    A bound then holds for every distribution that fits. `support` is a pair (lo, hi), and an end that is None or
    infinite is open. This noise cannot be simulated. Floats that use nearly all of their digits are taken to
    be rounded, and a proof pays for their last bits.

    >>> Moments([0, 0.25, 0, 0.125], support=(-1, 1))
    moments(up to order 4, on [-1, 1])
    >>> Moments([1, 0.5])
    Traceback (most recent call last):
    sos_barriers._errors.ModelError: No law on [-inf, inf] has these moments: the variance is negative. ...
    """

    def __init__(self, moments: Iterable[Any], support: Sequence[Any] | None = None) -> None:
        notes: list[str] = []
        given = entries(moments, "The moments")
        ends = [None, None] if support is None else entries(support, "The support")
        if len(ends) != 2:
            raise ModelError(f"The support is {support!r:.60}. Give a pair (lo, hi).")
        values = fmpq(1), *(rational(x, f"Moment {k}", notes) for k, x in enumerate(given, 1))
        lo, hi = ends
        what = "An end of the support"
        super().__init__(values, Interval(outer_end(lo, -1, what, notes), outer_end(hi, 1, what, notes)))
        if any(map(computed_bits, given)):
            notes.append("Each float among the moments is taken to be right but for its last three bits.")
        self._notes = tuple(notes)
        errors = Errors(fmpq(0), (fmpq(0), *_radii(given, self.values[1:])))
        self.stated = None if errors == self._implied() else errors

    def noting(self, notes: Sequence[str]) -> Self:
        """The same distribution with further assumptions."""
        return self.restored((*self._notes, *notes), self.stated)


def _radii(given: Sequence[object], values: Sequence[fmpq]) -> list[fmpq]:
    """The error of each given moment. If one float was computed, any other may have come out short by chance."""
    bits = min((bits for x in given if (bits := computed_bits(x))), default=None)
    return [
        rounding_radius(value, bits) if bits and has_float(x) else radius_of(x, "A moment")
        for x, value in zip(given, values, strict=True)
    ]
