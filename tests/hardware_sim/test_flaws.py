import hashlib
import math

import numpy as np
import pytest
from scipy import stats

from pairscope.hardware_sim import simulator
from pairscope_core.errors import SettingsError
from pairscope_core.settings import Settings
from tests.hardware_sim.test_simulator import (
    PAIRS,
    PERIOD,
    QUIET,
    SECOND,
    assert_poisson,
    lab,
    patterns,
    record,
)

# One perfect detector, and a photon in half of the pulses: its clicks trace the brightness.
TRACER = {"source": {"P": [[0.5], [0.5]]}, "detectors": {"D1": {"efficiency": 1, "noise": 0}}}


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr(simulator, "BLOCK_LENGTHS_PS", (10**7,))


def lit(true, seconds):
    """For each pulse, whether it gave a click."""
    time_ps, channel = record(lab(true, **TRACER), seconds)
    pulses = np.rint((time_ps[channel == 1] - 5000) / PERIOD).astype(int)
    return np.bincount(pulses, minlength=round(76e6 * seconds))


def correlation(clicks, shift):
    return np.mean(clicks[shift:] * clicks[:-shift]) / clicks.mean() ** 2


def test_a_lab_without_flaws_gives_the_tags_of_the_first_release():
    true = {"seed": 3, "drift_ppm": 1, "dead_time_ps": 45000, "afterpulse_probability": 0.05}
    time_ps, channel = record(lab(true, source=PAIRS), 0.06)
    assert hashlib.sha256(time_ps.tobytes() + channel.tobytes()).hexdigest()[:16] == "6478cccc14908d98"


@pytest.mark.usefixtures("short_blocks")
@pytest.mark.parametrize("delay_ps", [12_500, 25_000_000])
def test_an_echo_repeats_a_share_of_the_clicks_even_within_the_dead_time(delay_ps):
    true = {"echo_probability": {"D1": 0.3}, "echo_delay_ps": delay_ps, "dead_time_ps": 50_000}
    time_ps, channel = record(lab(true, source=PAIRS, pump={"rate_hz": 76.01e6}), 0.02)
    assert (np.diff(time_ps) >= 0).all()
    first, second = time_ps[channel == 1], time_ps[channel == 2]
    assert_poisson(np.isin(first + delay_ps, first).sum(), 0.3 / 1.3 * len(first))
    assert np.isin(second + delay_ps, second).sum() < 5


@pytest.mark.parametrize("photons", [1, 3])
def test_crosstalk_fires_the_partner_once_per_click_in_its_own_gate(photons):
    p = np.zeros((photons + 1, 2))
    p[0, 0], p[photons, 1] = 0.9, 0.1
    true = QUIET | {
        "crosstalk": {"signal": 0.2},
        "efficiency": {"D1": 1, "D2": 0, "D3": 0, "D4": 1},
        "transmittance": {"signal": 1, "idler": 0},
        "delay_ps": {"D2": -30_000, "D3": 45_000},
    }
    settings = lab(true, source={"P": p.tolist()}, signal={"crosstalk": 0.9}, idler={"crosstalk": 0.05})
    time_ps, channel = record(settings, 0.005)
    assert (np.diff(time_ps) >= 0).all()
    counts = patterns(time_ps + 35_000 * (channel == 2) - 40_000 * (channel == 3), channel, 0.005)
    assert_poisson(
        counts[[0b1001, 0b1011, 0b1101, 0b1111]], 38_000 * np.outer([0.8, 0.2], [0.95, 0.05]).ravel()
    )


def test_crosstalk_follows_dark_counts_and_needs_a_wired_partner():
    true = {"pump_blocked": True, "noise": {"D1": 1e-3, "D2": 0, "D3": 1e-3}}
    tables = {"signal": {"crosstalk": 0.1}, "idler": {"crosstalk": 0.1}}
    _, channel = record(lab(true, detectors={"D1": {}, "D2": {}, "D3": {}}, **tables), 0.05)
    assert_poisson(np.bincount(channel)[:5], np.array([0, 20_000, 2000, 20_000, 0]))


def test_background_is_flat_and_goes_with_the_pump():
    true, dark = {"background_hz": 2e5}, {"source": {"P": [[1]]}, "detectors": {"D1": {"noise": 0}}}
    time_ps, channel = record(lab(true, **dark), 0.1)
    assert set(channel) == {1, 5}
    assert_poisson(np.histogram(time_ps[channel == 1] % PERIOD, 10, (0, PERIOD))[0], 2000)
    assert set(record(lab(true | {"pump_blocked": True}, **dark), 0.1)[1]) == {5}


@pytest.mark.usefixtures("short_blocks")
def test_a_chopper_is_open_for_its_share_of_each_turn():
    clicks = lit({"chopper_hz": 19_000, "chopper_open_share": 0.25}, 0.002).reshape(38, 4, 1000)
    assert_poisson(clicks.sum(axis=(0, 2)), np.array([19_000, 0, 0, 0]))


@pytest.mark.usefixtures("short_blocks")
def test_a_picker_passes_every_nth_pulse():
    clicks = lit({"picker_divider": 7}, 0.0007).reshape(-1, 7)
    assert_poisson(clicks.sum(axis=0), np.array([3800, *[0] * 6]))


@pytest.mark.parametrize(("on_ps", "off_ps"), [(20_000, 60_000), (3e6, 1e6)])
def test_blinking_has_the_correlation_of_a_telegraph(on_ps, off_ps):
    clicks = lit({"blink_on_ps": on_ps, "blink_off_ps": off_ps}, 0.04)
    assert clicks.mean() == pytest.approx(0.5 * on_ps / (on_ps + off_ps), rel=0.02)
    for shift in 1, 3, 50, 300:
        expected = 1 + off_ps / on_ps * math.exp(-shift * PERIOD * (1 / on_ps + 1 / off_ps))
        assert correlation(clicks, shift) == pytest.approx(expected, rel=0.02)


