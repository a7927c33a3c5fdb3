"""`certify`: build, solve and prove, in one call."""

from __future__ import annotations

import time
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

from .._errors import ProofError, SolverError
from .._kernel.exact.numbers import to_float
from .._kernel.polynomial.barrier import PolynomialBarrier
from .._kernel.polynomial.templates.registry import find_template
from .._kernel.polynomial.templates.statement import MAX_SIZE
from .._model.specs import Specification, exact_model
from .._results.certificate import Certificate
from .alpha import AlphaSearch, search_alpha
from .given import certify_given
from .sos.face_search import certify_once
from .sos.request import Request, read_flag, read_request
from .steps import search_steps


def certify(
    spec: Specification,
    template: str | None = None,
    *,
    degree: int | None = None,
    alpha: Any = None,
    side: str = "lower",
    domain: Any = "auto",
    solver: str | None = None,
    prove: bool = True,
    max_size: float = MAX_SIZE,
    groups: Any = None,
    v: Any = None,
    **options: Any,
) -> Certificate:
    """A proven bound on the probability that the specification holds, from every initial state.

    template: one of `templates()`. The default is "dsbc" for safety and "rabc" for reach-avoid.
    degree: the degree of the barrier. A higher one is tighter and slower.
    alpha: the template's α. If it is left out, the best one is searched for. So are the steps that stand in
        for an unending horizon, where an event is bounded from below. Ctrl-C ends that search with a warning, and
        the best so far is proven.
    side: "lower" or "upper".
    domain: "auto", None for all of space, or a set that holds the initial set and all next states.
    solver: "cvxopt", "clarabel" or a solver that PICOS knows. By default one is picked by size.
    prove: False skips the exact proof, and gives the solver's number with `proven` false.
    max_size: larger programs are refused. The manual's page on performance defines the size.
    groups: for many states, lists of them, or how many to put in each. v is then a sum of one polynomial a group.
    v: a polynomial of your own, as from a paper. Only the scalars are then chosen, and `degree` may be left out. If it
        is no barrier, a `ProofError` names the condition and a state at which that fails.
    options: any other options of the template, such as `beta` for "switched-rabc".

    >>> import sympy as sp, sos_barriers as sb
    >>> from sympy.stats import Uniform
    >>> x = sp.Symbol("x")
    >>> system = sb.System([x], [(Uniform("w", -1, 1) - 0.5) * x])
    >>> spec = sb.Safety(system, initial=sb.point({x: -0.9}), safe=sb.box({x: (-1, 1)}), horizon=50)
    >>> certify(spec, degree=6, alpha=1.002)
    Proven: the probability of staying safe for 50 steps is at least 0.4115 from x = -0.9
    (dsbc, degree 6, alpha = 1.002).
    """
    if v is not None and "v" in find_template(template, exact_model(spec), side).parameters:
        options, v = options | {"v": v}, None
    request = read_request(
        spec,
        template,
        degree=degree,
        side=side,
        domain=domain,
        options={"alpha": alpha, "groups": groups} | options,
        solver=solver,
        max_size=max_size,
        v=v,
    )
    search = partial(_interruptible, prove=read_flag(prove, "prove"))
    return certify_given(request, search) if request.v else search(request)


def _interruptible(request: Request, prove: bool) -> Certificate:
    """As `fulfil`, but Ctrl-C ends the search with the best that it has."""
    solved: list[tuple[Request, float]] = []
    try:
        return fulfil(replace(request, on_solved=lambda settled, gain: solved.append((settled, gain))), prove)
    except KeyboardInterrupt:
        if not solved:
            raise
    warnings.warn("Interrupted, so this is the bound at the best alpha so far. Ctrl-C again gives it up.", stacklevel=3)
    return _first_proven([settled for settled, _ in sorted(solved, key=lambda pair: -pair[1])[:2]], prove)


def fulfil(request: Request, prove: bool = True) -> Certificate:
    """The certificate for a request, with a search for whatever it leaves open."""
    if request.question.decided or not (request.needs_alpha or request.needs_steps):
        return certify_once(request.with_defaults(), prove)
    if not request.needs_steps:
        return _first_proven(search_alpha(AlphaSearch(request)), prove)
    question = request.question
    found: list[Certificate] = []
    errors = []
    # Each step magnifies what a proof loses, so other steps may prove more than the solver's favourite does.
    for promise, choices in search_steps(request):
        if found and (time.monotonic() > request.deadline or not (prove and question.model.has_initial)):
            break
        if any(promise <= abs(certificate.bound - to_float(question.free_bound)) for certificate in found):
            continue
        try:
            found.append(_first_proven(choices, prove))
        except (ProofError, SolverError) as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return max(found, key=lambda certificate: question.sign * certificate.bound)


def barrier_of(certificate: Certificate) -> PolynomialBarrier:
    """The barrier of a certificate that `certify` made."""
    (barrier,) = certificate._checked.proofs
    assert isinstance(barrier, PolynomialBarrier)
    return barrier


def _first_proven(requests: list[Request], prove: bool) -> Certificate:
    """The first certificate. On an unbounded set a solver's gain may be all error, so there the first that gains."""
    errors, trivial = [], []
    for request in requests:
        try:
            certificate = certify_once(request, prove)
        except (ProofError, SolverError) as error:
            errors.append(error)
            continue
        question = request.question
        is_bounded = all(site.is_bounded for site in question.regions.running)
        if is_bounded or certificate.bound != to_float(question.free_bound) or time.monotonic() > request.deadline:
            return certificate
        trivial.append(certificate)
    if trivial:
        return trivial[0]
    raise errors[0]
