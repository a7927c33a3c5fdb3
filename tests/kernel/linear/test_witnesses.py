"""Whatever the witnesses are, the bound is true. And every rounding is on the safe side."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy.stats import Normal

import sos_barriers as sb
from sos_barriers._kernel.enclosures.arrays import Intervals
from sos_barriers._kernel.linear.barrier import LinearBarrier
from sos_barriers._kernel.linear.lifting import lifted
from sos_barriers._kernel.linear.loop import Loop
from sos_barriers._kernel.linear.operations import point
from sos_barriers._kernel.linear.proof import Linearisation
from sos_barriers._kernel.linear.responses import Responses
from sos_barriers._kernel.linear.starts import starts_of
from sos_barriers._model.specs import exact_model

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
x, y, z, d, u = sp.symbols("x y z d u")
R = sp.Rational


def proof_of(spec, side="lower"):
    return sb.certify_linear(spec, side=side)._checked.proofs[0].proof


def lifted_step(expression):
    """The safe set is one on which each of the expressions is defined."""
    safe = sb.box({x: (0.25, 0.5), y: (-1, 1)})
    return lifted(exact_model(sb.Safety(sb.System([x, y], [expression, y]), safe=safe, horizon=1)))


EXPRESSIONS = [
    x**3 * y - 2 * x * y + y**2,
    (x + 2 * y + 1) * sp.sin(x - y) / (2 + y**2),
    sp.sqrt(2) * x + sp.pi * y**2 + sp.E,
    sp.Max(-0.3, sp.Min(0.4, 2 * x - y)) + sp.Abs(y),
    sp.sign(x) * y + sp.Piecewise((x, (x > y) & (y < 0.2)), (y**2, x < -0.3), (1, True)),
    sp.log(3 + x) + sp.sqrt(2.5 + y) + sp.tan(x / 2) + sp.exp(y) * sp.tanh(x) - sp.atan(y) * sp.cos(3 * x),
]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_the_linear_step_and_its_remainders_hold_the_true_step(expression):
    """For any slopes. Each output's range is found by interval arithmetic, so that it holds all over the box."""
    system, rng, true = lifted_step(expression), np.random.default_rng(1), sp.lambdify([x, y], expression)
    for size in 1e-4, 0.1, 1:
        centre, slopes = rng.uniform(-0.5, 0.5, 2), rng.normal(size=(1, system.slope_count))
        values = [Intervals(np.array([c - size]), np.array([c + size])) for c in centre] + [point(np.ones(1))]

        def output(k, values=values):
            return sum(
                (point(c) * values[i] for i, c in zip(*system.float_outputs[k], strict=True)), point(np.zeros(1))
            )

        for operation in system.operations:
            ranges = list(map(output, operation.outputs))
            values.append(operation.remainder(ranges, [point(np.zeros(1))] * len(ranges)))
        region = np.array([[end for k in range(len(system.outputs)) for end in (output(k).hi[0], -output(k).lo[0])]])
        loop = Loop(system, Linearisation(1, slopes))
        responses = Responses(loop, 0)
        drift = responses.drift(loop.offsets(region))
        for state in centre + size * rng.choice([-1, -0.4, 0, 0.7, 1], (20, 2)):
            rest = true(*state) - responses.of_start[1, 0] @ state[responses.states]
            assert drift.lo[1, 0] <= rest <= drift.hi[1, 0]
        assert size > 1e-4 or drift.width[1, 0] < 0.1


def test_two_squares_are_enclosed_on_their_polygon():
    """The ranges are those of points round an ellipse that lie between the polygon's directions, or anywhere."""
    spec = sb.Safety(sb.System([x, y], [x, y]), safe=3 * x**2 + x * y + 7 * y**2 <= 1, horizon=1)
    system, rng = lifted(exact_model(spec)), np.random.default_rng(0)
    (operation,), weight = system.operations, 83 / 36
    for angles in (np.arange(16) + 0.5) * np.pi / 8, rng.uniform(0, 7, 5):
        a, b = 0.3 + np.cos(angles), -0.2 + np.sin(angles) / weight**0.5
        values = [
            system.float_outputs[k][1] @ np.array([a - b / 6, b])[system.float_outputs[k][0]] for k in operation.outputs
        ]
        ranges = [Intervals(v.min() - 1e-12, v.max() + 1e-12) for v in values]
        for slopes in rng.normal(size=8), np.array([0.6, -0.4 * weight, *[0] * 6]):
            found, true = operation.remainder(ranges, list(map(point, slopes))), a**2 + weight * b**2 - slopes @ values
            assert found.lo <= true.min() and true.max() <= found.hi
        assert found.hi <= true.max() + 0.05


