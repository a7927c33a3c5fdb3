"""Quadrature rules for all the noise at once.

Noise with one or two continuous components is laid along a *track*: a curve through its values that reaches far
into the tails. Between two nodes of a track lie more values, so a step can find where the state crosses a boundary.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .._kernel.distributions.base import Distribution
from .._kernel.exact.floats import Floats
from .._model.noise.sampling import quadrature, quantiles_at
from .evaluation import Indices

# Each stretch between two nodes of a track is this many parts.
PARTS = 8
# Shifted copies of a track fill the gaps between its turns in the plane.
_COPIES = 32
_TABLE = 8193


@dataclass(frozen=True)
class Track:
    """Copies of a curve through continuous noise, as arrays [copy, point or part, ...].

    `masses` is the probability of each part, `stretches` that from one node to the next, and `early` the share of
    the latter that goes to the first node.
    """

    points: Floats
    masses: Floats
    stretches: Floats
    early: Floats


@dataclass(frozen=True)
class Rule:
    """Rows of noise with their weights, each to be joined with every point of the `track`, if there is one.

    `order` puts those columns in the order of the model. If `exact`, the rows are the distribution itself. `unseen` is
    about the largest probability that the rule can overlook in one step.
    """

    rows: Floats
    weights: Floats
    track: Track | None
    order: Indices
    exact: bool
    unseen: float

    @property
    def size(self) -> int:
        return len(self.weights) * (1 if self.track is None else self.track.early.shape[1] + 1)

    @property
    def copies(self) -> int:
        return 1 if self.track is None else len(self.track.points)

    def columns(self, rows: Indices, copies: Indices, points: Indices) -> list[Floats]:
        """The noise at these places, whose arrays broadcast to one shape, as flat columns."""
        shape = np.broadcast_shapes(rows.shape, copies.shape, points.shape)
        columns = [column[rows] for column in self.rows.T]
        if self.track is not None:
            columns += [column[copies, points] for column in np.moveaxis(self.track.points, 2, 0)]
        return [np.broadcast_to(columns[index], shape).ravel() for index in self.order]


def joint_rule(distributions: Sequence[Distribution], count: int) -> Rule:
    """A rule with about `count` nodes, a power of two, or fewer if the noise has few values."""
    nodes, weights = np.zeros((1, 0)), np.ones(1)
    listed, rest = [], []
    for index, distribution in enumerate(distributions):
        if not _is_continuous(distribution):
            atoms, masses = quadrature(distribution, 4 * count)
            if len(atoms) * len(nodes) <= max(count, 64) and len(quadrature(distribution, 8 * count)[1]) == len(masses):
                nodes, weights = _product((nodes, weights), (atoms, masses))
                listed.append(index)
                continue
        rest.append(index)
    others = [distributions[index] for index in rest]
    owners = [index for index in listed + rest for _ in range(distributions[index].dimension)]
    order = np.argsort(owners, kind="stable")
    if not rest:
        return Rule(nodes, weights, None, order, exact=True, unseen=0)
    size, dimension = count >> (len(nodes).bit_length() - 1), sum(distribution.dimension for distribution in others)
    if dimension <= 2 and all(map(_is_continuous, others)):
        size = max(size, 64 * dimension)
        unseen = 1e-2 / size**2 if dimension == 1 else 2 / (size * _COPIES**2)
        return Rule(nodes, weights, _track(others, size), order, exact=False, unseen=unseen)
    size = max(2 * size, 64)
    return Rule(*_product((nodes, weights), paired(others, size)), None, order, exact=False, unseen=1 / size)


def _is_continuous(distribution: Distribution) -> bool:
    return quantiles_at(distribution, np.full((1, distribution.dimension), 0.5)) is not None


def _product(one: tuple[Floats, Floats], other: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    left, right = np.indices((len(one[1]), len(other[1]))).reshape(2, -1)
    return np.hstack([one[0][left], other[0][right]]), one[1][left] * other[1][right]


def paired(distributions: Sequence[Distribution], count: int) -> tuple[Floats, Floats]:
    """The distributions' own rules, paired along a Sobol net. A product would see each at far fewer values."""
    if len(distributions) == 1:
        return quadrature(distributions[0], count)
    from scipy.stats import qmc

    rng = np.random.default_rng(0)
    cells = (qmc.Sobol(len(distributions), scramble=False).random_base2(count.bit_length() - 1) * count).astype(np.intp)
    # Unshifted, the net's first point would pair the extremes of all the distributions.
    net = ((cells ^ rng.integers(count, size=len(distributions))) + 0.5) / count
    parts = []
    for distribution, shares in zip(distributions, net.T, strict=True):
        nodes, weights = quadrature(distribution, count)
        # The rule of a vector may be a net itself, whose pattern would show up as correlation with this one.
        shares = rng.permutation(shares) if distribution.dimension > 1 else shares
        parts.append(nodes[np.minimum(np.searchsorted(np.cumsum(weights), shares), len(nodes) - 1)])
    return np.hstack(parts), np.full(count, 1 / count)


def _track(distributions: Sequence[Distribution], count: int) -> Track:
    """A straight line that winds round the unit interval or square, taken to the noise by `_graded` quantiles."""
    if sum(distribution.dimension for distribution in distributions) == 1:
        places = np.linspace(0, 1 - 1e-12, count * PARTS + 1)[None, :, None]
    else:
        # With p² + q² nodes, the line's nodes form a square lattice. Its slope is none that a set is likely to have.
        p = round(math.sqrt(0.28 * count))
        q = next(q for q in itertools.count(round(1.6 * p)) if math.gcd(p, q) == 1)
        copies = np.arange(_COPIES)[:, None]
        along = (np.arange((p**2 + q**2) * PARTS + 1) / PARTS + copies * 0.618034) / (p**2 + q**2)
        places = np.stack([p * along, q * along + (copies + 0.5) / (_COPIES * p)], axis=2)
    turns, places = np.divmod(places, 1)
    masses = np.diff(turns + _graded(places), axis=1).prod(axis=2)
    masses /= masses.sum(axis=1, keepdims=True)
    # Halves would widen the noise by a term in the square of the spacing, and this power of the density cancels it.
    parts = masses.reshape(len(masses), -1, PARTS)
    first, last = (np.maximum(parts[..., end], 1e-300) ** (2 / 3 * PARTS / (PARTS - 1)) for end in (0, -1))
    edges = np.cumsum([0, *(distribution.dimension for distribution in distributions)])
    points = [
        _quantiles(distribution, places[..., lo:hi])
        for distribution, lo, hi in zip(distributions, edges, edges[1:], strict=False)
    ]
    return Track(np.concatenate(points, axis=2), masses, parts.sum(axis=2), first / (first + last))


def _graded(places: Floats) -> Floats:
    """Probabilities that rise from 3e-13 to 1 − 3e-13, slowly at each end."""
    centred = 2 * places - 1
    return np.asarray(ndtr(centred * (2.4 + 4.8 * np.square(np.square(centred)))))


def _quantiles(distribution: Distribution, places: Floats) -> Floats:
    if distribution.dimension > 1:
        return np.asarray(quantiles_at(distribution, _graded(places).reshape(-1, distribution.dimension))).reshape(
            places.shape
        )
    # A table, since some distributions find each quantile by a search, which may fail far out in a tail.
    table = np.linspace(0, 1, _TABLE)
    with np.errstate(all="ignore"):
        values = np.ravel(np.asarray(quantiles_at(distribution, _graded(table)[:, None])))
    found = np.isfinite(values)
    return np.interp(places, table[found], values[found])
