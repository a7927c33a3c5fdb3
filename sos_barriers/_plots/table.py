"""The bounds of a sweep against α, the degree, the label or the method."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ModelError, unknown_name
from .._model.specs import Specification, describe_event, unguarded_model
from .canvas import add_legend, axes_or_new, check_axes, literal
from .subjects import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_CHOICES = ("alpha", "degree", "label", "method")
_NAMES = ("label", "method", "template", "side", "degree", "alpha")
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
    x = x or next((name for name in _CHOICES if _varies(rows, name)), "degree" if solved[0].degree else "method")
    ax = axes_or_new(ax)

    others = [name for name in _NAMES if name != x]
    lines: dict[tuple[Hashable, ...], list[Row]] = {}
    for row in rows:
        key = tuple(_choice(row, name) for name in others)
        lines.setdefault((*key, row._searched), []).append(row)
    named = [name for name in others if name in ("method", "template") or _varies(rows, name)]
    places = _places(ax, rows, x)
    drawn = [line for line in lines.values() if any(row.bound is not None for row in line)]
    for line, marker, dashes in zip(drawn, itertools.cycle(_MARKERS), itertools.cycle(_DASHES)):
        label = _describe(line, named)
        if x in ("alpha", "degree") and getattr(line[0], x) is None and not line[0]._searched:
            # With no α or no degree, the one bound stands for every value. Only `plot` takes the next colour.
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
    ax.set_xlabel({"alpha": "α", "label": _what_varies(solved)}.get(x, x))
    ax.set_ylabel(f"{sides.pop()} bound" if len(sides) == 1 else "bound")
    title = f"P({events.pop() if len(events) == 1 else 'the specification holds'})"
    ax.set_title(title + ("" if all(row.proven for row in solved) else ", NOT PROVEN"), fontsize="medium")
    ax.grid(True, alpha=0.3)
    add_legend(ax)
    return ax


def _what_varies(rows: Sequence[Row]) -> str:
    """The parts in which the labelled specifications differ, such as "noise" or "horizon"."""
    # `verify` bounds one start from above, so a lower bound shows the initial set better.
    rows = sorted(rows, key=lambda row: row.side == "lower")
    parts = {row.label: _parts_of(row.certificate.spec) for row in rows if row.certificate}
    first, *others = parts.values()
    name = " and ".join(key for key in first if any(other[key] != first[key] for other in others))
    is_index = list(parts) == list(range(len(parts)))
    return f"{name} (number in the list)" if name and is_index else name or "label"


def _parts_of(spec: Specification) -> dict[str, object]:
    dynamics = unguarded_model(spec).dynamics
    sets = {"initial set": "initial", "safe set": "safe", "target": "target", "formula": "formula"}
    return {
        "dynamics": (dynamics.right_side, dynamics.terms),
        "noise": repr(dynamics.sources),
        "input limits": spec.system.inputs,
        "disturbance": spec.system.disturbances,
        **{words: getattr(spec, name, None) for words, name in sets.items()},
        "horizon": spec.horizon,
    }


def _choice(row: Row, name: str) -> Hashable:
    """What was asked for. A searched α is an outcome."""
    return None if name == "alpha" and row._searched else getattr(row, name)


def _varies(rows: Sequence[Row], name: str) -> bool:
    choices = {_choice(row, name) for row in rows}
    return len(choices - {None} if name in ("alpha", "degree") else choices) > 1


def _places(ax: Axes, rows: Sequence[Row], x: str) -> dict[Hashable, float]:
    """Where each value goes along the axis. Labels that are not all numbers are spaced evenly."""
    values: list[Any] = list(dict.fromkeys(getattr(row, x) for row in rows))
    values = [value for value in values if value is not None or x == "label"]
    if x == "alpha":
        # Values such as 1.0025 are long, and the default number of them would run together.
        ax.locator_params(axis="x", nbins=5)
        return {value: value for value in values}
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
        "method": "" if row.template else row.method,
        "template": row.template,
        "side": f"{row.side} bound",
        "degree": f"degree {row.degree}" if row.degree else "",
        "alpha": "" if _choice(row, "alpha") is None else f"α = {row.alpha:.12g}",
    }
    parts = list(filter(None, (words[name] for name in names)))
    if row._searched:
        parts.append("α searched")
    if any(other.bound is not None and not other.proven for other in line):
        parts.append("NOT PROVEN")
    return literal(", ".join(parts))
