"""Figures, judged by the data that they draw."""

import math
import sys
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from sympy.stats import Normal

import sos_barriers as sb
from examples.problems import cube, example_1, example_1_reach, example_2, gaussian, ring, x, x1, x2, x3
from sos_barriers._kernel.polynomial.barrier import UncheckedBarrier

pytest.importorskip("matplotlib").use("Agg")
plt = pytest.importorskip("matplotlib.pyplot")

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

SPIRAL = sb.ReachAvoid(
    gaussian([x1, x2], [0.8 * x1 + 0.2 * x2, 0.8 * x2 - 0.2 * x1], 0.1),
    initial=sb.point({x1: 0.6, x2: 0.3}),
    safe=sb.ball({x1: 0, x2: 0}, 1),
    target=sb.ball({x1: 0, x2: 0}, 0.3),
    horizon=10,
)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def three_states():
    return sb.certify(ring(3), degree=2, alpha=1)


def lines(ax, label):
    return [line.get_xydata() for line in ax.lines if line.get_label().startswith(label)]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def band_at(ax, point):
    """The ends of the band of colour that holds a point."""
    bands = ax.collections[0]
    for index, path in enumerate(bands.get_paths()):
        # A ring is an outline and a hole, and the point is within one of them only.
        loops = [type(path)(loop) for loop in path.to_polygons()] if len(path.vertices) else []
        if sum(loop.contains_point(point) for loop in loops) % 2:
            return bands.levels[index : index + 2]
    raise AssertionError(f"{point} has no colour")


@pytest.mark.parametrize(
    ("spec", "alpha", "side"),
    [(example_1(), 1, "lower"), (example_1_reach(), 1.06, "lower"), (example_2(sigma=0.2), 1.1, "upper")],
)
def test_the_curve_is_the_bound_and_on_the_safe_side_of_the_estimate(spec, alpha, side):
    certificate = sb.certify(spec, degree=6, alpha=alpha, side=side)
    ax = certificate.plot()
    (bound,), (truth,) = lines(ax, f"{side} bound"), lines(ax, "dynamic programming")
    assert bound[::7, 1] == pytest.approx([certificate.bound_at(state) for state in bound[::7, 0]], abs=1e-7)
    assert ((1 if side == "lower" else -1) * (truth[:, 1] - bound[:, 1]) > -1e-3).all()
    assert ("≥" if side == "lower" else "≤") in ax.get_title() and "Proven" in ax.get_title()
    assert ("target" in legend(ax)) == isinstance(spec, sb.ReachAvoid)


def test_sets_are_marked_where_they_are():
    ax = sb.certify(example_1_reach(), degree=2, alpha=1.06).plot(limits=(-2, 2), estimate=False)
    spans = [(p.get_label(), *ax.transData.inverted().transform(p.get_window_extent())[:, 0]) for p in ax.patches]
    assert [(name[:6], round(lo, 6), round(hi, 6)) for name, lo, hi in spans] == [
        ("outsid", -2, -1),
        ("outsid", 1, 2),
        ("target", -0.6, 0.6),
    ]
    assert lines(ax, "initial set")[0][0, 0] == -0.9 and not lines(ax, "dynamic")


def test_the_estimate_spans_the_view_of_an_unbounded_set():
    certificate = sb.certify(replace(example_2(5), safe=x <= 1), degree=4, alpha=1)
    lo, hi = certificate.plot(estimate=False).get_xlim()
    assert -5 < lo < -0.1 and 1 < hi < 2
    (truth,) = lines(certificate.plot(limits={x: (-6, 2)}), "dynamic")
    assert truth[0] == pytest.approx([-6, 1]) and np.isfinite(truth).all()


