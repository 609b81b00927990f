import pytest

from acquisition.swabian import backend


@pytest.fixture
def no_waiting(monkeypatch):
    monkeypatch.setattr(backend, "POLL_S", 0)
