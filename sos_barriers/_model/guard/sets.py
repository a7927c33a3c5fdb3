"""Compares each exact set with the condition that it was read from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import sympy as sp

from ..._errors import ModelError
from ..._kernel.deadline import heed
from ..._kernel.exact.intervals import Box, Interval
from ..._kernel.exact.numbers import to_float
from ..._kernel.exact.polynomials import gathered
from ..._kernel.exact.rounding import decide, is_rounded
from ..._kernel.exact.sets import AllOf, Atom, Set, atoms_of, contains
from ..._kernel.game.definedness import outer_sides
from ..._kernel.game.groups import conjuncts, states_named
from ..._kernel.model.formulas import Formula
from .points import points, values_within
from .reference import UNDEFINED, UNSURE, Reference, variables_in

# About this many values of atoms are computed for a set, unless it has very many.
_BUDGET = 1500


def misread(what: str, difference: str) -> ModelError:
    return ModelError(
        f"{what} was not read as it is written: {difference}. No bound is given, since it could be false. "
        "Write it in another way, and please report this."
    )


def point_text(names: Sequence[object], point: Box) -> str:
    """Such as "x = 1, y = -0.5"."""
    pairs = [f"{name} = {to_float(side.centre):.12g}" for name, side in zip(names, point, strict=True)]
    return ", ".join(pairs if len(pairs) <= 12 else [*pairs[:12], "..."]) or "every point"


def check_formula(written: Any, exact: Any, states: Sequence[sp.Symbol]) -> None:
    if not isinstance(written, Formula) and not isinstance(exact, Formula):
        return check_set(written, exact, states, "A set of the formula")
    shapes = [isinstance(f, Formula) and (f.operator, f.first, f.last, len(f.operands)) for f in (written, exact)]
    if shapes[0] != shapes[1]:
        raise misread(f"The formula {written}", "its operator or its window differs")
    for pair in zip(written.operands, exact.operands, strict=True):
        check_formula(*pair, states)


def check_set(written: Any, exact: Set, order: Sequence[sp.Symbol], what: str) -> None:
    """Raises a `ModelError` if they differ at a point. Conditions that share no state are compared one by one."""
    states = {x: k for k, x in enumerate(order)}
    for indices, conditions, trees in _independent_parts(written, exact, states):
        heed()
        symbols = {states[x]: x for condition in conditions for x in variables_in(condition) if x in states}
        budget = _BUDGET * len(indices) // len(states) // max(sum(len(atoms_of(tree)) for tree in trees), 1)
        rows, truths = _truths(in_variables(AllOf(tuple(trees)), indices), len(indices), min(max(budget, 4), 32))
        columns = {symbols[k]: [row[j].lo for row in rows] for j, k in enumerate(indices) if k in symbols}
        found = Reference(columns, len(rows)).all_of(conditions)
        for row, truth, holds in zip(rows, truths, found, strict=True):
            if holds is not UNSURE and truth is not None and holds != truth:
                where, shown = point_text([order[k] for k in indices], row), f"{what}, {written!s:.200},"
                if holds is UNDEFINED:
                    raise ModelError(f"{shown} is undefined at {where}. Write it with polynomials.")
                raise misread(shown, f"it {'holds' if holds else 'fails'} at {where}, but its exact form does not")


def in_variables(tree: Set, indices: Sequence[int]) -> Set:
    """The same set in a ring of just these variables."""
    if isinstance(tree, Atom):
        return Atom(gathered(tree.poly, indices), tree.relation, tree.error and gathered(tree.error, indices))
    return type(tree)(tuple(in_variables(part, indices) for part in tree.parts))


@lru_cache(maxsize=64)
def _truths(tree: Set, variables: int, count: int) -> tuple[list[Box], list[bool | None]]:
    """Points, and whether the set holds each. The many conditions of a large box are alike, and share these."""
    sides = outer_sides(tree) or {}
    values = [values_within(sides.get(k, Interval()).shortened(8), Interval()) for k in range(variables)]
    rows = points(values, [atom.poly for atom in dict.fromkeys(atoms_of(tree))], count)
    if is_rounded(tree):
        return rows, [decide(tree, row) for row in rows]
    return rows, [contains(tree, [side.lo for side in row]) for row in rows]


def _independent_parts(
    written: Any, exact: Set, states: Mapping[sp.Symbol, int]
) -> list[tuple[list[int], list[Any], list[Set]]]:
    """Disjoint lists of states, each with the written and the exact conjuncts that name them."""
    conditions = written.args if isinstance(written, sp.And) else (written,)
    pairs = [(tree, own) for tree in conjuncts(exact) if (own := states_named(tree)) or not _is_everything(tree)]
    trees = [tree for tree, _ in pairs]
    named = [{states[x] for x in variables_in(c) if x in states} for c in conditions] + [own for _, own in pairs]
    if not all(named):  # A conjunct with no state may stand for any other.
        return [(sorted(set().union(*named)) or [0], list(conditions), trees)]
    blocks: dict[int, set[int]] = {}
    for indices in named:
        largest, *others = sorted((blocks.get(k) or {k} for k in indices), key=len, reverse=True)
        joined = {k for block in others if block is not largest for k in block}
        largest |= joined
        blocks |= dict.fromkeys((*joined, *indices), largest)
    parts: dict[int, tuple[list[int], list[Any], list[Set]]] = {}
    for place, (item, indices) in enumerate(zip((*conditions, *trees), named, strict=True)):
        if id(block := blocks[min(indices)]) not in parts:
            parts[id(block)] = sorted(block), [], []
        (parts[id(block)][1] if place < len(conditions) else parts[id(block)][2]).append(item)
    return list(parts.values())


def _is_everything(constant: Set) -> bool:
    """For a set that names no state."""
    return decide(in_variables(constant, [0]), (Interval(),)) is True
