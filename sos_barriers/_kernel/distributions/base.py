"""What a check asks of a distribution of noise."""

import math
from abc import ABC, abstractmethod
from typing import TypeAlias

from flint import fmpq

from ..._errors import ModelError
from ..exact.intervals import Box, End, Infinity
from ..exact.numbers import to_float, to_text

Powers: TypeAlias = tuple[int, ...]

# With more values than this, a support is given as their hull.
MAX_POINT_BOXES = 16
# Room for the square of any float, and a stop for parameters whose powers would fill the memory.
_MAX_BITS = 4096


class Distribution(ABC):
    """The distribution of a random vector. It is immutable and can be pickled."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of components."""

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Sentences on whatever is not exact in `moment` or `support`."""
        return ()

    @abstractmethod
    def moment(self, powers: Powers) -> fmpq:
        """E of the product of the components to these powers. A `ModelError` if it is infinite or unknown."""

    @property
    def exact(self) -> bool:
        """Whether `error` is always zero, and so need not be asked."""
        return True

    @property
    def centre(self) -> tuple[fmpq, ...]:
        """The point about which `error` takes moments, so that no digit is lost to the location."""
        return (fmpq(0),) * self.dimension

    def error(self, powers: Powers) -> fmpq:
        """A bound on how far the true E (w − centre)**powers is from what `moment` makes of it.

        Saved proofs depend on it, so it is the same rational on every machine, or else is saved itself.
        """
        return fmpq(0)

    @abstractmethod
    def support(self) -> tuple[Box, ...]:
        """A few boxes whose union holds the vector with probability one."""

    def _parameter_radii(self) -> tuple[object, ...]:
        """The error bounds that `==` ignores, since files of version 1 do not hold them."""
        return ()


def strict_key(distribution: Distribution) -> tuple[object, ...]:
    """A hashable value that two distributions share only if they have the same moments and the same errors."""
    return distribution, distribution._parameter_radii()


def mean_of(distribution: Distribution) -> list[fmpq]:
    """E w, from `moment`. It is the true mean if the distribution is `exact`."""
    return [distribution.moment(_product(distribution, i)) for i in range(distribution.dimension)]


def covariance_of(distribution: Distribution) -> list[list[fmpq]]:
    """E (w − E w)(w − E w)ᵀ, from `moment`. It is the true covariance if the distribution is `exact`."""
    means = list(enumerate(mean_of(distribution)))
    return [[distribution.moment(_product(distribution, i, j)) - a * b for j, b in means] for i, a in means]


def _product(distribution: Distribution, *components: int) -> Powers:
    """The powers in the product of these components."""
    return tuple(components.count(k) for k in range(distribution.dimension))


def check_size(number: fmpq, what: str) -> None:
    """Refuses a parameter that is too long to take powers of."""
    if number.height_bits() > _MAX_BITS:
        raise ModelError(f"{what} has more than a thousand digits. Round it, or change its units.")


def end_to_float(end: End) -> float:
    """The nearest float."""
    return end.sign * math.inf if isinstance(end, Infinity) else to_float(end)


def brief(value: End) -> str:
    """A number for a message: exact where that is short."""
    if not isinstance(value, Infinity) and len(text := to_text(value)) <= 12:
        return text
    return f"{end_to_float(value):.6g}"
