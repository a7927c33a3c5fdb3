"""`certify`: build, solve and prove, in one call."""

from __future__ import annotations

from typing import Any

from .._errors import ProofError, SolverError
from .._model.specs import Specification
from .._results.certificate import Certificate
from .._sos.request import Request, default_alpha, read_flag, read_request
from .._sos.routes import certify_once
from .._templates.statement import MAX_SIZE
from .alpha import ranked_alphas


def certify(
    spec: Specification,
    template: str | None = None,
    *,
    degree: int,
    alpha: Any = None,
    side: str = "lower",
    domain: Any = "auto",
    solver: str | None = None,
    prove: bool = True,
    max_size: float = MAX_SIZE,
    groups: Any = None,
    **options: Any,
) -> Certificate:
    """A proven bound on the probability that the specification holds, from every initial state.

    template: one of `templates()`. The default is "dsbc" for safety and "rabc" for reach-avoid.
    degree: the degree of the barrier. A higher one is tighter and slower.
    alpha: the template's α. If it is left out, the best one is searched for.
    side: "lower" or "upper".
    domain: "auto", None for all of space, or a set that holds the initial set and all next states.
    solver: "cvxopt", "clarabel" or a solver that PICOS knows. By default one is picked by size.
    prove: False skips the exact proof, and gives the solver's number with `proven` false.
    max_size: larger programs are refused. The manual's page on performance defines the size.
    groups: for many states, lists of them, or how many to put in each. v is then a sum of one polynomial a group.
    options: any other options of the template, such as `beta` for "switched-rabc".

    >>> import sympy as sp, sos_barriers as sb
    >>> from sympy.stats import Uniform
    >>> x = sp.Symbol("x")
    >>> system = sb.System([x], [(Uniform("w", -1, 1) - 0.5) * x])
    >>> spec = sb.Safety(system, initial=sb.point({x: -0.9}), safe=sb.box({x: (-1, 1)}), horizon=50)
    >>> certify(spec, degree=6, alpha=1.002)
    Proven: the probability of staying safe for 50 steps is at least 0.4115 (dsbc, degree 6, alpha = 1.002).
    """
    request = read_request(
        spec,
        template,
        degree=degree,
        side=side,
        domain=domain,
        options={"alpha": alpha, "groups": groups} | options,
        solver=solver,
        max_size=max_size,
    )
    return fulfil(request, read_flag(prove, "prove"))


def fulfil(request: Request, prove: bool = True) -> Certificate:
    if not request.needs_alpha:
        return certify_once(request, prove)
    alphas = [default_alpha(request.question)] if request.question.decided else ranked_alphas(request)
    errors = []
    # Neighbours of the best α tend to fail as it does, so the fallbacks are spread out.
    for alpha in dict.fromkeys([alphas[0], alphas[len(alphas) // 2], *(a for a in alphas if a == 1)]):
        try:
            return certify_once(request.at(alpha), prove)
        except (ProofError, SolverError) as error:
            errors.append(error)
    raise errors[0]
