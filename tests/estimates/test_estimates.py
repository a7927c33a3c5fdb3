"""Simulation and the grid against known values, and against each other."""

import math
import pickle
import time
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from scipy import stats
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from examples.problems import cube, example_1, example_1_reach, example_2, ring
from sos_barriers._estimates import bellman
from sos_barriers._estimates.counting import clopper_pearson
from sos_barriers._estimates.dynamic_programming import dynamic_programming
from sos_barriers._estimates.simulation import simulate
from sos_barriers._estimates.starts import extreme_start
from sos_barriers._model.specs import exact_model

x, y, w = sp.symbols("x y w")
n, m = Normal("n", 0, 1), Normal("m", 0, 1)
TENTH = sp.Rational(1, 10)
UNITS = [(0, 1), (10**6, 1), (0, 1000), (10**6, TENTH**3)]


def safety(dynamics, start, safe, horizon, values=None):
    states = [x, y][: np.size(start)]
    system = sb.System(states, dynamics, values and {w: sb.Discrete(values)})
    initial = sb.point(dict(zip(states, np.ravel(start), strict=True)))
    return sb.Safety(system, initial=initial, safe=safe, horizon=horizon)


def assert_covers(spec, truth, **options):
    lo, hi = simulate(spec, **{"runs": 40_000, "confidence": 0.9999, **options}).interval
    assert lo <= truth <= hi


@pytest.mark.parametrize(
    ("problem", "truth"), [(example_1, 1 - 0.232125), (example_1_reach, 0.770817), (example_2, 1 - 0.04333)]
)
def test_the_examples_of_the_paper(problem, truth):
    assert_covers(problem(), truth, runs=400_000)
    result = dynamic_programming(problem())
    assert abs(result.probability - truth) <= result.error <= 2e-4


def test_the_value_functions():
    result = dynamic_programming(example_2())
    assert abs(result.start[x]) == 0.1
    assert result.at(0) == pytest.approx(1 - 0.03744, abs=2e-4)
    assert result.at({x: 1.01}) == 0
    (nodes,) = result.grid
    last_step = stats.norm.cdf(1, nodes, 0.1) - stats.norm.cdf(-1, nodes, 0.1)
    assert result.values.shape == (21, len(nodes))
    assert result.values[19] == pytest.approx(last_step, abs=2e-4)
    assert result.at(nodes[50], time=7) == pytest.approx(result.values[7, 50], abs=1e-9)
    assert (result.values[20] == 1).all()
    assert pickle.loads(pickle.dumps(result)).at(0) == result.at(0)


def test_steps_that_are_not_kept_are_recomputed(monkeypatch):
    kept = dynamic_programming(example_1_reach(), points=41)
    monkeypatch.setattr(bellman, "_FLOATS_KEPT", 0)
    recomputed = dynamic_programming(example_1_reach(), points=41)
    assert recomputed.at(0.8, time=47) == kept.at(0.8, time=47)
    np.testing.assert_array_equal(recomputed.values, kept.values)


@pytest.mark.parametrize(("shift", "scale"), UNITS[1:])
def test_units_change_nothing(shift, scale):
    def estimates(shift, scale):
        dynamics = shift + (Uniform("u", -1, 1) - sp.S.Half) * (x - shift)
        spec = safety(dynamics, shift - 9 * TENTH * scale, (x - shift) ** 2 <= scale**2, 50)
        return simulate(spec, runs=5000).probability, dynamic_programming(spec, points=61).probability

    assert estimates(shift, scale) == pytest.approx(estimates(0, 1), abs=1e-9)


