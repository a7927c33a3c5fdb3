"""The count that protects `load` leaves out nothing that can grow without limit."""

import itertools
import tracemalloc

import field_problems as field
import problems
import pytest
import sympy as sp
from flint import fmpq
from sympy.stats import Uniform

import sos_barriers as sb
from sos_barriers._grid.pilot import pilot_study
from sos_barriers._grid.refinement import orders_of, refinement_of
from sos_barriers._grid.resources import resources_of
from sos_barriers._grid.window import window_of
from sos_barriers._kernel.grid.barrier import prove
from sos_barriers._kernel.grid.discretisation import Discretisation, GridAxis
from sos_barriers._kernel.grid.recursion import GridRecursion
from sos_barriers._kernel.grid.size import refuse_costly, size_of
from sos_barriers._model.specs import exact_model

x, y = sp.symbols("x y")
SYSTEM, START = sb.System([x, y], [x + Uniform("w", -0.1, 0.1), y]), sb.point({x: 0, y: 0})


def grid(cells):
    return Discretisation("lower", 1, (GridAxis(fmpq(-1), fmpq(1), cells),) * 2)


def test_the_memory_of_many_locations():
    formula = sb.always((x < 0) | sb.eventually(x < 0, within=25))
    recursion = GridRecursion(exact_model(sb.Temporal(SYSTEM, initial=START, formula=formula, horizon=26)), grid(100))
    count, estimate = size_of(recursion)[0], resources_of(recursion).memory
    tracemalloc.start()
    try:
        prove(recursion)
        assert tracemalloc.get_traced_memory()[1] <= min(estimate, 2 * count)
    finally:
        tracemalloc.stop()


def test_the_memory_of_many_terms():
    f, w = x, Uniform("w", -0.1, 0.1)
    for k in range(12):
        f = sp.sin(f + x * w + y) / 2 + x / (k + 3)
    model = exact_model(sb.Safety(sb.System([x, y], [f, y]), initial=START, safe=abs(x) <= 1, horizon=2))
    axes = tuple(GridAxis(fmpq(-1), fmpq(1), cells) for cells in (1, 300))
    recursion = GridRecursion(model, Discretisation("lower", 1, axes, slices=50))
    tracemalloc.start()
    try:
        prove(recursion)
        assert tracemalloc.get_traced_memory()[1] <= 4 * size_of(recursion)[0]
    finally:
        tracemalloc.stop()


def test_steps_count_after_every_run_has_stopped():
    spec = sb.Temporal(SYSTEM, initial=START, formula=x >= 0, horizon=10**12)
    with pytest.raises(sb.ProofError, match="too large to check"):
        refuse_costly(exact_model(spec), grid(4), 1e9)


def test_each_piece_of_a_map_counts_as_far_as_it_fills_the_window():
    def work(*strips):
        safe = sp.Or(*((lo <= x + y * slope) & (x + y * slope <= hi) & (y >= -2 - slope) for lo, hi, slope in strips))
        return size_of(GridRecursion(exact_model(sb.Safety(SYSTEM, safe=safe, horizon=1)), grid(1000)))[1]

    assert work(*((k, k + 0.1, 0) for k in (-1, -0.5, 0))) < 2 * work((0, 0.1, 0))
    assert work(*((0, 0.1, k) for k in (1, 2, 3))) > 4 * work((0, 0.1, 1))


@pytest.mark.parametrize("problem", [field.car_park, field.pendulum, field.switched, field.building, problems.errand])
def test_the_count_is_near_the_estimate_by_which_releases_refused_and_never_above(problem):
    pilot = pilot_study(exact_model(problem()))
    for order, side, cells in itertools.product(orders_of(pilot), ["lower", "upper"], [3, 100, 3000]):
        refinement = refinement_of(pilot, side, order, window_of(pilot, False), 0)
        recursion = GridRecursion(pilot.model, refinement.grid(refinement.sizes(cells)))
        (memory, work), estimate = size_of(recursion), resources_of(recursion)
        assert memory <= estimate.memory <= 8 * memory + 1e8 and work <= 1e9 * estimate.seconds <= 20 * work + 1e8
