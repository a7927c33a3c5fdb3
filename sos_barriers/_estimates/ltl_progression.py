"""LTL progression: what is left of a formula after each state. Dynamic programming keeps a table for each remainder.

This is the check on the automaton of the proofs, so it shares nothing with it, and it merges only the obvious.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._errors import ModelError
from .._kernel.exact.floats import Floats
from .._kernel.exact.sets import AllOf, Set
from .._kernel.model.formulas import Formula
from .._kernel.model.model import Model
from .evaluation import Flags, Indices
from .ltl_semantics import leaves_of
from .states import outside

# They index the last two rows of a table that has one for each stage before them.
LOST, WON = -2, -1

_MAX_SETS = 10
_MAX_STAGES = 200


@dataclass(frozen=True)
class _Duty:
    """From the next state on, `a` until `b` within the window must hold or, if not `wanted`, must fail."""

    a: Any
    b: Any
    first: int
    last: float
    wanted: bool

    def implies(self, other: _Duty) -> bool:
        narrow, wide = (self, other) if self.wanted else (other, self)
        same = (self.wanted, self.a, self.b) == (other.wanted, other.a, other.b)
        return same and wide.first <= narrow.first and narrow.last <= wide.last


# Ways to succeed, each a set of duties.
_Ways: TypeAlias = frozenset[frozenset[_Duty]]
_TRUE: _Ways = frozenset([frozenset()])
_FALSE: _Ways = frozenset()


@dataclass(frozen=True, eq=False)
class Stages:
    """States that are in the same sets, or in sets that act alike, are of one *sort*.

    A run starts at stage 0. On reading a state it moves to `after[stage, sort]`, which may be WON or LOST. If it ends
    at a stage, it is worth `finals` there. Bit k of an index of `sorts` says whether the state is in set k.
    """

    leaves: Sequence[Set]
    sorts: Indices
    after: Indices
    finals: Floats

    def sort_of(self, marks: Sequence[Flags]) -> Indices:
        return np.asarray(self.sorts[sum(mark * (1 << k) for k, mark in enumerate(marks))])

    @cached_property
    def live(self) -> Flags:
        """The sorts at which a run may go on."""
        return np.asarray((self.after >= 0).any(axis=0))

    @property
    def region(self) -> Set:
        """A set that holds every state at which a run may go on."""
        codes, parts = np.flatnonzero(self.live[self.sorts]), []
        for k, leaf in enumerate(self.leaves):
            inside = codes >> k & 1
            parts += [leaf] if inside.all() else [] if inside.any() else [outside(leaf)]
        return AllOf(tuple(parts))


def stages_of(model: Model) -> Stages:
    leaves, formula = leaves_of(model), model.formula
    if model.kind == "reach-avoid":
        formula = Formula("until", (model.safe, Formula("and", (model.safe, model.target))))
    if len(leaves) > _MAX_SETS:
        raise ModelError(
            f"dynamic_programming takes {_MAX_SETS} sets, and the formula has {len(leaves)}. Use simulate."
        )
    letters = [{leaf: bool(code >> k & 1) for k, leaf in enumerate(leaves)} for code in range(2 ** len(leaves))]
    # A formula is a duty that falls due at once.
    stages = [frozenset([frozenset([_Duty(None, formula, 0, 0, True)])])]
    numbers, rows = {_FALSE: LOST, _TRUE: WON}, []
    for stage in stages:
        if len(stages) > _MAX_STAGES:
            raise ModelError(f"The formula has over {_MAX_STAGES} stages for dynamic_programming. Use simulate.")
        row = [
            _either(_both(_fulfil(duty, letter, model.horizon) for duty in way) for way in stage) for letter in letters
        ]
        for ways in row:
            if ways not in numbers:
                numbers[ways] = len(stages)
                stages.append(ways)
        rows.append([numbers[ways] for ways in row])
    finals = [any(not any(duty.wanted for duty in way) for way in stage) for stage in stages]
    if rows[1:2] == rows[:1]:
        # No run comes back to stage 0, and stage 1 reads a state just as it does.
        rows, finals = [[k - (k > 0) for k in row] for row in rows[1:]], finals[1:]
    after, sorts = np.unique(rows, axis=1, return_inverse=True)
    return Stages(leaves, sorts.ravel(), after, np.array(finals, dtype=np.float64))


def _now(formula: Any, wanted: bool, letter: Mapping[Set, bool], horizon: float) -> _Ways:
    """What the later states must do for the formula to hold, or to fail, given which sets this one is in."""
    if not isinstance(formula, Formula):
        return _TRUE if (formula is None or letter[formula]) == wanted else _FALSE
    operator, operands = formula.operator, formula.operands
    if operator == "not":
        return _now(operands[0], not wanted, letter, horizon)
    if operator in ("and", "or"):
        join = _both if (operator == "and") == wanted else _either
        return join(_now(part, wanted, letter, horizon) for part in operands)
    last = np.inf if formula.last is None or formula.last >= horizon else formula.last
    if operator == "always":
        return _fulfil(_Duty(None, Formula("not", operands), formula.first, last, not wanted), letter, horizon)
    a = operands[0] if operator == "until" else None
    return _fulfil(_Duty(a, operands[-1], formula.first, last, wanted), letter, horizon)


def _fulfil(duty: _Duty, letter: Mapping[Set, bool], horizon: float) -> _Ways:
    """a until b is: b now, if the window is open, or else a now and the same one step on."""
    any_of, all_of = (_either, _both) if duty.wanted else (_both, _either)
    options = [] if duty.first else [_now(duty.b, duty.wanted, letter, horizon)]
    if duty.last and duty.first <= horizon:
        later = _Duty(duty.a, duty.b, max(duty.first - 1, 0), duty.last - 1, duty.wanted)
        options.append(all_of([_now(duty.a, duty.wanted, letter, horizon), frozenset([frozenset([later])])]))
    return any_of(options)


def _either(parts: Iterable[_Ways]) -> _Ways:
    """Less each way that asks more than another."""
    ways = _FALSE.union(*parts)
    if len(ways) > _MAX_STAGES:
        raise ModelError("The formula can be met in too many ways for dynamic_programming. Use simulate.")
    return frozenset(
        way
        for way in ways
        if not any(other != way and all(any(d.implies(e) for d in way) for e in other) for other in ways)
    )


def _both(parts: Iterable[_Ways]) -> _Ways:
    ways = _TRUE
    for part in parts:
        joined = (one | other for one, other in itertools.product(ways, part))
        ways = _either(
            frozenset([frozenset(d for d in way if not any(e != d and e.implies(d) for e in way))]) for way in joined
        )
    return ways
