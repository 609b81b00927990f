"""Tags beside what other programs write with them."""

import numpy as np
import pytest

from pairscope.acquisition.files import open_recording
from pairscope.acquisition.files.formats import UNKNOWN_LAB
from pairscope.acquisition.files.options import ReadOptions
from pairscope_core.errors import InputError

_RANDOM = np.random.default_rng(1)
TIMES, CHANNELS = 10**10 + np.cumsum(_RANDOM.integers(1, 10**6, 600)), _RANDOM.integers(1, 4, 600)
EACH = {channel: TIMES[channel == CHANNELS] for channel in (1, 2, 3)}


def rows(form):
    return "".join(
        form.format(n=n, t=t, c=c) + "\n" for n, (t, c) in enumerate(zip(TIMES, CHANNELS, strict=True))
    )


def warnings_of(path, **options):
    """Checks that it holds the tags."""
    blocks = list(open_recording(path, UNKNOWN_LAB, ReadOptions(**options))._read())
    assert np.array_equal(np.concatenate([block.time_ps for block in blocks]), TIMES)
    assert np.array_equal(np.concatenate([block.channel for block in blocks]), CHANNELS)
    return [notice.code for block in blocks for notice in block.notices]


@pytest.mark.parametrize(
    ("header", "row", "codes"),
    [
        ("record# chan   nsync truetime/ps", "{n} CHN {c} {t} {t}\n{n} OFL *  1", []),
        ("TAG #,CHANNEL,TIMESTAMP (ps),MISSED EVENTS", "{n},{c},{t},0", []),
        ("channel,time_ps,missed_events", "{c},{t},{c}", ["events_dropped"]),
        ("    time_ps  channel", "{n}  {t}  {c}", []),
        ("t [ps],source", "{t},{c}", []),
        ("# Time is in ps", "{t} {c}", []),
    ],
)
def test_text(tmp_path, header, row, codes):
    (tmp_path / "tags.txt").write_text(f"{header}\n{rows(row)}", encoding="utf-8")
    assert warnings_of(tmp_path / "tags.txt") == codes


@pytest.mark.parametrize(
    ("header", "message"), [("# Dead time unit: ns\nt ch", "--tick-ps"), ("t_ps pattern", "--columns")]
)
def test_what_only_looks_like_a_unit_or_a_channel_is_not_taken(tmp_path, header, message):
    (tmp_path / "tags.txt").write_text(f"{header}\n{rows('{t} {c}')}", encoding="utf-8")
    with pytest.raises(InputError, match=message):
        warnings_of(tmp_path / "tags.txt")


@pytest.mark.parametrize(
    "arrays",
    [
        {"t": TIMES, "ch": CHANNELS, "tick_s": 1e-12},
        {"tags": TIMES, "chans": CHANNELS, "channels": [1, 2, 3], "timestamp": "noon"},
        {"tags": np.c_[TIMES, CHANNELS], "channels": [1, 2, 3]},
        {"t": np.r_[TIMES, np.nan], "ch": np.r_[CHANNELS, np.nan]},
        {"A": EACH[1], "B": EACH[2], "C": EACH[3]},
    ],
)
def test_arrays(tmp_path, arrays):
    np.savez(tmp_path / "tags.npz", **arrays)
    assert warnings_of(tmp_path / "tags.npz", tick_ps=1) == []


def test_no_array_of_times_is_dropped(tmp_path):
    np.savez(tmp_path / "tags.npz", signal=EACH[1], idler=EACH[3], other=EACH[2])
    with pytest.raises(InputError, match="ch1=1,ch2=2"):
        warnings_of(tmp_path / "tags.npz", tick_ps=1)


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("ch{}_d50.txt", "", "{t}"),
        ("C{}.txt", "", "{t};1"),
        ("C{}.txt", "200\n", "{t}"),
        ("C{}.csv", ",0\n", "{n},{t}"),
    ],
)
def test_a_file_for_each_channel(tmp_path, name, header, row):
    for channel, times in EACH.items():
        text = header + "".join(row.format(n=n, t=t) + "\n" for n, t in enumerate(times))
        (tmp_path / name.format(channel)).write_text(text, encoding="utf-8")
    assert warnings_of(tmp_path, tick_ps=1) == []


def test_a_file_for_each_arm(tmp_path):
    for name, own in ("alice", CHANNELS < 3), ("bob", CHANNELS == 3):
        np.savez(tmp_path / f"{name}.npz", time_ps=TIMES[own], channel=CHANNELS[own])
    assert warnings_of(tmp_path) == []


@pytest.mark.parametrize(
    ("header", "row"), [("time_s", "1700000000.{t:012d}"), ("time_ps", "1700000000{t:012d}")]
)
def test_unix_times_keep_every_picosecond(tmp_path, header, row):
    (tmp_path / "tags.txt").write_text(f"{header} channel\n{rows(row + ' {c}')}", encoding="utf-8")
    assert warnings_of(tmp_path / "tags.txt") == []


def test_unix_nanoseconds_share_an_origin(tmp_path):
    for channel, first_ns in (1, -5), (2, 3):
        np.save(tmp_path / f"ch{channel}.npy", 17 * 10**17 + first_ns + np.arange(0, 30, 10))
    blocks = open_recording(tmp_path, UNKNOWN_LAB, ReadOptions(tick_ps=1000))._read()
    assert list(np.diff(np.concatenate([block.time_ps for block in blocks]))) == [8000, 2000] * 2 + [8000]


def test_rollovers_in_rows_sorted_by_channel_are_not_to_be_sorted(tmp_path):
    order = np.argsort(CHANNELS, kind="stable")
    np.savez(
        tmp_path / "tags.npz",
        time_ps=(TIMES[order] - TIMES[0] + 2**28 - 10**8) % 2**28,
        channel=CHANNELS[order],
    )
    with pytest.raises(InputError, match="Do not sort"):
        warnings_of(tmp_path / "tags.npz")
