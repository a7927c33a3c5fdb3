"""Bounds on Q(h) = P(X ≥ h) and on P(X ≥ h and Y ≥ k), for standard normal X and Y, with small relative errors.

log Q is concave, so it is below its tangents and above its chords. Arb gives those at a table of knots. NumPy's exp
and expm1 are trusted to 1000 ulps, and its sqrt to half of one.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from flint import arb

from ..deadline import heed
from ..exact.floats import Floats
from ..exact.precision import working_precision

# Q(FAR) is below `FLOOR`, which every upper bound includes. That also covers any underflow.
FAR, FLOOR = 36.0, 2.0**-900
_FIRST, _PER_UNIT = -9, 128
# These cover the rounding of exponents, which are at most about 700 for a tail and 2**25 for a pair.
_TAIL_ROUNDING, _PAIR_ROUNDING = 2.0**-36, 2.0**-20
# A correlation is kept this far from ±1, so that √(1 − ρ²) is at least 2**-14.
_NEARLY_ONE = 1 - 2.0**-28
_CHUNK = 2**12


@cache
def _table() -> tuple[Floats, Floats, Floats]:
    """The knots, and log Q and its slope at each."""
    knots, rows = np.arange(_FIRST * _PER_UNIT, FAR * _PER_UNIT + 1) / _PER_UNIT, []
    with working_precision(160):
        root_2, root_2_pi = arb(2).sqrt(), (2 * arb.pi()).sqrt()
        for h in map(arb, knots.tolist()):
            tail = (h / root_2).erfc() / 2
            rows.append((float(tail.log()), float(-(-h * h / 2).exp() / root_2_pi / tail)))
    logs, slopes = np.array(rows).T.copy()
    return knots, logs, slopes


def _tangent(h: Floats) -> tuple[Floats, Floats, Floats]:
    """The nearest knot, and log Q and its slope there."""
    knots, logs, slopes = _table()
    index = ((np.clip(h, _FIRST, FAR) - _FIRST) * _PER_UNIT + 0.5).astype(np.intp)
    return knots[index], logs[index], slopes[index]


def tail_above(h: Floats) -> Floats:
    """At least Q(h)."""
    h = np.clip(h, _FIRST, FAR)
    knot, log, slope = _tangent(h)
    return np.minimum(np.exp(log + slope * (h - knot)) * (1 + _TAIL_ROUNDING) + FLOOR, 1)


def tail_below(h: Floats) -> Floats:
    """At most Q(h)."""
    knots, logs, _ = _table()
    return np.asarray(np.exp(np.interp(h, knots, logs, right=-np.inf)) * (1 - _TAIL_ROUNDING))


def both_above(h: Floats, k: Floats, correlation: Floats, panels: int = 8) -> Floats:
    """At least P(X ≥ h and Y ≥ k), for any correlation up to this one: the chance rises with it (Slepian)."""
    h, k = np.clip(np.maximum(h, k), -FAR, FAR), np.clip(np.minimum(h, k), -FAR, FAR)
    rho, found = np.clip(correlation, -_NEARLY_ONE, _NEARLY_ONE), np.zeros(len(h))
    for first in range(0, len(h), _CHUNK):
        part = slice(first, first + _CHUNK)
        heed(panels * len(h[part]))
        found[part] = _integral(h[part], k[part], rho[part], panels) * (1 + _PAIR_ROUNDING) + 4 * FLOOR
    return np.fmin(np.where(correlation <= _NEARLY_ONE, found, 1), tail_above(h))


def _integral(h: Floats, k: Floats, rho: Floats, panels: int) -> Floats:
    """∫ φ(x)·Q(y(x)) dx from h to `FAR`, from above, where y(x) = (k − ρ·x)/√(1 − ρ²).

    On each panel both factors are replaced by the exponentials of tangents to their logarithms. That holds for any
    panels. Some are placed where φ bends, and some where Q does.
    """
    root = np.sqrt((1 - rho) * (1 + rho))
    shares = (np.arange(1, panels + 1)[:, None] / panels) ** 1.3
    at_h = (k - rho * h) / root
    bend = np.where(rho < 0, np.maximum(at_h, -2.53), np.minimum(at_h, 6.1))
    ys = bend + (np.where(rho < 0, np.maximum(at_h, 0) + 2.71, -2.53) - bend) * np.vstack([0 * shares[:1], shares])
    start = np.maximum(h, -3.1)
    xs = start + (np.maximum(h, 0) + 2.47 - start) * shares
    edges = np.nan_to_num(np.vstack([h, xs, (k - root * ys) / rho, np.full(len(h), FAR)]))
    edges = np.sort(np.clip(edges, h, FAR), axis=0)
    a, b = edges[:-1], edges[1:]
    touch = np.clip(0, a + np.minimum((b - a) / 2, 0.3), b - np.minimum((b - a) / 2, 0.3))
    # Where Q falls steeply, its tangent must touch near the panel's first end.
    limit = np.where(rho < 0, np.maximum((k - rho * a) / root, 0) + 0.35, np.inf)
    knot, log, slope = _tangent(np.minimum((k - rho * touch) / root, limit))
    at_a, at_b = (touch * (touch / 2 - x) + log + slope * ((k - rho * x) / root - knot) for x in (a, b))
    fall = np.maximum(np.abs(at_a - at_b), 2.0**-40)
    areas = np.exp(np.maximum(at_a, at_b)) * (b - a) * -np.expm1(-fall) / fall
    return np.asarray(areas.sum(axis=0) / math.sqrt(2 * math.pi))
