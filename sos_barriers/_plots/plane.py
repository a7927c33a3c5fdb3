"""Level sets of the bound, or of an input, over two states, with the sets and sample runs."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from flint import fmpq

from .._estimates.evaluation import evaluate, membership
from .._kernel.exact.floats import Floats
from .._kernel.exact.sets import AllOf, Atom, Set, contains
from .canvas import INITIAL, ONWARD, REGION, TARGET, UNSAFE, literal
from .scene import Scene
from .view import View, shows_initial

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The bound is smooth and dear to evaluate. The sets have corners, and are cheap.
_BOUND_POINTS, _SET_POINTS = 121, 401
# Depths are in cells of the grid. A set is drawn about half a cell too wide, so that one with no area shows.
_EDGE, _FAR = -0.55, 10.0
_SPECK = 6


@dataclass(frozen=True)
class Field:
    """A function of rows of states, with the edges of its bands and the part of a colour map that they take."""

    values_at: Callable[[Floats], Floats]
    label: str
    levels: Floats
    colours: tuple[str, float, float]
    ticks: Floats


def draw_plane(ax: Axes, field: Field, view: View, scene: Scene, runs: Floats) -> None:
    _draw_field(ax, field, view, scene)
    mesh = _mesh(view, _SET_POINTS)
    states = view.states(*mesh)
    # A barrier means nothing on the stop sets, so they are painted over it.
    safe = _depth(view.cut(scene.not_lost), states)
    if (safe < _EDGE).any():
        ax.contourf(*mesh, safe, levels=[-2 * _FAR, _EDGE], colors=[UNSAFE])
        _outline(ax, mesh, safe, "black", 1)
        ax.fill([], [], facecolor=UNSAFE, edgecolor="black", label=scene.lost_label)
    target = _depth(view.cut(scene.won), states)
    if (target > _EDGE).any():
        ax.contourf(*mesh, target, levels=[_EDGE, 2 * _FAR], colors=[TARGET])
        _outline(ax, mesh, target, "darkgreen", 1)
        ax.fill([], [], facecolor=TARGET, edgecolor="darkgreen", label=scene.won_label)
    for (to, tree), colour in zip(scene.onward.items(), itertools.cycle(ONWARD)):
        if ((depth := _depth(view.cut(tree), states)) > _EDGE).any():
            _outline(ax, mesh, depth, colour, 1.5)
            ax.fill([], [], facecolor="none", edgecolor=colour, linewidth=1.5, label=f"on to location {to}")
    if shows_initial(view.model):
        _draw_initial(ax, mesh, _depth(view.cut(view.model.initial), states))
    name = "runs, projected" if view.fixed else "sample runs"
    for run in runs:
        ax.plot(*run[:, view.axes].T, ".-", color="0.15", linewidth=0.6, markersize=2, alpha=0.7, label=name)
    ax.set(xlim=view.limits[0], ylim=view.limits[1])
    ax.set(xlabel=literal(view.name(view.axes[0])), ylabel=literal(view.name(view.axes[1])))


def outline_region(ax: Axes, view: View, region: Set, label: str) -> None:
    mesh = _mesh(view, _SET_POINTS)
    if ((depth := _depth(view.cut(region), view.states(*mesh))) > _EDGE).any():
        _outline(ax, mesh, depth, REGION, 2, zorder=3)
        ax.plot([], [], color=REGION, linewidth=2, label=label)


def _mesh(view: View, points: int) -> tuple[Floats, ...]:
    return tuple(np.meshgrid(*(np.linspace(lo, hi, points) for lo, hi in view.limits)))


def _draw_field(ax: Axes, field: Field, view: View, scene: Scene) -> None:
    from matplotlib import colormaps
    from scipy import ndimage

    mesh, levels = _mesh(view, _BOUND_POINTS), field.levels
    states = view.states(*mesh)
    running, values = membership(scene.running, states), np.full(mesh[0].shape, levels[0])
    if running.any():
        values[running] = np.clip(field.values_at(states[running]), levels[0], levels[-1])
        # Carried on from the nearest running node, the bands meet a stop set without a fringe of all the others.
        values = values[tuple(ndimage.distance_transform_edt(~running, return_indices=True)[1])]
    # Colours go by band and not by value, since levels such as 0.99 and 0.999 crowd together.
    name, first, last = field.colours
    bands = ax.contourf(*mesh, values, levels=levels, colors=colormaps[name](np.linspace(first, last, len(levels) - 1)))
    bar = ax.figure.colorbar(bands, ax=ax, label=field.label, format="%.12g")
    if len(field.ticks) <= 12:
        bar.set_ticks(list(field.ticks))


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
