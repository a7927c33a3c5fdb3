"""A certificate's controller earns its bound, in loops that share no code with the package."""

import base64
import dataclasses
import itertools
import json
import math
import pickle
import zlib
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from sos_barriers._kernel.exact.polynomials import from_terms
from sos_barriers._kernel.polynomial.feedback import Feedback
from sos_barriers._model.specs import exact_model, specification_of
from sos_barriers._polynomial.certify import barrier_of

pytestmark = pytest.mark.filterwarnings("ignore:This run has passed its horizon")
x, y, w, u, v, d = sp.symbols("x y w u v d")


@pytest.fixture(scope="module")
def errand():
    """Fetch from the right and deliver to the left, so that the same state needs opposite inputs."""
    steps = [x + u + Normal("a", 0, 0.2), y / 2 + v + Normal("b", 0, 0.3)]
    system = sb.System([x, y], steps, inputs={u: (-0.5, 0.5), v: {-0.25, 0, 0.25}})
    room = sb.box({x: (-2, 2), y: (-1, 1)})
    formula = sb.until(room, (x >= 1) & sb.until(room, room & (x <= -1)))
    return sb.certify_on_grid(
        sb.Temporal(system, initial=sb.point({x: 0, y: 0}), formula=formula, horizon=8), cells=120
    )


def under_law(spec, *laws, degree=4):
    """Each law maps exponents to a coefficient's text."""
    polys = [{k: fmpq(*Fraction(c).as_integer_ratio()) for k, c in law.items()} for law in laws]
    feedback = Feedback(exact_model(spec), tuple(from_terms(len(spec.system.states), terms) for terms in polys))
    closed = sb.certify(specification_of(feedback.closed), "time-varying", degree=degree)
    return sb.Certificate(spec, barrier_of(closed).under(feedback))


@pytest.fixture(scope="module")
def regulated():
    system = sb.System([x], [1.2 * x + u + Uniform("w", -0.45, 0.45)], inputs={u: (-0.3, 0.3)})
    spec = sb.Safety(system, initial=sb.point({x: 0.2}), safe=sb.box({x: (-1, 1)}), horizon=10)
    return under_law(spec, {(1,): "-0.9"}, degree=8)


def test_the_errand_is_run_as_well_as_is_proven(errand):
    rng, runs, run = np.random.default_rng(0), 100_000, errand.controller.start()
    states, fetched, done, lost = np.zeros((runs, 2)), *np.zeros((3, runs), bool)
    for _ in range(9):
        lost |= (np.abs(states) > [2, 1]).any(axis=1) & ~done
        fetched |= states[:, 0] >= 1
        done |= fetched & (states[:, 0] <= -1) & ~lost
        states = states * [1, 0.5] + run(states) + rng.normal(0, [0.2, 0.3], (runs, 2))
    assert 0.5 < errand.bound < done.mean() + 0.004 < errand.bound + 0.1
    assert sb.simulate(errand.spec, controller=errand.controller).probability == pytest.approx(done.mean(), abs=0.007)


def test_each_run_keeps_its_own_progress(errand):
    batch, lone = errand.controller.start(), errand.controller.start()
    batch([[0, 0], [0, 0]])
    batch([[1, 0], [math.nextafter(1, 0), 0]])
    assert batch(np.zeros((2, 2)))[:, 0].tolist() == [-0.5, 0.5]
    assert [lone(state)[0] for state in ([0, 0], [1, 0], [0, 0])] == [0.5, -0.5, -0.5]
    assert repr(lone) == "A run at time 3, in location 1."
    assert errand.controller.start()([0, 0])[0] == 0.5


EDGES = st.builds(
    lambda k, ulps: (k / 30) + ulps * math.ulp(k / 30), st.integers(-63, 63), st.sampled_from([0, 0, -1, 1])
)
ANYWHERE = EDGES | st.floats(-2.2, 2.2) | st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.lists(st.tuples(ANYWHERE, ANYWHERE), min_size=4, max_size=4), min_size=1, max_size=11))
def test_a_batch_gets_the_legal_inputs_that_its_runs_get_alone(errand, steps):
    batch, alone = errand.controller.start(), [errand.controller.start() for _ in range(4)]
    for states in steps:
        inputs = batch(np.array(states * 10))
        assert inputs.tolist() == [run(state).tolist() for run, state in zip(alone, states, strict=True)] * 10
        assert all(abs(a) <= 0.5 and b in (-0.25, 0, 0.25) for a, b in inputs)


