"""A test file to copy into your own project. Run it with `pytest test_soundness.py`."""

import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy.stats import Normal

import sos_barriers as sb
from sos_barriers.testing import assert_conditions, assert_sound, specifications, states_in

x = sp.Symbol("x")
seeded = settings(max_examples=10, derandomize=True, deadline=None)


def my_problem(gain=0.5):
    """Put your own model here."""
    system = sb.System([x], [x - gain * x + Normal("w", 0, 0.3)])
    return sb.Safety(system, initial=sb.box({x: (-0.1, 0.1)}), safe=sb.box({x: (-1, 1)}), horizon=10)


@seeded
@given(gain=st.fractions(0.25, 0.75, max_denominator=20))
def test_each_gain_has_a_sound_and_useful_bound(gain):
    certificate = sb.certify(my_problem(gain), "time-varying", degree=8)
    assert certificate.bound > 0.5
    assert_sound(certificate)


@seeded
@given(state=states_in(my_problem().safe, [x]))
def test_the_bound_from_any_safe_state(state):
    certificate = sb.certify(my_problem(), degree=8, alpha=1)
    estimate = sb.simulate(my_problem(), start=state, runs=10_000, confidence=1 - 1e-6)
    assert certificate.bound_at(state) <= estimate.interval[1]


def test_a_barrier_made_by_hand():
    assert_conditions(my_problem(), x**2, alpha=1, beta=0.09)


@seeded
@given(spec=specifications(max_states=2, bounded=True))
def test_a_template_on_drawn_problems(spec):
    """Name a template of your own here."""
    assert_sound(sb.certify(spec, "time-varying", degree=4))
