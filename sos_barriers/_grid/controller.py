"""The controller of a grid: a table of inputs, by the time, the location and the element that holds the state."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from flint import fmpq

from .._families.controller import FEW, Controller, Run
from .._kernel.exact.floats import Floats, decimal_of
from .._kernel.exact.numbers import to_float
from .._kernel.game.game import game_of
from .._kernel.grid.discretisation import GridProof
from .._kernel.grid.slices import samples
from .._kernel.grid.state_boxes import element_of, elements_of, locate
from .locations import Locations
from .observer import TOLERANCE, EdgeObserver, distinct_rows
from .synthesis import first_times


class TableController(Controller):
    """Looks its inputs up by the time, the progress of the task and the cell that holds the state."""

    def __init__(self, proof: GridProof) -> None:
        super().__init__(proof.model)
        assert proof.controller is not None
        self._table, self._axes = proof.controller, proof.grid.axes
        self._locations, self._observer = Locations(proof.model), EdgeObserver.of(proof.model, proof.grid)
        self._first_times = first_times(game_of(proof.model))
        tried = itertools.product(*map(samples, proof.model.dynamics.inputs, proof.grid.values))
        # The inputs that each entry of the table stands for.
        self._inputs = np.clip([[to_float(side.centre) for side in inputs] for inputs in tried], self._lo, self._hi)

    def start(self) -> Run:
        return _TableRun(self)

    def _look_up(self, time: int, locations: Any, elements: Any) -> Any:
        """Past the horizon, each location has the entries of its first time, which has the longest time left."""
        return self._table[(time if time < len(self._table) else self._first_times[locations], locations, *elements)]

    def _entry(self, time: int, location: int, state: list[fmpq]) -> tuple[int, int]:
        """The location after reading an exact state, and the table's entry. Off the grid, it is the nearest one."""
        location, pairs = self._locations.after(location, state), zip(self._axes, state, strict=True)
        elements = [min(max(element_of(axis, x), 1), axis.inner) - 1 for axis, x in pairs]
        return location, int(self._look_up(time, location, elements))

    def __repr__(self) -> str:
        names = ", ".join(u.name for u in self._model.dynamics.inputs)
        cells = " × ".join(f"{axis.count:,}" for axis in self._axes)
        return f"A controller that looks up {names} on a grid of {cells} cells."


class _TableRun(Run):
    """It also keeps the states as it last read them, and the entries that they got, for the `EdgeObserver`.

    A few runs are kept as lists of exact numbers. Many are kept as floats, with the edges that they were moved onto.
    """

    _controller: TableController
    _last: Any = None

    def _step(self, locations: Any, states: Any) -> tuple[Any, Floats]:
        if len(states) > FEW:
            locations, entries = self._step_many(locations, states)
        else:
            states = states if isinstance(states, list) else [list(map(decimal_of, row)) for row in states.tolist()]
            lasts = self._last or [None] * len(states)
            states = [self._read_one(state, last) for state, last in zip(states, lasts, strict=True)]
            found = [self._controller._entry(self._time, q, x) for q, x in zip(locations, states, strict=True)]
            locations, entries = [q for q, _ in found], [entry for _, entry in found]
            self._last = list(zip(states, entries, strict=True))
        return locations, self._controller._inputs.take(entries, axis=0)

    def _read_one(self, state: list[fmpq], last: tuple[list[fmpq], int] | None) -> list[fmpq]:
        observer, state = self._controller._observer, list(state)
        for k, lo, scale in observer.watched:
            axis, x = observer.grid.axes[k], to_float(state[k])
            if -0.5 < (cells := (x - lo) * scale) < axis.count + 0.5 and abs(math.remainder(cells, 1)) <= TOLERANCE:
                # At time 0 only a float is taken to be rounded. An element with an odd number is an edge.
                if (element := element_of(axis, state[k])) % 2 or not (last or decimal_of(x) == state[k]):
                    continue
                before = last and np.array([list(map(element_of, observer.grid.axes, last[0]))])
                now = np.array([element]), np.array([x])
                (edge,), (rounded,) = observer.is_rounded(k, before, last and [last[1]], *now)
                state[k] = axis.lo + int(edge) * axis.step if rounded else state[k]
        return state

    def _step_many(self, locations: Any, states: Floats) -> tuple[Any, Any]:
        controller, locations = self._controller, np.asarray(locations)
        axes, edges = controller._observer.grid.axes, self._edges(states)
        states, inexact = states.copy(), np.zeros(len(states), bool)
        for k, axis in enumerate(axes):
            moved = np.flatnonzero(edges[:, k] >= 0)
            numbers, inverse = np.unique(edges[moved, k], return_inverse=True)
            points = [axis.lo + number * axis.step for number in numbers.tolist()]
            states[moved, k] = np.array(list(map(to_float, points)))[inverse]
            inexact[moved] |= np.array([decimal_of(to_float(x)) != x for x in points], bool)[inverse]
        after = controller._locations.after_each(locations, states)
        entries = controller._look_up(self._time, after, locate(controller._axes, states))
        # No float stands for an edge such as 1/3, so runs on one are read exactly.
        if len(rows := np.flatnonzero(inexact)):
            firsts, inverse = distinct_rows(np.column_stack([locations[rows], edges[rows], states[rows]]))
            found = []
            for row in rows[firsts]:
                columns = zip(axes, edges[row].tolist(), states[row], strict=True)
                state = [decimal_of(x) if edge < 0 else axis.lo + edge * axis.step for axis, edge, x in columns]
                found.append(controller._entry(self._time, locations[row], state))
            after[rows], entries[rows] = np.array(found)[inverse].T
        self._last = states, edges, entries
        return after, entries

    @np.errstate(all="ignore")
    def _edges(self, states: Floats) -> Any:
        """For each component of each state, the number of the edge that it is read as on, or −1."""
        observer, edges = self._controller._observer, np.full(states.shape, -1)
        for k, lo, scale in observer.watched:
            axis, cells = observer.grid.axes[k], (states[:, k] - lo) * scale
            near = (cells > -0.5) & (cells < axis.count + 0.5) & (np.abs(cells - np.rint(cells)) <= TOLERANCE)
            elements = elements_of(axis, states[near, k])
            rows, elements = np.flatnonzero(near)[elements % 2 == 0], elements[elements % 2 == 0]
            if len(rows):
                before = entries = None
                if self._last:
                    last_states, last_edges, entries = (array[rows] for array in self._last)
                    before = np.column_stack(list(map(elements_of, observer.grid.axes, last_states.T)))
                    before = np.where(last_edges < 0, before, 2 * last_edges + 1)
                nearest, rounded = observer.is_rounded(k, before, entries, elements, states[rows, k])
                edges[rows, k] = np.where(rounded, nearest, -1)
        return edges
