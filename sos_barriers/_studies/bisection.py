"""Which number `largest` tries next: a bisection that bears answers of "unknown" and numbers that give no model.

Near the true margin a proof costs ever more time. So the numbers that were unknown form a band, and the gaps on either
side of it are halved while they are wide next to the band. Then the search needs more time for each number.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from flint import fmpq

from .._estimates.rationals import short_decimal

Outcome: TypeAlias = Literal["holds", "violated", "unknown", "refused"]

# A gap is closed at this share of the range or of its own numbers, whichever is less, but never below the second share.
_RESOLUTION, _FINEST = fmpq(1, 10**4), fmpq(1, 10**9)
# The gap above the value is halved first, unless another is this many times wider.
_VALUE_WEIGHT = 4


@dataclass
class Bisection:
    """The outcomes so far in [lo, hi]. Larger numbers are taken to be harder, which affects only what is tried."""

    lo: fmpq
    hi: fmpq
    outcomes: dict[fmpq, Outcome] = field(default_factory=dict)
    round: int = 0

    def numbers(self, outcome: Outcome) -> list[fmpq]:
        return sorted(number for number, found in self.outcomes.items() if found == outcome)

    @property
    def value(self) -> fmpq | None:
        return max(self.numbers("holds"), default=None)

    @property
    def limit(self) -> fmpq | None:
        return min(self.numbers("violated"), default=None)

    @property
    def _ends(self) -> tuple[fmpq, fmpq]:
        return self.lo if self.value is None else self.value, self.hi if self.limit is None else self.limit

    @property
    def undecided(self) -> list[fmpq]:
        """The unknown numbers that still matter."""
        left, right = self._ends
        return [number for number in self.numbers("unknown") if left <= number <= right]

    def next_number(self) -> fmpq | None:
        """A short decimal, or None if no number is worth a try with the time that each now gets."""
        if not self.outcomes:
            return self.hi
        left, right = self._ends
        points = sorted({left, right, *(number for number in self.outcomes if left < number < right)})
        gaps = [gap for gap in itertools.pairwise(points) if self._is_open(*gap)]
        # The low end is often degenerate, such as no noise at all, so it is tried only once it seems to be needed.
        is_near_lo = len(points) > 1 and points[1] - left <= (self.hi - self.lo) / 8
        if self.value is None and self.lo not in self.outcomes and (is_near_lo or not gaps):
            return self.lo
        if not gaps:
            return self.hi if right not in self.outcomes else None
        a, b = max(gaps, key=lambda gap: (gap[1] - gap[0]) * (_VALUE_WEIGHT if gap[0] == left else 1))
        return short_decimal((a + b) / 2, (b - a) / 5)

    def _is_open(self, a: fmpq, b: fmpq) -> bool:
        """Whether the gap between two neighbouring numbers is worth halving."""
        band, width, span = self.undecided, b - a, self.hi - self.lo
        outcomes = self.outcomes.get(a), self.outcomes.get(b)
        if width <= max(_RESOLUTION * min(span, max(abs(a), abs(b))), _FINEST * span):
            return False
        if outcomes == ("unknown", "unknown"):
            return b == self.hi and width > span / 4
        if "unknown" in outcomes and width <= (band[-1] - band[0]) / 2:
            # Where upper bounds are weak the band is wide, however well the value can be found.
            return a == self._ends[0] and outcomes[1] == "unknown" and width > (b - self.lo) / 4 ** (2 + self.round)
        # Numbers that give a model may lie between those that do not.
        return not {"refused", "unknown"}.issuperset(outcomes) or width > span / 16

    def next_round(self) -> bool:
        """Forgets the band, but for one number, since each is now to get more time. False if there is no band."""
        (left, right), band = self._ends, self.undecided
        middle = left + min((right - left) / 2, (left - self.lo) or right - left)
        kept = min(band, key=lambda number: abs(number - middle)) if len(band) > 1 else None
        self.outcomes = {n: found for n, found in self.outcomes.items() if n not in band or n == kept}
        self.round += 1
        return bool(band)
