"""Files whose witnesses belong to the bounding boxes that HiGHS suggested to the releases which wrote them.

Mostly those are the kernel's own boxes. But HiGHS drops a coefficient such as cos(π/2) in floats, and then a side was
left unbounded. Such a file is checked with HiGHS's suggestions again. They are not trusted, so the check is the same.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from .._errors import ProofError, TooCostly
from .._kernel.checked import CheckedBound
from .._kernel.exact.numbers import to_float
from .._kernel.exact.polyhedra import FaceFinder, faces_from
from .._kernel.exact.simplex import Face, Goal, simplex_faces
from .._kernel.files import check_file


def check_any_file(path: str | os.PathLike[str], max_size: float) -> tuple[CheckedBound, FaceFinder]:
    """The file's checked bound, and the finder of faces under which its proofs hold."""
    has_polyhedra = False

    def watched(faces: Sequence[Face], goals: Sequence[Goal], count: int) -> Iterator[Sequence[int]]:
        nonlocal has_polyhedra
        has_polyhedra = True
        return simplex_faces(faces, goals, count)

    try:
        with faces_from(watched):
            return check_file(path, max_size), simplex_faces
    except ProofError as error:
        if has_polyhedra and not isinstance(error, TooCostly):
            with suppress(ProofError), faces_from(highs_faces):
                return check_file(path, max_size), highs_faces
        raise


def highs_faces(faces: Sequence[Face], goals: Sequence[Goal], count: int) -> Iterator[Sequence[int]]:
    """`simplex_faces` by the very linear programs that those releases solved."""
    normals = np.array(
        [[to_float(face.normal[k]) if k in face.normal else 0.0 for k in range(count)] for face in faces]
    )
    offsets = [to_float(face.offset) for face in faces]
    yield _active(np.column_stack([normals, -np.ones(len(faces)), offsets]), count, 1)
    for index, sign in goals:
        yield _active(np.column_stack([normals, offsets]), index, sign)


def _active(table: np.ndarray, index: int, sign: int) -> list[int]:
    """The rows [normal, offset] that have a multiplier at the maximum of sign·x[index]."""
    from scipy.optimize import linprog

    if not np.isfinite(table).all():
        return []
    units = np.abs(table).max(axis=0)
    table = table / np.where(units > 0, units, 1)
    goal = [-sign * (k == index) for k in range(table.shape[1] - 1)]
    result = linprog(goal, A_ub=-table[:, :-1], b_ub=table[:, -1], bounds=(None, None), method="highs-ds")
    return np.flatnonzero(result.ineqlin.marginals).tolist() if result.status == 0 else []
