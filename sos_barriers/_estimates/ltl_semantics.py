"""A temporal (LTL) formula evaluated on simulated runs, by the definition of each operator. It uses no automaton.

Runs are bits, eight to a byte, in arrays [time, byte]. A run that is known only up to some time is read twice: with
all that is unknown going its way, and going against it. Where the two agree, the rest of the run cannot matter.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError
from .._kernel.exact.sets import AllOf, AnyOf, Set
from .._kernel.model.formulas import Formula, sets_of
from .._kernel.model.model import Model
from .evaluation import Flags, Indices
from .states import outside

Bits: TypeAlias = NDArray[np.uint8]

_MAX_BYTES = 2**30


def leaves_of(model: Model) -> list[Set]:
    """The sets whose membership decides a run."""
    if model.kind == "temporal":
        return list(dict.fromkeys(sets_of(model.formula)))
    return [model.safe] if model.target is None else [model.safe, model.target]


def decided_at_once(model: Model) -> tuple[Set, Set]:
    """The first states at which the specification holds whatever follows, and those at which it fails."""
    if model.kind == "temporal":
        return _at_once(model.formula, model.horizon)
    return AnyOf() if model.target is None else AllOf((model.safe, model.target)), outside(model.safe)


def undecided(model: Model) -> Set:
    """The first states from which a run goes on."""
    if model.kind == "temporal":
        return AllOf(tuple(map(outside, decided_at_once(model))))
    return model.safe if model.target is None else AllOf((model.safe, outside(model.target)))


def _at_once(formula: Any, horizon: float) -> tuple[Set, Set]:
    if not isinstance(formula, Formula):
        return formula, outside(formula)
    won, lost = zip(*(_at_once(part, horizon) for part in formula.operands), strict=True)
    if formula.operator == "not":
        return lost[0], won[0]
    if formula.operator in ("and", "or"):
        return (AllOf(won), AnyOf(lost)) if formula.operator == "and" else (AnyOf(won), AllOf(lost))
    found, missed = (lost[0], won[0]) if formula.operator == "always" else (won[-1], lost[-1])
    given_up = AllOf() if formula.last == 0 else lost[0] if formula.operator == "until" else AnyOf()
    if formula.first:
        found, missed = AnyOf(), AllOf() if formula.first > horizon else given_up
    else:
        missed = AllOf((missed, given_up))
    return (missed, found) if formula.operator == "always" else (found, missed)


class History:
    """Which of the formula's sets each of some runs was in, at each time so far."""

    def __init__(self, model: Model, runs: int) -> None:
        self._formula, self._leaves, self._runs = model.formula, leaves_of(model), runs
        self._bits: Bits = np.zeros((16, len(self._leaves), -(-runs // 8)), dtype=np.uint8)
        self._length = 0

    def add(self, numbers: Indices, marks: Sequence[Flags]) -> None:
        """The next time, for the runs with these numbers. The others must be decided already."""
        if self._length == len(self._bits):
            if 2 * self._bits.nbytes > _MAX_BYTES:
                raise ModelError(f"Runs that last {self._length:,} steps fill the memory. Ask for fewer runs.")
            self._bits = np.concatenate([self._bits, np.zeros_like(self._bits)])
        row = np.zeros(self._runs, dtype=bool)
        for index, mark in enumerate(marks):
            row[numbers] = mark
            self._bits[self._length, index] = np.packbits(row)
        self._length += 1

    def verdicts(self, horizon: float, lengths: Indices | None = None) -> tuple[Flags, Flags]:
        """In which runs the formula is sure to hold, and in which it still may, from their first `lengths` states."""
        bits = self._bits[: self._length]
        known = 255 if lengths is None else np.packbits(np.arange(self._length)[:, None] < lengths, axis=1)
        sets = {leaf: (bits[:, k] & known, bits[:, k] | (255 - known)) for k, leaf in enumerate(self._leaves)}
        sure, possible = (_read(self._formula, sets, horizon, hopeful)[0] for hopeful in (False, True))
        return np.unpackbits(sure)[: self._runs].view(bool), np.unpackbits(possible)[: self._runs].view(bool)

    def lengths(self, horizon: float) -> Indices:
        """How many of its states it takes to decide each run, or all that there are."""
        too_few, enough = np.zeros(self._runs, dtype=np.intp), np.full(self._runs, self._length)
        while (enough - too_few > 1).any():
            middle = (too_few + enough + 1) // 2
            decided = np.equal(*self.verdicts(horizon, middle))
            too_few, enough = np.where(decided, too_few, middle), np.where(decided, middle, enough)
        return enough


def _read(formula: Any, sets: Mapping[Set, tuple[Any, Any]], horizon: float, hopeful: bool) -> Bits:
    """Whether the formula holds at each time so far, if all that is unknown goes its way, or else against it."""
    if not isinstance(formula, Formula):
        return np.asarray(sets[formula][hopeful], dtype=np.uint8)
    if formula.operator == "not":
        return ~_read(formula.operands[0], sets, horizon, not hopeful)
    parts = [_read(part, sets, horizon, hopeful) for part in formula.operands]
    if formula.operator in ("and", "or"):
        return np.asarray((np.bitwise_and if formula.operator == "and" else np.bitwise_or).reduce(parts))
    if formula.operator == "always":
        return ~_until(None, ~parts[0], formula, horizon, not hopeful)
    return _until(parts[0] if formula.operator == "until" else None, parts[-1], formula, horizon, hopeful)


def _until(a: Bits | None, b: Bits, window: Formula, horizon: float, hopeful: bool) -> Bits:
    """b at some time of the window, up to the horizon, and a at each time before. With no a, nothing is asked."""
    count = len(b)
    # One more row stands for all later times.
    later = np.full((1, b.shape[1]), 255 * (hopeful and count <= horizon), dtype=np.uint8)
    a, b = None if a is None else np.vstack([a, later]), np.vstack([b, later])

    def ahead(bits: Bits, steps: int) -> Bits:
        return bits[np.minimum(np.arange(count + 1) + min(steps, count), count)]

    def over(width: float, a: Bits | None, b: Bits | None) -> Bits:
        """a until b within so many times or, with no b, a at all of them. Windows that overlap double in length."""
        done = 1
        while done < min(width, count + 1):
            steps = int(min(done, width - done))
            if b is not None:
                b = b | (ahead(b, steps) if a is None else a & ahead(b, steps))
            a, done = None if a is None else a & ahead(a, steps), done + steps
        return np.asarray(a if b is None else b)

    width = math.inf if window.last is None else window.last - window.first + 1
    found = over(math.inf, a, b) if a is not None else over(width, None, b)
    if a is not None and width <= count:
        # The first b is the one that asks least of a, so it is enough that some b lies in the window.
        found &= over(width, None, b)
    if window.first:
        found = ahead(found, window.first)
        found &= 255 if a is None else over(window.first, a, None)
        found[max(int(min(horizon - window.first + 1, count)), 0) :] = 0
    return found[:count]
