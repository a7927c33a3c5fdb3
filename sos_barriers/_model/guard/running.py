"""Whether a run goes on from a point of which only some states are known."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

from ..._kernel.exact.intervals import Box, Interval
from ..._kernel.exact.rounding import decide
from ..._kernel.exact.sets import Set
from ..._kernel.game.definedness import outer_sides, running_set
from ..._kernel.game.game import game_of
from ..._kernel.game.groups import conjuncts, states_named
from ..._kernel.model.model import Model
from .points import values_within
from .sets import in_variables

_TRIES = 11


class RunningStates:
    """The states from which a run goes on, with an interval in `sides` for each.

    Where the running set is unbounded, that ends with the initial set or the `window`: runs may never get further.
    """

    def __init__(self, model: Model, window: Box | None) -> None:
        running = running_set(game_of(model))
        outer, initial = outer_sides(running) or {}, outer_sides(model.initial) or {}
        self.sides: dict[int, Interval] = {}
        for k in range(model.dynamics.count):
            side, reach = outer.get(k, Interval()), window[k] if window else initial.get(k, Interval())
            lo = side.lo if side.has_lo else min(reach.lo, side.hi)
            hi = side.hi if side.has_hi else max(reach.hi, side.lo)
            self.sides[k] = Interval(lo, hi)
        # For each move, its conjuncts by a state that they name.
        self._moves: list[dict[int, list[tuple[list[int], Set]]]] = []
        for tree in running.parts:
            self._moves.append({})
            for part in conjuncts(tree):
                named = sorted(states_named(part)) or [0]
                self._moves[-1].setdefault(named[0], []).append((named, in_variables(part, named)))

    def holds(self, known: Mapping[int, Interval]) -> bool:
        """True only if some values of the other states complete the point to one from which a run goes on."""
        if not all(self.sides[k].holds(side) for k, side in known.items() if k in self.sides):
            return False

        def value(k: int, attempt: int) -> Interval:
            options = values_within(self.sides[k], Interval()).options
            return known[k] if k in known else options[attempt if attempt < 3 else (attempt + 4 * k) % _TRIES][0]

        for move, attempt in itertools.product(self._moves, range(_TRIES)):
            # The conjuncts on the known states come first, as they are the likeliest to fail.
            parts = itertools.chain(*(move.get(k, ()) for k in known), itertools.chain.from_iterable(move.values()))
            if all(decide(tree, tuple(value(k, attempt) for k in named)) for named, tree in parts):
                return True
        return False
