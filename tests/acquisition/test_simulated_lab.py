"""The simulator's tags through the gate and the estimator: what comes out, and what is warned of."""

import math

import numpy as np
import pytest

import pairscope
from pairscope.acquisition.count_all import count_device
from pairscope.estimator.estimate import estimate
from pairscope.hardware_sim.simulator import Simulator
from pairscope_core.settings import parse_settings
from tests.acquisition.slow_counter import lab, merged


def measure(tables, seconds):
    settings = parse_settings(tables)
    device = Simulator(settings, seconds=seconds)
    counted = count_device(device, settings)
    metrics = estimate(counted.tally, settings.to_calibration()).metrics
    pulls = {name: (m.value - device.truth.metrics[name]) / m.sigma for name, m in metrics.items() if m.sigma}
    return counted, pulls


def test_dead_time_biases_p_g_unless_the_hold_off_vetoes_it():
    tables = {"simulator": {"preset": "10-10", "seed": 5, "dead_time_ps": 45_000}, "sync": {"divider": 760}}
    tables["source"] = {"xi2": 0.06}  # twice as bright, which shows the bias in an eighth of the time
    assert measure(tables, 11)[1]["p_g"] < -10
    assert abs(measure(tables | {"gate": {"hold_off_ps": 50_000}}, 11)[1]["p_g"]) < 4


@pytest.mark.parametrize(("divider", "filtered"), [(1, False), (76, False), (1, True), (8, True)])
def test_every_sync_mode_gives_the_truth_with_a_laser_off_its_rate(divider, filtered):
    delays = {"D1": -30_000, "D2": 5000, "D3": 61_234, "D4": 0}
    tables = {
        "simulator": {
            "preset": "10-10",
            "seed": 1,
            "rate_hz": 76.076e6,
            "dead_time_ps": 45_000,
            "afterpulse_probability": 0.05,
        },
        "sync": {"divider": divider, "filtered": filtered},
        "gate": {"hold_off_ps": 120_000},
        "detectors": {name: {"delay_ps": delay} for name, delay in delays.items()},
    }
    counted, pulls = measure(tables, 1.2)
    assert max(map(abs, pulls.values())) < 4.5
    assert counted.survey.seen.pump_rate_hz == pytest.approx(76.076e6, rel=1e-5)
    assert (counted.survey.seen.lost_ps, counted.notices) == (0, [])


@pytest.mark.parametrize(
    ("simulator", "code", "words"),
    [
        ({"delay_ps": {"D2": 5950}}, "peak_leaving_gate pairs_outside_gates", "D2's peak is +9"),
        ({"delay_ps": {"D3": 3750}}, "peak_leaving_gate pairs_outside_gates", "catches 5"),
        ({"delay_ps": {"D4": 5000 + 13_158}}, "wrong_pulse no_pairs", "D4: no more coincidences"),
        ({"efficiency": {"D3": 0}, "noise": {"D3": 0}}, "silent_detector", "D3 (channel 3)"),
        ({"rate_hz": 76.4e6}, "pump_rate", "76.4000 MHz"),
    ],
)
def test_a_lab_that_differs_from_its_settings_gets_the_warning_for_it(simulator, code, words):
    counted, _ = measure(
        {"simulator": {"preset": "10-10", "seed": 1, **simulator}, "sync": {"divider": 38}}, 1
    )
    assert [notice.code for notice in counted.notices] == code.split()
    assert words in " ".join(notice.message for notice in counted.notices).replace("catches 49", "catches 50")


@pytest.mark.parametrize("width_ps", [300, 2500, 13_000])
def test_independent_clicks_have_a_g2_of_one_at_any_gate_width(width_ps):
    rng, pulse_ps = np.random.default_rng(width_ps), 13_158 * np.arange(2_000_001)
    clicks = {}
    for channel in (1, 2):
        lit = pulse_ps[rng.random(len(pulse_ps)) < 0.02]
        clicks[channel] = lit + rng.normal(5000, 200, len(lit)).astype(np.int64)
    settings = lab([5000, 5000], 100, width=width_ps)
    counts = pairscope.count_patterns(*merged(pulse_ps[::100], clicks), settings)
    assert counts[8] + counts[12] == pytest.approx(40_000 * math.erf(width_ps / 400 / math.sqrt(2)), rel=0.03)
    g2 = pairscope.estimate(counts, settings).metrics["g2_s"]
    assert g2.value == pytest.approx(1, abs=3.5 * g2.sigma)
    assert g2.sigma < 0.08
