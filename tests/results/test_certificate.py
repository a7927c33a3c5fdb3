"""What a certificate shows: never more than was proven, and all that was assumed."""

import pickle
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from scipy import stats
from sympy.stats import LogNormal, Normal, Uniform

import sos_barriers as sb
from examples.problems import example_1, example_1_reach
from sos_barriers._kernel.exact.numbers import show_bound
from sos_barriers._kernel.polynomial.barrier import PolynomialBarrier, UncheckedBarrier

x, w = sp.symbols("x w")

WALK = sb.System([x], [x + Uniform("w", -0.5, 0.5)])
STAY = sb.Safety(WALK, initial=sb.box({x: (0.6, 0.7)}), safe=(x >= -1) & (x < 1), horizon=1)
REACH = sb.ReachAvoid(WALK, initial=STAY.initial, safe=STAY.safe, target=x >= 0.8, horizon=1)


def chance(start, lo, hi):
    """That one step of the walk ends between lo and hi."""
    return max(min(start + 0.5, hi) - max(start - 0.5, lo), 0)


@cache
def one_step(spec, side):
    return sb.certify(spec, "time-varying", degree=12, side=side)


def claiming(side, bound):
    """A certificate with a bound of our choosing."""
    proof = replace(one_step(STAY, side)._checked.proofs[0].proof, bound=bound)
    return sb.Certificate(STAY, UncheckedBarrier(proof))


@pytest.mark.parametrize(
    "exact",
    ["0", "1", "1/2", "1/10", "1/3", "7/10", f"1/{10**400}", f"{10**30 - 1}/{10**30}"],
    ids=lambda text: text[:6],
)
def test_the_bound_is_the_nearest_float_on_the_safe_side(exact):
    lower, upper = (claiming(side, fmpq(exact)).bound for side in ("lower", "upper"))
    assert 0 <= lower <= Fraction(exact) <= upper <= 1
    assert upper == (lower if lower == Fraction(exact) else np.nextafter(lower, 1))


@pytest.mark.parametrize(
    ("bound", "lower", "upper"),
    [
        (0.0, "0", "0"),
        (1.0, "1", "1"),
        (0.41156, "0.4115", "0.4116"),
        (0.9912345, "0.991234", "0.991235"),
        (0.0012345, "0.001234", "0.001235"),
        (1.2345e-7, "1.23e-7", "1.24e-7"),
        (1 - 1.2345e-7, "1 - 1.24e-7", "1 - 1.23e-7"),
    ],
)
def test_the_digits_that_are_shown_claim_no_more(bound, lower, upper):
    assert (show_bound(bound, "lower"), show_bound(bound, "upper")) == (lower, upper)


@pytest.mark.parametrize(("spec", "lo", "end"), [(STAY, -1, 1), (REACH, 0.8, 0.8)], ids=["safety", "reach-avoid"])
def test_bound_at_brackets_the_truth_on_the_running_set(spec, lo, end):
    lower, upper = one_step(spec, "lower"), one_step(spec, "upper")
    for start in np.arange(-1, end - 1e-9, 0.05):
        assert 0 <= lower.bound_at(start) <= chance(start, lo, 1) <= upper.bound_at(start) <= 1


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_bound_at_an_initial_state_is_at_least_as_good_as_the_bound(side):
    certificate, sign = one_step(STAY, side), 1 if side == "lower" else -1
    gains = [sign * (certificate.bound_at(start) - certificate.bound) for start in (0.6, 0.65, 0.7)]
    assert min(gains) >= 0 and max(gains) > 0.01


def test_bound_at_knows_what_needed_no_certificate():
    spec = replace(STAY, system=sb.System([x], [x / 2]), safe=abs(x) <= 1)
    certificate = sb.certify(spec, degree=2)
    assert (certificate.v, certificate.bound, certificate.bound_at(0.65), certificate.bound_at(2)) == (None, 1, 1, 0)


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize(
    ("spec", "state", "expected"),
    [(STAY, 1, 0), (STAY, -1e9, 0), (REACH, 0.8, 1), (REACH, 0.99, 1), (REACH, 1, 0), (REACH, -2, 0)],
)
def test_bound_at_a_stop_is_exact(spec, state, expected, side):
    assert one_step(spec, side).bound_at(state) == expected


def test_bound_at_reads_a_state_in_any_form():
    certificate = one_step(STAY, "lower")
    forms = [0.65, [0.65], {x: 0.65}, {"x": Fraction(13, 20)}, np.array([0.65]), sp.Rational(13, 20)]
    assert len({certificate.bound_at(form) for form in forms}) == 1
    for bad in ([0, 0], {w: 0}, float("nan")):
        with pytest.raises(sb.ModelError, match="The state"):
            certificate.bound_at(bad)


def assuming(f=x / 2 + w / 4, law=None, safe=x**2 <= 1):
    system = sb.System([x], [f], {w: Normal("w", 0, 1) if law is None else law})
    return sb.certify(sb.Safety(system, initial=sb.point({x: 0}), safe=safe, horizon=2), degree=2, alpha=1)


