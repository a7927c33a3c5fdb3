"""Boxes round a set, and whether it is empty, in about linear time however many obstacles it has.

The outside of n squares is an intersection of n unions, which `decompose` multiplies out. Such a set is *intricate*.
Leaving out some of an intersection's parts only enlarges it, so here a few are decomposed together and the rest one
by one. For any other set, the answers are those of `decompose`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from flint import fmpq

from ..._errors import ModelError
from .intervals import Box, Interval, hull
from .pieces import decompose
from .polynomials import variables_of
from .rounding import decide
from .sets import AllOf, AnyOf, Atom, Set, atoms_of, box_set

# How many times the pieces of its largest part an intersection may have. Those of boxes merge, and cost far less.
_GROWTH, _GROWTH_OF_BOXES = 4, 4**6
_MAX_CURVED = 4
# The number of points that are tried before a set is decomposed to see whether it is empty.
_POINTS = 64


def is_intricate(tree: Set) -> bool:
    """Whether decomposing the set would multiply out many unions, or compare many curved boundaries."""
    if isinstance(tree, Atom):
        return False
    if isinstance(tree, AllOf):
        parts = _conjuncts(tree)
        sizes, growth = [_size(part) for part in parts], _GROWTH_OF_BOXES if _is_rectangular(tree) else _GROWTH
        curved = sum(isinstance(part, Atom) and not _is_face(part) for part in parts)
        if curved > _MAX_CURVED or math.prod(sizes) > growth * max(sizes, default=1):
            return True
    return any(map(is_intricate, tree.parts))


def boxes_of_pieces(tree: Set, count: int) -> tuple[Box, ...]:
    """The boxes of the set's pieces, or all of space if there are too many."""
    return _boxes_of_pieces(count, tree)


@lru_cache(maxsize=1024)
def _boxes_of_pieces(count: int, tree: Set) -> tuple[Box, ...]:
    """The count comes first in the cache's key, so that only polynomials of one ring are ever compared."""
    everywhere = ((Interval(),) * count,)
    if isinstance(tree, AnyOf) and any(map(_is_slanted, tree.parts)):
        return everywhere
    try:
        return tuple(dict.fromkeys(piece.box for piece in decompose(tree, count)))
    except ModelError:
        return everywhere


def outline(tree: Set, count: int) -> tuple[Box, ...]:
    """Boxes whose union holds the set."""
    if isinstance(tree, Atom) or not is_intricate(tree):
        return boxes_of_pieces(tree, count)
    if isinstance(tree, AnyOf):
        return tuple(box for part in tree.parts for box in outline(part, count))
    boxes, *others = (outline(group, count) for group in _groups(tree))
    for other in others:
        overlaps = ([both for second in other if (both := _overlap(first, second))] for first in boxes)
        boxes = tuple(hull(some) for some in overlaps if some)
    return boxes


def boxed(tree: Set, count: int, by_parts: bool) -> Set:
    """The same set, with boxes round its pieces. Interval arithmetic cannot tell that a half-line misses an ellipse.

    With `by_parts`, an intricate set gets boxes round the pieces of its parts instead.
    """
    if _is_rectangular(tree):
        return tree
    if isinstance(tree, Atom) or not (by_parts and is_intricate(tree)):
        return AllOf((tree, AnyOf(tuple(map(box_set, boxes_of_pieces(tree, count))))))
    parts = _groups(tree) if isinstance(tree, AllOf) else tree.parts
    return type(tree)(tuple(boxed(part, count, by_parts) for part in parts))


def is_empty(tree: Set, count: int) -> bool:
    """True only if the set is shown to be empty."""
    if isinstance(tree, AnyOf) and is_intricate(tree):
        return all(is_empty(part, count) for part in tree.parts)
    boxes = outline(tree, count)
    if not boxes or not is_intricate(tree):
        return not boxes
    if any(decide(tree, point) for point in _points(boxes)):
        return False
    # With no nesting, each union is met with the few pieces that are left of the others.
    assert isinstance(tree, AllOf)
    return not boxes_of_pieces(AllOf(tuple(_conjuncts(AllOf(tuple(_groups(tree)))))), count)


def _groups(tree: AllOf) -> list[Set]:
    """Sets with the same intersection. The first has as many of the parts as can be decomposed together quickly."""
    together: list[Set] = []
    apart: list[Set] = []
    # But for its faces, the parts of an intricate part are likely to be obstacles, which say little of where it is.
    parts = [(part, is_intricate(whole)) for whole in tree.parts for part in _conjuncts(whole)]
    for part, nested in sorted(parts, key=lambda pair: (not _is_face(pair[0]), pair[1])):
        fits = _is_face(part) or not (nested or apart or is_intricate(AllOf((*together, part))))
        (together if fits else apart).append(part)
    return [AllOf(tuple(together)), *apart]


def _conjuncts(tree: Set) -> list[Set]:
    """Sets whose intersection it is, none of which is an intersection."""
    if isinstance(tree, Atom) or (isinstance(tree, AnyOf) and len(tree.parts) != 1):
        return [tree]
    return [conjunct for part in tree.parts for conjunct in _conjuncts(part)]


def _size(tree: Set) -> int:
    """The number of intersections that the set is a union of, once it is multiplied out."""
    if isinstance(tree, Atom):
        return 1
    sizes = [_size(part) for part in tree.parts]
    return math.prod(sizes) if isinstance(tree, AllOf) else max(sum(sizes), 1)


def is_box(tree: Set) -> bool:
    """Whether it is an intersection of limits on single states."""
    return _size(tree) == 1 and _is_rectangular(tree)


def _is_rectangular(tree: Set) -> bool:
    return all(_is_face(atom) and not _is_slanted(atom) for atom in atoms_of(tree))


def _is_face(tree: Set) -> bool:
    return isinstance(tree, Atom) and tree.poly.total_degree() <= 1


def _is_slanted(tree: Set) -> bool:
    """Whether it is a half-space or a plane that bounds no state."""
    return isinstance(tree, Atom) and tree.poly.total_degree() == 1 < len(variables_of(tree.poly))


def _overlap(first: Box, second: Box) -> Box | None:
    both = tuple(a & b for a, b in zip(first, second, strict=True))
    return None if any(side.empty for side in both) else both


def _points(boxes: tuple[Box, ...]) -> Iterator[Box]:
    """Points of the boxes, each as a box. Any would do."""

    def within(side: Interval, share: fmpq) -> Interval:
        far = fmpq(2) ** int((40 * share).floor() - 20)
        if side.bounded:
            x = side.lo + share * (side.hi - side.lo)
        else:
            x = side.lo + far if side.has_lo else side.hi - far if side.has_hi else far * (-1) ** int(share.p // 2)
        return Interval(x, x)

    draws = np.random.default_rng(0).integers(1, 1024, (_POINTS, len(boxes[0]))).tolist()
    for box, row in zip(itertools.cycle(boxes), draws):
        yield tuple(within(side, fmpq(draw, 1024)) for side, draw in zip(box, row, strict=True))
