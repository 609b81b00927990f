"""Damaged stores, frames that wait outside the store, and stores in odd places."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, nullcontext
from datetime import timedelta
from itertools import count
from pathlib import Path, PureWindowsPath

import pytest

from benchmarks.mishaps import frames_in
from pairscope import InputError, open_store
from pairscope.acquisition.store import recovery
from pairscope.acquisition.store import writer as writing
from pairscope.acquisition.store.places import DamageError, uri_of
from pairscope.acquisition.store.reader import StoreReader
from pairscope.acquisition.store.recovery import RecoveringStore
from pairscope.acquisition.store.rows import Entry
from pairscope.acquisition.store.salvage import back_up, salvage
from pairscope.acquisition.store.spill import Spill
from pairscope_core.records.queries import FramesQuery, PartQuery
from pairscope_core.records.run import NewRun
from pairscope_core.wire.questions import FRAMES, TOTALS
from testbed.command import pairscope, refusal_of
from testbed.stores import SETUP, START, add_run, random_seconds
from tests.released_files import copy_of_fixture


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch, tmp_path):
    monkeypatch.setattr(recovery, "CALM_S", 0)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


def entries(run, number, first=0):
    return [
        Entry(run, START + timedelta(seconds=first + n), s)
        for n, s in enumerate(random_seconds(number, first))
    ]


def change(folder, sql):
    with closing(sqlite3.connect(folder / "pairscope.sqlite")) as db, db:
        db.execute(sql)


def zero_page(path, page):
    with path.open("r+b") as file:
        file.seek(page * 4096)
        file.write(bytes(4096))


@pytest.mark.parametrize(
    ("gone", "question", "query"),
    [
        ("seq = 5", TOTALS, PartQuery(from_s=5)),
        ("seq = 5", FRAMES, FramesQuery()),
        ("seq < 4", TOTALS, PartQuery()),
    ],
)
def test_deleted_rows_give_no_plausible_number_and_salvage_sums_the_rest(tmp_path, gone, question, query):
    add_run(tmp_path, random_seconds(10))
    before = frames_in(tmp_path / "pairscope.sqlite")
    change(tmp_path, f"DELETE FROM frames WHERE {gone}")
    with (
        closing(StoreReader(tmp_path)) as reader,
        pytest.raises(DamageError, match=r"deleted.*pairscope salvage"),
    ):
        reader.answerer().ask(question, query)
    kept = before[3:] if "<" in gone else before[:4] + before[5:]
    assert salvage(tmp_path, tmp_path / "new")[1:3] == (len(kept), 10 - len(kept))
    assert frames_in(tmp_path / "new" / "pairscope.sqlite") == kept


@pytest.mark.parametrize("damage", ["a zeroed page", "cut short"])
def test_the_remedy_for_a_damaged_file_works_as_typed(tmp_path, damage):
    add_run(tmp_path / "data", random_seconds(400))
    before = frames_in(path := tmp_path / "data" / "pairscope.sqlite")
    zero_page(path, 20) if damage == "a zeroed page" else path.write_bytes(path.read_bytes()[: 25 * 4096])
    message = refusal_of("export", 1, "--data-dir", "data", cwd=tmp_path)
    assert len(message.splitlines()) == 1
    done = pairscope(*(word.strip('"') for word in message.split("`")[1].split()[1:]), cwd=tmp_path)
    after = frames_in(tmp_path / "salvaged" / "pairscope.sqlite")
    assert f"Saved {len(after)} frames" in done.stdout
    assert set(after) < set(before)
    assert len(after) > (370 if damage == "a zeroed page" else 150)


def test_a_new_run_does_not_inherit_the_frames_of_a_deleted_one(tmp_path):
    add_run(tmp_path, random_seconds(2))
    add_run(tmp_path, random_seconds(3))
    change(tmp_path, "DELETE FROM runs WHERE id = 2")
    assert add_run(tmp_path, random_seconds(1)) == 3
    assert salvage(tmp_path, tmp_path / "new") == (3, 6, 0, [2], False)


def test_amendments_are_salvaged_and_backed_up(tmp_path):
    amended = copy_of_fixture("store-4", tmp_path)
    salvage(amended, tmp_path / "new")
    back_up(amended, tmp_path / "copy.sqlite")
    first, *copies = (open_store(place) for place in (amended, tmp_path / "new", tmp_path / "copy.sqlite"))
    for copy in copies:
        assert (copy.run(1), copy.run_estimate(1).excluded_s) == (first.run(1), 2)


def test_a_store_of_the_first_release_is_salvaged_and_backed_up_whole(tmp_path):
    old = copy_of_fixture("store-1", tmp_path)
    salvage(old, tmp_path / "new")
    back_up(old, tmp_path / "copy.sqlite")
    with closing(StoreReader(old)) as reader:
        expected = reader.frames(FramesQuery()), reader.totals(PartQuery(run=1)).tally.counts
    for place in "new", "copy.sqlite":
        with closing(StoreReader(tmp_path / place)) as reader:
            assert (reader.frames(FramesQuery()), reader.totals(PartQuery(run=1)).tally.counts) == expected


def test_waiting_frames_are_taken_in_once_also_after_a_later_run_and_a_cut_line(tmp_path):
    with closing(RecoveringStore(tmp_path)) as keeper:
        held = entries(keeper.start_run(NewRun(label="first"), SETUP, None, START), 6)
        keeper.append(held[:2])
        spill = Spill(keeper.path)
        assert spill.keep(held, keeper.runs)
    content = spill.path.read_bytes() + b"[1, 17"
    spill.path.unlink()
    add_run(tmp_path, random_seconds(3, seed=9), start=START + timedelta(hours=1))
    for _ in range(2):  # as if killed before the file was deleted
        spill.path.write_bytes(content)
        with closing(RecoveringStore(tmp_path)) as keeper:
            assert (keeper.last_seq, keeper.readers[0].run().label) == (9, "first")
    assert len(set(frames_in(tmp_path / "pairscope.sqlite"))) == 9


@pytest.mark.parametrize("other", ["a backup from before the start", "another store", "no store"])
def test_frames_that_were_only_in_an_overwritten_file_are_counted_as_lost(tmp_path, other):
    add_run(tmp_path / "other", random_seconds(4), start=START + timedelta(days=other == "another store"))
    if other == "no store":
        (tmp_path / "other" / "pairscope.sqlite").write_text("notes " * 999)
    add_run(tmp_path, random_seconds(7))
    with closing(RecoveringStore(tmp_path)) as keeper:
        run = keeper.start_run(NewRun(), SETUP, None, START + timedelta(hours=1))
        keeper.append(entries(run, 3, 100))
        shutil.copyfile(tmp_path / "other" / "pairscope.sqlite", tmp_path / "pairscope.sqlite")
        keeper.append(entries(run, 2, 200))
        kept = 4 if other.startswith("a backup") else 0
        assert [notice.code for notice in keeper.notices] == ["store_rescued"]
        assert f"lacks {7 - kept} earlier frames" in keeper.moves[0].message
    assert len(frames_in(keeper.path)) == kept + 5
    assert (tmp_path / "pairscope.sqlite").read_bytes() == (
        tmp_path / "other" / "pairscope.sqlite"
    ).read_bytes()


def test_touching_the_file_or_editing_a_label_is_no_mishap(tmp_path):
    with closing(RecoveringStore(tmp_path)) as keeper:
        run = keeper.start_run(NewRun(), SETUP, None, START)
        for first, meddle in enumerate(
            (keeper.path.touch, lambda: change(tmp_path, "UPDATE runs SET label = 'x'"))
        ):
            keeper.append(entries(run, 1, 2 * first))
            keeper.settle()
            meddle()
            keeper.append(entries(run, 1, 2 * first + 1))
        assert (keeper.moves, keeper.path, keeper.last_seq) == ([], tmp_path / "pairscope.sqlite", 4)


def while_a_reader_holds_the_log(keeper, run):
    """Frames that come now stay in the -wal file."""
    reader = sqlite3.connect(keeper.path, isolation_level=None)
    reader.execute("BEGIN")
    reader.execute("SELECT count(*) FROM frames").fetchone()
    keeper.append(entries(run, 2, 10))
    keeper.settle()
    return closing(reader)


def replace_by_a_copy(path):
    subprocess.run(
        [sys.executable, "-c", f"import shutil; shutil.copy({str(path)!r}, {f'{path}.sync'!r})"], check=True
    )
    path.with_name(f"{path.name}.sync").replace(path)


@pytest.mark.skipif(os.name == "nt", reason="Windows replaces no open file")
@pytest.mark.parametrize("is_read", [False, True], ids=["alone", "beside a reader"])
@pytest.mark.parametrize(
    "meddle", [lambda path: os.utime(path, (0, 0)), replace_by_a_copy], ids=["touched", "synced"]
)
def test_a_store_whose_contents_are_as_they_were_does_not_fork(tmp_path, meddle, is_read):
    with closing(RecoveringStore(tmp_path)) as keeper:
        run = keeper.start_run(NewRun(), SETUP, None, START)
        keeper.append(entries(run, 3))
        keeper.settle()
        with while_a_reader_holds_the_log(keeper, run) if is_read else nullcontext():
            meddle(keeper.path)
            keeper.append(entries(run, 1, 20))
        assert (keeper.moves, keeper.readers[0].run().last_seq) == ([], 6 if is_read else 4)
    assert [
        path.name for path in tmp_path.glob("*.sqlite*") if path.suffix not in (".sqlite-wal", ".sqlite-shm")
    ] == ["pairscope.sqlite"]
    assert len(frames_in(keeper.path)) == (6 if is_read else 4)


def test_a_store_that_is_out_of_reach_for_a_moment_keeps_its_log(tmp_path, monkeypatch):
    with closing(RecoveringStore(tmp_path)) as keeper:
        run = keeper.start_run(NewRun(), SETUP, None, START)
        with while_a_reader_holds_the_log(keeper, run):
            log = Path(f"{keeper.path}-wal").stat().st_ino
            unreachable, identity = [None], writing._identity
            monkeypatch.setattr(
                writing, "_identity", lambda path: unreachable.pop() if unreachable else identity(path)
            )
            keeper.append(entries(run, 1, 20))
            assert (keeper.moves, Path(f"{keeper.path}-wal").stat().st_ino) == ([], log)
    assert len(frames_in(tmp_path / "pairscope.sqlite")) == 3


@pytest.mark.parametrize("failing", range(12))
def test_an_error_in_any_one_statement_of_an_append_doubles_no_frame(tmp_path, failing):
    with closing(RecoveringStore(tmp_path)) as keeper:
        offered = entries(keeper.start_run(NewRun(), SETUP, None, START), 2)
        statements = count()
        keeper._writer.db.set_authorizer(
            lambda action, *_: (
                sqlite3.SQLITE_DENY
                if action == sqlite3.SQLITE_SELECT and next(statements) == failing
                else sqlite3.SQLITE_OK
            )
        )
        try:
            keeper.append(offered)
        except sqlite3.Error:
            keeper.append(offered)
    assert len(frames_in(tmp_path / "pairscope.sqlite")) == 2


def test_reading_creates_nothing(tmp_path):
    for command in ("runs",), ("export", 1), ("backup", "a.sqlite"), ("salvage", "-o", "new"):
        assert "no store" in refusal_of(*command, "--data-dir", "absent", cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_store_on_a_read_only_disk_is_read_and_refused_for_writing_in_one_line(small_disk):
    add_run(small_disk, random_seconds(2))
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    with closing(StoreReader(small_disk)) as reader:
        assert reader.run().last_seq == 2
    with pytest.raises(InputError, match=r"Cannot open the store .* writable, or choose another --data-dir"):
        RecoveringStore(small_disk)


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"\\nas\lab\my data\a.sqlite", "file:////nas/lab/my%20data/a.sqlite"),
        (r"C:\a#1\b.sqlite", "file:///C:/a%231/b.sqlite"),
    ],
)
def test_a_windows_path_is_a_uri_with_no_host(path, uri):
    assert uri_of(PureWindowsPath(path)) == uri
