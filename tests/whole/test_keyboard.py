"""What a person can do to a command, other than to its store: pause it, interrupt it, or aim it at a file."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from pairscope import SettingsError
from pairscope_core.settings import parse_settings
from testbed.command import PAIRSCOPE, pairscope, refusal_of
from testbed.stack import LIGHT_LAB, Stack, wait_for
from testbed.stores import add_run, random_seconds

posix = pytest.mark.skipif(sys.platform != "linux", reason="this needs Linux's terminals, signals and limits")


@posix
@pytest.mark.slow
def test_a_paused_terminal_holds_up_neither_a_reconnection_nor_a_restart_nor_the_end(tmp_path):
    import termios

    faults = [{"kind": "unplug", "at_s": 8, "duration_s": 1}]
    lab = {"sync": {"channel": 5, "divider": 380}, "detectors": {"D1": {"channel": 1, "delay_ps": 5000}}}
    device = {"kind": "swabian", "stand_in": True, "speed": 10, "faults": faults}
    outer, inner = os.openpty()
    termios.tcflow(inner, termios.TCOOFF)
    with Stack(tmp_path, LIGHT_LAB | lab | {"device": device}) as stack, ExitStack() as ends:
        ends.callback(os.close, outer)
        flags = "--config", stack.config, "--port", str(stack.port), "--data-dir", tmp_path / "data"
        process = subprocess.Popen([*PAIRSCOPE, "run", *flags], stdin=inner, stdout=inner, stderr=inner)
        os.close(inner)
        ends.callback(process.wait)
        ends.callback(process.kill)
        wait_for(lambda: stack.estimate()["lost_s"] and stack.estimate(20))
        os.kill(pid := stack.pid("acquisition"), signal.SIGKILL)
        stack.status(lambda status: status["stages"]["acquisition"]["pid"] != pid and not status["stale"])
        process.terminate()
        assert process.wait(30) == 0


@posix
@pytest.mark.slow
def test_idle_connections_beyond_the_limit_of_files_neither_stop_rest_nor_flood_the_log(tmp_path):
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    limited = ["bash", "-c", 'ulimit -n 1024 && exec "$@"', "-", *PAIRSCOPE]
    with Stack(tmp_path, LIGHT_LAB) as stack, ExitStack() as idle:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4096)), hard))
        idle.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        stack.start("serve", program=limited)
        wait_for(lambda: stack.get("status"))
        for _ in range(1500):
            idle.enter_context(socket.create_connection(("127.0.0.1", stack.port)))
        assert wait_for(lambda: stack.get("status"), 10)
        assert len(stack.said()) < 1000


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", None)])
def test_a_signal_leaves_nothing_behind_and_no_traceback(tmp_path, number):
    command = [*PAIRSCOPE, "simulate", "long.npz", "--seconds", "3600"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, preexec_fn=_hear_all) as process:
        wait_for(lambda: list(tmp_path.iterdir()))
        process.send_signal(number)
        assert (process.communicate()[1], process.returncode) == (b"", 128 + number)
    assert not list(tmp_path.iterdir())


def _hear_all():
    for number in signal.SIGINT, signal.SIGHUP:  # which a background job ignores
        signal.signal(number, signal.SIG_DFL)


@posix
@pytest.mark.parametrize("after_s", [0, 0.1, 0.4, 0.9])
def test_ctrl_c_during_start_up_ends_quietly(tmp_path, after_s):
    command = [*PAIRSCOPE, "run", "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, preexec_fn=_hear_all, **pipes) as process:
        # Once Python itself is up, which is when it first catches SIGTERM.
        status = Path(f"/proc/{process.pid}/status")
        wait_for(
            lambda: int(status.read_text().split("SigCgt:")[1].split()[0], 16) >> (signal.SIGTERM - 1) & 1
        )
        time.sleep(after_s)
        children = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30)[1] == b""
    assert process.returncode in (0, 130)
    assert not psutil.wait_procs(children, 10)[1]


@pytest.mark.parametrize("name", ["tags.npz", "tags.csv"])
def test_simulate_replaces_its_own_file_and_no_other(tmp_path, name):
    command = "simulate", name, "--seconds", 0.001
    assert [pairscope(*command, cwd=tmp_path).returncode for _ in range(2)] == [0, 0]
    if name.endswith("npz"):
        np.savez(tmp_path / name, time_ps=[0, 78], channel=[5, 1])
    else:
        (tmp_path / name).write_text("time_ps,channel\n0,5\n78,1\n")
    theirs = (tmp_path / name).read_bytes()
    assert "--force" in refusal_of(*command, cwd=tmp_path)
    assert (tmp_path / name).read_bytes() == theirs
    assert pairscope(*command, "--force", cwd=tmp_path).returncode == 0


def test_a_study_keeps_earlier_results(tmp_path):
    (tmp_path / "eml.png").write_text("mine")
    assert "--force" in refusal_of("study", "eml", "--out", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("eml.png", "mine")]


def test_no_output_replaces_the_store_and_a_bad_path_gets_one_line(tmp_path):
    add_run(tmp_path, random_seconds(2))
    os.link(tmp_path / "pairscope.sqlite", tmp_path / "same.csv")
    before = (tmp_path / "pairscope.sqlite").read_bytes()
    for output, words in (
        ("pairscope.sqlite", "never overwritten"),
        ("same.csv", "never overwritten"),
        ("x" * 300 + ".csv", "Cannot write"),
        ("absent/run.csv", "Cannot write"),
    ):
        message = refusal_of(
            "export", 1, "--data-dir", ".", "--output", output, "--force", "--format", "csv", cwd=tmp_path
        )
        assert (words in message, len(message.splitlines())) == (True, 1)
    assert (tmp_path / "pairscope.sqlite").read_bytes() == before


@pytest.mark.parametrize("room", [0, 100_000])
def test_a_netcdf_export_to_a_full_disk_gets_one_line(tmp_path, small_disk, room):
    pytest.importorskip("h5netcdf")
    add_run(tmp_path, random_seconds(1500))
    with (small_disk / "filler").open("wb", buffering=0) as filler, suppress(OSError):
        filler.truncate(filler.write(bytes(9 << 20)) - room)
    message = refusal_of("export", 1, "--data-dir", tmp_path, "--output", small_disk / "run.nc")
    assert ("No space left" in message, len(message.splitlines())) == (True, 1)
    assert [path.name for path in small_disk.iterdir()] == ["filler"]


@posix
def test_the_home_of_nobody_is_a_settings_error():
    with pytest.raises(SettingsError, match="no home folder ~nobody-of-that-name"):
        parse_settings({"store": {"data_dir": "~nobody-of-that-name/data"}})
