import math

import numpy as np
import pytest

from pairscope.acquisition.count_all import align, measure_noise
from pairscope.acquisition.delays.links import Link, joined
from pairscope.hardware_sim.simulator import Simulator
from pairscope_core.patterns import DETECTORS
from pairscope_core.settings import load_settings, parse_settings
from testbed.command import pairscope, refusal_of, result_of
from tests.sweeps import quick_first

PERIOD_PS = 1e12 / 76e6
DEAD = {"dead_time_ps": 45_000, "afterpulse_probability": 0.005}


def on_simulator(measure, tables, seconds):
    settings = parse_settings(tables)
    device = Simulator(settings, seconds=seconds)
    return measure(device, device.blocks(), settings)


def codes(result):
    return [notice.code for notice in result.warnings]


@pytest.mark.parametrize(
    ("seed", "sync"),
    quick_first(1, [(seed, {"divider": 76}) for seed in range(1, 4)])
    + quick_first(1, [(seed, {"divider": 1, "filtered": True}) for seed in range(4, 7)])
    + quick_first(0, [(0, {"divider": 1})]),
)
def test_align_finds_delays_of_up_to_twenty_periods_to_within_100_ps(seed, sync):
    true_ps = np.random.default_rng(seed).uniform(-20, 20, 4) * PERIOD_PS
    true_ps[1] = round(true_ps[1] / PERIOD_PS) * PERIOD_PS + 20  # a peak that straddles the pulse
    simulator = {"seed": seed, "delay_ps": dict(zip(DETECTORS, true_ps.tolist(), strict=True)), **DEAD}
    found = on_simulator(align, {"simulator": simulator, "sync": sync}, 5)
    errors_ps = np.array([found.detectors[name].delay_ps for name in DETECTORS]) - true_ps
    assert np.abs(errors_ps - round(errors_ps[0] / PERIOD_PS) * PERIOD_PS).max() < 100
    assert all(delay.whole_pulses_known and delay.share_in_gate > 0.995 for delay in found.detectors.values())
    assert found.warnings == []


def test_align_reports_the_share_of_a_wide_peak_that_the_gate_catches():
    found = on_simulator(align, {"simulator": {"seed": 1, "jitter_ps": 1250}}, 2)
    for delay in found.detectors.values():
        assert delay.share_in_gate == pytest.approx(math.erf(1 / math.sqrt(2)), abs=0.01)
        assert delay.delay_ps == pytest.approx(5000, abs=100)
    assert codes(found) == ["gate_too_narrow"]


def test_align_says_that_independent_clicks_cannot_decide_whole_pulses():
    arm = [math.exp(-0.004) * 0.004**n / math.factorial(n) for n in range(5)]
    found = on_simulator(align, {"simulator": {"seed": 1}, "source": {"P": np.outer(arm, arm).tolist()}}, 2)
    assert not any(delay.whole_pulses_known for delay in found.detectors.values())
    assert codes(found) == ["offset_undecided"]


def test_align_gives_no_delay_for_a_detector_that_sees_only_noise():
    found = on_simulator(align, {"simulator": {"seed": 1, "efficiency": {"D2": 0}, "noise": {"D2": 1e-5}}}, 1)
    assert [delay.delay_ps is None for delay in found.detectors.values()] == [False, True, False, False]
    assert codes(found) == ["no_peak"]


def test_offsets_that_contradict_each_other_decide_nothing():
    offsets = {pair: Link(1, 9, False) for pair in [("a", "b"), ("b", "c"), ("a", "c")]}
    assert joined(list("abc"), offsets, 0.5) == [{"a": 0}, {"b": 0}, {"c": 0}]


def test_align_finds_the_two_pulse_offset_of_a_real_recording(recordings, tmp_path):
    config = tmp_path / "lab.toml"
    lines = (recordings / "eta.toml").read_text(encoding="utf-8").splitlines()
    config.write_text("\n".join(line for line in lines if "delay_ps" not in line), encoding="utf-8")
    recording = next((recordings / "eta").glob("*.timeres"))
    found = result_of("align", recording, "--config", config, "--write")["detectors"]
    assert found["D2"]["delay_ps"] - found["D1"]["delay_ps"] == pytest.approx(30_041 - 6058, abs=200)
    assert found["D2"]["evidence"].startswith("dip")
    assert result_of("analyze", recording, "--config", config)["metrics"]["g2_s"]["value"] < 0.03


def test_align_writes_delays_and_keeps_comments(tmp_path):
    config = tmp_path / "lab.toml"
    config.write_text(
        "# Table 2\n[simulator]\nseed = 3  # mine\ndelay_ps = { D3 = 40000 }\n", encoding="utf-8"
    )
    done = pairscope("align", "--config", config, "--seconds", 1, "--write")
    assert done.returncode == 0, done.stderr
    assert "SIMULATED" in done.stdout
    delays = [detector.delay_ps for detector in load_settings(config).detectors.values()]
    assert delays == pytest.approx([5000, 5000, 40_000, 5000], abs=30)
    assert config.read_text(encoding="utf-8").startswith("# Table 2\n[simulator]\nseed = 3  # mine\n")


@pytest.mark.parametrize("sync", [{"divider": 7600}, {"divider": 1, "filtered": True}])
def test_noise_finds_the_true_noise_with_the_pump_blocked(sync):
    true = {"D1": 1e-7, "D2": 3e-6, "D3": 2e-7, "D4": 1e-5}
    found = on_simulator(
        measure_noise, {"simulator": {"seed": 2, "pump_blocked": True, "noise": true}, "sync": sync}, 20
    )
    for name, dark in found.detectors.items():
        sigma = math.sqrt(true[name] / (20 * 76e6))
        assert dark.noise == pytest.approx(true[name], abs=4 * sigma)
        assert dark.noise_uncertainty == pytest.approx(sigma, rel=0.2)
    assert found.warnings == []


def test_noise_without_any_sync_is_the_dark_rate_times_the_gate(tmp_path):
    time_ps = np.arange(4001) * 10**9
    np.savez(tmp_path / "dark.npz", time_ps=time_ps, channel=np.arange(4001) % 4 + 1)
    found = result_of("noise", tmp_path / "dark.npz")
    assert found["detectors"]["D2"]["noise"] == pytest.approx(250 * 2.5e-9, rel=2e-3)
    assert [warning["code"] for warning in found["warnings"]] == ["no_sync"]


def test_noise_is_written_only_if_the_pump_was_blocked(tmp_path):
    config, text = tmp_path / "lab.toml", "[simulator]\nseed = 1\nnoise = { D1 = 1e-5 }\n"
    config.write_text(text, encoding="utf-8")
    assert "not blocked" in refusal_of("noise", "--config", config, "--seconds", 1, "--write")
    assert config.read_text(encoding="utf-8") == text
    config.write_text(text + "pump_blocked = true\n", encoding="utf-8")
    result_of("noise", "--config", config, "--seconds", 2, "--write")
    assert load_settings(config).detectors["D1"].noise == pytest.approx(1e-5, rel=0.1)
