"""A spline in time for a system in discrete time."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from continuous_problems import small_steps
from sympy.stats import Normal

import sos_barriers as sb
from sos_barriers._polynomial.certify import barrier_of

x = sp.Symbol("x")
WALK = sb.Safety(sb.System(x, x + Normal("w", 0, 0.1)), initial=sb.point({x: 0.1}), safe=abs(x) <= 1, horizon=20)


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_the_spline_is_one_polynomial_a_step(side):
    """The stretches have 17 and 3 steps. Each W_k is rebuilt here, and meets the conditions of the plain template."""
    found = sb.certify(WALK, "time-varying", degree=6, knots=2, side=side)
    cs, sign = list(found.polynomials.values()), 1 if side == "lower" else -1
    weights = [[math.comb(k, i) * math.comb(17 - k, 3 - i) for i in range(4)] for k in range(17)]
    ws = [sum(w * c for w, c in zip(row, cs, strict=False)) / math.comb(17, 3) for row in weights] + cs[3:]
    assert len(ws) == 21
    points = np.linspace(-1, 1, 41)
    gaps = [now - WALK.system.expect(later) for now, later in pairwise(ws)] + [ws[-1]]
    assert min((sign * np.polyval(np.array(sp.Poly(g, x).all_coeffs(), float), points)).min() for g in gaps) > -1e-12
    plain = sb.certify(WALK, "time-varying", degree=6, side=side).bound
    assert -1e-6 < sign * (plain - found.bound) < 0.03


def test_many_knots_on_a_short_horizon_are_the_steps_themselves():
    short = replace(WALK, initial=sb.point({x: 0.7}), horizon=3)
    plain, spline = (sb.certify(short, "time-varying", degree=6, **more).bound for more in ({}, {"knots": 50}))
    assert spline == pytest.approx(plain, abs=0.01) and spline <= plain + 1e-6


def test_the_program_does_not_grow_with_the_horizon():
    found = [sb.certify(small_steps(steps), "time-varying", degree=12, knots=4) for steps in (10_000, 10**9)]
    assert 0.84 < found[0].bound < 0.858 and found[1].bound == 0
    assert len(barrier_of(found[0])._statement.conditions) == len(barrier_of(found[1])._statement.conditions)


def test_verify_tries_it():
    result = sb.verify(small_steps(), 0.83, grid=False)
    assert result.verdict == "holds" and "knots" in str(result.lower_certificate)


def test_for_ever_and_for_a_formula():
    system = sb.System(x, x + Normal("w", 0, 0.1))
    spec = sb.Temporal(
        system, initial=WALK.initial, formula=sb.always(abs(x) <= 1) & sb.eventually(x >= 0.3), horizon=30
    )
    lower, upper = (sb.certify(spec, "time-varying", degree=8, knots=2, side=side) for side in ("lower", "upper"))
    low, high = sb.simulate(spec, runs=20_000).interval
    assert lower.bound < high and low < upper.bound < 1
    assert sb.certify(replace(WALK, horizon=math.inf), "time-varying", degree=2, knots=2).bound == 0
