"""The kit in continuous time."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings

import sos_barriers as sb
from sos_barriers.testing import assert_conditions, assert_consistent, assert_sound, specifications, systems

x = sp.Symbol("x")
SPEC = sb.Safety(sb.SDE([x], [0], [1]), initial=sp.Eq(x, 0), safe=abs(x) <= 1, horizon=0.5)


@pytest.fixture
def false_bound():
    @sb.register_template("a quarter of the time", specs=[sb.Safety], sides=["lower"])
    def short(t):
        v, beta = t.polynomial("v"), t.scalar("beta")
        t.require(beta >= 0)
        t.require(v >= 0, on=t.running)
        t.require(t.generator(v) <= beta, on=t.running)
        for stop in t.stops:
            t.require(v >= 1, on=stop.region)
        return v + t.horizon * beta / 4

    return sb.certify(SPEC, "a quarter of the time", degree=4)


def test_simulation_refutes_a_false_bound(false_bound):
    with pytest.raises(AssertionError, match="Simulation refutes the bound from the initial state x = 0"):
        assert_sound(false_bound, runs=8000)


def test_the_other_side_refutes_a_false_bound(false_bound):
    lower, upper = (sb.certify(SPEC, "time-varying", degree=8, knots=3, side=side) for side in ("lower", "upper"))
    assert_consistent(lower, upper)
    assert_sound(upper, runs=1000)
    with pytest.raises(AssertionError, match="a quarter of the time"):
        assert_consistent(false_bound, upper)


def test_most_drawn_probabilities_are_in_doubt():
    found, counts = [], set()

    @settings(max_examples=5)
    @given(specifications(continuous=True, jumps=True, max_states=2))
    def each(spec):
        assert spec.system.jumps and spec.horizon < math.inf
        counts.add(len(spec.system.states))
        found.append(sb.simulate(spec, runs=200, start=[side.centre for side in spec._model.initial_pieces[0].box]))

    each()
    assert np.mean([0.05 < result.probability < 0.95 for result in found]) >= 0.7 and counts == {1, 2}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: systems(jumps=True), "continuous=True"),
        (lambda: systems(continuous="yes"), "True or False"),
        (lambda: specifications(continuous=True, inputs=True), "Leave out inputs"),
        (lambda: assert_conditions(SPEC, x**2), r"certify\(spec, v=v\)"),
    ],
)
def test_bad_calls(call, words):
    with pytest.raises(sb.ModelError, match=words):
        call()
