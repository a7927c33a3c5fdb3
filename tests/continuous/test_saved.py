"""Files of SDEs and of splines in time, the command that checks them, and figures."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from sympy.stats import Uniform

import sos_barriers as sb
from sos_barriers._results.command import main

x, y, d, k = sp.symbols("x y d k")
FIXTURES = Path(__file__).parents[1] / "kernel" / "fixtures" / "version_3"
BOUNDS = {"sde_alpha": 0.9482, "sde_spline": 0.6643, "sde_plane": 0.7990, "sde_formula": 0.2222, "knots": 0.9342}


@pytest.mark.parametrize("name", BOUNDS)
def test_a_saved_file_opens_and_is_written_again_as_it_was(name, tmp_path):
    loaded = sb.load(FIXTURES / f"{name}.json")
    assert loaded.proven and loaded.bound == pytest.approx(BOUNDS[name], abs=1e-4)
    loaded.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads((FIXTURES / f"{name}.json").read_text())


def test_a_loaded_specification_is_the_one_that_was_saved_and_serves_as_one(tmp_path):
    sde = sb.SDE(
        [x, y],
        [k * y - x + d, -y],
        [[0, 0, sp.sqrt(2) / 8], [0.1, 0, 0.1]],
        jumps=[(sp.Max(0, x), [x + Uniform("w", 0, 0.25), y])],
        disturbances={d: {0, 0.1}},
        parameters={k: (0, 0.5)},
    )
    spec = sb.Safety(sde, initial=sb.point({x: 0, y: 0}), safe=(abs(x) <= 1) & (abs(y) <= 1), horizon=0.1)
    (found := sb.certify(spec, degree=2, alpha=1)).save(tmp_path / "sde.json")
    loaded = sb.load(tmp_path / "sde.json")
    assert loaded.spec == spec and loaded.spec.horizon == 0.1 and isinstance(loaded.spec.system, sb.SDE)
    assert loaded.assumptions == found.assumptions and loaded.spec.system.diffusion.shape == (2, 3)
    assert sb.certify(loaded.spec, degree=2, alpha=1).bound == pytest.approx(found.bound) and found.bound > 0.9


def as_a_step(data):
    specification = data["specification"]
    specification.update(dynamics=specification.pop("drift"), horizon=1)
    del specification["diffusion"], specification["jumps"]


def as_version_2(data):
    (proof,) = data.pop("proofs")
    del proof["family"]
    data.update(proof, version=2)


def in_specification(**changes):
    return lambda data: data["specification"].update(changes)


def in_proof(**changes):
    return lambda data: data["proofs"][0].update(changes)


ONE = [["1", {}]]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("sde_alpha", in_specification(horizon="0.71"), "does not hold"),
        ("sde_alpha", in_specification(horizon="0"), "positive length"),
        ("sde_alpha", in_specification(horizon=1), "horizon"),
        ("sde_alpha", in_specification(diffusion=[[[0, ONE]]]), "not proven"),
        ("sde_alpha", in_specification(diffusion=[[[0, [["0.4", {}]]], [0, ONE]]]), "rising order"),
        ("sde_alpha", in_specification(diffusion=[[[True, ONE]]]), "rising order"),
        ("sde_alpha", in_specification(diffusion=[]), "one entry for each"),
        ("sde_alpha", in_specification(drift=[[["1", {"w": 1}]]]), "only the state after a jump"),
        ("sde_alpha", in_specification(jumps=[{"rate": [["-1", {}]], "after": [[]]}]), "rate of a jump"),
        ("sde_alpha", in_specification(jumps=[{"rate": ONE, "after": []}]), "one entry for each"),
        ("sde_alpha", in_specification(dynamics=[ONE]), "'dynamics' is not part"),
        ("sde_alpha", in_proof(template="msbc"), "no steps"),
        ("sde_alpha", in_proof(options={"alpha": "1000000"}), "too far from 1"),
        ("sde_alpha", as_a_step, "does not fit|unknowns"),
        ("sde_alpha", as_version_2, "not part of version 2"),
        ("sde_spline", in_proof(options={"knots": "3"}), "unknowns"),
        ("sde_spline", in_proof(options={"knots": "1000000000"}), "knots"),
        ("sde_spline", in_proof(options={}), "missing"),
        ("sde_formula", in_proof(steps=5), "steps"),
        ("knots", as_version_2, "not part of version 2"),
        ("knots", in_specification(horizon=600), "not proven"),
    ],
)
def test_a_changed_file_is_refused(name, change, message, tmp_path):
    change(data := json.loads((FIXTURES / f"{name}.json").read_text()))
    (tmp_path / "changed.json").write_text(json.dumps(data))
    with pytest.raises(sb.ProofError, match=message):
        sb.load(tmp_path / "changed.json")


@pytest.mark.parametrize("other", ["version_3/linear_lower.json", "version_2/grids_and_laws/grid.json"])
def test_no_other_familys_proof_is_taken_for_an_sde(other, tmp_path):
    sb.load(FIXTURES.parent / other)
    data = json.loads((FIXTURES.parent / other).read_text())
    if "grid" in data:
        data["proofs"], data["version"] = [{"family": "grid", **data.pop("grid")}], 3
    specification = data["specification"]
    drift = specification.pop("dynamics")
    specification.update(drift=[[]] * len(drift), diffusion=[[]] * len(drift), jumps=[{"rate": ONE, "after": drift}])
    specification["horizon"] = str(specification["horizon"])
    (tmp_path / "changed.json").write_text(json.dumps(data))
    with pytest.raises(sb.ProofError, match="no steps"):
        sb.load(tmp_path / "changed.json")


def test_the_command_prints_the_equation(capsys):
    assert main(["check", str(FIXTURES / "sde_alpha.json")]) == 0
    printed = capsys.readouterr().out
    assert "dx = (d - x)*dt + (2/5)*dW1" in printed and "Jump: to [w + x] at the rate x**2" in printed
    assert "for a time of 0.7" in printed and "Step" not in printed


@pytest.mark.parametrize("name", ["sde_spline", "sde_plane", "sde_formula", "knots"])
def test_a_figure_shows_the_bound(name):
    pytest.importorskip("matplotlib").use("Agg")
    plt, loaded = pytest.importorskip("matplotlib.pyplot"), sb.load(FIXTURES / f"{name}.json")
    ax = loaded.plot()
    if name == "sde_plane":
        assert ax.collections or ax.images
    else:
        curves = (line.get_data() for line in ax.lines if len(line.get_xdata()) > 50)
        assert any(np.interp(0, xs, ys) == pytest.approx(loaded.bound, abs=0.02) for xs, ys in curves)
    plt.close("all")
