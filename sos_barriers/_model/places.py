"""Single states as users give them. An irrational one is enclosed, and kept on its own side of each boundary."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq

from .._errors import ModelError
from .._kernel.exact.intervals import Box, Interval
from .._kernel.exact.numbers import ROUNDING
from .._kernel.exact.polynomials import variables_of
from .._kernel.exact.rounding import decide, is_rounded
from .._kernel.exact.sets import AllOf, Atom, Set, atoms_of, complement, contains
from .._kernel.model.enclosed_state import EnclosedState
from .atoms import WrittenAtom, form_of, form_symbols, holds_at
from .constants import enclose
from .containers import as_mapping, flattened, labels_of, plain_array
from .expressions import to_sympy
from .numbers import symbolic

_TRIES = 200


def read_components(state: Any, states: Sequence[sp.Symbol], what: str) -> list[sp.Expr]:
    """One state, given as a dictionary or a series from symbols or their names, a sequence, or a lone number."""
    names = [x.name for x in states]
    if isinstance(state, list | tuple) and len(state) == 1 and as_mapping(state[0], states) is not None:
        state = state[0]  # A list of one row keeps that row's labels.
    if (pairs := as_mapping(state, states)) is None:
        values = [] if isinstance(state, set | frozenset | sp.Set) else flattened(state, what)
    else:
        by_name = {getattr(key, "name", key): flattened(value, what) for key, value in pairs}
        complete = set(by_name) == set(names) and all(len(value) == 1 for value in by_name.values())
        values = [by_name[name][0] for name in names] if complete and len(pairs) == len(names) else []
    if len(values) != len(names):
        raise ModelError(f"{what} is {state!r}. Give one number for each of {', '.join(names)}.")
    return [symbolic(value, f"{what} for {name}") for name, value in zip(names, values, strict=True)]


def rows_of(table: Any, states: Sequence[sp.Symbol], what: str) -> list[Any] | None:
    """The states of an (N, n) table, each for `read_components`. None for what is one state, as (1, n) is."""
    array = plain_array(table, what)
    shape = () if isinstance(table, Mapping) else np.array(table, dtype=object).shape if array is None else array.shape
    if len(shape) != 2 or shape[1] != len(states) or shape[0] == 1:
        return None
    rows = list(array) if array is not None else table.tolist() if isinstance(table, sp.MatrixBase) else list(table)
    if as_mapping(table, states) is None:
        return rows
    return [dict(zip(labels_of(table), row, strict=True)) for row in rows]


def locate(state: Sequence[sp.Expr], sets: Sequence[Set]) -> EnclosedState:
    """The state, with what there is to know of it in these sets."""
    box = tuple(enclose(value, "A state", []) for value in state)
    facts: list[Atom] = []
    for atom in dict.fromkeys(atom for tree in sets for atom in atoms_of(tree)):
        if decide(atom, box) is None:
            # Beside an equality the state is on one side, and each side is an atom.
            facts += [side for side in (atom, *atoms_of(complement(atom))) if holds_at(side, state)]
    centre = tuple(side.centre for side in box)
    agreeing = (point for point in _nearby(centre, ROUNDING) if contains(AllOf(tuple(facts)), point))
    return EnclosedState(box, tuple(facts), next(agreeing, centre))


def surely_in(tree: Set, point: Sequence[fmpq]) -> Box | None:
    """The point, or one next to it, that the true set is sure to hold, as a box. None if there is no such."""
    points = _nearby(tuple(point), 1000 * ROUNDING) if is_rounded(tree) else [tuple(point)]
    return next((box for box in (tuple(Interval(x, x) for x in near) for near in points) if decide(tree, box)), None)


def _nearby(centre: tuple[fmpq, ...], share: fmpq) -> Iterator[tuple[fmpq, ...]]:
    yield centre
    step, rng = max(map(abs, centre)) * share, np.random.default_rng(0)
    for index, sign in itertools.product(range(len(centre)), (1, -1)):
        yield tuple(x + sign * step * (k == index) for k, x in enumerate(centre))
    for moves in rng.integers(-4, 5, size=(_TRIES, len(centre))).tolist():
        yield tuple(x + step * move for x, move in zip(centre, moves, strict=True))


def pinned(initial: Set, sets: Sequence[Set], count: int) -> Set:
    """The same initial set. If it is one state, it also says on which side of each close boundary that lies."""
    parts = initial.parts if isinstance(initial, AllOf) else (initial,)
    xs = form_symbols(count)
    atoms = {variables_of(a.poly)[0]: a for a in parts if isinstance(a, Atom) and _fixes_a_state(a)}
    if not len(parts) == len(atoms) == count:
        return initial
    forms = [
        form_of(atoms[k]) or to_sympy(atoms[k].poly / atoms[k].poly.leading_coefficient(), xs) for k in range(count)
    ]
    place = locate([x - form for x, form in zip(xs, forms, strict=True)], sets)
    if not place.facts:
        return initial
    for index, atom in atoms.items():
        # Estimates start where the polynomial vanishes, and the error grows by as much as that is moved.
        if shift := atom.poly(*place.point):
            error = (atom.error or 0 * atom.poly) + abs(shift)
            atoms[index] = WrittenAtom(atom.poly - shift, "==", error, str(forms[index]), form=forms[index])
    return AllOf((*atoms.values(), *place.facts))


def _fixes_a_state(atom: Atom) -> bool:
    known = atom.error is None or isinstance(atom, WrittenAtom)
    return known and atom.relation == "==" and atom.poly.total_degree() == len(variables_of(atom.poly)) == 1
