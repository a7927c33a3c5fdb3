"""Distributions with finitely many values."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from flint import fmpq

from ..._errors import ModelError
from ..exact.balls import round_up
from ..exact.intervals import Box, Interval, hull
from ..exact.numbers import ROUNDING, from_float, to_float
from .base import MAX_POINT_BOXES, Distribution, Powers, brief
from .columns import Column, distinct_rows, over_one_denominator


def finite(rows: Sequence[Sequence[fmpq]], masses: Sequence[fmpq], what: str) -> "Finite":
    """The distribution that gives each row its mass. Both are checked."""
    if not rows or not rows[0]:
        raise ModelError(f"{what} has no values. Give at least one.")
    if any(len(row) != len(rows[0]) for row in rows):
        raise ModelError(f"{what} has values that differ in length. Give rows of one length.")
    if len(masses) != len(rows):
        raise ModelError(f"{what} has {len(rows)} values but {len(masses)} probabilities. Give one for each value.")
    weights, *columns = (
        over_one_denominator([(int(x.p), int(x.q)) for x in numbers]) for numbers in (masses, *zip(*rows, strict=True))
    )
    check_probabilities(weights, slack=0.0)
    return Finite(*distinct_rows([column.numerators for column in columns], weights, columns))


def check_probabilities(weights: Column, slack: float) -> None:
    """Refuses a negative probability, and a sum that misses 1 by more than `slack`."""
    if weights.span.lo < 0:
        raise ModelError(
            f"The discrete distribution has the negative probability {brief(weights.span.lo)}. Give numbers in [0, 1]."
        )
    total = weights.weigh([], ())
    if abs(total - 1) > from_float(slack):
        raise ModelError(
            f"The probabilities of the discrete distribution sum to {brief(total)}, which misses 1 by "
            f"{to_float(abs(total - 1)):.2g}. Divide them by their sum."
        )


def sample_note(count: int) -> str:
    """The assumption of a table of so many distinct values that may be measured data. Files hold this very text."""
    return (
        f"The noise is {f'these {count} values' if count > 1 else 'this one value'} and no others. If that is a "
        "sample, the bound is for the sample, and not for the distribution that it was drawn from."
    )


class Finite(Distribution):
    """Distinct rows in rising order, held by component, and their positive masses. Build it with `finite`."""

    def __init__(self, weights: Column, components: tuple[Column, ...]) -> None:
        self._weights, self._components = weights, components
        self._rounded: frozenset[fmpq] = frozenset()
        self._mass_error = fmpq(0)
        self._notes: tuple[str, ...] = ()
        self._moments: dict[Powers, fmpq] = {}
        self._errors: dict[Powers, fmpq] = {}

    def noting(self, notes: Sequence[str]) -> Self:
        """The same distribution with further assumptions."""
        distribution = copy.copy(self)
        distribution._notes = tuple(dict.fromkeys((*self._notes, *notes)))
        return distribution

    def with_errors(self, rounded: Iterable[fmpq], mass_error: fmpq) -> Self:
        """A copy in which these values stand for irrational ones, and the masses have this relative error."""
        if not 0 <= mass_error < 1:
            raise ModelError("The relative error of a discrete distribution's probabilities must be in [0, 1).")
        distribution = copy.copy(self)
        distribution._rounded, distribution._mass_error, distribution._errors = frozenset(rounded), mass_error, {}
        return distribution

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Finite) or self._traits != other._traits:
            return False
        return all(map(Column.equals, (self._weights, *self._components), (other._weights, *other._components)))

    def __hash__(self) -> int:
        return hash(self._traits)

    @property
    def _traits(self) -> tuple[object, ...]:
        # A table is the same distribution whether or not it came from a sample.
        count = len(self._weights.numerators)
        notes = tuple(note for note in self._notes if note != sample_note(count))
        return self.dimension, count, notes, self._rounded, self._mass_error

    def __repr__(self) -> str:
        count = len(self._weights.numerators)
        if count * self.dimension > 8:
            return f"discrete({count} values)"
        texts = (", ".join(map(brief, atom)) for atom in self.atoms)
        form = "{}: {}" if self.dimension == 1 else "({}): {}"
        return f"discrete({', '.join(map(form.format, texts, map(brief, self.masses)))})"

    @property
    def dimension(self) -> int:
        return len(self._components)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self._notes

    @cached_property
    def atoms(self) -> tuple[tuple[fmpq, ...], ...]:
        """The distinct values that have a mass, in order."""
        return tuple(zip(*(column.rationals() for column in self._components), strict=True))

    @cached_property
    def masses(self) -> tuple[fmpq, ...]:
        return tuple(self._weights.rationals())

    @property
    def mass_error(self) -> fmpq:
        """A bound on each mass's error, relative to that mass."""
        return self._mass_error

    def radius(self, value: fmpq) -> fmpq:
        """A bound on the error of one component of an atom."""
        return abs(value) * ROUNDING if value in self._rounded else fmpq(0)

    def moment(self, powers: Powers) -> fmpq:
        if powers not in self._moments and len(powers) == 1 and powers[0] > 1:
            # Whoever asks for one power asks for those below it too.
            first = next(order for order in range(1, powers[0] + 1) if (order,) not in self._moments)
            sums = self._weights.weigh_powers(self._components[0], range(first, powers[0] + 1))
            self._moments |= {(order,): moment for order, moment in sums.items()}
        if powers not in self._moments:
            self._moments[powers] = self._weights.weigh(self._components, powers)
        return self._moments[powers]

    @property
    def exact(self) -> bool:
        return not (self._rounded or self._mass_error)

    @cached_property
    def centre(self) -> tuple[fmpq, ...]:
        heaviest = int(np.argmax(self._weights.numerators))
        return tuple(fmpq(column.numerators[heaviest], column.denominator) for column in self._components)

    def error(self, powers: Powers) -> fmpq:
        if powers not in self._errors and not self.exact and any(powers):
            pairs = zip(self._components, self.centre, strict=True)
            distances = [column.distances(origin) for column, origin in pairs]
            size = larger = self._weights.weigh(distances, powers)
            if self._rounded:
                radius = round_up(max(map(self.radius, self._rounded)))
                larger = self._weights.weigh([column.distances(-radius) for column in distances], powers)
            self._errors[powers] = round_up((1 + self._mass_error) * larger - size)
        return self._errors.get(powers, fmpq(0))

    def support(self) -> tuple[Box, ...]:
        few = len(self._weights.numerators) <= MAX_POINT_BOXES
        if not few and not self._rounded:
            return (tuple(column.span for column in self._components),)
        boxes = [tuple(Interval(x - self.radius(x), x + self.radius(x)) for x in atom) for atom in self.atoms]
        return tuple(boxes) if few else (hull(boxes),)
