"""A template applied to a specification: all that must hold, and the bound that then follows.

The builder of the SOS program and the checker each derive this for themselves.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from ...._errors import ModelError, NeedsDiscreteTime
from ...game.cases import case_everywhere
from ...model.differential import no_step
from .draft import Condition, Draft, TooManyConditions
from .forms import Form, FormTerm
from .grouped import GroupedDraft, without_groups
from .question import Question

MAX_SIZE = 10**9
# The cost of one identity, and of one exact term, in floats.
_OVERHEAD = 20_000
_TERM = 50
# What a condition of a group costs even if it is solved with another.
_PER_GROUP = 4000


class _TemplateTypeError(ModelError, TypeError):
    """A `TypeError` in a user's theorem, with its likeliest cause."""


@dataclass(frozen=True, eq=False)
class Statement:
    """If the conditions hold, `bound` bounds the probability of the specification from every initial state.

    `pointwise[q]` does so from any one state at which a run goes on from location q, at the first time that a run can
    be in q. For an SDE it does so only where the run stays in q.
    Unknowns map to a hint at their size. With groups, `scopes` gives the states of each polynomial.
    """

    question: Question
    polynomials: Mapping[str, fmpq]
    scalars: Mapping[str, fmpq]
    conditions: tuple[Condition, ...]
    bound: Form
    pointwise: Mapping[int, Form]
    scopes: Mapping[str, tuple[int, ...]]

    def degree_on_piece(self, condition: Condition) -> int:
        """The highest degree that a condition's identity needs, for its form and for the constraints of its piece."""
        degrees = [int(g.total_degree()) for g in condition.piece.constraints] if condition.piece else []
        for term in condition.form.terms:
            degree = self.question.degree if term.name in self.polynomials else 0
            for _ in range(term.steps):
                degree = condition.case.degree_after(degree) if condition.case else degree
            degrees.append(degree)
        return max(degrees, default=0)

    @cached_property
    def _shapes(self) -> list[tuple[int, int]]:
        # Groups that are alike share their pieces, and are solved once.
        kinds = {(without_groups(c.name), c.piece) if c.states else k: c for k, c in enumerate(self.conditions)}
        return [(len(c.piece.box), self.degree_on_piece(c)) for c in kinds.values() if c.piece is not None]

    @property
    def heights(self) -> list[int]:
        """For each condition on a piece, the number of coefficients that its identity may have."""
        return [math.comb(count + degree, count) for count, degree in self._shapes]

    @property
    def size(self) -> int:
        """About how many numbers must be stored: a square matrix an identity, one-variable tables, and v(f)."""
        matrices = sum(height**2 + _OVERHEAD for height in self.heights) + _PER_GROUP * sum(
            bool(c.states) for c in self.conditions
        )
        cases = {condition.case for condition in self.conditions if condition.case}
        composed = max((case.terms_after(self.question.degree) for case in cases), default=0)
        return matrices + max((degree for _, degree in self._shapes), default=0) ** 4 + _TERM * composed


def derive(question: Question, max_size: float = MAX_SIZE) -> Statement:
    """Runs the template. A program past `max_size` is refused before anything large is built."""
    horizon = question.horizon
    size = (
        extrapolate(question, lambda statement: statement.size) if question.may_grow and 200 < horizon < math.inf else 0
    )
    if size <= max_size:
        try:
            statement = _apply(
                question, horizon, max(max_size, MAX_SIZE) / (_PER_GROUP if question.groups else _OVERHEAD)
            )
            size = statement.size
        except TooManyConditions:
            size = math.inf
    if size > max_size:
        count = question.model.dynamics.count
        shown = f"{size:.1e}" if size < 10**300 else "over 1e300" if size < math.inf else "past counting"
        raise ModelError(
            f"The program is too large: its size is {shown} and the limit is {max_size:.1e} ({count} states, "
            f"degree {question.degree}, horizon {horizon}). Lower the degree, or raise max_size."
        )
    return statement


