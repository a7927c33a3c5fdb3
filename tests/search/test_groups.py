"""Barriers that are sums over groups of states."""

import json
from dataclasses import replace

import pytest
import sympy as sp
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from SumOfSquares import SOSProblem
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from examples.problems import calm_ring, coupled_ring, cube, example_1, example_1_reach, ring, uneven_ring, x
from sos_barriers._kernel.polynomial.checker import check
from sos_barriers._polynomial.sos.request import read_request
from sos_barriers.testing import assert_sound, noise_laws

x1, x2, x3 = sp.symbols("x1:4")


def risk(spec, template="time-varying", degree=4, **options):
    certificate = sb.certify(spec, template, degree=degree, **options)
    assert certificate.proven
    return 1 - certificate.bound


@pytest.mark.parametrize(
    ("template", "alpha"), [("dsbc", 0.99), ("dsbc", 1.1), ("msbc", 1.002), ("ssbc", 0.994), ("time-varying", None)]
)
def test_one_group_of_all_the_states_is_the_plain_barrier(template, alpha):
    """With v ≥ 1 alone outside, dsbc at 1.1 would give 0.9948 here, where the truth is 0.768."""
    spec = example_1(50 if alpha else 8)
    plain = risk(spec, template, 6, alpha=alpha)
    assert risk(spec, template, 6, alpha=alpha, groups=[[x]]) == pytest.approx(plain, abs=1e-5) and plain > 0.23


def test_a_ring_of_single_states_costs_what_its_diagonal_does_for_each():
    """On the diagonal what a group gives it gets back, so no sum of one-state barriers can do better."""
    diagonal = sb.Safety(
        sb.System(x, 0.9 * x + Uniform("w", -0.2, 0.2)), initial=abs(x) <= 0.1, safe=abs(x) <= 1, horizon=10
    )
    assert risk(calm_ring(12), degree=8, groups=1) == pytest.approx(12 * risk(diagonal, degree=8), rel=1e-3)


def test_larger_groups_do_better():
    spec = replace(ring(6), horizon=4)
    xs = spec.system.states
    single, apart, overlapping = (risk(spec, groups=g) for g in (1, [xs[:2], xs[2:4], xs[4:]], 2))
    assert overlapping < apart - 0.001 < single - 0.002


def test_groups_that_are_alike_are_solved_once_and_lose_nothing():
    small, large = (read_request(calm_ring(n), "time-varying", degree=4, options={"groups": 2}) for n in (5, 23))
    assert len(small.lower().identities) == len(large.lower().identities) < len(small.lower(alone=False).identities)
    spec, prob = replace(ring(4), horizon=3), SOSProblem()
    barrier = prob.add_barrier_constraint(spec, "time-varying", degree=4, groups=1)
    prob.set_objective("max", barrier.bound)
    sb.solve(prob)
    assert 1 - barrier.certificate().bound == pytest.approx(risk(spec, groups=1), abs=1e-5)


def test_a_constraint_of_the_users_on_one_group():
    spec, prob = replace(ring(3), horizon=3), SOSProblem()
    barrier = prob.add_barrier_constraint(spec, degree=4, alpha=1, groups=[[x1], ["x2"], (x3,)])
    prob.add_constraint(prob.sp_to_picos(barrier.v.subs({x1: 0.5, x2: 0, x3: 0})) >= 0.5)
    prob.set_objective("max", barrier.bound)
    sb.solve(prob)
    v = barrier.certificate().v
    assert v.subs({x1: 0.5, x2: 0, x3: 0}) > 0.499 > v.subs({x1: 0, x2: 0.5, x3: 0})
    assert barrier.certificate().bound == pytest.approx(prob.value, abs=1e-5)