@pytest.mark.usefixtures("short_blocks")
def test_blinking_keeps_its_state_across_blocks():
    blocks = lit({"blink_on_ps": 2e8, "blink_off_ps": 2e8}, 0.02).reshape(-1, 760).any(axis=1)
    assert np.count_nonzero(np.diff(blocks)) == pytest.approx(100, abs=35)


def test_pump_noise_has_its_rms_and_correlation_time():
    clicks = lit({"pump_noise_rms": 0.4, "pump_noise_correlation_ps": 20 * PERIOD}, 0.04)
    assert clicks.mean() == pytest.approx(0.5, rel=0.01)
    for shift in 1, 20, 200:
        assert correlation(clicks, shift) == pytest.approx(1 + 0.16 * math.exp(-shift / 20), abs=0.005)


def test_pump_noise_raises_two_pairs_by_the_mean_square_of_the_brightness():
    tables = TRACER | {"source": {"P": [[0.9], [0], [0.1]]}}
    _, channel = record(lab({"pump_noise_rms": 0.5, "pump_noise_correlation_ps": 1}, **tables), 0.01)
    assert_poisson(np.sum(channel == 1) / 2, 76_000 * 1.25)


def test_a_lifetime_gives_an_exponential_tail():
    time_ps, channel = record(lab(QUIET | {"lifetime_ps": 800, "jitter_ps": 0}, source=PAIRS), 0.02)
    late_ps = (time_ps[channel < 5] - 4900) % PERIOD - 100
    assert late_ps.min() > -79
    assert late_ps.mean() == pytest.approx(800, rel=0.03)
    assert np.mean(late_ps > 1600) == pytest.approx(math.exp(-2), abs=0.012)


def test_a_reflection_delays_a_share_of_the_photons_and_adds_none():
    true = QUIET | {"reflection_share": {"D1": 0.25}, "reflection_delay_ps": 4000}
    time_ps, channel = record(lab(true, source=PAIRS), 0.05)
    peaks = [np.histogram(time_ps[channel == c] % PERIOD, [4000, 6000, 8000, 10_000])[0] for c in (1, 2)]
    assert_poisson(peaks[0], 38_000 * 0.4952 * 0.562 * np.array([0.75, 0, 0.25]))
    assert peaks[1][2] == 0


@pytest.mark.usefixtures("short_blocks")
@pytest.mark.parametrize("sync", [{"divider": 1}, {"divider": 7}, {"filtered": True}], ids=str)
def test_a_ringing_sync_repeats_every_edge_and_changes_nothing_else(sync):
    true = {"rate_hz": 76.0137e6}
    time_ps, channel = record(lab(true, source=PAIRS, sync=sync), 0.001)
    rung_ps, rung = record(lab(true | {"sync_ring_ps": 5000}, source=PAIRS, sync=sync), 0.001)
    assert (np.diff(rung_ps) >= 0).all()
    np.testing.assert_array_equal(rung_ps[rung < 5], time_ps[channel < 5])
    edges = np.add.outer(time_ps[channel == 5], [0, 5000]).ravel()
    np.testing.assert_array_equal(rung_ps[rung == 5], edges[edges < 10**9])


def test_the_light_follows_a_step_in_the_pumps_rate():
    true = QUIET | {"rate_steps": [[0.013, 1.01]]}
    time_ps, channel = record(lab(true, source=PAIRS, sync={"divider": 76}), 0.03)
    edges = time_ps[channel == 5]
    assert np.diff(edges[edges < 0.013 * SECOND]).mean() == pytest.approx(1e6, abs=1)
    assert np.diff(edges[edges > 0.013 * SECOND]).mean() == pytest.approx(1e6 / 1.01, abs=1)
    clicks = time_ps[(channel < 5) & (time_ps > 0.014 * SECOND)]
    phases = (clicks - edges[edges.searchsorted(clicks) - 1]) % (PERIOD / 1.01)
    assert stats.tstd(phases) == pytest.approx(150, rel=0.1)


def test_settings_with_flaws_survive_being_passed_on():
    settings = lab({"background_hz": 1e3, "echo_probability": 0.1, "echo_delay_ps": 1e4}, **TRACER)
    copy = Settings.model_validate_json(settings.model_dump_json())
    np.testing.assert_array_equal(record(copy, 1e-4)[0], record(settings, 1e-4)[0])


@pytest.mark.parametrize(
    ("true", "tables", "words"),
    [
        ({"noise": {"D2": 1e-3}}, {"gate": {"width_ps": 2.5}}, r"D2, .* 4e\+08 dark counts .* picoseconds"),
        ({"background_hz": 1e12}, {}, "background_hz is 1e"),
        ({"background_hz": {"D2": 5}}, {"detectors": {"D1": {}}}, "names D2, which is not wired"),
        ({"echo_probability": 0.5}, {}, "needs echo_delay_ps"),
        ({"reflection_share": {"D1": 0.5}}, {}, "needs reflection_delay_ps"),
        ({"blink_on_ps": 1e6}, {}, "needs blink_off_ps"),
        ({"rate_steps": [[2, 1], [1, 2]]}, {}, "rate_steps must rise"),
        ({"pump_noise_rms": 0.5}, {"source": {"P": [[0.1], [0.9]]}}, "pump_noise_rms"),
    ],
)
def test_an_impossible_flaw_is_refused_with_the_cause(true, tables, words):
    with pytest.raises(SettingsError, match=words):
        record(lab(true, **tables), 0.01)
