"""Clarabel. It is quickest on small Gram matrices: its memory grows with side⁴.

It gets the Gram side, where its answers have one to three more digits than on the moment side.
"""

import time

import clarabel
import numpy as np
from scipy import sparse

from .._kernel.deadline import seconds_left
from .failures import SolveFailure
from .memory import available_memory
from .program import DEFAULTS, Controls, Program, Solution, Status, measure_error

_STATUSES: dict[str, Status] = {
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}
# A Gram matrix with m entries gives a dense block of m² numbers. These are the measured bytes and seconds for each, up
# to the end of the first iteration, and the speed at which the blocks are factored.
_BYTES, _SECONDS, _FLOPS = 80, 1e-6, 1e10


def solve(program: Program, tolerance: float, deadline: float, controls: Controls = DEFAULTS) -> Solution:
    squares = np.diff(program.offsets).astype(float) ** 2
    _refuse_too_large(_BYTES * squares.sum())
    # Nothing can cut its setup or one of its iterations short.
    if _SECONDS * squares.sum() + (squares**1.5).sum() / _FLOPS > seconds_left():
        return Solution.none("failed")
    settings = clarabel.DefaultSettings()
    settings.verbose = controls.verbose
    if controls.iterations is not None:
        settings.max_iter = min(controls.iterations, 2**31)
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    settings.tol_infeas_abs = settings.tol_infeas_rel = min(tolerance, 1e-8)
    settings.chordal_decomposition_enable = False
    # With no quadratic cost, this constant is itself a pivot, and the default is too small for one.
    settings.static_regularization_constant = 1e-7
    settings.time_limit = max(min(deadline - time.monotonic(), seconds_left()), 0)
    height, entries = program.cone.shape
    cost = np.concatenate([program.cone_cost, program.free_cost])
    cones = [clarabel.PSDTriangleConeT(n) if n > 1 else clarabel.NonnegativeConeT(1) for n in program.sizes.tolist()]
    result = clarabel.DefaultSolver(
        sparse.csc_matrix((len(cost), len(cost))),
        cost,
        _constraints(program),
        np.concatenate([program.rhs, np.zeros(entries)]),
        [clarabel.ZeroConeT(height), *cones],
        settings,
    ).solve()
    # The slack's copy of the Gram matrices is the one that lies in the cone.
    x, y = np.array(result.s)[height:], np.array(result.x)[entries:]
    multipliers, slack = np.split(np.array(result.z), [height])
    if str(result.status) in _STATUSES:
        return Solution(_STATUSES[str(result.status)], x, y, -multipliers, slack)
    return Solution("solved", x, y, -multipliers, slack, measure_error(program, x, y, -multipliers, slack))


def _refuse_too_large(needed: float) -> None:
    """Where an allocation fails, Clarabel aborts the whole interpreter."""
    if needed > 1e7 and needed > (memory := available_memory()):
        raise SolveFailure(
            f"Clarabel would take about {needed / 1e9:.3g} GB of memory, where there is {memory / 1e9:.3g} GB. Use "
            'solver="cvxopt", which needs far less, or lower the degree.'
        )


def _constraints(program: Program) -> sparse.csc_matrix:
    """[[cone, free], [−I, 0]], built by rows: on small programs `block_array` costs a fifth of the solve."""
    (height, entries), cone, free = program.cone.shape, program.cone, program.free
    rows = [np.repeat(np.arange(height), np.diff(part.indptr)) for part in (cone, free)]
    places = (
        np.concatenate([*rows, height + np.arange(entries)]),
        np.concatenate([cone.indices, free.indices + entries, np.arange(entries)]),
    )
    values = np.concatenate([cone.data, free.data, -np.ones(entries)])
    return sparse.csc_matrix((values, places), shape=(height + entries, entries + free.shape[1]))