def test_unequal_groups_reload_and_give_a_bound_from_any_state(tmp_path):
    spec, path = replace(uneven_ring(4), horizon=3), tmp_path / "bound.json"
    certificate = sb.certify(spec, "time-varying", degree=4, groups=2)
    certificate.save(path)
    loaded = sb.load(path)
    assert loaded.proven and loaded.bound == certificate.bound > 0.9 and loaded.spec == spec
    assert list(loaded.polynomials) == ["v_0", "v_1", "v_2", "v_3"] and "4 groups" in repr(loaded)
    state = dict(zip(spec.system.states, map(sp.Rational, ("0.3", "-0.2", "0.1", "0")), strict=True))
    assert 0 < loaded.bound_at(state) == pytest.approx(1 - float(loaded.v.subs(state)), abs=1e-12)
    assert loaded.bound_at([0, 0, 0, 1.5]) == 0


def test_a_shared_witness_is_saved_once_and_proves_only_its_own_claim(tmp_path):
    path = tmp_path / "bound.json"
    proof = sb.certify(replace(ring(5), horizon=2), "time-varying", degree=4, groups=1)
    proof.save(path)
    data = json.loads(path.read_text())
    assert data["version"] == 2 and sum("as" in w for w in data["witnesses"]) == 4 * len(data["witnesses"]) // 5
    assert sb.load(path).bound == proof.bound
    proof = proof._checked.proofs[0].proof
    for name, p in proof.polynomials.items():
        with pytest.raises(sb.ProofError, match="is not proven"):
            check(replace(proof, polynomials={**proof.polynomials, name: p - 10 * p.context().gen(0) ** 2}))
    for name, value in proof.scalars.items():
        with pytest.raises(sb.ProofError, match="is not proven"):
            check(replace(proof, scalars={**proof.scalars, name: value - 1}))
    groups = proof.question.groups
    for changes, cause in [
        ({"groups": groups[1:]}, "no one group has"),
        ({"groups": groups[::-1]}, "unknowns|states"),
        ({"groups": ((0, 0), *groups[1:])}, "none twice"),
        ({"side": "upper"}, "union bound"),
    ]:
        with pytest.raises(sb.ProofError, match=cause):
            check(replace(proof, bound=fmpq(1, 2), question=replace(proof.question, **changes)))


d = sp.Symbol("d")
STEPS = {
    "linear": lambda a, b: a / 2 + b / 4,
    "saturated": lambda a, b: a - sp.Max(-0.3, sp.Min(0.3, a / 2 + b / 10)),
    "sine": lambda a, b: a / 2 - sp.sin(b) / 4,
    "product": lambda a, b: a / 2 + a * b / 5,
    "pushed": lambda a, b: a / 2 + b / 5 + d,
}


@st.composite
def risky_systems(draw):
    count = draw(st.integers(2, 4))
    xs, ws = sp.symbols(f"x1:{count + 1}"), sp.symbols(f"w1:{count + 1}")
    noise = [ws[draw(st.integers(0, k))] for k in range(count)]
    dynamics = [
        STEPS[draw(st.sampled_from(list(STEPS)))](x, draw(st.sampled_from(xs))) + draw(st.sampled_from([0.2, 0.3])) * w
        for x, w in zip(xs, noise, strict=True)
    ]
    system = sb.System(xs, dynamics, {w: draw(noise_laws()) for w in noise}, disturbances={d: (-0.05, 0.05)})
    safe = sb.box({x: draw(st.sampled_from([(-1, 1), (-0.8, 1.2), (-2, 0.7)])) for x in xs})
    return sb.Safety(
        system, initial=cube(xs, 0, draw(st.sampled_from([0, 0.2]))), safe=safe, horizon=draw(st.integers(1, 3))
    )


