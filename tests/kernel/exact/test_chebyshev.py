import itertools

from flint import fmpq
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sos_barriers._kernel.exact.chebyshev import from_chebyshev, majorant, to_chebyshev
from sos_barriers._kernel.exact.intervals import Interval
from sos_barriers._kernel.exact.polynomials import ring

POLYNOMIALS = st.dictionaries(st.tuples(*[st.integers(0, 4)] * 3), st.integers(-5, 5), max_size=3).map(
    ring(3).from_dict
)
SIDES = [Interval(), Interval(fmpq(-2)), Interval(hi=fmpq(3)), Interval(fmpq(-2), fmpq(3)), Interval(fmpq(1), fmpq(1))]
PROBES = [fmpq(k, 4) for k in (-400, -8, -3, 0, 1, 4, 12, 400)]


def test_a_known_series():
    u = ring(1).gen(0)
    assert to_chebyshev(8 * u**4 - 8 * u**2 + 1 + u) == u**4 + u


@given(POLYNOMIALS)
def test_the_two_forms_are_inverse(poly):
    assert from_chebyshev(to_chebyshev(poly)) == poly


@settings(max_examples=200)
@example(ring(3).gen(1) * ring(3).gen(2), (SIDES[0], SIDES[0], SIDES[1]))
@given(POLYNOMIALS, st.tuples(*[st.sampled_from(SIDES)] * 3))
def test_a_majorant_is_above_the_size_all_over_the_box(poly, box):
    bound = majorant(poly, box)
    for point in itertools.product(*([p for p in PROBES if side.lo <= p <= side.hi] for side in box)):
        assert bound(*point) >= abs(poly(*point))
    assert bound.total_degree() <= poly.total_degree() + poly.total_degree() % 2
