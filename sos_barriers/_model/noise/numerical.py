"""Scalar distributions with no closed form here, whose moments are found from the density."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq
from numpy.polynomial import chebyshev

from ..._errors import ModelError
from ..._kernel.distributions.algebra import shifted
from ..._kernel.distributions.base import Distribution
from ..._kernel.distributions.moments import Errors, Recorded
from ..._kernel.distributions.tabulated import Tabulated
from ..._kernel.exact.balls import Ball
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.intervals import Box, Interval
from ..._kernel.exact.numbers import from_float, to_float
from .density import Density, Unsettled
from .integration import TOLERANCE, Mesh, mesh_of
from .rules import Rule, atom_rule, equal_weights, midpoints


@dataclass(frozen=True, repr=False, eq=False)
class Numerical(Distribution):
    """The distribution of origin + y, where y has the given density. `interval` is the support of the sum."""

    description: str
    density: Density
    interval: Interval
    origin: fmpq = field(default_factory=fmpq)
    # A frozen SciPy distribution of y that has formulas of its own for quantiles, and one that has them for draws.
    quantiles: Any = None
    draws: Any = None
    notes: tuple[str, ...] = ()
    _central: dict[int, Ball] = field(default_factory=lambda: {0: Ball(fmpq(1), fmpq(0))}, init=False)
    _moments: dict[int, fmpq] = field(default_factory=lambda: {0: fmpq(1)}, init=False)

    def __repr__(self) -> str:
        return self.description

    @property
    def dimension(self) -> int:
        return 1

    @property
    def assumptions(self) -> tuple[str, ...]:
        method = "summation" if self.density.on_integers else "quadrature"
        return (
            f"The moments of {self} are found by numerical {method}, with an estimated relative error "
            f"below {TOLERANCE:.0e} that is not proven.",
            *self.notes,
        )

    @cached_property
    def _outcome(self) -> Mesh | str:
        # A failure is kept too, since it may have taken seconds.
        try:
            return mesh_of(self.density)
        except Unsettled as cause:
            return str(cause)

    @property
    def _mesh(self) -> Mesh:
        if isinstance(self._outcome, str):
            raise ModelError(
                f"The distribution {self} cannot be integrated numerically: {self._outcome}. Check its density, or "
                "change the distribution, for example to Moments(...) or to Discrete(a sample)."
            )
        return self._outcome

    def moment(self, powers: tuple[int, ...]) -> fmpq:
        (order,) = powers
        if order not in self._moments:
            self._moments[order] = shifted(lambda k: self._about_centre(k).middle, order, fmpq(1), *self.centre)
        return self._moments[order]

    @property
    def exact(self) -> bool:
        return False

    @property
    def centre(self) -> tuple[fmpq, ...]:
        return (self.origin + from_float(self._mesh.centre),)

    def error(self, powers: tuple[int, ...]) -> fmpq:
        return self._about_centre(*powers).radius

    def _about_centre(self, order: int) -> Ball:
        if order not in self._central:
            try:
                self._central[order] = self._mesh.moment(order)
            except Unsettled as cause:
                raise ModelError(
                    f"The distribution {self} has no usable moment of order {order}: {cause}. "
                    "Lower the degree, or change the distribution."
                ) from None
        return self._central[order]

    def support(self) -> tuple[Box, ...]:
        return ((self.interval,),)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        if self.draws is not None:
            draws = self.draws.rvs(size=count, random_state=rng)
        elif self.density.on_integers:
            draws = rng.choice(self._mesh.atoms, size=count, p=np.exp(self._mesh.log_masses))
        else:
            draws = self._quantile(rng.random(count))
        return np.asarray(draws, dtype=np.float64).reshape(count, 1) + to_float(self.origin)

    def quadrature(self, count: int) -> Rule:
        if self.density.on_integers:
            masses = np.exp(self._mesh.log_masses)
            nodes, weights = atom_rule(self._mesh.atoms, np.where(masses > 1e-15, masses, 0), count)
        else:
            nodes, weights = equal_weights(self._quantile(midpoints(count)))
        return nodes + to_float(self.origin), weights

    def quantiles_at(self, shares: Floats) -> Floats | None:
        return None if self.density.on_integers else self._quantile(shares.ravel())[:, None] + to_float(self.origin)

    def _quantile(self, shares: Floats) -> Floats:
        if self.quantiles is not None:
            return np.asarray(self.quantiles.ppf(shares))
        points, cumulative = self._mesh.cumulative
        return np.interp(shares, cumulative, points)

    def recorded(self, order: int) -> Recorded:
        """What a file keeps: the moments and their errors up to this order."""
        values = tuple(self.moment((k,)) for k in range(order + 1))
        errors = tuple(self.error((k,)) for k in range(order + 1))
        stated = Errors(self.centre[0] if order else fmpq(0), errors)
        return Recorded(self.description, values, self.interval, self.assumptions, stated)

    def tabulated(self) -> Tabulated:
        """The masses, for a grid."""
        mesh = self._mesh
        masses = np.exp(mesh.log_masses)
        if self.density.on_integers:
            kept = masses > TOLERANCE / len(masses)
            return Tabulated(self.origin, mesh.atoms[kept], masses[kept, None])
        order = np.argsort(mesh.panels[:, 0])
        panels, nodes = mesh.panels[order], chebyshev.chebpts2(mesh.logs.shape[1])
        series = chebyshev.chebfit(nodes, np.exp(mesh.logs[order]).T, len(nodes) - 1)
        rows = chebyshev.chebint(series, lbnd=-1).T * np.diff(panels) / 2
        within = rows.sum(axis=1)
        # The mesh's atoms stand for the slivers between the panels and the ends of the support.
        rows[:, 0] += np.cumsum(within) - within + masses[mesh.atoms <= panels[0, 0]].sum()
        return Tabulated(self.origin, np.append(panels[:, 0], panels[-1, 1]), rows)
