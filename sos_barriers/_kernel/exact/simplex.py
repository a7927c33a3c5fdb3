"""Which faces of a polyhedron bound each state, by the dual simplex method.

The answer is only a suggestion: `polyhedra` combines the faces exactly, and a poor choice costs only tightness. It must
be the same on every machine, though, since a file's witnesses belong to the boxes that follow from it. So small
programs are solved in rationals, and large ones with elementwise operations on floats, which IEEE 754 fixes.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from flint import fmpq

from ..deadline import heed
from .numbers import to_float

_MAX_EXACT_ENTRIES = 120
_MAX_EXACT_STATES = 12
_MAX_MULTIPLIER = 10**11
_TOLERANCE = 1e-11


class Face(NamedTuple):
    """The half-space Σ normal[i]·x_i + offset ≥ 0. The normal lists only its nonzero entries."""

    normal: Mapping[int, fmpq]
    offset: fmpq


# To bound sign·x[index] from above.
Goal: TypeAlias = tuple[int, int]
# Each state that it names, with its coefficient. The largest of those in size is 1.
_LinearForm: TypeAlias = tuple[tuple[int, fmpq], ...]


def simplex_faces(faces: Sequence[Face], goals: Sequence[Goal], count: int) -> Iterator[Sequence[int]]:
    """First the faces that have no common point, and then those that bound each goal. Each is empty if none do."""
    states = sorted({index for index, _ in goals})
    tableau = _Tableau(faces, states)
    places = {index: place for place, index in enumerate(states)}
    for number, (index, sign) in enumerate(goals):
        feasible, chosen = tableau.maximise(places[index], sign)
        if number == 0:
            yield () if feasible else chosen
        yield chosen if feasible else ()


class _Tableau:
    """The variables are the states, and then a linear form for each direction in which there is a face.

    Each has a face at its low end, its high end, both or neither. `rows` gives them all in terms of the `nonbasic`
    ones, each of which is at its high end if its entry of `ends` is 1, and at its low end if that is 0. A missing end
    counts as infinitely far.
    """

    def __init__(self, faces: Sequence[Face], states: Sequence[int]) -> None:
        forms: dict[_LinearForm, int] = {((index, fmpq(1)),): place for place, index in enumerate(states)}
        limits: dict[tuple[int, int], tuple[fmpq, int]] = {}
        for number, (normal, offset) in enumerate(faces):
            if len(normal) > 1 or ((min(normal), fmpq(1)),) in forms:
                lead = max((normal[index] for index in sorted(normal)), key=abs)
                form = tuple((index, normal[index] / lead) for index in sorted(normal))
                variable = forms.setdefault(form, len(forms))
                key, slack = (variable, int(lead < 0)), (offset / abs(lead), number)
                limits[key] = min(limits.get(key, slack), slack)
        exact = (len(forms) - len(states)) * len(states) <= _MAX_EXACT_ENTRIES and len(states) <= _MAX_EXACT_STATES
        number_of: Any = fmpq if exact else to_float
        zero, kind = number_of(fmpq(0)), object if exact else float
        self.tolerance = zero if exact else _TOLERANCE
        rows = [[number_of(row[k]) if k in row else zero for k in states] for row in map(dict, forms)]
        self.rows = np.array(rows, dtype=kind)
        self.limits, self.faces = np.full((len(forms), 2), zero, dtype=kind), np.full((len(forms), 2), -1)
        for (variable, end), (slack, number) in limits.items():
            self.limits[variable, end], self.faces[variable, end] = number_of(slack if end else -slack), number
        self.nonbasic, self.ends = np.arange(len(states)), np.zeros(len(states), dtype=int)

    @np.errstate(all="ignore")
    def maximise(self, goal: int, sign: int) -> tuple[bool, list[int]]:
        """True and the faces at the maximum of sign·x[goal], or False and some faces with no common point."""
        costs = sign * self.rows[goal]
        self.ends = np.where(costs == 0, self.ends, costs > 0).astype(int)
        for _ in range(10 * len(self.rows)):  # Far more than is needed, unless the method cycles.
            heed(60 + self.rows.size / 100)
            held = self.faces[self.nonbasic, self.ends]
            if (worst := self._most_violated(held >= 0)) is None:
                unbounded = (abs(self.rows[goal][held < 0]) > self.tolerance).any()
                # Faces that are parallel but for a rounding meet so far away that such a box would only spoil scaling.
                remote = abs(self.rows[goal]).max() > _MAX_MULTIPLIER
                return True, [] if unbounded or remote else held[(held >= 0) & (self.rows[goal] != 0)].tolist()
            variable, end = worst
            # How much each nonbasic variable mends the violation as it leaves its end.
            gains = self.rows[variable] * ((2 * self.ends - 1) * (2 * end - 1))
            if not (movable := np.flatnonzero(gains > self.tolerance * abs(gains).max())).size:
                return False, [int(self.faces[variable, end]), *held[(held >= 0) & (gains != 0)].tolist()]
            column = min(movable.tolist(), key=lambda k: (abs(self.rows[goal, k]) / gains[k], -gains[k]))
            self._pivot(variable, column)
            self.nonbasic[column], self.ends[column] = variable, end
        return True, []

    def _most_violated(self, finite: np.ndarray) -> tuple[int, int] | None:
        """The variable and the end that the present vertex passes furthest, infinite excesses first."""
        outwards = np.array([-1, 1])
        far, far_size = self._values(np.where(finite, 0, 2 * self.ends - 1))
        near, near_size = self._values(self.limits[self.nonbasic, self.ends])
        at_infinity = (abs(far) > self.tolerance * far_size)[:, None]
        finite_excess = (near[:, None] - self.limits) * outwards - (self.tolerance * near_size)[:, None]
        for excess, where in (far[:, None] * outwards, at_infinity), (finite_excess, ~at_infinity):
            if (violated := np.argwhere(where & (self.faces >= 0) & (excess > 0))).size:
                variable, end = violated[np.argmax(excess[violated[:, 0], violated[:, 1]])]
                return int(variable), int(end)
        return None

    def _values(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each variable at this point, and the size of its largest term. `cumsum` adds in a fixed order."""
        terms = self.rows * point
        return terms.cumsum(axis=1)[:, -1], abs(terms).max(axis=1)

    def _pivot(self, variable: int, column: int) -> None:
        row = self.rows[variable].copy()
        ratios = self.rows[:, column] / row[column]
        change = ratios[:, None] * row
        self.rows -= change
        if self.tolerance:  # What cancels but for rounding is zero.
            self.rows[abs(self.rows) <= self.tolerance * abs(change)] = 0
        self.rows[:, column] = ratios
