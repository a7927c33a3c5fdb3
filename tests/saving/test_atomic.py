"""Writing keeps to what Python's own `open` would allow."""

import os
import stat
import threading

import pytest

from sos_barriers._saving.atomic import write_atomically

pytestmark = pytest.mark.skipif(os.name != "posix", reason="It needs named pipes and users.")


def test_a_named_pipe_is_written_to(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    received = []
    (reader := threading.Thread(target=lambda: received.append(path.read_text()), daemon=True)).start()
    write_atomically(path, "text")
    reader.join(10)
    assert received == ["text"] and stat.S_ISFIFO(path.stat().st_mode)


def test_a_read_only_file_is_kept(tmp_path):
    (path := tmp_path / "kept.json").write_text("old")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"kept\.json"):
        write_atomically(path, "new")
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["kept.json"]
