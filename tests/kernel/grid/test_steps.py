"""One step of each scheme on plans made by hand, so that each slack and each rounding is what keeps a bound true."""

import itertools
import math
import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from sos_barriers._kernel.grid.abstraction import ValueTable
from sos_barriers._kernel.grid.barrier import prove
from sos_barriers._kernel.grid.convolution import _correlated, average
from sos_barriers._kernel.grid.discretisation import Discretisation, GridAxis
from sos_barriers._kernel.grid.low_rank import TOLERANCE, factors
from sos_barriers._kernel.grid.range_maxima import RangeMaxima
from sos_barriers._kernel.grid.recursion import GridRecursion
from sos_barriers._kernel.grid.second_order import Smoothness
from sos_barriers._kernel.grid.state_boxes import point_boxes
from sos_barriers._model.numbers import exact
from sos_barriers._model.specs import exact_model

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
x, y, u, d, w, v = sp.symbols("x y u d w v")
NORMAL = Normal("w", 0, 1)
phi = stats.norm.cdf


def axis(lo, hi, count, **options):
    return GridAxis(exact(lo, "lo"), exact(hi, "hi"), count, **options)


def between(lo, hi):
    return sb.box({x: (lo, hi)})


def safety(step, initial, safe, horizon=1, noise=None, **chosen):
    initial = sb.point({x: initial}) if isinstance(initial, int | float) else initial
    return sb.Safety(sb.System([x], [step], noise, **chosen), initial=initial, safe=safe, horizon=horizon)


def recursion(spec, side, order, *axes, **options):
    options = {"slopes": (1.0,) * len(axes) * (order - 1)} | options
    return GridRecursion(exact_model(spec), Discretisation(side, order, axes, **options))


def cost(*arguments, **options):
    """The checker's own number, without the room that a claim leaves."""
    return prove(recursion(*arguments, **options)).cost


def inside(mean, half=1):
    return phi(half - mean) - phi(-half - mean)


def test_the_slack_of_interpolation():
    assert 0 <= cost(safety(x + NORMAL, 0, between(-1, 1)), "upper", 2, axis(-1, 1, 5)) - inside(0) < 2e-4


def test_the_slack_of_a_mean_that_is_only_enclosed():
    # The enclosure of the mean is a whole jump wide, since the guard cannot be decided.
    step = sp.Piecewise((0, sp.sin(x) ** 2 + sp.cos(x) ** 2 >= 1), (-2, True)) + NORMAL
    barrier = prove(recursion(safety(step, 0.5, between(-1, 1)), "upper", 2, axis(-1, 1, 10)))
    assert barrier.cost >= inside(0)


def test_the_slack_of_curvature_within_a_cell():
    spec = safety(x + NORMAL, between(-0.2, 0.2), between(-1, 1))
    assert 0 <= cost(spec, "upper", 2, axis(-1, 1, 5)) - inside(0) < 2e-4


def test_the_slack_of_a_curved_mean():
    spec = safety(1 + (x**2 - 1) / 100 + NORMAL, between(-1, 1), between(-1, 1))
    assert 0 <= cost(spec, "upper", 2, axis(-1, 1, 1)) - inside(0.99) < 0.01


def test_the_start_takes_the_largest_corner():
    spec = safety(x + NORMAL, between(0.8, 1), between(-1, 1))
    assert 0 <= cost(spec, "upper", 2, axis(-1, 1, 10)) - inside(0.8) < 0.003


def test_a_jump_within_a_cell_costs_its_height():
    spec = safety(sp.Piecewise((0.9, abs(x) < 0.1), (1, True)) + NORMAL, between(-1, 1), between(-1, 1))
    assert 0 <= cost(spec, "upper", 2, axis(-1, 1, 1, fine=20)) - inside(0.9) < 0.05


def test_the_slack_between_the_corners_of_inputs_and_of_disturbances():
    spec = safety(u + NORMAL, 0, between(-1, 1), inputs={u: (-0.2, 0.2)})
    assert 0 <= cost(spec, "upper", 2, axis(-1, 1, 5), values=((),)) - inside(0) < 2e-4
    spec = safety(d + NORMAL, 3, x**2 > 1, disturbances={d: (-0.2, 0.2)})
    assert 0 <= cost(spec, "lower", 2, axis(-9, 9, 45), values=((),)) - inside(0) < 2e-4


