"""Valid proofs, changed so that they are false. The checker must reject each, and for the right reason."""

from dataclasses import replace
from functools import cache

import pytest
import sympy as sp
from flint import fmpq
from sympy.stats import Uniform

import sos_barriers as sb
from sos_barriers._kernel.exact.polynomials import constant_term, ring
from sos_barriers._kernel.polynomial.checker import check, evaluate
from sos_barriers._kernel.polynomial.proof import SumOfSquares
from sos_barriers._kernel.polynomial.templates.registry import find_template
from sos_barriers._kernel.polynomial.templates.statement import derive
from sos_barriers._model.specs import exact_model
from sos_barriers._polynomial.templates import read_domain

x, y, w = sp.symbols("x y w")
ONE, U = ring(1).constant(1), ring(1).gen(0)


def system(f, law=None):
    return sb.System([x], [f], {w: Uniform("w", -0.6, 0.6) if law is None else law})


def between(lo, hi):
    return sb.box({x: (lo, hi)})


STAY = sb.Safety(system(x / 2 + w), initial=between(0.1, 0.2), safe=between(-1, 1), horizon=5)
LEAVE = replace(STAY, system=system(x + w + 0.3))
REACH = sb.ReachAvoid(
    system(0.7 * x + w / 2), initial=between(0.7, 0.8), safe=between(-1, 1), target=between(-0.4, 0.4), horizon=5
)
MISS = replace(REACH, system=system(x + w / 2 + 0.1))
DIAGONAL = sb.Safety(
    sb.System([x, y], [x / 2 + w, y / 2], {w: Uniform("w", -0.6, 0.6)}),
    initial=sp.Eq(x, y) & between(-0.1, 0.1),
    safe=x**2 + y**2 <= 1,
    horizon=2,
)

BASES = {
    "dsbc": (STAY, "dsbc", {"degree": 6, "alpha": 1}),
    "dsbc, unbounded": (STAY, "dsbc", {"degree": 6, "alpha": 1, "domain": None}),
    "dsbc, upper": (LEAVE, "dsbc", {"degree": 6, "alpha": 1.2, "side": "upper"}),
    "dsbc, equality": (DIAGONAL, "dsbc", {"degree": 2, "alpha": 1}),
    "rabc": (REACH, "rabc", {"degree": 6, "alpha": 1.2}),
    "rabc, upper": (MISS, "rabc", {"degree": 6, "alpha": 1, "side": "upper"}),
    "time-varying": (STAY, "time-varying", {"degree": 4}),
    "time-varying, upper": (LEAVE, "time-varying", {"degree": 4, "side": "upper"}),
    "switched-rabc": (REACH, "switched-rabc", {"degree": 10, "alpha": 1.2}),
}
every_base = pytest.mark.parametrize("base", BASES)


@cache
def valid(base):
    spec, template, options = BASES[base]
    proof = sb.certify(spec, template, **options)._checked.proofs[0].proof
    assert fmpq(1, 20) < proof.bound < fmpq(999, 1000), "a trivial bound would survive any change"
    return proof


def assert_rejected(proof, cause):
    with pytest.raises(sb.ProofError, match=cause):
        check(proof)


def asking(proof, **changes):
    return replace(proof, question=replace(proof.question, **changes))


def assert_false(spec, proof, start):
    """Simulation, which shares nothing with the checker, contradicts the claimed bound."""
    lo, hi = sb.simulate(spec, runs=4000, seed=0, start={x: start}).interval
    assert hi < float(proof.bound) if proof.question.side == "lower" else lo > float(proof.bound)


@every_base
def test_the_bound_may_be_loosened_but_not_tightened(base):
    proof = valid(base)
    step = proof.question.sign * fmpq(1, 10**17)
    check(replace(proof, bound=proof.bound - step))
    assert_rejected(replace(proof, bound=proof.bound + step), "tighter")
    assert_rejected(replace(proof, polynomials={}, scalars={}, witnesses=()), "tighter")
    assert_rejected(replace(proof, bound=proof.bound - 2 * proof.question.sign), "not a probability")


