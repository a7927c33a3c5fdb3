"""An assertion that holds a bound against simulation."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import sympy as sp

from .._errors import ModelError
from .._estimates.counting import count_outcomes
from .._estimates.dynamic_programming import dynamic_programming
from .._estimates.policies import Policies
from .._estimates.rationals import Point, describe_state
from .._estimates.simulation import describe_start, named_start, read_seed
from .._estimates.starts import candidate_starts, extreme_start
from .._estimates.states import states_in
from .._kernel.exact.numbers import positive_integer
from .._kernel.model.model import Model
from .._kernel.polynomial.barrier import PolynomialBarrier
from .._model.numbers import symbolic
from .._model.sets import set_to_sympy
from .._model.specs import exact_model
from .._model.written import written
from .._results.certificate import Certificate
from ._consistency import running_states, speaks_for

_OTHER_STATES = 6
# What a bound may exceed dynamic programming by, beside three times its own guess at its error.
_ALLOWANCE = 0.01
# What the steps in time of an SDE may leave, beside twice their own estimate.
_STEP_ALLOWANCE = 0.002


def assert_sound(
    certificate: Certificate,
    *,
    runs: int = 20_000,
    seed: int = 0,
    false_alarm: float = 1e-6,
    controller: Any = None,
    steps: int = 200,
) -> None:
    """Raises an `AssertionError` if simulation refutes the certificate.

    It tests `bound` from the initial state where simulation finds it tightest, or from the random start, and
    `bound_at` from a few other states. A sound certificate fails with probability at most `false_alarm`. With the
    default `runs` it catches an error of about 0.02, and that figure shrinks as 1/√runs.

    With no horizon, runs are cut after `steps`. With inputs, a lower bound is tested under its own controller, and an
    upper one under any `controller` that is given. An upper bound that only the best controller or the worst
    disturbance could refute is held against `dynamic_programming`, whose error is a guess.

    For an `SDE`, the interval is widened by 0.002 and twice the `step_error` of `simulate`. That error is an estimate,
    so `false_alarm` is then no guarantee.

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
    dynamics, steps = model.dynamics, positive_integer(steps, "steps")
    if lower and controller is not None:
        raise ModelError("A lower bound holds only for the certificate's own controller. Leave controller out.")
    others = [state.point for state in states_in(running_states(model), dynamics.count, limit=_OTHER_STATES, seed=seed)]
    laws = {} if lower else _fixed_policies(certificate)
    controller = certificate.controller if lower else controller
    if laws is None or (dynamics.inputs and controller is None):
        return _assert_near_the_recursion(certificate, others)
    options = {"controller": controller, "disturbance": laws, "steps": steps if model.horizon == math.inf else None}
    start = extreme_start(model, best=not lower, runs=max(runs // 2, 1), seed=read_seed(seed), **options).point
    count_outcomes(model, start, runs=1, **options)  # Refuses a law that cannot be sampled, even for a trivial bound.
    # An irrational initial state is simulated from a rational one beside it.
    claim = certificate.bound if model.has_initial or speaks_for(certificate, start) else certificate.bound_at(start)
    claims = [(_start_in_words(model, start), start, model.start, claim, runs)]
    claims += [(f"state {_words(model, x)}", x, None, certificate.bound_at(x), max(runs // 4, 1)) for x in others]
    for where, point, drawn, bound, count in claims:
        if bound == (0 if lower else 1):
            continue
        # Only one end of each interval can refute, and the tests share the false-alarm rate equally.
        outcomes = count_outcomes(model, point, runs=count, seed=seed, drawn=drawn, **options)
        lo, hi = outcomes.interval(count, 1 - false_alarm / len(claims))
        if dynamics.is_continuous:
            # The interval has the error of the step once, but that is itself an estimate.
            room = outcomes.step_error + _STEP_ALLOWANCE
            lo, hi = max(lo - room, 0), min(hi + room, 1)
        if hi < bound if lower else lo > bound:
            raise AssertionError(
                f"Simulation refutes the bound from the {where}: the certificate "
                f"says {'at least' if lower else 'at most'} {bound:.6g}, but the probability is in the interval "
                f"[{lo:.6g}, {hi:.6g}] ({count:,} runs, seed {seed}, false-alarm rate {false_alarm:g})."
            )


def _fixed_policies(certificate: Certificate) -> Policies | None:
    """Disturbances under which an upper bound must hold, or None if it is known to hold only under the worst."""
    dynamics, (barrier, *others) = exact_model(certificate.spec).dynamics, certificate._checked.proofs
    if not dynamics.disturbances:
        return {}
    if others or not isinstance(barrier, PolynomialBarrier):
        return None
    return {
        d.symbol: sp.Piecewise(
            *(
                (symbolic(value.centre, "A disturbance"), set_to_sympy(guard, written(dynamics).states))
                for guard, value in law
            )
        )
        for d, law in zip(written(dynamics).disturbances, barrier.proof.question.adversary, strict=False)
    }


def _assert_near_the_recursion(certificate: Certificate, others: Sequence[Point]) -> None:
    __tracebackhide__ = True
    model, lower = exact_model(certificate.spec), certificate.side == "lower"
    try:
        grid = dynamic_programming(certificate.spec)
    except ModelError as error:
        remedy = "Use assert_consistent" + ("." if model.dynamics.disturbances else ", or give a controller to try.")
        raise ModelError(
            f"Only the best play could refute this bound, and it cannot be found: {error} {remedy}"
        ) from None
    excess = certificate.bound - grid.probability if lower else grid.probability - certificate.bound
    if model.start and excess > _ALLOWANCE + 3 * grid.error:
        raise AssertionError(
            f"Dynamic programming refutes the bound from the random start: the certificate says "
            f"{'at least' if lower else 'at most'} {certificate.bound:.6g}, but the probability is about "
            f"{grid.probability:.6g}."
        )
    for point in [*(state.point for state in candidate_starts(model)[:_OTHER_STATES]), *others]:
        try:
            value = grid.at(point)
        except ModelError:  # Off the grid, in an unbounded set.
            continue
        bound = certificate.bound_at(point)
        if (bound - value if lower else value - bound) > _ALLOWANCE + 3 * grid._error_at(point):
            raise AssertionError(
                f"Dynamic programming refutes the bound from the state {_words(model, point)}: the certificate says "
                f"{'at least' if lower else 'at most'} {bound:.6g}, but the probability is about {value:.6g}."
            )


def _start_in_words(model: Model, point: Point) -> str:
    words = describe_start(named_start(model, point, model.start), model.start, searched=False)
    return words.removeprefix("the ") if model.start else f"initial state {words}"


def _words(model: Model, point: Point) -> str:
    return describe_state(named_start(model, point, None))
