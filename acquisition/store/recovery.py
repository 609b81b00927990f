"""Keeps a store to write into, whatever is done to its files meanwhile.

If the store is taken away, the open connection still holds all of it. If it is written over, the frames
that came since the backup are still in memory. Either way they go on in a file of our own.
"""

import logging
import math
import sqlite3
import time
import zlib
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from itertools import count, islice
from pathlib import Path
from typing import TypeVar

from pairscope.acquisition.store.address import Address, read_address, remove_address, write_address
from pairscope.acquisition.store.amendments import AmendmentRow, FrameMoves, amendment_rows, insert_amendments
from pairscope.acquisition.store.inspection import Inspection
from pairscope.acquisition.store.places import DamageError, companion, open_to_read
from pairscope.acquisition.store.reader import StoreReader
from pairscope.acquisition.store.rows import Entry, RowError, RunRow, run_rows
from pairscope.acquisition.store.schema import format_of, microseconds
from pairscope.acquisition.store.spill import take_in
from pairscope.acquisition.store.writer import DisplacedError, Displacement, StoreWriter, stamp_of, tail_of
from pairscope_core.errors import InputError
from pairscope_core.records.amendment import Change
from pairscope_core.records.notice import Notice
from pairscope_core.records.run import NewRun, RunSetup
from pairscope_core.records.totals import nanoseconds

log = logging.getLogger(__name__)
T = TypeVar("T")

MOST_RECENT_BYTES = 24_000_000  # about a day and a half of frames
MOST_RECENT_DELAYS = 200  # runs, whose histograms are in memory too
CALM_S = 0.3
LONGEST_COPY_S = 120.0
RETRY_S = 5.0
WHAT_HAPPENED = {
    Displacement.TAKEN: "was deleted, moved or replaced",
    Displacement.LOG_TAKEN: "lost its -wal or -shm file",
    Displacement.WRITTEN: "was written over",
    Displacement.CHANGED: "was changed by another program",
    Displacement.DAMAGED: "is damaged",
}


