"""The search for the best α. The bound is not concave in α, is flat where trivial, and some solves fail."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field

from flint import fmpq

from .._errors import BarrierError, ModelError, SolverError
from .._exact.numbers import to_float
from .._solvers.choice import solve_program
from .._sos.request import Request, alpha_at

# Values of T·log α. The grid is extended for as long as its end is the best.
_GRID = (0.0, 0.5, -0.5, 1.5, -1.5, 4.0, -4.0)
_LOWEST = -16.0
_GOLDEN = (3 - math.sqrt(5)) / 2
_REFINEMENTS = 10
_NOISE = 1e-7


@dataclass
class _Search:
    request: Request
    gains: dict[float, float] = field(default_factory=dict)
    errors: list[BarrierError] = field(default_factory=list)

    def gain(self, exponent: float) -> float:
        """What the solver's bound adds to the free one, less its error, or -inf where there is none."""
        if exponent not in self.gains:
            self.gains[exponent] = -math.inf
            question = self.request.question
            if len(self.gains) == 1 or time.monotonic() < self.request.deadline:
                try:
                    lowered = self.request.at(alpha_at(exponent, question.horizon)).lower()
                    _, answer = solve_program(lowered.program, self.request.solver, self.request.deadline)
                except (ModelError, SolverError) as error:
                    self.errors.append(error)
                else:
                    lead = question.sign * (lowered.merit_at(answer.y) - to_float(question.free_bound))
                    self.gains[exponent] = lead - answer.error * max(1, math.exp(-exponent))
        return self.gains[exponent]

    def extend(self, exponent: float, limit: float) -> None:
        """Doubles the exponent while that gains, or while every bound so far is trivial."""
        while abs(2 * exponent) <= abs(limit):
            best = max(self.gains.values())
            if self.gains[exponent] < best and (best > _NOISE or limit < 0):
                return
            exponent *= 2
            if self.gain(exponent) <= best + _NOISE and best > _NOISE:
                return

    def refine(self, left: float, middle: float, right: float) -> None:
        """Golden-section search, which needs only comparisons and so bears failures and kinks."""
        for _ in range(_REFINEMENTS):
            probe = middle + _GOLDEN * (right - middle if right - middle > middle - left else left - middle)
            if self.gain(probe) > self.gain(middle):
                left, middle, right = (middle, probe, right) if probe > middle else (left, probe, middle)
            else:
                left, right = (left, probe) if probe > middle else (probe, right)


def ranked_alphas(request: Request) -> list[fmpq]:
    """The values of α that were solved, best first."""
    horizon = request.question.horizon
    search = _Search(request)
    for exponent in _GRID:
        search.gain(exponent)
    search.extend(max(_GRID), max(2.0 * horizon, 16))
    search.extend(min(_GRID), max(_LOWEST, -8.0 * horizon))
    grid = sorted(search.gains)
    triples = zip([grid[0], *grid], grid, [*grid[1:], grid[-1]], strict=False)
    peaks = [t for t in triples if search.gain(t[1]) >= max(_NOISE, *map(search.gain, t))]
    for peak in sorted(peaks, key=lambda t: -search.gain(t[1]))[:2]:
        search.refine(*peak)
    solved = [exponent for exponent, gain in search.gains.items() if gain > -math.inf]
    if not solved:
        # Values outside the template's range give errors too, so prefer one that says more.
        raise next((error for error in search.errors if "needs alpha" not in str(error)), search.errors[0])
    return [alpha_at(exponent, horizon) for exponent in sorted(solved, key=lambda e: -search.gain(e))]
