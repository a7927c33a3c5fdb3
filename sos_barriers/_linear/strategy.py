"""Linear barriers as a strategy of `verify` and `synthesize`."""

from __future__ import annotations

import time

import numpy as np

from .._families.strategy import Strategy
from .._kernel.linear.barrier import LinearBarrier
from .._kernel.linear.lifting import lifted
from .._kernel.model.model import Model
from .design import controlled_barriers
from .search import barriers


class LinearStrategy(Strategy):
    """Each step gives one more barrier. The first is cheap, and for a linear loop with no inputs it is the last."""

    best: LinearBarrier | None = None

    def __init__(self, model: Model, side: str) -> None:
        self.side, self.urgent, self._seconds = side, True, 0.05
        controlled = side == "lower" and model.dynamics.inputs
        self._barriers = controlled_barriers(lifted(model)) if controlled else barriers(model, side)

    def __str__(self) -> str:
        return f"a linear barrier, {self.side} side"

    def plan(self, due: float, left: float) -> float | None:
        return self._seconds if self._seconds <= left else None

    def step(self, deadline: float) -> None:
        began = time.monotonic()
        self.advance()
        self.urgent, self._seconds = False, time.monotonic() - began

    def advance(self) -> None:
        # A search that is cut short, by an error or the deadline, cannot go on.
        self.finished = True
        with np.errstate(all="ignore"):
            barrier = next(self._barriers, None)
        self.finished = barrier is None
        if barrier and (self.best is None or barrier.loss < self.best.loss):
            self.best = barrier
