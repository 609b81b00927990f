"""The one connection that writes. Before each write it makes sure that the file is still its own."""

import errno
import hashlib
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from enum import Enum, auto
from pathlib import Path
from typing import BinaryIO

from pairscope.acquisition.store.address import remove_address
from pairscope.acquisition.store.amendments import (
    AmendmentRow,
    amendment_rows,
    insert_amendments,
    next_amendment,
)
from pairscope.acquisition.store.delays import write_delays
from pairscope.acquisition.store.forks import highest_run_beside
from pairscope.acquisition.store.lock import PATIENCE_S, lock_store
from pairscope.acquisition.store.places import (
    DamageError,
    code_of,
    companion,
    is_damage,
    open_to_read,
    store_file,
)
from pairscope.acquisition.store.rows import (
    Entry,
    RunRow,
    insert_frame,
    insert_run,
    insert_warnings,
    last_seq,
    next_run,
    run_rows,
)
from pairscope.acquisition.store.runs import read_run
from pairscope.acquisition.store.schema import format_of, has_amendments, microseconds, migrate
from pairscope_core.errors import InputError
from pairscope_core.records.amendment import Change
from pairscope_core.records.labels import split_parameters
from pairscope_core.records.notice import Notice
from pairscope_core.records.run import NewRun, RunSetup

BUSY_S = 0.1
OPENING_BUSY_S = 3.0
STAMPED_BYTES = 1 << 18  # at the file's end, where the newest frames are
ENDINGS = ("", "-wal", "-shm")


class Displacement(Enum):
    TAKEN = auto()
    """The file was deleted or moved, or another has its name. The connection still holds all of it."""
    LOG_TAKEN = auto()
    """The same has happened to a file that SQLite keeps beside it."""
    WRITTEN = auto()
    """Something other than SQLite has written into the file."""
    CHANGED = auto()
    """Another connection has changed the newest frames."""
    DAMAGED = auto()


class DisplacedError(Exception):
    def __init__(self, displacement: Displacement) -> None:
        super().__init__(displacement.name)
        self.displacement = displacement


