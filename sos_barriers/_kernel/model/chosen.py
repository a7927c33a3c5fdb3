"""Variables whose values are chosen within limits: inputs and disturbances at each step, and parameters once."""

from __future__ import annotations

from dataclasses import dataclass

from ..._errors import ModelError
from ..exact.intervals import Interval
from ..exact.numbers import to_float
from ..exact.polynomials import ring
from ..exact.sets import AllOf, AnyOf, Atom, Relation, Set, between

MAX_VALUES = 1000


@dataclass(frozen=True)
class InputOrDisturbance:
    """An input, a disturbance or a parameter. It is between two ends or, if `finite`, one of a list of values.

    `enclosures` has an interval for each of those numbers, in rising order. It is a point for a rational one.
    """

    name: str
    finite: bool
    enclosures: tuple[Interval, ...]

    def __post_init__(self) -> None:
        if not (0 < len(self.enclosures) <= MAX_VALUES if self.finite else len(self.enclosures) == 2):
            raise ModelError(f"The limits of {self.name} should be a pair (lo, hi), or 1 to {MAX_VALUES} values.")
        if not self.finite and self.enclosures[0] != self.enclosures[1] and self.inner.empty:
            ends = ", ".join(f"{to_float(end.centre):.15g}" for end in self.enclosures)
            raise ModelError(f"The limits of {self.name} have lo > hi: ({ends}). Give the low end first.")

    @property
    def cover(self) -> tuple[Interval, ...]:
        """Intervals that hold every legal value, each of which holds one."""
        return self.enclosures if self.finite else (self.enclosures[0] | self.enclosures[1],)

    @property
    def inner(self) -> Interval:
        """Values that are all legal, for a variable that is not finite. It is empty for one irrational point."""
        return Interval(self.enclosures[0].hi, self.enclosures[1].lo)

    @property
    def listed(self) -> tuple[Interval, ...]:
        """An interval for each of its values, if those are finitely many. Otherwise nothing."""
        return self.cover if self.finite or self.enclosures[0] == self.enclosures[1] else ()

    def allows(self, side: Interval) -> bool:
        """Whether each number of the interval is surely legal."""
        return side.lo == side.hi and side in self.enclosures if self.finite else self.inner.holds(side)

    def covering_set(self, k: int, count: int) -> Set:
        """The `cover`, as an exact set for variable k of `count`."""
        sides = [between(k, side, count) for side in self.cover]
        return sides[0] if len(sides) == 1 else AnyOf(tuple(sides))

    def legal_set(self, k: int, count: int) -> Set:
        """The very set of legal values. An irrational limit gives a rounded atom."""
        x = ring(count).gen(k)

        def atom(number: Interval, sign: int, relation: Relation) -> Atom:
            if not number.radius:
                return Atom(sign * (x - number.lo), relation)
            return Atom(sign * (x - number.centre), relation, 0 * x + number.radius, f"{self.name} - {number.centre}")

        if self.finite:
            return AnyOf(tuple(atom(value, 1, "==") for value in self.enclosures))
        return AllOf((atom(self.enclosures[0], 1, ">="), atom(self.enclosures[1], -1, ">=")))
