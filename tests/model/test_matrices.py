"""`System.from_matrices` and `polytope`."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.signal
import scipy.sparse
import sympy as sp
from scipy import stats
from sympy.stats import Normal

import sos_barriers as sb
from sos_barriers._model import matrices

x, y, u = sp.symbols("x y u")
A, B, G = [[0.9, 0.1], [-0.3, 0.7]], [[0], [0.1]], [[0.1, 0, 0], [0.2, 0, 0.3]]
LIMITS = [(-1, 2)]


def task(system):
    return sb.Safety(system, initial=sb.point(dict.fromkeys(system.states, 0)), safe=system.states[0] <= 1, horizon=3)


def by_hand(first=0.9):
    z1, z3 = Normal("z1", 0, 1), Normal("z3", 0, 1)
    steps = [first * x + 0.1 * y + 0.1 * z1, -0.3 * x + 0.7 * y + 0.1 * u + 0.2 * z1 + 0.3 * z3]
    return sb.System([x, y], steps, inputs={u: (-1, 2)})


@pytest.mark.parametrize(
    "spell",
    [
        list,
        np.array,
        sp.Matrix,
        scipy.sparse.csr_array,
        lambda rows: np.array(rows, dtype=np.float32),
        lambda rows: [np.array(row, dtype=np.float32) for row in rows],
        lambda rows: [[Fraction(str(entry)) for entry in row] for row in rows],
        lambda rows: pytest.importorskip("pandas").DataFrame(rows),
    ],
)
def test_every_kind_of_matrix_is_the_model_that_one_would_write(spell):
    system = sb.System.from_matrices(*map(spell, (A, B, G)), states=[x, y], inputs={u: (-1, 2)})
    assert task(system) == task(by_hand()) == task(pickle.loads(pickle.dumps(system)))
    assert sp.expand(system.expect(x * y) - by_hand().expect(x * y)) == 0


def test_an_irrational_entry_is_enclosed():
    system = sb.System.from_matrices([[sp.sqrt(2) / 2, 0.1], A[1]], B, G, states=[x, y], inputs={u: (-1, 2)})
    assert task(system) == task(by_hand(sp.sqrt(2) / 2))


def test_state_space_models_stand_for_a_and_b():
    control, matrices = pytest.importorskip("control"), (A, B, [[1, 0]], [[0]])
    expected = task(sb.System.from_matrices(A, B, G, inputs=LIMITS))
    for model in control.ss(*matrices, 0.1), control.ss(*matrices, True), scipy.signal.StateSpace(*matrices, dt=0.1):
        assert task(sb.System.from_matrices(model, G=G, inputs=LIMITS)) == expected
    for model in control.ss(*matrices), control.ss(*matrices, None), scipy.signal.StateSpace(*matrices):
        with pytest.raises(sb.ModelError, match="continuous time"):
            sb.System.from_matrices(model, G=G, inputs=LIMITS)
    for model in control.tf([1], [1, 2], 0.1), scipy.signal.dlti([1], [1, 2]):
        with pytest.raises(sb.ModelError, match="Give a StateSpace"):
            sb.System.from_matrices(model)
    with pytest.raises(sb.ModelError, match="its own B"):
        sb.System.from_matrices(control.ss(*matrices, 0.1), G)
    assert not sb.System.from_matrices(control.ss(A, [[0], [0]], [[1, 0]], [[0]], 0.1), G=G).inputs


def test_default_names_keep_clear_of_the_users():
    assert str(sb.System.from_matrices(0.5, 1, 2, inputs=(-1, 1)).dynamics) == "(u1 + x1/2 + 2*z1,)"
    system = sb.System.from_matrices(A, B, G, states=sp.symbols("z1 u1"), inputs=LIMITS)
    assert [str(name) for name in system.inputs] == ["u'1"] and len(system.dynamics[1].free_symbols) == 5


def test_a_loop_is_closed_certified_and_saved(tmp_path):
    plant = sb.System.from_matrices(A, B, G, inputs=LIMITS)
    (input_,), (first, _) = plant.inputs, plant.states
    spec = task(plant.with_controller({input_: -first}))
    sb.certify_on_grid(spec, cells=30).save(tmp_path / "loop.json")
    assert sb.load(tmp_path / "loop.json").spec == spec


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (([[1, 2]],), {}, r"A has the shape \(1, 2\)"),
        (([],), {}, "A has the shape"),
        (([[1, 2], [3]],), {}, "rows of A differ"),
        (([[1, math.nan], [0, 1]],), {}, r"A\[0, 1\] is nan"),
        ((np.array([[1, 0], [math.inf, 1]]),), {}, r"A\[1, 0\] is inf"),
        ((np.array(A) * 1j,), {}, r"A\[0, 0\].*not a number"),
        (([[sp.I]],), {}, "not a real number"),
        (([[x]],), {}, "not a number"),
        (([["1"]],), {}, "not a number"),
        ((np.ma.masked_equal(A, 0.1),), {}, "masked"),
        ((A, [[1, 2]]), {"inputs": LIMITS * 2}, r"B has the shape \(1, 2\)"),
        ((A, None, [[1], [2], [3]]), {}, r"G has the shape \(3, 1\)"),
        ((A, None, 0.1), {}, "G has the shape"),
        ((A, None, [1, 2]), {}, "G is flat"),
        ((A, B), {}, "B has 1 column, and inputs gives the limits of 0"),
        ((A, A), {"inputs": (-1, 1)}, "B has 2 columns, and inputs gives the limits of 1"),
        ((A,), {"inputs": LIMITS}, "B has 0 columns"),
        ((A, B), {"inputs": [(1, -1)]}, "lo > hi"),
        ((A, B), {"inputs": {"u": (0, 1)}}, "SymPy symbols"),
        ((A, B), {"states": [x, u], "inputs": {u: (0, 1)}}, "both a state and an input"),
        ((A,), {"states": [x]}, "states has 1"),
        ((A,), {"states": ["x", "y"]}, "not a SymPy symbol"),
    ],
)
def test_bad_matrices_are_refused_by_name(arguments, options, cause):
    with pytest.raises(sb.ModelError, match=cause):
        sb.System.from_matrices(*arguments, **options)


def test_labels_in_another_order_are_refused():
    frame = pytest.importorskip("pandas").DataFrame(A, index=["y", "x"], columns=["y", "x"])
    assert sb.System.from_matrices(frame, states=[y, x]).dynamics[0] == x / 10 + 9 * y / 10
    for call in (lambda: sb.System.from_matrices(frame, states=[x, y]), lambda: sb.polytope(frame, [1, 1], [x, y])):
        with pytest.raises(sb.ModelError, match="order of the states"):
            call()


def test_a_polytope_is_its_inequalities():
    found = sb.polytope(np.array([[1, 0.1], [0, -1], [0, 0], [5, 5]]), np.array([[1], [0.3], [0], [np.inf]]), [x, y])
    assert found == (x + y / 10 <= 1) & (-y <= sp.Rational(3, 10))
    assert sb.polytope([[0, 0]], [-1], [x, y]) is sp.false
    assert sb.polytope([1, -1], [1, 2], x) == (x <= 1) & (-x <= 2) and sb.polytope([1, -1], 1, [x, y]) == (x - y <= 1)
    with pytest.raises(sb.ModelError, match="no truth value"):
        bool(found)


def test_a_polytope_keeps_a_face_that_sympy_would_take_for_granted():
    positive = sp.Symbol("x", positive=True)
    with pytest.warns(UserWarning, match="assumptions"):
        safe = sb.polytope([[-1]], [0], [positive])
        spec = sb.Safety(
            sb.System.from_matrices(-1, states=positive), initial=sb.point({positive: 1}), safe=safe, horizon=1
        )
    assert sb.simulate(spec, runs=10).probability == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((A, [1], [x, y]), r"H has the shape \(2, 2\), h has 1"),
        ((A, [1, 1], [x]), "there are 1 states"),
        ((A, [1, math.nan], [x, y]), r"h\[1\] is nan"),
        (([[1, math.nan]], [1], [x, y]), r"H\[0, 1\] is nan"),
        ((A, [1, 1], [x, x]), "distinct"),
        ((A, [1, 1], {x, y}), "no order"),
    ],
)
def test_bad_polytopes_are_refused_by_name(arguments, cause):
    with pytest.raises(sb.ModelError, match=cause):
        sb.polytope(*arguments)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e150])
def test_a_dense_loop_is_simulated_right(scale):
    """One face at the last step has a normal law. The scales leave the range of a matrix product."""
    rng, count = np.random.default_rng(0), 12
    a, g, face = rng.normal(size=(count, count)) / 5, rng.normal(size=(count, 3)), rng.normal(size=count)
    system = sb.System.from_matrices(a, G=g * scale)
    spread = math.hypot(np.linalg.norm(face @ g), np.linalg.norm(face @ a @ g))
    formula = sb.always(sb.polytope(face, spread * scale, system.states), within=(2, 2))
    spec = sb.Temporal(system, initial=sb.point(dict.fromkeys(system.states, 0)), formula=formula, horizon=2)
    lo, hi = sb.simulate(spec, runs=40_000).interval
    assert lo < stats.norm.cdf(1) < hi


def test_a_simulation_says_where_it_cannot_resolve_a_risk():
    def printed(edge):
        system = sb.System.from_matrices(0, G=1, states=x)
        return repr(sb.simulate(sb.Safety(system, initial=sb.point({x: -9}), safe=x <= edge, horizon=1), runs=10_000))

    assert "No run failed, so simulation cannot resolve this risk: it may be anything from 0 to 5.3e-4." in printed(6)
    assert "Only 1 run failed, so simulation cannot resolve this risk: it may be anything up to" in printed(3.3)
    assert "No run succeeded, so simulation cannot resolve this probability" in printed(-6)
    assert "resolve" not in printed(2)


@pytest.mark.parametrize("misread", [np.transpose, np.flipud, lambda a: a * 1.000001])
def test_the_guard_notices_a_misread_matrix(misread, monkeypatch):
    read = matrices.read_array
    monkeypatch.setattr(matrices, "read_array", lambda *arguments: misread(read(*arguments)))
    with pytest.raises(sb.ModelError, match="Row 0 of the matrices was not read as it is written"):
        sb.System.from_matrices(np.array([[0.5, 0.1], [0.3, 0.2]]), G=np.eye(2))