def test_a_cell_holds_at_least_the_mean_of_its_values():
    step = recursion(safety(x + NORMAL, 0, between(-1, 1), 2), "upper", 2, axis(-1, 1, 5), slopes=(0.16,))
    means = step.step(step.constant([0], [1])[0])[0].entries
    truth = inside(np.linspace(-1, 1, 5001)[:-1] + 0.0002).reshape(5, -1).mean(axis=1)
    assert (means >= truth).all() and means[2] - truth[2] < 2e-4


@pytest.mark.parametrize("slope", [0.0, 0.01], ids=["too steep for the plan", "within the plan"])
def test_the_slack_of_averaging(slope):
    """The value rises across one wide cell, and the first step lands on its high end."""
    points = np.linspace(-1, 1, 20_001)[:-1] + 0.00005
    truth = 2 * np.mean(inside(-1 + (points + 1) / 100) * stats.norm.pdf(points - 1))
    second, first = (
        recursion(safety(mean + NORMAL, 0, between(-1, 1), 2), "upper", 2, axis(-1, 1, 1, fine=64), slopes=(slope,))
        for mean in (-1 + (x + 1) / 100, 1)
    )
    after = second.table(0, {0: second.step(second.constant([0], [1])[0])[0]})
    (bound,) = first.scheme(point_boxes(first.grid.axes, np.zeros((1, 1))))(after)[0].entries
    assert 0 <= bound - truth < 0.01


def test_the_range_of_the_values_allows_for_their_slopes():
    """Each entry is 1/2, and the function may rise from 0.1 to 0.9."""
    step = recursion(safety(x + Normal("w", 0, 0.3), 0, between(-1, 1)), "upper", 2, axis(-1, 1, 1), slopes=(0.8,))
    assert step.step(ValueTable(np.full(3, 0.5), 1.0))[0].steepness >= 0.8


def test_a_cell_that_two_locations_share_pays_for_the_larger_at_each_state():
    formula = ((x > 0) & sb.always(x > -1)) | ((x <= 0) & sb.always(x < 1))
    spec = sb.Temporal(sb.System([x], [x + NORMAL]), initial=sb.point({x: 0}), formula=formula, horizon=3)
    step = recursion(spec, "upper", 2, axis(-0.5, 0.5, 1), slopes=(0.4,))
    # One rises from 0.3 to 0.7, and the other falls.
    going = dict.fromkeys(range(len(step.game.moves)), ValueTable(np.array([0.5]), 1.0))
    assert step.table(0, going).entries[1] >= 0.6
    # What that adds may be below the last digit.
    assert step.table(0, dict.fromkeys(going, ValueTable(np.array([0.5]), 1e-18))).entries[1] > 0.5


def smoothness_of_a_pair(law):
    """In cells of length 1."""
    spec = sb.Safety(sb.System([x, y], [x + w, y + v], {w: law, v: law}), safe=between(-1, 1), horizon=1)
    return Smoothness.of(recursion(spec, "upper", 2, axis(-1, 1, 2), axis(-1, 1, 2)).abstraction.transitions[0])


@pytest.mark.parametrize("law", [stats.laplace(), stats.triang(0.5, -1, 2)], ids=["Laplace", "triangular"])
def test_the_curvature_of_noise_that_is_not_normal_allows_for_mixed_derivatives(law):
    # The steepest that U can bend down along (1, 1) is where V is 1 just where the density bends down along it.
    density = np.outer(*[law.pdf(np.arange(-1000, 1001) / 100) / 100] * 2)
    bend = (density[2:, 2:] - 2 * density[1:-1, 1:-1] + density[:-2, :-2]) * 100**2
    assert np.maximum(-bend, 0).sum() <= smoothness_of_a_pair(law).curvatures.sum()


def test_slopes_add_up_unless_the_noise_is_normal():
    law = stats.triang(0.05)
    smooth = smoothness_of_a_pair(law)
    # U changes most if V is 1 just where the density rises along (1, 1).
    density = np.outer(*[np.diff(law.cdf(np.arange(-1, 502) / 500))] * 2)
    assert np.maximum(density[1:, 1:] - density[:-1, :-1], 0).sum() <= smooth.change([1 / 500, 1 / 500])


@pytest.mark.parametrize("order", [1, 2])
def test_noise_that_is_wider_than_the_window_is_paid_for(order):
    assert cost(safety(x + 9 * NORMAL, 0, between(-1, 1)), "lower", order, axis(-1, 1, 8)) >= 1 - inside(0, 1 / 9)


