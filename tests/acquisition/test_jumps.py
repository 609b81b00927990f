"""Garbage times and missing stretches, for a continuous pump and a pulsed one."""

import numpy as np
import pytest

import pairscope
from pairscope.acquisition.count_all import count_blocks
from pairscope.acquisition.jumps import believed
from pairscope.estimator.estimate import estimate
from pairscope_core.settings import parse_settings
from pairscope_core.tags import SECOND_PS, TagBlock

HOUR_PS = 3600 * SECOND_PS
PERFECT = {"delay_ps": 0, "efficiency": 1}
DETECTORS = {"detectors": {"D1": {"channel": 1} | PERFECT, "D3": {"channel": 3} | PERFECT}}
LABS = {
    "continuous": parse_settings(DETECTORS | {"pump": {"pulsed": False}}),
    "filtered": parse_settings(DETECTORS | {"pump": {"rate_hz": 1e7}, "sync": {"filtered": True}}),
}
RATE_HZ = 20_000


def tags_of(lab, seconds=2, seed=0):
    """Pairs that both detectors see, and for a pulsed pump the sync tag after each."""
    rng = np.random.default_rng(seed)
    pair_ps = np.unique(rng.integers(0, seconds * 10**7, seconds * RATE_HZ)) * 10**5
    if lab == "continuous":
        pair_ps += rng.integers(0, 10**5, len(pair_ps))
        return np.c_[pair_ps, pair_ps + 10].ravel(), np.tile(np.int32([1, 3]), len(pair_ps))
    return np.c_[pair_ps + 10, pair_ps + 20, pair_ps + 10**5].ravel(), np.tile(
        np.int32([1, 3, 5]), len(pair_ps)
    )


def blocks_of(time_ps, channel, cuts):
    parts = zip(np.split(time_ps, cuts), np.split(channel, cuts), strict=True)
    return [TagBlock(times, channels, int(times.max()) + 1) for times, channels in parts]


def result_of(lab, blocks):
    counted = count_blocks(blocks, None, LABS[lab])
    rate_hz = counted.survey.seen.pump_rate_hz
    singles = (
        estimate(counted.tally, LABS[lab].to_calibration(), rate_hz=rate_hz).figures["singles_s_hz"].value
    )
    return singles, counted.survey.seen.duration_ps / SECOND_PS, {n.code: n.message for n in counted.notices}


@pytest.mark.parametrize("lab", LABS)
@pytest.mark.parametrize(
    "place", [29_999, 30_000, 20_000, -1], ids=["ends a block", "begins one", "inside", "last"]
)
def test_one_garbage_time_is_left_out(lab, place):
    time_ps, channel = tags_of(lab)
    time_ps[place] += HOUR_PS
    singles, duration_s, warned = result_of(lab, blocks_of(time_ps, channel, [30_000, 60_000]))
    assert (singles, duration_s) == pytest.approx((RATE_HZ, 2), rel=0.01)
    assert list(warned) == ["time_jump"]
    assert "One tag is 3,600 s ahead" in warned["time_jump"].replace("3,599", "3,600")


@pytest.mark.parametrize("lab", LABS)
@pytest.mark.parametrize("cuts", [[], [30_000], [30_001, 30_005, 30_100]])
def test_a_jump_that_later_tags_confirm_is_not_counted_wherever_the_blocks_end(lab, cuts):
    time_ps, channel = tags_of(lab)
    time_ps[30_000:] += HOUR_PS
    singles, duration_s, warned = result_of(lab, blocks_of(time_ps, channel, cuts))
    assert (singles, duration_s) == pytest.approx((RATE_HZ, 3602), rel=0.01)
    assert warned.keys() == {"time_jump", "lost_time"}
    assert "was not counted" in warned["time_jump"]


@pytest.mark.parametrize("lab", LABS)
def test_a_short_missing_stretch_is_named_and_said_to_be_counted(lab):
    time_ps, channel = tags_of(lab)
    time_ps[30_000:] += SECOND_PS // 2
    singles, _, warned = result_of(lab, blocks_of(time_ps, channel, []))
    assert singles == pytest.approx(RATE_HZ * 2 / 2.5, rel=0.01)
    assert "counted as darkness" in warned["time_jump"]


@pytest.mark.parametrize("seed", range(10))
def test_faint_light_and_a_shutter_that_leaves_dark_counts_are_no_jump(seed):
    rng = np.random.default_rng(seed)
    waits_ps = np.concatenate(
        [rng.exponential(SECOND_PS / hz, n) for hz, n in ((1e5, 999), (2, 3000), (1e5, 999))]
    )
    time_ps = (waits_ps.cumsum().astype(np.int64)[:, None] + np.arange(4)).ravel()  # they come in fours
    cuts = np.unique(rng.integers(1, len(time_ps), 50))
    passed = list(believed(blocks_of(time_ps, np.ones(len(time_ps), np.int32), cuts)))
    assert np.concatenate([block.time_ps for block in passed]).tolist() == time_ps.tolist()
    assert not any(block.notices or block.lost for block in passed)


def test_darkness_that_the_devices_clock_vouches_for_is_counted_but_a_garbage_clock_is_not_believed():
    time_ps, channel = tags_of("continuous")
    time_ps[30_000:] += 5 * SECOND_PS
    light, again = blocks_of(time_ps, channel, [30_000])
    ends_ps = [light.until_ps + n * SECOND_PS // 10 for n in range(1, 51)]
    ends_ps[20] += HOUR_PS
    dark = [TagBlock(time_ps[:0], channel[:0], until_ps) for until_ps in ends_ps]
    singles, duration_s, warned = result_of("continuous", [light, *dark, again])
    assert (singles, duration_s) == pytest.approx((RATE_HZ * 2 / 7, 7), rel=0.01)
    assert "time_jump" not in warned


def test_a_continuous_pump_that_drifts_is_named_and_a_steady_one_is_not():
    time_ps, channel = tags_of("continuous", seconds=4)
    dimmed = (time_ps < 2 * SECOND_PS) | (np.arange(len(time_ps)) // 2 % 4 > 0)
    for kept, codes in (slice(None), []), (dimmed, ["drift"]):
        tally = count_blocks(blocks_of(time_ps[kept], channel[kept], []), None, LABS["continuous"]).tally
        warnings = estimate(tally, LABS["continuous"].to_calibration()).warnings
        assert [notice.code for notice in warnings] == codes
    assert "singles by 14 % rms" in warnings[0].message  # 1 and 0.75, about their mean


@pytest.mark.parametrize("stray", ["ten minutes early", "just after a click"])
def test_one_stray_tag_does_not_hide_a_dead_time(stray):
    time_ps = 600 * SECOND_PS + np.random.default_rng(0).exponential(2e7, 50_000).astype(np.int64).cumsum()
    time_ps += 2 * 10**6 * np.arange(len(time_ps))
    time_ps = np.sort(np.r_[0 if "early" in stray else time_ps[99] + 1000, time_ps])
    assert "dead_time" in result_of("continuous", blocks_of(time_ps, np.ones(len(time_ps), np.int32), []))[2]


@pytest.mark.parametrize(
    ("name", "is_true"), [("jump", True), ("stray-first-tag", True), ("missing-stretch", False)]
)
def test_the_cases_with_gaps_are_named(cases, name, is_true):
    result = pairscope.analyze(cases / "checks" / f"{name}.npz")
    assert "time_jump" in [notice.code for notice in result.warnings]
    if is_true:
        singles = result.figures["singles_s_hz"]
        assert singles.value == pytest.approx(60_400, abs=3 * singles.sigma)
