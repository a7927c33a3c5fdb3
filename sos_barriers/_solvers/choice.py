"""The choice between the two back ends."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, partial

import numpy as np
import picos
from threadpoolctl import ThreadpoolController

from .._errors import SolverError, unknown_name
from . import clarabel_backend, cvxopt_backend, picos_backend
from .program import Program, Solution

BACKENDS: dict[str, Callable[[Program, float, float], Solution]] = {
    "cvxopt": cvxopt_backend.solve,
    "clarabel": clarabel_backend.solve,
}

TOLERANCE = 1e-9
# A point this near to optimal counts as a solution, though the other back end may be asked for a better one.
USABLE = 1e-4
_GOOD = 1e-6


def read_solver(solver: object) -> str | None:
    """The name of one of our back ends or of an installed PICOS solver, or None to have one picked."""
    if solver is None:
        return None
    name = solver.lower() if isinstance(solver, str) else ""
    if name not in BACKENDS and name not in picos.solvers.all_solvers():
        raise unknown_name("solver", solver, {*BACKENDS, *picos.solvers.all_solvers()})
    if name not in BACKENDS and name not in picos.available_solvers():
        raise SolverError(f"The solver {name} is not installed. Install it, or leave solver out.")
    return name


def ranked_backends(program: Program) -> list[str]:
    """The back ends that can afford the program, the quicker first.

    Clarabel factors a dense matrix with a row for each entry of a Gram matrix. cvxopt works with one row an
    equation, but spends a fixed time in Python on each step and each Gram matrix.
    """
    entries = np.diff(program.offsets).astype(float)
    if np.sum(entries**3) < 2e6 + 5e4 * len(entries):
        return ["clarabel", "cvxopt"]
    return ["cvxopt", "clarabel"] if np.sum(entries**3) < 3e9 else ["cvxopt"]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """NumPy and SciPy each bring a pool of BLAS threads, and on small matrices the two fight for the cores."""
    return _blas().limit(limits=1, user_api="blas")


def run_backend(name: str, program: Program, tolerance: float = TOLERANCE, deadline: float = math.inf) -> Solution:
    """Runs one back end, or any solver that PICOS knows, with the free variables scaled to unit columns."""
    largest = np.zeros(program.free.shape[1])
    np.maximum.at(largest, program.free.indices, np.abs(program.free.data))
    units = np.ldexp(1.0, 1 - np.frexp(np.where(largest > 0, largest, 1))[1])
    free = program.free.copy()
    free.data *= units[free.indices]
    scaled = dataclasses.replace(program, free=free, free_cost=program.free_cost * units)
    backend = BACKENDS.get(name) or partial(picos_backend.solve, name)
    try:
        with one_thread(), np.errstate(all="ignore"):
            solution = backend(scaled, tolerance, deadline)
    except MemoryError:
        raise SolverError(f"{name} ran out of memory. Lower the degree.") from None
    if solution.status != "solved":
        return solution
    return dataclasses.replace(solution, y=solution.y * units) if solution.error < math.inf else Solution.none("failed")


def solve_program(program: Program, solver: str | None, deadline: float = math.inf) -> tuple[str, Solution]:
    """The first good answer and its back end's name, or else the best usable one, or else a `SolverError`."""
    answers = {}
    for name in [solver] if solver else ranked_backends(program):
        answers[name] = solution = run_backend(name, program, deadline=deadline)
        if solution.error <= _GOOD:
            break
    name = min(answers, key=lambda key: answers[key].error)
    if answers[name].error > USABLE:
        raise failure(answers)
    return name, answers[name]


def failure(answers: dict[str, Solution]) -> SolverError:
    """The error for a program that none of these back ends solved."""
    for name, solution in answers.items():
        if solution.status in ("infeasible", "unbounded"):
            return no_optimum(solution.status, name)
    return broke_down(" and ".join(answers))


def no_optimum(status: str, solver: str) -> SolverError:
    if status == "infeasible":
        remedy = "Check any constraints of your own, relax any limit on the bound, or raise the degree."
    else:
        remedy = "Check the objective and its direction, and that the initial set is not empty."
    return SolverError(f"The program is {status}, according to {solver}. {remedy}")


def broke_down(solver: str) -> SolverError:
    return SolverError(
        f"The solve failed numerically in {solver}, which says nothing about feasibility. "
        "Try a lower degree, an alpha nearer 1, a bounded safe set, or another solver."
    )
