"""`dynamic_programming`: an estimate of the probability by value iteration, for one and two states."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from .._errors import ModelError, NeedsDiscreteTime
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import from_float, positive_integer, to_float
from .._kernel.exact.sets import contains
from .._kernel.model.model import Model
from .._model.numbers import exact
from .._model.specs import Specification, describe_event, read_place, unguarded_model
from .._model.written import written
from .adversary import bad_disturbance
from .bellman import Recursion
from .candidates import candidate_starts, initial_set
from .evaluation import Batch, membership
from .interpolation import Ends, PilotRuns, choose_axes, covers, escaping_share, mean_steps
from .ltl_progression import stages_of
from .policies import RandomPolicy, floats_of, levels
from .process import process_near
from .quadrature import joint_rule, paired
from .random_starts import few_outcomes, outlying_draws
from .rationals import Point, describe_state, short_decimal
from .simulation import MAX_FLOATS, decimals_for, describe_start, named_start
from .starts import extreme_start

# By the number of states: up to so many tables, for actions or sorts of states, get so many points and nodes of the
# noise. Counts of cells with many divisors put points on the lattices of discrete noise.
_SIZES = {
    1: [(4, 1201, 2048), (32, 1201, 256), (math.inf, 601, 256)],
    2: [(1, 121, 1024), (6, 121, 256), (32, 61, 256), (math.inf, 41, 256)],
}
# By the number of states: how many values of an interval are tried, if it is the only one, one of two, or of more.
_INPUT_LEVELS = {1: (41, 9, 5), 2: (13, 5, 3)}
_DISTURBANCE_LEVELS = {1: (5, 3, 3), 2: (3, 3, 3)}
# Under continuous noise, a smaller change between two grids is luck.
_LEAST_ERROR = 1e-6
_START_NODES = 2**16
_MAX_ACTIONS = 500
_MAX_POINTS = 250_000


@dataclass(frozen=True, eq=False, repr=False)
class GridEstimate:
    """What `dynamic_programming` returns: an estimate, and not a proof.

    Attributes:
        probability: The probability that the specification holds from `start`.
        error: A guess at the error in `probability`, from a coarser grid. It is not a bound.
        start: The worst initial state found. For a random start it has only the parameters that are not drawn.
        grid: The nodes along each state.
    """

    probability: float
    error: float
    start: dict[sp.Symbol, float]
    grid: tuple[Floats, ...]
    _event: str
    _recursion: Recursion
    _coarse: Recursion

    @cached_property
    def values(self) -> Floats:
        """An array [t, *node] of the probability that the specification holds with T − t steps left.

        A formula starts afresh there. The array is built on first use.
        """
        horizon = self._recursion.process.model.horizon
        shape = (horizon + 1, *map(len, self.grid))
        if math.prod(shape) > MAX_FLOATS:
            raise ModelError(
                f"values would take {8e-9 * math.prod(shape):,.1f} GB. Use at(state, time), or fewer points."
            )
        values = np.empty(shape)
        for left in range(horizon + 1):
            values[horizon - left] = self._recursion.on_grid(left).reshape(shape[1:])
        return values

    def at(self, state: Any, time: int = 0) -> float:
        """The probability that the specification holds for a run from `state`, with T − `time` steps left."""
        model = self._recursion.process.model
        if isinstance(time, bool) or not isinstance(time, numbers.Integral) or not 0 <= time <= model.horizon:
            raise ModelError(f"time must be an integer from 0 to the horizon, {model.horizon}, not {time!r}.")
        point = read_place(state, model, "state").point
        if not _is_covered(self._recursion, point):
            raise ModelError(
                f"The state {state!r} lies outside the grid. Give dynamic_programming bounds that hold it."
            )
        return float(self._recursion.value_from([point], model.horizon - int(time))[0])

    def _error_at(self, point: Point) -> float:
        return max(self.error, _change(self._recursion, self._coarse, [point]))

    def __repr__(self) -> str:
        shape = " × ".join(f"{len(nodes):,}" for nodes in self.grid)
        digits = decimals_for(self.error)
        start = describe_start(self.start, self._recursion.process.model.start, searched=True)
        return (
            f"The probability of {self._event} is estimated at {self.probability:.{digits}f} from "
            f"{start} (error about {self.error:.1g}, "
            f"on a grid of {shape} points)."
        )


def dynamic_programming(spec: Specification, *, points: Any = None, bounds: Any = None) -> GridEstimate:
    """Estimates the probability that the specification holds, from every state of a grid and at every time.

    It needs one or two states. `points` is the number of nodes along each, or a number for each. `bounds`
    maps states to the ends (lo, hi) of the grid. By default the grid covers the safe set, or, where that is
    unbounded or far wider than the runs need, the region that simulated runs visit. A run that goes beyond
    the grid counts as being at its edge.

    The probability is that under the best input and the worst disturbance, among evenly spread values of each.

    >>> from sympy.stats import Normal
    >>> from sos_barriers import Safety, System, box
    >>> x = sp.Symbol("x")
    >>> system = System(x, x + Normal("w", 0, 0.1))
    >>> spec = Safety(system, initial=box({x: (0, 0.1)}), safe=box({x: (-1, 1)}), horizon=20)
    >>> result = dynamic_programming(spec)
    >>> result
    The probability of staying safe for 20 steps is estimated at 0.956... from x = 0.1, the worst initial
    state found (error about ..., on a grid of 1,201 points).
    >>> round(result.at({x: 0}), 3), result.values.shape
    (0.963, (21, 1201))
    """
    model = unguarded_model(spec)
    if model.dynamics.is_continuous:
        raise NeedsDiscreteTime("dynamic_programming goes step by step, and an SDE has no steps. Use simulate.")
    count = model.dynamics.count
    if count > 2:
        shown = f"{count} with the parameters" if model.dynamics.parameters else count
        raise ModelError(f"dynamic_programming needs one or two states, and there are {shown}. Use simulate.")
    if model.horizon == math.inf:
        raise ModelError("dynamic_programming needs a finite horizon. Give a long one, or use simulate with steps=.")
    stages, actions = stages_of(model), _actions(model)
    tables = math.prod(actions.shape[:2]) * max(len(stages.finals) // 2, 1)
    _, usual, noise_nodes = next(size for size in _SIZES[count] if tables <= size[0])
    counts, given = _read_points(points, count, usual, tables), _read_bounds(bounds, model)
    policies, controller = bad_disturbance(model), RandomPolicy(model.dynamics) if model.dynamics.inputs else None
    pilot = extreme_start(model, runs=4096, controller=controller, disturbance=policies).point
    starts = list(dict.fromkeys([pilot, *(state.point for state in candidate_starts(model))]))
    process = process_near(model, pilot)
    survey = PilotRuns(process, stages, policies)
    axes = choose_axes(survey, [*starts, *outlying_draws(pilot, model.start)], counts, given)
    fine = Recursion(process, stages, axes, joint_rule(process.distributions, noise_nodes), actions)
    if not _is_covered(fine, pilot):
        raise ModelError(
            f"bounds leaves out the initial state {describe_state(named_start(model, pilot, None))}. Widen it."
        )
    grid = tuple(axis.nodes + to_float(c) for axis, c in zip(axes, process.origin, strict=True))
    starts = [start for start in starts if _is_covered(fine, start)] + ([] if model.start else _worst_nodes(fine))
    values = _initial_values(fine, starts)
    worst = [starts[index] for index in np.argsort(np.round(values, 12), kind="stable")[:3]]
    coarse = replace(
        fine,
        axes=tuple(replace(axis, count=max((axis.count + 1) // 2, 2)) for axis in axes),
        rule=fine.rule if fine.rule.exact else joint_rule(process.distributions, noise_nodes // 2),
        actions=_actions(model, halved=True),
    )
    change = np.abs(_initial_values(fine, worst) - _initial_values(coarse, worst, halved=True)).max()
    error = float(np.round(change, 12)) + (escaping_share(survey, worst[0], axes) if given else 0)
    if fine.rule.unseen:
        # What both rules overlook, they overlook at each step of a run.
        error += _LEAST_ERROR + fine.rule.unseen * (fine.rule.copies + mean_steps(survey, worst[0]))
    return GridEstimate(
        probability=float(_initial_values(fine, worst[:1])[0]),
        error=min(error, 1.0),
        start=named_start(model, worst[0], model.start),
        grid=grid,
        _event=describe_event(spec),
        _recursion=fine,
        _coarse=coarse,
    )


def _initial_values(recursion: Recursion, points: Sequence[Point], halved: bool = False) -> Floats:
    """V at time 0 at each point, averaged over the states that a random start draws."""
    process, model = recursion.process, recursion.process.model
    if not model.start:
        return recursion.value_from(points, model.horizon)
    values = []
    for point in points:
        if outcomes := few_outcomes(point, model.start):
            values.append(recursion.value_from(list(outcomes), model.horizon) @ list(map(to_float, outcomes.values())))
            continue
        nodes, weights = paired([source.distribution for source in model.start.sources], _START_NODES >> 2 * halved)
        rows = np.tile(list(map(to_float, point)), (len(nodes), 1))
        rows[:, sum(model.start.indices, ())] = nodes
        first = process.classify(Batch(tuple((rows - list(map(to_float, process.origin))).T)))
        values.append(weights @ recursion.interpolated(first.batch, recursion.first_stages(first), model.horizon))
    return np.clip(values, 0, 1)


def _is_covered(recursion: Recursion, point: Point) -> bool:
    """Whether the state is on the grid, or stops at once and needs none."""
    first = recursion.process.begin([point])
    return recursion.first_stages(first)[0] < 0 or all(map(covers, recursion.axes, first.batch.columns))


def _worst_nodes(recursion: Recursion) -> list[Point]:
    """The nodes in the initial set with the least values, which find a dip between the other candidates."""
    process, batch = recursion.process, recursion.nodes.batch
    rows = np.flatnonzero(membership(initial_set(process.model), process.states_of(batch)))
    if not len(rows):
        return []
    points = [
        tuple(
            short_decimal(centre + from_float(column[row]), from_float(axis.hi - axis.lo) / 10**12)
            for centre, column, axis in zip(process.origin, batch.columns, recursion.axes, strict=True)
        )
        for row in rows[np.argsort(recursion.on_grid(process.model.horizon)[rows], kind="stable")[:4]]
    ]
    return [point for point in points if contains(initial_set(process.model), point)]


def _actions(model: Model, halved: bool = False) -> Floats:
    """An array [input, disturbance, column] of values to try: all finite ones, and some from each interval."""
    dynamics, tables = model.dynamics, []
    for some, counts in (
        (written(dynamics).inputs, _INPUT_LEVELS),
        (written(dynamics).disturbances, _DISTURBANCE_LEVELS),
    ):
        count = counts[dynamics.count][min(sum(not c.finite for c in some), 3) - 1]
        tables.append(
            [floats_of(c.written if c.finite else levels(c, (count + 1) // 2 if halved else count)) for c in some]
        )
    shape = [math.prod(map(len, table)) for table in tables]
    if math.prod(shape) > _MAX_ACTIONS:
        raise ModelError(
            f"dynamic_programming would try {math.prod(shape):,} values of the inputs and disturbances, and takes "
            f"{_MAX_ACTIONS}. Fix some of them, or use simulate."
        )
    rows = list(itertools.product(*tables[0], *tables[1]))
    return np.array(rows, dtype=np.float64).reshape(*shape, len(rows[0]))


def _change(fine: Recursion, coarse: Recursion, states: Sequence[Point]) -> float:
    """The change if all is made coarser, at several states since at one it may vanish by chance."""
    horizon = fine.process.model.horizon
    return float(np.round(np.abs(fine.value_from(states, horizon) - coarse.value_from(states, horizon)).max(), 12))


def _read_points(points: Any, count: int, usual: int, tables: int) -> list[int]:
    if points is None:
        return [usual] * count
    given = list(points) if isinstance(points, list | tuple) or np.ndim(points) == 1 else [points] * count
    counts = [positive_integer(value, "points") for value in given]
    if len(counts) != count or min(counts) < 3:
        raise ModelError(f"points is {points!r}. Give one number, or one for each state, of at least 3.")
    if math.prod(counts) > (most := min(_MAX_POINTS, 4 * _MAX_POINTS // tables)):
        raise ModelError(f"The grid would have {math.prod(counts):,} points. Ask for at most {most:,}.")
    return counts


def _read_bounds(bounds: Any, model: Model) -> dict[int, Ends]:
    """The ends by the index of the state, from a dictionary, a pair for each state, or a lone pair."""
    names = list(model.dynamics.states)
    if bounds is None:
        return {}
    if isinstance(bounds, Mapping):
        pairs = {getattr(key, "name", key): pair for key, pair in bounds.items()}
    elif (table := np.atleast_2d(np.array(bounds, dtype=object))).shape == (len(names), 2):
        pairs = dict(zip(names, map(tuple, table), strict=True))
    else:
        raise ModelError(f"bounds is {bounds!r}. Give a dictionary such as {{{names[0]}: (lo, hi)}}.")
    ends = {}
    for name, pair in pairs.items():
        if name not in names:
            raise ModelError(f"bounds names {name}, which is not a state. The states are {', '.join(names)}.")
        if np.array(pair, dtype=object).shape != (2,):
            raise ModelError(f"bounds needs a pair (lo, hi) for {name}, not {pair!r}.")
        lo, hi = (exact(end, f"An end of bounds for {name}") for end in pair)
        if lo >= hi:
            raise ModelError(f"bounds needs lo < hi for {name}, not {pair!r}. Give the low end first.")
        ends[names.index(name)] = lo, hi
    return ends
