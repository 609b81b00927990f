"""The delay histogram of tags: its peak, the gates that it checks, and tags that are not what they seem."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pairscope
from benchmarks.unknown_labs import judge_all, judge_odd
from benchmarks.widths import SHAPES, coverage
from testbed.command import pairscope as command
from testbed.command import refusal_of, result_of
from testbed.labs import odd
from testbed.labs.draw import squeezed
from testbed.labs.model import Lab
from testbed.stack import write_settings

LAB = Lab(
    rate_hz=80e6, pulses=3_000_000, pairs=squeezed(0.01, 5), coupling=(0.6, 0.6), divider=80, jitter_ps=100
)
GAUSSIAN_FWHM = math.sqrt(8 * math.log(2))


def saved(folder, tags):
    np.savez(path := folder / "tags.npz", time_ps=tags[0], channel=tags[1])
    return path


def tags_of(lab):
    return lab.tags(np.random.default_rng(0))


def settings(folder, width_ps=2000, pulsed=True, **delays_ps):
    detectors = {f"D{n}": {"channel": n, "delay_ps": delays_ps.get(f"D{n}", 5000)} for n in (1, 2, 3, 4)}
    tables = {
        "pump": {"rate_hz": 80e6, "pulsed": pulsed},
        "sync": {"divider": 80},
        "gate": {"width_ps": width_ps},
    }
    return write_settings(
        folder / "lab.toml",
        tables | {"detectors": detectors, "device": {"kind": "replay", "path": "tags.npz"}},
    )


def warned(estimate):
    return {notice.code: notice.message for notice in estimate.warnings}


def is_near(figure, true, sigmas=4):
    return abs(figure.value - true) < sigmas * figure.sigma < 0.2 * abs(true) + 20


@pytest.mark.parametrize(
    ("name", "klyshko", "sigma", "code"),
    [
        ("two-peaks.npz", 0.074, 0.002, None),
        ("good-herald.npz", 0.299, 0.002, None),
        ("herald-filter.npz", None, None, "filtered_tags"),
        ("coincidence-filter.ptu", None, None, "filtered_tags"),
        ("both-edges.npz", None, None, "copied_channel"),
        ("delayed-copy.npz", 0.30, 0.003, "copied_channel"),
        ("uneven-trigger.npz", 0.40, 0.02, None),
    ],
)
def test_the_cases_of_delays(cases, name, klyshko, sigma, code):
    estimate = pairscope.analyze(cases / "checks" / name)
    blamed = {"late_light", "filtered_tags", "copied_channel", "pairs_outside_gates", "channels_left_out"}
    assert warned(estimate).keys() & blamed == ({code} if code else set())
    if klyshko:
        assert estimate.figures["klyshko_s"].value == pytest.approx(klyshko, abs=3 * sigma)
        assert estimate.timing.in_gates > 0.99


@pytest.mark.parametrize("tick_ps", [1, 78.125])
def test_the_peak_has_the_width_of_two_jitters_and_each_detector_that_of_one(tmp_path, tick_ps):
    path = saved(tmp_path, tags_of(replace(LAB, tick_ps=tick_ps)))
    estimate = pairscope.analyze(path, settings(tmp_path, D3=4800, D4=4800))
    timing = estimate.timing
    assert is_near(timing.fwhm_ps, GAUSSIAN_FWHM * 100 * math.sqrt(2))
    assert is_near(timing.centre_ps, 200)
    assert [one.fwhm_ps.value for one in timing.detectors.values()] == pytest.approx([235.5] * 4, rel=0.05)
    assert (timing.decay_s_ps, timing.decay_i_ps, timing.in_gates > 0.999) == (None, None, True)
    assert timing.sampled_s == pytest.approx(3 / 80, rel=1e-3)
    table = estimate.delays.to_pandas().query("pair == 'signal-idler' and abs(delay_ps - 200) < 1000")
    signal, idler = odd.arms_of(LAB, tags_of(LAB))
    plain = (idler.searchsorted(signal + 1000) - idler.searchsorted(signal - 1000)).sum()
    assert table.counts.sum() == pytest.approx(plain, rel=0.002)


def test_a_cavitys_tails_are_told_apart_by_their_side(tmp_path):
    rng = np.random.default_rng(0)
    born_ps = rng.uniform(0, 2e11, 20_000)
    arms = [
        (born_ps + rng.exponential(decay_ps, 20_000))[rng.random(20_000) < 0.5] for decay_ps in (700, 2100)
    ]
    order = np.argsort(time_ps := np.concatenate(arms).astype(np.int64))
    path = saved(tmp_path, (time_ps[order], np.repeat([1, 3], list(map(len, arms)))[order]))
    timing = pairscope.analyze(path, settings(tmp_path, 5000, pulsed=False)).timing
    assert is_near(timing.decay_s_ps, 700)
    assert is_near(timing.decay_i_ps, 2100)
    assert is_near(timing.fwhm_ps, math.log(2) * 2800)
    outside = (700 * math.exp(-2500 / 700) + 2100 * math.exp(-2500 / 2100)) / 2800
    assert timing.in_gates == pytest.approx(1 - outside, abs=0.025)


def test_a_peak_of_another_shape_has_its_width_read_off(tmp_path):
    rng = np.random.default_rng(0)
    born_ps = rng.uniform(0, 2e11, 60_000)
    arms = [born_ps[:40_000], born_ps[20_000:] + rng.uniform(-500, 500, 40_000)]
    order = np.argsort(time_ps := np.concatenate(arms).astype(np.int64))
    path = saved(tmp_path, (time_ps[order], np.repeat([1, 3], 40_000)[order]))
    assert is_near(pairscope.analyze(path, settings(tmp_path, pulsed=False)).timing.fwhm_ps, 1000)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_widths_interval_holds_the_truth_from_a_hundred_pairs(shape):
    assert (
        coverage(shape, 100, 78.125, trials=40) >= 0.85
    )  # `benchmarks.widths` gives the share to a per cent


def test_gates_on_different_pulses_of_a_burst_are_found_out_and_align_mends_them(tmp_path):
    path = saved(tmp_path, tags_of(replace(LAB, second_time=(0.5, 5000))))
    config = settings(tmp_path, 11_000, D1=7500, D2=7500, D3=1250, D4=1250)
    before = pairscope.analyze(path, config)
    assert before.timing.in_gates == pytest.approx(0.5, abs=0.03)
    assert "pairscope align" in warned(before)["pairs_outside_gates"]
    assert "late_light" not in warned(before)
    command("align", path, "--config", config, "--write")
    after = pairscope.analyze(path, config)
    assert "pairs_outside_gates" not in warned(after)
    assert is_near(after.figures["klyshko_s"], 0.36)


@pytest.mark.parametrize(
    ("change", "width_ps", "advice"),
    [({"jitter_ps": 600}, 2000, "Widen gate.width_ps"), ({"lifetime_ps": 9000}, 12_000, "--continuous")],
)
def test_after_align_no_warning_advises_align(tmp_path, change, width_ps, advice):
    path = saved(tmp_path, tags_of(replace(LAB, **change)))
    command("align", path, "--config", config := settings(tmp_path, width_ps), "--write")
    estimate = pairscope.analyze(path, config)
    assert advice in warned(estimate)["pairs_outside_gates"]
    assert not [code for code, message in warned(estimate).items() if "pairscope align" in message]
    assert is_near(estimate.timing.klyshko_s, 0.36)


def test_a_peak_wider_than_a_period_is_counted_by_windows_and_no_warning_sends_back(tmp_path):
    path = saved(tmp_path, tags_of(replace(LAB, lifetime_ps=9000)))
    estimate = pairscope.analyze(path, continuous=True)
    assert "pulsed_light" not in warned(estimate)
    assert is_near(estimate.figures["klyshko_s"], 0.36)


@pytest.mark.parametrize("later_ps", [-40_000, 300_000])
def test_an_uneven_trigger_does_no_harm_whether_the_light_is_before_or_after_it(tmp_path, later_ps):
    rng = np.random.default_rng(0)
    sync_ps = np.cumsum(rng.normal(2e7, 4e5, 30_000))
    born_ps = sync_ps[rng.random(30_000) < 0.05] + later_ps
    arms = [rng.normal(born_ps, 200)[rng.random(len(born_ps)) < 0.5] for _ in range(2)]
    order = np.argsort(time_ps := np.concatenate([*arms, sync_ps]).astype(np.int64))
    estimate = pairscope.analyze(
        saved(tmp_path, (time_ps[order], np.repeat([1, 2, 5], [*map(len, arms), 30_000])[order]))
    )
    assert is_near(estimate.figures["klyshko_s"], 0.5 - 0.025)
    assert estimate.pulses == pytest.approx(30_000, abs=3)


@pytest.mark.parametrize("heights", [(1, 0.9, 0.95, 0.8), (1, 0.6, 0.9, 0.7)])
def test_a_laser_of_four_unequal_pulses_needs_no_sync_and_no_rate(tmp_path, heights):
    rng = np.random.default_rng(0)
    pulse = np.cumsum(rng.geometric(0.002, 200_000))
    pulse = pulse[rng.random(len(pulse)) < np.array(heights)[pulse % 4]]
    arms = [rng.normal(pulse * 3125.3, 150)[rng.random(len(pulse)) < 0.3] for _ in range(2)]
    order = np.argsort(time_ps := np.concatenate(arms).astype(np.int64))
    estimate = pairscope.analyze(
        saved(tmp_path, (time_ps[order], np.repeat([1, 2], list(map(len, arms)))[order]))
    )
    assert is_near(estimate.figures["klyshko_s"], 0.3)
    assert "pump_undecided" in warned(estimate)


def test_a_faint_channel_is_not_left_out_in_silence(tmp_path):
    time_ps, channel = tags_of(LAB)
    channel[np.flatnonzero(channel == 1)[:20]] = 7
    assert "channel 7" in warned(pairscope.analyze(saved(tmp_path, (time_ps, channel))))["channels_left_out"]


@pytest.mark.slow
def test_labs_whose_tags_mislead_are_right_or_named():
    assert [verdict for verdict in judge_all(range(5, 20), judge_odd) if verdict.detail] == []


def test_the_report_of_a_file_has_its_histograms(tmp_path):
    path = saved(tmp_path, tags_of(LAB))
    result = result_of("analyze", path, "--config", settings(tmp_path), "--report", tmp_path / "lab.html")
    assert list(result["delays"]["pairs"]) == ["signal-idler", "D1-D2", "D3-D4"]
    assert "Coincidences against delay" in (tmp_path / "lab.html").read_text(encoding="utf-8")
    assert "--histogram" in refusal_of("analyze", path, "--histogram", "pairs", "--row-s", 1)
