"""A table controller in a user's own loop: in plain floats, and for longer than its horizon."""

import itertools
import math
import pickle
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from sympy.stats import Normal, Uniform

import sos_barriers as sb

x, y, u, d, w, v = sp.symbols("x y u d w v")
RELEASED = Path(__file__).parents[1] / "kernel" / "grid" / "released"
TENTH = Fraction(1, 10)


def paths(controller, start, step, steps, runs):
    """An array [time, run, state] of a batch, whose first runs are also made one by one and must be the same."""
    rng, batch, alone = np.random.default_rng(0), controller.start(), [controller.start() for _ in range(3)]
    states = [np.tile(np.array(start, float), (runs, 1))]
    for _ in range(steps):
        inputs = batch(states[-1])
        assert [run(state.tolist())[0] for run, state in zip(alone, states[-1], strict=False)] == list(inputs[:3, 0])
        states.append(np.column_stack(step(*states[-1].T, inputs[:, 0], lambda values: rng.choice(values, runs))))
    return np.array(states)


def lattice(gain, unit, centre, **options):
    """From the centre, the gain throws a state one unit out of the safe set unless the very right input comes."""
    inputs = {unit * k for k in range(-abs(gain), abs(gain) + 1)}
    step = sp.Rational(centre) + gain * (x - sp.Rational(centre)) + u + w
    system = sb.System([x], [step], {w: sb.Discrete([-unit, 0, unit])}, inputs={u: inputs})
    safe = sb.box({x: (centre - 5 * unit / 2, centre + 5 * unit / 2)})
    return sb.Safety(system, initial=sb.point({x: centre + unit}), safe=safe, **{"horizon": 10} | options)


def share_safe(controller, gain, unit, centre):
    start, unit, centre = float(centre) + float(unit), float(unit), float(centre)

    def step(x, u, draw):
        return [centre + gain * (x - centre) + u + draw([-unit, 0, unit])]

    states = paths(controller, [start], step, 10, 500)
    assert len(np.unique(states)) > 5, "the floats should miss the lattice"
    return (abs(states - centre) <= 2.5 * unit).all(axis=0).mean()


@pytest.mark.parametrize(
    ("gain", "unit", "centre", "cells"),
    [
        (3, TENTH, 0, 10),
        (3, TENTH, 2 * TENTH, 10),
        (-3, TENTH, 0, 30),
        (5, Fraction(7, 10**9), 0, 10),
        (3, Fraction(70000001, 10), 0, 10),
        (3, TENTH, Fraction(10003, 10), 10),
        (3, Fraction(1, 3), Fraction(1, 7), 10),
    ],
)
def test_a_lattice_in_floats(gain, unit, centre, cells):
    certificate = sb.certify_on_grid(lattice(gain, unit, centre), cells=cells)
    assert certificate.bound == 1 == share_safe(certificate.controller, gain, unit, centre)


def test_a_lattice_for_ever_and_from_a_released_file():
    for certificate in (
        sb.certify_on_grid(lattice(3, TENTH, 0, horizon=math.inf), cells=10),
        sb.load(RELEASED / "lattice.json"),
    ):
        controller = pickle.loads(pickle.dumps(certificate.controller))
        assert certificate.bound == 1 == share_safe(controller, 3, TENTH, 0)


@pytest.mark.parametrize("noisy", [False, True])
def test_two_states(noisy):
    """The second is on the lattice too and drives the first, or it has a density."""
    second = y / 2 + Uniform("v", -0.1, 0.1) if noisy else 0.3 - y
    first = sp.Min(3 * x + u + w + (0 if noisy else y), 9)
    system = sb.System(
        [x, y], [first, second], {w: sb.Discrete([-0.1, 0.1])}, inputs={u: {k / 10 for k in range(-5, 4)}}
    )
    safe = sb.box({x: (-0.15, 0.15), y: (-0.5, 0.5)})
    spec = sb.Safety(system, initial=sb.point({x: 0.1, y: 0.1}), safe=safe, horizon=8)
    certificate = sb.certify_on_grid(spec, cells=(6, 10))

    def step(x, y, u, draw):
        after = y / 2 + draw(np.linspace(-0.1, 0.1, 999)) if noisy else 0.3 - y
        return 3 * x + u + draw([-0.1, 0.1]) + (0 if noisy else y), after

    assert (
        certificate.bound == 1 and (abs(paths(certificate.controller, [0.1, 0.1], step, 8, 300)) <= [0.15, 0.5]).all()
    )


