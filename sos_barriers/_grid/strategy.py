"""The strategy of ever finer grids."""

from __future__ import annotations

import math
import time

from .._errors import ModelError, UndefinedStep
from .._families.strategy import Offer, Query, Strategy
from .._kernel.deadline import at_most
from .._kernel.grid.barrier import GridBarrier
from .pilot import PilotStudy, pilot_study
from .search import MEMORY, GridSearch

# The first grid is the same on every machine, and has at most this many cells a side. It settles most thresholds.
_FIRST_CELLS, _FIRST_SECONDS = 128, 0.05
# A grid that is not done by the deadline is lost, so the last one leaves this much of the time free.
_SLACK = 0.15
# Grids are at their best up to this many states.
_FEW_STATES = 4
# A map is judged at this many states.
_SPREAD = 500


def offer_grids(query: Query) -> Offer:
    if not query.grid:
        return _refusal(query, "A grid may do better: leave out grid=False.")
    try:
        pilot = pilot_study(query.model)
    except UndefinedStep:
        raise
    except ModelError as error:
        return _refusal(query, f"No grid applies. {error}")
    grids = FinerGrids(query, pilot)
    return Offer(() if query.polynomials_only else (grids,), guide=grids, spread=pilot.spread[:_SPREAD])


def _refusal(query: Query, reason: str) -> Offer:
    return Offer(reason=reason, refuses=True, remedy=reason * (query.model.dynamics.count <= _FEW_STATES))


class FinerGrids(Strategy):
    """Budgets grow by a factor, and then one grid takes all that is due, since only the last one counts."""

    refines = "grid"

    def __init__(self, query: Query, pilot: PilotStudy) -> None:
        dynamics = query.model.dynamics
        self.side, self.urgent = query.side, True
        # Polynomials come in two templates, and beyond three states they catch up. A controller is what users came for.
        self.share = (4.0 if dynamics.count <= 3 else 2.0) * (2 if dynamics.inputs and self.side == "lower" else 1)
        # A verdict may come early. A bracket is only as good as its last grid, so less is spent on the way there.
        self._growth = 8 if query.threshold is None else 4
        self._search = GridSearch(pilot, self.side, focus=not query.maps, timed=True)
        # Even the coarsest grid can be slow. Where other families have a good chance, they must get their turn.
        self._first_share = 1 / 3 if dynamics.is_polynomial or dynamics.count > _FEW_STATES else 1
        # The budgets of the last step and of the next one, in seconds.
        self._last = self._next = 0.0

    def __str__(self) -> str:
        return f"a grid for {self._next:.2g} s, {self.side} side"

    @property
    def best(self) -> GridBarrier | None:  # type: ignore[override]
        return self._search.best

    def plan(self, due: float, left: float) -> float | None:
        usable = (1 - _SLACK) * left
        due, grown = min(due, usable), max(self._growth * self._last, _FIRST_SECONDS)
        if due < 2 * self._last:
            return None
        # The step before the last is kept small, but large enough to show how fast the machine is.
        self._next = min(grown, due / self._growth) if due > 3 * grown else due
        if not self._last:
            self._next = min(_FIRST_SECONDS, usable)
        return self._next

    def step(self, deadline: float) -> None:
        first, self._last, began = not self._last, self._next, time.monotonic()
        self.urgent = False
        try:
            if first:
                with at_most((deadline - began) * self._first_share):
                    self._coarse(deadline)
                # A budget that the fixed costs would use up is wasted.
                self._last = max(self._last, (time.monotonic() - began) / 2)
            else:
                self._search.improve(self._next, deadline=deadline)
                # A grid that was far quicker than planned leaves room for another.
                self._last = min(self._last, max(time.monotonic() - began, self._last / 4))
            self.finished = self._fills_memory()
        except ModelError:
            self.finished = True
            raise
        except MemoryError:
            self.finished = True
            raise ModelError("The grid ran out of memory.") from None

    def _coarse(self, deadline: float) -> None:
        search = self._search
        if search.improve(0, deadline=deadline):
            refinement = search.choose(0, MEMORY)
            search.attempt(
                refinement, refinement.scale_for(refinement.resources(1).seconds + _FIRST_SECONDS, MEMORY, _FIRST_CELLS)
            )

    def _fills_memory(self) -> bool:
        if self._last < 2 or self.best is None or self._search.pilot.model.horizon == math.inf:
            return False
        refinement = self._search.choose(0, MEMORY)
        finest = refinement.grid(refinement.sizes(refinement.scale_for(math.inf, MEMORY)))
        return math.prod(a.count for a in self.best.proof.grid.axes) >= 0.8 * math.prod(a.count for a in finest.axes)
