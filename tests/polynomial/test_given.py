"""A barrier that the user already has: proven as it is, or refuted at a state where it truly fails."""

import math
import re
from dataclasses import replace

import pytest
import sympy as sp
from sympy.stats import Uniform

import sos_barriers as sb
from examples.design_problems import oscillator, x, y
from examples.problems import calm_ring, example_1, example_1_reach, example_2, jolted, pushed, sine

WALK = example_2()
SWING = sb.SDE([x], [-sp.sin(x)], [0.3])
DISC = replace(oscillator(initial=sb.point({x: 0, y: 0})), safe=sb.ball({x: 0, y: 0}, 1))


@pytest.mark.parametrize(
    ("spec", "v", "options", "expected"),
    [
        (WALK, x**2, {"alpha": 1}, 1 - 0.01 - 20 * 0.01),
        (WALK, 1.5 * x**2, {"template": "msbc", "alpha": 1}, 1 - 1.5 * 0.21),
        (replace(example_1(math.inf), system=sb.System(x, x * Uniform("w", -0.2, 1.3))), x**2, {}, 1 - 0.9**2),
        (DISC, x**2 + y**2, {"alpha": 1}, 1 - 20 * 0.01),
    ],
)
def test_a_barrier_is_proven_just_as_it_was_typed(spec, v, options, expected, tmp_path):
    sb.certify(spec, v=v, **options).save(tmp_path / "bound.json")
    certificate = sb.load(tmp_path / "bound.json")
    assert certificate.v == sp.nsimplify(v) and expected - 1e-6 < certificate.bound <= expected


def test_alpha_is_chosen_if_it_is_left_out():
    assert sb.certify(sine(), v=x**2 / 4).bound > sb.certify(sine(), v=x**2 / 4, alpha=1).bound + 0.1


def test_a_barrier_whose_bound_is_trivial_is_still_proven():
    certificate = sb.certify(replace(WALK, initial=sp.Eq(x, 0.95)), v=x**2, alpha=1)
    assert certificate.bound == 0 and certificate.bound_at(0) == pytest.approx(0.8, abs=1e-6)


def drift(spec, v, **disturbance):
    return spec.system.expect(v).subs(disturbance) - v


@pytest.mark.parametrize(
    ("spec", "v", "condition", "fails"),
    [
        (WALK, x**2 / 2, "v outside the safe set", (abs(x) > 1) & (x**2 / 2 < 1)),
        (WALK, x**2 - 1e-9, "sign of v on the running set", x**2 < 1e-9),
        (WALK, (2 * x**2 - 1) ** 2 - 1e-12, "sign of v on the running set", (2 * x**2 - 1) ** 2 < 1e-12),
        (WALK, 2 * x**2 - x**4 / 100, "v outside the safe set", x**2 > 200),
        (DISC, x**2 + y**2 + x * y / 1000, "v outside", (x**2 + y**2 > 1) & (x**2 + y**2 + x * y / 1000 < 1)),
        (example_1_reach(), 1 - x**2, "sign of v on the running set", (abs(x) < 1) & ~example_1_reach().target),
        (replace(sine(), horizon=math.inf), x**2 / 4, "expected change of v", drift(sine(), x**2) > 0),
        (replace(WALK, system=SWING, horizon=math.inf), x**2, "rate of change of v", SWING.generator(x**2) > 0),
        (replace(pushed(), horizon=math.inf), x**2, "expected change of v", drift(pushed(), x**2, d=0.1) > 0),
    ],
)
def test_a_refutation_names_the_condition_and_a_state_where_it_fails(spec, v, condition, fails):
    with pytest.raises(sb.ProofError, match=f"not a barrier .* the condition '{condition}") as caught:
        sb.certify(spec, v=v)
    state = {
        sp.Symbol(name): sp.Rational(text) for name, text in re.findall(r"\b([xy]) = (-?[\d.]+)", str(caught.value))
    }
    assert fails.subs(state) == sp.true


def test_no_state_is_claimed_where_none_shows_the_failure():
    """The expected change has no limit, but at each state some beta covers it."""
    with pytest.raises(sb.ProofError, match="neither proven nor refuted"):
        sb.certify(replace(WALK, system=jolted(2 * x, 1), safe=x <= 1), v=x**2, alpha=1)


def test_a_failure_at_the_default_alpha_alone_refutes_nothing():
    @sb.register_template("decay", specs=[sb.Safety], sides=["lower"])
    def decay(t, *, alpha):
        v = t.polynomial("v")
        t.require(v >= 0, on=t.running)
        t.require(t.expect(v) <= v / alpha, on=t.running, name="decay")
        t.require(1 / alpha - 1 + 0 * t.scalar("spare") >= 0)
        for stop in t.stops:
            t.require(v >= 1, on=stop.region)
        return v / alpha**t.horizon

    spec = replace(WALK, system=sb.System(x, x * Uniform("w", 0.9, 1.2)), horizon=3)
    with pytest.raises(sb.ProofError, match="'decay' fails"):
        sb.certify(spec, "decay", v=x**2, alpha=1)
    assert sb.certify(spec, "decay", v=x**2).bound > 0.95


def test_a_template_with_an_option_v_still_gets_it():
    seen = []

    @sb.register_template("with-v")
    def with_v(t, *, v):
        seen.append(v)
        p = t.polynomial("p")
        t.require(p >= 1, on=t.domain)
        return p

    assert sb.certify(WALK, "with-v", degree=2, v=3).bound == 0 and set(seen) == {3}


@pytest.mark.parametrize(
    ("spec", "options", "cause"),
    [
        (WALK, {}, "degree must be a positive integer"),
        (WALK, {"v": sp.Symbol("a") * x**2}, "the symbol a, which is not a state"),
        (WALK, {"v": sp.cos(x)}, "not a polynomial"),
        (WALK, {"v": x**4, "degree": 2}, "above degree=2"),
        (calm_ring(2), {"v": 1, "groups": 1}, "groups makes its own v"),
    ],
)
def test_bad_arguments(spec, options, cause):
    with pytest.raises(sb.ModelError, match=cause):
        sb.certify(spec, **options)
