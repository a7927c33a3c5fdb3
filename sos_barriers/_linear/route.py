"""The inequalities that a run is to meet at each time: the cheapest way through the task's automaton."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from .._kernel.deadline import heed
from .._kernel.enclosures.states import Flags, States
from .._kernel.exact.floats import Floats
from .._kernel.exact.sets import AllOf, Atom, Set, atoms_of
from .._kernel.game.game import Move
from .._kernel.linear.tasks import Task


def may_end_early(task: Task) -> bool:
    """Whether a run can have succeeded before the horizon."""
    return any(move.to is None and task.outcome(move, 0) for moves in task.game.moves for move in moves)


def cheapest_route(task: Task, start: Floats, scores: Floats, *, paced: bool = False) -> Flags | None:
    """Which inequalities to hold at each time, until the task is done, or None if there is no way.

    scores: by how many deviations the nominal run meets each inequality, at each time.
    paced: whether the route must make even progress and take all the time, whatever the nominal run does.
    """
    rows = States(start[None])
    running = [move for move in task.game.moves[0] if move.to is not None]
    first = next((move.to for move in running if rows.may_be_in(move.where)[0]), running[0].to if running else None)
    if first is None:
        return None
    router = _Router(task, -log_ndtr(np.clip(np.nan_to_num(scores), -1e6, 30)) + 1e-200)
    distances = _distances(task)

    def is_ahead(other: Move, move: Move) -> bool:
        return None not in (other.to, move.to) and distances[other.to or 0] < distances[move.to or 0]

    def lateness(move: Move, time: int) -> float:
        due = math.ceil(distances[first] * (1 - time / (len(scores) - 1)) - 1e-9) if distances[first] < math.inf else 0
        return 1e14 * abs((0 if move.to is None else min(distances[move.to], 1e6)) - due) if paced else 0

    # To get ahead of the route does no harm in most tasks. That is tried first, since it need not be ruled out.
    for is_harmless in is_ahead, lambda other, move: False:
        held = router.route(first, is_harmless, lateness if distances[first] < math.inf else lambda move, time: 0)
        if held is not None and first in (winning := task.winning(held)):
            # A random start may make any move that its support allows.
            for move in task.game.moves[0] if task.game.start else ():
                if not task.is_good(move, 0, winning) and task.game.pieces(AllOf((task.game.initial, move.where))):
                    router.chooser(next(m for m in running if m.to == first)).rule_out(move.where, np.array([0]), held)
            return held
    return None


class _Router:
    def __init__(self, task: Task, costs: Floats) -> None:
        self._task, self._costs = task, costs
        self._choosers: dict[int, _Chooser] = {}

    def chooser(self, move: Move) -> _Chooser:
        """An inequality that works against the move itself is of no use, or the route could ask for the impossible."""
        if id(move) not in self._choosers:
            task, costs = self._task, self._costs.copy()
            against = {task.inequalities[k]: k for atom in atoms_of(move.where) for k in task.denials(atom)}
            costs[:, [k for atom, k in against.items() if replace(atom, poly=-atom.poly) not in against]] = np.inf
            self._choosers[id(move)] = _Chooser(task, costs)
        return self._choosers[id(move)]

    def route(
        self, first: int, is_harmless: Callable[[Move, Move], bool], penalty: Callable[[Move, int], float]
    ) -> Flags | None:
        """A shortest path over times and locations, where a move costs what it takes to rule out the others."""
        task = self._task

        def rivals(location: int, move: Move, time: int) -> list[Set]:
            others = (other for other in task.game.moves[location] if other is not move)
            harmless = is_harmless if time < task.game.horizon else lambda other, move: False
            return [other.where for other in others if not (task.outcome(other, time) or harmless(other, move))]

        # For each time and location, the least cost to get there, and from where by which move. None is the end.
        layers: list[dict[int | None, tuple[float, int, Move]]] = [{}]
        totals = {first: 0.0}
        for time in range(1, len(self._costs)):
            heed(len(totals))
            layers.append({})
            layer = layers[-1]
            for location, move in ((q, move) for q in totals for move in task.game.moves[q]):
                if (outcome := task.outcome(move, time)) is not False:
                    own = sum(self.chooser(move).cost(tree)[time] for tree in rivals(location, move, time))
                    cost, to = totals[location] + penalty(move, time) + own, None if outcome else move.to
                    if cost < layer.get(to, (math.inf,))[0]:
                        layer[to] = cost, location, move
            totals = {to: cost for to, (cost, _, _) in layer.items() if to is not None}
        if not (ends := [(layer[None][0], time) for time, layer in enumerate(layers) if None in layer]):
            return None
        # Of endings that are about as good, the first is the cheapest to check.
        enough = 1.001 * min(ends)[0] + 1e-20
        last = next(time for cost, time in ends if cost <= enough)
        marks: dict[tuple[int, int], tuple[Move, Set, list[int]]] = {}
        held, to = np.zeros((last + 1, self._costs.shape[1]), dtype=bool), None
        for time in range(last, 0, -1):
            _, to, move = layers[time][to]
            for tree in rivals(to, move, time):
                marks.setdefault((id(move), id(tree)), (move, tree, []))[2].append(time)
        for move, tree, times in marks.values():
            self.chooser(move).rule_out(tree, np.array(times), held)
        return held


class _Chooser:
    """Picks the cheapest inequalities that rule out a set, given the cost of each at each time."""

    def __init__(self, task: Task, costs: Floats) -> None:
        self._task, self._costs = task, costs
        self._known: dict[int, Floats] = {}

    def cost(self, tree: Set) -> Floats:
        """At each time, the least total cost of inequalities that rule out the set."""
        if id(tree) not in self._known:
            if isinstance(tree, Atom):
                found = self._costs[:, self._task.denials(tree)].min(axis=1)
            else:
                parts = np.reshape(list(map(self.cost, tree.parts)), (-1, len(self._costs)))
                found = parts.min(axis=0, initial=np.inf) if isinstance(tree, AllOf) else parts.sum(axis=0)
            self._known[id(tree)] = found
        return self._known[id(tree)]

    def rule_out(self, tree: Set, times: np.ndarray, held: Flags) -> None:
        if isinstance(tree, Atom):
            denials = np.array(self._task.denials(tree))
            held[times, denials[self._costs[np.ix_(times, denials)].argmin(axis=1)]] = True
        elif isinstance(tree, AllOf):
            choices = np.argmin([self.cost(part)[times] for part in tree.parts], axis=0)
            for k in np.unique(choices):
                self.rule_out(tree.parts[k], times[choices == k], held)
        else:
            for part in tree.parts:
                self.rule_out(part, times, held)


def _distances(task: Task) -> list[float]:
    """For each location, the fewest moves after which the task is done, or needs only to be kept up."""
    moves = task.game.moves
    is_kept = [final != task.game.event_is_failure and not may_end_early(task) for final in task.game.finals]
    found = [0 if kept else math.inf for kept in is_kept]
    while True:
        heed(len(moves))
        steps = [
            [found[m.to] if m.to is not None else 0 if task.outcome(m, 0) else math.inf for m in own] for own in moves
        ]
        if found == (shorter := [min(old, 1 + min(own)) for old, own in zip(found, steps, strict=True)]):
            return found
        found = shorter
