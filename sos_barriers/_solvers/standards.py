"""When a graded point counts as optimal."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from .judge import ROUNDING, Grade, Judge


@dataclass(frozen=True)
class Standard:
    """Limits on the residuals, and on the objective's error as a share of its size.

    `alone` limits the residuals where there is no objective. Multipliers then give no hint of what a residual
    may hide. `near_zero` limits the objective's error as a share of the judge's unit. `absolute` has limits on
    the primal and dual residuals and the objective's error in the program's own units.
    """

    primal: float
    dual: float
    alone: float
    gap: float
    near_zero: float
    absolute: tuple[float, ...] = (math.inf,) * 3

    def shortfall(self, grade: Grade, judge: Judge) -> float:
        """The factor by which the point misses. It passes at 1 or less."""
        if not (judge.program.has_cost and judge.program.rhs.any()):
            errors = [grade.residual / self.alone]
        else:
            errors = [grade.primal / self.primal, grade.dual / self.dual, self.gap_shortfall(grade, judge)]
        errors += [e / limit for e, limit in zip((*grade.largest, grade.doubt), self.absolute, strict=True)]
        return math.inf if any(map(math.isnan, errors)) else max(errors)

    def gap_shortfall(self, grade: Grade, judge: Judge) -> float:
        # An optimum of 0 that is a difference of large terms can be found only to their last digits.
        is_zero = abs(grade.value) <= grade.doubt
        unit = max(judge.unit, min(1.0, 1e8 * grade.noise) * is_zero)
        # A huge constant term must not hide an error in the rest.
        size = min(abs(grade.value), max(abs(grade.value - judge.offset), 1))
        return grade.doubt / max(self.gap * size, self.near_zero * unit, 1e-300)


# Feasible but for rounding, on both sides, so the objective lies between two true bounds.
EXACT = Standard(ROUNDING, ROUNDING, ROUNDING / 4, 1e-7, 1e-9)
# The next two are taken only when nothing that can be afforded does better.
GOOD = Standard(1e-8, 1e-8, 10 * ROUNDING, 1e-6, 1e-7)
ENOUGH = Standard(1e-6, 1e-6, 1e-12, 1e-5, 1e-6)


@dataclass(frozen=True)
class Tolerances:
    """The limits that a user has set, by kind: "primal", "dual" or "gap"."""

    relative: Mapping[str, float] = field(default_factory=dict)
    absolute: Mapping[str, float] = field(default_factory=dict)

    @property
    def tightest(self) -> float | None:
        return min([*self.relative.values(), *self.absolute.values()], default=None)

    def applied_to(self, standard: Standard, loosen: bool) -> Standard:
        """The standard with the user's limits added. With `loosen`, the relative ones replace ours."""

        def limit(kind: str, ours: float) -> float:
            theirs = self.relative.get(kind, ours)
            return theirs if loosen else min(theirs, ours)

        return Standard(
            limit("primal", standard.primal),
            limit("dual", standard.dual),
            limit("primal", standard.alone),
            limit("gap", standard.gap),
            limit("gap", standard.near_zero),
            tuple(self.absolute.get(kind, math.inf) for kind in ("primal", "dual", "gap")),
        )
