"""The controller of a grid: a table of inputs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import fmpq

from .._families.controller import Controller
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.grid.discretisation import GridProof
from .._kernel.grid.policy import Policy


class TableController(Controller):
    """Looks its inputs up by the time, the progress of the task and the cell that holds the state."""

    def __init__(self, proof: GridProof) -> None:
        super().__init__(proof.model)
        self._grid, self._policy = proof.grid, Policy(proof)
        values = [[to_float(side.centre) for side in inputs] for inputs in self._policy.inputs]
        self._inputs = np.clip(values, self._lo, self._hi)

    def _one(self, time: int, location: int, state: Sequence[fmpq]) -> tuple[int, Floats]:
        location = self._policy.location_after(location, state)
        return location, self._inputs[self._policy.entry(time, location, state)].copy()

    def _many(self, time: int, locations: Any, states: Floats) -> tuple[Any, Floats]:
        locations = self._policy.locations_after(locations, states)
        return locations, self._inputs[self._policy.entries(time, locations, states)]

    def __repr__(self) -> str:
        names = ", ".join(u.name for u in self._model.dynamics.inputs)
        cells = " × ".join(f"{axis.count:,}" for axis in self._grid.axes)
        return f"A controller that looks up {names} on a grid of {cells} cells."
