"""The largest value of linear forms over a set of starts, from above: its support function."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from flint import fmpq, fmpq_mat

from ..deadline import heed
from ..distributions.algebra import is_psd
from ..enclosures.arrays import ULP, outwards
from ..exact.floats import Floats, rounded
from ..exact.intervals import Box
from ..exact.numbers import to_float
from ..exact.pieces import Piece
from ..exact.polynomials import Poly, constant_term, variables_of
from .loop import TINY
from .responses import Indices, signed

# The vertices of a polytope are sought among at most this many choices of its faces.
_MAX_CHOICES = 4000


@dataclass(frozen=True, eq=False)
class Shape:
    """The `named` states are in the convex hull of the rows of `points`, plus the ellipsoid {Q^½·v: |v| ≤ 1}."""

    named: list[int]
    points: Floats
    ellipsoid: Floats | None = None


@dataclass(frozen=True, eq=False)
class Starts:
    """States from `lo` to `hi` that are in each of the shapes."""

    lo: Floats
    hi: Floats
    shapes: tuple[Shape, ...] = ()

    def support(self, forms: Floats, states: Indices) -> Floats:
        """The forms are along the last axis, in these states. Each gives two faces: itself and its negative."""
        rounding = 4 * (len(self.lo) + 8) * ULP
        faces = np.swapaxes(signed(np.swapaxes(forms, -1, -2)), -1, -2)
        ends = np.where(faces == 0, 0, faces * np.where(faces > 0, self.hi[states], self.lo[states]))
        least = ends.sum(axis=-1) + rounding * np.abs(ends).sum(axis=-1)
        for shape in self.shapes:
            heed(faces.size * (len(shape.points) + len(shape.named)) / 100)
            inside = np.isin(states, shape.named)
            places = np.searchsorted(shape.named, states[inside])
            own, rest, points = faces[..., inside], ends[..., ~inside], shape.points[:, places].T
            value = (own @ points).max(axis=-1) + rest.sum(axis=-1)
            size = np.abs(own) @ np.abs(points).max(axis=1, initial=0) + np.abs(rest).sum(axis=-1)
            if shape.ellipsoid is not None:
                matrix = shape.ellipsoid[np.ix_(places, places)]
                square = (own @ matrix * own + rounding * (np.abs(own) @ np.abs(matrix) * np.abs(own))).sum(axis=-1)
                radius = np.sqrt(square + TINY)
                value, size = value + radius, size + radius
            least = np.fmin(least, value + rounding * size)
        return np.asarray(outwards(least, least + TINY).hi)


def starts_in(box: Box) -> Starts:
    return Starts(np.array([rounded(side.lo, -1) for side in box]), np.array([rounded(side.hi, 1) for side in box]))


@lru_cache(maxsize=16)
def starts_of(piece: Piece) -> Starts:
    """Any constraint that is neither flat nor an ellipsoid counts only through the piece's box."""
    box, constraints = starts_in(piece.box), piece.constraints
    flat = [g for g in constraints if g.total_degree() == 1]
    shapes = [_polytope(flat, piece.box), *(_ellipsoid(g) for g in constraints if g.total_degree() == 2)]
    return Starts(box.lo, box.hi, tuple(shape for shape in shapes if shape))


def _ellipsoid(g: Poly) -> Shape | None:
    """With H positive definite, g = g(c) − (x − c)ᵀ·H·(x − c)/2 ≥ 0 is the ellipsoid round c with Q = 2·g(c)·H⁻¹."""
    named = variables_of(g)
    heed(len(named) ** 3)
    slopes = [g.derivative(i) for i in named]
    hessian = [[-constant_term(slope.derivative(j)) for j in named] for slope in slopes]
    if not is_psd(hessian) or not fmpq_mat(hessian).det():
        return None
    inverse, gradient = fmpq_mat(hessian).inv(), fmpq_mat([[constant_term(slope)] for slope in slopes])
    centre = inverse * gradient
    peak = max(constant_term(g) + (gradient.transpose() * centre)[0, 0] / 2, fmpq(0))
    return Shape(named, _nearest([centre.entries()]), _nearest((2 * peak * inverse).tolist()))


def _polytope(faces: Sequence[Poly], box: Box) -> Shape | None:
    """The vertices of the part of the box where each face is at least 0, if there are few enough choices."""
    named = sorted({i for g in faces for i in variables_of(g)})
    choices = math.comb(len(faces) + 2 * len(named), len(named))
    if not named or choices > _MAX_CHOICES or not all(box[i].bounded for i in named):
        return None
    rows = [[*(constant_term(g.derivative(i)) for i in named), constant_term(g)] for g in faces]
    for i in named:
        rows += [[*(int(j == i) for j in named), -box[i].lo], [*(-int(j == i) for j in named), box[i].hi]]
    table, vertices = fmpq_mat(rows), set()
    for chosen in itertools.combinations(rows, len(named)):
        heed(100)
        if (normals := fmpq_mat([row[:-1] for row in chosen])).det():
            vertex = normals.solve(fmpq_mat([[-row[-1]] for row in chosen])).entries()
            if min((table * fmpq_mat([[x] for x in (*vertex, 1)])).entries()) >= 0:
                vertices.add(tuple(vertex))
    return Shape(named, _nearest(sorted(vertices))) if vertices else None


def _nearest(rows: Sequence[Sequence[fmpq]]) -> Floats:
    return np.array([[to_float(x) for x in row] for row in rows])
