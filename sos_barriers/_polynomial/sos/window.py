"""The window: a finite box around where runs go, on which the unknown polynomials are of moderate size.

It affects only conditioning. It moves and scales with the model, so bounds do not depend on units.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

from flint import fmpq

from ..._errors import ModelError
from ..._kernel.distributions.base import Distribution
from ..._kernel.exact.bounding import real_roots
from ..._kernel.exact.intervals import Box, Interval, hull
from ..._kernel.exact.numbers import binary_scale, from_float, to_float
from ..._kernel.exact.pieces import Piece
from ..._kernel.exact.polynomials import Poly, ring, variables_of
from ..._kernel.exact.ranges import enclosure
from ..._kernel.game.cases import GeneratorCase, cases_on
from ..._kernel.game.domain import image_box
from ..._kernel.game.game import Game
from .univariate import UnivariateBasis, choose_axis

_REACH = 1.5
_DRIFTS = 3


@lru_cache(maxsize=64)
def window_of(game: Game, degree: int) -> Box:
    order = max(2, degree // 2 * 2)
    noise = tuple(side for source in game.dynamics.sources for side in _likely_box(source.distribution, order))
    core = _core(game, noise)
    unit = Interval(fmpq(-1), fmpq(1))
    return tuple(side.shortened(8) if side.radius else side + unit for side in _after(game, core, noise))


def windows_for(piece: Piece, window: Box) -> Box:
    """The window, and one for each extra variable that the piece of a case has."""
    return (*window, *map(_finite_part, piece.box[len(window) :]))


def axes_for(piece: Piece, window: Box, degree: int) -> tuple[UnivariateBasis, ...]:
    limits = windows_for(piece, window)
    return tuple(choose_axis(side, limit, degree) for side, limit in zip(piece.box, limits, strict=True))


def _finite_part(side: Interval) -> Interval:
    """A window for a variable that has no scale of its own."""
    if side.bounded:
        return side.shortened(8) if side.radius else side + Interval(fmpq(-1), fmpq(1))
    end = side.lo if side.has_lo else side.hi if side.has_hi else fmpq(0)
    return side & Interval(end - 1 - abs(end), end + 1 + abs(end))


def _after(game: Game, states: Box, noise: Box) -> Box:
    """A finite box round these states and where runs go from them in a step."""
    boxes, count = [states], len(states)
    for case in (case for piece in game.running_pieces for case in cases_on(game, piece)):
        inside = tuple(side & limit for side, limit in zip(case.piece.box, states, strict=False))
        if not any(side.empty for side in inside):
            for step, box in {id(step): (step, box) for step, box in case.images()}.values():
                extra = (side if side.bounded else _finite_part(side) for side in box[count : len(box) - len(noise)])
                boxes.append(image_box(step, (*inside, *extra, *noise), case.piece))
    return hull(boxes)


def _likely_starts(game: Game) -> Sequence[Piece]:
    """The pieces of the initial set, less the far tails of a random start."""
    pieces = game.pieces(game.initial)
    if not game.start:
        return pieces
    box = list(hull(piece.box for piece in pieces))
    for source, states in zip(game.start.sources, game.start.indices, strict=True):
        for k, side in zip(states, _likely_box(source.distribution, 4), strict=True):
            box[k] = side
    return [Piece(tuple(box))]


def _drifted(game: Game, states: Box) -> Box:
    """A box round these states and one of Euler's steps from them: a share of the horizon, or of the time constant."""
    boxes = [states]
    for case in (case for piece in game.running_pieces for case in cases_on(game, piece)):
        assert isinstance(case, GeneratorCase)
        inside = tuple(side & limit for side, limit in zip(case.piece.box, states, strict=False))
        if any(side.empty for side in inside):
            continue
        box = (*inside, *map(_finite_part, case.piece.box[len(states) :]))
        drift, diffusion, _ = case.parts[0][1]
        drift = tuple(case.estimate(b)[0] for b in drift)
        stiffness = max(_size(b.derivative(k), box) for k, b in enumerate(drift))
        spans = ([game.horizon / _DRIFTS] if game.horizon != math.inf else []) + ([1 / stiffness] if stiffness else [])
        span, sides = min(spans, default=fmpq(1)), []
        for x, b, row in zip(ring(len(box)).gens(), drift, diffusion, strict=False):
            spread = _root(span * sum(_size(case.estimate(entry)[0], box) ** 2 for _, entry in row), 2)
            sides.append(enclosure(x + span * b, box) + Interval(-spread, spread))
        boxes.append(tuple(sides))
    return hull(boxes)


def _size(poly: Poly, box: Box) -> fmpq:
    values = enclosure(poly, box)
    return max(-values.lo, values.hi)


def _core(game: Game, noise: Box) -> Box:
    """A finite stand-in for the running set and the initial set."""
    initial = _likely_starts(game)
    pieces = [*game.running_pieces, *initial]
    outer = hull(piece.box for piece in pieces)
    if all(side.bounded for side in outer):
        return outer
    pieces += [piece for moves in game.moves for move in moves if move.to is None for piece in game.pieces(move.where)]
    core = []
    for index, limit in enumerate(outer):
        sides = [piece.box[index] for piece in pieces]
        ends = [s.lo for s in sides if s.has_lo] + [s.hi for s in sides if s.has_hi]
        if not any(p.box[index].has_lo or p.box[index].has_hi for p in pieces if p not in initial):
            ends += _slanted_ends(pieces, initial[0].box, index)
        ends = ends or [fmpq(0)]
        half = (max(ends) - min(ends)) / 2
        core.append(Interval(min(ends) - half, max(ends) + half) & limit)
    # A few steps give a scale to the states that no set mentions.
    reached = tuple(a & b for a, b in zip(hull(piece.box for piece in initial), core, strict=True))
    boxes = [tuple(core)]
    for _ in range(_DRIFTS if game.dynamics.is_continuous else min(game.horizon, len(outer), 3)):
        later = _after(game, _drifted(game, reached) if game.dynamics.is_continuous else reached, noise)
        reached = tuple(side.shortened(8) & limit for side, limit in zip(later, outer, strict=True))
        boxes.append(reached)
    return hull(boxes)


def _slanted_ends(pieces: list[Piece], start: Box, index: int) -> list[fmpq]:
    """Ends for a state that no box limits, from where its axis through the start meets the edges of slanted sets.

    Each of an edge's states gets an equal share of the way there.
    """
    centre = [
        side.centre if side.bounded else side.lo if side.has_lo else side.hi if side.has_hi else 0 for side in start
    ]
    reaches = []
    for g in (g for piece in pieces for g in piece.constraints if index in variables_of(g)):
        line = g.compose(
            *(c + x * (k == index) for k, (c, x) in enumerate(zip(centre, g.context().gens(), strict=True)))
        )
        if not line.is_constant() and (roots := real_roots(line, index)):
            reaches.append(min(abs(root.centre) for root in roots) / (2 * len(variables_of(g))))
    return [centre[index] - max(reaches), centre[index] + max(reaches)] if reaches else []


def _likely_box(distribution: Distribution, order: int) -> Box:
    """The support, with infinite ends cut off where the moment of this order has its weight."""
    sides = []
    for index, side in enumerate(hull(distribution.support())):
        if not side.bounded:
            raw = [fmpq(1)]
            for k in range(1, order + 1):
                try:
                    raw.append(distribution.moment(tuple(k * (i == index) for i in range(distribution.dimension))))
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
