"""Frames that the store would not take wait in a file, here or on another disk, until the next start.

The file has a line of JSON for each run, an object, and one for each frame, a list.
"""

import getpass
import hashlib
import json
import logging
import os
import sqlite3
import tempfile
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from pairscope.acquisition.store.rows import Entry, RunRow, insert_frame, insert_run, last_seq, run_rows
from pairscope.acquisition.store.schema import microseconds
from pairscope.acquisition.store.writer import DisplacedError, StoreWriter, advice_for
from pairscope_core.errors import InputError

log = logging.getLogger(__name__)

MEMORY = Path("/dev/shm")  # Linux's: it is there when every disk is full, but not after a restart


def _folders(store: Path) -> Iterator[Path]:
    yield store.parent
    with suppress(RuntimeError):  # no home
        state = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_STATE_HOME")
        yield (Path(state) if state else Path.home() / ".local" / "state") / "pairscope"
    with suppress(OSError, KeyError):
        own = f"pairscope-held-{getpass.getuser()}"
        with suppress(OSError):  # none can be written, as on a full disk
            yield Path(tempfile.gettempdir(), own)
        if MEMORY.is_dir():
            yield MEMORY / own


def _is_ours(path: Path) -> bool:
    """A shared folder may hold anyone's files."""
    return not hasattr(os, "getuid") or path.lstat().st_uid == os.getuid()


def _prefix(store: Path) -> str:
    return f"held-{hashlib.sha256(os.fsencode(store.resolve())).hexdigest()[:12]}"


class Spill:
    """`store` is the one that the next start will open."""

    def __init__(self, store: Path) -> None:
        self._store = store
        self.path: Path | None = None
        self.frames = 0
        """That the file holds."""
        self._runs: set[int] = set()
        self._size = 0

    @property
    def is_volatile(self) -> bool:
        return bool(self.path and self.path.is_relative_to(MEMORY))

    def keep(self, entries: Sequence[Entry], runs: Mapping[int, RunRow]) -> bool:
        """Make the file hold all of `entries`, of which it has the first already. Returns whether it does."""
        if self.path and self._write(self.path, entries, runs):
            return True
        for folder in _folders(self._store):
            fresh = Spill(self._store)
            path = folder / f"{_prefix(self._store)}-{uuid.uuid4().hex[:8]}.jsonl"
            with suppress(OSError):
                folder.mkdir(
                    mode=0o700 if folder != self._store.parent else 0o777, parents=True, exist_ok=True
                )
                if (folder == self._store.parent or _is_ours(folder)) and fresh._write(path, entries, runs):
                    self.discard()
                    self.path = path
                    self.frames = fresh.frames
                    self._runs = fresh._runs
                    self._size = fresh._size
                    return True
                path.unlink()
        return False

    def _write(self, path: Path, entries: Sequence[Entry], runs: Mapping[int, RunRow]) -> bool:
        new = entries[self.frames :]
        lines = [json.dumps(runs[run]) for run in sorted({entry.run for entry in new} - self._runs)]
        text = "".join(f"{line}\n" for line in [*lines, *map(Entry.as_line, new)]).encode()
        try:
            with path.open("r+b" if self._size else "xb") as file:
                file.seek(self._size)
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            return False
        self.frames = len(entries)
        self._size += len(text)
        self._runs |= {entry.run for entry in new}
        return True

    def discard(self) -> None:
        if self.path:
            with suppress(OSError):
                self.path.unlink()
        self.path = None
        self.frames = 0
        self._runs = set()
        self._size = 0


def take_in(writer: StoreWriter) -> None:
    """Whatever waits for this store. A kill at any moment neither loses a frame nor doubles one."""
    waiting = []
    for folder in _folders(writer.path):
        # Those in the store's own folder may have been moved with it.
        prefix = "held" if folder == writer.path.parent else _prefix(writer.path)
        with suppress(OSError):
            found = [
                path
                for path in folder.glob(f"{prefix}-*.jsonl")
                if folder == writer.path.parent or _is_ours(path)
            ]
            waiting += [(path.stat().st_mtime_ns, path) for path in found]
    for _, path in sorted(waiting):
        try:
            taken = _take_file(writer, path)
            path.unlink()
        except (sqlite3.Error, OSError, DisplacedError) as error:
            raise InputError(
                f"Frames wait in {path}, but the store {writer.path} cannot take them ({error}); "
                f"{advice_for(error)[1]}."
            ) from None
        if taken:
            log.warning("Took in %d frames that had waited in %s.", taken, path)
    writer.settle()


def _take_file(writer: StoreWriter, path: Path) -> int:
    runs = {}
    entries = []
    for line in path.read_bytes().splitlines():
        with suppress(ValueError, TypeError, KeyError):  # a last line that a kill has cut
            if line.startswith(b"{"):
                row = json.loads(line)
                runs[row["id"]] = row
            elif (entry := Entry.of_line(line)).run in runs:
                entries.append(entry)
    db = writer.db
    before = writer.last_seq
    with writer.transaction():
        for number, group in groupby(entries, lambda entry: entry.run):
            row = runs[number]
            own = list(group)
            same = [found["id"] for found in run_rows(db, "started_us = ?", row["started_us"])]
            select = "SELECT time_us, XXXX, duration_ps FROM frames WHERE run = ? AND time_us >= ?"
            earliest_us = min(microseconds(entry.time) for entry in own)
            stored = {key for run in same for key in db.execute(select, (run, earliest_us))}
            own = [
                e
                for e in own
                if (microseconds(e.time), e.second.counts[0], e.second.duration_ps) not in stored
            ]
            latest = db.execute("SELECT coalesce(max(run), 0) FROM frames").fetchone()[0]
            if own and not (same and same[-1] >= latest):  # a run's frames are all in a row
                same = [insert_run(db, {key: value for key, value in row.items() if key != "id"})]
            for seq, entry in enumerate(own, start=last_seq(db) + 1):
                insert_frame(db, seq, entry._replace(run=same[-1]))
    writer.last_seq = last_seq(db)
    return writer.last_seq - before
