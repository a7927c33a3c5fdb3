"""The masses of a distribution that has no name, in a form that a file can hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq

from ..exact.floats import Floats

# How far in total variation a table is taken to be from the truth: ten times the error that its quadrature accepts.
DOUBT = 1e-8
ASSUMPTION = (
    f"Its masses are found numerically from its density, and are taken to be within {DOUBT:.0e} of the true ones "
    "in all. That is not proven."
)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """The distribution of origin + y.

    If `rows` has one column, y takes each of the `knots` with that mass. Otherwise it has a density, and between two
    knots its distribution function is the Chebyshev series in their row.
    """

    origin: fmpq
    knots: Floats
    rows: Floats

    @property
    def has_density(self) -> bool:
        return self.rows.shape[1] > 1

    @property
    def is_whole(self) -> bool:
        """Whether the masses add up to 1. With a density they do if the series join up, as `cdf` does the rest."""
        if not self.has_density:
            return bool(self.rows.min() >= 0 and abs(self.rows.sum() - 1) <= DOUBT / 2)
        return bool(np.abs(self.starts[1:] - self.rows[:-1].sum(axis=1)).sum() <= DOUBT / 2)

    @cached_property
    def starts(self) -> Floats:
        """The distribution function at each knot but the last."""
        return self.rows @ (-1.0) ** np.arange(self.rows.shape[1])

    def cdf(self, y: float) -> tuple[float, float]:
        """Two numbers between which the distribution function at y lies. They differ only beyond the knots."""
        if not self.knots[0] < y < self.knots[-1]:
            return (0.0, float(self.starts[0])) if y <= self.knots[0] else (float(self.rows[-1].sum()), 1.0)
        k = int(np.searchsorted(self.knots, y)) - 1
        lo, hi = self.knots[k : k + 2]
        value = float(np.polynomial.chebyshev.chebval((2 * y - lo - hi) / (hi - lo), self.rows[k]))
        return value, value
