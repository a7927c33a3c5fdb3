"""The window: a finite box around where runs go, on which the unknown polynomials are of moderate size.

It affects only conditioning. It moves and scales with the model, so bounds do not depend on units.
"""

import math
from functools import lru_cache

from flint import fmpq

from .._errors import ModelError
from .._exact.intervals import Box, Interval, hull
from .._exact.numbers import binary_scale, from_float, to_float
from .._exact.pieces import Piece, decompose
from .._game.domain import image_box
from .._model.noise import Law
from .._model.specs import Model

_REACH = 1.5


@lru_cache(maxsize=64)
def window_of(model: Model, degree: int) -> Box:
    dynamics = model.dynamics
    order = max(2, degree // 2 * 2)
    noise = tuple(side for source in dynamics.sources for side in _likely_box(source.law, order))
    core = _core(model, noise)
    boxes = [core]
    for piece in model.running_pieces:
        inside = tuple(side & limit for side, limit in zip(piece.box, core, strict=True))
        if not any(side.empty for side in inside):
            boxes.append(image_box(dynamics, Piece(inside, piece.inequalities, piece.equalities), noise))
    unit = Interval(fmpq(-1), fmpq(1))
    return tuple(side.shortened(8) if side.radius else side + unit for side in hull(boxes))


def _core(model: Model, noise: Box) -> Box:
    """A finite stand-in for the running set and the initial set."""
    pieces = [*model.running_pieces, *model.initial_pieces]
    outer = hull(piece.box for piece in pieces)
    if all(side.bounded for side in outer):
        return outer
    pieces += [piece for tree, _ in model.stops.values() for piece in decompose(tree, len(outer))]
    core = []
    for index, limit in enumerate(outer):
        sides = [piece.box[index] for piece in pieces]
        ends = [s.lo for s in sides if s.has_lo] + [s.hi for s in sides if s.has_hi] or [fmpq(0)]
        half = (max(ends) - min(ends)) / 2
        core.append(Interval(min(ends) - half, max(ends) + half) & limit)
    # A few steps give a scale to the states that no set mentions.
    reached = tuple(a & b for a, b in zip(hull(p.box for p in model.initial_pieces), core, strict=True))
    boxes = [tuple(core)]
    for _ in range(min(model.horizon, len(outer), 3)):
        image = hull([reached, image_box(model.dynamics, Piece(reached), noise)])
        reached = tuple(side.shortened(8) & limit for side, limit in zip(image, outer, strict=True))
        boxes.append(reached)
    return hull(boxes)


def _likely_box(law: Law, order: int) -> Box:
    """The support, with infinite ends cut off where the moment of this order has its weight."""
    sides = []
    for index, side in enumerate(hull(law.support())):
        if not side.bounded:
            raw = [fmpq(1)]
            for k in range(1, order + 1):
                try:
                    raw.append(law.moment(tuple(k * (i == index) for i in range(law.dimension))))
                except ModelError:
                    break  # The expectation operator reports this, if it needs the moment.
            mean, k = raw[1] if len(raw) > 1 else fmpq(0), (len(raw) - 1) // 2 * 2
            central = abs(sum(math.comb(k, j) * raw[j] * (-mean) ** (k - j) for j in range(k + 1)))
            reach = _root(central, k) * from_float(_REACH) if k else fmpq(1)
            side &= Interval(mean - reach, mean + reach)
        sides.append(side.shortened(8))
    return tuple(sides)


def _root(value: fmpq, k: int) -> fmpq:
    """About the kth root, without overflow."""
    if not value:
        return value
    log = value.p.bit_length() - value.q.bit_length() + math.log2(to_float(value / binary_scale(value)))
    return fmpq(2) ** math.floor(log / k) * from_float(2 ** (log / k % 1))
