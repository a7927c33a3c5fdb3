"""The literal lowering serves whatever the batched one does, and reaches the same optimum."""

import math
from dataclasses import replace

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from SumOfSquares import SOSProblem
from sympy.stats import Uniform

import sos_barriers as sb
from examples.problems import calm_ring, cube, errand, example_1, jolted, sine, x
from sos_barriers.testing import specifications


def optima(spec, *args, side="lower", **options):
    """For each lowering, the optimum of the bound, or of its mean if there is no initial set, and the barrier."""
    for lowering in "batched", "literal":
        prob = SOSProblem()
        barrier = prob.add_barrier_constraint(spec, *args, side=side, lowering=lowering, **options)
        prob.set_objective("max" if side == "lower" else "min", barrier.mean if spec.initial is None else barrier.bound)
        yield sb.solve(prob).value, barrier


def staying(mean):
    return sb.Safety(jolted(mean, 0.5), initial=sb.point({x: 0.1}), safe=cube([x], -1, 1), horizon=3)


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        (sine(), {"degree": 4, "alpha": 1}),
        (staying(0.9 * x - 0.3 * sp.tanh(3 * x)), {"degree": 2, "alpha": 1}),
        (staying(x / (1 + x**2)), {"degree": 2, "alpha": 1}),
        (replace(errand(), horizon=3), {"template": "time-varying", "degree": 2, "side": "upper"}),
        (replace(example_1(), system=sb.System(x, x * Uniform("w", -0.2, 1.3)), horizon=math.inf), {"degree": 2}),
        (calm_ring(3), {"degree": 2, "alpha": 1, "groups": 1}),
        (replace(calm_ring(2), initial=None), {"degree": 2, "alpha": 1, "groups": 1}),
        (replace(staying(x / 2), initial=sb.distribution({x: Uniform("s", -1.1, 0.5)})), {"degree": 2, "alpha": 1}),
        (replace(staying(x), system=sb.SDE([x], [-sp.sin(x)], [0.3])), {"degree": 4, "alpha": 1}),
    ],
    ids=["sine", "steep", "quotient", "formula", "for ever", "groups", "map of groups", "random start", "SDE"],
)
def test_each_kind_of_model(spec, options):
    (fast, batched), (slow, literal) = optima(spec, **options)
    assert 0.05 < fast < 1 - 1e-4 and slow == pytest.approx(fast, abs=1e-5)
    assert literal.certificate().bound == pytest.approx(batched.certificate().bound, abs=1e-4)


@settings(max_examples=settings().max_examples // 3)
@given(
    st.one_of(
        specifications(max_states=1, functions=True, open_ended=True),
        specifications(max_states=1, disturbances=True),
        specifications(max_states=1, max_horizon=3, kind=sb.Temporal),
        specifications(max_states=2, bounded=True),
    ),
    st.sampled_from(["lower", "upper"]),
)
def test_both_lowerings_reach_the_same_optimum(spec, side):
    (fast, _), (slow, _) = optima(spec, degree=2, side=side)
    assert slow == pytest.approx(fast, abs=1e-4)
