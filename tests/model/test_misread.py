"""Input whose meaning Python, NumPy, pandas, SymPy or SciPy could change in silence."""

import copy
import pickle

import numpy as np
import pytest
import sympy as sp

import sos_barriers as sb

x, y, w = sp.symbols("x y w")
BOX, BALL, POINT = sb.box({x: (0, 2)}), sb.ball({x: 0, y: 0}, 1), sb.point({x: 0, y: 1})
SETS = {
    "box": (BOX, (x >= 0) & (x <= 2)),
    "half-line": (sb.box({x: (0, None)}), x >= 0),
    "ball": (BALL, x**2 + y**2 <= 1),
    "point": (POINT, sp.Eq(x, 0) & sp.Eq(y, 1)),
    "lone point": (sb.point({x: 0}), sp.Eq(x, 0)),
    "and": (BOX & BALL & (y > 0), (x >= 0) & (x <= 2) & (x**2 + y**2 <= 1) & (y > 0)),
    "and, from the right": ((x > 1) & (y > 0) & BOX, (x > 1) & (y > 0) & (x >= 0) & (x <= 2)),
    "or": (BALL | BOX, (x**2 + y**2 <= 1) | ((x >= 0) & (x <= 2))),
    "not": (~BOX, ~((x >= 0) & (x <= 2))),
    "outside": (~BALL, x**2 + y**2 > 1),
    "xor": (BALL ^ (x > 0), (x**2 + y**2 <= 1) ^ (x > 0)),
    "moved": (BOX.subs(x, y), (y >= 0) & (y <= 2)),
}


@pytest.mark.parametrize("name", SETS)
def test_pythons_logic_on_a_set_is_an_error(name):
    made = SETS[name][0]
    for some in (made, pickle.loads(pickle.dumps(made)), copy.deepcopy(made)):
        for use in (lambda s: s and BOX, lambda s: s or BOX, lambda s: not s, lambda s: all([s])):
            with pytest.raises(sb.ModelError, match=r"Write &, \| and ~") as caught:
                use(some)
            assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize("name", SETS)
def test_a_set_is_still_sympys_condition(name):
    made, same = SETS[name]
    assert made == same and same == made and not made != same and {made, same} == {same}  # noqa: SIM202
    assert isinstance(made, type(same)) and made.func is same.func and made != ~same
    simplify = sp.to_nnf if name == "xor" else sp.simplify  # SymPy cannot simplify its own Xor of inequalities.
    for use in (str, sp.latex, sp.srepr, sp.pretty, simplify, sp.to_dnf, sp.Not, lambda s: sp.And(s, y <= 5)):
        assert use(made) == use(same)
    assert sp.Piecewise((1, made), (0, True)) == sp.Piecewise((1, same), (0, True))
    for state in ((0, 1), (1.5, 0.25), (-3, 0)):
        truth = bool(same.subs({x: state[0], y: state[1]}))
        assert bool(made.subs({x: state[0], y: state[1]})) == bool(sp.lambdify([x, y], made)(*np.array(state))) == truth


def test_sympys_own_classes_are_left_alone():
    assert bool((x >= 0) & (x <= 2)) and BOX.as_set() == sp.Interval(0, 2)


def test_a_python_comparison_joined_to_a_set_is_flagged():
    with pytest.warns(UserWarning, match="Python's True.*sympy.Ne"):
        assert BOX & (x != 1) == BOX


RESTRICTING = "extended_nonnegative extended_positive extended_nonpositive extended_nonzero nonnegative integer"
DECLARED = [{name: True} for name in [*RESTRICTING.split(), "noninteger", "algebraic", "transcendental"]]


@pytest.mark.parametrize("declared", [*DECLARED, {"negative": False}, {"zero": False}], ids=str)
def test_any_assumption_beyond_being_real_is_flagged_and_boxes_survive_it(declared):
    p, plain = sp.Symbol("x", **declared), sp.Symbol("x")

    def spec(x):
        return sb.Safety(sb.System(x, x / 2), initial=sb.point({x: 0}), safe=sb.box({x: (0, 2)}), horizon=1)

    with pytest.warns(UserWarning, match="SymPy may have dropped an inequality"):
        assert spec(p) == spec(plain)


@pytest.mark.parametrize("name", ["real", "extended_real", "finite", "complex"])
def test_being_real_is_not_flagged(name, recwarn):
    p = sp.Symbol("p", **{name: True})
    sb.Safety(sb.System(p, p / 2), initial=sb.point({p: 0}), safe=sb.box({p**2: (0, 2)}), horizon=1)
    assert not recwarn
