"""Monte Carlo estimates, with exact confidence intervals."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np
import sympy as sp

from .._errors import ModelError
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import positive_integer, to_float
from .._kernel.model.model import Model
from .._kernel.model.random_start import RandomStart
from .._model.specs import Specification, describe_event, read_place, unguarded_model
from .._model.written import written
from .adversary import bad_disturbance
from .continuous.paths import default_samples
from .counting import Counts, count_outcomes
from .policies import Policies, check_controller, read_policies
from .rationals import Point, describe_state
from .starts import extreme_start

# The most floats, 2 GB, in an array that is handed to the user.
MAX_FLOATS = 250_000_000
# With fewer failures than this, a confidence interval spans a factor of more than five.
_RESOLVED = 10


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What `simulate` returns: an estimate, and not a proof.

    Attributes:
        probability: The share of the runs in which the specification held. With no horizon, it is read on the
            steps that were taken.
        interval: The exact (Clopper-Pearson) confidence interval for the probability from `start`. It covers
            either outcome of the undecided runs.
        start: The state from which the runs began, with the parameters. For a random start it has only the
            parameters that are not drawn.
        runs: The number of runs.
        seed: The seed that repeats them.
        trajectories: None, or an array [run, time, state]. It has the state that decided a run, such as the
            first outside the safe set, and NaN after that.
        disturbance: The policy that each disturbance followed, as a SymPy number or an expression in the states.
        undecided: The share of the runs that were cut short while they could still go either way.
        step_error: For an SDE, the error that its steps in time leave in `probability`. It is a guess from runs with
            longer steps, and `interval` is wider by this much at each end. For a `System` it is 0.
        times: The time of each entry along the second axis of `trajectories`.
    """

    probability: float
    interval: tuple[float, float]
    start: dict[sp.Symbol, float]
    runs: int
    seed: int
    trajectories: Floats | None
    disturbance: dict[sp.Symbol, sp.Expr]
    undecided: float
    _event: str
    _confidence: float
    _from: str
    _remarks: str
    step_error: float = 0.0
    _steps: int = 0
    _duration: float = 0.0

    @property
    def times(self) -> Floats:
        return np.linspace(0, self._duration, self._steps + 1)

    def __repr__(self) -> str:
        lo, hi = self.interval
        digits = decimals_for(hi - lo)
        lo, hi = math.floor(lo * 10**digits) / 10**digits, math.ceil(hi * 10**digits) / 10**digits
        return (
            f"The probability of {self._event} is estimated at {self.probability:.{digits}f} from "
            f"{self._from} ({100 * self._confidence:.12g}% confidence interval "
            f"{lo:.{digits}f} to {hi:.{digits}f}, {self.runs:,} run{'s' if self.runs > 1 else ''}, "
            f"seed {self.seed}).{self._remarks}"
        )


def simulate(
    spec: Specification,
    *,
    runs: int = 100_000,
    seed: int = 0,
    start: Any = None,
    confidence: float = 0.99,
    trajectories: int | bool = 0,
    controller: Any = None,
    disturbance: Any = None,
    steps: int | None = None,
) -> Simulation:
    """Estimates the probability that the specification holds, by running the system.

    `start` is any state, as a dictionary or a sequence. Without it, pilot runs from corners, boundary and
    interior of the initial set pick the worst state, and fresh runs give the estimate. The interval holds for
    that state at the stated `confidence`, but the search can miss a worse one. A random start is drawn
    afresh for each run. `start` names any parameters too, after the states. `trajectories` is the number
    of runs to record, or True for all.

    A system with inputs needs a `controller`: anything whose `start()` returns a function, which is called once a
    step with the array [run, state] and returns the array [run, input]. `disturbance` maps disturbances to legal
    numbers, or to expressions in the states, which are clipped to the limits. For any left out, a bad policy is
    searched for, and a worse one may exist. With `horizon=math.inf`, runs are cut after `steps`.

    Each run of an `SDE` chooses its own steps, and is read at every instant between them. `steps` is the number of
    evenly spaced samples in a trajectory: 100 if left out. With no horizon it is 1,000, and runs last for about that
    many of their steps. An `SDE` takes no `controller`: close its loop with `with_controller`.

    >>> from sympy.stats import Normal
    >>> from sos_barriers import Safety, System, box
    >>> x = sp.Symbol("x")
    >>> system = System(x, x + Normal("w", 0, 0.1))
    >>> spec = Safety(system, initial=box({x: (0, 0.1)}), safe=box({x: (-1, 1)}), horizon=20)
    >>> result = simulate(spec)
    >>> result
    The probability of staying safe for 20 steps is estimated at 0.95... from x = 0.1, the worst initial
    state found (99% confidence interval 0.95... to 0.95..., 100,000 runs, seed 0).
    >>> simulate(spec, start={x: 0}, runs=1000, trajectories=5).trajectories.shape
    (5, 21, 1)
    """
    model = unguarded_model(spec)
    runs, seed = positive_integer(runs, "runs"), read_seed(seed)
    if not isinstance(confidence, numbers.Real) or not 0 < float(confidence) < 1:
        raise ModelError(f"confidence must lie strictly between 0 and 1, such as 0.99, not {confidence!r}.")
    steps, given = _read_steps(steps, model), read_policies(disturbance, model.dynamics)
    check_controller(controller, model.dynamics)
    record = _blank_record(trajectories, (runs, steps + 1, model.dynamics.count))
    if start is None:
        pilots = min(max(runs, 10_000), 300_000)
        state = extreme_start(
            model, runs=pilots, seed=seed, controller=controller, disturbance=given, steps=steps
        ).point
    else:
        state = read_place(start, model, "start").point
    policies = bad_disturbance(model, state, given=given, controller=controller)
    drawn = model.start if start is None else None
    counts = count_outcomes(
        model,
        state,
        drawn=drawn,
        runs=runs,
        seed=seed,
        record=record,
        controller=controller,
        disturbance=policies,
        steps=steps,
    )
    remarks = _describe_policies(policies, given, model)
    interval = counts.interval(runs, float(confidence))
    remarks += "" if counts.undecided else _unresolved(counts.held, runs, interval)
    if model.dynamics.is_continuous:
        remarks += _describe_paths(counts, runs, model)
    elif model.horizon == math.inf:
        remarks += f" After {steps:,} step{'s' * (steps > 1)}, {100 * counts.undecided / runs:.3g}% were undecided."
    return Simulation(
        probability=counts.held / runs,
        interval=interval,
        start=(named := named_start(model, state, drawn)),
        runs=runs,
        seed=seed,
        trajectories=record,
        disturbance=policies,
        undecided=counts.undecided / runs,
        _event=describe_event(spec),
        _confidence=float(confidence),
        _from=describe_start(named, drawn, searched=start is None and model.only_start is None),
        _remarks=remarks,
        step_error=counts.step_error,
        _steps=steps,
        _duration=counts.duration,
    )


