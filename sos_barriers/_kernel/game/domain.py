"""The domain: a set that holds the initial set and every state one step from where a run goes on.

A stopped run never leaves it, so conditions on stop sets are needed only inside it. For an SDE it holds the running
set, and every state one jump from there.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial

from flint import fmpq

from ..._errors import ModelError
from ..deadline import heed
from ..exact.intervals import Box, Interval, hull
from ..exact.numbers import to_float
from ..exact.pieces import Piece
from ..exact.polynomials import Poly, ring
from ..exact.ranges import bisect, ceiling, maximum
from ..exact.sets import AllOf, AnyOf, Atom, Set, atoms_of, map_polynomials
from .cases import cases_on
from .game import Game
from .splitting import composed

_CELLS = 3000


@lru_cache(maxsize=32)
def automatic_box(game: Game) -> Box:
    boxes = [piece.box for piece in (*game.pieces(game.initial), *game.running_pieces)]
    return tuple(side.shortened(30) for side in hull([*boxes, *image_boxes(game)]))


@lru_cache(maxsize=32)
def image_boxes(game: Game) -> tuple[Box, ...]:
    """Boxes that together hold every state one step, or one jump, from where a run goes on."""
    return tuple(image_box(*image) for image in _images(game))


def _images(game: Game) -> list[tuple[tuple[Poly, ...], Box, Piece]]:
    cases = [case for piece in game.running_pieces for case in cases_on(game, piece)]
    return [(step, box, case.piece) for case in cases for step, box in case.images()]


def image_box(step: Sequence[Poly], box: Box, piece: Piece) -> Box:
    """A box that holds the step's values where its variables are in a box, and the first of them in the piece."""
    heed()
    where = _constraints(piece, box)
    return tuple(Interval(-maximum(-f, box, where), maximum(f, box, where)) for f in step)


def _constraints(piece: Piece, box: Box) -> list[Poly]:
    return [g.project_to_context(ring(len(box))) for g in piece.constraints]


def check_domain(game: Game, domain: Set) -> None:
    """Raises a `ModelError` unless the set is shown to be a domain."""
    enough = automatic_box(game)
    if _evident(domain, enough, ()):
        return
    sides = ", ".join(f"{x} in {_describe(side)}" for x, side in zip(game.dynamics.states, enough, strict=True))
    remedy = f'Use domain="auto", which gives {sides}, or domain=None.'
    supports = [source.distribution.support() for source in game.dynamics.sources]
    if not all(side.bounded for support in supports for box in support for side in box):
        remedy = f"The noise is unbounded. {remedy}"
    if not all(_covers(domain, piece.box, piece.constraints) for piece in game.pieces(game.initial)):
        raise ModelError(f"The domain cannot be shown to hold the initial set. {remedy}")
    drifting = game.running_pieces if game.dynamics.is_continuous else ()
    if not all(_covers(domain, piece.box, piece.constraints) for piece in drifting):
        raise ModelError(f"The domain cannot be shown to hold every state from which a run goes on. {remedy}")
    for step, box, piece in _images(game):
        stays = map_polynomials(domain, partial(composed, images=step, what="The domain, one step on,"))
        if not _covers(stays, box, _constraints(piece, box)):
            raise ModelError(
                "The domain cannot be shown to hold every state that is one step from the safe set, "
                f"so a bound on it could be false. {remedy}"
            )


def _describe(side: Interval) -> str:
    lo = f"[{to_float(side.lo):.10g}" if side.has_lo else "(-inf"
    return f"{lo}, {to_float(side.hi):.10g}]" if side.has_hi else f"{lo}, inf)"


def _covers(tree: Set, box: Box, where: Sequence[Poly]) -> bool:
    """Whether bisection shows that the set holds each point of the box at which all of `where` are ≥ 0."""
    heed()
    if isinstance(tree, AllOf):
        return all(_covers(part, box, where) for part in tree.parts)
    polys = [*where, *(atom.poly for atom in atoms_of(tree))]
    cells = [(box, 0)]
    for _ in range(_CELLS):
        cell, depth = cells.pop()
        if not (any(ceiling(g, cell) < 0 for g in where) or _evident(tree, cell, where)):
            halves = bisect(cell, box, polys)
            if not halves or depth > 20 * len(box):
                return False
            cells += [(half, depth + 1) for half in halves]
        if not cells:
            return True
    return False


def _evident(tree: Set, box: Box, where: Sequence[Poly]) -> bool:
    if not isinstance(tree, Atom):
        return (any if isinstance(tree, AnyOf) else all)(_evident(part, box, where) for part in tree.parts)
    if tree.relation == "==":
        return _floor(tree.poly, box, where) >= 0 and _floor(-tree.poly, box, where) >= 0
    lowest = _floor(tree.poly, box, where)
    return bool(lowest > 0 if tree.relation == ">" else lowest >= 0)


def _floor(poly: Poly, box: Box, where: Sequence[Poly]) -> fmpq:
    """A lower bound. Taking off a positive multiple of a constraint settles sets of one shape, as two balls."""
    ratios = [(poly.leading_coefficient() / g.leading_coefficient(), g) for g in where]
    return max(-ceiling(-p, box) for p in (poly, *(poly - ratio * g for ratio, g in ratios if ratio > 0)))
