"""The mean of a barrier over the states where a run goes on, which is the objective if there is no initial set."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..._estimates.evaluation import membership
from ..._kernel.exact.intervals import hull
from ..._kernel.exact.numbers import to_float
from ..._solvers.program import Floats
from .ansatz import Chebyshev


@lru_cache(maxsize=16)
def basis_means(ansatz: Chebyshev) -> Floats:
    """From a fixed sample of the window. It only steers the solver, so it need not be accurate."""
    game = ansatz.game
    sides = [a & b for a, b in zip(hull(p.box for p in game.pieces(game.initial)), ansatz.window, strict=False)]
    lows, highs = np.transpose([(to_float(side.lo), to_float(side.hi)) for side in sides])
    states = np.random.default_rng(0).uniform(lows, highs, (20_000, len(sides)))
    # A group's game has the states that it reads too, and a box stands in for its part of the set.
    inside = membership(game.initial, states) if len(sides) == game.dynamics.count else np.ones(len(states), bool)
    states = states[inside] if inside.any() else states
    values = np.ones((len(states), ansatz.count))
    for column, side, powers in zip(states.T, ansatz.window, ansatz.powers.T, strict=True):
        values *= chebvander((column - to_float(side.centre)) / to_float(side.radius), ansatz.degree)[:, powers]
    return np.asarray(values.mean(axis=0))
