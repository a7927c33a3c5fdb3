"""Grids of format version 2 from the releases that did not count an undefined step against the bound.

Such a bound may be true though its grid no longer gives it, since the grid had slack. A finer one then proves it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import UnprovenClaim
from ..game.definedness import open_hazards
from ..game.game import game_of
from ..grid.barrier import GridBarrier, check_grid
from ..grid.discretisation import GridAxis, GridProof
from ..grid.recursion import GridRecursion
from ..grid.size import total_size

_FACTORS = (2, 4, 8, 16, 32)
# A finer grid may have so many times the size of the file's, or the size of about a second's work.
_GROWTH, _SMALL = 20, 3e6


def check_early_grid(proof: GridProof, max_size: float) -> GridBarrier:
    """`check_grid`, on ever finer grids if the step may be undefined."""
    try:
        return check_grid(proof, max_size)
    except UnprovenClaim:
        for finer in _finer(proof, max_size) if open_hazards(game_of(proof.model)) else ():
            with suppress(UnprovenClaim):
                return check_grid(finer, max_size)
        raise


def _finer(proof: GridProof, max_size: float) -> Iterator[GridProof]:
    """The same claim and controller, with each cell and each slice cut into parts."""
    coarse = proof.grid
    limit = min(max(_GROWTH * total_size(GridRecursion(proof.model, coarse)), _SMALL), max_size)
    for factor in _FACTORS:
        axes = tuple(replace(axis, count=axis.count * factor) for axis in coarse.axes)
        slopes = tuple(slope / factor for slope in coarse.slopes)
        grid = replace(coarse, axes=axes, slices=coarse.slices * factor, slopes=slopes)
        if not total_size(GridRecursion(proof.model, grid)) <= limit:
            return
        index: Any = (..., *np.ix_(*(_parents(axis, factor) for axis in axes)))
        yield replace(proof, grid=grid, controller=None if proof.controller is None else proof.controller[index])


def _parents(fine: GridAxis, factor: int) -> np.ndarray:
    """For each element of an axis, the one that held it before each cell was cut into `factor` parts."""
    elements = np.arange(fine.inner)
    return elements // (2 * factor) * 2 + (elements % (2 * factor) > 0) if fine.split else elements // factor
