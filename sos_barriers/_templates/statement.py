"""A template applied to a specification: all that must hold, and the bound that then follows.

The lowering and the checker each derive this for themselves.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from .._errors import ModelError
from .._exact.sets import Set
from .._game.domain import Regions, regions
from .._model.specs import Model
from .draft import Condition, Draft
from .forms import Form, Term
from .registry import Template

MAX_SIZE = 10**9
# The cost of one identity, and of one exact term, in floats.
_OVERHEAD = 20_000
_TERM = 50


@dataclass(frozen=True, eq=False)
class Question:
    """Which bound is asked for, and by which theorem."""

    model: Model
    template: Template
    side: str
    options: Mapping[str, fmpq]
    domain: Set
    degree: int

    @property
    def above(self) -> bool:
        """Whether the event is bounded from above. A lower bound on safety is one from above on leaving."""
        return (self.side == "lower") == self.model.event_is_failure

    @property
    def sign(self) -> int:
        """+1 if a larger bound is the better one, and -1 if a smaller is."""
        return 1 if self.side == "lower" else -1

    @property
    def regions(self) -> Regions:
        return regions(self.model, self.domain)

    @property
    def free_bound(self) -> fmpq:
        """The bound that needs no certificate. It is the trivial one unless the sets alone decide the event."""
        if self.above:
            possible = self.regions.initial[0] and any(stop.value for stop in self.regions.stops)
            event = fmpq(1 if possible else 0)
        else:
            event = fmpq(0 if self.regions.initial[1] else 1)
        return 1 - event if self.model.event_is_failure else event

    @property
    def decided(self) -> bool:
        """Whether the free bound is already the best that there can be."""
        return bool(self.free_bound == (1 if self.side == "lower" else 0))


@dataclass(frozen=True, eq=False)
class Statement:
    """If the conditions hold, `bound` bounds the probability of the specification from every initial state.

    `pointwise` does so from any one state of the running set. Unknowns map to a hint at their size.
    """

    question: Question
    polynomials: Mapping[str, fmpq]
    scalars: Mapping[str, fmpq]
    conditions: tuple[Condition, ...]
    bound: Form
    pointwise: Form

    def degree_of(self, form: Form) -> int:
        """The highest degree that the form can have in the states."""
        growth = self.question.model.dynamics.degree
        degrees = [self.question.degree * growth**t.steps for t in form.terms if t.name in self.polynomials]
        return max(degrees, default=0)

    def degree_on_piece(self, condition: Condition) -> int:
        """The highest degree of a condition's form and of the constraints of its piece."""
        constraints = condition.piece.constraints if condition.piece else ()
        return max([self.degree_of(condition.form), *(int(g.total_degree()) for g in constraints)])

    @cached_property
    def _degrees(self) -> list[int]:
        return [self.degree_on_piece(c) for c in self.conditions if c.piece is not None]

    @property
    def heights(self) -> list[int]:
        """For each condition on a piece, the number of coefficients that its identity may have."""
        count = self.question.model.dynamics.count
        return [math.comb(count + degree, count) for degree in self._degrees]

    @property
    def size(self) -> int:
        """About how many numbers must be stored: a square matrix an identity, one-variable tables, and v(f)."""
        matrices = sum(height**2 + _OVERHEAD for height in self.heights)
        composed = self.question.model.dynamics.terms_after_step(self.question.degree)
        return matrices + max(self._degrees, default=0) ** 4 + _TERM * composed


def derive(question: Question, max_size: float = MAX_SIZE) -> Statement:
    """Runs the template. A program past `max_size` is refused before anything large is built."""
    horizon = question.model.horizon
    size = extrapolate(question, lambda statement: statement.size) if horizon > 200 else 0
    if size <= max_size:
        statement = _apply(question, horizon)
        size = statement.size
    if size > max_size:
        count = question.model.dynamics.count
        shown = f"{size:.1e}" if size < 10**300 else "over 1e300"
        raise ModelError(
            f"The program is too large: its size is {shown} and the limit is {max_size:.1e} ({count} states, "
            f"degree {question.degree}, horizon {horizon}). Lower the degree, or raise max_size."
        )
    return statement


def read_max_size(max_size: object) -> float:
    if isinstance(max_size, bool) or not isinstance(max_size, numbers.Real) or not float(max_size) > 0:
        raise ModelError(f"max_size must be a positive number, such as 1e10, not {max_size!r}.")
    return float(max_size)


def extrapolate(question: Question, measure: Callable[[Statement], float]) -> float:
    """A measure of the statement. For a long horizon it is continued linearly from two short ones."""
    horizon = question.model.horizon
    if horizon <= 4:
        return measure(_apply(question, horizon))
    first, second = (measure(_apply(question, short)) for short in (3, 4))
    return max(first, first + (second - first) * (horizon - 3))


def _apply(question: Question, horizon: int) -> Statement:
    template, where = question.template, question.regions
    t = Draft(where, horizon, question.above)
    try:
        event = template.theorem(t, **question.options)
    except TypeError as error:
        if "fmpq" not in str(error):
            raise
        raise ModelError(
            f"The template {template.name!r} mixes an option, which is an exact rational, with a float. "
            "Write such constants as ratios of integers, as in alpha * 3 / 10."
        ) from error
    if not isinstance(event, Form) or not t._polynomials:
        raise ModelError(
            f"The template {template.name!r} must declare a polynomial and return its bound on the event, "
            "as an expression in its unknowns."
        )
    # The part of the bound that depends on the initial state is replaced by delta, its worst value.
    varying = Form({term: c for term, c in event.terms.items() if term.name in t._polynomials})
    first = next(iter(varying.terms), Term(""))
    weight = abs(varying.terms.get(first, fmpq(1)))
    delta = t.scalar("delta", scale=t._polynomials.get(first.name, 1))
    worst = event - varying + weight * delta
    initial = where.initial[0 if question.above else 1]
    t.require(t.dominates(delta, varying / weight), on=initial, name="v on the initial set")
    if not initial:
        t.require(t.dominates(worst, 0 if question.above else 1), name="the bound is a probability")
    bound, pointwise = (1 - form if question.model.event_is_failure else form for form in (worst, event))
    return Statement(question, t._polynomials, t._scalars, tuple(t._conditions), bound, pointwise)
