"""Device to clock to gate, cut into seconds: the one path that the daemon and every command count by."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from pairscope.acquisition.clock.base import MILLISECOND_PS, Clock
from pairscope.acquisition.clock.free import FreeClock
from pairscope.acquisition.clock.located import Located
from pairscope.acquisition.clock.order import Crowding
from pairscope.acquisition.clock.period import OwnTrain
from pairscope.acquisition.clock.records import RecordClock
from pairscope.acquisition.clock.recovered import RecoveredClock
from pairscope.acquisition.clock.spans import Windows
from pairscope.acquisition.clock.sync import SyncClock
from pairscope.acquisition.clock.tick import TickFinder
from pairscope.acquisition.clock.wiring import channel_notices, check_wiring, sync_notice
from pairscope.acquisition.gate.gate import Gate
from pairscope.acquisition.gate.meter import Meter, TenthReceiver
from pairscope.acquisition.gate.windows import WindowGate
from pairscope.acquisition.second import Second
from pairscope.acquisition.survey.sample import Sampler
from pairscope_core.errors import InputError
from pairscope_core.records.notice import Notice
from pairscope_core.settings import Settings
from pairscope_core.tags import SECOND_PS, Block, PulseTrain

EMPTY_S = 60  # so many seconds on end without a click are one frame, if they come at once


class _Loss(NamedTuple):
    start_ps: int
    end_ps: int


def make_clock(settings: Settings, train: PulseTrain | None) -> Clock:
    if settings.pulses_from is None:
        return FreeClock(settings, train)
    sync = settings.sync
    if settings.pulses_from == "clicks" and not train:
        return RecoveredClock(settings, PulseTrain(None, 1, False, settings.pump.rate_hz, recovered=True))
    kind = OwnTrain if _divides_for_us(settings) else PulseTrain
    train = train or kind(sync.channel, sync.divider, sync.filtered, settings.pump.rate_hz)
    return RecordClock(settings, train) if train.channel is None else SyncClock(settings, train)


def _divides_for_us(settings: Settings) -> bool:
    device = settings.device
    if device.kind == "simulator":
        # That is the default kind. So unless its laser is off the rate, these tags may be a file's.
        return bool(settings.simulator.rate_hz or settings.simulator.rate_steps)
    return device.kind == "swabian" and not device.external_divider


class Counter:
    def __init__(
        self,
        settings: Settings,
        pulse_train: PulseTrain | None,
        sampler: Sampler,
        receiver: TenthReceiver | None = None,
    ) -> None:
        """A `receiver` is told of each tenth of a second."""
        self.clock = make_clock(settings, pulse_train)
        self._settings = settings
        self.sampler = sampler
        slots = self.clock.slots
        self._gate = WindowGate(slots, settings.gate.width_ps) if isinstance(slots, Windows) else Gate(slots)
        self._count_span = Meter(self._gate, receiver).count if receiver else self._gate.count
        self._notices: dict[str, Notice] = {}
        self._losses: list[_Loss] = []
        self._done_ps = self._unsynced_ps = 0
        self._second_ends_ps: int | None = None
        self._had_loss = False
        self._crowding = Crowding()
        self._tick_finder: TickFinder | None = TickFinder(settings)

    @property
    def done_ps(self) -> int | None:
        """How far it has counted; None until it has begun."""
        return None if self._second_ends_ps is None else self._done_ps

    @property
    def frame_start_ps(self) -> int | None:
        return None if self._second_ends_ps is None else self._done_ps - self._gate.duration_ps

    def add(self, block: Block) -> Iterator[Second]:
        """The seconds that this block completes, one at a time: a block of a faint recording spans hours."""
        self._crowding.check_block(block, self.clock.train)
        if self._tick_finder and (tick_ps := self._tick_finder.add(block)):
            self.clock.tick_ps = tick_ps
            self._tick_finder = None
        self._notices.update((notice.code, notice) for notice in block.notices)
        if block.lost:
            slots = self.clock.slots
            losses = [_Loss(start - slots.after_ps, end + slots.before_ps) for start, end in block.lost]
            self._losses = sorted(self._losses + losses)
        return self._count(self.clock.add(block))

    def finish(self) -> Iterator[Second]:
        """The seconds that remain when the stream ends, the last of them short."""
        yield from self._count(self.clock.finish())
        if self._gate.duration_ps:
            yield self._end_second()

    def check(self) -> None:
        """After a recording's end: raise if it cannot have been made with these settings."""
        if isinstance(self.clock, FreeClock) and not self.clock.census():
            raise InputError("The recording holds no tags.")
        check_wiring(self.clock, self._settings)

    def _count(self, parts: Iterable[Located]) -> Iterator[Second]:
        for located in parts:
            self._gate.take(located)
            if self._second_ends_ps is None:
                self._done_ps = located.start_ps
                self._second_ends_ps = located.start_ps + SECOND_PS
            while (start_ps := self._done_ps) < located.end_ps:
                stop_ps, lost = self._next_change(start_ps, located.end_ps)
                if not self._gate.duration_ps and stop_ps - start_ps >= EMPTY_S * SECOND_PS:
                    self._second_ends_ps = start_ps + _empty_seconds(located, start_ps, stop_ps) * SECOND_PS
                self._done_ps = stop_ps = min(stop_ps, self._second_ends_ps)
                counted_ps = self._count_span(located, start_ps, stop_ps, lost)
                self._had_loss |= lost
                self._unsynced_ps += 0 if lost else stop_ps - start_ps - counted_ps
                if counted_ps:
                    self.sampler.offer(located, start_ps, stop_ps)
                if stop_ps == self._second_ends_ps:
                    self._second_ends_ps += SECOND_PS
                    yield self._end_second()

    def _next_change(self, start_ps: int, end_ps: int) -> tuple[int, bool]:
        """Whether the device may have missed tags that the pulse at `start_ps` needs, and until when."""
        while self._losses and self._losses[0].end_ps <= start_ps:
            del self._losses[0]
        if not self._losses:
            return end_ps, False
        loss = self._losses[0]
        is_lost = loss.start_ps <= start_ps
        return min(end_ps, loss.end_ps if is_lost else loss.start_ps), is_lost

    def _end_second(self) -> Second:
        notices = [*self._notices.values(), *channel_notices(self.clock, self._settings)]
        train = self.clock.train
        # The sync gaps at the two ends of a loss are broken too, but that is no fault of the sync.
        excused_ps = MILLISECOND_PS + 2 * train.divider * train.period_ps if self._had_loss else 0
        if self._unsynced_ps > excused_ps:
            notices.append(sync_notice(self.clock))
        self._notices = {}
        self._unsynced_ps = 0
        self._had_loss = False
        second = self._gate.end_second(self._done_ps)
        return replace(second, notices=tuple(notices)) if notices else second


def _empty_seconds(located: Located, start_ps: int, stop_ps: int) -> int:
    """The length of the frame that begins here: one second, or all that pass before the next click."""
    pulses = located.clicks.pulse
    seconds = range(1, (stop_ps - start_ps) // SECOND_PS + 1)
    if (place := pulses.searchsorted(located.first_pulse_from(start_ps))) == len(pulses):
        return len(seconds)

    def pulse_after(second: int) -> int:
        return located.first_pulse_from(start_ps + second * SECOND_PS)

    if pulse_after(EMPTY_S) > pulses[place]:
        return 1
    return bisect_right(seconds, int(pulses[place]), key=pulse_after)
