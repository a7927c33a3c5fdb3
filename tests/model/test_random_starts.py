"""A start that is drawn at random. Exact values come from SciPy's distribution functions."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from design_problems import random_start
from flint import fmpq
from scipy import stats
from SumOfSquares import SOSProblem
from sympy.stats import Cauchy, Normal, Poisson, Uniform

import sos_barriers as sb
from sos_barriers._model import random_start as reader
from sos_barriers.testing import assert_consistent, assert_sound

x, y, k, u, d = sp.symbols("x y k u d")
W, X0 = Normal("w", 0, 0.1), Normal("x0", 0, 0.5)
SAMPLE = np.random.default_rng(0).normal(0, 0.5, 200)
# Its step forgets the state and is safe, so the probability is that of starting in the safe set.
RESET = sb.System([x], [Uniform("w", -0.1, 0.1)])
STARTS = {
    "normal": (X0, 2 * stats.norm.cdf(2) - 1),
    "uniform": (Uniform("x0", -0.5123, 1.4877), 0.75615),
    "heavy tails": (Cauchy("x0", 0, 0.1), 2 * math.atan(10) / math.pi),
    "counts": (Poisson("x0", 1) * 0.4, stats.poisson.cdf(2, 1)),
    "no name": (stats.logistic(0, 0.2), 2 * stats.logistic.cdf(5) - 1),
    "on the edges": (sb.Discrete([-1, 1, 1.001], [0.2, 0.3, 0.5]), 0.5),
    "sample": (sb.Discrete(SAMPLE), np.mean(abs(SAMPLE) <= 1)),
    "irrational": (sp.sqrt(2) / 2, 1),
}


def staying(start, system=RESET, horizon=1):
    return sb.Safety(system, initial=sb.distribution(start), safe=abs(x) <= 1, horizon=horizon)


def reloaded(certificate, tmp_path):
    certificate.save(tmp_path / "file.json")
    return sb.load(tmp_path / "file.json")


@pytest.mark.parametrize("name", STARTS)
def test_mass_outside_the_safe_set_counts(name, tmp_path):
    spec, truth = staying({x: STARTS[name][0]}), STARTS[name][1]
    for side, sign in ("lower", 1), ("upper", -1):
        found = [sb.certify_on_grid(spec, cells=400, side=side), sb.certify_linear(spec, side=side)]
        found += [] if name == "heavy tails" else [sb.certify(spec, "time-varying", degree=6, side=side)]
        assert all(sign * (truth - certificate.bound) >= -1e-15 for certificate in found)
        assert abs(found[0].bound - truth) < 0.006
        assert side == "upper" or name in ("on the edges", "uniform") or all(c.bound > truth - 0.3 for c in found)
        assert all(reloaded(certificate, tmp_path).bound == certificate.bound for certificate in found)
    assert sb.simulate(spec, runs=20_000).probability == pytest.approx(truth, abs=0.012)


def test_each_inexact_value_is_taken_at_its_own_worst(tmp_path):
    sb.certify_on_grid(staying({x: sb.Discrete([-1, 1])}), cells=20).save(path := tmp_path / "file.json")
    data = json.loads(path.read_text())
    # The values may now be -1.45 and 1.45, which are both unsafe.
    (start,) = data["specification"]["start"]
    start["law"] = {"law": "affine", "of": start["law"], "scale": "1", "shift": "0", "radii": ["0.45", "0"]}
    data["bound"] = data["proofs"][0]["bound"] = "0.4"
    path.write_text(json.dumps(data))
    with pytest.raises(sb.ProofError, match="not the claimed"):
        sb.load(path)


def test_the_benchmark_is_bracketed():
    result = sb.verify(spec := random_start(), width=0.001)
    assert result.lower <= 0.989893 <= result.upper <= result.lower + 0.001
    assert result.start is None and repr(result).count("from the random start, on average") == 2
    assert sb.dynamic_programming(spec, points=201).probability == pytest.approx(0.989893, abs=1e-4)


@pytest.mark.parametrize(
    "prove",
    [
        lambda spec: sb.certify(spec, degree=6, alpha=1),
        lambda spec: sb.certify_on_grid(spec, cells=300),
        sb.certify_linear,
    ],
)
def test_no_single_state_gets_the_bound_of_the_average(prove, tmp_path):
    certificate = prove(spec := random_start())
    assert certificate.bound > 0.9 and certificate.bound_at(0.999) < 0.7 and certificate.bound_at(2) == 0
    assert (certificate.bound_at(np.array([[0.999], [-1], [2]])) < 0.7).all()
    assert reloaded(certificate, tmp_path).spec == spec == pickle.loads(pickle.dumps(certificate)).spec
    assert spec != replace(spec, initial=sp.true) and spec != replace(spec, initial=sb.distribution({x: X0}))
    assert_sound(certificate, runs=4000)


@pytest.mark.parametrize(
    "covariance", [[[0.2, 0.15], [0.15, 0.3]], [[0.1, -0.2], [-0.2, 0.4]]], ids=["full", "singular"]
)
def test_a_joint_start_keeps_its_order_and_its_correlation(covariance):
    """The key has y first."""
    joint = stats.multivariate_normal([0.3, -0.1], covariance, allow_singular=True)
    system = sb.System([x, y], [x + 2 * y + W, Normal("z", 0, 0.1)])
    spec = sb.Safety(system, initial=sb.distribution({(y, x): joint}), safe=(abs(x) <= 4) & (x <= 2 + y), horizon=1)
    run = sb.simulate(spec, runs=200_000, confidence=1 - 1e-9)
    draws = joint.rvs(200_000, random_state=0)
    after = draws[:, 1] + 2 * draws[:, 0] + np.random.default_rng(0).normal(0, 0.1 * 2**0.5, len(draws))
    assert run.probability == pytest.approx(np.mean((after <= 2) & (draws[:, 1] <= 2 + draws[:, 0])), abs=0.004)
    for prove in sb.certify_linear, lambda spec, side: sb.certify_on_grid(spec, cells=100, side=side):
        lower, upper = (prove(spec, side=side).bound for side in ("lower", "upper"))
        assert run.probability - 0.1 < lower <= run.interval[1] and run.interval[0] <= upper < run.probability + 0.1


def test_a_start_may_be_known_only_by_its_moments():
    """Any start with these moments may put 1/16 outside, by Markov's inequality, which is sharp here."""
    certificate = sb.certify(staying({x: sb.Moments([0, 1 / 16])}), "time-varying", degree=2)
    assert 0.92 < certificate.bound <= 15 / 16
    with pytest.raises(sb.ModelError, match="x at time 0"):
        sb.certify(staying({x: sb.Moments([0, 1 / 16])}), degree=4)


