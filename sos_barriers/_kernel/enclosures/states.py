"""Which sets hold each of many states. A float stands for its shortest decimal."""

from __future__ import annotations

import math
import operator
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..exact.floats import Floats, decimal_of
from ..exact.intervals import Interval
from ..exact.polynomials import Poly, gathered, sparse_terms, variables_of
from ..exact.rounding import decide
from ..exact.sets import AllOf, Atom, Set
from .arrays import ZERO, Intervals, constant, outwards

Flags: TypeAlias = NDArray[np.bool_]


class States:
    """The rows of an array of finite floats."""

    def __init__(self, rows: Floats) -> None:
        self._rows = rows
        self._known: dict[Atom, Flags] = {}

    def may_be_in(self, tree: Set) -> Flags:
        """For each row, whether it is in the set. It is also true where a rounded coefficient leaves that open."""
        if isinstance(tree, Atom):
            if tree not in self._known:
                self._known[tree] = self._may_meet(tree)
            return self._known[tree]
        is_all = isinstance(tree, AllOf)
        parts = map(self.may_be_in, tree.parts)
        return reduce(operator.and_ if is_all else operator.or_, parts, np.full(len(self._rows), is_all))

    @np.errstate(all="ignore")
    def _may_meet(self, atom: Atom) -> Flags:
        """Interval arithmetic decides most rows, and exact arithmetic those near the boundary."""
        named = sorted({*variables_of(atom.poly), *(variables_of(atom.error) if atom.error else ())}) or [0]
        rows = self._rows[:, named]
        local = Atom(gathered(atom.poly, named), atom.relation, atom.error and gathered(atom.error, named))
        columns = [outwards(column, column) for column in rows.T]
        value = _range(local.poly, columns)
        if local.error:
            error = _range(local.error, list(map(abs, columns))).hi
            value = value + Intervals(-error, error)
        above, below = (np.broadcast_to(side, len(rows)) for side in (value.lo > 0, value.hi < 0))
        meets, unsure = above & (atom.relation != "=="), ~(above | below)
        distinct, places = np.unique(rows[unsure], axis=0, return_inverse=True)
        points = (tuple(Interval(x, x) for x in map(decimal_of, row)) for row in distinct.tolist())
        meets[unsure] = np.array([decide(local, point) is not False for point in points], dtype=bool)[places.ravel()]
        return meets


def _range(poly: Poly, columns: list[Intervals]) -> Intervals:
    terms = sparse_terms(poly)
    return sum(
        (math.prod((columns[k] ** n for k, n in powers.items()), start=constant(c)) for c, powers in terms), ZERO
    )
