"""A specification as a stopped process in floats, which simulation and the grid both run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from flint import fmpq

from .._exact.numbers import from_float, to_float
from .._exact.polynomials import variables_of
from .._exact.sets import Atom, atoms_of, contains
from .._model.noise.law import Law
from .._model.specs import Model
from .evaluation import Batch, Flags, FloatPoly, Floats, Indices, decide, recentred
from .rationals import Point, along_axis, real_roots, root_distances, short_decimal

Result = TypeVar("Result")

# The origin may be this many times further from the start than a boundary is, at a cost of three digits.
_REACH = 1000


@dataclass(frozen=True)
class Judged:
    """States, which of them go on, and at which the specification holds if the run ends there."""

    batch: Batch
    running: Flags
    holds: Flags


@dataclass(frozen=True, eq=False)
class Process:
    """The dynamics and the sets in the coordinates x − origin and w − noise_origin."""

    model: Model
    origin: Point
    noise_origin: Point
    step: tuple[FloatPoly, ...]
    atoms: dict[Atom, FloatPoly]

    @property
    def laws(self) -> list[Law]:
        return [source.law for source in self.model.dynamics.sources]

    def batch_of(self, states: Sequence[Point]) -> Batch:
        return Batch(tuple(np.array([to_float(state[i] - c) for state in states]) for i, c in enumerate(self.origin)))

    def states_of(self, batch: Batch) -> Floats:
        """The states in the user's coordinates, one a row."""
        return np.column_stack(batch.floats()) + [to_float(c) for c in self.origin]

    def noise_of(self, columns: Sequence[Floats]) -> Batch:
        """Values of the noise, measured from its origin."""
        centred = []
        for column, centre in zip(columns, map(to_float, self.noise_origin), strict=True):
            if centre:
                # Rounding gives back the decimal 0.3 from an atom that was typed as 1000000.3.
                column = np.round(column - centre, 14 - math.floor(math.log10(abs(centre))))
            centred.append(column)
        return Batch(tuple(centred))

    def draw(self, rng: np.random.Generator, count: int) -> Batch:
        return self.noise_of([column for law in self.laws for column in law.sample(rng, count).T])

    def judge(self, batch: Batch) -> Judged:
        return _widening(self._judge, batch)

    def begin(self, states: Sequence[Point]) -> Judged:
        """`judge` for rational states, which needs no rounding."""
        model = self.model
        safe = np.array([contains(model.safe, state) for state in states])
        reached = None if model.target is None else np.array([contains(model.target, s) for s in states])
        return _outcome(self.batch_of(states), safe, reached)

    def advance(self, batch: Batch, noise: Batch) -> Judged:
        """The next states, each under its own value of the noise."""
        return _widening(lambda states: self._judge(self._image(states.joined(noise))), batch)

    def _image(self, batch: Batch) -> Batch:
        if batch.exponents is None:
            return Batch(tuple(f.snapped(batch.columns) for f in self.step))
        parts = [f.snapped_wide(batch.columns, batch.exponents) for f in self.step]
        return Batch(tuple(m for m, _ in parts), tuple(e for _, e in parts))

    def _judge(self, batch: Batch) -> Judged:
        def value_of(atom: Atom) -> Floats:
            return self.atoms[atom].signed(batch)

        model, count = self.model, len(batch.columns[0])
        reached = None if model.target is None else decide(model.target, value_of, count)
        return _outcome(batch, decide(model.safe, value_of, count), reached)


def _outcome(batch: Batch, safe: Flags, reached: Flags | None) -> Judged:
    return Judged(batch, safe, safe) if reached is None else Judged(batch, safe & ~reached, safe & reached)


def _widening(compute: Callable[[Batch], Result], batch: Batch) -> Result:
    """Computes in plain floats if their range is enough, and otherwise with separate exponents."""
    if batch.exponents is None:
        try:
            with np.errstate(all="raise"):
                return compute(batch)
        except FloatingPointError:
            pass
    with np.errstate(all="ignore"):
        return compute(batch.widened())


def process_near(model: Model, state: Point) -> Process:
    """The model recentred exactly near a state, so that floats keep their digits wherever it lies."""
    atoms = atoms_of(model.safe) + ([] if model.target is None else atoms_of(model.target))
    origin, noise_origin = _origin(model, atoms, state), _noise_origin(model)
    step = tuple(
        FloatPoly.of(recentred(f, origin + noise_origin) - centre)
        for f, centre in zip(model.dynamics.step, origin, strict=True)
    )
    polys = {atom: FloatPoly.of(recentred(atom.poly, origin)) for atom in atoms}
    return Process(model, origin, noise_origin, step, polys)


def _origin(model: Model, atoms: Sequence[Atom], state: Point) -> Point:
    """A round point near the state, or a value that a coordinate never leaves.

    Runs may close in on such a value for ever, and only from there can floats tell that they never arrive.
    """
    boundaries = [recentred(atom.poly, state) for atom in atoms]
    origin = []
    for axis, (x, f) in enumerate(zip(state, model.dynamics.step, strict=True)):
        distances = [from_float(d) for d in root_distances(boundaries, axis)] or [fmpq(0)]
        factors = (f - f.context().gen(axis)).factor()[1]
        resting = [
            root
            for factor, _ in factors
            if variables_of(factor) == [axis]
            for root, is_exact in real_roots(along_axis(factor, axis)).items()
            if is_exact and abs(root - x) <= _REACH * distances[len(distances) // 2]
        ]
        nearest = min(((abs(root - x), root) for root in resting), default=None)
        origin.append(short_decimal(x, _REACH * distances[0]) if nearest is None else nearest[1])
    return tuple(origin)


def _noise_origin(model: Model) -> Point:
    """Zero for each component of the noise, unless its values lie in a narrow band far from zero."""
    rng = np.random.default_rng(0)
    origin = []
    for source in model.dynamics.sources:
        for column in np.nan_to_num(source.law.sample(rng, 256)).T:
            lo, hi = from_float(column.min()), from_float(column.max())
            origin.append(short_decimal(lo, hi - lo) if 0 < 100 * (hi - lo) < abs(lo) else fmpq(0))
    return tuple(origin)


def walk(process: Process, first: Judged, runs: int, rng: np.random.Generator) -> Iterator[tuple[int, Indices, Judged]]:
    """Makes `runs` runs from each state. Yields each time, the runs that last until it, and their states.

    Run k from state i has the number i·runs + k. It meets the same noise for every i, so that far fewer runs
    are needed to compare the states.
    """
    starts = len(first.running)
    numbers = np.arange(starts * runs)
    rows = numbers // runs
    now = Judged(first.batch.take(rows), first.running[rows], first.holds[rows])
    for time in range(process.model.horizon + 1):
        yield time, numbers, now
        if time == process.model.horizon or not now.running.any():
            return
        batch = now.batch
        if not now.running.all():
            rows = np.flatnonzero(now.running)
            numbers, batch = numbers[rows], batch.take(rows)
        if starts == 1:
            now = process.advance(batch, process.draw(rng, len(numbers)))
        else:
            now = process.advance(batch, process.draw(rng, runs).take(numbers % runs))
