"""Draws of a random start, in a process's coordinates."""

from __future__ import annotations

import itertools
import math

import numpy as np
from flint import fmpq

from .._kernel.distributions.base import Distribution
from .._kernel.distributions.finite import Finite
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.model.random_start import RandomStart
from .._model.noise.sampling import sample
from .._model.numbers import exact
from .evaluation import Batch, Indices
from .rationals import Point

_FEW = 64


def redrawn(batch: Batch, start: RandomStart, origin: Point, rng: np.random.Generator, draws: Indices) -> Batch:
    """The batch with the states that the start draws replaced. Rows with the same entry of `draws` share their draw."""
    columns = list(batch.columns)
    for source, states in zip(start.sources, start.indices, strict=True):
        rows = _draws(source.distribution, tuple(origin[k] for k in states), rng, int(draws.max()) + 1)
        for k, column in zip(states, rows[draws].T, strict=True):
            columns[k] = np.ascontiguousarray(column)
    return Batch(tuple(columns))


def _draws(distribution: Distribution, origin: Point, rng: np.random.Generator, count: int) -> Floats:
    """A table's values are moved exactly, since one may lie on the very edge of a set."""
    if not isinstance(distribution, Finite):
        return sample(distribution, rng, count) - list(map(to_float, origin))
    atoms = np.array([[to_float(x - c) for x, c in zip(atom, origin, strict=True)] for atom in distribution.atoms])
    return np.asarray(atoms[rng.choice(len(atoms), count, p=list(map(to_float, distribution.masses)))])


def with_typical_draw(point: Point, start: RandomStart) -> Point:
    """The point with each drawn state at a central value of its distribution."""
    values = list(point)
    for source, states in zip(start.sources, start.indices, strict=True):
        if isinstance(source.distribution, Finite):
            typical = source.distribution.centre
        else:
            rows = sample(source.distribution, np.random.default_rng(0), 101)
            typical = tuple(exact(float(x), "A start") for x in np.median(rows, axis=0))
        for k, x in zip(states, typical, strict=True):
            values[k] = x
    return tuple(values)


def outlying_draws(point: Point, start: RandomStart | None) -> list[Point]:
    """The point with each drawn state in turn at the least and the greatest of many draws."""
    found = []
    for source, states in zip(start.sources, start.indices, strict=True) if start else ():
        for k, column in zip(states, sample(source.distribution, np.random.default_rng(0), 10_000).T, strict=True):
            found += [(*point[:k], exact(float(x), "A start"), *point[k + 1 :]) for x in (column.min(), column.max())]
    return found


def few_outcomes(point: Point, start: RandomStart) -> dict[Point, fmpq]:
    """The point with each value of the start put in, and its probability. Nothing unless the values are few."""
    tables = [source.distribution for source in start.sources if isinstance(source.distribution, Finite)]
    if len(tables) < len(start.sources) or math.prod(len(table.atoms) for table in tables) > _FEW:
        return {}
    outcomes = {}
    for rows in itertools.product(*(zip(table.atoms, table.masses, strict=True) for table in tables)):
        values = dict(zip(sum(start.indices, ()), (x for atom, _ in rows for x in atom), strict=True))
        outcomes[tuple(values.get(k, x) for k, x in enumerate(point))] = math.prod(mass for _, mass in rows)
    return outcomes
