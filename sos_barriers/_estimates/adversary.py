"""A search for a bad disturbance, among constants and policies that switch across a plane or two.

All the policies meet the same noise, and each round drops the mildest. Its effort is counted in steps and
not in seconds, so that its answer is repeatable.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq

from .._errors import ModelError
from .._kernel.distributions.base import Distribution
from .._kernel.exact.floats import Floats
from .._kernel.exact.numbers import from_float, to_float
from .._kernel.exact.sets import AllOf, Atom, Set
from .._kernel.model.model import Model
from .._model.noise import Discrete
from .._model.noise.sampling import sample
from .._model.numbers import symbolic
from .._model.written import written
from .candidates import candidate_starts
from .continuous.paths import PathWalker
from .evaluation import Batch, Indices
from .ltl_semantics import decided_at_once
from .policies import Policies, RandomPolicy, disturber, floats_of, levels
from .process import Process, next_values, process_near
from .rationals import Point, short_decimal
from .states import outside, states_in
from .walks import Step, Walker

# Steps of single runs in one comparison, for a model of about ten terms.
_EFFORT = 1_200_000
_STEPS = 60
# The steps of an SDE cost more, and its runs are given up after this many of them a sample.
_PATH_COST, _PATIENCE = 4, 10
# Up to this many disturbances get a comparison of their own, after the one in which all move together.
_RACED_ALONE = 3
# What near misses count beside failures. They decide where failure is too rare, or too sure, to show.
_NEAR_MISS = 0.05


@dataclass(frozen=True)
class _Switch:
    """The level `inside` where lo ≤ normal·x ≤ hi, and the level `beyond` elsewhere. An end of None is open."""

    inside: int
    beyond: int
    normal: tuple[tuple[int, fmpq], ...] = ()
    lo: fmpq | None = None
    hi: fmpq | None = None


# A switch for each disturbance that is searched for.
_Plan: TypeAlias = tuple[_Switch, ...]


def bad_disturbance(
    model: Model, start: Point | None = None, *, given: Policies | None = None, controller: Any = None
) -> dict[sp.Symbol, sp.Expr]:
    """A legal policy for each disturbance, under which the specification is unlikely to hold.

    It is sought for runs from `start`, or from all over the initial set, and the `given` policies are kept. Each other
    is a number, or a `Piecewise` of two numbers on a half-space or a slab.
    """
    policies = dict(given or {})
    if free := [d for d in written(model.dynamics).disturbances if d.symbol not in policies]:
        try:
            search = _Search(model, start, policies, controller)
            policies |= search.written(search.worst())
        except ModelError:  # No initial state, or an undefined step. Whoever runs the system will say so.
            policies |= {d.symbol: levels(d, 2)[-1] for d in free}
    return {d.symbol: policies[d.symbol] for d in written(model.dynamics).disturbances}


class _Search:
    def __init__(self, model: Model, start: Point | None, given: Policies, controller: Any) -> None:
        dynamics = model.dynamics
        sources = tuple(replace(source, distribution=_sampled(source.distribution)) for source in dynamics.sources)
        self.steps = _STEPS if dynamics.is_continuous else min(model.horizon, _STEPS)
        horizon = model.horizon if dynamics.is_continuous else self.steps
        model = replace(model, dynamics=replace(dynamics, sources=sources), horizon=horizon)
        self.starts = [start] if start is not None else [state.point for state in candidate_starts(model)[:8]]
        self.process: Process = process_near(model, self.starts[-1])
        self.controller = RandomPolicy(dynamics) if controller is None and dynamics.inputs else controller
        self.is_free = [d.symbol not in given for d in written(dynamics).disturbances]
        self.free = list(itertools.compress(written(dynamics).disturbances, self.is_free))
        self.levels = [levels(d, 9 if d.finite else 5) for d in self.free]
        self.tables = [floats_of(values) for values in self.levels]
        self.follow = disturber(dynamics, given, self.process.origin)
        self.won, self.lost = decided_at_once(model)
        size = sum(len(poly.terms) for poly in (*self.process.step.results, *self.process.atoms.values()))
        self.effort = _EFFORT * 20 // (10 + size + 6 * len(self.process.step.nodes) + 5 * len(self.free))
        self.effort //= _PATH_COST if dynamics.is_continuous else 1

    def worst(self) -> _Plan:
        options = [list(dict.fromkeys(self._switches(index))) for index in range(len(self.free))]
        if len(self.free) == 1:
            return self._race([(switch,) for switch in options[0]], self.effort)
        together = zip(*(self._switches(index) for index in range(len(self.free))), strict=False)
        alone = len(self.free) if len(self.free) <= _RACED_ALONE else 0
        plan = self._race(list(itertools.islice(together, 12)), self.effort // (1 + alone))
        for k in range(alone):
            plans = [(*plan[:k], switch, *plan[k + 1 :]) for switch in dict.fromkeys([*options[k], plan[k]])]
            plan = self._race(plans, self.effort // alone)
        return plan

    def written(self, plan: _Plan) -> dict[sp.Symbol, sp.Expr]:
        xs, policies = written(self.process.model.dynamics).states, {}
        for d, values, switch in zip(self.free, self.levels, plan, strict=True):
            along = sp.Add(*(symbolic(c, "A slope") * xs[axis] for axis, c in switch.normal))
            sides = [(sp.Ge, switch.lo), (sp.Le, switch.hi)]
            guard = sp.And(*(relation(along, symbolic(end, "An end")) for relation, end in sides if end is not None))
            policies[d.symbol] = sp.Piecewise((values[switch.inside], guard), (values[switch.beyond], True))
        return policies

    def _switches(self, index: int) -> Iterator[_Switch]:
        """The policies to try for one disturbance: the simplest first, in the same order for all disturbances."""
        effects = self._effects[index] / self._spreads
        pushed = int(np.ptp(effects, axis=0).argmax())
        down, up = int(effects[:, pushed].argmin()), int(effects[:, pushed].argmax())
        down, up = (0, len(effects) - 1) if down == up else (down, up)
        yield from (_Switch(level, level) for level in (up, down))
        dynamics = self.process.model.dynamics
        # A push on a velocity is best timed by the position that it feeds, too.
        xs, fs = written(dynamics).states, next_values(dynamics)
        fed = [i for i, f in enumerate(fs) if xs[pushed] in f.free_symbols]
        fed += [i for i, x in enumerate(xs) if x in fs[pushed].free_symbols]
        axes = list(dict.fromkeys([pushed, *np.flatnonzero(np.ptp(effects, axis=0)).tolist(), *fed]))[:3]
        normals: list[tuple[tuple[int, fmpq], ...]] = [((axis, fmpq(1)),) for axis in axes]
        for axis, sign in itertools.product(axes[1:2], (1, -1)):
            ratio = from_float(self._spreads[pushed] / self._spreads[axis])
            normals.append(((pushed, fmpq(1)), (axis, sign * short_decimal(ratio, ratio / 4))))
        for centre, normal in itertools.product(self._centres, normals):
            cut = sum(c * centre[axis] for axis, c in normal)
            yield from (_Switch(up, down, normal, cut), _Switch(down, up, normal, cut))
        yield from (_Switch(level, level) for level in range(len(effects)))
        for one, other in itertools.combinations(sorted({centre[pushed] for centre in self._centres}), 2):
            yield from (_Switch(a, b, normals[0], one, other) for a, b in ((up, down), (down, up)))

    @cached_property
    def _cloud(self) -> Floats:
        """An array [state, sample] of where runs go under constant disturbances, recentred."""
        plans = [tuple(_Switch(k % len(table), k % len(table)) for table in self.tables) for k in (0, -1)]
        seen = [np.array(now.batch.floats()) for _, _, now in self._walk(plans, 32, np.random.default_rng(0))]
        return np.clip(np.nan_to_num(np.hstack(seen)), -1e100, 1e100)

    @cached_property
    def _spreads(self) -> Floats:
        spreads = np.ptp(np.quantile(self._cloud, [0.1, 0.9], axis=1), axis=0)
        return np.where(spreads > 0, spreads, 1.0)

    @cached_property
    def _centres(self) -> list[Point]:
        """Round points to push away from or towards: the middles of bounded sets, and of the runs."""
        origin, count = self.process.origin, len(self._spreads)
        usual = [c + from_float(x) for c, x in zip(origin, np.median(self._cloud, axis=1), strict=True)]
        spreads, centres = list(map(from_float, self._spreads)), []
        for tree in [outside(self.lost), *self.process.leaves][:4]:
            if points := [state.point for state in states_in(tree, count, limit=8)]:
                sides = zip(zip(*points, strict=True), usual, spreads, strict=True)
                centres.append([(min(v) + max(v)) / 2 if max(v) - min(v) < 100 * s else x for v, x, s in sides])
        rounded = (tuple(short_decimal(x, s / 20) for x, s in zip(c, spreads, strict=True)) for c in [*centres, usual])
        return list(dict.fromkeys(rounded))

    @cached_property
    def _effects(self) -> list[Floats]:
        """For each disturbance, an array [level, state] of the mean next state."""
        process, samples = self.process, 8
        cases = [(index, value) for index, table in enumerate(self.tables) for value in table]
        picks = np.tile(np.arange(samples), len(cases))
        batch = Batch(tuple(self._cloud[:, picks * (self._cloud.shape[1] // samples)]))
        values = [
            np.repeat([value if index == k else table[len(table) // 2] for index, value in cases], samples)
            for k, table in enumerate(self.tables)
        ]
        inputs = [np.full(len(picks), floats_of(levels(u, 3)).mean()) for u in written(process.model.dynamics).inputs]
        noise = process.draw(np.random.default_rng(0), samples).take(picks)
        after = process.advance(batch, Batch((*inputs, *self._merged(values, batch, picks), *noise.columns)))
        table = np.clip(np.nan_to_num(np.column_stack(after.batch.floats())), -1e100, 1e100)
        means = table.reshape(len(cases), samples, -1).mean(axis=1)
        return np.split(means, np.cumsum([len(table) for table in self.tables])[:-1])

    def _merged(self, searched: Sequence[Floats], batch: Batch, numbers: Indices) -> list[Floats]:
        columns = iter(() if all(self.is_free) else self.follow(batch, numbers)), iter(searched)
        return [next(columns[is_free]) for is_free in self.is_free]

    def _walk(self, plans: Sequence[_Plan], runs: int, rng: np.random.Generator) -> Iterator[Step]:
        """About `runs` runs under each plan, in the plans' order."""
        each, origin = max(runs // len(self.starts), 1), self.process.origin
        tables = [_tabulated(switches, table, origin) for *switches, table in zip(*plans, self.tables, strict=True)]

        def disturb(batch: Batch, numbers: Indices) -> list[Floats]:
            which, states, columns = numbers // (each * len(self.starts)), batch.floats(), []
            with np.errstate(all="ignore"):
                for slopes, (inside, beyond, lo, hi) in tables:
                    along = sum(slope[which] * states[axis] for axis, slope in slopes.items())
                    columns.append(np.where((lo[which] <= along) & (along <= hi[which]), inside[which], beyond[which]))
            return self._merged(columns, batch, numbers)

        first = self.process.begin(self.starts).take(np.tile(np.arange(len(self.starts)), len(plans)))
        if self.process.model.dynamics.is_continuous:
            paths = PathWalker(self.process, None, disturb, self.steps, fineness=0.7, patience=_PATIENCE)
            return paths.spanning(first, each).walk(first, each, rng)
        return Walker(self.process, self.controller, disturb).walk(first, each, rng)

    def _scores(self, plans: Sequence[_Plan], runs: int, rng: np.random.Generator) -> Floats:
        """An array [plan, run] of how well each run went."""
        horizon, safe = self.steps, outside(self.lost)
        for time, numbers, now in self._walk(plans, runs, rng):
            if not np.any(time):
                scores, (margin, closest) = np.zeros(len(numbers)), np.outer([1, -1], np.full(len(numbers), np.inf))
            else:
                margin[numbers] = np.fmin(margin[numbers], self._depth(safe, now.batch))
                closest[numbers] = np.fmax(closest[numbers], self._depth(self.won, now.batch))
            # A late success is a near miss too.
            won = now.holds & (~now.running | (time == horizon))
            scores[numbers] += won * (1 - _NEAR_MISS * time / horizon)
        scores += _NEAR_MISS * (np.arctan(np.maximum(margin, 0) / 3) + np.arctan(np.minimum(closest, 0) / 3))
        return scores.reshape(len(plans), -1)

    def _depth(self, tree: Set, batch: Batch) -> Floats | float:
        """How far inside a set the states are, in about the runs' standard deviations."""
        if isinstance(tree, Atom):
            poly, unit = self._scaled[str(tree.poly)]
            with np.errstate(all="ignore"):
                return poly.with_size(batch.floats())[0] / unit
        sign = 1 if isinstance(tree, AllOf) else -1
        least: Floats | float = math.inf
        for part in tree.parts:
            least = np.fmin(least, sign * self._depth(part, batch))
        return sign * least

    @cached_property
    def _scaled(self) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            units = {a: float(np.std(p.with_size(list(self._cloud))[0])) or 1.0 for a, p in self.process.atoms.items()}
        return {str(s * a.poly): (p, s * units[a]) for a, p in self.process.atoms.items() for s in (1, -1)}

    def _race(self, plans: Sequence[_Plan], effort: int) -> _Plan:
        """The worst plan, or an earlier one that the runs cannot tell from it."""
        rng, rounds = np.random.default_rng(1), 2 if len(plans) > 4 else 1
        for kept in (3, 1)[-rounds:]:
            runs = min(max(effort // (rounds * len(plans) * self.steps), 32), 8192)
            scores = self._scores(plans, runs, rng)
            ranking = np.argsort(scores.mean(axis=1), kind="stable")
            gaps = scores - scores[ranking[0]]
            simplest = np.argmax(gaps.mean(axis=1) <= gaps.std(axis=1) / math.sqrt(gaps.shape[1]))
            plans = [plans[int(k)] for k in sorted({simplest, *ranking[: kept if kept > 1 else 0]})]
        return plans[0]


def _tabulated(switches: Sequence[_Switch], levels: Floats, origin: Point) -> tuple[dict[int, Floats], Floats]:
    """The slopes by axis, and rows of the two levels and the two ends, with an entry for each switch."""
    axes = sorted({axis for switch in switches for axis, _ in switch.normal})
    slopes = {axis: np.array([to_float(dict(s.normal).get(axis, fmpq(0))) for s in switches]) for axis in axes}
    rows = []
    for s in switches:
        offset = sum(c * origin[axis] for axis, c in s.normal)
        ends = (far if end is None else to_float(end - offset) for end, far in ((s.lo, -math.inf), (s.hi, math.inf)))
        rows.append([levels[s.inside], levels[s.beyond], *ends])
    return slopes, np.array(rows).T


def _sampled(distribution: Distribution) -> Distribution:
    """The distribution or, if only its moments are known, one of three values with about its mean and variance."""
    try:
        sample(distribution, np.random.default_rng(0), 1)
    except ModelError:
        mean, ((side,), *_) = distribution.moment((1,)), distribution.support()
        spread = from_float(math.sqrt(1.5 * max(to_float(distribution.moment((2,)) - mean**2), 0)))
        return Discrete([max(min(mean + k * spread, side.hi), side.lo) for k in (-1, 0, 1)])
    return distribution
