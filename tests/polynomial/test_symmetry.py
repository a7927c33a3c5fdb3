"""A symmetry makes the program smaller, and changes neither its optimum nor its proof."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from SumOfSquares import SOSProblem
from sympy.stats import Exponential, Normal, Uniform

import sos_barriers as sb
from examples.problems import cube, example_1, example_2, gaussian, ring
from sos_barriers._polynomial.sos.request import read_request
from sos_barriers._solvers.choice import run_backend
from sos_barriers._solvers.orbits import reduction_of
from sos_barriers._solvers.program import measure_error

x, y, z = sp.symbols("x y z")


def staying(means, safe=None, initial=None):
    states = [x, y, z][: len(means)]
    system = gaussian(states, means, 0.2)
    safe = cube(states, -1, 1) if safe is None else safe
    return sb.Safety(system, initial=cube(states, -0.1, 0.1) if initial is None else initial, safe=safe, horizon=4)


def shifted():
    system = sb.System([x], [x / 2 + Uniform("w", 1, 4)])
    return sb.Safety(system, initial=cube([x], 4.5, 5.5), safe=cube([x], 3, 7), horizon=5)


def skewed():
    system = sb.System([x], [x / 2 + (Exponential("w", 1) - 1) / 5])
    return sb.Safety(system, initial=cube([x], -0.1, 0.1), safe=cube([x], -1, 1), horizon=5)


def saturated():
    system = sb.System([x], [x - sp.Max(-0.2, sp.Min(0.2, x / 2)) + Normal("w", 0, 0.2)])
    return sb.Safety(system, initial=cube([x], -0.1, 0.1), safe=cube([x], -1, 1), horizon=5)


DISC = x**2 + y**2 <= 1
# Each with the number of v's coefficients that are left at degree 4, or None for no symmetry.
CASES = {
    "a walk": (example_2(), 3),
    "away from the origin": (shifted(), 3),
    "saturation": (saturated(), 3),
    "a ring": (ring(2), 6),
    "a longer ring": (ring(3), 8),
    "each sign by itself": (staying([x / 2, y / 3]), 6),
    "signs and swaps": (staying([x / 2, y / 2], DISC), 4),
    "a quarter turn": (staying([x / 2 - y / 4, y / 2 + x / 4], DISC), 5),
    "one sign of two": (staying([x / 2, y / 2 + x**2 / 8]), 9),
    "an equality": (staying([x / 2, y / 2], initial=sp.Eq(x**2 + y**2, 0.04)), 4),
    "a start to one side": (example_1(), None),
    "skewed noise": (skewed(), None),
    "a slight drift": (staying([x / 2 + 1e-9]), None),
}


def lowered(spec):
    return read_request(spec, None, degree=4, options={"alpha": 1}).lower()


@pytest.mark.parametrize("name", CASES)
def test_the_smaller_program_gives_an_optimum_of_the_whole(name):
    spec, left = CASES[name]
    low = lowered(spec)
    program = low.with_margin(1e-8, everywhere=True)[0]
    assert (reduction_of(program) is None) == (left is None)
    answer, plain = run_backend("cvxopt", program), run_backend("cvxopt", replace(program, symmetries=()))
    assert measure_error(program, answer.x, answer.y, answer.duals, answer.slack) < 1e-6
    assert low.bound_at(answer.y) == pytest.approx(low.bound_at(plain.y), abs=1e-6)
    assert sb.certify(spec, degree=4, alpha=1).bound == pytest.approx(low.bound_at(plain.y), abs=2e-5)
    if left:
        v = np.abs(answer.y[low.unknowns["v"].columns])
        assert len(np.unique(v[v != 0])) == left


def test_a_changed_program_loses_its_symmetry():
    program = lowered(ring(2)).program
    assert reduction_of(program) is not None
    assert reduction_of(replace(program, rhs=program.rhs + np.linspace(0, 1e-6, len(program.rhs)))) is None
    cone = program.cone.copy()
    cone.data *= np.linspace(1, 1.001, cone.nnz)
    assert reduction_of(replace(program, cone=cone)) is None


def test_v_stays_general_in_a_users_model():
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(example_2(), degree=4, alpha=1)
    prob.add_constraint(prob.sp_to_picos(sp.expand(barrier.v.subs(x, 0.5) - barrier.v.subs(x, -0.5))) >= 0.1)
    prob.set_objective("max", barrier.bound)
    sb.solve(prob)
    v = barrier.certificate().v
    assert v.subs(x, 0.5) - v.subs(x, -0.5) > 0.099
