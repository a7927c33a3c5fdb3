"""`certify_on_grid` as users meet it: its bounds on published problems, its limits and its errors."""

import dataclasses
import itertools
import math
import pickle
import re
import tracemalloc

import field_problems as field
import numpy as np
import problems
import pytest
import sympy as sp
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from sos_barriers._grid import certify, running, search
from sos_barriers._grid.pilot import pilot_study
from sos_barriers._grid.resources import resources_of
from sos_barriers._grid.search import GridSearch
from sos_barriers._kernel.grid.recursion import GridRecursion
from sos_barriers._model.specs import exact_model

x, w, u = sp.symbols("x w u")
WALK = problems.example_2()


def bracket(spec, cells):
    return [sb.certify_on_grid(spec, cells=cells, side=side).bound for side in ("lower", "upper")]


@pytest.mark.parametrize(
    ("spec", "cells", "truth", "width"),
    [
        (problems.example_1(), 400, 0.767875, 0.015),
        (field.closed(field.car_park), 300, 0.602, 0.015),
        (field.closed(field.noisy_van_der_pol), 240, 0.329, 0.015),
        (field.switched(), 240, 0.584, 0.02),
        (field.closed(field.building), (16, 16, 12, 24), 0.178, 0.08),
        (problems.errand(), 1000, 0.808, 0.011),
    ],
    ids=["Example 1", "car park", "Van der Pol", "switched", "building", "errand"],
)
def test_published_problems(spec, cells, truth, width):
    lower, upper = bracket(spec, cells)
    assert upper - width <= lower <= truth <= upper


def test_the_second_order_closes_as_the_square_of_the_cells():
    spec = dataclasses.replace(WALK, initial=sb.point({x: 0.1}))
    (a, b), (c, e) = bracket(spec, 200), bracket(spec, 800)
    assert a < c <= 0.95667 <= e < b and 14 < (b - a) / (e - c) < 18


def test_small_risks_keep_their_digits():
    assert 1e-12 < 1 - sb.certify_on_grid(problems.thermostat(), cells=3000).bound < 2e-12
    assert 0 < sb.certify_on_grid(problems.protect_tanks(), cells=200, side="upper").bound < 1e-16


def test_inputs_are_chosen_from_below_and_all_allowed_for_from_above():
    lower, upper = bracket(field.noisy_van_der_pol(), 120)
    assert 0.59 < lower < 0.6319 and 0.6256 < upper < 0.67


def test_for_ever_the_controller_makes_progress():
    system = sb.System([x], [x + u * w], {w: sb.Discrete([1, -1], [0.6, 0.4])}, inputs={u: {0, 1}})
    spec = sb.ReachAvoid(
        system, initial=sb.point({x: 1}), safe=sb.box({x: (0.5, 3.5)}), target=x >= 2.5, horizon=math.inf
    )
    assert 9 / 19 - 1e-6 < sb.certify_on_grid(spec, cells=30).bound <= 9 / 19


def test_for_ever_a_random_walk_leaves(monkeypatch):
    monkeypatch.setattr(certify, "_SECONDS", 0.2)
    assert sb.certify_on_grid(dataclasses.replace(WALK, horizon=math.inf), cells=200, side="upper").bound < 0.01


def test_for_ever_steps_are_not_traded_for_cells():
    grids = GridSearch(pilot_study(exact_model(dataclasses.replace(WALK, horizon=math.inf))), "upper")
    grids.improve(0)
    assert grids.improve(0.5).proof.bound < 1e-3


def test_the_certificate():
    certificate = sb.certify_on_grid(dataclasses.replace(WALK, initial=None), cells=333)
    assert (certificate.cells, certificate.proven, certificate.check()) == ((333,), True, True)
    assert (certificate.template, certificate.degree, certificate.alpha, certificate.v) == (None,) * 4
    assert certificate.polynomials == {} and certificate.assumptions == () and "333 cells" in repr(certificate)
    states = [[-2], [-1], [0], [0.5], [1], [1.0000001]]
    bounds = certificate.bound_at(np.array(states))
    assert bounds == pytest.approx([certificate.bound_at(state) for state in states], abs=1e-12)
    assert (
        bounds[0] == bounds[-1] == 0
        and certificate.bound <= bounds[1] < certificate.bound + 0.01 < bounds[3] < bounds[2]
    )
    assert pickle.loads(pickle.dumps(certificate)).bound_at(0.5) == certificate.bound_at(0.5)
    with pytest.raises(sb.ModelError, match="NaN"):
        certificate.bound_at(np.array([[0], [np.nan]]))


def test_a_search_narrows_with_its_budget_and_knows_when_it_is_done():
    grids = GridSearch(pilot_study(exact_model(WALK)), "lower")
    assert grids.improve(1, deadline=0) is None
    first, second = (grids.improve(seconds).proof.bound for seconds in (0.03, 0.3))
    assert first < second < 0.95667 < second + 0.001
    calm = dataclasses.replace(WALK, system=sb.System([x], [x / 2 + Uniform("w", -0.1, 0.1)]))
    grids = GridSearch(pilot_study(exact_model(calm)), "lower", focus=True)
    assert grids.improve(0.1).proof.bound == 1