@pytest.mark.parametrize(
    ("template", "alpha"), [("dsbc", 0.9), ("dsbc", 1.3), ("msbc", 1.2), ("ssbc", 0.9), ("time-varying", None)]
)
def test_grouped_bounds_against_simulation(template, alpha):
    bounds = []

    @settings(max_examples=max(settings().max_examples // 5, 1))
    @given(risky_systems())
    def sound(spec):
        certificate = sb.certify(spec, template, degree=4, alpha=alpha, groups=1)
        assert_sound(certificate, runs=4000)
        bounds.append(certificate.bound)

    sound()
    assert any(0.05 < bound < 0.99 for bound in bounds)


def test_a_round_initial_set_and_a_state_that_only_drives():
    system = sb.System([x1, x2, x3], [x1 / 2 + x2 / 4, x2 / 2 + Normal("w", 0, 0.3), x3 + 1])
    spec = sb.Safety(system, initial=sb.ball({x1: 0, x2: 0, x3: 0}, 0.1), safe=cube([x1, x2], -1, 1), horizon=3)
    certificate = sb.certify(spec, "time-varying", degree=6, groups=1)
    assert certificate.bound > 0.8 and not certificate.v.has(x3)
    assert_sound(certificate)


def test_a_formula_that_is_safety_and_a_sweep():
    spec = replace(ring(3), horizon=3)
    task = sb.Temporal(spec.system, initial=spec.initial, formula=sb.always(spec.safe), horizon=3)
    first, second, upper = (
        *sb.sweep([spec, task], degree=4, alpha=1, groups=1),
        *sb.sweep(spec, degree=4, side="upper", groups=1),
    )
    assert 0.5 < first.bound == pytest.approx(second.bound, abs=1e-6) and "union bound" in upper.error


def test_with_no_initial_set():
    spec = replace(ring(3), initial=None, horizon=3)
    assert sb.certify(spec, "time-varying", degree=6, groups=1).bound_at([0.3, 0.3, 0.3]) > 0.7


def test_a_templates_own_option_of_that_name():
    @sb.register_template("mine")
    def mine(t, groups):
        return groups + 0 * t.polynomial("v")

    assert sb.certify(example_1(), "mine", degree=2, groups=0.25).bound == pytest.approx(0.75)
    assert sb.sweep(example_1(), template="mine", degree=2, groups=0.25)[0].bound == pytest.approx(0.75)


RING = ring(3)
REFUSED = [
    (RING, {"side": "upper"}, 'only side="lower"'),
    (RING, {"domain": None}, 'domain="auto"'),
    (example_1_reach(), {}, "only a lower bound on safety"),
    (sb.Temporal(RING.system, initial=RING.initial, formula=sb.always(RING.safe, 2), horizon=5), {}, "on safety"),
    (replace(RING, safe=sb.ball({x1: 0, x2: 0}, 1)), {}, "tie 2 states together"),
    (replace(RING, safe=(x1 <= 1) | (x2 <= 1)), {"groups": [[x1], [x2]]}, "condition on x1, x2"),
    (RING, {"groups": [[x1], [x2]]}, "condition on x3"),
    (RING, {"groups": [[x1, x1], [x2], [x3]]}, "none twice"),
    (RING, {"groups": [[x1], [], [x2, x3]]}, "some of the states"),
    (RING, {"groups": [[x]]}, "'x', which is not a state"),
    (RING, {"groups": [x1, x2, x3]}, "lists of them"),
    (RING, {"groups": []}, "lists of them"),
    *((RING, {"groups": k}, "groups must be a positive integer") for k in (0, 1.5, True)),
    (RING, {"v": x1**2}, "makes its own v"),
    (coupled_ring(3, lambda a, b, i: sp.sin(a + Normal(f"w{i}", 0, 1)), (0, 0)), {}, "inside a function"),
]


@pytest.mark.parametrize(("spec", "options", "cause"), REFUSED, ids=[cause for *_, cause in REFUSED])
def test_refused_with_the_reason(spec, options, cause):
    prob = SOSProblem()
    with pytest.raises(sb.ModelError, match=cause):
        prob.add_barrier_constraint(spec, **({"degree": 2, "groups": 1} | options))
    assert not prob.variables
