"""The tolerances within which a solver's point counts as optimal."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from .residuals import ROUNDING, Accuracy, Residuals


@dataclass(frozen=True)
class Criterion:
    """Limits on the residuals, and on the objective's error as a share of its size.

    `alone` limits the residuals where there is no objective. Multipliers then give no hint of what a residual
    may hide. `near_zero` limits the objective's error as a share of `Residuals.unit`. `absolute` has limits on
    the primal and dual residuals and the objective's error in the program's own units.
    """

    primal: float
    dual: float
    alone: float
    gap: float
    near_zero: float
    absolute: tuple[float, ...] = (math.inf,) * 3

    def shortfall(self, accuracy: Accuracy, residuals: Residuals) -> float:
        """The factor by which the point misses. It passes at 1 or less."""
        if not (residuals.program.has_cost and residuals.program.rhs.any()):
            errors = [accuracy.residual / self.alone]
        else:
            errors = [accuracy.primal / self.primal, accuracy.dual / self.dual, self.gap_shortfall(accuracy, residuals)]
        errors += [
            e / limit for e, limit in zip((*accuracy.largest, accuracy.objective_error), self.absolute, strict=True)
        ]
        return math.inf if any(map(math.isnan, errors)) else max(errors)

    def gap_shortfall(self, accuracy: Accuracy, residuals: Residuals) -> float:
        # An optimum of 0 that is a difference of large terms can be found only to their last digits.
        is_zero = abs(accuracy.value) <= accuracy.objective_error
        unit = max(residuals.unit, min(1.0, 1e8 * accuracy.noise) * is_zero)
        # A huge constant term must not hide an error in the rest.
        size = min(abs(accuracy.value), max(abs(accuracy.value - residuals.offset), 1))
        return accuracy.objective_error / max(self.gap * size, self.near_zero * unit, 1e-300)


# Feasible but for rounding, on both sides, so the objective lies between two true bounds.
EXACT = Criterion(ROUNDING, ROUNDING, ROUNDING / 4, 1e-7, 1e-9)
# The next two are taken only when nothing that can be afforded does better.
GOOD = Criterion(1e-8, 1e-8, 10 * ROUNDING, 1e-6, 1e-7)
ENOUGH = Criterion(1e-6, 1e-6, 1e-12, 1e-5, 1e-6)


@dataclass(frozen=True)
class Tolerances:
    """The limits that a user has set, by kind: "primal", "dual" or "gap"."""

    relative: Mapping[str, float] = field(default_factory=dict)
    absolute: Mapping[str, float] = field(default_factory=dict)

    @property
    def tightest(self) -> float | None:
        return min([*self.relative.values(), *self.absolute.values()], default=None)

    def applied_to(self, criterion: Criterion, loosen: bool) -> Criterion:
        """The criterion with the user's limits added. With `loosen`, the relative ones replace ours."""

        def limit(kind: str, ours: float) -> float:
            theirs = self.relative.get(kind, ours)
            return theirs if loosen else min(theirs, ours)

        return Criterion(
            limit("primal", criterion.primal),
            limit("dual", criterion.dual),
            limit("primal", criterion.alone),
            limit("gap", criterion.gap),
            limit("gap", criterion.near_zero),
            tuple(self.absolute.get(kind, math.inf) for kind in ("primal", "dual", "gap")),
        )
