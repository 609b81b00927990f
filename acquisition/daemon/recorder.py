"""Commits seconds to the store and then publishes them, in a thread, so that no disk stalls the device."""

import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import islice

from pairscope.acquisition.daemon.delay_keeper import DelayKeeper
from pairscope.acquisition.daemon.tag_saver import TagSaver
from pairscope.acquisition.second import Second
from pairscope.acquisition.store.places import DamageError
from pairscope.acquisition.store.recovery import RecoveringStore
from pairscope.acquisition.store.rows import Entry
from pairscope.acquisition.store.spill import Spill
from pairscope.acquisition.store.writer import advice_for
from pairscope_core.errors import ConflictError, PairscopeError, UnavailableError
from pairscope_core.records.frame import Frame
from pairscope_core.records.notice import Notice
from pairscope_core.records.queries import (
    MOST_FRAMES,
    AmendRequest,
    FramesQuery,
    KeptDelaysQuery,
    PartQuery,
    RunQuery,
)
from pairscope_core.records.run import NewRun, Run, RunRequest, RunSetup
from pairscope_core.wire.news import HEARTBEAT_S
from pairscope_core.wire.questions import FRAMES, KEPT_DELAYS, RUN, TOTALS

log = logging.getLogger(__name__)

RESUME_WITHIN_S = 60
# A day. Beyond it the newest frames are merged, which gives up time resolution but no count.
MOST_HELD = 86_400
MOST_SPILLED = 2 * MOST_HELD
MOST_LATE = 10_000  # frames whose findings wait for a store that cannot be written
REMINDER_S = 60


def utc_now() -> datetime:
    return datetime.now(UTC)


