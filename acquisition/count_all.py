"""Counting and surveying all that a device yields, as the commands do."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import cast

import numpy as np

from pairscope.acquisition.ahead import read_ahead
from pairscope.acquisition.clock.wiring import channel_notices, sync_notice
from pairscope.acquisition.counter import Counter
from pairscope.acquisition.jumps import believed
from pairscope.acquisition.second import Second
from pairscope.acquisition.survey.delay_counts import count_delays
from pairscope.acquisition.survey.noise import noise_measurement
from pairscope.acquisition.survey.pumps import views_for
from pairscope.acquisition.survey.sample import ClickSample, Sampler
from pairscope.acquisition.survey.survey import Survey
from pairscope.acquisition.survey.warnings.signals import signal_notices
from pairscope_core.records.adjustments import Alignment, NoiseMeasurement
from pairscope_core.records.delay_counts import DelayCounts
from pairscope_core.records.notice import Notice, lost_time_notices
from pairscope_core.records.tally import Tally
from pairscope_core.settings import Settings
from pairscope_core.tags import Block, Device, PulseTrain

SAMPLE_CLICKS = 1 << 19  # at most, and at least half as many: enough to see a flaw of 0.1 %
ALIGN_CLICKS = 10_000_000  # `align` reads no more, and looks at them all


@dataclass(frozen=True, slots=True)
class Counted:
    tally: Tally
    survey: Survey
    """Its `seen` is the sum of all seconds."""
    counter: Counter
    stream_notices: list[Notice]
    """Of the device, the sync and the channels."""

    @property
    def delays(self) -> DelayCounts:
        clock = self.counter.clock
        return count_delays(self.survey.times, clock.tick_ps, clock.has_sync)

    @property
    def notices(self) -> list[Notice]:
        seen = self.survey.seen
        lost = lost_time_notices(seen.lost_ps / 1e12, seen.duration_ps / 1e12)
        flaws = views_for(self.survey.settings).flaws(self.survey)
        return [*self.stream_notices, *signal_notices(self.survey), *flaws, *lost]


def count_blocks(
    blocks: Iterable[Block], train: PulseTrain | None, settings: Settings, sample_clicks: int = SAMPLE_CLICKS
) -> Counted:
    sampler = Sampler(sample_clicks)
    counter = Counter(settings, train, sampler)
    whole = Second()
    tally = Tally(window_ps=settings.window_ps)
    notices: dict[str, Notice] = {}

    def take(seconds: Iterable[Second]) -> None:
        nonlocal whole, tally
        for second in seconds:
            whole = whole + second
            tally = tally + second.tally

    for block in believed(blocks):
        take(counter.add(block))
        notices.update((notice.code, notice) for notice in block.notices)
    take(counter.finish())
    # A channel that was silent at first may not have stayed so.
    notices |= {notice.code: notice for notice in whole.notices if notice.code != "unused_channels"}
    if counter.clock.ever_locked and "not_pulsed" in notices:  # the light came later
        del notices["not_pulsed"]
        notices.setdefault("sync_lost", sync_notice(counter.clock))
    survey = Survey(settings, counter.clock, whole, ClickSample.of(sampler.take()))
    return Counted(tally, survey, counter, [*notices.values(), *channel_notices(counter.clock, settings)])


def count_device(
    device: Device,
    settings: Settings,
    on_progress: Callable[[float], object] | None = None,
    ahead: bool = False,
) -> Counted:
    """Raises if the tags cannot have been made with these settings.

    `on_progress` gets the share of a recording that has been counted. With `ahead`, another thread reads it.
    """
    shares: deque[float] = deque()

    def read(blocks: Iterable[Block]) -> Generator[Block]:
        for block in blocks:
            shares.append(getattr(device, "progress", 0.0))
            yield block

    def watched(blocks: Iterable[Block]) -> Generator[Block]:
        for block in blocks:
            yield block
            share = shares.popleft()
            if on_progress:
                on_progress(share)

    with ExitStack() as reading:
        blocks = read(reading.enter_context(closing(cast("Generator[Block]", device.blocks()))))
        if ahead:
            blocks = reading.enter_context(closing(read_ahead(blocks)))
        counted = count_blocks(watched(blocks), device.pulse_train, settings)
    counted.counter.check()
    return counted


def align(device: Device, blocks: Iterable[Block], settings: Settings) -> Alignment:
    counted = count_blocks(_until_enough(blocks, settings), device.pulse_train, settings, ALIGN_CLICKS)
    counted.counter.check()
    return views_for(settings).alignment(counted.survey, device.simulated, counted.stream_notices)


def _until_enough(blocks: Iterable[Block], settings: Settings) -> Iterator[Block]:
    clicks = 0
    for block in blocks:
        yield block
        clicks += sum(int(np.count_nonzero(block.channel == d.channel)) for d in settings.detectors.values())
        if clicks >= ALIGN_CLICKS:
            return


def measure_noise(device: Device, blocks: Iterable[Block], settings: Settings) -> NoiseMeasurement:
    counted = count_blocks(blocks, device.pulse_train, settings)
    if counted.counter.clock.sync_tags > 1:
        counted.counter.check()
    return noise_measurement(counted.survey, device.simulated, counted.stream_notices)