def test_the_window_shrinks_to_the_runs_if_the_noise_is_too_small_for_the_whole(monkeypatch):
    monkeypatch.setattr(certify, "_SECONDS", 0.3)
    system = sb.System([x, u], [x + Normal("w", 0, 0.001), u + Normal("v", 0, 0.001)])
    spec = sb.Safety(system, initial=sb.point({x: 0, u: 0}), safe=problems.cube([x, u], -0.002, 100), horizon=1)
    assert 0.95 < sb.certify_on_grid(spec).bound <= 0.97725**2


@pytest.mark.parametrize(
    ("spec", "cells"),
    [(field.closed(field.noisy_van_der_pol), 400), (field.closed(field.pendulum), 400), (field.car_park(), 100)],
    ids=["second order", "first order", "inputs"],
)
def test_the_estimate_of_memory_is_enough(spec, cells):
    proof = (
        (certificate := sb.certify_on_grid(dataclasses.replace(spec, horizon=2), cells=cells))._checked.proofs[-1].proof
    )
    tracemalloc.start()
    try:
        certificate.check()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < resources_of(GridRecursion(proof.model, proof.grid)).memory


def test_a_grid_that_will_not_fit_is_refused_with_one_that_will(monkeypatch):
    monkeypatch.setattr(certify, "available_memory", lambda: 1.5e8)
    spec = dataclasses.replace(field.switched(), horizon=1)
    for cells in (5000, 10**6, 10**400):
        with pytest.raises(sb.ModelError, match=r"GB.*cells=\d+ would fit") as caught:
            sb.certify_on_grid(spec, cells=cells)
    fewer = int(re.search(r"cells=(\d+)", str(caught.value))[1])
    assert fewer > 50 and sb.certify_on_grid(spec, cells=fewer).cells == (fewer, fewer)


def test_ctrl_c_keeps_the_best_grid_so_far(monkeypatch):
    calls = itertools.count()

    def interrupted(*arguments):
        if next(calls) >= 2:
            raise KeyboardInterrupt
        return running.run(*arguments)

    monkeypatch.setattr(search, "run", interrupted)
    with pytest.warns(UserWarning, match="Interrupted"):
        assert 0.9 < sb.certify_on_grid(WALK).bound < 0.95667
    with pytest.raises(KeyboardInterrupt):
        sb.certify_on_grid(WALK)


def with_step(step, **options):
    return dataclasses.replace(WALK, system=sb.System([x], [step], **options))


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        (WALK, {"cells": 0}, "positive integer"),
        (WALK, {"cells": 10.0}, "positive integer"),
        (WALK, {"cells": True}, "positive integer"),
        (WALK, {"cells": "100"}, "positive integer"),
        (WALK, {"cells": (10, 10)}, "2 counts for 1 state"),
        (WALK, {"side": "Lower"}, "Did you mean 'lower'"),
        (WALK.system, {}, "spec must be"),
        (problems.ring(8), {}, "Use certify"),
        (dataclasses.replace(WALK, horizon=10**12), {}, "Shorten the horizon"),
        (dataclasses.replace(WALK, horizon=10**12), {"cells": 10}, "Shorten the horizon"),
        (with_step(x + w, noise={w: sb.Moments([0, 1])}), {}, "no distribution function"),
        (with_step(sp.sqrt(x) + Normal("w", 0, 1)), {}, "undefined at"),
        (with_step(1 / x + Normal("w", 0, 1)), {}, "undefined at"),
        (with_step(sp.log(2 + Normal("w", 0, 1))), {}, "undefined at"),
    ],
)
def test_bad_input(spec, options, message):
    with pytest.raises(sb.ModelError, match=message):
        sb.certify_on_grid(spec, **options)


def test_a_branch_that_is_not_taken_may_be_undefined():
    spec = with_step(sp.Piecewise((sp.sqrt(x) / 2, x > 0), (0, True)) + Normal("w", 0, 0.1))
    assert sb.certify_on_grid(spec, cells=200).bound > 0.999


@pytest.mark.parametrize("exponent", [-200, 200])
def test_units_at_the_ends_of_the_floats(exponent):
    def bound(unit, side):
        spec = sb.Safety(
            sb.System([x], [x + Normal("w", 0, unit)]), initial=sp.Eq(x, 0), safe=abs(x) <= unit, horizon=2
        )
        return sb.certify_on_grid(spec, cells=50, side=side).bound

    assert 0.38 < bound(sp.Integer(10) ** exponent, "lower") < bound(1, "upper") < 0.43


@pytest.mark.parametrize("sign", [1, -1])
def test_runs_go_on_only_in_a_half_line_that_none_reaches(sign):
    system = sb.System([x], [x / 2 + Uniform("w", -0.1, 0.1)])
    spec = sb.Temporal(system, initial=sp.Eq(x, 0), formula=sb.eventually(sign * x <= 1), horizon=3)
    assert bracket(spec, 20) == [1, 1]
