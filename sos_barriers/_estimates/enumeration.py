"""The exact probability under finite noise, by following every run.

It reads the specification as the user wrote it: SymPy's sets and expressions, and each operator's definition.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, TypeAlias

from flint import fmpq

from .._kernel.distributions.affine import Affine
from .._kernel.distributions.base import Distribution
from .._kernel.distributions.finite import Finite
from .._kernel.distributions.named import Named
from .._kernel.exact.precision import working_precision
from .._kernel.exact.rounding import is_rounded
from .._kernel.model.formulas import Formula, map_sets, sets_of
from .._model.chosen import WrittenLimits
from .._model.specs import ReachAvoid, Safety, Specification, Temporal, unguarded_model
from .._model.written import written
from .ltl_semantics import decided_at_once
from .policies import levels
from .rationals import Point, holds
from .values import TooClose, Value, is_true, value_of

Bracket: TypeAlias = tuple[fmpq, fmpq]
# Which sets a run was in, at each time so far.
_Word: TypeAlias = tuple[tuple[bool, ...], ...]
_Outcome: TypeAlias = tuple[tuple[fmpq, ...], fmpq]

_UNKNOWN: Bracket = (fmpq(0), fmpq(1))
_BITS = 200
_MAX_STEPS = 64
# Under a quadratic step the digits double each time.
_MAX_HEIGHT = 4096


def exact_bracket(spec: Specification, start: Point, effort: int = 4000) -> Bracket:
    """Rationals that hold the probability from a state between them. They are equal if every run could be followed.

    It takes at most about `effort` steps of single runs. A run that is still going then counts as anything from 0
    to 1. Of an interval only a few values are tried, which bounds the probability on one side alone.
    """
    dynamics = unguarded_model(spec).dynamics
    if dynamics.is_continuous:
        # Paths cannot be listed, so only a start that decides a run at once has a known value.
        won, lost = (int(holds(tree, start)) for tree in decided_at_once(unguarded_model(spec)))
        is_exact = not any(map(is_rounded, sets_of(unguarded_model(spec).formula)))
        return (fmpq(won), fmpq(1 - lost)) if is_exact else _UNKNOWN
    tables = [_outcomes(source.distribution) or [] for source in dynamics.sources]
    if not 0 < math.prod(map(len, tables)) <= effort:
        return _UNKNOWN
    noise = [
        (sum((values for values, _ in parts), ()), math.prod((mass for _, mass in parts), start=fmpq(1)))
        for parts in itertools.product(*tables)
    ]
    with working_precision(_BITS):
        lo, hi = _Tree(spec, noise, effort).bracket(start)
        if _Tree(spec, noise, effort=0).bracket(start) != _UNKNOWN:  # Decided before anything is chosen.
            return lo, hi
    return (
        lo if all(map(_is_finite, written(dynamics).disturbances)) else fmpq(0),
        hi if all(map(_is_finite, written(dynamics).inputs)) else fmpq(1),
    )


def _is_finite(chosen: WrittenLimits) -> bool:
    return chosen.finite or chosen.written[0] == chosen.written[1]


def _outcomes(distribution: Distribution) -> list[_Outcome] | None:
    if not distribution.exact:
        return None
    if isinstance(distribution, Finite):
        return list(zip(distribution.atoms, distribution.masses, strict=True))
    if isinstance(distribution, Affine):
        return [
            ((distribution.scale * value + distribution.shift,), mass)
            for (value,), mass in _outcomes(distribution.base) or ()
        ]
    if isinstance(distribution, Named) and distribution.name in ("bernoulli", "binomial"):
        n, p = int(distribution.parameters[0]) if distribution.name == "binomial" else 1, distribution.parameters[-1]
        return [((fmpq(k),), math.comb(n, k) * p**k * (1 - p) ** (n - k)) for k in range(n + 1)] if n < 100 else None
    return None


def _formula_of(spec: Specification) -> Any:
    if isinstance(spec, Safety):
        return Formula("always", (spec.safe,))
    if isinstance(spec, ReachAvoid):
        return Formula("until", (spec.safe, Formula("and", (spec.safe, spec.target))))
    assert isinstance(spec, Temporal)
    return spec.formula


class _Tree:
    """Runs, a layer for each time. Those with the same state and the same word are one node."""

    def __init__(self, spec: Specification, noise: Sequence[_Outcome], effort: int) -> None:
        self.dynamics, self.noise, self.effort = unguarded_model(spec).dynamics, noise, effort
        self.sets, self.horizon = list(dict.fromkeys(sets_of(_formula_of(spec)))), spec.horizon
        # Each set is replaced by its place in a word's letters.
        self.formula = map_sets(_formula_of(spec), self.sets.index)
        self.verdict = cache(self._verdict)

    def bracket(self, start: Point) -> Bracket:
        dynamics = self.dynamics
        chosen = [
            [c.written if c.finite else levels(c, 3) for c in some]
            for some in (written(dynamics).inputs, written(dynamics).disturbances)
        ]
        shape = [math.prod(map(len, some)) for some in chosen] + [len(self.noise)]
        if math.prod(shape) > self.effort:
            return self._worth(self._node(start, ()))
        actions = itertools.product(*([value_of(c, {}) for c in values] for values in chosen[0] + chosen[1]))
        rests = [(*action, *values) for action, (values, _) in itertools.product(actions, self.noise)]
        layers: list[list[Any]] = [[self._node(start, ())]]
        children: list[dict[int, list[int]]] = []
        work = 0
        while len(children) < min(self.horizon, _MAX_STEPS):
            going = [k for k, node in enumerate(layers[-1]) if node and self.verdict(node[1]) is None]
            # A longer word takes longer to read.
            work += len(going) * len(rests) * (1 + len(children) // 4)
            if not going or work > self.effort:
                break
            # Balls are never equal unless they are points, so only rational states merge.
            places: dict[object, int] = {}
            layer: list[Any] = []
            children.append({})
            for k in going:
                for node in (self._step(layers[-1][k], rest) for rest in rests):
                    key = node if node is None or all(isinstance(x, fmpq) for x in node[0]) else object()
                    if key not in places:
                        places[key] = len(layer)
                        layer.append(node)
                    children[-1].setdefault(k, []).append(places[key])
            layers.append(layer)
        values = list(map(self._worth, layers.pop()))
        for layer, links in zip(layers[::-1], children[::-1], strict=True):
            values = [
                self._played([values[j] for j in links[k]], shape) if k in links else self._worth(node)
                for k, node in enumerate(layer)
            ]
        return values[0]

    def _step(self, node: Any, rest: Sequence[Value]) -> Any:
        state, word = node
        known = dict(zip(written(self.dynamics).symbols, (*state, *rest), strict=True))
        try:
            return self._node(tuple(value_of(f, known) for f in written(self.dynamics).expressions), word)
        except TooClose:
            return None

    def _node(self, state: tuple[Value, ...], word: _Word) -> Any:
        """The state with the word that it ends, or None for one that cannot be followed."""
        if any(isinstance(x, fmpq) and x.height_bits() > _MAX_HEIGHT for x in state):
            return None
        known = dict(zip(written(self.dynamics).states, state, strict=True))
        try:
            return state, (*word, tuple(is_true(condition, known) for condition in self.sets))
        except TooClose:
            return None

    def _worth(self, node: Any) -> Bracket:
        verdict = node and self.verdict(node[1])
        return _UNKNOWN if verdict is None else (fmpq(int(verdict)), fmpq(int(verdict)))

    def _played(self, brackets: Sequence[Bracket], shape: Sequence[int]) -> Bracket:
        """The best input against the worst disturbance, from a bracket for each input, disturbance and noise."""

        def side(values: list[fmpq]) -> fmpq:
            means = [
                sum(v * mass for v, (_, mass) in zip(some, self.noise, strict=True)) for some in _cut(values, shape[2])
            ]
            return max(map(min, _cut(means, shape[1])))

        return side([lo for lo, _ in brackets]), side([hi for _, hi in brackets])

    def _verdict(self, word: _Word) -> bool | None:
        """Whether the formula holds, or None if that turns on later states."""

        @cache
        def holds(formula: Any, time: int) -> bool | None:
            if time >= len(word):
                return None
            if not isinstance(formula, Formula):
                return word[time][int(formula)]
            name, parts = formula.operator, formula.operands
            if name in ("and", "or"):
                return _any((holds(part, time) for part in parts), name == "or")
            if name == "not":
                return None if (value := holds(parts[0], time)) is None else not value
            first, last = (
                time + formula.first,
                min(self.horizon, time + (math.inf if formula.last is None else formula.last)),
            )
            # One time that has not come stands for them all.
            times = range(min(first, len(word)), int(min(last, len(word))) + 1) if first <= last else ()
            if name != "until":
                return _any((holds(parts[0], s) for s in times), name == "eventually")
            return _any(
                (_any([holds(parts[1], s), *(holds(parts[0], r) for r in range(time, s))], False) for s in times), True
            )

        return holds(self.formula, 0)


def _any(values: Iterable[bool | None], wanted: bool) -> bool | None:
    """`wanted` if any value is that, or else None if any is unknown, or else its opposite."""
    seen = set(values)
    return wanted if wanted in seen else None if None in seen else not wanted


def _cut(values: list[fmpq], size: int) -> list[list[fmpq]]:
    return [values[first : first + size] for first in range(0, len(values), size)]
