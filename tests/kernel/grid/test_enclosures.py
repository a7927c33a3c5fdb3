"""Ranges, slopes and sets on boxes, against SymPy's values of what the user wrote."""

import itertools
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import fmpq

import sos_barriers as sb
from sos_barriers._kernel.enclosures.boxes import Boxes, Frame, variable
from sos_barriers._kernel.exact.intervals import Interval
from sos_barriers._kernel.exact.polynomials import ring
from sos_barriers._kernel.exact.sets import Atom
from sos_barriers._kernel.grid.discretisation import GridAxis
from sos_barriers._kernel.grid.state_boxes import covering, locate, partition, point_boxes
from sos_barriers._model.specs import exact_model

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
x, y = sp.symbols("x y")
AXES = (GridAxis(fmpq(-13, 10), fmpq(17, 10), 5), GridAxis(fmpq(-1), fmpq(2, 3), 3))


def model_of(step=x, safe=x >= 0):
    return exact_model(sb.Safety(sb.System([x, y], [step, y]), safe=safe, horizon=1))


def boxes_of(dynamics, axes):
    states = partition(axes, [False, False], outside=False).states
    return Boxes(Frame(states, dynamics.terms), states)


def real(number):
    return mpmath.mpf(int(number.p)) / int(number.q)


@pytest.mark.parametrize(
    "step",
    [
        x**3 - 2 * x * y + y**2 / 7,
        sp.sin(5 * x * y) - x * sp.cos(x),
        sp.Max(x, y**2, 0.3) - sp.Min(x * y, 0.1) + abs(x - y),
        sp.Piecewise((sp.log(x), x > 0.31), (x * y, y < x), (3, True)) * y,
        sp.sign(x - 0.123) * x + sp.pi * x**2,
        sp.atan(1 / (x - 0.0123)) + sp.tanh(y) * sp.exp(x),
        sp.sqrt(x**2 + y**2) - x,
    ],
    ids=str,
)
def test_values_and_differences_are_enclosed(step):
    dynamics, f = model_of(step).dynamics, sp.lambdify([x, y], sp.nsimplify(step, rational=True), "mpmath")
    boxes, shape = boxes_of(dynamics, AXES), (5, 3)
    spans = [boxes.range(dynamics.step[0]), boxes.slope(dynamics.step[0], 0), boxes.slope(dynamics.step[0], 1)]
    values, along_x, along_y = ([np.broadcast_to(end, shape) for end in (span.lo, span.hi)] for span in spans)
    room = mpmath.mpf(10) ** -30
    with mpmath.workdps(40):
        for cell in np.ndindex(shape):
            xs, ys = (
                [real(a.lo + a.step * (k + fmpq(j, 4))) for j in range(5)] for a, k in zip(AXES, cell, strict=True)
            )
            table = np.array([[f(a, b) for b in ys] for a in xs])
            for (lo, hi), found in (
                (values, table),
                (along_x, 4 * np.diff(table, axis=0)),
                (along_y, 4 * np.diff(table)),
            ):
                assert lo[cell] - room <= found.min() and found.max() <= hi[cell] + room


def test_an_expanded_polynomial_far_from_the_origin_keeps_a_tight_range():
    dynamics = model_of((x - 1000) ** 6 - (x - 1000) ** 2).dynamics
    span = boxes_of(dynamics, (GridAxis(fmpq(999), fmpq(1001), 1000), AXES[1])).range(dynamics.step[0])
    assert span.width.max() < 1.1 * 4 * 0.002


def test_an_irrational_constant_is_enclosed():
    dynamics = model_of(sp.pi).dynamics
    boxes = boxes_of(dynamics, AXES)
    # The second is the term itself, before any arithmetic has widened it.
    for span in (boxes.range(dynamics.step[0]), boxes._value(2)):
        assert sp.Rational(float(span.lo)) < sp.pi < sp.Rational(float(span.hi))