class RecoveringStore:
    """For one thread at a time; each of its `readers` may serve another."""

    def __init__(self, place: Path) -> None:
        with ExitStack() as opened:
            self._writer = opened.enter_context(closing(StoreWriter(place)))
            take_in(self._writer)
            self.readers = [opened.enter_context(closing(StoreReader(self.path))) for _ in range(2)]
            self._started_us = dict(self._writer.db.execute("SELECT id, started_us FROM runs"))
            self.runs: dict[int, RunRow] = {
                row["id"]: row
                for row in run_rows(self._writer.db, "id = ?", max(self._started_us, default=0))
            }
            """Those that may get frames from this process."""
            self._amendments = amendment_rows(self._writer.db)
            self._lengths_ns = {run: _length_ns(self._writer.db, run) for run in self.runs}
            opened.pop_all()
        self.home = self.path
        self._recent: deque[bytes] = deque()
        self._recent_bytes = 0
        self._delays: dict[int, bytes] = {}
        self._inspection = Inspection(self.path)
        self._displacement: Displacement | None = None
        self._failed: tuple[float, Exception] | None = None
        self._is_open = True
        self.moves: list[Notice] = []
        """One for each rescue."""
        self._address: Address | None = None

    @property
    def path(self) -> Path:
        return self._writer.path

    @property
    def last_seq(self) -> int:
        return self._writer.last_seq

    @property
    def is_adrift(self) -> bool:
        """The store is gone, and could not be rescued yet."""
        return self._displacement is not None

    @property
    def notices(self) -> list[Notice]:
        damage = self._inspection.damage or self.readers[0].damage or self.readers[1].damage
        return [*self.moves[-1:], *([Notice.of("store_damaged", damage)] if damage else [])]

    def close(self) -> None:
        self._inspection.close()
        for reader in self.readers:
            reader.close()
        self._close_writer()

    def announce(self, address: Address) -> None:
        """From now on, commands can hand their amendments to us."""
        self._address = address
        write_address(self.path, address)

    def amend(self, runs: Sequence[int], change: Change, time: datetime) -> None:
        try:
            self._amendments += self._kept(lambda: self._writer.amend(runs, change, time))
        except RowError as error:
            raise DamageError(self.path, error) from None

    def last_fingerprint(self) -> str | None:
        return self._kept(lambda: self._writer.last_fingerprint())

    def start_run(self, new: NewRun, setup: RunSetup, fingerprint: str | None, time: datetime) -> int:
        run = self._kept(lambda: self._writer.start_run(new, setup, fingerprint, time))
        self.runs[run] = self._writer.added_run
        self._started_us[run] = microseconds(time)
        return run

    def append(self, entries: Sequence[Entry], delays: Mapping[int, bytes] | None = None) -> None:
        """Raises `sqlite3.Error` or `OSError`; then offer the same ones again."""
        self._kept(lambda: self._writer.append(entries, delays))
        self._delays = dict([*(self._delays | dict(delays or {})).items()][-MOST_RECENT_DELAYS:])
        for entry in entries:
            self._lengths_ns[entry.run] = self._lengths_ns.get(entry.run, 0) + nanoseconds(
                entry.second.duration_ps
            )
            self._recent.append(packed := zlib.compress(entry.as_line().encode(), 1))
            self._recent_bytes += len(packed) + 40
        while self._recent_bytes > MOST_RECENT_BYTES:
            self._recent_bytes -= len(self._recent.popleft()) + 40

    def add_warnings(self, entry: Entry, notices: Sequence[Notice]) -> None:
        self._kept(lambda: self._writer.add_warnings(entry, notices))

    def settle(self) -> None:
        """After each commit, and now and then. Raises as `append` does."""
        self._kept(lambda: self._writer.verify())
        self._writer.settle()

    def _kept(self, work: Callable[[], T]) -> T:
        for _ in range(3):
            if self._displacement:
                self._rescue_or_raise()
            try:
                return work()
            except DisplacedError as error:
                self._displacement = error.displacement
        raise OSError("something keeps changing its files")

    def _rescue_or_raise(self) -> None:
        if self._failed and time.monotonic() < self._failed[0]:
            raise self._failed[1].with_traceback(None)
        try:
            self._rescue()
        except (sqlite3.Error, OSError, InputError, DisplacedError) as error:
            cause = error if isinstance(error, sqlite3.Error | OSError) else OSError(str(error))
            self._failed = time.monotonic() + RETRY_S, cause
            raise cause from None
        self._displacement = self._failed = None

    def _rescue(self) -> None:
        left = self.path
        counted = self.last_seq
        _wait_for_calm(left)
        if self._is_open and self._displacement is not Displacement.DAMAGED:
            try:
                self._writer.verify()
            except DisplacedError as error:
                self._displacement = error.displacement  # `rm -r` takes the files one by one
            else:
                return  # it was written over with its own contents, or was out of reach for a moment
        assert self._displacement
        self._inspection.close()
        with ExitStack() as quiet:
            for reader in self.readers:
                quiet.enter_context(reader.turn)
            target, is_in_place = self._base(left)
            writer = StoreWriter(target)
            try:
                missing = self._top_up(writer, counted)
            except BaseException:
                writer.close()
                raise
            self._writer = writer
            self._is_open = True
            for reader in self.readers:
                reader.reopen(target)
        self._inspection = Inspection(target)
        if self._address:
            write_address(target, self._address)
        if not is_in_place or self._displacement is Displacement.LOG_TAKEN:
            self._tell(left, missing)

    def _base(self, left: Path) -> tuple[Path, bool]:
        """Lets go of the old file, and returns a store that holds the beginning of ours, or all of it.

        Also whether that is the file which was found in its place.
        """
        draft = left.with_name(f".{left.name}.rescue")
        left.parent.mkdir(parents=True, exist_ok=True)
        if self._is_open and self._displacement is Displacement.TAKEN:
            _copy(self._writer.db, draft)
        elif self._is_open and self._displacement is Displacement.LOG_TAKEN:
            self._writer.db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        if self._is_open:
            for reader in self.readers:
                reader.close()
            self._close_writer()
        kin = self._kinship(left)
        if kin == "same":
            draft.unlink(missing_ok=True)
            return left, True
        if self._displacement is not Displacement.TAKEN:
            if kin == "older":
                _copy_if_readable(left, draft)
            else:
                draft.write_bytes(b"")
        target = left if not left.exists() else _beside(left)
        if target == left:
            for ending in "-wal", "-shm":
                companion(left, ending).unlink(missing_ok=True)
        return (draft.rename(target) if draft.exists() else _empty(target)), False

    def _kinship(self, path: Path) -> str | None:
        """Whether the file is the "same" as our store, or "older". The same may lack what was in the log."""
        if self._displacement is Displacement.DAMAGED or not path.exists():
            return None
        try:
            with path.open("rb") as file:
                is_our_file = stamp_of(file) == self._writer.stamp
            with closing(open_to_read(path)) as db:
                if not format_of(db, path):
                    return None
                frame, run, _ = tail = tail_of(db)
                if tail == self._writer.tail:
                    return "same"
                assert isinstance(frame, tuple | None)
                if (
                    not isinstance(run, tuple)
                    or self._started_us.get(run[0]) != run[1]
                    or not self._had(frame)
                ):
                    return None
                remembered = (frame[0] if frame else 0) >= self.last_seq - len(self._recent)
                return "same" if is_our_file and remembered else "older"
        except (InputError, sqlite3.Error):
            return None

    def _had(self, frame: tuple[int, int, int] | None) -> bool:
        place = (frame[0] if frame else 0) - (self.last_seq - len(self._recent)) - 1
        if not frame or place < 0:
            return True
        return place < len(self._recent) and microseconds(_unpacked(self._recent[place]).time) == frame[2]

    def _top_up(self, writer: StoreWriter, counted: int) -> int:
        """Adds what the store lacks from memory. Returns how many frames are in neither."""
        known = {run for (run,) in writer.db.execute("SELECT id FROM runs")}
        for run in sorted(self.runs.keys() - known):
            writer.add_run(self.runs[run])
        first = writer.last_seq - (counted - len(self._recent))
        found_ns = {run: _length_ns(writer.db, run) for run in self._lengths_ns}
        writer.append(map(_unpacked, islice(self._recent, max(first, 0), None)), self._delays)
        with writer.transaction():
            insert_amendments(writer.db, self._amendments_for(writer.db, found_ns))
        self._amendments = amendment_rows(writer.db)
        self._lengths_ns = {run: _length_ns(writer.db, run) for run in self._lengths_ns}
        writer.settle()
        return max(-first, 0)

    def _amendments_for(self, db: sqlite3.Connection, found_ns: dict[int, int]) -> list[AmendmentRow]:
        """Ours, for the rescued store. Its runs were `found_ns` long before we added the frames in memory."""
        known = {run for (run,) in db.execute("SELECT id FROM runs")}
        rows = [row for row in self._amendments if row.run in known]
        for run, length_ns in self._lengths_ns.items():
            if (missing_ns := length_ns - _length_ns(db, run)) > 0:
                moves = FrameMoves()
                moves.add(0, 0, found_ns[run])
                moves.add(found_ns[run] + missing_ns, found_ns[run], math.inf)
                rows = [moves.moved(row, run) if row.run == run else row for row in rows]
        return rows

    def _close_writer(self) -> None:
        if self._is_open:
            self._is_open = False
            if self._address and read_address(self.path) == self._address:
                remove_address(self.path)
            with suppress(sqlite3.Error):
                if self._displacement in (Displacement.TAKEN, Displacement.WRITTEN):
                    self._writer.abandon()
                else:
                    self._writer.close()

    def _tell(self, left: Path, missing: int) -> None:
        assert self._displacement
        message = f"The store {left} {WHAT_HAPPENED[self._displacement]} during the run. "
        if self.path == left:
            message += "It has been put back, and counting goes on in it. "
        else:
            message += (
                f"The file there is left as it is. Counting goes on in {self.path.name} beside it, which "
                f'--data-dir "{self.path}" opens. `pairscope merge` makes one record of the two. '
            )
        if missing:
            message += (
                f"That lacks {missing:,} earlier frames, which are LOST unless the other file holds them."
            )
        else:
            message += "No frame was lost."
        log.error("%s", message)
        self.moves.append(Notice.of("store_rescued", message))


