"""Time limits, interrupts and memory. The clock counts calls of `heed`, so no test rests on the machine's speed."""

import itertools
import math
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

import pytest
import time_limits as hard

import sos_barriers as sb
from examples.problems import errand, example_1, example_2, saturated
from sos_barriers._kernel.deadline import OutOfTime, metered
from sos_barriers._kernel.game import game
from sos_barriers._polynomial import alpha


def search(spec, **options):
    return (sb.synthesize if spec.system.inputs else sb.verify)(spec, **options)


def stop_at(count, error):
    calls = itertools.count()

    def meter(work):
        if next(calls) == count:
            raise error

    return metered(meter)


@pytest.mark.parametrize(
    "build",
    [
        hard.clipped,
        partial(hard.clipped, steered=True),
        partial(hard.network, 6),
        partial(hard.obstacles, 20),
        partial(example_2, 10**6),
        partial(hard.tour, 9, inputs={-1, 1}),
    ],
)
def test_work_that_would_take_minutes_is_cut_at_the_limit(build, counting_clock):
    spec, began = build(), time.monotonic()
    result = search(spec, time_limit=1.5)
    assert "probability" in repr(result) and not result.interrupted
    assert 0.5 < time.monotonic() - began < 1.1 * 1.5 + 1


@pytest.mark.parametrize("horizon", [30, math.inf])
@pytest.mark.parametrize("inputs", [None, (-1, 1), {-1, 0.5, 1}], ids=str)
def test_the_trivial_result_needs_no_automaton(horizon, inputs, monkeypatch, tmp_path):
    def too_slow(*arguments):
        raise OutOfTime

    spec = hard.tour(2, horizon, inputs)
    with monkeypatch.context() as patch:
        patch.setattr(game, "automaton_of", too_slow)
        result = search(spec)
        assert "Nothing was shown" in repr(result) and "longer time_limit" in result.advice
    for certificate in result.lower_certificate, result.upper_certificate:
        certificate.save(tmp_path / "file.json")
        loaded = sb.load(tmp_path / "file.json")
        assert (loaded.bound, loaded.bound_at(0.7), loaded.spec) == (certificate.bound,) * 2 + (certificate.spec,)
        assert "trivial" in repr(loaded)
    if inputs:
        assert result.controller.start()(0.3).tolist() == [-1 if isinstance(inputs, set) else 0]


@pytest.mark.parametrize("build", [saturated, errand])
def test_aborted_work_leaves_nothing_behind(build):
    def bounds(spec):
        return sb.certify(spec, degree=4, alpha=1).bound, sb.certify_on_grid(spec, cells=30).bound

    calls, spec = [], replace(build(), horizon=3)
    with metered(calls.append):
        expected = bounds(replace(build(), horizon=3))
    aborted = 0
    for count in range(1, len(calls), len(calls) // 12):
        try:
            with stop_at(count, OutOfTime):
                bounds(spec)
        except OutOfTime:
            aborted += 1
    assert aborted >= 3 and bounds(spec) == expected


def test_it_stops_at_a_width():
    wide, narrow = (sb.verify(example_2(), width=width, time_limit=600) for width in (0.1, 1e-4))
    assert wide.lower <= 0.9566665 and 0.9566663 <= narrow.upper <= narrow.lower + 1e-4
    assert wide.upper - wide.lower <= 0.1 and wide.lower_certificate.v is not None
    undecided = sb.verify(example_2(), 0.9566664, width=0.01, time_limit=600)
    assert undecided.verdict == "unknown" and "as narrow as width" in undecided.advice
    assert "time_limit" not in undecided.advice
    with pytest.raises(sb.ModelError, match="width is a probability"):
        sb.verify(example_2(), width=-1)


def test_ctrl_c_in_the_search_for_alpha_gives_the_best_so_far(monkeypatch):
    tried, solved_gain = [], alpha.solved_gain

    def interrupted(request):
        if len(tried) >= 3:
            raise KeyboardInterrupt
        tried.append(request.question.options["alpha"])
        return solved_gain(request)

    monkeypatch.setattr(alpha, "solved_gain", interrupted)
    with pytest.warns(match="best alpha so far"):
        certificate = sb.certify(example_1(), degree=6)
    each = [sb.certify(example_1(), degree=6, alpha=value).bound for value in tried]
    assert certificate.proven and certificate.bound == max(each) > min(each)
    with pytest.raises(KeyboardInterrupt):  # Nothing has been solved this time.
        sb.certify(example_1(), degree=6)


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems do not keep to a limit on addresses.")
def test_clarabel_refuses_what_would_abort_the_interpreter():
    script = """
import resource, numpy as np, sympy as sp, sos_barriers as sb, time_limits as hard
states = sp.symbols("x:2")
spec = hard.safety(states, hard.layer(np.random.default_rng(0), states, 2, 0.3), 0.1)
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 500_000_000,) * 2)
try:
    sb.certify(spec, degree=16, alpha=1, solver="clarabel")
except sb.SolverError as error:
    print(error)
"""
    folder = hard.__file__.removesuffix("time_limits.py")
    run = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=True)
    assert "GB of memory" in run.stdout and "cvxopt" in run.stdout
