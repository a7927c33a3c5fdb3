"""Rigorous facts about one function on one interval, from Arb: its range, and a polynomial that is near it."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from flint import acb, arb, fmpq, fmpz

from ..deadline import heed
from .intervals import INF, Infinity, Interval
from .numbers import binary_scale
from .precision import working_precision

_BITS = 512
# Results are rounded to this grid, far coarser than Arb's balls, so that they are the same in any version of it.
_GRID = fmpz(2) ** 200

_NODES = 128
_RHO = fmpq(7, 4)
_STRIPS = 32


def _ball(span: Interval) -> arb:
    return arb(span.lo).union(arb(span.hi))


def _interval(ball: arb) -> Interval:
    """An interval that holds the ball. It is the whole line if Arb gave up, or if the ball is absurdly far out."""
    if not abs(ball) < _GRID:
        return Interval()
    lo, hi = (ball * _GRID).lower().floor().unique_fmpz(), (ball * _GRID).upper().ceil().unique_fmpz()
    return Interval(fmpq(lo, _GRID), fmpq(hi, _GRID))


def has_pole_of_tan(span: Interval) -> bool:
    """Whether the interval may hold an odd multiple of π/2."""
    if not span.bounded:
        return True
    with working_precision(_BITS):
        lo, hi = ((arb(end) / arb.pi() + fmpq(1, 2)).floor().unique_fmpz() for end in (span.lo, span.hi))
    return lo is None or lo != hi


def monotone_range(f: Callable[[arb], arb], widest: Interval, span: Interval, increasing: bool = True) -> Interval:
    """An interval that holds a monotone function where it is defined on `span`. All its values are in `widest`."""
    first, last = (_value_at(f, widest, end) for end in (span.lo, span.hi))
    return Interval(first.lo, last.hi) if increasing else Interval(last.lo, first.hi)


def lipschitz_range(f: Callable[[arb], arb], widest: Interval, span: Interval) -> Interval:
    """The same for a function whose slope is at most 1 in size."""
    if not span.bounded:
        return widest
    return widest & (_value_at(f, widest, span.centre) + Interval(-span.radius, span.radius))


def _value_at(f: Callable[[arb], arb], widest: Interval, point: fmpq) -> Interval:
    if isinstance(point, Infinity):
        return widest
    with working_precision(_BITS):
        return widest & _interval(f(arb(point)))


@lru_cache(maxsize=1024)
def interpolant(analytic: Callable[[acb], acb], span: Interval) -> tuple[list[fmpq], fmpq] | None:
    """Coefficients c and an error e with |f(centre + radius·u) − Σ c_k·T_k(u)| ≤ e for |u| ≤ 1.

    If |f| ≤ M inside the ellipse with foci ±1 whose half-axes sum to ρ, and f is analytic there, its interpolant in
    the n + 1 Chebyshev points is within 4·M·ρ⁻ⁿ/(ρ − 1) of it. This is None unless that is negligible.
    """
    heed(20_000)
    with working_precision(_BITS):

        def f(u: acb) -> acb:
            return analytic(u * span.radius + span.centre)

        # f is real on the line, so the upper half of the ellipse is enough. Each strip is as tall as its inner edge.
        wide, tall, most = (_RHO + 1 / _RHO) / 2, (_RHO - 1 / _RHO) / 2, fmpq(0)
        for k in range(-_STRIPS, _STRIPS):
            strip = Interval(wide * k / _STRIPS, wide * (k + 1) / _STRIPS)
            height = (1 - arb(fmpq(min(abs(k), abs(k + 1)), _STRIPS)) ** 2).sqrt() * tall
            for j in range(8):
                cell = acb(_ball(strip), (height * j / 8).union(height * (j + 1) / 8))
                most = max(most, _interval(abs(f(cell))).hi)
        if most == INF:
            return None
        values = [f(acb(arb.cos_pi_fmpq(fmpq(j, _NODES)))) for j in range(2 * _NODES)]
        sums = acb.dft(values)[: _NODES + 1]
        series = [_interval(c.real / (_NODES if 0 < k < _NODES else 2 * _NODES)) for k, c in enumerate(sums)]
    if not all(c.bounded for c in series):
        return None
    error = binary_scale(max(abs(c.centre) for c in series)) / 2**64
    if 4 * most / _RHO**_NODES / (_RHO - 1) + sum(c.radius for c in series) > error:
        return None
    return [c.centre for c in series], error
