"""A person at the keyboard of a running stack."""

import os
import random
import signal
import sqlite3
import sys
from contextlib import closing

import pytest

from benchmarks import mishaps
from testbed.command import pairscope
from testbed.stack import LIGHT_LAB, STEPPED_LAB, Stack, codes
from testbed.stores import add_run, random_seconds

pytestmark = pytest.mark.skipif(
    sys.platform != "linux", reason="open files can be deleted, and /proc read, on Linux"
)


class Choosing(random.Random):
    def __init__(self, end):
        super().__init__(0)
        self.end = end

    def choice(self, among):
        return self.end if self.end in among else among[0]


@pytest.mark.slow
def test_no_frame_is_lost_or_doubled_by_any_mishap(tmp_path, small_disk):
    ends = {mishaps.full_disk: "stop", mishaps.browser_with_a_write_lock: "kill"}
    with mishaps.bench_in(tmp_path, small_disk) as bench:
        for mishap in mishaps.MISHAPS:
            mishaps.suffer(bench, mishap, Choosing(ends.get(mishap)))
        assert not [*bench.data.glob("held-*"), *tmp_path.glob("state/*/held-*")]


NOWHERE = """
import pairscope.acquisition.store.spill, pairscope.cli
pairscope.acquisition.store.spill._folders = lambda store: iter(())
pairscope.cli.main()
"""


@pytest.mark.slow
def test_frames_that_fit_nowhere_are_announced_as_lost_with_their_number(tmp_path):
    with Stack(tmp_path, LIGHT_LAB | {"device": {"speed": 20}}) as stack:
        process = stack.start("acquire", program=[sys.executable, "-c", NOWHERE])
        store = tmp_path / "data" / "pairscope.sqlite"
        mishaps.wait_for(lambda: pairscope("runs", "1", "--data-dir", store).returncode == 0)
        with closing(sqlite3.connect(store, timeout=10, isolation_level=None)) as browser:
            browser.execute("BEGIN IMMEDIATE")
            mishaps.wait_for(lambda: stack.has_said("close any database browser"))
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 1
        assert stack.has_said(r"[1-9]\d* frames could not be kept anywhere else, and are LOST")


@pytest.mark.slow
def test_a_damaged_store_is_named_while_counting_goes_on(tmp_path):
    add_run(tmp_path / "data", random_seconds(400))
    with (tmp_path / "data" / "pairscope.sqlite").open("r+b") as file:
        file.seek(20 * 4096)
        file.write(bytes(4096))
    (tmp_path / "data" / "pairscope.lock").write_text("junk " * 300)
    with Stack(tmp_path, LIGHT_LAB | {"device": {"speed": 20}}) as stack:
        stack.start("run")
        assert "store_damaged" in codes(stack.status(lambda status: (status["last_seq"] or 0) > 403))
        refusal = stack.http.get("/api/v1/history", params={"run": 1, "step": 1})
        assert refusal.status_code != 500
        assert "pairscope salvage" in refusal.text
        assert not stack.has_said("Traceback|restarting")


@pytest.mark.slow
def test_damage_to_the_current_run_ends_no_stage(tmp_path):
    with Stack(tmp_path, STEPPED_LAB) as stack:
        run = stack.start("run")
        stack.ready()
        stack.advance(5)
        with closing(sqlite3.connect(tmp_path / "data" / "pairscope.sqlite", timeout=10)) as browser, browser:
            browser.execute("DELETE FROM frames WHERE seq = 3")
        os.kill(stack.pid("estimator"), signal.SIGKILL)
        mishaps.wait_for(lambda: stack.has_said("Cannot fetch missed frames.*pairscope salvage"))
        assert "store_damaged" in codes(stack.get("status"))
        stack.http.post("/api/v1/runs")
        assert (stack.advance(1)["run"], run.poll()) == (2, None)
        assert stack.said().count("restarting") == 1
