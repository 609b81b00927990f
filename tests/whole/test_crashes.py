import sys
import threading
from contextlib import closing

import psutil
import pytest

from pairscope.acquisition.store.reader import StoreReader
from pairscope.processes import supervisor
from pairscope_core.records.frame import Frame
from pairscope_core.settings import load_settings
from pairscope_core.wire.network import Network
from pairscope_core.wire.news import Subscriber
from testbed.command import refusal_of
from testbed.stack import LIGHT_LAB, Stack, assert_near_truth, codes, fixed_ports, wait_for, write_settings
from testbed.stores import slow_recording
from tests.whole.kills import kill_at_random

FAST = LIGHT_LAB | {"device": {"speed": 20}}


@pytest.mark.slow
def test_killed_stages_lose_no_frame_and_count_none_twice(tmp_path):
    frames, _ = kill_at_random(tmp_path, kills=6, seed=1)
    gaps = [frame for frame in frames if not frame["pulses"]]
    assert {frame["run"] for frame in frames} == {1}
    assert gaps
    assert all(gap["lost_ps"] == gap["duration_ps"] > 0 and codes(gap) == ["gap"] for gap in gaps)
    # A seeded simulator that began again would store the same seconds twice.
    assert len({tuple(frame["counts"].values()) for frame in frames if frame["pulses"]}) == len(frames) - len(
        gaps
    )


@pytest.mark.slow
def test_a_worker_that_was_paused_until_zeromq_dropped_frames_catches_up(tmp_path):
    lab = slow_recording(tmp_path / "tags.npz", 8000, pairs_per_s=2) | {"zmq": fixed_ports()}
    with Stack(tmp_path, lab) as stack, Network(load_settings(stack.config).zmq) as network:
        stack.start("serve")
        worker = psutil.Process(stack.start("worker").pid)
        witness = Subscriber(network, "frames")  # as stalled as the worker, so it is dropped alike
        stack.pid("estimator")
        stack.start("acquire")
        stack.estimate()
        worker.suspend()
        stack.status(lambda status: status["stages"]["acquisition"]["state"] == "done")
        assert (
            "estimator has been silent"
            in stack.status(lambda status: status["stages"]["estimator"]["state"] == "down")["reason"]
        )
        assert stack.get("estimate")["stale"]
        worker.resume()
        assert len(stack.assert_whole(8001)) == 8001
        heard = sum(isinstance(message, Frame) for _ in range(20) for message in witness.receive(0.05))
        assert 0 < heard < 7000


@pytest.mark.slow
def test_when_acquisition_stops_everything_says_how_old_the_data_are_and_why(tmp_path):
    with Stack(tmp_path, FAST | {"zmq": fixed_ports()}) as stack:
        acquisition, *_ = (stack.start(command) for command in ("acquire", "worker", "serve"))
        stack.status(lambda status: not status["stale"])
        assert stack.http.get("/healthz").status_code == 200
        assert "locked" in refusal_of("acquire", "--config", stack.config, "--data-dir", tmp_path / "data")
        acquisition.kill()
        status = stack.status(lambda status: status["stages"]["acquisition"]["state"] == "down")
        estimate, health = stack.get("estimate", window=10), stack.http.get("/healthz")
        assert (estimate["stale"], health.status_code, status["singles"]) == (True, 503, {})
        assert min(status["data_age_s"], estimate["age_s"], health.json()["data_age_s"]) >= 2.5
        for words in (status["reason"], estimate["warnings"][0]["message"], health.json()["reason"]):
            assert "Acquisition has been silent" in words
        assert "pairscope_estimate{" not in stack.http.get("/metrics").text

        write_settings(
            stack.config,
            FAST
            | {
                "zmq": load_settings(stack.config).zmq.model_dump(exclude_none=True),
                "gate": {"width_ps": 2000},
            },
        )
        stack.start("acquire")
        stack.status(lambda status: not status["stale"] and status["run"] == 2)
        stack.assert_whole(estimate["last_seq"] + 1)
        assert [run["gates"]["width_ps"] for run in stack.get("runs")["runs"]] == [2000, 2500]