@pytest.mark.parametrize("order", [1, 2])
def test_a_tail_that_is_given_up_is_paid_for(order):
    spec = safety(x + NORMAL, 0, between(-8, 8))
    assert cost(spec, "upper", order, axis(-8, 8, 320), tail=3) >= inside(0, 8)


def test_the_tails_of_sliced_and_of_counted_noise_are_paid_for():
    assert cost(safety(sp.tanh(NORMAL), 0, between(-2, 2)), "upper", 1, axis(-2, 2, 4), tail=3, slices=5) == 1
    spec = safety(w, 0, between(-1, 99), noise={w: stats.poisson(3)})
    assert cost(spec, "upper", 1, axis(-1, 99, 100), tail=3) >= 1 - 1e-15


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("usual", [-30, -3, 3, 30])
def test_a_mean_beyond_the_rows_of_the_kernel(order, usual):
    """The rows are for the means of the window, which the start's is far from."""
    step = sp.Piecewise((0, x**2 > 4), (usual, True)) + NORMAL
    spec = safety(step, 5, between(-1, 1) | sp.Eq(x, 5))
    assert cost(spec, "upper", order, axis(-1, 1, 8)) >= inside(0)


def test_a_risk_that_underflows_is_not_taken_for_none():
    rare = sb.Discrete([1, 0], [Fraction(1, 10**29), 1 - Fraction(1, 10**29)])
    assert cost(safety(x + w, 0, between(0, 14), 15, {w: rare}), "lower", 1, axis(0, 14, 14, split=True)) > 0


def test_a_controller_that_lands_on_an_edge_gets_the_input_of_the_cell_above():
    """The first step lands on the edge 1. Only the cell below has an input that saves the run from there."""
    step = sp.Piecewise((sp.Min(1, 5 * x + 1), x < 0.25), (10 * u - 9.5, x <= 1), (10 * u + 0.5, x > 1.5), (9, True))
    spec = safety(step, 0, between(0, 2), 2, inputs={u: {0, 1}})
    grid = recursion(spec, "lower", 1, axis(0, 2, 4), values=((),))
    table = np.zeros((2, 1, 4), np.uint8)
    table[1, 0, 1] = 1
    assert prove(grid, table).cost == 1


