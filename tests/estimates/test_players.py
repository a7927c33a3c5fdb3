"""Controllers and disturbances in the estimates."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from sos_barriers._estimates.adversary import bad_disturbance
from sos_barriers._model.specs import exact_model

x, y, u, d, e, w = sp.symbols("x y u d e w")
TENTH = sp.Rational(1, 10)


def staying(dynamics, start=0, horizon=10, **options):
    system = sb.System(x, dynamics, **options)
    return sb.Safety(system, initial=sb.point({x: start}), safe=abs(x) <= 1, horizon=horizon)


PUSHED = staying(0.7 * x + d + Uniform("w", -0.4, 0.4), disturbances={d: (-0.1, 0.1)})
STEERED = staying(1.2 * x + u + Normal("w", 0, 0.4), inputs={u: (-0.3, 0.3)})


def controller(law):
    return SimpleNamespace(start=lambda: law)


@pytest.mark.parametrize(
    ("spec", "truth"),
    [
        (staying(x - 0.4 * sp.sin(2 * x) / 2 + Uniform("w", -0.5, 0.5), 0.25), 0.953),
        (staying(1.2 * x - sp.Max(-0.3, sp.Min(0.3, 0.9 * x)) + Uniform("w", -0.45, 0.45), 0.2), 0.989),
        (PUSHED, 0.935),
        (replace(staying(sp.cos(8 * x) + Uniform("w", -0.5, 0.5), horizon=1), initial=abs(x - 0.6) <= 0.4), 0.5),
        (staying(sp.sign(Uniform("w", -1, 3)) * 2 - 2, horizon=2), 9 / 16),
        (staying(sp.sqrt(1 - x**2) * Uniform("w", 0, 2), horizon=1), 1 / 2),
    ],
    ids=["sine", "saturated", "pushed", "worst inside", "jump in the noise", "undefined outside"],
)
def test_both_estimates_on_real_dynamics(spec, truth):
    result = sb.dynamic_programming(spec, points=201)
    assert result.probability == pytest.approx(truth, abs=1e-3)
    assert sb.simulate(spec, start=result.start).probability == pytest.approx(truth, abs=4e-3)


def test_the_worst_start_may_lie_on_a_narrow_branch():
    spike = sp.Piecewise((1.25, abs(x - 0.3123) < 1e-5), (0, True)) + Uniform("w", -0.5, 0.5)
    spec = replace(staying(spike, horizon=1), initial=sb.box({x: (0, 0.5)}))
    for result in sb.simulate(spec), sb.dynamic_programming(spec, points=51):
        assert result.probability == pytest.approx(0.25, abs=5e-3)


def test_a_searched_disturbance_is_reported_and_repeats():
    first = sb.simulate(PUSHED, runs=5000)
    assert [abs(first.disturbance[d].subs(x, at) - TENTH * sp.sign(at)) for at in (-0.05, 0.05)] == [0, 0]
    assert sb.simulate(PUSHED, runs=5000, disturbance=first.disturbance).probability == first.probability
    assert "The disturbance is d = Piecewise" in str(first) and "the worst found" in str(first)


def test_a_given_disturbance_is_clipped():
    clipped, legal = (sb.simulate(PUSHED, runs=5000, disturbance={d: k * sp.sign(x)}) for k in (5, 0.1))
    assert clipped.probability == legal.probability < sb.simulate(PUSHED, disturbance={"d": 0}).probability - 0.03


@pytest.mark.parametrize("noise", [Uniform("w", -0.01, 0.01), sb.Moments([0, 0.01], support=(-0.2, 0.2))])
def test_a_bad_disturbance_is_found_where_nothing_fails_or_can_be_sampled(noise):
    spec = staying(x / 2 + 0.1 - d + w, noise={w: noise}, disturbances={d: (-0.1, 0.1)})
    assert bad_disturbance(exact_model(spec)) == {d: -TENTH}


def test_searched_values_are_legal():
    dynamics = 0.7 * x + sp.sin(d) / 20 + e / 2 + Normal("w", 0, 0.3)
    model = exact_model(staying(dynamics, disturbances={d: (-sp.pi, sp.pi), e: {-0.1, 0, 0.1}}))
    laws = bad_disturbance(model)
    for side in (-1, 1):
        assert laws[d].subs(x, side).is_Rational and abs(laws[d].subs(x, side) - side * sp.pi / 2) < 0.01
        assert laws[e].subs(x, side) == side * TENTH
    assert bad_disturbance(model, given={d: x}).keys() == {d, e}


def test_a_controller_sees_every_run_once_a_step():
    seen = []

    def run(states):
        seen.append(states)
        return np.clip(-1.2 * states, -0.3, 0.3)

    result = sb.simulate(STEERED, runs=20_000, controller=controller(run), trajectories=True)
    paths = result.trajectories[:, :-1]
    assert np.shape(seen) == (10, 20_000, 1) and np.isfinite(seen).all()
    np.testing.assert_array_equal(np.where(np.isnan(paths), np.nan, np.swapaxes(seen, 0, 1)), paths)
    closed = replace(STEERED, system=STEERED.system.with_controller({u: -1.2 * x}))
    best = sb.dynamic_programming(STEERED, points=201).probability
    assert best == pytest.approx(sb.dynamic_programming(closed, points=201).probability, abs=1e-3)
    assert best == pytest.approx(result.probability, abs=0.015)


def test_the_disturbance_knows_the_input():
    spec = staying(u * d + w, 0, 3, noise={w: sb.Discrete([0, 0.5])}, inputs={u: {-1, 1}}, disturbances={d: {-1, 1}})
    assert sb.dynamic_programming(spec, points=9).probability == 1 / 8


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        (STEERED, {}, "Give controller=.*with_controller"),
        (STEERED, {"controller": {u: -x}}, "no method start"),
        (STEERED, {"controller": controller(lambda states: states + 1)}, "gave u = 1 at the state"),
        (STEERED, {"controller": controller(lambda states: states * np.nan)}, "gave u = nan"),
        (STEERED, {"controller": controller(lambda states: [0])}, r"in the shape \(10, 1\)"),
        (STEERED, {"controller": controller(lambda states: "left")}, "must return numbers"),
        (staying(u, inputs={u: {0, 1}}), {"controller": controller(lambda states: states + 0.5)}, "outside the limits"),
        (PUSHED, {"controller": controller(None)}, "has no inputs"),
        (PUSHED, {"disturbance": 0.1}, "Give a dictionary"),
        (PUSHED, {"disturbance": {e: 0}}, "Unknown disturbance"),
        (PUSHED, {"disturbance": {d: 0.2}}, "outside its limits"),
        (PUSHED, {"disturbance": {d: y}}, "is not a state"),
        (PUSHED, {"disturbance": {d: "x"}}, "is the text"),
        (PUSHED, {"disturbance": {d: sp.floor(x)}}, "cannot be simulated"),
        (PUSHED, {"disturbance": {d: 1 / x}}, "law of d is not defined at x = 0"),
        (staying(d, disturbances={d: {0, 1}}), {"disturbance": {d: x}}, "only the values"),
        (PUSHED, {"steps": 3}, "steps is for horizon=math.inf"),
    ],
)
def test_bad_calls(spec, options, message):
    with pytest.raises(sb.ModelError, match=message):
        sb.simulate(spec, runs=10, **options)
