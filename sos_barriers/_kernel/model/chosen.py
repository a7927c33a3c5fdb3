"""Inputs and disturbances: variables whose values are chosen at each step, within limits."""

from __future__ import annotations

from dataclasses import dataclass

from ..._errors import ModelError
from ..exact.intervals import Interval
from ..exact.numbers import to_float

MAX_VALUES = 1000


@dataclass(frozen=True)
class InputOrDisturbance:
    """An input or a disturbance. It takes any value between two ends or, if `finite`, any of a list of values.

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
