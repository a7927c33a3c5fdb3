"""Substitution in SymPy expressions, without the simplifications that cannot be trusted.

SymPy makes Min(3, Max(x, Min(1, y))) of Min(3, Max(2, y), Max(x, Min(1, y))), which is wrong at x = 3 and y = 0. And it
gives a guard that holds a Piecewise to its solver of inequalities, which may never return. `xreplace` would run both.
"""

import operator
from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair


def substituted(node: sp.Basic, changes: Mapping[Any, sp.Basic]) -> sp.Basic:
    """The expression with each part that is a key replaced by its value."""
    if not changes or node in changes:
        return changes.get(node, node)
    args = [substituted(part, changes) for part in node.args]
    return node if all(map(operator.is_, args, node.args)) else built(node.func, *args)


def built(kind: Any, *args: sp.Basic) -> sp.Basic:
    """`kind(*args)`, left as it is written where SymPy's simplification is in doubt."""
    if kind in (sp.Piecewise, ExprCondPair):
        guards = [guard for _, guard in (args if kind is sp.Piecewise else [args])]
        # Their constructors rewrite such a guard even with evaluate=False.
        return sp.Basic.__new__(kind, *args) if any(guard.has(sp.Piecewise) for guard in guards) else kind(*args)
    # A function such as Abs builds its argument afresh. Of re and im, only the simplified forms can be read.
    doubtful = issubclass(kind, (sp.Min, sp.Max, sp.Function)) and kind not in (sp.re, sp.im)
    return kind(*args, evaluate=False) if doubtful and any(arg.has(sp.Min, sp.Max) for arg in args) else kind(*args)
