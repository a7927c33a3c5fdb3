"""Irrational constants to a guaranteed number of digits, by ball arithmetic."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb

from .._kernel.exact.precision import PROCESS_SETTINGS, working_precision

# Past this a constant that still cannot be told from zero is taken to be an identity in disguise.
_MAX_BITS = 2**14

_NAMED: dict[sp.Expr, Callable[[], arb]] = {
    sp.pi: arb.pi,
    sp.E: arb.const_e,
    sp.EulerGamma: arb.const_euler,
    sp.Catalan: arb.const_catalan,
    sp.GoldenRatio: lambda: (1 + arb(5).sqrt()) / 2,
}
_SHARED_NAMES = "exp log sin cos tan cot sec csc asin acos atan sinh cosh tanh asinh acosh atanh erf erfc gamma zeta"
_UNARY: dict[Any, Callable[[arb], arb]] = {
    sp.Abs: abs,
    sp.UnevaluatedExpr: arb,
    **{getattr(sp, name): getattr(arb, name) for name in _SHARED_NAMES.split()},
}


@lru_cache(maxsize=1024)
def approximate(number: sp.Expr, digits: int) -> sp.Expr | None:
    """A float with a relative error below 10**-digits, or zero. None if the constant is not shown to be real.

    For a function that Arb is not asked about here, such as an integral, SymPy's own error control is trusted.
    """
    bits = 8 * digits
    while bits <= _MAX_BITS:
        with working_precision(bits):
            ball = _ball(number)
            if ball.is_finite() and ball.rel_accuracy_bits() > 4 * digits:
                mantissa, exponent = map(int, ball.mid().man_exp())
                return sp.Float(mantissa, digits + 2) * sp.Float(2, digits + 2) ** exponent
        bits *= 4
    # Of a constant that Arb cannot tell from zero, evalf may return its own rounding error as if it were all digits.
    if not ball.is_finite():
        with suppress(ArithmeticError):
            with PROCESS_SETTINGS:  # SymPy changes mpmath's precision while it works.
                value = number.evalf(digits + 2, maxn=_MAX_BITS // 4, strict=True)
            return value if value.is_Float or value.is_zero else None
    return sp.S.Zero if sp.simplify(number) == 0 else None


def _ball(node: sp.Expr) -> arb:
    """A ball that holds the constant. It is not finite where that cannot be had."""
    if node.is_Rational:
        return arb(int(node.p)) / int(node.q)
    if node in _NAMED:
        return _NAMED[node]()
    if node.is_Add or node.is_Mul:
        return (sum if node.is_Add else math.prod)(map(_ball, node.args))
    if node.is_Pow:
        return _ball(node.base) ** (int(node.exp) if node.exp.is_Integer else _ball(node.exp))
    if node.func in _UNARY and len(node.args) == 1:
        return _UNARY[node.func](_ball(node.args[0]))
    return arb.nan()
