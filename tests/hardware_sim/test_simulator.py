import math
from itertools import islice

import numpy as np
import pytest
from scipy import stats

from pairscope.hardware_sim import simulator
from pairscope.hardware_sim.simulator import Simulator
from pairscope_core.errors import DeviceError, InputError, SettingsError
from pairscope_core.settings import load_settings, parse_settings
from tests.hardware_sim.reference import REFERENCE

SECOND = 10**12
PERIOD = SECOND / 76e6
PAIRS = {"P": [[0.99, 0], [0, 0.01]]}
QUIET = {"noise": {"D1": 0, "D2": 0, "D3": 0, "D4": 0}}


def lab(simulator=(), **tables):
    return parse_settings({"simulator": {"seed": 1, "drift_ppm": 0, **dict(simulator)}, **tables})


def record(settings, seconds, **options):
    blocks = [
        (b.time_ps.copy(), b.channel.copy()) for b in Simulator(settings, seconds=seconds, **options).blocks()
    ]
    return tuple(np.concatenate(arrays) for arrays in zip(*blocks, strict=True))


def patterns(time_ps, channel, seconds):
    """The 16 counts of a laser at exactly 76 MHz and gates 5 ns after its pulses."""
    pulse = np.rint((time_ps - 5000) / PERIOD).astype(np.int64)
    gated = (abs(time_ps - 5000 - pulse * PERIOD) < 1250) & (channel <= 4)
    clicked, place = np.unique(pulse[gated], return_inverse=True)
    pattern = np.zeros(len(clicked), np.int64)
    np.bitwise_or.at(pattern, place, 16 >> channel[gated])
    counts = np.bincount(pattern, minlength=16)
    counts[0] = round(76e6 * seconds) - len(clicked)
    return counts


def assert_poisson(seen, expected):
    assert np.all(abs(seen - expected) <= 4.5 * np.sqrt(expected)), (seen, expected)


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(simulator, "BLOCK_LENGTHS_PS", (2 * 10**6,))


@pytest.mark.parametrize("preset", ["1.2-10", "10-10"])
def test_patterns_come_as_often_as_the_reference_says(preset):
    counts = patterns(*record(lab({"preset": preset}, sync={"divider": 65535}), 5), 5)
    expected = np.array(REFERENCE[preset]["W"]) * 76e6 * 5
    assert stats.chi2.sf(np.sum((counts - expected) ** 2 / expected), 15) > 1e-3


def test_photons_choose_their_port_and_are_absorbed_one_by_one():
    p = np.zeros((4, 3))
    p[3, 2] = 1
    true = {
        "efficiency": {"D1": 0.9, "D2": 0.2, "D3": 1, "D4": 0.5},
        "transmittance": {"signal": 0.3, "idler": 0.6},
    }
    counts = patterns(*record(lab(true, source={"P": p.tolist()}), 0.002), 0.002)

    def arm(t, r, n):
        none = (1 - t - r) ** n
        return [none, (1 - t) ** n - none, (1 - r) ** n - none, 1 - (1 - t) ** n - (1 - r) ** n + none]

    assert_poisson(counts, 152_000 * np.outer(arm(0.27, 0.14, 3), arm(0.6, 0.2, 2)).ravel())


def test_the_lab_is_wired_as_the_settings_say():
    detectors = {"D2": {"channel": -3, "efficiency": 0.8}, "D3": {"channel": 0, "efficiency": 0.5}}
    settings = lab(
        source=PAIRS,
        detectors=detectors,
        idler={"transmittance": 0.4},
        sync={"channel": 9, "divider": 8},
        pump={"rate_hz": 8e7},
    )
    found, counts = np.unique(record(settings, 0.1)[1], return_counts=True)
    assert found.tolist() == [-3, 0, 9]
    assert_poisson(counts[:2], 8e4 * np.array([0.8, 0.2]))
    assert counts[2] == 10**6


