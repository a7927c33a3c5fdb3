"""Level sets of the bound over two states, with the sets and sample runs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from flint import fmpq

from .._estimates.evaluation import Floats, evaluate
from .._exact.sets import AllOf, Atom, Set, contains
from .canvas import INITIAL, TARGET, UNSAFE, literal
from .subjects import Certificate
from .view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The bound is smooth and dear to evaluate. The sets have corners, and are cheap.
_BOUND_POINTS, _SET_POINTS = 121, 401
# Depths are in cells of the grid. A set is drawn about half a cell too wide, so that one with no area shows.
_EDGE, _FAR = -0.55, 10.0
_SPECK = 6


def draw_plane(ax: Axes, certificate: Certificate, view: View, label: str, levels: Floats, runs: Floats) -> None:
    model = view.model
    _draw_bound(ax, certificate, view, label, levels)
    mesh = _mesh(view, _SET_POINTS)
    states = view.states(*mesh)
    # The polynomial means nothing on the stop sets, so they are painted over it.
    safe = _depth(view.cut(model.safe), states)
    if (safe < _EDGE).any():
        ax.contourf(*mesh, safe, levels=[-2 * _FAR, _EDGE], colors=[UNSAFE])
        _outline(ax, mesh, safe, "black", 1)
        ax.fill([], [], facecolor=UNSAFE, edgecolor="black", label="outside the safe set")
    if model.target is not None:
        target = _depth(view.cut(AllOf((model.safe, model.target))), states)
        if (target > _EDGE).any():
            ax.contourf(*mesh, target, levels=[_EDGE, 2 * _FAR], colors=[TARGET])
            _outline(ax, mesh, target, "darkgreen", 1)
            ax.fill([], [], facecolor=TARGET, edgecolor="darkgreen", label="target")
    _draw_initial(ax, mesh, _depth(view.cut(model.initial), states))
    name = "runs, projected" if view.fixed else "sample runs"
    for run in runs:
        ax.plot(*run[:, view.axes].T, ".-", color="0.15", linewidth=0.6, markersize=2, alpha=0.7, label=name)
    ax.set(xlim=view.limits[0], ylim=view.limits[1])
    ax.set(xlabel=literal(view.name(view.axes[0])), ylabel=literal(view.name(view.axes[1])))


def _mesh(view: View, points: int) -> tuple[Floats, ...]:
    return tuple(np.meshgrid(*(np.linspace(lo, hi, points) for lo, hi in view.limits)))


def _draw_bound(ax: Axes, certificate: Certificate, view: View, label: str, levels: Floats) -> None:
    from matplotlib import colormaps

    mesh = _mesh(view, _BOUND_POINTS)
    bound = np.clip(evaluate(view.restrict(certificate._pointwise), view.states(*mesh)), 0, 1)
    # Colours go by band and not by value, since levels such as 0.99 and 0.999 crowd together. The darkest
    # blues are left out, or the runs would not show.
    colours = colormaps["Blues"](np.linspace(0.02, 0.7, len(levels) - 1))
    bands = ax.contourf(*mesh, bound, levels=levels, colors=colours)
    bar = ax.figure.colorbar(bands, ax=ax, label=f"{label} from this state", format="%.12g")
    if len(levels) <= 12:
        bar.set_ticks(list(levels))


def _draw_initial(ax: Axes, mesh: tuple[Floats, ...], depth: Floats) -> None:
    """An outline, or a dot for each part that is too small to have one."""
    from scipy import ndimage

    parts, _ = ndimage.label(depth > _EDGE, structure=np.ones((3, 3)))
    for box in ndimage.find_objects(parts):
        if max(parts[box].shape) <= _SPECK:
            centre = [coordinate[box].mean() for coordinate in mesh]
            ax.plot(*centre, "o", color=INITIAL, markeredgecolor="white", label="initial set", zorder=4)
        else:
            ax.plot([], [], color=INITIAL, linewidth=2, label="initial set")
    _outline(ax, mesh, depth, INITIAL, 2, zorder=3)


def _outline(ax: Axes, mesh: tuple[Floats, ...], depth: Floats, colour: str, width: float, zorder: float = 1.5) -> None:
    if depth.min() < _EDGE < depth.max():
        ax.contour(*mesh, depth, levels=[_EDGE], colors=[colour], linewidths=width, linestyles="solid", zorder=zorder)


def _depth(tree: Set, states: Floats) -> Floats:
    """About how many cells inside the set each node is, and negative outside.

    Its contour is smooth, where that of a yes or no at each node would be a staircase.
    """
    shape = states.shape[:-1]
    if not isinstance(tree, Atom):
        depths = [_depth(part, states) for part in tree.parts]
        if isinstance(tree, AllOf):
            return np.asarray(np.min([np.full(shape, _FAR), *depths], axis=0))
        return np.asarray(np.max([np.full(shape, -_FAR), *depths], axis=0))
    if tree.poly.is_constant():
        return np.full(shape, _FAR if contains(tree, [fmpq(0)] * states.shape[-1]) else -_FAR)
    values = evaluate(tree.poly, states)
    with np.errstate(all="ignore"):
        depth = np.clip(np.nan_to_num(values / np.hypot(*np.gradient(values))), -_FAR, _FAR)
    return np.asarray(-np.abs(depth) if tree.relation == "==" else depth)
