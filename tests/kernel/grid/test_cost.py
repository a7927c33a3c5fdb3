"""The estimate that protects `load` leaves out nothing that can grow without limit."""

import tracemalloc

import pytest
import sympy as sp
from flint import fmpq
from sympy.stats import Uniform

import sos_barriers as sb
from sos_barriers._kernel.grid.barrier import prove
from sos_barriers._kernel.grid.discretisation import Discretisation, GridAxis
from sos_barriers._kernel.grid.recursion import GridRecursion
from sos_barriers._kernel.grid.resources import refuse_costly, resources_of
from sos_barriers._model.specs import exact_model

x, y = sp.symbols("x y")
SYSTEM, START = sb.System([x, y], [x + Uniform("w", -0.1, 0.1), y]), sb.point({x: 0, y: 0})


def grid(cells):
    return Discretisation("lower", 1, (GridAxis(fmpq(-1), fmpq(1), cells),) * 2)


def test_the_memory_of_many_locations():
    formula = sb.always((x < 0) | sb.eventually(x < 0, within=25))
    recursion = GridRecursion(exact_model(sb.Temporal(SYSTEM, initial=START, formula=formula, horizon=26)), grid(100))
    estimate = resources_of(recursion).memory
    tracemalloc.start()
    try:
        prove(recursion)
        assert tracemalloc.get_traced_memory()[1] <= estimate
    finally:
        tracemalloc.stop()


def test_steps_count_after_every_run_has_stopped():
    spec = sb.Temporal(SYSTEM, initial=START, formula=x >= 0, horizon=10**12)
    with pytest.raises(sb.ProofError, match="too large to check"):
        refuse_costly(exact_model(spec), grid(4), 1e9)


def test_each_piece_of_a_map_counts_as_far_as_it_fills_the_window():
    def seconds(*strips):
        safe = sp.Or(*((lo <= x + y * slope) & (x + y * slope <= hi) for lo, hi, slope in strips))
        return resources_of(GridRecursion(exact_model(sb.Safety(SYSTEM, safe=safe, horizon=1)), grid(1000))).seconds

    assert seconds(*((k, k + 0.1, 0) for k in (-1, -0.5, 0))) < 2 * seconds((0, 0.1, 0))
    assert seconds(*((0, 0.1, k) for k in (1, 2, 3))) > 4 * seconds((0, 0.1, 1))
