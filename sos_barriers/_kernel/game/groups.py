"""A safety game with many states, seen through groups of them. Each group has a small game of its own."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

from ..._errors import ModelError
from ..deadline import heed
from ..distributions.base import strict_key
from ..exact.intervals import Interval, hull
from ..exact.pieces import Piece, Region, decompose, widened
from ..exact.polynomials import Poly, gathered, ring, variables_of
from ..exact.sets import AllOf, AnyOf, Atom, Set, atoms_of, box_set, complement, map_polynomials
from ..model.dynamics import Dynamics
from ..model.hazards import named_by
from .cases import refuse_inputs
from .definedness import cancelled_terms, require_defined
from .domain import automatic_box
from .exits import exits
from .game import Game, Move
from .regions import LocatedPiece, Regions, Stop
from .solutions import check_solutions


@dataclass(frozen=True, eq=False)
class GroupGame:
    """The small game of one group. Groups that are alike share one, and so share all work on it.

    The states of `ahead` are the group's `count`, and then the others that their step reads, which there stay put.
    `running`, `initial` and `outside`, the part of the safe set's outside that the group answers for, are in its own.
    """

    count: int
    ahead: Game
    running: Set
    initial: Set
    outside: Set

    @cached_property
    def domain(self) -> Set:
        return box_set(automatic_box(self.ahead)[: self.count])

    @lru_cache(maxsize=4096)  # noqa: B019
    def pieces(self, *trees: Set) -> Region:
        return decompose(AllOf(trees), self.count)

    @lru_cache(maxsize=4096)  # noqa: B019
    def stops(self, within: Set) -> Region:
        """Where in a set a run can stop. A path of an SDE does so on the very edge of `outside`, or beyond it."""
        if not self.ahead.dynamics.is_continuous or within is self.initial:
            return self.pieces(within, self.outside)
        check_solutions(self.ahead)
        return exits(self.pieces(within), self.pieces(self.outside), AnyOf(), self.count)


@dataclass(frozen=True)
class Group:
    """`reads` lists the group's `states`, and then the others that their step reads."""

    states: tuple[int, ...]
    reads: tuple[int, ...]
    local: GroupGame


@dataclass(frozen=True)
class GroupedPieces(LocatedPiece):
    """A set of all the states. Each point of it has each group's states in that group's region of `within`.

    If there is a `beyond`, some group's states are in its region of that too.
    """

    within: tuple[Region, ...]
    beyond: tuple[Region, ...] | None = None
    running: bool = False

    @property
    def is_bounded(self) -> bool:
        return all(side.bounded for region in self.within for piece in region for side in piece.box)


@dataclass(frozen=True, eq=False)
class Grouped:
    """All the groups of a game. `owners` gives for each state the group that lists it earliest."""

    groups: tuple[Group, ...]
    owners: dict[int, int]

    @cached_property
    def regions(self) -> Regions:
        def site(within: str, outside: bool = False) -> tuple[LocatedPiece, ...]:
            sets = [(group.local, getattr(group.local, within)) for group in self.groups]
            inner = tuple(local.pieces(tree) for local, tree in sets)
            beyond = tuple(local.stops(tree) for local, tree in sets) if outside else None
            empty = not all(inner) or (beyond is not None and not any(beyond))
            return () if empty else (GroupedPieces(Piece(()), 0, 0, inner, beyond, within == "running"),)

        running, initial = site("running"), site("initial")
        stop = Stop("outside the safe set", site("domain", True), site("initial", True), 1)
        ending = Stop("at the horizon", running, (), 0)
        return Regions(running, (stop,) if stop.region else (), (ending,), (initial, initial), site("domain"))


def conjuncts(tree: Set) -> list[Set]:
    """Sets whose intersection is this one, as many as its form shows."""
    if isinstance(tree, Atom) or (isinstance(tree, AnyOf) and len(tree.parts) != 1):
        return [tree]
    return [inner for part in tree.parts for inner in conjuncts(part)]


def states_named(tree: Set) -> set[int]:
    polys = (poly for atom in atoms_of(tree) for poly in (atom.poly, atom.error) if poly is not None)
    return {index for poly in polys for index in variables_of(poly)}


def safe_set(game: Game) -> Set:
    """The set that a run must stay in. Raises a `ModelError` for a game of any other shape."""
    (moves, *others), stops = game.moves, [move for move in game.moves[0] if move.to is None]
    if others or not game.event_is_failure or len(moves) - len(stops) != 1 or not all(stop.value for stop in stops):
        raise ModelError(
            "With groups, v is a union bound over the ways to leave a safe set, so it serves only a lower bound "
            "on safety. Leave groups out."
        )
    return next(move.where for move in moves if move.to is not None)


