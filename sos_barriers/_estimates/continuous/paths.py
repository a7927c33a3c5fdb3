"""Runs of an SDE. Each has its own clock and step, and all are seen at the same evenly spaced *samples*."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..._kernel.deadline import heed
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.numbers import to_float
from ..._kernel.model.model import Model
from ..evaluation import Batch, Flags, Indices
from ..ltl_progression import WON
from ..process import Classified
from ..walks import Step, Time, Walker
from .equation import Equation, of_runs
from .faces import Faces
from .step_size import Past, StepControl

# The number of samples if nobody has said. With a horizon, no run takes fewer steps than that.
SAMPLES, _SAMPLES_FOR_EVER = 100, 1000
_PILOT_RUNS = 256
_TRIALS = 12
# The most floats in an array of gradients or of diffusions.
_ARRAY_FLOATS = 2**22
# A state that is larger has exploded, or grown beyond what its polynomials can be evaluated at.
_FAR = 1e100


def default_samples(model: Model) -> int:
    return _SAMPLES_FOR_EVER if model.horizon == math.inf else SAMPLES


@dataclass
class _Runs:
    """The runs that go on, along the last axis of each array."""

    numbers: Indices
    states: Floats
    # Each face's g at the states.
    values: Floats
    stages: Indices
    starts: Floats
    # The three parts of a `Past`.
    travelled: Floats
    spreads: Floats
    step: Floats
    clock: Floats
    # The index of the next sample.
    sample: Indices
    usual: Floats
    # After the start or a jump, steps are thrown away until `usual` fits, at most this many more times.
    trials: Indices
    # The next jump comes when the integral of the rates has used this up.
    hazard: Floats

    def take(self, rows: Indices) -> _Runs:
        return _Runs(*(getattr(self, field.name).take(rows, axis=-1) for field in fields(self)))


@dataclass(frozen=True)
class PathWalker(Walker):
    """A `Walker` whose `steps` are the samples, of which there are `cut` if that is given.

    A run is given up if it leaves the range of floats, or takes more than `patience` steps a sample. It is then shown
    as still going on at the last sample, with NaN for its state. `span` is the time covered if there is no horizon.
    """

    fineness: float = 1
    patience: int = 200
    span: float = math.inf

    @property
    def steps(self) -> int:
        return self.cut or default_samples(self.process.model)

    @property
    def duration(self) -> float:
        horizon = self.process.model.horizon
        return self.span if horizon == math.inf else to_float(horizon)

    @property
    def chunk(self) -> int:
        count, width, faces = self.process.model.dynamics.count, self._control.equation.width, self._control.faces
        largest = max(count * width, faces.size * max(width, 1 if faces.are_flat else count))
        return min(max(_ARRAY_FLOATS // largest, 64), 2**14)

    @cached_property
    def _control(self) -> StepControl:
        equation = Equation(self.process)
        return StepControl(equation, Faces(equation), self.fineness)

    def cut_short(self, time: Time, now: Classified) -> Flags:
        return np.asarray(now.running & (time == self.steps))

    def spanning(self, first: Classified, pilots: int = _PILOT_RUNS) -> PathWalker:
        """With no horizon, runs last for about `steps` of their own steps, or until well after the pilot runs end."""
        if self.duration < math.inf:
            return self
        rng = np.random.default_rng(0)
        runs, last = self._begin(*self.begin(first, pilots, rng), rng), 0.0
        unit = float(np.median(runs.usual))
        for _ in range(self.steps):
            heed()
            last = float(runs.clock[runs.stages < 0].max(initial=last))
            runs = runs.take(np.flatnonzero((runs.stages >= 0) & (np.abs(runs.states) < _FAR**0.25).all(axis=0)))
            if not len(runs.numbers):
                break
            # Where nothing else limits the step, it grows slowly.
            runs.usual = np.minimum(runs.usual, unit + 8 * runs.clock / self.steps)
            self._advance(runs, np.full(len(runs.numbers), math.inf), None, rng)
            reached = float(np.median(runs.clock))
        else:
            return replace(self, span=float(f"{max(reached, last, unit):.1g}"))
        return replace(self, span=float(f"{max(4 * last, unit * (1 if last else self.steps)):.1g}"))

    def walk(self, first: Classified, runs: int, rng: np.random.Generator) -> Iterator[Step]:
        """As for any `Walker`, but after the start each run has a time of its own: the sample that it has reached.

        A run that has stopped is shown at its next sample, in the state where it stopped.
        """
        going = self._begin(*self.begin(first, runs, rng), rng)
        yield 0, going.numbers, self._shown(going, np.arange(len(going.numbers)))
        going, interval = going.take(np.flatnonzero(going.stages >= 0)), self.duration / self.steps
        longest = min(interval, self.duration / SAMPLES) / self.fineness
        # A coarse walk is only counted, so it need not stop at every sample.
        stride = max(round(1 / self.fineness), 1)
        going.sample[:] = min(stride, self.steps)
        for taken in itertools.count():
            if not len(going.numbers):
                return
            heed()
            going.usual = np.minimum(going.usual, longest)
            due = going.sample.astype(np.float64) * interval
            self._advance(going, due, runs if len(first.holds) > 1 else None, rng)
            is_lost = ~(np.abs(going.states) < _FAR).all(axis=0)
            is_lost |= taken > self.patience * max(self.steps, SAMPLES) * self.fineness
            is_lost &= going.stages >= 0
            going.sample[is_lost], going.states[:, is_lost] = self.steps, np.nan
            rows = np.flatnonzero((going.clock == due) | (going.stages < 0) | is_lost)
            is_over = going.stages < 0
            is_over[rows] |= going.sample[rows] == self.steps
            if len(rows):
                yield going.sample[rows], going.numbers[rows], self._shown(going, rows)
                going.sample[rows] = np.minimum(going.sample[rows] + stride, self.steps)
            going = going.take(np.flatnonzero(~is_over)) if is_over.any() else going

    def _shown(self, runs: _Runs, rows: Indices) -> Classified:
        stages, states = runs.stages[rows], runs.states[:, rows]
        is_lost = np.isnan(states[0])
        holds = np.where(stages < 0, stages == WON, self._control.faces.stages.finals[np.maximum(stages, 0)] > 0)
        has_ended = (runs.clock[rows] > 0) & (runs.sample[rows] == self.steps) & (self.span == math.inf)
        return Classified(Batch(tuple(states)), (stages >= 0) & (is_lost | ~has_ended), holds & ~is_lost, ())

    def _begin(self, numbers: Indices, now: Classified, rng: np.random.Generator) -> _Runs:
        faces, states, count = self._control.faces, np.array(now.batch.floats()), len(numbers)
        with np.errstate(all="ignore"):
            values = faces.values(states)
            usual = self._first_steps(states, values, numbers)
        return _Runs(
            numbers=numbers,
            states=states,
            values=values,
            stages=faces.stages.after[0, faces.stages.sort_of(now.marks)],
            starts=states.copy(),
            travelled=np.zeros_like(states),
            spreads=np.zeros_like(states),
            step=np.zeros(count),
            clock=np.zeros(count),
            sample=np.ones(count, dtype=np.intp),
            usual=usual,
            trials=np.full(count, 0 if self._control.equation.is_linear else _TRIALS),
            hazard=rng.standard_exponential(count),
        )

    def _pushes(self, states: Floats, numbers: Indices) -> list[Floats]:
        """The disturbances, which are held for a step."""
        return list(self.disturb(Batch(tuple(states)), numbers)) if self.disturb else []

    def _first_steps(self, states: Floats, values: Floats, numbers: Indices) -> Floats:
        control = self._control
        approach = control.faces.approach(states, values, control.equation.at(states, self._pushes(states, numbers)))
        steps = control.first(approach, self.duration)
        return np.where(np.isfinite(steps) & (steps > 0), steps, min(self.duration, 1) / SAMPLES)

    @np.errstate(all="ignore")
    def _advance(self, runs: _Runs, due: Floats, shared: int | None, rng: np.random.Generator) -> None:
        """One step of each run, which ends no later than `due`. Runs with equal numbers modulo `shared` share noise."""
        control, states, count = self._control, runs.states, len(runs.numbers)
        equation, faces, pushes = control.equation, control.faces, self._pushes(states, runs.numbers)
        here = equation.at(states, pushes)
        equation.check(states, here)
        approach = faces.approach(states, runs.values, here)
        usual = control.usual(runs.usual, states, here, approach)
        left, longest = due - runs.clock, control.length(usual, runs.clock, here, approach)
        # Equal steps up to the sample leave no sliver before it.
        h = np.where(np.isfinite(left), left / np.ceil(left / longest * (1 - 1e-9)), longest)
        until_jump = runs.hazard / here.rates.sum(axis=0)
        h = np.fmin(h, until_jump)
        normals = rng.standard_normal((equation.width, shared or count))
        trial = equation.step(states, pushes, here, h, normals[:, runs.numbers % shared] if shared else normals)
        past = Past(runs.travelled, runs.spreads, runs.step)
        runs.usual, fitting, is_wild = control.judge(usual, h, here, trial, past)
        # A wild step is taken again, unless it cannot be made shorter.
        is_taken = (runs.trials <= 0) & ~(is_wild & (longest <= usual))
        runs.trials = np.where(2 * fitting >= h, 0, runs.trials - 1)
        ends = np.where(is_taken, states + trial.move + trial.correction, states)
        runs.clock = np.where(is_taken, np.where(h >= left, due, np.minimum(runs.clock + h, due)), runs.clock)
        runs.values = faces.values(ends)
        shares = faces.meetings(approach, runs.values, h, rng)
        if len(rows := np.flatnonzero((shares.min(axis=0) < 2) & is_taken & np.isfinite(ends).all(axis=0))):
            runs.stages[rows], ends[:, rows] = faces.cross(
                runs.stages[rows], approach.take(rows), shares[:, rows], ends[:, rows], [d[rows] for d in pushes]
            )
            runs.values[:, rows] = faces.values(ends[:, rows])
        runs.states = ends
        runs.travelled = np.fmax(runs.travelled, is_taken * np.abs(states + trial.move - runs.starts))
        runs.spreads, runs.step = np.fmax(runs.spreads, here.spreads), np.fmax(runs.step, is_taken * h)
        if equation.landings:
            rates = (here.rates + np.where(trial.there.rates >= 0, trial.there.rates, here.rates)) / 2
            runs.hazard -= is_taken * h * rates.sum(axis=0)
            is_due = is_taken & ((h == until_jump) | (runs.hazard <= 0)) & (runs.stages >= 0)
            if len(rows := np.flatnonzero(is_due & np.isfinite(ends).all(axis=0))):
                self._jump(runs, rows, [d[rows] for d in pushes], of_runs(rates, rows), rng)

    def _jump(self, runs: _Runs, rows: Indices, pushes: list[Floats], rates: Floats, rng: np.random.Generator) -> None:
        equation, faces = self._control.equation, self._control.faces
        landed = runs.states[:, rows] = equation.jump(runs.states[:, rows], pushes, rates, rng)
        values = runs.values[:, rows] = faces.values(landed)
        runs.stages[rows] = faces.read(runs.stages[rows], np.sign(values))
        runs.hazard[rows] = rng.standard_exponential(len(rows))
        runs.usual[rows] = np.minimum(runs.usual[rows], self._first_steps(landed, values, runs.numbers[rows]))
        runs.trials[rows] = 0 if equation.is_linear else _TRIALS
