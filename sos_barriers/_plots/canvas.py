"""What the figures share: the axes, the colours of the sets and the legend."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._errors import MissingPackage, ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNSAFE, TARGET, INITIAL = "#d9d9d9", "#b5e0b0", "#d55e00"
REGION = "#e6007e"
# For the sets that lead to other locations.
ONWARD = ("#8e44ad", "#b8860b", "#c2185b", "#00796b")


def check_axes(ax: object) -> None:
    """Refuses a bad `ax`, or the lack of matplotlib, before any work is done."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise MissingPackage(
            'Plots need matplotlib, which is the extra "plot". Install it with: pip install matplotlib'
        ) from error
    if ax is not None and not isinstance(ax, Axes):
        raise ModelError(f"ax must be one matplotlib Axes, or None for a new figure, not {ax!r:.80}.")


def axes_or_new(ax: Axes | None, height: float = 4.4) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]


def literal(value: object) -> str:
    """Text that matplotlib neither reads as mathematics nor, for a leading underscore, hides."""
    text = str(value).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def add_legend(ax: Axes) -> None:
    """One entry for each label on the axes, those of earlier plots included."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if not entries:
        return
    figure = ax.figure.figure
    if figure.get_layout_engine() is None:
        # Nothing would make room below the axes, and the legend would be cut off.
        ax.legend(entries.values(), entries.keys(), fontsize="small")
        return
    # About as many characters of small type as fit across the axes.
    room = 18 * ax.bbox.width / figure.dpi
    widths = np.array([len(label) + 8 for label in entries])
    counts = range(1, len(entries) + 1)
    fitting = [n for n in counts if sum(part.max() for part in np.array_split(widths, n)) <= room]
    # Of those that need the fewest rows, the one with the fewest columns is the most even.
    columns = min(fitting or [1], key=lambda n: math.ceil(len(entries) / n))
    ax.legend(
        entries.values(),
        entries.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.2,
        ncols=columns,
        fontsize="small",
        frameon=False,
    )