def named_start(model: Model, state: Point, drawn: RandomStart | None) -> dict[sp.Symbol, float]:
    """The state by its symbols, less what is drawn."""
    pairs = enumerate(zip(written(model.dynamics).states, state, strict=True))
    return {x: to_float(value) for k, (x, value) in pairs if not (drawn and k in drawn.drawn)}


def describe_start(named: dict[sp.Symbol, float], drawn: RandomStart | None, searched: bool) -> str:
    if drawn:
        return "the random start" + (f" with {describe_state(named)}{', the worst found' * searched}" if named else "")
    return describe_state(named) + ", the worst initial state found" * searched


def decimals_for(uncertainty: float) -> int:
    """The decimal places that show two digits of an uncertainty."""
    return min(max(1 - math.floor(math.log10(uncertainty)), 2), 12) if uncertainty > 0 else 6


def read_seed(seed: object) -> int:
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise ModelError(f"seed must be an integer that is at least 0, not {seed!r}.")
    return int(seed)


def _read_steps(steps: object, model: Model) -> int:
    if model.dynamics.is_continuous:
        return default_samples(model) if steps is None else positive_integer(steps, "steps")
    if model.horizon == math.inf:
        if steps is None:
            raise ModelError("The horizon is math.inf, and a simulated run must end. Give steps=, such as steps=1000.")
        return positive_integer(steps, "steps")
    if steps is not None and positive_integer(steps, "steps") != model.horizon:
        raise ModelError(f"steps is for horizon=math.inf, and the horizon is {model.horizon:,}. Leave steps out.")
    return int(model.horizon)


def _describe_paths(counts: Counts, runs: int, model: Model) -> str:
    text = f" The steps in time leave an error of about {counts.step_error:.1g}, which the interval includes."
    text = text if counts.step_error else " Longer steps in time gave the same estimate."
    if counts.given_up:
        text += (
            f" {100 * counts.given_up / runs:.3g}% of the runs could not be followed to the end, and count as "
            "undecided: the solution explodes or outgrows floats, or it needs very short steps and so a larger steps=."
        )
    if model.horizon == math.inf:
        text += f" After a time of {counts.duration:g}, {100 * counts.undecided / runs:.3g}% were undecided."
    return text


def _describe_policies(policies: Policies, given: Policies, model: Model) -> str:
    if not policies:
        return ""
    clipped = {d.symbol for d in written(model.dynamics).disturbances if not d.finite and d.symbol in given}
    parts = [f"{d} = {rule}{', clipped' * (d in clipped and not rule.is_number)}" for d, rule in policies.items()]
    shown = "; ".join(parts if len(parts) <= 3 else [parts[0], "…"])
    return f" The disturbance is {shown}{', the worst found' * (len(given) < len(policies))}."


def _unresolved(held: int, runs: int, interval: tuple[float, float]) -> str:
    """A sentence for a risk, or a probability, that is too small for these runs to measure. Otherwise ""."""
    if (rare := min(held, runs - held)) >= min(_RESOLVED, runs / 10):
        return ""
    is_risk = held > rare
    seen = f"{f'Only {rare}' if rare else 'No'} run{'s' * (rare > 1)} {'failed' if is_risk else 'succeeded'}"
    limit = Context(prec=2, rounding=ROUND_CEILING).create_decimal(1 - interval[0] if is_risk else interval[1])
    return (
        f" {seen}, so simulation cannot resolve this {'risk' if is_risk else 'probability'}: it may be anything "
        f"{'up to' if rare else 'from 0 to'} {limit:.1e}. Give more runs, or prove a bound with verify."
    )


def _blank_record(trajectories: object, largest: tuple[int, int, int]) -> Floats | None:
    runs = largest[0]
    if isinstance(trajectories, bool | np.bool_):
        trajectories = runs if trajectories else 0
    if not isinstance(trajectories, numbers.Integral) or not 0 <= int(trajectories) <= runs:
        raise ModelError(
            f"trajectories must be True or a number of runs from 0 to runs = {runs:,}, not {trajectories!r}."
        )
    shape = (int(trajectories), *largest[1:])
    if math.prod(shape) > MAX_FLOATS:
        raise ModelError(
            f"{shape[0]:,} trajectories would take {8e-9 * math.prod(shape):,.1f} GB. Record fewer, such as "
            "trajectories=100: the estimate still uses every run."
        )
    return np.full(shape, np.nan) if trajectories else None
