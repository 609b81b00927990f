"""Commits seconds to the store and then publishes them, in a thread, so that no disk stalls the device."""

import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice

from acquisition.second import Second
from acquisition.store.reader import StoreReader
from acquisition.store.writer import Entry, StoreWriter
from pairscope_core.errors import UnavailableError
from pairscope_core.records.frame import Frame
from pairscope_core.records.queries import MOST_FRAMES, FramesQuery, PartQuery
from pairscope_core.records.run import NewRun, Setup
from pairscope_core.wire.news import HEARTBEAT_S

log = logging.getLogger(__name__)

RESUME_WITHIN_S = 60
# A day. Beyond it the newest frames are merged, which gives up time resolution but no count.
MOST_HELD = 86_400
REMINDER_S = 60


def utc_now() -> datetime:
    return datetime.now(UTC)


class Recorder:
    def __init__(
        self, writer: StoreWriter, reader: StoreReader, setup: Setup, fingerprint: str | None
    ) -> None:
        """A run is resumed only under the same `fingerprint`, and never under None."""
        self._writer, self._reader, self._setup, self._fingerprint = writer, reader, setup, fingerprint
        self._writing = threading.Lock()
        self._changed = threading.Condition()
        self._held: deque[Entry] = deque()
        self._offered = 0  # the first so many held entries may be in the store already, and must not change
        self._next_runs: deque[tuple[float, int]] = deque()
        self._filling: int | None = None
        self._closing = False
        self._complained = 0.0
        self.run: int | None = None
        """The newest run, which may still be waiting for its first frame."""
        self.error: str | None = None
        """Why the store cannot be written."""

    @property
    def held(self) -> int:
        return len(self._held)

    def begin(self) -> tuple[int | None, float | None]:
        """Resume or start a run. For a resumed one, returns its last frame and how long ago that was."""
        if self._fingerprint and self._fingerprint == self._writer.last_fingerprint():
            run = self._reader.run()
            age_s = (utc_now() - (run.last_time or run.started)).total_seconds()
            # An age below zero means that the clock was set back, so the true age is unknown.
            if 0 <= age_s < RESUME_WITHIN_S:
                self.run = self._filling = run.id
                return run.last_seq, age_s if run.last_seq else None
        self._filling = self.start_run(NewRun())
        return None, None

    def pulses_so_far(self) -> int:
        """Of the run that was resumed."""
        return self._reader.totals(PartQuery(run=self.run)).tally.pulses

    def start_run(self, new: NewRun) -> int:
        """The new run gets the frames that begin from now on."""
        with self._writing:
            try:
                run = self._writer.start_run(new, self._setup, self._fingerprint, utc_now())
            except sqlite3.Error as error:
                raise UnavailableError(f"Cannot start a run in {self._writer.path}: {error}.") from None
            with self._changed:
                self._next_runs.append((time.monotonic(), run))
                self.run = run
                self._changed.notify()
        return run

    def run_at(self, began: float) -> int:
        """The run of the next frame, which began no earlier than this monotonic time."""
        with self._changed:
            while self._next_runs and self._next_runs[0][0] <= began:
                _, self._filling = self._next_runs.popleft()
        assert self._filling is not None
        return self._filling

    def add(self, run: int, second: Second) -> None:
        second = replace(second, shifted=None)
        with self._changed:
            if len(self._held) >= max(MOST_HELD, self._offered + 1) and self._held[-1].run == run:
                second = self._held.pop().second + second
            self._held.append(Entry(run, utc_now(), second))
            self._changed.notify()

    def close(self) -> None:
        """Ask `record` to write what is held, and return."""
        with self._changed:
            self._closing = True
            self._changed.notify()

    def record(self, publish: Callable[[list[Frame]], None]) -> None:
        """Calls `publish` with what each commit stored, and with nothing at least twice a second."""
        while True:
            with self._changed:
                if not self._closing and (self.error or not self._held):
                    self._changed.wait(HEARTBEAT_S)
                closing = self._closing
                entries = list(islice(self._held, MOST_FRAMES))
                self._offered = len(entries)
            publish(self._commit(entries) if entries else [])
            if closing and (self.error or not self._held):
                if self._held:
                    log.error("%d frames could not be stored and are lost: %s", self.held, self.error)
                return

    def _commit(self, entries: list[Entry]) -> list[Frame]:
        after = self._writer.last_seq
        try:
            with self._writing:
                self._writer.append(entries)
        except sqlite3.Error as error:
            if not self.error or time.monotonic() - self._complained > REMINDER_S:
                self._complained = time.monotonic()
                log.error(
                    "CANNOT WRITE %s: %s. Frames wait in memory; free some space.", self._writer.path, error
                )
            self.error = str(error)
            return []
        with self._changed:
            for _ in entries:
                self._held.popleft()
            self._offered = 0
        if self.error:
            log.warning("The store can be written again; no frame was lost.")
            self.error = None
        return self._reader.frames(FramesQuery(after=after, limit=len(entries))).frames
