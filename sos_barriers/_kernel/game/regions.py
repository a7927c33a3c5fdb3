"""The sets of a game as pieces, each in its location, on which a template may place conditions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from ..exact.pieces import Piece
from ..exact.sets import AllOf, Set, complement
from .domain import check_domain
from .game import Game


@dataclass(frozen=True)
class LocatedPiece:
    """A piece in a location. `to` is the location in which a run goes on from there, if that is known."""

    piece: Piece
    location: int
    to: int | None


LocatedPieces: TypeAlias = tuple[LocatedPiece, ...]


@dataclass(frozen=True)
class Stop:
    """A set on which a run ends. Its value is 1 if the event has happened there, and otherwise 0.

    `region` is its part in the domain, and `initial` its part in the initial set, which is usually empty.
    """

    name: str
    region: LocatedPieces
    initial: LocatedPieces
    value: int


@dataclass(frozen=True, eq=False)
class Regions:
    """`endings` split `running` by the value that a run has if it is there at the horizon.

    `initial[c]` is the initial set less the stop set of value c. There the event's probability is exactly c,
    so an upper bound on it may skip `initial` points of value 0, and a lower bound those of value 1.
    """

    running: LocatedPieces
    stops: tuple[Stop, ...]
    endings: tuple[Stop, ...]
    initial: tuple[LocatedPieces, LocatedPieces]
    domain: LocatedPieces


@lru_cache(maxsize=32)
def regions(game: Game, domain: Set) -> Regions:
    """Raises a `ModelError` unless the domain is shown to be one."""
    check_domain(game, domain)
    moves = [(q, move) for q, some in enumerate(game.moves) for move in some]

    def sites(tree: Set, location: int, to: int | None = None) -> LocatedPieces:
        # With one location, that is where any step leads.
        return tuple(LocatedPiece(piece, location, 0 if len(game.moves) == 1 else to) for piece in game.pieces(tree))

    running = tuple(site for q, move in moves if move.to is not None for site in sites(move.where, q, move.to))
    stops, initial = [], [sites(game.initial, 0)] * 2
    for name, value in dict.fromkeys((move.name, move.value) for _, move in moves if move.to is None):
        trees = {q: move.where for q, move in moves if move.to is None and move.value == value}
        region = tuple(site for q, tree in trees.items() for site in sites(AllOf((tree, domain)), q))
        at_start = sites(AllOf((trees[0], game.initial)), 0) if 0 in trees else ()
        stops.append(Stop(name, region, at_start, value))
        if at_start:
            initial[value] = sites(AllOf((game.initial, complement(trees[0]))), 0)
    endings = [
        Stop("at the horizon", tuple(s for s in running if s.to is not None and game.finals[s.to] == value), (), value)
        for value in (0, 1)
    ]
    return Regions(
        running,
        tuple(stop for stop in stops if stop.region),
        tuple(ending for ending in endings if ending.region),
        (initial[0], initial[1]),
        tuple(site for q in range(len(game.moves)) for site in sites(domain, q)),
    )
