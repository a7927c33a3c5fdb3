"""Finds the states that take only a few values. The kernel checks what is found here."""

from __future__ import annotations

import math
from contextlib import suppress

from flint import fmpq

from .._errors import ModelError
from .._kernel.exact.intervals import Interval
from .._kernel.exact.polynomials import Poly, variables_of
from .._kernel.model.chosen import InputOrDisturbance
from .._kernel.model.dynamics import Dynamics
from .._kernel.model.model import Model, Modes
from .._kernel.model.modes import first_values, next_values

# Each combination of values is a piece of every set.
_MAX_VALUES, _MAX_COMBINATIONS = 16, 64


def find_modes(model: Model) -> Modes:
    """The states with 2 to 16 values each.

    A bound says nothing between a mode's values. So where the whole system is finite there are none, and a walk on a
    lattice is one only beside noise that has a density. A grid follows such systems exactly as it is.
    """
    dynamics = model.dynamics
    values: dict[int, set[fmpq]] = {}
    with suppress(ModelError):  # The safe set has too many pieces.
        values = {k: own for k in _candidates(dynamics) if (own := first_values(model, k))}
    values = _closure(model, values)
    if len(values) == dynamics.first_parameter:
        return ()
    noise = {w for own in dynamics.source_indices for w in own}
    is_discrete = not dynamics.is_continuous and noise <= set(dynamics.finite_values)
    wanted = [k for k in values if len(values[k]) > 1 and not (is_discrete and _is_walk(dynamics, k))]
    # A mode rests on the values of those that it reads.
    kept: set[int] = set()
    for k in wanted:
        more = kept | _drivers(dynamics, k, set(values))
        kept = more if math.prod(len(values[j]) for j in more) <= _MAX_COMBINATIONS else kept
    return tuple(
        (k, InputOrDisturbance(dynamics.states[k], True, tuple(Interval(x, x) for x in sorted(values[k]))))
        for k in sorted(kept)
    )


def _candidates(dynamics: Dynamics) -> set[int]:
    """The states whose next values are made of finite variables and of each other, whatever their guards read."""
    if not (dynamics.terms or dynamics.finite_values or dynamics.is_continuous):
        return set()
    # For each choice or maximum, the variables that its values are made of.
    through: dict[int, set[int]] = {}

    def passed(poly: Poly) -> set[int]:
        return set().union(*(through.get(k, {k}) for k in variables_of(poly)))

    for k, term in enumerate(dynamics.terms, len(dynamics.names)):
        through[k] = set().union(*map(passed, term.candidates)) if term.candidates else {k}
    steps = ((k, dynamics.successors(k)) for k in range(dynamics.first_parameter))
    needs = {k: set().union(*map(passed, own)) - set(dynamics.finite_values) for k, own in steps if own is not None}
    while lacking := [k for k in needs if not needs[k] <= needs.keys()]:
        needs = {k: needs[k] for k in needs.keys() - lacking}
    return set(needs)


def _closure(model: Model, first: dict[int, set[fmpq]]) -> dict[int, set[fmpq]]:
    """The values that can be reached from the first ones, for the states that have few."""
    values = first
    while True:
        found = {k: next_values(model, k, values) for k in values}
        grown = {k: values[k] | own for k, own in found.items() if own is not None}
        grown = {k: own for k, own in grown.items() if len(own) <= _MAX_VALUES}
        if grown == values:
            return values
        values = grown


def _is_walk(dynamics: Dynamics, k: int) -> bool:
    """Whether the next value is the state plus something that does not depend on it."""
    return k not in dynamics.reads(dynamics.step[k] - dynamics.step[k].context().gen(k))


def _drivers(dynamics: Dynamics, k: int, among: set[int]) -> set[int]:
    found = {k}
    while more := set().union(*map(dynamics.drivers, found)) & among - found:
        found |= more
    return found