def test_level_sets_and_runs():
    certificate = sb.certify(SPIRAL, degree=4, alpha=1.1)
    ax = certificate.plot(runs=5, axes=(x2, x1))
    for state in [(0.6, 0.3), (-0.1, 0.5), (0.4, -0.1), (0.9, 0)]:
        lo, hi = band_at(ax, state[::-1])
        assert lo - 0.005 <= certificate.bound_at(state) <= hi + 0.005
    assert legend(ax) == ["outside the safe set", "target", "initial set", "sample runs"]
    assert lines(ax, "initial set")[0][0] == pytest.approx([0.3, 0.6], abs=0.005)
    runs = lines(ax, "sample runs")
    assert [tuple(run[0]) for run in runs] == [(0.3, 0.6)] * 5
    np.testing.assert_array_equal(runs, lines(certificate.plot(runs=5, axes=(x2, x1)), "sample runs"))
    assert not np.array_equal(runs, lines(certificate.plot(runs=5, axes=(x2, x1), seed=1), "sample"), True)


def test_a_slanted_edge_is_in_view():
    spec = sb.Safety(SPIRAL.system, initial=sp.Eq(x1**2 + x2**2, 0.25), safe=x1 + x2 <= 3, horizon=3)
    ax = sb.certify(spec, degree=2, alpha=1).plot(runs=0)
    assert legend(ax) == ["outside the safe set", "initial set"]


def test_slices(three_states):
    ax = three_states.plot()
    assert "Slice at x3 = 0" in ax.get_title() and {"initial set", "runs, projected"} <= set(legend(ax))
    ax = three_states.plot(at={x1: 0.5}, runs=0)
    assert (ax.get_xlabel(), ax.get_ylabel(), legend(ax)) == ("x2", "x3", ["outside the safe set"])
    ax = three_states.plot(axes=x2, at={"x1": 0.2, x3: -0.1})
    (bound,) = lines(ax, "lower bound")
    assert bound[140, 1] == pytest.approx(three_states.bound_at([0.2, bound[140, 0], -0.1]))
    assert bound[140, 1] > 0 and not lines(ax, "dynamic")


@pytest.mark.parametrize("states", [[x1], [x1, x2]])
def test_noise_that_cannot_be_sampled_has_no_estimates(states):
    w = sp.Symbol("w")
    system = sb.System(states, [s / 2 + w for s in states], noise={w: sb.Moments([0, 0.01])})
    spec = sb.Safety(system, initial=cube(states, 0, 0.1), safe=x1 <= 1, horizon=5)
    ax = sb.certify(spec, degree=2, alpha=1).plot()
    assert legend(ax)[-2:] == ["outside the safe set", "initial set"] and not lines(ax, "dynamic")


@pytest.mark.parametrize(("side", "value"), [("lower", 0), ("upper", 1)])
def test_a_certificate_with_no_polynomial(side, value):
    spec = SPIRAL if side == "lower" else ring(2)
    proof = sb.certify(spec, degree=2, alpha=1, side=side)._checked.proofs[0].proof
    certificate = sb.Certificate(
        spec, UncheckedBarrier(replace(proof, polynomials={}, bound=proof.question.free_bound))
    )
    assert certificate.v is None
    assert value in band_at(certificate.plot(runs=0), (0.5, 0.1))
    (bound,) = lines(certificate.plot(axes=x1, estimate=False), f"{side} bound")
    assert np.interp(0.7, *bound.T) == value


def test_a_grid_with_no_initial_set_under_a_disturbance():
    d = sp.Symbol("d")
    system = sb.System(x, sp.sin(x) + d + Normal("w", 0, 0.2), disturbances={d: (-0.1, 0.1)})
    certificate = sb.certify_on_grid(sb.Safety(system, safe=abs(x) <= sp.pi / 3, horizon=5), cells=300)
    ax = certificate.plot()
    (bound,), (truth,) = lines(ax, "lower bound (a grid of"), lines(ax, "dynamic programming")
    assert bound[:, 1] == pytest.approx(certificate.bound_at(bound[:, :1]))
    assert (truth - bound)[:, 1].min() > -1e-4 and (truth - bound)[:, 1].max() < 0.05
    assert "initial set" not in legend(ax) and ax.get_xlim() == pytest.approx((-1.2, 1.2), abs=0.03)


