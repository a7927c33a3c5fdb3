"""`synthesize`: its verdicts, its laws, what it refuses, and what it leaves when it is cut short."""

import dataclasses
import math
from unittest import mock

import numpy as np
import pytest
import sympy as sp
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from sos_barriers._families.strategy import Query
from sos_barriers._grid.strategy import offer_grids
from sos_barriers._search.portfolio import Portfolio

x, y, w, u, d = sp.symbols("x y w u d")
# Each search here ends at its verdict, long before this.
AMPLE = 300


def held(limits=(-0.3, 0.3), **changes):
    """The best controller keeps it safe with a probability of about 0.99."""
    system = sb.System([x], [1.2 * x + u + Uniform("w", -0.45, 0.45)], inputs={u: limits})
    spec = sb.Safety(system, initial=sb.point({x: 0.2}), safe=sb.box({x: (-1, 1)}), horizon=10)
    return dataclasses.replace(spec, **changes)


def ring(count, limits=(-0.7, 0.7)):
    xs, us = sp.symbols(f"x:{count}"), sp.symbols(f"u:{count}")
    steps = [1.1 * xs[k - 1] + 0.1 * xs[k] + us[k - 1] + Normal(f"w{k}", 0, 0.2) for k in range(count)]
    system = sb.System(xs, steps[1:] + steps[:1], inputs=dict.fromkeys(us, limits))
    initial, safe = (sb.box(dict.fromkeys(xs, (-size, size))) for size in (0.1, 1))
    return sb.Safety(system, initial=initial, safe=safe, horizon=10)


def closed(spec, law):
    return dataclasses.replace(spec, system=spec.system.with_controller(law))


def test_a_verdict_comes_with_its_controller():
    result = sb.synthesize(held(), 0.98, time_limit=AMPLE)
    assert result and isinstance(result, sb.Verification) and 0.98 <= result.lower <= result.upper
    assert result.controller is result.lower_certificate.controller and not hasattr(result.controller, "law")
    assert result.start == {x: 0.2} and result.lower < result.simulation.interval[1]
    assert "under this controller" in repr(result) and "looks up u" in result._repr_html_()


@pytest.mark.parametrize("degree", [None, 4])
def test_violated_means_that_no_controller_can_do_it(degree):
    """From 0.9 even the strongest input leaves a mean of 0.78, so the first step alone is lost at 23/90."""
    result = sb.synthesize(held(initial=sb.box({x: (0, 0.9)})), 0.75, degree=degree, time_limit=AMPLE)
    assert result.verdict == "violated" and result.start == {x: 0.9} and 0.5 < result.upper < 0.75
    assert "no controller earns more than" in repr(result) and result.controller.start()(0.9).shape == (1,)


def test_the_upper_bound_covers_inputs_that_no_table_tries():
    """Only an input within 1e-4 of 1/π wins."""
    system = sb.System([x], [x + u - 1 / sp.pi], inputs={u: (-1, 1)})
    spec = sb.ReachAvoid(
        system, initial=sb.point({x: 1}), safe=abs(x) <= 3, target=sb.box({x: (1.5, 1.5001)}), horizon=1
    )
    # No input reaches beyond 1.69, and the same search does rule such a target out.
    for lo, upper in (1.5, 1), (1.9, 0):
        moved = dataclasses.replace(spec, target=sb.box({x: (lo, lo + 1e-4)}))
        query = Query(moved, "upper", None, AMPLE, None)
        (grids,) = offer_grids(query).strategies
        grids.plan(0, AMPLE)
        grids.step(math.inf)
        assert grids.best.bound == upper
    assert sb.synthesize(moved, 0.5, time_limit=AMPLE).verdict == "violated"


def test_a_start_that_is_lost_at_once_violates():
    result = sb.synthesize(held(initial=sb.box({x: (0, 1.5)})), 0.01, time_limit=AMPLE)
    assert (result.verdict, result.upper) == ("violated", 0) and result.start[x] > 1


def test_for_ever_the_controller_does_not_idle():
    system = sb.System([x], [x + u * w], {w: sb.Discrete([1, -1], [0.6, 0.4])}, inputs={u: {0, 1}})
    safe, start = sb.box({x: (0.5, 3.5)}), sb.point({x: 1})
    spec = sb.ReachAvoid(system, initial=start, safe=safe, target=x >= 2.5, horizon=math.inf)
    holds = sb.synthesize(spec, 0.47, time_limit=AMPLE)
    assert holds and holds.lower <= 9 / 19 <= holds.upper
    assert holds.controller.start()([[1], [2]]).tolist() == [[1], [1]]


