"""A random start as one step before time 0, so that a barrier's average over it is one more expectation."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache

from flint import fmpq

from ..distributions.base import strict_key
from ..exact.intervals import Interval
from ..exact.pieces import Piece
from ..exact.polynomials import ring
from ..model.expectation import Source
from .cases import Case
from .game import Game

_UNREAD = (Interval(fmpq(0), fmpq(0)),)


def start_cases(game: Game, states: Sequence[int]) -> tuple[Case, ...]:
    """Cases in these states, whose step draws the start.

    A parameter that is not drawn stays as it is, and the pieces cover its values. The step reads no other state, so
    those are pinned at 0.
    """
    start, count = game.start, len(states)
    assert start is not None
    numbers = list(dict.fromkeys(start.drawn[k] for k in states if k in start.drawn))
    components = [k for number in numbers for k in start.indices[number]]
    images = tuple(count + components.index(k) if k in start.drawn else place for place, k in enumerate(states))
    sides = tuple(_UNREAD if k in start.drawn else game.confined[k].cover for k in states)
    sources = [start.sources[number] for number in numbers]
    # Groups that are alike share their cases, and so share all work on them.
    key, known = (images, sides, *(strict_key(source.distribution) for source in sources)), _known(game)
    if key not in known:
        variables = ring(count + len(components))
        outcome = variables.constant(1), tuple(map(variables.gen, images))
        named = tuple(Source(tuple(f"{x} at time 0" for x in s.names), s.distribution) for s in sources)
        known[key] = tuple(Case(Piece(box), (outcome,), {}, named) for box in itertools.product(*sides))
    return known[key]


@lru_cache(maxsize=32)
def _known(game: Game) -> dict[object, tuple[Case, ...]]:
    return {}
