"""Each rounded quantity against exact arithmetic on its own inputs, so that no other margin can hide a missing one."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from scipy import stats
from sympy.stats import Normal

import sos_barriers as sb
from sos_barriers._kernel.distributions.masses import FLOOR, masses_of
from sos_barriers._kernel.enclosures.states import States
from sos_barriers._kernel.exact.intervals import Interval
from sos_barriers._kernel.exact.polynomials import ring
from sos_barriers._kernel.exact.sets import Atom, complement
from sos_barriers._kernel.grid.abstraction import ValueTable
from sos_barriers._kernel.grid.barrier import prove
from sos_barriers._kernel.grid.branches import Noise
from sos_barriers._kernel.grid.convolution import average
from sos_barriers._kernel.grid.discretisation import Discretisation, GridAxis
from sos_barriers._kernel.grid.low_rank import TOLERANCE, factors
from sos_barriers._kernel.grid.recursion import GridRecursion
from sos_barriers._kernel.grid.slices import _groups, _slices, sliced
from sos_barriers._kernel.grid.state_boxes import covering
from sos_barriers._model.noise import as_distribution
from sos_barriers._model.specs import exact_model

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
x, y, w, v = sp.symbols("x y w v")
AXIS = GridAxis(fmpq(-1), fmpq(1), 4)
RARE = sb.Discrete([0, 1], [1 - Fraction(1, 10**25), Fraction(1, 10**25)])


def recursion(steps, noise=None, order=1, axis=AXIS, **options):
    states = [x, y][: len(steps)]
    start, safe = sb.point(dict.fromkeys(states, 0)), sb.box(dict.fromkeys(states, (-1, 1)))
    spec = sb.Safety(sb.System(states, steps, noise), initial=start, safe=safe, horizon=1)
    return GridRecursion(exact_model(spec), Discretisation("upper", order, (axis,) * len(steps), **options))


def drawn(count, seed):
    weights = np.random.default_rng(seed).integers(1, 1000, count).tolist()
    return sb.Discrete(range(count), [Fraction(k, sum(weights)) for k in weights])


def masses(law, tail=60):
    return masses_of(as_distribution(law, "w"), tail)


def total(floats):
    return sum(map(Fraction, floats))


def products(*laws):
    return [math.prod(map(Fraction, row)) for row in itertools.product(*(law.masses for law in laws))]


@pytest.mark.parametrize("laws", [(drawn(7, 0), drawn(8, 1)), (RARE, RARE)], ids=["drawn", "rare"])
def test_products_of_masses(laws):
    branches = recursion([x + w * v], dict(zip((w, v), laws, strict=True))).abstraction.branches
    slices = sliced([Noise((k,), masses(law)) for k, law in enumerate(laws)], 1, 60)
    for found in ([branch.mass for branch in branches], slices.masses):
        assert all(max(a, FLOOR) <= Fraction(b) for a, b in zip(products(*map(masses, laws)), found, strict=True))


def test_the_masses_of_groups():
    law = masses(drawn(200, 0))
    groups = _groups(law, 40)
    for (side,), mass in zip(groups.boxes, groups.masses, strict=True):
        assert total(law.masses[int(side.lo) : int(side.hi) + 1]) <= Fraction(mass)


def test_weights_leave_room_for_their_sum():
    for seed in range(8):
        transitions = recursion([sp.sin(w + v)], {w: drawn(5, seed), v: drawn(30, seed)}).abstraction.transitions
        truth = sum(Fraction(part.branch.mass) * total(part.slices.masses) for part in transitions)
        assert truth <= Fraction(sum(weight for part in transitions for weight in part.weights))
    transitions = recursion([sp.sin(w + v)], {w: RARE, v: stats.norm()}, slices=50).abstraction.transitions
    assert min(part.weights.min() for part in transitions) >= FLOOR


def test_sums_of_what_is_given_up():
    for k in range(1, 9):
        laws = {w: stats.poisson(20 + k), v: stats.poisson(30 + k)}
        abstraction = recursion([x + w, y + v], laws, tail=9).abstraction
        assert total(masses(law, 9).lost for law in laws.values()) <= Fraction(abstraction._lost)
        laws = [masses(law, 9) for law in (stats.norm(k / 7, 1), stats.t(k + 2))]
        each, bulk = [_slices(law, 1, 9).lost for law in laws], laws[0].bulk(9)
        assert total(laws[0].between([bulk.lo, bulk.hi])[::2]) <= Fraction(each[0])
        assert total(each) <= Fraction(sliced([Noise((j,), law) for j, law in enumerate(laws)], 1, 9).lost)
        abstraction = recursion([x + w / 7 + Normal("a", 0, 0.01)], {w: drawn(5, k)}, tail=9).abstraction
        assert sum(
            Fraction(p.branch.mass) * Fraction(p.convolutions[0].lost) for p in abstraction.transitions
        ) <= Fraction(abstraction.lost)


def test_the_error_of_factors_includes_that_of_applying_them():
    """The matrix is a product of whole numbers, so no error is measured. Its sums cancel far above the tolerance."""
    matrix = np.array([[2.0**40, -(2.0**40), 1.0]])
    assert factors(lambda: [(slice(0, 1), slice(0, 3), matrix)], (1, 3), 1) is None


def test_factors_that_use_up_the_tolerance_are_refused():
    matrix = np.diag([1, 0.35 * TOLERANCE])
    assert factors(lambda: [(slice(0, 2), slice(0, 2), matrix)], (2, 2), 1) is None


def test_smoothness_is_rounded_up():
    for k in range(1, 12):
        law, scale = masses(sp.stats.Laplace("w", 0, k)), Interval(fmpq(k + 2), fmpq(k + 2))
        slope, bend = map(Fraction, law.smoothness)
        assert slope >= Fraction(1, 2 * k) and bend >= Fraction(1, k**2)
        scaled = law.times(scale, scale).smoothness
        assert scaled[0] >= slope / (k + 2) and scaled[1] >= bend / (k + 2) ** 2


def test_a_slack_below_the_last_digit_of_a_value_is_not_lost():
    grid = recursion([x + Normal("w", 0, 0.1)], order=2, slopes=(1e-18,))
    step = grid.scheme(covering(grid.grid.axes, (Interval(fmpq(0), fmpq(0)),))[0])
    (convolution,), entries = grid.abstraction.transitions[0].convolutions, np.full(6, 0.5)
    (value,), steepness = step(ValueTable(entries, 1.0))[0]
    assert value > average(entries, [convolution])[2 - convolution.first + 1] and steepness >= 1e-18


def test_a_claim_leaves_room_for_another_machine():
    barrier = prove(recursion([x + Normal("w", 0, 1)]))
    assert barrier.proof.bound > barrier.cost * (1 + 1e-12)
    steps, axis = [x + Normal("w", 0, 1), y + Normal("v", 0, 1)], GridAxis(fmpq(-1), fmpq(1), 200)
    barrier = prove(recursion(steps, order=2, axis=axis, slopes=(1.0, 1.0)))
    assert barrier.proof.bound > barrier.cost + 1e-9


X, Y = ring(2).gens()


@pytest.mark.parametrize(
    ("atom", "state"),
    [
        (Atom(X + Y - fmpq(3, 10), ">"), (0.1, 0.2)),
        (Atom(X - 1, ">", X * 0 + fmpq(1, 10)), (1.05, 0)),
        (Atom(X**2 * Y**2 - 1, ">"), (1e-200, 1e201)),
        (Atom(X * 10**300 - fmpq(497, 10**26), ">"), (5e-324, 0)),
        (Atom(X**2 / 10**330 - Y / 10**135, ">"), (1e67, 1e-67)),
    ],
    ids=str,
)
def test_floats_do_not_place_a_state_that_they_cannot(atom, state):
    value = atom.poly(*(fmpq(*Fraction(str(k)).as_integer_ratio()) for k in state))
    rows = States(np.array([state], float))
    assert rows.may_be_in(atom)[0] == (value > 0 or atom.error is not None)
    assert rows.may_be_in(complement(atom))[0] == (value <= 0 or atom.error is not None)
