"""The one game that every specification becomes.

In location q a run reads its state x. Either it stops, with a value that is 1 if the *event* has happened and 0 if
not, or it goes on in a location q'. So the event's probability with k steps left is

    V_k(q, x) = c where the run stops with c, and otherwise  E V_(k−1)(q', f(x, u, d, w)),  or finals[q'] if k = 0.

The event is that the specification holds, or that it fails. u is picked for the specification, and then d against it.
An SDE has the same locations and moves, and reads its state at every instant.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

from ..._errors import ModelError
from ..exact.outlines import is_empty
from ..exact.pieces import Region, decompose
from ..exact.polynomials import variables_of
from ..exact.sets import AllOf, AnyOf, Set, atoms_of, complement
from ..model.chosen import InputOrDisturbance
from ..model.dynamics import Dynamics
from ..model.model import Model
from ..model.modes import check_modes
from ..model.random_start import RandomStart
from .automaton import MAX_LOCATIONS, automaton_of
from .switching import check_switching


@dataclass(frozen=True)
class Move:
    """On the set `where`, the run goes on in the location `to` or, if that is None, stops with `value`."""

    where: Set
    to: int | None = None
    value: int = 0
    name: str = ""


@dataclass(frozen=True, eq=False)
class Game:
    """Runs start in location 0 and in `initial`. The moves of each location split the state space.

    If the horizon is `math.inf`, every final value is 0, so V_k rises with k to the event's probability.
    No run leaves the limits of the `confined` states, the parameters and the modes, so nothing is asked or proven
    beyond them. With a random `start`, which lies in `initial`, the question is the average of V over it.
    """

    dynamics: Dynamics
    initial: Set
    horizon: Any
    moves: tuple[tuple[Move, ...], ...]
    finals: tuple[int, ...]
    event_is_failure: bool
    confined: Mapping[int, InputOrDisturbance] = field(default_factory=dict, kw_only=True)
    start: RandomStart | None = field(default=None, kw_only=True)
    _pieces: dict[Set, Region] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def invariant(self) -> AllOf:
        """The set in which each confined state is within its limits."""
        return AllOf(tuple(limits.covering_set(k, self.dynamics.count) for k, limits in self.confined.items()))

    def reachable(self, tree: Set) -> Set:
        """The part of a set within the `invariant`."""
        return AllOf((tree, self.invariant)) if self.confined else tree

    def pieces(self, tree: Set) -> Region:
        """Pieces that cover the `reachable` part of a set. Locations that share a set share the work on them."""
        if tree not in self._pieces:
            self._pieces[tree] = decompose(self.reachable(tree), self.dynamics.count)
        return self._pieces[tree]

    @cached_property
    def running_pieces(self) -> Region:
        """Pieces that cover the states from which a run goes on, in any location."""
        trees = dict.fromkeys(move.where for moves in self.moves for move in moves if move.to is not None)
        return tuple(piece for tree in trees for piece in self.pieces(tree))

    @cached_property
    def relevant_states(self) -> tuple[int, ...]:
        """The states that a move names, and those that drive them."""
        dynamics = self.dynamics
        atoms = (atom for moves in self.moves for move in moves for atom in atoms_of(move.where))
        found = {index for atom in atoms for index in variables_of(atom.poly)}
        pending = list(found)
        while pending:
            drivers = {k for k in dynamics.drivers(pending.pop()) if k < dynamics.count} - found
            found |= drivers
            pending += drivers
        return tuple(sorted(found))

    def locations_at(self, time: int) -> tuple[int, ...]:
        """The locations in which a run may read its state at this time."""
        layers, loop = ([], None) if self.dynamics.is_continuous else self._layers
        if loop is None and time >= len(layers):
            return tuple(range(len(self.moves)))
        return layers[time if loop is None or time < loop else loop + (time - loop) % (len(layers) - loop)]

    @cached_property
    def _layers(self) -> tuple[list[tuple[int, ...]], int | None]:
        """The locations at the first times, and from which of those times they repeat, if that shows soon."""
        times: dict[tuple[int, ...], int] = {}
        layer: tuple[int, ...] = (0,)
        while layer not in times and len(times) <= 2 * len(self.moves):
            times[layer] = len(times)
            layer = tuple(sorted({move.to for q in layer for move in self.moves[q] if move.to is not None}))
        return list(times), times.get(layer)


@lru_cache(maxsize=64)
def game_of(model: Model) -> Game:
    """With no initial set given, runs start wherever they go on."""
    check_modes(model)
    moves, finals, event_is_failure = (
        _dfa_rules(model) if model.kind == "temporal" else _safety_or_reach_avoid_rules(model)
    )
    initial = model.initial if model.has_initial else AnyOf(tuple(m.where for m in moves[0] if m.to is not None))
    game = Game(
        model.dynamics,
        initial,
        model.horizon,
        moves,
        finals,
        event_is_failure,
        confined=model.confined,
        start=model.start,
    )
    game = replace(game, initial=game.reachable(initial))
    if is_empty(initial, model.dynamics.count):
        raise ModelError("No run goes on from any state, so there is nothing to map. Check the sets, or give initial.")
    return game


_Rules = tuple[tuple[tuple[Move, ...], ...], tuple[int, ...], bool]


def _safety_or_reach_avoid_rules(model: Model) -> _Rules:
    """The DFAs of always(S) and until(S, S & G), with the names and the order of sets that saved proofs have."""
    safe, target = model.safe, model.target
    outside = Move(complement(safe), None, int(target is None), "outside the safe set")
    if target is None:
        return ((Move(safe, 0), outside),), (0,), True
    arrived = Move(AllOf((safe, target)), None, 1, "on the target")
    return ((Move(AllOf((safe, complement(target))), 0), arrived, outside),), (0,), False


def _dfa_rules(model: Model) -> _Rules:
    # A path in continuous time has any number of states before its horizon.
    is_dense = model.dynamics.is_continuous and model.horizon != math.inf
    automaton = automaton_of(model.formula, model.dynamics.count, MAX_LOCATIONS + 1 if is_dense else model.horizon)
    if model.dynamics.is_continuous:
        check_switching(automaton)
    every = range(len(automaton.after))
    live = [q for q in every if not automaton.is_decided(q)]
    # The event is what has not happened while the first location that a run can end in lasts.
    ends = [q for q in live if any(q in row for row in automaton.after)]
    event_is_failure = bool(ends) and automaton.accepts[ends[0]]
    values = [int(accepts != event_is_failure) for accepts in automaton.accepts]
    numbers = {q: number for number, q in enumerate(live)}

    def move(q: int, to: int) -> Move:
        if to in numbers:
            return Move(automaton.where(q, to), numbers[to])
        name = "where the task is done" if automaton.accepts[to] else "where the task has failed"
        return Move(automaton.where(q, to), None, values[to], name)

    moves = tuple(tuple(move(q, to) for to in sorted(set(automaton.after[q]))) for q in live or [0])
    finals = tuple(values[q] if q in ends else 0 for q in live or [0])
    return moves, finals, event_is_failure
