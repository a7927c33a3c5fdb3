"""Drawn loops: small ones against the grid, and larger ones against importance sampling in plain NumPy."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import sos_barriers as sb

x, y, w, d = sp.symbols("x y w d")
NOISES = [stats.norm(0, 0.15), stats.uniform(-0.3, 0.6), stats.laplace(0, 0.1), sb.Discrete([-0.23, 0.01, 0.29])]
TERMS = [
    lambda a, b: 0,
    lambda a, b: a * b,
    lambda a, b: a**3,
    lambda a, b: sp.sin(3 * a),
    lambda a, b: sp.Max(-0.3, sp.Min(0.3, a + b)),
    lambda a, b: sp.sign(b - 0.3),
    lambda a, b: a / (1 + b**2),
    lambda a, b: 3 * a * w,
    lambda a, b: sp.Abs(a),
]


def small_loop(seed):
    """The nonlinear term is mild in some, and as large as the linear ones in others."""
    rng = np.random.default_rng(seed)

    def number(lo, hi):
        return round(float(rng.uniform(lo, hi)), 2)

    states, pushed = [x, y][: 1 + (seed % 4 == 3)], seed % 5 == 2
    term = rng.choice([0.05, 0.2, 0.7]) * rng.choice([-1, 1]) * TERMS[seed % len(TERMS)](x, states[-1])
    step = [number(-0.8, 0.8) * x + term + w + d * int(pushed), number(-0.5, 0.5) * y + number(0.3, 0.7) * x]
    noise, disturbances = {w: NOISES[rng.integers(4) * rng.integers(2)]}, {d: (-0.03, 0.05)} if pushed else None
    system = sb.System(states, step[: len(states)], noise, disturbances=disturbances)
    start, width = number(-0.2, 0.2), rng.choice([0, 0.05])
    common = {"initial": sb.box(dict.fromkeys(states, (start, start + width))), "horizon": int(rng.integers(2, 8))}
    safe = sb.box({s: (-number(0.35, 0.8), number(0.35, 0.8)) for s in states})
    if seed % 7 == 5:
        return sb.ReachAvoid(system, safe=safe, target=x >= number(0.21, 0.3), **common)
    if seed % 7 == 6:
        return sb.Temporal(system, formula=sb.always(safe) & sb.eventually(abs(x) <= 0.3, within=(1, 2)), **common)
    return sb.Safety(system, safe=safe, **common)


def check_against_the_grid(seed):
    """Gives the count of bounds that are not trivial."""
    spec, useful = small_loop(seed), 0
    count = len(spec.system.states)
    states = np.random.default_rng(seed).uniform(-0.4, 0.4, (70, count))
    for side, other, sign in ("lower", "upper", 1), ("upper", "lower", -1):
        ours, grid = sb.certify_linear(spec, side=side), sb.certify_on_grid(spec, side=other, cells=400 // count**3)
        assert sign * (grid.bound - ours.bound) >= 0
        assert (sign * (grid.bound_at(states) - ours.bound_at(states)) >= 0).all()
        assert (sign * (grid.bound_at(states[:4]) - ours.bound_at(states[:4])) >= 0).all()
        useful += 1e-6 < ours.bound < 1 - 1e-12
    return useful


def test_no_bound_crosses_the_grid_s():
    assert sum(map(check_against_the_grid, range(9))) >= 9


def sampled_risk(a, g, faces, limits, start, horizon, rng, runs=4000):
    """Each run is drawn given that it crosses one face at one time. The risk is Σ P(crossing) times E 1/crossings."""
    rows, rooms, response, mean = [], [], np.zeros((len(a), horizon * g.shape[1])), start
    for time in range(horizon):
        response, mean = a @ response, a @ mean
        response[:, time * g.shape[1] : (time + 1) * g.shape[1]] = g
        rows, rooms = [*rows, *(faces @ response)], [*rooms, *(limits - faces @ mean)]
    lengths = np.linalg.norm(rows, axis=1)
    rows, rooms = np.array(rows) / lengths[:, None], np.array(rooms) / lengths
    chances = stats.norm.sf(rooms)
    chosen, noise = rng.choice(len(rows), runs, p=chances / chances.sum()), rng.normal(size=(runs, rows.shape[1]))
    beyond = stats.norm.isf(rng.random(runs) * chances[chosen])
    noise += (beyond - (noise * rows[chosen]).sum(axis=1))[:, None] * rows[chosen]
    shares = chances.sum() / np.maximum((noise @ rows.T >= rooms).sum(axis=1), 1)
    return shares.mean(), shares.std() / runs**0.5


@pytest.mark.parametrize("seed", range(8))
def test_larger_loops_against_importance_sampling(seed):
    rng = np.random.default_rng(seed)
    count, horizon = int(rng.integers(4, 13)), int(rng.integers(10, 40))
    a = rng.normal(size=(count, count)) + rng.choice([0, 6]) * np.eye(count)
    a = (a * rng.uniform(0.7, 1.02) / np.abs(np.linalg.eigvals(a)).max()).round(3)
    g, start = rng.normal(size=(count, rng.integers(1, count))).round(2), rng.normal(size=count).round(2)
    faces = rng.normal(size=(5, count)).round(2)
    spread = sum(np.linalg.matrix_power(a, k) @ g @ g.T @ np.linalg.matrix_power(a, k).T for k in range(horizon))
    limits = (rng.uniform(3.5, 7) * np.sqrt(np.diag(faces @ spread @ faces.T)) + np.abs(faces @ start)).round(2)
    system = sb.System.from_matrices(a, G=g)
    initial, safe = sb.point(dict(zip(system.states, start, strict=True))), sb.polytope(faces, limits, system.states)
    spec = sb.Safety(system, initial=initial, safe=safe, horizon=horizon)
    risk, error = sampled_risk(a, g, faces, limits, start, horizon, rng)
    least, most = 1 - sb.certify_linear(spec, side="upper").bound, 1 - sb.certify_linear(spec).bound
    assert 0.5 * risk < least <= risk * (1 + 1e-6) + 4 * error and risk * (1 - 1e-6) - 4 * error <= most < 1.5 * risk
