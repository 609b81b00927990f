import time
from itertools import count
from types import SimpleNamespace

import pytest

from pairscope.acquisition.swabian import backend


@pytest.fixture
def no_waiting(monkeypatch):
    """The clock moves a little at each look. Windows's own stands still for 16 ms at a time."""
    monkeypatch.setattr(backend, "POLL_S", 0)
    monkeypatch.setattr(
        backend, "time", SimpleNamespace(monotonic=count(step=1e-6).__next__, sleep=time.sleep)
    )
