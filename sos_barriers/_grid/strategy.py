"""Ever finer grids, as a climber in a race."""

from __future__ import annotations

import math
import time
from contextlib import suppress

from .._errors import ModelError
from .._model.specs import Specification
from .._results.certificate import Certificate
from .pilot import PilotStudy
from .running import OutOfTime
from .search import MEMORY, GridSearch

# The first grid is the same on every machine, and has at most this many cells a side. It settles most thresholds.
_FIRST_CELLS, _FIRST_SECONDS = 128, 0.05
# A grid that is not done by the deadline is lost, so the last one leaves this much of the time free.
_SLACK = 0.15


class GridClimber:
    """Budgets grow by the factor `growth`, and then one grid takes all that is due, since only the last one counts."""

    def __init__(self, spec: Specification, survey: PilotStudy, side: str, *, growth: float, focus: bool) -> None:
        self.side, self.finished = side, False
        # Polynomials come in two templates, and beyond three states they catch up.
        self.share = 4.0 if survey.model.dynamics.count <= 3 else 2.0
        self._spec, self._growth = spec, growth
        self._search = GridSearch(survey, side, focus=focus, timed=True)
        self._last = self._next = 0.0
        self._best: Certificate | None = None

    def __str__(self) -> str:
        return f"a grid for {self._next:.2g} s, {self.side} side"

    @property
    def best(self) -> Certificate | None:
        barrier = self._search.best
        if barrier and not (self._best and barrier in self._best._checked.proofs):
            self._best = Certificate(self._spec, barrier)
        return self._best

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

    def climb(self, deadline: float) -> None:
        first, self._last, began = not self._last, self._next, time.monotonic()
        try:
            if first:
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
            design = search.choose(0, MEMORY)
            with suppress(OutOfTime):
                search.attempt(
                    design, design.scale_for(design.resources(1).seconds + _FIRST_SECONDS, MEMORY, _FIRST_CELLS)
                )

    def _fills_memory(self) -> bool:
        if self._last < 2 or self.best is None or self._search.pilot.model.horizon == math.inf:
            return False
        design = self._search.choose(0, MEMORY)
        finest = design.grid(design.sizes(design.scale_for(math.inf, MEMORY)))
        return math.prod(self.best.cells or ()) >= 0.8 * math.prod(axis.count for axis in finest.axes)
