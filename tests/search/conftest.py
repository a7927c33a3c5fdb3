import time

import pytest

from sos_barriers._kernel.deadline import metered


@pytest.fixture
def counting_clock(monkeypatch):
    """Each call of `heed` takes a millisecond, and nothing else takes any time."""
    calls = []
    monkeypatch.setattr(time, "monotonic", lambda: len(calls) / 1000)
    with metered(calls.append):
        yield
