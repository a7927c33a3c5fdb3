"""The object that a template writes its theorem on."""

from __future__ import annotations

from dataclasses import dataclass

from flint import fmpq

from .._errors import ModelError
from .._exact.numbers import binary_scale, exact
from .._exact.pieces import Piece, Region
from .._game.domain import Regions, Stop
from .forms import Form, Inequality, Term, as_form


@dataclass(frozen=True)
class Condition:
    """`form >= 0` on a piece. With no piece, the form holds only scalars."""

    name: str
    form: Form
    piece: Piece | None = None


class Draft:
    """Collects a template's unknowns and conditions.

    `running`, `domain` and each stop's `region` are the sets that a condition may be placed on. `above` says
    whether the template must bound the event's probability from above or from below.
    """

    def __init__(self, regions: Regions, horizon: int, above: bool) -> None:
        self.running: Region = regions.running
        self.stops: tuple[Stop, ...] = regions.stops
        self.domain: Region = regions.domain
        self.horizon = horizon
        self.above = above
        self._polynomials: dict[str, fmpq] = {}
        self._scalars: dict[str, fmpq] = {}
        self._conditions: list[Condition] = []

    def polynomial(self, name: str, *, scale: object = 1) -> Form:
        """A new unknown polynomial. The first is the barrier's `v`. `scale` hints at its size to the solver."""
        return self._declare(name, scale, self._polynomials)

    def scalar(self, name: str, *, scale: object = 1) -> Form:
        """A new unknown number. One named "beta" is reported as β."""
        return self._declare(name, scale, self._scalars)

    def _declare(self, name: str, scale: object, table: dict[str, fmpq]) -> Form:
        if not isinstance(name, str) or not name or name in self._polynomials or name in self._scalars:
            raise ModelError(f"The template cannot name an unknown {name!r}. Give each a name of its own.")
        table[name] = binary_scale(exact(scale, f"The scale of {name}"))
        return Form({Term(name): fmpq(1)})

    def expect(self, form: Form) -> Form:
        """E form(f(x, w))."""
        return Form(
            {
                Term(term.name, term.steps + (term.name in self._polynomials)): coefficient
                for term, coefficient in as_form(form).terms.items()
            }
        )

    def dominates(self, left: object, right: object) -> Inequality:
        """`left >= right` for a bound from above, and `left <= right` for one from below."""
        return as_form(left) >= right if self.above else as_form(left) <= right

    def require(self, inequality: Inequality, *, on: Region | None = None, name: str = "") -> None:
        """Requires an inequality on a set, or, with no set, one between scalars."""
        name = name or f"condition {len(self._conditions) + 1}"
        if not isinstance(inequality, Inequality):
            raise ModelError(f"In the template, {name!r} must compare unknowns with >= or <=.")
        if on is None:
            if any(term.name in self._polynomials for term in inequality.form.terms):
                raise ModelError(f"In the template, {name!r} has a polynomial, so it needs on=, a set.")
            self._conditions.append(Condition(name, inequality.form))
        elif isinstance(on, tuple) and all(isinstance(piece, Piece) for piece in on):
            for index, piece in enumerate(on, 1):
                label = f"{name}, piece {index} of {len(on)}" if len(on) > 1 else name
                self._conditions.append(Condition(label, inequality.form, piece))
        else:
            raise ModelError(f"In the template, {name!r} needs on=t.running, t.domain or a stop's region.")
