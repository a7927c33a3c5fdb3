"""`verify` on models that one family serves, or both. A verdict or the degrees end each search, never the clock."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from examples.problems import calm_ring, cube, errand, example_1, example_2, jolted, pushed, unstable_ring, x
from sos_barriers._families.family import FAMILIES
from sos_barriers._grid import strategy as grids
from sos_barriers._kernel.grid.barrier import GridBarrier
from sos_barriers._polynomial import strategy as schedules
from sos_barriers._search import starts

w = sp.Symbol("w")
ORIGIN, UNIT = sb.point({x: 0}), cube([x], -1, 1)
# sin(w) is within ±1/2 for a third of each period.
INSIDE_A_SINE = sb.Safety(
    sb.System(x, sp.sin(x + Uniform("w", -sp.pi, sp.pi))), initial=ORIGIN, safe=abs(x) <= 0.5, horizon=1
)


def decide(spec, threshold, **options):
    return sb.verify(spec, threshold, time_limit=600, **options)


@pytest.mark.parametrize(
    ("spec", "truth", "threshold"),
    [
        (pushed(), 0.935, 0.9),
        (pushed(), 0.935, 0.96),
        (errand(), 0.808, 0.75),
        (errand(), 0.808, 0.86),
        (INSIDE_A_SINE, 1 / 3, 0.3),
        (INSIDE_A_SINE, 1 / 3, 0.37),
        (example_1(math.inf), 0.7679, 0.8),
        (example_2(math.inf), 0, 0.01),
    ],
)
def test_a_verdict_on_either_side_of_the_truth(spec, truth, threshold):
    result = decide(spec, threshold)
    assert result.verdict == ("holds" if truth > threshold else "violated")
    assert result.lower <= truth + 1e-3 and result.upper >= truth - 1e-3 and result.advice == ""
    assert result.lower_certificate.check() and result.upper_certificate.check()


def test_both_sides_keep_a_polynomial_beside_the_grid(tmp_path):
    result = decide(example_1(), 0.745)
    assert result.verdict == "holds" and result.lower_certificate.cells
    for certificate in (result.lower_certificate, result.upper_certificate):
        assert certificate.v.free_symbols <= {x} and certificate.degree >= 2 and certificate.template in sb.templates()
        certificate.save(tmp_path / "both.json")
        loaded = sb.load(tmp_path / "both.json")
        assert (loaded.bound, loaded.v, loaded.cells) == (certificate.bound, certificate.v, certificate.cells)


def test_a_polynomial_is_found_even_if_the_grid_gives_the_verdict_first():
    result = decide(sb.Safety(jolted(abs(x) / 2, 0.6), initial=ORIGIN, safe=UNIT, horizon=3), 0.5)
    assert result and result.lower_certificate.cells
    assert result.lower_certificate.v is not None and result.upper_certificate.v is not None


def test_without_the_grid_there_are_only_polynomials():
    result = decide(example_1(), 0.4, grid=False)
    assert result and result.lower_certificate.cells is None and result.upper_certificate.cells is None
    with pytest.raises(sb.ModelError, match=r"inside a function.*leave out grid=False"):
        decide(INSIDE_A_SINE, 0.3, grid=False)
    with pytest.raises(sb.ModelError, match="grid must be True or False"):
        decide(example_1(), 0.4, grid="no")


def test_a_model_that_neither_family_serves_is_refused_with_both_reasons():
    system = sb.System(x, sp.sin(x + w), {w: sb.Moments([0, 0.01])})
    with pytest.raises(sb.ModelError, match=r"inside a function.*No grid applies"):
        decide(replace(INSIDE_A_SINE, system=system, horizon=math.inf), 0.3)
    assert decide(replace(INSIDE_A_SINE, system=system), 0.3).verdict == "holds"


@pytest.mark.parametrize("step", [sp.sqrt(x), 1 / (x - 0.3), sp.log(x + Normal("w", 0, 1))], ids=str)
def test_an_undefined_step_is_refused_though_one_family_could_give_a_bound(step):
    with pytest.raises(sb.ModelError, match="defined"):
        decide(sb.Safety(sb.System(x, step), initial=sb.point({x: 0.9}), safe=UNIT, horizon=3), 0.5)


@pytest.mark.parametrize(("target", "verdict"), [(0.5, "holds"), (0.005, "violated")])
def test_supports_settle_a_threshold_of_one(target, verdict):
    spec = sb.ReachAvoid(jolted(x / 10, 0.1), initial=sb.point({x: 0.9}), safe=UNIT, target=abs(x) <= target, horizon=3)
    assert decide(spec, 1).verdict == verdict


def test_a_threshold_of_one_under_unbounded_noise_is_not_a_matter_of_time():
    result = decide(sb.Safety(sb.System(x, Normal("w", 0, 0.1)), initial=ORIGIN, safe=UNIT, horizon=2), 1)
    assert result.verdict == "unknown" and result.lower > 1 - 1e-9
    assert "ask for a little less" in result.advice and "time_limit" not in result.advice


def test_a_threshold_that_is_the_probability_is_not_a_matter_of_time():
    coin = sb.System(x, w, {w: sb.Discrete([0, 2, 3])})
    result = decide(sb.Safety(coin, initial=ORIGIN, safe=UNIT, horizon=1), sp.Rational(1, 3))
    assert result.lower <= 1 / 3 <= result.upper < result.lower + 1e-9
    assert "within rounding" in result.advice and "time_limit" not in result.advice


def test_with_no_initial_set_the_start_is_one_where_a_run_goes_on_and_the_bounds_are_a_map():
    result = decide(replace(example_2(), initial=None), 0.3)
    assert result.verdict == "violated" and 0.9 < abs(result.start[x]) <= 1
    states = np.array([[-0.1], [0.1]])
    assert (result.lower_certificate.bound_at(states) <= 0.9567).all()
    assert (result.upper_certificate.bound_at(states) >= 0.9566).all()


def test_the_lower_bound_shows_a_worse_start_between_the_candidates():
    spec = sb.Safety(jolted(sp.cos(8 * x), 0.5), initial=cube([x], 0.2, 0.7), safe=cube([x], -1.2, 2), horizon=1)
    lower, first = sb.certify_on_grid(spec, cells=4000)._checked.proofs[0], starts.start_at(spec, (fmpq(1, 5),), 0)
    (found,) = starts.worse_start(lower, first, 0.01, math.inf)
    assert float(found) == pytest.approx(math.pi / 8, abs=0.01)
    assert starts.worse_start(lower, starts.start_at(spec, (found,), 0), 0.01, math.inf) is None


def test_groups_are_tried_with_no_options():
    result = decide(calm_ring(20), 0.98)
    assert result and "20 groups" in repr(result.lower_certificate) and result.upper == 1


def test_many_states_get_no_dense_work_and_advice_that_applies(monkeypatch):
    monkeypatch.delitem(FAMILIES, "linear")
    monkeypatch.setattr(schedules, "_DEGREES", (2,))
    monkeypatch.setattr(schedules, "MAX_DENSE", 7)
    spec = calm_ring(8)
    result = decide(replace(spec, safe=cube(spec.system.states, -0.2, 0.2)), 0.9)
    assert result.verdict == "unknown" and repr(result).splitlines()[1].startswith("Nothing was shown")
    assert "probably violated" in result.advice and "No polynomial barrier gives the upper bound" in result.advice
    assert "time_limit" not in result.advice and "box" not in result.advice


def test_groups_serve_where_all_the_states_together_have_too_many_cases(monkeypatch):
    monkeypatch.setattr(schedules, "_DEGREES", (2, 4))
    result = decide(replace(unstable_ring(12), horizon=2), 0.5)
    assert result and "12 groups" in repr(result.lower_certificate) and result.upper == 1


def test_a_start_outside_the_safe_set_is_found_among_many_states(monkeypatch):
    monkeypatch.setattr(schedules, "MAX_DENSE", 7)
    spec = calm_ring(9)
    result = decide(replace(spec, initial=cube(spec.system.states, 0, 1.5)), 0.5)
    assert result.verdict == "violated" and "..." in repr(result)


def test_no_time_shows_nothing_even_where_only_a_grid_applies():
    result = sb.verify(INSIDE_A_SINE, 0.3, time_limit=1e-9)
    assert (result.lower, result.upper) == (0, 1) and "Nothing was shown" in repr(result)
    assert "Proven" not in repr(result) and result.lower_certificate.check()


def test_ctrl_c_in_a_grid_keeps_the_grids_that_were_done(monkeypatch):
    improve = grids.GridSearch.improve

    def interrupted(self, seconds, **options):
        found = improve(self, seconds, **options)
        if isinstance(found, GridBarrier) and self.side == "lower" and found.proof.bound > 0.7:
            raise KeyboardInterrupt
        return found

    monkeypatch.setattr(grids.GridSearch, "improve", interrupted)
    with pytest.warns(match="verify was interrupted"):
        result = decide(example_1(), None)
    assert 0.7 < result.lower < 0.7679 and result.lower_certificate.check() and "interrupted" in result.advice


def test_ctrl_c_before_any_bound_gives_the_trivial_bracket(monkeypatch):
    def interrupted(model):
        raise KeyboardInterrupt

    monkeypatch.setattr(grids, "pilot_study", interrupted)
    with pytest.warns(match="verify was interrupted"):
        result = decide(example_1(), 0.5)
    assert (result.lower, result.upper, result.interrupted) == (0, 1, True) and "interrupted" in result.advice
