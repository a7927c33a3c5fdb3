"""An assertion that holds a hand-made candidate against the paper's conditions."""

from __future__ import annotations

import math
from typing import Any

import sympy as sp

from .._errors import ModelError
from .._estimates.rationals import describe_state
from .._estimates.states import states_in
from .._kernel.exact.numbers import positive_integer, to_float
from .._kernel.exact.polynomials import Poly
from .._kernel.exact.sets import AllOf, Set
from .._kernel.game.domain import check_domain
from .._kernel.game.game import game_of
from .._kernel.model.model import Model
from .._kernel.polynomial.templates.dynamic_programming import weights
from .._kernel.polynomial.templates.registry import find_template
from .._model.expressions import as_expression, read_polynomial
from .._model.numbers import exact
from .._model.sets import refuse_strangers
from .._model.specs import Specification, exact_model
from .._model.written import written
from .._polynomial.counterexamples import worst_expectation
from .._polynomial.templates import read_domain, read_options


def assert_conditions(
    spec: Specification,
    v: sp.Expr,
    *,
    alpha: Any = 1,
    beta: Any = 0,
    side: str = "lower",
    domain: Any = "auto",
    samples: int = 200,
    seed: int = 0,
    tolerance: float = 0,
) -> None:
    """Raises an `AssertionError` if a hand-made v breaks a DSBC or RABC condition at a sampled state.

    Each condition is evaluated exactly, at up to `samples` states of its set, and may miss by `tolerance`.
    Disturbances are tried at their ends and middle. Passing proves nothing: for a proof, give `v` to `certify`.

    >>> import sos_barriers as sb
    >>> from sympy.stats import Normal
    >>> x = sp.Symbol("x")
    >>> system = sb.System([x], [x + Normal("w", 0, 0.1)])
    >>> spec = sb.Safety(system, initial=sp.Eq(x, 0), safe=x**2 <= 1, horizon=20)
    >>> assert_conditions(spec, x**2, beta=0.01)
    >>> assert_conditions(spec, x**2, beta=0.005)
    Traceback (most recent call last):
    AssertionError: E v(f) <= v/alpha + beta fails by 0.005 at x = ..., on the running set (seed 0).
    """
    __tracebackhide__ = True
    model = exact_model(spec)
    dynamics, game = model.dynamics, game_of(model)
    above = (side == "lower") == game.event_is_failure
    _refuse_other_models(model, side)
    options = read_options(find_template(None, model, side), {"alpha": exact(alpha, "alpha")})
    expression = as_expression(v, "v")
    refuse_strangers(expression, written(dynamics).states, "v", "is not a state")
    p, rate, step = read_polynomial(expression, written(dynamics).states, "v"), options["alpha"], exact(beta, "beta")
    within = read_domain(domain, model)
    check_domain(game, within)
    if model.horizon == math.inf and not (above and rate == 1 and step == 0):
        raise ModelError(
            "For ever, these conditions need alpha=1 and beta=0, and bound safety from below or reaching from above. "
            "Give a finite horizon."
        )
    a, b = weights(rate, 0 if model.horizon == math.inf else model.horizon)
    sign, more, less = (1, ">=", "<=") if above else (-1, "<=", ">=")
    mean, (running,) = (
        worst_expectation(spec, expression, p, sign),
        [m.where for m in game.moves[0] if m.to is not None],
    )
    # Each has its words, a margin that must not be negative, whether E v(f) is taken off that, and its set.
    conditions: list[tuple[str, Poly, bool, str, Set]] = [
        (f"v {more} 0", p, False, "on the running set", running),
        (f"E v(f) {less} v/alpha + beta", p / rate + step, True, "on the running set", running),
    ]
    for stop in (move for move in game.moves[0] if move.to is None):
        c, there = stop.value, AllOf((stop.where, within))
        conditions.append((f"v {more} {c}", p - c, False, stop.name, there))
        conditions.append((f"A*v + B*beta {more} {c}", a * p + b * step - c, False, stop.name, there))
    for label, margin, less_mean, place, tree in conditions:
        found = [
            s.point
            for s in states_in(
                game.reachable(tree), dynamics.count, limit=positive_integer(samples, "samples"), seed=seed
            )
        ]
        margins = (sign * (margin(*point) - (mean(point) if less_mean else 0)) for point in found)
        worst, point = min(zip(margins, found, strict=True), default=(0, ()))
        if worst < -exact(tolerance, "tolerance"):
            state = describe_state(dict(zip(written(dynamics).states, map(to_float, point), strict=True)))
            raise AssertionError(f"{label} fails by {-to_float(worst):.6g} at {state}, {place} (seed {seed}).")


def _refuse_other_models(model: Model, side: str) -> None:
    if model.dynamics.is_continuous:
        raise ModelError("These conditions are those of discrete time. For an SDE, give your v to certify(spec, v=v).")
    if model.kind == "temporal":
        raise ModelError(
            "A formula needs a v for each location, so one cannot be tested. Use certify and assert_sound."
        )
    if model.dynamics.inputs:
        raise ModelError("The system still has inputs. Close the loop with system.with_controller({u: law}).")
    if model.dynamics.disturbances and side == "upper":
        raise ModelError("An upper bound needs only one bad disturbance. Substitute yours into the dynamics.")
