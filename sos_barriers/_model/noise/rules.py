"""Pieces of the quadrature rules that dynamic programming uses."""

from typing import Any, TypeAlias

import numpy as np

from ..._kernel.exact.floats import Floats

Rule: TypeAlias = tuple[Floats, Floats]

# Dropping an atom changes the distribution outright, so this many are kept whatever the count.
_ATOMS_KEPT = 64


def scipy_stats() -> Any:
    """`scipy.stats`, which is too slow to import with the package."""
    import scipy.stats

    return scipy.stats


def midpoints(count: int) -> Floats:
    """The middles of `count` equal parts of [0, 1]."""
    return (np.arange(count, dtype=np.float64) + 0.5) / count


def equal_weights(nodes: Floats) -> Rule:
    """The rule that weighs these numbers, or rows, alike."""
    return nodes.reshape(len(nodes), -1), np.full(len(nodes), 1 / len(nodes))


def atom_rule(atoms: Floats, weights: Floats, count: int) -> Rule:
    """Sorted atoms with their weights, or those at midpoint quantiles where there are too many."""
    atoms, weights = atoms[weights > 0].reshape(np.count_nonzero(weights > 0), -1), weights[weights > 0]
    weights = weights / weights.sum()
    if len(atoms) <= max(count, _ATOMS_KEPT):
        return atoms, weights
    chosen, times = np.unique(np.searchsorted(np.cumsum(weights), midpoints(count)), return_counts=True)
    return atoms[chosen], times / count
