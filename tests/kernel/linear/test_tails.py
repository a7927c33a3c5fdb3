"""Tails of sums of noise that is not normal, against their exact values."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import sos_barriers as sb
from sos_barriers._kernel.linear.lifting import lifted
from sos_barriers._kernel.linear.loop import Loop
from sos_barriers._kernel.linear.proof import Linearisation
from sos_barriers._kernel.linear.responses import Responses
from sos_barriers._kernel.linear.tails import Tails
from sos_barriers._model.specs import exact_model

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
x, v, w = sp.symbols("x v w")
STEPS = 6


def bounds(step, noise, rooms, face=0, reach=None, varying=False):
    """On P(±(x − E x) ≥ room) at the last time."""
    spec = sb.Safety(sb.System([x], [step], noise), initial=sb.point({x: 0}), safe=x <= 1, horizon=STEPS)
    slopes = np.zeros((STEPS + 1 if varying else 1, 0))
    responses = Responses(Loop(lifted(exact_model(spec)), Linearisation(STEPS, slopes)), 0)
    tails = Tails(responses, [(face, STEPS, reach, 4096)] if reach else [])
    every = np.broadcast_to(np.reshape(rooms, (-1, 1, 1)), (len(rooms), *responses.deviation.lo.shape))
    return tails.at_most(every.astype(float))[:, STEPS, face]


def irwin_hall(t):
    t = Fraction(STEPS, 2) - Fraction(t)
    return float(
        sum((-1) ** k * math.comb(STEPS, k) * (t - k) ** STEPS for k in range(int(t) + 1)) / math.factorial(STEPS)
    )


def gamma_and_normal(t):
    return integrate.quad(lambda s: stats.gamma(STEPS).pdf(s) * stats.norm.sf((t + STEPS - s) / 6**0.5), 0, 80)[0]


SUMS = {
    "uniform": (x + w, {w: stats.uniform(0, 1)}, 0, [0.5, 2, 2.5], irwin_hall),
    "exponential": (x + w, {w: stats.expon()}, 0, [2, 10, 20], lambda t: stats.gamma(STEPS).sf(STEPS + t)),
    "its short side": (x + w, {w: stats.expon()}, 1, [2, 4, 5], lambda t: stats.gamma(STEPS).cdf(STEPS - t)),
    "negative weights": (x - w, {w: stats.expon()}, 1, [2, 10, 20], lambda t: stats.gamma(STEPS).sf(STEPS + t)),
    "on an atom": (x + w, {w: sb.Discrete([0, 1])}, 0, [1, 2, 3], lambda t: stats.binom(STEPS, 0.5).sf(2 + t)),
    "counts": (x + w, {w: stats.poisson(1)}, 0, [3.5, 9.5], lambda t: stats.poisson(STEPS).sf(STEPS + t)),
    "with normal": (x + w + v, {w: stats.expon(), v: stats.norm()}, 0, [4, 15], gamma_and_normal),
    "a vector": (
        x + w + v,
        {(v, w): sb.Discrete([(0, 0), (2, -1)])},
        0,
        [0.5, 2.5],
        lambda t: stats.binom(STEPS, 0.5).sf(3 + t),
    ),
}


@pytest.mark.parametrize("name", SUMS)
def test_a_convolution_is_tight_and_the_other_bounds_hold(name):
    step, noise, face, rooms, exact = SUMS[name]
    true, reach = np.array(list(map(exact, rooms))), 1.5 * max(rooms) + 3
    plain, convolved = bounds(step, noise, rooms, face), bounds(step, noise, rooms, face, reach)
    assert (true <= convolved).all() and (convolved <= 1.25 * true).all()
    assert (convolved <= plain).all() and plain[-1] <= 60 * true[-1]
    assert bounds(step, noise, rooms, face, reach, varying=True) == pytest.approx(convolved)


@pytest.mark.parametrize("reach", [0.01, 0.3, 1.0])
def test_a_lattice_that_is_too_short_is_only_weak(reach):
    rooms = [-2.5, -1, -0.2, 0.2, 1, 2.5]
    true = [irwin_hall(t) for t in rooms]
    assert (bounds(x + w, {w: stats.uniform(0, 1)}, rooms, reach=reach) >= true).all()


def test_heavy_tails_are_not_cut_off():
    rooms = np.array([100, 1000])
    found = bounds(x + w, {w: stats.t(1)}, rooms, reach=3000.0)
    true = stats.cauchy(scale=STEPS).sf(rooms)
    assert (true <= found).all() and (found <= 1.2 * true).all()
    assert bounds(x + w, {w: stats.t(1)}, [1e40]) > stats.cauchy(scale=STEPS).sf(1e40)


def test_moments_give_cantelli_and_markov_at_the_best_order():
    second, fourth = (bounds(x + w, {w: sb.Moments(known)}, [1, 10]) for known in ([1, 2], [0, 1, 1, 4]))
    assert second == pytest.approx([6 / 7, 6 / 106]) and (second >= [6 / 7, 6 / 106]).all()
    assert fourth == pytest.approx([6 / 7, (6 * 4 + 3 * 6 * 5) / 1e4])


def test_a_support_bounds_what_moments_do_not():
    inside, beyond = bounds(x + w, {w: sb.Moments([0], support=(-1, 1))}, [5.9, 6.1])
    assert inside > 2**-STEPS and beyond < 1e-100
