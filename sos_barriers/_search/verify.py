"""`verify`: the paper's Problem 1, with no tuning."""

from __future__ import annotations

from typing import Any

from .._kernel.game.cases import refuse_inputs
from .._model.specs import Specification, unguarded_model
from .._polynomial.sos.request import read_flag
from .answer import answer
from .verification import Verification


def verify(
    spec: Specification, threshold: Any = None, *, time_limit: float = 60, grid: bool = True, width: Any = None
) -> Verification:
    """Decides whether the specification holds with probability at least `threshold` from every initial state.

    It tries each family of barriers on both sides, gives most time to whichever does best, and stops at a verdict.

    time_limit: in seconds. It returns the best bounds that it has within 1.1 times this, plus a second.
    grid: with False, the bounds are those of polynomials alone.
    width: it also stops once the bracket is this narrow. With neither this nor a threshold, it stops when the width
        is below 1e-4 of the smaller of p and 1 − p.

    Ctrl-C gives a warning and the best bounds so far, in a result whose `interrupted` is true.

    >>> import sympy as sp, sos_barriers as sb
    >>> from sympy.stats import Normal
    >>> x = sp.Symbol("x")
    >>> system = sb.System([x], [x + Normal("w", 0, 0.1)])
    >>> spec = sb.Safety(system, initial=abs(x) <= 0.1, safe=abs(x) <= 1, horizon=20)
    >>> verify(spec, 0.95).verdict
    'holds'
    """
    refuse_inputs(unguarded_model(spec).dynamics)
    return answer(Verification, "verify", spec, threshold, time_limit, width, grid=read_flag(grid, "grid"))
