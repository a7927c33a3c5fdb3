"""The multivariate normal law."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq

from ..._errors import ModelError
from ..._kernel.exact.balls import round_up
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.intervals import Box, Interval
from ..._kernel.exact.numbers import to_float, to_text
from .algebra import is_psd
from .inputs import entries, is_inexact, radius_of, rational, with_notes, with_radii
from .law import Law
from .named import check_size
from .rules import Rule, equal_weights, scipy_stats

Matrix: TypeAlias = Sequence[Sequence[fmpq]]
Powers: TypeAlias = tuple[int, ...]

# The exact test of a covariance takes seconds beyond this.
_MAX_DIMENSION = 64
# The relative changes that count as rounding, from the least.
_REPAIRS = [fmpq(1, 10**digits) for digits in (15, 14, 13, 12)]


def gaussian(mean: object, covariance: object, what: str, notes: Sequence[str] = (), radii: Matrix = ()) -> "Gaussian":
    """The normal law with this mean and covariance, which are checked. `radii` are errors that they came with."""
    rounded, label = list(notes), f"{what}: the covariance"
    means = entries(mean, f"{what}: the mean")
    centre = [rational(x, f"{what}: the mean", rounded) for x in means]
    given = [entries(row, label) for row in entries(covariance, label)]
    if not centre or len(given) != len(centre) or any(len(row) != len(centre) for row in given):
        raise ModelError(f"{label} does not fit its mean. Give n >= 1 means and an n by n matrix.")
    if len(centre) > _MAX_DIMENSION:
        raise ModelError(f"{what} has more than {_MAX_DIMENSION} components. Split it into independent parts.")
    matrix: Matrix = [[rational(x, label, rounded) for x in row] for row in given]
    for row in (centre, *matrix):
        for number in row:
            check_size(number, f"{what}: a parameter")
    radii = radii or [[radius_of(x, what) for x in row] for row in (means, *given)]
    if not (_is_symmetric(matrix, fmpq(0)) and is_psd(matrix)):
        repaired = _repaired(matrix) if any(is_inexact(x) for row in given for x in row) else None
        if repaired is None:
            raise ModelError(
                f"{label} is not symmetric and positive semidefinite. Give a matrix that is, such as A·Aᵀ."
            )
        moves = [[0] * len(centre), *np.abs(np.array(repaired) - np.array(matrix))]
        matrix, radii = repaired, [list(map(round_up, row)) for row in np.array(radii) + np.array(moves)]
        rounded.append(
            "The covariance of a normal law is asymmetric or indefinite through rounding, "
            "and is repaired by a relative change of at most 1e-12."
        )
    errors = tuple(map(tuple, radii)) if any(map(any, radii)) else ()
    return Gaussian(tuple(centre), tuple(map(tuple, matrix)), errors, tuple(rounded))


def _is_symmetric(matrix: Matrix, tolerance: fmpq) -> bool:
    return all(
        (row[j] - matrix[j][i]) ** 2 <= tolerance**2 * abs(row[i] * matrix[j][j])
        for i, row in enumerate(matrix)
        for j in range(i)
    )


def _repaired(matrix: Matrix) -> Matrix | None:
    """A covariance within rounding of the matrix, if there is one. Variances only grow."""
    if not _is_symmetric(matrix, _REPAIRS[-1]):
        return None
    indices = range(len(matrix))
    mean = [[(matrix[i][j] + matrix[j][i]) / 2 for j in indices] for i in indices]
    largest = max(mean[i][i] for i in indices)
    # Each variance grows in its own units. One that has cancelled to zero or below has none left to go by.
    steps = [row[i] if row[i] > 0 or not any(row) else largest / 1000 for i, row in enumerate(mean)]
    for change in (0, *_REPAIRS):
        trial = [[mean[i][j] + (change * steps[i] if i == j else 0) for j in indices] for i in indices]
        if is_psd(trial):
            return trial
    return None


@dataclass(frozen=True, repr=False)
class Gaussian(Law):
    """A normal vector, whose covariance may be singular. Build it with `gaussian`."""

    mean: tuple[fmpq, ...]
    covariance: tuple[tuple[fmpq, ...], ...]
    # Bounds on the errors of the mean and then of each row of the covariance, or nothing if there are none.
    radii: tuple[tuple[fmpq, ...], ...] = field(default=(), compare=False)
    notes: tuple[str, ...] = ()
    _moments: dict[Powers, fmpq] = field(default_factory=dict, init=False, compare=False)

    def __repr__(self) -> str:
        return f"multivariate-normal(dimension={self.dimension})"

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

    @cached_property
    def _floats(self) -> tuple[Floats, Floats]:
        """The mean, and F of full row rank with FᵀF the covariance, its largest rows first."""
        covariance = np.array([[to_float(x) for x in row] for row in self.covariance])
        # The rank is judged on correlations, so that it does not depend on units.
        deviations = np.sqrt(np.diag(covariance))
        units = np.where(deviations > 0, deviations, 1)
        values, vectors = np.linalg.eigh(covariance / np.outer(units, units))
        kept = np.flatnonzero(values > 1e-14)[::-1]
        factor = (vectors[:, kept] * np.sqrt(values[kept])).T * deviations
        return np.array([to_float(x) for x in self.mean]), factor

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        mean, factor = self._floats
        return mean + rng.standard_normal((count, len(factor))) @ factor

    def quadrature(self, count: int) -> Rule:
        mean, factor = self._floats
        if not len(factor):
            return equal_weights(np.array([mean]))
        # Shifted by half a cell, each coordinate of a Sobol net runs through the midpoints.
        stats, bits = scipy_stats(), count.bit_length() - 1
        net = stats.qmc.Sobol(len(factor), scramble=False).random_base2(bits) + 0.5 / 2**bits
        return equal_weights(mean + stats.norm.ppf(net) @ factor)

    def quantiles_at(self, shares: Floats) -> Floats | None:
        mean, factor = self._floats
        return np.asarray(mean + scipy_stats().norm.ppf(shares[:, : len(factor)]) @ factor) if len(factor) else None

    def to_data(self, order: int) -> dict[str, Any]:
        mean, *covariance = ([to_text(x) for x in row] for row in (self.mean, *self.covariance))
        data = {"law": "multivariate-normal", "mean": mean, "covariance": covariance}
        return with_notes(with_radii(data, [radius for row in self.radii for radius in row]), self.notes)


def _lowered(powers: Powers, index: int) -> Powers:
    return (*powers[:index], powers[index] - 1, *powers[index + 1 :])
