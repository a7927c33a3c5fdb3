"""Points of an intersection of polynomial conditions, found by Gauss-Newton projection and made rational."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat

from .._kernel.deadline import heed
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import binary_scale, from_float, to_float
from .._kernel.exact.polynomials import Poly, constant_term, rescaled, terms_of, variables_of
from .._kernel.exact.sets import AllOf, Atom, contains
from .evaluation import Flags, recentred
from .rationals import Point, root_distances, short_decimal, solve_linear

# Distances are in units of the size of the set.
_CONVERGED = 1e-11
_MARGIN = 1e-6
_ITERATIONS = 60


@dataclass(frozen=True)
class _Chart:
    """The atoms and their gradients in floats, in the coordinates (x − centre) / scale."""

    centre: Point
    scale: Point
    powers: Floats
    coefficients: Floats
    equalities: Flags

    def distances(self, points: Floats) -> tuple[Floats, Floats]:
        """To first order, each point's signed distance to each boundary, and the unit normal there."""
        monomials = np.prod(points[:, None, :] ** self.powers, axis=2)
        values = np.tensordot(monomials, self.coefficients, axes=1)
        lengths = np.maximum(np.linalg.norm(values[..., 1:], axis=2), 1e-100)
        return values[..., 0] / lengths, values[..., 1:] / lengths[..., None]

    def project(self, points: Floats, margin: float = 0, pinned: Flags | None = None) -> tuple[Floats, Flags]:
        """Moves points into the set, and onto the `pinned` boundaries. Also says which arrived."""
        heed()
        tight = self.equalities if pinned is None else self.equalities | pinned
        damping = 1e-10 * np.eye(points.shape[1])
        for _ in range(_ITERATIONS):
            distances, normals = self.distances(points)
            distances = distances - margin * ~self.equalities
            # A boundary that a point has just reached stays active, or it would zigzag into a sharp corner.
            active = tight | (distances < _CONVERGED)
            errors = np.nan_to_num(np.where(tight, distances, np.minimum(distances, 0)), nan=1e6)
            arrived = np.abs(errors).max(axis=1) <= _CONVERGED
            rows = np.nan_to_num(normals * active[..., None]).transpose(0, 2, 1)
            pull = rows @ np.clip(errors, -1e6, 1e6)[..., None]
            step = np.linalg.solve(rows @ rows.transpose(0, 2, 1) + damping, pull)[..., 0]
            points = points - step
            if np.abs(step).max(initial=0) <= _CONVERGED / 100:
                break
        return points, arrived

    def state(self, point: Floats) -> Point:
        return tuple(c + s * from_float(u) for c, s, u in zip(self.centre, self.scale, point, strict=True))

    def decimals(self, point: Floats, digits: int) -> Point:
        return tuple(short_decimal(x, s / 10**digits) for x, s in zip(self.state(point), self.scale, strict=True))


def projected_states(atoms: Sequence[Atom], count: int, limit: int, rng: np.random.Generator) -> list[Point]:
    """Points that meet all the atoms: exactly, or else but for rounding on an equality."""
    keys = {atom.key for atom in atoms}
    atoms = [Atom(a.poly, "==") if a.relation == ">=" and Atom(-a.poly, ">=").key in keys else a for a in atoms]
    cell = AllOf(tuple(atoms))
    curved = [atom for atom in atoms if atom.poly.total_degree() > 1]
    centres = list(dict.fromkeys(_centre(group, count) for group in (curved, atoms) if group))
    states = [centre for centre in centres if contains(cell, centre)]
    with np.errstate(all="ignore"):
        for centre in centres:
            chart, points = _explore(atoms, centre, rng)
            if len(points):
                return list(dict.fromkeys(states + _rational(atoms, chart, points[spread_out(points, limit)])))
    return states


