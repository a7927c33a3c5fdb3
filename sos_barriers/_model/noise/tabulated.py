"""The masses of a law that has no name, in a form that a file can hold."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq
from numpy.polynomial import chebyshev

from ..._kernel.exact.floats import Floats
from .integration import TOLERANCE
from .numerical import Numerical

# How far in total variation a table is taken to be from its law: ten times the error that its quadrature accepts.
DOUBT = 10 * TOLERANCE
ASSUMPTION = (
    f"Its masses are found numerically from its density, and are taken to be within {DOUBT:.0e} of the true ones "
    "in all. That is not proven."
)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """The law of origin + y.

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
        """Two numbers between which P(the law's y ≤ this y) lies. They differ only beyond the knots."""
        if not self.knots[0] < y < self.knots[-1]:
            return (0.0, float(self.starts[0])) if y <= self.knots[0] else (float(self.rows[-1].sum()), 1.0)
        k = int(np.searchsorted(self.knots, y)) - 1
        lo, hi = self.knots[k : k + 2]
        value = float(chebyshev.chebval((2 * y - lo - hi) / (hi - lo), self.rows[k]))
        return value, value


def tabulate(law: Numerical) -> Tabulated:
    mesh = law._mesh
    masses = np.exp(mesh.log_masses)
    if law.density.on_integers:
        kept = masses > TOLERANCE / len(masses)
        return Tabulated(law.origin, mesh.atoms[kept], masses[kept, None])
    order = np.argsort(mesh.panels[:, 0])
    panels, nodes = mesh.panels[order], chebyshev.chebpts2(mesh.logs.shape[1])
    series = chebyshev.chebfit(nodes, np.exp(mesh.logs[order]).T, len(nodes) - 1)
    rows = chebyshev.chebint(series, lbnd=-1).T * np.diff(panels) / 2
    within = rows.sum(axis=1)
    # The mesh's atoms stand for the slivers between the panels and the ends of the support.
    rows[:, 0] += np.cumsum(within) - within + masses[mesh.atoms <= panels[0, 0]].sum()
    return Tabulated(law.origin, np.append(panels[:, 0], panels[-1, 1]), rows)
