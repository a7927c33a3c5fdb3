"""The guard refuses a model that a broken reader has misread, and lets right readings through."""

import dataclasses
import pickle
from decimal import Decimal

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from SumOfSquares import SOSProblem
from sympy.stats import MultivariateNormal, Normal, Poisson, Uniform

import sos_barriers as sb
from sos_barriers._kernel.exact.sets import AllOf, AnyOf, Atom, complement
from sos_barriers._kernel.model.terms import Call, Choice
from sos_barriers._model import base, chosen, numbers, sets, specs, system, terms
from sos_barriers._model.specs import exact_model
from sos_barriers._polynomial import templates

x, y, u, d, w = sp.symbols("x y u d w")
SQUARE = sb.box({x: (-1, 1), y: (-1, 1)})


def staying(f=x / 2, safe=SQUARE, initial=None, **options):
    return sb.Safety(sb.System([x, y], [f, y / 3], **options), initial=initial, safe=safe, horizon=1)


def negative_base():
    return staying(x**w, sb.box({x: (-1, -0.1)}), noise={w: sb.Discrete([1, 3])})


def counted_power():
    return staying(sp.tanh((x - 2) ** Poisson("w", 1)), sb.box({x: (-0.1, 1.1)}))


def steered():
    plant = sb.System([x, y], [x + u, y], inputs={u: (-0.25, 0.25)})
    return sb.Safety(plant.with_controller({u: -x}), safe=SQUARE, horizon=1)


def task():
    formula = sb.always(x <= 1) & sb.eventually(y > 0.5, within=(1, 2))
    return sb.Temporal(sb.System([x, y], [x, y]), formula=formula, horizon=3)


def closed(tree):
    return dataclasses.replace(tree, relation=">=") if isinstance(tree, Atom) and tree.relation == ">" else tree


def as_exponential(_):
    return lambda b, e, values: [(sp.exp(e * sp.log(b), evaluate=False), sp.true)]


def after(change):
    """Breaks a reader by changing what it returns."""
    return lambda read: lambda *args, **options: change(read(*args, **options))


def of_terms(kind, change):
    return after(lambda term: change(term) if isinstance(term, kind) else term)


def without_window(formula):
    return dataclasses.replace(
        formula, operands=(formula.operands[0], dataclasses.replace(formula.operands[1], first=0))
    )


