"""The object that a template writes its theorem on."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from ...._errors import ModelError
from ...deadline import heed
from ...exact.numbers import binary_scale
from ...exact.pieces import Piece
from ...game.cases import Case, case_everywhere, cases_on
from ...game.regions import LocatedPiece, LocatedPieces, Stop
from ...game.start_cases import start_cases
from ...model.differential import no_step
from .forms import Form, FormTerm, Inequality, as_form, rational
from .question import Question


@dataclass(frozen=True)
class Condition:
    """`form >= 0` on a piece. With no piece, the form holds only scalars. With an expectation, it is a case's piece.

    A condition of a group is in a few `states` alone.
    """

    name: str
    form: Form
    piece: Piece | None = None
    case: Case | None = None
    states: tuple[int, ...] = ()

    @property
    def title(self) -> str:
        """The name that the template gave, without the numbers of pieces, cases and groups."""
        return re.sub(r", (piece|case|group|sign in group) \d+( of \d+)?", "", self.name)


class TooManyConditions(Exception):
    """The draft has passed its limit."""


class Draft:
    """Collects a template's unknowns and conditions.

    A template sees a location and a state together as one state. So each of its polynomials stands for one in each
    location, and each of its sets has a part in each.

    `running`, `domain` and the `region` of each of `stops` and `endings` are the sets that a condition may be placed
    on. `above` says whether the template must bound the event's probability from above or from below. A template
    may set `from_time` to give its bound for a run at a later time, which plots of other locations show.

    For an SDE, `generator` takes the place of `expect`, the horizon is a rational, and a stop's region is only where a
    path can arrive. `switches` is where a run changes its location.
    """

    def __init__(self, question: Question, horizon: Any, limit: float) -> None:
        regions = question.regions
        self.running: LocatedPieces = regions.running
        self.stops: tuple[Stop, ...] = regions.stops
        self.endings: tuple[Stop, ...] = regions.endings
        self.domain: LocatedPieces = regions.domain
        self.switches: LocatedPieces = regions.switches
        self.horizon = question.model.horizon if question.is_continuous else horizon
        self.above = question.above
        self.from_time: Callable[[int], Form] | None = None
        self._question, self._limit = question, limit
        self._polynomials: dict[str, fmpq] = {}
        self._scalars: dict[str, fmpq] = {}
        self._conditions: list[Condition] = []
        self._locations: dict[str, set[int]] = {}

    @property
    def unbounded(self) -> LocatedPieces:
        """The pieces of `running` that are unbounded. On those a local martingale need not be a martingale."""
        return tuple(site for site in self.running if not site.is_bounded)

    def polynomial(self, name: str, *, scale: object = 1) -> Form:
        """A new unknown polynomial. The first is the barrier's `v`. `scale` hints at its size to the solver."""
        form = self._declare(name, scale, self._polynomials)
        self._locations[name] = {0} if len(self._question.game.moves) == 1 or not self._locations else set()
        return form

    def scalar(self, name: str, *, scale: object = 1) -> Form:
        """A new unknown number. One named "beta" is reported as β."""
        return self._declare(name, scale, self._scalars)

    def _declare(self, name: str, scale: object, table: dict[str, fmpq]) -> Form:
        if (
            not isinstance(name, str)
            or not name
            or name in self._polynomials
            or name in self._scalars
            or self._clashes(name)
        ):
            raise ModelError(f"The template cannot name an unknown {name!r}. Give each a name of its own.")
        table[name] = binary_scale(rational(scale, f"The scale of {name}"))
        return Form({FormTerm(name): fmpq(1)})

    def _clashes(self, name: str) -> bool:
        return len(self._question.game.moves) > 1 and " in location " in name

    def expect(self, form: Form) -> Form:
        """E form(f(x, w))."""
        if self._question.is_continuous:
            no_step()
        return self._one_step_on(form)

    def _one_step_on(self, form: Form) -> Form:
        return Form(
            {
                FormTerm(term.name, term.steps + (term.name in self._polynomials)): coefficient
                for term, coefficient in as_form(form).terms.items()
            }
        )

    def generator(self, form: Form) -> Form:
        """L form, for the generator L of an SDE: the rate at which the form's mean changes."""
        if not self._question.is_continuous:
            raise ModelError(
                "The template uses t.generator, so it serves an SDE and not a System. A step has t.expect."
            )
        terms = {term: c for term, c in as_form(form).terms.items() if term.name in self._polynomials}
        if any(term.steps for term in terms):
            raise ModelError("The template has generator inside generator. Give the inner one an unknown of its own.")
        return Form({term._replace(steps=1): coefficient for term, coefficient in terms.items()})

    def switched(self, form: Form) -> Form:
        """The form in the location that a run switches to, for a condition on `switches`."""
        terms = as_form(form).terms.items()
        return Form({term._replace(switched=term.name in self._polynomials): c for term, c in terms})

    def dominates(self, left: object, right: object) -> Inequality:
        """`left >= right` for a bound from above, and `left <= right` for one from below."""
        return as_form(left) >= right if self.above else as_form(left) <= right

    def at(self, time: int, region: LocatedPieces) -> LocatedPieces:
        """The part of a set that is in the locations which a run can be in at this time."""
        game = self._question.game
        reached = set(game.locations_at(time))
        return region if len(game.moves) == 1 else tuple(site for site in region if site.location in reached)

    def require(self, inequality: Inequality, *, on: LocatedPieces | None = None, name: str = "") -> None:
        """Requires an inequality on a set, or, with no set, one between scalars."""
        heed()
        name = name or f"condition {len(self._conditions) + 1}"
        if not isinstance(inequality, Inequality):
            raise ModelError(f"In the template, {name!r} must compare unknowns with >= or <=.")
        if on is None:
            if any(term.name in self._polynomials for term in inequality.form.terms):
                raise ModelError(f"In the template, {name!r} has a polynomial, so it needs on=, a set.")
            self._conditions.append(Condition(name, inequality.form))
        elif isinstance(on, tuple) and all(isinstance(site, LocatedPiece) for site in on):
            for index, site in enumerate(on, 1):
                label = f"{name}, piece {index} of {len(on)}" if len(on) > 1 else name
                self._conditions += self._conditions_on(site, inequality.form, label)
        else:
            raise ModelError(f"In the template, {name!r} needs on=t.running, t.domain or a stop's region.")
        if len(self._conditions) > self._limit:
            raise TooManyConditions

    def _require_on_average(self, event: Form, form: Form) -> None:
        """Requires form ≥ 0, where the first step of each expectation is the draw of the random start.

        The average of `event` is a bound only if `event` is one from every start, also where a run stops at once.
        """
        known = len(self._conditions)
        for stop in self.stops:
            self.require(self.dominates(event, stop.value), on=stop.initial, name=f"v at a start {stop.name}")
        # A template may have asked for that itself.
        asked = {(c.piece, c.states, frozenset(c.form.terms.items())) for c in self._conditions[:known] if not c.case}
        added = self._conditions[known:]
        self._conditions[known:] = (
            c for c in added if (c.piece, c.states, frozenset(c.form.terms.items())) not in asked
        )
        self._conditions += self._conditions_at_start(form, "v at the random start")

    def _conditions_at_start(self, form: Form, name: str) -> list[Condition]:
        game = self._question.game
        for term in form.terms:
            self._locations.get(term.name, set()).add(0)
        cases = start_cases(game, range(game.dynamics.count))
        labels = [f"{name}, case {k} of {len(cases)}" if len(cases) > 1 else name for k in range(1, len(cases) + 1)]
        return [Condition(label, form, case.piece, case) for label, case in zip(labels, cases, strict=True)]

    def _unknowns(self) -> tuple[dict[str, fmpq], dict[str, tuple[int, ...]]]:
        """Each polynomial that a proof must give, with a hint at its size, and the states of any that has few."""
        return {
            located(name, q): self._polynomials[name] for name, some in self._locations.items() for q in sorted(some)
        }, {}

    def _in_location(self, form: Form, location: int) -> Form:
        """A form of the template's, in the polynomials that a proof gives."""
        return Form(
            {
                FormTerm(located(t.name, location), t.steps) if t.name in self._polynomials else t: c
                for t, c in form.terms.items()
            }
        )

    def _conditions_on(self, site: LocatedPiece, form: Form, name: str) -> list[Condition]:
        """Each polynomial is that of the site's location, or inside an expectation, that of the next one."""
        heed()
        question, steps = self._question, max((term.steps for term in form.terms), default=0)
        terms: dict[FormTerm, fmpq] = {}
        for term, coefficient in form.terms.items():
            if term.name in self._polynomials:
                location = site.to if term.steps or term.switched else site.location
                if location is None:
                    raise ModelError(f"In the template, {name!r} has expect, so for a formula it needs on=t.running.")
                self._locations[term.name].add(location)
                term = FormTerm(located(term.name, location), term.steps)
            terms[term] = terms.get(term, 0) + coefficient
        if not steps:
            return [Condition(name, Form(terms), site.piece)]
        if steps > 1:
            case_everywhere(question.game)  # Refuses dynamics whose inner step would need cases of its own.
        cases = cases_on(question.game, site.piece, question.adversary)
        labels = [f"{name}, case {k} of {len(cases)}" if len(cases) > 1 else name for k in range(1, len(cases) + 1)]
        return [Condition(label, Form(terms), case.piece, case) for label, case in zip(labels, cases, strict=True)]


def located(name: str, location: int) -> str:
    """The name of a template's polynomial in one location."""
    return f"{name} in location {location}" if location else name
