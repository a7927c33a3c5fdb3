"""`simulate` on stochastic differential equations whose probability is known."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.stats import norm
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from sos_barriers._estimates import counting
from sos_barriers._estimates.continuous import step_size
from sos_barriers._kernel.deadline import at_most
from sos_barriers._model.specs import exact_model
from sos_barriers._plots.scene import sample_runs

x, y, d, k, u = sp.symbols("x y d k u")
FOR_EVER = math.inf


def task(drift, diffusion, start, horizon, safe=None, target=None, formula=None, **options):
    states = [x, y][: len(drift)]
    sde = sb.SDE(states, drift, diffusion, **options)
    initial = sb.point(dict(zip(states, start, strict=True))) if isinstance(start, list) else start
    if formula is not None:
        return sb.Temporal(sde, initial=initial, formula=formula, horizon=horizon)
    if target is None:
        return sb.Safety(sde, initial=initial, safe=safe, horizon=horizon)
    return sb.ReachAvoid(sde, initial=initial, safe=safe, target=target, horizon=horizon)


def below(level, time=1):
    """The chance that a standard Brownian motion stays below the level."""
    return 2 * norm.cdf(level / math.sqrt(time)) - 1


RANDOM = {
    "reverting": (task([-x], [0.5], [0], 5, abs(x) <= 1), 1 - 0.14747),
    "double well": (task([x - x**3], [0.5], [-1], 5, abs(x + 1) <= 1), 1 - 0.21081),
    "spiral": (task([y - x, -x - y], [0.5, 0.5], [0.2, 0], 2, (abs(x) <= 1) & (abs(y) <= 1)), 1 - 0.0982),
    "duffing": (task([y, -x - y - x**3 / 2], [0, 1], [0.5, 0], 3, (abs(x) <= 1.5) & (abs(y) <= 2)), 1 - 0.0775),
    "half line": (task([0], [1], [0], 1, x <= 1), below(1)),
    "tiny horizon": (task([0], [1], [0], 1e-12, x <= 1e-6), below(1)),
    "huge horizon": (task([0], [1], [0], 1e9, x >= -1, x >= 3), 1 / 4),
    "far from zero": (task([0], [1e-3], [10**9], 1, x <= 10**9 + sp.Rational(1, 1000)), below(1)),
    "a point": (task([0], [1], [0], FOR_EVER, x >= -1, sp.Eq(x, 1)), 1 / 2),
    "a point as a square": (task([0], [1], [0], 1, sp.true, (x - 1) ** 2 <= 0), 1 - below(1)),
    "irrational ends": (task([0], [1], [0], FOR_EVER, x >= -1, x**2 >= 2), 1 / (1 + math.sqrt(2))),
    "multiplied": (task([-x], [x / sp.sqrt(2)], [-0.8], FOR_EVER, abs(x) < 1, abs(x) <= 0.1), 0.672327),
    "switching drift": (task([-sp.sign(x)], [1], [0], FOR_EVER, x >= -1, x >= 1.5), 0.250800),
    "annulus": (task([0, 0], [1, 1], [0.5, 0], FOR_EVER, x**2 + y**2 <= 1, x**2 + y**2 <= 1 / 16), 1 / 2),
    "not convex": (task([0, 0], [1, 1], [0, 0], 1, ((x <= 0.5) | (y <= 9)) & ((x <= 1) | (y >= 9))), below(1)),
    "one process twice": (task([0, 0], [[1], [1]], [0, 0], 1, x + y <= 2), below(1)),
    "jump": (task([0], [0], [0], 1, abs(x) <= 1, jumps=[(1, [x + 2])]), math.exp(-1)),
    "jump onto the edge": (task([0], [0], [0], 1, x <= 0.3, jumps=[(3, [x + 0.1])]), 13 * math.exp(-3)),
    "jump over a target": (task([0], [0], [0], 1, sp.true, sp.Eq(x, 1), jumps=[(1, [x + 2]), (1, [x + 1])]), 0.432332),
    "growing rate": (task([1], [0], [0], 1, x <= 2, jumps=[(3 * x**2, [5])]), math.exp(-1)),
    "random jump": (task([0], [0], [0], 2, x <= 0.75, jumps=[(1, [Uniform("w", 0, 1)])]), math.exp(-0.5)),
    "in order": (
        task([0], [1], [0], 4, formula=sb.eventually((x >= 0.5) & sb.eventually(x <= -0.5))),
        1 - below(1.5, 4),
    ),
    "until": (task([0], [1], [0], FOR_EVER, formula=sb.until(x > -1, x >= 2)), 1 / 3),
    "worst start": (task([0], [1], sb.box({x: (-1, 0)}), 1, x <= 1), below(1)),
    "random start": (task([0], [1], sb.distribution({x: Uniform("s", -1, 3)}), FOR_EVER, x >= 0, x >= 2), 1 / 2),
    "worst parameter": (task([0], [k], [0], 1, x <= 1, parameters={k: (0.5, 1)}), below(1)),
    "worst push": (task([d], [1], [0], 1, x <= 1, disturbances={d: (-1, 0)}), below(1)),
    "worst spread": (task([0], [d], [0], 1, x <= 1, disturbances={d: (0.5, 1)}), below(1)),
}


@pytest.mark.parametrize("name", RANDOM)
def test_the_interval_holds_the_truth(name):
    spec, truth = RANDOM[name]
    result = sb.simulate(spec, runs=2000, confidence=0.9995)
    lo, hi = result.interval
    assert lo <= truth <= hi and hi - lo < 0.12


SURE = {
    "touches the edge": (task([y, -x], [0, 0], [0, 1], 4, (abs(x) <= 1) & (abs(y) <= 2)), 1),
    "just leaves": (task([y, -x], [0, 0], [0, 1], 4, abs(x) <= 0.9999), 0),
    "swings between samples": (task([100 * sp.pi * y, -100 * sp.pi * x], [0, 0], [0, 1], 1, x <= 0.9), 0),
    "overshoots at once": (task([y, -1e6 * x - 2.5e3 * y], [0, 0], [1, 0], 100, y >= -100), 0),
    "noise along the face": (task([0, 0], [[1], [1]], [0, 0], 1, sp.Eq(x, y)), 1),
    "noise along a circle": (task([-x / 2, -y / 2], [[-y], [x]], [0.6, 0.8], 0.01, x**2 + y**2 <= 1), 1),
    "drift along a circle": (task([-y, x], [0, 0], [1, 0], 7, x**2 + y**2 <= 1), 1),
    "a small obstacle": (task([1, 0], [0, 0], [0, 0], 100, (x - 3.3) ** 2 + y**2 > 1e-4), 0),
    "through a point": (task([1, 2], [0, 0], [0, 0], 7, sp.true, sp.Eq(x, 1) & sp.Eq(y, 2)), 1),
    "starts on a noisy edge": (task([-5], [1], [1], 1, x <= 1), 0),
    "starts on a quiet edge": (task([-x], [0], [1], 1, x <= 1), 1),
    "starts outside": (task([-x], [1], [2], 1, x <= 1), 0),
    "never arrives": (task([1 - x], [1 - x], [0], 3, x < 1), 1),
    "never arrives at either": (task([100 * x * (1 - x**2)], [0], [0.5], 1, abs(x) < 1), 1),
    "noise that starts from nothing": (task([1], [x], [0], 0.2, x >= 0), 1),
    "noise that fades at both ends": (task([0], [1 - x**2], [0], 8, abs(x) < 1), 1),
    "a root does arrive": (task([-sp.sqrt(sp.Abs(x))], [0], [1], 3, x > 0), 0),
    "through a cusp": (task([-1, 0], [0, 0], [0.5, 0], 1, y**2 <= x**3), 0),
    "a root's edge": (task([0.2 - x], [sp.sqrt(x)], [0.1], 0.2, x >= 0), 1),
    "slides": (task([-sp.sign(x)], [0], [1], 2, x >= -0.1), 1),
    "stiff and cubic": (task([-1000 * x**3], [0], [10], 1, x >= 0.02), 1),
}


@pytest.mark.parametrize("name", SURE)
def test_a_sure_outcome(name):
    spec, truth = SURE[name]
    result = sb.simulate(spec, runs=20)
    assert (result.probability, result.undecided, result.step_error) == (truth, 0, 0)


def test_a_stiff_drift_needs_no_short_steps(monkeypatch):
    """Steps of 1/4,000, which an explicit method would need, would make 12,000 of them."""
    calls, length = [], step_size.StepControl.length
    monkeypatch.setattr(step_size.StepControl, "length", lambda *given: calls.append(1) or length(*given))
    result = sb.simulate(task([y, -4000 * (x + y)], [1, 1], [0, 0], 3, sp.true), runs=2000, trajectories=True)
    slow, fast = result.trajectories[:, -1].T
    assert len(calls) < 300
    assert slow.std() == pytest.approx(math.sqrt(0.5), rel=0.05)
    assert (slow + fast).std() == pytest.approx(math.sqrt(2 / 8000), rel=0.1)


def test_a_stiff_drift_is_resolved_near_a_face():
    """The truth is from the backward equation. A bridge over a whole step would see every run leave."""
    lo, hi = sb.simulate(task([-1000 * x], [1], [0], 0.3, abs(x) <= 0.09), runs=500).interval
    assert 0.6 < lo < 0.763 < hi


def test_the_error_of_the_step_is_reported_and_covered(monkeypatch):
    monkeypatch.setattr(counting, "_FINENESSES", (1 / 40, 1 / 10))
    result = sb.simulate(task([0], [2 * x], [1], 1, x > 0.1), runs=20_000)
    truth = norm.cdf((math.log(10) - 2) / 2) - 10 * norm.cdf((-math.log(10) - 2) / 2)
    lo, hi = counting.clopper_pearson(round(result.probability * result.runs), result.runs, 0.99)
    assert not lo <= truth <= hi
    assert result.interval == pytest.approx((lo - result.step_error, hi + result.step_error))
    assert result.interval[0] <= truth <= result.interval[1]
    assert f"an error of about {result.step_error:.1g}, which the interval includes" in repr(result)


def test_for_ever_says_how_long_runs_lasted():
    result = sb.simulate(task([0], [x], [1], FOR_EVER, x >= 0, x >= 2), runs=400, steps=300)
    assert result.probability == pytest.approx(0.5, abs=0.08)
    assert result.undecided == pytest.approx(1 - result.probability) and result.interval[1] == 1
    assert f"After a time of {result.times[-1]:g}," in repr(result)


def test_an_explosion_is_undecided():
    result = sb.simulate(task([x**2], [0], [1], 2, x >= 0), runs=10, trajectories=1)
    assert (result.probability, result.undecided, result.interval) == (0, 1, (0, 1))
    assert "explodes" in repr(result)
    assert result.trajectories[0, 25, 0] == pytest.approx(2, rel=1e-3) and np.isnan(result.trajectories[0, 52:]).all()


def test_trajectories_end_where_they_stop():
    spec = task([-x], [1], [0], 2, abs(x) <= 1)
    result = sb.simulate(spec, runs=500, steps=40, trajectories=True)
    paths = result.trajectories[..., 0]
    assert paths.shape == (500, 41) and result.times == pytest.approx(np.arange(41) / 20)
    last = paths[np.arange(500), np.isfinite(paths).sum(axis=1) - 1]
    assert np.mean(np.abs(last) < 1) == result.probability == sb.simulate(spec, runs=500, steps=40).probability
    assert np.nanmax(np.abs(paths)) == 1


def test_a_plot_gets_sample_runs():
    runs = sample_runs(exact_model(task([y, -x], [0, 0.1], [0, 1], 0.5, abs(x) <= 2)), 3, 0, None)
    assert runs.shape[::2] == (3, 2) and runs[:, -1, 0] == pytest.approx(math.sin(0.5), abs=0.1)


def test_the_deadline_is_heeded():
    finished = []
    with at_most(0.05):
        finished.append(sb.simulate(task([y, -x], [0, 0], [0, 1], 1000, x <= 2), runs=10**7))
    assert not finished


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (task([-1], [sp.sqrt(x)], [0.1], 1, x <= 2), "diffusion of x is not defined at x = -"),
        (task([sp.log(x)], [0], [0.5], 2, x <= 2), "drift of x is not defined"),
        (task([-1], [0], [0.1], 1, x <= 2, jumps=[(x, [x])]), "rate of jump 1 is negative"),
        (task([0], [0], [1], 9, x <= 9, jumps=[(1, [sp.log(x + Normal("w", -9, 1))])]), "after jump 1 is not defined"),
        (task([u], [1], [0], 1, x <= 2, inputs={u: (0, 1)}), "with_controller"),
    ],
)
def test_clear_errors(spec, words):
    with pytest.raises(sb.ModelError, match=words):
        sb.simulate(spec, runs=20)


def test_dynamic_programming_points_to_simulate():
    with pytest.raises(sb.BarrierError, match="Use simulate"):
        sb.dynamic_programming(RANDOM["half line"][0])