# By name: the owner of a function, its name, what makes a broken one of it, and a model that shows the fault.
BROKEN = {
    "b**e is exp(e·log b), for a finite e": (terms, "_power", as_exponential, negative_base),
    "b**e is exp(e·log b), for a count e": (terms, "_power", as_exponential, counted_power),
    "b**e is |b|**e": (terms, "_power", lambda read: lambda b, e, v: read(sp.Abs(b), e, v), negative_base),
    "Min is Max": (
        terms,
        "_respelt",
        lambda read: (
            lambda node, values: [(sp.Max(*node.args), sp.true)] if node.func is sp.Min else read(node, values)
        ),
        lambda: staying(sp.Min(x, y)),
    ),
    "sign(0) is 1": (
        terms,
        "_term",
        of_terms(Choice, lambda term: Choice((*term.branches[:2], (AllOf(), term.branches[0][1])))),
        lambda: staying(sp.sign(x - 0.3 * y - 0.17)),
    ),
    "a strict guard is closed": (
        terms,
        "_guard",
        after(closed),
        lambda: staying(sp.Piecewise((1, x > 0.37), (0, True))),
    ),
    "the last branch comes first": (
        terms,
        "_term",
        of_terms(Choice, lambda term: Choice(term.branches[::-1])),
        lambda: staying(sp.Piecewise((x, x > 0.9), (y, True))),
    ),
    "tanh is atan": (
        terms,
        "_term",
        of_terms(Call, lambda term: dataclasses.replace(term, function="atan")),
        lambda: staying(sp.tanh(x / 100) + Normal("w", 0, 1)),
    ),
    "a logarithm is of the size": (
        terms,
        "_term",
        of_terms(Call, lambda term: Call("atan", term.argument) if term.function == "log" else term),
        lambda: staying(sp.Max(5, sp.log(x))),
    ),
    "a float is its binary value": (numbers, "_decimal", lambda _: sp.Rational, lambda: staying(0.1 * x)),
    "the equations are reversed": (system, "read_equations", after(lambda found: found[::-1]), staying),
    "the states are reversed": (system, "read_states", after(lambda found: found[::-1]), staying),
    "two noises change places": (
        base,
        "read_noise",
        after(lambda found: (*found[:2], found[2][::-1])),
        lambda: staying(Normal("a", 0, 1) + x * Uniform("b", 0, 1)),
    ),
    "a feedback law is not clipped": (chosen.WrittenLimits, "legal", lambda _: lambda self, law: law, steered),
    "an interval loses its top": (
        chosen,
        "enclose",
        lambda read: lambda value, *rest: read(min(value, 0), *rest),
        lambda: staying(x + d, disturbances={d: (-1, 1)}),
    ),
    "a set of values loses one": (
        chosen,
        "_read_one",
        lambda read: lambda symbol, limits, *rest: read(symbol, limits - {1}, *rest),
        lambda: staying(x + u, inputs={u: {0, 1, 2}}),
    ),
    "a strict inequality is closed": (sets, "read_atom", after(closed), lambda: staying(safe=SQUARE & (x + y < 0.37))),
    "an equality is an inequality": (
        sets,
        "read_atom",
        after(lambda atom: dataclasses.replace(atom, relation=">=")),
        lambda: staying(initial=sb.point({x: 0.1, y: 0.2})),
    ),
    "|x| <= 1 is a union": (
        sets,
        "_sign_set",
        after(lambda tree: AnyOf(tree.parts) if isinstance(tree, AllOf) else tree),
        lambda: staying(safe=abs(x) <= 1),
    ),
    "an obstacle is dropped": (
        specs,
        "read_set",
        after(lambda tree: AllOf(tuple(part for part in tree.parts if part.poly.total_degree() == 1))),
        lambda: staying(safe=SQUARE & ~sb.ball({x: 0.5, y: 0}, 0.3)),
    ),
    "the target is turned inside out": (
        specs,
        "read_state_set",
        lambda read: lambda *args: complement(read(*args)) if "target" in args[2] else read(*args),
        lambda: sb.ReachAvoid(sb.System([x, y], [x, y]), safe=SQUARE, target=x >= 0.5, horizon=1),
    ),
    "a window opens early": (specs, "formula_of", after(without_window), task),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_reader_is_caught(name, monkeypatch):
    owner, function, broken, build = BROKEN[name]
    if build is not counted_power and "logarithm" not in name:  # Those are refused by a right reader too.
        exact_model(build())
    monkeypatch.setattr(owner, function, broken(getattr(owner, function)))
    spec = build()
    with pytest.raises(sb.ModelError, match=r"was not read as it is written|has a value at x = |is undefined at x = "):
        exact_model(spec)


ENTRY_POINTS = {
    "certify": lambda spec: sb.certify(spec, degree=2),
    "certify_on_grid": sb.certify_on_grid,
    "add_barrier_constraint": lambda spec: SOSProblem().add_barrier_constraint(spec, degree=2),
    "verify": lambda spec: sb.verify(spec, 0.5),
    "synthesize": lambda spec: sb.synthesize(
        dataclasses.replace(spec, system=staying(0.1 * x + u, inputs={u: (0, 1)}).system)
    ),
}


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_every_entry_point_is_guarded(name, monkeypatch):
    monkeypatch.setattr(numbers, "_decimal", sp.Rational)
    with pytest.raises(sb.ModelError, match=r"dynamics of x, .*0\.1\*x was not read as it is written: at x = "):
        ENTRY_POINTS[name](staying(0.1 * x, initial=sb.point({x: 0, y: 0})))


def test_a_domain_is_guarded(monkeypatch):
    model = exact_model(staying())
    monkeypatch.setattr(sets, "read_atom", after(closed)(sets.read_atom))
    with pytest.raises(sb.ModelError, match=r"The domain, x < 7, was not read.*fails at x = 7"):
        templates.read_domain(x < 7, model)


VECTOR = MultivariateNormal("v", [0, 0], [[1, 0], [0, 1]])
RIGHT = [
    np.float32(0.1),
    Decimal("0.3"),
    fmpq(1, 3),
    np.float32(0.1) * x + sp.Float("0.123456789012345678901234567", 30) * y,
    sp.Poly(0.1 * x**2 + y, x, y),
    1e-200 * x + 1e200 * y**2,
    sp.sqrt(sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1 + y**2),
    sp.sign(sp.sin(sp.pi * x)) + sp.sqrt(2) * x + sp.erf(1) * sp.GoldenRatio,
    sp.exp(sp.exp(30 * x)) + sp.tanh(500 * y),
    sp.Piecewise((1 / x, (x > 0.1) & (sp.log(x) < 0)), (sp.sqrt(-x), sp.Implies(x > 0, y > 5)), (0, True)),
    x * VECTOR[1] + VECTOR[0] + Normal("x", 0, 1),
    sp.log(Uniform("w", 0, 1)) + 2**x + (y + 1) ** sp.pi + sp.tan(x / 2 + sp.pi / 2 + 1),
]


@pytest.mark.parametrize("f", RIGHT, ids=lambda f: str(f)[:30])
def test_a_right_reading_passes(f):
    spec = staying(f, SQUARE & (sp.log(4) * x + sp.sqrt(2) * y <= 5), sb.point({x: sp.sqrt(2) / 2, y: 0}))
    assert exact_model(pickle.loads(pickle.dumps(spec))).dynamics.count == 2


def test_a_fault_in_one_of_many_states_is_found(monkeypatch):
    xs = sp.symbols("x:60")
    monkeypatch.setattr(sets, "read_atom", after(closed)(sets.read_atom))
    safe = sb.box(dict.fromkeys(xs, (-1, 1))) & (xs[41] < 0.3)
    with pytest.raises(sb.ModelError, match=r"fails at x41 = 0\.3"):
        exact_model(sb.Safety(sb.System(xs, xs), safe=safe, horizon=1))


def test_a_simulation_needs_no_exact_reading():
    spec = dataclasses.replace(counted_power(), initial=sb.point({x: 0.5, y: 0}))
    assert sb.simulate(spec, runs=4000, seed=0).probability == pytest.approx(0.5677, abs=0.04)


@pytest.mark.parametrize(("f", "start", "truth"), [(x**w, 0, 0.75), (x**w, -0.6, 0.5), ((-0.6) ** w, 0, 0.5)], ids=str)
def test_a_simulation_reads_powers_alike(f, start, truth):
    spec = staying(f, abs(x) <= 0.61, sb.point({x: start, y: 0}), noise={w: sb.Discrete([0, 1, 2, 3])})
    spec = dataclasses.replace(spec, safe=spec.safe & (x < 0.3))
    assert sb.simulate(spec, runs=4000, seed=0).probability == pytest.approx(truth, abs=0.04)
