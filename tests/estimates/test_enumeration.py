"""Exact probabilities by following every run, against known values and against the other estimates."""

import math

import pytest
import sympy as sp
from flint import fmpq
from scipy import stats
from sympy.stats import Bernoulli, Normal

import sos_barriers as sb
from sos_barriers import always, eventually, until
from sos_barriers._estimates.enumeration import exact_bracket

x, u, d, w = sp.symbols("x u d w")
COIN = {w: sb.Discrete([-1, 1])}
WALK = sb.System(x, x + w, COIN)


def within(bound, horizon, dynamics, noise=COIN, **options):
    return sb.Safety(sb.System(x, dynamics, noise, **options), safe=abs(x) <= bound, horizon=horizon)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        (sb.Temporal(WALK, formula=until(x >= -0.5, x >= 0.5, within=(2, 3)), horizon=4), ["3/8"] * 2),
        (sb.Temporal(WALK, formula=always((x < 0.5) | eventually(x < 0.5, within=2)), horizon=5), ["15/32"] * 2),
        (sb.ReachAvoid(WALK, safe=x > -2, target=x > 2, horizon=3), ["1/8"] * 2),
        (within(0.3, 4, x + w / 10), ["7/8"] * 2),
        (within(1, 2, x + 2 * Bernoulli("b", 0.3), None), ["49/100"] * 2),
        (within(1, 1, w, {w: stats.binom(3, 0.1)}), ["243/250"] * 2),
        (within(1, 2, sp.sqrt(x + 1) * (w + 1) / 2), ["3/4"] * 2),
        (within(1.5, 2, sp.sin(x) + w), ["1/2"] * 2),
        (within(1, 1, (sp.sin(w) ** 2 + sp.cos(w) ** 2) * (w + 1) / 2), ["1/2", "1"]),
        (within(1, 3, u * d + (w + 1) / 4, inputs={u: {-1, 1}}, disturbances={d: {-1, 1}}), ["1/8"] * 2),
        (within(1, 1, w + d, disturbances={d: (0, 1)}), ["0", "1/2"]),
        (within(1, 1, 2 * w + u, inputs={u: (0, 1)}), ["1/2", "1"]),
        (within(1, 1, Normal("n", 0, 1), None), ["0", "1"]),
    ],
)
def test_known_values(spec, expected):
    assert list(map(str, exact_bracket(spec, (fmpq(0),)))) == expected


def test_runs_that_cannot_be_followed_to_their_end_count_as_anything():
    spec = sb.ReachAvoid(WALK, safe=x > -2, target=x > 2, horizon=math.inf)
    (lo, hi), (closer_lo, closer_hi) = (exact_bracket(spec, (fmpq(0),), effort) for effort in (30, 4000))
    assert 0 < lo < closer_lo < fmpq(2, 5) < closer_hi < hi < 1 and closer_hi - closer_lo < fmpq(1, 10**5)


def test_an_undefined_step_is_refused():
    with pytest.raises(sb.ModelError, match=r"sqrt\(x\) is not defined at x = -1"):
        exact_bracket(within(1, 2, sp.sqrt(x) + w), (fmpq(0),))
