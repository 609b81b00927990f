"""No stale number may look fresh."""

import json
from types import SimpleNamespace

import pytest

import pairscope
from pairscope.server.live import Live
from pairscope_core.errors import UnavailableError
from pairscope_core.records.rates import Rates
from pairscope_core.records.status import AcquisitionReport, Readings, Update


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("pairscope.server.live.time", clock)
    return clock


def report(seq, age_s=0.0, run=1, instance="a", problem=None):
    readings = Readings(run=run, last_seq=seq, data_age_s=age_s)
    return AcquisitionReport(
        pid=1,
        instance=instance,
        state="running",
        problem=problem,
        frame_interval_s=1,
        dropped_messages=0,
        readings=readings,
    )


def update(seq, age_s=0.0):
    estimate = pairscope.estimate([0] * 16).model_copy(update={"run": 1, "last_seq": seq})
    return Update(pid=2, dropped_messages=0, instance="a", age_s=age_s, estimates={0: estimate})


def served(*messages, live=None):
    live = live or Live()
    for message in messages:
        live.hear(message)
    return json.loads(live.estimate_json())


def test_a_fresh_estimate_is_the_workers_with_its_age(clock):
    expected = update(5).estimates[0].model_dump(mode="json") | {"stale": False, "age_s": 0.25}
    assert served(report(5), update(5, 0.25)) == expected


@pytest.mark.parametrize(
    ("news", "words"),
    [
        (report(5, age_s=3.5), "stopped delivering"),
        (report(6, problem="The sync stopped."), "The sync stopped."),
        (report(5, instance="b"), "behind"),
    ],
)
def test_a_stale_estimate_says_why(clock, news, words):
    estimate = served(report(5), update(5), news)
    assert (estimate["stale"], estimate["warnings"][0]["code"]) == (True, "stale")
    assert words in estimate["warnings"][0]["message"]


def test_an_estimator_that_takes_old_frames_for_new_is_not_believed(clock):
    live = Live()
    for seq in range(1, 31):
        clock.now += 1
        live.hear(report(seq))
    estimate = served(update(9), live=live)
    assert (estimate["stale"], estimate["age_s"]) == (True, 20)


def test_rates_need_no_estimator_and_no_pulses_but_go_stale_with_a_reason(clock):
    live = Live()
    with pytest.raises(UnavailableError, match="not been heard"):
        live.rates()
    known = {"singles": {}, "duration_s": 0.1, "counted_s": 0, "time": 0, "simulated": True, "stale": False}
    live.hear(report(5, problem="The sync stopped."))
    live.hear(Rates(**dict.fromkeys(Rates.model_fields) | known | {"age_s": 0.25}))
    clock.now += 0.5
    assert (live.rates().age_s, live.rates().stale, live.rates().reason) == (0.75, False, None)
    clock.now += 3.5
    assert (live.rates().stale, live.rates().reason) == (True, "Acquisition has been silent for 4 s.")
    live.hear(report(5, problem="The tagger is unplugged."))
    assert live.rates().reason == "The tagger is unplugged."


def test_the_last_runs_numbers_are_not_served_for_a_new_run(clock):
    with pytest.raises(UnavailableError, match="Run 2 is waiting"):
        served(report(5), update(5), report(None, run=2))


def test_waiting_for_a_new_runs_first_frame_is_not_stale(clock):
    live = Live()
    for seq in range(1, 31):
        clock.now += 1
        live.hear(report(seq))
    live.hear(report(None, age_s=0.5, run=2))
    live.hear(update(30, 0.5).model_copy(update={"estimates": {}}))
    assert live.freshness() == (0.5, None)
