"""Interval arithmetic on arrays, against fractions and mpmath's plain functions."""

import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import fmpq

from sos_barriers._kernel.enclosures.arrays import LINE, Intervals, constant
from sos_barriers._kernel.exact.floats import rounded
from sos_barriers._kernel.model.functions import FUNCTIONS as KNOWN
from sos_barriers._kernel.model.functions import power

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def drawn(seed, scale=1.0, count=150):
    rng = np.random.default_rng(seed)
    lo = rng.normal(size=count) * scale
    return Intervals(lo, lo + rng.exponential(size=count) * scale * rng.choice([0, 1e-3, 1], count))


def exactly(span, k):
    return Fraction(span.lo[k]), Fraction(span.hi[k])


@pytest.mark.parametrize("scale", [1e-170, 1, 1e100])
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul])
def test_arithmetic_holds_the_exact_result_and_little_more(operation, scale):
    a, b = drawn(1, scale), drawn(2, scale)
    result = operation(a, b)
    for k in range(len(a.lo)):
        ends = [operation(p, q) for p in exactly(a, k) for q in exactly(b, k)]
        lo, hi = exactly(result, k)
        assert lo <= min(ends) and max(ends) <= hi
        assert hi - lo <= max(ends) - min(ends) + max(map(abs, ends)) / 10**14 + Fraction(1, 10**300)


@pytest.mark.parametrize("power", range(1, 7))
def test_powers(power):
    a = drawn(3)
    result = a**power
    for k in range(len(a.lo)):
        lo, hi = exactly(a, k)
        assert all(result.lo[k] <= t**power <= result.hi[k] for t in (lo, hi, min(max(lo, 0), hi)))
    assert power % 2 or result.lo.min() == 0


def test_whole_numbers_are_exact_until_they_are_too_large():
    small, large = constant(fmpq(3**16)), constant(fmpq(3**17))
    assert ((small * small + small).lo, (small * small + small).hi) == (3**32 + 3**16,) * 2
    assert int((large * large).lo) < 3**34 < int((large * large).hi)
    total = constant(fmpq(2**53 - 1)) + constant(fmpq(2))
    assert int(total.lo) < 2**53 + 1 < int(total.hi)


def test_a_quotient_is_exact_only_if_it_is_whole():
    ends = np.array([30.0, 1, 2, 7, 3 * 2.0**60 + 1024])
    result = Intervals(ends, ends).over(3)
    assert (result.lo[0], result.hi[0]) == (10, 10)
    assert all(Fraction(result.lo[k]) < Fraction(ends[k]) / 3 < Fraction(result.hi[k]) for k in range(1, 5))


def test_constants_are_rounded_to_each_side():
    for value in (fmpq(1, 3), fmpq(1, 10), fmpq(-1, 10), fmpq(1, 10**400), fmpq(2**53 + 1)):
        span = constant(value)
        assert Fraction(span.lo) < Fraction(int(value.p), int(value.q)) < Fraction(span.hi)
    assert (rounded(fmpq(10**400), -1), rounded(fmpq(10**400), 1)) == (np.finfo(float).max, np.inf)


def test_infinite_ends_and_overflow_leave_no_nan():
    zero, half_line, huge = (
        Intervals(0.0, 0.0, 0),
        Intervals(np.float64(2), np.float64(np.inf), 2),
        constant(fmpq(10**300)),
    )
    assert ((zero * half_line).lo, (zero * half_line).hi) == (0, 0)
    for span in (zero * LINE, huge * huge - huge * huge, LINE + LINE):
        assert span.lo <= 0 <= span.hi
    assert (huge * huge).hi == np.inf and (huge * huge).lo < np.inf


FUNCTIONS = [(name, None) for name in ("sin", "cos", "tan", "atan", "exp", "log", "tanh")]
FUNCTIONS += [("power", fmpq(*pair)) for pair in ((-1, 1), (-2, 1), (-3, 1), (1, 2), (1, 3), (-1, 2), (7, 3))]


@pytest.mark.parametrize(("name", "exponent"), FUNCTIONS, ids=str)
def test_functions_and_their_difference_quotients(name, exponent):
    def f(t):
        return t ** (mpmath.mpf(int(exponent.p)) / int(exponent.q)) if exponent else getattr(mpmath, name)(t)

    x, function = drawn(4, 3, 80), power(exponent) if exponent else KNOWN[name]
    values, slopes = function.range(x), function.derivative(x)
    with mpmath.workdps(40):
        for k in range(len(x.lo)):
            points = [mpmath.mpf(t) for t in np.unique(np.linspace(x.lo[k], x.hi[k], 9))]
            points = [t for t in points if not mpmath.im(f(t))]
            assert all(values.lo[k] <= f(t) <= values.hi[k] for t in points)
            assert all(slopes.lo[k] <= (f(t) - f(points[0])) / (t - points[0]) <= slopes.hi[k] for t in points[1:])
    assert np.median(values.width[(x.width == 0) & (x.lo > 0)]) < 1e-9


def test_a_rounded_exponent_is_allowed_for():
    span = power(fmpq(1, 3)).range(Intervals(np.float64(2.0**999), np.float64(2.0**999)))
    assert span.lo <= 2.0**333 <= span.hi


def test_a_pole_between_two_neighbouring_floats_is_seen():
    with mpmath.workdps(40):
        poles = [(k + mpmath.mpf(0.5)) * mpmath.pi for k in range(1, 300)]
        lo = np.array([float(p) if float(p) < p else np.nextafter(float(p), 0) for p in poles])
    values = KNOWN["tan"].range(Intervals(lo, np.nextafter(lo, np.inf)))
    assert np.isinf(values.lo).all() and np.isinf(values.hi).all()
