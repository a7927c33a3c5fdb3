"""`Certificate.plot`: its options, its title, and the choice between a curve and level sets."""

from __future__ import annotations

import numbers
import textwrap
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ModelError, unknown_name
from .._estimates.policies import floats_of
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import show_bound, to_float
from .._kernel.game.game import game_of
from .._kernel.game.groups import states_named
from .._kernel.model.model import Model
from .._model.specs import describe_event, exact_model
from .._model.written import written
from .canvas import add_legend, axes_or_new, check_axes, literal
from .curve import draw_curve, draw_input, shade_region
from .plane import Field, draw_plane, outline_region
from .scene import policy_at, sample_runs, scene_of
from .subjects import Certificate
from .view import View, read_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OPTIONS = ("ax", "axes", "at", "limits", "estimate", "levels", "region", "runs", "seed", "location", "policy")
# The darkest colours are left out, or the runs would not show.
_BOUND_COLOURS, _INPUT_COLOURS = ("Blues", 0.02, 0.7), ("RdBu_r", 0.25, 0.75)
_TITLE_WIDTH = 62


def plot_certificate(
    certificate: Certificate,
    ax: Axes | None = None,
    *,
    axes: Any = None,
    at: Any = None,
    limits: Any = None,
    estimate: bool = True,
    levels: Any = None,
    region: Any = None,
    runs: int = 12,
    seed: int = 0,
    location: int = 0,
    policy: Any = None,
    **unknown: object,
) -> Axes:
    """Draws the bound from each state: a curve along one state, or level sets over two.

    axes: the one or two states to draw along. The default is the first two that `at` leaves free.
    at: the values of the other states. Those left out are taken from a central initial state.
    limits: a dictionary from states to their ends (lo, hi).
    estimate: whether a curve has the dynamic-programming value beside it.
    levels: the values of the bound at which level sets are drawn.
    region: a probability p. The set `certificate.region(p)` is drawn too.
    runs, seed: the number of sample runs over the level sets, and their seed.
    location: how far a formula has got. Runs start in location 0, and each figure shows where the next ones begin.
    policy: an input, or True for the first. The controller's choice of it is drawn in place of the bound.
    """
    for name in sorted(unknown):
        raise unknown_name("option", name, _OPTIONS)
    check_axes(ax)
    if not isinstance(estimate, bool | np.bool_):
        raise ModelError(f"estimate must be True or False, not {estimate!r}.")
    runs, seed = _read_count(runs, "runs"), _read_count(seed, "seed")
    model, controller = exact_model(certificate.spec), certificate.controller
    scene = scene_of(model, location)
    quantity = f"{certificate.side} bound" + ("" if certificate.proven else ", NOT PROVEN")
    if is_policy := policy is not None and policy is not False:
        field = _policy_field(certificate, model, policy, scene.location, levels)
    else:
        bounds_at = partial(_bounds_at, certificate, scene.location)
        levels = _read_levels(levels)
        field = Field(bounds_at, f"{quantity} from this state", levels, _BOUND_COLOURS, levels)
    view = read_view(model, axes, at, limits)
    if region is not None and scene.location:
        raise ModelError("A region is a set of starts, so it is drawn only in location 0. Leave out one of the two.")
    proven = None if region is None else certificate._region(region)
    ax = axes_or_new(ax, height=4.4 if len(view.axes) == 1 else 5.6)
    if len(view.axes) == 2:
        draw_plane(ax, field, view, scene, sample_runs(model, runs, seed, controller))
    elif is_policy:
        draw_input(ax, field.values_at, view, scene, field.label)
    else:
        # The method is in the label, which tells apart several certificates on the same axes.
        draw_curve(ax, certificate, view, scene, f"{quantity} ({_method(certificate)})", estimate)
    if proven is not None:
        label = f"region where P {'≥' if certificate.side == 'lower' else '≤'} {region} is proven"
        (outline_region if len(view.axes) == 2 else shade_region)(ax, view, proven, label)
    ax.set_title(_title(certificate, view, scene.location), fontsize="medium")
    add_legend(ax)
    return ax


