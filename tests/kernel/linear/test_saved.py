"""Files of linear barriers: those of this release keep opening, and damaged ones are refused."""

import base64
import json
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from scipy.stats import norm

import sos_barriers as sb

FIXTURES = Path(__file__).parents[1] / "fixtures" / "version_3"
NAMES = ["linear_lower", "linear_upper", "linear_controller", "linear_mixed_noise", "linear_task"]


def edited(tmp_path, name, **changes):
    data = json.loads((FIXTURES / f"{name}.json").read_text())
    for key, change in changes.items():
        data["proofs"][0][key] = change(data["proofs"][0].get(key)) if callable(change) else change
    data["proofs"][0] = {key: value for key, value in data["proofs"][0].items() if value is not None}
    data["bound"] = data["proofs"][0]["bound"]
    (path := tmp_path / "edited.json").write_text(json.dumps(data))
    return path


def scaled(factor):
    return lambda text: base64.b64encode((np.frombuffer(base64.b64decode(text), "<f8") * factor).tobytes()).decode()


@pytest.mark.parametrize("name", NAMES)
def test_a_saved_proof_opens_and_is_written_back_as_it_was(name, tmp_path):
    certificate = sb.load(FIXTURES / f"{name}.json")
    assert certificate.proven and certificate.check() and 0.5 < certificate.bound < 1
    certificate.save(tmp_path / "again.json")
    old, new = (json.loads(path.read_text()) for path in (FIXTURES / f"{name}.json", tmp_path / "again.json"))
    assert old["proofs"] == new["proofs"] and new["version"] == 3


@pytest.mark.parametrize("name", NAMES)
def test_a_claim_has_room_for_another_machine_s_last_bits(name, tmp_path, monkeypatch):
    exp, log = np.exp, np.log
    monkeypatch.setattr(np, "exp", lambda x: exp(x) * (1 + 2.0**-46))
    monkeypatch.setattr(np, "log", lambda x: log(x) * (1 + 2.0**-46))
    for factor in 1 - 2.0**-50, 1 + 2.0**-50:
        assert sb.load(edited(tmp_path, name, region=scaled(factor))).proven


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("linear_lower", {"bound": "0.99999999"}, "not the claimed"),
        ("linear_upper", {"bound": "0.5"}, "not the claimed"),
        ("linear_lower", {"links": []}, "not the claimed"),
        ("linear_lower", {"region": scaled(1e-6)}, "not the claimed"),
        ("linear_lower", {"held": lambda old: [{**old[0], "inequalities": [0]}]}, "not the claimed"),
        ("linear_lower", {"steps": 5, "held": lambda old: [{**old[0], "steps": 5}]}, "not the claimed|should"),
        ("linear_upper", {"weights": []}, "not the claimed"),
        ("linear_upper", {"disturbances": scaled(0)}, "not the claimed"),
        ("linear_controller", {"feedback": scaled(3)}, "not the claimed"),
        ("linear_mixed_noise", {"convolutions": []}, "not the claimed"),
        ("linear_lower", {"bound": "-1"}, "from 0 to 1"),
        ("linear_lower", {"steps": 10**6}, "number of steps"),
        ("linear_lower", {"steps": True}, "type int"),
        ("linear_lower", {"region": scaled(-1)}, "region is empty"),
        ("linear_lower", {"region": scaled(np.nan)}, "finite numbers"),
        ("linear_lower", {"region": lambda old: old[:-12]}, "finite numbers|unpacked"),
        ("linear_lower", {"slopes": "*"}, "unpacked"),
        ("linear_lower", {"links": [[0, 0, -1]]}, "entry of a link"),
        ("linear_lower", {"links": [[0, 0]]}, "list of 3"),
        ("linear_lower", {"held": []}, "in all"),
        ("linear_lower", {"held": lambda old: [{**old[0], "inequalities": [99]}]}, "inequality's number"),
        ("linear_lower", {"disturbances": ""}, "not part of the format"),
        ("linear_upper", {"feedback": ""}, "not part of the format"),
        ("linear_upper", {"correlation": -0.5}, "from 0 to 1"),
        ("linear_upper", {"correlation": float("nan")}, "from 0 to 1"),
        ("linear_upper", {"weights": [[1, 0, -1.0]]}, "at most one weight"),
        ("linear_upper", {"weights": [[1, 0, 1.0], [1, 0, 1.0]]}, "at most one weight"),
        ("linear_controller", {"feedback": None}, "missing"),
        ("linear_mixed_noise", {"convolutions": [[0, 1, 0.0, 10]]}, "reach"),
        ("linear_mixed_noise", {"convolutions": [[0, 1, 1.0, 10**9]]}, "count of cells"),
    ],
)
def test_a_damaged_proof_is_refused(name, changes, message, tmp_path):
    with pytest.raises(sb.ProofError, match=message):
        sb.load(edited(tmp_path, name, **changes))


def test_max_size_limits_the_check(tmp_path):
    with pytest.raises(sb.ProofError, match="raise max_size"):
        sb.load(edited(tmp_path, "linear_mixed_noise", convolutions=[[0, 8, 0.123, 2**16]]), max_size=1e6)
    data = json.loads((FIXTURES / "linear_upper.json").read_text())
    data["specification"]["horizon"] = data["proofs"][0]["steps"] = 10**6
    (tmp_path / "long.json").write_text(json.dumps(data))
    with pytest.raises(sb.ProofError, match="too costly"):
        sb.load(tmp_path / "long.json", max_size=1e7)


def test_every_listed_value_of_a_disturbance_counts(tmp_path):
    x, d, w = sp.symbols("x d w")
    system = sb.System([x], [d + w], noise={w: norm(0, 0.1)}, disturbances={d: {0, 0.1, 0.2}})
    spec = sb.Safety(system, initial=sb.point({x: 0}), safe=abs(x) <= 1, horizon=1)
    sb.certify_linear(spec).save(path := tmp_path / "file.json")
    data = json.loads(path.read_text())
    # The list is sorted by low ends, so its last entry need not hold its largest value.
    data["specification"]["disturbances"][0]["values"][1] = ["0.1", "10"]
    path.write_text(json.dumps(data))
    with pytest.raises(sb.ProofError, match="not the claimed"):
        sb.load(path)
