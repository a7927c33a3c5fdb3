"""`add_barrier_constraint`: a barrier inside a model of the user's own."""

from __future__ import annotations

import itertools
from typing import Any

import sympy as sp
from SumOfSquares import SOSConstraint, SOSProblem

from .._errors import ModelError, SolverError, unknown_name
from .._kernel.polynomial.barrier import UncheckedBarrier
from .._kernel.polynomial.templates.statement import MAX_SIZE
from .._model.specs import Specification
from .._polynomial.sos.ansatz import Given
from .._polynomial.sos.best_delta import with_best_delta
from .._polynomial.sos.face_search import certify_values
from .._polynomial.sos.lowering import Lowered
from .._polynomial.sos.prover import unproven
from .._polynomial.sos.request import Request, read_flag, read_request
from .._results.certificate import Certificate
from .batched import Batched
from .binding import Binding
from .internals import known_symbols, last_solution
from .literal import Literal

_LOWERINGS: dict[str, type[Batched | Literal]] = {"batched": Batched, "literal": Literal}


class Barrier:
    """A barrier's handles in an `SOSProblem`. `add_barrier_constraint` makes these."""

    def __init__(self, prob: SOSProblem, request: Request, lowered: Lowered, binding: Binding) -> None:
        self._prob, self._request, self._lowered, self._binding = prob, request, lowered, binding
        self._solved_before = last_solution(prob)

    @property
    def bound(self) -> Any:
        """The bound on the probability that the specification holds, as a PICOS expression.

        Maximise it for side="lower" and minimise it for "upper". Its value is not proven: see `certificate`. With no
        initial set it is for the worst state from which a run goes on, and so often trivial: use `mean` instead.
        """
        return self._binding.bound

    @property
    def mean(self) -> Any:
        """The mean of `expression` over the states where a run goes on, as a PICOS expression.

        Maximise it for side="lower", and minimise it for "upper", to prove a large region.
        """
        return self._binding.mean

    @property
    def expression(self) -> sp.Expr:
        """The bound from the state x, wherever a run goes on from x. It is not clipped to [0, 1].

        It is a SymPy polynomial that is linear in the unknowns, for `add_sos_constraint` and `subs_with_sol`.
        """
        return self._binding.expression

    @property
    def v(self) -> sp.Expr:
        """The barrier polynomial (v_0 for `time-varying`), for `add_sos_constraint` and `subs_with_sol`."""
        return self._binding.v

    @property
    def beta(self) -> Any:
        """β as a PICOS expression, or None if it is not one of the template's unknowns."""
        return self._binding.scalar("beta") if "beta" in self._lowered.statement.scalars else None

    @property
    def delta(self) -> Any:
        """δ, which bounds v on the initial set, as a PICOS expression."""
        return self._binding.scalar("delta")

    @property
    def sos_constraints(self) -> list[SOSConstraint]:
        """One constraint for each sum of squares."""
        return list(self._binding.sos_constraints)

    def certificate(self, *, prove: bool = True) -> Certificate:
        """The last solution as a proven certificate. Its v may differ from the solver's by a rounding error."""
        solution = last_solution(self._prob)
        if solution is None or solution is self._solved_before:
            raise ModelError("There is no solution yet. Call sos_barriers.solve(prob) or prob.solve() first.")
        if solution.primalStatus not in ("optimal", "feasible", "unknown") or not solution.primals:
            raise SolverError(f"The last solve failed ({self._prob.status}). Mend the model and solve again.")
        if solution.duals and any(c not in solution.duals for c in self._prob.constraints.values()):
            raise ModelError("The problem has changed since it was last solved with success. Solve it again.")
        x, y = self._binding.values()
        if self._binding.is_delta_unused:
            x, y = with_best_delta(self._lowered, x, y)
        if not read_flag(prove, "prove"):
            return Certificate(self._request.spec, UncheckedBarrier(self._lowered.spread(unproven(self._lowered, y))))
        return certify_values(self._request, self._lowered, x, y)

    def __repr__(self) -> str:
        question = self._request.question
        return (
            f"<Barrier: {question.template.name}, degree {question.degree}, {question.side} bound, "
            f"{len(self._binding.sos_constraints)} sums of squares>"
        )


