"""Which conditions of which barriers take part in the ray that shows a user's model to be infeasible."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any
from weakref import WeakKeyDictionary

import picos

from .._kernel.polynomial.templates.draft import Condition

_NAMES_SHOWN = 8
# For each PICOS constraint that a barrier added: that barrier's name, and the name of the template's condition.
_LABELS: WeakKeyDictionary[Any, tuple[str, str]] = WeakKeyDictionary()


def label_constraints(constraints: Iterable[Any], barrier: str, condition: Condition) -> None:
    _LABELS.update(dict.fromkeys(constraints, (barrier, condition.title)))


def describe_contradiction(prob: picos.Problem, involved: list[Any]) -> str:
    """A sentence on the constraints that contradict each other. It is empty if the model has no barrier."""
    barriers = {_LABELS[c][0] for c in prob.constraints.values() if c in _LABELS}
    if not barriers or not involved:
        return ""
    conditions: dict[str, dict[str, None]] = {}
    for barrier, name in (_LABELS[c] for c in involved if c in _LABELS):
        conditions.setdefault(barrier, {})[repr(name)] = None
    if not conditions:
        return "The contradiction is among your own constraints, and needs no condition of a barrier."
    parts = [
        f"the condition{'s' * (len(names) > 1)} {_listed(list(names))} of "
        + ("the barrier" if len(barriers) == 1 else f"the barrier {barrier!r}")
        for barrier, names in conditions.items()
    ]
    own = ["constraints of your own"] if any(c not in _LABELS for c in involved) else []
    return f"The contradiction involves {', and '.join(parts + own)}."


def _listed(names: list[str]) -> str:
    if len(names) > _NAMES_SHOWN:
        names = [*names[: _NAMES_SHOWN - 3], f"{len(names) - _NAMES_SHOWN + 1} more", *names[-2:]]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