@pytest.mark.parametrize(
    "state",
    [
        (0.9, -0.7),
        np.float32([0.9, -0.7]),
        [Fraction(9, 10), sp.Rational(-7, 10)],
        {y: -0.7, x: 0.9},
        pd.Series({"y": -0.7, "x": 0.9}),
        np.array([[0.9, -0.7]]),
        np.float32([[0.9, -0.7]] * 2),
        [[Fraction(9, 10), -0.7]] * 2,
        pd.DataFrame({"y": [-0.7] * 3, "x": [0.9] * 3}),
    ],
)
def test_states_come_in_any_container(errand, state):
    inputs = errand.controller.start()(state)
    assert inputs.shape == (np.shape(state) or (2,)) and (inputs == errand.controller.start()([0.9, -0.7])).all()
    assert (inputs > 0).all()


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ([0, 0, 0], r"shape \(3,\).*each of x, y"),
        (0.5, r"shape \(\)"),
        (None, "each of x, y"),
        (np.zeros((2, 5)), r"\(runs, 2\)"),
        (np.zeros((3, 4, 2)), "shape"),
        ([[0, 0], [0]], "unequal"),
        ([0, math.nan], "NaN"),
        (np.array([math.inf, 0]), "infinite"),
        (np.array([[0, 0], [0, math.nan]]), "row 1.*NaN"),
        (["0", "0"], "not a number"),
        (np.array([[1j, 0], [0, 0]]), "not a number"),
        (np.ma.array([[0.0, 0.0]], mask=[[0, 1]]), "masked"),
        (pd.DataFrame({"x": [0, 0], "z": [0, 0]}), "columns"),
        ({x: 0}, "each of x, y"),
    ],
)
def test_a_bad_state_is_refused_and_is_no_step(errand, state, message):
    run = errand.controller.start()
    with pytest.raises(sb.ModelError, match=message):
        run(state)
    assert "time 0" in repr(run)


def test_a_batch_keeps_its_size(errand, regulated):
    run = errand.controller.start()
    run(np.zeros((3, 2)))
    for states in (np.zeros((2, 2)), [0, 0]):
        with pytest.raises(sb.ModelError, match=r"earlier ones had 3.*start\(\)"):
            run(states)
    with pytest.raises(sb.ModelError, match=r"x\[:, None\]"):
        regulated.controller.start()(np.zeros(3))


def test_changing_an_answer_does_not_change_the_controller(errand):
    errand.controller.start()([0, 0])[:] = 9
    assert errand.controller.start()([0, 0])[0] == 0.5


def test_only_a_lower_bound_with_inputs_has_a_controller(regulated):
    spec = regulated.spec
    closed = dataclasses.replace(spec, system=spec.system.with_controller({u: 0}))
    upper = sb.certify_on_grid(spec, cells=50, side="upper")
    assert upper.controller is sb.certify_on_grid(closed, cells=9).controller is None
    assert "under every controller" in repr(upper) and "under its controller" in repr(regulated)


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("cells", [None, 7, 40])
def test_runs_that_land_on_edges_earn_the_bound_exactly(strict, cells):
    """Every state is a multiple of 0.1, which no float is."""
    system = sb.System([x], [x + u + w], {w: sb.Discrete([-0.1, 0.1])}, inputs={u: {-0.2, 0, 0.1}})
    room, tenth = sb.box({x: (-0.4, 0.4)}), Fraction(1, 10)
    formula = sb.until(room, (x > 0.2 if strict else x >= 0.3) & sb.until(room, room & (x <= -0.1)))
    spec = sb.Temporal(system, initial=sb.point({x: 0}), formula=formula, horizon=7)
    certificate, wins = sb.certify_on_grid(spec, cells=cells or 8), 0
    for noises in itertools.product((-tenth, tenth), repeat=7):
        run, states = certificate.controller.start(), [Fraction(0)]
        for noise in noises:
            states.append(states[-1] + Fraction(str(run(float(states[-1]))[0])) + noise)
        states = list(itertools.takewhile(lambda state: abs(state) <= 4 * tenth, states))
        wins += any(a >= 3 * tenth and b <= -tenth for a, b in itertools.combinations(states, 2))
    assert certificate.bound <= wins / 128
    if cells != 7:
        assert 0.3 < wins / 128 < certificate.bound + 1e-8
        assert sb.simulate(spec, controller=certificate.controller).interval[1] > certificate.bound


