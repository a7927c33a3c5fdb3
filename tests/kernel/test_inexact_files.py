"""Files of models with inexact numbers. Those in fixtures/inexact are of version 1, and are never written again."""

import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy.stats import Normal, Uniform

import sos_barriers as sb
from sos_barriers._kernel.polynomial.checker import check
from sos_barriers._model.specs import exact_model

x, y, w = sp.symbols("x y w")
FIXTURES = Path(__file__).parent / "fixtures" / "inexact"
ROOT = sp.sqrt(2)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "bound.json"


def edit(path, change):
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


@pytest.mark.parametrize("name", sorted(file.name for file in FIXTURES.iterdir() if "false" not in file.name))
def test_version_1_opens_whole_under_its_assumptions(name, path):
    saved, loaded = json.loads((FIXTURES / name).read_text()), sb.load(FIXTURES / name)
    assert loaded.proven and loaded.check() and list(loaded.assumptions) == saved["assumptions"] != []
    assert loaded.bound == pytest.approx(float(Fraction(saved["bound"])), abs=1e-15)
    loaded.save(path)
    assert json.loads(path.read_text()) == saved


@pytest.mark.parametrize(
    ("name", "cause"), [("false_numerical", "magnifies their errors"), ("false_float_moments", "No law on")]
)
def test_a_false_bound_of_version_1_is_refused(name, cause):
    assert float(Fraction(json.loads((FIXTURES / f"{name}.json").read_text())["bound"])) > 0.99
    with pytest.raises(sb.ProofError, match=cause):
        sb.load(FIXTURES / f"{name}.json")


def certified(f=x / 2 + w, law=None, safe=x**2 <= 1, start=0):
    system = sb.System(x, f, {w: law or stats.norm(0, 0.2)})
    return sb.certify(sb.Safety(system, initial=sb.point({x: start}), safe=safe, horizon=2), degree=2, alpha=1)


MODELS = {
    "numerical": {"law": stats.logistic(0, 0.1)},
    "parameter": {"law": Uniform("w", -ROOT / 2, sp.pi / 5)},
    "float32": {"law": sb.Moments(np.float32([0, 1 / 30]))},
    "atoms": {"law": sb.Discrete([-ROOT / 2, 0, 0.6], [1 / 3] * 3)},
    "set": {"safe": abs(x) <= ROOT, "law": stats.logistic(0, 0.1)},
    "start": {"start": ROOT / 4},
    "constant": {"f": x * sp.pi / 6 + w},
}


@pytest.mark.parametrize("name", MODELS)
def test_version_2_keeps_the_errors_and_what_is_assumed(name, path):
    certificate = certified(**MODELS[name])
    certificate.save(path)
    written, loaded = path.read_bytes(), sb.load(path)
    assert json.loads(written)["version"] == 2 and 0 < certificate.bound < 1
    assert (loaded.bound, loaded.assumptions) == (certificate.bound, certificate.assumptions)
    assert loaded.spec == certificate.spec or "logistic" in str(certificate.assumptions)
    loaded.save(path)
    assert path.read_bytes() == written
    again = sb.certify(replace(loaded.spec, horizon=2), degree=2, alpha=1)
    assert again.assumptions == certificate.assumptions and again.bound == pytest.approx(certificate.bound, abs=1e-6)
    edit(path, lambda data: data.update(assumptions=[]))
    assert len(sb.load(path).assumptions) == len(certificate.assumptions)


def test_a_start_on_the_edge_stays_inside_through_a_file(path):
    edge, disc = sb.point({x: sp.cos(1), y: sp.sin(1)}), sb.ball({x: 0, y: 0}, 1)
    spec = sb.Safety(sb.System([x, y], [x / 2, y / 2]), initial=edge, safe=disc, horizon=2)
    sb.certify(spec, "time-varying", degree=2).save(path)
    longer = replace(sb.load(path).spec, horizon=3)
    assert sb.certify(longer, "time-varying", degree=2).bound > 0.999 and sb.simulate(longer, runs=5).probability == 1


def test_what_only_the_file_can_say_passes_to_a_new_proof(path):
    p = sp.Symbol("p", positive=True)
    with pytest.warns(UserWarning, match="SymPy may have dropped"):
        spec = sb.Safety(sb.System(p, p / 2 + Normal("w", 0, 0.1)), initial=sp.Eq(p, 0.5), safe=p <= 1, horizon=2)
    sb.certify(spec, degree=2, alpha=1).save(path)
    (note,) = sb.certify(sb.load(path).spec, degree=2, alpha=1).assumptions
    assert "The state p has SymPy assumptions" in note


