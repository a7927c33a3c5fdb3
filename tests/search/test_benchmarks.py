"""Published figures and known optima. The optima agree with a linear program, so a better number is a bug."""

from dataclasses import replace
from functools import cache

import pytest
from paper_tables import TABLE_1, TABLE_2, tables
from peer_problems import CASES, proven_risk, simulated_risk
from SumOfSquares import SOSProblem

import sos_barriers as sb
from examples.problems import example_1, example_1_reach, example_2, ring, thermostat, x

DEGREES = [2, 4, 6, 8, 10, 12, 14, 20, 30, 40]
BOXED = dict(
    zip(DEGREES, [0.20446, 0.37352, 0.40329, 0.41986, 0.49903, 0.55953, 0.61503, 0.65906, 0.69772, 0.7128], strict=True)
)
WHOLE_LINE = dict(
    zip(DEGREES, [0.20446, 0.37352, 0.40329, 0.40337, 0.45801, 0.55953, 0.61503, 0.65794, 0.69676], strict=False)
)
RISKS = {6: 0.58803, 10: 0.5123, 14: 0.39021, 20: 0.33221, 30: 0.28825, 40: 0.27245}


def assert_near_the_solver(c):
    options = {} if c.alpha is None else {"alpha": c.alpha}
    assert c.proven
    assert c.bound == pytest.approx(
        sb.certify(c.spec, c.template, degree=c.degree, prove=False, **options).bound, abs=1e-4
    )


def test_the_tables_of_the_paper():
    first, second, gammas, reach = tables()
    assert [len(table) for table in (first, second, gammas, reach)] == [23, 23, 22, 14]
    assert all(entry.ours <= entry.paper + 0.001 for entry in first + second)
    assert all(abs(entry.ours - entry.paper) <= 0.0002 for entry in gammas)
    assert all(entry.ours >= entry.paper - 0.001 for entry in reach)
    for entry in first + second + reach:
        assert abs(entry.ours - entry.paper) <= 0.008
        assert_near_the_solver(entry.certificate)


@pytest.mark.parametrize(
    ("domain", "degree", "optimum"),
    [*(("auto", *pair) for pair in BOXED.items()), *((None, *pair) for pair in WHOLE_LINE.items())],
)
def test_rabc_reaches_its_optimum(domain, degree, optimum):
    certificate = sb.certify(example_1_reach(), degree=degree, alpha=1.06, domain=domain)
    assert certificate.proven and certificate.bound == pytest.approx(optimum, abs=0.0001)


@pytest.mark.parametrize("degree", RISKS)
def test_dsbc_reaches_its_optimum(degree):
    assert 1 - sb.certify(example_1(), degree=degree, alpha=1).bound == pytest.approx(RISKS[degree], abs=0.0001)


@pytest.mark.parametrize("degree", DEGREES[:7])
def test_the_users_own_solve_reaches_the_optimum(degree):
    prob = SOSProblem()
    barrier = prob.add_barrier_constraint(example_1_reach(), degree=degree, alpha=1.06)
    prob.set_objective("max", barrier.bound)
    prob.solve(solver="cvxopt")
    assert prob.value == pytest.approx(BOXED[degree], abs=0.0003)
    assert barrier.certificate().bound == pytest.approx(prob.value, abs=1e-4)


@pytest.mark.parametrize("solver", ["cvxopt", "clarabel"])
def test_ring_on_both_back_ends(solver):
    assert 1 - sb.certify(ring(3), degree=4, alpha=1, solver=solver).bound == pytest.approx(0.23655, abs=5e-6)


@pytest.mark.parametrize(("spec", "degree", "alpha"), [(example_1_reach(), 30, 1.06), (ring(3), 4, 1)])
def test_the_proof_costs_little(spec, degree, alpha):
    assert_near_the_solver(sb.certify(spec, degree=degree, alpha=alpha))


def test_a_tiny_risk_stays_tiny():
    assert 0 < 1 - sb.certify(thermostat(), "time-varying", degree=8).bound < 2e-7


# Published figures, 1e-6, or twice what a solver attains with no proof.
PEERS = {
    "thermostat": 7.8e-6,
    "tanks": 1e-6,
    "Van der Pol": 0.1149,
    "rooms": 1e-6,
    "0.95 x": 0.0048,
    "0.5 x": 0.0108,
    "noisy tanks": 9.8e-5,
}


@pytest.mark.parametrize("name", CASES)
def test_problems_from_other_tools(name):
    spec, degree, _ = CASES[name]
    assert simulated_risk(spec, 20_000) <= proven_risk(spec, degree) < PEERS[name]


@cache
def problem(name):
    return {"safe": example_1, "reach": example_1_reach, "walk": example_2}[name]()


TRUTH = {"safe": 0.7679, "reach": 0.7708, "walk": 0.9567}
ATTAINABLE = {
    ("safe", "lower"): {6: 0.6207, 14: 0.6966, 20: 0.7075},
    ("safe", "upper"): {6: 0.9157, 14: 0.8479, 20: 0.8299},
    ("reach", "lower"): {6: 0.6226, 14: 0.6948, 20: 0.7130},
    ("reach", "upper"): {6: 0.9068, 14: 0.8519, 20: 0.8302},
    ("walk", "lower"): {14: 0.9321, 20: 0.9361},
}


@pytest.mark.parametrize(("name", "side", "degree"), [(*key, d) for key, row in ATTAINABLE.items() for d in row])
def test_time_varying(name, side, degree):
    certificate, sign = (
        sb.certify(problem(name), "time-varying", degree=degree, side=side),
        1 if side == "lower" else -1,
    )
    assert certificate.proven
    assert sign * ATTAINABLE[name, side][degree] - 0.005 <= sign * certificate.bound <= sign * TRUTH[name]


@pytest.mark.parametrize(("name", "degree", "table"), [("safe", 6, TABLE_1), ("walk", 4, TABLE_2)])
def test_the_searched_alpha_beats_every_column(name, degree, table):
    assert 1 - sb.certify(problem(name), degree=degree).bound <= min(table["dsbc"])


def test_the_upper_side_with_one_polynomial():
    walk = replace(example_2(sigma=0.4), initial=sb.point({x: 0.1}))
    for spec in walk, example_1_reach():
        truth = sb.dynamic_programming(spec).probability
        assert truth <= sb.certify(spec, degree=10, side="upper").bound < (1 + truth) / 2 + 0.05
