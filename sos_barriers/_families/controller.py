"""The controllers that users run: a table on a grid, or a clipped polynomial law."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import fmpq

from .._kernel.exact.floats import Floats, decimal_of
from .._kernel.exact.numbers import to_float
from .._kernel.model.chosen import InputOrDisturbance
from .._kernel.model.model import Model
from .measured_states import read_states

# So few runs are quicker one by one than as arrays.
_FEW = 16


class Controller:
    """Picks the inputs for which a lower bound is proven. It never changes, so any number of runs may share it."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._lo, self._hi = np.array([_float_limits(u) for u in model.dynamics.inputs]).T

    def start(self) -> Run:
        """A function to call once a step, from time 0: it takes the state, and returns the inputs in their order."""
        return Run(self)

    def _one(self, time: int, location: int, state: Sequence[fmpq]) -> tuple[int, Floats]:
        """The location after reading an exact state, and the inputs."""
        raise NotImplementedError

    def _many(self, time: int, locations: Any, states: Floats) -> tuple[Any, Floats]:
        raise NotImplementedError

    def _few(self, time: int, locations: Any, states: Floats) -> tuple[Any, Floats]:
        runs = zip(locations.tolist(), states.tolist(), strict=True)
        steps = [self._one(time, location, list(map(decimal_of, state))) for location, state in runs]
        return [location for location, _ in steps], np.reshape([inputs for _, inputs in steps], (-1, len(self._lo)))


class Run:
    """One run of a controller, or a batch of them. It keeps the time, and how far each run has got with the task."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._time = controller, 0
        self._locations: Any = None

    def __call__(self, state: Any) -> Floats:
        """An array of the inputs for one state, or a row of them for each row of a (runs, n) array.

        The inputs are legal at any state and time. A call that raises an error does not count as a step.
        """
        controller, count = self._controller, None if self._locations is None else len(self._locations)
        states = read_states(state, controller._model, count)
        if isinstance(states, list):
            location, inputs = controller._one(self._time, 0 if count is None else int(self._locations[0]), states)
            locations: Any = [location]
        else:
            locations = np.zeros(len(states), np.intp) if count is None else np.asarray(self._locations)
            locations, inputs = (controller._few if len(states) <= _FEW else controller._many)(
                self._time, locations, states
            )
        self._time, self._locations = self._time + 1, locations
        return inputs

    def __repr__(self) -> str:
        if self._locations is None or len(self._locations) == 1:
            return f"A run at time {self._time}, in location {0 if self._locations is None else self._locations[0]}."
        return f"A batch of {len(self._locations):,} runs at time {self._time}."


def _float_limits(chosen: InputOrDisturbance) -> tuple[float, float]:
    """The ends of an interval are rounded inwards. A finite value that no float has is named by the nearest."""
    first, last = chosen.enclosures[0], chosen.enclosures[-1]
    lo, hi = to_float(first.centre), to_float(last.centre)
    if chosen.finite or lo == hi or math.isinf(hi - lo):
        return lo, hi
    return (
        lo if decimal_of(lo) >= first.hi else math.nextafter(lo, hi),
        hi if decimal_of(hi) <= last.lo else math.nextafter(hi, lo),
    )
