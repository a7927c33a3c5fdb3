"""Reading an SDE, its generator, and the refusal of all that needs steps."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy import signal
from sympy.stats import Normal

import sos_barriers as sb

x, y, u, d, a = sp.symbols("x y u d a")
HALF = sp.Rational(1, 2)


def test_the_generator_is_itos():
    assert sb.SDE(x, 0, x).generator(x**2) == x**2  # In Stratonovich's sense it would be twice that.
    assert sb.SDE(x, sp.sin(x), 1).generator(a * sp.exp(x)) == a * sp.exp(x) * sp.sin(x) + a * sp.exp(x) / 2


@pytest.mark.parametrize(
    ("diffusion", "expected"),
    [
        ([1, 2], 5),
        (np.array([1.0, 2.0]), 5),
        ({y: 2, x: 1}, 5),
        (np.diag([1, 2]), 5),
        ([[1], [2]], 1),
        (sp.Matrix([1, 2]), 1),
        ({y: [2, 0], x: [1, 0]}, 1),
        ([[1, 1, 0], [1, 1, 0]], 0),
        ([0, 0], 0),
    ],
)
def test_a_column_is_one_wiener_process_and_a_flat_list_is_one_each(diffusion, expected):
    assert sb.SDE([x, y], [0, 0], diffusion).generator((x - y) ** 2) == expected


def test_a_jump_gives_the_state_after_it_which_may_be_random():
    sde = sb.SDE(x, 0, 0, jumps=[(x**2, [x + 2]), (3, x + Normal("w", 0, 1))])
    assert sde.generator(x**2) == sp.expand(x**2 * (4 * x + 4) + 3)


def test_a_controller_is_clipped_and_enters_every_coefficient():
    sde = sb.SDE(x, u + d, u, jumps=[(1, x + u)], inputs={u: (-1, 1)}, disturbances={d: (0, 1)})
    closed = sde.with_controller({u: -x})
    assert isinstance(closed, sb.SDE) and not closed.inputs and closed.disturbances == sde.disturbances
    assert closed.generator(x**2).subs({x: 3, d: 0}) == -6 + 1 + (4 - 9)


def test_matrices_and_a_state_space_in_continuous_time():
    model = signal.StateSpace([[0, 1], [-1, -0.1]], [[0], [1]], [[1, 0]], [[0]])
    sde = sb.SDE.from_matrices(model, G=[[0], [0.5]], states=[x, y], inputs={u: (-1, 1)})
    assert sde.drift == (y, -x - y / 10 + u) and sde.diffusion == sp.Matrix([0, HALF]) and sde.inputs == {u: (-1, 1)}
    assert sb.SDE.from_matrices([[-1]], states=x).generator(x) == -x
    with pytest.raises(sb.ModelError, match="is in discrete time"):
        sb.SDE.from_matrices(model.to_discrete(0.1), inputs=[(-1, 1)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"drift": [x]}, "2 states but 1 equations in drift"),
        ({"diffusion": 1}, "2 states but 1 entries in diffusion"),
        ({"diffusion": [[1, 0], [1]]}, "differ in length"),
        ({"diffusion": [[1], 1]}, "differ in length"),
        ({"diffusion": {1, 2}}, "order"),
        ({"diffusion": [math.nan, 1]}, "diffusion of x"),
        ({"diffusion": [a, 1]}, "diffusion of x"),
        ({"drift": [sp.gamma(x), 0]}, "drift of x uses gamma"),
        ({"drift": [Normal("w", 0, 1), 0]}, "only the state after a jump may be random"),
        ({"jumps": (1, [x, y])}, "list of pairs"),
        ({"jumps": [([x, y], 1)]}, "list of pairs"),
        ({"jumps": [(1, [x])]}, "2 states but 1 equations in jump 1"),
        ({"inputs": {x: (0, 1)}}, "both a state and an input"),
    ],
)
def test_bad_equations(arguments, message):
    with pytest.raises(sb.ModelError, match=message):
        sb.SDE(**{"states": [x, y], "drift": [y, -x], "diffusion": [1, 1], **arguments})


def safety(system=None, horizon=2):
    return sb.Safety(system or sb.SDE(x, -x, 0.5), initial=sb.point({x: 0}), safe=abs(x) <= 1, horizon=horizon)


def test_a_horizon_is_any_positive_length_exactly_as_typed():
    assert safety(horizon=0.1).horizon == 0.1
    assert safety(horizon=0.1) == safety(horizon=sp.Rational(1, 10)) != safety(horizon=0.1 + 1e-16)
    assert hash(safety(horizon=0.1)) == hash(safety(horizon=sp.Rational(1, 10)))
    assert replace(safety(), horizon=sp.oo).horizon == math.inf
    for bad in 0, -1.5, math.nan, -math.inf, True, "2", x:
        with pytest.raises(sb.ModelError, match="horizon"):
            safety(horizon=bad)


def test_an_sde_is_not_the_system_with_the_same_expressions():
    assert safety(sb.SDE(x, -x, 0)) != safety(sb.System(x, -x))
    assert safety(sb.SDE(x, -x, 0)) != safety(sb.SDE(x, -x, 1))
    assert pickle.loads(pickle.dumps(safety())) == safety()


def test_a_window_is_refused():
    with pytest.raises(sb.ModelError, match="counts steps"):
        sb.Temporal(sb.SDE(x, 0, 1), initial=x <= 0, formula=sb.eventually(x >= 1, within=2), horizon=3)


@pytest.mark.parametrize("horizon", [2, 0.5, math.inf])
@pytest.mark.parametrize(
    "method",
    [
        sb.certify_on_grid,
        lambda spec: sb.certify_on_grid(spec, cells=10, side="upper"),
        lambda spec: sb.dynamic_programming(replace(spec, horizon=min(spec.horizon, 3))),
        lambda spec: sb.synthesize(replace(spec, system=sb.SDE(x, u, 1, inputs={u: (-1, 1)})), time_limit=5),
        lambda spec: sb.certify(spec, "msbc", degree=2, alpha=1),
        lambda spec: sb.certify(spec, "ssbc", degree=2),
    ],
)
def test_what_needs_steps_refuses_an_sde(method, horizon):
    with pytest.raises(sb.ModelError, match="an SDE has no steps"):
        method(safety(horizon=horizon))
