"""A polynomial feedback law as an array of gains, and its exact form with short decimal coefficients.

The gains are in normalised coordinates: with z = (x − origin)/radius, u = middle + reach·(gains · monomials of z),
where `middle` and `reach` are the centre and the half-width of the input's range.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from ..._estimates.rationals import short_decimal
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.numbers import from_float
from ..._kernel.exact.polynomials import Poly, constant_term, ring
from .plant import Plant


@dataclass(frozen=True, eq=False)
class Gains:
    """Entry [j, k] of `table` is the coefficient in input j of monomial k, which lists its states with repeats."""

    monomials: tuple[tuple[int, ...], ...]
    table: Floats

    @property
    def degree(self) -> int:
        return len(self.monomials[-1])

    def with_table(self, table: Floats) -> Gains:
        return replace(self, table=table)

    def raised(self, count: int, degree: int) -> Gains:
        """The same law, with room for the monomials in `count` states up to this degree."""
        monomials = monomials_of(count, degree)
        return Gains(monomials, np.pad(self.table, ((0, 0), (0, len(monomials) - len(self.monomials)))))

    def unclipped(self, limits: Floats) -> Gains:
        """The law with its gains lowered until it keeps well within the limits, wherever each |z| is at most 1."""
        room = 0.9 * limits[:, None]
        constants, slopes = np.clip(self.table[:, :1], -room / 2, room / 2), self.table[:, 1:]
        scale = np.minimum((room - np.abs(constants)) / (np.abs(slopes).sum(axis=1, keepdims=True) + 1e-12), 1)
        return self.with_table(np.hstack([constants, slopes * scale]))

    def features(self, z: Floats) -> Floats:
        return np.array([math.prod((z[k] for k in m), start=np.ones(z.shape[1])) for m in self.monomials])


def monomials_of(count: int, degree: int) -> tuple[tuple[int, ...], ...]:
    return tuple(m for k in range(degree + 1) for m in itertools.combinations_with_replacement(range(count), k))


def precision_of(plant: Plant) -> float:
    """How far a gain may be moved for the sake of a shorter decimal. It shrinks with the narrowest target set."""
    return 0.02 * min(1.0, *(float(widths.min()) for _, widths in plant.goals))


def in_decimals(gains: Gains, plant: Plant) -> tuple[Poly, ...]:
    """The law of each input. Gains are rounded before x − origin is expanded, as the origin may be far from 0."""
    polynomials, precision, laws = ring(len(plant.floats.origin)), precision_of(plant), []
    shifted = [x - c for x, c in zip(polynomials.gens(), plant.floats.origin, strict=True)]
    for row, middle, reach in zip(gains.table, plant.floats.middle, plant.reach, strict=True):
        law = polynomials.constant(middle + from_float(row[0] * reach))
        for monomial, gain in zip(gains.monomials[1:], row[1:], strict=True):
            if abs(gain) > precision:
                unit = reach / math.prod(plant.radius[k] for k in monomial)
                short = short_decimal(from_float(gain * unit), from_float(precision * unit))
                law += math.prod((shifted[k] for k in monomial), start=polynomials.constant(short))
        constant: fmpq = constant_term(law)
        laws.append(law - constant + short_decimal(constant, from_float(precision * reach)))
    return tuple(laws)
