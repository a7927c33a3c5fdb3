"""Many states at once, against exact arithmetic on each."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from flint import fmpq, fmpz_poly
from hypothesis import given
from hypothesis import strategies as st
from sympy.stats import Normal

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, example_2
from sos_barriers._kernel.enclosures.states import States
from sos_barriers._kernel.enclosures.values import values_at
from sos_barriers._kernel.exact.polynomials import ring
from sos_barriers._kernel.exact.sets import AllOf, AnyOf, Atom
from sos_barriers._model.sets import read_set
from sos_barriers.testing import sets

a, b = ring(2).gens()
STEEP = sum(c * (a - 1000) ** k for k, c in enumerate(fmpz_poly.chebyshev_t(40).coeffs()))
RNG = np.random.default_rng(0)


def exactly(poly, row):
    value = poly(*(fmpq(*Fraction(repr(x)).as_integer_ratio()) for x in row))
    return Fraction(int(value.p), int(value.q))


@pytest.mark.parametrize(
    ("poly", "states", "width"),
    [
        (STEEP + b / 3, RNG.uniform(-1, 1, (200, 2)) + np.array([1000, 0]), 1e-7),
        (STEEP, np.array([[1000.1, 0]] * 2), 1e-9),
        ((a - b) ** 7 / 3, np.vstack([RNG.normal(size=(200, 2)), [[1e9, -3]]]), 1e-9),
        (a * b - fmpq(1, 100), np.array([[0.1, 0.1], [5e-324, 1e-310], [0, 0]]), 1e-12),
        (0 * a + fmpq(1, 3), np.zeros((2, 2)), 1e-12),
        (a**30, np.array([[1.7e308, 0], [-1.7e308, 0], [1e30, 0]]), np.inf),
    ],
    ids=["far from 0", "one state", "an outlier", "underflow", "a constant", "overflow"],
)
def test_values_are_enclosed_closely(poly, states, width):
    found = values_at(poly, states)
    for lo, hi, row in zip(found.lo.tolist(), found.hi.tolist(), states.tolist(), strict=True):
        assert lo <= exactly(poly, row) <= hi
        assert hi - lo <= width * max(1, abs(lo))


def test_states_on_a_boundary_are_on_their_own_side_of_it():
    states = np.array([(i / 10, j / 10) for i in range(-12, 13) for j in range(-12, 13)] + [(0.1 + 0.2, 0.7)])
    disc, line = 1 - a**2 - b**2, a + b - 1
    tree = AnyOf((AllOf((Atom(disc, ">="), Atom(-line, ">"))), Atom(line - fmpq(1, 5), "==")))
    values = [(exactly(disc, row), exactly(line, row)) for row in states.tolist()]
    assert States(states).may_be_in(tree).tolist() == [(d >= 0 > g) or g == Fraction(1, 5) for d, g in values]


def chain():
    xs = sp.symbols("x:4")
    steps = [x / 2 + y / 10 + Normal(f"w{x}", 0, 0.1) for x, y in zip(xs, xs[1:] + xs[:1], strict=True)]
    safe = sb.box(dict.fromkeys(xs, (-1, 1)))
    return sb.Safety(sb.System(xs, steps), initial=sb.point(dict.fromkeys(xs, 0)), safe=safe, horizon=3)


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        (example_1(), {"degree": 20, "alpha": 1}),
        (example_1_reach(5), {"template": "time-varying", "degree": 8, "side": "upper"}),
        (example_2(5), {"degree": 4, "alpha": 1}),
        (chain(), {"degree": 4, "alpha": 1, "groups": 1}),
    ],
)
def test_a_batch_is_never_tighter_than_its_states_and_hardly_weaker(spec, options):
    certificate = sb.certify(spec, **options)
    states = np.round(RNG.uniform(-1.1, 1.1, (150, len(spec.system.states))), 1)
    single = np.array([certificate.bound_at(state) for state in states])
    loss = (single - certificate.bound_at(states)) * (1 if certificate.side == "lower" else -1)
    assert ((single > 0) & (single < 1)).any() and loss.min() >= 0 and loss.max() < 1e-9


ANYWHERE = st.floats(allow_nan=False, allow_infinity=False)


@given(sets(list(sp.symbols("x y"))), st.lists(st.tuples(ANYWHERE, ANYWHERE), min_size=1, max_size=30))
def test_floats_place_a_state_where_fractions_do(region, states):
    x, y = sp.symbols("x y")
    states += [(i / 10, j / 10) for i in (-10, -5, 0, 3, 6, 8) for j in (-15, -8, 0, 4, 7)]
    truths = [bool(region.xreplace({x: sp.Rational(repr(i)), y: sp.Rational(repr(j))})) for i, j in states]
    assert States(np.array(states)).may_be_in(read_set(region, [x, y], "A set", [], ())).tolist() == truths
