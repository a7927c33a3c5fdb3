"""The functions of one variable that the dynamics may use. All that the kernel knows of each is in one row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from flint import acb, arb, fmpq

from ..enclosures.arrays import LINE, ONE, Intervals, constant, increasing_range, power_range, tan_range, wave_range
from ..exact.analytic import has_pole_of_tan, lipschitz_range, monotone_range
from ..exact.intervals import Interval


@dataclass(frozen=True, eq=False)
class Function:
    """A real function f. A range holds its values at the points of an interval where it is defined."""

    # The ranges of f and of f′ on arrays of intervals. That of f′ is the whole line where there may be a pole.
    range: Callable[[Intervals], Intervals]
    derivative: Callable[[Intervals], Intervals]
    # The range of f on one rational interval. Saved proofs rest on these very numbers.
    exact_range: Callable[[Interval], Interval]
    # f on a complex ball, which is not finite unless f is analytic all over the ball.
    analytic: Callable[[acb], acb]
    defined_below_zero: bool = True
    defined_at_zero: bool = True
    # Whether an interval may hold a pole other than 0. Both ranges of f must be the whole line on one that does.
    has_pole: Callable[[Interval], bool] | None = None


_UNIT, _POSITIVE = Interval(fmpq(-1), fmpq(1)), Interval(fmpq(0))

FUNCTIONS: dict[str, Function] = {
    "sin": Function(
        partial(wave_range, np.sin, 0.5),
        partial(wave_range, np.cos, 0.0),
        partial(lipschitz_range, arb.sin, _UNIT),
        acb.sin,
    ),
    "cos": Function(
        partial(wave_range, np.cos, 0.0),
        lambda x: -wave_range(np.sin, 0.5, x),
        partial(lipschitz_range, arb.cos, _UNIT),
        acb.cos,
    ),
    "tan": Function(
        tan_range,
        lambda x: (ONE + (values := tan_range(x)) ** 2).where(np.isfinite(values.lo), LINE),
        lambda x: Interval() if has_pole_of_tan(x) else monotone_range(arb.tan, Interval(), x),
        acb.tan,
        has_pole=has_pole_of_tan,
    ),
    "atan": Function(
        partial(increasing_range, np.arctan, LINE),
        lambda x: power_range(fmpq(-1), ONE + x**2),
        partial(monotone_range, arb.atan, Interval(fmpq(-11, 7), fmpq(11, 7))),
        lambda z: ((1 - 1j * z).log(analytic=True) - (1 + 1j * z).log(analytic=True)) * 0.5j,
    ),
    "exp": Function(
        partial(increasing_range, np.exp, Intervals(0.0, np.inf)),
        partial(increasing_range, np.exp, Intervals(0.0, np.inf)),
        partial(monotone_range, arb.exp, _POSITIVE),
        acb.exp,
    ),
    "log": Function(
        partial(increasing_range, np.log, LINE),
        partial(power_range, fmpq(-1)),
        partial(monotone_range, arb.log, Interval()),
        lambda z: z.log(analytic=True),
        defined_below_zero=False,
        defined_at_zero=False,
    ),
    "tanh": Function(
        partial(increasing_range, np.tanh, Intervals(-1.0, 1.0)),
        lambda x: ONE - FUNCTIONS["tanh"].range(x) ** 2,
        partial(monotone_range, arb.tanh, _UNIT),
        acb.tanh,
    ),
}


@lru_cache(maxsize=256)
def power(exponent: fmpq) -> Function:
    """x**exponent, for an exponent that is negative or a fraction. As in SymPy, a fraction needs x ≥ 0."""
    whole = bool(exponent.q == 1)

    def exact_range(x: Interval) -> Interval:
        if whole and x.lo < 0:
            sign = fmpq(-1 if exponent.p % 2 else 1)
            left = exact_range(Interval(max(-x.hi, fmpq(0)), -x.lo)) * Interval(sign, sign)
            return left | exact_range(x & _POSITIVE) if x.hi > 0 else left
        return monotone_range(lambda t: t ** arb(exponent), _POSITIVE, x, increasing=exponent > 0)

    return Function(
        partial(power_range, exponent),
        lambda x: constant(exponent) * power_range(exponent - 1, x),
        exact_range,
        lambda z: z ** int(exponent) if whole else (z.log(analytic=True) * exponent).exp(),
        defined_below_zero=whole,
        defined_at_zero=bool(exponent > 0),
    )