@every_base
@pytest.mark.parametrize("change", [-100, 100])
def test_each_changed_coefficient(base, change):
    proof = valid(base)
    for name, p in proof.polynomials.items():
        for powers in p.monoms():
            changed = p + p.context().from_dict({powers: change})
            assert_rejected(replace(proof, polynomials={**proof.polynomials, name: changed}), "is not proven")


@every_base
@pytest.mark.parametrize("change", [-100, 100])
def test_each_changed_scalar(base, change):
    proof = valid(base)
    for name, value in proof.scalars.items():
        changed = replace(proof, scalars={**proof.scalars, name: value + change})
        assert_rejected(changed, "is not proven|does not hold|tighter")


@every_base
def test_there_is_no_tolerance_to_hide_in(base):
    proof = valid(base)
    sign = 1 if proof.question.above else -1
    changed = replace(proof, scalars={**proof.scalars, "delta": proof.scalars["delta"] - sign * fmpq(1, 10**6)})
    assert_rejected(changed, "'v on the initial set' is not proven")


def test_a_condition_between_scalars_is_exact():
    proof = valid("dsbc")
    changed = replace(proof, scalars={**proof.scalars, "level outside the safe set": 1 - fmpq(1, 10**100)})
    assert_rejected(changed, "'last step outside the safe set' does not hold")


@every_base
def test_each_missing_witness(base):
    proof = valid(base)
    for k, witness in enumerate(proof.witnesses):
        rest = proof.witnesses[:k] + proof.witnesses[k + 1 :]
        assert_rejected(replace(proof, witnesses=rest), f"{witness.condition}' has no witness")


@pytest.mark.parametrize("base", ["dsbc", "dsbc, unbounded", "rabc, upper"])
def test_one_piece_cannot_stand_in_for_another(base):
    proof = valid(base)
    left, right = (witness for witness in proof.witnesses if witness.condition.startswith("v outside"))
    witnesses = tuple(replace(left, condition=right.condition) if one is right else one for one in proof.witnesses)
    assert_rejected(replace(proof, witnesses=witnesses), "piece 2 of 2' is not proven")


def test_an_unbounded_piece_bears_no_remainder():
    proof = valid("dsbc, unbounded")
    assert proof.witnesses[2].condition == "v outside the safe set, piece 1 of 2"
    crumb = SumOfSquares(ONE, ((fmpq(1, 10**100), U**4),))
    witnesses = list(proof.witnesses)
    witnesses[2] = replace(witnesses[2], sums=(*witnesses[2].sums, crumb))
    assert_rejected(replace(proof, witnesses=tuple(witnesses)), "not exact")


def test_an_equality_is_used_and_binds_only_its_own_piece():
    proof = valid("dsbc, equality")
    *others, last = proof.witnesses
    assert_rejected(replace(proof, witnesses=(*others, replace(last, multiples=()))), "may be negative")
    crossed = replace(DIAGONAL, initial=sp.Eq(x, -y) & between(-0.1, 0.1))
    assert_rejected(asking(proof, model=exact_model(crossed)), "equality that is not one of the piece's")