def test_an_irrational_edge_is_read_exactly_or_with_a_warning(tmp_path):
    system = sb.System([x], [x + u], inputs={u: {-1, 1}})
    formula = sb.eventually((sp.expand((x - 1) * (x + 9 * sp.sqrt(2))) >= 0) & sb.eventually(x <= -1.5))
    certificate = sb.certify_on_grid(
        sb.Temporal(system, initial=sb.point({x: 0}), formula=formula, horizon=6), cells=24
    )
    for state, location in (([1], 1), ([math.nextafter(1, 0)], 0)):
        run = certificate.controller.start()
        run(state)
        batch = certificate.controller.start()
        batch([state] * 40)
        assert f"location {location}" in repr(run) and set(batch._locations) == {location}
    certificate.save(tmp_path / "file.json")
    with pytest.warns(UserWarning, match="too near an edge"):
        sb.load(tmp_path / "file.json").controller.start()(1)


@pytest.mark.parametrize("limit", [sp.Rational(5, 7), sp.Rational(5, 9), sp.sqrt(2) / 2, sp.pi / 5])
def test_inputs_stay_within_limits_that_no_float_has(limit, tmp_path):
    system = sb.System([x], [1.5 * x + u + Normal("w", 0, 0.2)], inputs={u: (-limit, limit)})
    spec = sb.Safety(system, initial=sb.point({x: 0}), safe=sb.box({x: (-1, 1)}), horizon=3)
    for certificate in sb.certify_on_grid(spec, cells=100), under_law(spec, {(1,): "-1.5"}):
        certificate.save(tmp_path / "file.json")
        controller = sb.load(tmp_path / "file.json").controller
        for value in (*controller.start()([[-0.9], [1e300]])[:, 0], *controller.start()(0.9)):
            assert limit - 1e-9 < abs(sp.Rational(str(value))) <= limit
        assert certificate.bound > 0.9


def test_for_ever_the_controller_moves_though_idling_looks_as_good():
    system = sb.System([x], [x + u * w], {w: sb.Discrete([1, -1], [0.6, 0.4])}, inputs={u: {0, 1}})
    spec = sb.ReachAvoid(
        system, initial=sb.point({x: 1}), safe=sb.box({x: (0.5, 3.5)}), target=x >= 2.5, horizon=math.inf
    )
    certificate = sb.certify_on_grid(spec, cells=30)
    run = certificate.controller.start()
    assert all(run([[1], [2]]).tolist() == [[1], [1]] for _ in range(500))
    # Moving from 1 and from 2 wins with p = 0.6·(0.6 + 0.4·p).
    assert 9 / 19 - 1e-6 < certificate.bound <= Fraction(9, 19)


def test_a_feedback_law_warns_once_past_the_horizon(regulated, recwarn):
    run = regulated.controller.start()
    counts = [(run(0.1), len(recwarn))[1] for _ in range(13)]
    assert counts == [0] * 10 + [1] * 3 and "the proof has ended" in str(recwarn[0].message)


def test_a_law_is_its_clipped_polynomial(regulated):
    controller, states = regulated.controller, np.array([[-1e308], [-2], [-0.2], [0], [0.1], [0.34], [1e308]])
    assert controller.law == {u: -0.9 * x} and repr(controller) == "u = -0.9*x, clipped to [-0.3, 0.3]"
    assert controller.start()(states) == pytest.approx(np.clip(-0.9 * states, -0.3, 0.3), abs=1e-15)
    assert [controller.start()(state)[0] for state in states] == [0.3, 0.3, 0.18, 0, -0.09, -0.3, -0.3]
    assert 0.97 < regulated.bound < 0.989 and regulated.degree == 8


