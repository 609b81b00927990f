"""The device's thread: from blocks of tags to seconds for the recorder, at the device's pace or by steps."""

import logging
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

from pairscope.acquisition.clock.base import Clock
from pairscope.acquisition.counter import Counter
from pairscope.acquisition.daemon.diagnosis import Diagnosis
from pairscope.acquisition.daemon.frame_tags import FrameTags
from pairscope.acquisition.daemon.pace import OwnPace, Pace, SetPace, StepPace
from pairscope.acquisition.daemon.rates import RateSender
from pairscope.acquisition.daemon.recent import FRAME_CLICKS
from pairscope.acquisition.daemon.recorder import Recorder
from pairscope.acquisition.daemon.status import StatusReporter, backlog_notices
from pairscope.acquisition.daemon.steps import Steps
from pairscope.acquisition.jumps import believed
from pairscope.acquisition.second import Second
from pairscope.acquisition.survey.sample import Piece, Sampler
from pairscope_core.errors import DeviceError, InputError
from pairscope_core.records.notice import Notice
from pairscope_core.records.rates import Rates
from pairscope_core.settings import Settings
from pairscope_core.supervision import Supervision
from pairscope_core.tags import Device

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 8.0
STEP_PATIENCE_S = 0.2  # so long at most, a simulator that waits for a step does not see that it is to stop


class CountedFrame(NamedTuple):
    run: int
    clock: Clock
    second: Second
    sampled: list[Piece]