def spread_out(points: Floats, limit: int) -> list[int]:
    """Indices of rows: the outermost, and then each time the furthest from those before.

    Room is kept for the most central row, and for the least and greatest along each axis.
    """
    lo, hi = points.min(axis=0), points.max(axis=0)
    # The floor keeps rounding error in a coordinate that does not vary from counting as distance.
    points = (points - (lo + hi) / 2) / np.maximum(hi - lo, 1e-9 * (hi - lo).max() or 1)
    radii = np.round(np.linalg.norm(points, axis=1), 9)
    order = [int(radii.argmax())]
    gaps = np.full(len(points), np.inf)
    while len(order) < limit:
        gaps = np.minimum(gaps, np.linalg.norm(points - points[order[-1]], axis=1))
        if gaps.max() == 0:
            break
        order.append(int(np.round(gaps / gaps.max(), 9).argmax()))
    wanted = [int(radii.argmin())]
    for column in (*points.T, *-points.T):
        if column.max() > column[order[: limit // 2] + wanted].max() + 1e-6:
            wanted.append(int(column.argmax()))
    wanted = wanted[: (limit - 1) // 2]
    dropped = [index for index in order if index not in wanted][limit - len(wanted) :]
    return [index for index in dict.fromkeys(order + wanted) if index not in dropped]


def _centre(atoms: Sequence[Atom], count: int) -> Point:
    """The least-squares zero of the atoms' affine derivatives: the middle of a box or of an ellipsoid."""
    rows = []
    for atom in atoms:
        level = [atom.poly]
        while level:
            for poly in (poly for poly in level if poly.total_degree() == 1):
                slopes = [constant_term(poly.derivative(axis)) for axis in range(count)]
                rows.append([c / max(map(abs, slopes)) for c in (*slopes, -constant_term(poly))])
            derivatives = (p.derivative(axis) for p in level if p.total_degree() > 1 for axis in variables_of(p))
            level = list({str(poly): poly for poly in derivatives}.values())[:200]
    matrix = fmpq_mat(rows)
    return tuple(solve_linear((matrix.transpose() * matrix).tolist()[:count]))


def _chart(atoms: Sequence[Atom], centre: Point, scale: Point) -> _Chart:
    count = len(centre)
    tables = []
    for atom in atoms:
        poly = rescaled(atom.poly, list(zip(centre, scale, strict=True)))
        poly /= binary_scale(max(map(abs, poly.coeffs()), default=fmpq(0)))
        tables += [terms_of(p) for p in (poly, *(poly.derivative(axis) for axis in range(count)))]
    index = {powers: row for row, powers in enumerate(dict.fromkeys(itertools.chain(*tables)))}
    coefficients = np.zeros((len(index), len(tables)))
    for column, table in enumerate(tables):
        for powers, coefficient in table.items():
            coefficients[index[powers], column] = to_float(coefficient)
    equalities = np.array([atom.relation == "==" for atom in atoms])
    shaped = coefficients.reshape(len(index), len(atoms), count + 1)
    return _Chart(centre, scale, np.array(list(index), dtype=np.float64), shaped, equalities)


def _explore(atoms: Sequence[Atom], centre: Point, rng: np.random.Generator) -> tuple[_Chart, Floats]:
    """A chart that fits the set, and points of the set in it."""
    count = len(centre)
    polys = [recentred(atom.poly, centre) for atom in atoms]
    distances = [root_distances(polys, axis) for axis in range(count)]
    known = [d[len(d) // 2] if d else None for d in distances]
    usual = max(filter(None, known), default=1.0)
    chart = _chart(atoms, centre, tuple(binary_scale(from_float(size or usual)) for size in known))
    directions = np.vstack([np.eye(count), np.ones((1, count)), rng.standard_normal((16, count))])
    directions = np.vstack([directions, -directions])
    seeds = np.vstack([np.zeros((1, count)), 4 * directions, 0.4 * directions, 1e3 * directions])
    points = _projected(chart, np.vstack([seeds, *_on_ellipsoids(atoms, chart, directions)]))
    for _ in range(3):
        if not len(points):
            return chart, points
        # Boundaries far from the set, which do not touch it, make the first chart too coarse.
        lo, hi = points.min(axis=0), points.max(axis=0)
        small = (hi - lo > 100 * _CONVERGED) & (hi - lo < 0.1)
        if not small.any():
            break
        scale = (s * binary_scale(from_float(k)) for s, k in zip(chart.scale, np.where(small, hi - lo, 1), strict=True))
        finer = _chart(atoms, chart.state(np.where(small, (lo + hi) / 2, 0)), tuple(scale))
        if not len(found := _projected(finer, np.vstack([seeds, *_on_ellipsoids(atoms, finer, directions)]))):
            break
        chart, points = finer, found
    # A corner is where as many boundaries meet as there are states.
    ranks = np.abs(chart.distances(points)[0]).argsort(axis=1).argsort(axis=1)
    corners = _projected(chart, points, ranks < count)
    between = np.vstack([points.mean(axis=0), (points + rng.permutation(points))[:16] / 2])
    points = np.vstack([corners, points, _projected(chart, between)])
    return chart, points[np.sort(np.unique(np.round(points, 7) + 0.0, axis=0, return_index=True)[1])]


def _on_ellipsoids(atoms: Sequence[Atom], chart: _Chart, directions: Floats) -> Iterator[Floats]:
    """Points all round each ellipsoid. Projection alone would miss the tips of a thin, slanted one."""
    axes = range(len(chart.centre))
    for atom in (atom for atom in atoms if atom.poly.total_degree() == 2):
        poly = rescaled(atom.poly, list(zip(chart.centre, chart.scale, strict=True)))
        slopes = [poly.derivative(axis) for axis in axes]
        gradient = np.array([to_float(constant_term(slope)) for slope in slopes])
        hessian = np.array([[to_float(constant_term(slope.derivative(j))) for j in axes] for slope in slopes])
        middle = -np.linalg.pinv(hessian) @ gradient
        curvatures, vectors = np.linalg.eigh(hessian)
        radii = np.sqrt(-(2 * to_float(constant_term(poly)) + gradient @ middle) / curvatures)
        units = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        yield middle + (units * np.where(radii < 1e6, radii, 1)) @ vectors.T


def _projected(chart: _Chart, points: Floats, pinned: Flags | None = None) -> Floats:
    moved, arrived = chart.project(points, pinned=pinned)
    return moved[arrived]


def _rational(atoms: Sequence[Atom], chart: _Chart, points: Floats) -> list[Point]:
    """A rational state for each point, where there is one."""
    cell = AllOf(tuple(atoms))
    inequalities = AllOf(tuple(atom for atom in atoms if atom.relation != "=="))
    equalities = [atom.poly for atom in atoms if atom.relation == "=="]
    inner, arrived = chart.project(points, margin=_MARGIN)
    exact: list[Point] = []
    rounded: list[tuple[Point, Point]] = []
    for point, nudged in zip(points, np.where(arrived[:, None], inner, points), strict=True):
        options = (_solved(equalities, option) for option in _roundings(chart, point, nudged))
        if state := next((option for option in options if contains(cell, option)), None):
            exact.append(state)
        elif equalities:
            precise = _solved(equalities, chart.decimals(nudged, 15))
            if contains(inequalities, precise):
                rounded.append((precise, chart.decimals(nudged, 8)))
    quadrics = [poly for poly in equalities if poly.total_degree() == 2]
    for precise, coarse in rounded:
        chords = (_along_chord(poly, known, coarse) for poly in quadrics for known in exact[:2])
        exact.append(next((end for end in chords if contains(cell, end) and _near(chart, end, precise)), precise))
    return exact


def _roundings(chart: _Chart, point: Floats, nudged: Floats) -> Iterator[Point]:
    """Rational states near a point, the most readable first."""
    close = chart.decimals(point, 10)
    if close == chart.decimals(point, 7):
        yield close
    fractions = (Fraction(int(x.p), int(x.q)).limit_denominator(1000) for x in close)
    simple = tuple(fmpq(x.numerator, x.denominator) for x in fractions)
    if _near(chart, simple, close, 9):
        yield simple
    yield chart.decimals(nudged, 7)
    yield chart.decimals(nudged, 10)
    yield close


def _near(chart: _Chart, one: Point, other: Point, digits: int = 4) -> bool:
    return all(abs(x - y) <= s / 10**digits for x, y, s in zip(one, other, chart.scale, strict=True))


def _solved(equalities: Sequence[Poly], state: Point) -> Point:
    """The state after one exact Newton step in the variables in which the equalities are affine."""
    free = [axis for axis in range(len(state)) if all(p.degrees()[axis] <= 1 for p in equalities)]
    if not equalities or not free:
        return state
    rows = [[*(poly.derivative(axis)(*state) for axis in free), -poly(*state)] for poly in equalities]
    steps = dict(zip(free, solve_linear(rows), strict=True))
    moved = tuple(x + steps.get(axis, 0) for axis, x in enumerate(state))
    return moved if all(poly(*moved) == 0 for poly in equalities) else state


def _along_chord(quadric: Poly, known: Point, towards: Point) -> Point:
    """Where a line from one rational point of a quadric meets it again, which is rational too."""
    direction = [y - x for x, y in zip(known, towards, strict=True)]
    slope = sum(quadric.derivative(axis)(*known) * d for axis, d in enumerate(direction))
    bend = quadric(*towards) - slope
    return tuple(x - d * slope / bend for x, d in zip(known, direction, strict=True)) if bend else known
