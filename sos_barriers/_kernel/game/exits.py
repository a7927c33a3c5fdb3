"""Where a path of an SDE can be when it leaves a set: on the set's boundary, or where a jump lands."""

from __future__ import annotations

from dataclasses import replace

from ..deadline import heed
from ..exact.pieces import Piece, Region, decompose
from ..exact.sets import AllOf, AnyOf, Set
from .splitting import piece_set


def exits(inside: Region, beyond: Region, elsewhere: Set, count: int) -> Region:
    """Pieces that cover the set `elsewhere`, and each state that is both in `inside` and in `beyond`.

    Pieces are closed, so if those are of a set and of a part of its complement, they share the boundary between them.
    """
    shared: list[Piece] = []
    for near, far in ((near, far) for near in inside for far in beyond):
        heed()
        if not any((a & b).empty for a, b in zip(near.box, far.box, strict=True)):
            shared += decompose(AllOf((piece_set(near, count), piece_set(far, count))), count)
    found = decompose(AnyOf((elsewhere, *(piece_set(piece, count) for piece in shared))), count)
    return tuple(map(_with_equalities, found))


def _with_equalities(piece: Piece) -> Piece:
    """The same set, with g = 0 for each pair g ≥ 0 and −g ≥ 0. Such a pair would leave a solver no room."""
    paired = [g for g in piece.inequalities if -g in piece.inequalities]
    equalities = (*piece.equalities, *(g for g in paired if g.leading_coefficient() > 0 and g not in piece.equalities))
    return replace(piece, inequalities=tuple(g for g in piece.inequalities if g not in paired), equalities=equalities)
