"""Ranges and approximations from Arb, against mpmath at 60 digits."""

import mpmath
import pytest
from flint import fmpq

from sos_barriers._kernel.exact.analytic import has_pole_of_tan
from sos_barriers._kernel.exact.intervals import Interval
from sos_barriers._kernel.exact.polynomials import ring
from sos_barriers._kernel.game.approximation import Approximation, approximate, polynomial_near
from sos_barriers._kernel.model.terms import Call

U = ring(1).gen(0)


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(60):
        yield


def real(number):
    return mpmath.mpf(int(number.p)) / int(number.q)


def span(lo, hi):
    return Interval(fmpq(int(10 * lo), 10), fmpq(int(10 * hi), 10))


def call(name):
    return Call(name, U) if isinstance(name, str) else Call("power", U, name)


def truth(name, point):
    return getattr(mpmath, name)(point) if isinstance(name, str) else point ** real(name)


def probes(side):
    return [side.lo + (side.hi - side.lo) * k / 37 for k in range(38)]


TAME = [
    ("sin", span(-2, 7)),
    ("cos", span(1000, 1001)),
    ("tan", span(2, 4)),
    ("atan", span(-1, 2)),
    ("exp", span(-30, -20)),
    ("log", span(1, 4)),
    ("tanh", span(-2, 1)),
    (fmpq(-1), span(-3, -1)),
    (fmpq(-2), span(-3, -1)),
    (fmpq(17, 10), span(1, 3)),
    (fmpq(-1, 2), span(1, 3)),
]


@pytest.mark.parametrize(("name", "side"), TAME, ids=str)
def test_ranges_and_approximations_hold_and_are_tight(name, side):
    values, near = call(name).f.exact_range(side), polynomial_near(call(name), side)
    cube = near.power(3)
    for point in probes(side):
        exact = truth(name, real(point))
        assert real(values.lo) <= exact + 1e-55 and exact - 1e-55 <= real(values.hi)
        assert abs(real(near.poly(point)) - exact) <= real(near.error)
        assert abs(real(cube.poly(point)) - exact**3) <= real(cube.error)
    assert near.error < near.size / 10**14


@pytest.mark.parametrize(
    ("name", "side"),
    [
        ("tan", span(1, 2)),
        ("log", span(0, 1)),
        ("atan", span(-50, 50)),
        ("tanh", span(-50, 50)),
        (fmpq(-1), span(-1, 2)),
    ],
    ids=str,
)
def test_there_is_no_approximation_near_a_singularity(name, side):
    assert polynomial_near(call(name), side) is None


def test_an_error_in_the_argument_is_carried_through():
    off = fmpq(1, 1000)
    near = approximate(Call("exp", U), Approximation(2 * U, off, (span(0, 1),)))
    assert mpmath.exp(2 + real(off)) - real(near.poly(fmpq(1))) <= real(near.error) < 0.01


@pytest.mark.parametrize(
    ("function", "exponent", "side", "inside", "outside"),
    [
        ("power", -1, span(-1, 2), [-(10**9), 10**9], []),
        ("power", -2, span(-1, 2), [fmpq(1, 4), 10**9], [0]),
        ("power", -1, Interval(hi=fmpq(-2)), [fmpq(-1, 2), fmpq(-1, 10**9)], [-1, 1]),
        ("power", fmpq(1, 2), Interval(fmpq(-1, 10**9), fmpq(4)), [0, 2], [-1, 3]),
        ("log", 0, span(0, 1), [-(10**9), 0], [1]),
        ("exp", 0, Interval(fmpq(-(10**30)), fmpq(10**30)), [fmpq(1, 10**400), 10**400], [-1]),
        ("atan", 0, Interval(), [fmpq(-15707963, 10**7), fmpq(15707963, 10**7)], [2]),
        ("sin", 0, Interval(fmpq(0)), [-1, 1], [2]),
    ],
)
def test_ranges_at_poles_and_at_infinity(function, exponent, side, inside, outside):
    values = Call(function, U, fmpq(exponent)).f.exact_range(side)
    assert [values.lo <= fmpq(v) <= values.hi for v in inside + outside] == [True] * len(inside) + [False] * len(
        outside
    )


def test_poles_of_tan():
    assert [has_pole_of_tan(span(*ends)) for ends in [(-1.5, 1.5), (1.5, 1.6), (1.6, 4.7), (-5, -4.7)]] == [0, 1, 0, 1]
