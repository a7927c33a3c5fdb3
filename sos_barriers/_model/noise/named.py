"""A law from the table of families."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from flint import fmpq

from ..._errors import ModelError
from ..._kernel.exact.balls import Ball, as_ball, round_up
from ..._kernel.exact.floats import Floats
from ..._kernel.exact.intervals import Box, Infinity, Interval, hull
from ..._kernel.exact.numbers import DIGITS
from ..numbers import exact
from .discrete import MAX_POINT_BOXES
from .families import FAMILIES, Family
from .inputs import brief, end_to_float, end_to_text, outer_end, radius_of, with_notes, with_radii
from .law import Law
from .rules import Rule, atom_rule, equal_weights, midpoints, scipy_stats

# Room for the square of any float, and a stop for parameters whose powers would fill the memory.
_MAX_BITS = 4096
_SIDES = {"lo": -1, "hi": 1}
# A rule for a law on the integers leaves out this much of each tail.
_TAIL = 1e-14


def named(
    name: str, values: Sequence[object], what: str, notes: Sequence[str] = (), radii: Sequence[fmpq] = ()
) -> "Named":
    """The law of this family with these parameters, which are checked. `radii` are errors that they came with."""
    family, rounded = FAMILIES[name], list(notes)
    parameters = []
    for key, value in zip(family.parameters, values, strict=True):
        label = f"{what}: the parameter {key}"
        number: Any = outer_end(value, _SIDES[key], label, rounded) if key in _SIDES else exact(value, label, rounded)
        if isinstance(number, Infinity):
            if not family.open_ended:
                raise ModelError(f"{label} is infinite. Give a finite real number.")
        else:
            check_size(number, label)
        parameters.append(number)
    radii = radii or [radius_of(value, what) for value in values]
    if any(radius and isinstance(number, Infinity) for number, radius in zip(parameters, radii, strict=True)):
        raise ModelError(f"{what} has an error bound on an infinite end.")
    law = Named(name, tuple(parameters), tuple(radii), tuple(rounded))
    if not family.valid(*parameters):
        raise ModelError(f"{what} is {law}, which is not a valid law. Give {family.requirement}.")
    return law


def check_size(number: fmpq, what: str) -> None:
    """Refuses a parameter that is too long to take powers of."""
    if number.height_bits() > _MAX_BITS:
        raise ModelError(f"{what} has more than a thousand digits. Round it, or change its units.")


@dataclass(frozen=True, repr=False)
class Named(Law):
    """A member of one of the `FAMILIES`. Build it with `named`."""

    name: str
    parameters: tuple[Any, ...]
    # A bound on each parameter's error. The notes tell apart the laws that differ in these.
    radii: tuple[fmpq, ...] = field(compare=False)
    notes: tuple[str, ...] = ()
    _moments: dict[int, fmpq] = field(default_factory=lambda: {0: fmpq(1)}, init=False, compare=False)
    _errors: dict[int, tuple[fmpq, fmpq]] = field(default_factory=dict, init=False, compare=False)

    def __repr__(self) -> str:
        pairs = zip(self._family.parameters, self.parameters, strict=True)
        return f"{self.name}({', '.join(f'{key}={brief(value)}' for key, value in pairs)})"

    @property
    def _family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def _floats(self) -> list[float]:
        return [end_to_float(value) for value in self.parameters]

    @property
    def dimension(self) -> int:
        return 1

    @property
    def assumptions(self) -> tuple[str, ...]:
        if self._family.error is None:
            return self.notes
        return (
            *self.notes,
            f"The moments of {self} are irrational, and are rounded to {DIGITS} digits or more.",
        )

    def moment(self, powers: tuple[int, ...]) -> fmpq:
        (order,) = powers
        if order not in self._moments:
            tail = self._family.tail(*self.parameters)
            if tail <= order:
                raise ModelError(
                    f"The law {self} has no moment of order {order}: only those below order {brief(tail)} "
                    "exist. Lower the degree, or change the law to one with lighter tails."
                )
            try:
                self._moments[order] = self._family.moment(order, *self.parameters)
            except OverflowError:
                raise self._too_extreme(order) from None
        return self._moments[order]

    def _too_extreme(self, order: int) -> ModelError:
        return ModelError(
            f"The moment of order {order} of {self} is too extreme to compute. Lower the degree, or change the law."
        )

    @property
    def exact(self) -> bool:
        return self._family.error is None and not any(self.radii)

    @property
    def centre(self) -> tuple[fmpq, ...]:
        return (self._about_centre(0)[0],)

    def error(self, powers: tuple[int, ...]) -> fmpq:
        self.moment(powers)  # It may not exist.
        return round_up(self._about_centre(*powers)[1])

    def _about_centre(self, order: int) -> tuple[fmpq, fmpq]:
        """The centre, and the error of the moment about it."""
        if order not in self._errors:
            family, pairs = self._family, zip(self.parameters, self.radii, strict=True)
            balls = [value if isinstance(value, Infinity) else Ball(value, radius) for value, radius in pairs]
            try:
                self._errors[order] = (family.error or partial(_spread_error, family))(order, *balls)
            except (OverflowError, ZeroDivisionError):
                raise self._too_extreme(order) from None
        return self._errors[order]

    def support(self) -> tuple[Box, ...]:
        # Each end is monotone in each parameter, so the extremes are at corners.
        pairs = zip(self.parameters, self.radii, strict=True)
        corners = itertools.product(*([x - r, x + r] if r else [x] for x, r in pairs))
        (span,) = hull((self._family.support(*corner),) for corner in corners)
        if self._family.on_integers and span.bounded and span.hi - span.lo < MAX_POINT_BOXES:
            return tuple((Interval(fmpq(k), fmpq(k)),) for k in range(int(span.lo), int(span.hi) + 1))
        return ((span,),)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        family, floats = self._family, self._floats
        if family.degenerate(*floats):
            draws = np.full(count, floats[0])
        elif family.draw is None:
            draws = family.scipy(scipy_stats(), *floats).rvs(size=count, random_state=rng)
        else:
            draws = family.draw(rng, count, *floats)
        return np.asarray(draws, dtype=np.float64).reshape(count, 1)

    def quadrature(self, count: int) -> Rule:
        family, floats = self._family, self._floats
        if family.degenerate(*floats):
            return equal_weights(np.array(floats[:1]))
        law = family.scipy(scipy_stats(), *floats)
        if family.on_integers:
            first, last = law.ppf(_TAIL), law.isf(_TAIL)
            if last - first < 10**6:
                atoms = np.arange(first, last + 1, dtype=np.float64)
                return atom_rule(atoms, law.pmf(atoms), count)
        return equal_weights(law.ppf(midpoints(count)))

    def quantiles_at(self, shares: Floats) -> Floats | None:
        family, floats = self._family, self._floats
        if family.on_integers or family.degenerate(*floats):
            return None
        return np.asarray(family.scipy(scipy_stats(), *floats).ppf(shares))

    def to_data(self, order: int) -> dict[str, Any]:
        texts = dict(zip(self._family.parameters, map(end_to_text, self.parameters), strict=True))
        return with_notes(with_radii({"law": self.name, **texts}, self.radii), self.notes)


def _spread_error(family: Family, order: int, *balls: Ball) -> tuple[fmpq, fmpq]:
    """A centre, and how far the moment about it can move with the parameters."""
    given = dict(zip(family.parameters, balls, strict=True))
    places = [given[key].middle for key in family.locations]
    centre = (min(places) + max(places)) / 2 if places else fmpq(0)
    centred = (ball - centre if key in family.locations else ball for key, ball in given.items())
    return centre, as_ball(family.moment(order, *centred)).radius
