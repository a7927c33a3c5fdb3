"""A scalar distribution that has a name and closed formulas, such as gamma(shape=2, scale=1)."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from flint import fmpq

from ..._errors import ModelError
from ..exact.balls import Ball, as_ball, round_up
from ..exact.intervals import Box, End, Infinity, Interval, hull
from ..exact.numbers import DIGITS
from .base import MAX_POINT_BOXES, Distribution, Powers, brief, check_size
from .continuous import CONTINUOUS
from .counting import COUNTING
from .formulas import Formulas
from .irrational import IRRATIONAL

CATALOGUE: dict[str, Formulas] = CONTINUOUS | COUNTING | IRRATIONAL


def named(
    name: str, parameters: Sequence[End], what: str, notes: Sequence[str] = (), radii: Sequence[fmpq] = ()
) -> "Named":
    """The distribution with this name and these parameters, which are checked. `radii` bound their errors."""
    formulas, radii = CATALOGUE[name], radii or [fmpq(0)] * len(parameters)
    for key, number, radius in zip(formulas.parameters, parameters, radii, strict=True):
        if not isinstance(number, Infinity):
            check_size(number, f"{what}: the parameter {key}")
        elif not formulas.open_ended:
            raise ModelError(f"{what}: the parameter {key} is infinite. Give a finite real number.")
        elif radius:
            raise ModelError(f"{what} has an error bound on an infinite end.")
    distribution = Named(name, tuple(parameters), tuple(radii), tuple(notes))
    if not formulas.valid(*parameters):
        raise ModelError(f"{what} is {distribution}, which is not a valid distribution. Give {formulas.requirement}.")
    return distribution


@dataclass(frozen=True, repr=False)
class Named(Distribution):
    """A row of the `CATALOGUE`, with values for its parameters. Build it with `named`."""

    name: str
    parameters: tuple[Any, ...]
    # A bound on each parameter's error. The notes tell apart the distributions that differ in these.
    radii: tuple[fmpq, ...] = field(compare=False)
    notes: tuple[str, ...] = ()
    _moments: dict[int, fmpq] = field(default_factory=lambda: {0: fmpq(1)}, init=False, compare=False)
    _errors: dict[int, tuple[fmpq, fmpq]] = field(default_factory=dict, init=False, compare=False)

    def __repr__(self) -> str:
        pairs = zip(self.formulas.parameters, self.parameters, strict=True)
        return f"{self.name}({', '.join(f'{key}={brief(value)}' for key, value in pairs)})"

    @property
    def formulas(self) -> Formulas:
        return CATALOGUE[self.name]

    @property
    def dimension(self) -> int:
        return 1

    @property
    def assumptions(self) -> tuple[str, ...]:
        if self.formulas.error is None:
            return self.notes
        return (
            *self.notes,
            f"The moments of {self} are irrational, and are rounded to {DIGITS} digits or more.",
        )

    def moment(self, powers: Powers) -> fmpq:
        (order,) = powers
        if order not in self._moments:
            tail = self.formulas.tail(*self.parameters)
            if tail <= order:
                raise ModelError(
                    f"The distribution {self} has no moment of order {order}: only those below order {brief(tail)} "
                    "exist. Lower the degree, or choose one with lighter tails."
                )
            try:
                self._moments[order] = self.formulas.moment(order, *self.parameters)
            except OverflowError:
                raise self._too_extreme(order) from None
        return self._moments[order]

    def _too_extreme(self, order: int) -> ModelError:
        return ModelError(
            f"The moment of order {order} of {self} is too extreme to compute. Lower the degree, or change the noise."
        )

    def _parameter_radii(self) -> tuple[object, ...]:
        return self.radii

    @property
    def exact(self) -> bool:
        return self.formulas.error is None and not any(self.radii)

    @property
    def centre(self) -> tuple[fmpq, ...]:
        return (self._about_centre(0)[0],)

    def error(self, powers: Powers) -> fmpq:
        self.moment(powers)  # It may not exist.
        return round_up(self._about_centre(*powers)[1])

    def _about_centre(self, order: int) -> tuple[fmpq, fmpq]:
        """The centre, and the error of the moment about it."""
        if order not in self._errors:
            formulas, pairs = self.formulas, zip(self.parameters, self.radii, strict=True)
            balls = [value if isinstance(value, Infinity) else Ball(value, radius) for value, radius in pairs]
            try:
                self._errors[order] = (formulas.error or partial(_spread_error, formulas))(order, *balls)
            except (OverflowError, ZeroDivisionError):
                raise self._too_extreme(order) from None
        return self._errors[order]

    def support(self) -> tuple[Box, ...]:
        # Each end is monotone in each parameter, so the extremes are at corners.
        pairs = zip(self.parameters, self.radii, strict=True)
        corners = itertools.product(*([x - r, x + r] if r else [x] for x, r in pairs))
        (span,) = hull((self.formulas.support(*corner),) for corner in corners)
        if self.formulas.mass and span.bounded and span.hi - span.lo < MAX_POINT_BOXES:
            return tuple((Interval(fmpq(k), fmpq(k)),) for k in range(int(span.lo), int(span.hi) + 1))
        return ((span,),)


def _spread_error(formulas: Formulas, order: int, *balls: Ball) -> tuple[fmpq, fmpq]:
    """A centre, and how far the moment about it can move with the parameters."""
    given = dict(zip(formulas.parameters, balls, strict=True))
    places = [given[key].middle for key in formulas.locations]
    centre = (min(places) + max(places)) / 2 if places else fmpq(0)
    centred = (ball - centre if key in formulas.locations else ball for key, ball in given.items())
    return centre, as_ball(formulas.moment(order, *centred)).radius