@pytest.mark.parametrize(
    ("model", "note"),
    [
        ({}, None),
        ({"law": Normal("w", 0, sp.sqrt(sp.Rational(1, 10)))}, None),
        ({"safe": x**2 <= 2}, None),
        ({"f": x * sp.pi / 6 + w / 4}, "The constant pi is rounded to 40 digits"),
        ({"safe": abs(x) <= sp.sqrt(2)}, "The constant sqrt(2) is rounded"),
        ({"law": Uniform("w", -1, sp.pi)}, "Noise w: The constant pi is rounded"),
        ({"law": sb.Discrete([0, sp.sqrt(5)])}, "Noise w: The constant sqrt(5) is rounded"),
        ({"law": sb.Discrete([-3, 0, 1], [1 / 3] * 3)}, "normalised"),
        ({"law": LogNormal("w", 0, 0.2)}, "are irrational, and are rounded"),
        ({"law": stats.logistic(0.1, 0.5)}, "numerical quadrature"),
        ({"law": stats.geom(0.9)}, "numerical summation"),
        ({"law": sb.Moments([0, 1])}, "every law"),
    ],
)
def test_whatever_is_not_exact_is_an_assumption(model, note):
    certificate = assuming(**model)
    assert certificate.proven and 0 < certificate.bound < 1
    assert len(certificate.assumptions) == (note is not None)
    for shown in (repr(certificate), certificate._repr_html_()):
        assert note in shown if note else "Assumes" not in shown


def test_a_users_template_is_an_assumption_and_html_is_escaped():
    name = "<script>&"

    @sb.register_template(name, specs=[sb.Safety], sides=["lower"])
    def one_step_ahead(t):
        v = t.polynomial("v")
        t.require(v >= 0, on=t.running)
        for stop in t.stops:
            t.require(v >= 1, on=stop.region)
        return t.expect(v)

    certificate = sb.certify(STAY, name, degree=4)
    assert certificate.assumptions == (f"The template '{name}' is not built in: its theorem is taken on trust.",)
    assert repr(certificate).count(name) == 2
    assert "<script>" not in certificate._repr_html_() and certificate._repr_html_().count("&lt;script&gt;&amp;") == 2


def test_repr_is_a_sentence():
    assert repr(sb.certify(example_1(), degree=6, alpha=1.002)) == (
        "Proven: the probability of staying safe for 50 steps is at least 0.4115 from x = -0.9 "
        "(dsbc, degree 6, alpha = 1.002)."
    )
    assert repr(claiming("upper", fmpq(1, 3))) == (
        "Not proven (the solver's number): the probability of staying safe for 1 step is at most 0.3334 "
        "from every initial state (time-varying, degree 12)."
    )


def test_the_attributes_are_those_of_the_theorem():
    certificate = sb.certify(example_1_reach(), degree=6, alpha=1.06)
    alpha, beta = certificate.alpha, certificate.beta
    assert (alpha, certificate.gamma) == (1.06, pytest.approx(alpha * beta - alpha + 1))
    bound = alpha**-50 * certificate.v.subs(x, sp.Rational(-9, 10)) + beta * sum(alpha**-k for k in range(50))
    assert certificate.bound == pytest.approx(float(bound), abs=1e-7)
    varying = one_step(STAY, "lower")
    assert (varying.alpha, varying.beta, varying.gamma) == (None, None, None)
    assert list(varying.polynomials) == ["v_0", "v_1"] and varying.v == varying.polynomials["v_0"]


@pytest.mark.parametrize("name", ["bound", "proven", "side", "spec", "assumptions", "v"])
def test_attributes_cannot_be_set(name):
    with pytest.raises(AttributeError):
        setattr(one_step(STAY, "lower"), name, 1)


def test_proven_needs_the_check_to_pass_for_this_very_specification():
    proof = one_step(STAY, "lower")._checked.proofs[0].proof
    with pytest.raises(sb.ProofError, match="another specification"):
        sb.Certificate(replace(STAY, horizon=100), PolynomialBarrier(proof))
    with pytest.raises(sb.ProofError, match="tighter"):
        sb.Certificate(STAY, PolynomialBarrier(replace(proof, bound=fmpq(1))))


def test_check_does_the_proof_again():
    certificate = sb.certify(STAY, "time-varying", degree=4)
    assert certificate.check() is True
    certificate._checked.proofs[0].proof.scalars["delta"] -= 1
    with pytest.raises(sb.ProofError, match="initial set"):
        certificate.check()


def test_pickling():
    for certificate in (assuming(law=stats.logistic()), one_step(REACH, "upper"), claiming("lower", fmpq(1, 3))):
        copy = pickle.loads(pickle.dumps(certificate))
        assert (repr(copy), copy.bound, copy.v) == (repr(certificate), certificate.bound, certificate.v)
        assert copy.bound_at(0.3) == certificate.bound_at(0.3)
        assert copy.check() if certificate.proven else not copy.proven
