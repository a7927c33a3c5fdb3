"""Initial states to try as the worst start, or the best: corners, boundary points and interior points."""

from __future__ import annotations

from contextlib import suppress

import sympy as sp
from flint import fmpq

from .._errors import ModelError
from .._kernel.exact.intervals import Interval
from .._kernel.exact.numbers import to_float
from .._kernel.exact.sets import AllOf, Set, between
from .._kernel.model.model import Model, with_parameters
from .._model.sets import read_set
from .._model.written import written
from .evaluation import membership
from .ltl_semantics import decided_at_once, leaves_of, undecided
from .process import next_values
from .random_starts import with_typical_draw
from .rationals import holds
from .states import State, states_in

_GUARDS = 8


def initial_set(model: Model) -> Set:
    """With none given, it is where a run goes on."""
    return model.initial if model.has_initial else with_parameters(undecided(model), model.dynamics)


def candidate_starts(model: Model, *, best: bool = False, deadline: float | None = None) -> list[State]:
    """Corners, boundary and interior points of the initial set, and a few on each branch of the dynamics.

    With a random start they differ only in the parameters that it leaves open.
    """
    if model.start:
        count = model.dynamics.count
        corners = [State((fmpq(0),) * count, True)]
        if len(model.start.drawn) < count:
            zeros = (between(k, Interval(fmpq(0), fmpq(0)), count) for k in range(model.dynamics.first_parameter))
            corners = states_in(with_parameters(AllOf(tuple(zeros)), model.dynamics), count, deadline=deadline)
        return list(dict.fromkeys(State(with_typical_draw(state.point, model.start), state.exact) for state in corners))

    def search(*parts: Set, limit: int = 32) -> list[State]:
        found = states_in(AllOf((initial_set(model), *parts)), model.dynamics.count, limit=limit, deadline=deadline)
        return [state for state in found if state.exact or _is_clear(model, state)]

    states = search()
    if len(states) == 1 and states[0].exact:
        return states
    if model.has_initial:
        # A state that is decided at once cannot be beaten, and may lie in a sliver that sampling would miss.
        if decided := [state for state in search(decided_at_once(model)[0 if best else 1]) if state.exact]:
            return decided[-1:]
        if not states or not all(holds(undecided(model), state.point) for state in states):
            states += search(undecided(model))
    elif not states:  # Every state is decided at once.
        states = states_in(model.initial, model.dynamics.count)
    for guard in _guards(model):
        states += search(guard, limit=3)
    if not states:
        raise ModelError(
            "No state of the initial set could be found, so it may be empty. Check its conditions, or give "
            "simulate a state as start."
        )
    return list(dict.fromkeys(states))


def _guards(model: Model) -> list[Set]:
    """The first few guards that are sets of states."""
    dynamics, found = model.dynamics, []
    nodes = (node for f in next_values(dynamics) for node in sp.preorder_traversal(f) if isinstance(node, sp.Piecewise))
    for guard in list(dict.fromkeys(guard for node in nodes for _, guard in node.args if guard is not sp.true))[
        :_GUARDS
    ]:
        with suppress(ModelError):
            found.append(read_set(guard, written(dynamics).states, "A guard", [], ()))
    return found


def _is_clear(model: Model, state: State) -> bool:
    """Whether rounding this state onto the rationals has left it on the same side of every boundary."""
    floats = [to_float(x) for x in state.point]
    return all(holds(tree, state.point) == membership(tree, floats) for tree in leaves_of(model))
