"""A claim in words. Each says what it is for: which event, which starts, which disturbance and which controller."""

from __future__ import annotations

import numpy as np

from .._errors import ModelError
from .._kernel.checked import CheckedBound
from .._kernel.enclosures.states import States
from .._kernel.exact.intervals import Interval, hull
from .._kernel.exact.numbers import show_bound, to_float, to_text
from .._kernel.exact.sets import AnyOf, complement
from .._kernel.game.game import game_of
from .._kernel.game.groups import states_named
from .._kernel.model.model import Model
from .._model.specs import Specification, describe_event
from .._model.written import written

_STATES_SHOWN = 8
# A map is tried at about this many states, to see whether it says anything.
_PROBES = 256


def claim(spec: Specification, checked: CheckedBound, controller: str = "its") -> str:
    """Such as "the probability of staying safe for 20 steps is at least 0.9 from every initial state"."""
    model, side = checked.model, checked.side
    opening = f"under {controller if side == 'lower' else 'every'} controller, " * bool(model.dynamics.inputs)
    return (
        f"{opening}the probability of {describe_event(spec)} is {bound_in_words(checked.bound, side)} "
        f"from {starts_in_words(model)}{disturbance_in_words(model, side)}"
    )


def bound_in_words(bound: float, side: str) -> str:
    return f"{'at least' if side == 'lower' else 'at most'} {show_bound(bound, side)}"


def starts_in_words(model: Model) -> str:
    """The states that a bound is for, to follow "from". A lone one is spelt out."""
    if model.only_start is not None:
        return _state_in_words(model, list(map(to_text, model.only_start)))
    if model.start:
        return f"the random start, on average{_parameters_in_words(model)}"
    starts = "every initial state" if model.has_initial else "every state from which a run goes on"
    return starts + _parameters_in_words(model)


def _parameters_in_words(model: Model) -> str:
    """Such as ", for every k in [0, 1]". One that a random start draws is named only if it has a single value."""
    parts = []
    for k, own in enumerate(written(model.dynamics).parameters, model.dynamics.first_parameter):
        side = hull(piece.box[k : k + 1] for piece in model.initial_pieces)[0]
        numbers = ", ".join(
            to_text(e.lo) if e.lo == e.hi else str(x) for e, x in zip(own.enclosures, own.written, strict=True)
        )
        if side.lo == side.hi:
            parts.append(f"{own.name} = {to_text(side.lo)}")
        elif not (model.start and k in model.start.drawn):
            cut = " that the initial set allows" * (k in states_named(model.given_initial))
            parts.append(f"every {own.name} in {'{' + numbers + '}' if own.finite else f'[{numbers}]'}{cut}")
    return f", for {' and '.join(parts)}" if parts else ""


def disturbance_in_words(model: Model, side: str) -> str:
    """The end of a claim. A lower bound holds whatever the disturbance does, and an upper bound only for a bad one."""
    if not model.dynamics.disturbances:
        return ""
    return f", under {'every' if side == 'lower' else 'the worst'} disturbance"


def best_of_map(checked: CheckedBound) -> str:
    """A sentence on the best bound found at some states from which a run goes on, or "" if each of those is trivial."""
    model, lower = checked.model, checked.side == "lower"
    try:
        game = game_of(model)
        box = hull(piece.box for piece in game.running_pieces)
    except ModelError:
        return ""
    lo, hi = np.array([_finite_ends(side) for side in box]).T
    shares = np.vstack([np.full(len(box), 0.5), np.random.default_rng(0).random((_PROBES, len(box)))])
    states = np.vectorize(lambda x: float(f"{x:.4g}"))(lo + shares * (hi - lo))
    for k, limits in model.confined.items():
        if values := [to_float(side.centre) for side in limits.listed]:
            states[:, k] = np.take(values, (shares[:, k] * len(values)).astype(int))
    stops = complement(AnyOf(tuple(move.where for move in game.moves[0] if move.to is not None)))
    states = states[np.isfinite(states).all(axis=1)]
    bounds = checked.bounds_at(states := states[~States(states).may_be_in(stops)])
    if not (bounds > 0 if lower else bounds < 1).any():
        return ""
    best = int(np.argmax(bounds if lower else -bounds))
    return (
        f"That is for the worst of those states. From {_state_in_words(model, [f'{x:g}' for x in states[best]])} it is "
        f"{bound_in_words(float(bounds[best]), checked.side)}, and bound_at and plot give the bound from any other."
    )


def _finite_ends(side: Interval) -> tuple[float, float]:
    lo = to_float(side.lo) if side.has_lo else min(to_float(side.hi), 1) - 2 if side.has_hi else -1
    return lo, to_float(side.hi) if side.has_hi else max(lo, -1) + 2


def _state_in_words(model: Model, values: list[str]) -> str:
    parts = [f"{x} = {value}" for x, value in zip(model.dynamics.states, values, strict=True)]
    return ", ".join(parts if len(parts) <= _STATES_SHOWN else [*parts[:3], "...", parts[-1]])
