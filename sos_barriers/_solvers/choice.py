"""The choice between the two back ends."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache, partial

import numpy as np
import picos
from threadpoolctl import ThreadpoolController

from .._errors import unknown_name
from .._kernel.deadline import heed
from .._kernel.exact.precision import PROCESS_SETTINGS
from . import clarabel_backend, cvxopt_backend, picos_backend
from .failures import SolveFailure, failure
from .orbits import reduction_of
from .polish import checked_ray
from .program import DEFAULTS, Controls, Program, Solution
from .residuals import Residuals
from .scaling import Units, free_units

BACKENDS: dict[str, Callable[[Program, float, float, Controls], Solution]] = {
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
        raise SolveFailure(f"The solver {name} is not installed. Install it, or leave solver out.")
    return name


def ranked_backends(program: Program) -> list[str]:
    """The back ends that can afford the program, the quicker first.

    Clarabel factors a dense matrix with a row for each entry of a Gram matrix. cvxopt works with one row an
    equation, but spends a fixed time in Python on each step and each Gram matrix.
    """
    reduction = reduction_of(program)
    entries = np.diff((reduction.program if reduction else program).offsets).astype(float)
    if np.sum(entries**3) < 2e6 + 5e4 * len(entries):
        return ["clarabel", "cvxopt"]
    return ["cvxopt", "clarabel"] if np.sum(entries**3) < 3e9 else ["cvxopt"]


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


class _SharedLimit:
    """BLAS's limit is the process's, so the first call to come in sets it, and the last to leave puts it back."""

    def __init__(self) -> None:
        self._users, self._restore = 0, ExitStack()

    def __enter__(self) -> None:
        with PROCESS_SETTINGS:
            if not self._users:
                self._restore.enter_context(_blas().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with PROCESS_SETTINGS:
            self._users -= 1
            if not self._users:
                self._restore.close()


_ONE_THREAD = _SharedLimit()


def one_thread(program: Program | None = None) -> AbstractContextManager[object]:
    """NumPy and SciPy each bring a pool of BLAS threads, and on small matrices the two fight for the cores.

    The matrices of a tiny program wake neither pool, and finding the pools takes longer than solving it.
    """
    if program is not None and program.sizes.max(initial=0) <= 12 and len(program.rhs) <= 250:
        return nullcontext()
    return _ONE_THREAD


def call_backend(
    name: str, program: Program, units: Units, tolerance: float, deadline: float, controls: Controls = DEFAULTS
) -> Solution:
    """What one back end, or any solver that PICOS knows, says of the program when it is put in these units."""
    heed()
    backend = BACKENDS.get(name) or partial(picos_backend.solve, name)
    try:
        with one_thread(program if name == "clarabel" else None), np.errstate(all="ignore"):
            return units.restore(backend(units.apply(program), tolerance, deadline, controls))
    except MemoryError:
        raise SolveFailure(f"{name} ran out of memory. Lower the degree.") from None
    except BaseException as error:
        # A panic in Rust is no Exception, and its class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return Solution.none("failed")


def run_backend(name: str, program: Program, tolerance: float = TOLERANCE, deadline: float = math.inf) -> Solution:
    """A point of any accuracy, for a caller that will prove it, or a checked ray, or a failure."""
    if reduction := reduction_of(program):
        return reduction.restore(run_backend(name, reduction.program, tolerance, deadline))
    rows = np.ones(len(program.rhs))
    units = Units(rows, np.ones(len(program.cone_cost)), free_units(program, rows))
    solution = call_backend(name, program, units, tolerance, deadline)
    if solution.status == "solved":
        return solution if solution.error < math.inf else Solution.none("failed")
    with one_thread(), np.errstate(all="ignore"):
        shown = solution.status != "failed" and checked_ray(Residuals(program), solution, units)
    return solution if shown else Solution.none("failed")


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
