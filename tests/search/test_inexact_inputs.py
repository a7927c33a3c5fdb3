"""Inexact numbers from end to end, on problems whose probability is known."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from SumOfSquares import SOSProblem
from sympy.stats import Normal

import sos_barriers as sb

x, y, w = sp.symbols("x y w")
COS, SIN, HAIR = sp.cos(sp.pi / 4), sp.sin(sp.pi / 4), sp.Rational(1, 10**60)
DISC = sb.ball({x: 0, y: 0}, 1)
UNIFORM = [1 / (k + 1) for k in range(1, 33)]
# A law, the top of the safe interval, its probability, a degree that must work, and ones that feed on errors.
DRAWS = {
    "loguniform": (stats.loguniform(0.01, 1), 0.2, math.log(20) / math.log(100), 14, (22, 28)),
    "floats": (sb.Moments(UNIFORM, support=(0, 1)), 0.5, 0.5, 14, (22, 26)),
    "float32": (sb.Moments(np.float32(UNIFORM[:10]), support=(0, 1)), 0.5, 0.5, 6, (10,)),
    "power law": (stats.powerlaw(0.5), 0.25, 0.5, 14, (26,)),
}


def pushed(law, top, degree):
    spec = sb.Safety(sb.System(x, w, {w: law}), initial=sb.point({x: top / 2}), safe=sb.box({x: (0, top)}), horizon=1)
    problem = SOSProblem()
    barrier = problem.add_barrier_constraint(spec, "time-varying", degree=degree)
    problem.add_constraint(barrier.bound <= 0.999)
    problem.set_objective("max", barrier.bound)
    sb.solve(problem)
    return barrier.certificate().bound


@pytest.mark.parametrize("name", DRAWS)
def test_a_high_degree_cannot_feed_on_the_errors_of_moments(name):
    law, top, truth, usable, greedy = DRAWS[name]
    assert truth - 0.2 < pushed(law, top, usable) <= truth
    for degree in greedy:
        try:
            assert pushed(law, top, degree) <= truth
        except sb.ModelError as error:
            assert f"{degree}" in str(error) and "Lower the degree" in str(error)


def halving(start):
    return sb.Safety(sb.System([x, y], [x / 2, y / 2]), initial=sb.point({x: start, y: SIN}), safe=DISC, horizon=3)


@pytest.mark.parametrize(("start", "truth"), [(COS, 1), (COS - HAIR, 1), (COS + HAIR, 0)], ids=["on", "in", "out"])
def test_a_start_is_not_carried_across_the_boundary(start, truth):
    spec = halving(start)
    lower, upper = (sb.certify(spec, "time-varying", degree=2, side=side) for side in ("lower", "upper"))
    assert truth - 1e-4 <= lower.bound <= truth <= upper.bound <= truth + 1e-4
    assert sb.verify(spec, 0.5).verdict == ("holds" if truth else "violated")
    assert sb.simulate(spec, runs=10).probability == truth
    elsewhere = halving(0)
    assert sb.simulate(elsewhere, runs=10, start=[start, SIN]).probability == truth
    for side, sign in ("lower", 1), ("upper", -1):
        assert sign * sb.certify(elsewhere, "time-varying", degree=2, side=side).bound_at([start, SIN]) <= sign * truth


@pytest.mark.parametrize(("top", "truth"), [(sp.pi + HAIR, 0), (sp.pi - HAIR, 1)], ids=["above", "below"])
def test_an_atom_of_the_noise_is_not_carried_across_the_boundary(top, truth):
    spec = sb.Safety(sb.System(x, w, {w: sb.Discrete([top])}), initial=sp.Eq(x, 0), safe=abs(x) <= sp.pi, horizon=1)
    lower, upper = (sb.certify(spec, "time-varying", degree=2, side=side) for side in ("lower", "upper"))
    assert lower.bound <= truth <= upper.bound


@pytest.mark.parametrize(("start", "truth"), [(COS, 1), (COS + HAIR, 0)], ids=["on", "out"])
def test_the_grid_keeps_a_start_on_its_side(start, truth):
    for side in ("lower", "upper"):
        assert sb.certify_on_grid(halving(start), cells=20, side=side).bound == pytest.approx(truth, abs=1e-6)


def test_a_certificate_says_which_noise_is_shared():
    system = sb.System([x, y], [x / 2 + Normal("w", 0, 0.1), y / 2 + Normal("w", 0, 0.1)])
    certificate = sb.certify(sb.Safety(system, initial=sb.point({x: 0, y: 0}), safe=DISC, horizon=2), degree=2, alpha=1)
    assert "The noise w is shared" in repr(certificate) and not certificate.assumptions


@pytest.mark.parametrize("square", [2, 3])
def test_verify_takes_no_start_from_beyond_an_irrational_end(square):
    initial = sb.box({x: (0, sp.sqrt(square))})
    edge = sp.Rational(str(sp.sqrt(square).evalf(80))) + HAIR
    result = sb.verify(
        sb.Safety(sb.System(x, x / 2), initial=initial, safe=x <= edge, horizon=2), 0.5, time_limit=600, width=1
    )
    # A start was chosen, and one that had been rounded outwards would be unsafe at once.
    assert result.upper == 1 and result.verdict != "violated" and result.start[x] >= 0
    (piece,) = result.upper_certificate._checked.model.initial_pieces
    assert piece.box[0].hi ** 2 <= square
    result = sb.verify(sb.Safety(sb.System(x, 2 * x), initial=initial, safe=x <= 2.5, horizon=1), 0.5, time_limit=600)
    assert result.verdict == "violated"


def test_a_slanted_half_plane_is_as_good_as_a_straight_one():
    system = sb.System([x, y], [x / 2 + Normal("a", 0, 0.2), y / 2 + Normal("b", 0, 0.2)])
    straight, slanted = (
        sb.certify(sb.Safety(system, initial=sb.point({x: 0, y: 0}), safe=safe, horizon=3), degree=4, alpha=1).bound
        for safe in (x <= 1, sp.cos(sp.pi / 6) * x + sp.sin(sp.pi / 6) * y <= 1)
    )
    assert 0.98 < slanted == pytest.approx(straight, abs=1e-4)


def test_a_domain_may_have_irrational_constants():
    system = sb.System(x, x / 2 + w, {w: stats.uniform(-0.7, 1.4)})
    spec = sb.Safety(system, initial=sp.Eq(x, 0), safe=abs(x) <= 1, horizon=2)
    assert sb.certify(spec, degree=4, alpha=1, domain=abs(x) <= sp.sqrt(2)).bound > 0.5
    with pytest.raises(sb.ModelError, match="cannot be shown to hold"):
        sb.certify(spec, degree=4, alpha=1, domain=abs(x) <= sp.pi / 3)
