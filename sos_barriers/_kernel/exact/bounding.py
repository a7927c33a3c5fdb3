"""Exact bounding boxes of sets cut out by polynomial inequalities.

Each rule only ever returns a superset. Where none applies, the set counts as unbounded.
"""

import itertools
from collections.abc import Sequence

from flint import fmpq, fmpq_mat, fmpq_poly

from ..deadline import heed
from .intervals import INF, Box, Interval
from .numbers import binary_scale
from .polyhedra import polyhedron_box
from .polynomials import Poly, constant_term, from_terms, terms_of, variables_of
from .precision import working_precision
from .ranges import ceiling, maximum, with_side

_BITS = 64


def real_roots(poly: Poly, variable: int) -> list[Interval]:
    """Disjoint enclosures of the distinct real roots, in order. A rational root is enclosed exactly."""
    coefficients = {powers[variable]: c for powers, c in terms_of(poly).items()}
    heed(60 + 10 * max(coefficients) ** 2 * (1 + max(c.height_bits() for c in coefficients.values()) / 500))
    factors = fmpq_poly([coefficients.get(k, 0) for k in range(max(coefficients) + 1)]).factor()[1]
    for bits in (_BITS * 2**k for k in itertools.count()):
        roots = []
        for factor, _ in factors:
            if factor.degree() == 1:
                roots.append(Interval(-factor[0] / factor[1], -factor[0] / factor[1]))
                continue
            with working_precision(2 * bits):
                for root, _ in factor.complex_roots():
                    if root.imag.is_zero():
                        # A grid far coarser than the ball keeps the result the same in any version of FLINT.
                        mid, rad = (
                            fmpq(2) ** int(e) * m for m, e in (root.real.mid().man_exp(), root.real.rad().man_exp())
                        )
                        step = binary_scale(mid) / 2**bits
                        roots.append(Interval(((mid - rad) / step).floor() * step, ((mid + rad) / step).ceil() * step))
        roots.sort(key=lambda root: root.lo)
        if all(left.hi < right.lo for left, right in itertools.pairwise(roots)):
            break
    return roots


def sign_pattern(poly: Poly, variable: int) -> tuple[list[Interval], list[bool]]:
    """For a polynomial in one variable: its roots, and whether it is positive in each gap around them."""
    roots = real_roots(poly, variable)
    probes = [(left.hi + right.lo) / 2 for left, right in itertools.pairwise(roots)]
    probes = [roots[0].lo - 1, *probes, roots[-1].hi + 1] if roots else [fmpq(0)]
    return roots, [constant_term(poly.subs({variable: probe})) > 0 for probe in probes]


def tighten(box: Box, where: Sequence[Poly]) -> Box | None:
    """A box that holds the points of `box` at which each polynomial is at least 0, or None if there are none."""
    heed()
    linear = [g for g in where if g.total_degree() == 1]
    curved = [g for g in where if g.total_degree() > 1]
    for rule, inputs in (
        *((_ellipsoid, [g]) for g in curved if g.total_degree() == 2),
        (polyhedron_box, linear),
        *((_one_at_a_time, [g]) for g in 2 * curved),
        *((_leading_form, [g]) for g in curved if g.total_degree() > 2),
    ):
        found = rule(box, inputs) if inputs else box
        if found is None:
            return None
        box = tuple(old & new.shortened(30) for old, new in zip(box, found, strict=True))
        if any(side.empty for side in box):
            return None
    return box


def _ellipsoid(box: Box, where: Sequence[Poly]) -> Box | None:
    """Where g = g(c) − (x − c)ᵀH(x − c)/2 with H positive definite, (xᵢ − cᵢ)² ≤ 2·g(c)·(H⁻¹)ᵢᵢ."""
    (g,) = where
    used = variables_of(g)
    hessian = [[-constant_term(g.derivative(i).derivative(j)) for j in used] for i in used]
    if any(fmpq_mat([row[:k] for row in hessian[:k]]).det() <= 0 for k in range(1, len(used) + 1)):
        return box
    inverse = fmpq_mat(hessian).inv()
    centre = (inverse * fmpq_mat([[constant_term(g.derivative(i))] for i in used])).entries()
    peak = constant_term(g.subs(dict(zip(used, centre, strict=True))))
    if peak < 0:
        return None
    for k, index in enumerate(used):
        reach = _root_above(2 * peak * inverse[k, k])
        box = with_side(box, index, Interval(centre[k] - reach, centre[k] + reach))
    return box


def _root_above(value: fmpq) -> fmpq:
    root, rest = (value.p * value.q * 4**_BITS).sqrtrem()
    return fmpq(root + (1 if rest else 0), value.q * 2**_BITS)


def _one_at_a_time(box: Box, where: Sequence[Poly]) -> Box | None:
    """Splits g into its terms in one variable alone and the rest, which it bounds."""
    (g,) = where
    for index in variables_of(g):
        own = g.subs({other: 0 for other in range(len(box)) if other != index})
        rest = INF if own.is_constant() else ceiling(g - own, box)
        if rest < INF:
            roots, positive = sign_pattern(own + rest, index)
            if not roots and not positive[0]:
                return None
            side = Interval(-INF if positive[0] else roots[0].lo, INF if positive[-1] else roots[-1].hi)
            box = with_side(box, index, box[index] & side)
            if box[index].empty:
                return None
    return box


def _leading_form(box: Box, where: Sequence[Poly]) -> Box | None:
    """If g's leading form is negative on the unit cube's surface, g is negative outside a larger cube."""
    (g,) = where
    used, degree, terms = variables_of(g), g.total_degree(), terms_of(g)
    if degree % 2 or all(box[index].bounded for index in used):
        return box
    leading = from_terms(len(box), {powers: c for powers, c in terms.items() if sum(powers) == degree})
    cube = (Interval(fmpq(-1), fmpq(1)),) * len(box)
    highest = max(maximum(leading, with_side(cube, i, Interval(fmpq(1), fmpq(1)))) for i in used)
    if highest >= 0:
        return box
    lower = [(abs(c), sum(powers) - degree) for powers, c in terms.items() if sum(powers) < degree]
    size = fmpq(1, 2**_BITS)
    while highest + sum(c * size**power for c, power in lower) >= 0:
        size *= 2
    for index in used:
        box = with_side(box, index, box[index] & Interval(-size, size))
    for index in used * 2:
        if any(side.empty for side in box):
            return None
        x = g.context().gen(index)
        box = with_side(box, index, Interval(-maximum(-x, box, where, cuts=60), maximum(x, box, where, cuts=60)))
    return box