ENDS = sb.Discrete([-0.6, 0.6])
# A change to the specification, a start from which the bound is then false, and the cause.
OTHER_MODELS = [
    ("dsbc", {"horizon": 300}, 0.2, "tighter|does not hold"),
    ("dsbc, upper", {"horizon": 1}, 0.1, "tighter|does not hold"),
    ("rabc", {"horizon": 1}, 0.8, "tighter|does not hold"),
    ("switched-rabc", {"horizon": 1}, 0.8, "tighter"),
    ("time-varying", {"horizon": 300}, 0.2, "unknowns"),
    ("time-varying, upper", {"horizon": 1}, 0.1, "unknowns"),
    ("dsbc", {"system": system(x / 2 + w, ENDS)}, 0.2, "'expected change of v' is not proven"),
    ("time-varying", {"system": system(x / 2 + w, ENDS)}, 0.2, "on the running set' is not proven"),
    ("dsbc", {"system": system(x / 2 + 2 * w)}, 0.2, "domain cannot be shown to hold every state"),
    ("dsbc, unbounded", {"system": system(x / 2 + 2 * w)}, 0.2, "'expected change of v' is not proven"),
    ("dsbc, unbounded", {"system": system(x + w)}, 0.2, "'expected change of v' is not proven"),
    ("dsbc, upper", {"system": system(x / 2 + w)}, 0.1, "'expected change of v' is not proven"),
    ("rabc", {"system": system(0.8 + 0 * w)}, 0.8, "expected change of v.* is not proven"),
    ("rabc, upper", {"system": system(x / 2 + w / 4)}, 0.7, "expected change of v.* is not proven"),
    ("dsbc", {"safe": between(-0.5, 0.5)}, 0.2, "not one of the piece's"),
    ("dsbc", {"safe": between(-1, 1) & ~between(0.3, 0.7)}, 0.2, "piece 1 of 2' has no witness"),
    ("dsbc", {"initial": between(0.1, 1.05)}, 1.05, "'v on the initial set' is not proven"),
    ("dsbc", {"initial": between(0.1, 0.2) | between(1.01, 1.05)}, 1.05, "has no witness"),
    ("dsbc", {"initial": between(0.1, 2)}, 2, "domain cannot be shown to hold the initial set"),
    ("rabc", {"target": between(-0.01, 0.01)}, 0.8, "is not proven"),
    ("rabc, upper", {"target": between(-0.4, 0.75)}, 0.7, "is not proven"),
]


@pytest.mark.parametrize(("base", "changes", "start", "cause"), OTHER_MODELS)
def test_a_proof_does_not_carry_over_to_a_model_where_it_is_false(base, changes, start, cause):
    spec, proof = replace(BASES[base][0], **changes), valid(base)
    assert_false(spec, proof, start)
    assert_rejected(asking(proof, model=exact_model(spec)), cause)


@pytest.mark.parametrize("domain", [between(-1, 1), between(-1.1, 1.099999999), sp.false])
def test_a_domain_that_cuts_off_a_way_out(domain):
    """On the safe set alone there is no way out, so the bound 1 would need no certificate."""
    proof = asking(valid("dsbc"), domain=read_domain(domain, exact_model(STAY)))
    assert_rejected(proof, "domain cannot be shown")
    assert_rejected(replace(proof, bound=fmpq(1), polynomials={}, scalars={}, witnesses=()), "domain cannot be shown")


OTHER_QUESTIONS = [
    ("dsbc", {"options": {"alpha": fmpq(2)}}, "'expected change of v' is not proven"),
    ("dsbc", {"options": {"alpha": fmpq(1, 2)}}, "'expected change of v' is not proven"),
    ("rabc", {"options": {"alpha": fmpq(1)}}, "expected change of v.* is not proven"),
    ("dsbc", {"options": {"alpha": fmpq(0)}}, "alpha must be above 0"),
    ("dsbc", {"options": {"alpha": fmpq(-1)}}, "alpha must be above 0"),
    ("dsbc", {"options": {}}, "option .* is missing"),
    ("dsbc", {"options": {"alpha": fmpq(1), "gamma": fmpq(1)}}, "Unknown option 'gamma'"),
    ("time-varying", {"options": {"alpha": fmpq(1)}}, "has no alpha"),
    ("switched-rabc", {"options": {"alpha": fmpq(6, 5)}}, "option .* is missing"),
    ("switched-rabc", {"options": {"alpha": fmpq(1, 2), "beta": fmpq(1)}}, "needs alpha > 1"),
    ("switched-rabc", {"options": {"alpha": fmpq(6, 5), "beta": fmpq(-1)}}, "beta > 1 - alpha"),
    ("switched-rabc", {"side": "upper"}, "gives no upper bound"),
    ("dsbc", {"side": "upper"}, "is not proven"),
    ("time-varying, upper", {"side": "lower"}, "is not proven"),
    ("rabc", {"template": find_template("dsbc", exact_model(STAY), "lower")}, "no lower bound for ReachAvoid"),
    ("dsbc", {"degree": 4}, "exceeds the certificate's degree"),
]


