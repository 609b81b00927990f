import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from pairscope.acquisition.second import Second
from pairscope.acquisition.store import schema
from pairscope.acquisition.store.reader import StoreReader
from pairscope.acquisition.store.rows import Entry
from pairscope.acquisition.store.writer import StoreWriter
from pairscope_core.errors import InputError, NotFoundError
from pairscope_core.records.notice import Notice
from pairscope_core.records.queries import FramesQuery, HistoryQuery, PartQuery, RunsQuery
from testbed.stores import START, add_run, random_seconds, side_peaks_of


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    folder, seconds = tmp_path_factory.mktemp("store"), list(random_seconds(250))
    add_run(folder, seconds[:50])
    add_run(folder, seconds[50:], start=START + timedelta(seconds=1000))
    with closing(StoreReader(folder)) as reader:
        yield reader, np.array([second.counts for second in seconds])


@pytest.mark.parametrize(
    ("part", "rows"),
    [
        ({}, slice(50, 250)),
        ({"run": 1}, slice(0, 50)),
        ({"window": 7}, slice(243, 250)),
        ({"window": 0.01}, slice(249, 250)),
        ({"window": 1e6}, slice(50, 250)),
        ({"from_s": 10, "to_s": 13}, slice(60, 63)),
        ({"run": 1, "from_s": 48, "to_s": 1e6}, slice(48, 50)),
        ({"from": START + timedelta(seconds=1004), "to": START + timedelta(seconds=1006.5)}, slice(53, 56)),
    ],
)
def test_totals_are_the_sum_of_the_frames_in_the_range(two_runs, part, rows):
    reader, counts = two_runs
    totals = reader.totals(PartQuery(**part))
    assert totals.tally.counts == tuple(counts[rows].sum(axis=0))
    assert (totals.first_seq, totals.last_seq) == (rows.start + 1, rows.stop)
    assert totals.tally.squares[0] == pytest.approx((counts[rows, 4:].sum(axis=1) ** 2 / 76e6).sum())
    both = counts[rows].reshape(-1, 4, 4)[:, 1:, 1:].sum(axis=(1, 2))
    assert totals.tally.coincidence_squares == pytest.approx((both**2 / 76e6).sum())
    assert totals.tally.side_peaks == tuple(np.sum([side_peaks_of(frame) for frame in counts[rows]], axis=0))
    assert totals.tally.side_pulses == counts[rows].sum()


def test_an_empty_range_and_an_unknown_run_are_told_apart(two_runs):
    with pytest.raises(InputError, match="no frame in that time; it is 200 s long"):
        two_runs[0].totals(PartQuery(from_s=500))
    with pytest.raises(NotFoundError, match="no run 3"):
        two_runs[0].totals(PartQuery(run=3))


def test_steps_tile_the_runs_and_never_join_two(two_runs):
    reader, counts = two_runs
    steps = reader.series(HistoryQuery(step=30, from_time=START)).steps
    assert [(step.run, step.first_seq) for step in steps] == [
        (1, 1),
        (1, 31),
        *((2, n) for n in range(51, 251, 30)),
    ]
    assert np.sum([step.tally.counts for step in steps], axis=0).tolist() == counts.sum(axis=0).tolist()
    assert [
        step.run
        for step in reader.series(HistoryQuery(step=100, to_time=START + timedelta(seconds=900))).steps
    ] == [1]


@pytest.mark.parametrize("points", [1, 7, 199, 200, 500])
def test_a_series_has_no_more_steps_than_asked_for(two_runs, points):
    steps = two_runs[0].series(HistoryQuery(points=points, from_s=3)).steps
    assert min(points, 197) / 2.1 <= len(steps) <= points
    assert (steps[0].first_seq, steps[-1].last_seq) == (54, 250)


def test_a_step_that_gives_too_many_rows_is_refused(tmp_path):
    add_run(tmp_path, [Second(duration_ps=3000 * 10**12, lost_ps=3000 * 10**12)])
    with (
        closing(StoreReader(tmp_path)) as reader,
        pytest.raises(InputError, match="3,000 rows; the limit is 2000"),
    ):
        reader.series(HistoryQuery(step=1))


def test_runs_are_paged_newest_first(two_runs):
    reader, _ = two_runs
    assert [(run.id, run.first_seq, run.last_seq) for run in reader.runs(RunsQuery()).runs] == [
        (2, 51, 250),
        (1, 1, 50),
    ]
    assert [run.id for run in reader.runs(RunsQuery(before=2)).runs] == [1]
    assert reader.runs(RunsQuery(before=1)).runs == []


def test_a_warning_is_kept_with_just_the_frames_that_had_it(tmp_path):
    seconds = list(random_seconds(200))
    for index in range(10, 150):
        seconds[index] = replace(seconds[index], notices=(Notice(code="off", message=f"at {index + 1}"),))
    add_run(tmp_path, seconds)
    with closing(StoreReader(tmp_path)) as reader:
        frames = reader.frames(FramesQuery(after=100, limit=100)).frames
        assert [frame.seq for frame in frames if frame.warnings] == list(range(101, 151))
        assert reader.totals(PartQuery()).warnings == {"off": (150, "at 131")}
        assert reader.totals(PartQuery(to_s=20)).warnings == {"off": (20, "at 11")}
        assert (
            reader.totals(PartQuery(from_s=150)).warnings == reader.totals(PartQuery(to_s=10)).warnings == {}
        )


def test_a_commit_that_succeeded_unnoticed_is_not_repeated(tmp_path):
    run = add_run(tmp_path, [])
    entries = [Entry(run, START, second) for second in random_seconds(3)]
    with closing(StoreWriter(tmp_path)) as writer, closing(StoreReader(tmp_path)) as reader:
        writer.append(entries[:2])
        writer.last_seq = 0
        writer.append(entries)
        assert reader.totals(PartQuery()).tally.pulses == 3 * 76_000_000
        assert writer.db.execute("PRAGMA synchronous").fetchone() == (2,)  # FULL


def test_a_second_writer_is_refused_until_the_first_has_closed(tmp_path):
    with closing(StoreWriter(tmp_path)), pytest.raises(InputError, match="another pairscope"):
        StoreWriter(tmp_path)
    assert add_run(tmp_path, []) == 1


@pytest.mark.parametrize("opener", [StoreReader, StoreWriter])
@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("PRAGMA user_version = 99", "format 99.*upgrade"),
        ("PRAGMA application_id = 7", "not a pairscope store"),
    ],
)
def test_a_newer_or_foreign_file_is_refused_and_left_alone(tmp_path, opener, statement, words):
    add_run(tmp_path, random_seconds(1))
    path = tmp_path / schema.FILE_NAME
    with closing(sqlite3.connect(path)) as db:
        db.execute(statement)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        opener(tmp_path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("opener", [StoreReader, StoreWriter])
def test_a_file_that_is_no_database_is_a_clear_error(tmp_path, opener):
    (tmp_path / schema.FILE_NAME).write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="Cannot open the store"):
        opener(tmp_path)


def test_a_file_whose_writer_died_before_it_made_the_tables_is_no_store(tmp_path):
    (tmp_path / schema.FILE_NAME).touch()
    with pytest.raises(InputError, match="no store in"):
        StoreReader(tmp_path)
    assert add_run(tmp_path, []) == 1
