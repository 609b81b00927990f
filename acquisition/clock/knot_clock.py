"""What the clocks of time tags share: they go from knot to knot, and locate the clicks in between."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from pairscope.acquisition.clock.base import Clock
from pairscope.acquisition.clock.channels import NO_CHANNEL
from pairscope.acquisition.clock.knots import Interpolator
from pairscope.acquisition.clock.located import NEVER, NOTHING_KNOWN, Channels, Located, Times
from pairscope.acquisition.clock.sorter import CHUNK, Sorter, chunks
from pairscope_core.settings import Settings
from pairscope_core.tags import MAX_DISORDER_PS, Block, PulseTrain, TagBlock


class KnotClock(Clock):
    def __init__(self, settings: Settings, train: PulseTrain, chunk: int = CHUNK) -> None:
        super().__init__(settings, train)
        sync_channel = NO_CHANNEL if train.channel is None else train.channel
        self._tags = Sorter(sync_channel, self._wired, self.slots.begins_ps, self._census)
        self._interpolator = Interpolator()
        self._chunk = chunk
        self._period_ps = train.period_ps  # as last found
        self._unsettled_ps = MAX_DISORDER_PS + self.slots.after_ps
        self._until_ps = NEVER
        self._done_ps = NEVER
        """The last knot."""

    def add(self, block: Block) -> Iterator[Located]:
        assert isinstance(block, TagBlock)
        if self._done_ps == NEVER:
            if block.since_ps is None and not len(block.time_ps):
                return
            self._done_ps = int(block.time_ps[0]) if block.since_ps is None else block.since_ps
        for time_ps, channel, last in chunks(block, self._chunk):
            self._sort(time_ps, channel)
            reached_ps = block.until_ps if last else min(self._tags.latest_ps, block.until_ps)
            self._until_ps = max(self._until_ps, reached_ps)
            yield from self._advance(self._until_ps - self._unsettled_ps)

    def finish(self) -> Iterator[Located]:
        if self._done_ps == NEVER:
            return
        for located in self._close():
            if located.start_ps < self._until_ps:  # an excerpt's tags may go on beyond its end
                yield located._replace(end_ps=min(located.end_ps, self._until_ps))

    @abstractmethod
    def _sort(self, time_ps: Times, channel: Channels) -> None:
        """Gives these tags to the sorter."""

    @abstractmethod
    def _advance(self, settled_ps: int) -> Iterator[Located]:
        """No tag that comes later matters to a pulse before `settled_ps`."""

    @abstractmethod
    def _close(self) -> Iterator[Located]:
        """The rest, which may reach beyond the stream's end."""

    def _unknown_until(self, until_ps: int) -> tuple[Times, Times, Times]:
        """Arguments for `_locate`, for a time with no known pulses."""
        pulses = max(round((until_ps - self._done_ps) / self._period_ps), 1)
        return np.array([self._done_ps, until_ps]), np.array([0, pulses]), NOTHING_KNOWN

    def _locate(
        self, knot_ps: Times, knot_pulse: Times, known: Times, even: bool = False
    ) -> Iterator[Located]:
        tags = self._tags
        self._done_ps = int(knot_ps[-1])
        clicks = int(tags.click_ps.searchsorted(self._done_ps))
        yield self._interpolator.locate(
            knot_ps,
            knot_pulse,
            known,
            self._period_ps,
            tags.click_ps[:clicks],
            tags.detector[:clicks],
            even,
        )
        tags.drop_clicks(clicks)
