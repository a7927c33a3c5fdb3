"""The bounding box of a polyhedron. Each bound is a nonnegative combination of faces, checked in rationals."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

from flint import fmpq, fmpq_mat

from .intervals import INF, Box, Interval
from .polynomials import Poly, constant_term, sparse_terms
from .simplex import Face, Goal, simplex_faces

# Suggests the faces to combine, as `simplex_faces` does. Whatever it says, the box holds the polyhedron.
FaceFinder: TypeAlias = Callable[[Sequence[Face], Sequence[Goal], int], Iterator[Sequence[int]]]

_FINDER: ContextVar[FaceFinder] = ContextVar("finder", default=simplex_faces)


@contextmanager
def faces_from(finder: FaceFinder) -> Iterator[None]:
    """Within the block, boxes rest on this finder's suggestions. A file from an early release may need its own."""
    token = _FINDER.set(finder)
    try:
        yield
    finally:
        _FINDER.reset(token)


def polyhedron_box(box: Box, where: Sequence[Poly]) -> Box | None:
    """A box that holds the points of `box` at which each linear polynomial is at least 0, or None if there are none."""
    faces = [Face({k: c for c, powers in sparse_terms(g) for k in powers}, constant_term(g)) for g in where]
    named = sorted({index for face in faces for index in face.normal})
    faces += [Face({index: fmpq(1)}, -side.lo) for index, side in enumerate(box) if side.has_lo]
    faces += [Face({index: fmpq(-1)}, side.hi) for index, side in enumerate(box) if side.has_hi]
    suggestions = _FINDER.get()(faces, [(index, sign) for index in named for sign in (-1, 1)], len(box))
    # Farkas's lemma: a bound below 0 on a new variable t, where each face is at least t, leaves no common point.
    lifted = [Face({**faces[k].normal, len(box): fmpq(-1)}, faces[k].offset) for k in next(suggestions)]
    if _ceiling({len(box): 1}, lifted) < 0:
        return None
    sides = list(box)
    for index in named:
        lo, hi = (_ceiling({index: sign}, [faces[k] for k in next(suggestions)]) for sign in (-1, 1))
        sides[index] = Interval(-lo, hi)
    return tuple(sides)


def _ceiling(goal: Mapping[int, int], faces: Sequence[Face]) -> fmpq:
    """An upper bound on goal·x: Σ weight·offset, if Σ weight·normal = −goal for just one set of weights, all ≥ 0."""
    if not faces:
        return INF
    states = sorted({*goal, *(index for face in faces for index in face.normal)})
    reduced, rank = fmpq_mat([[*(face.normal.get(k, 0) for face in faces), -goal.get(k, 0)] for k in states]).rref()
    weights = [reduced[k, len(faces)] for k in range(rank)]
    if rank != len(faces) or any(reduced[k, k] != 1 or weights[k] < 0 for k in range(rank)):
        return INF
    return sum(weight * face.offset for weight, face in zip(weights, faces, strict=True))
