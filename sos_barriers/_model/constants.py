"""Constants as intervals that are sure to hold them."""

from __future__ import annotations

import sympy as sp

from .._kernel.exact.intervals import Interval
from .numbers import exact, rounding_error, symbolic


class Enclosed(sp.Function):
    """A constant of which a file kept only the ends, `Enclosed(lo, hi)`."""

    is_real = True

    def _eval_evalf(self, precision: int) -> sp.Float:
        return sp.Float(sum(self.args) / 2, precision=precision)


def enclose(value: object, what: str, notes: list[str]) -> Interval:
    """An interval that holds a real constant. It is a point if the constant is rational."""
    number = symbolic(value, what)
    if isinstance(number, Enclosed):
        return Interval(*(exact(end, what) for end in number.args))
    middle, error = exact(number, what, notes), rounding_error(number, what)
    return Interval(middle - error, middle + error)


def constant_to_sympy(enclosure: Interval) -> sp.Expr:
    lo, hi = (symbolic(end, "A constant") for end in (enclosure.lo, enclosure.hi))
    return lo if lo == hi else Enclosed(lo, hi)
