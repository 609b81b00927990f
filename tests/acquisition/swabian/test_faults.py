"""The production backend, counter and estimator against each fault that the stand-in can stage."""

import contextlib
from dataclasses import dataclass, field

import pytest

from pairscope.acquisition.counter import Counter
from pairscope.acquisition.second import Second
from pairscope.acquisition.survey.sample import Sampler
from pairscope.acquisition.swabian import Swabian
from pairscope.estimator.estimate import estimate
from pairscope.hardware_sim.tagger import STEP_PS, stand_in
from pairscope_core.errors import DeviceError
from pairscope_core.tags import SECOND_PS
from tests.acquisition.swabian.lab import lab

pytestmark = pytest.mark.usefixtures("no_waiting")

SECONDS, AT_S, FOR_S = 3, 1.23, 0.65
SYNCS = {"divided": {}, "filtered": {"filtered": True}}


@dataclass
class Run:
    whole: Second = field(default_factory=Second)
    streamed_ps: int = 0
    errors: list = field(default_factory=list)
    codes: set = field(default_factory=set)


def acquire(settings, sdk):
    """Reconnect until the lab's time is up, as the daemon does."""
    device, run = Swabian(settings, sdk), Run()
    for _ in range(100):
        counter, seconds, blocks = Counter(settings, None, Sampler(1)), [], []
        try:
            with contextlib.closing(device.blocks()) as stream:
                for block in stream:
                    seconds += counter.add(block)
                    blocks.append((block.since_ps, block.until_ps))
                    if sdk.now_ps() >= SECONDS * SECOND_PS:
                        break
        except DeviceError as error:
            run.errors.append(str(error))
        assert sdk.tagger is None, "the tagger was not released"
        for second in [*seconds, *counter.finish()]:
            run.whole += second
            run.codes |= {notice.code for notice in second.notices}
        run.streamed_ps += blocks[-1][1] - blocks[0][0] if blocks else 0
        if sdk.now_ps() >= SECONDS * SECOND_PS:
            return run
    pytest.fail(f"it never recovered: {run.errors[-1]}")


def run_with(kind, sync):
    faults = [{"kind": kind, "at_s": AT_S, "duration_s": FOR_S}] if kind else []
    settings = lab(SYNCS[sync], faults=faults)
    settings = settings.model_copy(update={"gate": settings.gate.model_copy(update={"hold_off_ps": 100_000})})
    sdk = stand_in(settings)
    run = acquire(settings, sdk)

    whole = run.whole
    pulses_s = (whole.tally.pulses + whole.pulses_vetoed) / 76e6
    assert whole.pulses_vetoed > 0
    assert pulses_s + whole.lost_ps / SECOND_PS == pytest.approx(run.streamed_ps / SECOND_PS, abs=1e-4)
    for name, metric in estimate(whole.tally, settings.to_calibration(), "ml-tail").metrics.items():
        assert abs(metric.value - sdk.truth.metrics[name]) < 5 * metric.sigma, name
    return run


@pytest.mark.parametrize("sync", SYNCS)
def test_a_healthy_tagger_loses_nothing(sync):
    run = run_with(None, sync)
    assert (run.errors, run.codes) == ([], set())
    assert run.whole.lost_ps < 1e-4 * SECOND_PS


@pytest.mark.parametrize("sync", SYNCS)
@pytest.mark.parametrize(
    ("kind", "code"), [("overflow", "overflow"), ("full-buffer", "buffer_full"), ("no-sync", "sync_lost")]
)
def test_a_gap_in_the_stream_is_lost_time_with_its_cause(kind, code, sync):
    run = run_with(kind, sync)
    assert run.errors == []
    assert code in run.codes
    assert run.whole.lost_ps / SECOND_PS == pytest.approx(FOR_S, abs=1e-3)


@pytest.mark.parametrize("sync", SYNCS)
@pytest.mark.parametrize(
    ("kind", "message", "away_s"),
    [
        ("error", "voids its time base", 0),
        ("wrap", "clock has restarted, or wraps", 0),
        ("stall", "has sent nothing", FOR_S),
        ("unplug", "reports an error", FOR_S),
    ],
)
def test_a_broken_stream_is_an_error_and_counting_resumes(kind, message, away_s, sync):
    run = run_with(kind, sync)
    assert message in run.errors[0]
    # Each connection takes the stand-in a step or two, and its first buffer is not counted.
    unstreamed_ps = (SECONDS - away_s) * SECOND_PS - run.streamed_ps
    assert 0 <= unstreamed_ps <= 4 * STEP_PS


def test_the_frame_that_an_error_event_cuts_short_says_so():
    assert "time_base_void" in run_with("error", "divided").codes
