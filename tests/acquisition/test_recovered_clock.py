"""With no sync, the counts are those that the sync gives; or else the time is lost, and the user is told."""

import json

import numpy as np
import pytest

from pairscope.acquisition.count_all import count_blocks, count_device
from pairscope.acquisition.counter import Counter
from pairscope.acquisition.files import open_recording
from pairscope.acquisition.survey.align import alignment
from pairscope.acquisition.survey.sample import Sampler
from pairscope.estimator.estimate import estimate
from pairscope.hardware_sim.simulator import Simulator
from pairscope_core.errors import SettingsError
from pairscope_core.results import METRICS
from pairscope_core.settings import parse_settings
from pairscope_core.tags import SECOND_PS, TagBlock
from testbed.labs.draw import healthy, right_settings, squeezed
from testbed.labs.model import START_PS, Lab

DELAYS = np.array([5000.0, 31_000, 48_200, 12_345])


def bench(seconds=0.5, mean=0.005, **changes):
    rate_hz = changes.pop("rate_hz", 76.1e6)
    parts = {"delay_ps": DELAYS, "divider": 256} | changes
    return Lab(rate_hz, int(seconds * rate_hz), squeezed(mean, 2), (0.5, 0.5), **parts)


def tables(delays=DELAYS, rate_hz=76e6, width_ps=1500):
    detectors = {
        f"D{d + 1}": {"channel": d + 1, "delay_ps": float(delay), "efficiency": 0.6, "noise": 0}
        for d, delay in enumerate(delays)
    }
    return {
        "device": {"kind": "replay", "path": "tags.npz"},
        "pump": {"rate_hz": rate_hz},
        "sync": {"channel": 5, "divider": 256},
        "gate": {"width_ps": width_ps},
        "detectors": detectors,
    }


def count(time_ps, channel, given, recover=True, edges=()):
    settings = parse_settings(given | {"sync": {"recover": True}} if recover else given)
    parts = zip(np.split(time_ps, edges), np.split(channel, edges), strict=True)
    counted = count_blocks([TagBlock(t, c, int(t.max()) + 1) for t, c in parts if len(t)], None, settings)
    counted.counter.check()
    return counted


def without_sync(time_ps, channel):
    return time_ps[channel != 5], channel[channel != 5]


def lost_share(counted):
    return counted.survey.seen.lost_ps / counted.survey.seen.duration_ps


def codes(counted):
    return {notice.code for notice in counted.notices}


def assert_same_counts(lab, given, most_lost=0.0, rel=0.002):
    tags = lab.tags(np.random.default_rng(1))
    synced, recovered = count(*tags, given, recover=False), count(*without_sync(*tags), given)
    assert lost_share(recovered) <= most_lost
    seen = recovered.survey.seen
    assert seen.counts == pytest.approx(synced.survey.seen.counts, rel=rel + most_lost, abs=5)
    assert seen.pump_rate_hz == pytest.approx(synced.survey.seen.pump_rate_hz, rel=1e-6 + most_lost / 100)
    return recovered


@pytest.mark.parametrize("seed", range(6))
def test_a_random_lab_gives_the_counts_that_its_sync_gives(seed):
    lab = healthy(rng := np.random.default_rng(seed), "divided")
    lab.wander = 1e-8
    assert_same_counts(lab, right_settings(lab, rng))


