"""Conditions that force a Gram matrix to be singular are proven all the same."""

import math
from functools import cache

import pytest
import sympy as sp
from flint import fmpq
from SumOfSquares import SOSProblem
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from examples.problems import cube, example_1
from sos_barriers._kernel.exact.polynomials import ring
from sos_barriers._kernel.game.cases import cases_on
from sos_barriers._kernel.game.game import game_of
from sos_barriers._model.specs import exact_model
from sos_barriers._polynomial.sos.structure import equilibria, idle_directions
from sos_barriers._polynomial.sos.subspaces import CONSTANT, AffineSpace, PolynomialSpace

x, y, z = sp.symbols("x y z")
w, u, u2 = Normal("w", 0, 0.1), Uniform("u", -1, 1), Uniform("u2", -1, 1)
R = sp.Rational
SHRINK = u - R(1, 2)


def problem(step, start, safe, horizon=math.inf, target=None):
    states = [x, y, z][: len(step)]
    parts = {"initial": sb.point(dict(zip(states, start, strict=True))), "safe": safe, "horizon": horizon}
    system = sb.System(states, step)
    return sb.Safety(system, **parts) if target is None else sb.ReachAvoid(system, target=target, **parts)


def through_plugin(spec, **options):
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(spec, **options)
    prob.set_objective("max" if options.get("side", "lower") == "lower" else "min", barrier.bound)
    sb.solve(prob)
    return barrier.certificate(), prob.subs_with_sol(barrier.v)


# Each is a step in which one linear form of the states is halved and gets the noise, and that form.
SLANTS = {
    "slab": ([(x + y) / 2 + w, y], x - y),
    "steep": ([(x - 7 * y) / 2 + w, y], x + 7 * y),
    "small": ([(x + R(37, 100) * y) / 2 + w / 100, y], 100 * x - 37 * y),
    "drifting": ([(x + y) / 2 + w + u, y + u], x - y),
    "three states": ([(x + y) / 2 + w, y + z / 4, z / 4], x - y - z),
}
SETS = {
    "between": lambda form: (form**2 <= 1, None),
    "below": lambda form: (form <= 1, None),
    "reach": lambda form: (form**2 <= 1, form >= R(2, 5)),
}


@cache
def in_one_state(sets, **options):
    safe, target = SETS[sets](x)
    return sb.certify(problem([x / 2 + w], [0], safe, 10, target), **options).bound


def slanted(name, sets="between"):
    step, form = SLANTS[name]
    safe, target = SETS[sets](form)
    return problem(step, [0] * len(step), safe, 10, target)


def test_the_slab_is_proven_with_alpha_searched():
    assert 0.9965 <= sb.certify(slanted("slab"), degree=4).bound <= in_one_state("between", degree=4) + 1e-6


@pytest.mark.parametrize(
    ("name", "sets", "options"),
    [
        *((name, "between", {"degree": 4, "alpha": 1}) for name in SLANTS),
        ("slab", "between", {"degree": 10, "alpha": 1}),
        ("steep", "between", {"degree": 4, "template": "time-varying"}),
        ("slab", "below", {"degree": 6, "alpha": 1}),
        ("slab", "reach", {"degree": 6, "alpha": 1, "side": "upper"}),
    ],
)
def test_a_slanted_set_gives_what_its_one_state_does(name, sets, options, tmp_path):
    certificate = sb.certify(slanted(name, sets), **options)
    assert 0.01 < certificate.bound < 1 and certificate.degree == options["degree"]
    assert certificate.bound == pytest.approx(in_one_state(sets, **options), abs=2e-5)
    certificate.save(tmp_path / "bound.json")
    assert sb.load(tmp_path / "bound.json").bound == certificate.bound


@pytest.mark.parametrize("name", ["slab", "small"])
def test_the_plugin_proves_a_slab(name):
    certificate, _ = through_plugin(slanted(name), degree=4)
    assert certificate.bound == pytest.approx(in_one_state("between", degree=4, alpha=1), abs=2e-5)


def test_a_users_own_v_that_varies_along_the_slab_is_kept():
    v = sum(sp.Symbol(f"c{k}") * (x - y) ** k for k in range(5)) + y**2
    certificate, solved = through_plugin(slanted("slab"), v=v)
    assert certificate.bound > 0.9965
    assert max(map(abs, sp.Poly(certificate.v - solved, x, y).coeffs())) < 1e-3


@pytest.mark.parametrize(("degree", "attainable"), [(6, 0.4118), (14, 0.6095), (20, 0.6677)])
def test_example_1_for_ever(degree, attainable):
    spec = example_1(math.inf)
    certificate, _ = through_plugin(spec, degree=degree)
    for bound in (sb.certify(spec, degree=degree).bound, certificate.bound):
        assert attainable <= bound <= attainable + 2e-4


def test_an_equilibrium_at_a_long_fraction_gives_what_it_does_at_the_origin():
    a = R(123457, 10**6)
    moved = problem([a + SHRINK * (x - a)], [a - R(9, 10)], abs(x - a) <= 1)
    assert sb.certify(moved, degree=6).bound == pytest.approx(0.41187, abs=1e-5)