@pytest.mark.slow
def test_a_hung_stage_is_restarted(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "HUNG_S", 4)
    settings = load_settings(
        write_settings(tmp_path / "lab.toml", FAST | {"server": {"port": 0}, "store": {"data_dir": "data"}})
    )
    pause = threading.Event()
    with supervisor.Supervisor(settings) as stack:
        child = stack.children[0]
        wait_for(lambda: child.working_since)
        hung = child.process
        psutil.Process(hung.pid).suspend()
        while child.process is hung or not child.working_since:
            stack.check()
            pause.wait(supervisor.TICK_S)
        assert hung.poll() is not None
    with closing(StoreReader(tmp_path / "data")) as reader:
        assert reader.run().id == 1


@pytest.mark.slow
def test_on_a_full_disk_frames_wait_loudly_and_are_written_later(tmp_path, small_disk):
    with Stack(tmp_path, FAST) as stack:
        stack.start("run", "--data-dir", small_disk)
        stack.estimate(3)
        with pytest.raises(OSError, match="No space"):
            (small_disk / "filler").write_bytes(bytes(9 << 20))
        status = stack.status(lambda status: status["held_frames"] > 40)
        assert "store_full" in codes(status)
        assert "free some disk space" in stack.get("estimate")["warnings"][0]["message"]
        assert stack.http.get("/healthz").status_code == 503
        assert stack.has_said("CANNOT WRITE")
        before = stack.assert_whole()
        (small_disk / "filler").unlink()
        stack.status(lambda status: not status["stale"])
        frames = stack.assert_whole(len(before) + status["held_frames"])
        assert frames[: len(before)] == before
        assert {(frame["duration_ps"], frame["lost_ps"]) for frame in frames} == {(10**12, 0)}


STEPPING_CLOCK = """
import datetime, pathlib, pairscope.acquisition.daemon.recorder, pairscope.cli
step = lambda: datetime.timedelta(hours=pathlib.Path("step").exists())
pairscope.acquisition.daemon.recorder.utc_now = lambda: datetime.datetime.now(datetime.UTC) - step()
pairscope.cli.main()
"""


@pytest.mark.slow
def test_a_wall_clock_that_steps_back_changes_no_count_window_or_age(tmp_path):
    with Stack(tmp_path, FAST | {"zmq": fixed_ports()}) as stack:
        stack.start("acquire", program=[sys.executable, "-c", STEPPING_CLOCK])
        stack.start("worker")
        stack.start("serve")
        before = stack.estimate(5)
        (tmp_path / "step").touch()
        frames = stack.assert_whole(stack.get("status")["last_seq"] + 30)
        assert frames[-1]["time"] < before["time"]
        assert [frame["elapsed_s"] for frame in frames] == list(range(1, len(frames) + 1))
        window = stack.get("estimate", window=25)
        assert (window["last_seq"] - window["first_seq"], window["stale"]) == (24, False)
        rows = stack.get("history", step=1, **{"from": frames[0]["time"]})
        assert [row["last_seq"] for row in rows][: len(frames)] == list(range(1, len(frames) + 1))


@pytest.mark.slow
def test_the_swabian_backend_recovers_from_faults_and_accounts_for_their_time(tmp_path):
    faults = [
        {"kind": kind, "at_s": at_s, "duration_s": 1.0}
        for kind, at_s in (("overflow", 1.5), ("no-sync", 3.5), ("unplug", 5.5))
    ]
    lab = LIGHT_LAB | {
        "device": {"kind": "swabian", "stand_in": True, "faults": faults},
        "sync": {"channel": 5, "divider": 380},
        "signal": {"transmittance": 0.5},
        "idler": {"transmittance": 0.5},
        "detectors": {f"D{n}": {"channel": n, "efficiency": 0.5} for n in range(1, 5)},
    }
    with Stack(tmp_path, lab) as stack:
        stack.start("run")
        down = stack.status(lambda status: status["stages"]["acquisition"]["state"] == "reconnecting")
        assert (down["stale"], codes(down)) == (True, ["device_error"])
        frames = stack.assert_whole(down["last_seq"] + 3)
        assert {"sync_lost", "gap"} < {code for frame in frames for code in codes(frame)}
        for frame in frames:
            counted_ps = (frame["pulses"] + frame["pulses_vetoed"]) * 1e12 / 3.8e6
            assert counted_ps + frame["lost_ps"] == pytest.approx(frame["duration_ps"], abs=1e7)
        estimate = stack.estimate(len(frames))
        assert (estimate["run"], estimate["simulated"]) == (1, True)
        assert estimate["lost_s"] >= 3
        assert_near_truth(estimate, down["truth"])
