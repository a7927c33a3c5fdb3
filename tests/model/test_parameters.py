"""Constants that are unknown."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.stats import norm
from sympy.stats import Normal

import sos_barriers as sb
from sos_barriers._kernel.game.game import game_of
from sos_barriers._kernel.grid.abstraction import Abstraction
from sos_barriers._model import base
from sos_barriers.testing import assert_consistent, assert_sound

x, k, u, c = sp.symbols("x k u c")
W = Normal("w", 0, 0.2)
FAMILIES = {
    "polynomial": lambda spec, side="lower": sb.certify(spec, degree=6, alpha=1, side=side),
    "grid": lambda spec, side="lower": sb.certify_on_grid(spec, cells=[200, 12], side=side),
    "linear": lambda spec, side="lower": sb.certify_linear(spec, side=side),
}


def gains(limits, horizon=1):
    """In one step from 0.5, the probability is `truth`."""
    system = sb.System([x], [k * x + W], parameters={k: limits})
    return sb.Safety(system, initial=sb.point({x: 0.5}), safe=abs(x) <= 1, horizon=horizon)


def truth(gain):
    return norm.cdf(1, gain / 2, 0.2) - norm.cdf(-1, gain / 2, 0.2)


def test_the_states_and_the_dynamics_stay_the_users():
    plant = sb.System([x], [k * x + u + W], inputs={u: (-1, 1)}, parameters={k: (0, 1), c: {1, 2}})
    for system in plant, plant.with_controller({u: -x}), pickle.loads(pickle.dumps(plant)):
        assert (system.states, len(system.dynamics), system.parameters) == ((x,), 1, {k: (0, 1), c: {1, 2}})
    assert "parameters={k: (0, 1), c: {1, 2}}" in repr(plant)
    assert sp.expand(plant.expect(k * x) - k * (k * x + u)) == 0
    assert gains((0, 1)) == gains((0, 1)) != gains((0, 2)) != gains({0, 2})


def test_an_sde_takes_parameters():
    sde = sb.SDE([x], [-k * x], [0.5], jumps=[(c, [x / 2])], parameters={k: (1, 2), c: {0.5}})
    assert (sde.states, sde.drift, sde.diffusion.shape, sde.jumps) == ((x,), (-k * x,), (1, 1), ((c, (x / 2,)),))
    assert sp.expand(sde.generator(k * x) + k * k * x + c * k * x / 2) == 0
    certificate = sb.certify(sb.Safety(sde, initial=sp.Eq(x, 0), safe=abs(x) <= 1, horizon=1), degree=4, alpha=1)
    assert certificate.bound > 0.7 and certificate.bound_at([0, 0.5, 0.5]) == 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sb.System([x], [k * x]), r"parameters=\{k: \(lo, hi\)\}"),
        (lambda: sb.Safety(sb.System([x], [x]), safe=x <= k, horizon=1), r"parameters=\{k"),
        (lambda: sb.System([x], [x], parameters={x: (0, 1)}), "both a state and a parameter"),
        (lambda: sb.System([x], [k], parameters={k: (0, 1)}, inputs={k: (0, 1)}), "both a parameter and an input"),
        (lambda: sb.System([x], [k], parameters={k: (1, 0)}), "lo > hi"),
        (lambda: sb.System([x], [k], parameters=[k]), "parameters must be a dictionary"),
        (lambda: gains(set(range(300))), "combinations"),
        (lambda: gains({1, 1 + sp.exp(-300)}), "too close"),
        (lambda: replace(gains((0, 1)), initial=k >= 2), "within the limits of the parameters is empty"),
        (lambda: sb.simulate(gains((0, 1)), start={x: 0}), "each of x, k"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(sb.ModelError, match=cause):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda spec: spec.system.with_controller({u: -k * x}),
        lambda spec: sb.synthesize(spec),
        lambda spec: sb.synthesize(spec, degree=2),
        FAMILIES["grid"],
        FAMILIES["linear"],
    ],
)
def test_no_controller_reads_a_parameter(call):
    """One that read k would cancel it and always be safe. Any other fails for one sign."""
    plant = sb.System([x], [k + u + W / 10], inputs={u: (-2, 2)}, parameters={k: {-2, 2}})
    with pytest.raises(sb.ModelError, match="parameter k, which is unknown"):
        call(sb.Safety(plant, initial=sp.Eq(x, 0), safe=abs(x) <= 1, horizon=1))


@pytest.mark.parametrize("limits", [(0.4, 0.8), {0.4, sp.Rational(2, 3), 0.8}, (0.4, sp.pi / 4)], ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_bound_holds_for_every_value_and_no_other(family, limits, tmp_path):
    certificate = FAMILIES[family](spec := gains(limits))
    assert 0.95 < certificate.bound <= truth(float(max(limits)))
    assert "for every k in" in repr(certificate)
    for gain in limits:
        assert 0.95 < certificate.bound_at({x: 0.5, k: gain}) <= truth(float(gain))
    assert certificate.bound_at([0.5, 0.3]) == 0
    assert list(certificate.bound_at(np.array([[0.5, 0.4], [0.5, 0.39], [0, 5]])) > 0.95) == [True, False, False]
    certificate.save(tmp_path / "file.json")
    loaded = sb.load(tmp_path / "file.json")
    assert (loaded.spec, loaded.bound, loaded.spec.system.states) == (spec, certificate.bound, (x,))
    assert json.loads((tmp_path / "file.json").read_text())["version"] == 3


@pytest.mark.parametrize("family", ["polynomial", "grid"])
def test_one_solve_tells_good_gains_from_bad_ones(family):
    certificate = FAMILIES[family](gains((0.2, 1.6), horizon=5))
    assert certificate.bound < 0.05 and certificate.bound_at([0.5, 0.4]) > 0.7
    assert_sound(certificate, runs=4000)


def test_a_region_keeps_within_the_limits():
    region = FAMILIES["polynomial"](gains((0.4, 0.8))).region(0.9).subs(x, 0)
    assert [bool(region.subs(k, gain)) for gain in (0.39, 0.41, 0.79, 0.81)] == [False, True, True, False]


@pytest.mark.parametrize(
    ("initial", "is_free"),
    [(sb.point({x: 0.5}), True), (sb.point({x: 0.5, k: 0}), False), (sb.distribution({x: 0.5, k: 0}), False)],
)
def test_a_title_says_every_value_only_if_each_is_covered(initial, is_free):
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    found = sb.certify_linear(replace(gains((0, 3)), initial=initial))
    assert ("for every k" in found.plot(axes).get_title()) == is_free


def test_no_mass_moves_along_a_parameter():
    """The best cell has its own value, however bad its neighbour is and however long the horizon."""
    system = sb.System([x], [sp.Piecewise((0, k <= 1), (3, True)) + W / 10], parameters={k: (0, 2)})
    spec = sb.Safety(system, initial=sp.Eq(x, 0), safe=abs(x) <= 1, horizon=50)
    grid = sb.certify_on_grid(spec, cells=[10, 4])
    assert grid.bound_at([0, 0]) > 1 - 1e-9 and grid.bound_at([0, 0.99]) > 1 - 1e-9 and grid.bound_at([0, 1.01]) == 0


def test_a_parameter_may_be_in_a_set_alone():
    system = sb.System([x], [W], parameters={c: (0.2, 0.6)})
    spec = sb.Safety(system, initial=sp.Eq(x, 0), safe=abs(x) <= c, horizon=1)
    found = [sb.certify_on_grid(spec, cells=[200, 40], side=side) for side in ("lower", "upper")]
    for size in 0.2, 0.45, 0.6:
        exact, (lower, upper) = 2 * norm.cdf(size / 0.2) - 1, (each.bound_at([0, size]) for each in found)
        assert exact - 0.05 < lower <= exact <= upper < exact + 0.05
    assert_consistent(found)


def test_verify_and_simulate_name_the_worst_value():
    result = sb.verify(spec := gains((0.5, 1.8)), 0.9)
    assert (result.verdict, result.start) == ("violated", {x: 0.5, k: 1.8}) and "k = 1.8" in repr(result)
    assert sb.simulate(spec, runs=2000).start == result.start


def test_the_guard_sees_misread_limits(monkeypatch):
    read = base.read_chosen
    monkeypatch.setattr(base, "read_chosen", lambda given, *rest: read(given and {k: (0.4, 0.5)}, *rest))
    with pytest.raises(sb.ModelError, match=r"The range of k.* was not read as it is written"):
        sb.certify(gains((0.4, 0.8)), degree=2)


def test_a_grid_may_list_only_the_true_values():
    proof = FAMILIES["grid"](gains({0.4, 0.8}))._checked.proofs[0].proof
    axes = proof.grid.axes[0], replace(proof.grid.axes[1], values=proof.grid.axes[1].values[:1])
    with pytest.raises(sb.ProofError, match="not those of its state"):
        Abstraction(game_of(proof.model), replace(proof.grid, axes=axes))
