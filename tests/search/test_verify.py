"""Time limits here are generous, so that a verdict and not the clock ends each search."""

import sys
from dataclasses import replace

import pytest
import sympy as sp

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, example_2, x
from sos_barriers._polynomial import strategy as schedules

w = sp.Symbol("w")


@pytest.mark.parametrize("spec", [example_1(), example_1_reach()], ids=["safety", "reach-avoid"])
@pytest.mark.parametrize(("threshold", "verdict"), [(0.6, "holds"), (0.93, "violated"), (0.99, "violated")])
def test_verdicts_come_with_proven_certificates(spec, threshold, verdict):
    result = sb.verify(spec, threshold, time_limit=600)
    assert result.verdict == verdict and f"threshold {threshold}: {verdict}" in repr(result)
    assert result.lower >= threshold if verdict == "holds" else result.upper < threshold
    assert bool(result) == (verdict == "holds")
    assert result.lower <= 0.7678 and result.upper >= 0.7709
    assert result.lower_certificate.check() and result.upper_certificate.check()


def test_the_upper_side_is_for_one_bad_initial_state():
    spec = replace(example_2(5, sigma=0.3), initial=sb.box({x: (-0.1, 0.7)}))
    result = sb.verify(spec, 0.85, time_limit=600)
    assert result.verdict == "violated" and result.start == {x: 0.7} and "from x = 0.7" in repr(result)
    assert sb.simulate(spec, start={x: 0}).probability > 0.8 > result.simulation.probability


def test_sets_alone_can_decide():
    assert sb.verify(replace(example_2(), initial=abs(x) <= 2), 0.01).verdict == "violated"
    assert sb.verify(replace(example_1_reach(), initial=abs(x) <= 0.5), 1).verdict == "holds"


def test_noise_that_cannot_be_sampled():
    spec = replace(example_2(), system=sb.System(x, x + w, {w: sb.Moments([0, 0.01])}))
    result = sb.verify(spec, 0.75, time_limit=600)
    assert result.verdict == "holds" and result.simulation is None


def test_unknown_says_how_near_it_came(monkeypatch):
    monkeypatch.setattr(schedules, "_DEGREES", (2, 4))
    result = sb.verify(example_1(10), 0.75, time_limit=600, grid=False)
    assert result.verdict == "unknown" and 0 < result.lower < 0.75 < result.upper
    for part in "short of the threshold", "Simulation, which proves nothing", "probably holds", "Every degree":
        assert part in repr(result) and part in result._repr_html_()


def test_no_time_gives_the_trivial_bracket():
    result = sb.verify(example_1(), 0.5, time_limit=1e-6)
    assert (result.verdict, result.lower, result.upper) == ("unknown", 0, 1) and "time_limit" in result.advice


def test_ctrl_c_keeps_the_best_so_far_and_a_terminal_shows_progress(monkeypatch, capsys):
    found, fulfil = [], schedules.fulfil

    def interrupted(request):
        if any(c.side == "lower" and c.bound > 0 for c in found):
            raise KeyboardInterrupt
        found.append(fulfil(request))
        return found[-1]

    monkeypatch.setattr(schedules, "fulfil", interrupted)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with pytest.warns(match="verify was interrupted"):
        result = sb.verify(example_1(), time_limit=600, grid=False)
    assert result.lower == found[-1].bound > 0 and "interrupted" in result.advice
    assert "verify: [0, 1], trying" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"threshold": 99}, "between 0 and 1"),
        ({"threshold": "high"}, "not a number"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(sb.ModelError, match=cause):
        sb.verify(example_1(), **options)
