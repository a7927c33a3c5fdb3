"""Files that a release saved with the boxes of HiGHS, which had left a side of a polygon unbounded."""

import json
import pickle
from pathlib import Path

import pytest

import sos_barriers as sb
from sos_barriers._kernel.files import check_file

FILES = sorted(Path(__file__).with_name("early_files").glob("*.json"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_it_opens_and_its_specification_gives_files_that_the_kernel_opens_alone(path, tmp_path):
    with pytest.raises(sb.ProofError):
        check_file(path, 1e9)
    certificate = sb.load(path)
    assert certificate.bound > 0.85 and pickle.loads(pickle.dumps(certificate)).check()
    certificate.save(tmp_path / "again.json")
    assert sb.load(tmp_path / "again.json").bound == certificate.bound
    sb.certify(certificate.spec, degree=2, alpha=1).save(tmp_path / "new.json")
    assert check_file(tmp_path / "new.json", 1e9).bound > certificate.bound - 1e-4


def test_a_false_one_is_still_refused(tmp_path):
    (tmp_path / "false.json").write_text(json.dumps(json.loads(FILES[0].read_text()) | {"bound": "0.99"}))
    with pytest.raises(sb.ProofError):
        sb.load(tmp_path / "false.json")
