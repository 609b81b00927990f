"""Tags as other people save them."""

import gzip
import os
import random
import subprocess
import sys

import numpy as np
import pytest

import pairscope
from pairscope.acquisition.count_all import count_device
from pairscope.acquisition.files import open_files, open_recording
from pairscope.acquisition.files.options import ReadOptions
from pairscope.acquisition.files.tags import arrays, order, text
from pairscope.devices import make_device
from pairscope.setting_up import set_up
from pairscope_core.errors import InputError
from pairscope_core.settings import load_settings, parse_settings
from pairscope_core.settings.flags import LabFlags
from testbed.tag_files import in_random_container, qutag, random_files, workbook, zipped
from tests.acquisition.files.reading import tags_of
from tests.sweeps import quick_first

DAY_PS = 86_400 * 10**12
LAB = parse_settings(
    {
        "pump": {"rate_hz": 1e6},
        "sync": {"channel": 5, "divider": 1},
        "detectors": {f"D{n}": {"channel": n, "delay_ps": 5000} for n in (1, 2, 3, 4)},
    }
)
QUTAG = "eta/19_qutag_80MHz_HBT_sync_filtered.qutag"


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(text, "_BATCH_CHARACTERS", 3000)
    monkeypatch.setattr(arrays, "BLOCK_TAGS", 170)
    monkeypatch.setattr(order, "BLOCK_TAGS", 170)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="tags.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def lab_tags(seed, start_ps=DAY_PS, pulses=400):
    """Times, channels and the counts of the patterns. The first and last pulses are dark."""
    rng = np.random.default_rng(seed)
    clicked = rng.random((pulses, 4)) < 0.25
    clicked[:3] = clicked[-3:] = False
    sync_ps = start_ps + 1 + 10**6 * np.arange(pulses)
    pulse, detector = np.nonzero(clicked)
    time_ps = np.r_[sync_ps, sync_ps[pulse] + rng.integers(4800, 5200, len(pulse))]
    channel, in_order = np.r_[np.full(pulses, 5), detector + 1], np.argsort(time_ps, kind="stable")
    return time_ps[in_order], channel[in_order], np.bincount(clicked @ [8, 4, 2, 1], minlength=16).tolist()


def rows(time_ps, channel, head="time_ps,channel\n"):
    return head + "".join(f"{t},{c}\n" for t, c in zip(time_ps, channel, strict=True))


@pytest.mark.parametrize("seed", quick_first(15, range(int(os.environ.get("PAIRSCOPE_SPELLINGS", 60)))))
def test_the_same_tags_give_the_same_counts_in_any_spelling_and_container(tmp_path, small_pieces, seed):
    rng = random.Random(seed)
    time_ps, channel, counts = lab_tags(seed, rng.choice([0, 10**9, DAY_PS, 3 * 10**17]))
    files, tick_ps = random_files(rng, time_ps, channel)
    path = in_random_container(rng, files, tmp_path / "saved")
    times, channels, codes = tags_of(path, tick_ps=tick_ps)
    assert sorted(zip(times, channels, strict=True)) == sorted(zip(time_ps, channel, strict=True))
    assert codes <= {"zero_padding"}
    counted = count_device(open_recording(path, LAB, ReadOptions(tick_ps)), LAB)
    assert list(counted.tally.counts[1:]) == counts[1:]
    if tick_ps:
        with pytest.raises(InputError, match="--tick-ps"):
            tags_of(path)


def test_names_and_unit_in_comments_are_read_and_then_the_true_reason_is_given(cases):
    times, channels, codes = tags_of(file := cases / "files/names-in-comments.txt")
    assert (len(times), times[0], set(channels), codes) == (12, 7_200_000_131_250, {1, 2}, set())
    with pytest.raises(InputError, match=r"no channel has 50 or more clicks.* 1 \(8 tags\), 2 \(4 tags\)"):
        pairscope.analyze(file)