@pytest.mark.usefixtures("short_blocks")
@pytest.mark.parametrize("delay_ps", [-3_500_000, -40_000, 0, 5000, 2_700_000])
def test_partners_arrive_their_delays_apart_also_across_blocks(delay_ps):
    detectors = {"D1": {"efficiency": 1, "delay_ps": 100}, "D3": {"efficiency": 1}}
    true = {"delay_ps": {"D3": delay_ps}, "noise": {"D1": 0, "D3": 0}, "jitter_ps": 200}
    time_ps, channel = record(lab(true, source=PAIRS, detectors=detectors, sync={"divider": 1}), 0.002)
    assert (np.diff(time_ps) >= 0).all()
    signal, idler, sync = (time_ps[channel == c] - shift for c, shift in ((1, 100), (3, delay_ps), (5, 0)))
    first, last = sync[[400, -400]] + PERIOD / 2
    signal, idler = (t[(t > first) & (t < last)] for t in (signal, idler))
    assert len(signal) == len(idler) > 1300
    assert np.std(idler - signal) == pytest.approx(200 * math.sqrt(2), rel=0.08)
    assert abs(np.mean(idler - sync[np.rint(idler / PERIOD).astype(int)])) < 25


def test_default_jitter_stays_far_inside_the_gate():
    time_ps, channel = record(lab(QUIET, source=PAIRS), 0.5)
    assert abs(time_ps[channel < 5] % PERIOD - 5000).max() < 900


def test_tags_lie_on_the_taggers_ticks():
    time_ps, _ = record(lab(), 0.1)
    assert set(time_ps % 625) == {int(78.125 * n) for n in range(8)}


def test_a_blocked_pump_leaves_the_sync_and_dark_counts_at_all_times():
    time_ps, channel = record(lab({"pump_blocked": True, "noise": {"D1": 1e-3}}), 0.5)
    assert np.sum(channel == 5) == 500_000
    assert_poisson(patterns(time_ps, channel, 0.5)[8], 38e6 * 1e-3)
    assert_poisson(
        np.histogram(time_ps[channel == 1] % PERIOD, 10, (0, PERIOD))[0], 0.5 * SECOND * 1e-3 / 2500 / 10
    )
    assert_poisson(np.sum(channel == 2), 0.5 * SECOND * 2.11e-7 / 2500)


@pytest.mark.usefixtures("short_blocks")
@pytest.mark.parametrize("divider", [1, 7, 500])
def test_a_filter_passes_just_the_next_edge_after_a_click(divider):
    true = {"rate_hz": 76.0137e6}
    time_ps, channel = record(lab(true, source=PAIRS, sync={"divider": divider}), 0.002)
    clicks, edges = time_ps[channel < 5], time_ps[channel == 5]
    assert abs(edges - np.arange(len(edges)) * divider * SECOND / 76.0137e6).max() < 41
    time_ps, channel = record(lab(true, source=PAIRS, sync={"divider": divider, "filtered": True}), 0.002)
    np.testing.assert_array_equal(time_ps[channel < 5], clicks)
    np.testing.assert_array_equal(
        time_ps[channel == 5], np.unique(edges[edges.searchsorted(clicks[clicks < edges[-1]])])
    )


def test_the_laser_drifts_without_a_jump():
    time_ps, channel = record(lab({"pump_blocked": True, "drift_ppm": 100}, sync={"divider": 7600}), 26)
    gaps = np.diff(time_ps[channel == 5])
    assert gaps[:100].mean() == pytest.approx(1e8, abs=2)
    assert gaps[-20_000:].mean() == pytest.approx(1e8 / (1 + 1e-4), abs=20)
    assert abs(np.diff(gaps)).max() < 200


@pytest.mark.usefixtures("short_blocks")
def test_dead_time_blinds_one_detector_also_across_blocks():
    true = {"pump_blocked": True, "noise": {"D1": 0.005, "D2": 0.005}, "dead_time_ps": 1_500_000}
    time_ps, channel = record(lab(true), 0.004)
    gaps = np.diff(time_ps[channel == 1]) - 1_500_000
    assert gaps.min() > -79
    assert stats.kstest(gaps, "expon", (0, 2500 / 0.005)).pvalue > 1e-3
    assert np.diff(time_ps[channel < 5]).min() < 10_000


