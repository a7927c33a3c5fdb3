"""A dense interior-point method that refines a small program's solution to the precision of its data.

The back ends stop near 1e-9, since their Newton systems grow ever worse conditioned. This one rewrites the
program itself at each step, so that the primal and dual matrices are one diagonal matrix and the equations
are orthonormal. Each Newton system is then trivial, and rounding acts only as a tiny change in the data. The
price is that all sparsity is lost, so it serves small programs. The steps are Mehrotra's, with the scaling of
Nesterov and Todd, on the homogeneous self-dual embedding with τ reset to 1.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from .cones import Scaling
from .program import Floats, Indices, Program, Solution

_DEPENDENT = 1e-13
_STEP = 0.9


def effort(program: Program) -> float:
    """About the number of multiplications in one step."""
    height, (entries, width) = len(program.rhs), (len(program.cone_cost), len(program.free_cost))
    left = max(height - width, 1)
    return (
        left**2 * entries
        + left * float(np.sum(2.0 * program.sizes**3 + 50 * program.sizes**2))
        + height * width * (entries + width) / 20
    )


def _independent(matrix: Floats) -> tuple[Indices, Indices]:
    """A largest set of independent rows, the longest first, and the others."""
    if not matrix.size:
        return np.zeros(0, dtype=np.intp), np.arange(len(matrix))
    r, order = scipy.linalg.qr(matrix.T, mode="r", pivoting=True)
    lengths = np.linalg.norm(matrix, axis=1)[order[: min(r.shape)]]
    count = int(np.cumprod(np.abs(np.diag(r)) > _DEPENDENT * lengths).sum())
    return order[:count], order[count:]


def _unit_rows(matrix: Floats) -> Floats:
    return matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)


def _less(first: Floats, left: Floats, right: Floats) -> Floats:
    """first − left·right, with zeros where the terms cancel."""
    difference = first - left @ right
    return np.where(np.abs(difference) > 4e-15 * (np.abs(first) + np.abs(left) @ np.abs(right)), difference, 0)


class _Eliminated:
    """The program as: minimise c·x subject to a·x = b, with independent equations and no free variable.

    `rays` are what the dependent equations and variables would show, if they were inconsistent.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.free = program, program.free.toarray()
        self.data = data = np.column_stack([program.cone.toarray(), program.rhs])
        # An equation with a huge right side would bring cancellation into all the others.
        sizes = np.maximum(np.abs(np.hstack([data, self.free])).max(axis=1, initial=0), 1e-300)
        self.columns, idle = _independent(_unit_rows(self.free.T))
        order = np.arange(len(data))
        if len(self.columns):
            order = scipy.linalg.qr(self.free[:, self.columns].T / sizes, mode="r", pivoting=True)[1]
        self.pivots, others = np.split(order, [len(self.columns)])
        self.square = self.free[np.ix_(self.pivots, self.columns)]
        weights = np.linalg.solve(self.square.T, np.vstack([self.free[others], program.free_cost])[:, self.columns].T).T
        reduced = _less(np.vstack([data[others], np.append(program.cone_cost, 0)]), weights, data[self.pivots])
        kept, dependent = _independent(_unit_rows(reduced[:-1, :-1]))
        self.rows, self.a, self.b, self.c = others[kept], reduced[kept, :-1], reduced[kept, -1], reduced[-1, :-1]

        self.q, self.r = np.linalg.qr(self.a.T)

        self.rays, nothing = [], 0 * self.c
        if len(dependent):
            shares = scipy.linalg.lstsq(_unit_rows(self.a).T, reduced[dependent, :-1].T)[0] if len(kept) else 0
            shares = shares / np.linalg.norm(self.a, axis=1)[:, None] * np.ones(len(dependent))
            excess = _less(reduced[dependent, -1], shares.T, self.b)
            duals = np.zeros(len(data))
            duals[others[dependent]], duals[self.rows] = excess, -shares @ excess
            self.rays.append(Solution("infeasible", nothing, 0 * program.free_cost, self._duals(duals, 0), nothing))
        if len(idle):
            shares = np.linalg.solve(self.square, self.free[np.ix_(self.pivots, idle)])
            y = np.zeros(len(program.free_cost))
            y[idle] = -_less(program.free_cost[idle], shares.T, program.free_cost[self.columns])
            y[self.columns] = -shares @ y[idle]
            self.rays.append(Solution("unbounded", nothing, y, 0 * program.rhs, nothing))

    def _duals(self, duals: Floats, tau: float) -> Floats:
        for _ in range(2):
            rest = tau * self.program.free_cost - duals @ self.free
            duals[self.pivots] += np.linalg.solve(self.square.T, rest[self.columns])
        return duals

    def restore(self, x: Floats, slack: Floats, tau: float) -> tuple[Floats, Floats, Floats, Floats]:
        """x, y, duals and slack of the whole program: for a point if tau is 1, and for a ray if it is 0."""
        y, every = np.zeros(self.free.shape[1]), np.zeros(len(self.free))
        for _ in range(2):
            rest = tau * self.program.rhs - self.program.cone @ x - self.free @ y
            y[self.columns] += np.linalg.solve(self.square, rest[self.pivots])
            rest = tau * self.c - slack - every[self.rows] @ self.a
            every[self.rows] += _forward(self.r.T, rest @ self.q, transposed=True)
        return x, y, self._duals(every, tau), slack


