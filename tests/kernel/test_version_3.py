"""The layout of format version 3, and the migration to it."""

import json
from pathlib import Path

import pytest

import sos_barriers as sb
from sos_barriers._kernel.legacy.layouts import migrated
from sos_barriers._saving.legacy import in_old_layout

FOLDER = Path(__file__).parent / "fixtures" / "version_2" / "grids_and_laws"
BOTH = migrated(json.loads((FOLDER / "both.json").read_text(encoding="utf-8")), 2) | {"version": 3}
POLYNOMIAL, GRID = BOTH["proofs"]


def loaded(data, tmp_path):
    (tmp_path / "file.json").write_text(json.dumps(data), encoding="utf-8")
    return sb.load(tmp_path / "file.json")


@pytest.mark.parametrize("name", ["both", "grid_steered", "law"])
def test_a_migrated_file_is_the_same_certificate(name, tmp_path):
    old = json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    assert in_old_layout(migrated(old, 2)) == old
    assert repr(loaded(migrated(old, 2) | {"version": 3}, tmp_path)) == repr(sb.load(FOLDER / f"{name}.json"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"proofs": []}, "one or more of the families"),
        ({"proofs": [GRID, GRID]}, "none twice"),
        ({"proofs": [GRID | {"family": "guess"}]}, "one or more of the families"),
        ({"proofs": [GRID | {"family": "polynomial"}]}, "not part of the format"),
        ({"proofs": [POLYNOMIAL | {"version": 1}, GRID]}, "'version' is not part of the format"),
        ({"proofs": [POLYNOMIAL | {"bound": "1"}, GRID], "bound": "1"}, "tighter"),
        ({"proofs": [POLYNOMIAL, GRID | {"bound": "1"}], "bound": "1"}, "not the claimed"),
        ({"bound": "1"}, "not the best"),
        ({"side": "both"}, "Unknown side"),
        ({"grid": GRID}, "'grid' is not part of the format"),
        ({"version": 2}, "'proofs' is not part of the format"),
    ],
)
def test_a_damaged_list_of_proofs_is_refused(change, cause, tmp_path):
    with pytest.raises(sb.ProofError, match=cause):
        loaded(BOTH | change, tmp_path)


BOUNDS = {
    "parameter_polynomial": 0.9399999812907756,
    "parameter_start_grid": 0.9991097080327684,
    "start_polynomial": 0.9724839670118045,
    "start_linear": 0.9991172257904553,
    "modes_polynomial": 0.9499999988093903,
    "modes_grid": 0.999999962841974,
}


@pytest.mark.parametrize("name", BOUNDS)
def test_saved_parameters_starts_and_modes_open(name):
    certificate = sb.load(FOLDER.parents[1] / "version_3" / f"{name}.json")
    assert certificate.proven and certificate.bound == BOUNDS[name]


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        (
            "parameter_polynomial",
            {"parameters": [{"name": "k", "ends": [["0.5", "0.5"], ["1.1", "1.1"]]}]},
            "domain cannot be shown",
        ),
        (
            "parameter_polynomial",
            {"parameters": [{"name": "x", "ends": [["0", "0"], ["1", "1"]]}]},
            "last of the states",
        ),
        ("parameter_start_grid", {"dynamics": [[["1", {"w": 1}]], [["2", {"k": 1}]]]}, "no constant"),
        ("start_polynomial", {"initial": {"all": []}}, "both an initial set and a random start"),
        ("start_polynomial", {"start": []}, "leaves out x"),
        *(
            (name, {"start": [{"symbols": ["x"], "law": {"law": "normal", "mean": "0", "variance": "0.1"}}]}, cause)
            for name, cause in [
                ("start_polynomial", "v at the random start"),
                ("parameter_start_grid", "not the claimed"),
                ("start_linear", "not the claimed"),
            ]
        ),
    ],
)
def test_a_changed_parameter_or_start_is_refused(name, change, cause, tmp_path):
    data = json.loads((FOLDER.parents[1] / "version_3" / f"{name}.json").read_text(encoding="utf-8"))
    with pytest.raises(sb.ProofError, match=cause):
        loaded(data | {"specification": data["specification"] | change}, tmp_path)


def test_an_older_version_has_no_modes(tmp_path):
    data = json.loads((FOLDER.parents[1] / "version_3" / "modes_polynomial.json").read_text(encoding="utf-8"))
    with pytest.raises(sb.ProofError, match="not part of version 2"):
        loaded(in_old_layout(data) | {"version": 2}, tmp_path)