@pytest.mark.parametrize(("shift", "scale"), UNITS)
@pytest.mark.parametrize(("relation", "sites"), [(sp.Le, 7), (sp.Lt, 5)])
def test_discrete_noise_that_lands_on_the_boundary(relation, sites, shift, scale):
    steps = (np.eye(sites, k=1) + np.eye(sites, k=-1)) / 2
    truth = np.linalg.matrix_power(steps, 30).sum(axis=1)
    safe = relation(sp.Abs(x - shift), 3 * TENTH * scale)
    spec = safety(x + w, shift, safe, 30, [-TENTH * scale, TENTH * scale])
    assert_covers(spec, truth[sites // 2], runs=10_000)
    result = dynamic_programming(spec)
    assert result.probability == pytest.approx(truth[sites // 2], abs=1e-12)
    assert result.values[0, ::200] == pytest.approx(np.pad(truth, (7 - sites) // 2), abs=1e-9)


@pytest.mark.parametrize(("relation", "truth"), [(sp.Le, 1), (sp.Lt, 0.5)])
def test_discrete_noise_far_from_zero(relation, truth):
    assert_covers(safety(w, 10**6, relation(x, 1000000.3), 1, [1000000.1, 1000000.3]), truth)


@pytest.mark.parametrize(
    ("dynamics", "start", "safe", "truth"),
    [
        (x**3 - x**2, 2, x**2 - x > 0, 1),
        (-(x**2), 2, x**3 + x**2 > 0, 0),
        ([2 * x, 3 * y], [1, 2], y > x, 1),
        ([2 * x, 2.001 * y], [2, 1], y < x, 0),
        (x / 4, 1, x > 0, 1),
        (1234.5 + (x - 1234.5) / 4, 1235, x > 1234.5, 1),
    ],
)
def test_runs_beyond_the_range_of_floats(dynamics, start, safe, truth, recwarn):
    assert simulate(safety(dynamics, start, safe, 1500), runs=2, trajectories=1).probability == truth
    assert not recwarn


@pytest.mark.parametrize(
    "spec",
    [
        safety(2 * x + n, 0, x >= -1, 60),
        safety(x**2 - x + n, 0, x >= -1, 30),
        safety(0.9 * x + w, 0, cube([x], -0.3, 0.3), 25, [-0.1, 0.13]),
        safety(x + w + n / 10, 0, x**2 <= 1, 10, [-0.2, 0.3]),
        sb.ReachAvoid(sb.System(x, x + n), initial=cube([x], 0, 1), safe=sp.true, target=x > 3, horizon=10),
    ],
    ids=["unstable", "overflowing", "no lattice", "mixed noise", "all safe"],
)
def test_the_two_estimates_agree(spec):
    result = dynamic_programming(spec, points=401)
    assert result.error < 2e-3
    assert_covers(spec, result.probability, start=result.start)


def test_two_independent_states_multiply():
    spec = safety([x + n / 10, y + m / 10], [0.1, 0], cube([x, y], -1, 1), 20)
    result = dynamic_programming(spec, points=(81, 91))
    assert abs(result.probability - (1 - 0.04333) * (1 - 0.03744)) <= result.error < 0.02
    assert result.values.shape == (21, 81, 91)


u, v = Uniform("u", 0, 1), Uniform("v", 0, 1)
SQUARE, RARE = cube([x, y], 0, 1), 2 * stats.norm.sf(4)


@pytest.mark.parametrize(
    ("dynamics", "safe", "risk", "error"),
    [
        ([n / 4], x**2 <= 1, RARE, 1e-4),
        ([n / 5], x**2 <= 1, 2 * stats.norm.sf(5), 1e-4),
        ([u], cube([x], 0, 1) & ~cube([x], 0.3001, 0.3003), 2e-4, 1e-4),
        ([u], cube([x], 0, 1) & ((x - 0.3) ** 2 > 2e-10), 2 * math.sqrt(2e-10), 1e-4),
        ([u], cube([x], 0, 0.9999), 1e-4, 1e-4),
        ([(3 * n + 4 * m) / 20], x**2 <= 1, RARE, 3e-3),
        ([n / 4, m / 4], cube([x, y], -1, 1), 1 - (1 - RARE) ** 2, 5e-3),
        ([n / 4, m / 4], x**2 + y**2 <= 1, math.exp(-8), 5e-3),
        ([u, v], SQUARE & (abs(x - y + 1e-3) > 1e-4), 2e-4 * 0.999, 5e-3),
        ([u, v], SQUARE & ~sb.ball({x: 0.3, y: 0.6}, 0.005), math.pi * 0.005**2, 1e-2),
        ([(n + 2 * m + 2 * Normal("k", 0, 1)) / 12], x**2 <= 1, RARE, 1),
    ],
)
def test_rare_noise_and_thin_sets_are_seen_or_show_in_the_error(dynamics, safe, risk, error):
    result = dynamic_programming(safety(dynamics, [0] * len(dynamics), safe, 1000), points=21)
    assert abs(result.probability - (1 - risk) ** 1000) <= result.error <= error


def test_many_states_print_in_a_line():
    assert "x1 = 0, x2 = 0, …, x30 = 0 (" in str(simulate(ring(30), runs=10, start=[0] * 30))


def test_no_noise_is_not_smeared():
    spec = safety([x + y / 10, y - x / 10], [0.5, 0], x**2 + y**2 <= 1, 100)
    result = dynamic_programming(spec)
    squares = np.add.outer(result.grid[0] ** 2, result.grid[1] ** 2)
    assert (result.probability, result.error) == (1, 0)
    np.testing.assert_array_equal(result.values[0], squares * 1.01**100 <= 1)


def test_bounds_that_are_too_narrow_show_in_the_error():
    result = dynamic_programming(example_2(), points=51, bounds={x: (-0.3, 0.3)})
    assert result.grid[0][[0, -1]] == pytest.approx([-0.3, 0.3])
    assert 0.01 < abs(result.probability - (1 - 0.04333)) <= result.error


def test_the_worst_state_may_be_inside_the_initial_set():
    spec = sb.Safety(sb.System(x, 1 - x**2 + n / 10), initial=cube([x], -1, 0.7), safe=x <= 1, horizon=1)
    assert abs(simulate(spec, runs=20_000).start[x]) < 0.06
    assert dynamic_programming(spec, points=101).probability == pytest.approx(0.5, abs=2e-3)


def test_initial_states_that_are_decided_at_once():
    holed = replace(example_2(), safe=~cube([x], 0.01234, 0.01235))
    assert simulate(holed, runs=10).probability == dynamic_programming(holed, points=11).probability == 0
    inside = replace(example_1_reach(), initial=cube([x], 0, 0.5))
    assert simulate(inside, runs=10).probability == dynamic_programming(inside, points=11).probability == 1


def test_the_best_start_and_the_deadline():
    assert abs(
        extreme_start(exact_model(replace(example_2(), initial=cube([x], 0.5, 0.9))), best=True).point[0]
    ) < fmpq(6, 10)
    assert extreme_start(exact_model(ring(10, horizon=10**9)), deadline=time.monotonic()).exact


def test_trajectories_follow_the_dynamics_and_end_in_nan():
    result = simulate(example_1(10), runs=20_000, trajectories=True)
    paths = result.trajectories[:, :, 0]
    assert (paths[:, 0] == -0.9).all()
    np.testing.assert_array_equal(np.isnan(paths[:, 1:]), ~(np.abs(paths[:, :-1]) <= 1))
    assert np.nanmax(np.abs(paths[:, 1:] / paths[:, :-1] + 0.5)) == pytest.approx(1, abs=1e-3)
    assert np.mean(np.abs(paths[:, -1]) <= 1) == result.probability
    fewer = simulate(example_1(10), runs=20_000, trajectories=3)
    np.testing.assert_array_equal(fewer.trajectories, result.trajectories[:3])


def test_a_seed_and_a_start_repeat_a_result():
    first = simulate(example_2(), runs=5000, seed=3)
    assert first.trajectories is None
    assert simulate(example_2(), runs=5000, seed=3, start=first.start).probability == first.probability
    assert simulate(example_2(), runs=5000, seed=4, start=first.start).probability != first.probability
    assert str(first) == repr(first)


@pytest.mark.parametrize("successes", [0, 1, 37, 100])
def test_the_interval_is_exact(successes):
    expected = stats.binomtest(successes, 100).proportion_ci(0.99, "exact")
    assert clopper_pearson(successes, 100, 0.99) == pytest.approx(tuple(expected), abs=1e-9)


def value_at(spec, **arguments):
    return dynamic_programming(spec, points=5, bounds=(-0.5, 0.5)).at(**arguments)


UNSAMPLED = replace(example_2(), system=sb.System(x, x + w, {w: sb.Moments([0, 1])}))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (simulate, {"spec": "safe"}, "must be a Safety"),
        (simulate, {"spec": UNSAMPLED}, "cannot be sampled"),
        (simulate, {"runs": 0}, "runs must be a positive integer"),
        (simulate, {"seed": -1}, "seed must be"),
        (simulate, {"seed": None}, "seed must be"),
        (simulate, {"confidence": 99}, "between 0 and 1"),
        (simulate, {"confidence": math.nan}, "between 0 and 1"),
        (simulate, {"start": [0, 0]}, "one number for each"),
        (simulate, {"start": math.nan}, "NaN"),
        (simulate, {"runs": 5, "trajectories": 6}, "from 0 to runs"),
        (simulate, {"runs": 10**9, "trajectories": True}, "Record fewer"),
        (dynamic_programming, {"spec": ring(3)}, "Use simulate"),
        (dynamic_programming, {"spec": UNSAMPLED}, "cannot be sampled"),
        (dynamic_programming, {"points": 2}, "at least 3"),
        (dynamic_programming, {"points": 10.5}, "positive integer"),
        (dynamic_programming, {"points": (5, 5)}, "one for each state"),
        (dynamic_programming, {"points": 10**9}, "at most"),
        (dynamic_programming, {"bounds": 3}, "Give a dictionary"),
        (dynamic_programming, {"bounds": {y: (0, 1)}}, "not a state"),
        (dynamic_programming, {"bounds": {x: 1}}, "a pair"),
        (dynamic_programming, {"bounds": (1, 0)}, "low end first"),
        (dynamic_programming, {"bounds": (0, math.inf)}, "finite"),
        (dynamic_programming, {"bounds": (0.5, 1)}, "leaves out the initial state"),
        (value_at, {"state": 0, "time": 21}, "from 0 to the horizon"),
        (value_at, {"state": 0.9}, "outside the grid"),
    ],
)
def test_bad_calls(function, arguments, message):
    with pytest.raises(sb.ModelError, match=message):
        function(**{"spec": example_2(), **arguments})
