"""Polynomials, sets and intervals as JSON data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._kernel.exact.intervals import Interval
from .._kernel.exact.numbers import to_text
from .._kernel.exact.polynomials import Poly, sparse_terms
from .._kernel.exact.sets import AllOf, Atom, Set


def write_polynomial(poly: Poly, names: Sequence[str]) -> list[Any]:
    return [[to_text(c), {names[index]: k for index, k in powers.items()}] for c, powers in sparse_terms(poly)]


def write_set(tree: Set, names: Sequence[str]) -> dict[str, Any]:
    if isinstance(tree, Atom):
        rounding = {} if tree.error is None else {"error": write_polynomial(tree.error, names), "name": tree.name}
        return {f"{tree.relation} 0": write_polynomial(tree.poly, names), **rounding}
    return {"all" if isinstance(tree, AllOf) else "any": [write_set(part, names) for part in tree.parts]}


def write_interval(interval: Interval) -> list[str]:
    return [to_text(interval.lo), to_text(interval.hi)]
