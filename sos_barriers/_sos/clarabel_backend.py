"""Clarabel, given the moment side. It is quickest on small Gram matrices: its memory grows with side⁴."""

import time

import clarabel
import numpy as np
from scipy import sparse

from .program import Program, Solution, Status, measure_error

# Clarabel sees the dual of our program, so its two kinds of infeasibility swap.
_STATUSES: dict[str, Status] = {
    "PrimalInfeasible": "unbounded",
    "AlmostPrimalInfeasible": "unbounded",
    "DualInfeasible": "infeasible",
    "AlmostDualInfeasible": "infeasible",
}


def solve(program: Program, tolerance: float, deadline: float) -> Solution:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    settings.chordal_decomposition_enable = False
    settings.time_limit = max(deadline - time.monotonic(), 0)
    height, width = program.free.shape
    cones = [clarabel.PSDTriangleConeT(n) if n > 1 else clarabel.NonnegativeConeT(1) for n in program.sizes.tolist()]
    result = clarabel.DefaultSolver(
        sparse.csc_matrix((height, height)),
        -program.rhs,
        sparse.csc_matrix(sparse.hstack([program.free, program.cone]).T),
        np.concatenate([program.free_cost, program.cone_cost]),
        [clarabel.ZeroConeT(width), *cones],
        settings,
    ).solve()
    if str(result.status) in _STATUSES:
        return Solution.none(_STATUSES[str(result.status)])
    y, x = np.split(np.array(result.z), [width])
    duals, slack = np.array(result.x), np.array(result.s)[width:]
    return Solution("solved", x, y, duals, slack, measure_error(program, x, y, duals, slack))
