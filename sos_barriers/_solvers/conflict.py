"""The equations that take part in a ray which shows a program to be infeasible."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from .faces import Mask
from .program import Floats, Indices, Program
from .residuals import Residuals

_NEGLIGIBLE = 1e-9


def conflicting_equations(residuals: Residuals, ray: Floats) -> Mask:
    """Those on which the ray is not zero, or fewer if a ray on fewer passes the same check.

    An interior-point method's ray holds every equation that could take part. Its part on each block of equations may be
    scaled by any λ ≥ 0, as long as the free variables still cancel. A vertex of that program needs all its blocks.
    """
    program = residuals.program
    blocks = _blocks(program)
    parts = sparse.csr_array((ray, (np.arange(len(ray)), blocks)))
    sums = sparse.vstack([program.free.T @ parts, (program.rhs @ parts)[None]], format="csr")
    sizes = np.append(abs(program.free.T) @ np.abs(ray), program.rhs @ ray)
    sums = sparse.diags_array(1 / np.where(sizes > 0, sizes, 1)) @ sums
    vertex = linprog(np.ones(parts.shape[1]), A_eq=sums, b_eq=np.eye(1, len(sizes), len(sizes) - 1)[0])
    if vertex.success:
        fewer = ray * (vertex.x * (vertex.x > _NEGLIGIBLE * vertex.x.max()))[blocks]
        if residuals.shows_infeasible(fewer):
            return np.asarray(fewer != 0)
    weights = np.abs(ray) * residuals.balanced.rows
    return np.asarray(weights > _NEGLIGIBLE * weights.max())


def _blocks(program: Program) -> Indices:
    """A number for each equation. Equations that share a semidefinite matrix have the same."""
    entries, height = sparse.coo_array(program.cone), len(program.rhs)
    matrices = np.searchsorted(program.offsets, entries.col, side="right") - 1
    nodes = height + len(program.sizes)
    links = sparse.coo_array((np.ones(entries.nnz), (entries.row, height + matrices)), shape=(nodes, nodes))
    return np.asarray(connected_components(links, directed=False)[1][:height])
