"""Other labs' PTU files: divided syncs, a detector on the sync input, and headers that are wrong."""

import tomllib
import zipfile

import numpy as np
import pytest

from pairscope import InputError, analyze, load_settings
from pairscope.acquisition.count_all import align
from pairscope.acquisition.files import open_recording
from pairscope_core.settings import parse_settings
from testbed.ptu_writer import write_t3

TRUE = {"p_g": 0.00493, "eta_H_s": 0.506, "g2_s": 1.5}


def pulls(estimate):
    return [
        (estimate.metrics[name].value - true) / estimate.metrics[name].sigma for name, true in TRUE.items()
    ]


def warned(estimate):
    return {notice.code: notice.message for notice in estimate.warnings}


def test_all_pulses_within_a_divided_t3_sync_are_counted(cases):
    path, settings = cases / "files/t3-divided.ptu", load_settings(cases / "files/t3-divided.toml")
    estimate = analyze(path, settings)
    assert estimate.pulses == pytest.approx(4_000_000, abs=400)  # up to the last record
    assert max(map(abs, pulls(estimate))) < 4
    bare = analyze(path)
    assert (bare.pulses + bare.pulses_vetoed, bare.pump_rate_hz) == (estimate.pulses, pytest.approx(80e6))
    found = align(device := open_recording(path, settings), device.blocks(), settings)
    assert [d.delay_ps for d in found.detectors.values()] == pytest.approx(
        [5000, 5000, 30_000, 30_000], abs=50
    )


def test_a_herald_on_the_t2_sync_input_is_read(cases):
    path = cases / "files/herald-on-sync-input.ptu"
    tables = tomllib.loads(path.with_suffix(".toml").read_text())
    assert max(map(abs, pulls(analyze(path, parse_settings(tables)))[1:])) < 4
    # The herald has half as many clicks as the signal arm: it stands behind a splitter, which p_g must know.
    estimate = analyze(path, parse_settings(tables | {"idler": {"transmittance": 0.5}}))
    assert max(map(abs, pulls(estimate))) < 4
    assert [keys["channel"] for keys in analyze(path).setup.settings["detectors"].values()] == [0, 1, -1]


def test_a_header_with_two_modes_is_refused_for_that(cases):
    with pytest.raises(InputError, match=r"Measurement_Mode says T3, but TTResultFormat_TTTRRecType.*T2"):
        analyze(cases / "files/t3-labelled-t2.ptu")


def single_photons(path, pulses_per_sync, header_hz, bin_s=4e-12, **more):
    """80 MHz; one photon in a tenth of the pulses, on either detector; and some stray clicks."""
    rng = np.random.default_rng(0)
    lit = np.flatnonzero(rng.random(400_000) < 0.1)
    time_ps = np.sort(np.r_[lit * 12_500 + rng.normal(5000, 100, len(lit)), rng.uniform(0, 5e9, 1500)])
    sync, delay_ps = np.divmod(time_ps, 12_500 * pulses_per_sync)
    bins = (delay_ps // (bin_s * 1e12)).clip(0, 32_767)
    return write_t3(path, sync, bins, rng.integers(2, size=len(sync)), header_hz, bin_s, **more)


@pytest.mark.parametrize(("pulses_per_sync", "header_hz"), [(8, 80e6), (1, 200e6), (1, 10e6)])
def test_a_sync_rate_that_the_delays_do_not_fit_is_named_and_the_remedy_works(
    tmp_path, pulses_per_sync, header_hz
):
    path = single_photons(tmp_path / "a.ptu", pulses_per_sync, header_hz)
    with pytest.raises(InputError, match=r"header gives a sync rate of .* delays end at .* --pump-rate-hz"):
        analyze(path)
    given = analyze(path, pump_rate_hz=80e6)
    counted = analyze(
        single_photons(
            tmp_path / "b.ptu", pulses_per_sync, header_hz, TTResult_SyncRate=80_000_000 // pulses_per_sync
        )
    )
    for estimate in given, counted:
        assert "header_contradiction" in warned(estimate)
        assert estimate.pump_rate_hz == pytest.approx(80e6, rel=1e-4)
        assert estimate.figures["singles_s_hz"].value == pytest.approx(8e6, rel=0.03)
        assert estimate.metrics["g2_s"].value < 0.05


def test_a_divided_sync_that_the_delays_cannot_span_is_refused(tmp_path):
    path = single_photons(tmp_path / "a.ptu", 8, 10e6, bin_s=1e-12)
    settings = parse_settings(
        {"pump": {"rate_hz": 80e6}, "detectors": {"D1": {"channel": 0}, "D2": {"channel": 1}}}
    )
    with pytest.raises(InputError, match="later pulses' clicks are missing"):
        analyze(path, settings)


@pytest.mark.parametrize(
    ("tag", "words"),
    [
        ({"TTResult_StopReason": -2}, "overrun"),
        ({"TTResult_StopReason": -11}, "illegal data"),
        ({"TTResult_StopReason": -13}, "lost sync"),
        ({"TTResult_MDescWarningFlags": 0x2000}, "dropped events"),
        ({"TTResult_StopReason": 1, "TTResult_MDescWarningFlags": 0x200}, None),
    ],
)
def test_a_stop_reason_or_flag_that_means_lost_data_is_a_warning(tmp_path, tag, words):
    found = warned(analyze(single_photons(tmp_path / "a.ptu", 1, 80e6, **tag)))
    assert words in found["events_dropped"] if words else "events_dropped" not in found


def test_a_ptu_in_an_archive_is_read_and_the_files_beside_it_are_named(tmp_path):
    path = single_photons(tmp_path / "a.ptu", 1, 80e6)
    with zipfile.ZipFile(tmp_path / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(path, "a.ptu")
        archive.writestr("README.md", "Taken on a Monday.")
    packed = analyze(tmp_path / "data.zip")
    assert packed.counts == analyze(path).counts
    assert "README.md" in warned(packed)["files_passed_over"]
