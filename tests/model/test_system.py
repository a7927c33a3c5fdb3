"""Inputs, disturbances, closed loops and formulas, as users write them."""

import math

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from sympy.stats import Normal

import sos_barriers as sb
from sos_barriers._kernel.exact.sets import contains
from sos_barriers._model.specs import exact_model

x, y, u, v, d = sp.symbols("x y u v d")
NOISE = Normal("w", 0, 1)
PLANT = sb.System(x, x + u * v + d + NOISE, inputs={u: (-1, 0.5), v: {-1, 1}}, disturbances={d: sp.FiniteSet(0, 0.1)})
A, B = x >= 0, x <= 1


def test_limits_are_read_exactly():
    assert PLANT.inputs == {u: (-1, sp.Rational(1, 2)), v: {-1, 1}}
    assert PLANT.disturbances == {d: {0, sp.Rational(1, 10)}}
    assert sb.System(x, u, inputs={u: np.array([0, 0.1])}).inputs == {u: (0, sp.Rational(1, 10))}


def test_a_law_is_clipped_and_other_inputs_stay_open():
    half = PLANT.with_controller({u: x})
    assert half.inputs == {v: {-1, 1}} and half.disturbances == PLANT.disturbances
    closed = half.with_controller({v: sp.Piecewise((1, x > -9), (-1, True))})
    assert [closed.expect(x).subs({x: k, d: 0}) - k for k in (-10, -2, 0, 2)] == [1, -1, 0, sp.Rational(1, 2)]
    assert not closed.inputs and list(PLANT.inputs) == [u, v]


def test_a_finite_input_takes_a_law_whose_form_shows_its_values():
    system = sb.System(x, u, inputs={u: {-0.5, 0, 0.5}})
    assert system.with_controller({u: -0.5 * sp.sign(x)}).dynamics == (-sp.sign(x) / 2,)


def test_sets_and_formulas_join_in_either_order_and_print_as_understood():
    formula = A & sb.always(B, within=(1, 2)) | ~sb.until(A, B | sb.eventually(A), within=3)
    assert (
        repr(formula)
        == "((x >= 0) & always(x <= 1, within=(1, 2))) | ~until(x >= 0, (x <= 1) | eventually(x >= 0), within=3)"
    )
    assert repr(formula) in repr(sb.Temporal(sb.System(x, x), formula=formula, horizon=3))


def task(formula, horizon=3):
    return sb.Temporal(sb.System(x, x), formula=formula, horizon=horizon)


def nested(levels):
    return sb.always(nested(levels - 1)) if levels else A


REFUSED = [
    (lambda: sb.System(x, u, inputs={u: (1, 0)}), "lo > hi"),
    (lambda: sb.System(x, u, inputs={u: [0, 1, 2]}), "pair .* or a Python set"),
    (lambda: sb.System(x, u, inputs={u: set()}), "pair .* or a Python set"),
    (lambda: sb.System(x, u, inputs={u: (0, math.inf)}), "limit of u.*infinite"),
    (lambda: sb.System(x, u, inputs={u: (0, x)}), "limit of u.*not a number"),
    (lambda: sb.System(x, u, inputs=[u]), "inputs must be a dictionary"),
    (lambda: sb.System(x, x, inputs={x: (0, 1)}), "both a state and an input"),
    (lambda: sb.System(x, u, inputs={u: (0, 1)}, disturbances={u: (0, 1)}), "both an input and a disturbance"),
    (lambda: sb.System(x, d, {d: NOISE}, disturbances={d: (0, 1)}), "both a disturbance and noise"),
    (lambda: sb.System(x, sp.Piecewise((1, x), (0, True))), "guard"),
    (lambda: sb.System(x, x * sp.I), "not a real number"),
    (lambda: sb.System(x, sp.Function("f")(x)), r"f\(x\), which is not supported"),
    (lambda: sb.System(x, sp.Function("sin")(x)), "which is not supported"),
    (lambda: PLANT.with_controller({d: 0}), "The inputs are: u, v"),
    (lambda: PLANT.with_controller({u: d}), "law of u has the symbol d"),
    (lambda: PLANT.with_controller({u: NOISE}), "law of u has the symbol w"),
    (lambda: PLANT.with_controller({u: "x"}), "is the text"),
    (lambda: PLANT.with_controller({v: x}), "cannot be shown to take only the values of v"),
    (lambda: PLANT.with_controller({v: sp.sign(x)}), "cannot be shown to take only the values of v"),
    (lambda: sb.Safety(PLANT, safe=u <= 1, horizon=1), "safe set has the symbol u"),
    *((lambda k=k: sb.always(A, within=k), "within is") for k in (-1, 1.5, True, (3, 2), (1, 2, 3), "2")),
    (lambda: sb.always(A) and sb.eventually(B), "Write &"),
    (lambda: sb.always(x == 0), "sympy.Eq"),
    (lambda: sb.always(A) & 1, "Give a set or a formula"),
    (lambda: task(sb.always(x)), "not a condition"),
    (lambda: task(sb.always(y >= 0)), "symbol y"),
    (lambda: task(nested(70)), "nested more than"),
    (lambda: sb.Safety(PLANT, safe=sb.always(A), horizon=1), "not a condition"),
    (lambda: task(sb.always(sb.eventually(A)), math.inf), "both an always and an eventually"),
    (lambda: task(sb.eventually(A) & ~sb.until(A, B), math.inf), "both an always and an eventually"),
    (lambda: task(A, -math.inf), "horizon must be"),
]


@pytest.mark.parametrize(("call", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_refused_with_the_cause(call, cause):
    with pytest.raises(sb.ModelError, match=cause):
        call()


# It is 2 at (5/2, 0). SymPy drops Max(2, y) as soon as a number joins the arguments of this Min.
NESTED = sp.Min(sp.Max(2, y), sp.Max(x, sp.Min(1, y)))


@pytest.mark.parametrize(
    ("step", "law"),
    [
        (u, NESTED),
        (sp.Abs(u), NESTED.subs(x, 5 - x)),
        (sp.Piecewise((2, u <= 2), (3, True)), sp.Piecewise((NESTED, y < 1), (0, True))),
        (sp.Min(3.0, *NESTED.args, evaluate=False), 0),
        (sp.Min(3, sp.Max(2, y), sp.Max(x + u, sp.Min(1, y)), evaluate=False), 0),
        (sp.Piecewise((2, u > 0), (3, True)), sp.Piecewise((1, sp.sin(x) + sp.sin(3 * x) < 2), (-1, True))),
    ],
    ids=["clipped", "in Abs", "in a guard", "with a float", "in the plant", "hard to solve"],
)
def test_sympys_wrong_simplifications_are_not_set_off(step, law):
    loop = sb.System([x, y], [step, y], inputs={u: (-3, 3)}).with_controller({u: law})
    spec = sb.Safety(loop, initial=sb.point({x: 2.5, y: 0}), safe=x >= 2.25, horizon=1)
    assert sb.simulate(spec, runs=2).probability == 0


def test_nor_are_they_in_a_set():
    safe = sp.Min(3, *NESTED.args, evaluate=False) >= 2.25
    spec = sb.Safety(sb.System([x, y], [x, y]), initial=sb.point({x: 2.5, y: 0}), safe=safe, horizon=1)
    assert not contains(exact_model(spec).safe, [fmpq(5, 2), fmpq(0)])


def test_a_random_variable_may_have_the_name_of_an_input():
    loop = sb.System(x, u + Normal("u", 5, 1), inputs={u: (-1, 1)}).with_controller({u: 1})
    assert loop.expect(x) == 6
