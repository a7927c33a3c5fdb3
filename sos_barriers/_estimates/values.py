"""The user's expressions and conditions at one point: in rationals where those will do, and otherwise in balls."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from typing import Any, TypeAlias

import sympy as sp
from flint import arb, fmpq

from .._errors import ModelError
from .._model.numbers import exact
from .functions import NAMES
from .rationals import rational

Value: TypeAlias = fmpq | arb
Known: TypeAlias = Mapping[sp.Symbol, Value]

_RELATIONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class TooClose(Exception):
    """A ball is too wide to say on which side of a boundary a number lies, or whether it is defined."""


def value_of(node: sp.Basic, known: Known) -> Value:
    if node.is_Symbol:
        return known[node]
    if node.is_Rational or node.is_Float:
        return exact(node, "A constant")
    if node.is_number:
        return arb(middle := rational(node)) + arb(0, abs(middle) / 10**35 + fmpq(1, 10**60))
    if isinstance(node, sp.Piecewise):
        for value, guard in node.args:
            if is_true(guard, known):
                return value_of(value, known)
        raise _undefined(node, known)
    parts = [value_of(part, known) for part in node.args]
    if node.is_Add or node.is_Mul:
        return sum(parts) if node.is_Add else math.prod(parts)
    if isinstance(node, sp.Abs):
        return abs(parts[0])
    if isinstance(node, sp.Max | sp.Min):
        sign = 1 if isinstance(node, sp.Max) else -1
        for part in parts[1:]:
            parts[0] = sign * _larger(sign * parts[0], sign * part)
        return parts[0]
    if isinstance(node, sp.sign | sp.im):
        return fmpq(_sign(parts[0]) if isinstance(node, sp.sign) else 0)
    if isinstance(node, sp.UnevaluatedExpr | sp.re):
        return parts[0]
    result = _power(*parts) if node.is_Pow else _call(node.func.__name__, parts[0])
    if result is None:
        raise _undefined(node, known)
    if isinstance(result, arb) and not result.is_finite():
        raise TooClose
    return result.fmpq() if isinstance(result, arb) and result.is_exact() else result


def is_true(condition: Any, known: Known) -> bool:
    if condition is sp.true or condition is sp.false:
        return bool(condition)
    if isinstance(condition, sp.Rel):
        difference = value_of(condition.lhs, known) - value_of(condition.rhs, known)
        return bool(_RELATIONS[condition.rel_op](_sign(difference), 0))
    if isinstance(condition, sp.And | sp.Or):
        return _joined(condition, known)
    return bool(condition.func(*(is_true(part, known) for part in condition.args)))


def _joined(condition: Any, known: Known) -> bool:
    """One part may settle the whole, though another is undefined."""
    settles, trouble = isinstance(condition, sp.Or), None
    for part in condition.args:
        try:
            if is_true(part, known) == settles:
                return settles
        except (TooClose, ModelError) as error:
            trouble = error
    if trouble is not None:
        raise trouble
    return not settles


def _sign(value: Value) -> int:
    # A ball's comparison is true only if it holds of every number in the ball.
    if not (value > 0 or value < 0 or value == 0):
        raise TooClose
    return int(value > 0) - int(value < 0)


def _larger(one: Value, other: Value) -> Value:
    return one if one >= other else other if other >= one else arb(one).max(arb(other))


def _power(base: Value, exponent: Value) -> Value | None:
    if isinstance(exponent, fmpq) and exponent.q == 1:
        return None if exponent < 0 and not _sign(base) else base ** int(exponent.p)
    if _sign(base) <= 0:
        return fmpq(0) if base == 0 and exponent > 0 else None
    if isinstance(base, fmpq) and isinstance(exponent, fmpq) and exponent.q < 100:
        root = fmpq(base.p.root(int(exponent.q)), base.q.root(int(exponent.q)))
        if root ** int(exponent.q) == base:
            return root ** int(exponent.p)
    return arb(base) ** arb(exponent)


def _call(name: str, argument: Value) -> Value | None:
    if name not in NAMES:
        raise TooClose
    if (name == "log" and _sign(argument) <= 0) or (name == "cot" and argument == 0):
        return None
    return getattr(arb(argument), name)()


def _undefined(node: sp.Basic, known: Known) -> ModelError:
    place = ", ".join(f"{symbol} = {float(value):.15g}" for symbol, value in known.items() if node.has(symbol))
    return ModelError(f"{node} is not defined at {place}, where a run goes on. Guard it with Piecewise or Max.")