def test_a_slice_of_a_grid():
    certificate = sb.certify_on_grid(replace(ring(3), horizon=2, initial=None), cells=20)
    ax = certificate.plot(at={x3: 0.9}, runs=3)
    for state in [(0, 0), (0.9, 0.9), (-0.8, 0.3)]:
        lo, hi = band_at(ax, state)
        assert lo - 0.05 <= certificate.bound_at([*state, 0.9]) <= hi + 0.05
    assert "Slice at x3 = 0.9" in ax.get_title() and len(lines(ax, "runs, projected")) == 3


def test_each_location_has_its_own_sets_and_bound():
    formula = sb.until(x**2 <= 4, (x >= 0.3) & sb.until(x**2 <= 4, x <= -0.3))
    task = sb.Temporal(gaussian([x], [x / 2], 0.4), initial=sp.Eq(x, 0), formula=formula, horizon=6)
    certificate = sb.certify_on_grid(task, cells=200)
    first, second = certificate.plot(estimate=False), certificate.plot(location=1)
    assert {"on to location 1", "task failed"} < set(legend(first)) and "task done" not in legend(first)
    assert "task done" in legend(second) and "Location 1 of" in second.get_title() and not lines(second, "dynamic")
    rest = replace(task, formula=sb.until(x**2 <= 4, x <= -0.3), horizon=5)
    at_zero = np.interp(0, *lines(second, "lower bound")[0].T)
    assert at_zero == pytest.approx(sb.dynamic_programming(rest, points=101).probability, abs=0.03)


def test_runs_with_no_horizon_are_cut():
    ax = sb.certify_on_grid(replace(SPIRAL, horizon=math.inf), cells=30).plot(runs=2)
    assert [len(run) for run in lines(ax, "sample runs")] == [101, 101]


def test_a_policy_is_drawn_for_its_location(monkeypatch):
    class Shuttle:
        def start(self):
            arrived = False

            def run(states):
                nonlocal arrived
                arrived = arrived | (states[:, :1] >= 0.5)
                return np.where(arrived, -0.2, 0.2)

            return run

    u = sp.Symbol("u")
    system = sb.System([x1, x2], [x1 + u + Normal("w", 0, 0.1), x2 / 2], inputs={u: (-0.2, 0.2)})
    formula = sb.always(cube([x1, x2], -1, 1)) & sb.eventually((x1 >= 0.5) & sb.eventually(x1 <= -0.5))
    task = sb.Temporal(system, initial=sb.point({x1: 0, x2: 0.5}), formula=formula, horizon=9)
    certificate = sb.certify_on_grid(task, cells=(20, 4))
    monkeypatch.setattr(sb.Certificate, "controller", Shuttle(), raising=False)
    for location, value in (0, 0.2), (1, -0.2):
        ax = certificate.plot(policy=u, location=location, runs=2)
        assert pytest.approx(value) in list(band_at(ax, (0, 0))) and len(lines(ax, "sample runs")) == 2
        (curve,) = lines(certificate.plot(policy=True, location=location, axes=x1), "input u")
        assert np.interp(0, *curve.T) == value


def test_unproven_bounds_say_so():
    table = sb.sweep(example_1(), degree=[2, 4], alpha=1, prove=False)
    for ax in (table.plot(), table[0].certificate.plot(estimate=False)):
        assert "NOT PROVEN" in ax.get_title() and "NOT PROVEN" in legend(ax)[0]


def test_given_axes_are_used_and_shared():
    figure, ax = plt.subplots()
    for degree in (2, 4):
        assert sb.certify(example_1(), degree=degree, alpha=1).plot(ax, estimate=False) is ax
    assert len(legend(ax)) == 4 and plt.get_fignums() == [figure.number]