class _Frame:
    """The rewritten program. Its duals are 0, since each step moves them into the cost."""

    def __init__(self, source: _Eliminated) -> None:
        self.scaling, self.rank = Scaling(source.program), int(source.program.sizes.sum())
        self.a, self.b, self.c = source.q.T, _forward(source.r.T, source.b), source.c
        self.kappa = 1.0
        self.remaining = 1.0  # The share of the embedding's first residuals that is left.

    def advance(self) -> None:
        a, b, c, kappa, v = self.a, self.b, self.c, self.kappa, self.scaling.centre
        mu = float(v @ v + kappa) / (self.rank + 1)
        duals_per_tau = b + a @ c
        x_per_tau = duals_per_tau @ a - c
        pivot = b @ duals_per_tau - c @ x_per_tau + kappa

        def direction(share: float, both: Floats, scalar: float) -> tuple[Floats, Floats, Floats, float, float]:
            """Removes a share of the residuals, with dx + ds = both and κ·dτ + dκ = scalar."""
            rest = both - share * (c - v)
            duals = share * (b - a @ v) - a @ rest
            x = rest + duals @ a
            tau = float((share * (kappa + c @ v) - b @ duals + c @ x + scalar) / pivot)
            x = x + tau * x_per_tau
            return x, both - x, duals + tau * duals_per_tau, tau, scalar - kappa * tau

        def reach(dx: Floats, ds: Floats, tau: float, dkappa: float) -> float:
            return 1 / max(self.scaling.steepness(dx, ds), -tau, -dkappa / kappa, 1e-3)

        dx, ds, _, tau, dkappa = direction(1, -v, -kappa)
        centring = max((1 - min(1, reach(dx, ds, tau, dkappa))) ** 3, 0.02)
        both = self.scaling.corrected(centring * mu, dx, ds)
        dx, ds, duals, tau, dkappa = direction(1 - centring, both, centring * mu - kappa - tau * dkappa)
        step = min(1, _STEP * reach(dx, ds, tau, dkappa))
        tau = 1 + step * tau
        self.remaining *= 1 - step * (1 - centring)
        self.kappa = (kappa + step * dkappa) / tau
        changes = self.scaling.move((v + step * dx) / tau, (v + step * ds) / tau)
        self.c = self.scaling.congruent(c - step / tau * duals @ a, changes)
        a = self.scaling.congruent(a, changes)
        lower = np.linalg.cholesky(a @ a.T)
        self.a, self.b = _forward(lower, a), _forward(lower, b)


def _forward(lower: Floats, right: Floats, transposed: bool = False) -> Floats:
    if not len(lower):
        return right
    return scipy.linalg.solve_triangular(lower, right, trans=int(transposed), lower=True, check_finite=False)


def candidates(program: Program, iterations: int) -> Iterator[list[Solution]]:
    """At each step, the point, and the rays that it may be running along. The caller says when to stop."""
    with suppress(np.linalg.LinAlgError):
        source = _Eliminated(program)
        yield source.rays
        frame = _Frame(source)
        for _ in range(iterations + 1):
            found = []
            if frame.remaining < 1e-6 or not frame.rank:
                x, slack = frame.scaling.point()
                found = [Solution("solved", *source.restore(x, slack, 1))]
                # On the way to an optimum κ falls with the gap, and on the way to a ray it grows.
                if frame.kappa > 100:
                    ray = source.restore(x, slack, 0)
                    found += [Solution("infeasible", *ray), Solution("unbounded", *ray)]
            yield found
            if not frame.rank or frame.kappa < 1e-22 or frame.remaining < 1e-45:
                return
            frame.advance()
