"""A search for states in a set: its corners, its boundary and its interior."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from flint import fmpq

from .._kernel.deadline import heed
from .._kernel.exact.numbers import to_float
from .._kernel.exact.polynomials import variables_of
from .._kernel.exact.sets import AllOf, AnyOf, Atom, Set
from .projection import projected_states, spread_out
from .rationals import Point, along_axis, holds, real_roots, short_decimal

_CELLS_LISTED = 4096
_CELLS_SEARCHED = 64
_CORNERS = 256
# Lines through the centre run along at most this many states, or the cost would grow as the square of their number.
_LINES = 32


@dataclass(frozen=True)
class State:
    """A rational state. If not `exact`, it misses an equality of its set by a rounding error."""

    point: Point
    exact: bool


def states_in(tree: Set, count: int, *, limit: int = 32, seed: int = 0, deadline: float | None = None) -> list[State]:
    """At most `limit` points of a set in `count` states, the most extreme first and a central one among them.

    An empty list does not prove that the set is empty. Past the `deadline`, a value of `time.monotonic`, no
    further part of a union is searched.
    """
    rng = np.random.default_rng(seed)
    cells = list(itertools.islice(_cells(tree), _CELLS_LISTED))
    found: dict[Point, State] = {}
    # The cells of a union have most of their atoms in common.
    named = cache(lambda atom: variables_of(atom.poly))
    along = cache(lambda atoms, axis: _axis_values(atoms, axis, count))
    for tried, index in enumerate(rng.permutation(len(cells))):
        heed()
        atoms = list(dict.fromkeys(cells[index]))
        if any(len(named(atom)) > 1 for atom in atoms):
            points = projected_states(atoms, count, limit, rng)
        elif all(holds(atom, [fmpq(0)] * count) for atom in atoms if not named(atom)):
            by_axis: list[list[Atom]] = [[] for _ in range(count)]
            for atom in filter(named, atoms):
                by_axis[named(atom)[0]].append(atom)
            points = _product_states([along(tuple(some), axis) for axis, some in enumerate(by_axis)], limit, rng)
        else:
            points = []
        found |= {point: State(point, holds(tree, point)) for point in _most_extreme(points, limit)}
        if is_past(deadline) or tried + 1 >= _CELLS_SEARCHED * (1 if found else 4):
            break
    return [found[point] for point in _most_extreme(list(found), limit)]


def is_past(deadline: float | None) -> bool:
    return deadline is not None and time.monotonic() >= deadline


def outside(tree: Set) -> Set:
    """The states that are not in a set. The certificates have their own version, which this one checks."""
    if isinstance(tree, AllOf):
        return AnyOf(tuple(map(outside, tree.parts)))
    if isinstance(tree, AnyOf):
        return AllOf(tuple(map(outside, tree.parts)))
    below, above = Atom(-tree.poly, ">"), Atom(tree.poly, ">")
    if tree.relation == "==":
        return AnyOf((below, above))
    return below if tree.relation == ">=" else Atom(-tree.poly, ">=")


def _cells(tree: Set) -> Iterator[tuple[Atom, ...]]:
    """Intersections of atoms whose union is the set."""
    if isinstance(tree, Atom):
        yield (tree,)
    elif isinstance(tree, AnyOf):
        for part in tree.parts:
            yield from _cells(part)
    else:
        for cells in itertools.product(*(itertools.islice(_cells(p), _CELLS_LISTED) for p in tree.parts)):
            yield sum(cells, ())


def _most_extreme(points: Sequence[Point], limit: int) -> list[Point]:
    if not points:
        return []
    offsets = np.array([[to_float(x - c) for x, c in zip(point, points[0], strict=True)] for point in points])
    return [points[index] for index in spread_out(offsets, limit)]


def _product_states(axes: Sequence[Sequence[fmpq]], limit: int, rng: np.random.Generator) -> list[Point]:
    """Points of a set whose atoms name one state each, such as a box, from the values of each state."""
    if not all(axes):
        return []
    ends = [sorted({values[0], values[-1]}) for values in axes]
    points = [tuple(values[0] for values in axes), tuple(values[-1] for values in axes)]
    if math.prod(map(len, ends)) <= _CORNERS:
        points += itertools.product(*ends)
    else:
        points += _combinations(ends, _CORNERS, rng)
    centre = tuple(values[len(values) // 2] for values in axes)
    lines = range(0, len(axes), math.ceil(len(axes) / _LINES))
    points += [(*centre[:axis], x, *centre[axis + 1 :]) for axis in lines for x in axes[axis]]
    return list(dict.fromkeys(points + _combinations(axes, 2 * limit, rng)))


def _combinations(axes: Sequence[Sequence[fmpq]], count: int, rng: np.random.Generator) -> list[Point]:
    return list(zip(*([values[i] for i in rng.integers(len(values), size=count)] for values in axes), strict=True))


def _axis_values(atoms: Sequence[Atom], axis: int, count: int) -> list[fmpq]:
    """Sorted values of one state that meet its atoms: at the roots, between them and beyond them."""

    heed()

    def allowed(value: fmpq, conditions: Sequence[Atom] = atoms) -> bool:
        return all(holds(atom, [value] * count) for atom in conditions)

    roots_of = {atom: real_roots(along_axis(atom.poly, axis)) for atom in atoms}
    roots = sorted({root for found in roots_of.values() for root in found}) or [fmpq(0)]
    values = set(roots)
    for lo, hi in itertools.pairwise(roots):
        if allowed((lo + hi) / 2):
            width = hi - lo
            values |= {short_decimal(lo + width * k / 16, width / 200) for k in range(1, 16)}
            values |= {_nudged(end, step) for end, step in ((lo, width), (hi, -width)) if not allowed(end)}
    width = roots[-1] - roots[0] or fmpq(1)
    for end, step in ((roots[0], -width), (roots[-1], width)):
        if allowed(end + step):
            distances = (step * fmpq(10) ** power for power in (-3, -1, 0, 1, 3, 6))
            values |= {short_decimal(end + distance, abs(distance) / 20) for distance in distances}
            values |= set() if allowed(end) else {_nudged(end, step)}
    # An irrational root stands in for itself in the atoms that vanish there, if nothing better exists.
    return sorted(filter(allowed, values)) or [
        root
        for root in roots
        if allowed(root, [a for a in atoms if a.relation == ">" or root not in roots_of[a]])
        and not any(a.relation == ">" and root in roots_of[a] for a in atoms)
    ]


def _nudged(end: fmpq, direction: fmpq) -> fmpq:
    return short_decimal(end + direction / 10**6, abs(direction) / (2 * 10**6))
