"""Evaluates a user's expressions and conditions as they were given, in rationals and in mpmath. It uses no reader."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import fmpq
from sympy.stats.rv import RandomSymbol

_MP = mpmath.MPContext()
_MP.dps = 50
# A difference of rounded numbers that is smaller than this, relatively, may be nothing but rounding.
_CANCELLED = _MP.mpf(10) ** -25
_MAX_BITS, _MAX_ARGUMENT = 20_000, 10**9
_VARIABLES = (sp.Symbol, RandomSymbol, sp.Indexed)


class NoValue(Enum):
    """What stands in for a number or a truth value."""

    UNDEFINED = "undefined"
    # Rounding hides the value, or whether there is one.
    UNSURE = "unsure"


UNDEFINED, UNSURE = NoValue


def variables_in(node: Any) -> set[sp.Basic]:
    """The symbols, random variables and components of random vectors."""
    found, seen, pending = set(), set(), [node.as_expr() if isinstance(node, sp.Poly) else node]
    while pending:
        if isinstance(part := pending.pop(), _VARIABLES):
            found.add(part)
        elif isinstance(part, sp.Basic) and id(part) not in seen:
            seen.add(id(part))
            pending += part.args
    return found


class Reference:
    """Values at `count` points, given those of the variables. An `fmpq` is exact, and an mpmath number is rounded."""

    def __init__(self, columns: Mapping[sp.Basic, Sequence[Any]], count: int) -> None:
        self._known, self._count = dict(columns), count

    def close_loop(self, u: sp.Symbol, law: Any, ends: Sequence[Any] | None) -> None:
        """From now on the input is its feedback law, clipped to these ends."""
        values = self(law)
        for pick, end in zip((max, min), ends or (), strict=False):
            values = [_strictly(partial(_extreme, pick), pair) for pair in zip(values, self(end), strict=True)]
        self._known[u] = values

    def all_of(self, conditions: Sequence[Any]) -> list[Any]:
        return list(map(_LAZY["And"], [True] * self._count, *map(self, conditions)))

    def __call__(self, node: Any) -> Sequence[Any]:
        if not isinstance(node, sp.Basic) or node.is_Rational or node.is_Float:
            return [number(node)] * self._count
        if node not in self._known:
            values = self._evaluate(node)
            if isinstance(values[0], NoValue) and node.is_number:  # Such as π, an integral, or the size of 1 + i.
                values = [_constant(node)] * self._count
            self._known[node] = values
        return self._known[node]

    def _evaluate(self, node: sp.Basic) -> Sequence[Any]:
        name = node.func.__name__
        if isinstance(node, sp.Poly):
            return self(node.as_expr())
        if name == "Piecewise":
            return list(map(_first_that_holds, *(self(part) for pair in node.args for part in pair.args)))
        if node is sp.true or node is sp.false:
            return [bool(node)] * self._count
        if name in _LAZY:
            return list(map(_LAZY[name], *map(self, node.args)))
        if name in _STRICT:
            return [_strictly(_STRICT[name], row) for row in zip(*map(self, node.args), strict=True)]
        if isinstance(node, sp.Function) and len(node.args) == 1 and hasattr(_MP, name):
            return [_strictly(partial(_function, name), (x,)) for x in self(node.args[0])]
        return [UNSURE] * self._count


def number(value: Any) -> Any:
    """A float stands for the shortest decimal that gives it, at its own precision."""
    if isinstance(value, np.ndarray):
        value = value.reshape(-1)[0]
    if isinstance(value, fmpq):
        return value
    if isinstance(value, sp.Float):
        return _shortest(value._mpf_, value._prec)
    if isinstance(value, sp.Basic) and not value.is_Rational:
        return Reference({}, 1)(value)[0]
    if not isinstance(value, numbers.Rational):
        value = Fraction(np.format_float_positional(value) if isinstance(value, float | np.floating) else value)
    return fmpq(int(value.numerator), int(value.denominator))


@lru_cache(maxsize=4096)
def _shortest(binary: tuple[int, ...], bits: int) -> fmpq:
    if bits == 53 and mpmath.libmp.from_float(double := mpmath.libmp.to_float(binary)) == binary:
        return number(double)
    sign, mantissa, exponent, _ = map(int, binary)
    figures = Decimal(mantissa * (2 if exponent > 0 else 5) ** abs(exponent)).as_tuple().digits
    whole = Decimal((sign, figures, min(exponent, 0)))
    decimals = (Fraction(f"{whole:.{digits}e}") for digits in itertools.count())
    return number(next(d for d in decimals if mpmath.libmp.from_rational(*d.as_integer_ratio(), bits, "n") == binary))


def _constant(node: sp.Expr) -> Any:
    value = node.evalf(_MP.dps)
    return _MP.mpf(value._mpf_) if value.is_Float and value._prec > 100 else UNSURE


def inexact(x: Any) -> Any:
    if not isinstance(x, fmpq):
        return x
    return _MP.make_mpf(mpmath.libmp.from_rational(int(x.p), int(x.q), _MP.prec, "n"))


def _strictly(operation: Callable[..., Any], row: Sequence[Any]) -> Any:
    """An operation that needs all its operands."""
    if NoValue in map(type, row):
        return UNDEFINED if any(x is UNDEFINED for x in row) else UNSURE
    return operation(*row)


def _is_exact(row: Sequence[Any]) -> bool:
    return set(map(type, row)) == {fmpq}


def _sum(*row: Any) -> Any:
    if _is_exact(row):
        return sum(row)
    total = _MP.fsum(rounded := list(map(inexact, row)))
    return total if abs(total) > _CANCELLED * max(map(abs, rounded)) else UNSURE


def _product(*row: Any) -> Any:
    if _is_exact(row):
        return math.prod(row)
    return _MP.fprod(map(inexact, row)) if all(row) else fmpq(0)


def _power(base: Any, exponent: Any) -> Any:
    whole = isinstance(exponent, fmpq) and exponent.q == 1
    if not base:
        return UNDEFINED if exponent < 0 else fmpq(int(not exponent))
    if base < 0 and not whole:
        near_whole = not isinstance(exponent, fmpq) and abs(exponent - _MP.nint(exponent)) < _CANCELLED**0.5
        return UNSURE if near_whole else UNDEFINED
    if whole and isinstance(base, fmpq) and base.height_bits() * abs(exponent) < _MAX_BITS:
        return base ** int(exponent)
    return _MP.power(inexact(base), inexact(exponent)) if abs(exponent) < _MAX_ARGUMENT else UNSURE


def _function(name: str, x: Any) -> Any:
    if abs(x) > _MAX_ARGUMENT and name not in ("log", "atan"):
        return UNSURE
    try:
        value = getattr(_MP, name)(inexact(x))
    except (ZeroDivisionError, ValueError):
        return UNDEFINED
    if not isinstance(value, _MP.mpf) or not _MP.isfinite(value):
        return UNDEFINED
    if isinstance(x, fmpq) and x in (0, 1) and value in (0, 1):
        return fmpq(int(value))
    # Beside a zero or a pole, rounding the argument may change the sign.
    return value if name == "exp" or _CANCELLED * min(abs(inexact(x)), 1) < abs(value) < 1 / _CANCELLED else UNSURE


def _extreme(pick: Callable[..., Any], *row: Any) -> Any:
    if _is_exact(row):
        return pick(row)
    best = pick(row, key=inexact)
    # A rounded rival that is too close to call makes the result a rounded one.
    return inexact(best) if sum(_sum(best, -x) is UNSURE for x in row) else best


def _comparison(*signs: int) -> Callable[[Any, Any], Any]:
    def compare(a: Any, b: Any) -> Any:
        gap = _sum(a, -b)
        return gap if gap is UNSURE else (gap > 0) - (gap < 0) in signs

    return compare


def _settled_by(decisive: bool, *row: Any) -> Any:
    """And, or Or. One part may settle the whole, though another is undefined."""
    return next((x for x in (decisive, UNSURE, UNDEFINED) if x in row), not decisive)


def _first_that_holds(*row: Any) -> Any:
    """For values and their conditions in turn."""
    for value, holds in zip(row[::2], row[1::2], strict=True):
        if holds is not False:
            return value if holds is True else holds
    return UNDEFINED


_STRICT: dict[str, Callable[..., Any]] = {
    "Add": _sum,
    "Mul": _product,
    "Pow": _power,
    "Max": partial(_extreme, max),
    "Min": partial(_extreme, min),
    "Abs": abs,
    "sign": lambda x: fmpq((x > 0) - (x < 0)),
    "re": lambda x: x,
    "im": lambda x: fmpq(0),
    "UnevaluatedExpr": lambda x: x,
    "Equality": _comparison(0),
    "Unequality": _comparison(-1, 1),
    "GreaterThan": _comparison(0, 1),
    "StrictGreaterThan": _comparison(1),
    "LessThan": _comparison(-1, 0),
    "StrictLessThan": _comparison(-1),
    "Not": lambda holds: not holds,
    "Xor": lambda *row: sum(row) % 2 == 1,
    "Equivalent": lambda *row: len(set(row)) == 1,
}
_LAZY: dict[str, Callable[..., Any]] = {
    "And": partial(_settled_by, False),
    "Or": partial(_settled_by, True),
    "Implies": lambda a, b: _settled_by(True, _strictly(_STRICT["Not"], (a,)), b),
    "ITE": lambda test, then, otherwise: _first_that_holds(then, test, otherwise, True),
}