@pytest.mark.parametrize(
    "expression",
    [sp.log(x), sp.sqrt(x), 1 / x, sp.tan(x + 1), sp.Max(-1, sp.Min(1, sp.log(x))), sp.Piecewise((1, x > 0))],
    ids=str,
)
def test_a_region_where_the_step_may_be_undefined_gives_nothing(expression):
    system = lifted_step(expression)
    loop = Loop(system, Linearisation(1, np.zeros((1, system.slope_count))))
    region = np.full((1, 2 * len(system.outputs)), 9.0)
    region[0, :2] = 0.5, -0.25
    assert loop.offsets(region) is not None
    region[0, :2] = 1, 0.25
    assert loop.offsets(region) is None


def two_steps():
    """x⁺ = x/2 + 0.3·x² + 0.3·w + d within ±1. The worst disturbance is found by dynamic programming."""
    system = sb.System([x], [x / 2 + 0.3 * x**2 + Normal("w", 0, 0.3) + d], disturbances={d: (-0.1, 0.1)})
    states, pushes = np.linspace(-1, 1, 4001), np.linspace(-0.1, 0.1, 3)[:, None]
    means = states / 2 + 0.3 * states**2 + pushes
    last = (stats.norm.cdf(1, means, 0.3) - stats.norm.cdf(-1, means, 0.3)).min(axis=0)
    true = np.trapezoid(stats.norm.pdf(states, 0.112 + pushes, 0.3) * last, states).min()
    return sb.Safety(system, initial=sb.point({x: 0.2}), safe=abs(x) <= 1, horizon=2), true


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_any_witnesses_give_a_true_bound(side):
    (spec, true), rng, useful = two_steps(), np.random.default_rng(0), 0
    proof = proof_of(spec, side)
    faces = proof.region.shape[1]
    for _ in range(150):
        own = replace(proof.linearisation, slopes=proof.linearisation.slopes + rng.normal(0, 0.1, (3, 1)))
        changes = {"region": proof.region + rng.normal(0.1, 0.2, (3, faces))}
        if side == "lower":
            changes["links"] = rng.integers(0, [2, 2, 3], (8, 3))
            changes["held"] = proof.held ^ (rng.random(proof.held.shape) < 0.05)
        else:
            own = replace(own, disturbances=rng.normal(0.1, 0.5, (3, 1)))
            changes |= {"weights": rng.random((3, faces)) ** 3, "correlation": rng.random() ** 2}
        bound = float(LinearBarrier(replace(proof, linearisation=own, **changes)).bound)
        assert bound <= true if side == "lower" else bound >= true
        useful += 0 < bound < 1
    assert useful > 20


def test_links_that_would_close_a_circle_are_ignored():
    system = sb.System([x, y], [z, 1.001 * z], {z: stats.norm()})
    proof = proof_of(sb.Safety(system, initial=sb.point({x: 0, y: 0}), safe=(x <= 2) & (y <= 2), horizon=1))
    bound = LinearBarrier(replace(proof, links=np.array([[0, 2, 0], [2, 0, 0], [0, 0, 0], [2, 2, 0]]))).bound
    assert 0.977 < float(bound) <= stats.norm.cdf(2 / 1.001)


def test_a_law_that_is_clipped_proves_nothing_by_its_unclipped_value():
    system = sb.System([x], [x + u + Normal("w", 0, 0.01)], inputs={u: (-0.5, 0.5)})
    proof = proof_of(sb.Safety(system, initial=sb.point({x: 0.4}), safe=abs(x) <= 1, horizon=1))
    barrier = LinearBarrier(
        replace(proof, linearisation=replace(proof.linearisation, feedback=np.array([[[-1.0, 0]]])))
    )
    bounds = barrier.bounds_at(np.array([[0.49], [0.51]]))
    assert bounds[0] > 0.999 and bounds[1] == 0


