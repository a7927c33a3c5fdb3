import pytest

from sos_barriers._templates import registry


@pytest.fixture(autouse=True)
def own_templates(monkeypatch):
    """Templates that a test registers are gone after it."""
    monkeypatch.setattr(registry, "_TEMPLATES", dict(registry._TEMPLATES))