def extrapolate(question: Question, measure: Callable[[Statement], float]) -> float:
    """A measure of the statement. For a long horizon it is continued linearly from two short ones."""
    horizon = question.horizon
    if horizon <= 4 or horizon == math.inf or not question.may_grow:
        return measure(_apply(question, horizon))
    first, second = (measure(_apply(question, short)) for short in (3, 4))
    return max(first, first + (second - first) * (horizon - 3))


def _apply(question: Question, horizon: float, limit: float = math.inf) -> Statement:
    template, where = question.template, question.regions
    t = (GroupedDraft if question.groups else Draft)(question, horizon, limit)
    try:
        event = template.theorem_for(horizon)(t, **question.options)
    except TypeError as error:
        # A theorem for steps fails on a rational horizon, as in range(t.horizon), before it states any condition.
        if question.is_continuous and not t._conditions:
            raise NeedsDiscreteTime(
                f"The template {template.name!r} raised a TypeError: {error}. It may be one for a System: an SDE has "
                "no steps, and t.horizon is an exact rational, which does not mix with floats."
            ) from error
        if not question.options:
            raise
        raise _TemplateTypeError(
            f"The template {template.name!r} raised a TypeError: {error}. That happens if it mixes an option, which is "
            "an exact rational, with a float. Write such constants as ratios of integers, as in alpha * 3 / 10."
        ) from error
    if not isinstance(event, Form) or not t._polynomials:
        raise ModelError(
            f"The template {template.name!r} must declare a polynomial and return its bound on the event, "
            "as an expression in its unknowns."
        )
    if question.is_continuous and not template.built_in:
        _check_fit_for_paths(t)
    if any(term.steps for term in event.terms):
        if question.groups:
            raise ModelError("The template has expect in its bound, so it cannot take groups.")
        case_everywhere(question.game)  # Refuses dynamics for which the bound would not be one polynomial.
    # The part of the bound that depends on the initial state is replaced by delta, its worst value or its average.
    varying = Form({term: c for term, c in event.terms.items() if term.name in t._polynomials})
    first = next(iter(varying.terms), FormTerm(""))
    weight = abs(varying.terms.get(first, fmpq(1)))
    delta = t.scalar("delta", scale=t._polynomials.get(first.name, 1))
    worst = event - varying + weight * delta
    initial = where.initial[0 if question.above else 1]
    if question.game.start:
        t._require_on_average(event, t.dominates(delta, t._one_step_on(varying) / weight).form)
    else:
        t.require(t.dominates(delta, varying / weight), on=initial, name="v on the initial set")
        # In continuous time no condition of the template is on a start that is stopped at once.
        for stop in t.stops if question.is_continuous else ():
            if stop.initial and bool(stop.value) == question.above:
                t.require(t.dominates(worst, stop.value), name=f"a start {stop.name}")
    if not initial:
        t.require(t.dominates(worst, 0 if question.above else 1), name="the bound is a probability")

    def holding(form: Form) -> Form:
        return 1 - form if question.game.event_is_failure else form

    polynomials, scopes = t._unknowns()
    anywhere = dict.fromkeys(range(len(question.game.moves)), event)
    later = anywhere if question.is_continuous else _later_bounds(t, question)
    pointwise = {q: holding(t._in_location(form, q)) for q, form in {**later, 0: event}.items()}
    return Statement(question, polynomials, t._scalars, tuple(t._conditions), holding(worst), pointwise, scopes)


def _check_fit_for_paths(t: Draft) -> None:
    """A user's theorem is taken on trust, but not one that plainly was not written for an SDE, or for its formula."""
    if t.running and not any(condition.case for condition in t._conditions):
        no_step()
    if not {site.piece for site in t.switches} <= {condition.piece for condition in t._conditions}:
        raise ModelError("The formula has several stages, so the template needs a condition on t.switches.")


def _later_bounds(t: Draft, question: Question) -> dict[int, Form]:
    """For each location, the template's bound at the first time that a run can be there."""
    game, firsts = question.game, dict[int, int]()
    for time in range(min(t.horizon + 1, len(game.moves))):
        firsts = dict.fromkeys(game.locations_at(time), time) | firsts
    return {q: t.from_time(time) for q, time in firsts.items() if time} if t.from_time else {}
