"""The best δ for a barrier that was chosen with no regard to it. δ bounds v on the initial set."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._kernel.polynomial.templates.forms import ONE
from ..._solvers.choice import solve_program
from ..._solvers.failures import SolveFailure
from ..._solvers.program import Floats, Program
from .lowering import Lowered


def with_best_delta(lowered: Lowered, x: Floats | None, y: Floats) -> tuple[Floats | None, Floats]:
    """The solution with the conditions on δ solved again for the best bound. v and all that others share stay."""
    program, identities = lowered.program, lowered.identities
    on_delta = np.array([any(term.name == "delta" for term in i.condition.form.terms) for i in identities])
    rows = np.repeat(on_delta, [len(i.constant) for i in identities])
    entries = np.repeat(on_delta, [i.layout.offsets[-1] for i in identities])
    matrices = np.repeat(on_delta, [len(i.layout.squares) for i in identities])
    free = (abs(program.free[~rows]).sum(axis=0) == 0) & (abs(program.free[rows]).sum(axis=0) > 0)
    for term in lowered.statement.pointwise[0].terms.keys() - {ONE}:
        free[lowered.unknowns[term.name].columns] = False
    values = np.pad(y, (0, len(free) - len(y)))
    cost = -lowered.statement.question.sign * np.pad(lowered.weights, (0, len(free) - lowered.width))
    smaller = Program(
        sparse.csr_array(program.cone[rows][:, entries]),
        sparse.csr_array(program.free[rows][:, free]),
        program.rhs[rows] - program.free[rows] @ (values * ~free),
        np.zeros(entries.sum()),
        cost[free],
        program.sizes[matrices],
    )
    try:
        _, answer = solve_program(smaller, None)
    except SolveFailure:
        return x, y
    values[free] = answer.y
    if x is not None:
        x = x.copy()
        x[entries] = answer.x
    return x, values
