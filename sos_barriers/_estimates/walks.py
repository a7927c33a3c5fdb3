"""Monte Carlo runs of a process, advanced together step by step."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .._kernel.deadline import heed
from .._kernel.exact.floats import Floats
from .._kernel.model.random_start import RandomStart
from .evaluation import Batch, Flags, Indices
from .ltl_semantics import History
from .policies import Disturber, inputs_from
from .process import Classified, Process
from .random_starts import redrawn

# The number of steps taken: by all runs or, in continuous time, by each.
Time: TypeAlias = int | Indices
Step: TypeAlias = tuple[Time, Indices, Classified]

# Runs advance together in chunks of this many, which fit in the processor's cache.
_CHUNK = 2**14
_HISTORY_BITS = 2**29
# How long runs last when there is no horizon and nobody has said.
_STEPS = 200


@dataclass(frozen=True)
class Walker:
    """A process, with what picks its inputs and disturbances. With no horizon, runs are cut after `cut` steps.

    Given a random `start`, each run begins with a draw of its own in place of the states that it is given.
    """

    process: Process
    controller: Any = None
    disturb: Disturber | None = None
    cut: int | None = None
    start: RandomStart | None = None

    @property
    def steps(self) -> int:
        horizon = self.process.model.horizon
        return self.cut or _STEPS if horizon == math.inf else int(horizon)

    @property
    def duration(self) -> float:
        return self.steps

    @property
    def chunk(self) -> int:
        """How many runs to advance together. A formula is read off their past, which must fit in the memory."""
        if self.process.model.kind != "temporal":
            return _CHUNK
        return min(max(_HISTORY_BITS // (self.steps * len(self.process.leaves)), 64), _CHUNK)

    def won(self, time: Time, now: Classified) -> Flags:
        """The runs that end in success at this time."""
        return np.asarray(now.holds & (~now.running | (time == self.steps)))

    def cut_short(self, time: Time, now: Classified) -> Flags:
        """The runs that end at this time, though they could still go either way."""
        return np.asarray(now.running & (time == self.steps < self.process.model.horizon))

    def begin(self, first: Classified, runs: int, rng: np.random.Generator) -> tuple[Indices, Classified]:
        """The numbers of `runs` runs from each state, and where they are at time 0."""
        numbers = np.arange(len(first.running) * runs)
        now = first.take(numbers // runs)
        if self.start:
            now = self.process.classify(redrawn(now.batch, self.start, self.process.origin, rng, numbers % runs))
        return numbers, now

    def walk(self, first: Classified, runs: int, rng: np.random.Generator) -> Iterator[Step]:
        """Makes `runs` runs from each state. Yields each time, the runs that last until it, and their states.

        Run k from state i has the number i·runs + k. It meets the same noise for every i, so that far fewer runs
        are needed to compare the states. Under a formula, a run may go on for a while after it is decided.
        """
        process, model, starts = self.process, self.process.model, len(first.running)
        numbers, now = self.begin(first, runs, rng)
        history, due = History(model, len(numbers)) if model.kind == "temporal" else None, 0
        run: Any = None if self.controller is None else self.controller.start()
        states = np.zeros((0, 0))
        for time in range(self.steps + 1):
            heed()
            if history is not None:
                history.add(numbers, now.marks)
                # Reading takes as long as the past is, so it is done ever less often.
                if time >= min(due, self.steps):
                    now, due = self._read(history, time, numbers, now), time + 1 + time // 2
            yield time, numbers, now
            if time == self.steps or not now.running.any():
                return
            batch = now.batch
            if self.controller is not None:
                states = states if time else np.zeros((len(numbers), model.dynamics.count))
                states[numbers] = np.nan_to_num(process.states_of(batch))
            if not now.running.all():
                rows = np.flatnonzero(now.running)
                numbers, batch = numbers[rows], batch.take(rows)
            chosen = [] if self.controller is None else inputs_from(run, states, numbers, model.dynamics)
            chosen += self.disturb(batch, numbers) if self.disturb else []
            noise = process.draw(rng, len(numbers)) if starts == 1 else process.draw(rng, runs).take(numbers % runs)
            now = process.advance(batch, Batch((*chosen, *noise.columns)))
            if (undefined := process.undefined(now.batch)).any():
                if history is not None:
                    undefined, due = undefined & np.not_equal(*history.verdicts(model.horizon))[numbers], 0
                self._refuse(undefined, batch, chosen, now.batch)

    def _read(self, history: History, time: int, numbers: Indices, now: Classified) -> Classified:
        sure, possible = history.verdicts(self.process.model.horizon)
        holds = history.verdicts(time)[0] if time == self.steps < self.process.model.horizon else sure
        return replace(now, running=(sure != possible)[numbers], holds=holds[numbers])

    def _refuse(self, undefined: Flags, before: Batch, chosen: Sequence[Floats], after: Batch) -> None:
        for row in np.flatnonzero(undefined)[:1]:
            rows = np.array([row])
            raise self.process.not_defined(before.take(rows), [column[row] for column in chosen], after.take(rows))
