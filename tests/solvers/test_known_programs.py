"""Models whose answers are known by construction, over many orders of scale.

Each maker takes a random generator, and returns a problem, its answer, and the size of its objective's unit.
The answer is an optimum, "feasible", "infeasible" or "unbounded". Data are small integers times powers of two
wherever rounding could change the answer.

    python tests/solvers/test_known_programs.py 300    # the share of each outcome, on 300 draws of each kind
"""

import sys
from collections import Counter

import numpy as np
import picos
import pytest
import sympy as sp
from SumOfSquares import SOSProblem, poly_opt_prob

import sos_barriers as sb

x, y, t = sp.symbols("x y t")


def powers(rng, spread, size=None):
    return 2.0 ** rng.integers(-spread, spread + 1, size)


def symmetric(rng, n):
    matrix = rng.integers(-3, 4, (n, n))
    return matrix + matrix.T


def unimodular(rng, n):
    """An integer matrix and its integer inverse."""
    matrix = (np.tril(rng.integers(-1, 2, (n, n)), -1) + np.eye(n)) @ (
        np.triu(rng.integers(-1, 2, (n, n)), 1) + np.eye(n)
    )
    return matrix, np.rint(np.linalg.inv(matrix))


def scaled_sdp(rng, matrices, rhs, cost):
    """Minimise <cost, X> with <matrices[i], X> = rhs[i], in drawn units, as it stands or as its dual's form."""
    spread = rng.choice([0, 3, 10])
    side, size, unit = powers(rng, spread, len(cost)), powers(rng, 3 * spread), powers(rng, 3 * spread)
    rows, both = powers(rng, 2 * spread, len(rhs)), np.outer(side, side)
    prob, X = SOSProblem(), picos.SymmetricVariable("X", len(cost))
    prob.add_constraint(X >> 0)
    for matrix, value, row in zip(matrices, rhs, rows, strict=True):
        prob.add_constraint((picos.Constant(row * matrix * both) | X) == float(row * value * size))
    objective = picos.Constant(unit * cost * both) | X
    prob.set_objective("min", objective)
    return prob, objective, size * unit


