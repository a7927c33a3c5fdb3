"""A strategy for whole specifications, whose sets are sized from pilot runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from hypothesis import strategies as st
from sympy.logic.boolalg import Boolean
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .._estimates.policies import RandomPolicy, levels
from .._estimates.simulation import Simulation, simulate
from .._kernel.model.formulas import endless_parts
from .._model.base import exact_dynamics
from .._model.formulas import always, until
from .._model.noise import Discrete
from .._model.numbers import symbolic
from .._model.random_start import distribution
from .._model.sde import SDE
from .._model.sets import ball, box, point
from .._model.specs import ReachAvoid, Safety, Specification, Temporal, unguarded_model
from .._model.system import System
from .._model.written import written
from ._equations import tasks_in
from ._spellings import renamed
from ._strategies import formulas, noise_laws, read_count, read_flags, systems
from ._terms import decimals

_PILOT_RUNS = 500
_FORMULAS_TRIED = 5


def specifications(
    *,
    kind: type | None = None,
    min_states: int = 1,
    max_states: int = 3,
    max_horizon: int = 5,
    bounded: bool = False,
    finite: bool = False,
    functions: bool = False,
    disturbances: bool = False,
    inputs: bool = False,
    open_ended: bool = False,
    parameters: bool = False,
    random_starts: bool = False,
    continuous: bool = False,
    jumps: bool = False,
) -> st.SearchStrategy[Specification]:
    """`Safety` and `ReachAvoid` problems, or only those of one `kind`, which may be `Temporal`.

    Sets are sized from pilot runs, so that most probabilities are well inside (0, 1). With `open_ended`, some have no
    initial set, and some no horizon. With `random_starts`, the start is a `distribution`, which may reach outside the
    safe set. With `continuous`, the horizon is in halves of a unit of time.
    The other options are those of `systems`.
    """
    if kind not in (None, Safety, ReachAvoid, Temporal):
        raise ModelError(f"kind must be Safety, ReachAvoid, Temporal or None, not {kind!r}.")
    read_flags(open_ended=open_ended, random_starts=random_starts)
    if continuous and inputs:
        raise ModelError("No proof takes an SDE with open inputs. Leave out inputs, or close a loop from systems.")
    drawn = _specifications(
        st.sampled_from([kind] if kind else [Safety, ReachAvoid]),
        systems(
            min_states=min_states,
            max_states=max_states,
            bounded=bounded,
            finite=finite,
            functions=functions,
            disturbances=disturbances,
            inputs=inputs,
            parameters=parameters,
            continuous=continuous,
            jumps=jumps,
        ),
        st.integers(1, read_count(max_horizon, "max_horizon")),
    )
    drawn = _randomly_started(drawn, noise_laws(bounded=bounded, finite=finite)) if random_starts else drawn
    return st.builds(_opened, drawn, st.booleans(), st.booleans()) if open_ended else drawn


@st.composite
def _randomly_started(
    draw: st.DrawFn, specs: st.SearchStrategy[Specification], laws: st.SearchStrategy[Any]
) -> Specification:
    """The first state, and perhaps others, are spread round the centre of the initial set."""
    spec, starts = draw(specs), {}
    for k, (x, side) in enumerate(zip(spec.system.states, unguarded_model(spec).initial_pieces[0].box, strict=False)):
        starts[x] = centre = symbolic(side.centre, "A centre")
        if k == 0 or draw(st.booleans()):
            law, scale = draw(laws), draw(decimals(0.05, 0.1, 0.2))
            if isinstance(law, Discrete):
                starts[x] = Discrete(
                    [centre + scale * symbolic(value, "A value") for (value,) in law.atoms], law.masses
                )
            else:
                starts[x] = centre + scale * law.xreplace({rv: renamed(rv, f"{x}_0") for rv in law.atoms(RandomSymbol)})
    return replace(spec, initial=distribution(starts))


def _opened(spec: Specification, no_initial: bool, for_ever: bool) -> Specification:
    for_ever &= not isinstance(spec, Temporal) or len(endless_parts(spec.formula)) < 2
    return replace(spec, initial=None if no_initial else spec.initial, horizon=math.inf if for_ever else spec.horizon)


def _pilot(spec: Specification, start: Sequence[sp.Expr], trajectories: bool = False) -> Simulation:
    dynamics = exact_dynamics(spec.system)
    return simulate(
        spec,
        runs=_PILOT_RUNS,
        start=[*start, *(levels(k, 3)[-1] for k in written(dynamics).parameters)],
        trajectories=trajectories,
        controller=RandomPolicy(dynamics) if dynamics.inputs else None,
        disturbance={d.symbol: levels(d, 3)[-1] for d in written(dynamics).disturbances},
    )


@st.composite
def _specifications(
    draw: st.DrawFn,
    kinds: st.SearchStrategy[type],
    systems: st.SearchStrategy[System | SDE],
    horizons: st.SearchStrategy[int],
) -> Specification:
    kind, system, horizon = draw(kinds), draw(systems), draw(horizons)
    xs, continuous = system.states, isinstance(system, SDE)
    horizon = sp.Rational(horizon, 2) if continuous else horizon
    # Runs settle near 0. A target there is likely, which tests lower bounds, and one in the tail tests upper ones.
    homing = kind is ReachAvoid and draw(st.booleans())
    start = [draw(decimals(0.6, 0.8) if homing and k == 0 else decimals(0, 0.05, -0.05)) for k in range(len(xs))]
    width = draw(decimals(0, 0.01))
    initial = point(dict(zip(xs, start, strict=True)))
    if width:
        initial = box({x: (c - width, c + width) for x, c in zip(xs, start, strict=True)})
    free = Safety(system, initial=initial, safe=sp.true, horizon=horizon)
    runs = _pilot(free, start, trajectories=True).trajectories
    assert runs is not None
    runs = runs[np.isfinite(runs).all(axis=(1, 2)), :, : len(xs)]
    if kind is Temporal:
        return _temporal(draw, free, start, runs)
    if not homing:
        # On an unbounded safe set, no polynomial may fit nonlinear dynamics.
        is_linear = exact_dynamics(system).is_polynomial and exact_dynamics(system).degree <= 1
        unbounded = ["slab", "half-space"] if kind is ReachAvoid or is_linear else []
        # Only a slanted face sees how the noise of two states is correlated.
        slanted = ["diamond"] * 2 * (continuous and len(xs) == 2)
        shape = draw(st.sampled_from(["box", "ball", *unbounded, *slanted]))
        centre = np.round(runs.mean(axis=(0, 1)), 2)
        distances = _distances(shape, runs - centre)
        radius = max(
            _quantile(distances.max(axis=1), draw(st.sampled_from([0.85, 0.3, 0.6, 0.92]))), distances[0, 0] + 0.03
        )
        usual = _shape(shape, xs, centre, radius)
        if kind is Safety:
            return Safety(system, initial=initial, safe=usual, horizon=horizon)
        safe = _shape("box", xs, centre, 1.5 * max(radius, _quantile(_distances("box", runs - centre), 0.99)))
        return ReachAvoid(system, initial=initial, safe=safe, target=~usual, horizon=horizon)
    outer, inner = draw(st.sampled_from(["box", "ball"])), draw(st.sampled_from(["half-space", "slab", "box", "ball"]))
    middle, end = np.round(runs[:, 1].mean(axis=0), 1), np.round(runs[:, -1].mean(axis=0), 2)
    safe = _shape(outer, xs, middle, _quantile(_distances(outer, runs - middle).max(axis=1), 0.95) / 0.9 + 0.03)
    # A low degree resolves only a target that runs stay in, so it is sized by where they end.
    distances = _distances(inner, runs - end)
    radius = min(_quantile(distances[:, -1], draw(st.sampled_from([0.85, 0.75, 0.92]))), distances[0, 0] - 0.05)
    if continuous:
        # A path meets any target near its mean, so this one is centred where few runs get to.
        end = np.round(np.quantile(runs.min(axis=1), 0.2, axis=0) * (np.arange(len(xs)) == 0), 2)
        radius = _quantile(_distances(inner, runs - end).min(axis=1), 0.6)
    return ReachAvoid(system, initial=initial, safe=safe, target=_shape(inner, xs, end, radius), horizon=horizon)


def _temporal(draw: st.DrawFn, free: Safety, start: Sequence[sp.Expr], runs: np.ndarray) -> Temporal:
    """A formula over sets that runs cross, within a room that holds most. Of a few, the first that is in doubt."""
    xs, centre = free.system.states, np.round(runs.mean(axis=(0, 1)), 2)
    room = _shape("box", xs, centre, 1.1 * _quantile(_distances("box", runs - centre).max(axis=1), 0.98) + 0.05)

    def marked(shape: str, share: float, inside: bool) -> Boolean:
        found = _shape(shape, xs, centre, _quantile(_distances(shape, runs[:, 1:] - centre), share))
        return found if inside else ~found

    shapes = st.sampled_from(["half-space", "slab", "ball"])
    marks = st.builds(marked, shapes, st.sampled_from([0.7, 0.4, 0.9]), st.booleans())
    for _ in range(_FORMULAS_TRIED):
        if isinstance(free.system, SDE):
            formula = draw(tasks_in(room, st.builds(marked, shapes, st.sampled_from([0.9, 0.8, 0.7]), st.just(False))))
        else:
            task = draw(formulas(marks, max_window=free.horizon))
            formula = until(room, room & task, within=1) if draw(st.integers(0, 5)) == 5 else always(room) & task
        spec = Temporal(free.system, initial=free.initial, formula=formula, horizon=free.horizon)
        if 0.05 < _pilot(spec, start).probability < 0.95:
            break
    return spec


def _distances(shape: str, offsets: np.ndarray) -> np.ndarray:
    if shape in ("slab", "half-space"):
        return np.abs(offsets[..., 0]) if shape == "slab" else offsets[..., 0]
    return np.asarray(np.linalg.norm(offsets, ord={"box": np.inf, "ball": 2, "diamond": 1}[shape], axis=-1))


def _quantile(values: np.ndarray, share: float) -> float:
    """Just below the largest value at most, so that discrete noise leaves some runs on each side."""
    return float(min(np.quantile(values, share), 0.9 * values.max()))


def _shape(shape: str, xs: Sequence[sp.Symbol], centre: np.ndarray, radius: float) -> Boolean:
    size = symbolic(max(round(float(radius), 2), 0.02), "A radius")
    middle = {x: symbolic(c, "A centre") for x, c in zip(xs, centre, strict=True)}
    if shape == "ball":
        return ball(middle, size)
    if shape == "diamond":
        a, b = (x - c for x, c in middle.items())
        return (abs(a + b) <= size) & (abs(a - b) <= size)
    sides = {x: (None if shape == "half-space" else c - size, c + size) for x, c in middle.items()}
    return box(sides if shape == "box" else {xs[0]: sides[xs[0]]})
