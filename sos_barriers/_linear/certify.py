"""`certify_linear`."""

from __future__ import annotations

import warnings

from .._errors import unknown_name
from .._kernel.checked import SIDES
from .._kernel.linear.lifting import lifted
from .._model.specs import Specification, exact_model
from .._results.certificate import Certificate
from .strategy import LinearStrategy, refuse_unserved


def certify_linear(spec: Specification, *, side: str = "lower") -> Certificate:
    """A proven bound on the probability that the specification holds, for a loop that is linear or nearly so.

    It suits any number of coupled states, and needs no solver. Where runs really are nonlinear, the bound is weak.
    With inputs, a lower bound is that of a clipped affine feedback law, which the certificate holds, and an upper
    bound holds for every controller.

    side: "lower" or "upper". Either holds from every initial state.

    >>> import sympy as sp, sos_barriers as sb
    >>> system = sb.System.from_matrices([[0.9, 0.1], [-0.2, 0.8]], G=[[0], [0.1]])
    >>> x, v = system.states
    >>> spec = sb.Safety(system, initial=sb.point({x: 0.1, v: 0}), safe=abs(x) <= 0.25, horizon=100)
    >>> certify_linear(spec).bound < certify_linear(spec, side="upper").bound < 1
    True
    """
    model = exact_model(spec)
    if not isinstance(side, str) or side not in SIDES:
        raise unknown_name("side", side, SIDES)
    refuse_unserved(system := lifted(model), side)
    strategy = LinearStrategy(system, side)
    try:
        while not strategy.finished:
            strategy.advance()
    except KeyboardInterrupt:
        if strategy.tightest is None:
            raise
        warnings.warn("Interrupted, so this is the best bound so far.", stacklevel=2)
    assert strategy.tightest
    return Certificate(spec, strategy.tightest)
