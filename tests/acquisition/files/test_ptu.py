from collections import Counter

import numpy as np
import pytest
from ptufile import PtuFile, PtuRecordType

from pairscope.acquisition.count_all import count_device
from pairscope.acquisition.files import open_recording, ptu
from pairscope_core.errors import InputError
from pairscope_core.settings import parse_settings
from testbed.ptu_writer import MARKER, SYNC_INPUT, header, write_t2, write_t3
from tests.acquisition.files.reading import tags_of


@pytest.fixture(autouse=True)
def _short_blocks(monkeypatch):
    monkeypatch.setattr(ptu, "BLOCK_TAGS", 97)


def lab(**tables):
    detectors = {f"D{n + 1}": {"channel": n, "delay_ps": 4000} for n in range(4)}
    return parse_settings({"detectors": detectors, **tables})


def counted(path, settings):
    return count_device(open_recording(path, settings), settings)


def random_records(kind, rng, size=3000):
    """Clicks, overflows and markers in any order, as that instrument writes them."""
    is_t3, which = kind.name.endswith("T3"), rng.choice(3, size, p=[0.6, 0.3, 0.1])
    if kind.name.startswith("PicoHarp"):
        click = rng.integers(1, 5, size) << 28 | rng.integers(0, 200_000_000, size)
        others = np.full(size, 15 << 28), np.full(size, 15 << 28 | (2 << 16 if is_t3 else 2))
    else:
        click = rng.integers(0, 8, size) << 25 | rng.integers(0, 33_000_000, size)
        others = 127 << 25 | rng.integers(0, 5, size), np.full(size, 66 << 25)
    return np.choose(which, [click, *others]).astype(np.uint32)


@pytest.mark.parametrize("kind", PtuRecordType, ids=lambda kind: kind.name)
def test_every_kind_of_record_is_decoded_as_ptufile_does(tmp_path, kind):
    is_t3, file = kind.name.endswith("T3"), tmp_path / "any.name"
    records = random_records(kind, np.random.default_rng(1))
    file.write_bytes(header(kind, records.size, 12.5e-9 if is_t3 else 4e-12, 2e-12) + records.tobytes())
    with PtuFile(file) as whole:
        decoded = whole.decode_records()
    clicks = decoded[decoded["channel"] >= 0]
    ticks = clicks["time"].astype(np.int64)
    expected = ticks * 12_500 + clicks["dtime"].astype(np.int64) * 2 if is_t3 else ticks * 4

    times, channels, codes = tags_of(file, lab(sync={"channel": -1}))
    found = zip(times, channels, strict=True)
    assert sorted(found) == sorted(zip(expected.tolist(), clicks["channel"].tolist(), strict=True))
    assert codes == set()


@pytest.mark.parametrize(
    ("rate_hz", "bin_ps", "last"),
    [(80_028_680, 1, 3_000_000), (76e6, 4, 65536 * 3), (1e5, 256, 5000), (1e3, 25_000, 3000)],
)
def test_t3_counts_are_those_of_the_pulse_numbers(tmp_path, rate_hz, bin_ps, last):
    rng = np.random.default_rng(2)
    pulse = np.sort(np.r_[0, last, rng.choice(rng.integers(0, last, 700), 2000)])
    delay = rng.integers(0, min(int(1e12 / rate_hz / bin_ps), 1 << 15), pulse.size)
    code = rng.choice([0, 1, 2, 3, MARKER], pulse.size)
    file = write_t3(tmp_path / "t3.ptu", pulse, delay, code, rate_hz, bin_ps * 1e-12)
    opens, closes = 500 * bin_ps, 2500 * bin_ps
    detectors = {f"D{n + 1}": {"channel": n, "delay_ps": (opens + closes) / 2} for n in range(4)}
    settings = lab(pump={"rate_hz": rate_hz}, gate={"width_ps": closes - opens}, detectors=detectors)

    patterns = Counter()
    for n, bins, detector in zip(pulse.tolist(), delay.tolist(), code.tolist(), strict=True):
        if detector != MARKER and opens <= bins * bin_ps < closes:
            patterns[n] |= 8 >> detector
    expected = np.bincount(list(patterns.values()), minlength=16)
    expected[0] = last + 1 - len(patterns)
    result = counted(file, settings)
    assert list(result.tally.counts) == expected.tolist()
    assert result.survey.seen.lost_ps == 0
    assert result.survey.seen.pump_rate_hz == pytest.approx(rate_hz, rel=1e-3)


