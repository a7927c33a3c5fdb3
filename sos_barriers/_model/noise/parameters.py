"""The kernel's distributions from parameters as users give them: floats, irrational constants and arrays."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from flint import fmpq

from ..._errors import ModelError
from ..._kernel.distributions.affine import Affine
from ..._kernel.distributions.algebra import is_psd
from ..._kernel.distributions.base import Distribution, check_size
from ..._kernel.distributions.gaussian import Gaussian, Matrix, check_shapes, gaussian, is_symmetric
from ..._kernel.distributions.named import CATALOGUE, Named, named
from ..._kernel.exact.balls import round_up
from ..numbers import exact, symbolic
from .arguments import entries, is_inexact, outer_end, radius_of, rational
from .discrete import derived_table

_SIDES = {"lo": -1, "hi": 1}
# The relative changes that count as rounding, from the least.
_REPAIRS = [fmpq(1, 10**digits) for digits in (15, 14, 13, 12)]


def read_named(name: str, values: Sequence[object], what: str, notes: Sequence[str] = ()) -> Named:
    """The distribution with this name in the `CATALOGUE`. An irrational end of its support is rounded outwards."""
    rounded, parameters = list(notes), []
    for key, value in zip(CATALOGUE[name].parameters, values, strict=True):
        label = f"{what}: the parameter {key}"
        parameters.append(
            outer_end(value, _SIDES[key], label, rounded) if key in _SIDES else exact(value, label, rounded)
        )
    return named(name, parameters, what, rounded, [radius_of(value, what) for value in values])


def read_affine(
    distribution: Distribution, scale: object, shift: object, what: str, notes: Sequence[str] = ()
) -> Distribution:
    """The distribution of scale·w + shift, for a scalar w."""
    rounded = list(notes)
    a, b = exact(scale, f"{what}: the scale", rounded), exact(shift, f"{what}: the shift", rounded)
    check_size(a, f"{what}: the scale")
    check_size(b, f"{what}: the shift")
    if a == 1 and b == 0 and not rounded:
        return distribution
    if a == 0:
        return derived_table([shift]).noting(rounded)
    if isinstance(distribution, Named) and distribution.name in ("uniform", "normal") and not distribution.notes:
        # These keep their name, and the variance of √2·w stays exact.
        first, second, factor, offset = (symbolic(x, what) for x in (*distribution.parameters, scale, shift))
        if distribution.name == "normal":
            return read_named("normal", [factor * first + offset, sp.expand(factor**2 * second)], what, notes)
        ends = [factor * first + offset, factor * second + offset]
        return read_named("uniform", ends if a > 0 else ends[::-1], what, notes)
    return Affine(distribution, a, b, (radius_of(scale, what), radius_of(shift, what)), tuple(rounded))


def read_gaussian(mean: object, covariance: object, what: str) -> Gaussian:
    """The normal distribution with this mean and covariance. A covariance that only rounding has spoilt is repaired."""
    rounded, label = list[str](), f"{what}: the covariance"
    means, given = entries(mean, f"{what}: the mean"), [entries(row, label) for row in entries(covariance, label)]
    centre = [rational(x, f"{what}: the mean", rounded) for x in means]
    matrix: Matrix = [[rational(x, label, rounded) for x in row] for row in given]
    check_shapes(centre, matrix, what)
    radii = [[radius_of(x, what) for x in row] for row in (means, *given)]
    try:
        return gaussian(centre, matrix, what, rounded, radii)
    except ModelError:
        repaired = _repaired(matrix) if any(is_inexact(x) for row in given for x in row) else None
        if repaired is None:
            raise
    moves = [[0] * len(centre), *np.abs(np.array(repaired) - np.array(matrix))]
    rounded.append(
        "The covariance of a normal law is asymmetric or indefinite through rounding, "
        "and is repaired by a relative change of at most 1e-12."
    )
    return gaussian(
        centre, repaired, what, rounded, [list(map(round_up, row)) for row in np.array(radii) + np.array(moves)]
    )


def _repaired(matrix: Matrix) -> Matrix | None:
    """A covariance within rounding of the matrix, if there is one. Variances only grow."""
    if not is_symmetric(matrix, _REPAIRS[-1]):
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