SQUARE = cube([x, y], -1, 1)
TIGHT = {
    "on the edge": ([(u + 1) * R(3, 5) * x], [0.5], cube([x], 0, 1), 6),
    "two points": ([x + (x**2 - 1) * (u / 2 - x / 4)], [0.2], cube([x], -1.5, 1.2), 6),
    "irrational points": ([x + (x**2 - 2) * (u / 2 - x / 4)], [1], cube([x], -1.6, 1.6), 8),
    "flat to the fourth order": ([x - x**3 + R(3, 2) * u * x**2], [0.5], cube([x], -1, 1), 8),
    "between cases": ([sp.Piecewise((SHRINK * x, x < 0), (R(6, 5) * u * x, True))], [-0.9], cube([x], -1, 1), 6),
    "two states": ([SHRINK * x + (y - R(1, 5)) / 10, R(1, 5) + u2 * (y - R(1, 5)) / 2], [0.5, 0.5], SQUARE, 4),
    "a line of them": ([y + SHRINK * (x - y), y], [0.5, 0], SQUARE, 4),
    "a line in a slab": ([y + SHRINK * (x - y), y], [-0.9, 0], (x - y) ** 2 <= 1, 6),
    "orbits of period two": ([SHRINK * x, -y], [0.5, 0.3], x**2 + y**2 <= 1, 4),
    "a line that runs wander on": ([(SHRINK + y / 4) * x, y / 2 + u2 / 4], [0.5, 0], SQUARE, 4),
}


@pytest.mark.parametrize("name", TIGHT)
def test_where_runs_can_stay_the_proof_keeps_the_solvers_number(name):
    step, start, safe, degree = TIGHT[name]
    spec = problem(step, start, safe)
    certificate = sb.certify(spec, degree=degree)
    # With no room inside, the solver's own number is a little too good.
    assert 0.1 < certificate.bound == pytest.approx(sb.certify(spec, degree=degree, prove=False).bound, abs=2e-3)
    runs = sb.simulate(problem(step, start, safe, horizon=40), runs=2000, seed=0)
    assert certificate.bound <= runs.probability + 0.04


def test_a_martingale_between_two_equilibria_gets_its_exact_probability():
    """From 0.3, x is absorbed at 0 or passes 0.9, so it does the latter with a probability of at most 1/3."""
    spec = problem([x + u * x * (1 - x)], [0.3], cube([x], 0, 1), target=x >= 0.9)
    assert 1 / 3 <= sb.certify(spec, degree=6, side="upper").bound <= 1 / 3 + 1e-5


@pytest.mark.parametrize("degree", [4, 10])
def test_a_region_that_runs_never_leave_gives_the_trivial_bound(degree):
    spec = problem([x**3 + x / 4 + u / 10], [0.5], cube([x], -1, 1))
    for certificate in (sb.certify(spec, degree=degree), through_plugin(spec, degree=degree)[0]):
        assert certificate.proven and certificate.bound == 0
        assert "must be constant on any region" in repr(certificate)


def test_an_approximated_function_at_an_equilibrium_is_explained():
    with pytest.raises(sb.ProofError, match=r"no room to spare.*approximated.*finite horizon"):
        sb.certify(problem([SHRINK * sp.sin(x)], [-0.9], cube([x], -1, 1)), degree=4)


def test_a_program_with_no_room_for_a_margin_is_not_called_infeasible():
    spec = problem([x / 2 + w], [0.5], abs(x) <= 1, 1000, abs(x) <= 0.1)
    assert sb.certify(spec, "rabc", degree=4, alpha=1.1).proven


def test_idle_directions_are_those_that_no_later_step_sees():
    def idle(step):
        return idle_directions(game_of(exact_model(problem(step, [0, 0], (x - y) ** 2 <= 1, 3)))).directions

    assert idle([(x + y) / 2 + w, y]) == [{0: 1, 1: 1}]
    assert idle([x / 2 + w, y]) == []


def test_equilibria_are_split_into_components():
    game = game_of(exact_model(problem([x + u * x * (x - y), y + u2 * x * (y - 1)], [0, 0], SQUARE)))
    (case,) = cases_on(game, game.running_pieces[0])
    a, b = ring(2).gens()
    found = [sorted(map(str, ideal)) for ideal in equilibria(game, case)]
    assert [str(a)] in found and sorted([str(a - 1), str(b - 1)]) in found


def test_a_flat_solves_its_equations_exactly():
    equations = [{0: fmpq(1, 3), 1: fmpq(2), CONSTANT: fmpq(-1)}, {1: fmpq(1), 2: fmpq(-1, 7)}]
    flat = AffineSpace(4).meet([*equations, equations[0]])
    member = [*flat.member([0.1, 0.2, 0.3, 0.4]), 1]
    assert len(flat.free) == 2 and not any(sum(c * member[k] for k, c in row.items()) for row in equations)
    with pytest.raises(sb.ProofError):
        flat.meet([{**equations[1], CONSTANT: fmpq(1)}])


def test_a_span_writes_its_members_and_no_others():
    a, b = ring(2).gens()
    span = PolynomialSpace([a**2 - b, a**2 + a * b])
    assert span.weights(3 * a**2 + a * b - 2 * b) == [2, 1]
    assert span.weights(a**2) is None