def test_without_h5py_an_hdf5_file_is_refused_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    monkeypatch.delitem(sys.modules, "pairscope.acquisition.files.tags.hdf5", raising=False)
    (tmp_path / "tags.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(100))
    with pytest.raises(InputError, match=r"tags.h5 is an HDF5 file.* Install pairscope with \[hdf5\]"):
        pairscope.analyze(tmp_path / "tags.h5")


def test_the_qutag_recording_gives_its_listed_counts(recordings):
    settings = parse_settings(
        {
            "pump": {"rate_hz": 80e6},
            "sync": {"channel": 5, "divider": 8, "filtered": True},
            "gate": {"width_ps": 2500, "hold_off_ps": 0},
            "detectors": {"D1": {"channel": 1, "delay_ps": 11150}, "D2": {"channel": 2, "delay_ps": 9950}},
        }
    )
    counts = count_device(open_recording(recordings / QUTAG, settings), settings).tally.counts
    assert sum(counts) == pytest.approx(403_654_672, rel=1e-5)
    assert (counts[8], counts[4]) == pytest.approx((78_809, 93_696), abs=10)
    assert counts[12] <= 1


def test_the_qutag_recording_is_antibunched_with_no_settings(recordings):
    assert 0 <= pairscope.analyze(recordings / QUTAG).metrics["g2_s"].value < 0.1


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        ("time (s),ch\n86399.999999999999,1\n86400.000000000001,2\n", {}, [DAY_PS - 1, DAY_PS + 1]),
        ("t_s,ch\n1.5e-06,1\n2e-06,2\n", {}, [1_500_000, 2_000_000]),
        (
            "ticks,ch\n3840000000000001,1\n3840000000000008,2\n",
            {"tick_ps": 78.125},
            [3 * 10**17 + 78, 3 * 10**17 + 625],
        ),
        ("# tick (ps): 156.25\ntime ch\n4 1\n8 2\n", {}, [625, 1250]),
        ("# Resolution: 81 ps\nbin,ch\n4,1\n8,2\n", {}, [324, 648]),
        ("time [10 ns];ch\n4;A\n8;B\n", {}, [40_000, 80_000]),
        ("# Column 1: channel\n# Column 2: time (ns)\n1 4\n2 8\n", {}, [4000, 8000]),
        ("a,b,c\n9,4,1\n9,8,2\n", {"columns": "time=b,channel=3", "tick_ps": 2}, [8, 16]),
        ("# time (ns), channel\n4.0e+00 1.0e+00\n8.0e+00 2.0e+00\n", {}, [4000, 8000]),
        ("; unit: ns\n; time channel\n4 1\n8 2\n", {}, [4000, 8000]),
        ("Samples\t2\t2\nX_Value\tTime (ns)\tChannel\tComment\n\t4,5\t1\n\t8,0\t2\n", {}, [4500, 8000]),
        ("x_ns,y_ns\n4,8\n", {"columns": "ch1=x_ns,ch2=2"}, [4000, 8000]),
    ],
)
def test_times_are_converted_exactly(saved, content, options, times):
    assert tags_of(saved(content), **options) == (times, [1, 2], set())


@pytest.mark.parametrize(
    "head",
    [
        "timestamps,channel",
        "# Dead time in ns: 50\ntime,ch",
        "# Resolution: 81 ps\ntime,ch",
        "# Time: 10 s\nt,ch",
    ],
)
def test_a_unit_is_never_guessed(saved, head):
    with pytest.raises(InputError, match=r"does not say in what unit.*--tick-ps"):
        tags_of(saved(f"{head}\n100,1\n250,2\n"))


def test_the_numbers_that_pandas_gives_to_columns_are_no_tag(saved):
    time_ps, channel, _ = lab_tags(1)
    assert tags_of(saved(rows(time_ps, channel, "0,1\n")), tick_ps=1)[0] == time_ps.tolist()


def test_counts_with_a_time_and_a_channel_stay_counts(saved):
    with pytest.raises(InputError, match="holds counts"):
        tags_of(saved("time_s,channel,pulses,D1,D3,D1D3\n1,1,900,8,7,1\n2,1,900,7,9,2\n"))


