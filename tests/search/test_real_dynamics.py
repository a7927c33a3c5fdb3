"""Polynomial barriers for saturation, sines, quotients and disturbances: the figures, the traps and the refusals."""

import math
from dataclasses import replace

import pytest
import sympy as sp
from flint import fmpq
from SumOfSquares import SOSProblem
from sympy import Abs, Max, Piecewise, cos, log, sign, sin, sqrt, tan
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from examples.problems import jolted, pushed, saturated, sine, x
from sos_barriers._kernel.exact.intervals import Interval
from sos_barriers._kernel.exact.sets import AllOf, AnyOf
from sos_barriers._kernel.polynomial.checker import check

u, d, w, y = sp.symbols("u d w y")
UNIT, ORIGIN = sb.box({x: (-1, 1)}), sb.point({x: 0})


def staying(system, **changes):
    return sb.Safety(system, **({"initial": ORIGIN, "safe": UNIT, "horizon": 1} | changes))


def bracket(spec, degree=8):
    return [sb.certify(spec, "time-varying", degree=degree, side=side).bound for side in ("lower", "upper")]


@pytest.mark.parametrize(
    ("problem", "least", "truth"), [(sine, 0.885, 0.953), (saturated, 0.96, 0.989), (pushed, 0.835, 0.935)]
)
def test_the_figures_on_both_sides_and_from_a_file(problem, least, truth, tmp_path):
    lower, upper = (sb.certify(problem(), "time-varying", degree=k, side=s) for k, s in [(8, "lower"), (12, "upper")])
    assert least <= lower.bound < truth < upper.bound < 0.999
    for certificate in lower, upper:
        certificate.save(tmp_path / "bound.json")
        loaded = sb.load(tmp_path / "bound.json")
        assert loaded.proven and loaded.bound == certificate.bound and loaded.spec == problem()


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("problem", [sine, saturated, pushed])
def test_the_same_inside_a_model_of_the_users(problem, side):
    spec, prob = replace(problem(), horizon=4), SOSProblem()
    barrier = prob.add_barrier_constraint(spec, "time-varying", degree=6, side=side)
    prob.set_objective("max" if side == "lower" else "min", barrier.bound)
    sb.solve(prob)
    direct = sb.certify(spec, "time-varying", degree=6, side=side).bound
    assert barrier.certificate().bound == pytest.approx(direct, abs=1e-4)


@pytest.mark.parametrize("problem", [saturated, pushed])
def test_the_literal_lowering_agrees(problem):
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(problem(), degree=4, alpha=1, lowering="literal")
    prob.set_objective("max", barrier.bound)
    sb.solve(prob)
    assert 0.1 < barrier.certificate().bound == pytest.approx(sb.certify(problem(), degree=4, alpha=1).bound, abs=1e-4)


@pytest.mark.parametrize("degree", [4, 10, 16])
@pytest.mark.parametrize(
    ("mean", "initial", "safe", "worst"),
    [
        (cos(8 * x), (0.2, 1), (-1.2, 2), 0.7),
        (Piecewise((1.25, Abs(x - 0.3) < 1e-5), (0, True)), (0, 0.5), (-1, 1), 0.25),
        (1.25 * (1 - sign(x) ** 2), (-0.5, 0.5), (-1, 1), 0.25),
        (Piecewise((1.25, x >= 0.5), (0, True)), (0, 0.5), (-1, 1), 0.25),
    ],
    ids=["an extreme inside", "a narrow branch", "sign at 0", "a guard that touches"],
)
def test_the_worst_start_is_not_missed(mean, initial, safe, worst, degree):
    spec = staying(jolted(mean, 0.5), initial=sb.box({x: initial}), safe=sb.box({x: safe}))
    assert sb.certify(spec, "time-varying", degree=degree).bound <= worst


@pytest.mark.parametrize(
    "f", [sin(x + w), Piecewise((2, w > 0), (0, True)), Abs(w), x / (3 + w), Max(x + w, 0)], ids=str
)
def test_continuous_noise_inside_a_term_is_sent_to_the_grid(f):
    with pytest.raises(sb.ModelError, match=r"noise w is inside a function or a guard.*certify_on_grid"):
        sb.certify(staying(sb.System(x, f, {w: Uniform("w", -1, 1)})), degree=4)


@pytest.mark.parametrize("f", [2 * sin(x + w), Piecewise((2, x + w > 0.5), (0, True)), 2 * sqrt(Abs(x + w))], ids=str)
def test_each_value_of_finite_noise_has_its_own_branch(f):
    """With one branch for both values, the event would look certain or impossible."""
    lower, upper = bracket(staying(sb.System(x, f, {w: sb.Discrete([0, 1], [0.7, 0.3])})), degree=6)
    assert 0.6 < lower <= 0.7 <= upper < 0.8


def test_noise_may_differ_between_branches_that_do_not_test_it():
    f = Piecewise((2 * w, x > 0.5), (w / 2, True))
    lower, upper = bracket(staying(sb.System(x, f, {w: Uniform("w", -1, 1)}), initial=sb.point({x: 0.9})), degree=14)
    assert 0.3 < lower <= 0.5 <= upper < 0.7


def two_steps(t):
    v = t.polynomial("v")
    t.require(v >= 0, on=t.domain)
    t.require(t.expect(t.expect(v)) <= v + t.scalar("beta"), on=t.running)
    return 1 + v


@pytest.mark.parametrize("problem", [sine, saturated, pushed])
def test_nested_expectations_are_refused(problem):
    sb.register_template("two-steps")(two_steps)
    with pytest.raises(sb.ModelError, match="expect inside expect"):
        sb.certify(problem(), "two-steps", degree=2)


