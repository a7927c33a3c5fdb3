"""Drawn problems. No grid crosses a value that was found in another way: exactly, by quadrature, or by a polynomial."""

import functools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from scipy import stats

import sos_barriers as sb
from sos_barriers._kernel.grid.state_boxes import locate
from sos_barriers.testing import specifications

x, y, u, d, w, v = sp.symbols("x y u d w v")
TENTHS = [Fraction(k, 10) for k in range(-10, 11)]
# Each is read with SymPy's functions and with Python's, on fractions.
STEPS = [
    lambda f, c, x, u, d, w: x + u * c[0] + d * c[1] + w,
    lambda f, c, x, u, d, w: c[0] * x * w + u * d + c[1],
    lambda f, c, x, u, d, w: f.max(c[0] * x + w, c[1]) - u * x**2 + d,
    lambda f, c, x, u, d, w: f.pick(x + w >= c[0], x - u, c[1] * x + d + w),
    lambda f, c, x, u, d, w: f.pick(x > c[0], c[1] + u, x + d) + w,
]


class Exact:
    max = staticmethod(max)
    pick = staticmethod(lambda guard, a, b: a if guard else b)


class Symbolic:
    max = staticmethod(sp.Max)
    pick = staticmethod(lambda guard, a, b: sp.Piecewise((a, guard), (b, True)))


@pytest.mark.parametrize("seed", range(20))
def test_finite_games_against_their_exact_values(seed):
    """Everything is in tenths, so runs land on the edges of sets, of guards and of cells all the time."""
    rng = random.Random(seed)
    step, c, horizon = STEPS[seed % len(STEPS)], rng.sample(TENTHS[3:-3], 2), rng.randint(1, 3)
    inputs, pushes, values = (rng.sample(TENTHS[5:-5], rng.randint(*sizes)) for sizes in ((1, 3), (1, 2), (2, 3)))
    weights = [rng.randint(1, 9) for _ in values]
    masses = [Fraction(k, sum(weights)) for k in weights]
    lo, hi, goal, strict = rng.choice(TENTHS[:8]), rng.choice(TENTHS[-8:]), rng.choice(TENTHS[10:]), rng.random() < 0.5

    def safe(x):
        return (x > lo) & (x <= hi) if strict else (x >= lo) & (x < hi)

    @functools.cache
    def value(state, time, choose=None):
        if not safe(state) or (seed % 2 and state >= goal) or time == horizon:
            return int(safe(state) and (not seed % 2 or state >= goal))
        return max(
            min(
                sum(
                    p * value(step(Exact, c, state, a, b, z), time + 1, choose)
                    for z, p in zip(values, masses, strict=True)
                )
                for b in pushes
            )
            for a in (choose(state, time) if choose else inputs)
        )

    numbers = [sp.Rational(k) for k in c]
    noise = {w: sb.Discrete(values, masses)}
    system = sb.System(
        [x], [step(Symbolic, numbers, x, u, d, w)], noise, inputs={u: set(inputs)}, disturbances={d: set(pushes)}
    )
    kind = functools.partial(sb.ReachAvoid, target=x >= goal) if seed % 2 else sb.Safety
    spec, starts = kind(system, initial=sb.point({x: 0}), safe=safe(x), horizon=horizon), TENTHS[::2]
    for cells in (rng.randint(1, 30), 2000):
        lower, upper = (sb.certify_on_grid(spec, cells=cells, side=side) for side in ("lower", "upper"))
        proof = lower._checked.proofs[-1].proof

        def choose(state, time, proof=proof):
            # These states have few digits, so a float stands for each exactly.
            return [sorted(inputs)[proof.controller[time, 0][locate(proof.grid.axes, np.array([[float(state)]]))][0]]]

        assert lower.bound <= value(0, 0, choose) <= value(0, 0) <= upper.bound
        rows = np.array(starts, float)[:, None]
        for start, least, most in zip(starts, lower.bound_at(rows), upper.bound_at(rows), strict=True):
            assert least <= value(start, 0, choose) <= value(start, 0) <= most
        assert lower.bound_at(starts[4]) <= value(starts[4], 0, choose) and value(starts[4], 0) <= upper.bound_at(
            starts[4]
        )


