from dataclasses import replace

import pytest
import sympy as sp
from sympy.stats import Normal

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, ring, x, x1
from sos_barriers._polynomial import strategy as ladders

HALF_LINE = sb.Safety(
    sb.System(x, x / 2 + x**2 / 10 + Normal("w", 0, 0.2)), initial=sp.Eq(x, 0), safe=x <= 1, horizon=5
)


@pytest.mark.parametrize(
    ("spec", "side", "reason"),
    [
        (replace(ring(2), initial=sb.point({x1: 0})), "lower", "initial states may be outside the safe set"),
        (replace(example_1_reach(), initial=abs(x) <= 0.7), "upper", "initial states may be on the target"),
        (replace(example_1_reach(), target=x >= 5), "lower", "No run can reach the target"),
        (example_1(), "upper", 'Try a higher degree, another alpha, the template "time-varying" or verify'),
    ],
)
def test_a_trivial_bound_says_why(spec, side, reason):
    assert reason in repr(sb.certify(spec, degree=2, alpha=1, side=side))


@pytest.mark.parametrize("degree", [2, 4])
def test_nonlinear_dynamics_on_an_unbounded_set_get_the_remedy(degree):
    try:
        said = repr(sb.certify(HALF_LINE, degree=degree, alpha=1))
    except sb.BarrierError as error:
        said = str(error)
    assert "unbounded in x and the dynamics are nonlinear" in said


def test_verify_gives_that_remedy_too(monkeypatch):
    monkeypatch.setattr(ladders, "_DEGREES", (2,))
    assert "Intersect it with a box" in sb.verify(HALF_LINE, 0.999, grid=False).advice