@pytest.mark.parametrize(
    ("step", "chosen"),
    [
        (x + sp.sin(x) / 4 + u / 2 - v * x / 4, {"inputs": {v: (0, 1), u: (-0.5, 0.25)}}),
        (
            abs(x) / 2 + sp.Max(u, v / 2) + d,
            {"inputs": {u: (-1, 0), v: (-sp.sqrt(2), 1)}, "disturbances": {d: (0, 0.1)}},
        ),
    ],
)
def test_the_derived_closed_loop_is_that_of_with_controller(step, chosen):
    system = sb.System([x], [step + Uniform("w", -0.7, 0.7)], **chosen)
    spec = sb.Temporal(system, initial=sb.point({x: 0.5}), formula=sb.always(abs(x) <= 1), horizon=3)
    certificate = under_law(spec, {(0,): "1/3", (1,): "-2"}, {(0,): "-0.1", (2,): "-1.5"})
    assert list(certificate.controller.law.values()) == [sp.Rational(1, 3) - 2 * x, -1.5 * x**2 - 0.1]
    closed = dataclasses.replace(spec, system=system.with_controller(certificate.controller.law))
    assert 0.3 < certificate.bound == pytest.approx(sb.certify(closed, "time-varying", degree=4).bound, abs=1e-4)


@pytest.mark.parametrize("name", ["errand", "regulated"])
def test_a_controller_survives_a_file_and_a_pickle(name, request, tmp_path):
    certificate, path = request.getfixturevalue(name), tmp_path / "file.json"
    paths = np.random.default_rng(0).uniform(-2, 2, (9, 500, len(certificate.spec.system.states)))
    expected = list(map(certificate.controller.start(), paths))
    certificate.save(path)
    text, loaded = path.read_text(), sb.load(path)
    for twin in loaded, pickle.loads(pickle.dumps(certificate)):
        assert np.array_equal(list(map(twin.controller.start(), paths)), expected)
        assert (twin.bound, repr(twin.controller), twin.check()) == (
            certificate.bound,
            repr(certificate.controller),
            True,
        )
    loaded.save(path)
    assert path.read_text() == text and loaded.spec == certificate.spec


def tampered(certificate, path, change):
    certificate.save(path)
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))
    return path


def test_a_tampered_table_is_rejected(errand, tmp_path):
    def reverse(data):
        table = zlib.decompress(base64.b64decode(data["grid"]["controller"]))
        data["grid"]["controller"] = base64.b64encode(zlib.compress(table[::-1])).decode()

    def widen(data):
        data["grid"]["values"][0][-1] = "0.6"

    for change, message in (reverse, "not the claimed"), (widen, "outside its limits"):
        with pytest.raises(sb.ProofError, match=message):
            sb.load(tampered(errand, tmp_path / "file.json", change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.update(law=[[["-0.5", {"x": 1}]]]), "not proven"),
        (lambda data: data.update(law=[[["0.9", {"x": 1}]]]), "does not fit"),
        (lambda data: data.update(law=[[["-0.9", {"u": 1}]]]), "does not belong"),
        (lambda data: data.update(law=data["law"] * 2), "one polynomial for each"),
        (lambda data: data.update(law="-0.9*x"), "type list"),
        (lambda data: data.pop("law"), "still has the inputs"),
        (lambda data: data.update(side="upper"), "Only a lower bound"),
        (lambda data: data.update(version=1), "not part of the format"),
        (lambda data: data["specification"]["inputs"][0].update(ends=[["-0.1"] * 2, ["0.1"] * 2]), "does not fit"),
    ],
)
def test_a_tampered_law_is_rejected(regulated, tmp_path, change, message):
    with pytest.raises(sb.ProofError, match=message):
        sb.load(tampered(regulated, tmp_path / "file.json", change))
