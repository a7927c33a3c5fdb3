"""The bounds of a sweep against α, the degree or the label."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ModelError, unknown_name
from .._model.specs import describe_event
from .canvas import add_legend, axes_or_new, check_axes, literal
from .subjects import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_CHOICES = ("alpha", "degree", "label")
_NAMES = ("label", "template", "side", "degree", "alpha")
# Templates often agree to the last digit, so lines must stay apart by more than colour.
_MARKERS = "os^Dv<>"
_DASHES = ("-", "--", "-.")


def plot_table(rows: Sequence[Row], x: str | None = None, ax: Axes | None = None) -> Axes:
    """One line for each combination of the choices other than `x`. A case with no bound leaves a gap."""
    if x is not None and x not in _CHOICES:
        raise unknown_name("x", x, _CHOICES)
    check_axes(ax)
    solved = [row for row in rows if row.bound is not None]
    if not solved:
        raise ModelError("No case has a bound, so there is nothing to plot. Print the table to see why.")
    x = x or next((name for name in _CHOICES if _varies(rows, name)), "degree")
    ax = axes_or_new(ax)

    others = [name for name in _NAMES if name != x]
    lines: dict[tuple[Hashable, ...], list[Row]] = {}
    for row in rows:
        key = tuple(_choice(row, name) for name in others)
        lines.setdefault((*key, row._searched), []).append(row)
    named = [name for name in others if name == "template" or _varies(rows, name)]
    places = _places(ax, rows, x)
    drawn = [line for line in lines.values() if any(row.bound is not None for row in line)]
    for line, marker, dashes in zip(drawn, itertools.cycle(_MARKERS), itertools.cycle(_DASHES)):
        label = _describe(line, named)
        if x == "alpha" and line[0].alpha is None and not line[0]._searched:
            # With no α, the one bound stands for every α. Only `plot` takes the next colour.
            (level,) = ax.plot([], [], ":", label=label)
            ax.axhline(line[0].bound or 0, linestyle=":", color=level.get_color())
            continue
        points = sorted(
            (places[getattr(row, x)], np.nan if row.bound is None else row.bound)
            for row in line
            if getattr(row, x) in places
        )
        ax.plot(*np.transpose(points), marker=marker, linestyle=dashes, fillstyle="none", label=label)

    sides = {row.side for row in solved}
    events = {describe_event(row.certificate.spec) for row in solved if row.certificate}
    ax.set_xlabel("α" if x == "alpha" else x)
    ax.set_ylabel(f"{sides.pop()} bound" if len(sides) == 1 else "bound")
    title = f"P({events.pop() if len(events) == 1 else 'the specification holds'})"
    ax.set_title(title + ("" if all(row.proven for row in solved) else ", NOT PROVEN"), fontsize="medium")
    ax.grid(True, alpha=0.3)
    add_legend(ax)
    return ax


def _choice(row: Row, name: str) -> Hashable:
    """What was asked for. A searched α is an outcome."""
    return None if name == "alpha" and row._searched else getattr(row, name)


def _varies(rows: Sequence[Row], name: str) -> bool:
    choices = {_choice(row, name) for row in rows}
    return len(choices - {None} if name == "alpha" else choices) > 1


def _places(ax: Axes, rows: Sequence[Row], x: str) -> dict[Hashable, float]:
    """Where each value goes along the axis. Labels that are not all numbers are spaced evenly."""
    values: list[Any] = list(dict.fromkeys(getattr(row, x) for row in rows))
    if x == "alpha":
        # Values such as 1.0025 are long, and the default number of them would run together.
        ax.locator_params(axis="x", nbins=5)
        return {value: value for value in values if value is not None}
    if not all(isinstance(value, numbers.Real) for value in values):
        ax.set_xticks(range(len(values)), ["" if value is None else literal(value) for value in values])
        return {value: place for place, value in enumerate(values)}
    if all(isinstance(value, numbers.Integral) for value in values):
        from matplotlib.ticker import MaxNLocator

        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    return {value: float(value) for value in values}


def _describe(line: Sequence[Row], names: Sequence[str]) -> str:
    row = line[0]
    words = {
        "label": str(row.label),
        "template": row.template,
        "side": f"{row.side} bound",
        "degree": f"degree {row.degree}",
        "alpha": "" if _choice(row, "alpha") is None else f"α = {row.alpha:.12g}",
    }
    parts = [words[name] for name in names if words[name]]
    if row._searched:
        parts.append("α searched")
    if any(other.bound is not None and not other.proven for other in line):
        parts.append("NOT PROVEN")
    return literal(", ".join(parts))
