"""The risks that are proven of the dense problems. The true ones are by importance sampling."""

import dense_problems as dense
import problems
import pytest

import sos_barriers as sb
from sos_barriers._kernel.linear.lifting import lifted
from sos_barriers._linear.strategy import LinearStrategy
from sos_barriers._model.specs import exact_model


@pytest.mark.parametrize(
    ("problem", "least", "true", "most"),
    [
        (dense.lane_keeping, 1.3e-3, 2.00e-3, 2.3e-3),
        (dense.wide_lane, 4e-10, 7.5e-10, 9e-10),
        (dense.quadrotor, 6.5e-4, 1.00e-3, 1.2e-3),
        (dense.rod, 9e-6, 1.97e-5, 2.8e-5),
    ],
)
def test_linear_loops_are_bracketed(problem, least, true, most):
    spec = problem()
    assert least <= 1 - sb.certify_linear(spec, side="upper").bound <= true
    assert 0.99 * true <= 1 - sb.certify_linear(spec).bound <= most


@pytest.mark.parametrize(
    ("problem", "true", "most"),
    [
        (dense.cart_pole, 1e-6, 1e-3),
        (dense.drone, 1e-13, 0.05),
        (lambda: problems.ring(20), 0.0156, 0.06),
        (lambda: problems.calm_ring(150), 1e-9, 1.5e-6),
    ],
)
def test_the_first_barrier_is_already_good(problem, true, most):
    strategy = LinearStrategy(lifted(exact_model(problem())), "lower")
    strategy.advance()
    assert true < strategy.best.loss < most


def test_verify_turns_to_a_linear_barrier_first():
    result = sb.verify(dense.quadrotor(), 0.9995, time_limit=5)
    assert result.verdict == "violated" and result.lower > 0.9988 and "linear barrier" in repr(result.upper_certificate)
