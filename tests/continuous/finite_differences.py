"""The backward equation of a one-state SDE, by finite differences. It imports nothing from the package."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.linalg import expm

x, d, w = sp.symbols("x d w")


@dataclass(frozen=True)
class Problem:
    """A run goes on between `lo` and `hi`. It is worth `below` or `above` if it leaves, and `final` if it never does.

    The noise must not vanish at either end.
    Each jump is a rate, the state after it, and w's values with their weights. d takes the worst of `pushes`.
    """

    drift: sp.Expr
    diffusion: sp.Expr
    lo: sp.Expr
    hi: sp.Expr
    horizon: float
    below: int = 0
    above: int = 0
    final: int = 1
    jumps: tuple = ()
    pushes: tuple = (0,)


def _at(expression, nodes, push=0, draw=0):
    function = sp.lambdify([x, d, w], sp.sympify(expression), "numpy")
    return np.broadcast_to(function(nodes, np.full(len(nodes), float(push)), float(draw)), nodes.shape).astype(float)


def _rates(problem, nodes, push):
    """The generator of a Markov chain on the nodes, whose first and last absorb."""
    h, rates, inner = nodes[1] - nodes[0], np.zeros((len(nodes), len(nodes))), np.arange(1, len(nodes) - 1)
    # The mean over a cell keeps the order of the scheme where the drift has a step.
    drift = np.mean([_at(problem.drift, nodes[inner] + h * s, push) for s in np.arange(-3.5, 4) / 8], axis=0)
    # Central differences, with just enough added diffusion to keep each rate at least 0.
    spread = np.maximum(_at(problem.diffusion, nodes[inner], push) ** 2, np.abs(drift) * h)
    for side in (-1, 1):
        rates[inner, inner + side] = (spread + side * drift * h) / (2 * h**2)
    for rate, after, draws in problem.jumps:
        for draw, weight in draws:
            place = np.clip((_at(after, nodes[inner], push, draw) - nodes[0]) / h, 0, len(nodes) - 1)
            left = np.minimum(place.astype(int), len(nodes) - 2)
            for column, share in (left, left + 1 - place), (left + 1, place - left):
                rates[inner, column] += _at(rate, nodes[inner], push) * float(weight) * share
    return rates - np.diag(rates.sum(axis=1))


def _solve(problem, cells):
    nodes = np.linspace(float(problem.lo), float(problem.hi), cells + 1)
    chains = np.array([_rates(problem, nodes, push) for push in problem.pushes])
    values = np.array([problem.below, *[problem.final] * (cells - 1), problem.above], dtype=float)
    if problem.horizon == math.inf:
        ends, choice, rows = np.diag(np.isin(np.arange(cells + 1), [0, cells])), 0, np.arange(cells + 1)
        for _ in range(1 if len(chains) == 1 else 30):  # Howard's policy iteration.
            values = np.linalg.solve(ends - chains[choice, rows], ends @ values)
            choice = (chains @ values).argmin(axis=0)
        return nodes, values
    steps = 1 if len(chains) == 1 else 4 * cells
    moves = np.array([expm(chain * (float(problem.horizon) / steps)) for chain in chains])
    for _ in range(steps):
        values = (moves @ values).min(axis=0)
    return nodes, values


def solve(problem, states, cells=200):
    """The value at each state, and a generous estimate of its error from grids that are coarser."""
    fine, *coarse = (np.interp(states, *_solve(problem, count)) for count in (cells, cells // 2, cells // 3))
    return fine, 2 * np.abs(fine - coarse).max(axis=0) + 1e-5