def _policy_field(certificate: Certificate, model: Model, policy: Any, location: int, levels: Any) -> Field:
    controller, names = certificate.controller, [u.name for u in model.dynamics.inputs]
    if controller is None:
        raise ModelError("This certificate has no controller to draw. The lower_certificate of synthesize has one.")
    name = names[0] if policy is True else getattr(policy, "name", policy)
    if not isinstance(name, str) or name not in names:
        raise unknown_name("input", name, names)
    if levels is not None:
        raise ModelError("levels are values of the bound. Leave them out of a plot of the policy.")
    index = names.index(name)
    lo, hi = floats_of(written(model.dynamics).inputs[index].written)[[0, -1]]
    # Refuses a location in which nothing is chosen, before a figure opens.
    policy_at(model, controller, np.zeros((1, model.dynamics.count)), location)
    return Field(
        lambda states: policy_at(model, controller, states, location)[:, index],
        f"input {literal(name)}",
        # Nine bands, so that the middle value has one of its own.
        np.linspace(lo, hi if hi > lo else lo + 1, 10),
        _INPUT_COLOURS,
        np.array([float(f"{tick:.6g}") for tick in np.linspace(lo, hi, 5)]),
    )


def _bounds_at(certificate: Certificate, location: int, states: Floats) -> Floats:
    """The bound at each of the states [..., state]."""
    return certificate._checked.bounds_at(states.reshape(-1, states.shape[-1]), location).reshape(states.shape[:-1])


def _method(certificate: Certificate) -> str:
    return literal(certificate._method()).replace(", alpha = ", ", α = ")


def _title(certificate: Certificate, view: View, location: int) -> str:
    if not certificate.proven:
        status = "NOT PROVEN"
    else:
        status = "Proven under assumptions" if certificate.assumptions else "Proven"
    sign = "≥" if certificate.side == "lower" else "≤"
    event = literal(describe_event(certificate.spec))
    if len(event) > _TITLE_WIDTH + 30:
        event = f"the formula over {event.rpartition(' over ')[2]}"
    everywhere = "" if view.model.has_initial else " wherever a run goes on"
    everywhere = " from the random start" if view.model.start else everywhere
    # The bound is not for every value of a parameter that the initial set limits, or that the start draws.
    dynamics, named = view.model.dynamics, states_named(view.model.given_initial)
    if free := [own.name for k, own in enumerate(dynamics.parameters, dynamics.first_parameter) if k not in named]:
        everywhere += f", for every {literal(', '.join(free))}"
    claim = f"P({event}) {sign} {show_bound(certificate.bound, certificate.side)}{everywhere}"
    lines = [claim, f"{status}: {_method(certificate)}"]
    if (count := len(game_of(view.model).moves)) > 1:
        lines.append(f"Location {location} of 0 to {count - 1}")
    if view.fixed:
        values = [f"{literal(view.name(i))} = {to_float(value):.6g}" for i, value in view.fixed.items()]
        lines.append(f"Slice at {', '.join(values if len(values) <= 6 else [*values[:2], '…', values[-1]])}")
    return "\n".join(textwrap.fill(line, _TITLE_WIDTH, break_on_hyphens=False) for line in lines)


def _read_count(value: object, what: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 0:
        raise ModelError(f"{what} must be an integer that is at least 0, not {value!r}.")
    return int(value)


def _read_levels(levels: Any) -> Floats:
    """The edges of the bands of colour, from 0 to 1."""
    if levels is None:
        return np.linspace(0, 1, 11)
    try:
        values = np.array(levels, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([])
    if values.ndim != 1 or not len(values) or not ((values >= 0) & (values <= 1)).all():
        raise ModelError(f"levels must list probabilities, such as [0.5, 0.9, 0.99], not {levels!r}.")
    return np.unique([0, *values, 1])
