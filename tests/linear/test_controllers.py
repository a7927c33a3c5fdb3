"""Affine controllers earn their bounds in loops of plain NumPy."""

import warnings

import dense_problems as dense
import numpy as np
import pytest
import sympy as sp
from sympy.stats import Normal

import sos_barriers as sb

x, y, u, v, d = sp.symbols("x y u v d")


def runs_of(control, a, b, g, start, steps, runs=20_000):
    """The states at each time, for x⁺ = A·x + B·control(t, x) + G·z."""
    rng, states = np.random.default_rng(0), [np.tile(start, (runs, 1)).astype(float)]
    for time in range(steps):
        noise = rng.normal(size=(runs, np.shape(g)[1]))
        states.append(
            states[-1] @ np.transpose(a) + control(time, states[-1]) @ np.transpose(b) + noise @ np.transpose(g)
        )
    return np.array(states)


def earns(succeeded, bound):
    return (~succeeded).sum() <= (expected := (1 - bound) * len(succeeded)) + 4 * expected**0.5 + 1


def test_rendezvous_by_the_arrays_of_a_loaded_controller(tmp_path):
    result = sb.synthesize(dense.rendezvous(), 0.999)
    result.lower_certificate.save(tmp_path / "law.json")
    controller = sb.load(tmp_path / "law.json").controller
    gains, offsets = controller.gains, controller.offsets
    assert result.verdict == "holds" and gains.shape == (5, 2, 4) and offsets.shape == (5, 2)

    def control(time, states):
        return np.clip(offsets[time] + states @ gains[time].T, -0.1, 0.1)

    states = runs_of(control, *dense.rendezvous_matrices(), [-0.75, -0.75, 0, 0], 5, 100_000)
    (px, py), speeds = states[..., :2].transpose(2, 0, 1), np.abs(states[..., 2:]).max(axis=2)
    in_cone = ((np.abs(px) <= -py) & (py >= -2) & (speeds <= 0.5))[:5].all(axis=0)
    assert earns(in_cone & (np.abs(px[5]) <= 0.1) & (np.abs(py[5] + 0.05) <= 0.05) & (speeds[5] <= 0.01), result.lower)
    with pytest.warns(UserWarning, match="only its first step"):
        assert list(controller.law) == list(result.lower_certificate.spec.system.inputs)
    run = result.controller.start()
    assert all(run(states[t, 0]) == pytest.approx(control(t, states[t, 0]), abs=1e-15) for t in range(5))


def test_the_steered_quadrotor_also_runs_past_its_horizon():
    result = sb.synthesize(dense.steered_quadrotor(), 1 - 1e-5)
    run = result.controller.start()
    with warnings.catch_warnings(action="ignore"):
        states = runs_of(lambda _, s: run(s), *dense.quadrotor_matrices(), [0.1, -0.1, 0.1, *[0] * 9], 200, 2000)
    is_safe = (np.abs(states[..., :3]) <= 0.5).all(axis=2)
    assert result.verdict == "holds" and is_safe[:101].all() and is_safe.all(axis=0).mean() > 0.99
    assert np.abs(result.controller.start()(np.full(12, 1e3))).max() == 4


def test_a_risk_that_simulation_can_see():
    a, b, g = [[1, 0.2], [0, 1]], [[0], [0.2]], [[0.03, 0], [0, 0.1]]
    system = sb.System.from_matrices(a, b, g, states=[x, y], inputs=[(-2, 2)])
    spec = sb.Safety(system, initial=sb.point({x: 0.1, y: 0}), safe=abs(x) <= 0.27, horizon=30)
    certificate = sb.certify_linear(spec)
    run = certificate.controller.start()
    is_safe = (np.abs(runs_of(lambda _, s: run(s), a, b, g, [0.1, 0], 30)[..., 0]) <= 0.27).all(axis=0)
    assert certificate.bound > 0.8 and is_safe.mean() < 0.999 and earns(is_safe, certificate.bound)


@pytest.mark.parametrize("target", [sb.box({x: (3.5, 4.5), y: (-0.5, 0.5)}), (x - 4) ** 2 + y**2 <= 0.25], ids=str)
def test_a_way_round_an_obstacle(target):
    step = [x + u + Normal("a", 0, 0.03), y + v + Normal("b", 0, 0.03)]
    system = sb.System([x, y], step, inputs={u: (-0.6, 0.6), v: (-0.6, 0.6)})
    safe = ~sb.box({x: (1.5, 2.5), y: (-0.3, 2)})
    certificate = sb.certify_linear(
        sb.ReachAvoid(system, initial=sb.point({x: 0, y: 0}), safe=safe, target=target, horizon=15)
    )
    run, steps = certificate.controller.start(), len(certificate.controller.gains)
    px, py = runs_of(lambda _, s: run(s), np.eye(2), np.eye(2), 0.03 * np.eye(2), [0, 0], steps, 2000).transpose(
        2, 0, 1
    )
    assert certificate.bound > 0.999 and not ((np.abs(px - 2) <= 0.5) & (py >= -0.3)).any()
    assert sp.lambdify([x, y], target)(px[-1], py[-1]).all()


def test_a_pendulum_with_a_disturbance_and_a_set_of_starts():
    step = [x + 0.1 * y, y + 0.1 * (5 * sp.sin(x) + u + d) + Normal("w", 0, 0.05)]
    system = sb.System([x, y], step, inputs={u: (-6, 6)}, disturbances={d: (-0.1, 0.1)})
    initial = sb.box({x: (-0.1, 0.1), y: (-0.1, 0.1)})
    certificate = sb.certify_linear(sb.Safety(system, initial=initial, safe=abs(x) <= 0.3, horizon=30))
    run, rng, (angle, rate) = certificate.controller.start(), np.random.default_rng(0), np.full((2, 5000), 0.1)
    for _ in range(30):
        push = 5 * np.sin(angle) + run(np.column_stack([angle, rate]))[:, 0] + 0.1
        angle, rate = angle + 0.1 * rate, rate + 0.1 * push + rng.normal(0, 0.05, 5000)
        assert np.abs(angle).max() <= 0.3
    assert certificate.bound > 1 - 1e-6


def test_a_law_that_does_not_vary_comes_first_and_closes_the_loop():
    system = sb.System.from_matrices(1.1 * np.eye(5), np.eye(5), 0.1 * np.eye(5), inputs=[(-1, 1)] * 5)
    sets = {"initial": dense.start_at(system.states, [0.1] * 5), "safe": dense.within(system.states, 0.5), "horizon": 9}
    result = sb.synthesize(sb.Safety(system, **sets), 0.999)
    closed = sb.Safety(system.with_controller(result.controller.law), **sets)
    assert result and 1 - sb.certify_linear(closed).bound == pytest.approx(1 - result.lower, rel=0.01)
