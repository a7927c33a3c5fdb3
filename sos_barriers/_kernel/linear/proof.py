"""The witnesses of a linear barrier. Whatever they are, the bound that the checker makes of them is true."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..._errors import ProofError
from ..enclosures.states import Flags
from ..exact.floats import Floats
from ..model.model import Model


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Each array has one entry for each of the times 0 to `steps`, or a single one that serves for all.

    slopes: those of the operations, in order, along each of their outputs.
    feedback: [K | k] of the law u = clip(K·x + k). With None, an input may be anything within its limits.
    disturbances: the values to fix, or for a finite disturbance their indices. With None, they may be anything.
    """

    steps: int
    slopes: Floats
    feedback: Floats | None = None
    disturbances: Floats | None = None


@dataclass(frozen=True, eq=False)
class LinearProof:
    """Face 2·i is the condition that output i is below a level, and face 2·i + 1 that its negative is.

    region: the level of each face in the working region, at each time or once for all.
    held: for a lower bound, which of the task's inequalities a run is to meet at each time.
    links: rows (face, other face, lag). For Hunter's bound, a face's event may be paired with the other's, earlier.
    weights: for an upper bound, the weight of each face's event at each time, in the second-moment bound.
    correlation: pairs of weighted events whose correlation is below this are bounded all at once.
    convolutions: rows (face, time, reach, cells), for tails that are found on a lattice from −reach to reach.
    """

    model: Model
    side: str
    linearisation: Linearisation
    region: Floats
    held: Flags | None = None
    links: NDArray[np.int64] = field(default_factory=lambda: np.zeros((0, 3), dtype=np.int64))
    weights: Floats | None = None
    correlation: float = 1.0
    convolutions: tuple[tuple[int, int, float, int], ...] = ()

    def __post_init__(self) -> None:
        own, is_lower = self.linearisation, self.side == "lower"
        if not 1 <= own.steps <= self.model.horizon:
            raise ProofError("A linear barrier must have at least one step, and end by the horizon.")
        if (own.disturbances if is_lower else own.feedback) is not None:
            raise ProofError("A lower bound cannot fix the disturbances, and an upper bound cannot fix the inputs.")
