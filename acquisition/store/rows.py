"""Frames and runs as rows of the store, and as lines of text for when they must wait outside it."""

import json
import sqlite3
from collections.abc import Sequence
from datetime import datetime
from operator import add
from typing import Any, NamedTuple

from acquisition.second import Second
from acquisition.store.schema import OWN, SUMS, microseconds, moment
from pairscope_core.records.notice import Notice
from pairscope_core.records.totals import nanoseconds
from pairscope_core.side_peaks import SIDE_PEAKS
from pairscope_core.windows import WINDOW_SUMS

# A warning that lasts is stored once for this many frames, with the message of the first of them.
EPISODE_FRAMES = 60

RunRow = dict[str, Any]

_COLUMNS = ("seq", "run", "time_us", "latest_us", "middle_ns", *OWN, *SUMS)
_INSERT = f"INSERT INTO frames ({', '.join(_COLUMNS)}) VALUES ({', '.join('?' * len(_COLUMNS))})"
_DURATION = SUMS.index("sum_duration_ns")


class Entry(NamedTuple):
    """A second on its way into the store."""

    run: int
    time: datetime
    second: Second

    def as_line(self) -> str:
        notices = [(notice.code, notice.message) for notice in self.second.notices]
        return json.dumps([self.run, microseconds(self.time), own_values(self.second), notices])

    @classmethod
    def of_line(cls, line: str | bytes) -> "Entry":
        run, time_us, own, notices = json.loads(line)
        return cls(run, moment(time_us), second_of(own, [Notice(code=c, message=m) for c, m in notices]))


def own_values(second: Second) -> tuple[int | None, ...]:
    """For the columns `OWN`."""
    return (
        *(second.duration_ps, second.lost_ps, second.pulses_vetoed, *second.counts, *second.singles),
        *(second.side_peaks or [None] * len(SIDE_PEAKS)),
        *(second.windows or [None] * len(WINDOW_SUMS)),
    )


def second_of(own: Sequence[Any], notices: Sequence[Notice]) -> Second:
    """Its side peaks are empty if the frame never had any."""
    duration_ps, lost_ps, vetoed, *numbers = own
    side_peaks, windows = numbers[20 : 20 + len(SIDE_PEAKS)], numbers[20 + len(SIDE_PEAKS) :]
    if len(windows) != len(WINDOW_SUMS) or not all(type(n) is int and n >= 0 for n in own[:23]):
        raise ValueError("these are no frame's numbers")
    return Second(
        tuple(numbers[:16]),
        vetoed,
        duration_ps,
        lost_ps,
        tuple(numbers[16:20]),
        notices=tuple(notices),
        side_peaks=() if side_peaks[0] is None else tuple(side_peaks),
        windows=None if windows[0] is None else tuple(windows),
    )


def last_seq(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT max(seq) FROM frames").fetchone()[0] or 0)


def run_rows(db: sqlite3.Connection, where: str = "1", *values: object) -> list[RunRow]:
    cursor = db.execute(f"SELECT * FROM runs WHERE {where} ORDER BY id", values)
    return [dict(zip([column[0] for column in cursor.description], row, strict=True)) for row in cursor]


def insert_run(db: sqlite3.Connection, row: RunRow) -> int:
    """Without an id it gets a new one: none that the frames of a deleted run still have."""
    newest = "SELECT max(coalesce((SELECT max(id) FROM runs), 0), coalesce((SELECT max(run) FROM frames), 0))"
    columns = {column[1] for column in db.execute("PRAGMA table_info(runs)")}
    row = {"id": db.execute(newest).fetchone()[0] + 1} | {key: row[key] for key in row.keys() & columns}
    db.execute(f"INSERT INTO runs ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", [*row.values()])
    return int(row["id"])


def insert_frame(db: sqlite3.Connection, seq: int, entry: Entry) -> None:
    second, tally, time_us = entry.second, entry.second.tally, microseconds(entry.time)
    previous = db.execute(
        f"SELECT latest_us, {', '.join(SUMS)} FROM frames WHERE seq = ? AND run = ?", (seq - 1, entry.run)
    ).fetchone()
    latest_us, *before = previous or (time_us, *[0] * len(SUMS))
    duration_ns, lost_ns = nanoseconds(second.duration_ps), nanoseconds(second.lost_ps)
    summed = (
        *(*tally.counts, tally.frames, *tally.squares, duration_ns, lost_ns, second.pulses_vetoed),
        *(tally.coincidence_squares, tally.side_pulses, *tally.side_peaks, *tally.windows),
    )
    place = seq, entry.run, time_us, max(latest_us, time_us), before[_DURATION] + duration_ns // 2
    db.execute(_INSERT, (*place, *own_values(second), *map(add, before, summed)))
    for notice in second.notices:
        goes_on = (
            previous
            and db.execute(
                "UPDATE warnings SET last_seq = ? WHERE code = ? AND first_seq > ? AND last_seq = ?",
                (seq, notice.code, seq - EPISODE_FRAMES, seq - 1),
            ).rowcount
        )
        if not goes_on:
            values = notice.code, seq, seq, notice.message
            db.execute("INSERT OR REPLACE INTO warnings VALUES (?, ?, ?, ?)", values)