class StoreWriter:
    """Creates or upgrades the store, and holds it against other writers until it is closed."""

    def __init__(self, place: Path, patience_s: float = PATIENCE_S) -> None:
        self.path = store_file(place)
        with ExitStack() as opened:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                lock_store(self.path, opened, patience_s)
                remove_address(self.path)  # of a writer that was killed
                self._open(opened)
            except (OSError, sqlite3.Error) as error:
                raise _cannot_open(self.path, error) from None
            self._opened = opened.pop_all()

    def _open(self, opened: ExitStack) -> None:
        # To close any handle of a file ends the process's locks on it. So this one is closed last.
        self._file = opened.enter_context(self.path.open("rb" if self.path.exists() else "x+b", buffering=0))
        self.db = db = sqlite3.connect(
            self.path, OPENING_BUSY_S, isolation_level=None, check_same_thread=False
        )
        opened.enter_context(closing(db))
        self.found_format = version = format_of(db, self.path)
        for setting in "journal_mode = WAL", "synchronous = FULL", "wal_autocheckpoint = 0":
            db.execute(f"PRAGMA {setting}")
        # This shows at once whether it can be written.
        for statement in "BEGIN IMMEDIATE", f"PRAGMA user_version = {version}", "ROLLBACK":
            db.execute(statement)
        migrate(db, version)
        db.execute(f"PRAGMA busy_timeout = {BUSY_S * 1000:.0f}")
        self._bystander = opened.enter_context(closing(open_to_read(self.path)))
        self.last_seq = last_seq(db)
        self._data_version = self._read_data_version()
        self.tail = tail_of(db)
        self._identities = self._read_identities()
        self.stamp = self._read_stamp()

    def close(self) -> None:
        self._opened.close()

    def abandon(self) -> None:
        """Close, and put nothing more into the file, which is someone else's now."""
        # The last connection to close would copy our log into it, unless that connection only reads.
        self.db.close()
        self._bystander.close()
        for ending, ours, now in zip(ENDINGS, self._identities, self._read_identities(), strict=True):
            if ending and ours == now:
                with suppress(OSError):
                    companion(self.path, ending).unlink()
        self.close()

    def start_run(self, new: NewRun, setup: RunSetup, fingerprint: str | None, time: datetime) -> int:
        self.verify()
        number = max(next_run(self.db), highest_run_beside(self.path) + 1)
        # What the request gave beside its label and notes is kept with the setup.
        kept = setup.model_dump(mode="json") | new.model_dump(
            mode="json", exclude={"label", "notes", "keep_tags"}
        )
        kept |= split_parameters(new.parameters)
        if new.keep_tags:
            kept["tags_file"] = f"tags/run-{number}-{time:%Y%m%dT%H%M%SZ}.tags"
        row = {"id": number, "started_us": microseconds(time), "label": new.label, "notes": new.notes}
        return self.add_run(row | {"setup": json.dumps(kept), "fingerprint": fingerprint})

    def amend(self, runs: Iterable[int], change: Change, time: datetime) -> list[AmendmentRow]:
        """All of them, or none."""
        with self.transaction():
            rows = [
                next_amendment(
                    read_run(self.db, run, original=True),
                    amendment_rows(self.db, run),
                    change,
                    microseconds(time),
                )
                for run in dict.fromkeys(runs)
            ]
            insert_amendments(self.db, rows)
        return rows

    def add_run(self, row: RunRow) -> int:
        with self.transaction():
            number = insert_run(self.db, row)
            (self.added_run,) = run_rows(
                self.db, "id = ?", number
            )  # read here, so that it fails with the rest
        return number

    def add_warnings(self, entry: Entry, notices: Iterable[Notice]) -> None:
        with self.transaction():
            insert_warnings(self.db, entry, notices)

    def last_fingerprint(self) -> str | None:
        row = self.db.execute("SELECT fingerprint FROM runs ORDER BY id DESC LIMIT 1").fetchone()
        return row[0] if row else None

    def append(self, entries: Iterable[Entry], delays: Mapping[int, bytes] | None = None) -> None:
        """Commit all the entries and these runs' histograms, or raise; then offer the same ones again."""
        with self.transaction():
            write_delays(self.db, delays or {})
            seq = self.last_seq
            stored = last_seq(self.db)
            for seq, entry in enumerate(entries, start=self.last_seq + 1):
                if seq > stored:  # a commit that reported an error may have succeeded all the same
                    insert_frame(self.db, seq, entry)
        self.last_seq = seq

    def settle(self) -> None:
        """Move the log into the file, so that a copy of that alone is whole. It may wait for another time."""
        with suppress(DisplacedError, sqlite3.Error, OSError):
            self.verify()
            try:
                self.db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            finally:
                self.stamp = self._read_stamp()

    def verify(self) -> None:
        """Raises `DisplacedError` if the store is no longer as this writer left it."""
        if (identities := self._read_identities()) != self._identities:
            raise DisplacedError(
                Displacement.TAKEN if identities[0] != self._identities[0] else Displacement.LOG_TAKEN
            )
        stamp = self._read_stamp()
        try:
            if (data_version := self._read_data_version()) == self._data_version:
                if stamp != self.stamp:
                    raise DisplacedError(Displacement.WRITTEN)
            elif tail_of(self.db) != self.tail:
                raise DisplacedError(Displacement.CHANGED)
        except sqlite3.Error as error:
            if code_of(error) in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
                raise
            if stamp != self.stamp or is_damage(error) or code_of(error) == sqlite3.SQLITE_ERROR:
                raise DisplacedError(
                    Displacement.WRITTEN if stamp != self.stamp else Displacement.DAMAGED
                ) from None
            raise
        self._data_version = data_version
        self.stamp = stamp

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.verify()
        try:
            with self.db:
                self.db.execute("BEGIN IMMEDIATE")
                self.verify()
                yield
                tail = tail_of(self.db)
        except sqlite3.Error as error:
            raise DisplacedError(Displacement.DAMAGED) if is_damage(error) else error from None
        self.tail = tail

    def _read_data_version(self) -> int:
        """It changes when another connection commits."""
        return int(self.db.execute("PRAGMA data_version").fetchone()[0])

    def _read_identities(self) -> list[tuple[int, int] | None]:
        return [_identity(companion(self.path, ending)) for ending in ENDINGS]

    def _read_stamp(self) -> bytes:
        return stamp_of(self._file)


def stamp_of(file: BinaryIO) -> bytes:
    """From the contents. The time of change says nothing: a touch moves it, and Windows moves it late."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - STAMPED_BYTES, 0))
    end = file.read(STAMPED_BYTES)
    file.seek(0)
    return hashlib.sha256(b"%d %s %s" % (size, file.read(4096), end)).digest()


def tail_of(db: sqlite3.Connection) -> tuple[object, object, object]:
    """The newest frame, the newest run and the amendments, which no other history shares."""
    amendments = "SELECT count(*), max(time_us) FROM amendments"
    return (
        db.execute("SELECT seq, run, time_us FROM frames ORDER BY seq DESC LIMIT 1").fetchone(),
        db.execute("SELECT id, started_us FROM runs ORDER BY id DESC LIMIT 1").fetchone(),
        db.execute(amendments).fetchone() if has_amendments(db) else (0, None),
    )


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_dev, found.st_ino


def advice_for(error: BaseException) -> tuple[str, str]:
    """A warning's code, and what to do, for an error in writing."""
    match code_of(error):
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
            return "store_locked", "another program holds a write lock on it: close any database browser"
        case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_PERM | sqlite3.SQLITE_CANTOPEN:
            return "store_unwritable", "make it and its folder writable, or choose another --data-dir"
        case sqlite3.SQLITE_FULL:
            return "store_full", "free some disk space"
    if isinstance(error, OSError) and error.errno != errno.ENOSPC:
        return "store_unwritable", "make its folder writable, or choose another --data-dir"
    return "store_full", "free some disk space, or check the disk"


def _cannot_open(path: Path, error: Exception) -> InputError:
    if is_damage(error) or code_of(error) == sqlite3.SQLITE_ERROR:
        return DamageError(path, error, opening=True)
    cause = error.strerror if isinstance(error, OSError) else error
    return InputError(f"Cannot open the store {path} for writing ({cause}); {advice_for(error)[1]}.")
