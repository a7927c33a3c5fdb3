"""What the controllers of all families share: their limits, and the runs that users call once a step."""

from __future__ import annotations

import math
import warnings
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
FEW = 16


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
        """`_one` for rows of finite floats, which stand for their decimals."""
        raise NotImplementedError


class Run:
    """One run of a controller, or a batch of them. It keeps the time, and how far each run has got with the task."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._time = controller, 0
        self._locations: Any = None

    def __call__(self, state: Any) -> Floats:
        """An array of the inputs for one state, or a row of them for each row of a (runs, n) array.

        The inputs are legal at any state and time. The first call past the horizon warns that the proof has ended.
        A call that raises an error does not count as a step.
        """
        model, count = self._controller._model, None if self._locations is None else len(self._locations)
        states = read_states(state, model, count)
        if self._time == model.horizon:
            warnings.warn(
                f"This run has passed its horizon of {model.horizon:,}, so the proof has ended. The controller goes "
                "on, with no proven bound. Prove a longer horizon, or call controller.start() for a new run.",
                stacklevel=2,
            )
        is_one = isinstance(states, list)
        rows: Any = [states] if is_one else states
        self._locations, inputs = self._step([0] * len(rows) if count is None else self._locations, rows)
        self._time += 1
        return inputs[0] if is_one else inputs

    def _step(self, locations: Any, states: list[list[fmpq]] | Floats) -> tuple[Any, Floats]:
        """The location of each run after it has read its state, and a row of inputs for each."""
        controller = self._controller
        if not isinstance(states, list) and len(states) > FEW:
            return controller._many(self._time, np.asarray(locations), states)
        rows = states if isinstance(states, list) else [list(map(decimal_of, row)) for row in states.tolist()]
        steps = [controller._one(self._time, q, row) for q, row in zip(locations, rows, strict=True)]
        return [q for q, _ in steps], np.array([inputs for _, inputs in steps]).reshape(-1, len(controller._lo))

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
