"""Polynomials in Chebyshev form, whose coefficients bound them on a box. T_k(u) is written as u**k."""

import math
from collections.abc import Iterable
from functools import lru_cache

from flint import fmpq, fmpz_poly

from ..deadline import heed
from .intervals import Box
from .polynomials import Poly, from_terms, replace_powers, rescaled, ring, terms_of, variables_of


def to_chebyshev(poly: Poly, variables: Iterable[int] | None = None) -> Poly:
    """The coefficients of the polynomial in products of Chebyshev polynomials of these variables, by default all."""
    heed()
    for index in variables_of(poly) if variables is None else variables:
        poly = replace_powers(poly, index, _conversions(poly.context().nvars(), index, True).__getitem__)
    return poly


def from_chebyshev(series: Poly) -> Poly:
    heed()
    for index in variables_of(series):
        series = replace_powers(series, index, _conversions(series.context().nvars(), index, False).__getitem__)
    return series


class _Conversions(dict[int, Poly]):
    """For each k, uᵏ in Chebyshev form if `forward`, and otherwise T_k in powers of u."""

    def __init__(self, u: Poly, forward: bool) -> None:
        self.u, self.forward = u, forward

    def __missing__(self, k: int) -> Poly:
        if self.forward:  # uᵏ = 2⁻ᵏ·Σⱼ C(k, j)·T_|k−2j|(u)
            self[k] = sum(math.comb(k, j) * self.u ** abs(k - 2 * j) for j in range(k + 1)) / 2**k
        else:
            self[k] = sum(c * self.u**j for j, c in enumerate(fmpz_poly.chebyshev_t(k).coeffs()))
        return self[k]


@lru_cache(maxsize=256)
def _conversions(count: int, index: int, forward: bool) -> _Conversions:
    return _Conversions(ring(count).gen(index), forward)


def size_of(series: Poly) -> fmpq:
    """A bound on a Chebyshev series where each |u| ≤ 1."""
    return sum(map(abs, series.coeffs()), fmpq(0))


def majorant(poly: Poly, box: Box) -> Poly:
    """A polynomial that is at least |poly| on the box. It names only variables along which the box is unbounded."""
    if poly.is_zero():
        return poly
    # In these coordinates |u| ≤ 1 on a bounded side, and u ≥ 0 on a side with one end.
    frame = [
        (s.centre, s.radius) if s.bounded else (s.lo, 1) if s.has_lo else (s.hi, -1) if s.has_hi else (0, 1)
        for s in box
    ]
    local = rescaled(poly, frame)
    series = to_chebyshev(local, [index for index in variables_of(local) if box[index].bounded])
    bound: dict[tuple[int, ...], fmpq] = {}
    for powers, coefficient in terms_of(series).items():
        powers = tuple(0 if side.bounded else k for k, side in zip(powers, box, strict=True))
        odd = [index for index, k in enumerate(powers) if k % 2 and not (box[index].has_lo or box[index].has_hi)]
        if len(odd) % 2 and not sum(powers) % 2:  # A side with one end joins in, or the degree would rise.
            odd.append(next(index for index, k in enumerate(powers) if k % 2 and index not in odd))
        # |a·b| ≤ (a² + b²)/2, with the odd powers dealt out between a and b.
        for sign in (1, -1):
            changes = {index: sign * (-1) ** place for place, index in enumerate(odd)}
            even = tuple(k + changes.get(index, 0) for index, k in enumerate(powers))
            bound[even] = bound.get(even, 0) + abs(coefficient) / 2
    back = [(0, 1) if side.bounded else (-c * r, r) for (c, r), side in zip(frame, box, strict=True)]
    return rescaled(from_terms(len(box), bound), back)
