import zipfile

import numpy as np
import pytest

from pairscope.acquisition.files import open_recording
from pairscope.acquisition.files.tags import arrays
from pairscope_core.errors import InputError
from pairscope_core.settings import load_settings
from tests.acquisition.files.reading import tags_of

TIMES = [3 * 10**17 + 7 * n for n in range(100)]
CHANNELS = [1, -2, 5, 5] * 25


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "BLOCK_TAGS", 7)
    return tmp_path / "tags.npz"


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize(("time_type", "channel_type"), [("i8", "i4"), ("u8", "i1"), (">i8", "f8")])
def test_tags_come_back_exactly(file, save, time_type, channel_type):
    save(file, time_ps=np.array(TIMES, time_type), channel=np.array(CHANNELS, channel_type), notes=[{}])
    assert tags_of(file) == (TIMES, CHANNELS, set())


def test_float_times_that_are_exact_are_read(file):
    np.savez(file, time_ps=[[78.125], [2.0**52]], channel=[1, 2])
    assert tags_of(file)[0] == [78, 2**52]


def test_time_has_advanced_to_the_latest_tag_not_the_last(file):
    np.savez(file, time_ps=[100, 300, 200], channel=[1, 1, 1])
    assert [block.until_ps for block in open_recording(file, load_settings()).blocks()] == [301]


@pytest.mark.parametrize(
    ("mark", "simulated"), [({}, False), ({"simulated": False}, False), ({"simulated": True}, True)]
)
def test_simulated_tags_stay_marked(file, mark, simulated):
    np.savez(file, time_ps=[1], channel=[1], **mark)
    assert open_recording(file, load_settings()).simulated is simulated


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"time_ps": [1.0, 3e17]}, r"time_ps\[1\] is 3e\+17, which float64 cannot hold"),
        ({"time_ps": np.float32([1, 1e9])}, "float32 cannot hold"),
        ({"time_ps": [np.nan, 1]}, r"time_ps\[0\] is nan"),
        ({"time_ps": np.uint64([1, 2**63 + 5])}, "no time in picoseconds"),
        ({"time_ps": [1, 2, 3]}, "3 times but 2 channels"),
        ({"time_ps": [[1, 2], [3, 4]]}, "one row of integers"),
        ({"channel": ["D1", "left"]}, r"channel\[1\] is left"),
        ({"channel": [1, 2.5]}, r"channel\[1\] is 2.5"),
        ({"channel": [1, 2**32 + 1]}, "no channel number"),
    ],
)
def test_arrays_that_cannot_be_tags_are_refused(file, arrays, message):
    np.savez(file, **{"time_ps": [1, 2], "channel": [1, 2], **arrays})
    with pytest.raises(InputError, match=message):
        tags_of(file)


def test_other_names_are_listed(file):
    np.savez(file, u=[1, 1], v=[1, 1])
    with pytest.raises(InputError, match="needs the arrays time_ps and channel, but has u, v"):
        tags_of(file)


@pytest.mark.parametrize(
    "spoil", [lambda b: b[:900], lambda b: b[:500] + b[505:], lambda b: b[:500] + b"\xff" + b[501:]]
)
def test_a_damaged_archive_is_refused(file, spoil):
    np.savez(file, time_ps=np.arange(1000), channel=np.ones(1000, int))
    file.write_bytes(spoil(file.read_bytes()))
    with pytest.raises(InputError, match="damaged or cut short"):
        tags_of(file)


def test_a_damaged_workbook_is_told_to_become_csv(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(InputError, match="save the table as CSV"):
        tags_of(file)
