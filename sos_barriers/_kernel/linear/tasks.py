"""What strict inequalities on the state say about a run's moves. It is logic alone, and knows no geometry."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from ..deadline import heed
from ..enclosures.states import Flags
from ..exact.sets import AllOf, Atom, Set, atoms_of
from ..game.game import Game, Move


class Task:
    """A game, with the `inequalities` g > 0 that would each make one of its atoms false."""

    def __init__(self, game: Game) -> None:
        self.game = game
        numbers: dict[Atom, int] = {}
        self._denials: dict[Atom, list[int]] = {}
        for atom in (atom for moves in game.moves for move in moves for atom in atoms_of(move.where)):
            if atom not in self._denials:
                heed()
                sides = (-atom.poly, atom.poly) if atom.relation == "==" else (-atom.poly,)
                strict = (replace(atom, poly=side, relation=">") for side in sides)
                self._denials[atom] = [numbers.setdefault(denial, len(numbers)) for denial in strict]
        self.inequalities = tuple(numbers)

    def denials(self, atom: Atom) -> list[int]:
        return self._denials[atom]

    def is_ruled_out(self, tree: Set, held: Flags) -> Flags:
        """Whether no state of the set meets all the inequalities that are marked, for each row of marks."""
        if isinstance(tree, Atom):
            return np.asarray(held[:, self._denials[tree]].any(axis=1))
        parts = np.reshape([self.is_ruled_out(part, held) for part in tree.parts], (len(tree.parts), len(held)))
        return np.asarray(parts.any(axis=0) if isinstance(tree, AllOf) else parts.all(axis=0))

    def each_rules_out(self, trees: Iterable[Set]) -> set[int]:
        """The inequalities of which any one, alone, rules out all of these sets."""
        found = None
        for tree in trees:
            if isinstance(tree, Atom):
                own = set(self._denials[tree])
            elif isinstance(tree, AllOf):
                own = set().union(*(self.each_rules_out([part]) for part in tree.parts))
            else:
                own = self.each_rules_out(tree.parts)
            if not (found := own if found is None else found & own):
                break
        return set(range(len(self.inequalities))) if found is None else found

    def outcome(self, move: Move, time: int) -> bool | None:
        """Whether a run that makes this move at this time meets the specification, or None if it goes on."""
        if move.to is not None and time < self.game.horizon:
            return None
        return (move.value if move.to is None else self.game.finals[move.to]) != self.game.event_is_failure

    def winning(self, held: Flags) -> set[int]:
        """The locations at time 1 from which a run succeeds if, at each time t, it meets the inequalities held[t]."""
        moves = self.game.moves
        possible = [[~self.is_ruled_out(move.where, held) for move in some] for some in moves]
        good: Collection[int] = ()
        for time in range(len(held) - 1, 0, -1):
            heed(len(moves))
            good = {
                q
                for q in self.game.locations_at(time)
                if all(self.is_good(m, time, good) for m, may in zip(moves[q], possible[q], strict=True) if may[time])
            }
        return set(good)

    def is_good(self, move: Move, time: int, good: Collection[int]) -> bool:
        """Whether the move succeeds, or leads to one of the good locations."""
        outcome = self.outcome(move, time)
        return move.to in good if outcome is None else outcome
