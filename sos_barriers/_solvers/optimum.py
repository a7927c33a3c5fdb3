"""The optimum of a user's program, or a ray that shows it has none. No proof follows, so it must be accurate.

A back end goes first, and its point is polished. If that is not exact, the dense method takes over where it
is cheap, and other back ends and units where it is not.
"""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from . import interior_point
from .choice import call_backend, one_thread, ranked_backends
from .conflict import conflicting_equations
from .faces import plainly_infeasible, smallest_face
from .failures import Infeasible, SolveFailure, broke_down, no_optimum
from .polish import checked_ray, polish_dual, polish_primal
from .program import DEFAULTS, Controls, Program, Solution
from .residuals import Accuracy, Residuals
from .scaling import Units, plain_units, units_around
from .tolerances import ENOUGH, EXACT, GOOD, Criterion, Tolerances

OURS = "sos_barriers"
# In `interior_point.effort`: about a second in all, a quarter of a minute, and a minute.
_CHEAP, _AFFORDABLE, _DENSE = 2e8, 3e9, 1e10
_STEPS = 120
_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Settings:
    solver: str | None = None
    controls: Controls = DEFAULTS
    tolerances: Tolerances = field(default_factory=Tolerances)
    deadline: float = math.inf


@dataclass(frozen=True, eq=False)
class Optimum:
    """An optimum, and its accuracy. `solver` is the back end that found it, or one that it was refined from."""

    solver: str
    point: Solution
    accuracy: Accuracy


