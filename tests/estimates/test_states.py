"""The search for states finds the extremes of a set, and only states that lie in it."""

import numpy as np
import pytest
import sympy as sp
from flint import fmpq

import sos_barriers as sb
from sos_barriers._estimates.states import states_in
from sos_barriers._kernel.exact.numbers import to_float
from sos_barriers._kernel.exact.sets import contains
from sos_barriers._model.sets import read_set

x, y = sp.symbols("x y")


def search(condition, states=(x, y)):
    tree = read_set(condition, states, "The set", [], [])
    found = states_in(tree, len(states))
    assert all(state.exact == contains(tree, state.point) for state in found)
    return found


def extent(found, shift=0, scale=1):
    points = np.array([[to_float(value - shift) / scale for value in state.point] for state in found])
    return [*points.min(axis=0), *points.max(axis=0)]


# Each set, with its least x and y and then its greatest.
BOUNDED = {
    "point": (sp.Eq(x, 2) & sp.Eq(y, -1), [2, -1, 2, -1]),
    "box": (sb.box({x: (-1, 2), y: (0, 1)}), [-1, 0, 2, 1]),
    "open box": ((x**2 < 1) & (y > 0) & (y < 1), [-1, 0, 1, 1]),
    "irrational ends": ((x**2 <= 2) & (y**2 <= 3), [-1.414, -1.732, 1.414, 1.732]),
    "ball": (sb.ball({x: 1, y: 0}, 2), [-1, -2, 3, 2]),
    "ball of radius zero": (sb.ball({x: 5, y: 1}, 0), [5, 1, 5, 1]),
    "triangle": ((x >= 0) & (y >= 0) & (3 * x + 2 * y <= 1), [0, 0, 1 / 3, 1 / 2]),
    "open triangle": ((x > 0) & (y > 0) & (x + y < 1), [0, 0, 1, 1]),
    "unlike units": ((x >= 0) & (y >= 0) & (x / 1000 + 1000 * y <= 1), [0, 0, 1000, 0.001]),
    "thin ellipse": ((x + y) ** 2 + 10**4 * (x - y) ** 2 <= 1, [-0.5, -0.5, 0.5, 0.5]),
    "quartic": (x**4 + y**4 <= 1, [-1, -1, 1, 1]),
    "circle": (sp.Eq(x**2 + y**2, 1), [-1, -1, 1, 1]),
    "segment": (sp.Eq(x + 3 * y, 1) & (x >= 0) & (y >= 0), [0, 0, 1, 1 / 3]),
    "arc of a parabola": (sp.Eq(y, x**2) & (y <= 1), [-1, 0, 1, 1]),
    "union": (sb.ball({x: -9, y: 0}, 1) | sb.box({x: (7, 8), y: (2, 3)}), [-10, -1, 8, 3]),
}


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (10**6, sp.Rational(1, 1000)), (-77, 1000)])
@pytest.mark.parametrize("name", BOUNDED)
def test_the_extremes_are_found_in_any_units(name, shift, scale):
    condition, expected = BOUNDED[name]
    found = search(condition.xreplace({v: (v - shift) / scale for v in (x, y)}))
    assert all(state.exact for state in found)
    assert extent(found, shift, float(scale)) == pytest.approx(expected, rel=0.01, abs=1e-4)


def test_a_box_gives_its_corners_and_then_its_centre():
    points = [state.point for state in search(sb.box({x: (-0.1, 0.1), y: (1, 3)}))]
    assert set(points[:4]) == {(fmpq(a, 10), fmpq(b)) for a in (-1, 1) for b in (1, 3)}
    assert points[4] == (0, 2)


def test_ten_states_keep_room_for_the_centre():
    xs = sp.symbols("x:10")
    points = [state.point for state in search(sb.box(dict.fromkeys(xs, (-1, 1))), xs)]
    assert {(fmpq(value),) * 10 for value in (-1, 0, 1)} <= set(points)


@pytest.mark.parametrize("condition", [x >= 10**6, x + y > 5, x * y >= 1, sb.ball({x: 0}, 1), sp.true])
def test_an_unbounded_set_gives_far_states(condition):
    found = search(condition)
    assert all(state.exact for state in found)
    assert extent(found)[3] - extent(found)[1] > 100


@pytest.mark.parametrize("condition", [sp.Eq(x**2 + y**2, 3), sp.Eq(x**2, 3) & sp.Eq(y, 0)])
def test_a_set_with_no_rational_point_gives_flagged_ones(condition):
    found = search(condition)
    assert len(found) >= 2
    for state in found:
        assert not state.exact
        assert to_float(state.point[0] ** 2 + state.point[1] ** 2) == pytest.approx(3, abs=1e-12)


@pytest.mark.parametrize("condition", [sp.false, x**2 < 0, (x**2 + y**2 <= 1) & (x > 1), (x**2 < 2) & (x**2 >= 2)])
def test_an_empty_set_gives_nothing(condition):
    assert search(condition) == []


def test_the_search_repeats():
    assert search(x**2 + y**4 <= 1) == search(x**2 + y**4 <= 1)
