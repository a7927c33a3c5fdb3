"""A file whose model is too costly is refused by a count of the work, whatever the clock says."""

import json

import pytest

import sos_barriers as sb
from sos_barriers._kernel import files
from tests.kernel import costly


@pytest.mark.parametrize("name", costly.FILES)
def test_a_costly_model_is_refused(name, tmp_path, monkeypatch):
    # Several times what the undamaged file needs, and far less than the usual limit, which takes seconds to reach.
    monkeypatch.setattr(files, "_LEAST_WORK", 3e5)
    monkeypatch.setattr(files, "_WORK_PER_SIZE", 0)
    monkeypatch.setattr(files, "_WORK_PER_BYTE", 0)
    (tmp_path / "file.json").write_text(json.dumps(costly.FILES[name]()), encoding="utf-8")
    with pytest.raises(sb.ProofError, match=r"too costly to check.*raise max_size"):
        sb.load(tmp_path / "file.json")
    assert sb.load(costly.FIXTURES / "sine.json").proven