@pytest.mark.parametrize(
    "changes",
    [
        {"wander": 1e-5},
        {"chopper": (76_000, 0.5)},
        {"background_hz": np.full(4, 2.5e5), "mean": 0.001, "seconds": 0.3},
        {"tick_ps": 78.125, "echoes": np.full(4, 0.2), "echo_ps": 20_000},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_a_hard_lab_gives_the_counts_that_its_sync_gives(changes):
    assert_same_counts(bench(**changes), tables(), 0.005 * ("chopper" in changes), rel=0.01)


def test_a_long_tail_lands_where_align_puts_it_with_a_sync():
    lab, given = bench(lifetime_ps=1500), tables(width_ps=5000)
    found = alignment(count(*lab.tags(np.random.default_rng(2)), given, False).survey, True, []).detectors
    assert_same_counts(lab, tables([found[f"D{d}"].delay_ps for d in "1234"], width_ps=5000), rel=0.01)


def test_a_gate_narrower_than_the_peak_sits_on_its_middle():
    tags, given = bench().tags(np.random.default_rng(1)), tables(width_ps=100)
    true, seen = count(*tags, given, False).survey.seen, count(*without_sync(*tags), given).survey.seen
    assert sum(seen.counts[1:]) == pytest.approx(sum(true.counts[1:]), rel=0.005)


def test_a_step_of_the_rate_loses_a_moment():
    lab = bench(rate_step=0.01)
    seen = count(*without_sync(*lab.tags(np.random.default_rng(1))), tables()).survey.seen
    steady = count(*bench().tags(np.random.default_rng(1)), tables(), recover=False).survey.seen
    assert 0 < seen.lost_ps < 0.02 * SECOND_PS
    assert seen.counts[0] / sum(seen.counts) == pytest.approx(steady.counts[0] / sum(steady.counts), abs=5e-6)


def test_blocked_light_and_a_gap_of_100_days_are_lost_time():
    time_ps, channel = without_sync(*bench(1.0, 0.002).tags(rng := np.random.default_rng(3)))
    whole = count(time_ps, channel, tables()).survey.seen
    since_s = (time_ps - START_PS) / SECOND_PS
    blocked = (since_s > 0.2) & (since_s < 0.5)
    kept = ~blocked | (rng.random(len(time_ps)) < 0.003)
    time_ps += blocked * rng.integers(13_000, size=len(time_ps))  # which makes dark counts of those kept
    time_ps = time_ps - START_PS + (since_s > 0.8) * 100 * 86_400 * SECOND_PS
    counted = count(time_ps[kept], channel[kept], tables())
    seen = counted.survey.seen
    assert (seen.duration_ps - seen.lost_ps) / SECOND_PS == pytest.approx(0.7, abs=0.05)
    assert sum(seen.counts[1:]) / sum(seen.counts) == pytest.approx(
        sum(whole.counts[1:]) / sum(whole.counts), rel=0.01
    )
    assert "sync_lost" in codes(counted)


def test_faint_light_is_not_made_brighter_by_the_time_that_is_lost():
    lab = bench(40, 1.2e-5, wander=3e-8, divider=60_000, dark_hz=np.full(4, 10.0))
    tags, given = lab.tags(np.random.default_rng(4)), tables() | {"sync": {"channel": 5, "divider": 60_000}}
    true, seen = count(*tags, given, False).survey.seen, count(*without_sync(*tags), given).survey.seen
    clicks = sum(seen.counts[1:])
    assert clicks > 3000
    assert clicks == pytest.approx(
        sum(true.counts[1:]) * sum(seen.counts) / sum(true.counts), abs=3 * clicks**0.5
    )


def test_counts_do_not_depend_on_block_edges_or_on_unused_channels():
    time_ps, channel = bench(wander=1e-6, rate_step=0.002).tags(rng := np.random.default_rng(5))
    first, last = np.flatnonzero(channel != 5)[[0, -1]]
    time_ps, channel = time_ps[first : last + 1], channel[first : last + 1]
    whole = count(*without_sync(time_ps, channel), tables()).survey.seen
    cut = count(time_ps, channel, tables(), edges=np.sort(rng.integers(len(time_ps), size=300))).survey.seen
    assert (cut.counts, cut.lost_ps, cut.side_peaks) == (whole.counts, whole.lost_ps, whole.side_peaks)


def test_align_finds_the_differences_of_delays_that_are_all_wrong():
    counted = count(*without_sync(*bench(wander=1e-6).tags(np.random.default_rng(6))), tables(np.zeros(4)))
    found = np.array([d.delay_ps for d in alignment(counted.survey, True, []).detectors.values()])
    assert found - found[0] == pytest.approx(DELAYS - DELAYS[0], abs=20)


def test_a_wrong_rate_is_refused_or_warned_of_with_the_right_one():
    tags = without_sync(*bench(0.1).tags(np.random.default_rng(7)))
    for rate_hz in (80e6, 38.05e6):
        with pytest.raises(SettingsError, match=r"Set pump\.rate_hz = 76\.1e6"):
            count(*tags, tables(rate_hz=rate_hz))
    assert any(
        "Set pump.rate_hz = 76.1e6" in n.message for n in count(*tags, tables(rate_hz=152.2e6)).notices
    )


@pytest.mark.parametrize(
    ("changes", "rate_hz"),
    [
        ({}, 76e6),
        ({"mean": 1e-9, "seconds": 5, "divider": 60_000}, 76e6),
        ({"tick_ps": 2000}, 500e6),
        ({"tick_ps": 1000, "echoes": np.full(4, 0.3), "echo_ps": 12_000}, 250e6),
    ],
    ids=["continuous", "dark", "tick", "echoes"],
)
def test_no_clock_is_invented(changes, rate_hz):
    tags = without_sync(*bench(**{"seconds": 0.2, "pulsed": False} | changes).tags(np.random.default_rng(8)))
    with pytest.raises(SettingsError, match=r"set pump\.pulsed = false"):
        count(*tags, tables(rate_hz=rate_hz))


def test_frames_keep_coming_with_no_tags():
    counter = Counter(parse_settings({"sync": {"recover": True}}), None, Sampler(1000))
    none = np.empty(0, np.int64), np.empty(0, np.int32)
    blocks = (TagBlock(*none, k * SECOND_PS // 10, since_ps=0 if k == 1 else None) for k in range(1, 56))
    seconds = [second for block in blocks for second in counter.add(block)]
    assert [(s.lost_ps, s.notices[0].code) for s in seconds] == [(SECOND_PS, "not_pulsed")] * 4


def test_the_simulator_with_no_sync_gives_the_truth():
    true = {"preset": "10-10", "seed": 1, "rate_hz": 76.02e6, "drift_ppm": 1}
    settings = parse_settings({"simulator": true, "sync": {"recover": True}})
    counted = count_device(device := Simulator(settings, seconds=2), settings)
    assert set(counted.counter.clock.census()) == {1, 2, 3, 4}
    assert (counted.survey.seen.lost_ps, counted.notices) == (0, [])
    metrics = estimate(counted.tally, settings.to_calibration()).metrics
    for name in METRICS:
        assert abs(metrics[name].value - device.truth.metrics[name]) < 4 * metrics[name].sigma


def test_the_case_with_no_sync_gives_its_right_answers(cases):
    with np.load(cases / "no-sync.npz") as file:
        tags = file["time_ps"], file["channel"]
    found = alignment(count(*tags, tables(np.zeros(4), 76.2e6)).survey, True, []).detectors
    given = tables([d.delay_ps for d in found.values()], 76.2e6, 2500)
    counted = count(*tags, given)
    metrics = estimate(counted.tally, parse_settings(given).to_calibration()).metrics
    right = json.loads((cases / "right.json").read_text(encoding="utf-8"))["no-sync"]["metrics"]
    assert lost_share(counted) == 0
    for name in ("g2_s", "g2_i", "g2_h_s", "g2_h_i"):
        assert metrics[name].value == pytest.approx(right[name], abs=4 * metrics[name].sigma)


def real_tables(delays, first_channel):
    given = tables(delays, 80e6, 2500)
    for k, detector in enumerate(given["detectors"].values()):
        detector["channel"] = first_channel + k
    return given


def test_a_real_qutag_recording_gives_its_counts_with_the_sync_ignored(recordings):
    file = recordings / "eta" / "19_qutag_80MHz_HBT_sync_filtered.qutag"
    records = np.fromfile(file, [("time_ps", "<i8"), ("channel", "<i2")], offset=40)
    seen = count(records["time_ps"], records["channel"], real_tables([11_150, 9950], 1)).survey.seen
    assert sum(seen.counts) == pytest.approx(403_654_672, rel=1e-4)
    assert sorted(seen.counts)[-3:-1] == pytest.approx([78_809, 93_696], rel=0.01)
    assert sorted(seen.counts)[-4] <= 2


def test_a_real_t3_recording_gives_its_counts_from_times_alone(recordings):
    device = open_recording(recordings / "eta" / "200213_HH400_T3_80MHz_HBT.timeres", parse_settings({}))
    period_ps = device.pulse_train.period_ps
    parts = [((b.pulse * period_ps).astype(np.int64) + b.delay_ps, b.channel.copy()) for b in device.blocks()]
    seen = count(*map(np.concatenate, zip(*parts, strict=True)), real_tables([6058, 30_041], 0)).survey.seen
    assert sum(seen.counts) == pytest.approx(400_137_391, rel=1e-4)
    assert sorted(seen.counts)[-3:-1] == pytest.approx([160_877, 235_264], rel=0.01)
    assert sorted(seen.counts)[-4] <= 2
