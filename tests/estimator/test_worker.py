from threading import Event
from types import SimpleNamespace

import pytest

from estimator import worker
from estimator.follower import Follower
from pairscope_core.errors import UnavailableError
from pairscope_core.records.status import AcquisitionReport, Readings

REPORT = AcquisitionReport(
    pid=1,
    instance="one",
    state="running",
    problem=None,
    frame_interval_s=1,
    dropped_messages=0,
    readings=Readings(run=1),
)


@pytest.mark.parametrize(("reports", "lines"), [(2, 0), (20, 1)])
def test_an_archive_that_does_not_answer_is_logged_once_and_only_if_acquisition_lives(
    reports, lines, monkeypatch, caplog
):
    stop, batches, sent = Event(), [[REPORT]] * reports, []

    def receive(_):
        if not batches:
            stop.set()
        return batches.pop() if batches else []

    def ask(*_):
        raise UnavailableError("No answer.")

    monkeypatch.setattr(worker, "Subscriber", lambda *_: SimpleNamespace(receive=receive))
    worker._follow(
        SimpleNamespace(dropped_messages=0),
        Follower(SimpleNamespace(ask=ask)),
        SimpleNamespace(send=sent.append),
        SimpleNamespace(stop=stop, beat=lambda: None),
    )
    assert caplog.messages == ["Cannot fetch missed frames yet: No answer."] * lines
    assert (sent[0].age_s, sent[0].estimates) == (None, {})