def add_barrier_constraint(
    prob: SOSProblem,
    spec: Specification,
    template: str | None = None,
    *,
    degree: int | None = None,
    alpha: Any = None,
    side: str = "lower",
    v: sp.Expr | None = None,
    domain: Any = "auto",
    name: str = "",
    lowering: str = "batched",
    max_size: float = MAX_SIZE,
    groups: Any = None,
    **options: Any,
) -> Barrier:
    """Adds a template's conditions to the problem. It is also a method of `SOSProblem`. It sets no objective.

    The arguments are those of `certify`, and:

    alpha: if it is left out, 1 for a bound on the event from above, and 1 + 3/horizon for one from below.
    v: your own polynomial, linear in its unknown coefficients. `degree` may then be left out.
    name: a prefix for the names of the new variables.
    lowering: "literal" writes the conditions with `poly_variable` and `add_sos_constraint`, slowly.

    >>> import sos_barriers as sb
    >>> from sympy.stats import Normal
    >>> x = sp.Symbol("x")
    >>> system = sb.System([x], [x + Normal("w", 0, 0.1)])
    >>> spec = sb.Safety(system, initial=abs(x) <= 0.1, safe=abs(x) <= 1, horizon=20)
    >>> prob = SOSProblem()
    >>> barrier = prob.add_barrier_constraint(spec, degree=4, alpha=0.96)
    >>> prob.set_objective("max", barrier.bound)
    >>> _ = sb.solve(prob)
    >>> round(barrier.certificate().bound, 3)
    0.81
    """
    if not isinstance(prob, SOSProblem):
        raise ModelError(f"The first argument must be a SumOfSquares.SOSProblem, not {prob!r:.80}.")
    if lowering not in tuple(_LOWERINGS):
        raise unknown_name("lowering", lowering, _LOWERINGS)
    if not isinstance(name, str):
        raise ModelError(f"name must be text, not {name!r}.")
    request = read_request(
        spec,
        template,
        degree=degree,
        side=side,
        domain=domain,
        options={"alpha": alpha, "groups": groups} | options,
        max_size=max_size,
        v=v,
    ).with_defaults()
    if request.v:
        _check_symbols(prob, request.v)
    lowered = request.lower(alone=False)
    # Nothing above has touched the problem, and nothing below can be refused.
    prefix = _free_prefix(prob, name or "barrier", request.v)
    return Barrier(prob, request, lowered, _LOWERINGS[lowering](prob, lowered, prefix))


def _check_symbols(prob: SOSProblem, given: Given) -> None:
    known = known_symbols(prob)
    taken = {*prob.variables, *map(repr, known)}
    for symbol in given.symbols:
        if symbol not in known:
            if repr(symbol) in taken:
                raise ModelError(f"v has the symbol {symbol}, but another variable has that name. Rename one.")
            taken.add(repr(symbol))
        elif getattr(known[symbol], "dim", None) != 1:
            raise ModelError(f"v has {symbol}, a coefficient of another barrier. To share v, use a poly_variable.")


def _free_prefix(prob: SOSProblem, name: str, given: Given | None) -> str:
    """A prefix that no variable has yet. SumOfSquares would silently share variables of one name."""
    name = "".join(c if c.isalnum() else "_" for c in name).strip("_") or "barrier"
    symbols = (*known_symbols(prob), *(given.symbols if given else ()))
    taken = {str(label).partition(".")[0] for label in (*prob.variables, *symbols) if "." in str(label)}
    return next(p for k in itertools.count(1) if (p := name if k == 1 else f"{name}{k}") not in taken)
