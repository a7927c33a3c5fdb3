"""Temporal formulas over sets, read on the states of a run from time 0 to the horizon."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NoReturn, TypeAlias

from sympy.logic.boolalg import Boolean

from .._errors import ModelError

Operator: TypeAlias = Literal["and", "or", "not", "always", "eventually", "until"]

MAX_NESTING = 64


@dataclass(frozen=True, repr=False)
class Formula:
    """An operator on formulas and sets. A set holds at a time if the state is in it.

    A temporal operator looks at the times from `first` to `last` steps ahead, cut at the horizon. A `last` of None
    is no limit.
    """

    operator: Operator
    operands: tuple[Any, ...]
    first: int = 0
    last: int | None = None

    __array_ufunc__ = None

    def __and__(self, other: Any) -> Formula:
        return _joined("and", self, other)

    def __rand__(self, other: Any) -> Formula:
        return _joined("and", other, self)

    def __or__(self, other: Any) -> Formula:
        return _joined("or", self, other)

    def __ror__(self, other: Any) -> Formula:
        return _joined("or", other, self)

    def __invert__(self) -> Formula:
        return Formula("not", (self,))

    def __bool__(self) -> NoReturn:
        raise ModelError("Python's and, or and not would drop part of a formula. Write &, | and ~.")

    def __repr__(self) -> str:
        if self.operator in ("and", "or", "not"):
            parts = [f"{p}" if _is_call(p) else f"({p})" for p in self.operands]
            return (
                f"~{parts[0]}" if self.operator == "not" else (" & " if self.operator == "and" else " | ").join(parts)
            )
        window = (self.first, self.last) if self.first else self.last
        within = [] if window is None else [f"within={window}"]
        return f"{self.operator}({', '.join([*map(str, self.operands), *within])})"


def _is_call(part: object) -> bool:
    return isinstance(part, Formula) and part.operator not in ("and", "or")


def _joined(operator: Operator, *sides: Any) -> Formula:
    parts = (s.operands if isinstance(s, Formula) and s.operator == operator else [_operand(s)] for s in sides)
    return Formula(operator, tuple(part for some in parts for part in some))


def _operand(part: Any) -> Any:
    if not isinstance(part, Formula | Boolean):
        remedy = (
            "Write an equation with sympy.Eq or sympy.Ne." if isinstance(part, bool) else "Give a set or a formula."
        )
        raise ModelError(f"A formula cannot hold {part!r:.80}. {remedy}")
    return part


def always(formula: Any, within: Any = None) -> Formula:
    """The formula or set holds at every time of the window. Past the horizon it asks nothing more.

    `within` is k for the next 0 to k steps, or a pair (first, last). Left out, it is all the time that remains.

    >>> import sympy as sp
    >>> x = sp.Symbol("x")
    >>> always((x < 1) | eventually(x < 1, within=5))
    always((x < 1) | eventually(x < 1, within=5))
    """
    return Formula("always", (_operand(formula),), *read_window(within))


def eventually(formula: Any, within: Any = None) -> Formula:
    """The formula or set holds at some time of the window, up to the horizon. `within` is as in `always`."""
    return Formula("eventually", (_operand(formula),), *read_window(within))


def until(a: Any, b: Any, within: Any = None) -> Formula:
    """b holds at some time of the window, and a at each time from now to just before. `within` is as in `always`."""
    return Formula("until", (_operand(a), _operand(b)), *read_window(within))


def read_window(within: Any) -> tuple[int, int | None]:
    first, last = within if isinstance(within, tuple | list) and len(within) == 2 else (0, within)
    last = None if isinstance(last, float) and last == math.inf else last
    ends = [first] if last is None else [first, last]
    if not all(isinstance(k, numbers.Integral) and not isinstance(k, bool) for k in ends) or not 0 <= first <= ends[-1]:
        raise ModelError(
            f"within is {within!r:.60}. Give a whole number of steps, or a pair (first, last) with 0 <= first <= last."
        )
    return int(first), None if last is None else int(last)


def map_sets(formula: Any, change: Callable[[Any], Any], depth: int = 0) -> Any:
    """The formula with each of its sets changed. A lone set counts as a formula."""
    if not isinstance(formula, Formula):
        return change(formula)
    if depth > MAX_NESTING:
        raise ModelError(f"The formula is nested more than {MAX_NESTING} deep. Use within= for a delay.")
    operands = tuple(map_sets(part, change, depth + 1) for part in formula.operands)
    return Formula(formula.operator, operands, formula.first, formula.last)


def sets_of(formula: Any) -> list[Any]:
    if not isinstance(formula, Formula):
        return [formula]
    return [leaf for part in formula.operands for leaf in sets_of(part)]


def endless_parts(formula: Any, negated: bool = False) -> set[str]:
    """Which of "always" and "eventually", or until, occur with no last time once negations are pushed in."""
    if not isinstance(formula, Formula):
        return set()
    found = set().union(*(endless_parts(part, negated != (formula.operator == "not")) for part in formula.operands))
    if formula.operator in ("always", "eventually", "until") and formula.last is None:
        found.add("always" if (formula.operator == "always") != negated else "eventually")
    return found
