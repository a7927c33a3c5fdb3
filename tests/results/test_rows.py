"""Rows that NumPy would stack wrongly are read one by one, by `bound_at` and by a controller."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from sympy.stats import Normal

import sos_barriers as sb

x, y, u = sp.symbols("x y u")


@pytest.fixture(scope="module")
def steered():
    system = sb.System([x, y], [x + u + Normal("a", 0, 0.2), y / 2], inputs={u: (-0.5, 0.5)})
    return sb.certify_on_grid(sb.Safety(system, safe=sb.box({x: (-1, 1), y: (-1, 0.1)}), horizon=2), cells=12)


@pytest.mark.parametrize(
    "row", [pd.Series({"y": 0.1, "x": -0.9}), np.float32([-0.9, 0.1]), [-0.9, np.float32(0.1)]], ids=str
)
def test_a_list_of_rows_keeps_their_labels_and_decimals(steered, row):
    rows, plain = [row, [0.9, 0.0]], np.array([[-0.9, 0.1], [0.9, 0]])
    assert steered.bound_at(rows) == pytest.approx(steered.bound_at(plain)) and steered.bound_at(plain).all()
    assert (steered.controller.start()(rows) == steered.controller.start()(plain)).all()


def test_a_list_of_masked_rows_is_refused(steered):
    rows = list(np.ma.array([[0.0, 0.0], [0.0, 0.0]], mask=[[0, 0], [1, 0]]))
    for read in steered.bound_at, steered.controller.start():
        with pytest.raises(sb.ModelError, match="masked"):
            read(rows)