def test_inexact_moments_are_paid_for(tmp_path):
    """A file that doubts its start's moments more no longer proves its bound."""
    certificate = sb.certify(staying({x: stats.logistic(0, 0.2)}), "time-varying", degree=2)
    assert "The start of x" in repr(certificate) and reloaded(certificate, tmp_path).bound > 0.86
    data = json.loads((tmp_path / "file.json").read_text())
    law = data["specification"]["start"][0]["law"]["of"]
    law.update(centre="0", radii=["1/10"] * len(law["moments"]))
    (tmp_path / "file.json").write_text(json.dumps(data))
    with pytest.raises(sb.ProofError, match="v at the random start"):
        sb.load(tmp_path / "file.json")


def test_a_disturbance_and_an_input_see_the_start():
    """Half the starts are pushed out by d = 1 and half by d = -1. An input can bring both in."""
    start = {x: sb.Discrete([-0.8, 0.8])}
    pushed = staying(start, sb.System([x], [x + d / 2], disturbances={d: {-1, 1}}))
    assert [sb.certify_on_grid(pushed, cells=40, side=side).bound for side in ("lower", "upper")] == [0, 0]
    assert sb.certify(pushed, "time-varying", degree=4).bound == sb.certify_linear(pushed).bound == 0
    steered = staying(start, sb.System([x], [2 * x + u + W], inputs={u: (-2, 2)}))
    result = sb.synthesize(steered, 0.999)
    assert result.verdict == "holds" and sb.simulate(steered, runs=500, controller=result.controller).probability == 1
    assert sb.certify_linear(steered, side="upper").bound > 0.999


def test_a_parameter_is_fixed_before_the_draw():
    """Each sign of k loses one of the two starts, where a disturbance would lose both."""
    spec = staying({x: sb.Discrete([-0.8, 0.8])}, sb.System([x], [x + k / 2], parameters={k: {-1, 1}}))
    found = [sb.certify_on_grid(spec, cells=40, side=side) for side in ("lower", "upper")]
    assert [certificate.bound for certificate in found] == pytest.approx([0.5, 0.5])
    assert_consistent(found, sb.certify(spec, "time-varying", degree=6))
    result = sb.verify(spec, 0.6)
    assert result.verdict == "violated" and list(result.start) == [k]
    drawn = replace(spec, initial=sb.distribution({x: 0.8, k: sb.Discrete([-1, 1], [0.9, 0.1])}))
    assert sb.certify_on_grid(drawn, cells=40).bound == pytest.approx(0.9)


