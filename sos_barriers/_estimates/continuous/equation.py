"""The user's drift, diffusion and jumps in floats, and one step of the scheme that integrates them.

With b(x) = A·x + n(x), a step of length h is that of an exponential Runge-Kutta method (Cox and Matthews' ETD2RK):

    y = x + h·φ₁(hA)·b(x) + √(h·φ₁(2hA))·σ(x)·z,      x⁺ = y + h·φ₂(hA)·(n(y) − n(x)),

where z is standard normal, φ₁(s) = (eˢ − 1)/s and φ₂(s) = (φ₁(s) − 1)/s. With A = 0 it is Heun's. A linear drift is
followed exactly, however stiff. Arrays have the runs along their last axis, which has length 1 for a constant.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from ..._errors import ModelError
from ..._kernel.exact.floats import Floats
from ..._model.written import written, written_coefficients
from ..evaluation import Batch, Flags, Indices, widening
from ..expressions import Evaluator, evaluator_of, linear_part
from ..process import Process
from ..rationals import describe_state

# Past this condition number, eigenvectors lose too many digits.
_CONDITION = 1e6


class Local(NamedTuple):
    """The coefficients at the runs' states: b [state, run], σ [state, process, run] and the rates [jump, run]."""

    drift: Floats
    diffusion: Floats
    rates: Floats

    def take(self, rows: Indices) -> Local:
        return Local(*(of_runs(part, rows) for part in self))

    @property
    def spreads(self) -> Floats:
        """The norm of each row of σ."""
        return norms(self.diffusion)


def of_runs(array: Floats, rows: Indices) -> Floats:
    return array if array.shape[-1] == 1 else array[..., rows]


def norms(matrices: Floats) -> Floats:
    """The Euclidean norms of the rows of an array [row, column, run]."""
    return np.abs(matrices[:, 0]) if matrices.shape[1] == 1 else np.sqrt(np.einsum("ijr,ijr->ir", matrices, matrices))


def product(matrices: Floats, vectors: Floats) -> Floats:
    """For each run, its matrix times its vector."""
    if matrices.shape[-1] == 1:
        return np.asarray(np.dot(matrices[..., 0], vectors))
    return np.asarray(np.einsum("ijr,jr->ir", matrices, vectors))


class ExpressionArray:
    """An array of expressions in the states and the disturbances. Its numbers are evaluated once."""

    def __init__(self, shape: tuple[int, ...], entries: dict[tuple[int, ...], sp.Expr], process: Process) -> None:
        dynamics = process.model.dynamics
        symbols = written(dynamics).symbols[: dynamics.count + len(dynamics.disturbances)]
        origin = process.origin + (fmpq(0),) * len(dynamics.disturbances)
        self._constant = np.zeros((*shape, 1))
        self._places = [place for place, entry in entries.items() if not entry.is_number]
        for place in entries.keys() - self._places:
            self._constant[place] = float(entries[place])
        self._rest = evaluator_of([entries[k] for k in self._places], symbols, origin, [fmpq(0)] * len(self._places))

    @property
    def is_constant(self) -> bool:
        return not self._places

    def __call__(self, batch: Batch) -> Floats:
        if self.is_constant:
            return self._constant
        values = np.repeat(self._constant, len(batch.columns[0]), axis=-1)
        for place, column in zip(self._places, widening(self._rest, batch).floats(), strict=True):
            values[place] = column
        return values


@dataclass(frozen=True)
class LinearPart:
    """A = vectors·diag(values)·inverse. Of a conjugate pair only one is kept, and its vector is doubled."""

    matrix: Floats
    values: np.ndarray
    vectors: np.ndarray
    inverse: np.ndarray

    @staticmethod
    def of(matrix: Floats) -> LinearPart:
        """For this matrix if it can be diagonalised, and otherwise for its diagonal."""
        values, vectors = np.linalg.eig(matrix)
        if not np.linalg.cond(vectors / np.abs(vectors).max(axis=1, keepdims=True).clip(1e-300)) < _CONDITION:
            return LinearPart.of(np.diag(np.diag(matrix)))
        kept = values.imag >= 0
        doubled = vectors * (1 + (values.imag > 0))
        return LinearPart(matrix, values[kept, None], doubled[:, kept], np.linalg.inv(vectors)[kept])

    @cached_property
    def fastest(self) -> float:
        """The largest modulus of an eigenvalue."""
        return float(np.abs(self.values).max())

    @cached_property
    def fastest_lasting(self) -> float:
        """The same among the modes that grow or swing. Every step must resolve those."""
        return float(np.abs(self.values[self.values.real > -np.abs(self.values.imag)]).max(initial=0))

    def weights(self, h: Floats) -> tuple[np.ndarray, ...]:
        """h·φ₁(hλ), √(h·φ₁(2hλ)) and h·φ₂(hλ), as arrays [mode, run]."""
        if not self.fastest:
            return h, np.sqrt(h), h / 2
        s = self.values * h
        grown = np.expm1(s)
        first = np.where(s == 0, 1, grown / s)
        second = np.where(np.abs(s) < 1e-6, 0.5, (first - 1) / s)
        return h * first, np.sqrt(h * first * (1 + grown / 2)), h * second

    def weighted(self, *terms: tuple[np.ndarray, Floats]) -> Floats:
        """The sum of some vectors, each with its modes scaled by one of the `weights`."""
        if not self.fastest:
            return np.asarray(sum(weight * vector for weight, vector in terms))
        modes = sum(weight * np.dot(self.inverse, vector) for weight, vector in terms)
        return np.asarray(np.dot(self.vectors, modes).real)