class Recorder:
    def __init__(
        self,
        store: RecoveringStore,
        setup: RunSetup,
        fingerprint: str | None,
        tags: TagSaver,
        delays: DelayKeeper,
    ) -> None:
        """A run is resumed only under the same `fingerprint`, and never under None."""
        self.store = store
        self.tags = tags
        self.delays = delays
        self.setup = setup
        self.fingerprint = fingerprint
        self._reader = store.readers[0].answerer()
        self._spill = Spill(store.home)
        self._waiting: list[Entry] = []  # for the spill: those held, not merged
        self._moves_told = self._unstored = 0
        self._writing = threading.Lock()
        self._changed = threading.Condition()
        self._held: deque[Entry] = deque()
        self._offered = 0  # the first so many held entries may be in the store already, and must not change
        self._next_runs: deque[tuple[float, int]] = deque()
        self._filling: int | None = None
        self._closing = False
        self._late: deque[tuple[Entry, tuple[Notice, ...]]] = deque(maxlen=MOST_LATE)
        self.resumed_pulses = 0
        self.revision = 0
        """How often what was stored has changed since: by a late warning, or by an amendment."""
        self.amended_revision = 0
        self._complained = 0.0
        self.run: int | None = None
        """The newest run, which may still be waiting for its first frame."""
        self.trouble: tuple[str, str] | None = None
        """Why the store cannot be written: a warning's code, and the cause with its remedy."""

    @property
    def held(self) -> int:
        return len(self._held)

    def begin(self) -> tuple[int | None, float | None]:
        """Resume or start a run. For a resumed one, returns its last frame and how long ago that was."""
        with suppress(DamageError):  # a run that cannot be read is not added to
            # The run may have gone on in the other file. To resume it would book those seconds as lost.
            for notice in (forks := self.store.readers[0].fork_notices()):
                log.warning("%s", notice.message)
            if not forks and self.fingerprint and self.fingerprint == self._last_fingerprint():
                run = self._reader.ask(RUN, RunQuery(original=True))
                age_s = (utc_now() - (run.last_time or run.started)).total_seconds()
                # An age below zero means that the clock was set back, so the true age is unknown.
                if 0 <= age_s < RESUME_WITHIN_S:
                    if run.last_seq:
                        self.resumed_pulses = self._reader.ask(
                            TOTALS, PartQuery(run=run.id, original=True)
                        ).tally.pulses
                    self.tags.expect(run)
                    self.delays.resume(
                        run.id, self._reader.ask(KEPT_DELAYS, KeptDelaysQuery(run=run.id)).counts
                    )
                    self.run = self._filling = run.id
                    return run.last_seq, age_s if run.last_seq else None
        self._filling = self.start_run(NewRun())
        return None, None

    def _last_fingerprint(self) -> str | None:
        with self._writing:
            return self.store.last_fingerprint()

    def started_by(self, request: RunRequest) -> Run | None:
        """The run that an earlier request with the same key started."""
        if not (key := request.idempotency_key):
            return None
        run = self.store.readers[0].run_with_key(key)
        if run and not request.has_started(run):
            raise ConflictError(
                f"This Idempotency-Key started run {run.id}, with another body. Take a new key for a new run."
            )
        return run and self._reader.ask(RUN, RunQuery(run=run.id))

    def start_run(self, new: NewRun) -> int:
        """The new run gets the frames that begin from now on."""
        with self._writing:
            try:
                run = self.store.start_run(new, self.setup, self.fingerprint, utc_now())
            except (sqlite3.Error, OSError) as error:
                why = f"{error}; {advice_for(error)[1]}"
                raise UnavailableError(f"Cannot start a run in {self.store.path}: {why}.") from None
            if new.keep_tags:
                self.tags.expect(self._reader.ask(RUN, RunQuery(run=run)))
            with self._changed:
                self._next_runs.append((time.monotonic(), run))
                self.run = run
                self._changed.notify()
        return run

    def amend(self, request: AmendRequest) -> int:
        """Returns the revision that holds the amendment."""
        with self._writing:
            try:
                self.store.amend(request.runs, request.change, utc_now())
            except (sqlite3.Error, OSError) as error:
                why = f"{error}; {advice_for(error)[1]}"
                raise UnavailableError(f"Cannot amend in {self.store.path}: {why}.") from None
            self.revision += 1
            self.amended_revision = self.revision
            with self._changed:
                self._changed.notify()  # for a report that tells of it
            return self.revision

    def run_at(self, began: float, has_its_tags: bool = True) -> int:
        """The run of the next frame, which began no earlier than this monotonic time."""
        with self._changed:
            while self._next_runs and self._next_runs[0][0] <= began:
                if self.tags.wants(self._next_runs[0][1]) and not has_its_tags:
                    break
                _, self._filling = self._next_runs.popleft()
        assert self._filling is not None
        return self._filling

    def add(self, run: int, second: Second) -> Entry:
        moves = self.store.moves[self._moves_told :]
        self._moves_told += len(moves)
        entry = Entry(run, utc_now(), replace(second, shifted=None, notices=(*second.notices, *moves[-1:])))
        with self._changed:
            self._unstored += 1
            if len(self._waiting) < MOST_SPILLED:
                self._waiting.append(entry)
            if len(self._held) >= max(MOST_HELD, self._offered + 1) and self._held[-1].run == run:
                entry = entry._replace(second=self._held.pop().second + entry.second)
            self._held.append(entry)
            self._changed.notify()
        return entry

    def add_findings(self, entry: Entry, notices: tuple[Notice, ...]) -> None:
        """Warnings about a frame that was added without them."""
        known = {notice.code for notice in entry.second.notices}
        if new := tuple(notice for notice in notices if notice.code not in known):
            with self._changed:
                self._late.append((entry, new))
                self._changed.notify()

    def _store_findings(self, count: int) -> None:
        for _ in range(count):
            self.store.add_warnings(*self._late[0])
            self._late.popleft()
            self.revision += 1

    def close(self) -> None:
        """Ask `record` to write what is held, and return."""
        with self._changed:
            self._closing = True
            self._changed.notify()

    def record(self, publish: Callable[[list[Frame]], None]) -> None:
        """Calls `publish` with what each commit stored, and with nothing at least twice a second."""
        while True:
            with self._changed:
                if not self._closing and (self.trouble or not (self._held or self._late)):
                    self._changed.wait(HEARTBEAT_S)
                closing = self._closing
                entries = list(islice(self._held, MOST_FRAMES))
                self._offered = len(entries)
                # Only findings whose frames are among these.
                late = len(self._late) if len(entries) == self.held else 0
            self.tags.save()  # first, so that the file is whole once its measurement is finished
            if entries or closing:
                self.delays.count(is_last=closing)
            frames = self._commit(entries) if entries else []
            if closing and self.delays.due and not self.trouble:
                self._attempt(lambda: self.store.append([], self.delays.due))
            if late and not self.trouble:
                self._attempt(partial(self._store_findings, late))
            publish(frames)
            if not self.trouble or not entries:
                self._attempt(self.store.settle)
            if self.trouble and self._held:
                self._spill.keep(self._waiting[:], self.store.runs)
            if closing and (self.trouble or not self._held):
                return

    def account(self) -> None:
        """After `record` has returned: says where any held frames are, and raises if some are lost."""
        if not self.trouble:
            return
        cannot = f"The store {self.store.path} cannot be written ({self.trouble[1]})."
        if self._spill.frames:
            volatile = " That place is emptied when the computer restarts." if self._spill.is_volatile else ""
            log.error(
                "%s %d frames wait in %s, and the next start takes them in.%s",
                cannot,
                self._spill.frames,
                self._spill.path,
                volatile,
            )
        lost = self._unstored - self._spill.frames + self.store.last_seq * self.store.is_adrift
        if lost:
            raise PairscopeError(f"{cannot} {lost:,} frames could not be kept anywhere else, and are LOST.")

    def _attempt(self, write: Callable[[], None]) -> bool:
        try:
            with self._writing:
                write()
        except (sqlite3.Error, OSError) as error:
            code, advice = advice_for(error)
            cause = f"{getattr(error, 'strerror', None) or error}; {advice}"
            if not self.trouble or time.monotonic() - self._complained > REMINDER_S:
                self._complained = time.monotonic()
                log.error("CANNOT WRITE %s: %s. Frames wait meanwhile.", self.store.path, cause)
            self.trouble = code, cause
            return False
        if self.trouble:
            log.warning("The store can be written again.")
            self.trouble = None
        return True

    def _commit(self, entries: list[Entry]) -> list[Frame]:
        untold = dict(self.tags.notices)
        entries = [_with_notice(entry, untold.pop(entry.run, None)) for entry in entries]
        if not self._attempt(lambda: self.store.append(entries, self.delays.due)):
            return []
        self.delays.due.clear()
        for run in self.tags.notices.keys() - untold.keys():
            del self.tags.notices[run]
        with self._changed:
            for _ in entries:
                self._held.popleft()
            self._offered = 0
            # A spill is kept as it is until all of it is stored, since taking it in doubles no frame.
            if not self._held or not self._spill.path:
                self._waiting = list(self._held)
                self._unstored = self.held
            stored = not self._held
        if stored:
            self._spill.discard()
        query = FramesQuery(after=self.store.last_seq - len(entries), limit=len(entries))
        try:
            return self._reader.ask(FRAMES, query).frames
        except PairscopeError:  # the store has just been tampered with, which the next step finds
            return []


def _with_notice(entry: Entry, notice: Notice | None) -> Entry:
    if not notice:
        return entry
    return entry._replace(second=replace(entry.second, notices=(*entry.second.notices, notice)))
