"""`synthesize`: a controller, a proof of what it earns, and a proof of what none can."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._errors import ModelError
from .._families.controller import Controller
from .._kernel.exact.numbers import positive_integer, show_bound
from .._kernel.model.dynamics import refuse_unknown_parameters
from .._model.specs import Specification, unguarded_model
from .answer import answer
from .verification import Verification


@dataclass(frozen=True, repr=False)
class Synthesis(Verification):
    """A `Verification` whose lower bound is proven for `controller`, and whose upper bound holds for every one.

    So "violated" means that no controller can do it. `simulation` is an estimate for `controller`.
    """

    @property
    def controller(self) -> Controller:
        """Call its `start()` for each run. A polynomial one also has `law`."""
        assert self.lower_certificate.controller
        return self.lower_certificate.controller

    def _upper_in_words(self) -> str:
        return f"no controller earns more than {show_bound(self.upper, 'upper')}"

    def _claims(self) -> list[str]:
        return [*super()._claims(), *repr(self.controller).splitlines()]


def synthesize(
    spec: Specification, threshold: Any = None, *, degree: int | None = None, time_limit: float = 60, width: Any = None
) -> Synthesis:
    """Finds a controller under which the specification holds with probability at least `threshold`.

    The result has all that one of `verify` has, and `controller`. `lower` is proven for that very controller, from
    every initial state. No controller beats `upper`, so "violated" means that the task is impossible. `time_limit`,
    `width` and Ctrl-C work as in `verify`.

    The controller is whichever proves most: a table on a grid, a clipped affine law that may vary in time, or a
    clipped polynomial law. With `degree` it is the last, which a polynomial barrier of that degree proves. Only a
    table serves inputs with finite values.

    >>> import sympy as sp, sos_barriers as sb
    >>> from sympy.stats import Normal
    >>> x, u = sp.symbols("x u")
    >>> system = sb.System([x], [1.5 * x + u + Normal("w", 0, 0.25)], inputs={u: (-1, 1)})
    >>> result = synthesize(sb.Safety(system, initial=abs(x) <= 0.5, safe=abs(x) <= 1, horizon=20), 0.99)
    >>> result.verdict
    'holds'
    >>> run = result.controller.start()
    >>> run([0.9])
    array([-1.])
    """
    inputs = unguarded_model(spec).dynamics.inputs
    if not inputs:
        raise ModelError(
            "The system has no inputs, so there is no controller to find. Use verify to bound its probability, or "
            "declare the inputs with System(..., inputs={u: (lo, hi)})."
        )
    refuse_unknown_parameters(unguarded_model(spec).dynamics)
    finite = ", ".join(u.name for u in inputs if u.finite)
    if degree is not None and (degree := positive_integer(degree, "degree")) and finite:
        raise ModelError(
            f"degree= asks for a polynomial law, which cannot keep to the finite values of {finite}. Leave degree "
            "out for a table, or give each input an interval (lo, hi)."
        )
    return answer(Synthesis, "synthesize", spec, threshold, time_limit, width, degree=degree)