def complementary_pair(rng):
    n = rng.integers(2, 7)
    rank, (basis, inverse) = rng.integers(1, n), unimodular(rng, n)
    primal, slack = basis[:, :rank] @ basis[:, :rank].T, inverse[rank:].T @ inverse[rank:]
    # The first equation bounds X, so the dual has an interior.
    matrices = [np.eye(n), *(symmetric(rng, n) for _ in range(rng.integers(1, n * (n + 1) // 2)))]
    duals = rng.integers(-3, 4, len(matrices))
    return matrices, [np.sum(a * primal) for a in matrices], slack + np.tensordot(duals, matrices, 1), primal


def sdp_with_optimum(rng):
    matrices, rhs, cost, primal = complementary_pair(rng)
    prob, objective, unit = scaled_sdp(rng, matrices, rhs, cost)
    if rng.random() < 0.3:
        prob.add_constraint(objective >= -unit * 10.0 ** rng.integers(5, 13))
    return prob, np.sum(cost * primal) * unit, unit


def matrix_inequality(rng):
    matrices, rhs, cost, primal = complementary_pair(rng)
    spread = rng.choice([0, 3, 10])
    side, units, unit = powers(rng, spread, len(cost)), powers(rng, 2 * spread, len(rhs)), powers(rng, 3 * spread)
    prob, z, both = SOSProblem(), picos.RealVariable("z", len(rhs)), np.outer(side, side)
    terms = [z[k] * picos.Constant(units[k] * matrix * both) for k, matrix in enumerate(matrices)]
    prob.add_constraint(picos.sum(terms) << picos.Constant(cost * both))
    prob.set_objective("max", picos.Constant(unit * units * rhs) | z)
    return prob, np.sum(cost * primal) * unit, unit


def infeasible_sdp(rng):
    n = rng.integers(2, 7)
    matrices = [symmetric(rng, n) for _ in range(rng.integers(1, n + 2))]
    rhs, factor = rng.integers(-5, 6, len(matrices)), unimodular(rng, n)[0][: rng.integers(1, n + 1)]
    # The equations add up to <a semidefinite matrix, X> < 0.
    matrices.append(factor.T @ factor - sum(matrices))
    prob, _, unit = scaled_sdp(rng, matrices, [*rhs, -rhs.sum() - 2.0 ** -rng.integers(0, 25)], symmetric(rng, n))
    return prob, "infeasible", unit


def unbounded_sdp(rng):
    n = rng.integers(2, 7)
    v = unimodular(rng, n)[0][0]
    ray = np.outer(v, v)
    *matrices, cost = (np.sum(ray**2) * a - np.sum(a * ray) * ray for a in (symmetric(rng, n) for _ in range(n)))
    prob, _, unit = scaled_sdp(rng, matrices, [np.trace(a) for a in matrices], cost - ray * 2.0 ** -rng.integers(0, 15))
    return prob, "unbounded", unit


def sum_of_squares(rng):
    """A sum of squares with a zero that may be far from the origin, and its variables."""
    symbols = [x, y][: rng.integers(1, 3)]
    half = int(rng.integers(1, 5 - len(symbols)))
    reach = int(10 ** rng.uniform(0, 5 / half))
    us = [s * sp.Integer(2) ** int(rng.integers(-6, 7)) - int(rng.integers(-reach, reach + 1)) for s in symbols]
    monomials = [u**k for u in us for k in range(1, half + 1)] + [us[0] * us[-1]] * (half > 1)
    squares = [u**half for u in us]
    squares += [sum(int(rng.integers(-2, 3)) * m for m in monomials) for _ in range(rng.integers(0, 3))]
    return sum(q**2 for q in squares), symbols


def least_value(rng):
    (p, symbols), unit = sum_of_squares(rng), sp.Integer(2) ** int(rng.integers(-30, 31))
    least, prob = int(rng.integers(-3, 4)), SOSProblem()
    prob.add_sos_constraint(sp.expand(unit * (p + least) - t), symbols)
    if rng.random() < 0.3:
        prob.add_constraint(prob[t] >= -float(unit) * 10.0 ** rng.integers(3, 13))
    prob.set_objective("max", prob[t])
    return prob, float(unit * least), float(unit)


def membership(rng):
    (p, symbols), unit = sum_of_squares(rng), sp.Integer(2) ** int(rng.integers(-30, 31))
    least, prob = int(rng.integers(-1, 2)), SOSProblem()
    prob.add_sos_constraint(sp.expand(unit * (p + least)), symbols)
    return prob, "infeasible" if least < 0 else "feasible", 1


def motzkin(rng):
    u, v = (s * sp.Integer(2) ** int(rng.integers(-6, 7)) + int(rng.integers(-2, 3)) for s in (x, y))
    p = sp.Integer(2) ** int(rng.integers(-30, 31)) * (u**4 * v**2 + u**2 * v**4 - 3 * u**2 * v**2 + 1)
    prob, times = SOSProblem(), rng.random() < 0.3
    prob.add_sos_constraint(sp.expand(p * (u**2 + v**2 + 1) if times else p), [x, y])
    return prob, "feasible" if times else "infeasible", 1


def on_an_interval(rng):
    unit = sp.Integer(2) ** int(rng.integers(-10, 11))
    lo, width = int(10 ** rng.uniform(0, 3.5)) * int(rng.choice([-1, 1])), int(rng.integers(1, 30))
    inside = sp.expand((x - lo * unit) * ((lo + width) * unit - x))
    return poly_opt_prob([x], x, ineqs=[inside], deg=int(rng.integers(1, 4))), float(lo * unit), float(unit)


def rounded_multiple(rng):
    """t·p is a sum of squares for each t ≥ 0, but p has a zero, so once it is rounded that may need t = 0."""
    (p, symbols), top, prob = sum_of_squares(rng), 10 ** rng.uniform(-3, 3), SOSProblem()
    prob.add_sos_constraint(sp.expand(t * p.subs(x, x * sp.Rational(int(rng.integers(1, 30)), 7)) / 3), symbols)
    prob.add_list_of_constraints([prob[t] >= top / 2, prob[t] <= top])
    prob.set_objective("max", prob[t])
    return prob, top, top


MAKERS = [
    *(sdp_with_optimum, matrix_inequality, infeasible_sdp, unbounded_sdp),
    *(least_value, membership, motzkin, on_an_interval, rounded_multiple),
]


def outcome(maker, seed, solver=None):
    """Returns "right" or "failed", or else says what is wrong."""
    prob, answer, unit = maker(np.random.default_rng(seed))
    try:
        sb.solve(prob, solver)
    except picos.SolutionFailure:
        return {"unknown": "failed", answer: "right"}.get(prob.status, f"{prob.status}, not {answer}")
    if isinstance(answer, str):
        return "right" if answer == "feasible" else f"optimal, not {answer}"
    return "right" if abs(prob.value - answer) <= 2e-5 * max(abs(answer), unit) else f"{prob.value}, not {answer}"


@pytest.mark.parametrize("maker", MAKERS)
def test_the_answer_is_right_or_there_is_none(maker):
    outcomes = Counter(outcome(maker, seed, [None, "cvxopt", "clarabel"][seed % 3]) for seed in range(24))
    assert set(outcomes) <= {"right", "failed"} and outcomes["right"] >= 17


if __name__ == "__main__":
    for maker in MAKERS:
        print(maker.__name__, dict(Counter(outcome(maker, seed) for seed in range(int(sys.argv[1])))), flush=True)
