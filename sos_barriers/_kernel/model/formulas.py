"""Formulas of linear temporal logic (LTL) over sets, read on the states of a run from time 0 to the horizon."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from ..._errors import ModelError

Operator: TypeAlias = Literal["and", "or", "not", "always", "eventually", "until"]

MAX_NESTING = 64


@dataclass(frozen=True)
class Formula:
    """An operator on formulas and sets. A set holds at a time if the state is in it.

    A temporal operator looks at the times from `first` to `last` steps ahead, cut at the horizon. A `last` of None
    is no limit.
    """

    operator: Operator
    operands: tuple[Any, ...]
    first: int = 0
    last: int | None = None


def read_window(within: Any) -> tuple[int, int | None]:
    first, last = within if isinstance(within, tuple | list) and len(within) == 2 else (0, within)
    last = None if isinstance(last, float) and last == math.inf else last
    ends = [first] if last is None else [first, last]
    if not all(isinstance(k, numbers.Integral) and not isinstance(k, bool) for k in ends) or not 0 <= first <= ends[-1]:
        raise ModelError(
            f"within is {within!r:.60}. Give a whole number of steps, or a pair (first, last) with 0 <= first <= last."
        )
    return int(first), None if last is None else int(last)


def map_sets(formula: Any, change: Callable[[Any], Any], kind: type[Formula] = Formula, depth: int = 0) -> Any:
    """The formula with each of its sets changed, and nodes of the class `kind`. A lone set counts as a formula."""
    if not isinstance(formula, Formula):
        return change(formula)
    if depth > MAX_NESTING:
        raise ModelError(f"The formula is nested more than {MAX_NESTING} deep. Use within= for a delay.")
    operands = tuple(map_sets(part, change, kind, depth + 1) for part in formula.operands)
    return kind(formula.operator, operands, formula.first, formula.last)


def sets_of(formula: Any) -> list[Any]:
    if not isinstance(formula, Formula):
        return [formula]
    return [leaf for part in formula.operands for leaf in sets_of(part)]


def has_window(formula: Any) -> bool:
    if not isinstance(formula, Formula):
        return False
    return bool(formula.first) or formula.last is not None or any(map(has_window, formula.operands))


def endless_parts(formula: Any, negated: bool = False) -> set[str]:
    """Which of "always" and "eventually", or until, occur with no last time once negations are pushed in."""
    if not isinstance(formula, Formula):
        return set()
    found = set().union(*(endless_parts(part, negated != (formula.operator == "not")) for part in formula.operands))
    if formula.operator in ("always", "eventually", "until") and formula.last is None:
        found.add("always" if (formula.operator == "always") != negated else "eventually")
    return found
