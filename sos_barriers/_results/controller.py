"""The controllers that users run: a table on a grid, or a clipped polynomial law."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from .._check.feedback import Feedback
from .._check.grid.plan import GridProof
from .._check.grid.policy import Policy
from .._estimates.evaluation import Floats, evaluate
from .._exact.numbers import symbolic, to_float
from .._exact.polynomials import Poly, terms_of
from .._model.chosen import Chosen
from .._model.specs import Model, exact_model
from .readings import decimal_of, read_states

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


class TableController(Controller):
    """Looks its inputs up by the time, the progress of the task and the cell that holds the state."""

    def __init__(self, proof: GridProof) -> None:
        super().__init__(proof.model)
        self._plan, self._policy = proof.plan, Policy(proof)
        values = [[to_float(side.centre) for side in inputs] for inputs in self._policy.inputs]
        self._inputs = np.clip(values, self._lo, self._hi)

    def _one(self, time: int, location: int, state: Sequence[fmpq]) -> tuple[int, Floats]:
        location = self._policy.location_after(location, state)
        return location, self._inputs[self._policy.entry(time, location, state)].copy()

    def _many(self, time: int, locations: Any, states: Floats) -> tuple[Any, Floats]:
        locations = self._policy.locations_after(locations, states)
        return locations, self._inputs[self._policy.entries(time, locations, states)]

    def __repr__(self) -> str:
        names = ", ".join(u.symbol.name for u in self._model.dynamics.inputs)
        cells = " × ".join(f"{axis.count:,}" for axis in self._plan.axes)
        return f"A controller that looks up {names} on a grid of {cells} cells."


class LawController(Controller):
    """Each input is a polynomial in the states, clipped to its limits."""

    def __init__(self, feedback: Feedback) -> None:
        super().__init__(exact_model(feedback.spec))
        self._feedback = feedback

    @property
    def law(self) -> dict[sp.Symbol, sp.Expr]:
        """The polynomial of each input, before it is clipped. `with_controller` takes this, and clips it."""
        dynamics = self._model.dynamics
        laws = zip(dynamics.inputs, self._feedback.laws, strict=True)
        return {u.symbol: _in_decimals(law, dynamics.states) for u, law in laws}

    def _one(self, time: int, location: int, state: Sequence[fmpq]) -> tuple[int, Floats]:
        return 0, np.minimum(np.maximum([to_float(law(*state)) for law in self._feedback.laws], self._lo), self._hi)

    def _many(self, time: int, locations: Any, states: Floats) -> tuple[Any, Floats]:
        values = np.column_stack([evaluate(law, states) for law in self._feedback.laws])
        return locations, np.clip(values, self._lo, self._hi)

    def __repr__(self) -> str:
        lines = zip(self.law.items(), self._lo, self._hi, strict=True)
        return "\n".join(f"{u} = {law}, clipped to [{lo:.15g}, {hi:.15g}]" for (u, law), lo, hi in lines)


def _float_limits(chosen: Chosen) -> tuple[float, float]:
    """The ends of an interval are rounded inwards. A finite value that no float has is named by the nearest."""
    first, last = chosen.enclosures[0], chosen.enclosures[-1]
    lo, hi = to_float(first.centre), to_float(last.centre)
    if chosen.finite or lo == hi or math.isinf(hi - lo):
        return lo, hi
    return (
        lo if decimal_of(lo) >= first.hi else math.nextafter(lo, hi),
        hi if decimal_of(hi) <= last.lo else math.nextafter(hi, lo),
    )


def _in_decimals(law: Poly, states: Sequence[sp.Symbol]) -> sp.Expr:
    """A coefficient is a float where the one that SymPy prints is that very number, and otherwise a fraction."""

    def number(value: fmpq) -> sp.Expr:
        short = to_float(value)
        is_short = value.q != 1 and math.isfinite(short) and decimal_of(float(f"{short:.15g}")) == value
        return sp.Float(short) if is_short else symbolic(value, "A coefficient")

    terms = terms_of(law).items()
    return sp.Add(*(number(c) * sp.Mul(*(x**k for x, k in zip(states, powers, strict=True))) for powers, c in terms))