def test_a_flag_that_contradicts_the_file_is_warned_of(saved):
    assert tags_of(saved("time_ns,ch\n4,1\n"), tick_ps=1) == ([4000], [1], {"unit_differs"})


@pytest.mark.parametrize("spelling", ["%.6e", "%.6g"])
def test_seconds_with_too_few_digits_are_refused(tmp_path, spelling):
    time_s = np.cumsum(np.random.default_rng(1).exponential(1e-3, 3000))
    np.savetxt(tmp_path / "t", np.c_[time_s, np.ones(3000)], [spelling, "%d"], header="time_s channel")
    with pytest.raises(InputError, match=r"rounded to \d digits"):
        tags_of(tmp_path / "t")


@pytest.mark.parametrize("lowest", [0, -(2**24)])
def test_a_binary_counter_that_rolls_over_is_undone(saved, small_pieces, lowest):
    time_ps, channel, _ = lab_tags(1, 0, 3000)
    ticks = time_ps // 10
    file = saved(rows((ticks - lowest) % 2**25 + lowest, channel, "ticks,channel\n"))
    assert tags_of(file, tick_ps=10) == ((10 * ticks).tolist(), channel.tolist(), {"rollover"})


@pytest.mark.parametrize("by_channel", [False, True])
def test_another_rollover_is_named_and_sorting_is_not_advised(saved, by_channel):
    time_ps, channel, _ = lab_tags(1, 0)
    file = saved(rows(time_ps % 10**8, channel))
    if by_channel:
        file = saved(
            zipped({f"ch{n}": "t_ps\n" + "\n".join(map(str, time_ps[channel == n] % 10**8)) for n in (1, 5)})
        )
    with pytest.raises(InputError, match=r"rolled over.*Do not sort"):
        count_device(open_recording(file, LAB), LAB)


@pytest.mark.parametrize("row", ["{t},{c}\n", "{c}\t{t}\n", "ch{c} {t}\n"])
def test_a_last_line_is_left_out_wherever_it_was_cut(saved, row):
    time_ps, channel, _ = lab_tags(2, pulses=30)
    *lines, last = (row.format(t=t, c=c) for t, c in zip(time_ps, channel, strict=True))
    for end in range(1, len(last) - 1):
        found = tags_of(saved("".join(lines) + last[:end]), tick_ps=1)
        assert found == (time_ps[:-1].tolist(), channel[:-1].tolist(), {"incomplete_file"})


def test_a_qutag_file_that_is_cut_short_is_read_with_a_warning(saved):
    assert tags_of(saved(qutag([5, 6, 7], [1, 2, 1])[:-3])) == ([5, 6], [1, 2], {"incomplete_file"})


def test_a_channel_that_was_saved_for_less_time_is_warned_of(tmp_path):
    time_ps, channel, _ = lab_tags(3)
    np.savez(tmp_path / "t", ch1_ps=time_ps[channel == 1], sync_ps=time_ps[channel == 5][:200])
    assert tags_of(tmp_path / "t.npz")[2] == {"incomplete_file"}


def test_photon_hdf5_with_nanotimes_numbers_its_pulses(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "p.h5", "w") as file:
        data = file.create_group("photon_data")
        data.update(timestamps=[7, 9], nanotimes=[10, 20], detectors=[0, 1])
        data.update({"timestamps_specs/timestamps_unit": 12.5e-9, "nanotimes_specs/tcspc_unit": 4e-12})
    assert tags_of(tmp_path / "p.h5") == ([40, 25_080], [0, 1], set())


