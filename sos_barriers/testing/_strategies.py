"""Hypothesis strategies. Each shrinks towards one state, short decimals, a box and uniform noise."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
import sympy.stats
from hypothesis import strategies as st
from sympy.logic.boolalg import Boolean

from .._errors import ModelError
from .._estimates import states as search
from .._kernel.model.formulas import Formula
from .._model.formulas import always, eventually, until
from .._model.noise import Discrete
from .._model.numbers import symbolic
from .._model.sde import SDE
from .._model.sets import ball, box, read_set
from .._model.system import System
from ._equations import equations
from ._terms import SMALL, add_chosen, decimals, function_terms

_CHANCES = decimals(0.5, 0.3, 0.1, 0.0001)


def noise_laws(*, bounded: bool = False, finite: bool = False) -> st.SearchStrategy[Any]:
    """Scalar laws for `noise=`, of a spread near 1. Many are skewed, since symmetry hides errors in odd moments.

    With `bounded`, all have bounded support. With `finite`, all have two or three values.
    """
    read_flags(finite=finite)
    if finite:
        values = st.sampled_from([(-1, 1), (-1, 2), (-1, 0, 1), (-2, 0.5, 1)])
        return st.builds(lambda v, p: Discrete(v, [*[(1 - p) / len(v[1:])] * len(v[1:]), p]), values, _CHANCES)
    name, shift, shape, law = st.just("w"), decimals(0, 0.5, -0.5), st.integers(1, 3), sympy.stats
    half = sp.Rational(1, 2)
    options = [
        shift.map(lambda c: law.Uniform("w", c - 1, c + 1)),
        st.builds(lambda top, p: Discrete([-1, top], [1 - p, p]), decimals(1, 2), decimals(0.5, 0.3, 0.1)),
        st.builds(law.Triangular, name, st.just(-2), st.just(2), shift),
        st.builds(lambda a, b: 4 * law.Beta("w", a, b) - 2, shape, shape),
    ]
    if not bounded:
        options += [
            st.builds(law.Normal, name, shift, decimals(1, 0.5)),
            shape.map(lambda k: (law.Gamma("w", k, 1) - k) * half),
            st.builds(law.Laplace, name, shift, st.just(half)),
            decimals(1, 0.5, 2).map(lambda rate: law.Poisson("w", rate) - rate),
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
    number, size = decimals(0, 1, -1, 0.5, -0.5, 2, -1.5), decimals(1, 0.5, 2)
    named = st.sampled_from(symbols)
    sides = st.dictionaries(named, st.builds(lambda c, r: (c - r, c + r), number, size), min_size=1)
    centres = st.dictionaries(named, number, min_size=1)
    linear = st.dictionaries(named, decimals(1, -1, 2), min_size=1).map(lambda d: sum(c * x for x, c in d.items()))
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

    return st.recursive(simple, combine, max_leaves=read_count(max_parts, "max_parts"))


def formulas(parts: Any, *, max_parts: int = 3, max_window: int = 3) -> st.SearchStrategy[Formula]:
    """Nestings of `always`, `eventually` and `until`, with and without windows, and of &, | and ~.

    `parts` is a strategy for the sets, or a list of states over which `sets` draws them.
    """
    leaves = parts if isinstance(parts, st.SearchStrategy) else sets(parts, max_parts=1)
    steps = st.integers(0, read_count(max_window, "max_window"))
    windows = st.none() | steps | st.tuples(steps, steps).map(lambda ends: tuple(sorted(ends)))

    def timed(inner: st.SearchStrategy[Any]) -> st.SearchStrategy[Formula]:
        simple = st.builds(
            lambda f, part, window: f(part, window), st.sampled_from([always, eventually]), inner, windows
        )
        return simple | st.builds(until, inner, inner, windows)

    def combine(inner: st.SearchStrategy[Any]) -> st.SearchStrategy[Formula]:
        joins = st.sampled_from([operator.and_, operator.or_, lambda a, b: ~b | a, lambda a, b: ~(a & b)])
        return timed(inner) | st.builds(lambda join, a, b: join(a, b), joins, inner, timed(inner))

    drawn = st.recursive(leaves, combine, max_leaves=read_count(max_parts, "max_parts"))
    return drawn.flatmap(lambda f: st.just(f) if isinstance(f, Formula) else timed(st.just(f)))


def states_in(region: Any, states: Any) -> st.SearchStrategy[dict[sp.Symbol, sp.Rational]]:
    """Exact rational states of a set: corners, boundary points and interior points."""
    symbols = _read_symbols(states)
    found = search.states_in(read_set(region, symbols, "The set", [], ()), len(symbols), limit=128)
    points = sorted((s.point for s in found if s.exact), key=lambda p: sum(c.height_bits() for c in p))
    if not points:
        raise ModelError(f"No rational state of {region} was found. Check that the set is not empty.")
    return st.sampled_from([{x: symbolic(c, "A state") for x, c in zip(symbols, p, strict=True)} for p in points])


def read_count(value: object, what: str, top: int = 100) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 1 <= int(value) <= top:
        raise ModelError(f"{what} must be an integer from 1 to {top}, not {value!r}.")
    return int(value)


def read_flags(**flags: object) -> None:
    for name, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise ModelError(f"{name} must be True or False, not {value!r}.")


def systems(
    *,
    min_states: int = 1,
    max_states: int = 3,
    bounded: bool = False,
    finite: bool = False,
    functions: bool = False,
    disturbances: bool = False,
    inputs: bool = False,
    parameters: bool = False,
    continuous: bool = False,
    jumps: bool = False,
) -> st.SearchStrategy[System | SDE]:
    """Mildly contracting systems: coupled, at times quadratic, with added, multiplied or shared noise.

    With `functions`, one equation has a saturation, a branch, a quotient, a root or a smooth function, which at times
    holds the noise. With `disturbances`, `inputs` or `parameters`, there is one of each, an interval or a few values.
    With `finite`, all of these and the noise have few values, so the probability is rational.

    With `continuous`, each is an `SDE`, which has Poisson `jumps` if those are asked for. `bounded` and `finite` then
    speak of the sizes of the jumps.
    """
    low, high = read_count(min_states, "min_states"), read_count(max_states, "max_states")
    read_flags(functions=functions, disturbances=disturbances, inputs=inputs, parameters=parameters)
    read_flags(continuous=continuous, jumps=jumps)
    if jumps and not continuous:
        raise ModelError("Only an SDE has jumps. Give continuous=True as well.")
    if low > high:
        raise ModelError(f"min_states is {low}, above max_states = {high}. Raise max_states.")
    chosen = {"disturbances": _limits(finite, 0.05)} if disturbances else {}
    chosen |= {"inputs": _limits(finite, 0.1)} if inputs else {}
    chosen |= {"parameters": _limits(finite, 0.05)} if parameters else {}
    counts, noise = st.integers(low, high), noise_laws(bounded=bounded, finite=finite)
    if continuous:
        return equations(counts, noise if jumps else None, functions, chosen)
    return _systems(counts, noise, functions, chosen)


def _limits(finite: bool, size: float) -> st.SearchStrategy[Any]:
    unit = symbolic(size, "A limit")
    sets: list[Any] = [{-unit, unit}, {0, unit}, {-unit, 0, unit / 2}]
    return st.sampled_from(sets if finite else [(-unit, unit), (0, unit), (-unit, unit / 2), *sets[:2]])


@st.composite
def _systems(
    draw: st.DrawFn,
    counts: st.SearchStrategy[int],
    laws: st.SearchStrategy[Any],
    functions: bool,
    chosen: dict[str, st.SearchStrategy[Any]],
) -> System:
    count = draw(counts)
    xs, ws = sp.symbols(f"x1:{count + 1}"), sp.symbols(f"w1:{count + 1}")
    dynamics = []
    for index, x in enumerate(xs):
        other, w = xs[index - 1], ws[index - draw(st.integers(0, 1))]
        step = draw(decimals(0.5, 0.7, 0.3, -0.5)) * x + draw(SMALL) * other
        step += draw(decimals(0.1, 0.2)) * w * (1 + draw(decimals(0, 0, 0.5)) * x)
        # A quadratic term doubles the degree of the program, which three states make slow.
        dynamics.append(step + (draw(decimals(0, 0, 0.1, -0.1)) * x * other if count < 3 else 0))
    if functions:
        index = draw(st.integers(0, count - 1))
        dynamics[index] += draw(decimals(0.1, -0.1)) * draw(function_terms(xs[index], xs[index - 1], ws[index]))
    options = add_chosen(draw, xs, dynamics, chosen)
    return System(xs, dynamics, {w: draw(laws) for w in ws if sp.Tuple(*dynamics).has(w)}, **options)