class _Search:
    """The attempts on one program, and the best point so far. A checked ray ends it with a `SolveFailure`."""

    def __init__(self, residuals: Residuals, settings: Settings) -> None:
        self.residuals, self.program, self.settings = residuals, residuals.program, settings
        self.best: Accuracy | None = None
        self.refined = False
        self.accuracies: list[Accuracy] = []
        self.claims: dict[str, Solution] = {}
        self.effort, self.plain = interior_point.effort(self.program), plain_units(self.program)
        # With few matrices there is little sparsity for the dense method to lose.
        self.cheap = self.effort <= (_DENSE if np.count_nonzero(self.program.sizes > 1) <= 10 else _CHEAP)
        tolerances = settings.tolerances
        self.good, self.enough = (tolerances.applied_to(criterion, loosen=True) for criterion in (GOOD, ENOUGH))
        self.tolerance = tolerances.tightest or 10 * _TOLERANCE
        self.exact = self.good if self.tolerance > 1e-8 else tolerances.applied_to(EXACT, loosen=False)

    def say(self, text: str) -> None:
        if self.settings.controls.verbose:
            print(text)

    @property
    def answered(self) -> bool:
        """Whether a back end has given anything to refine or to check."""
        return any(claim.status != "failed" for claim in self.claims.values())

    def meets(self, criterion: Criterion) -> bool:
        return self.best is not None and criterion.shortfall(self.best, self.residuals) <= 1

    def _rank(self, accuracy: Accuracy) -> tuple[float, float]:
        return max(self.enough.shortfall(accuracy, self.residuals), 1), self.exact.shortfall(accuracy, self.residuals)

    def offer(self, answer: Solution) -> Accuracy | None:
        accuracy = self.residuals.of(answer)
        if accuracy is None or any(other.refutes(accuracy) for other in self.accuracies):
            return accuracy
        self.accuracies.append(dataclasses.replace(accuracy, point=Solution.none("solved")))
        if self.best is None or accuracy.refutes(self.best) or self._rank(accuracy) < self._rank(self.best):
            self.best = accuracy
        return accuracy

    def offer_ray(self, answer: Solution, units: Units, polish: bool) -> None:
        side = "primal" if answer.status == "infeasible" else "dual"
        # A point that is feasible but for rounding outweighs any ray.
        if all(getattr(g, side) > EXACT.alone for g in self.accuracies) and (
            ray := checked_ray(self.residuals, answer, units, polish)
        ):
            raise self._no_optimum(ray, self.credit(answer.status))

    def _no_optimum(self, ray: Solution, solver: str) -> SolveFailure:
        if ray.status == "infeasible":
            return Infeasible(solver, conflicting_equations(self.residuals, ray.duals))
        return no_optimum(ray.status, solver)

    def credit(self, status: str) -> str:
        """The first back end that said so, and whose objective, if any, is near the best one."""
        for name, claim in self.claims.items():
            if claim.status == status and (status != "solved" or self._agrees(claim)):
                return name
        return OURS

    def _agrees(self, claim: Solution) -> bool:
        assert self.best is not None
        error = abs(self.program.cost_at(claim) - self.program.cost_at(self.best.point))
        return error <= 1e-4 * max(abs(self.best.value), self.residuals.unit)

    def use_backend(self, name: str, units: Units) -> None:
        self.say(f"Solving with {name}.")
        settings = self.settings
        tolerance = min(self.tolerance, _TOLERANCE) if self.claims else max(self.tolerance / 10, 1e-16)
        answer = call_backend(name, self.program, units, tolerance, settings.deadline, settings.controls)
        if name not in self.claims or self.claims[name].status == "failed":
            self.claims[name] = answer
        if answer.status in ("infeasible", "unbounded"):
            self.offer_ray(answer, units, polish=True)
            # Where the dense method is dear, a ray may do that rules out all but points far beyond the data.
            needed = math.inf if self.cheap else 1e7 if self.effort <= _AFFORDABLE else 1e5
            if all(self.residuals.excluded(answer, u) > needed for u in (self.plain, self.residuals.balanced)):
                raise self._no_optimum(answer, name)
        elif accuracy := self.offer(answer):
            for polish, side in (polish_primal, "primal"), (polish_dual, "dual"):
                if not self.meets(self.exact) and getattr(accuracy, side) > getattr(EXACT, side) / 10:
                    polished = self.offer(polish(self.residuals, accuracy.point))
                    accuracy = polished if polished and getattr(polished, side) < getattr(accuracy, side) else accuracy

    def refine(self, units: Units) -> None:
        self.say("Refining with the dense method.")
        for answers in interior_point.candidates(
            units.apply(self.program), self.settings.controls.iterations or _STEPS
        ):
            for answer in map(units.restore, answers):
                if answer.status != "solved":
                    self.offer_ray(answer, units, polish=False)
                else:
                    self.offer(answer)
            if self.meets(self.exact) or time.monotonic() > self.settings.deadline:
                return

    def attempts(self) -> Iterator[tuple[str | None, Units]]:
        """A back end, or None for the dense method, and units. Each depends on how the last ones went."""
        program, plain, cheap = self.program, self.plain, self.cheap
        names = [self.settings.solver] if self.settings.solver else ranked_backends(program)
        names = names if len(program.sizes) and len(program.rhs) else []
        waiting = list(names)
        while waiting and not self.answered:
            yield waiting.pop(0), plain
        if cheap and (self.answered or not names):
            yield from self._refinements(self.good)
        yield from ((name, plain) for name in waiting if not self.meets(self.enough if cheap else self.good))
        yield from ((name, self.residuals.balanced) for name in names if not self.meets(self.enough))
        if self.answered and not self.meets(self.enough) and self.effort <= _AFFORDABLE:
            yield from self._refinements(self.enough)

    def _refinements(self, wanted: Criterion) -> Iterator[tuple[None, Units]]:
        if self.refined:
            return
        self.refined = True
        first, second = (self.plain, self.residuals.balanced)[:: 1 if self.meets(self.enough) else -1]
        yield None, first
        if not self.meets(wanted) and self.best and self.best.residual < 1e-7 and self.program.has_cost:
            yield None, units_around(self.program, self.best.point, first)
        if not self.meets(self.enough):
            yield None, second

    def run(self) -> Optimum:
        for name, units in self.attempts():
            if name:
                self.use_backend(name, units)
            else:
                self.refine(units)
            if self.meets(self.exact) or time.monotonic() > self.settings.deadline:
                break
        if self.best is None or not self.meets(self.enough):
            raise broke_down(" and ".join(self.claims) or OURS, self._remedy())
        self.say(
            f"Optimal, with residuals of {self.best.residual:.0e} and an error of {self.best.objective_error:.0e}."
        )
        return Optimum(self.credit("solved"), self.best.point, self.best)

    def _remedy(self) -> str:
        settings, notes = self.settings, []
        if time.monotonic() > settings.deadline:
            notes.append("The timelimit ran out.")
        if settings.controls.iterations:
            notes.append(f"The option max_iterations allows only {settings.controls.iterations} steps.")
        if settings.tolerances.tightest:
            notes.append("The tolerances in prob.options may be too tight.")
        notes += [
            f"{name} suspects it of being {claim.status}, but found no ray that shows it."
            for name, claim in self.claims.items()
            if claim.status in ("infeasible", "unbounded")
        ]
        if self.best:
            errors = f"relative residuals of {self.best.residual:.0e}"
            errors += f", and its objective may be off by {self.best.objective_error:.0e}" * self.program.has_cost
            notes.append(f"The best point has {errors}.")
        return (
            " ".join(notes)
            + " " * bool(notes)
            + (
                "The usual causes are bad scaling and a model on the edge of feasibility. Try shifting and scaling the "
                "variables to about [-1, 1], a lower degree, limits on the unknowns, or another solver."
            )
        )


def solve_to_optimum(program: Program, offset: float, settings: Settings) -> Optimum:
    """The optimum, or a `SolveFailure`. That says "infeasible" or "unbounded" only where a ray shows it."""
    with one_thread(), np.errstate(all="ignore"):
        face = smallest_face(program)
        try:
            optimum = _optimum_of(face.program, offset, settings)
        except Infeasible as error:
            equations = face.rows.copy()
            equations[face.rows] = error.equations
            raise Infeasible(error.solver, equations) from None
        return dataclasses.replace(optimum, point=face.restore(optimum.point))


def _optimum_of(program: Program, offset: float, settings: Settings) -> Optimum:
    if (equations := plainly_infeasible(program)).any():
        raise Infeasible(OURS, equations)
    try:
        return _Search(Residuals(program, offset), settings).run()
    except SolveFailure as error:
        if error.status == "unbounded":
            # The cost falls along the ray only if there is a point to start from.
            free = {name: 0 * getattr(program, name) for name in ("cone_cost", "free_cost")}
            _Search(Residuals(dataclasses.replace(program, **free)), settings).run()
        raise
