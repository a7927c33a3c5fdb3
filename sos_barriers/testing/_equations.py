"""Strategies for the parts of a problem in continuous time. Each shrinks towards dx = −x·dt/2 + 0.3·dW."""

from __future__ import annotations

from typing import Any

import sympy as sp
import sympy.stats
from hypothesis import strategies as st
from sympy.logic.boolalg import Boolean
from sympy.stats.rv import RandomSymbol

from .._kernel.model.formulas import Formula
from .._model.formulas import always, eventually, until
from .._model.noise import Discrete
from .._model.numbers import symbolic
from .._model.sde import SDE
from ._spellings import renamed
from ._terms import SMALL, add_chosen, decimals, function_terms


@st.composite
def equations(
    draw: st.DrawFn,
    counts: st.SearchStrategy[int],
    jump_sizes: st.SearchStrategy[Any] | None,
    functions: bool,
    chosen: dict[str, st.SearchStrategy[Any]],
) -> SDE:
    """Mildly reverting equations. The second state may have no noise, or share that of the first."""
    count = draw(counts)
    xs, drift, diffusion = sp.symbols(f"x1:{count + 1}"), [], sp.zeros(count, count)
    for index, x in enumerate(xs):
        other = xs[index - 1]
        coupling = draw(decimals(0, 0.5, -0.5)) * other if count > 1 else draw(SMALL) / 2
        drift.append(coupling - draw(decimals(0.5, 1, 0.2)) * x - draw(decimals(0, 0, 1)) * x**3)
        column = index - draw(st.integers(0, min(index, 1)))
        size = draw(decimals(0.3, 0.2, 0.4, *[-0.3, 0] * (index > 0)))
        diffusion[index, column] = size * (1 + draw(decimals(0, 0, 0.5)) * x)
    if functions:
        index = draw(st.integers(0, count - 1))
        term = draw(function_terms(xs[index], xs[index - 1], sp.S.Zero))
        if draw(st.booleans()):
            diffusion[index, index] += term / 20
        else:
            drift[index] += draw(decimals(0.2, -0.2)) * term
    options = add_chosen(draw, xs, drift, chosen)
    jumps = [draw(_jumps(xs, jump_sizes, k)) for k in range(draw(st.integers(1, 2)))] if jump_sizes is not None else []
    return SDE(xs, drift, diffusion, jumps=jumps, **options)


@st.composite
def _jumps(
    draw: st.DrawFn, xs: tuple[sp.Symbol, ...], sizes: st.SearchStrategy[Any], number: int
) -> tuple[sp.Expr, list[sp.Expr]]:
    """A shift, a reset or a reflection of one state. Some land far outside any set that the noise alone would fill."""
    index, size = draw(st.integers(0, len(xs) - 1)), draw(sizes)
    if isinstance(size, Discrete):
        masses = {
            symbolic(value, "A value"): symbolic(p, "A mass")
            for (value,), p in zip(size.atoms, size.masses, strict=True)
        }
        w = sympy.stats.FiniteRV(f"w{number}", masses)
    else:
        w = size.xreplace({rv: renamed(rv, f"w{number}") for rv in size.atoms(RandomSymbol)})
    x, shift = xs[index], draw(decimals(0.3, -0.5, 1))
    after = draw(st.sampled_from([x + shift * w, x + shift, x / 2 + shift * w, shift - x]))
    rate = draw(decimals(0.5, 0.2, 1)) * draw(st.sampled_from([1, 1, 1 + x**2]))
    return rate, [after if k == index else other for k, other in enumerate(xs)]


def tasks_in(room: Boolean, marks: st.SearchStrategy[Boolean]) -> st.SearchStrategy[Formula]:
    """Formulas with no windows, whose runs stay in the room and never go back to an earlier stage."""

    def tasks(a: Boolean, b: Boolean) -> st.SearchStrategy[Formula]:
        return st.sampled_from(
            [
                always(room) & eventually(a),
                until(room, room & a) & until(room, room & b),
                until(room, a & until(room, room & b)),
                always(room & ~a) | until(room, room & b),
                always(room) & ~eventually(a & eventually(b)),
            ]
        )

    return st.tuples(marks, marks).flatmap(lambda pair: tasks(*pair))
