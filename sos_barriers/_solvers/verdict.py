"""A program in, and a judged answer out: for callers that have no proof to fall back on.

A back end goes first, and its point is polished. If that is not exact, the careful method takes over where it
is cheap, and other back ends and units where it is not.
"""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from . import interior_point as careful
from .choice import call_backend, one_thread, ranked_backends
from .faces import plainly_infeasible, smallest_face
from .failures import SolveFailure, broke_down, no_optimum
from .judge import Grade, Judge
from .polish import has_ray, polish_dual, polish_primal
from .program import DEFAULTS, Controls, Program, Solution
from .scaling import Units, plain_units, units_around
from .standards import ENOUGH, EXACT, GOOD, Standard, Tolerances

OURS = "sos_barriers"
# In `careful.effort`: about a second in all, a quarter of a minute, and a minute.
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
class Verdict:
    """An optimum, and its grade. `solver` is the back end that found it, or one that it was refined from."""

    solver: str
    point: Solution
    grade: Grade


class _Search:
    """The attempts on one program, and the best point so far. A checked ray ends it with a `SolveFailure`."""

    def __init__(self, judge: Judge, settings: Settings) -> None:
        self.judge, self.program, self.settings = judge, judge.program, settings
        self.best: Grade | None = None
        self.cared = False
        self.grades: list[Grade] = []
        self.claims: dict[str, Solution] = {}
        self.effort, self.plain = careful.effort(self.program), plain_units(self.program)
        # With few matrices there is little sparsity for the careful method to lose.
        self.cheap = self.effort <= (_DENSE if np.count_nonzero(self.program.sizes > 1) <= 10 else _CHEAP)
        tolerances = settings.tolerances
        self.good, self.enough = (tolerances.applied_to(standard, loosen=True) for standard in (GOOD, ENOUGH))
        self.tolerance = tolerances.tightest or 10 * _TOLERANCE
        self.exact = self.good if self.tolerance > 1e-8 else tolerances.applied_to(EXACT, loosen=False)

    def say(self, text: str) -> None:
        if self.settings.controls.verbose:
            print(text)

    @property
    def answered(self) -> bool:
        """Whether a back end has given anything to refine or to check."""
        return any(claim.status != "failed" for claim in self.claims.values())

    def meets(self, standard: Standard) -> bool:
        return self.best is not None and standard.shortfall(self.best, self.judge) <= 1

    def _rank(self, grade: Grade) -> tuple[float, float]:
        return max(self.enough.shortfall(grade, self.judge), 1), self.exact.shortfall(grade, self.judge)

    def offer(self, answer: Solution) -> Grade | None:
        grade = self.judge.grade(answer)
        if grade is None or any(other.refutes(grade) for other in self.grades):
            return grade
        self.grades.append(dataclasses.replace(grade, point=Solution.none("solved")))
        if self.best is None or grade.refutes(self.best) or self._rank(grade) < self._rank(self.best):
            self.best = grade
        return grade

    def offer_ray(self, answer: Solution, units: Units, polish: bool) -> None:
        side = "primal" if answer.status == "infeasible" else "dual"
        # A point that is feasible but for rounding outweighs any ray.
        if all(getattr(g, side) > EXACT.alone for g in self.grades) and has_ray(self.judge, answer, units, polish):
            raise no_optimum(answer.status, self.credit(answer.status))

    def credit(self, status: str) -> str:
        """The first back end that said so, and whose objective, if any, is near the best one."""
        for name, claim in self.claims.items():
            if claim.status == status and (status != "solved" or self._agrees(claim)):
                return name
        return OURS

    def _agrees(self, claim: Solution) -> bool:
        assert self.best is not None
        error = abs(self.program.cost_at(claim) - self.program.cost_at(self.best.point))
        return error <= 1e-4 * max(abs(self.best.value), self.judge.unit)

    def use_backend(self, name: str, units: Units) -> None:
        self.say(f"Solving with {name}.")
        settings = self.settings
        tolerance = min(self.tolerance, _TOLERANCE) if self.claims else max(self.tolerance / 10, 1e-16)
        answer = call_backend(name, self.program, units, tolerance, settings.deadline, settings.controls)
        if name not in self.claims or self.claims[name].status == "failed":
            self.claims[name] = answer
        if answer.status in ("infeasible", "unbounded"):
            self.offer_ray(answer, units, polish=True)
            # Where the careful method is dear, a ray may do that rules out all but points far beyond the data.
            needed = math.inf if self.cheap else 1e7 if self.effort <= _AFFORDABLE else 1e5
            if all(self.judge.excluded(answer, u) > needed for u in (self.plain, self.judge.balanced)):
                raise no_optimum(answer.status, name)
        elif grade := self.offer(answer):
            for polish, side in (polish_primal, "primal"), (polish_dual, "dual"):
                if not self.meets(self.exact) and getattr(grade, side) > getattr(EXACT, side) / 10:
                    polished = self.offer(polish(self.judge, grade.point))
                    grade = polished if polished and getattr(polished, side) < getattr(grade, side) else grade

    def use_care(self, units: Units) -> None:
        self.say("Refining with the careful method.")
        for answers in careful.candidates(units.apply(self.program), self.settings.controls.iterations or _STEPS):
            for answer in map(units.restore, answers):
                if answer.status != "solved":
                    self.offer_ray(answer, units, polish=False)
                else:
                    self.offer(answer)
            if self.meets(self.exact) or time.monotonic() > self.settings.deadline:
                return

    def attempts(self) -> Iterator[tuple[str | None, Units]]:
        """A back end, or None for the careful method, and units. Each depends on how the last ones went."""
        program, plain, cheap = self.program, self.plain, self.cheap
        names = [self.settings.solver] if self.settings.solver else ranked_backends(program)
        names = names if len(program.sizes) and len(program.rhs) else []
        waiting = list(names)
        while waiting and not self.answered:
            yield waiting.pop(0), plain
        if cheap and (self.answered or not names):
            yield from self._care(self.good)
        yield from ((name, plain) for name in waiting if not self.meets(self.enough if cheap else self.good))
        yield from ((name, self.judge.balanced) for name in names if not self.meets(self.enough))
        if self.answered and not self.meets(self.enough) and self.effort <= _AFFORDABLE:
            yield from self._care(self.enough)

    def _care(self, wanted: Standard) -> Iterator[tuple[None, Units]]:
        if self.cared:
            return
        self.cared = True
        first, second = (self.plain, self.judge.balanced)[:: 1 if self.meets(self.enough) else -1]
        yield None, first
        if not self.meets(wanted) and self.best and self.best.residual < 1e-7 and self.program.has_cost:
            yield None, units_around(self.program, self.best.point, first)
        if not self.meets(self.enough):
            yield None, second

    def run(self) -> Verdict:
        for name, units in self.attempts():
            if name:
                self.use_backend(name, units)
            else:
                self.use_care(units)
            if self.meets(self.exact) or time.monotonic() > self.settings.deadline:
                break
        if self.best is None or not self.meets(self.enough):
            raise broke_down(" and ".join(self.claims) or OURS, self._remedy())
        self.say(f"Optimal, with residuals of {self.best.residual:.0e} and an error of {self.best.doubt:.0e}.")
        return Verdict(self.credit("solved"), self.best.point, self.best)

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
            errors += f", and its objective may be off by {self.best.doubt:.0e}" * self.program.has_cost
            notes.append(f"The best point has {errors}.")
        return (
            " ".join(notes)
            + " " * bool(notes)
            + (
                "The usual causes are bad scaling and a model on the edge of feasibility. Try shifting and scaling the "
                "variables to about [-1, 1], a lower degree, limits on the unknowns, or another solver."
            )
        )


def settle(program: Program, offset: float, settings: Settings) -> Verdict:
    """The optimum, or a `SolveFailure`. That says "infeasible" or "unbounded" only where a ray shows it."""
    with one_thread(), np.errstate(all="ignore"):
        face = smallest_face(program)
        if plainly_infeasible(face.program):
            raise no_optimum("infeasible", OURS)
        try:
            verdict = _Search(Judge(face.program, offset), settings).run()
        except SolveFailure as error:
            if error.status == "unbounded":
                # The cost falls along the ray only if there is a point to start from.
                free = {name: 0 * getattr(face.program, name) for name in ("cone_cost", "free_cost")}
                _Search(Judge(dataclasses.replace(face.program, **free)), settings).run()
            raise
        return dataclasses.replace(verdict, point=face.restore(verdict.point))
