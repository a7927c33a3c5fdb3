"""The normal tails and pairs, against mpmath."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special

from sos_barriers._kernel.linear.normal import both_above, tail_above, tail_below

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_tails_are_enclosed_to_five_digits_far_out_and_on_the_knots():
    levels = np.concatenate([np.random.default_rng(0).uniform(-12, 35, 200), np.arange(-9, 35, 0.5)])
    with mp.workdps(40):
        for h, lo, hi in zip(levels, tail_below(levels), tail_above(levels), strict=True):
            assert lo <= mp.ncdf(-h) <= hi <= lo * (1 + 2e-5)


def test_beyond_the_table_a_tail_is_never_zero_or_above_one():
    levels = np.array([-np.inf, -40, 37, 1e300, np.inf])
    assert tail_above(levels)[:2].tolist() == [1, 1] and (tail_above(levels) > mp.ncdf(-36)).all()
    assert (tail_below(levels)[:2] < 1).all() and not tail_below(levels)[2:].any()


def plackett(h, k, rho):
    """The integral over the correlation, from −1, which has nothing in common with the kernel's over a variable."""

    def density(angle):
        return np.exp(-((h - k * np.sin(angle)) ** 2) / (2 * np.cos(angle) ** 2) - k * k / 2) / (2 * np.pi)

    opposite = max(special.ndtr(-max(h, k)) - special.ndtr(min(h, k)), 0)
    return opposite + integrate.quad(density, -np.pi / 2, np.arcsin(rho), epsabs=0, epsrel=1e-9, limit=200)[0]


LEVELS = [-8.1, -4, -1, 0.01, 0.5, 3, 4.2, 8]


@pytest.mark.parametrize("rho", [-0.9999, -0.99, -0.8, -0.2, 0, 0.3, 0.9, 0.9999])
def test_a_pair_keeps_its_digits_at_any_size(rho):
    h, k = np.array(list(itertools.product(LEVELS, LEVELS))).T
    true = np.array([plackett(a, b, rho) for a, b in zip(h, k, strict=True)])
    found, coarse = (both_above(h, k, np.full(len(h), rho), panels) for panels in (8, 1))
    assert (true <= found * (1 + 1e-8)).all() and (true <= coarse * (1 + 1e-8)).all()
    assert (found <= 1.04 * true + 1e-100).all()


def test_events_that_are_the_same_or_opposite():
    h = np.array([0.0, 2, 8])
    assert (both_above(h, h, np.ones(3)) == tail_above(h)).all()
    assert (both_above(h, -h, -np.ones(3)) < 1e-3 * tail_above(h)).all()
    assert (both_above(h, -h - 1, -np.ones(3)) >= special.ndtr(-h) - special.ndtr(-h - 1)).all()