def test_rounded_constants_and_spoilt_floats_are_seen_in_an_emptied_file_of_version_1(path):
    path.write_bytes((FIXTURES / "irrational_constants.json").read_bytes())
    edit(path, lambda data: data.update(assumptions=[]))
    assert [note[:18] for note in sb.load(path).assumptions] == ["The constant 0.523", "The constant 1.414"]
    certificate = certified(f=0.3 * (w + 3) - 1 + x / 2 + x * (0.1 + 0.2))
    certificate.save(path)
    edit(path, lambda data: data.update(assumptions=[]))
    assert set(sb.load(path).assumptions) == set(certificate.assumptions) != set()


def test_larger_errors_than_a_proof_paid_for_break_it(path):
    certified(law=stats.logistic(0, 0.1)).save(path)
    edit(path, lambda data: data["specification"]["noise"][0]["law"].update(radii=["0.01", "0.01"]))
    with pytest.raises(sb.ProofError, match="not proven"):
        sb.load(path)


@pytest.mark.parametrize("error", [[], [["-1", {}]], "0", [["1", {"x": 500}]]], ids=str)
def test_a_damaged_error_of_a_set_is_refused(error, path):
    certified(start=ROOT / 4).save(path)
    edit(path, lambda data: data["specification"]["initial"].update(error=error))
    with pytest.raises(sb.ProofError, match="damaged"):
        sb.load(path)


@pytest.mark.parametrize(
    "change",
    [{">= 0": [["-1", {"x": 1}], ["1.3", {}]]}, {"error": [["2", {"x": 1}]]}, {"name": "exactly x0 - 5"}],
    ids=["another boundary", "no sure sign", "an exact inequality's name"],
)
def test_a_name_cannot_put_a_start_on_a_target_that_has_moved(change, path):
    target = (x <= ROOT) | (x >= 4)
    spec = sb.ReachAvoid(sb.System(x, x + 1), initial=sb.point({x: ROOT}), safe=x <= 5, target=target, horizon=2)
    sb.certify(spec, degree=2).save(path)
    assert sb.load(path).bound == 1
    edit(path, lambda data: next(a for a in data["specification"]["target"]["any"] if "name" in a).update(change))
    with pytest.raises(sb.ProofError, match="have the name"):
        sb.load(path)


def test_one_boundary_may_be_written_at_several_scales(path):
    safe = (ROOT * x + y <= 1) & (sp.pi * (2 * x + ROOT * y) < sp.pi * ROOT) & (x**2 + y**2 <= 1)
    spec = sb.Safety(sb.System([x, y], [x, y]), initial=sb.point({x: 2, y: 2}), safe=safe, horizon=1)
    sb.certify(spec, degree=2, side="upper").save(path)
    assert sb.load(path).spec == spec


def test_groups_do_not_share_a_proof_if_their_laws_differ_in_error(path):
    def widen(data):
        for entry, radius in zip(data["specification"]["noise"], ["0", "0.25", "0"], strict=True):
            entry["law"]["radii"] = [radius, radius]

    path.write_bytes((FIXTURES.parent / "version_2" / "groups.json").read_bytes())
    edit(path, widen)
    with pytest.raises(sb.ProofError, match="not proven"):
        sb.load(path)


UNIFORM = {"law": "uniform", "lo": "-1", "hi": "1"}


@pytest.mark.parametrize(
    "law",
    [
        UNIFORM | {"radii": ["0.00001", "0"]},
        {"law": "affine", "scale": "1", "shift": "0", "of": UNIFORM | {"radii": ["0.00001", "0"]}},
        {"law": "discrete", "values": [["0"]], "probabilities": ["1"], "rounded": [], "mass_error": "0.1"},
    ],
    ids=lambda law: law["law"],
)
def test_version_1_cannot_state_errors_that_it_does_not_pay_for(law, path):
    path.write_bytes((FIXTURES.parent / "version_1.json").read_bytes())
    edit(path, lambda data: data["specification"]["noise"][0].update(law=law))
    with pytest.raises(sb.ProofError, match="version 1 does not have"):
        sb.load(path)


def test_a_small_alpha_magnifies_what_version_1_leaves_unpaid():
    system = sb.System(x, x / 2 + w * x, {w: sb.Moments(np.float32([0, 1 / 300]))})
    spec = sb.Safety(system, initial=sb.point({x: 0}), safe=x**2 <= 1, horizon=22)
    proof = replace(sb.certify(spec, degree=2, alpha=0.5)._checked.proofs[0].proof, version=1)
    check(proof)
    longer = replace(proof.question, model=exact_model(replace(spec, horizon=30)))
    with pytest.raises(sb.ProofError, match="magnifies their errors"):
        check(replace(proof, question=longer, bound=0))
