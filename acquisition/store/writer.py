"""The one connection that writes."""

import sqlite3
from collections.abc import Iterable
from contextlib import ExitStack, closing
from datetime import datetime
from operator import add
from pathlib import Path
from typing import NamedTuple

from acquisition.second import Second
from acquisition.store.schema import FILE_NAME, OWN, SUMS, format_of, microseconds, migrate
from pairscope_core.errors import InputError
from pairscope_core.records.run import NewRun, Setup
from pairscope_core.records.totals import nanoseconds
from pairscope_core.windows import WINDOW_SUMS

# A warning that lasts is stored once for this many frames, with the message of the first of them.
EPISODE_FRAMES = 60
LOCK_PATIENCE_S = 2.0

_COLUMNS = ("seq", "run", "time_us", "latest_us", "middle_ns", *OWN, *SUMS)
_INSERT = f"INSERT INTO frames ({', '.join(_COLUMNS)}) VALUES ({', '.join('?' * len(_COLUMNS))})"
_DURATION = SUMS.index("sum_duration_ns")


class Entry(NamedTuple):
    """A second on its way into the store."""

    run: int
    time: datetime
    second: Second


class StoreWriter:
    """Creates or upgrades the store, and holds it against other writers until it is closed."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        with ExitStack() as opened:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                opened.enter_context(closing(_lock(folder)))
                self._db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
                opened.enter_context(closing(self._db))
                version = format_of(self._db, self.path)
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.execute("PRAGMA synchronous = FULL")
                migrate(self._db, version)
                self.last_seq = self._stored_seq()
            except (OSError, sqlite3.Error) as error:
                raise InputError(f"Cannot open the store {self.path}: {error}.") from None
            self.close = opened.pop_all().close

    def start_run(self, new: NewRun, setup: Setup, fingerprint: str | None, time: datetime) -> int:
        values = microseconds(time), new.label, new.notes, setup.model_dump_json(), fingerprint
        return int(
            self._db.execute(
                "INSERT INTO runs (started_us, label, notes, setup, fingerprint) VALUES (?, ?, ?, ?, ?)",
                values,
            ).lastrowid
            or 0
        )

    def last_fingerprint(self) -> str | None:
        row = self._db.execute("SELECT fingerprint FROM runs ORDER BY id DESC LIMIT 1").fetchone()
        return row[0] if row else None

    def append(self, entries: Iterable[Entry]) -> None:
        """Commit all the entries, or raise `sqlite3.Error`; then offer the same ones again."""
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            seq, stored = self.last_seq, self._stored_seq()
            for seq, entry in enumerate(entries, start=self.last_seq + 1):
                if seq > stored:  # a commit that reported an error may have succeeded all the same
                    self._insert(seq, entry)
        self.last_seq = seq

    def _stored_seq(self) -> int:
        return int(self._db.execute("SELECT max(seq) FROM frames").fetchone()[0] or 0)

    def _insert(self, seq: int, entry: Entry) -> None:
        second, tally, time_us = entry.second, entry.second.tally, microseconds(entry.time)
        previous = self._db.execute(
            f"SELECT latest_us, {', '.join(SUMS)} FROM frames WHERE seq = ? AND run = ?", (seq - 1, entry.run)
        ).fetchone()
        latest_us, *before = previous or (time_us, *[0] * len(SUMS))
        duration_ns, lost_ns = nanoseconds(second.duration_ps), nanoseconds(second.lost_ps)
        summed = (
            *(*tally.counts, tally.frames, *tally.squares, duration_ns, lost_ns, second.pulses_vetoed),
            *(tally.coincidence_squares, tally.side_pulses, *tally.side_peaks, *tally.windows),
        )
        self._db.execute(
            _INSERT,
            (
                *(seq, entry.run, time_us, max(latest_us, time_us), before[_DURATION] + duration_ns // 2),
                *(second.duration_ps, second.lost_ps, second.pulses_vetoed, *second.counts, *second.singles),
                *second.side_peaks,
                *(second.windows or [None] * len(WINDOW_SUMS)),
                *map(add, before, summed),
            ),
        )
        for notice in second.notices:
            goes_on = (
                previous
                and self._db.execute(
                    "UPDATE warnings SET last_seq = ? WHERE code = ? AND first_seq > ? AND last_seq = ?",
                    (seq, notice.code, seq - EPISODE_FRAMES, seq - 1),
                ).rowcount
            )
            if not goes_on:
                self._db.execute(
                    "INSERT INTO warnings VALUES (?, ?, ?, ?)", (notice.code, seq, seq, notice.message)
                )


def _lock(folder: Path) -> sqlite3.Connection:
    """SQLite's own file lock works on every system, and ends with the process however that ends."""
    lock = sqlite3.connect(
        folder / "pairscope.lock", timeout=LOCK_PATIENCE_S, isolation_level=None, check_same_thread=False
    )
    try:
        lock.execute("PRAGMA journal_mode = MEMORY")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise InputError(
            f"The store in {folder} is locked: another pairscope is already acquiring into it. "
            "Stop that one, or choose another --data-dir."
        ) from None
    return lock
