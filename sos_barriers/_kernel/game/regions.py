"""The sets of a game as pieces, each in its location, on which a template may place conditions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from ..exact.pieces import Piece, Region
from ..exact.sets import AllOf, AnyOf, Set, box_set, complement
from .domain import check_domain, image_boxes
from .exits import exits
from .game import Game, Move
from .solutions import check_solutions


@dataclass(frozen=True)
class LocatedPiece:
    """A piece in a location. `to` is the location in which a run goes on from there, if that is known."""

    piece: Piece
    location: int
    to: int | None

    @property
    def is_bounded(self) -> bool:
        return all(side.bounded for side in self.piece.box)


LocatedPieces: TypeAlias = tuple[LocatedPiece, ...]


@dataclass(frozen=True)
class Stop:
    """A set on which a run ends. Its value is 1 if the event has happened there, and otherwise 0.

    `region` is its part in the domain, or for an SDE the part where a path can arrive. `initial` is its part in the
    initial set, which is usually empty.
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

    In continuous time a run goes on within its location, and `switches` has the pieces where it may change that.
    """

    running: LocatedPieces
    stops: tuple[Stop, ...]
    endings: tuple[Stop, ...]
    initial: tuple[LocatedPieces, LocatedPieces]
    domain: LocatedPieces
    switches: LocatedPieces = ()


@lru_cache(maxsize=32)
def regions(game: Game, domain: Set) -> Regions:
    """Raises a `ModelError` unless the domain is shown to be one."""
    check_domain(game, domain)
    continuous = game.dynamics.is_continuous
    if continuous:
        check_solutions(game)
    moves = [(q, move) for q, some in enumerate(game.moves) for move in some]

    def located(pieces: Region, location: int, to: int | None = None) -> LocatedPieces:
        # With one location, that is where any step leads.
        return tuple(LocatedPiece(piece, location, 0 if len(game.moves) == 1 else to) for piece in pieces)

    def sites(tree: Set, location: int, to: int | None = None) -> LocatedPieces:
        return located(game.pieces(tree), location, to)

    def reached(q: int, move: Move) -> LocatedPieces:
        """The part of a move's set on which a run can take it."""
        pieces = _exits(game, domain, q, move) if continuous else game.pieces(AllOf((move.where, domain)))
        return located(pieces, q, move.to)

    def starts(tree: Set) -> LocatedPieces:
        """A part of the initial set. In continuous time a run is at once in the location that its start leads to."""
        if not continuous or len(game.moves) == 1:
            return sites(tree, 0)
        return tuple(site for move in game.moves[0] for site in sites(AllOf((tree, move.where)), move.to or 0))

    onward = [(q, move) for q, move in moves if move.to is not None]
    switching = [(q, move) for q, move in onward if continuous and move.to != q]
    running = tuple(s for q, move in onward if (q, move) not in switching for s in sites(move.where, q, move.to))
    stops, initial = [], [starts(game.initial)] * 2
    for name, value in dict.fromkeys((move.name, move.value) for _, move in moves if move.to is None):
        ends = {q: move for q, move in moves if move.to is None and move.value == value}
        region = tuple(site for q, move in ends.items() for site in reached(q, move))
        at_start = sites(AllOf((ends[0].where, game.initial)), 0) if 0 in ends else ()
        stops.append(Stop(name, region, at_start, value))
        if at_start:
            initial[value] = starts(AllOf((game.initial, complement(ends[0].where))))
    endings = [
        Stop("at the horizon", tuple(s for s in running if s.to is not None and game.finals[s.to] == value), (), value)
        for value in (0, 1)
    ]
    return Regions(
        running,
        tuple(stop for stop in stops if stop.region or (continuous and stop.initial)),
        tuple(ending for ending in endings if ending.region),
        (initial[0], initial[1]),
        tuple(site for q in range(len(game.moves)) for site in sites(domain, q)),
        tuple(site for q, move in switching for site in reached(q, move)),
    )


def _exits(game: Game, domain: Set, location: int, move: Move) -> Region:
    """Where a path can be when it leaves a location by this move."""
    inside = tuple(piece for own in game.moves[location] if own.to == location for piece in game.pieces(own.where))
    boxes = (tuple(side.shortened(30) for side in box) for box in image_boxes(game))
    landings = AllOf((domain, AnyOf(tuple(map(box_set, dict.fromkeys(boxes))))))
    # The average over a random start is taken in location 0, so a start that switches at once counts as an exit.
    starts = game.initial if game.start and location == 0 and move.to is not None else AnyOf()
    elsewhere = game.reachable(AllOf((move.where, AnyOf((landings, starts)))))
    return exits(inside, game.pieces(move.where), elsewhere, game.dynamics.count)
