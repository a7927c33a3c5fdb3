"""A proof that a set holds a state, where that state may be irrational, as on the circle x² + y² = 3.

It is the Poincaré–Miranda theorem: if each of k functions has opposite signs on its own pair of opposite faces of a box
in k variables, then they all vanish at one point of it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq
from scipy.optimize import linear_sum_assignment

from .._kernel.deadline import heed
from .._kernel.exact.intervals import Box, Interval
from .._kernel.exact.numbers import to_float
from .._kernel.exact.polynomials import variables_of
from .._kernel.exact.rounding import decide
from .._kernel.exact.sets import AllOf, AnyOf, Atom, Set

# The half-widths of the boxes that are tried, relative to the point's size.
_RADII = tuple(fmpq(1, 10**digits) for digits in (30, 20, 12, 6))


def holds_a_state_near(tree: Set, point: Sequence[fmpq]) -> bool:
    """True only if the set is shown to hold a state close to the point."""
    for radius in _RADII:
        near = tuple(Interval(x - radius * (1 + abs(x)), x + radius * (1 + abs(x))) for x in point)
        if (atoms := _atoms_near(tree, near)) is not None and _meet(atoms, point, near):
            return True
    return False


def _atoms_near(tree: Set, box: Box) -> list[Atom] | None:
    """Atoms that together imply the set, none of which surely fails on the box. None if there are no such."""
    if isinstance(tree, Atom):
        return None if decide(tree, box) is False else [tree]
    parts = [_atoms_near(part, box) for part in tree.parts]
    possible = [atoms for atoms in parts if atoms is not None]
    if isinstance(tree, AnyOf):
        return next(iter(possible), None)
    return [atom for atoms in possible for atom in atoms] if len(possible) == len(parts) else None


def _meet(atoms: Sequence[Atom], point: Sequence[fmpq], near: Box) -> bool:
    """Whether the atoms share a state. Only one state for each equation is let move within `near`."""
    box = [Interval(x, x) for x in point]
    # An inequality that cannot be decided holds where it is an equation, unless it is strict.
    equations = [atom for atom in dict.fromkeys(atoms) if atom.relation != ">" and not decide(atom, tuple(box))]
    if len(equations) > len(point):
        return False
    slopes = np.zeros((len(equations), len(point)))
    for row, atom in zip(slopes, equations, strict=True):
        for k in variables_of(atom.poly):
            heed()
            row[k] = min(abs(to_float(atom.poly.derivative(k)(*point))), 1e100)
    _, moved = linear_sum_assignment(np.log(slopes + 1e-300), maximize=True)
    for k in moved:
        box[k] = near[k]
    if not decide(AllOf(tuple(atom for atom in atoms if atom not in equations)), tuple(box)):
        return False
    return all(_changes_sign(atom, tuple(box), int(k)) for atom, k in zip(equations, moved, strict=True))


def _changes_sign(atom: Atom, box: Box, k: int) -> bool:
    """Whether the atom's function surely has opposite signs on the box's two faces across state k."""
    faces = [(*box[:k], Interval(end, end), *box[k + 1 :]) for end in (box[k].lo, box[k].hi)]
    return {decide(replace(atom, relation=">"), face) for face in faces} == {True, False}