def test_ends_with_no_small_common_denominator_are_rounded_outwards():
    ends = [fmpq(k, 10**20 + k) * 10**19 for k in range(9)]
    v = variable([Interval(lo, hi) for lo, hi in itertools.pairwise(ends)])
    for k, (lo, hi) in enumerate(itertools.pairwise(ends)):
        first, last = (v.origin + v.unit * fmpq(*float(t).as_integer_ratio()) for t in (v.span.lo[k], v.span.hi[k]))
        assert first <= lo and hi <= last


@pytest.mark.parametrize(
    ("safe", "split", "opened", "expected"),
    [
        (x >= 1, False, False, "-+++"),
        (x >= 1, False, True, "--++"),
        (x > 1, False, False, "--++"),
        (sp.Eq(x, 1), False, True, "----"),
        (sp.Eq(x, 0.5), False, True, "-+--"),
        (x >= 1, True, False, "---++++"),
        (x > 1, True, False, "----+++"),
        (sp.Eq(x, 1), True, False, "---+---"),
        ((x - 0.5) ** 2 <= 0, False, True, "-+--"),
        # The number is 1 to the digits that are kept, so the edge might be on either side.
        (x > 1 - sp.sqrt(2) / 10**60, True, False, "--+++++"),
    ],
    ids=str,
)
def test_which_pieces_a_set_may_meet(safe, split, opened, expected):
    state_boxes = partition((GridAxis(fmpq(0), fmpq(2), 2, split), AXES[1]), [opened, False], outside=True)
    (mask,) = state_boxes.may_meet([model_of(safe=safe).safe])
    found = "".join("-+"[int(k)] for k in mask[:, 0])
    assert all(a == "+" for a, b in zip(found, expected, strict=True) if b == "+")
    assert found == expected or safe.has(sp.Pow)


def test_a_rounded_set_may_meet_what_its_error_allows():
    (t,) = ring(1).gens()
    state_boxes = partition((GridAxis(fmpq(0), fmpq(4), 4),), [False], outside=False)
    (mask,) = state_boxes.may_meet([Atom(t - 3, ">", t * 0 + fmpq(1, 2))])
    assert list(mask) == [False, False, True, True]


def test_a_box_and_lone_states_are_covered_whole():
    box = (Interval(fmpq(-1, 7), fmpq(10, 9)), Interval(fmpq(1, 11), fmpq(1, 10)))
    for v, side in zip(covering(AXES, box)[0].states, box, strict=True):
        lo, hi = (v.origin + v.unit * fmpq(*float(t).as_integer_ratio()) for t in (v.span.lo.min(), v.span.hi.max()))
        assert lo <= side.lo and side.hi <= hi
    states = np.round(np.random.default_rng(0).uniform(-1, 1, (50, 2)), 3)
    for v, column in zip(
        point_boxes((GridAxis(fmpq(-1), fmpq(1), 2), GridAxis(fmpq(0), fmpq(1), 2)), states).states,
        states.T,
        strict=True,
    ):
        origin = Fraction(int(v.origin.p), int(v.origin.q))
        for lo, hi, state in zip(v.span.lo, v.span.hi, column, strict=True):
            assert origin + Fraction(lo) <= Fraction(str(state)) <= origin + Fraction(hi)


def test_a_lone_state_is_its_decimal_even_where_floats_subtract_exactly():
    state, axis = 10**6 + 0.3, GridAxis(fmpq(10**6), fmpq(10**6 + 1), 10)
    (v,) = point_boxes([axis], np.array([[state]])).states
    assert Fraction(v.span.lo[0]) <= Fraction(-2, 10) <= Fraction(v.span.hi[0])
    states = np.array([[float(f"1000000.{k}")] for k in range(10)])
    assert list(locate([axis], states)[0]) == list(range(10))


def test_a_state_on_an_edge_is_in_the_cell_above_or_its_own_piece():
    states = np.array([[-5.0], [0], [0.1], [0.3], [np.nextafter(0.3, 0)], [0.7], [1], [1e300]])
    assert list(locate([GridAxis(fmpq(0), fmpq(1), 10)], states)[0]) == [0, 0, 1, 3, 2, 7, 9, 9]
    assert list(locate([GridAxis(fmpq(0), fmpq(1), 10, split=True)], states)[0]) == [0, 0, 2, 6, 5, 14, 20, 20]
