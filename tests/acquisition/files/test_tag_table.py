import numpy as np
import pytest

from pairscope.acquisition.files.tags import text
from pairscope_core.errors import InputError
from tests.acquisition.files.reading import tags_of

TIMES = [3 * 10**17 + 1001 * n for n in range(60)]
CHANNELS = [1, -2, 5] * 20


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BATCH_CHARACTERS", 100)
    return tmp_path / "tags.dat"


@pytest.mark.parametrize(
    ("head", "row", "encoding"),
    [
        ("time_ps,channel\n", "{t},{c}\n", "utf-8"),
        ("time_ps,channel\r", "{t},{c}\r", "utf-8"),
        ("Größe, Montag\r\n\r\nChannel;Time (ps)\r\n", "{c};{t}\r\n;\r\n", "cp1252"),
        ("n\tTIME_PS\tchannel\r\n", "7\t {t} \t{c}\r\n\r\n", "utf-16"),
        ("# time_ps channel\n", "{t}  {c}\n", "utf-8"),
        ("# time_ps,channel\n", "{t},{c}.0\n", "utf-8-sig"),
        ("time_ps,channel,note\n", '"{t:,}",{c},"two\nlines"\n', "utf-8"),
    ],
)
def test_tags_are_the_same_however_they_were_saved(file, head, row, encoding):
    rows = (row.format(t=t, c=c) for t, c in zip(TIMES, CHANNELS, strict=True))
    file.write_bytes((head + "".join(rows)).encode(encoding))
    assert tags_of(file) == (TIMES, CHANNELS, set())


def test_floats_with_all_their_digits_are_read(file):
    np.savetxt(file, [[78.125, 1], [123456789012345, 2]], header="time_ps channel")
    assert tags_of(file)[:2] == ([78, 123456789012345], [1, 2])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1.23457E+11,1", "time_ps is 1.23457E.11, which has been rounded"),
        ("3.000000000000000640e+17,1", "time_ps is .* rounded"),
        ("99999999999999999999,1", "time_ps is .* no time"),
        ("########,1", "time_ps is '########', which is not a number"),
        ("4100", "channel is empty"),
        ("4100,1.5", "channel is 1.5"),
        ("4100,4294967297", "channel is 4294967297"),
        ("4100,5,1", "3 cells"),
    ],
)
def test_a_bad_row_is_named(file, row, message):
    file.write_text("time_ps,channel\n" + "".join(f"{100 * n},1\n\n" for n in range(40)) + row + "\n")
    with pytest.raises(InputError, match=f"row 82: {message}"):
        tags_of(file)


def test_times_that_a_spreadsheet_cut_to_15_digits_are_refused(file):
    file.write_text("time_ps,channel\n" + "".join(f"{t // 1000}000,1\n" for t in TIMES))
    with pytest.raises(InputError, match=r"row 2: .*rounded to 15 digits"):
        tags_of(file)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (bytes(range(256)), "unknown format"),
        (b"when,where\n1,2\n", "no row of column names .* begins with 'when,where'"),
        (b"XXXX,OXXX\n1,2\n", "holds counts, but this needs time tags"),
    ],
)
def test_a_file_of_another_kind_is_refused(file, content, message):
    file.write_bytes(content)
    with pytest.raises(InputError, match=message):
        tags_of(file)
