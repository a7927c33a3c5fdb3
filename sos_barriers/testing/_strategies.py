"""Hypothesis strategies. Each shrinks towards one state, short decimals, a box and uniform noise."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
import sympy.stats
from hypothesis import strategies as st
from sympy.logic.boolalg import Boolean

from .._errors import ModelError
from .._estimates import states as search
from .._estimates.simulation import simulate
from .._exact.numbers import symbolic
from .._model.noise import Discrete
from .._model.sets import ball, box, point, read_set
from .._model.specs import ReachAvoid, Safety, Specification
from .._model.system import System, exact_dynamics

_PILOT_RUNS = 500


def _decimals(*values: float) -> st.SearchStrategy[sp.Rational]:
    """One of the values, shrinking towards the first."""
    return st.sampled_from([symbolic(value, "A constant") for value in values])


_SMALL = _decimals(0, 0.1, -0.1, 0.2, -0.2)


def noise_laws(*, bounded: bool = False) -> st.SearchStrategy[Any]:
    """Scalar laws for `noise=`, of a spread near 1. Many are skewed, since symmetry hides errors in odd moments.

    With `bounded`, all have bounded support.
    """
    name, shift, shape, law = st.just("w"), _decimals(0, 0.5, -0.5), st.integers(1, 3), sympy.stats
    half = sp.Rational(1, 2)
    options = [
        shift.map(lambda c: law.Uniform("w", c - 1, c + 1)),
        st.builds(lambda top, p: Discrete([-1, top], [1 - p, p]), _decimals(1, 2), _decimals(0.5, 0.3, 0.1)),
        st.builds(law.Triangular, name, st.just(-2), st.just(2), shift),
        st.builds(lambda a, b: 4 * law.Beta("w", a, b) - 2, shape, shape),
    ]
    if not bounded:
        options += [
            st.builds(law.Normal, name, shift, _decimals(1, 0.5)),
            shape.map(lambda k: (law.Gamma("w", k, 1) - k) * half),
            st.builds(law.Laplace, name, shift, st.just(half)),
            _decimals(1, 0.5, 2).map(lambda rate: law.Poisson("w", rate) - rate),
        ]
    return st.one_of(options)


def _read_symbols(states: Any) -> list[sp.Symbol]:
    symbols = [states] if isinstance(states, sp.Symbol) else states
    if not isinstance(symbols, Sequence) or not symbols or not all(isinstance(x, sp.Symbol) for x in symbols):
        raise ModelError(f"states must be a list of SymPy symbols, not {states!r}.")
    return list(symbols)


def sets(states: Any, *, max_parts: int = 3) -> st.SearchStrategy[Boolean]:
    """Boolean combinations of boxes, balls, half-spaces, quadrics and equalities. One may be empty or unbounded."""
    symbols = _read_symbols(states)
    number, size = _decimals(0, 1, -1, 0.5, -0.5, 2, -1.5), _decimals(1, 0.5, 2)
    named = st.sampled_from(symbols)
    sides = st.dictionaries(named, st.builds(lambda c, r: (c - r, c + r), number, size), min_size=1)
    centres = st.dictionaries(named, number, min_size=1)
    linear = st.dictionaries(named, _decimals(1, -1, 2), min_size=1).map(lambda d: sum(c * x for x, c in d.items()))
    curved = st.builds(lambda p, q, r: p * q + r, linear, linear, st.just(0) | linear)
    relation = st.sampled_from(["<=", "<", ">=", ">", "=="])
    simple = st.one_of(
        sides.map(box),
        st.builds(ball, centres, size),
        st.builds(sp.Rel, linear | curved, number, relation),
        st.builds(sp.Rel, linear.map(sp.Abs), size, relation),
    )

    def combine(parts: st.SearchStrategy[Boolean]) -> st.SearchStrategy[Boolean]:
        return st.builds(sp.And, parts, parts) | st.builds(sp.Or, parts, parts) | parts.map(sp.Not)

    return st.recursive(simple, combine, max_leaves=_read_count(max_parts, "max_parts"))


def states_in(region: Any, states: Any) -> st.SearchStrategy[dict[sp.Symbol, sp.Rational]]:
    """Exact rational states of a set: corners, boundary points and interior points."""
    symbols = _read_symbols(states)
    found = search.states_in(read_set(region, symbols, "The set", [], ()), len(symbols), limit=128)
    points = sorted((s.point for s in found if s.exact), key=lambda p: sum(c.height_bits() for c in p))
    if not points:
        raise ModelError(f"No rational state of {region} was found. Check that the set is not empty.")
    return st.sampled_from([{x: symbolic(c, "A state") for x, c in zip(symbols, p, strict=True)} for p in points])


def _read_count(value: object, what: str, top: int = 100) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 1 <= int(value) <= top:
        raise ModelError(f"{what} must be an integer from 1 to {top}, not {value!r}.")
    return int(value)


def systems(*, min_states: int = 1, max_states: int = 3, bounded: bool = False) -> st.SearchStrategy[System]:
    """Mildly contracting systems: coupled, at times quadratic, with added, multiplied or shared noise."""
    low, high = _read_count(min_states, "min_states"), _read_count(max_states, "max_states")
    if low > high:
        raise ModelError(f"min_states is {low}, above max_states = {high}. Raise max_states.")
    return _systems(st.integers(low, high), noise_laws(bounded=bounded))


@st.composite
def _systems(draw: st.DrawFn, counts: st.SearchStrategy[int], laws: st.SearchStrategy[Any]) -> System:
    count = draw(counts)
    xs, ws = sp.symbols(f"x1:{count + 1}"), sp.symbols(f"w1:{count + 1}")
    dynamics = []
    for index, x in enumerate(xs):
        other, w = xs[index - 1], ws[index - draw(st.integers(0, 1))]
        step = draw(_decimals(0.5, 0.7, 0.3, -0.5)) * x + draw(_SMALL) * other
        step += draw(_decimals(0.1, 0.2)) * w * (1 + draw(_decimals(0, 0, 0.5)) * x)
        # A quadratic term doubles the degree of the program, which three states make slow.
        dynamics.append(step + (draw(_decimals(0, 0, 0.1, -0.1)) * x * other if count < 3 else 0))
    return System(xs, dynamics, {w: draw(laws) for w in ws if sp.Tuple(*dynamics).has(w)})


def specifications(
    *,
    kind: type | None = None,
    min_states: int = 1,
    max_states: int = 3,
    max_horizon: int = 5,
    bounded: bool = False,
) -> st.SearchStrategy[Specification]:
    """`Safety` and `ReachAvoid` problems, or only those of one `kind`.

    Sets are sized from pilot runs, so that most probabilities are well inside (0, 1).
    """
    if kind not in (None, Safety, ReachAvoid):
        raise ModelError(f"kind must be Safety, ReachAvoid or None, not {kind!r}.")
    return _specifications(
        st.sampled_from([kind] if kind else [Safety, ReachAvoid]),
        systems(min_states=min_states, max_states=max_states, bounded=bounded),
        st.integers(1, _read_count(max_horizon, "max_horizon")),
    )


@st.composite
def _specifications(
    draw: st.DrawFn,
    kinds: st.SearchStrategy[type],
    systems: st.SearchStrategy[System],
    horizons: st.SearchStrategy[int],
) -> Specification:
    kind, system, horizon = draw(kinds), draw(systems), draw(horizons)
    xs = system.states
    # Runs settle near 0. A target there is likely, which tests lower bounds, and one in the tail tests upper ones.
    homing = kind is ReachAvoid and draw(st.booleans())
    start = [draw(_decimals(0.6, 0.8) if homing and k == 0 else _decimals(0, 0.05, -0.05)) for k in range(len(xs))]
    width = draw(_decimals(0, 0.01))
    initial = point(dict(zip(xs, start, strict=True)))
    if width:
        initial = box({x: (c - width, c + width) for x, c in zip(xs, start, strict=True)})
    free = Safety(system, initial=initial, safe=sp.true, horizon=horizon)
    runs = simulate(free, runs=_PILOT_RUNS, start=start, trajectories=True).trajectories
    assert runs is not None
    if not homing:
        # On an unbounded safe set, no polynomial may fit nonlinear dynamics.
        unbounded = ["slab", "half-space"] if kind is ReachAvoid or exact_dynamics(system).degree <= 1 else []
        shape = draw(st.sampled_from(["box", "ball", *unbounded]))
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
    return ReachAvoid(system, initial=initial, safe=safe, target=_shape(inner, xs, end, radius), horizon=horizon)


def _distances(shape: str, offsets: np.ndarray) -> np.ndarray:
    if shape in ("slab", "half-space"):
        return np.abs(offsets[..., 0]) if shape == "slab" else offsets[..., 0]
    return np.asarray(np.linalg.norm(offsets, ord=np.inf if shape == "box" else 2, axis=-1))


def _quantile(values: np.ndarray, share: float) -> float:
    """Just below the largest value at most, so that discrete noise leaves some runs on each side."""
    return float(min(np.quantile(values, share), 0.9 * values.max()))


def _shape(shape: str, xs: Sequence[sp.Symbol], centre: np.ndarray, radius: float) -> Boolean:
    size = symbolic(max(round(float(radius), 2), 0.02), "A radius")
    middle = {x: symbolic(c, "A centre") for x, c in zip(xs, centre, strict=True)}
    if shape == "ball":
        return ball(middle, size)
    sides = {x: (None if shape == "half-space" else c - size, c + size) for x, c in middle.items()}
    return box(sides if shape == "box" else {xs[0]: sides[xs[0]]})
