"""Strategies for the terms of dynamics, in either kind of time."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import sympy as sp
from hypothesis import strategies as st

from .._model.numbers import symbolic

_NAMES = {"inputs": "u", "disturbances": "d", "parameters": "k"}


def decimals(*values: float) -> st.SearchStrategy[sp.Rational]:
    """One of the values, shrinking towards the first."""
    return st.sampled_from([symbolic(value, "A constant") for value in values])


SMALL = decimals(0, 0.1, -0.1, 0.2, -0.2)


def function_terms(x: sp.Symbol, other: sp.Symbol, w: sp.Expr) -> st.SearchStrategy[sp.Expr]:
    """Terms of about unit size near 0, defined everywhere. Their kinks lie where finite noise can land."""
    edge, rate, y = decimals(0.1, 0, -0.1, 0.2), decimals(3, 1, 8), st.sampled_from([x, other])
    relation = st.sampled_from([">=", ">", "<=", "<", "=="])
    smooth = [sp.sin, sp.cos, sp.tanh, sp.atan, lambda z: sp.exp(-(z**2)), lambda z: sp.log(1 + z**2)]
    return st.one_of(
        st.builds(lambda k, z, c: sp.Max(-1, sp.Min(k * z, c)), rate, y, decimals(1, 0.3)),
        *(st.builds(operator.mul, rate, y).map(f) for f in smooth),
        st.builds(lambda k, z: k * x / (1 + k * z**2), rate, y),
        st.builds(lambda z, c, r: sp.Piecewise((x, sp.Rel(z, c, r)), (1 - 2 * x, True)), y, edge, relation),
        st.builds(lambda f, z, c: f(z - c), st.sampled_from([sp.Abs, sp.sign]), y, edge),
        st.builds(lambda k, z: sp.sqrt(1 + k * z**2) - 1, rate, y),
        st.builds(lambda c, z: c * z, st.sampled_from([sp.sqrt(2), sp.pi]), y),
        st.builds(lambda f, z: f(z + w / 2), st.sampled_from([sp.sin, sp.Abs, sp.sign]), y),
    )


def add_chosen(
    draw: st.DrawFn, xs: Sequence[sp.Symbol], equations: list[sp.Expr], chosen: dict[str, st.SearchStrategy[Any]]
) -> dict[str, Any]:
    """Adds an input, a disturbance or a parameter to one of the equations, and gives the arguments that declare it."""
    options = {}
    for role, limits in chosen.items():
        symbol, index = sp.Symbol(_NAMES[role]), draw(st.integers(0, len(xs) - 1))
        equations[index] += symbol * draw(st.sampled_from([1, -1, 1 + xs[0], 4 * xs[index]]))
        options[role] = {symbol: draw(limits)}
    return options
