"""Why a given v is no barrier: conditions, each at one state, that no choice of the template's scalars meets.

At one state a condition is a linear inequality in the scalars, such as β. Each is taken at the worst state found, and
Fourier–Motzkin elimination then decides, in rationals, whether they can all hold.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import sympy as sp
from flint import fmpq

from .._estimates.rationals import Point
from .._estimates.states import states_in
from .._kernel.exact.intervals import Box, Interval
from .._kernel.exact.numbers import to_float, to_text
from .._kernel.exact.pieces import Piece
from .._kernel.exact.polynomials import ring
from .._kernel.exact.rounding import decide
from .._kernel.exact.sets import AllOf, Set
from .._kernel.game.cases import Case, cases_on
from .._kernel.game.splitting import piece_set
from .._kernel.polynomial.templates.draft import Condition
from .._kernel.polynomial.templates.forms import ONE, FormTerm
from .._kernel.polynomial.templates.statement import Statement
from .._model.specs import Specification
from .._model.written import written
from .counterexamples import near_minimisers, worst_expectation
from .sos.ansatz import Given
from .sos.bases import Bases

_SAMPLES = 128
# A failure this small may come from rounding an irrational coefficient of v.
_ROUNDING = fmpq(1, 10**30)


@dataclass(frozen=True, eq=False)
class Instance:
    """A condition at one state, or one between scalars. It implies that `constant` + Σ weight·scalar ≥ 0."""

    condition: Condition
    state: Point | None
    constant: fmpq


@dataclass(frozen=True)
class _Inequality:
    """`constant` + Σ weight·scalar ≥ 0, which is the sum of some instances, each times its multiplier."""

    weights: Mapping[str, fmpq]
    constant: fmpq
    multipliers: Mapping[Instance, fmpq]


@dataclass(frozen=True, eq=False)
class Refuter:
    """The search for a contradiction, with v as the statement's first polynomial."""

    spec: Specification
    statement: Statement
    v: Given

    def refute(self, conditions: Iterable[Condition]) -> str:
        """A sentence on how these of the statement's conditions fail, or "" if no state was found that shows it."""
        found = [instances for condition in conditions if (instances := self._instances(condition))]
        near = [[each for each in some if self._is_near(each.state)] for some in found]
        for choices in near, found:
            worst = {min(some, key=lambda each: each.constant): some for some in choices if some}
            if contradiction := self._contradiction(worst):
                return self._in_words(contradiction, worst)
        return ""

    @cached_property
    def _name(self) -> str:
        return next(iter(self.statement.polynomials))

    @cached_property
    def _window(self) -> Box:
        return Bases(self.statement).of(self._name).window

    def _is_near(self, state: Point | None) -> bool:
        return all(abs(x - side.centre) <= 3 * side.radius for x, side in zip(state or (), self._window, strict=False))

    @cached_property
    def _sets(self) -> dict[Piece | Case, Set]:
        """The true set that each piece or case of the first location covers a part of."""
        question = self.statement.question
        game, sets = question.game, dict[Piece | Case, Set]()
        for move in game.moves[0]:
            tree = move.where if move.to is not None else AllOf((move.where, question.domain))
            sets |= dict.fromkeys(game.pieces(tree), game.reachable(tree))
            # With a fixed disturbance, the condition is not about the worst one.
            if move.to is not None and not question.adversary:
                sets |= {case: sets[piece] for piece in game.pieces(move.where) for case in cases_on(game, piece, ())}
        return sets

    @cached_property
    def _expectation(self) -> Callable[[int], Callable[[Point], fmpq]]:
        return cache(lambda sign: cache(worst_expectation(self.spec, self.v.expression, self.v.fixed, sign)))

    @cached_property
    def _samples(self) -> Callable[[Set], list[Point]]:
        return cache(lambda tree: [found.point for found in states_in(tree, len(self._window), limit=_SAMPLES)])

    def _instances(self, condition: Condition) -> list[Instance]:
        """The condition at some states of its set. There are none if it has another polynomial than v."""
        terms, piece, case, v = condition.form.terms, condition.piece, condition.case, self.v.fixed
        now, ahead = (terms.get(FormTerm(self._name, steps), fmpq(0)) for steps in (0, 1))
        constant = terms.get(ONE, fmpq(0))
        if any(t.name in self.statement.polynomials and (t.name != self._name or t.steps > 1) for t in terms):
            return []
        if piece is None:
            return [Instance(condition, None, constant)]
        # δ can always be chosen to meet the conditions that have it.
        if FormTerm("delta") in terms or (case and case not in self._sets):
            return []
        tree = self.statement.question.game.reachable(self._sets.get(case or piece) or piece_set(piece, len(piece.box)))
        guide = now * v.project_to_context(ring(len(piece.box))) + (ahead * case.expect(v)[0] if case else 0)
        states = dict.fromkeys([*self._samples(tree), *near_minimisers(guide, piece, self._window)])
        expected = self._expectation(-1 if ahead > 0 else 1) if case else lambda state: fmpq(0)
        return [
            Instance(condition, state, constant + now * v(*state) + ahead * expected(state))
            for state in states
            if decide(tree, tuple(Interval(x, x) for x in state))
        ]

    def _contradiction(self, instances: Iterable[Instance]) -> _Inequality | None:
        scalars = self.statement.scalars
        inequalities = [
            _Inequality(
                {term.name: c for term, c in each.condition.form.terms.items() if term.name in scalars},
                each.constant,
                {each: fmpq(1)},
            )
            for each in instances
        ]
        for name in scalars:
            inequalities = _eliminated(inequalities, name)
        exact = all(c.is_Rational for c in sp.Poly(self.v.expression, *written(self.v.game.dynamics).states).coeffs())
        false = [each for each in inequalities if each.constant < (0 if exact else -_ROUNDING)]
        return min(false, key=lambda each: (len(each.multipliers), each.constant), default=None)

    def _in_words(self, contradiction: _Inequality, others: Mapping[Instance, list[Instance]]) -> str:
        """Each state is replaced by the plainest one that gives up at most 1e-4 of the failure."""
        failure, places, scalar = -contradiction.constant, [], []
        allowance = failure / (10**4 * len(contradiction.multipliers))
        for worst, multiplier in contradiction.multipliers.items():
            if worst.state is None:
                scalar.append(repr(worst.condition.title))
                continue
            alike = (each for each in others[worst] if multiplier * (each.constant - worst.constant) <= allowance)
            chosen = min(alike, key=lambda each: _plainness(each.state or ()))
            failure -= multiplier * (chosen.constant - worst.constant)
            places.append((repr(worst.condition.title), self._place(chosen.state or ()), multiplier))
        given = f", given {' and '.join(scalar)}" if scalar else ""
        if len(places) == 1:
            name, place, multiplier = places[0]
            return f"the condition {name} fails by {to_float(failure / multiplier):.4g} at {place}{given}"
        return f"these cannot all hold: {'; '.join([*(f'{name} at {place}' for name, place, _ in places), *scalar])}"

    def _place(self, state: Point) -> str:
        names = self.statement.question.model.dynamics.states
        values = (to_text(x) + ".0" * (x.q == 1) for x in state)
        parts = ", ".join(f"{name} = {value}" for name, value in zip(names, values, strict=True))
        return f"{parts} (where v is {to_float(self.v.fixed(*state)):.6g})"


def _plainness(state: Point) -> tuple[int, int]:
    return sum(len(to_text(abs(x))) for x in state), sum(x < 0 for x in state)


def _eliminated(inequalities: Sequence[_Inequality], name: str) -> list[_Inequality]:
    """Inequalities without one scalar that can hold just if these can. Of parallel ones, the strictest is kept."""
    lower, upper = ([each for each in inequalities if sign * each.weights.get(name, 0) > 0] for sign in (1, -1))
    kept = [each for each in inequalities if name not in each.weights]
    for a, b in itertools.product(lower, upper):
        p, q = 1 / a.weights[name], -1 / b.weights[name]
        weights, multipliers = _sum(p, a.weights, q, b.weights), _sum(p, a.multipliers, q, b.multipliers)
        kept.append(_Inequality(weights, p * a.constant + q * b.constant, multipliers))
    kept.sort(key=lambda each: -each.constant)
    return list({frozenset(each.weights.items()) or each.constant: each for each in kept}.values())


def _sum(p: fmpq, first: Mapping, q: fmpq, second: Mapping) -> dict:
    """p·first + q·second, without zeros."""
    return {key: c for key in {**first, **second} if (c := p * first.get(key, 0) + q * second.get(key, 0))}