class Trial(NamedTuple):
    """A step: the `move` from x to y, the `correction` from y to x⁺, and the coefficients at y."""

    move: Floats
    correction: Floats
    there: Local


class Equation:
    """An SDE in a process's coordinates. `pushes` is always a column for each disturbance."""

    def __init__(self, process: Process) -> None:
        dynamics = process.model.dynamics
        own, count = written_coefficients(dynamics), dynamics.count
        self.process, self.width = process, max(len(own.columns), 1)
        spreads = {(i, j): entry for j, column in enumerate(own.columns.values()) for i, entry in column}
        self._arrays = (
            ExpressionArray((count,), {(i,): b for i, b in enumerate(own.drift)}, process),
            ExpressionArray((count, self.width), dict(spreads.items()), process),
            ExpressionArray((len(own.jumps),), {(k,): rate for k, (rate, _) in enumerate(own.jumps)}, process),
        )
        origin = process.origin + (fmpq(0),) * len(dynamics.disturbances) + process.noise_origin
        self.landings: list[Evaluator] = [
            evaluator_of(after, written(dynamics).symbols, origin, process.origin) for _, after in own.jumps
        ]
        self.moving = np.array([[b != 0 or bool(row)] for b, row in zip(own.drift, own.diffusion, strict=True)])
        slopes = np.array([linear_part(b, written(dynamics).states) for b in own.drift])
        self.linear = LinearPart.of(np.nan_to_num(slopes))
        # Then a step is exact, and there is no error to control.
        self.is_linear = np.array_equal(self.linear.matrix, slopes) and all(a.is_constant for a in self._arrays[1:])

    def at(self, states: Floats, pushes: Sequence[Floats]) -> Local:
        batch = Batch((*states, *pushes))
        return Local(*(array(batch) for array in self._arrays))

    def step(self, states: Floats, pushes: Sequence[Floats], here: Local, h: Floats, normals: Floats) -> Trial:
        first, spread, second = self.linear.weights(h)
        move = self.linear.weighted((first, here.drift), (spread, product(here.diffusion, normals)))
        if self.is_linear:
            return Trial(move, np.zeros((1, 1)), here)
        there = self.at(states + move, pushes)
        change = there.drift - here.drift - np.dot(self.linear.matrix, move)
        # Where y is past the edge of the drift's domain, the run has usually stopped on the way.
        return Trial(move, self.linear.weighted((second, np.where(np.isnan(change), 0, change))), there)

    def jump(self, states: Floats, pushes: Sequence[Floats], rates: Floats, rng: np.random.Generator) -> Floats:
        """The states after one jump each, which is picked in proportion to the `rates`."""
        totals, landed = np.cumsum(rates, axis=0), states.copy()
        kinds = (totals <= totals[-1] * rng.random(states.shape[1])).sum(axis=0)
        for kind, landing in enumerate(self.landings):
            if len(rows := np.flatnonzero(kinds == kind)):
                before = Batch((*states, *pushes)).take(rows).joined(self.process.draw(rng, len(rows)))
                landed[:, rows] = widening(landing, before).floats()
                self._refuse(np.isnan(landed), states, f"The value of {{}} after jump {kind + 1} is not defined")
        return landed

    def check(self, states: Floats, here: Local) -> None:
        """Raises a `ModelError` if a coefficient makes no sense at a state where a run goes on."""
        self._refuse(np.isnan(here.drift), states, "The drift of {} is not defined")
        self._refuse(np.isnan(here.spreads), states, "The diffusion of {} is not defined")
        for kind, rate in enumerate(here.rates, 1):
            self._refuse(~(rate[None] >= 0), states, f"The rate of jump {kind} is negative or not defined")

    def _refuse(self, wrong: Flags, states: Floats, what: str) -> None:
        if wrong.any():
            (index, row), xs = np.argwhere(wrong)[0], written(self.process.model.dynamics).states
            place = describe_state(dict(zip(xs, self.process.states_of(Batch(tuple(states)))[row], strict=True)))
            raise ModelError(
                f"{what.format(xs[index])} at {place}, where a run goes on. Guard that term with Piecewise or Max, as "
                "in sqrt(Max(x, 0)), or leave such states out of the safe set."
            )
