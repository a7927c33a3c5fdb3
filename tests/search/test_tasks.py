"""Polynomial barriers for formulas."""

import math
from dataclasses import replace

import pytest
import sympy as sp
from SumOfSquares import SOSProblem
from sympy.stats import Uniform

import sos_barriers as sb
from examples.problems import errand, example_1, example_1_reach, example_2, x

w = sp.Symbol("w")
WALK = sb.System(x, x + w, {w: sb.Discrete([-1, 1])})
ORIGIN = sb.point({x: 0})


def test_the_errand(tmp_path):
    certificate = sb.certify(errand(), "time-varying", degree=12)
    assert 0.49 <= certificate.bound < 0.808
    assert "v_0 in location 1" not in certificate.polynomials and "v_1 in location 1" in certificate.polynomials
    certificate.save(tmp_path / "errand.json")
    loaded = sb.load(tmp_path / "errand.json")
    assert loaded.proven and loaded.spec == errand() and repr(loaded).count("until(") == 2


@pytest.mark.parametrize(("template", "alpha"), [(None, 1.05), ("time-varying", None)])
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_the_papers_specifications_as_formulas(template, alpha, side):
    stay, reach = example_2(5), example_1_reach(5)
    for spec, formula in (stay, sb.always(stay.safe)), (reach, sb.until(reach.safe, reach.safe & reach.target)):
        task = sb.Temporal(spec.system, initial=spec.initial, formula=formula, horizon=spec.horizon)
        first, second = (sb.certify(s, template, degree=6, alpha=alpha, side=side) for s in (spec, task))
        assert second.bound == pytest.approx(first.bound, abs=1e-6)
        assert len(second._checked.proofs[0].proof.witnesses) == len(first._checked.proofs[0].proof.witnesses)


def within(radius, formula):
    """No run leaves this room, and it keeps the pieces bounded."""
    return sb.always(abs(x) <= radius) & formula


TRAPS = [
    (sb.System(x, x + 1), ORIGIN, 1, sb.always(x <= 5) & sb.eventually(x >= 1), 1),
    (WALK, ORIGIN, 4, sb.until(x >= -0.5, x >= 0.5, within=(2, 3)), 3 / 8),
    (WALK, ORIGIN, 5, sb.always((x < 0.5) | sb.eventually(x < 0.5, within=2)), 15 / 32),
    (
        sb.System(x, Uniform("w", 0, 1)),
        sb.point({x: 0.45}),
        3,
        sb.eventually(x <= 0.3) | sb.always(sb.box({x: (0.2, 0.6)})),
        0.684,
    ),
]


@pytest.mark.parametrize(("template", "alpha", "degree"), [("dsbc", 1, 6), ("rabc", 1.5, 6), ("time-varying", None, 8)])
@pytest.mark.parametrize(("system", "initial", "horizon", "formula", "truth"), TRAPS, ids=[str(t[3]) for t in TRAPS])
def test_no_bound_crosses_an_exact_value(system, initial, horizon, formula, truth, template, alpha, degree):
    for task in within(6, formula), formula:
        spec = sb.Temporal(system, initial=initial, formula=task, horizon=horizon)
        lower, upper = (
            sb.certify(spec, template, degree=degree, alpha=alpha, side=s).bound for s in ("lower", "upper")
        )
        assert lower <= truth <= upper
    assert template != "time-varying" or upper - lower < 0.9 or truth == 1


@pytest.mark.parametrize(("template", "alpha"), [("dsbc", 1.1), ("rabc", 1.1), ("time-varying", None)])
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_a_task_inside_a_model_of_the_users(template, alpha, side):
    spec, prob = replace(errand(), horizon=4), SOSProblem()
    barrier = prob.add_barrier_constraint(spec, template, degree=6, alpha=alpha, side=side)
    prob.set_objective("max" if side == "lower" else "min", barrier.bound)
    sb.solve(prob)
    direct = sb.certify(spec, template, degree=6, alpha=alpha, side=side)
    assert barrier.certificate().bound == pytest.approx(direct.bound, abs=1e-4)
    assert barrier.v.has(x)


def test_a_formula_that_the_first_state_decides():
    spec = sb.Temporal(WALK, initial=abs(x) <= 1, formula=x <= 2, horizon=3)
    assert sb.certify(spec, degree=2).bound == 1
    assert sb.certify(replace(spec, formula=x >= 2), degree=2, side="upper").bound == 0
    assert sb.certify(replace(spec, formula=x >= 0), degree=2).bound_at([[-1], [1]]).tolist() == [0, 1]


def test_a_template_takes_formulas_only_if_it_says_so():
    sb.register_template("mine")(lambda t: t.polynomial("v"))
    for name in "mine", "msbc":
        with pytest.raises(sb.ModelError, match=r"no lower bound for Temporal. Use one of: .*time-varying"):
            sb.certify(errand(), name, degree=2)
    with pytest.raises(sb.ModelError, match="no theorem that bounds an event from above for ever"):
        sb.certify(example_1(math.inf), "mine", degree=2)
