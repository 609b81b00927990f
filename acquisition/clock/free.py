"""The clock of a continuous pump, which has no pulses: every picosecond stands for one.

A click's `pulse` is then its time less its detector's delay, so the two clicks of a pair have about the same.
"""

import math
from collections.abc import Iterator

import numpy as np

from pairscope.acquisition.clock.base import Clock
from pairscope.acquisition.clock.channels import NO_CHANNEL, REACH
from pairscope.acquisition.clock.located import NEVER, Channels, Clicks, Located, Times
from pairscope.acquisition.clock.sorter import Sorter, chunks
from pairscope.acquisition.clock.spans import Windows
from pairscope_core.settings import Settings
from pairscope_core.tags import MAX_DISORDER_PS, SECOND_PS, Block, PulseBlock, PulseTrain, TagBlock

NEGLIGIBLE = 1e-4  # of the accidentals
UNSETTLED_PULSES = 10  # of T3 records, which may step back by a few


class FreeClock(Clock):
    """Beside the clicks of its own time, each part that it gives holds those that their windows reach."""

    def __init__(self, settings: Settings, train: PulseTrain | None) -> None:
        """`train` is that of a recording of T3 records."""
        super().__init__(settings, PulseTrain(None, 1, False, SECOND_PS))
        self.slots = self._windows = Windows.of(settings)
        self.ever_locked = True
        self._records = train and _RecordTimes(train)
        # Should a sync be plugged in, the sorter passes over its many tags fastest if it knows of them.
        is_free = all(detector.channel != settings.sync.channel for detector in settings.detectors.values())
        self._sync_channel = settings.sync.channel if is_free else NO_CHANNEL
        self._sorter = Sorter(self._sync_channel, self._wired, self.slots.begins_ps, self._census)
        self._done_ps: int | None = None
        self._start_ps = self._until_ps = NEVER
        self._phases = np.zeros(0, np.int64)

    @property
    def has_sync(self) -> bool:
        return False

    def add(self, block: Block) -> Iterator[Located]:
        self._until_ps = max(self._until_ps, block.until_ps)
        if isinstance(block, PulseBlock):
            assert self._records
            block = self._records.tags(block)
        if self._done_ps is None:
            since_ps = block.since_ps
            if since_ps is None and len(block.time_ps):
                since_ps = int(block.time_ps[:1000].min())
            if since_ps is None:
                return
            self._done_ps = self._start_ps = since_ps - self._windows.delays_ps[0]
        for time_ps, channel, is_last in chunks(block):
            self._sort(time_ps, channel)
            until_ps = block.until_ps if is_last else min(self._sorter.latest_ps, block.until_ps)
            yield from self._release(until_ps - MAX_DISORDER_PS - self.slots.after_ps)

    def finish(self) -> Iterator[Located]:
        """Time is counted for as long as all detectors were heard, after their delays."""
        if self._records:
            for time_ps, channel, _ in chunks(self._records.rest()):
                self._sort(time_ps, channel)
        end_ps = self._until_ps - self._windows.delays_ps[1]
        reach_ps = self._windows.shifts_ps.stop
        # The last clicks' shifted windows lie beyond the end. Where that could show, they are left out.
        is_short = reach_ps > NEGLIGIBLE * (end_ps - self._start_ps)
        return self._release(end_ps - reach_ps * is_short)

    def _sort(self, time_ps: Times, channel: Channels) -> None:
        if syncs := self._sorter.add(time_ps, channel):
            self._census[self._sync_channel + REACH] += syncs
            self._sorter.drop_syncs(syncs)

    def _release(self, end_ps: int) -> Iterator[Located]:
        if (start_ps := self._done_ps) is None or end_ps <= start_ps:
            return
        self._done_ps = end_ps
        click_ps = self._sorter.click_ps
        if len(self._phases) < len(click_ps):
            self._phases = np.zeros(2 * len(click_ps), np.int64)
        clicks = Clicks(click_ps, self._phases[: len(click_ps)], self._sorter.detector)
        yield Located(start_ps, end_ps, 1.0, clicks, np.array([[start_ps, end_ps] * 2]), int)
        self._sorter.drop_clicks(int(click_ps.searchsorted(end_ps - self._windows.width_ps)))


class _RecordTimes:
    """T3 records as tags in the order of their times."""

    def __init__(self, train: PulseTrain) -> None:
        self._period_ps = train.period_ps
        self._time_ps = np.empty(0, np.int64)
        self._channel = np.empty(0, np.int32)

    def tags(self, block: PulseBlock) -> TagBlock:
        whole_ps, part_ps = divmod(self._period_ps, 1)  # in one product, a day's times would be rounded
        time_ps = block.pulse * int(whole_ps) + (block.pulse * part_ps).astype(np.int64) + block.delay_ps
        time_ps = np.r_[self._time_ps, time_ps]
        channel = np.r_[self._channel, block.channel]
        order = np.argsort(time_ps, kind="stable")
        time_ps = time_ps[order]
        channel = channel[order]
        until_ps = block.until_ps - math.ceil(UNSETTLED_PULSES * self._period_ps)
        ready = time_ps.searchsorted(until_ps)
        self._time_ps = time_ps[ready:]
        self._channel = channel[ready:]
        return TagBlock(time_ps[:ready], channel[:ready], until_ps, since_ps=block.since_ps)

    def rest(self) -> TagBlock:
        rest = TagBlock(self._time_ps, self._channel, 0)
        self._time_ps = self._time_ps[:0]
        self._channel = self._channel[:0]
        return rest
