"""Assertions that hold a bound against simulation, and a candidate against the paper's conditions."""

from __future__ import annotations

import numbers
from typing import Any

import sympy as sp

from .._errors import ModelError
from .._estimates.meaning import undecided
from .._estimates.rationals import describe_state
from .._estimates.simulation import clopper_pearson, simulate
from .._estimates.starts import extreme_start
from .._estimates.states import states_in
from .._exact.numbers import exact, positive_integer, to_float
from .._exact.polynomials import Poly
from .._exact.sets import AllOf, Set
from .._game.cases import case_everywhere
from .._game.domain import check_domain, read_domain
from .._game.game import game_of
from .._model.expressions import as_expression, read_polynomial
from .._model.sets import refuse_strangers
from .._model.specs import Specification, exact_model
from .._results.certificate import Certificate
from .._templates.dynamic_programming import weights
from .._templates.registry import find_template

_OTHER_STATES = 6


def assert_sound(certificate: Certificate, *, runs: int = 20_000, seed: int = 0, false_alarm: float = 1e-6) -> None:
    """Raises an `AssertionError` if simulation refutes the certificate.

    It tests `bound` from the initial state where simulation finds it tightest, and `bound_at` from a few
    other states. A sound certificate fails with probability at most `false_alarm`. With the default `runs`
    it catches an error of about 0.02, and that figure shrinks as 1/√runs.

    >>> import sos_barriers as sb
    >>> from sympy.stats import Normal
    >>> x = sp.Symbol("x")
    >>> system = sb.System([x], [x + Normal("w", 0, 0.3)])
    >>> assert_sound(sb.certify(sb.Safety(system, initial=sp.Eq(x, 0), safe=x**2 <= 1, horizon=3), degree=4))
    """
    __tracebackhide__ = True
    if not isinstance(certificate, Certificate):
        raise ModelError(f"assert_sound takes a Certificate, from certify or load, not {certificate!r:.80}.")
    if not isinstance(false_alarm, numbers.Real) or not 1e-14 <= float(false_alarm) < 1:
        raise ModelError(f"false_alarm must be a probability from 1e-14 up, such as 1e-6, not {false_alarm!r}.")
    spec, lower = certificate.spec, certificate.side == "lower"
    model, runs = exact_model(spec), positive_integer(runs, "runs")
    simulate(spec, runs=1, seed=seed, start=[0] * model.dynamics.count)  # Refuses a bad seed or law early.
    start = extreme_start(model, best=not lower, runs=max(runs // 2, 1), seed=seed)
    claims = [("initial state", start.point, certificate.bound, runs)]
    for state in states_in(undecided(model), model.dynamics.count, limit=_OTHER_STATES, seed=seed):
        claims.append(("state", state.point, certificate.bound_at(state.point), max(runs // 4, 1)))
    for kind, point, bound, count in claims:
        if bound == (0 if lower else 1):
            continue
        found = simulate(spec, runs=count, seed=seed, start=point)
        # Only one end of each interval can refute, and the tests share the false-alarm rate equally.
        lo, hi = clopper_pearson(round(found.probability * count), count, 1 - false_alarm / len(claims))
        if hi < bound if lower else lo > bound:
            raise AssertionError(
                f"Simulation refutes the bound from the {kind} {describe_state(found.start)}: the certificate "
                f"says {'at least' if lower else 'at most'} {bound:.6g}, but the probability is in the interval "
                f"[{lo:.6g}, {hi:.6g}] ({count:,} runs, seed {seed}, false-alarm rate {false_alarm:g})."
            )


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
    Passing proves nothing: for a proof, give `v` to `add_barrier_constraint`.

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
    dynamics = model.dynamics
    options = find_template(None, model, side).read_options({"alpha": exact(alpha, "alpha")})
    expression = as_expression(v, "v")
    refuse_strangers(expression, dynamics.states, "v", "is not a state")
    p, rate, step = read_polynomial(expression, dynamics.states, "v"), options["alpha"], exact(beta, "beta")
    within = read_domain(domain, model)
    check_domain(game_of(model), within)
    mean = case_everywhere(game_of(model)).expect(p)[0]
    a, b = weights(rate, model.horizon)
    sign, more, less = (1, ">=", "<=") if (side == "lower") == model.event_is_failure else (-1, "<=", ">=")
    conditions: list[tuple[str, Poly, str, Set]] = [
        (f"v {more} 0", p, "on the running set", model.running),
        (f"E v(f) {less} v/alpha + beta", p / rate + step - mean, "on the running set", model.running),
    ]
    for place, (tree, c) in model.stops.items():
        conditions.append((f"v {more} {c}", p - c, place, AllOf((tree, within))))
        conditions.append((f"A*v + B*beta {more} {c}", a * p + b * step - c, place, AllOf((tree, within))))
    for label, margin, place, tree in conditions:
        found = states_in(tree, dynamics.count, limit=positive_integer(samples, "samples"), seed=seed)
        worst, point = min(((sign * margin(*state.point), state.point) for state in found), default=(0, ()))
        if worst < -exact(tolerance, "tolerance"):
            state = describe_state(dict(zip(dynamics.states, map(to_float, point), strict=True)))
            raise AssertionError(f"{label} fails by {-to_float(worst):.6g} at {state}, {place} (seed {seed}).")
