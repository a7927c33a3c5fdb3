"""The basis of each unknown polynomial, and its form in the states of one condition."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from ..._kernel.exact.intervals import Box, Interval, hull
from ..._kernel.game.domain import automatic_box
from ..._kernel.game.game import Game
from ..._kernel.game.groups import Group, grouped
from ..._kernel.polynomial.templates.draft import Condition
from ..._kernel.polynomial.templates.forms import FormTerm
from ..._kernel.polynomial.templates.grouped import template_name
from ..._kernel.polynomial.templates.statement import Statement
from .ansatz import Chebyshev
from .tensor import exponents
from .window import window_of

Placed = TypeVar("Placed")


@dataclass(frozen=True, eq=False)
class Bases:
    """Polynomials of the degree asked for, less terms that could only be zero.

    Such terms would leave the Gram matrices of unbounded pieces singular, and so beyond an exact proof.
    """

    statement: Statement

    def of(self, name: str) -> Chebyshev:
        """The family of one of the statement's polynomials, in its own variables."""
        return self._bases[name] if self.statement.scopes else self._dense

    @cached_property
    def _bases(self) -> dict[str, Chebyshev]:
        return {name: self._in_a_group(name, scope) for name, scope in self.statement.scopes.items()}

    def _in_a_group(self, name: str, scope: tuple[int, ...]) -> Chebyshev:
        game, degree = self._homes[scope[0]].local.ahead, self.statement.question.degree
        if template_name(name) is None:  # Its constant would say what a scalar already does.
            return _chebyshev(game, self._window(scope), tuple(range(len(scope))), degree, 1)
        degree = _usable(degree, [self._sides[index][1] for index in scope])
        return _chebyshev(game, self._window(scope), tuple(range(len(scope))), degree)

    def placed(self, ansatz: Placed, term: FormTerm, condition: Condition) -> Placed | Chebyshev:
        """The same family, in the condition's states."""
        if not term.places or not isinstance(ansatz, Chebyshev):
            return ansatz
        lowest = int(ansatz.powers[0].sum())
        return _chebyshev(ansatz.game, self._window(condition.states), term.places, ansatz.degree, lowest)

    def typical(self, condition: Condition) -> Chebyshev:
        """The family by which a condition's window, and the accuracy of its expectation, are judged."""
        if not self.statement.scopes:
            return self._dense
        terms = sorted((term for term in condition.form.terms if term.places), key=lambda term: -term.steps)
        if not terms:
            return self.of(next(iter(self.statement.polynomials)))
        return self.placed(self.of(terms[0].name), terms[0], condition)

    @cached_property
    def _dense(self) -> Chebyshev:
        question = self.statement.question
        game, domain = question.game, hull(site.piece.box for site in question.regions.domain)
        degree = _usable(question.degree, [domain[index] for index in game.relevant_states])
        return _chebyshev(game, window_of(game, degree), game.relevant_states, degree)

    @cached_property
    def _homes(self) -> dict[int, Group]:
        """For each state, a group that has it, or else one that reads it."""
        split = grouped(self.statement.question.game, self.statement.question.groups)
        homes = {index: group for group in split.groups for index in group.reads}
        return homes | {index: split.groups[number] for index, number in split.owners.items()}

    @cached_property
    def _sides(self) -> dict[int, tuple[Interval, Interval]]:
        """Each state's window and domain."""
        sides = {}
        for index, group in self._homes.items():
            game, place = group.local.ahead, group.reads.index(index)
            sides[index] = window_of(game, self.statement.question.degree)[place], automatic_box(game)[place]
        return sides

    def _window(self, states: tuple[int, ...]) -> Box:
        return tuple(self._sides[index][0] for index in states)


def _usable(degree: int, domain: list[Interval]) -> int:
    """v is bounded on one side, so along a whole line its degree is even."""
    return degree - degree % 2 if any(not side.has_lo and not side.has_hi for side in domain) else degree


@lru_cache(maxsize=2**14)
def _chebyshev(game: Game, window: Box, states: tuple[int, ...], degree: int, lowest: int = 0) -> Chebyshev:
    powers = np.zeros((math.comb(len(states) + degree, degree), len(window)), dtype=np.intp)
    if states:
        powers[:, states] = exponents(len(states), degree)
    # On n values, a power below n already takes any values.
    for k, limits in game.confined.items():
        powers = powers[powers[:, k] < len(limits.listed)] if limits.listed else powers
    return Chebyshev(game, window, powers[lowest:])
