"""Temporal formulas as users write them: `always`, `eventually`, `until`, &, | and ~ on SymPy's sets."""

from __future__ import annotations

from typing import Any, NoReturn

from sympy.logic.boolalg import Boolean

from .._errors import ModelError
from .._kernel.model.formulas import Formula, Operator, read_window


class WrittenFormula(Formula):
    """A formula that can be joined with &, | and ~, and prints as it is written."""

    __array_ufunc__ = None

    def __and__(self, other: Any) -> WrittenFormula:
        return _joined("and", self, other)

    def __rand__(self, other: Any) -> WrittenFormula:
        return _joined("and", other, self)

    def __or__(self, other: Any) -> WrittenFormula:
        return _joined("or", self, other)

    def __ror__(self, other: Any) -> WrittenFormula:
        return _joined("or", other, self)

    def __invert__(self) -> WrittenFormula:
        return WrittenFormula("not", (self,))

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


def _joined(operator: Operator, *sides: Any) -> WrittenFormula:
    parts = (s.operands if isinstance(s, Formula) and s.operator == operator else [_operand(s)] for s in sides)
    return WrittenFormula(operator, tuple(part for some in parts for part in some))


def _operand(part: Any) -> Any:
    if not isinstance(part, Formula | Boolean):
        remedy = (
            "Write an equation with sympy.Eq or sympy.Ne." if isinstance(part, bool) else "Give a set or a formula."
        )
        raise ModelError(f"A formula cannot hold {part!r:.80}. {remedy}")
    return part


def always(formula: Any, within: Any = None) -> WrittenFormula:
    """The formula or set holds at every time of the window. Past the horizon it asks nothing more.

    `within` is k for the next 0 to k steps, or a pair (first, last). Left out, it is all the time that remains.

    >>> import sympy as sp
    >>> x = sp.Symbol("x")
    >>> always((x < 1) | eventually(x < 1, within=5))
    always((x < 1) | eventually(x < 1, within=5))
    """
    return WrittenFormula("always", (_operand(formula),), *read_window(within))


def eventually(formula: Any, within: Any = None) -> WrittenFormula:
    """The formula or set holds at some time of the window, up to the horizon. `within` is as in `always`."""
    return WrittenFormula("eventually", (_operand(formula),), *read_window(within))


def until(a: Any, b: Any, within: Any = None) -> WrittenFormula:
    """b holds at some time of the window, and a at each time from now to just before. `within` is as in `always`."""
    return WrittenFormula("until", (_operand(a), _operand(b)), *read_window(within))
