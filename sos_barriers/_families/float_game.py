"""A model's game in floats, for the pilot runs by which a family chooses its proof.

It follows the automaton and is not exact, so it can only make a bound looser or tighter. `simulate` stays apart from
it on purpose: that reads a formula straight off each run, which makes it an independent check of the automaton.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np
from flint import fmpq

from .._errors import ModelError
from .._estimates.evaluation import Batch, FloatPoly, Indices, decide, recentred
from .._estimates.expressions import evaluator_of
from .._estimates.rationals import Point, short_decimal
from .._kernel.deadline import heed
from .._kernel.distributions.base import Distribution
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.exact.sets import Atom, atoms_of
from .._kernel.game.game import game_of
from .._kernel.model.model import Model
from .._model.noise.sampling import sample
from .._model.written import written


class FloatGame:
    """Many runs at once, with a row for each variable and a column for each run.

    States are measured from `origin` and inputs from `middle`, so that little cancels.
    """

    def __init__(self, model: Model, origin: Point) -> None:
        self.model, self.game, self.origin = model, game_of(model), origin
        spans = [u.cover[0] | u.cover[-1] for u in model.dynamics.inputs]
        self.middle = tuple(short_decimal(span.centre, span.radius / 10**6) for span in spans)
        rest = (fmpq(0),) * (len(model.dynamics.names) - len(origin) - len(spans))
        step = written(model.dynamics)
        self._evaluator = evaluator_of(step.expressions, step.symbols, origin + self.middle + rest, origin)
        atoms = {atom for moves in self.game.moves for move in moves for atom in atoms_of(move.where)}
        self._atoms = {atom: FloatPoly.of(recentred(atom.poly, origin)) for atom in atoms}

    def step(self, variables: Iterable[Floats]) -> Floats:
        """The next states, from the states, inputs, disturbances and noise. They are not finite where undefined."""
        heed()
        return np.array(self._evaluator(Batch(tuple(variables))).floats())

    def noise(self, rng: np.random.Generator, count: int) -> Floats:
        draws = (_draws(source.distribution, rng, count).T for source in self.model.dynamics.sources)
        return np.vstack([np.empty((0, count)), *draws])

    def read(self, states: Floats, locations: Indices) -> tuple[Indices, Floats]:
        """The location in which each run goes on, or −1, and whether it has just met the specification."""
        columns, values = tuple(states), dict[Atom, Floats]()

        def value_of(atom: Atom) -> Floats:
            return values[atom] if atom in values else values.setdefault(atom, self._atoms[atom].snapped(columns))

        after, won = np.full(len(locations), -1), np.zeros(len(locations))
        for q, moves in enumerate(self.game.moves):
            for move in moves if (here := locations == q).any() else ():
                heed()
                if move.to is not None:
                    after[here & decide(move.where, value_of, len(here))] = move.to
                elif move.value != self.game.event_is_failure:
                    won[here & decide(move.where, value_of, len(here))] = 1
        return after, won


def means_of(distribution: Distribution) -> list[fmpq]:
    return [distribution.moment(tuple(powers)) for powers in np.eye(distribution.dimension, dtype=int).tolist()]


def _draws(distribution: Distribution, rng: np.random.Generator, count: int) -> Floats:
    """A distribution that is known only by its moments is stood in for by a normal one."""
    try:
        return sample(distribution, rng, count)
    except ModelError:
        means, units = means_of(distribution), np.eye(distribution.dimension, dtype=int)
        pairs = itertools.product(zip(means, units, strict=True), repeat=2)
        spread = [to_float(distribution.moment(tuple((i + j).tolist())) - a * b) for (a, i), (b, j) in pairs]
        covariance = np.reshape(spread, units.shape)
        return rng.multivariate_normal(list(map(to_float, means)), covariance, count, check_valid="ignore")