@pytest.mark.parametrize(("base", "changes", "cause"), OTHER_QUESTIONS)
def test_a_changed_question(base, changes, cause):
    assert_rejected(asking(valid(base), **changes), cause)


def test_unknowns_and_witnesses_are_exactly_the_templates():
    proof = valid("time-varying")
    assert_rejected(replace(proof, scalars={}), "unknowns")
    assert_rejected(replace(proof, polynomials={}), "unknowns")
    assert_rejected(replace(proof, polynomials=dict(reversed(proof.polynomials.items()))), "unknowns")
    assert_rejected(replace(proof, witnesses=proof.witnesses + proof.witnesses[:1]), "which is not a condition")


@cache
def overclaimed():
    """A proof for starts near the edge that claims a bound of 0.9, and what that takes off δ."""
    spec = replace(STAY, system=system(x / 2 + w, ENDS), initial=between(0.9, 1), horizon=1)
    proof = sb.certify(spec, "time-varying", degree=10)._checked.proofs[0].proof
    drop = proof.scalars["delta"] - fmpq(1, 10)
    proof = replace(proof, scalars={"delta": proof.scalars["delta"] - drop})
    bound = constant_term(evaluate(derive(proof.question).bound, proof))
    proof = replace(proof, bound=min(bound, fmpq(1)))
    assert_false(spec, proof, 1)
    return proof, drop


def adding(witness, factor, weight, root=ONE):
    return replace(witness, sums=(*witness.sums, SumOfSquares(factor, ((weight, root),))))


def framed(witness, *frame):
    return replace(witness, frame=frame, sums=())


# Ways to make the identity for the initial set balance all the same.
FORGERIES = {
    "may be negative": lambda witness, drop: witness,
    "negative weight": lambda witness, drop: adding(witness, ONE, -drop),
    "inequality that is not one of the piece's": lambda witness, drop: adding(witness, -ONE, drop),
    "equality that is not one of the piece's": lambda witness, drop: replace(witness, multiples=((ONE, -drop * ONE),)),
    "frame does not reach": lambda witness, drop: framed(witness, (fmpq(0), fmpq(0))),
    "frame does not bound": lambda witness, drop: framed(witness, (fmpq(0), fmpq(1, 10**9))),
    "frame does not match": lambda witness, drop: framed(witness),
    "far higher degree": lambda witness, drop: adding(witness, ONE, drop, U**500),
}


@pytest.mark.parametrize("cause", FORGERIES)
def test_a_forged_witness(cause):
    proof, drop = overclaimed()
    *others, last = proof.witnesses
    assert_rejected(replace(proof, witnesses=(*others, FORGERIES[cause](last, drop))), f"initial set'.* {cause}")


# Remainders on [-1, 1] that touch 0 there, and whose constant just equals the rest in Chebyshev terms.
@pytest.mark.parametrize("p", [1 + U, U**2, 1 - U**2, 1 + 4 * U**3 - 3 * U, 1 - (8 * U**4 - 8 * U**2 + 1)], ids=str)
def test_the_remainder_is_bounded_sharply(p):
    @sb.register_template("nonnegative")
    def nonnegative(t):
        v = t.polynomial("v")
        t.require(v >= 0, on=t.running, name="sign")
        return 1 + 0 * v

    proof = valid("dsbc")
    witnesses = tuple(
        replace(framed(proof.witnesses[0], (fmpq(0), fmpq(1))), condition=name)
        for name in ("sign", "v on the initial set")
    )
    proof = asking(proof, template=find_template("nonnegative", exact_model(STAY), "lower"), options={})
    proof = replace(proof, bound=fmpq(0), scalars={"delta": fmpq(0)}, witnesses=witnesses)
    check(replace(proof, polynomials={"v": p}))
    assert_rejected(replace(proof, polynomials={"v": p - fmpq(1, 10**100)}), "'sign' is not proven.*may be negative")
