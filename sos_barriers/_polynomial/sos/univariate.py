"""One-variable bases that suit an interval, and the exact tables that relate them.

A well-chosen basis is what lets a solver reach degree 40. Each table is computed in rationals and rounded once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly, fmpz_poly
from scipy import sparse

from ..._kernel.exact.intervals import Interval
from ..._kernel.exact.numbers import from_float, to_float
from ..._solvers.program import Floats

# Orthogonal polynomials, by the recurrence p(k+1) = (u − a)·p(k) − b·p(k−1) of the monic ones, with a power of two
# that normalises each. The empty recurrence stands for Chebyshev's.
Recurrence: TypeAlias = tuple[tuple[float, float, int], ...]
CHEBYSHEV: Recurrence = ()

# On an interval where polynomials grow by more than this, a Chebyshev basis would lose their small values.
_MAX_GROWTH = 1e3


@dataclass(frozen=True)
class UnivariateBasis:
    """The coordinate u = (x − centre)/radius, a basis in u for squares, and one for equations.

    `boxed` says that |u| ≤ 1 on the piece and that both bases are Chebyshev's.
    """

    centre: fmpq
    radius: fmpq
    boxed: bool
    gram: Recurrence = CHEBYSHEV
    rows: Recurrence = CHEBYSHEV


@lru_cache(maxsize=1024)
def choose_axis(side: Interval, window: Interval, degree: int) -> UnivariateBasis:
    """The axis for polynomials of a degree on `side`, given that they are of moderate size on `window`."""
    if not side.has_lo and not side.has_hi:
        return UnivariateBasis(window.centre, window.radius, boxed=False)
    frame = side.shortened(8)
    if side.bounded and (window.holds(side) or not side.radius):
        return UnivariateBasis(frame.centre, frame.radius, boxed=True)
    # Nodes that crowd towards the ends of the side, in the window's coordinate. They reach to infinity.
    lo = math.atan(to_float((side.lo - window.centre) / window.radius)) if side.has_lo else -math.pi / 2
    hi = math.atan(to_float((side.hi - window.centre) / window.radius)) if side.has_hi else math.pi / 2
    count = 8 * degree + 16
    nodes = np.tan((lo + hi) / 2 + (hi - lo) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count))
    growth = np.arccosh(np.maximum(np.abs(nodes), 1))
    growth -= growth.min()
    if side.bounded and degree * growth.max() <= math.log(_MAX_GROWTH):
        return UnivariateBasis(frame.centre, frame.radius, boxed=True)
    centre = frame.centre if side.bounded else side.lo if side.has_lo else side.hi
    radius = frame.radius if side.bounded else window.radius
    us = nodes * to_float(window.radius / radius) + to_float((window.centre - centre) / radius)
    half = (degree + 1) // 2
    return UnivariateBasis(
        centre,
        radius,
        False,
        _orthonormal(us, half * growth, half),
        _orthonormal(us, 2 * half * growth, 2 * half),
    )


def _orthonormal(nodes: Floats, log_size: Floats, degree: int) -> Recurrence:
    """Polynomials that are orthonormal on the nodes once divided by exp(log_size), by Lanczos's method."""
    vectors = np.zeros((degree + 1, len(nodes)))
    vectors[0] = np.exp(-log_size) / np.linalg.norm(np.exp(-log_size))
    recurrence, previous, log_norm = [], 0.0, 0.0
    for k in range(degree):
        step = nodes * vectors[k]
        shift = step @ vectors[k]
        for _ in range(2):
            step -= (vectors @ step) @ vectors
        norm = float(np.linalg.norm(step))
        vectors[k + 1] = step / norm
        log_norm += math.log2(norm)
        recurrence.append((_short(shift), _short(previous**2), -round(log_norm)))
        previous = norm
    return tuple(recurrence)


def _short(value: float) -> float:
    mantissa, exponent = math.frexp(value)
    return math.ldexp(round(mantissa * 2**14), exponent - 14)


@lru_cache(maxsize=4096)
def member(recurrence: Recurrence, k: int) -> fmpq_poly:
    """The recurrence's polynomial of degree k. That of degree 0 is 1."""
    if not recurrence:
        return fmpq_poly(fmpz_poly.chebyshev_t(k))
    before, monic = fmpq_poly(0), fmpq_poly(1)
    for a, b, _ in recurrence[:k]:
        before, monic = monic, fmpq_poly([-from_float(a), 1]) * monic - from_float(b) * before
    return monic * fmpq(2) ** (recurrence[k - 1][2] if k else 0)


def _coefficients(polys: list[fmpq_poly], degree: int) -> fmpq_mat:
    return fmpq_mat([[*p.coeffs(), *[0] * (degree - p.degree())] for p in polys])


@lru_cache(maxsize=256)
def powers_in(recurrence: Recurrence, degree: int) -> fmpq_mat:
    """Row k holds the coefficients of u**k in the recurrence."""
    return _coefficients([member(recurrence, k) for k in range(degree + 1)], degree).inv()


def _table(polys: list[fmpq_poly], recurrence: Recurrence) -> sparse.csr_array:
    """One row of coefficients in the recurrence for each polynomial."""
    degree = max(0, *(p.degree() for p in polys))
    entries = (_coefficients(polys, degree) * powers_in(recurrence, degree)).entries()
    table = np.reshape([to_float(c) if c else 0.0 for c in entries], (len(polys), -1))
    rows, columns = np.nonzero(table)
    starts = np.searchsorted(rows, np.arange(len(polys) + 1))
    return sparse.csr_array((table[rows, columns], columns, starts), shape=table.shape)


@lru_cache(maxsize=1024)
def transfer(window: Interval, axis: UnivariateBasis, degree: int) -> sparse.csr_array:
    """Row k is the window's kth Chebyshev polynomial, in the axis's basis for equations."""
    inner = fmpq_poly([axis.centre - window.centre, axis.radius]) / window.radius
    return _table([member(CHEBYSHEV, k)(inner) for k in range(degree + 1)], axis.rows)


@lru_cache(maxsize=1024)
def products(factors: Recurrence, rows: Recurrence, left: int, right: int, power: int) -> sparse.csr_array:
    """Row a·(right + 1) + b is u**power times members a ≤ left and b ≤ right of `factors`, in `rows`."""
    return _table(
        [
            (member(factors, a) * member(factors, b)).left_shift(power)
            for a in range(left + 1)
            for b in range(right + 1)
        ],
        rows,
    )