@lru_cache(maxsize=8)
def grouped(game: Game, groups: tuple[tuple[int, ...], ...]) -> Grouped:
    """Groups may overlap. Each condition of the safe set must name the states of one group alone."""
    dynamics, count = game.dynamics, game.dynamics.count
    refuse_inputs(dynamics)
    if not all(len(set(g)) == len(g) > 0 and all(0 <= index < count for index in g) for g in groups):
        raise ModelError("Each group must list some of the states, and none twice.")
    homes: dict[int, list[int]] = {}
    for _, number, index in sorted(
        (place, g, index) for g, some in enumerate(groups) for place, index in enumerate(some)
    ):
        homes.setdefault(index, []).append(number)

    if dynamics.is_continuous and len(homes) < count:
        raise ModelError("For an SDE each state must be in a group, or nothing would show that it does not explode.")
    # The cases of a group cover only the steps of its own states.
    ungrouped = named_by(f for index in range(count) if index not in homes for f in dynamics.polys_of(index))
    require_defined(game, ungrouped | cancelled_terms(dynamics))

    def holders(tree: Set) -> list[int]:
        named = states_named(tree)
        return [g for g in (homes.get(min(named), []) if named else [0]) if named <= set(groups[g])]

    def moved(tree: Set, number: int) -> Set:
        heed(100 * len(atoms_of(tree)))
        return map_polynomials(widened(tree, count), lambda poly: gathered(poly, groups[number]))

    running: list[list[Set]] = [[] for _ in groups]
    outside: list[list[Set]] = [[] for _ in groups]
    for part in conjuncts(safe_set(game)):
        if not (numbers := holders(part)):
            names = ", ".join(dynamics.states[index] for index in sorted(states_named(part))[:8])
            raise ModelError(
                f"The safe set has a condition on {names}, and no one group has all of those states. "
                "Put them in one group, or use a box for the safe set."
            )
        outside[numbers[0]].append(moved(complement(part), numbers[0]))
        for number in numbers:
            running[number].append(moved(part, number))
    # A run cannot leave the limits of a confined state, so no group answers for that.
    limits: list[list[Set]] = [[] for _ in groups]
    for part in game.invariant.parts:
        for number in holders(part):
            limits[number].append(moved(part, number))
    running = [own + more for own, more in zip(running, limits, strict=True)]
    outside = [
        [AllOf((part, *more)) if more else part for part in own] for own, more in zip(outside, limits, strict=True)
    ]
    # A condition of the initial set that spans groups leaves only its bounding box.
    start = hull(piece.box for piece in game.pieces(game.initial))
    initial: list[list[Set]] = [[box_set(tuple(start[index] for index in states))] for states in groups]
    for part in conjuncts(game.initial):
        for number in holders(part):
            initial[number].append(moved(part, number))

    safe, hull_of = [Interval()] * count, cache(_hull)
    for index, own in game.confined.items():
        safe[index] = own.enclosures[0] | own.enclosures[-1]
    for states, parts in zip(groups, running, strict=True):
        for index, side in zip(states, hull_of(AllOf(tuple(parts)), len(states)), strict=True):
            safe[index] &= side
    sources = {w: number for number, own in enumerate(dynamics.source_indices) for w in own}
    known: dict[object, GroupGame] = {}
    found = []
    for number, states in enumerate(groups):
        small, reads = _dynamics_of(dynamics, states, sources)
        others = [tuple(box[index] for index in reads) for box in (safe, start)]
        # In one order, whatever the states are called.
        within, first, beyond = (tuple(sorted(parts[number], key=str)) for parts in (running, initial, outside))
        sets: tuple[Set, Set, Set] = AllOf(within), AllOf(first), AnyOf(beyond)
        chosen = tuple((d.finite, d.enclosures) for d in small.disturbances)
        distributions = tuple(strict_key(s.distribution) for s in small.sources)
        key = len(states), str((small.right_side, small.terms)), chosen, distributions, *others, sets
        if key not in known:
            where, begin = (
                AllOf((_in_ring(own, len(reads)), box_set(box))) for own, box in zip(sets, others, strict=False)
            )
            moves = Move(where, 0), Move(complement(where), None, 1)
            ahead = replace(game, dynamics=small, initial=begin, moves=(moves,), confined={}, start=None)
            known[key] = GroupGame(len(states), ahead, *sets)
        found.append(Group(states, reads, known[key]))
    return Grouped(tuple(found), {index: numbers[0] for index, numbers in homes.items()})


def _hull(tree: Set, count: int) -> tuple[Interval, ...]:
    if not (pieces := decompose(tree, count)):
        raise ModelError("The safe set is empty. Check its inequalities.")
    return hull(piece.box for piece in pieces)


def _in_ring(tree: Set, count: int) -> Set:
    return map_polynomials(tree, lambda poly: poly.project_to_context(ring(count)))


def _dynamics_of(
    dynamics: Dynamics, states: Sequence[int], sources: dict[int, int]
) -> tuple[Dynamics, tuple[int, ...]]:
    """The step of some states, in the variables that it reads alone, and which states those are.

    `sources` gives for each variable of the noise the number of its source.
    Variables come in an order that does not depend on where in a ring or a chain the group is.
    """
    heed(300 + 100 * len(states))
    names, count = dynamics.names, dynamics.count
    read = _once(index for state in states for index in sorted(dynamics.drivers(state)))
    reads = _once([*states, *sorted((k for k in read if k < count), key=lambda k: (k - states[0]) % count)])
    pushes = [k for k in read if count <= k < count + len(dynamics.disturbances)]
    noise = _once(sources[k] for k in read if k in sources)
    # A term reads only terms before it, so each state's are in a sound order, and stay so.
    terms = [k for k in read if k >= len(names)]
    order = [*reads, *pushes, *(w for number in noise for w in dynamics.source_indices[number]), *terms]

    def moved(poly: Poly) -> Poly:
        return gathered(poly, order)

    still = Dynamics(
        tuple(names[k] for k in reads),
        (),
        tuple(dynamics.disturbances[k - count] for k in pushes),
        tuple(dynamics.sources[number] for number in noise),
        tuple(dynamics.terms[k - len(names)].mapped(moved) for k in terms),
        tuple(ring(len(order)).gens()[: len(reads)]),
    )
    return dynamics.part(states, still, moved), reads


def _once(items: Iterable[int]) -> tuple[int, ...]:
    return tuple(dict.fromkeys(items))
