"""The textbook way to bound Car park under its fixed law: an interval Markov decision process, in NumPy and SciPy.

Each cell is a state. The least and the greatest chance of going from each cell to each other are kept in sparse
matrices. A step of value iteration sorts the cells by value, gives each its least chance, and hands out the rest in
that order. Rounding is ignored. This is the baseline of grid_benchmark.py, and shares no code with the package.
"""

import numpy as np
from scipy import sparse
from scipy.special import ndtr

# The mean of each next state is gain * x + offset, and the noise is standard normal.
GAINS, OFFSETS = (0.9, 0.9 - 0.7 * 0.06), (0.7, -0.7 * 0.4)
START = (0, -2)
# Cells further than this from the mean are left out of the matrices, and their chance counts against the bound.
REACH = 4


def chances(lo, hi, edges):
    """For means in [lo, hi], bounds on the chance of each cell along one axis, and on that of missing them all."""
    lo, hi, left, right = lo[:, None], hi[:, None], edges[:-1], edges[1:]
    near = (right > lo - REACH) & (left < hi + REACH)
    first, last = (
        np.where(near, left, np.inf).min(1, keepdims=True),
        np.where(near, right, -np.inf).max(1, keepdims=True),
    )

    def bounds(a, b):
        def within(mean):
            return ndtr(b - mean) - ndtr(a - mean)

        return np.minimum(within(lo), within(hi)), within(np.clip((a + b) / 2, lo, hi))

    least, most = bounds(left, right)
    return least * near, most * near, *(kept.ravel() for kept in bounds(first, last))


def transitions(first, second, rows):
    """From one cell along the first axis and some `rows` along the second: the least chances, and the room above them.

    The last column is for leaving the region.
    """
    least, most = (
        sparse.hstack([sparse.kron(first[k], sparse.csr_array(second[k][rows]), "csr"), 1 - kept[:, None]], "csr")
        for k, kept in ((0, first[3] * second[3][rows]), (1, first[2] * second[2][rows]))
    )
    return least, (most - least).tocsc(), 1 - least.sum(axis=1).view(np.ndarray).ravel()


def expectation(least, room, spare, values, order):
    """For each row, the mean value if the spare chance goes to the cells in this order, as far as each has room."""
    room = room[:, order].tocsr()
    before = np.cumsum(np.append(0, room.data))
    limits = np.repeat(spare + before[room.indptr[:-1]], np.diff(room.indptr))
    room.data = np.clip(limits - before[:-1], 0, room.data)
    return least @ values + room @ values[order]


def bracket(cells, horizon=10):
    """The lower and the upper bound on a square grid. Its count is a multiple of 10, so that no set cuts a cell."""
    edges = np.linspace(-10, 10, cells + 1)
    x1, x2 = np.meshgrid(*[(edges[:-1] + edges[1:]) / 2] * 2, indexing="ij")
    goal, going = (x1 > 4) & (x2 > -4) & (x2 < 0), (x1 < 4) | (np.abs(x2) > 4)

    def blocks(sides, going):
        first, second = (
            chances(g * lo + c, g * hi + c, edges) for g, c, (lo, hi) in zip(GAINS, OFFSETS, sides, strict=True)
        )
        return [transitions([part[k : k + 1] for part in first], second, rows) for k, rows in enumerate(going)]

    whole = blocks([(edges[:-1], edges[1:])] * 2, going)
    # The step from time 0 is taken from the start itself, as ours is.
    (start,) = blocks([(np.array([x]),) * 2 for x in START], [[True]])
    bounds = []
    for sign in (1, -1):
        values = np.append(goal.ravel(), 0.0)
        for _ in range(horizon - 1):
            order = np.argsort(sign * values)
            values[:-1][going.ravel()] = np.concatenate([expectation(*block, values, order) for block in whole])
        bounds.append(float(expectation(*start, values, np.argsort(sign * values))[0]))
    # What was left out may reach the goal.
    return bounds[0], min(bounds[1] + 4 * horizon * float(ndtr(-REACH)), 1)
