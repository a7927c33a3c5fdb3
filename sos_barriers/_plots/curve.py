"""The bound along one state, beside the dynamic-programming value, or an input along one state."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._errors import ModelError
from .._estimates.dynamic_programming import GridEstimate, dynamic_programming
from .._estimates.evaluation import membership
from .._kernel.exact.floats import Floats
from .._kernel.exact.sets import Set
from .canvas import INITIAL, ONWARD, REGION, TARGET, UNSAFE, literal
from .scene import Scene
from .subjects import Certificate
from .view import Ends, View, extents, shows_initial

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 301


def draw_curve(ax: Axes, certificate: Certificate, view: View, scene: Scene, label: str, estimate: bool) -> None:
    xs = _abscissae(view, scene)
    states = view.states(xs)
    running = membership(scene.running, states)
    # A run that starts in a stop set is decided at once, whatever the barrier says there.
    values = membership(scene.won, states).astype(np.float64)
    if running.any():
        values[running] = certificate._checked.bounds_at(states[running], scene.location)
    ax.plot(xs, values.copy(), linewidth=2, label=label, zorder=3)
    # Dynamic programming has stages of its own, and only the first is known to be a location.
    if estimate and not scene.location and (truth := _estimated(certificate, view, scene, states[running])) is not None:
        values[running] = truth
        ax.plot(xs, values, "k--", linewidth=1.2, label="dynamic programming (estimate)", zorder=4)
    _draw_sets(ax, view, scene)
    ax.set(ylim=(-0.03, 1.03), ylabel="probability from this state")


def draw_input(ax: Axes, policy: Callable[[Floats], Floats], view: View, scene: Scene, label: str) -> None:
    xs = _abscissae(view, scene)
    states = view.states(xs)
    ax.plot(xs, np.where(membership(scene.running, states), policy(states), np.nan), linewidth=2, label=label, zorder=3)
    _draw_sets(ax, view, scene)
    ax.set_ylabel(label)


def shade_region(ax: Axes, view: View, region: Set, label: str) -> None:
    _mark(ax, view, region, REGION, label, alpha=0.15)


def _draw_sets(ax: Axes, view: View, scene: Scene) -> None:
    _mark(ax, view, scene.lost, UNSAFE, scene.lost_label)
    _mark(ax, view, scene.won, TARGET, scene.won_label)
    for (to, tree), colour in zip(scene.onward.items(), itertools.cycle(ONWARD)):
        _mark(ax, view, tree, colour, f"on to location {to}", alpha=0.15)
    if shows_initial(view.model) and not scene.location:
        _mark(ax, view, view.model.initial, INITIAL, "initial set", alpha=0.25)
    ax.set(xlim=view.limits[0], xlabel=literal(view.name(view.axes[0])))


def _intervals(view: View, tree: Set) -> list[Ends]:
    """The set along the axis, as far as it is in view."""
    first, last = view.limits[0]
    spans = extents(view.cut(tree), view.model.dynamics.count, view.axes[0])
    return [(max(lo, first), min(hi, last)) for lo, hi in spans if lo <= last and hi >= first]


def _abscissae(view: View, scene: Scene) -> Floats:
    """An even grid, and a point on each side of each jump, so that jumps are drawn upright."""
    first, last = view.limits[0]
    edges = np.ravel([ends for tree in (scene.running, *scene.onward.values()) for ends in _intervals(view, tree)])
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


def _estimated(certificate: Certificate, view: View, scene: Scene, states: Floats) -> Floats | None:
    """The true probability at running states, or None where dynamic programming does not apply."""
    try:
        grid = dynamic_programming(certificate.spec)
        if bounds := _wider_bounds(grid, view, scene):
            grid = dynamic_programming(certificate.spec, bounds=bounds)
    except ModelError:
        return None
    values = np.full(len(states), np.nan)
    for row, state in enumerate(states):
        # A slice may pass outside the grid, and then the curve has a gap.
        with suppress(ModelError):
            values[row] = grid.at(state)
    return values if np.isfinite(values).any() else None


def _wider_bounds(grid: GridEstimate, view: View, scene: Scene) -> dict[str, Ends]:
    """The default grid may cover only where runs from the initial set go, and be wrong near its edge."""
    (index,), ((first, last),) = view.axes, view.limits
    spans = extents(scene.running, view.model.dynamics.count, index)
    if not spans:
        return {}
    width, nodes = last - first, grid.grid[index]
    lo, hi = max(first - width, np.min(spans)), min(last + width, np.max(spans))
    if nodes[0] <= lo + width / 1000 and hi - width / 1000 <= nodes[-1]:
        return {}
    return {view.name(index): (min(lo, nodes[0]), max(hi, nodes[-1]))}