def test_for_ever():
    """The state only shrinks, so it is safe just if it starts so."""
    spec = staying({x: Uniform("x0", -0.5, 1.5)}, sb.System([x], [x * Uniform("w", 0, 0.5)]), math.inf)
    assert 0.5 < sb.certify(spec, degree=8).bound <= 0.75 <= sb.certify(spec, degree=8, side="upper").bound < 1
    assert sb.certify_on_grid(spec, cells=100).bound == pytest.approx(0.75, abs=0.01)


def test_groups_share_out_the_average():
    xs = sp.symbols("x0:6")
    ring = sb.System(xs, [a / 2 + b / 10 + Normal(f"w{a}", 0, 0.1) for a, b in zip(xs, xs[1:] + xs[:1], strict=True)])
    start = sb.distribution({a: Normal(f"s{a}", 0, 0.3) for a in xs[1:]} | {xs[0]: 0.5})
    spec = sb.Safety(ring, initial=start, safe=sb.box(dict.fromkeys(xs, (-1, 1))), horizon=3)
    assert 0.85 < sb.certify(spec, degree=6, alpha=1, groups=1).bound <= (2 * stats.norm.cdf(1 / 0.3) - 1) ** 5


@pytest.mark.parametrize("lowering", ["batched", "literal"])
def test_in_a_users_model(lowering):
    problem = SOSProblem()
    barrier = sb.add_barrier_constraint(problem, random_start(), degree=4, alpha=1, lowering=lowering)
    problem.set_objective("max", barrier.bound)
    sb.solve(problem)
    assert barrier.certificate().bound == pytest.approx(sb.certify(random_start(), degree=4, alpha=1).bound, abs=1e-4)


def test_an_sde_takes_a_random_start():
    """A path that falls at the rate 1 stays in [-1, 1] for a time of 1/2 just if it starts in [-1/2, 1]."""
    spec = sb.Safety(sb.SDE([x], [-1], [0]), initial=sb.distribution({x: X0}), safe=abs(x) <= 1, horizon=0.5)
    truth = stats.norm.cdf(2) - stats.norm.cdf(-1)
    assert truth - 0.3 < sb.certify(spec, "time-varying", degree=8, knots=2).bound <= truth


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sb.distribution(X0), "takes a dictionary"),
        (lambda: sb.distribution({"x": 0}), "A key of distribution"),
        (lambda: sb.distribution({x: (0, 1)}), "neither a number nor a distribution"),
        (lambda: sb.distribution({x: y}), "The start of x"),
        (lambda: sb.distribution({(x, y): X0}), "1 components for 2 states"),
        (lambda: sb.distribution({x: X0, y: 2 * X0}), "gives the start of both x and y"),
        (lambda: staying({x: W}, sb.System([x], [x + W])), "is also noise"),
        (lambda: staying({x: W}, sb.System([x], [x + y], {y: W})), "is also noise"),
        (lambda: staying({x: 0, y: 0}), "has the symbol y"),
        (lambda: staying({x: 0}, sb.System([x, y], [x, y])), "leaves out y"),
        (lambda: staying({x: 0, (x,): 1}), "names x twice"),
        (lambda: staying({x: 0, k: X0}, sb.System([x], [k], parameters={k: (0, 1)})), "within its limits"),
        (lambda: sb.Safety(RESET, initial=x > 0, safe=sb.distribution({x: 0}), horizon=1), "The safe set"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(sb.ModelError, match=cause):
        call()


@pytest.mark.parametrize("start", [{x: X0, y: Normal("y0", 0, 0.1)}, {x: 0.5, y: 0}, {x: sb.Discrete([0, 1]), y: 0}])
def test_the_guard_sees_swapped_starts(start, monkeypatch):
    def swapped(sources, dynamics):
        return read([replace(a, names=b.names) for a, b in zip(sources, sources[::-1], strict=True)], dynamics)

    read = reader.random_start
    monkeypatch.setattr(reader, "random_start", swapped)
    with pytest.raises(sb.ModelError, match="The start of x"):
        sb.certify_linear(staying(start, sb.System([x, y], [x + W, y])))


def test_the_assertions_see_a_false_average():
    spec = staying({x: sb.Discrete([0, 2], [0.7, 0.3])}, sb.System([x], [y], {y: sb.Discrete([0, 0.5])}))
    certificate = sb.certify_on_grid(spec, cells=10)
    assert_sound(certificate, runs=4000)
    assert_consistent(certificate)
    certificate._checked.proofs[0].bound = fmpq(3, 4)
    for check in assert_sound, assert_consistent:
        with pytest.raises(AssertionError, match="the random start"):
            check(certificate)