@dataclass
class DeviceLoop:
    settings: Settings
    recorder: Recorder
    recording: Future[None]
    reporter: StatusReporter
    diagnosis: Diagnosis
    supervision: Supervision
    send_rates: Callable[[Rates], None]
    identify: Callable[[], None]
    """Called once the device is open, and can say which one it is."""

    def __post_init__(self) -> None:
        self._counted_until: float | None = None
        self._gap_cause: str | None = None
        self._had_pulses = False

    def run(self, device: Device) -> None:
        """Until the stage is stopped. A device that fails is opened again."""
        retry_s = FIRST_RETRY_S
        while not self.supervision.stop.is_set():
            counted_until = self._counted_until
            try:
                self._count(device)
                break
            except (DeviceError, InputError) as error:
                # What goes wrong at the outset, or with a file, is for the user to mend.
                mendable = self._had_pulses or (isinstance(error, DeviceError) and self.recorder.run)
                if self.settings.device.kind == "replay" or not mendable:
                    raise
                if str(error) != self.reporter.device_error:
                    log.warning("%s Reconnecting.", error)
                self._gap_cause = self._gap_cause or str(error)
                self.recorder.tags.interrupt(str(error))
                self.reporter.state = "reconnecting"
                self.reporter.device_error = str(error)
            retry_s = (
                FIRST_RETRY_S if counted_until != self._counted_until else min(2 * retry_s, LONGEST_RETRY_S)
            )
            self._idle(retry_s)
        while (self.diagnosis.holds_frames or self.recorder.held) and not self.supervision.stop.is_set():
            self._idle(0.02)
        while not self.supervision.stop.is_set():
            self.reporter.state = "done"
            self._idle(1.0)

    def run_in_steps(self, device: Device, steps: Steps) -> None:
        """Until the stage is stopped. Of each step's rates, only the last tenth's are sent."""
        newest_rates: list[Rates] = []

        def keep(rates: Rates) -> None:
            newest_rates[:] = [rates]

        seconds = self._seconds(device, StepPace(), keep)
        self._device_works()
        while not self.supervision.stop.is_set():
            self._alive()
            if not (step := steps.take(STEP_PATIENCE_S)):
                continue
            if step.repumped:
                self.recorder.tags.interrupt("The simulator began anew at another power.")
                device, self.reporter.truth = step.repumped
                seconds = self._seconds(device, StepPace(), keep)
            for left, counted in zip(reversed(range(step.seconds)), seconds, strict=False):
                if not left and newest_rates:
                    self.send_rates(newest_rates.pop())
                self.diagnosis.add(*counted)

    def _count(self, device: Device) -> None:
        """Count until the device ends or fails, or the stage is stopped."""
        told = self.settings.device
        pace: Pace = OwnPace() if told.is_live else SetPace(told.speed, self.supervision)
        with closing(self._seconds(device, pace, self.send_rates)) as seconds:
            for counted in seconds:
                self.diagnosis.add(*counted)

    def _seconds(
        self, device: Device, pace: Pace, send_rates: Callable[[Rates], None]
    ) -> Generator[CountedFrame]:
        """Those of one connection to the device."""
        stop = self.supervision.stop
        self.supervision.beat(slow=True)
        rate_sender = RateSender(self.settings, device, pace, send_rates)
        counter = Counter(self.settings, device.pulse_train, Sampler(FRAME_CLICKS), rate_sender)
        tags = FrameTags(device.pulse_train)
        try:
            with closing(device.blocks()) as blocks:  # type: ignore[type-var]
                for block in believed(blocks):
                    self._device_works()
                    pace.note(block)
                    if counter.done_ps is None:
                        tags.begin_frame(self.recorder.tags.is_wanted)
                    tags.offer(block)
                    yield from self._admit(counter, counter.add(block), pace, tags)
                    tags.counted(counter.done_ps, counter.frame_start_ps)
                    rate_sender.add(block)
                    if stop.is_set():
                        break
        except DeviceError:
            yield from self._admit(counter, counter.finish(), pace, tags)
            raise
        yield from self._admit(counter, counter.finish(), pace, tags)
        if not stop.is_set():
            counter.check()

    def _device_works(self) -> None:
        self._alive()
        if self.recorder.run is None:  # only now, so that a device that cannot be opened leaves no run
            self.identify()
            last_seq, age_s = self.recorder.begin()
            if last_seq and age_s is not None and self.recorder.run:
                self.reporter.resume(self.recorder.run, last_seq, age_s)
                self.diagnosis.resume(self.recorder.run, self.recorder.resumed_pulses)
                self._counted_until = time.monotonic() - age_s
                self._gap_cause = "Acquisition was restarted."
        self.reporter.state = "running"
        self.reporter.device_error = None

    def _admit(
        self, counter: Counter, seconds: Iterable[Second], pace: Pace, tags: FrameTags
    ) -> Iterator[CountedFrame]:
        for second in seconds:
            if self.supervision.stop.is_set() and not self.settings.device.is_live:
                return  # made ahead of their time, these seconds never came
            self._alive()
            began, ended = pace.admit(second)
            if self._gap_cause and self._counted_until is not None:
                gap = _gap(began - self._counted_until, self._gap_cause)
                self.diagnosis.add_gap(self.recorder.run_at(self._counted_until - pace.doubt_s), gap)
            saver = self.recorder.tags
            run = self.recorder.run_at(began - pace.doubt_s, tags.was_wanted)
            saver.add(run, second, tags.of(second) if tags.was_wanted and saver.wants(run) else None)
            self._counted_until = ended
            self._gap_cause = None
            self._had_pulses |= second.lost_ps < second.duration_ps
            notices = (*second.notices, *backlog_notices(pace.behind_s))
            second = replace(second, notices=notices, behind_s=pace.behind_s)
            sampled = counter.sampler.take()
            self.recorder.delays.add(run, counter.clock, sampled)
            yield CountedFrame(run, counter.clock, second, sampled)
            tags.begin_frame(saver.is_wanted)

    def _idle(self, seconds: float) -> None:
        self._alive()
        self.supervision.stop.wait(seconds)

    def _alive(self) -> None:
        if self.recording.done():
            self.recording.result()  # counting on would lose every frame
        self.supervision.beat()


def _gap(seconds: float, cause: str) -> Second:
    # 100 days is about all that a frame's 64 bits of picoseconds hold.
    lost_ps = round(1e12 * min(max(seconds, 1e-3), 100 * 86_400))
    notice = Notice.of("gap", f"Nothing was counted for {lost_ps / 1e12:.1f} s. {cause}")
    return Second(duration_ps=lost_ps, lost_ps=lost_ps, notices=(notice,))
