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
