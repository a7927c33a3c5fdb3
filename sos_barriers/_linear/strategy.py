"""Linear barriers as a strategy of `verify` and `synthesize`."""

from __future__ import annotations

import math
import time
from contextlib import suppress

import numpy as np

from .._errors import ModelError
from .._families.strategy import Offer, Query, Strategy
from .._kernel.linear.barrier import LinearBarrier
from .._kernel.linear.lifting import Lifted, lifted
from .design import controlled_barriers
from .route import may_end_early
from .search import TooLarge, barriers

# Up to this many states a grid is better, and comes first unless the loop is linear and has this few steps.
_FEW_STATES, _FEW_STEPS = 3, 1000


def offer_linear(query: Query) -> Offer:
    if query.polynomials_only:
        return Offer(refuses=True)
    system, model = lifted(query.model), query.model
    refuse_unserved(system, query.side)
    strategy = LinearStrategy(system, query.side)
    if model.dynamics.count <= _FEW_STATES:
        strategy.share = 0.5
        strategy.urgent = system.is_linear and not model.dynamics.inputs and model.horizon <= _FEW_STEPS
    return Offer((strategy,))


def refuse_unserved(system: Lifted, side: str) -> None:
    if side == "lower" and system.model.horizon == math.inf and not may_end_early(system.task):
        raise ModelError(
            "A linear barrier adds up the risks of the steps, so it cannot show that something holds for ever. "
            "Give a finite horizon, or use certify or certify_on_grid."
        )
    if side == "lower" and (names := ", ".join(u.name for u in system.model.dynamics.inputs if u.finite)):
        raise ModelError(
            f"A linear barrier's controller is an affine law, which cannot keep to the finite values of {names}. "
            "Give each input an interval (lo, hi), or use certify_on_grid."
        )


class LinearStrategy(Strategy):
    """Each step gives one more barrier. For a linear loop with no inputs, the first is the last.

    `tightest` is the best barrier so far, and `best` is that one unless it is trivial.
    """

    share = 4.0

    def __init__(self, system: Lifted, side: str) -> None:
        self.side, self.urgent, self._seconds = side, True, 0.05
        self.tightest: LinearBarrier | None = None
        is_controlled = side == "lower" and system.model.dynamics.inputs
        self._barriers = controlled_barriers(system) if is_controlled else barriers(system, side)

    def __str__(self) -> str:
        return f"a linear barrier, {self.side} side"

    def plan(self, due: float, left: float) -> float | None:
        return self._seconds if self._seconds <= left else None

    def step(self, deadline: float) -> None:
        began = time.monotonic()
        with suppress(TooLarge):
            self.advance()
        self.urgent, self._seconds = False, time.monotonic() - began

    def advance(self) -> None:
        # A search that is cut short, by an error or the deadline, cannot go on.
        self.finished = True
        with np.errstate(all="ignore"):
            barrier = next(self._barriers, None)
        self.finished = barrier is None
        if barrier and (self.tightest is None or barrier.loss < self.tightest.loss):
            self.tightest, self.best = barrier, barrier if barrier.loss < 1 else None
