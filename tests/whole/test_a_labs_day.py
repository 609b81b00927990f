"""A whole stack through a day of mishaps in the lab, and through faults in its own diagnosis."""

import sys

import pytest

from testbed.stack import Stack, codes, fixed_ports, wait_for
from tests.whole.scripted_lab import KLYSHKO, Script, tables_for

NAMED_WITHIN_S, CLEARED_WITHIN_S = 10, 15
# These tell how much there is to go by. A slow computer may truly fall behind, which is tested below.
NO_FAULTS = {"few_fourfolds", "upper_limit", "too_few_counts", "stale", "backlog"}
LEFT_OUT = {"too_few_detectors", "lone_herald"}
# Each mishap, with the warnings that must name it and others that are true of it: pulsed, then continuous.
DAY = [
    ("shutter", (set(), set()), (set(), {"no_pairs"})),
    (
        "moved cable",
        ({"peak_leaving_gate"}, {"silent_detector", "pairs_outside_gates", *LEFT_OUT}),
        ({"peak_leaving_gate"}, {"pairs_outside_gates"}),
    ),
    ("room light", ({"background"}, set()), ({"background"}, set())),
    ("latched D2", ({"silent_detector"}, LEFT_OUT), ({"silent_detector"}, set())),
    (
        "oscillating D2",
        ({"noisy_detector", "background"}, {"peak_leaving_gate", *LEFT_OUT}),
        ({"noisy_detector"}, {"background"}),
    ),
    ("mode-lock lost", ({"sync_lost"}, {"lost_time", "no_pulses"}), (set(), set())),
    ("very bright", ({"too_bright"}, {"truncation"}), (set(), set())),
]

# The test's seconds take no time, so each frame waits for its findings. A late survey has its own test.
PATIENT = """
import pairscope.cli
from pairscope.acquisition.daemon import diagnosis

diagnosis.FRAME_WAITS_S = diagnosis.BUDGET_S = 1000
pairscope.cli.main()
"""


class Day:
    def __init__(self, stack, script):
        self.stack, self.script = stack, script

    def faults_after(self, seconds):
        """Of the status, and of the newest second's estimate."""
        self.script.advance(seconds)
        self.estimate = self.stack.estimate(self.script.second, window=1)
        return {*codes(self.stack.get("status")), *codes(self.estimate)} - NO_FAULTS

    def within(self, seconds, is_right):
        """Lets seconds pass until the faults are right, and returns all that were named after the first."""
        self.faults_after(1)  # the frame in which the lab changed
        named = set()
        for _ in range(seconds - 1):
            named |= (faults := self.faults_after(1))
            if is_right(faults):
                return named
        pytest.fail(f"after {self.script.changes[-1]}: {faults}")

    def recovers(self):
        self.script.change("healthy")
        self.within(CLEARED_WITHIN_S, lambda faults: not faults)
        assert self.faults_after(5) == set()
        klyshko = self.estimate["figures"]["klyshko_s"]
        assert klyshko["value"] == pytest.approx(KLYSHKO, abs=5 * klyshko["sigma"])


@pytest.mark.slow
@pytest.mark.parametrize("pulsed", [True, False], ids=["pulsed", "continuous"])
def test_each_mishap_is_named_within_ten_seconds_and_cleared_within_fifteen(tmp_path, pulsed):
    script = Script(tmp_path / "script.json")
    with Stack(tmp_path, tables_for(script.path, pulsed) | {"zmq": fixed_ports()}) as stack:
        stack.start("acquire", program=[sys.executable, "-c", PATIENT])
        stack.start("worker")
        stack.start("serve")
        day = Day(stack, script)
        assert day.faults_after(6) == set()
        for mishap, *expected in DAY:
            must, may = expected[0 if pulsed else 1]
            script.change(mishap)
            assert day.within(NAMED_WITHIN_S, must.issubset) <= must | may, mishap
            assert must <= day.faults_after(60 if mishap == "shutter" else 1) <= must | may, mishap
            assert "D1 is silent" not in str(day.estimate["warnings"])
            if mishap == "mode-lock lost" and pulsed:
                assert stack.get("status")["stale"]
            if mishap != "shutter":  # the cable moves in the dark
                day.recovers()

        script.change("garbage")
        day.faults_after(3)
        whole = stack.get("runs/1/estimate", window=3)
        assert set(codes(whole)) - NO_FAULTS == {"time_jump"}
        assert whole["figures"]["singles_s_hz"]["value"] == pytest.approx(10_100, rel=0.03)
        assert stack.get("runs/1")["duration_s"] == script.second == len(stack.assert_whole())
        assert "drift" in codes(stack.estimate())
        assert "Traceback" not in stack.said()


