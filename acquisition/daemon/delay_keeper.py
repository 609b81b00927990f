"""Adds a sample of each frame to its run's delay histograms. Nothing that goes wrong here costs a count."""

import logging
from collections import deque
from collections.abc import Callable
from functools import partial

from pairscope.acquisition.clock.base import Clock
from pairscope.acquisition.store.delays import packed
from pairscope.acquisition.survey.delay_counts import SampleTimes, count_delays
from pairscope.acquisition.survey.sample import ClickSample, Piece
from pairscope_core.records.delay_counts import DelayCounts
from pairscope_core.settings import Settings

log = logging.getLogger(__name__)

FRAME_CLICKS = 1 << 16  # the most that are taken of one frame
MOST_WAITING = 100  # frames; if the store is slower than that, the oldest go unsampled
# The histograms are stored with each of a run's first frames, and then with one in so many.
FIRST_FRAMES = 30
EVERY = 10
# A simulator or a replay may bring frames a thousand times as fast as a lab. Then, beyond so many frames of a
# run, only one in so many is sampled.
THINNING = ((3000, 100), (FIRST_FRAMES, 10), (0, 1))


class DelayKeeper:
    """The device's thread hands in frames. The recorder's thread calls `count` before it commits them."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._waiting: deque[tuple[int, Callable[[], DelayCounts]]] = deque(maxlen=MOST_WAITING)
        device = settings.device
        self._is_fast = not device.is_live and (device.stepped or not 0 < device.speed <= 1)
        self._offered = (0, 0)  # a run, and how many of its frames
        self._run = 0
        self._frames = 0
        self._total: DelayCounts | None = None
        self._has_failed = False
        self.due: dict[int, bytes] = {}
        """By run: what is to be stored with the next frames."""

    def resume(self, run: int, stored: DelayCounts | None) -> None:
        self._run = run
        self._total = stored

    def add(self, run: int, clock: Clock, pieces: list[Piece]) -> None:
        offered = self._offered[1] + 1 if run == self._offered[0] else 1
        self._offered = run, offered
        if self._is_fast and offered % next(every for beyond, every in THINNING if offered > beyond):
            return
        if (sample := ClickSample.of(pieces, FRAME_CLICKS)).pulses:
            times = SampleTimes(sample, clock.slots, self._settings)
            self._waiting.append((run, partial(count_delays, times, clock.tick_ps, clock.has_sync)))

    def count(self, is_last: bool = False) -> None:
        for _ in range(len(self._waiting)):  # and not those that come meanwhile, which might never end
            run, count = self._waiting.popleft()
            if run != self._run:
                self._make_due()
                self.resume(run, None)
                self._frames = 0
            try:
                counts = count()
            except Exception:
                if not self._has_failed:
                    log.exception("The delay histograms could not be made. Counting goes on.")
                self._has_failed = True
                continue
            total = self._total
            self._total = DelayCounts.joined([total, counts]) if total and total.is_like(counts) else counts
            self._frames += 1
            if self._frames <= FIRST_FRAMES or not self._frames % EVERY:
                self._make_due()
        if is_last:
            self._make_due()

    def _make_due(self) -> None:
        if self._total:
            self.due[self._run] = packed(self._total)
