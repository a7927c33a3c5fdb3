"""The points at which readings are compared: corners, edges, boundaries, and draws from a fixed seed."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from flint import fmpq

from ..._errors import ModelError
from ..._kernel.distributions.base import Distribution
from ..._kernel.distributions.finite import Finite
from ..._kernel.exact.bounding import real_roots
from ..._kernel.exact.intervals import Box, Interval, hull
from ..._kernel.exact.numbers import binary_scale
from ..._kernel.exact.polynomials import Poly, variables_of
from ..._kernel.model.chosen import InputOrDisturbance
from ..noise.sampling import sample
from .reference import number

_DRAWS, _MAX_DEGREE = 1000, 12


class Values(NamedTuple):
    """Values to try for one variable, or for the components of one source of noise together.

    Each is a box, which is a point unless it encloses an irrational value. The first three are a middle one, the
    least and the greatest. A lone variable may also be moved onto a boundary within `free`.
    """

    options: tuple[Box, ...]
    free: Interval | None = None


def _point(x: fmpq) -> Interval:
    return Interval(x, x)


@lru_cache(maxsize=256)
def values_within(side: Interval, free: Interval) -> Values:
    """Across `side`, or a bounded part of it, with 0 and some values beyond each end and of the other sign."""
    if side.bounded:
        lo, hi = side.lo, side.hi
    else:
        end = side.lo if side.has_lo else side.hi if side.has_hi else fmpq(0)
        lo, hi = max(side.lo, end - 2 - abs(end)), min(side.hi, end + 2 + abs(end))
    width = hi - lo or abs(lo) or fmpq(1)
    inside = [lo + (hi - lo) * k / 64 for k in (32, 0, 64, 1, 9, 21, 27, 38, 45, 58, 63)]
    others = [fmpq(0), lo - width / 8, hi + width / 8, -max(abs(lo), abs(hi)) - width / 2]
    return Values(tuple((_point(x),) for x in inside + others if free.holds(_point(x))), free)


def values_of_chosen(chosen: InputOrDisturbance) -> Values:
    if chosen.finite or chosen.inner.empty:
        return _listed([(value,) for value in chosen.enclosures])
    return values_within(chosen.inner, chosen.inner)


@lru_cache(maxsize=64)
def values_of_noise(distribution: Distribution, drawn: bool) -> Values:
    """If `drawn`, values that the noise takes, with rare ones among them. Otherwise any within its support's hull."""
    boxes = distribution.support()
    if len(boxes) > 1 or all(side.lo == side.hi for side in boxes[0]):
        return _listed(boxes)
    if drawn and isinstance(distribution, Finite):
        atoms = sorted(distribution.atoms)
        atoms = [*atoms[:: len(atoms) // 16 + 1], atoms[-1]]
        radius = distribution.radius
        return _listed([tuple(Interval(x - radius(x), x + radius(x)) for x in atom) for atom in atoms])
    if drawn and (rows := _draws(distribution)):
        return _listed(rows)
    columns = [values_within(side, side).options[:11] for side in hull(boxes)]
    shifted = (column[k % 11 :] + column[: k % 11] for k, column in enumerate(columns))
    return Values(tuple(sum(row, ()) for row in zip(*shifted, strict=True)))


def _draws(distribution: Distribution) -> list[Box]:
    """The extremes and some other ranks of a sample. A density's draw may have been rounded onto an end."""
    try:
        draws = sample(distribution, np.random.default_rng(0), _DRAWS)
    except ModelError:  # Only its moments are known.
        return []
    draws, support = draws[np.isfinite(draws).all(axis=1)], hull(distribution.support())
    counts = np.array_equal(draws, np.rint(draws))
    ranks = np.argsort(draws, axis=0)[np.linspace(0, len(draws) - 1, 9).astype(int)].T.ravel() if len(draws) else []
    rows = [tuple(number(float(x)) for x in draws[rank]) for rank in ranks]
    return [
        tuple(map(_point, row))
        for row in rows
        if counts or all(side.lo < x < side.hi for x, side in zip(row, support, strict=True))
    ]


def _listed(boxes: Sequence[Box]) -> Values:
    return Values((boxes[len(boxes) // 2], boxes[0], boxes[-1], *boxes[1:-1]))


def points(values: Sequence[Values], boundaries: Sequence[Poly], count: int) -> list[Box]:
    """Up to `count` combinations of the values, and twice as many points on and beside the polynomials' zeros."""
    rng = random.Random(0)
    picks = [[v.options[k] for v in values] for k in range(3)]
    # Every other point is a corner in most variables, or else anywhere.
    picks += [[rng.choice(v.options[: 3 if k % 4 == 3 else None]) for v in values] for k in range(3, count)]
    rows = [tuple(itertools.chain.from_iterable(pick)) for pick in picks]
    movable = [v for v in values for _ in v.options[0]]
    order = rng.sample(list(boundaries), len(boundaries))
    near = (p for row in (rows[0], *rows[3:6]) for poly in order for p in _beside_zeros(poly, row, movable, rng))
    return list(dict.fromkeys([*rows, *itertools.islice(near, 2 * count)]))


def _beside_zeros(poly: Poly, row: Box, values: Sequence[Values], rng: random.Random) -> Iterator[Box]:
    """The point with one variable moved onto each rational zero of the polynomial, and to either side of each zero."""
    named = variables_of(poly)
    movable = [k for k in named if k < len(row) and values[k].free]
    if not movable or named[-1] >= len(row) or poly.total_degree() > _MAX_DEGREE:
        return
    k = rng.choice(movable)
    line, (options, free) = poly.subs({j: row[j].centre for j in named if j != k}), values[k]
    for root in () if line.is_constant() else real_roots(line, k):
        step = binary_scale(options[2][0].hi - options[1][0].lo or abs(root.lo) or fmpq(1)) / 256
        on = root.lo if root.lo == root.hi else (root.lo / step).round() * step
        for x in on, on - step, on + step:
            if free and free.holds(_point(x)):
                yield (*row[:k], _point(x), *row[k + 1 :])