LAWS = [
    stats.norm(0.1, 0.3),
    stats.laplace(0, 0.2),
    stats.triang(0.3, -0.5, 1.2),
    stats.uniform(-0.6, 1),
    stats.t(3, 0, 0.2),
]
MEANS = [lambda f, a, x: a * x, lambda f, a, x: f.sin(4 * a * x) / 2, lambda f, a, x: abs(x - a / 3) - x**2]


@pytest.mark.parametrize("seed", range(10))
def test_densities_against_quadrature(seed):
    rng = random.Random(seed)
    law, mean, a, horizon = LAWS[seed % 5], MEANS[seed % 3], rng.randint(-12, 12) / 10, rng.randint(2, 4)
    edges, starts = np.linspace(-1, 1, 1001), np.linspace(-1, 1, 21)
    moves, first = (np.diff(law.cdf(edges - mean(np, a, at)[:, None])) for at in (edges[:-1] + 0.001, starts))
    values = np.ones(1000)
    for _ in range(horizon - 1):
        values = moves @ values
    truth = first @ values
    spec = sb.Safety(sb.System([x], [mean(sp, a, x) + w], {w: law}), safe=sb.box({x: (-1, 1)}), horizon=horizon)
    for cells in (rng.randint(2, 12), 120):
        lower, upper = (sb.certify_on_grid(spec, cells=cells, side=side) for side in ("lower", "upper"))
        least, most = lower.bound_at(starts[:, None]), upper.bound_at(starts[:, None])
        # The quadrature is good to about a millionth.
        assert (least <= truth + 1e-5).all() and (truth - 1e-5 <= most).all()
        assert lower.bound <= truth.min() + 1e-5 and truth.max() - 1e-5 <= upper.bound
    assert (most - least).max() < (0.15 if law.dist.name == "uniform" else 0.02)


@pytest.mark.parametrize("covariance", [0, 0.06, -0.09, 0.12])
def test_a_normal_vector_against_its_distribution_function(covariance):
    """The last is singular."""
    law = stats.multivariate_normal([0.1, 0], [[0.16, covariance], [covariance, 0.09]], allow_singular=True, seed=0)
    system = sb.System([x, y], [x / 2 + y / 4 + w, y - x / 5 + v], {(w, v): law})
    spec = sb.Safety(system, initial=sb.point({x: 0.4, y: 0.2}), safe=sb.box({x: (-1, 0.6), y: (-0.5, 0.5)}), horizon=1)
    truth = law.cdf([0.35, 0.38], lower_limit=[-1.25, -0.62])
    for cells in (5, 100):
        lower, upper = (sb.certify_on_grid(spec, cells=cells, side=side).bound for side in ("lower", "upper"))
        assert lower <= truth + 1e-4 and truth - 1e-4 <= upper
    assert upper - lower < 0.06


def test_a_mixture_and_a_round_set_against_a_closed_form():
    mode = sp.stats.Bernoulli("mode", 0.3)
    noises = [sp.stats.Normal(f"w{k}", 0, sigma) for k, sigma in enumerate((0.4, 0.4, 1, 1))]
    system = sb.System([x, y], [sp.Piecewise((noises[k], sp.Eq(mode, 1)), (noises[k + 2], True)) for k in (0, 1)])
    spec = sb.Safety(system, initial=sb.point({x: 0, y: 0}), safe=x**2 + y**2 <= 1, horizon=2)
    truth = (1 - 0.3 * math.exp(-1 / 0.32) - 0.7 * math.exp(-1 / 2)) ** 2
    for cells in (3, 200):
        lower, upper = (sb.certify_on_grid(spec, cells=cells, side=side).bound for side in ("lower", "upper"))
        assert lower <= truth <= upper
    assert upper - lower < 0.02


@settings(max_examples=8)
@given(specifications(max_states=2, max_horizon=3))
def test_no_grid_crosses_a_polynomial_bound(spec):
    lower, upper = (sb.certify(spec, "time-varying", degree=4, side=side) for side in ("lower", "upper"))
    states = np.random.default_rng(0).uniform(-2, 2, (20, len(spec.system.states)))
    for cells in (3, 40):
        below, above = (sb.certify_on_grid(spec, cells=cells, side=side) for side in ("lower", "upper"))
        assert below.bound <= min(upper.bound, above.bound) and lower.bound <= above.bound
        assert (below.bound_at(states) <= np.minimum(upper.bound_at(states), above.bound_at(states))).all()
        assert (lower.bound_at(states) <= above.bound_at(states)).all()
