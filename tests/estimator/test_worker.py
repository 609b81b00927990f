from contextlib import closing
from threading import Event
from types import SimpleNamespace

import pytest

from pairscope.acquisition.store.reader import StoreReader
from pairscope.estimator import worker
from pairscope.estimator.follower import Follower
from pairscope_core.errors import UnavailableError
from pairscope_core.records.queries import FramesQuery
from pairscope_core.records.status import AcquisitionReport, Readings
from pairscope_core.wire.questions import FRAMES
from testbed.stores import add_frames, add_run, random_seconds

REPORT = AcquisitionReport(
    pid=1,
    instance="one",
    state="running",
    problem=None,
    frame_interval_s=1,
    dropped_messages=0,
    readings=Readings(run=1),
)


def updates_after(batches, ask, monkeypatch):
    """What the worker publishes as it hears these batches of messages, with a heartbeat after each."""
    stop, left, sent = Event(), list(batches), []

    def receive(_):
        if not left:
            stop.set()
        return left.pop(0) if left else []

    monkeypatch.setattr(worker, "Subscriber", lambda *_: SimpleNamespace(receive=receive))
    monkeypatch.setattr(worker, "HEARTBEAT_S", 0)
    worker._follow(
        SimpleNamespace(dropped_messages=0),
        Follower(SimpleNamespace(ask=ask)),
        SimpleNamespace(send=sent.append),
        SimpleNamespace(stop=stop, beat=lambda: None),
    )
    return sent


@pytest.mark.parametrize(("reports", "lines"), [(2, 0), (20, 1)])
def test_an_archive_that_does_not_answer_is_logged_once_and_only_if_acquisition_lives(
    reports, lines, monkeypatch, caplog
):
    def ask(*_):
        raise UnavailableError("No answer.")

    sent = updates_after([[REPORT]] * reports, ask, monkeypatch)
    assert caplog.messages == ["Cannot fetch missed frames yet: No answer."] * lines
    assert (sent[0].age_s, sent[0].estimates) == (None, {})


def test_a_frame_that_is_in_no_estimate_yet_does_not_make_the_estimates_fresh(tmp_path, monkeypatch):
    """A run's first frame is fetched from the store, on the report that follows it."""
    add_run(tmp_path, [])
    with closing(StoreReader(tmp_path)) as reader:

        def ask(*question):
            answer = reader.answerer().ask(*question)
            add_frames(tmp_path, 1, random_seconds(1))
            batches[1] += reader.answerer().ask(FRAMES, FramesQuery()).frames
            return answer

        batches = [[REPORT], []]
        sent = updates_after(batches, ask, monkeypatch)
    assert [frame.seq for frame in batches[1]] == [1]
    assert [(update.age_s, update.estimates) for update in sent] == [(None, {})] * 3
