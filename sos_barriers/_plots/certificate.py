"""`Certificate.plot`: its options, its title, and the choice between a curve and level sets."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ModelError, unknown_name
from .._estimates.evaluation import Floats
from .._exact.numbers import show_bound, to_float
from .._model.specs import describe_event, exact_model
from .canvas import add_legend, axes_or_new, check_axes, literal
from .curve import draw_curve
from .plane import draw_plane
from .subjects import Certificate
from .view import View, read_view, sample_runs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OPTIONS = ("ax", "axes", "at", "limits", "estimate", "levels", "runs", "seed")


def plot_certificate(
    certificate: Certificate,
    ax: Axes | None = None,
    *,
    axes: Any = None,
    at: Any = None,
    limits: Any = None,
    estimate: bool = True,
    levels: Any = None,
    runs: int = 12,
    seed: int = 0,
    **unknown: object,
) -> Axes:
    """Draws the bound from each state: a curve along one state, or level sets over two.

    axes: the one or two states to draw along. The default is the first two that `at` leaves free.
    at: the values of the other states. Those left out are taken from a central initial state.
    limits: a dictionary from states to their ends (lo, hi).
    estimate: whether a curve has the dynamic-programming value beside it.
    levels: the values of the bound at which level sets are drawn.
    runs, seed: the number of sample runs over the level sets, and their seed.
    """
    for name in sorted(unknown):
        raise unknown_name("option", name, _OPTIONS)
    check_axes(ax)
    if not isinstance(estimate, bool | np.bool_):
        raise ModelError(f"estimate must be True or False, not {estimate!r}.")
    runs, seed, levels = _read_count(runs, "runs"), _read_count(seed, "seed"), _read_levels(levels)
    view = read_view(exact_model(certificate.spec), axes, at, limits)
    quantity = f"{certificate.side} bound" + ("" if certificate.proven else ", NOT PROVEN")
    if len(view.axes) == 1:
        ax = axes_or_new(ax)
        # The method is in the label, which tells apart several certificates on the same axes.
        draw_curve(ax, certificate, view, f"{quantity} ({_method(certificate)})", estimate)
    else:
        ax = axes_or_new(ax, height=5.6)
        draw_plane(ax, certificate, view, quantity, levels, sample_runs(view.model, runs, seed))
    ax.set_title(_title(certificate, view), fontsize="medium")
    add_legend(ax)
    return ax


def _method(certificate: Certificate) -> str:
    alpha = "" if certificate.alpha is None else f", α = {certificate.alpha:.12g}"
    return f"{literal(certificate.template)}, degree {certificate.degree}{alpha}"


def _title(certificate: Certificate, view: View) -> str:
    if not certificate.proven:
        status = "NOT PROVEN"
    else:
        status = "Proven under assumptions" if certificate.assumptions else "Proven"
    sign = "≥" if certificate.side == "lower" else "≤"
    lines = [
        f"P({describe_event(certificate.spec)}) {sign} {show_bound(certificate.bound, certificate.side)}",
        f"{status}: {_method(certificate)}",
    ]
    if view.fixed:
        values = (f"{literal(view.name(i))} = {to_float(value):.6g}" for i, value in view.fixed.items())
        lines.append(f"Slice at {', '.join(values)}")
    return "\n".join(lines)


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
