"""Boolean trees as unions of basic pieces, on which sums of squares can certify a sign.

The pieces of a set always cover it. They may overlap, and they take in its boundary.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

from flint import fmpq

from ..._errors import ModelError
from ..deadline import heed
from .bounding import sign_pattern, tighten
from .intervals import INF, Box, Interval, hull
from .polynomials import Picklable, Poly, constant_term, gathered, ring, variables_of
from .ranges import ceiling, maximum
from .rounding import cover, is_rounded, settled, without_rounded
from .sets import AnyOf, Atom, Set, atoms_of, contains

MAX_PIECES = 500


@dataclass(frozen=True, eq=False)
class Piece(Picklable):
    """The points of `box` at which each inequality is at least 0 and each equality is 0."""

    box: Box
    inequalities: tuple[Poly, ...] = ()
    equalities: tuple[Poly, ...] = ()

    @property
    def constraints(self) -> tuple[Poly, ...]:
        """The inequalities, and each equality as two more."""
        return (*self.inequalities, *self.equalities, *(-h for h in self.equalities))

    @cached_property
    def multiplicands(self) -> tuple[Poly, ...]:
        """Polynomials that are at least 0 on the piece, and so may multiply squares in a Putinar identity."""
        sides = []
        for x, side in zip(ring(len(self.box)).gens(), self.box, strict=True):
            factors = ([x - side.lo] if side.has_lo else []) + ([side.hi - x] if side.has_hi else [])
            if factors and side.lo != side.hi:
                sides.append(math.prod(factors))
        # A flat face alone cannot balance terms of top degree, but the product of two can.
        faces = [g for g in self.inequalities if g.total_degree() == 1]
        products = [g * h for g, h in itertools.combinations(faces, 2)] if len(faces) <= 6 else []
        return (*sides, *self.inequalities, *products)


Region: TypeAlias = tuple[Piece, ...]


class _NudgedInterval(NamedTuple):
    """An interval whose ends are (value, nudge). An open end is nudged inwards, so tuple order decides all."""

    lo: tuple[fmpq, int] = (-INF, 0)
    hi: tuple[fmpq, int] = (INF, 0)

    def meet(self, other: _NudgedInterval) -> _NudgedInterval:
        return _NudgedInterval(max(self.lo, other.lo), min(self.hi, other.hi))


class _Cell(NamedTuple):
    """A piece in the making, which still knows which inequalities are strict."""

    spans: tuple[_NudgedInterval, ...]
    atoms: frozenset[Atom] = frozenset()

    @property
    def box(self) -> Box:
        return tuple(Interval(span.lo[0], span.hi[0]) for span in self.spans)

    def piece(self) -> Piece:
        atoms = sorted(self.atoms, key=lambda atom: atom.key)
        return Piece(
            self.box,
            tuple(atom.poly for atom in atoms if atom.relation != "=="),
            tuple(atom.poly for atom in atoms if atom.relation == "=="),
        )


def decompose(tree: Set, count: int) -> Region:
    """Pieces that cover a set of `count` states. Those that are evidently empty or redundant are dropped."""
    cells = _absorb([cell for cell in map(_simplify, _cells(widened(tree, count), count)) if cell])
    return tuple(cell.piece() for cell in sorted(cells, key=lambda c: (c.spans, sorted(a.key for a in c.atoms))))


def widened(tree: Set, count: int) -> Set:
    """An exact set that holds the true one, and is barely larger. A set with no rounded atom stays as it is."""
    if not is_rounded(tree):
        return tree
    tree, box = settled(tree), (Interval(),) * count
    # Along a bounded state an error is at most a constant. Along the others it takes a case for each sign.
    for first in (True, False):
        if not (pieces := decompose(without_rounded(tree) if first else cover(tree, box), count)):
            return AnyOf()
        box = hull(piece.box for piece in pieces)
        errors = [atom.error for atom in atoms_of(tree) if atom.error is not None]
        if all(box[index].bounded for error in errors for index in variables_of(error)):
            break
    return cover(tree, box)


def _cells(tree: Set, count: int) -> list[_Cell]:
    if isinstance(tree, Atom):
        return _atom_cells(tree, count)
    if isinstance(tree, AnyOf):
        return _absorb([cell for part in tree.parts for cell in _cells(part, count)])
    # The sides of a box are met one state at a time, which a cell of all the states would make quadratic.
    sides, options = [_NudgedInterval()] * count, []
    for part in tree.parts:
        named = variables_of(part.poly) if isinstance(part, Atom) else []
        if isinstance(part, Atom) and len(named) == 1 and len(spans := _spans(part, named[0])) == 1:
            sides[named[0]] = sides[named[0]].meet(spans[0])
        else:
            options.append(_cells(part, count))
    result = [_Cell(tuple(sides))] if all(side.lo <= side.hi for side in sides) else []
    for cells in sorted(options, key=len):
        heed(len(result) * len(cells) * (5 + 5 * count))
        met = [cell for a in result for b in cells if (cell := _meet(a, b))]
        result = _absorb([cell for cell in map(_simplify, met) if cell] if len(cells) > 1 else met)
    return result


def _atom_cells(atom: Atom, count: int) -> list[_Cell]:
    heed(300 + count)
    everywhere = (_NudgedInterval(),) * count
    used = variables_of(atom.poly)
    if not used:
        return [_Cell(everywhere)] if contains(atom, [fmpq(0)] * count) else []
    if len(used) > 1:
        lead = atom.poly.leading_coefficient()
        scaled = atom.poly / (lead if atom.relation == "==" else abs(lead))
        return [_Cell(everywhere, frozenset([Atom(scaled, atom.relation)]))]
    (index,) = used
    return [_Cell((*everywhere[:index], span, *everywhere[index + 1 :])) for span in _spans(atom, index)]


def _spans(atom: Atom, index: int) -> list[_NudgedInterval]:
    """Intervals that cover an atom which names one state."""
    roots, positive = sign_pattern(gathered(atom.poly, [index]), 0)
    spans = [_NudgedInterval((root.lo, 0), (root.hi, 0)) for root in roots if atom.relation != ">"]
    if atom.relation != "==":
        starts = [(-INF, 0), *((root.lo, 1) for root in roots)]
        ends = [*((root.hi, -1) for root in roots), (INF, 0)]
        spans += [_NudgedInterval(lo, hi) for lo, hi, keep in zip(starts, ends, positive, strict=True) if keep]
    return [cell.spans[0] for cell in _absorb([_Cell((span,)) for span in spans])]


def _meet(a: _Cell, b: _Cell) -> _Cell | None:
    spans = tuple(map(_NudgedInterval.meet, a.spans, b.spans))
    return _Cell(spans, a.atoms | b.atoms) if all(span.lo <= span.hi for span in spans) else None


def _join(a: _Cell, b: _Cell) -> _Cell | None:
    """The union of two cells, if that is evidently one cell."""
    for outer, inner in ((a, b), (b, a)):
        pairs = zip(outer.spans, inner.spans, strict=True)
        if outer.atoms <= inner.atoms and all(s.lo <= t.lo and t.hi <= s.hi for s, t in pairs):
            return outer
    differing = [index for index, span in enumerate(a.spans) if span != b.spans[index]]
    if a.atoms != b.atoms or len(differing) != 1:
        return None
    (index,) = differing
    left, right = sorted((a.spans[index], b.spans[index]))
    if right.lo > (left.hi[0], left.hi[1] + 1):
        return None
    return _Cell((*a.spans[:index], _NudgedInterval(left.lo, max(left.hi, right.hi)), *a.spans[index + 1 :]), a.atoms)


def _absorb(cells: list[_Cell]) -> list[_Cell]:
    kept: list[_Cell] = []
    for cell in cells:
        heed(5 + len(kept) * (3 + len(cell[0])))
        while joined := next(((old, new) for old in kept if (new := _join(old, cell))), None):
            kept.remove(joined[0])
            cell = joined[1]
        kept.append(cell)
        if len(kept) > MAX_PIECES:
            raise ModelError(
                f"A set or its complement splits into more than {MAX_PIECES} pieces. Use fewer obstacles or "
                "targets, or round ones: the outside of a ball is one piece, that of a box is one a face."
            )
    return kept


def _simplify(cell: _Cell) -> _Cell | None:
    """The same set with a tighter box and fewer atoms, or None if it is evidently empty."""
    heed(10 * len(cell.atoms) ** 2)
    if not cell.atoms:
        return cell
    if any(_contradict(a, b) for a, b in itertools.combinations(cell.atoms, 2)):
        return None
    box = tighten(cell.box, cell.piece().constraints)
    met = box and _meet(cell, _Cell(tuple(_NudgedInterval((side.lo, 0), (side.hi, 0)) for side in box)))
    if not met:
        return None
    needed = []
    for atom in cell.atoms:
        lowest, highest = -ceiling(-atom.poly, met.box), ceiling(atom.poly, met.box)
        if highest < 0 or (atom.relation == ">" and highest == 0) or (atom.relation == "==" and lowest > 0):
            return None
        if not {">=": lowest >= 0, ">": lowest > 0, "==": lowest == highest}[atom.relation]:
            needed.append(atom)
    result = _Cell(met.spans, frozenset(needed))
    constraints = result.piece().constraints
    if len(needed) > 1 and maximum(constraints[0], result.box, constraints[1:], cuts=16) < 0:
        return None
    return result


def _contradict(a: Atom, b: Atom) -> bool:
    """Whether two atoms bound one polynomial from opposite sides, with no room between."""
    for p, q in itertools.product(*([x.poly, -x.poly] if x.relation == "==" else [x.poly] for x in (a, b))):
        if (p + q).is_constant():
            room = constant_term(p + q)
            if room < 0 or (room == 0 and ">" in (a.relation, b.relation)):
                return True
    return False
