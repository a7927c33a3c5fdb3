"""Input whose meaning Python, NumPy, pandas, SymPy or SciPy could change in silence."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import integrate, stats
from sympy.stats import Normal

import sos_barriers as sb
from sos_barriers._model.noise import as_distribution
from sos_barriers._model.noise.sampling import sample
from sos_barriers._model.numbers import exact
from sos_barriers._model.places import read_components, rows_of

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
    "after an inequality": ((y > 0) & BALL, (y > 0) & (x**2 + y**2 <= 1)),
    "or, from the right": ((y > 5) | BOX, (y > 5) | ((x >= 0) & (x <= 2))),
    "after all of space": (sp.true & BOX, (x >= 0) & (x <= 2)),
    "implied": ((y > 0) >> BALL, sp.Implies(y > 0, x**2 + y**2 <= 1)),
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


def test_sets_still_make_formulas_and_guards():
    assert sb.always(BOX) | BALL == sb.always(SETS["box"][1]) | SETS["ball"][1]
    assert (BALL & sb.eventually(POINT)).operator == "and"
    system = sb.System([x, y], [sp.Piecewise((x, BOX & ~BALL), (0, True)), y])
    spec = sb.Safety(system, initial=sb.point({x: 1.5, y: 0}), safe=x >= 1, horizon=2)
    assert sb.simulate(spec, runs=5).probability == 1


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


def mean(law, power=1):
    return float(sb.expectation(w**power, {w: law}))


A = [[1, 2], [3, 4]]
SAME_SYSTEM = {
    "matrix": lambda: ([x, y], np.matrix(A) @ [x, y]),
    "matrices": lambda: (np.matrix([x, y]).T, np.matrix(A) * np.matrix([x, y]).T),
    "rows": lambda: ([x, y], [row @ sp.Matrix([x, y]) for row in map(sp.Matrix(A).row, (0, 1))]),
    "series": lambda: ([x, y], pd.Series({y: 3 * x + 4 * y, x: x + 2 * y})),
    "series by name": lambda: ([x, y], pd.Series({"y": 3 * x + 4 * y, "x": x + 2 * y})),
    "frame": lambda: ([x, y], pd.DataFrame([[x + 2 * y, 3 * x + 4 * y]])),
    "SymPy's dictionary": lambda: (sp.FiniteSet(y, x), sp.Dict({y: 3 * x + 4 * y, x: x + 2 * y})),
    "generators": lambda: (iter([x, y]), (a * x + b * y for a, b in A)),
}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", SAME_SYSTEM)
def test_equations_go_with_their_states(name):
    system = sb.System(*SAME_SYSTEM[name]())
    assert (system.states, system.dynamics) == ((x, y), (x + 2 * y, 3 * x + 4 * y))


@pytest.mark.parametrize(
    "state",
    [
        pd.Series({"y": 0.2, "x": 0.1}, dtype=np.float32),
        pd.DataFrame({"y": [0.2], "x": np.float32([0.1])}),
        sp.Dict({y: 0.2, x: 0.1}),
        [np.float32([0.1]), np.float32([0.2])],
        np.ma.array([0.1, 0.2]),
    ],
    ids=lambda state: type(state).__name__,
)
def test_a_state_is_read_by_its_labels_and_its_own_precision(state):
    assert read_components(state, [x, y], "It") == [sp.Rational(1, 10), sp.Rational(1, 5)]


def test_the_rows_of_a_table_are_read_by_its_columns():
    for table in (pd.DataFrame({"y": [2, 4], "x": [1, 3]}), np.array(A), sp.Matrix(A), A):
        assert [read_components(row, [x, y], "It") for row in rows_of(table, [x, y], "It")] == A
    assert all(rows_of(state, [x, y], "It") is None for state in ([[1, 2]], [[1], [2]], [1, 2], {x: 1, y: 2}))


class Drawn(type(stats.norm)):
    def _rvs(self, size=None, random_state=None):
        return random_state.laplace(size=size)


class Frozen(type(stats.norm())):
    def pdf(self, y):
        return stats.laplace.pdf(y)


class Newer(stats.Normal):
    def _pdf_formula(self, y, **parameters):
        return stats.laplace.pdf(y)


MASKED = np.ma.array([0, 0, 0, 5], mask=[1, 1, 1, 0])
REFUSED = [
    (lambda: sb.Discrete(MASKED), "masked"),
    (lambda: sb.Discrete(list(MASKED)), "masked"),
    (lambda: sb.Discrete([MASKED, MASKED]), "masked"),
    (lambda: sb.Discrete(range(4), MASKED / 5), "masked"),
    (lambda: sb.Moments(MASKED), "masked"),
    (lambda: mean(stats.norm(MASKED[:1])), "masked"),
    (lambda: sb.box({x: MASKED[2:]}), "masked"),
    (lambda: sb.System([x, y], MASKED[2:]), "masked"),
    (lambda: read_components([MASKED[2:]], [x, y], "It"), "masked"),
    (lambda: sb.Discrete(sp.FiniteSet(5, 1), [0.9, 0.1]), "does not keep its order"),
    (lambda: sb.System([x, y], sp.FiniteSet(y, 2 * x)), "does not keep its order"),
    (lambda: sb.System(sp.FiniteSet(y, x), [y, 2 * x]), "does not keep its order"),
    (lambda: sb.Discrete(sp.Dict({5: 0.9, 1: 0.1})), "must be a list"),
    (lambda: sb.Discrete(pd.Series([0, 0, 5]).value_counts()), "value_counts"),
    (lambda: sb.Discrete(pd.Series([0, 5], [1, 0]), pd.Series([0.9, 0.1])), "different orders"),
    (lambda: sb.expectation(w, {(w, y): sb.Discrete(pd.DataFrame({"y": [0], "w": [5]}))}), "order of the symbols"),
    (lambda: sb.Discrete(np.array([1, 2], dtype="timedelta64[ns]")), "unit would be lost"),
    (lambda: sb.System(x, x == 0), "Python's False"),
    (lambda: sb.point({sp.Symbol("r", real=True): sp.I}), "not a real number"),
    (lambda: sb.ball({x: sp.I}, 1), "not a real number"),
    (lambda: sb.System(x, Normal("w", 0, 1), {w: stats.uniform()}), "has its own"),
    (lambda: mean(Drawn(name="norm")()), "redefines _rvs.*Define _pdf"),
    (lambda: mean(Frozen(stats.norm)), "redefines pdf"),
    (lambda: mean(Newer(mu=0, sigma=1)), "redefines _pdf_formula"),
    (lambda: mean(stats.gaussian_kde([0, 1, 3])), r"sum of two independent noises.*Discrete\(kde.dataset.T"),
]


@pytest.mark.parametrize(("call", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_what_would_be_misread_is_refused(call, cause):
    with pytest.raises(sb.ModelError, match=cause):
        call()


def test_the_remedy_for_a_kernel_estimate_gives_its_law():
    kde = stats.gaussian_kde([0, 1, 3])
    noise = {w: sb.Discrete(kde.dataset.T, kde.weights), y: stats.multivariate_normal(cov=kde.covariance)}
    expected, _ = integrate.quad(lambda t: t**4 * kde(t)[0], -20, 20)
    assert float(sb.expectation((w + y) ** 4, noise)) == pytest.approx(expected)


def test_a_changed_scipy_law_has_the_density_that_it_was_given():
    class Child(type(stats.norm)):
        def _pdf(self, y):
            return stats.laplace.pdf(y)

    class Power(stats.rv_continuous):
        k = 1

        def _pdf(self, y):
            return (self.k + 1) * y**self.k

    patched, power = stats.norm(), Power(a=0, b=1)()
    patched.dist._pdf, power.dist.k = stats.laplace.pdf, 3
    for law in (Child(name="norm")(), patched):
        assert mean(law, 2) == pytest.approx(2)
        assert sample(as_distribution(law, "w"), np.random.default_rng(0), 20_000).var() == pytest.approx(2, abs=0.1)
    system = sb.System(x, w, {w: power})
    power.dist.k = 9
    assert float(system.expect(x)) == pytest.approx(4 / 5)


@pytest.mark.parametrize("law", [stats.jf_skew_t(8, 4), stats.ncf(27, 27, 0.4)], ids=lambda law: law.dist.name)
def test_a_density_that_gives_out_far_in_its_tail_keeps_the_moments_that_exist(law):
    assert mean(law, 2) == pytest.approx(law.moment(2), rel=1e-10)
    with pytest.raises(sb.ModelError, match="order 14"):
        mean(law, 14)


def test_no_bin_of_a_histogram_is_missed():
    counts = np.full(1000, 10)
    counts[100], counts[150] = 20, 0
    law = stats.rv_histogram((counts, np.linspace(0, 1, 1001)), density=False)
    assert mean(law) == pytest.approx(0.5 - 5e-5, abs=1e-12)


def test_numpys_print_options_do_not_change_a_number():
    long, single = np.float64(1.0000000000004), np.float32(1.000001)
    with np.printoptions(legacy="1.13"):
        assert read_components([long, single], [x, y], "It") == [
            sp.Rational(s) for s in ("1.0000000000004", "1.000001")
        ]
        assert [mean(law) for law in (sb.Moments([long]), sb.Discrete(np.array([single])))] == [long, 1.000001]


@pytest.mark.parametrize("f", [sp.tanh, sp.sinh, sp.asin, sp.erf])
def test_a_zero_in_disguise_gets_no_sign(f):
    assert exact(f(sp.sin(1) ** 2 + sp.cos(1) ** 2 - 1), "It") == 0


def test_a_system_says_which_noise_is_shared():
    shared = sb.System([x, y], [x + Normal("w", 0, 1), y + Normal("w", 0, 1)])
    assert "The noise w is shared: one draw a step enters the equations of x and y." in repr(shared)
    assert "shared" not in repr(sb.System([x, y], [x + Normal("v", 0, 1), y + Normal("w", 0, 1)]))
    u = sp.Symbol("u")
    copies = sb.System([x, y], [u, w], {u: Normal("n", 0, 1), w: -Normal("n", 0, 1)})
    assert "u and w are independent" in repr(copies) and copies.expect(x * y) == 0


def test_a_list_of_one_labelled_row_is_read_by_its_labels():
    spec = sb.Safety(sb.System([x, y], [x / 2, y / 2]), safe=sb.box({x: (-1, 1), y: (-5, 5)}), horizon=1)
    certificate = sb.certify_on_grid(spec, cells=4)
    assert certificate.bound_at([pd.Series({"y": 3, "x": 0})]) == 1 > certificate.bound_at([3, 0])
