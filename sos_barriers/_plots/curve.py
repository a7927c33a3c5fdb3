"""The bound along one state, beside the dynamic-programming value."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._errors import ModelError
from .._estimates.evaluation import Floats, evaluate, membership
from .._estimates.grid import GridEstimate, dynamic_programming
from .._exact.sets import AllOf, Set, complement
from .canvas import INITIAL, TARGET, UNSAFE, literal
from .subjects import Certificate
from .view import Ends, View, extents

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 301


def draw_curve(ax: Axes, certificate: Certificate, view: View, label: str, estimate: bool) -> None:
    model = view.model
    xs = _abscissae(view)
    states = view.states(xs)
    running = membership(model.running, states)
    # A run that starts in a stop set is decided at once, whatever the polynomial says there.
    decided = np.zeros(len(xs))
    if model.target is not None:
        decided[membership(AllOf((model.safe, model.target)), states)] = 1
    bound = np.clip(evaluate(view.restrict(certificate._pointwise), states), 0, 1)
    ax.plot(xs, np.where(running, bound, decided), linewidth=2, label=label, zorder=3)
    if estimate and (truth := _estimated(certificate, view, states[running])) is not None:
        values = decided.copy()
        values[running] = truth
        ax.plot(xs, values, "k--", linewidth=1.2, label="dynamic programming (estimate)", zorder=4)

    _mark(ax, view, complement(model.safe), UNSAFE, "outside the safe set")
    if model.target is not None:
        _mark(ax, view, AllOf((model.safe, model.target)), TARGET, "target")
    _mark(ax, view, model.initial, INITIAL, "initial set", alpha=0.25)
    ax.set(xlim=view.limits[0], ylim=(-0.03, 1.03), ylabel="probability from this state")
    ax.set_xlabel(literal(view.name(view.axes[0])))


def _intervals(view: View, tree: Set) -> list[Ends]:
    """The set along the axis, as far as it is in view."""
    first, last = view.limits[0]
    spans = extents(view.cut(tree), view.model.dynamics.count, view.axes[0])
    return [(max(lo, first), min(hi, last)) for lo, hi in spans if lo <= last and hi >= first]


def _abscissae(view: View) -> Floats:
    """An even grid, and a point on each side of each jump, so that jumps are drawn upright."""
    first, last = view.limits[0]
    edges = np.ravel(_intervals(view, view.model.running))
    step = 1e-6 * (last - first)
    xs = np.concatenate([np.linspace(first, last, _POINTS), edges - step, edges + step])
    return np.unique(np.clip(xs, first, last))


def _mark(ax: Axes, view: View, tree: Set, colour: str, label: str, alpha: float = 1) -> None:
    first, last = view.limits[0]
    for lo, hi in _intervals(view, tree):
        if hi - lo > (last - first) / 200:
            ax.axvspan(lo, hi, color=colour, alpha=alpha, linewidth=0, label=label, zorder=0)
        else:
            ax.axvline((lo + hi) / 2, color=colour, linewidth=1.5, label=label, zorder=1)


def _estimated(certificate: Certificate, view: View, states: Floats) -> Floats | None:
    """The true probability at running states, or None with too many states or noise that cannot be sampled."""
    try:
        grid = dynamic_programming(certificate.spec)
        if bounds := _wider_bounds(grid, view):
            grid = dynamic_programming(certificate.spec, bounds=bounds)
    except ModelError:
        return None
    values = np.full(len(states), np.nan)
    for row, state in enumerate(states):
        # A slice may pass outside the grid, and then the curve has a gap.
        with suppress(ModelError):
            values[row] = grid.at(state)
    return values if np.isfinite(values).any() else None


def _wider_bounds(grid: GridEstimate, view: View) -> dict[str, Ends]:
    """The default grid may cover only where runs from the initial set go, and be wrong near its edge."""
    (index,), ((first, last),) = view.axes, view.limits
    spans = extents(view.model.running, view.model.dynamics.count, index)
    if not spans:
        return {}
    width, nodes = last - first, grid.grid[index]
    lo, hi = max(first - width, np.min(spans)), min(last + width, np.max(spans))
    if nodes[0] <= lo + width / 1000 and hi - width / 1000 <= nodes[-1]:
        return {}
    return {view.name(index): (min(lo, nodes[0]), max(hi, nodes[-1]))}
