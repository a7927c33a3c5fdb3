"""What a result claims: a start that exists, sentences that say what they are for, and any family's bound."""

from dataclasses import replace

import pytest
import sympy as sp
from flint import fmpq
from sympy.stats import Normal

import sos_barriers as sb
from examples.problems import example_2
from sos_barriers._families.family import FAMILIES, Family
from sos_barriers._families.strategy import Offer, Query, Strategy
from sos_barriers._kernel.checked import CheckedProof
from sos_barriers._model.specs import exact_model
from sos_barriers._polynomial import strategy as schedules
from sos_barriers._polynomial.sos.request import read_request
from sos_barriers._search.inhabited import holds_a_state_near

x, y, u, d = sp.symbols("x y u d")


def doomed(initial, inputs=None):
    """Nearly every run leaves at its first step."""
    system = sb.System([x, y], [x / 9 + 9 + (u if inputs else 0) + Normal("w", 0, 0.1), y / 2], inputs=inputs)
    return sb.Safety(system, initial=initial, safe=sb.box({x: (-3, 3), y: (-3, 3)}), horizon=1)


@pytest.mark.parametrize("inputs", [None, {u: (-1, 1)}], ids=["verify", "synthesize"])
def test_an_empty_initial_set_violates_nothing(inputs, counting_clock):
    search, disc = sb.synthesize if inputs else sb.verify, x**2 + y**2 <= 1
    assert search(doomed(disc & (x * y > 0.4), inputs), 0.5, time_limit=600).verdict == "violated"
    spec = doomed(disc & (x * y > 0.5), inputs)
    assert sb.certify_on_grid(spec, cells=20, side="upper").bound < 0.5
    result = search(spec, 0.5, time_limit=5)
    assert (result.verdict, result.upper, result.start) == ("unknown", 1, None) and "at most" not in repr(result)
    assert "may be empty" in result.advice


@pytest.mark.parametrize(
    "initial", [sp.Eq(x**2 + y**2, 3), sb.point({x: sp.sqrt(2), y: sp.pi / 4}), sp.Eq(x**2, 2) & (abs(y) < 1)], ids=str
)
def test_an_irrational_start_can_violate(initial):
    result = sb.verify(doomed(initial), 0.5, time_limit=600)
    assert result.verdict == "violated" and result.start is None and "not empty" not in repr(result)


@pytest.mark.parametrize(
    ("initial", "holds"),
    [
        (sp.Eq(x**2 + y**2, 1) & (x > y - 0.1), True),
        (sp.Eq(2 * x**2, 1) & sp.Eq(2 * y**2, 1), True),
        ((x**2 + y**2 <= 1) & (x * y > 0.5), False),
        (sp.Eq(x**2 + y**2, 1) & (x * y >= sp.Rational(1, 2) + sp.Rational(1, 10**50)), False),
        (sp.Eq((x**2 + y**2 - 1) ** 2, -sp.Rational(1, 10**50)), False),
    ],
    ids=str,
)
def test_a_state_next_to_a_point_is_shown_only_if_there_is_one(initial, holds):
    tree = exact_model(replace(doomed(None), safe=initial)).safe
    assert holds_a_state_near(tree, [fmpq(7071067811865475244, 10**19)] * 2) == holds


@pytest.mark.parametrize("inputs", [None, {u: (-0.01, 0.01)}], ids=["verify", "synthesize"])
def test_each_claim_names_its_starts_and_its_disturbance(inputs):
    step = x + d + (u if inputs else 0) + Normal("w", 0, 0.1)
    system = sb.System(x, step, disturbances={d: (-0.3, 0.3)}, inputs=inputs)
    spec = sb.Safety(system, initial=sb.box({x: (0, 0.1)}), safe=abs(x) <= 1, horizon=3)
    lower, upper = repr((sb.synthesize if inputs else sb.verify)(spec, 0.9, time_limit=600)).splitlines()[1:3]
    assert lower.endswith("from every initial state, under every disturbance.")
    assert " from x = " in upper and upper.endswith("under the worst disturbance.")


def test_an_alpha_from_a_low_degree_does_not_spoil_a_higher_one(monkeypatch):
    monkeypatch.setattr(schedules, "_DEGREES", (6, 8))
    monkeypatch.setattr(schedules, "_SOLVES_A_SEARCH", 1)
    spec = example_2()
    query = Query(spec, "lower", None, 1e6, lambda proof: float(proof.bound))
    schedule = schedules.DegreeSchedule(read_request(spec, None, degree=1), query)
    schedule._alpha = fmpq(11, 10)
    while schedule.plan(1e6, 1e6):
        schedule.step(float("inf"))
    plain, carried = (sb.certify(spec, degree=8, alpha=alpha).bound for alpha in (1, 1.1))
    assert float(schedule.best.bound) == pytest.approx(plain) and plain > carried + 0.01


class Given(CheckedProof):
    family = "given"

    def __init__(self, query):
        self.model, self.side = query.model, query.side
        self.bound = fmpq(95 if query.side == "lower" else 96, 100)

    check_again = _running_bound = _running_bounds = None


class AtOnce(Strategy):
    urgent = True

    def __init__(self, query):
        self.side, self.query = query.side, query

    def plan(self, due, left):
        return 0

    def step(self, deadline):
        self.best, self.finished = Given(self.query), True


@pytest.fixture
def third_family():
    class Third(Family):
        name, rank = "given", -1
        describe = why_trivial = write = None

        def offer(self, query):
            return Offer(reason="Not asked for.") if query.polynomials_only else Offer((AtOnce(query),))

    yield
    del FAMILIES["given"]


def test_a_new_family_takes_part_with_no_edit_to_the_search(third_family):
    result = sb.verify(example_2(), 0.97, time_limit=600)
    assert (result.verdict, result.lower, result.upper) == ("violated", pytest.approx(0.95), pytest.approx(0.96))
    assert result.lower_certificate.cells is None and result.lower_certificate.v is not None
    assert sb.verify(example_2(), 0.5, time_limit=600, grid=False).lower < 0.95
    steered = sb.synthesize(doomed(sb.point({x: 0, y: 0}), {u: (-1, 1)}), 0.9, time_limit=600)
    assert [proof.family for proof in steered.lower_certificate._checked.proofs] == ["given"]
