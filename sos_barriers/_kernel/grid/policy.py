"""The controller that a grid proof is about: which input a run gets, at which time, location and state.

A run reads its state, which moves its location on, and then looks up its input. No proof says anything of a run that
is decided, off the grid or past the horizon, so it gets the nearest entry.
"""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import fmpq

from ..._model.numbers import exact
from ..._model.places import locate as place_of
from ..._model.places import read_components
from ..._model.written import written
from ..exact.floats import Floats
from ..exact.numbers import to_float
from ..exact.polynomials import Poly, terms_of, variables_of
from ..exact.rounding import is_rounded
from ..exact.sets import AllOf, Atom, Set, contains
from ..game.game import game_of
from .discretisation import GridProof
from .slices import samples
from .state_boxes import element_of, locate

_LEAST = 2.0**-450


class Policy:
    """Each method for one exact state has a twin for rows of finite floats, which stand for their decimals."""

    def __init__(self, proof: GridProof) -> None:
        assert proof.controller is not None
        self._table, self._axes, self._states = proof.controller, proof.grid.axes, written(proof.model.dynamics).states
        tried = map(samples, proof.model.dynamics.inputs, proof.grid.values)
        # The inputs that each entry of the table stands for.
        self.inputs = list(itertools.product(*tried))
        # For each location, where a run goes on if it is in none of the sets that lead elsewhere, and those sets.
        self._usual: list[int] = []
        self._turns: list[list[tuple[int, Set, bool]]] = []
        for q, moves in enumerate(game_of(proof.model).moves):
            going = [(move.to, move.where, is_rounded(move.where)) for move in moves if move.to is not None]
            self._usual.append(q if not going or any(to == q for to, _, _ in going) else going[-1][0])
            self._turns.append([turn for turn in going if turn[0] != self._usual[q]])

    def location_after(self, location: int, state: Sequence[fmpq]) -> int:
        for to, where, rounded in self._turns[location]:
            if self._holds(where, state) if rounded else contains(where, state):
                return to
        return self._usual[location]

    def locations_after(self, locations: Any, states: Floats) -> Any:
        after = np.array(self._usual)[locations]
        for q, turns in enumerate(self._turns):
            if not turns or not len(rows := np.flatnonzero(locations == q)):
                continue
            columns, unsure = states[rows].T.copy(), np.zeros(len(rows), bool)
            with np.errstate(all="ignore"):
                for to, where, _ in turns:
                    inside, outside = _surely(where, columns)
                    after[rows[inside]] = to
                    unsure |= ~(inside | outside)
            if unsure.any():
                edges, inverse = np.unique(states[rows[unsure]], axis=0, return_inverse=True)
                found = [self.location_after(q, [exact(x, "A state") for x in edge]) for edge in edges]
                after[rows[unsure]] = np.array(found)[inverse.ravel()]
        return after

    def entry(self, time: int, location: int, state: Sequence[fmpq]) -> int:
        """For a run that has read this state and goes on in the location."""
        piece = (min(max(element_of(axis, x), 1), axis.inner) - 1 for axis, x in zip(self._axes, state, strict=True))
        return int(self._table[(min(time, len(self._table) - 1), location, *piece)])

    def entries(self, time: int, locations: Any, states: Floats) -> Any:
        return self._table[min(time, len(self._table) - 1)][(locations, *locate(self._axes, states))]

    def _holds(self, where: Set, state: Sequence[fmpq]) -> bool:
        answer = place_of(read_components(state, self._states, "The state"), [where]).is_in(where)
        if answer is None:
            warnings.warn(
                f"The state {list(state)} is too near an edge with irrational coefficients to tell how far the task "
                "has got, so the bound may not hold for this run. Write that edge with rational coefficients.",
                stacklevel=2,
            )
        return contains(where, state) if answer is None else answer


def _surely(tree: Set, columns: Floats) -> tuple[Any, Any]:
    """The states that floats show to be inside the set, and those that they show to be outside."""
    if not isinstance(tree, Atom):
        parts = np.reshape([_surely(part, columns) for part in tree.parts], (-1, 2, columns.shape[1])).astype(bool)
        inside, outside = parts[:, 0], parts[:, 1]
        return (inside.all(0), outside.any(0)) if isinstance(tree, AllOf) else (inside.any(0), outside.all(0))
    value, doubt = _evaluated(tree.poly, columns)
    if tree.error is not None:
        doubt = doubt + 2 * sum(_evaluated(tree.error, np.abs(columns)))
    if tree.relation == "==":
        return np.zeros(len(value), bool), np.abs(value) > doubt
    return value > doubt, value < -doubt


def _evaluated(poly: Poly, columns: Floats) -> tuple[Floats, Floats]:
    """The values, and bounds on their errors. Each factor and each operation is off by a relative 2**-53 at most."""
    value, size, degree = np.zeros(columns.shape[1]), np.zeros(columns.shape[1]), max(int(poly.total_degree()), 1)
    for powers, coefficient in terms_of(poly).items():
        factors = (columns[k] for k, power in enumerate(powers) for _ in range(power))
        term = math.prod(
            factors, start=to_float(coefficient) if _LEAST < abs(to_float(coefficient)) < 1 / _LEAST else math.nan
        )
        value, size = value + term, size + np.abs(term)
    # That holds only while no product underflows or overflows.
    least, named = _LEAST ** (1 / degree), np.abs(columns[variables_of(poly)])
    tame = ((named == 0) | ((least < named) & (named < 1 / least))).all(axis=0)
    return value, np.where(tame, size * (len(poly) + 2 * degree + 2) * 2.0**-52, np.inf)
