import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from SumOfSquares import SOSProblem

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, example_2, x
from sos_barriers.testing import assert_sound


def test_the_built_in_templates():
    assert sb.templates() == ("dsbc", "msbc", "rabc", "ssbc", "switched-rabc", "time-varying")


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("spec", [example_1(4), example_1_reach(4)], ids=["safety", "reach-avoid"])
def test_a_users_template_gets_all_that_ours_get(spec, side, tmp_path):
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "custom_template.py"))
    certificate = sb.certify(spec, "linear-in-time", degree=8, side=side)
    assert certificate.proven and 0.05 < certificate.bound < 0.99
    assert_sound(certificate, runs=4000)
    certificate.save(tmp_path / "bound.json")
    assert sb.load(tmp_path / "bound.json").bound == certificate.bound
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(spec, "linear-in-time", degree=8, side=side)
    prob.set_objective("max" if side == "lower" else "min", barrier.bound)
    assert sb.solve(prob).value == pytest.approx(certificate.bound, abs=1e-5)


def test_a_users_template_gets_options_and_the_search_for_alpha():
    @sb.register_template("geometric", specs=[sb.Safety], sides=["lower"])
    def geometric(t, *, alpha, level=1):
        v, beta = t.polynomial("v"), t.scalar("beta")
        t.require(beta >= 0)
        t.require(v >= 0, on=t.running)
        t.require(t.expect(v) <= v / alpha + beta, on=t.running)
        for stop in t.stops:
            t.require(v >= level, on=stop.region)
        growth = max(1 / alpha, 1)
        return (v + t.horizon * beta) * growth**t.horizon / level

    assert sb.certify(example_2(), "geometric", degree=2, level=5).bound == pytest.approx(0.79, abs=1e-4)


def chained(t):
    t.require(0 <= t.scalar("beta") <= 1)


@pytest.mark.parametrize(
    ("theorem", "cause"),
    [
        (lambda t: 1, "must declare a polynomial and return its bound"),
        (lambda t: t.polynomial("v") * t.scalar("c"), "linear in its unknowns"),
        (lambda t: t.polynomial("v") + t.scalar("v"), "name of its own"),
        (lambda t: t.require(t.polynomial("v") >= 0), "needs on="),
        (lambda t: t.require(t.polynomial("v") >= 0, on="safe"), "needs on=t.running"),
        (lambda t: t.require(True), "must compare unknowns"),
        (chained, "cannot chain"),
        (lambda t: t.polynomial("v") > 0, "strict inequality"),
        (lambda t: t.polynomial("v") >= x**2, "cannot name states"),
        (lambda t, rate: t.polynomial("v"), "needs the option rate"),
    ],
)
def test_a_faulty_template_is_refused(theorem, cause):
    sb.register_template("faulty")(theorem)
    with pytest.raises(sb.ModelError, match=cause):
        sb.certify(example_2(), "faulty", degree=2)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("dsbc", {}, "built in"),
        (chained, {}, "needs a name"),
        ("t", {"specs": []}, "specs"),
        ("t", {"sides": "up"}, "sides"),
    ],
)
def test_a_bad_registration_is_refused(name, options, cause):
    with pytest.raises(sb.ModelError, match=cause):
        sb.register_template(name, **options)


@pytest.mark.parametrize("half", [0.5, np.float32(0.5), sp.Rational(1, 2), sp.Float(0.5), Fraction(1, 2)], ids=repr)
def test_a_users_template_takes_any_kind_of_number(half, tmp_path):
    @sb.register_template("halves", specs=sb.Safety, sides="lower")
    def halves(t, *, level=half):
        v, beta = t.polynomial("v", scale=sp.pi), t.scalar("beta", scale=half)
        t.require(beta >= 0)
        t.require(v >= 0, on=t.running)
        t.require(t.expect(v) * half <= (v + beta) / 2, on=t.running)
        for stop in t.stops:
            t.require(v >= half, on=stop.region)
        return (v + t.horizon * beta) / level

    sb.certify(example_2(), "halves", degree=2).save(tmp_path / "a.json")
    expected = sb.certify(example_2(), "msbc", degree=2, alpha=1).bound
    assert sb.load(tmp_path / "a.json").bound == pytest.approx(expected, abs=1e-5) and expected > 0


def test_an_option_mixed_with_a_float_gets_advice():
    sb.register_template("mixed")(lambda t, *, rate=1: t.polynomial("v") * (0.3 * rate))
    with pytest.raises(sb.ModelError, match="ratios of integers"):
        sb.certify(example_2(), "mixed", degree=2)
