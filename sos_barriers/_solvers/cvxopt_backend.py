"""cvxopt's `conelp`, given the moment side, with our own linear algebra for its Newton steps."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import cvxopt
import numpy as np
from cvxopt import misc
from scipy import sparse

from .kkt import NewtonSystem
from .program import DEFAULTS, Controls, Floats, Program, Solution, Status, measure_error, triangle, unpack

# conelp sees the dual of our program, so its two kinds of infeasibility swap.
_STATUSES: dict[str, Status] = {"primal infeasible": "unbounded", "dual infeasible": "infeasible"}

_PATIENCE = 4


def solve(program: Program, tolerance: float, deadline: float, controls: Controls = DEFAULTS) -> Solution:
    run = _Run(program, tolerance, deadline)
    options = {"show_progress": controls.verbose, "refinement": 0, "maxiters": controls.iterations or 120}
    try:
        result = cvxopt.solvers.conelp(
            cvxopt.matrix(-program.rhs),
            run.operator("cone", run.spread @ program.cone.T, program.cone @ run.gather),
            cvxopt.matrix(run.spread @ program.cone_cost),
            {"l": len(run.scalars), "q": [], "s": program.sizes[run.matrices].tolist()},
            run.operator("free", program.free.T, program.free),
            cvxopt.matrix(program.free_cost, (len(program.free_cost), 1), "d"),
            kktsolver=run.factor,
            options=options | {"feastol": max(tolerance, 1e-9), "abstol": tolerance, "reltol": tolerance},
        )
    except (ArithmeticError, ValueError):
        return run.best  # conelp breaks down by dividing by zero, often a step after a good point.
    lengths = {"z": run.gather.shape[1], "y": len(program.free_cost), "x": len(program.rhs), "s": run.gather.shape[1]}
    z, y, duals, s = (np.zeros(n) if result[name] is None else _view(result[name]) for name, n in lengths.items())
    if result["status"] in _STATUSES:
        return Solution(_STATUSES[result["status"]], run.gather @ z, y, duals, run.gather @ s)
    run.consider(run.gather @ z, y, duals, run.gather @ s)
    return run.best


def _view(matrix: cvxopt.matrix) -> Floats:
    return np.asarray(matrix).reshape(-1)


class _Run:
    """The callbacks of one call to `conelp`, and the best point that it has visited."""

    def __init__(self, program: Program, tolerance: float, deadline: float) -> None:
        self.program, self.tolerance, self.deadline = program, tolerance, deadline
        self.newton = NewtonSystem(program)
        self.best = Solution.none("failed")
        self.stalled = 0
        self.seen: dict[tuple[str, str], Floats] = {}
        self.products: dict[tuple[str, str], sparse.csr_array] = {}
        # conelp wants scalars first, and then each matrix in full, of which it reads the lower triangle.
        sizes = program.sizes
        self.scalars, self.matrices = np.flatnonzero(sizes == 1), np.flatnonzero(sizes > 1)
        order = np.concatenate([self.scalars, self.matrices])
        starts = np.empty_like(sizes)
        starts[order] = np.cumsum(sizes[order] ** 2) - sizes[order] ** 2
        places = np.concatenate([at + triangle(n)[0] + n * triangle(n)[1] for at, n in zip(starts, sizes, strict=True)])
        weights = np.concatenate([triangle(n)[2] for n in sizes])
        packed, shape = np.arange(len(places)), (len(places), int(np.sum(sizes**2)))
        self.gather = sparse.csr_array((weights, (packed, places)), shape=shape)
        self.spread = sparse.csr_array((1 / weights, (places, packed)), shape=shape[::-1])

    def operator(self, name: str, forward: sparse.sparray, backward: sparse.sparray) -> Callable[..., None]:
        self.products |= {(name, "N"): sparse.csr_array(forward), (name, "T"): sparse.csr_array(backward)}

        def apply(u: Any, v: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
            self.seen[name, trans] = _view(u)
            _view(v)[:] = alpha * (self.products[name, trans] @ _view(u)) + (beta * _view(v) if beta else 0)

        return apply

    def consider(self, x: Floats, y: Floats, duals: Floats, slack: Floats) -> None:
        error = measure_error(self.program, x, y, duals, slack)
        if error < self.best.error:
            # A slack that was computed from the duals has no residual, but may lie outside the cone.
            lowest = min(np.linalg.eigvalsh(unpack(slack[places])).min() for places in self.program.stacks)
            error = max(error, -lowest / max(1, np.abs(duals).max(initial=0)))
        self.stalled = 0 if error < 0.9 * self.best.error else self.stalled + 1
        if error < self.best.error:
            self.best = Solution("solved", x, y.copy(), duals.copy(), slack, error)

    def _watch(self) -> None:
        """Keeps the current point if it is the best, and stops `conelp` once it no longer gains.

        `conelp` has no hook for this, but its last products were with the current point, times a number.
        """
        program = self.program
        if len(self.seen) == 4 and program.rhs.any():
            x, y = self.gather @ self.seen["cone", "T"], self.seen["free", "T"]
            tau = (program.cone @ x + program.free @ y) @ program.rhs / (program.rhs @ program.rhs)
            if tau > 0:
                duals = self.seen["cone", "N"] / tau
                self.consider(x / tau, y / tau, duals, program.cone_cost - program.cone.T @ duals)
        patience = _PATIENCE if self.best.error < 1e-6 else 6 * _PATIENCE
        if self.best.error <= self.tolerance or self.stalled >= patience or time.monotonic() > self.deadline:
            raise ArithmeticError("enough")

    def factor(self, w: dict[str, Any]) -> Callable[..., None]:
        self._watch()
        scalings: list[Any] = [None] * len(self.program.sizes)
        for block, root in zip(self.scalars, np.sqrt(_view(w["di"])).reshape(-1, 1, 1), strict=True):
            scalings[block] = root
        for block, r in zip(self.matrices, w["rti"], strict=True):
            scalings[block] = np.asarray(r)
        self.newton.factor(scalings)
        g, gt = self.products["cone", "N"], self.products["cone", "T"]
        a, at = self.products["free", "N"], self.products["free", "T"]

        def scaled(vector: Floats, trans: str) -> Floats:
            copy = cvxopt.matrix(vector)
            misc.scale(copy, w, trans=trans, inverse="I")
            return _view(copy)

        def step(bx: Any, by: Any, bz: Any) -> None:
            r, s = _view(bx), _view(by)
            x, y, z = np.zeros_like(r), np.zeros_like(s), -scaled(_view(bz), "T")
            size, target = math.inf, 0.0
            # The first round solves, and later ones refine.
            for attempt in range(5):
                first, second = r - at @ y - gt @ scaled(z, "N"), s - a @ x
                previous, size = size, max(np.abs(first).max(), np.abs(second).max(initial=0))
                if attempt and (size <= target or (attempt > 1 and size > previous / 4)):
                    break
                dx, dy = self.newton.solve(first, second)
                x, y, z = x + dx, y + dy, z + scaled(g @ dx, "T")
                target = max(1e-3 * self.tolerance, 1e-6 * min(self.best.error, 1) ** 1.5)
            if not np.isfinite(size):
                raise ArithmeticError("overflow")
            r[:], s[:], _view(bz)[:] = x, y, z

        return step
