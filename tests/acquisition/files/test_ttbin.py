import shutil
import sys
from collections import Counter

import pytest

from pairscope.acquisition.count_all import count_device
from pairscope.acquisition.files import open_recording
from pairscope_core.errors import InputError
from pairscope_core.settings import parse_settings
from tests.acquisition.files.reading import tags_of


@pytest.fixture
def sdk():
    return pytest.importorskip("Swabian.TimeTagger")


@pytest.fixture
def run(tmp_path, recordings, sdk):
    """A copy of the recording of 155 tags, under a name that looks like one of its own parts."""
    for ending in (".ttbin", ".1.ttbin"):
        shutil.copyfile(recordings / f"pylabnet/20230515-205921{ending}", tmp_path / f"0.5{ending}")
    return tmp_path / "0.5.ttbin"


@pytest.mark.usefixtures("sdk")
@pytest.mark.parametrize("ending", [".ttbin", ".1.ttbin"])
@pytest.mark.parametrize(
    ("name", "tags"), [("204102", {1: 1, -1: 1, -8: 1}), ("204117", {}), ("205921", {1: 133, 8: 11, -8: 11})]
)
def test_every_tag_is_read_once_by_either_name(recordings, ending, name, tags):
    assert Counter(tags_of(recordings / f"pylabnet/20230515-{name}{ending}")[1]) == tags


def test_a_name_that_ends_in_a_number_is_read(run):
    assert len(tags_of(run)[0]) == 155


def test_a_recording_with_a_sync_is_counted(tmp_path, recordings, sdk):
    # Shifted copies of the three tags: those of channel 1 become a 1 MHz sync, and every tenth has a click.
    source, file = str(recordings / "pylabnet/20230515-204102.ttbin"), tmp_path / "merged.ttbin"
    copies = [(0, n * 10**6) for n in range(101)] + [(10, n * 10**6 + 5000) for n in range(0, 100, 10)]
    sdk.setLogger(lambda level, message: None)
    sdk.mergeStreamFiles(str(file), [source] * len(copies), *map(list, zip(*copies, strict=True)), False)
    tables = {"pump": {"rate_hz": 1e6}, "sync": {"channel": 1, "divider": 1}}
    settings = parse_settings({**tables, "detectors": {"D1": {"channel": 11}}})
    counts = count_device(open_recording(file, settings), settings).tally.counts
    assert (counts[0], counts[8]) == (91, 10)


def test_a_heading_without_its_tags_is_refused(run):
    run.with_name("0.5.1.ttbin").unlink()
    with pytest.raises(InputError, match=r"1\.ttbin, which holds tags of this recording, is missing"):
        tags_of(run)


def test_a_missing_middle_part_is_refused(run):
    shutil.copyfile(run.with_name("0.5.1.ttbin"), run.with_name("0.5.3.ttbin"))
    with pytest.raises(InputError, match=r"0\.5\.2\.ttbin, which holds tags"):
        tags_of(run)


@pytest.mark.parametrize("has_heading", [True, False])
def test_the_first_part_stands_for_all(run, has_heading):
    shutil.copyfile(run.with_name("0.5.1.ttbin"), run.with_name("0.5.2.ttbin"))
    if not has_heading:
        run.unlink()
    assert len(tags_of(run.with_name("0.5.1.ttbin"))[0]) == 2 * 155


def test_a_part_of_another_recording_is_refused(run, recordings):
    shutil.copyfile(recordings / "pylabnet/20230515-204102.1.ttbin", run.with_name("0.5.2.ttbin"))
    with pytest.raises(InputError, match="different FileWriter stream"):
        tags_of(run)


def test_a_part_that_is_there_twice_is_refused(run):
    shutil.copyfile(run.with_name("0.5.1.ttbin"), run.with_name("0.5.2.ttbin"))
    with pytest.raises(InputError, match="out of order"):
        count_device(open_recording(run, parse_settings({})), parse_settings({}))


@pytest.mark.parametrize("length", [0, 3000, 100_000, -1])
def test_a_part_that_is_cut_short_is_refused(run, length):
    part = run.with_name("0.5.1.ttbin")
    part.write_bytes(part.read_bytes()[:length])
    with pytest.raises(InputError, match="damaged or cut short"):
        tags_of(run)


@pytest.mark.parametrize(("content", "message"), [(b"", "is empty"), (b"junk\0\1\2" * 99, "unknown format")])
def test_junk_is_refused(tmp_path, content, message):
    (tmp_path / "junk.ttbin").write_bytes(content)
    with pytest.raises(InputError, match=message):
        tags_of(tmp_path / "junk.ttbin")


def test_without_the_sdk_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    (tmp_path / "run.1.ttbin").write_bytes(b"SITT")
    for name in ("Swabian.TimeTagger", "TimeTagger"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match="pip install Swabian-TimeTagger"):
        tags_of(tmp_path / "run.1.ttbin")
