"""The multivariate normal distribution."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from flint import fmpq

from ..._errors import ModelError
from ..exact.balls import round_up
from ..exact.intervals import Box, Interval
from .algebra import is_psd
from .base import Distribution, Powers, brief, check_size

Matrix: TypeAlias = Sequence[Sequence[fmpq]]

# The exact test of a covariance takes seconds beyond this.
_MAX_DIMENSION = 64


def gaussian(
    mean: Sequence[fmpq], covariance: Matrix, what: str, notes: Sequence[str] = (), radii: Matrix = ()
) -> "Gaussian":
    """The normal distribution with this mean and covariance, which are checked. `radii` bound their errors."""
    check_shapes(mean, covariance, what)
    if not (is_symmetric(covariance, fmpq(0)) and is_psd(covariance)):
        raise ModelError(
            f"{what}: the covariance is not symmetric and positive semidefinite. Give a matrix that is, such as A·Aᵀ."
        )
    errors = tuple(map(tuple, radii)) if any(map(any, radii)) else ()
    return Gaussian(tuple(mean), tuple(map(tuple, covariance)), errors, tuple(notes))


def check_shapes(mean: Sequence[fmpq], covariance: Matrix, what: str) -> None:
    """Refuses a mean and a covariance that do not fit each other, or are too large to work with."""
    if not mean or len(covariance) != len(mean) or any(len(row) != len(mean) for row in covariance):
        raise ModelError(f"{what}: the covariance does not fit its mean. Give n >= 1 means and an n by n matrix.")
    if len(mean) > _MAX_DIMENSION:
        raise ModelError(f"{what} has more than {_MAX_DIMENSION} components. Split it into independent parts.")
    for number in itertools.chain(mean, *covariance):
        check_size(number, f"{what}: a parameter")


def is_symmetric(matrix: Matrix, tolerance: fmpq) -> bool:
    return all(
        (row[j] - matrix[j][i]) ** 2 <= tolerance**2 * abs(row[i] * matrix[j][j])
        for i, row in enumerate(matrix)
        for j in range(i)
    )


@dataclass(frozen=True, repr=False)
class Gaussian(Distribution):
    """A normal vector, whose covariance may be singular. Build it with `gaussian`."""

    mean: tuple[fmpq, ...]
    covariance: tuple[tuple[fmpq, ...], ...]
    # Bounds on the errors of the mean and then of each row of the covariance, or nothing if there are none.
    radii: tuple[tuple[fmpq, ...], ...] = field(default=(), compare=False)
    notes: tuple[str, ...] = ()
    _moments: dict[Powers, fmpq] = field(default_factory=dict, init=False, compare=False)

    def __repr__(self) -> str:
        if self.dimension > 4:
            return f"multivariate-normal(dimension={self.dimension})"
        mean, *rows = (f"[{', '.join(map(brief, row))}]" for row in (self.mean, *self.covariance))
        return f"multivariate-normal(mean={mean}, covariance=[{', '.join(rows)}])"

    @property
    def dimension(self) -> int:
        return len(self.mean)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.notes

    def moment(self, powers: Powers) -> fmpq:
        known, pending = self._moments, [powers]
        known[(0,) * self.dimension] = fmpq(1)
        # A stack, since recursion would be as deep as the order.
        while pending:
            top = pending.pop()
            if top not in known:
                terms = self._stein(top)
                if missing := [lower for _, lower in terms if lower not in known]:
                    pending += [top, *missing]
                else:
                    known[top] = sum((factor * known[lower] for factor, lower in terms), fmpq(0))
        return known[powers]

    @property
    def exact(self) -> bool:
        return not self.radii

    @property
    def centre(self) -> tuple[fmpq, ...]:
        return self.mean

    def error(self, powers: Powers) -> fmpq:
        if self.exact:
            return fmpq(0)
        least, most = self._envelope
        return round_up(most.moment(powers) - least.moment(powers))

    @cached_property
    def _envelope(self) -> tuple["Gaussian", "Gaussian"]:
        """A moment is a polynomial with positive coefficients, so it moves most where all parameters are positive."""
        sizes = np.abs(np.array(self.covariance))
        larger = sizes + np.array(self.radii[1:])
        zero = (fmpq(0),) * self.dimension
        return Gaussian(zero, tuple(map(tuple, sizes))), Gaussian(self.radii[0], tuple(map(tuple, larger)))

    def _stein(self, powers: Powers) -> list[tuple[fmpq, Powers]]:
        """A moment as a combination of lower ones: E wᵢ·g = μᵢ·E g + Σⱼ Σᵢⱼ·E ∂ⱼg."""
        i = next(i for i, power in enumerate(powers) if power)
        rest = _lowered(powers, i)
        pairs = enumerate(zip(self.covariance[i], rest, strict=True))
        terms = [(self.mean[i], rest), *((entry * power, _lowered(rest, j)) for j, (entry, power) in pairs)]
        return [term for term in terms if term[0]]

    def support(self) -> tuple[Box, ...]:
        radii = self.radii[0] if self.radii else (0,) * self.dimension
        points = (Interval(x - radius, x + radius) for x, radius in zip(self.mean, radii, strict=True))
        return (tuple(Interval() if self.covariance[i][i] else point for i, point in enumerate(points)),)

    def _parameter_radii(self) -> tuple[object, ...]:
        return self.radii

    def factors(self) -> dict[int, tuple[fmpq, list[fmpq]]]:
        """The covariance as L·D·Lᵀ: for each k with Dₖₖ > 0, that variance and column k of L.

        So w = mean + Σₖ column·zₖ, for independent, centred normal zₖ with these variances.
        """
        rest, found = np.array(self.covariance, dtype=object), {}
        for k in range(self.dimension):
            if variance := rest[k, k]:
                column = rest[k] / variance
                rest = rest - np.outer(column, rest[k])
                found[k] = variance, list(column)
        return found


def _lowered(powers: Powers, index: int) -> Powers:
    return (*powers[:index], powers[index] - 1, *powers[index + 1 :])