def test_each_side_refuses_the_other_side_s_choices():
    spec, _ = two_steps()
    upper = proof_of(spec, "upper")
    with pytest.raises(sb.ProofError, match="cannot fix"):
        replace(upper, side="lower")
    with pytest.raises(sb.ProofError, match="by the horizon"):
        replace(upper, linearisation=replace(upper.linearisation, steps=3))


@pytest.mark.parametrize("seed", range(6))
def test_a_run_that_misses_a_face_by_less_than_any_rounding(seed):
    """With no noise the probability is 0 or 1, and floats cannot tell which. Large entries make them cancel."""
    rng = np.random.default_rng(seed)
    basis = sp.Matrix([[1, 10**seed], [0, 1]]) * sp.Matrix([[1, 0], [R(1, 3), 1]])
    a = basis * sp.Matrix(2, 2, [R(int(k), 17) for k in rng.integers(-9, 10, 4)]) * basis.inv()
    step, start = a * sp.Matrix([x, y]) + sp.Matrix([R(1, 7), R(2, 3)]), {x: R(1, 3), y: R(-1, 11)}
    state = start
    for _ in range(8):
        state = dict(zip((x, y), step.subs(state), strict=True))

    def bound(edge, side):
        task = sb.always(x <= edge, within=(8, 8))
        spec = sb.Temporal(sb.System([x, y], list(step)), initial=sb.point(start), formula=task, horizon=8)
        return sb.certify_linear(spec, side=side).bound

    assert bound(state[x] - R(1, 10**30), "lower") == 0 and bound(state[x] + R(1, 10**30), "upper") == 1
    assert seed > 1 or (bound(state[x] + R(1, 1000), "lower") > 0.999 and bound(state[x] - R(1, 1000), "upper") < 0.001)


def test_a_variance_that_cancels_is_not_taken_for_zero():
    """The two noises differ by 1e-9 times a normal one, and their variances are the same floats."""
    close = 1 - Fraction(1, 2 * 10**18)
    noise = sp.stats.MultivariateNormal("n", [0, 0], [[1, R(close)], [R(close), 1]])
    system = sb.System([x], [y - z], {(y, z): noise})
    spec = sb.Safety(system, initial=sb.point({x: 0}), safe=x <= R(1, 10**9), horizon=1)
    assert sb.certify_linear(spec).bound <= stats.norm.cdf(1) <= sb.certify_linear(spec, side="upper").bound


def test_a_rounded_boundary_pays_for_its_error():
    system = sb.System([x], [Normal("w", 0, 1)])
    model = exact_model(sb.Safety(system, initial=sb.point({x: 0}), safe=x <= sp.sqrt(5), horizon=1))
    proof = proof_of(sb.Safety(system, initial=sb.point({x: 0}), safe=x <= sp.sqrt(5), horizon=1))
    atom = model.safe if hasattr(model.safe, "error") else model.safe.parts[0]
    vague = replace(atom, error=0 * atom.poly + 1)
    model = replace(model, formula=replace(model.formula, operands=(vague,)))
    assert float(LinearBarrier(replace(proof, model=model)).bound) == pytest.approx(
        stats.norm.cdf(5**0.5 - 1), abs=1e-4
    )


@pytest.mark.parametrize(
    ("initial", "largest"),
    [
        (sb.box({x: (-1, 2), y: (0, 1)}), lambda a, b: max(-a, 2 * a) + max(b, 0)),
        ((x - 1) ** 2 + 4 * y**2 <= 1, lambda a, b: a + np.hypot(a, b / 2)),
        ((x >= 0) & (y >= 0) & (x + 2 * y <= 2), lambda a, b: max(0, 2 * a, b)),
        ((abs(x + y) <= 1) & (abs(x - y) <= 1), lambda a, b: max(abs(a), abs(b))),
    ],
)
def test_the_worst_start_is_found_exactly(initial, largest):
    model = exact_model(sb.Safety(sb.System([x, y], [x, y]), initial=initial, safe=x <= 9, horizon=1))
    forms = np.random.default_rng(0).normal(size=(30, 2))
    found = np.max([starts_of(piece).support(forms, np.arange(2)) for piece in model.initial_pieces], axis=0)
    true = np.array([largest(*(sign * form)) for form in forms for sign in (1, -1)])
    assert (true <= found).all() and found == pytest.approx(true, abs=1e-7)