@pytest.mark.usefixtures("short_blocks")
def test_afterpulses_follow_the_dead_time_also_across_blocks():
    true = {"dead_time_ps": 900_000, "afterpulse_probability": 0.4, "afterpulse_decay_ps": 3000}
    time_ps, channel = record(lab({"pump_blocked": True, "noise": {"D1": 5e-4}} | true), 0.008)
    gaps = np.diff(time_ps[channel == 1]) - 900_000
    assert np.mean(gaps < 25_000) == pytest.approx(0.4, abs=0.045)
    assert gaps[gaps < 25_000].mean() == pytest.approx(3000, rel=0.15)


def test_the_default_labs_afterpulses_fall_within_its_hold_off():
    settings = load_settings()
    true = settings.simulator
    assert true.afterpulse_probability > 0
    assert settings.gate.hold_off_ps > true.dead_time_ps + 10 * true.afterpulse_decay_ps


def test_brightness_steps_and_repeats():
    true = {"brightness_steps": [[0.1, 1.5], [0.2, 0]], "brightness_period_s": 0.3} | QUIET
    time_ps, channel = record(lab(true, source={"P": [[0.999, 0], [0, 0.001]]}), 0.9)
    seen = np.bincount((time_ps[channel == 1] - 3000) // 10**11, minlength=9)
    assert_poisson(seen, 7600 * 0.4952 * 0.562 * np.array([1, 1.5, 0] * 3))


@pytest.mark.parametrize(
    "tables", [{}, {"sync": {"divider": 1}}, {"pump": {"rate_hz": 1e3}, "sync": {"divider": 400}}], ids=str
)
def test_blocks_are_sorted_small_and_end_with_each_second(tables):
    ends = [0]
    for block in Simulator(lab({"delay_ps": {"D1": -(10**6)}}, **tables), seconds=1.0123).blocks():
        assert block.since_ps == (0 if len(ends) == 1 else None)
        assert (block.time_ps.dtype, block.channel.dtype) == (np.int64, np.int32)
        assert (np.diff(block.time_ps, prepend=ends[-1], append=block.until_ps - 1) >= 0).all()
        assert len(block.time_ps) < 250_000
        ends.append(block.until_ps)
    assert SECOND in ends
    assert ends[-1] == 1_012_300_000_000


def test_times_stay_exact_after_a_hundred_days():
    early, late = record(lab(), 0.2), record(lab(), 0.2, start_s=8_640_000)
    np.testing.assert_array_equal(late[0] - 8_640_000 * SECOND, early[0])


def test_the_clock_stops_before_it_wraps():
    with pytest.raises(DeviceError, match="106 days"):
        list(islice(Simulator(lab({"pump_blocked": True}), start_s=2**63 // SECOND - 1).blocks(), 100))


def test_seed_and_stream_decide_the_tags():
    def tags(seed, stream):
        return record(lab({"seed": seed}, source=PAIRS), 0.01, stream=stream)[0].tobytes()

    assert tags(1, 0) == tags(1, 0)
    assert len({tags(1, 0), tags(0, 1), tags(1, 1), tags(None, 0), tags(None, 0)}) == 5


@pytest.mark.parametrize(
    ("true", "tables", "words"),
    [
        ({"delay_ps": {"D2": 5}}, {"detectors": {"D1": {}}}, "names D2, which is not wired"),
        ({"brightness_steps": [[1, 200]]}, {"source": PAIRS}, "more than every pulse"),
        ({"brightness_steps": [[2, 1], [1, 2]]}, {}, "must rise"),
        ({"brightness_period_s": 2}, {}, "needs brightness_steps"),
        (
            {},
            {"device": {"kind": "replay", "path": "a"}, "detectors": {"D1": {"channel": 5, "efficiency": 1}}},
            "needs for the sync",
        ),
    ],
)
def test_an_impossible_lab_is_refused_with_the_cause(true, tables, words):
    with pytest.raises(SettingsError, match=words):
        record(lab(true, **tables), 0.01)


@pytest.mark.parametrize("seconds", [0, -1, 1e-14, math.nan, math.inf])
def test_an_impossible_duration_is_refused(seconds):
    with pytest.raises(InputError, match="Cannot simulate"):
        Simulator(lab(), seconds=seconds)
