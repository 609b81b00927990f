"""From the SDK's events, live or in a file, to tags and the intervals in which tags are missing."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairscope_core.records.notice import Notice
from pairscope_core.tags import MAX_DISORDER_PS, TagBlock


class EventType(IntEnum):
    TAG = 0
    ERROR = 1
    OVERFLOW_BEGINS = 2
    OVERFLOW_ENDS = 3
    MISSED_EVENTS = 4


OVERFLOW = Notice.of(
    "overflow",
    "The time tagger overflowed, and that time is not counted. Send it fewer tags: raise "
    "sync.divider, and check the trigger levels for ringing.",
)
BUFFER_FULL = Notice.of(
    "buffer_full",
    "This computer fell behind the time tagger, and that time is not counted. Close other programs, "
    "or raise sync.divider.",
)
TIME_BASE_VOID = Notice.of(
    "time_base_void",
    "The time tagger reported an error that voids its time base, and what follows on that time base "
    "is not counted. Check its cables, and its external clock if it has one.",
)


class Events:
    """The events of one buffer, up to the first error event: after that, times mean nothing."""

    def __init__(self, buffer: Any) -> None:
        kind = np.asarray(buffer.getEventTypes(), np.uint8)
        errors = np.flatnonzero(kind == EventType.ERROR)
        self.void = bool(errors.size)
        end = errors[0] if self.void else kind.size
        self.kind = kind[:end]
        self.time_ps: NDArray[np.int64] = np.asarray(buffer.getTimestamps(), np.int64)[:end]
        self.channel: NDArray[np.int32] = np.asarray(buffer.getChannels(), np.int32)[:end]


class Losses:
    """Turns consecutive buffers into blocks, and carries a loss from one to the next."""

    def __init__(self, start_ps: int) -> None:
        self.until_ps = start_ps
        self._cause: Notice | None = None
        """Why tags are missing at `until_ps`, if they are."""

    def block(self, events: Events, until_ps: int, cut_short: Notice | None = None) -> TagBlock:
        """The block that ends at `until_ps`. `cut_short` says why events after the last may be missing."""
        start_ps = since_ps = self.until_ps
        self.until_ps = max(until_ps, start_ps)
        losses: list[tuple[int, int, Notice]] = []
        time_ps = events.time_ps
        channel = events.channel
        kind = events.kind

        # The end of an overflow may be among the discarded events, so after those only a tag proves anything.
        if self._cause not in (None, OVERFLOW) and kind.size and kind[0] == EventType.TAG:
            losses.append((since_ps, int(time_ps[0]), self._cause))
            self._cause = None
        if kind.any():
            for place in np.flatnonzero(kind):
                now_ps = int(time_ps[place])
                if kind[place] == EventType.OVERFLOW_BEGINS and self._cause is None:
                    since_ps = max(now_ps, start_ps - MAX_DISORDER_PS)
                self._cause = OVERFLOW  # also where we did not see it begin
                if kind[place] == EventType.OVERFLOW_ENDS:
                    losses.append((since_ps, now_ps + 1, OVERFLOW))
                    since_ps = now_ps + 1
                    self._cause = None
            is_tag = kind == EventType.TAG
            time_ps = time_ps[is_tag]
            channel = channel[is_tag]
        if cut_short:
            if self._cause is None and time_ps.size:
                since_ps = max(int(time_ps[-1]) - MAX_DISORDER_PS, since_ps)
            self._cause = cut_short
            is_whole = time_ps < since_ps
            time_ps = time_ps[is_whole]
            channel = channel[is_whole]
        if self._cause:
            losses.append((since_ps, self.until_ps, self._cause))
        lost = tuple((start, end) for start, end, _ in losses if end > start)
        return TagBlock(time_ps, channel, self.until_ps, lost, tuple(dict.fromkeys(c for *_, c in losses)))
