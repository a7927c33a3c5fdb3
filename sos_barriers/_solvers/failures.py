"""The errors of a solve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import picos

from .._errors import SolverError
from .program import Solution


class SolveFailure(SolverError, picos.SolutionFailure):
    """Caught by code that was written for `prob.solve`, too. `status` is what `prob.status` becomes."""

    def __init__(self, message: str, status: str = "unknown") -> None:
        self.args = (message,)
        # PICOS's code for "no optimal primal solution".
        self.code, self.message, self.status = 3, message, status

    def __str__(self) -> str:
        return str(self.message)


def failure(answers: Mapping[str, Solution]) -> SolveFailure:
    """The error for a program that none of these back ends solved. Their rays must have been checked."""
    for name, solution in answers.items():
        if solution.status in ("infeasible", "unbounded"):
            return no_optimum(solution.status, name)
    return broke_down(" and ".join(answers))


class Infeasible(SolveFailure):
    """A checked ray shows it. `equations` flags those that take part, and `cause` is a sentence on them."""

    def __init__(self, solver: str, equations: Any = None, cause: str = "") -> None:
        remedy = "Check any constraints of your own, relax any limit on the bound, or raise the degree."
        sentences = [f"The program is infeasible, according to {solver}.", cause, remedy]
        super().__init__(" ".join(filter(None, sentences)), "infeasible")
        self.solver, self.equations = solver, equations

    def __reduce__(self) -> tuple[Any, ...]:
        return SolveFailure, (self.message, self.status)


def no_optimum(status: str, solver: str) -> SolveFailure:
    if status == "infeasible":
        return Infeasible(solver)
    remedy = "Check the objective and its direction, and that the initial set is not empty."
    return SolveFailure(f"The program is {status}, according to {solver}. {remedy}", status)


def broke_down(
    solver: str, remedy: str = "Try a lower degree, an alpha nearer 1, a bounded safe set, or another solver."
) -> SolveFailure:
    return SolveFailure(f"The solve failed numerically in {solver}, which says nothing about feasibility. {remedy}")