# The file `survey` says what the survey does from now on.
BROKEN_SURVEY = """
import pathlib, time, pairscope.cli
from pairscope.acquisition.daemon import diagnosis, findings
from pairscope.acquisition.survey.survey import Survey
from pairscope_core.records.notice import Notice

def orders():
    return pathlib.Path("survey").read_text()

def broken(survey, *arguments, sound=Survey.__init__):
    while orders() == "wait":
        time.sleep(0.01)
    if orders() == "raise":
        1 / 0
    if orders() == "loop":
        diagnosis.BUDGET_S = 1
        while True:
            pass
    sound(survey, *arguments)

Survey.__init__ = broken
findings.signal_notices = lambda survey: [Notice(code="found", message="Late.")] * (orders() == "find")
diagnosis.BUDGET_S = 1000
pairscope.cli.main()
"""


@pytest.mark.slow
def test_a_survey_that_is_late_raises_or_never_ends_costs_no_frame(tmp_path):
    def survey_does(what):
        (tmp_path / "orders").write_text(what)
        (tmp_path / "orders").replace(tmp_path / "survey")

    def next_second():
        script.advance(1)
        return set(codes(stack.estimate(script.second, window=1))) - NO_FAULTS

    script = Script(tmp_path / "script.json")
    with Stack(tmp_path, tables_for(script.path, True) | {"zmq": fixed_ports()}) as stack:
        survey_does("work")
        acquisition = stack.start("acquire", program=[sys.executable, "-c", BROKEN_SURVEY])
        stack.start("worker")
        stack.start("serve")
        assert next_second() == set()
        wait_for(lambda: stack.get("histograms"))  # and so the first frame's survey has ended

        survey_does("wait")
        assert next_second() == set()
        survey_does("find")
        wait_for(lambda: "found" in codes(stack.get("estimate", window=1)))
        assert [codes(frame) for frame in stack.frames()] == [[], ["found"]]

        survey_does("raise")
        wait_for(lambda: "unchecked" in next_second())
        assert stack.has_said("ZeroDivisionError")
        survey_does("work")
        wait_for(lambda: not next_second())

        survey_does("loop")
        first_unchecked = script.second
        wait_for(lambda: "unchecked" in next_second())
        assert stack.get("histograms") is None
        assert next_second() == {"unchecked"} == set(codes(stack.get("status"))) - NO_FAULTS
        frames = stack.assert_whole(script.second)
        assert {frame["lost_ps"] for frame in frames} == {0}
        assert all("unchecked" in codes(frame) for frame in frames[first_unchecked:])
        acquisition.terminate()
        assert acquisition.wait(30) == 0


REAL_TAGGER = """
from tests.whole.scripted_lab import ScriptedLab

class Real(ScriptedLab):
    simulated = False
"""


@pytest.mark.slow
def test_a_backlog_is_warned_of_and_the_age_is_that_of_the_light(tmp_path, pytestconfig):
    """The device claims to be real. So while the test holds its clock back, its tags grow old."""
    script = Script(tmp_path / "script.json")
    (tmp_path / "real.py").write_text(REAL_TAGGER, encoding="utf-8")
    tables = tables_for(script.path, True)
    tables["device"] |= {"path": "real.py", "driver": "Real"}
    with Stack(tmp_path, tables) as stack:
        stack.start("run", environment={"PYTHONPATH": str(pytestconfig.rootpath)})
        script.advance(1)
        stack.estimate(1)
        stack.status(lambda status: status["data_age_s"] > 6)
        script.advance(1)
        late = stack.estimate(2)
        assert (late["stale"], late["age_s"] > 4, "backlog" in codes(late)) == (True, True, True)
        script.advance(10)  # it catches up
        wait_for(lambda: "backlog" not in codes(stack.estimate(script.second, window=1)) or script.advance(1))
