"""The search for the best α. The bound is not concave in α, is flat where trivial, and some solves fail."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field

from .._errors import AlphaOutOfRange, BarrierError, ModelError, SolverError
from .._kernel.exact.numbers import to_float
from .._kernel.polynomial.templates.statement import derive
from .._solvers.choice import solve_program
from .sos.lowering import lower
from .sos.reduced_states import lower_quotient
from .sos.request import Request, alpha_at

# Values of T·log α. The grid is extended for as long as its end is the best.
_GRID = (0.0, 0.5, -0.5, 1.5, -1.5, 4.0, -4.0)
_LOWEST = -16.0
_GOLDEN = (3 - math.sqrt(5)) / 2
_REFINEMENTS = 10
NOISE = 1e-7


def solved_gain(request: Request) -> tuple[float, float]:
    """What the solver's bound adds to the free one, and the solver's error."""
    question = request.question
    statement = derive(question, request.max_size)
    lowered = (None if request.v else lower_quotient(statement)) or lower(statement, request.v)
    _, answer = solve_program(lowered.program, request.solver, request.deadline)
    return question.sign * (lowered.merit_at(answer.y) - to_float(question.free_bound)), answer.error


@dataclass
class AlphaSearch:
    """The gains that are known at each value of T·log α. If α is given, only that at 0 is asked for."""

    request: Request
    gains: dict[float, float] = field(default_factory=dict)
    errors: list[BarrierError] = field(default_factory=list)

    def at(self, exponent: float) -> Request:
        request = self.request
        return request.at(alpha_at(exponent, request.question)) if request.needs_alpha else request

    def gain(self, exponent: float) -> float:
        """The solver's gain less its error, or -inf where there is none."""
        if exponent not in self.gains:
            self.gains[exponent] = -math.inf
            if len(self.gains) == 1 or time.monotonic() < self.request.deadline:
                try:
                    lead, error = solved_gain(self.at(exponent))
                except (ModelError, SolverError) as failure:
                    self.errors.append(failure)
                else:
                    self.gains[exponent] = lead - error * max(1, math.exp(-exponent))
                    if self.request.on_solved:
                        self.request.on_solved(self.at(exponent), self.gains[exponent])
        return self.gains[exponent]

    @property
    def peak(self) -> float:
        """The best exponent so far."""
        return max(self.gains, key=self.gain)

    def extend(self, exponent: float, limit: float) -> None:
        """Doubles the exponent while that gains, or while every bound so far is trivial."""
        while abs(2 * exponent) <= abs(limit):
            best = max(self.gains.values())
            if self.gains[exponent] < best and (best > NOISE or limit < 0):
                return
            exponent *= 2
            if self.gain(exponent) <= best + NOISE and best > NOISE:
                return

    def refine(self, left: float, middle: float, right: float) -> None:
        """Golden-section search, which needs only comparisons and so bears failures and kinks."""
        for _ in range(_REFINEMENTS):
            probe = middle + _GOLDEN * (right - middle if right - middle > middle - left else left - middle)
            if self.gain(probe) > self.gain(middle):
                left, middle, right = (middle, probe, right) if probe > middle else (left, probe, middle)
            else:
                left, right = (left, probe) if probe > middle else (probe, right)


def search_alpha(search: AlphaSearch) -> list[Request]:
    """The request at the best α, and at others to fall back on."""
    # An SDE has no steps whose number would limit the exponent.
    horizon = 8 if search.request.question.is_continuous else search.request.question.horizon
    for exponent in _GRID:
        search.gain(exponent)
    search.extend(max(_GRID), max(2.0 * horizon, 16))
    search.extend(min(_GRID), max(_LOWEST, -8.0 * horizon))
    grid = sorted(search.gains)
    triples = zip([grid[0], *grid], grid, [*grid[1:], grid[-1]], strict=False)
    peaks = [t for t in triples if search.gain(t[1]) >= max(NOISE, *map(search.gain, t))]
    for peak in sorted(peaks, key=lambda t: -search.gain(t[1]))[:2]:
        search.refine(*peak)
    solved = sorted((e for e, gain in search.gains.items() if gain > -math.inf), key=lambda e: -search.gain(e))
    if not solved:
        # Values outside the template's range give errors too, so prefer one that says more.
        raise min(search.errors, key=lambda error: isinstance(error, AlphaOutOfRange))
    # Neighbours of the best α tend to fail as it does, so the fallbacks are spread out.
    return list(map(search.at, dict.fromkeys([solved[0], solved[len(solved) // 2], *(e for e in solved if not e)])))
