"""What the rest of the package asks of a noise law."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from ..._kernel.exact.intervals import Box


class Law(ABC):
    """The law of a random vector. Laws are immutable and can be pickled.

    Proofs use `moment`, `error` and `support`. Estimates use `sample` and `quadrature`, which never call those.
    """

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of components."""

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Sentences on whatever is not exact in `moment` or `support`."""
        return ()

    @abstractmethod
    def moment(self, powers: tuple[int, ...]) -> fmpq:
        """E of the product of the components to these powers. A `ModelError` if it is infinite or unknown."""

    @property
    def exact(self) -> bool:
        """Whether `error` is always zero, and so need not be asked."""
        return True

    @property
    def centre(self) -> tuple[fmpq, ...]:
        """The point about which `error` takes moments, so that no digit is lost to the law's location."""
        return (fmpq(0),) * self.dimension

    def error(self, powers: tuple[int, ...]) -> fmpq:
        """A bound on how far the true E (w − centre)**powers is from what `moment` makes of it.

        Saved proofs depend on it, so it is the same rational on every machine, or else is saved itself.
        """
        return fmpq(0)

    @abstractmethod
    def support(self) -> tuple[Box, ...]:
        """A few boxes whose union holds the vector with probability one."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        """Independent draws, one a row."""

    @abstractmethod
    def quadrature(self, count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """At most about `count` nodes, one a row, and positive weights that sum to one.

        The rule is deterministic and suits integrands with jumps.
        """

    def quantiles_at(self, shares: NDArray[np.float64]) -> NDArray[np.float64] | None:
        """A continuous map of rows that are uniform on the unit cube to rows with this law, or None if it has atoms."""
        return None

    @abstractmethod
    def to_data(self, order: int) -> dict[str, Any]:
        """JSON data from which `law_from_data` rebuilds the support, the moments and their errors up to `order`."""
