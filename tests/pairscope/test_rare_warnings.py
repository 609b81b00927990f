"""Each of these warnings comes from the flaw that it names."""

import errno
import sqlite3
from contextlib import closing

import pytest

from pairscope import analyze
from pairscope.acquisition.count_all import count_device, measure_noise
from pairscope.acquisition.store.writer import advice_for
from pairscope.hardware_sim.simulator import Simulator
from pairscope_core.settings import parse_settings
from testbed.stack import LIGHT_LAB

DETECTORS = {f"D{n}": {"channel": n, "delay_ps": 5000, "efficiency": 0.5} for n in range(1, 5)}


def codes(result):
    return [notice.code for notice in result.warnings]


def counted(true, settings, seconds=0.5):
    device = Simulator(parse_settings(true), seconds=seconds)
    return [notice.code for notice in count_device(device, parse_settings(settings)).notices]


def noise_of(tables):
    settings = parse_settings(tables)
    device = Simulator(settings, seconds=0.2)
    return measure_noise(device, device.blocks(), settings)


def test_a_delay_that_is_a_whole_period_off_is_named():
    lab = LIGHT_LAB | {"detectors": DETECTORS}
    late = lab | {"simulator": lab["simulator"] | {"delay_ps": {"D3": 5000 + 1e12 / 3.8e6}}}
    assert "wrong_pulse" in counted(late, lab, seconds=2)
    assert "wrong_pulse" not in counted(lab, lab, seconds=2)


def test_a_detector_on_the_wrong_channel_points_to_the_channel_that_nobody_uses():
    lab = LIGHT_LAB | {"detectors": DETECTORS}
    mistyped = lab | {"detectors": DETECTORS | {"D4": DETECTORS["D4"] | {"channel": 9}}}
    assert "unused_channels" in counted(lab, mistyped)


def test_noise_says_when_it_saw_too_few_clicks_or_clicks_that_follow_the_pulses():
    assert codes(noise_of(LIGHT_LAB | {"simulator": {"seed": 1, "pump_blocked": True}})) == ["few_clicks"]
    assert codes(noise_of(LIGHT_LAB | {"detectors": {"D1": DETECTORS["D1"]}})) == ["pulsed_noise"]


@pytest.mark.parametrize(
    ("flags", "code"), [({"row_s": 5}, "flag_unused"), ({"pump_rate_hz": 40e6}, "pump_rate_differs")]
)
def test_a_flag_that_the_table_overrules_is_named(tmp_path, flags, code):
    (table := tmp_path / "t.csv").write_text(
        "duration_s,pulses,D1,D3,D1D3\n1,80000000,5000,6000,700\n", "utf-8"
    )
    assert code in codes(analyze(table, **flags))
    assert code not in codes(analyze(table))


def test_a_table_without_an_arms_own_coincidences_says_what_it_lacks(tmp_path):
    (table := tmp_path / "t.csv").write_text(
        "pulses,D1,D2,D3,D1D3,D2D3\n80000000,5000,5000,6000,700,700\n", "utf-8"
    )
    (notice,) = (notice for notice in analyze(table).warnings if notice.code == "missing_columns")
    assert "D1D2" in notice.message


def test_a_store_that_is_read_only_is_told_from_one_that_is_full(tmp_path):
    sqlite3.connect(path := tmp_path / "store").close()
    with (
        closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as db,
        pytest.raises(sqlite3.Error) as refusal,
    ):
        db.execute("CREATE TABLE t (x)")
    assert advice_for(refusal.value)[0] == "store_unwritable"
    assert advice_for(OSError(errno.ENOSPC, "No space left on device"))[0] == "store_full"