@pytest.mark.parametrize("degree", [None, 6])
def test_with_no_initial_set_the_bound_is_read_state_by_state(degree):
    result = sb.synthesize(held(initial=None), 0.05, degree=degree, time_limit=AMPLE)
    assert result and result.lower_certificate.bound_at(0) > 0.3 + result.lower


def test_a_law_can_be_printed_pasted_and_saved(tmp_path):
    result = sb.synthesize(held(), 0.975, degree=8, time_limit=AMPLE)
    certificate, law = result.lower_certificate, result.controller.law
    assert result and certificate.degree == 8 and certificate.cells is None and len(str(law[u])) < 16
    pasted = closed(held(), {u: eval(str(law[u]))})
    assert pasted == closed(held(), law)
    assert sb.certify(pasted, "time-varying", degree=8).bound > result.lower - 1e-5
    certificate.save(tmp_path / "file.json")
    loaded = sb.load(tmp_path / "file.json")
    assert (loaded.controller.law, loaded.bound, loaded.spec) == (law, result.lower, held())


def test_the_law_for_the_ring_beats_the_one_from_the_literature():
    spec = ring(2)
    (a, b), (p, q) = spec.system.states, spec.system.inputs
    given = sb.certify(closed(spec, {p: -0.6 * a - 0.1 * b, q: -0.6 * b - 0.1 * a}), "time-varying", degree=4)
    assert sb.synthesize(spec, given.bound + 0.01, degree=4, time_limit=AMPLE)


def test_a_law_is_found_far_from_zero_and_for_a_target():
    system = sb.System([x], [x + u + Normal("w", 0, 0.2) - 20], inputs={u: (19.7, 20.3)})
    safe, target = sb.box({x: (9999, 10002)}), sb.box({x: (10001, 10001.5)})
    spec = sb.ReachAvoid(system, initial=sb.point({x: 10000}), safe=safe, target=target, horizon=8)
    assert sb.synthesize(spec, 0.7, degree=6, time_limit=AMPLE)


def test_beyond_a_grid_it_turns_to_a_law_by_itself():
    result = sb.synthesize(ring(8), 0.6, time_limit=AMPLE)
    assert result and result.upper == 1 and result.upper_certificate.check()
    assert all(len(law.free_symbols) <= 2 for law in result.controller.law.values())
    system = sb.System([x], [1.2 * x + u + w], {w: sb.Moments([0, 0.01], support=(-0.3, 0.3))}, inputs={u: (-1, 1)})
    assert sb.synthesize(held(system=system), 0.85, time_limit=AMPLE).controller.law[u].coeff(x) < -0.5


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        (closed(held(), {u: 0}), {}, "no inputs.*verify"),
        (held({-1, 1}), {"degree": 4}, "finite values of u"),
        (ring(8, {-1, 1}), {}, "needs a grid"),
        (held(), {"degree": 0}, "degree must be a positive integer"),
        (held(), {"degree": 2.5}, "degree must be a positive integer"),
        (held(), {"threshold": 2}, "between 0 and 1"),
        (held(), {"time_limit": 0}, "time_limit"),
        (held().system, {}, "spec must be"),
        (held(system=sb.System([x], [sp.log(x) + u], inputs={u: (0, 1)})), {}, "undefined"),
        (held(system=sb.System([x], [sp.sin(x + Normal("w", 0, 1)) + u], inputs={u: (0, 1)})), {"degree": 2}, "grid"),
    ],
)
def test_refusals(spec, options, message):
    with pytest.raises(sb.ModelError, match=message):
        sb.synthesize(spec, **options)


@pytest.mark.parametrize(("limits", "degree"), [((-0.3, 0.3), None), ((-0.3, 0.3), 4), ({-0.3, 0.3}, None)])
def test_a_search_that_is_cut_short_still_gives_a_controller(limits, degree, tmp_path):
    with mock.patch.object(Portfolio, "step", side_effect=KeyboardInterrupt), pytest.warns(match="interrupted"):
        interrupted = sb.synthesize(held(limits), degree=degree)
    assert interrupted.interrupted and "interrupted" in interrupted.advice
    for result in interrupted, sb.synthesize(held(limits), degree=degree, time_limit=1e-6):
        result.lower_certificate.save(tmp_path / "file.json")
        assert np.abs(sb.load(tmp_path / "file.json").controller.start()(0.5)) <= 0.3
        assert result.lower < 0.99 < result.upper
