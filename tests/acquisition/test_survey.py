"""Flaws, one at a time, in labs whose model shares nothing with pairscope."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.flawed_labs import follow, judge_all
from pairscope.acquisition.count_all import align, count_blocks
from pairscope.acquisition.counter import Counter
from pairscope.acquisition.daemon.findings import Findings
from pairscope.acquisition.daemon.recent import FRAME_CLICKS, Recent
from pairscope.acquisition.survey.sample import Sampler
from pairscope_core.errors import SettingsError
from pairscope_core.settings import parse_settings
from pairscope_core.tags import SECOND_PS, TagBlock
from testbed.labs.draw import dot, right_settings, squeezed
from testbed.labs.model import Lab

LAB = Lab(80e6, 8_000_000, squeezed(0.02, 2), (0.6, 0.6), divider=16, dead_ps=25e3, afterpulses=0.005)


def tables_for(lab, **changes):
    tables = right_settings(lab, np.random.default_rng(0))
    tables["gate"], tables["pump"] = {"width_ps": 2000, "hold_off_ps": 60_000}, {"rate_hz": lab.rate_hz}
    return tables | {name: tables[name] | keys for name, keys in changes.items()}


def blocks_of(lab):
    time_ps, channel = lab.tags(np.random.default_rng(1))
    return [TagBlock(time_ps, channel, int(time_ps[-1]) + 1)]


def counted(lab, **changes):
    return count_blocks(blocks_of(lab), None, parse_settings(tables_for(lab, **changes)))


def warned(lab, **changes):
    return {notice.code: notice.message for notice in counted(lab, **changes).notices}


def aligned(lab, **changes):
    class Tagger:
        pulse_train, simulated = None, True

    found = align(Tagger, blocks_of(lab), parse_settings(tables_for(lab, **changes)))
    return {notice.code: notice.message for notice in found.warnings}


@pytest.mark.slow
def test_random_labs_are_right_or_their_flaw_is_named():
    verdicts = judge_all(range(45))
    assert [
        v for v in verdicts if v.outcome not in ("right", "named", "unknowable") or v.remedied is False
    ] == []
    assert sum(verdict.outcome == "named" for verdict in verdicts) >= 15


@pytest.mark.parametrize(
    ("flaw", "code", "words"),
    [
        ({"afterpulses": 0.2, "afterpulse_ps": 2e5}, "hold_off_short", "afterpulses"),
        ({"echoes": np.array([0, 0.1, 0, 0]), "echo_ps": 100_000}, "hold_off_short", "of D2,"),
        ({"pump_noise": (20_000, 1.0)}, "flicker", "rms"),
        ({"blinking": (20_000, 10_000), "pairs": squeezed(0.001, 2)}, "flicker", "rms"),
        ({"chopper": (50, 0.2), "pulses": 4_000_000}, "flicker", "rms"),
        ({"picker": 40, "background_hz": np.full(4, 2e5)}, "dark_pulses", "every 40th pulse"),
        ({"picker": 100, "pulses": 80_000_000}, "dark_pulses", "every 100th pulse"),
        ({"dead_ps": 5e7, "pairs": squeezed(0.1, 2), "pulses": 1_600_000}, "hold_off_short", "50 µs blinds"),
        ({"reflected": 0.1, "reflection_ps": 25_000}, "late_light", "2 pulses late"),
        ({"reflected": 0.1, "reflection_ps": 4000}, "second_peak", "ps after its first"),
    ],
)
def test_a_flaw_gets_its_own_warning(flaw, code, words):
    found = warned(replace(LAB, **flaw))
    assert words in found[code]
    assert found.keys() - {code, "peak_leaving_gate", "background"} == (
        {"pairs_outside_gates"} if code == "second_peak" else set()
    )


@pytest.mark.parametrize("every", [9, 10, 13, 20])
def test_a_picker_out_of_step_with_the_sync_is_named_and_cured_by_settings(every):
    tables = tables_for(lab := replace(LAB, picker=every, pulses=2_000_000))
    notices = count_blocks(blocks := blocks_of(lab), None, parse_settings(tables)).notices
    assert f"every {every}th pulse" in notices[0].message
    assert follow(tables, notices)
    cured = count_blocks(blocks, None, parse_settings(tables))
    assert not cured.notices
    assert cured.survey.seen.pump_rate_hz == pytest.approx(80e6 / every, rel=1e-4)


@pytest.mark.parametrize("rate_hz", [10e6, 100e6, 152e6])
def test_a_filtered_sync_at_another_rate_is_refused_with_that_rate(rate_hz):
    lab = replace(LAB, rate_hz=rate_hz, divider=1, filtered=True, pulses=100_000)
    with pytest.raises(SettingsError, match=rf"set pump\.rate_hz = {rate_hz / 1e6:g}e6"):
        counted(lab, pump={"rate_hz": 76e6}).counter.check()


def test_the_mean_of_two_rates_is_not_advised_as_a_setting():
    message = warned(replace(LAB, rate_step=0.01, pulses=1_000_000))["pump_rate"]
    assert "rate changed" in message
    assert "pump.rate_hz =" not in message


def test_echoes_are_taken_neither_for_a_wrong_pulse_nor_for_late_light():
    lab = replace(LAB, pairs=squeezed(0.08, 2), echoes=np.array([0, 0, 1.0, 0]), echo_ps=62_500, dead_ps=0)
    assert warned(lab, gate={"hold_off_ps": 0}).keys() == {"hold_off_short"}
    assert not warned(lab, gate={"hold_off_ps": 90_000})


def test_an_echo_that_misses_every_gate_spoils_nothing_and_is_not_warned_of():
    assert not warned(replace(LAB, echoes=np.full(4, 0.5), echo_ps=103_000))


@pytest.mark.parametrize("pulses", [1, -3, 400])
def test_a_delay_that_is_whole_pulses_off_is_put_right(pulses):
    tables = tables_for(LAB)
    tables["detectors"]["D3"]["delay_ps"] += 12_500 * pulses
    assert follow(tables, count_blocks(blocks_of(LAB), None, parse_settings(tables)).notices)
    delays_ps = [detector["delay_ps"] for detector in tables["detectors"].values()]
    assert delays_ps == pytest.approx([5000] * 4, abs=5)


def test_a_quantum_dots_cascade_is_not_told_that_it_has_no_pairs():
    assert not warned(replace(LAB, pairs=dot(0.95, 0.005), coupling=(0.03, 0.03), pulses=4_000_000))


@pytest.mark.parametrize("times", [2, 3])
def test_a_filtered_sync_that_is_slower_than_the_settings_say_is_named(times):
    lab = replace(LAB, rate_hz=80e6 / times, divider=1, filtered=True)
    tables = tables_for(lab, pump={"rate_hz": 80e6})
    assert follow(tables, count_blocks(blocks_of(lab), None, parse_settings(tables)).notices)
    assert tables["pump"]["rate_hz"] == pytest.approx(lab.rate_hz, rel=1e-4)
    assert not count_blocks(blocks_of(lab), None, parse_settings(tables)).notices


def test_align_names_a_pump_that_is_twice_as_fast_as_the_settings_say():
    found = aligned(LAB, pump={"rate_hz": 40e6}, sync={"divider": 8})
    assert "Set pump.rate_hz = 80e6 and sync.divider = 16." in found["second_peak"]
    assert "gate_too_narrow" not in found


def test_align_names_a_reflection():
    found = aligned(replace(LAB, reflected=0.2, reflection_ps=5000))
    assert found.keys() == {"second_peak"}
    assert "reflection" in found["second_peak"]


SYNCS = [{"divider": 1, "pulses": 500_000}, {}, {"divider": 1, "filtered": True}]


@pytest.mark.parametrize("ring_ps", [1500, 5000])
@pytest.mark.parametrize("sync", SYNCS)
def test_a_ringing_sync_gives_the_counts_of_a_clean_one(sync, ring_ps):
    clean, ringing = (counted(replace(LAB, **sync, ring_ps=ps)) for ps in (0, ring_ps))
    assert ringing.tally.counts == clean.tally.counts
    assert not ringing.notices


@pytest.mark.parametrize("step", [0.01, -0.01])
@pytest.mark.parametrize("sync", [{"divider": 76}, {"divider": 1000}, {"divider": 1, "filtered": True}])
def test_the_clock_locks_again_after_a_step_in_the_rate(sync, step):
    steady, stepped = (counted(replace(LAB, **sync, rate_step=size)).survey.seen for size in (0, step))
    assert stepped.lost_ps < 0.02 * stepped.duration_ps
    assert stepped.counts[0] / sum(stepped.counts) == pytest.approx(
        steady.counts[0] / sum(steady.counts), abs=5e-5
    )


@pytest.mark.parametrize("later", [slice(None), slice(-1, None)], ids=["a second burst", "one stray tag"])
@pytest.mark.parametrize("sync", SYNCS[1:])
def test_a_hundred_empty_days_are_a_few_frames(sync, later):
    lab = replace(LAB, **sync, pulses=400_000)
    time_ps, channel = lab.tags(np.random.default_rng(1))
    time_ps -= time_ps[0]
    both_ps = np.r_[time_ps, time_ps[later] + 100 * 86_400 * SECOND_PS]
    counter = Counter(parse_settings(tables_for(lab)), None, Sampler(1000))
    block = TagBlock(both_ps, np.r_[channel, channel[later]], int(both_ps[-1]) + 1)
    seconds = [*counter.add(block), *counter.finish()]
    assert len(seconds) < 20
    assert sum(second.lost_ps for second in seconds) / SECOND_PS == pytest.approx(100 * 86_400, abs=1)
    bursts = 2 if later == slice(None) else 1
    assert sum(sum(s.counts) + s.pulses_vetoed for s in seconds) == pytest.approx(bursts * 400_000, rel=2e-3)


def test_live_frames_carry_the_warning_of_a_flaw_and_healthy_ones_none():
    slow = replace(LAB, rate_hz=2e6, pulses=12_000_000)
    for lab, codes in (slow, set()), (replace(slow, dead_ps=3e6), {"hold_off_short"}):
        settings = parse_settings(tables_for(lab))
        counter, findings = Counter(settings, None, Sampler(FRAME_CLICKS)), Findings(settings)
        recent, found = Recent(1, counter.clock), []
        for second in counter.add(blocks_of(lab)[0]):
            recent = recent.with_frame(second, counter.sampler.take())
            found.append({notice.code for notice in (*second.notices, *findings.of(recent))})
        assert found == [codes] * 5
