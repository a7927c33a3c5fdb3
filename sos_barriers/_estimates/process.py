"""A specification as a stopped process in floats, which simulation and the grid both run."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from flint import fmpq

from .._errors import ModelError
from .._kernel.distributions.base import Distribution
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import from_float, to_float
from .._kernel.exact.polynomials import variables_of
from .._kernel.exact.sets import Atom, Set, atoms_of
from .._kernel.model.dynamics import Dynamics
from .._kernel.model.model import Model
from .._model.noise.sampling import sample
from .._model.written import written, written_coefficients
from .evaluation import Batch, Flags, FloatPoly, Indices, decide, recentred, widening
from .expressions import Evaluator, as_polynomial, evaluator_of
from .ltl_semantics import leaves_of
from .rationals import Point, along_axis, describe_state, real_roots, root_distances, short_decimal, sign_at

# The origin may be this many times further from the start than a boundary is, at a cost of three digits.
_REACH = 1000


@dataclass(frozen=True)
class Classified:
    """States, which of them go on, and at which the specification holds if the run ends there.

    `marks` says which are in each of the process's sets. One state cannot decide a formula, so there all go on.
    """

    batch: Batch
    running: Flags
    holds: Flags
    marks: tuple[Flags, ...]

    def take(self, rows: Indices) -> Classified:
        return Classified(
            self.batch.take(rows), self.running[rows], self.holds[rows], tuple(m[rows] for m in self.marks)
        )


@dataclass(frozen=True, eq=False)
class Process:
    """The dynamics and the sets in the coordinates x − origin and w − noise_origin."""

    model: Model
    origin: Point
    noise_origin: Point
    step: Evaluator
    leaves: tuple[Set, ...]
    atoms: dict[Atom, FloatPoly]

    @property
    def distributions(self) -> list[Distribution]:
        return [source.distribution for source in self.model.dynamics.sources]

    @cached_property
    def boundaries(self) -> list[FloatPoly]:
        """The distinct factors of the sets' polynomials."""
        factors = {str(factor): factor for atom in self.atoms for factor, _ in atom.poly.factor()[1]}
        return [FloatPoly.of(recentred(factor, self.origin)) for factor in factors.values()]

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
        return self.noise_of([column for each in self.distributions for column in sample(each, rng, count).T])

    def classify(self, batch: Batch) -> Classified:
        return widening(self._classify, batch)

    def begin(self, states: Sequence[Point]) -> Classified:
        """`classify` for rational states, which needs no rounding."""
        return self._classified(self.batch_of(states), lambda atom: np.array([sign_at(atom, x) for x in states], float))

    def advance(self, batch: Batch, rest: Batch) -> Classified:
        """The next states, each under its own inputs, disturbances and noise."""
        return widening(lambda states: self._classify(self.step(states.joined(rest))), batch)

    def undefined(self, batch: Batch) -> Flags:
        """Which of the next states do not exist."""
        if self.model.dynamics.disturbances or self.step.nodes:
            return np.asarray(np.isnan(batch.columns).any(axis=0))
        return np.zeros(len(batch.columns[0]), dtype=bool)

    def not_defined(self, before: Batch, chosen: Sequence[float], after: Batch) -> ModelError:
        """The error for one step that led nowhere."""
        dynamics = self.model.dynamics
        place = describe_state(
            dict(zip(written(dynamics).symbols, [*self.states_of(before)[0], *chosen], strict=False))
        )
        names = [*written(dynamics).symbols[dynamics.count : dynamics.count + len(chosen)], *written(dynamics).states]
        index = int(np.isnan([*chosen, *np.ravel(after.columns)]).argmax())
        return ModelError(
            f"The {'law' if index < len(chosen) else 'next value'} of {names[index]} is not defined at {place}, where "
            "a run goes on: there is a pole, a root or logarithm of a negative number, or a Piecewise with no branch "
            "for it. Guard that term with Piecewise or Max, or leave such states out of the safe set."
        )

    def _classify(self, batch: Batch) -> Classified:
        return self._classified(batch, lambda atom: self.atoms[atom].signed(batch))

    def _classified(self, batch: Batch, value_of: Callable[[Atom], Floats]) -> Classified:
        count = len(batch.columns[0])
        marks = tuple(decide(tree, value_of, count) for tree in self.leaves)
        if self.model.kind == "temporal":
            return Classified(batch, np.ones(count, dtype=bool), np.zeros(count, dtype=bool), marks)
        if self.model.kind == "safety":
            return Classified(batch, marks[0], marks[0], marks)
        return Classified(batch, marks[0] & ~marks[1], marks[0] & marks[1], marks)


def process_near(model: Model, state: Point) -> Process:
    """The model recentred exactly near a state, so that floats keep their digits wherever it lies."""
    dynamics, leaves = model.dynamics, leaves_of(model)
    atoms = [atom for tree in leaves for atom in atoms_of(tree)]
    origin, noise_origin = _origin(model, atoms, state), _noise_origin(model)
    chosen = (fmpq(0),) * (len(dynamics.inputs) + len(dynamics.disturbances))
    step = evaluator_of(next_values(dynamics), written(dynamics).symbols, origin + chosen + noise_origin, origin)
    polys = {atom: FloatPoly.of(recentred(atom.poly, origin)) for atom in atoms}
    return Process(model, origin, noise_origin, step, tuple(leaves), polys)


def next_values(dynamics: Dynamics, white_noise: sp.Expr = sp.S.Zero) -> tuple[sp.Expr, ...]:
    """f for each state. For an SDE it is an Euler step of unit length, which only shows what pushes a state where."""
    if not dynamics.is_continuous:
        return written(dynamics).expressions
    drift, diffusion, jumps = written_coefficients(dynamics)
    return tuple(
        sp.Add(x, drift[k], *(white_noise * s for _, s in diffusion[k]), *(r * (after[k] - x) for r, after in jumps))
        for k, x in enumerate(written(dynamics).states)
    )


def _origin(model: Model, atoms: Sequence[Atom], state: Point) -> Point:
    """A round point near the state, or a value that a coordinate never leaves.

    Runs may close in on such a value for ever, and only from there can floats tell that they never arrive.
    """
    boundaries = [recentred(atom.poly, state) for atom in atoms]
    named = [variables_of(poly) for poly in boundaries]
    origin = []
    for axis, (x, symbol, f) in enumerate(
        zip(state, written(model.dynamics).states, next_values(model.dynamics, sp.Dummy()), strict=True)
    ):
        crossed = (poly for poly, axes in zip(boundaries, named, strict=True) if axis in axes)
        distances = [from_float(d) for d in root_distances(crossed, axis)] or [fmpq(0)]
        change = as_polynomial(f - symbol, symbol)
        factors = change.factor()[1] if change.total_degree() > 1 else [(change, 1)]
        resting = [
            root
            for factor, _ in factors
            if variables_of(factor) == [0]
            for root, is_exact in real_roots(along_axis(factor, 0)).items()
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
        for column in np.nan_to_num(sample(source.distribution, rng, 256)).T:
            lo, hi = from_float(column.min()), from_float(column.max())
            origin.append(short_decimal(lo, hi - lo) if 0 < 100 * (hi - lo) < abs(lo) else fmpq(0))
    return tuple(origin)
