"""The nodes of dynamic programming: where they lie, and linear interpolation between them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import TypeAlias

import numpy as np
from flint import fmpq

from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import to_float
from .._kernel.exact.polynomials import variables_of
from .._kernel.exact.sets import Set, atoms_of, contains
from .._model.written import written
from .evaluation import Batch, Flags, Indices
from .ltl_progression import Stages
from .ltl_semantics import undecided
from .policies import Policies, RandomPolicy, disturber, floats_of, levels
from .process import Process
from .rationals import Point, along_axis, real_roots, short_decimal
from .states import states_in
from .walks import Walker

Ends: TypeAlias = tuple[fmpq, fmpq]

_RUNS = 2048
# A range this many times wider than the runs need would leave them too few nodes.
_TOO_WIDE = 100
# Diverging runs are followed to this many times the spread of their first steps.
_FURTHEST = 1e4


@dataclass(frozen=True)
class Nodes:
    """Nodes from `lo` to `hi`. With a `core` (centre, width), their spacing grows away from it."""

    lo: float
    hi: float
    count: int
    core: tuple[float, float] | None = None

    @cached_property
    def nodes(self) -> Floats:
        nodes = np.linspace(self._warp(self.lo), self._warp(self.hi), self.count)
        if self.core is not None:
            return np.asarray(self.core[0] + self.core[1] * np.sinh(nodes))
        return np.where(np.abs(nodes) < 1e-12 * (self.hi - self.lo), 0.0, nodes)

    def locate(self, values: Floats) -> tuple[Indices, Floats]:
        """The node below each value, and the share of the way to the next. The ends stand for all beyond."""
        lo, hi = self._warp(self.lo), self._warp(self.hi)
        position = (self._warp(np.fmin(np.fmax(values, self.lo), self.hi)) - lo) * ((self.count - 1) / (hi - lo))
        below = np.minimum(position.astype(np.intp), self.count - 2)
        return below, np.clip(position - below, 0, 1)

    def _warp(self, values: Floats | float) -> Floats:
        if self.core is None:
            return np.asarray(values)
        return np.asarray(np.arcsinh((values - self.core[0]) / self.core[1]))


def stencil(axes: Sequence[Nodes], columns: Sequence[Floats]) -> Iterator[tuple[Indices, Floats]]:
    """For each corner of the cell around each point, its index in the flattened grid and its weight."""
    located = [axis.locate(column) for axis, column in zip(axes, columns, strict=True)]
    sides = [((below, 1 - share), (below + 1, share)) for below, share in located]
    for (index, weight), *others in itertools.product(*sides):
        for axis, (other_index, other_weight) in zip(axes[1:], others, strict=True):
            index, weight = index * axis.count + other_index, weight * other_weight
        yield index, weight


@dataclass(frozen=True)
class PilotRuns:
    """Simulated runs that show where the grid is needed. Inputs wander, and disturbances do or follow `policies`."""

    process: Process
    stages: Stages
    policies: Policies

    def runs(self, starts: Sequence[Point], runs: int) -> Iterator[tuple[Indices, Batch, Flags]]:
        """At each time, the runs that last until it, their states, and which of them go on."""
        process, dynamics, rng = self.process, self.process.model.dynamics, np.random.default_rng(0)
        follow = disturber(dynamics, self.policies, process.origin)
        ends = [floats_of(levels(d, 2))[[0, -1]] for d in written(dynamics).disturbances]

        def disturb(batch: Batch, numbers: Indices) -> list[Floats]:
            pairs = zip(follow(batch, numbers), ends, strict=True)
            return [np.where(numbers % 4 < 2, bad, pair[numbers % 2]) for bad, pair in pairs]

        walker = Walker(process, RandomPolicy(dynamics) if dynamics.inputs else None, disturb if ends else None)
        for _, numbers, now in walker.walk(process.begin(starts), runs, rng):
            yield numbers, now.batch, now.running & self.stages.live[self.stages.sort_of(now.marks)]


def choose_axes(
    survey: PilotRuns, starts: Sequence[Point], counts: Sequence[int], bounds: Mapping[int, Ends]
) -> tuple[Nodes, ...]:
    """A grid over `bounds` where given, else over the safe set where bounded, else over simulated runs.

    It is finest around the first of the `starts`.
    """
    process, model = survey.process, survey.process.model
    trees = [survey.stages.region] if model.kind == "temporal" else [model.safe, undecided(model)]
    limits = [_limits(tree, process.origin) for tree in trees]
    visited = _visited(survey, starts)
    cores = _cores(survey, starts[0])
    axes = []
    for i, (count, (least, most), (centre, spread)) in enumerate(zip(counts, visited, cores, strict=True)):
        if i in bounds:
            first, last = (to_float(end - process.origin[i]) for end in bounds[i])
            axes.append(Nodes(first, last, count))
            continue
        known = [next((ends[i][side] for ends in limits if np.isfinite(ends[i][side])), None) for side in (0, 1)]
        width = most - least or max((abs(end - least) for end in known if end is not None), default=0) or 1.0
        spread = spread or min(width / 10, abs(centre) or np.inf)
        # Runs that pass a limit show that the search for the ends of the set fell short.
        lo, hi = (
            end if end is not None and -width / 1000 <= sign * (end - seen) <= _TOO_WIDE * width else None
            for end, seen, sign in zip(known, (least, most), (-1, 1), strict=True)
        )
        is_open = lo is None or hi is None
        lo = max(least - width / 4, centre - _FURTHEST * spread) if lo is None else lo
        hi = min(most + width / 4, centre + _FURTHEST * spread) if hi is None else hi
        lo, hi = (lo, hi) if lo < hi else (lo - width, hi + width)
        axes.append(Nodes(lo, hi, count, (centre, spread / 4) if is_open and hi - lo > 30 * spread else None))
    return tuple(axes)


def escaping_share(survey: PilotRuns, start: Point, axes: Sequence[Nodes]) -> float:
    """The share of simulated runs that go on outside the grid at some time."""
    escaped = np.zeros(_RUNS, dtype=bool)
    for numbers, batch, running in survey.runs([start], _RUNS):
        for axis, column in zip(axes, batch.floats(), strict=True):
            escaped[numbers[running & ~covers(axis, column)]] = True
    return float(escaped.mean())


def mean_steps(survey: PilotRuns, start: Point) -> float:
    """How many steps a simulated run takes, on average."""
    return sum(int(running.sum()) for _, _, running in survey.runs([start], 64)) / 64


def covers(axis: Nodes, values: Floats) -> Flags:
    slack = 1e-5 * (axis.hi - axis.lo)
    return (axis.lo - slack <= values) & (values <= axis.hi + slack)


def _limits(tree: Set, origin: Point) -> Floats:
    """An array [state, side] of the ends of a set, measured from the origin. An open side is infinite."""
    limits = np.tile([-np.inf, np.inf], (len(origin), 1))
    points = [state.point for state in states_in(tree, len(origin), limit=64)]
    if not points:
        return limits
    middle = [sum(values) / len(points) for values in zip(*points, strict=True)]
    # The ends of anything but a box are known only roughly.
    rough = any(len(variables_of(atom.poly)) > 1 for atom in atoms_of(tree))
    for i, centre in enumerate(origin):
        ends = min(points, key=itemgetter(i)), max(points, key=itemgetter(i))
        width = ends[1][i] - ends[0][i]
        roots = [root for atom in atoms_of(tree) for root in real_roots(along_axis(atom.poly, i))]
        for side, end in enumerate(ends):
            slanted = [x + 1000 * (x - c) for x, c in zip(end, middle, strict=True)]
            if contains(tree, slanted) or contains(tree, [*end[:i], slanted[i], *end[i + 1 :]]):
                continue
            if rough:
                limit = short_decimal(end[i] + (2 * side - 1) * width / 50, width / 200)
            else:
                # The point stops just short of an open side.
                limit = min(((abs(root - end[i]), root) for root in roots), default=(0, end[i]))[1]
            limits[i, side] = to_float(limit - centre)
    return limits


def _visited(survey: PilotRuns, starts: Sequence[Point]) -> Floats:
    """An array [state, side] of the ends of the region in which simulated runs go on."""
    first = survey.process.begin(starts)
    ends = np.array([[column[0], column[0]] for column in first.batch.columns])
    for _, batch, running in survey.runs(starts, max(_RUNS // len(starts), 1)):
        for row, column in zip(ends, batch.floats(), strict=True):
            row[:] = column[running].min(initial=row[0]), column[running].max(initial=row[1])
    return np.clip(ends, -1e100, 1e100)


def _cores(survey: PilotRuns, start: Point) -> list[tuple[float, float]]:
    """For each state, the start and the spread of the first two steps from it."""
    first = survey.process.begin([start])
    steps = itertools.islice(survey.runs([start], _RUNS), 3)
    cloud = np.clip(np.nan_to_num(np.hstack([batch.floats() for _, batch, _ in steps])), -1e100, 1e100)
    lows, highs = np.quantile(cloud, [0.05, 0.95], axis=1)
    return [(float(c[0]), float(hi - lo)) for c, lo, hi in zip(first.batch.columns, lows, highs, strict=True)]