def test_a_disturbance_at_the_ends_of_its_interval():
    system = sb.System([x], [x + u + d], inputs={u: {-0.2, 0, 0.2}}, disturbances={d: (-0.1, 0.1)})
    spec = sb.Safety(system, initial=sb.point({x: 0.1}), safe=sb.box({x: (-0.2, 0.2)}), horizon=30)
    certificate = sb.certify_on_grid(spec, cells=4)
    states = paths(certificate.controller, [0.1], lambda x, u, draw: [x + u + draw([-0.1, 0.1])], 30, 300)
    assert certificate.bound == 1 and (abs(states) <= 0.2 + 1e-12).all()


@pytest.mark.parametrize("strict", [False, True])
def test_the_task_moves_on_where_the_exact_state_is_on_its_boundary(strict):
    """In floats 0.1 + 0.2 is beyond 0.3, and 0.7 + 0.1 is short of 0.8."""
    start, push, line = (0.1, 0.2, 0.3) if strict else (0.7, 0.1, 0.8)
    formula = sb.eventually(((x > line) if strict else (x >= line)) & sb.eventually(x <= start))
    system = sb.System([x], [x + u], inputs={u: {-push, push}})
    spec = sb.Temporal(
        system, initial=sp.Eq(x, start), formula=sb.always(abs(x) <= 1) & formula, horizon=2 + 2 * strict
    )
    certificate = sb.certify_on_grid(spec, cells=20)
    states = paths(certificate.controller, [start], lambda x, u, _: [x + u], spec.horizon, 20)[:, 0, 0]
    assert certificate.bound == 1 and states[1] != line
    assert states == pytest.approx([0.1, 0.3, 0.5, 0.3, 0.1] if strict else [0.7, 0.8, 0.7])


@pytest.mark.parametrize("tiny", [Fraction(1, 10**k) for k in (5, 12, 30)], ids=["1e-5", "1e-12", "1e-30"])
def test_a_state_that_the_model_can_put_beside_an_edge_is_read_as_it_is(tiny):
    system = sb.System([x], [x + u + w], {w: sb.Discrete([0, -tiny])}, inputs={u: {-1, 1}})
    formula = sb.always(abs(x) <= 4) & sb.eventually((x >= 0) & sb.eventually(x <= -1))
    certificate = sb.certify_on_grid(sb.Temporal(system, initial=sp.Eq(x, -1), formula=formula, horizon=7), cells=16)
    for state, copies in itertools.product((0, -tiny), (1, 40)):
        run = certificate.controller.start()
        assert (run(np.full((copies, 1), -1.0)) == 1).all()
        run(np.full((copies, 1), float(state)))
        assert set(run._locations) == {int(state == 0)}


def cart(limit, horizon, noise):
    system = sb.System([x, y], [x + 0.1 * y + noise("a", 0.02), y + 0.1 * u + noise("b", 0.05)], inputs={u: limit})
    safe = sb.box({x: (-1, 1), y: (-1, 1)})
    return sb.Safety(system, initial=sb.point({x: 0, y: 0}), safe=safe, horizon=horizon)


@pytest.mark.parametrize("kind", ["normal", "uniform", "released"])
def test_a_run_goes_on_safely_past_the_horizon_and_warns_once(kind):
    if kind == "released":
        certificate = sb.load(RELEASED / "cart.json")
    elif kind == "normal":
        certificate = sb.certify_on_grid(cart((-1, 1), 50, lambda name, size: Normal(name, 0, size)), cells=80)
    else:
        certificate = sb.certify_on_grid(cart((-0.7, 1), 25, lambda name, size: Uniform(name, -size, size)), cells=80)
    rng, run, states = np.random.default_rng(0), certificate.controller.start(), np.zeros((1000, 2))
    safe = np.ones(1000, bool)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for time in range(200):
            noise = rng.uniform(-1, 1, states.shape) if kind == "uniform" else rng.normal(0, 1, states.shape)
            states = states + 0.1 * np.column_stack([states[:, 1], run(states)]) + noise * [0.02, 0.05]
            safe &= (abs(states) <= 1).all(axis=1)
            assert len(caught) == (time >= certificate.spec.horizon)
    assert "the proof has ended" in str(caught[0].message) and caught[0].filename == __file__
    assert safe.mean() >= 0.99


def test_ties_at_the_last_step_go_to_what_is_best_with_the_longest_time_left():
    """The last input cannot move x in time, and no y is near its limit. The cart is about to run out."""
    certificate = sb.certify_on_grid(cart((-1, 1), 30, lambda name, size: Normal(name, 0, size)), cells=80)
    run = certificate.controller.start()
    *_, last = (run([[0.8, 0.4], [-0.8, -0.4]]) for _ in range(30))
    assert last.tolist() == [[-1], [1]]


def test_simulation_within_the_horizon_does_not_warn():
    certificate = sb.certify_on_grid(lattice(3, TENTH, 0), cells=10)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sb.simulate(certificate.spec, controller=certificate.controller, runs=500).probability == 1
