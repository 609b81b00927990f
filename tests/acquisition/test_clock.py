"""The pulse clock, on the kinds of input that have tripped other tools."""

import numpy as np
import pytest

from pairscope.acquisition.count_all import count_blocks
from pairscope.acquisition.counter import Counter
from pairscope.acquisition.survey.sample import Sampler
from pairscope_core.errors import InputError, SettingsError
from pairscope_core.tags import TagBlock
from tests.acquisition.slow_counter import SYNC, count, lab, merged, seconds_of

MODES = [(1, False), (76, False), (4096, False), (1, True), (8, True)]


def stream(pulses, clicks, divider=1, filtered=False, rate=76e6, drift=0.0, seed=0):
    """D1 clicks in random pulses, on a 78.125 ps grid. Returns sync times, click times and pulses spanned."""
    lit = np.unique(np.random.default_rng(seed).integers(divider, pulses - 2 * divider, clicks))
    synced = np.unique(np.r_[0, lit // divider + 1] * divider) if filtered else np.arange(0, pulses, divider)

    def time_ps(number, delay=0):
        exact = number * (1e12 / rate) * (1 + drift * number / pulses) + delay
        return np.rint(np.rint(exact / 78.125) * 78.125).astype(np.int64)

    return time_ps(synced), time_ps(lit, 5000), int(synced[-1]) + 1


@pytest.mark.parametrize(("divider", "filtered"), MODES)
@pytest.mark.parametrize("rate", [76e6, 76.001e6, 76.076e6, 75.924e6])
def test_a_laser_off_its_nominal_rate_gives_the_same_counts_and_shows_its_rate(divider, filtered, rate):
    sync_ps, click_ps, pulses = stream(2_000_000, 2000, divider, filtered, rate)
    whole = count(*merged(sync_ps, {1: click_ps}), lab([5000], divider, filtered))
    assert (whole.counts[8], sum(whole.counts), whole.lost_ps) == (len(click_ps), pulses, 0)
    assert whole.pump_rate_hz == pytest.approx(rate, rel=2e-6)
    time_ps, channel = merged(sync_ps, {1: click_ps})
    block = TagBlock(time_ps, channel, int(time_ps[-1]) + 1)
    assert count_blocks([block], None, lab([5000], divider, filtered)).notices == []


@pytest.mark.parametrize("clicks", [300, 94_200])
@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_filtered_sync_finds_every_pulse(clicks, seed):
    sync_ps, click_ps, pulses = stream(400_000_000, clicks, 1, True, 76.07e6, seed=seed)
    whole = count(*merged(sync_ps, {1: click_ps}), lab([5000], 1, True))
    assert (whole.counts[8], sum(whole.counts), whole.lost_ps) == (len(click_ps), pulses, 0)


@pytest.mark.parametrize(("divider", "filtered"), [(76, False), (65_535, False), (1, True)])
def test_the_clock_follows_a_drifting_laser(divider, filtered):
    sync_ps, click_ps, pulses = stream(200_000_000, 100_000, divider, filtered, drift=2e-5)
    whole = count(*merged(sync_ps, {1: click_ps}), lab([5000], divider, filtered))
    assert (whole.counts[8], sum(whole.counts), whole.lost_ps) == (len(click_ps), pulses, 0)


@pytest.mark.parametrize(
    ("true", "said", "filtered", "words"),
    [
        (8, 1, False, r"9\.500 MHz.*sync\.divider = 8"),
        (1, 8, False, r"76\.00 MHz.*sync\.divider = 1\b"),
        (75, 76, False, r"sync\.divider = 75"),
        (1, 76, True, r"76\.00 MHz.*sync\.divider = 1\b"),
    ],
)
def test_a_wrong_divider_is_an_error_that_names_the_rate_and_the_likely_one(true, said, filtered, words):
    sync_ps, click_ps, _ = stream(100_000, 500, true, filtered)
    with pytest.raises(SettingsError, match=words):
        count(*merged(sync_ps, {1: click_ps}), lab([5000], said, filtered))


def test_a_filtered_sync_that_the_settings_call_regular_is_refused():
    sync_ps, click_ps, _ = stream(1_000_000, 500, 1, True)
    with pytest.raises(SettingsError, match=r"sync\.filtered = true"):
        count(*merged(sync_ps, {1: click_ps}), lab([5000]))


def test_a_filtered_sync_from_quite_another_laser_is_refused():
    sync_ps, click_ps, _ = stream(1_000_000, 500, 1, True, rate=80e6)
    with pytest.raises(SettingsError, match=r"pump\.rate_hz"):
        count(*merged(sync_ps, {1: click_ps}), lab([5000], 1, True))


@pytest.mark.parametrize("first", [1, SYNC])
def test_a_click_and_a_sync_at_one_picosecond_count_alike_in_either_order(first):
    time_ps = np.array([0, 13_158, 13_158, 26_316])
    channel = np.array([SYNC, first, 1 + SYNC - first, SYNC], np.int32)
    assert count(time_ps, channel, lab([1250])).counts == (2, *[0] * 7, 1, *[0] * 7)


@pytest.mark.parametrize("cuts", [[], [3], [1, 2, 3, 4, 5]])
def test_slight_disorder_counts_as_if_sorted(cuts):
    time_ps = np.array([0, 100, 300, 200, 400, 13_158])
    channel = np.array([SYNC, 1, 2, 3, 4, SYNC], np.int32)
    assert count(time_ps, channel, lab([100, 300, 200, 400], width=2), cuts).counts == (1, *[0] * 14, 1)


@pytest.mark.parametrize("cuts", [[], [2]])
def test_disorder_beyond_the_bound_is_an_error(cuts):
    with pytest.raises(InputError, match=r"100 ps comes after 2000000 ps.*1,000,000"):
        count(np.array([0, 2_000_000, 100]), np.array([SYNC, SYNC, 1], np.int32), lab(), cuts)


def test_channels_counted_from_zero_get_a_list_of_the_channels_found():
    sync_ps, click_ps, _ = stream(1000, 1)
    with pytest.raises(SettingsError, match=r"D4 \(channel 4\).*found: 0 \(1 tag\), 1 .*, 2 .*, 3 .*, 5 "):
        count(*merged(sync_ps, dict.fromkeys(range(4), click_ps)), lab())


@pytest.mark.parametrize(("divider", "filtered"), [(76, False), (1, True)])
def test_without_sync_for_four_tenths_of_a_frame_it_holds_six_tenths_of_the_pulses(divider, filtered):
    sync_ps, click_ps, _ = stream(160_000_000, 100_000, divider, filtered)
    sync_ps = sync_ps[(sync_ps < 1.3e12) | (sync_ps > 1.7e12)]
    time_ps, channel = merged(sync_ps, {1: click_ps})
    for cuts in ([], range(0, len(time_ps), 5000)):
        first, second, _ = seconds_of(time_ps, channel, lab([5000], divider, filtered), cuts)
        assert (first.lost_ps, first.notices) == (0, ())
        assert sum(second.counts) == pytest.approx(0.6 * 76e6, rel=1e-3)
        assert second.lost_ps == pytest.approx(0.4e12, rel=1e-3)
        kept = ((click_ps > 1e12) & (click_ps < 1.3e12)) | ((click_ps > 1.7e12) & (click_ps < 2e12))
        assert second.counts[8] == pytest.approx(kept.sum(), abs=2)
        assert [notice.code for notice in second.notices] == ["sync_lost"]


def test_one_missing_sync_edge_costs_two_gaps_and_no_more():
    sync_ps = 13_158 * 76 * np.arange(1000)
    whole = count(*merged(np.delete(sync_ps, 500), {1: sync_ps + 5000}), lab([5000], 76))
    assert (whole.counts[8], sum(whole.counts), whole.lost_ps) == (998, 997 * 76 + 1, 2 * 76 * 13_158)


def test_frames_keep_coming_without_any_tag():
    counter = Counter(lab(divider=76), None, Sampler(1))
    nothing = np.empty(0, np.int64), np.empty(0, np.int32)
    blocks = [TagBlock(*nothing, tenth * 10**11, since_ps=0) for tenth in range(1, 26)]
    seconds = [second for block in blocks for second in counter.add(block)]
    assert [(sum(second.counts), second.lost_ps) for second in seconds] == [(0, 10**12)] * 2


def test_a_laser_that_comes_back_at_another_rate_is_found_again():
    before = 13_158 * 200 * np.arange(400_000)
    after = before[-1] + 10**11 + 13_185 * 200 * np.arange(1_200_000)
    seconds = seconds_of(*merged(np.r_[before, after], {}), lab([0], 200))
    assert seconds[3].lost_ps == 0
    assert seconds[3].pump_rate_hz == pytest.approx(1e12 / 13_185)


def test_noise_on_the_sync_input_before_the_laser_starts_is_not_taken_for_pulses():
    noise = np.sort(np.random.default_rng(0).integers(0, 10**11, 3000))
    laser = 2 * 10**11 + 13_158 * 76 * np.arange(1000)
    assert sum(count(*merged(np.r_[noise, laser], {}), lab([0], 76)).counts) == 999 * 76 + 1


@pytest.mark.parametrize("seed", range(5))
def test_missing_edges_are_found_wherever_they_fall_in_a_long_stream(seed):
    rng, sync_ps = np.random.default_rng(seed), 13_158 * np.arange(600_000)
    missing = 10 * rng.choice(np.arange(100, 59_000), 6, replace=False)
    time_ps, channel = merged(np.delete(sync_ps, missing), {1: sync_ps[5::1000] + 5000})
    cuts = [
        *rng.integers(0, len(time_ps), 3),
        *np.searchsorted(time_ps, sync_ps[missing[:3]]) + np.arange(-1, 2),
    ]
    whole = count(time_ps, channel, lab([5000]), cuts)
    assert (whole.counts[8], sum(whole.counts), whole.lost_ps) == (600, 600_000 - 12, 12 * 13_158)
