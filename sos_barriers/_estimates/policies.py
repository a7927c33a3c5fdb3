"""The controllers and disturbance policies of simulated runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq

from .._errors import ModelError, unknown_name
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.model.dynamics import Dynamics
from .._model.chosen import WrittenLimits
from .._model.expressions import as_expression
from .._model.numbers import symbolic
from .._model.sets import refuse_strangers
from .._model.written import written
from .evaluation import Batch, Indices, widening
from .expressions import evaluator_of
from .rationals import Point, rational, short_decimal

Policies: TypeAlias = Mapping[sp.Symbol, sp.Expr]
# From recentred states and the numbers of their runs, to a column for each disturbance.
Disturber: TypeAlias = Callable[[Batch, Indices], Sequence[Floats]]


def levels(chosen: WrittenLimits, count: int) -> list[sp.Expr]:
    """At most `count` legal values, evenly spread, in rising order. Those of an interval are rational if any is."""
    if chosen.finite:
        return [
            chosen.written[k] for k in np.unique(np.linspace(0, len(chosen.written) - 1, count).round().astype(int))
        ]
    lo, hi = chosen.inner.lo, chosen.inner.hi
    if lo >= hi:
        return [chosen.written[0]]
    nudge = (hi - lo) / 10**6
    lo = lo if chosen.written[0].is_Rational else short_decimal(lo + nudge, nudge)
    hi = hi if chosen.written[1].is_Rational else short_decimal(hi - nudge, nudge)
    return [symbolic(lo + (hi - lo) * k / (count - 1), "A level") for k in range(count)]


def floats_of(numbers: Sequence[sp.Expr]) -> Floats:
    return np.array([to_float(rational(number)) for number in numbers])


def read_policies(given: object, dynamics: Dynamics) -> dict[sp.Symbol, sp.Expr]:
    """The argument `disturbance`. An illegal number is refused, and `disturber` clips an expression."""
    known = {d.name: d for d in written(dynamics).disturbances}
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(
            f"disturbance is {given!r:.60}. Give a dictionary from the system's disturbances "
            f"({', '.join(known) or 'it has none'}) to numbers or expressions in the states."
        )
    policies = {}
    for key, value in (given or {}).items():
        if (name := getattr(key, "name", key)) not in known:
            raise unknown_name("disturbance", name, known)
        d, what = known[name], f"The disturbance {name}"
        law = as_expression(value, what)
        refuse_strangers(law, written(dynamics).states, what, "is not a state")
        if law.is_number and not _is_legal(d, floats_of([law]))[0]:
            raise ModelError(f"{what} is given as {value}, outside its limits, {d.limits}. Give a legal value.")
        policies[d.symbol] = d.legal(law) if d.finite and not law.is_number else law
    return policies


def disturber(dynamics: Dynamics, policies: Policies, origin: Point) -> Disturber:
    """Follows the policies, each clipped to its limits."""
    chosen = [d for d in written(dynamics).disturbances if d.symbol in policies]
    program = evaluator_of(
        [policies[d.symbol] for d in chosen], written(dynamics).states, origin, [fmpq(0)] * len(chosen)
    )
    ends = [floats_of(d.written)[[0, -1]] for d in chosen]

    def disturb(batch: Batch, numbers: Indices) -> list[Floats]:
        return [np.clip(column, *pair) for column, pair in zip(widening(program, batch).floats(), ends, strict=True)]

    return disturb


def check_controller(controller: object, dynamics: Dynamics) -> None:
    if dynamics.is_continuous and dynamics.inputs:
        raise ModelError(
            f"The SDE has the input{'s' * (len(dynamics.inputs) > 1)} {_names(dynamics)}, and no steps at which to "
            "call a controller. Close the loop with sde.with_controller, and leave controller= out."
        )
    if controller is None and dynamics.inputs:
        raise ModelError(
            f"The system has the input{'s' * (len(dynamics.inputs) > 1)} {_names(dynamics)}, and nothing to pick a "
            "value. Give controller=, such as one from synthesize, or close the loop with system.with_controller."
        )
    if controller is not None and not dynamics.inputs:
        raise ModelError("A controller was given, but the system has no inputs. Leave it out, or use the open loop.")
    if controller is not None and not callable(getattr(controller, "start", None)):
        raise ModelError(
            f"controller is {controller!r:.60}, which has no method start. Give the controller of a result of "
            "synthesize, or, for a law in the states, close the loop with system.with_controller."
        )


def inputs_from(run: Callable[[Floats], Any], states: Floats, numbers: Indices, dynamics: Dynamics) -> list[Floats]:
    """Asks a controller for the inputs of all runs, and checks those of the runs that go on."""
    answer, shape = run(states.copy()), (len(states), len(dynamics.inputs))
    try:
        table = np.asarray(answer, dtype=np.float64)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.shape != shape and not (shape[1] == 1 and table.shape == shape[:1]):
        raise ModelError(
            f"The controller returned {answer!r:.40}, for states of the shape {states.shape}. It must return numbers "
            f"in the shape {shape}: a row for each run, and a column for each of {_names(dynamics)}."
        )
    columns = list(table.reshape(shape)[numbers].T)
    for u, column in zip(written(dynamics).inputs, columns, strict=True):
        for row in np.flatnonzero(~_is_legal(u, column))[:1]:
            raise ModelError(
                f"The controller gave {u.symbol} = {column[row]:.15g} at the state {states[numbers[row]].tolist()}, "
                f"outside the limits of {u.symbol}, {u.limits}. Clip its inputs to their limits."
            )
    return columns


def _is_legal(chosen: WrittenLimits, values: Floats) -> np.ndarray:
    """To within rounding."""
    allowed = floats_of(chosen.written)
    if chosen.finite:
        nearest = allowed[np.searchsorted((allowed[1:] + allowed[:-1]) / 2, values)]
    else:
        nearest = np.clip(values, *allowed)
    return np.asarray(np.abs(values - nearest) <= 1e-14 * np.abs(allowed).max())


def _names(dynamics: Dynamics) -> str:
    return ", ".join(u.name for u in dynamics.inputs)


@dataclass(frozen=True)
class RandomPolicy:
    """A controller for finding out where runs can go. Half of the runs keep one input, and half draw it afresh."""

    dynamics: Dynamics

    def start(self) -> Callable[[Floats], Floats]:
        rng, tables = np.random.default_rng(0), [floats_of(levels(u, 3)) for u in written(self.dynamics).inputs]

        def run(states: Floats) -> Floats:
            kept = np.random.default_rng(1)
            fresh = np.arange(len(states)) % 2 == 1
            return np.column_stack(
                [np.where(fresh, rng.choice(table, len(states)), kept.choice(table, len(states))) for table in tables]
            )

        return run
