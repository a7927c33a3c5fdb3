"""The Nesterov-Todd scaling, in which a primal and a dual point of the cone are one diagonal matrix."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .program import Floats, Program, pack, side_of, unpack


class Scaling:
    """X = R·Λ·Rᵀ and S = R⁻ᵀ·Λ·R⁻¹, after Nesterov and Todd. Each list has one stack for each size of matrix.

    Λ is well conditioned however singular X and S become, so steps are taken from it. Both start at I.
    """

    def __init__(self, program: Program) -> None:
        self._stacks, self._length = program.stacks, len(program.cone_cost)
        self._identity = program.diagonal.astype(float)
        self._corners = program.corners
        self._roots: list[Floats] = [np.tile(np.eye(side_of(places)), (len(places), 1, 1)) for places in self._stacks]
        self._inverses = list(self._roots)
        self._spectra: list[Floats] = [np.ones(root.shape[:2]) for root in self._roots]
        self.centre: Floats = self._identity

    def _packed(self, matrices: Iterable[Floats]) -> Floats:
        x = np.empty(self._length)
        for places, stack in zip(self._stacks, matrices, strict=True):
            x[places] = pack(stack)
        return x

    def point(self) -> tuple[Floats, Floats]:
        x = self._packed(r * v[:, None] @ r.mT for r, v in zip(self._roots, self._spectra, strict=True))
        return x, self._packed(r.mT * v[:, None] @ r for r, v in zip(self._inverses, self._spectra, strict=True))

    def congruent(self, rows: Floats, roots: Sequence[Floats]) -> Floats:
        """rᵀ·M·r for the matrices M of one row, or of each."""
        moved = np.empty_like(rows)
        for places, r in zip(self._stacks, roots, strict=True):
            moved[..., places] = pack(r.mT @ unpack(rows[..., places]) @ r)
        return moved

    def steepness(self, x: Floats, slack: Floats) -> float:
        """The reciprocal of the longest step along these that keeps both points in the cone."""
        row, column = self._corners
        relative = np.array([x, slack]) / np.sqrt(self.centre[row] * self.centre[column])
        return max((-np.linalg.eigvalsh(unpack(relative[:, places])).min() for places in self._stacks), default=0)

    def corrected(self, mu: float, x: Floats, slack: Floats) -> Floats:
        """The sum of a primal and a dual step that aim at X·S = μ·I, given a first guess at the two."""
        (row, column), centre = self._corners, self.centre
        products = (unpack(x[places]) @ unpack(slack[places]) for places in self._stacks)
        wanted = mu * self._identity - centre**2 - self._packed((p + p.mT) / 2 for p in products)
        return wanted / ((centre[row] + centre[column]) / 2)

    def move(self, x: Floats, slack: Floats) -> list[Floats]:
        """Goes to these points, given in the scaled coordinates. Returns the factors by which R changes."""
        changes, self.centre = [], np.zeros(self._length)
        for k, places in enumerate(self._stacks):
            first, second = np.linalg.cholesky(unpack(np.array([x[places], slack[places]])))
            left, self._spectra[k], right = np.linalg.svd(second.mT @ first)
            halves = np.sqrt(self._spectra[k])[:, None]
            changes.append(first @ right.mT / halves)
            self._roots[k] = self._roots[k] @ changes[-1]
            self._inverses[k] = (second @ left / halves).mT @ self._inverses[k]
            self.centre[places[:, self._identity[places[0]] > 0]] = self._spectra[k]
        return changes
