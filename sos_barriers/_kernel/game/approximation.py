"""Quantities that are within a tiny, known distance of a polynomial on a box."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from flint import fmpq

from ..deadline import heed
from ..exact.analytic import interpolant
from ..exact.chebyshev import from_chebyshev, majorant, size_of, to_chebyshev
from ..exact.intervals import Box, Interval
from ..exact.numbers import binary_scale
from ..exact.polynomials import (
    Picklable,
    Poly,
    by_powers,
    constant_term,
    from_terms,
    rescaled,
    ring,
    terms_of,
    variables_of,
)
from ..exact.ranges import maximum
from ..model.terms import Call

_BITS = 54
# Beyond these, exact arithmetic on an approximation's powers takes too long.
_MAX_DEGREE = 64
_MAX_TERMS = 400
_MAX_COMPOSED = 20_000
_MAX_COMPOSED_DEGREE = 800


@dataclass(frozen=True, eq=False)
class Approximation(Picklable):
    """A quantity within `error` of `poly` on the box, which is bounded along the polynomial's variables."""

    poly: Poly
    error: fmpq
    box: Box
    _powers: list[Approximation] = field(default_factory=list, init=False, repr=False)

    @cached_property
    def size(self) -> fmpq:
        """A bound on |poly| on the box."""
        return constant_term(majorant(self.poly, self.box))

    def power(self, exponent: int) -> Approximation:
        """A power of the quantity. A smooth one needs far less than that multiple of the degree."""
        powers = self._powers
        while len(powers) <= exponent:
            last = powers[-1] if powers else None
            if last is None:
                powers.append(Approximation(self.poly**0, fmpq(0), self.box))
                continue
            error = (last.size + last.error) * (self.size + self.error) - last.size * self.size
            powers.append(Approximation(last.poly * self.poly, error, self.box).economised())
        return powers[exponent]

    @cached_property
    def rough(self) -> Approximation:
        """The same quantity to about four digits, which is far cheaper to take ranges of."""
        options = (self.economised(degree) for degree in range(1, int(self.poly.total_degree())))
        return next((option for option in options if option.error * 2**13 <= self.size), self)

    def economised(self, degree: float = math.inf) -> Approximation:
        """The same quantity with short Chebyshev coefficients, and none that is negligible or beyond the degree."""
        if self.poly.is_constant():
            return self
        named = variables_of(self.poly)
        heed(200 + len(self.poly) * (30 + 2 * int(self.poly.total_degree())))
        frame = [(s.centre, s.radius) if k in named else (fmpq(0), fmpq(1)) for k, s in enumerate(self.box)]
        series = to_chebyshev(rescaled(self.poly, frame))
        unit = binary_scale(size_of(series)) / 2**_BITS
        terms = {powers: (c / unit).round() * unit for powers, c in terms_of(series).items() if sum(powers) <= degree}
        kept = from_terms(len(frame), terms)
        error = ((self.error + size_of(series - kept)) / unit).ceil() * unit
        back = [(-c / r, 1 / r) if r else (c, r) for c, r in frame]
        return Approximation(rescaled(from_chebyshev(kept), back), error, self.box)


def approximate(call: Call, argument: Approximation) -> Approximation | None:
    """The function of an approximate argument, or None if no polynomial of a moderate degree is shown to be near."""
    p, box = argument.poly, argument.box
    span = Interval(-maximum(-p, box) - argument.error, maximum(p, box) + argument.error).shortened(8)
    if (near := polynomial_near(call, span)) is None:
        return None
    degree = int(near.poly.total_degree() * p.total_degree())
    if degree > _MAX_COMPOSED_DEGREE or math.comb(len(variables_of(p)) + degree, len(variables_of(p))) > _MAX_COMPOSED:
        return None
    slope = constant_term(majorant(near.poly.derivative(0), near.box))
    found = Approximation(near.poly.compose(p, ctx=p.context()), near.error + slope * argument.error, box).economised()
    return found if found.poly.total_degree() <= _MAX_DEGREE and len(found.poly) <= _MAX_TERMS else None


def polynomial_near(call: Call, span: Interval) -> Approximation | None:
    """The function itself on an interval of positive width, as a polynomial in one variable."""
    if not span.bounded or not span.radius or (found := interpolant(call.f.analytic, span)) is None:
        return None
    series, error = found
    poly = from_chebyshev(ring(1).from_dict({(k,): c for k, c in enumerate(series)}))
    return Approximation(rescaled(poly, [(-span.centre / span.radius, 1 / span.radius)]), error, (span,)).economised()


def substituted(poly: Poly, approximations: Mapping[int, Approximation], box: Box | None) -> tuple[Poly, Poly]:
    """The polynomial with some variables replaced by their approximations, and a bound on the change on the box.

    With no box the bound is not worked out, and is given as 0.
    """
    total = error = poly.context().constant(0)
    for coefficient, powers in _grouped(poly, list(approximations.items())):
        total += coefficient * math.prod(power.poly for power in powers)
        if box is not None and powers:
            slack = math.prod(p.size + p.error for p in powers) - math.prod(p.size for p in powers)
            error += slack * majorant(coefficient, box)
    return total, error


def _grouped(poly: Poly, pending: list[tuple[int, Approximation]]) -> Iterator[tuple[Poly, list[Approximation]]]:
    """The polynomial as a sum of coefficients, each times some powers of the approximated variables."""
    if not pending:
        yield poly, []
        return
    (index, approximation), *rest = pending
    for exponent, part in enumerate(by_powers(poly, index)):
        for coefficient, powers in _grouped(part, rest) if part else ():
            yield coefficient, [approximation.power(exponent), *powers] if exponent else powers
