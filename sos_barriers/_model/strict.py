"""SymPy conditions that refuse Python's `and`, `or` and `not`, which would drop part of a set in silence.

Each is of a subclass that prints, hashes and compares as SymPy's own class does. That class is left as it is.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from .._errors import ModelError

_SYMPYS_OPERATORS = ("sympy.core.decorators", "_func")


class TruthError(ModelError, TypeError):
    """SymPy's own inequalities raise a `TypeError` here, which programs may catch."""


def _operator(name: str) -> Callable[[Any, Any], Any]:
    def combine(self: _Strict, other: Any) -> Any:
        if isinstance(other, bool):
            warnings.warn(
                f"A set is joined with Python's {other}, which is what == and != give on SymPy expressions. "
                f"Write those with sympy.Eq and sympy.Ne, or, if you mean it, sympy.{str(other).lower()}.",
                stacklevel=2,
            )
        return strict(getattr(plain(self), name)(plain(other)))

    return combine


class _Strict:
    __slots__ = ()
    func: Any

    def __bool__(self) -> bool:
        # SymPy's algorithms test a condition for being there at all.
        if sys._getframe(1).f_globals.get("__name__", "").startswith("sympy."):
            return bool(plain(self))
        raise TruthError(
            f"A set has no truth value: Python's and, or, not and if would drop or misread {self}. "
            "Write &, | and ~, with brackets round each inequality."
        )

    @property
    def __sympy__(self) -> bool:
        """False to the operators of SymPy's own conditions, which then give way: `(x > 0) & box` is strict too."""
        asker = sys._getframe(1).f_back
        return asker is None or (asker.f_globals.get("__name__"), asker.f_code.co_name) != _SYMPYS_OPERATORS

    def __eq__(self, other: object) -> bool:
        return bool(plain(self) == plain(other))

    def __hash__(self) -> int:
        return hash(plain(self))

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return strict, (plain(self),)

    def __invert__(self) -> Any:
        return strict(~plain(self))

    def subs(self, *args: Any, **options: Any) -> Any:
        return strict(plain(self).subs(*args, **options))

    __and__, __rand__ = _operator("__and__"), _operator("__rand__")
    __or__, __ror__ = _operator("__or__"), _operator("__ror__")
    __xor__, __rxor__ = _operator("__xor__"), _operator("__rxor__")
    __rshift__, __lshift__ = _operator("__rshift__"), _operator("__lshift__")
    __rrshift__, __rlshift__ = __lshift__, __rshift__


def _subclass(kind: Any) -> Any:
    return type(kind)(kind.__name__, (_Strict, kind), {"func": property(lambda _: kind), "__slots__": ()})


_SUBCLASSES = {
    kind: _subclass(kind)
    for kind in (sp.And, sp.Or, sp.Not, sp.Xor, sp.Implies, sp.Eq, sp.Ne, sp.Le, sp.Lt, sp.Ge, sp.Gt)
}


def strict(condition: Boolean) -> Boolean:
    """The same condition, which raises where Python asks for its truth."""
    return _recast(condition, _SUBCLASSES[type(condition)]) if type(condition) in _SUBCLASSES else condition


def plain(condition: Any) -> Any:
    return _recast(condition, condition.func) if isinstance(condition, _Strict) else condition


def _recast(condition: Any, kind: type) -> Any:
    """A copy of another class. The constructor would simplify it again, and sort its arguments afresh."""
    copy = sp.Basic.__new__(kind, *condition._args)
    if hasattr(condition, "_argset"):
        copy._argset = condition._argset
    return copy
