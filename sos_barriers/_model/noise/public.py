"""The methods that the public `Discrete` and `Moments` have beyond those of the kernel."""

from typing import Any

import numpy as np

from ..._kernel.distributions.base import Distribution
from ..._kernel.exact.floats import Floats
from .rules import Rule
from .sampling import quadrature, quantiles_at, sample
from .writing import to_data


class PublicDistribution(Distribution):
    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent draws, one a row."""
        return sample(self, rng, count)

    def quadrature(self, count: int) -> Rule:
        """At most about `count` nodes, one a row, and positive weights that sum to one."""
        return quadrature(self, count)

    def quantiles_at(self, shares: Floats) -> Floats | None:
        """None, since neither a table nor a list of moments has continuous quantiles."""
        return quantiles_at(self, shares)

    def to_data(self, order: int) -> dict[str, Any]:
        """The distribution as the JSON data of a certificate's file."""
        return to_data(self, order)