def test_the_legend_is_below_the_data_and_inside_the_figure(three_states):
    for ax in (three_states.plot(), three_states.plot(axes=x1)):
        ax.figure.canvas.draw()
        box = ax.get_legend().get_window_extent()
        assert 0 <= box.y0 < box.y1 < ax.xaxis.label.get_window_extent().y0
        assert 0 <= box.x0 < box.x1 <= ax.figure.bbox.x1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit": (0, 1)}, "Did you mean 'limits'"),
        ({"axes": (x1, x)}, "Unknown state"),
        ({"axes": (x1, x1)}, "different states"),
        ({"axes": (x1, x2, x3)}, "one or two"),
        ({"axes": (x1, x2), "at": {x1: 0}}, "only the others"),
        ({"at": 0}, "dictionary"),
        ({"at": {x3: "zero"}}, "not a number"),
        ({"limits": {x1: (1, 0)}}, "lo < hi"),
        ({"limits": {x1: 1}}, "a pair"),
        ({"limits": (0, np.inf)}, "infinite"),
        ({"limits": 3}, "dictionary"),
        ({"levels": 5}, "probabilities"),
        ({"location": 1}, "from 0 to 0"),
        ({"policy": True}, "no controller"),
        ({"runs": -1}, "at least 0"),
        ({"estimate": "no"}, "True or False"),
        ({"ax": "left"}, "matplotlib Axes"),
    ],
)
def test_bad_options_are_refused_before_a_figure_opens(three_states, options, message):
    with pytest.raises(sb.ModelError, match=message):
        three_states.plot(**options)
    assert not plt.get_fignums()


def test_a_table_has_a_line_for_each_remaining_combination():
    table = sb.sweep(example_1(5), template=["msbc", "time-varying"], degree=[2, 4], alpha=[1.01, 0.99, 1])
    ax = table.plot()
    assert legend(ax) == [f"{name}, degree {d}" for name in ("msbc", "time-varying") for d in (2, 4)]
    expected = [[0.99, np.nan], [1, table[5].bound], [1.01, table[3].bound]]
    np.testing.assert_array_equal(lines(ax, "msbc, degree 4")[0], expected)
    assert list(ax.lines[-1].get_ydata()) == [table[-1].bound] * 2
    assert legend(table.plot("degree")) == ["msbc, α = 1.01", "msbc, α = 1", "time-varying"]
    with pytest.raises(sb.ModelError, match="Did you mean 'degree'"):
        table.plot("degrees")
    with pytest.raises(sb.ModelError, match="nothing to plot"):
        table[1:2].plot()


def test_searched_alphas_share_a_line():
    table = sb.sweep(example_2(5), degree=[2, 4])
    ax = table.plot()
    assert table[0].alpha != table[1].alpha and ax.get_xlabel() == "degree"
    assert lines(ax, "dsbc, α searched")[0].tolist() == [[row.degree, row.bound] for row in table]


def test_labels_on_the_axis_and_in_the_legend():
    numbered = sb.sweep({t: example_2(t) for t in (8, 3)}, degree=2, alpha=1)
    assert lines(numbered.plot(), "dsbc")[0][:, 0].tolist() == [3, 8]
    named = sb.sweep({"_a": example_2(3), "$^$": example_2(8)}, degree=2, alpha=1)
    assert [tick.get_text() for tick in named.plot().get_xticklabels()] == [" _a", r"\$^\$"]
    ax = named.plot("degree")
    ax.figure.canvas.draw()
    assert len(legend(ax)) == 2


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    table = sb.sweep(example_1(), degree=2, alpha=1)
    with monkeypatch.context() as patch:
        for name in [name for name in sys.modules if name.partition(".")[0] == "matplotlib"]:
            patch.setitem(sys.modules, name, None)
        for drawable in (table, table[0].certificate):
            with pytest.raises(ImportError, match="pip install matplotlib") as caught:
                drawable.plot()
            assert isinstance(caught.value, sb.BarrierError)


def test_methods_share_a_figure_whose_axis_says_what_was_varied():
    table = sb.sweep({t: example_1(t) for t in (2, 4)}, method=["polynomial", "grid"], degree=[2, 4], alpha=1, cells=20)
    ax = table.plot("label")
    assert ax.get_xlabel() == "horizon" and legend(ax) == ["dsbc, degree 2", "dsbc, degree 4", "grid"]
    assert lines(ax, "grid")[0].tolist() == [[2, table[2].bound], [4, table[5].bound]]
    assert list(table[:3].plot().lines[-1].get_ydata()) == [table[2].bound] * 2
    assert [tick.get_text() for tick in table[2:3].plot().get_xticklabels()] == ["grid"]
