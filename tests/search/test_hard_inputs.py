"""Inputs that tools of this kind get wrong, fail on, or should refuse."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from SumOfSquares import SOSProblem
from sympy.stats import Cauchy, ContinuousRV, Expectation, LogNormal, Normal, StudentT, Uniform

import sos_barriers as sb
from examples.problems import cube, example_1, example_1_reach, example_2, ring
from sos_barriers.testing import assert_sound

x, y, w, a = sp.symbols("x y w a")
UNIT, ORIGIN = sb.box({x: (-1, 1)}), sb.point({x: 0})


def bound(spec, *args, **options):
    certificate = sb.certify(spec, *args, **({"degree": 4, "alpha": 1} | options))
    assert certificate.proven
    return certificate.bound


def staying(f, law=None, **changes):
    system = sb.System([x], [f], None if law is None else {w: law})
    return sb.Safety(system, **({"initial": ORIGIN, "safe": UNIT, "horizon": 5} | changes))


@pytest.mark.parametrize(("scale", "shift"), [(1000, 0), (sp.Rational(1, 1000), 0), (1, 1000), (10**9, -(10**12))])
@pytest.mark.parametrize(
    "options", [{"alpha": 0.96}, {"template": "time-varying", "alpha": None, "degree": 8}], ids=str
)
def test_units_and_origin_change_nothing(scale, shift, options):
    tenth = sp.Rational(1, 10) * scale
    spec = sb.Safety(
        sb.System([x], [x + Normal("w", 0, tenth)]),
        initial=abs(x - shift) <= tenth,
        safe=abs(x - shift) <= scale,
        horizon=20,
    )
    assert bound(spec, **options) == pytest.approx(bound(example_2(), **options), abs=1e-6)


def test_units_change_nothing_even_where_no_barrier_attains_the_optimum():
    """Runs stay on a surface, so v may grow freely off it, and the bound depends on where the solver stops."""

    def problem(unit):
        xs, (a, b) = sp.symbols("x1:4"), (unit * Uniform(name, -1, 1) / 10 for name in "ab")

        def box(*sides):
            return sb.box({s: (unit * lo / 100, unit * hi / 100) for s, (lo, hi) in zip(xs, sides, strict=True)})

        return sb.ReachAvoid(
            sb.System(xs, [a - xs[0] / 2 - xs[2] / 5, b + 3 * xs[1] / 10, b + xs[2] / 2]),
            initial=box((80, 80), (0, 0), (0, 0)),
            safe=box((-163, 83), (-123, 123), (-123, 123)),
            target=box((9, 31), (-12, 10), (-12, 10)),
            horizon=2,
        )

    first, second = (bound(problem(sp.Integer(unit)), "time-varying", alpha=None) for unit in (1, 1000))
    assert 0.4 < first == pytest.approx(second, abs=1e-4)


def chain(xs):
    """No two states are alike, so any mix-up of their order changes the bound."""
    dynamics = [xs[k - 1] / (k + 2) + Uniform(f"n{k}", 0, 1) / (k + 3) for k in range(len(xs))]
    safe = sb.box(dict.fromkeys(xs[:2], (-0.5, 0.6)))
    return sb.Safety(sb.System(xs, dynamics), initial=sb.point(dict.fromkeys(xs, 0)), safe=safe, horizon=2)


@pytest.mark.parametrize(
    "xs",
    [sp.symbols("x1:12"), sp.symbols("beta delta v_0"), sp.symbols("z y x", real=True), sp.symbols("n0 barrier.y Q0")],
    ids=lambda xs: str(xs[0]),
)
def test_names_change_nothing(xs):
    plain = sp.symbols(f"a:{chr(ord('a') + len(xs) - 1)}")
    expected = bound(chain(plain), degree=2)
    assert 0.1 < expected < 0.999
    assert bound(chain(xs), degree=2) == pytest.approx(expected, abs=1e-6)


def test_a_sign_assumption_on_noise_is_stated():
    p = sp.Symbol("p", positive=True)
    for system in sb.System(x, abs(p), {p: stats.uniform(-1, 2)}), sb.System(x, abs(Uniform(p, -1, 1))):
        (note,) = sb.certify(replace(example_1(), system=system), degree=2, alpha=1).assumptions
        assert "The noise p has SymPy assumptions" in note


def test_a_density_of_the_users_own_on_a_half_line():
    system = sb.System(x, x + ContinuousRV(w, sp.exp(-w), sp.Interval(0, sp.oo)))
    assert float(system.expect(x**3).subs(x, 0)) == pytest.approx(6, rel=1e-8)


def test_a_sign_assumption_is_flagged_and_boxes_survive_it():
    p = sp.Symbol("p", positive=True)
    with pytest.warns(UserWarning, match="SymPy may have dropped an inequality"):
        spec = sb.Safety(
            sb.System(p, p + Normal("w", 0, 0.1)), initial=sb.box({p: (0.9, 1.1)}), safe=sb.box({p: (0, 2)}), horizon=20
        )
    assert bound(spec) == pytest.approx(bound(example_2()), abs=1e-6)


@pytest.mark.parametrize(("safe", "truth"), [(abs(x) <= 1, 1), (abs(x) < 1, 0.5), ((x >= -1) & (x < 1), 0.75)], ids=str)
def test_noise_that_lands_on_the_boundary_of_the_safe_set(safe, truth):
    spec = staying(w, sb.Discrete([-1, 0, 0, 1]), safe=safe, horizon=1)
    assert sb.simulate(spec).probability == pytest.approx(truth, abs=0.01)
    assert min(truth, 0.5) - 1e-4 <= bound(spec, "time-varying", alpha=None) <= truth
    assert bound(spec, "time-varying", alpha=None, side="upper") >= truth


@pytest.mark.parametrize(("target", "truth"), [(x >= 0.5, 0.5), (x > 0.5, 0)], ids=str)
def test_noise_that_lands_on_the_boundary_of_the_target(target, truth):
    spec = sb.ReachAvoid(
        sb.System(x, w, {w: sb.Discrete([0, 0.5])}), initial=ORIGIN, safe=UNIT, target=target, horizon=1
    )
    assert sb.simulate(spec).probability == pytest.approx(truth, abs=0.01)
    assert bound(spec, "time-varying", alpha=None) <= truth <= bound(spec, "time-varying", alpha=None, side="upper")


@pytest.mark.parametrize("options", [{}, {"alpha": None}, {"template": "time-varying", "alpha": None}], ids=str)
def test_an_initial_set_that_decides_the_answer(options):
    assert bound(replace(example_2(5), initial=abs(x) <= 2), **options) == 0
    assert bound(replace(example_1_reach(5), initial=abs(x) <= 2), **options) == 0
    assert bound(replace(example_1_reach(5), initial=abs(x) <= 0.6), **options) == 1


@pytest.mark.parametrize(
    "safe", [(x >= -1) & (x <= 1), x**2 <= 1, abs(x) <= 1, UNIT & (x**2 <= 1) & (2 * x <= 2)], ids=str
)
def test_an_interval_in_any_notation(safe):
    assert bound(replace(example_1(), safe=safe), degree=6) == pytest.approx(1 - 0.58803, abs=1e-5)


def plane(**changes):
    system = sb.System([x, y], [x / 2 + y / 10 + Uniform("w", -0.6, 0.6), y / 2])
    return sb.Safety(system, **({"initial": cube([x, y], 0, 0.1), "safe": cube([x, y], -1, 1), "horizon": 4} | changes))


def rotation():
    turn = sp.rot_ccw_axis3(sp.pi / 6)[:2, :2] * sp.Matrix([x, y]) * 0.7
    return replace(plane(), system=sb.System([x, y], turn + sp.Matrix([Uniform("w", -0.4, 0.4), 0])))


SOLVABLE = {
    "odd degree": (example_1(), {"degree": 7}, 0.41),
    "odd degree, unbounded": (example_2(), {"degree": 5}, 0.78),
    "half-space": (staying(x / 2 + Normal("w", 0, 0.2), safe=x <= 1), {}, 0.9),
    "a set that names one state": (plane(safe=UNIT), {}, 0.5),
    "equality": (plane(initial=sp.Eq(x**2 + y**2, 0.01)), {}, 0.7),
    "no noise": (staying(x, initial=abs(x) <= 0.5), {}, 1),
    "no noise, unbounded": (staying(x, initial=abs(x) <= 0.5), {"domain": None}, 0.93),
    "vanishing drift": (staying(x / 2 + x * Normal("w", 0, 1) / 4, initial=abs(x) <= 0.5), {}, 0.93),
    "vanishing drift from 0": (staying(x / 2 + x * Normal("w", 0, 1) / 4), {}, 0.9999),
    "one step": (example_1(1), {"degree": 10}, 0.5),
    "long horizon, large alpha": (example_1(10_000), {"alpha": 2}, 0),
    "long horizon, small alpha": (example_1(10_000), {"alpha": 0.5}, 0),
    "long horizon, reach-avoid": (example_1_reach(10_000), {"alpha": 1.06, "degree": 14}, 0.615),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_solvable(name):
    spec, options, least = SOLVABLE[name]
    certificate = sb.certify(spec, **({"degree": 4, "alpha": 1} | options))
    assert certificate.proven and certificate.bound >= least and not certificate.assumptions
    assert_sound(certificate, runs=400 if spec.horizon > 100 else 5000)


@pytest.mark.parametrize(
    ("spec", "note"),
    [
        (rotation(), "sqrt(3)"),
        (staying(x / 2 + Normal("w", 0, sp.sqrt(sp.Rational(1, 10)))), None),
        (staying(x / 2 + LogNormal("w", -2, 0.5)), "round"),
    ],
    ids=["rotation", "irrational sigma", "irrational moments"],
)
def test_irrational_constants_are_exact_or_stated(spec, note):
    certificate = sb.certify(spec, degree=4, alpha=1)
    assert certificate.proven and certificate.bound > 0.5
    assert note in " ".join(certificate.assumptions) if note else not certificate.assumptions


def test_a_target_is_cut_to_the_safe_set():
    poking = replace(example_1_reach(), target=x >= -0.6)
    cut = replace(poking, target=sb.box({x: (-0.6, 1)}))
    assert 0.1 < bound(poking, degree=10, alpha=1.06) == pytest.approx(bound(cut, degree=10, alpha=1.06), abs=1e-7)


@pytest.mark.parametrize(
    "tenth",
    [0.1, sp.Rational(1, 10), Fraction(1, 10), np.float64(0.1), np.float32(0.1), np.array(0.1), sp.Float("0.1", 50)],
    ids=repr,
)
def test_a_number_of_any_type_is_the_decimal_that_was_typed(tenth):
    assert sb.box({x: (0, tenth)}) == sb.box({x: (0, sp.Rational(1, 10))})
    assert sb.System(x, w, {w: sb.Discrete([tenth])}).expect(x) == sp.Rational(1, 10)


@pytest.mark.parametrize(
    ("states", "dynamics"),
    [
        (x, 0.1 * x),
        (sp.Matrix([x]), sp.Matrix([[0.1]]) * x),
        (np.array([x]), np.array([[0.1]]) @ [x]),
        ((x,), {x: x / 10}),
    ],
)
def test_a_system_in_any_container(states, dynamics):
    assert sb.System(states, dynamics).expect(x**2) == x**2 / 100


def certifying(spec=None, *args, **options):
    return lambda: sb.certify(spec or example_1(), *args, **({"degree": 4} | options))


def deep(levels):
    tree = x <= 1
    for k in range(levels):
        tree = (sp.And if k % 2 else sp.Or)(tree, y <= k, evaluate=False)
    return tree


NOISE = Normal("n", 0, 1)
REFUSED = [
    (lambda: sb.System(x, sp.floor(x)), r"dynamics of x.*floor\(x\)"),
    (lambda: sb.System(x, a * x), "symbol a, which is neither a state nor noise"),
    (lambda: sb.System(x, sp.Symbol("x", real=True)), "other assumptions"),
    (lambda: sb.System([x, y], [x]), "2 states but 1 equations"),
    (lambda: sb.System([x, x], [x, x]), "Two states are named x"),
    (lambda: sb.System(x, "x / 2"), "dynamics of x"),
    (lambda: sb.System(x, x**101), "degree 101"),
    (lambda: sb.System(x, w + NOISE, {w: NOISE}), "used directly and also as a law"),
    (lambda: sb.System(x, w + Normal("n", 0, 0.2), {w: Normal("n", 0, 0.2)}), "used directly and also as a law"),
    (lambda: sb.System(x, x + NOISE - Expectation(NOISE)), r"because of Expectation\(n\).*sos_barriers.expectation"),
    (lambda: sb.System(x, x + w, {w: 2 * NOISE - Expectation(NOISE)}), "noise w is not a polynomial"),
    (lambda: sb.expectation(NOISE * Expectation(NOISE**2)), "because of Expectation"),
    (lambda: sb.System(x, x + float("nan")), "NaN"),
    (lambda: sb.box({x: (0, float("nan"))}), "high end for x.*NaN"),
    (lambda: sb.box({x: (1, 0)}), "lo > hi for x"),
    (lambda: sb.ball({x: 0}, -1), "radius"),
    (lambda: staying(x, safe=x + NOISE <= 1), "safe set depends on the noise n"),
    (lambda: staying(x + w, NOISE, safe=x + w <= 1), "safe set depends on the noise w"),
    (lambda: staying(x, safe=y <= 1), "safe set has the symbol y"),
    (lambda: staying(x, safe=(-1, 1)), "not a condition"),
    (lambda: staying(x, initial=x == 0), "sympy.Eq"),
    (lambda: staying(x, safe=x != 0), "sympy.Ne"),
    (lambda: staying(x, initial=(x >= 1) & (x <= 0)), "initial set.*is empty"),
    (lambda: staying(x, initial=x**2 < 0), "initial set.*is empty"),
    (lambda: plane(safe=deep(70)), "nested more than 64"),
    *((lambda h=h: staying(x, horizon=h), "horizon must be a positive integer") for h in (0, -1, 2.5, True, "5")),
    *((certifying(degree=d), "degree must be a positive integer") for d in (0, -2, 4.5, None)),
    (certifying(staying(x + Cauchy("w", 0, 1))), "noise w.*no moment of order"),
    (certifying(staying(x + StudentT("w", 3))), "noise w.*no moment of order.*Lower the degree"),
    (certifying(staying(x + w, stats.t(4)), alpha=1), "noise w.*no moment of order 4"),
    (certifying(staying(x + w, sb.Moments([0, 1]))), "noise w.*order"),
    (certifying(alpha=0), "alpha must be above 0"),
    (certifying(alpha=float("nan")), "alpha is nan"),
    (certifying(None, "msbc", alpha=0.99), "msbc needs alpha >= 1"),
    (certifying(None, "ssbc", alpha=1.01), "ssbc needs alpha <= 1"),
    (certifying(example_1_reach(), "switched-rabc", alpha=1), "needs alpha > 1"),
    (certifying(None, "time-varying", alpha=1), "has no alpha"),
    (certifying(None, "rabc"), "no lower bound for Safety. Use one of: .*dsbc"),
    (certifying(None, "msbc", side="upper"), "no upper bound"),
    (certifying(None, "dbsc"), "Unknown template 'dbsc'.*dsbc"),
    (certifying(aplha=1), "Unknown option 'aplha'.*alpha"),
    (certifying(side="uper"), "Unknown side 'uper'.*upper"),
    (certifying(solver="cvxpot"), "Unknown solver 'cvxpot'.*cvxopt"),
    (certifying(domain="all"), 'Give "auto"'),
    (certifying(prove="no"), "prove must be True or False"),
    (certifying(example_1().system), "must be a Safety or a ReachAvoid"),
    (certifying(ring(10), degree=20), r"too large: its size is \d.*10 states, degree 20.*max_size"),
    (certifying(example_1(10**9), "time-varying"), "too large"),
    (certifying(max_size=100), "too large"),
    (lambda: SOSProblem().add_barrier_constraint(ring(10), degree=20), "too large"),
]


@pytest.mark.parametrize(("call", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refused_with_the_cause(call, cause):
    with pytest.raises(sb.ModelError, match=cause) as caught:
        call()
    assert isinstance(caught.value, ValueError)