def test_sums_over_branches_and_slices_are_rounded_up():
    for count, seed in itertools.product((3, 7, 16, 40, 200), range(3)):
        weights = np.random.default_rng(seed).integers(1, 1000, count).tolist()
        law = sb.Discrete(range(count), [Fraction(k, sum(weights)) for k in weights])
        for step, split in ((w, False), (w, True), (sp.Max(w, x - 99), False)):
            spec = safety(step, 0, between(-2, count - 1.5), noise={w: law})
            bound = cost(spec, "upper", 1, axis(-2, count, 4 * count + 8, split=split), slices=count // 2)
            assert Fraction(bound) >= 1 - Fraction(weights[-1], sum(weights))


@pytest.mark.parametrize("order", [1, 2])
def test_a_banded_product_is_at_least_the_exact_one(order):
    """Many small entries follow a large one, so that a float sum drops them all."""
    system = sb.System(
        [x, y],
        [x + Uniform("w", -1, 1), y] if order == 1 else [x + sp.stats.Triangular("w", -1, 1, 0), y + Normal("v", 0, 1)],
    )
    spec = sb.Safety(system, safe=sb.box({x: (-1, 1), y: (0, 1)}), horizon=1)
    convolution = (
        recursion(spec, "upper", order, axis(-1, 1, 300), axis(0, 1, 1)).abstraction.transitions[0].convolutions[0]
    )
    column = np.full(302, 2.0**-55)
    column[[0, 30, 120]] = 0, 1, 1
    found = average(np.column_stack([column] * 9), [convolution, None])[1:-1, 0]

    def cdf(k):
        t = min(max(Fraction(k, 150), -1), 1)
        return (t + 1) / 2 if order == 1 else (1 + t) ** 2 / 2 if t < 0 else 1 - (1 - t) ** 2 / 2

    for j in range(convolution.first, convolution.last + 1, 7):
        entries = [max(column[min(max(j + k + 1 + e, 0), 301)] for e in range(3 - order)) for k in range(-150, 150)]
        truth = sum((cdf(k + 1) - cdf(k)) * Fraction(entry) for k, entry in zip(range(-150, 150), entries, strict=True))
        assert truth <= Fraction(found[j - convolution.first]) <= truth * (1 + Fraction(1, 10**12))


def test_factors_are_used_only_if_they_are_accurate_and_their_error_is_paid_for():
    def blocks(matrix):
        return lambda: [(slice(0, 100), slice(0, 200), matrix[:100]), (slice(100, 200), slice(0, 200), matrix[100:])]

    smooth = stats.norm.pdf(np.subtract.outer(np.arange(200), np.arange(200)), scale=20)
    left, right = factors(blocks(smooth), (200, 200), 50)
    assert np.abs(left @ right - smooth).sum(axis=1).max() < TOLERANCE / 2
    assert factors(blocks(smooth), (200, 200), 15) is None
    system = sb.System([x, y], [x + NORMAL, y + Normal("v", 0, 1)])
    spec = sb.Safety(system, initial=sb.point({x: 0, y: 0}), safe=sb.box({x: (-1, 1), y: (-1, 1)}), horizon=1)
    grid = recursion(spec, "upper", 2, axis(-1, 1, 200), axis(-1, 1, 200))
    assert all(convolution._factors for convolution in grid.abstraction.transitions[0].convolutions)
    assert TOLERANCE <= prove(grid).cost - inside(0) ** 2 < 4 * TOLERANCE


@pytest.mark.parametrize("shape", [(50,), (40, 37), (9, 8, 11)])
def test_maxima_over_boxes(shape):
    rng = np.random.default_rng(0)
    table, ends = rng.random(shape), [np.sort(rng.integers(0, size, (2, 300), np.int32), axis=0) for size in shape]
    maxima = RangeMaxima(shape, [[tuple(pair[:, part]) for pair in ends] for part in (slice(100), slice(100, None))])
    found = np.concatenate([maxima.find(maxima.prepare(table), block) for block in (0, 1)])
    truth = np.array([table[tuple(slice(lo[k], hi[k] + 1) for lo, hi in ends)].max() for k in range(300)])
    assert (found >= truth).all() and (len(shape) > 1 or (found == truth).all())


def test_a_lower_bound_is_rounded_down():
    barrier = prove(recursion(safety(x + NORMAL, 0, between(-9, 9)), "lower", 1, axis(-9, 9, 90)))
    states = np.linspace(-2, 2, 41)[:, None]
    risks = [Fraction(risk) for risk in phi(-9 - states[:, 0]) + phi(states[:, 0] - 9)]
    assert all(Fraction(bound) <= 1 - risk for bound, risk in zip(barrier.bounds_at(states), risks, strict=True))
    assert 1 - 1e-15 < barrier.proof.bound < 1


def test_a_run_that_leaves_the_window_counts_against_the_bound():
    assert cost(safety(x + 10, 0, between(-1, 15), 2), "lower", 1, axis(-1, 1, 4)) == 1
    # All of the half-line is safe, and the run fails from there.
    spec = safety(sp.Piecewise((10, x < 5), (-10, True)), 0, x >= -1, 2)
    assert cost(spec, "lower", 1, axis(-1, 1, 4)) == 1


def test_a_run_that_never_stops_pays_if_that_counts_against_the_bound():
    assert cost(safety(x / 2, 0, between(-1, 1), math.inf), "upper", 1, axis(-1, 1, 4), steps=9) == 1


@pytest.mark.parametrize("steps", range(5))
def test_a_plan_that_stops_early_for_ever_is_still_a_bound(steps):
    assert cost(safety(x + 1, 0, between(-1, 9), math.inf), "lower", 1, axis(-1, 9, 10), steps=steps) == 1


def test_the_mutations_still_fit_the_source():
    script = runpy.run_path(str(Path(__file__).with_name("mutations.py")))
    for mutant in script["MUTANTS"]:
        assert len(script["targets"](mutant)) == 1, mutant.name
        assert mutant.excuse or script["node_of"](mutant.test), mutant.name


@pytest.mark.parametrize(("count", "band"), [(1, 1024), (128, 1025), (127, 1151), (1000, 1152), (300, 2001)])
def test_a_long_band_in_one_state_gives_the_plain_sums(count, band):
    rng = np.random.default_rng(band)
    values, masses = rng.integers(0, 99, count + band - 1).astype(float), rng.integers(0, 99, band).astype(float)
    assert np.array_equal(_correlated(values, masses), np.correlate(values, masses))
