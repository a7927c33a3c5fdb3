"""Rigorous upper bounds on polynomials over boxes, by exact interval arithmetic and bisection."""

import heapq
import itertools
import math
from collections.abc import Sequence

from flint import fmpq

from ..deadline import heed
from .intervals import INF, Box, Interval
from .polynomials import Poly, constant_term, rescaled, variables_of


def enclosure(poly: Poly, box: Box) -> Interval:
    """An interval that holds the polynomial's values on the box.

    Expanding about the box's own centre, or its finite end, makes the result independent of the origin.
    """
    if poly.total_degree() <= 1:
        # The terms come in the order of the variables, and then the constant. Listing their powers would be slow.
        heed(20 + 12 * len(poly))
        sides = [*(box[index] for index in variables_of(poly)), Interval(fmpq(1), fmpq(1))]
        terms = (side * Interval(c, c) for c, side in zip(poly.coeffs(), sides, strict=False))
        return sum(terms, Interval(fmpq(0), fmpq(0)))
    origin = [s.centre if s.bounded else s.lo if s.has_lo else s.hi if s.has_hi else fmpq(0) for s in box]
    used = variables_of(poly)
    named, degree = len(used), int(poly.total_degree())
    factors = min(named, degree)
    # The shift is paid for in advance, by the most terms that it can give, and then the sum by those that it gave.
    most = min(math.comb(named + degree, degree), len(poly) * (degree // factors + 1) ** factors, 10**18)
    heed(most * (0.1 + (degree / 15) ** 2))
    if all(box[index].bounded for index in used):
        units = [side.radius if side.bounded else fmpq(1) for side in box]
        return _on_unit_cube(rescaled(poly, list(zip(origin, units, strict=True))))
    poly = rescaled(poly, [(point, fmpq(1)) for point in origin])
    _heed_sum(poly, 5 + 10 * factors)
    box = tuple(side + Interval(-point, -point) for side, point in zip(box, origin, strict=True))
    total = Interval(fmpq(0), fmpq(0))
    for powers, coefficient in poly.terms():
        term = Interval(coefficient, coefficient)
        for side, power in zip(box, powers, strict=True):
            if power:
                term *= side ** int(power)
        total += term
    return total


def _on_unit_cube(poly: Poly) -> Interval:
    """On [−1, 1]ⁿ a monomial ranges over [−1, 1], or over [0, 1] if all its powers are even."""
    _heed_sum(poly, 2)
    lo = hi = constant_term(poly)
    for powers, c in zip(poly.monoms(), poly.coeffs(), strict=True):
        if any(power % 2 for power in powers):
            lo, hi = lo - abs(c), hi + abs(c)
        elif any(powers):
            lo, hi = (lo, hi + c) if c > 0 else (lo + c, hi)
    return Interval(lo, hi)


def _heed_sum(poly: Poly, work_per_term: float) -> None:
    count = poly.context().nvars()
    bits = max(constant_term(poly).height_bits(), poly.leading_coefficient().height_bits())
    heed(30 + 10 * count + len(poly) * (work_per_term + count / 2) * (1 + bits / 1000) ** 1.5)


def ceiling(poly: Poly, box: Box) -> fmpq:
    """An upper bound on the box, perhaps infinite. It is exact where the polynomial is monotone."""
    heed()
    return enclosure(poly, _highest_face(poly, box)).hi


def _highest_face(poly: Poly, box: Box) -> Box:
    """A face of the box on which the polynomial has the same supremum."""
    if poly.total_degree() <= 1:
        return box
    while True:
        before = box
        for index in splittable(box, [poly]):
            slope = enclosure(poly.derivative(index), box)
            if slope.lo >= 0 or slope.hi <= 0:
                end = box[index].hi if slope.lo >= 0 else box[index].lo
                box = with_side(box, index, Interval(end, end))
        if box is before:
            return box


def with_side(box: Box, index: int, side: Interval) -> Box:
    return (*box[:index], side, *box[index + 1 :])


def splittable(box: Box, polys: Sequence[Poly]) -> list[int]:
    """The variables that occur in the polynomials and range over a finite, positive width."""
    used = sorted({index for poly in polys for index in variables_of(poly)})
    return [index for index in used if box[index].bounded and box[index].radius]


def bisect(cell: Box, root: Box, polys: Sequence[Poly]) -> list[Box]:
    """The cell's halves across the side that has been cut least, or nothing if no cut can help."""
    choices = splittable(cell, polys)
    if not choices:
        return []
    index = max(choices, key=lambda i: cell[i].radius / root[i].radius)
    side = cell[index]
    halves = Interval(side.lo, side.centre), Interval(side.centre, side.hi)
    return [with_side(cell, index, half) for half in halves]


def maximum(poly: Poly, box: Box, where: Sequence[Poly] = (), *, cuts: int = 30) -> fmpq:
    """An upper bound over the points of the box at which each polynomial of `where` is at least 0.

    It is -INF if there are evidently no such points.
    """
    order = itertools.count()
    cells: list[tuple[fmpq, int, Box]] = []

    def consider(cell: Box, known: fmpq) -> None:
        heed()
        if all(ceiling(g, cell) >= 0 for g in where):
            # With no constraints, only the highest face can hold the maximum.
            cell = cell if where else _highest_face(poly, cell)
            heapq.heappush(cells, (-min(known, ceiling(poly, cell)), next(order), cell))

    consider(box, INF)
    for _ in range(cuts if where or poly.total_degree() > 1 else 0):
        halves = bisect(cells[0][2], box, [poly, *where]) if cells and cells[0][0] > -INF else []
        if not halves:
            break
        known = -heapq.heappop(cells)[0]
        for half in halves:
            consider(half, known)
    return -cells[0][0] if cells else -INF
