"""Reads runs from the store, as amended or as recorded, and searches them."""

import sqlite3
from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice

from pairscope.acquisition.store.amendments import amendment_rows, as_amendments
from pairscope.acquisition.store.rows import RowError, frame_row
from pairscope.acquisition.store.schema import microseconds, moment
from pairscope_core.amending import amended
from pairscope_core.errors import NotFoundError, UnavailableError
from pairscope_core.records.queries import LARGEST, RunsQuery
from pairscope_core.records.run import Goal, Run, RunSetup
from pairscope_core.wording import plural


def read_run(db: sqlite3.Connection, number: int | None, original: bool = False) -> Run:
    """With no number, the current one."""
    select = "SELECT id, started_us, label, notes, setup FROM runs WHERE id <= ? ORDER BY id DESC LIMIT 1"
    row = db.execute(select, (number or LARGEST,)).fetchone()
    if row and number in (None, row[0]):
        return _with_frames(db, _described(db, original, *row))
    if number is None:
        raise UnavailableError("There is no run yet.")
    (runs,) = db.execute("SELECT count(*) FROM runs").fetchone()
    raise NotFoundError(f"There is no run {number}: the store has {runs:,} {plural('run', runs)}.")


def find_runs(db: sqlite3.Connection, query: RunsQuery) -> list[Run]:
    found = (run for run in _started_within(db, query) if query.fits(run))
    return [_with_frames(db, run) for run in islice(found, query.limit)]


def _started_within(db: sqlite3.Connection, query: RunsQuery) -> Iterator[Run]:
    rows = db.execute(
        "SELECT id, started_us, label, notes, setup FROM runs WHERE id > ? AND id <= ? "
        f"AND started_us BETWEEN ? AND ? ORDER BY id {'ASC' if query.oldest_first else 'DESC'}",
        (
            query.after or 0,
            query.before - 1 if query.before else LARGEST,
            microseconds(query.since) if query.since else -LARGEST,
            microseconds(query.until) if query.until else LARGEST,
        ),
    )
    try:
        for row in rows:
            yield _described(db, query.original, *row)
    finally:
        rows.close()  # an open query would keep the writer from moving its log into the file


def _described(
    db: sqlite3.Connection, original: bool, number: int, started_us: int, label: str, notes: str, setup: str
) -> Run:
    """All but what its frames tell."""
    try:
        run = Run(
            id=number,
            label=label,
            notes=notes,
            started=moment(started_us),
            first_seq=None,
            last_seq=None,
            last_time=None,
            duration_s=0.0,
            **vars(RunSetup.model_validate_json(setup)),
        )
    except ValueError:
        raise RowError(f"the settings of run {number} cannot be read") from None
    try:
        return run if original else amended(run, as_amendments(amendment_rows(db, number)))
    except (ValueError, TypeError, KeyError, AttributeError):
        raise RowError(f"the amendments of run {number} cannot be read") from None


def _with_frames(db: sqlite3.Connection, run: Run) -> Run:
    select = "SELECT seq, time_us, sum_duration_ns FROM frames WHERE run = ? "
    select += "ORDER BY middle_ns {0}, seq {0} LIMIT 1"
    first, last = (db.execute(select.format(order), (run.id,)).fetchone() for order in ("ASC", "DESC"))
    if not (first and last):
        return run
    last_seq, last_us, duration_ns = last
    return run.model_copy(
        update={
            "first_seq": first[0],
            "last_seq": last_seq,
            "last_time": moment(last_us),
            "duration_s": duration_ns / 1e9,
            "measured_s": run.goal and _measured_s(db, run.goal, range(first[0], last_seq + 1)),
        }
    )


def _measured_s(db: sqlite3.Connection, goal: Goal, seqs: range) -> float | None:
    select = "SELECT sum_duration_ns, sum_lost_ns, sum_OOOO FROM frames WHERE seq = ?"

    def is_reached(seq: int) -> bool:
        row = frame_row(db, select, seq)
        return not goal.missing((row["sum_duration_ns"] - row["sum_lost_ns"]) / 1e9, row["sum_OOOO"])

    place = bisect_left(seqs, True, key=is_reached)
    return frame_row(db, select, seqs[place])["sum_duration_ns"] / 1e9 if place < len(seqs) else None
