"""Writes the tags of measurements that keep them. Whatever goes wrong ends the file, not the counting."""

import errno
import logging
import shutil
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pairscope.acquisition.daemon.frame_tags import MOST_BYTES, from_zero, size_of
from pairscope.acquisition.files.kept import block_bytes, header_bytes, last_bytes
from pairscope.acquisition.second import Second
from pairscope_core.patterns import by_pattern
from pairscope_core.records.notice import Notice
from pairscope_core.records.run import Goal, Run
from pairscope_core.records.totals import nanoseconds
from pairscope_core.settings import Settings
from pairscope_core.tags import Block, Device

log = logging.getLogger(__name__)

RESERVE_BYTES = 64_000_000  # left free for the store: a day of frames. Of a small disk, a tenth.
TOO_FAST = "The tags came faster than they could be saved."


@dataclass
class _Measurement:
    """Of the device's thread, but for `file`, `written`, `saved_s` and `has_ended`."""

    run: int
    name: str
    goal: Goal
    start_ps: int | None = None
    counted_ns: int = 0
    fourfolds: int = 0
    file: BinaryIO | None = None
    written: int = 0
    saved_s: float = 0.0
    has_ended: bool = False


class _Job(NamedTuple):
    measurement: _Measurement
    blocks: list[Block]
    seconds: float = 0.0
    is_last: bool = False
    too_early: str | None = None


class TagSaver:
    """The device's thread hands in frames. The recorder's thread calls `save` before it commits them."""

    def __init__(self, settings: Settings, device: Device, folder: Path) -> None:
        self._settings = settings
        self._device = device
        self._folder = folder
        self._wanted: dict[int, _Measurement] = {}
        self._jobs: deque[_Job] = deque()
        self.notices: dict[int, Notice] = {}
        """By run, until they are stored with one of its frames."""

    @property
    def is_wanted(self) -> bool:
        return bool(self._wanted)

    def expect(self, run: Run) -> None:
        """A run that was started or resumed."""
        if not (run.tags_file and run.goal) or run.measured_s is not None:
            return
        if run.last_seq:
            self._tell(run.id, f"{run.tags_file} ends early. Acquisition was restarted.")
        else:
            self._wanted[run.id] = _Measurement(run.id, run.tags_file, run.goal)

    def wants(self, run: int) -> bool:
        return run in self._wanted

    def add(self, run: int, second: Second, blocks: list[Block] | None) -> None:
        """Each frame that is counted. `blocks` are its tags, if they are wanted and could be held."""
        for earlier in [number for number in list(self._wanted) if number < run]:
            self._end(earlier, None)
        if not (measurement := self._wanted.get(run)):
            return
        if blocks is None or sum(size_of(job.blocks) for job in list(self._jobs)) > MOST_BYTES:
            self._end(run, TOO_FAST)
            return
        is_first = measurement.start_ps is None
        if measurement.start_ps is None:
            measurement.start_ps = second.start_ps
        blocks = [
            from_zero(block, self._device.pulse_train, measurement.start_ps, is_first and place == 0)
            for place, block in enumerate(blocks)
        ]
        self._jobs.append(_Job(measurement, blocks, second.duration_ps / 1e12))
        measurement.counted_ns += nanoseconds(second.duration_ps) - nanoseconds(second.lost_ps)
        measurement.fourfolds += by_pattern(second.counts)["OOOO"]
        if not measurement.goal.missing(measurement.counted_ns / 1e9, measurement.fourfolds):
            self._end(run, None)

    def interrupt(self, cause: str) -> None:
        """Tags from now on have another time base, or there are none."""
        for run, measurement in list(self._wanted.items()):
            if measurement.start_ps is not None:
                self._end(run, cause)

    def _end(self, run: int, too_early: str | None) -> None:
        if measurement := self._wanted.pop(run, None):
            self._jobs.append(_Job(measurement, [], is_last=True, too_early=too_early))

    def save(self) -> None:
        for _ in range(len(self._jobs)):  # and not those that come meanwhile, for which frames would wait
            job = self._jobs[0]
            if not job.measurement.has_ended:
                too_early = self._write(job) or job.too_early
                if too_early or job.is_last:
                    self._close(job.measurement, too_early)
            self._jobs.popleft()

    def _write(self, job: _Job) -> str | None:
        """Returns why the file must end before this frame, if it must."""
        measurement = job.measurement
        limit_mb = self._settings.store.kept_tags_mb
        if not job.blocks:
            return None
        try:
            if not measurement.file:
                (self._folder / measurement.name).parent.mkdir(exist_ok=True)
                measurement.file = (self._folder / measurement.name).open("wb")
                measurement.file.write(
                    header_bytes(self._settings, self._device.simulated, self._device.pulse_train)
                )
            if measurement.written + (size := size_of(job.blocks)) > limit_mb * 1e6:
                return f"It would have passed {limit_mb:g} MB: raise store.kept_tags_mb."
            disk = shutil.disk_usage(self._folder)
            if disk.free - size < min(RESERVE_BYTES, disk.total / 10):
                raise OSError(errno.ENOSPC, "The disk is nearly full")
            measurement.file.writelines(map(block_bytes, job.blocks))
            measurement.file.flush()
        except OSError as error:
            _drop(measurement)  # what stands after half a block could not be read
            return f"{error.strerror or error}."
        measurement.written += size
        measurement.saved_s += job.seconds
        return None

    def _close(self, measurement: _Measurement, too_early: str | None) -> None:
        measurement.has_ended = True
        self._wanted.pop(measurement.run, None)
        try:
            if file := measurement.file:
                file.write(last_bytes(too_early))
                file.close()
        except OSError as error:
            too_early = too_early or f"{error.strerror or error}."
        _drop(measurement)
        if too_early:
            self._tell(
                measurement.run, f"{measurement.name} ends after {measurement.saved_s:.6g} s. {too_early}"
            )

    def _tell(self, run: int, what: str) -> None:
        message = f"The file of kept tags {what} The counts are not affected."
        log.warning("%s", message)
        self.notices[run] = Notice.of("tags_incomplete", message)


def _drop(measurement: _Measurement) -> None:
    if measurement.file:
        with suppress(OSError):
            measurement.file.close()
        measurement.file = None
