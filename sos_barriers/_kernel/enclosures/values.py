"""The values of an exact polynomial at many states, with every rounding bounded.

A barrier of high degree loses all its digits in monomials. So it is rewritten, exactly, in Chebyshev polynomials of
a box round the states, where its coefficients are about as large as its values.
"""

from __future__ import annotations

import numpy as np

from ..exact.chebyshev import to_chebyshev
from ..exact.floats import Floats
from ..exact.numbers import from_float, to_float
from ..exact.polynomials import Poly, gathered, rescaled, terms_of, variables_of
from .arrays import ULP, Intervals, outwards

# A box is halved while its error is above this share of its least value, or of 1, until there are `_MAX_BOXES`.
_TOLERANCE, _MAX_BOXES = 1e-10, 64
_TINY = 2.0**-900


@np.errstate(all="ignore")
def values_at(poly: Poly, states: Floats) -> Intervals:
    """Intervals that hold the polynomial at each row of finite floats, and at the decimals that those stand for."""
    named = variables_of(poly) or [0]
    poly, states = gathered(poly, named), states[:, named]
    values, errors = np.zeros(len(states)), np.zeros(len(states))
    batches = [np.arange(len(states))] if len(states) else []
    for rows in batches:  # It grows on the way.
        own = states[rows]
        values[rows], errors[rows] = _in_one_box(poly, own)
        if len(batches) < _MAX_BOXES and not errors[rows[0]] <= _TOLERANCE * max(1, np.abs(values[rows]).min()):
            column = own[:, np.argmax(np.ptp(own, axis=0))]
            low = column <= column.min() / 2 + column.max() / 2
            batches += [rows[low], rows[~low]] if low.any() and not low.all() else []
    return outwards(values - errors, values + errors)


def _in_one_box(poly: Poly, states: Floats) -> tuple[Floats, float]:
    """The values, and one bound on their errors.

    With x = centre + radius·u, the computed u is off by at most `shift`, and both are in [−1, 1]. There |T_k| ≤ 1 and
    |T_k′| ≤ k², and the recurrence adds at most 2·k² ulps. The factor 2 covers products of these errors, and the
    rounding of the bound itself.
    """
    lo, hi = states.min(axis=0), states.max(axis=0)
    centre, reach = lo / 2 + hi / 2, np.maximum(-lo, hi)
    radius = (hi / 2 - lo / 2) + reach * 2.0**-20 + _TINY
    if not np.isfinite(radius).all():
        return np.zeros(len(states)), np.inf
    shift = 2 * ULP * (reach / radius + 1)
    frame = [(from_float(c), from_float(r)) for c, r in zip(centre, radius, strict=True)]
    terms = terms_of(to_chebyshev(rescaled(poly, frame)))
    tables = []
    for u, degree in zip(np.clip((states - centre) / radius, -1, 1).T, poly.degrees(), strict=True):
        tables.append(table := [np.ones(len(u)), u])
        while len(table) <= degree:
            table.append(2 * u * table[-1] - table[-2])
    total, error = np.zeros(len(states)), _TINY
    for powers, coefficient in terms.items():
        size = to_float(coefficient)
        product: float | Floats = size
        for table, k in zip(tables, powers, strict=True):
            product = product * table[k] if k else product
        total += product
        error += 2 * abs(size) * (np.square(powers) @ (shift + 2 * ULP) + (len(terms) + len(powers) + 2) * ULP)
    return total, error
