"""SymPy's formula for a density, evaluated in mpmath, where factorials do not overflow and sums do not cancel."""

import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import mpmath
import sympy as sp

from ..._kernel.exact.precision import PROCESS_SETTINGS

_DIGITS = 30
_THREAD = threading.local()


def log_of(formula: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Callable[..., float]:
    """The logarithm of the formula, as a function of a float for each symbol. It is -inf unless that is positive."""
    # mpmath's usual context belongs to the user, and a context's precision changes while it works.
    if not hasattr(_THREAD, "context"):
        _THREAD.context = mpmath.MPContext()
        _THREAD.context.dps = _DIGITS
    return _compiled(formula, symbols, _THREAD.context)


@lru_cache(maxsize=64)
def _compiled(formula: sp.Expr, symbols: tuple[sp.Symbol, ...], context: Any) -> Callable[..., float]:
    # Constants such as ζ(6) would otherwise be worked out afresh at each point.
    with PROCESS_SETTINGS:
        constants = {part: part.evalf(_DIGITS + 5) for part in formula.atoms(sp.Function) if part.is_number}
    function = sp.lambdify(symbols, formula.xreplace(constants), "mpmath")
    own = {
        id(value): getattr(context, name)
        for name, value in vars(mpmath).items()
        if name[0] != "_" and hasattr(context, name)
    }
    names = function.__globals__
    names.update({name: own[id(value)] for name, value in names.items() if id(value) in own})
    names.update(exp=partial(_exp, context), range=_range)

    def log(*numbers: float) -> float:
        value = function(*map(context.mpf, numbers))
        return float(context.log(value.real)) if not value.imag and value.real > 0 else float("-inf")

    return log


def _exp(context: Any, value: Any) -> Any:
    # Far out in a tail, exp(exp(y)) would need more digits than the machine has.
    return context.exp(value) if abs(value) < 1e15 else context.inf if value > 0 else context.zero


def _range(start: Any, stop: Any) -> range:
    # The limits of a sum come as mpmath numbers, and grow with y.
    if stop - start > 1000:
        raise OverflowError
    return range(int(start), int(stop))