def test_nested_expectations_bear_an_irrational_constant():
    sb.register_template("two-steps")(two_steps)
    assert sb.certify(staying(jolted(x * sp.pi / 4, 0.5)), "two-steps", degree=2).proven


def test_a_template_of_the_users_own_gets_every_case():
    @sb.register_template("martingale", specs=[sb.Safety], sides=["lower"])
    def martingale(t):
        v, beta = t.polynomial("v"), t.scalar("beta")
        t.require(beta >= 0)
        t.require(v >= 0, on=t.running)
        t.require(t.expect(v) <= v + beta, on=t.running)
        for stop in t.stops:
            t.require(v >= 1, on=stop.region)
        return v + t.horizon * beta

    for spec in sine(), saturated(), pushed():
        expected = sb.certify(spec, "msbc", degree=6, alpha=1).bound
        assert 0.1 < sb.certify(spec, "martingale", degree=6).bound == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (1 / x, "1/x.*pole"),
        (1 / (x - 1), "pole"),
        (1 / sin(x + 3), "pole"),
        (tan(2 * x), r"tan\(2\*x\).*pole"),
        (sqrt(x), r"sqrt\(x\).*negative"),
        (x ** sp.Rational(1, 3), "negative"),
        (log(x + 0.5), "log.*negative"),
        (log(x + 1), "log.*pole"),
        (Piecewise((x, x > 0)), "none of its conditions"),
    ],
    ids=str,
)
def test_an_undefined_step_on_the_running_set_is_refused(f, cause):
    prob = SOSProblem()
    with pytest.raises(sb.ModelError, match=cause):
        prob.add_barrier_constraint(staying(sb.System(x, f)), degree=2)
    assert not prob.constraints and not prob.variables


def test_a_step_need_be_defined_only_where_runs_go_on():
    spec = sb.ReachAvoid(jolted(0.1 / x, 0.1), initial=sb.point({x: 0.9}), safe=UNIT, target=abs(x) <= 0.5, horizon=1)
    assert sb.certify(spec, "time-varying", degree=6).bound > 0.9


def test_a_sine_on_an_unbounded_set_is_a_bounded_variable():
    spec = staying(sb.System(x, x / 2 + sin(x) / 10 + Normal("w", 0, 0.3)), safe=x <= 1, horizon=2)
    assert 0.9 < sb.certify(spec, "time-varying", degree=6).bound < 0.998


def test_a_rotation_by_an_irrational_angle_is_not_rounded_off_its_circle():
    """The true runs stay on the edge of the disc. Any rounded rotation would carry them in or out."""
    for angle in sp.pi / 6, sp.pi / 4, 1:
        system = sb.System([x, y], sp.rot_ccw_axis3(angle)[:2, :2] * sp.Matrix([x, y]))
        for safe, truth in (x**2 + y**2 <= 1, 1), (x**2 + y**2 >= 1, 1):
            spec = staying(system, initial=sb.point({x: 1, y: 0}), safe=safe & sb.ball({x: 0, y: 0}, 2))
            assert sb.certify(spec, "time-varying", degree=2, side="upper").bound == truth


@pytest.mark.parametrize(("limits", "truth"), [((0, 1), 0.5), ({0, 1}, 1), ({0, 0.5}, 0.5)], ids=str)
def test_a_set_of_disturbances_is_not_an_interval(limits, truth):
    lower, upper = bracket(staying(jolted(4 * d * (1 - d), 0.5, disturbances={d: limits})), degree=12)
    assert truth - 0.25 < lower <= truth <= upper


def test_the_checker_sees_that_a_fixed_disturbance_is_legal_and_only_helps_an_upper_bound():
    proof = sb.certify(pushed(), "time-varying", degree=4, side="upper")._checked.proofs[0].proof
    calm = sb.certify(replace(pushed(), system=jolted(0.7 * x, 0.4)), "time-varying", degree=4)._checked.proofs[0].proof

    def constant(value, guard=AllOf()):  # noqa: B008
        return (((guard, Interval(fmpq(*value), fmpq(*value))),),)

    for changed, adversary, cause in [
        (proof, constant((11, 100)), "does not keep to its limits"),
        (proof, constant((1, 10), AnyOf()), "does not keep to its limits"),
        (proof, ((),), "does not keep to its limits"),
        (replace(calm, question=replace(proof.question, side="lower")), constant((0, 1)), "Only an upper bound"),
    ]:
        with pytest.raises(sb.ProofError, match=cause):
            check(replace(changed, question=replace(changed.question, adversary=adversary)))


def test_open_inputs_are_refused_with_both_remedies():
    spec = staying(jolted(x + u, 0.1, inputs={u: (-1, 1)}))
    for call in (
        lambda: sb.certify(spec, degree=2),
        lambda: sb.verify(spec),
        lambda: SOSProblem().add_barrier_constraint(spec, degree=2),
    ):
        with pytest.raises(sb.ModelError, match=r"inputs u.*with_controller.*synthesize"):
            call()


def test_with_no_initial_set_the_mean_is_improved_and_the_bound_is_the_worst():
    spec = staying(jolted(0.7 * x, 0.5), initial=None, horizon=5)
    anywhere, worst = (sb.certify(s, "time-varying", degree=8) for s in (spec, replace(spec, initial=UNIT)))
    states = [[k / 20] for k in range(-20, 21)]
    assert spec.initial is None
    assert anywhere.bound_at(states).mean() > worst.bound_at(states).mean() + 0.005
    assert (
        anywhere.bound == pytest.approx(anywhere.bound_at(states).min(), abs=1e-4) and 0 < anywhere.bound <= worst.bound
    )


def test_a_sweep_over_all_of_them():
    table = sb.sweep([sine(), saturated(), pushed(), replace(sine(), horizon=math.inf)], degree=4, alpha=1)
    assert [row.proven for row in table] == [True] * 4
