"""A matrix as a product of two thin ones, which makes a step's cost linear in the cells.

Any factors would do, since they are used only once their error has been measured. That error is absolute, so they
serve the second order alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ..enclosures.arrays import ULP
from ..exact.floats import Floats

TOLERANCE = 2.0**-30


def factors(
    blocks: Callable[[], Iterable[tuple[slice, slice, Floats]]], shape: tuple[int, int], rank: int
) -> tuple[Floats, Floats] | None:
    """L and R such that L·(R·v), in floats, is within half the `TOLERANCE` of M·v whenever |v| ≤ 1. Or else None.

    M is zero outside its blocks, which take the rows in order.
    """
    probes = np.random.default_rng(0).standard_normal((shape[1], rank))
    left = np.linalg.qr(np.vstack([matrix @ probes[columns] for _, columns, matrix in blocks()]))[0]
    right = np.zeros((left.shape[1], shape[1]))
    for rows, columns, matrix in blocks():
        right[:, columns] += left[rows].T @ matrix
    # The rounding errors of the two products, and of the one that measures the error.
    errors = np.abs(left) @ np.abs(right).sum(axis=1) * (shape[1] + 2 * rank) * ULP
    for rows, columns, matrix in blocks():
        difference = left[rows] @ right
        difference[:, columns] -= matrix
        errors[rows] += np.abs(difference).sum(axis=1)
    return (left, right) if errors.max() <= TOLERANCE / 4 else None