def test_a_folder_is_pooled_by_run_and_what_is_passed_over_is_named(saved, tmp_path):
    for name in "run1_ch1", "run1_ch2", "run2_ch1", "run2_ch2":
        saved("time_ps\n10\n25\n", f"{name}.txt")
    saved(rows([1, 2], [1, 2]), "whole.csv"), saved("Nice day", "log.txt"), saved(b"\x89PNG\0", "a.png")
    opened = open_files([tmp_path, tmp_path / "whole.csv"], LAB)
    assert sorted(len(file.lanes) for file in opened) == [1, 2, 2]
    assert "log.txt, a.png" in opened.notices[0].message
    saved(gzip.compress(rows([1, 2], [1, 2]).encode()), "whole.csv.gz")
    with pytest.raises(InputError, match="two copies"):
        open_files([tmp_path], LAB)


def test_of_several_sheets_with_tables_one_must_be_named(saved):
    book = saved(
        workbook({name: [["time_ps", "ch"], [n, 1], [9, 2]] for n, name in enumerate("AB")}), "b.xlsx"
    )
    with pytest.raises(InputError, match="several sheets hold a table"):
        tags_of(book)
    assert tags_of(book / "B")[0] == [1, 9]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ht3", b"HydraHarp\0\0\0\0\0\0\0" + b"2.0", "old PicoQuant.*Convert it to .ptu"),
        ("a.dat", b"PicoHarp 300\0\0\0\0" + b"2.0", "old PicoQuant"),
        ("a.phu", b"PQHISTO\0", "PicoQuant histogram.*--histogram pairs"),
        ("a.spc", bytes(range(99)), "Becker & Hickl.*Photon-HDF5"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1", "Save it as .xlsx"),
        ("a.mat", b"MATLAB 5.0 MAT-file", "-v7.3"),
        (
            "a.csv",
            "delay (ns),coincidences\n-1,5\n0,90\n1,4\n",
            "histogram of delays.*--histogram hbt.*--tick-ps",
        ),
        ("a.txt", "".join(f"{n / 10}\t{n * n % 17}\n" for n in range(-30, 30)), "histogram of delays"),
        ("a.txt", "macrotime,microtime,channel\n1,2,1\n", "split between macrotime and microtime"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_what_to_give(saved, name, content, message):
    with pytest.raises(InputError, match=message):
        tags_of(saved(content, name))


@pytest.mark.parametrize("time_ps", [0, 7])
def test_a_heap_of_tags_at_one_instant_is_refused(tmp_path, time_ps):
    times, channel = np.full(20_000, time_ps), np.arange(20_000) % 5 + 1
    np.savez(tmp_path / "t", time_ps=times, channel=channel)
    with pytest.raises(InputError, match="10,000 tags lie at one instant"):
        pairscope.analyze(tmp_path / "t.npz")
    with pytest.raises(InputError, match="10,000 tags lie at one instant"):
        pairscope.count_patterns(times, channel)


def test_the_settings_of_setup_replay_a_file_that_needed_flags(saved, tmp_path):
    device, _ = make_device(parse_settings({"simulator": {"seed": 1}}))
    blocks = device.blocks()
    parts = [(b.time_ps // 4, b.channel.copy()) for b, _ in zip(blocks, range(4), strict=False)]
    blocks.close()
    ticks, channel = map(np.concatenate, zip(*parts, strict=True))
    np.savez(file := tmp_path / "t.npz", u=ticks, v=channel, w=ticks)
    options = ReadOptions(4, "time=u,channel=v")
    _, tables = set_up(file, None, None, tmp_path, LabFlags(), None, lambda _: None, options)
    settings = parse_settings(tables, tmp_path)
    assert next(make_device(settings)[0].blocks()).time_ps[:9].tolist() == (4 * ticks[:9]).tolist()
    assert pairscope.analyze(file, settings).pump_rate_hz == pytest.approx(load_settings().pump.rate_hz, 1e-3)


def test_a_table_of_counts_in_an_archive_needs_no_compiler(saved):
    file = saved(zipped({"counts.csv": "pulses,D1,D3,D1D3\n76000000,84210,77342,17020\n"}), "a.zip")
    code = (
        "import sys; from pairscope.acquisition.files import open_file, formats; "
        "open_file(sys.argv[1], formats.UNKNOWN_LAB); assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, file], check=True)
