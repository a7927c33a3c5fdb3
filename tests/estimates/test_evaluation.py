"""Float evaluation agrees with exact arithmetic."""

import numpy as np
import pytest
import sympy as sp

import sos_barriers as sb
from sos_barriers._estimates.evaluation import evaluate, membership
from sos_barriers._model.expressions import read_polynomial
from sos_barriers._model.sets import read_set

x, y = sp.symbols("x y")


def tree_of(condition, states=(x,)):
    return read_set(condition, states, "The set", [], [])


@pytest.mark.parametrize("shift", [0, 10**6])
def test_a_high_degree_loses_no_digits(shift):
    poly = read_polynomial(sp.chebyshevt(40, x), [x], "p")
    poly = poly.compose(poly.context().gen(0) - shift)
    offsets = np.arange(-64, 65) / 64
    assert evaluate(poly, shift + offsets[:, None]) == pytest.approx(np.cos(40 * np.arccos(offsets)), abs=1e-9)


def test_shapes_are_kept_and_nan_passes_through():
    states = np.array([[[1, 2], [3, 4]], [[np.nan, 0], [0, 0]]])
    np.testing.assert_equal(evaluate(read_polynomial(x * y + 1, [x, y], "p"), states), [[3, 13], [np.nan, 1]])
    assert membership(tree_of(x < y, (x, y)), states).tolist() == [[True, True], [False, False]]
    assert membership(tree_of(sp.true), np.empty((0, 1))).shape == (0,)


@pytest.mark.parametrize("shift", [0, 10**6])
def test_a_boundary_belongs_to_the_closed_set_only(shift):
    edge = shift + sp.Rational(3, 10)
    states = shift + np.array([[0.2999], [0.1 + 0.2], [0.3], [0.3001]])
    assert membership(tree_of(x <= edge), states).tolist() == [True, True, True, False]
    assert membership(tree_of(x < edge), states).tolist() == [True, False, False, False]
    assert membership(tree_of(sp.Eq(x, edge)), states).tolist() == [False, True, True, False]


def test_terms_that_overflow_are_still_compared():
    assert membership(tree_of(x**3 > x**2), [[1e200], [-1e200], [2]]).tolist() == [True, False, True]


def test_the_wrong_number_of_states_is_refused():
    with pytest.raises(sb.ModelError, match="last axis of length 2"):
        evaluate(read_polynomial(x * y, [x, y], "p"), [1, 2, 3])