def _length_ns(db: sqlite3.Connection, run: int) -> int:
    select = "SELECT sum_duration_ns FROM frames WHERE run = ? ORDER BY middle_ns DESC, seq DESC LIMIT 1"
    row = db.execute(select, (run,)).fetchone()
    return int(row[0]) if row else 0


def _unpacked(packed: bytes) -> Entry:
    return Entry.of_line(zlib.decompress(packed))


def _wait_for_calm(path: Path) -> None:
    """Someone may be in the middle of copying or deleting."""
    deadline = time.monotonic() + LONGEST_COPY_S
    before = ()
    while time.monotonic() < deadline:
        now: object = None
        with suppress(OSError):
            now = (found := path.stat()).st_size, found.st_mtime_ns
        if now == before:
            return
        before = now  # type: ignore[assignment]
        time.sleep(CALM_S)


def _copy(source: sqlite3.Connection, target: Path) -> None:
    target.unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(target)) as copy:
            source.backup(copy)
    except BaseException:
        target.unlink(missing_ok=True)
        raise


def _copy_if_readable(source: Path, target: Path) -> None:
    """Otherwise `target` is left empty."""
    try:
        with closing(open_to_read(source)) as db:
            _copy(db, target)
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_FULL:
            raise
        target.write_bytes(b"")


def _beside(path: Path) -> Path:
    stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = (path.with_name(f"rescued-{stamp}{f'-{n}' if n > 1 else ''}.sqlite") for n in count(1))
    return next(name for name in names if not name.exists())


def _empty(path: Path) -> Path:
    path.touch(exist_ok=False)
    return path
