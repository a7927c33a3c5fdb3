"""The tail of a sum of independent terms, from above. Each term is rounded up to a lattice, and they are convolved."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np
from flint import fmpq

from ..deadline import heed
from ..distributions.named import named
from ..enclosures.arrays import ULP
from ..exact.floats import Floats
from .loop import TINY
from .noise import Cells, Centred
from .normal import FLOOR

# Noise with a weight for each component, or None and bounds on the variance of a centred normal term.
Term: TypeAlias = tuple[Centred | None, tuple[float, ...]]

# This covers the rounding of a place on the lattice, as a share of the lattice's reach.
_PLACES = 2.0**-40


@dataclass(frozen=True, eq=False)
class Survival:
    """P(S > top − i·spacing) ≤ chances[i], and the last entry serves for all lower values."""

    top: float
    spacing: float
    chances: Floats

    def at(self, rooms: Floats) -> Floats:
        """At least P(S ≥ room)."""
        steps = (self.top - rooms) / self.spacing
        index = np.floor(np.clip(steps * (1 + 4 * ULP), -1, len(self.chances) - 2)) + 1
        return np.asarray(self.chances[index.astype(np.intp)])


@lru_cache(maxsize=16)
def survival_of(lags: tuple[tuple[Term, ...], ...], reach: float, cells: int, every_lag: bool) -> list[Survival]:
    """The table of the sum of all the terms, and with `every_lag` first those of the sums up to each lag.

    The sum so far is at most top − i·spacing with the chance masses[i], or else `escaped`. What passes `reach` counts
    as infinite, and what falls below −reach is raised to there.
    """
    spacing, top, masses, escaped, tables = 2 * reach / cells, 0.0, np.ones(1), 0.0, []
    for number, terms in enumerate(lags, 1):
        for term in terms:
            values, chances, lost = _values(term)
            inside = values <= 2 * reach
            values = np.maximum(values[inside], -2 * reach)
            highest = values.max(initial=-2 * reach)
            kernel = np.bincount(((highest - values) / spacing).astype(np.intp), chances[inside], 1)
            heed(len(masses) * len(kernel) / 500 + len(inside) / 10 + 100)
            masses, top = np.convolve(masses, kernel), top + highest + _PLACES * reach
            first = int(np.clip(np.ceil((top - reach) / spacing), 0, len(masses) - 1))
            last = int(np.clip((top + reach) / spacing, first, len(masses) - 1))
            # Each mass is a sum of fewer than this many positive terms.
            growth = 1 + 2 * ULP * (len(inside) + len(masses) + 8)
            escaped = (escaped + lost + chances[~inside].sum() + masses[:first].sum()) * growth + FLOOR
            masses, top = np.append(masses[first:last], masses[last:].sum()) * growth, top - first * spacing
            top = max(top, -reach)
        if every_lag or number == len(lags):
            heed(2 * len(masses))
            chances = (escaped + np.append(0, np.cumsum(masses))) * (1 + 2 * ULP * (len(masses) + 8))
            tables.append(Survival(top + _PLACES * reach, spacing, chances))
    return tables


def _values(term: Term) -> tuple[Floats, Floats, float]:
    """Values that the term is at most with the given chances, and the chance that it is none of those."""
    kind, weights = term
    cells = _standard_normal() if kind is None else kind.cells
    if cells is None:
        return np.zeros(1), np.zeros(1), 1.0
    if kind is None:
        ends = np.sqrt(weights)[:, None, None] * cells.boxes.hi
    else:
        ends = np.array([cells.boxes.lo, cells.boxes.hi]) * weights
    largest = ends.max(axis=0)
    return largest.sum(axis=1) + (len(weights) + 4) * ULP * np.abs(largest).sum(axis=1) + TINY, cells.masses, cells.lost


@cache
def _standard_normal() -> Cells | None:
    return Centred(named("normal", [fmpq(0), fmpq(1)], "The standard normal distribution"), 2048).cells