def test_an_overflow_at_the_end_of_t3_counts_its_pulses(tmp_path):
    file = write_t3(tmp_path / "a.ptu", [5, 3 * 1024 + 9], 4000, [0, 0])
    file.write_bytes(file.read_bytes()[:-4])
    assert counted(file, lab()).tally.pulses == 3 * 1024 + 1


def test_a_long_dark_stretch_of_t3_is_counted_as_empty_pulses(tmp_path):
    file = write_t3(tmp_path / "dark.ptu", [5, 400_000_000], [4000, 4000], [0, 3])
    counts = counted(file, lab()).tally.counts
    assert (counts[0], counts[8], counts[1]) == (399_999_999, 1, 1)


@pytest.mark.parametrize("sync_code", [SYNC_INPUT, 5])
def test_a_t2_sync_is_not_taken_for_detector_0(tmp_path, sync_code):
    tags = [(n * 20_000, sync_code) for n in range(5001)]  # 5 ps ticks: 10 MHz
    tags += [(n * 20_000 + 800, 0) for n in range(0, 5000, 10)] + [(n * 20_000 + 801, 2) for n in (10, 11)]
    file = write_t2(tmp_path / "t2.ptu", *zip(*sorted(tags), strict=True), tick_s=5e-12)
    counts = counted(file, lab(pump={"rate_hz": 1e7}, sync={"divider": 1})).tally.counts
    assert (counts[0b1000], counts[0b1010], counts[0b0010], sum(counts)) == (499, 1, 1, 5001)


def test_a_t2_sync_and_a_detector_are_never_merged(tmp_path):
    file = write_t2(tmp_path / "t2.ptu", [1, 2], [SYNC_INPUT, 5])
    with pytest.raises(InputError, match=r"Set sync\.channel = -1"):
        tags_of(file)


def test_a_resolution_in_single_precision_gives_exact_times(tmp_path):
    file = write_t2(tmp_path / "t2.ptu", [3, 10**13 + 1], [1, 2], float(np.float32(250e-12)))
    assert tags_of(file)[0] == [750, 250 * 10**13 + 250]


@pytest.mark.parametrize(
    ("declared", "cut_bytes", "clicks"), [(0, 0, 300), (300, 2, 299), (300, 400, 200), (0, 1, 299), (7, 0, 7)]
)
def test_all_whole_records_of_an_unfinished_file_are_read_with_a_warning(
    tmp_path, declared, cut_bytes, clicks
):
    file = write_t3(tmp_path / "cut.ptu", range(300), 4000, [0] * 300, TTResult_NumberOfRecords=declared)
    file.write_bytes(file.read_bytes()[: -cut_bytes or None])
    result = counted(file, parse_settings({"detectors": {"D1": {"channel": 0}}}))
    assert result.tally.counts[8] == result.tally.pulses == clicks
    assert "incomplete_file" in [notice.code for notice in result.notices]


def test_events_that_the_tagger_dropped_are_a_warning(tmp_path):
    file = write_t3(tmp_path / "a.ptu", [1], [1], [0], TTResult_MDescWarningFlags=0x80)
    assert tags_of(file)[2] == {"events_dropped"}


@pytest.mark.parametrize("length", [8, 16, 100])
def test_a_header_that_is_cut_short_is_refused(tmp_path, length):
    file = write_t3(tmp_path / "a.ptu", [1], [1], [0])
    file.write_bytes(file.read_bytes()[:length])
    with pytest.raises(InputError, match="header is damaged"):
        tags_of(file)


def test_t3_without_a_sync_rate_is_refused(tmp_path):
    with pytest.raises(InputError, match="no sync rate"):
        tags_of(write_t3(tmp_path / "a.ptu", [1], [1], [0], MeasDesc_GlobalResolution=0.0))


def test_channels_counted_from_1_get_a_list_of_those_in_the_file(tmp_path):
    file = write_t3(tmp_path / "a.ptu", range(400), 5000, [0, 1, 2, 3] * 100)
    with pytest.raises(InputError, match=r"Channels found: 0 \(100 tags\), 1 .*, 2 .*, 3 "):
        counted(file, parse_settings({}))
