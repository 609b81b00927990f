"""The acquisition daemon: device to counter to store to ZeroMQ."""

import hashlib
import logging
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing

import zmq

from acquisition.counter import Counter
from acquisition.daemon.monitor import Monitor
from acquisition.daemon.pace import OwnPace, Pace, SetPace
from acquisition.daemon.recorder import Recorder
from acquisition.daemon.ticker import Ticker, needs_own_count
from acquisition.daemon.watch import FRAME_CLICKS, MOST_FRAMES, RECENT_FRAMES, Watch
from acquisition.recording import SAMPLE_CLICKS, warm_up
from acquisition.second import Second
from acquisition.store.keeper import Keeper
from acquisition.survey.sample import Sampler
from acquisition.survey.views import correlations, histograms
from pairscope_core import __version__
from pairscope_core.errors import DeviceError, InputError, UnavailableError
from pairscope_core.lifeline import Lifeline
from pairscope_core.records.frame import Frame
from pairscope_core.records.notice import Notice
from pairscope_core.records.queries import RunQuery
from pairscope_core.records.rates import Rates
from pairscope_core.records.run import NewRun, Run, Setup
from pairscope_core.records.status import DeviceStatus
from pairscope_core.records.truth import Truth
from pairscope_core.settings import Settings
from pairscope_core.tags import Device
from pairscope_core.wire.calls import answering
from pairscope_core.wire.network import Network
from pairscope_core.wire.news import Publisher
from pairscope_core.wire.questions import CORRELATIONS, HISTOGRAMS, RUN, START_RUN

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 8.0

# Given the last frame's number, so that a seeded simulator need not repeat tags that are already stored.
MakeDevice = Callable[[int], tuple[Device, Truth | None]]


def acquire(settings: Settings, make_device: MakeDevice, lifeline: Lifeline) -> None:
    # Each kernel call gives up the interpreter; by default a busy query would keep it for 5 ms.
    sys.setswitchinterval(2e-4)
    with ExitStack() as stack:
        keeper = stack.enter_context(closing(Keeper(settings.store.data_dir)))
        network = stack.enter_context(Network(settings.zmq))
        publisher, archive = Publisher(network, "frames"), network.bind(zmq.ROUTER, "archive")
        device, truth = make_device(keeper.last_seq)
        warm_up(device.pulse_train, settings.sync.recover, settings.pump.pulsed)
        if needs_own_count(settings, device):
            warm_up(pulsed=False)

        status = DeviceStatus(
            kind=settings.device.kind, description=device.description, simulated=device.simulated
        )
        monitor, watch = Monitor(settings, status, truth), Watch(settings)
        desk = keeper.readers[1].desk()
        recorder = Recorder(keeper, _setup(settings, device), fingerprint(settings))

        def start_run(new: NewRun) -> Run:
            if monitor.state in ("starting", "done"):
                why = (
                    "the replay has ended" if monitor.state == "done" else "the device is still being opened"
                )
                raise UnavailableError(f"Cannot start a run: {why}.")
            return desk.ask(RUN, RunQuery(run=recorder.start_run(new)))

        def publish(frames: list[Frame]) -> None:
            monitor.stored(frames)
            for frame in frames:
                publisher.send(frame)
            publisher.send(monitor.report(recorder, network.dropped_messages))

        desk.on(START_RUN, start_run)
        desk.on(
            HISTOGRAMS, lambda _: histograms(*watch.survey(RECENT_FRAMES, FRAME_CLICKS), device.simulated)
        )
        plotted = 1 if settings.pump.pulsed else SAMPLE_CLICKS  # between pulses, the gate has counted them
        desk.on(CORRELATIONS, lambda _: correlations(*watch.survey(MOST_FRAMES, plotted), device.simulated))
        stack.enter_context(answering(archive, network, desk))
        stack.callback(recorder.account)
        recording = stack.enter_context(ThreadPoolExecutor(1, "recorder")).submit(recorder.record, publish)
        stack.callback(recorder.close)
        DeviceLoop(settings, device, recorder, recording, monitor, watch, lifeline, publisher.send).run()


class DeviceLoop:
    def __init__(
        self,
        settings: Settings,
        device: Device,
        recorder: Recorder,
        recording: Future[None],
        monitor: Monitor,
        watch: Watch,
        lifeline: Lifeline,
        send_rates: Callable[[Rates], None],
    ) -> None:
        self._settings, self._device, self._recorder, self._recording = settings, device, recorder, recording
        self._monitor, self._watch, self._lifeline, self._send_rates = monitor, watch, lifeline, send_rates
        self._counted_until: float | None = None
        self._gap_cause: str | None = None
        self._had_pulses = False

    def run(self) -> None:
        retry_s = FIRST_RETRY_S
        while not self._lifeline.stop.is_set():
            counted_until = self._counted_until
            try:
                self._count()
                break
            except (DeviceError, InputError) as error:
                # What goes wrong at the outset, or with a file, is for the user to mend.
                mendable = self._had_pulses or (isinstance(error, DeviceError) and self._recorder.run)
                if self._settings.device.kind == "replay" or not mendable:
                    raise
                if str(error) != self._monitor.device_error:
                    log.warning("%s Reconnecting.", error)
                self._gap_cause = self._gap_cause or str(error)
                self._monitor.state, self._monitor.device_error = "reconnecting", str(error)
            retry_s = (
                FIRST_RETRY_S if counted_until != self._counted_until else min(2 * retry_s, LONGEST_RETRY_S)
            )
            self._idle(retry_s)
        while self._recorder.held and not self._lifeline.stop.is_set():
            self._idle(0.02)
        while not self._lifeline.stop.is_set():
            self._monitor.state = "done"
            self._idle(1.0)

    def _count(self) -> None:
        """Count until the device ends or fails, or the stage is stopped."""
        device, lifeline = self._settings.device, self._lifeline
        pace: Pace = OwnPace() if device.is_live else SetPace(device.speed, lifeline)
        lifeline.beat(slow=True)
        ticker = Ticker(self._settings, self._device, pace, self._send_rates)
        counter = Counter(self._settings, self._device.pulse_train, Sampler(FRAME_CLICKS), ticker)
        try:
            with closing(self._device.blocks()) as blocks:  # type: ignore[type-var]
                for block in blocks:
                    self._device_works()
                    pace.note(block)
                    self._record(counter, counter.add(block), pace)
                    ticker.add(block)
                    if lifeline.stop.is_set():
                        break
        except DeviceError:
            self._record(counter, counter.finish(), pace)
            raise
        if isinstance(pace, OwnPace) or not lifeline.stop.is_set():
            self._record(counter, counter.finish(), pace)
        if not lifeline.stop.is_set():
            counter.check()

    def _device_works(self) -> None:
        self._alive()
        if self._recorder.run is None:  # only now, so that a device that cannot be opened leaves no run
            last_seq, age_s = self._recorder.begin()
            if last_seq and age_s is not None and self._recorder.run:
                self._monitor.resume(self._recorder.run, last_seq, age_s)
                self._watch.resume(self._recorder.run, self._recorder.pulses_so_far())
                self._counted_until, self._gap_cause = time.monotonic() - age_s, "Acquisition was restarted."
        self._monitor.state, self._monitor.device_error = "running", None

    def _record(self, counter: Counter, seconds: Iterable[Second], pace: Pace) -> None:
        for second in seconds:
            if self._lifeline.stop.is_set() and isinstance(pace, SetPace):
                return  # made ahead of their time, these seconds never came
            self._alive()
            began, ended = pace.admit(second)
            if self._gap_cause and self._counted_until is not None:
                gap = _gap(began - self._counted_until, self._gap_cause)
                self._recorder.add(self._recorder.run_at(self._counted_until - pace.doubt_s), gap)
            run = self._recorder.run_at(began - pace.doubt_s)
            second = self._watch.inspect(run, counter.clock, second, counter.sampler.take())
            self._monitor.counted(second)
            self._recorder.add(run, second)
            self._counted_until, self._gap_cause = ended, None
            self._had_pulses |= second.lost_ps < second.duration_ps

    def _idle(self, seconds: float) -> None:
        self._alive()
        self._lifeline.stop.wait(seconds)

    def _alive(self) -> None:
        if self._recording.done():
            self._recording.result()  # counting on would lose every frame
        self._lifeline.beat()


def _gap(seconds: float, cause: str) -> Second:
    # 100 days is about all that a frame's 64 bits of picoseconds hold.
    lost_ps = round(1e12 * min(max(seconds, 1e-3), 100 * 86_400))
    notice = Notice(code="gap", message=f"Nothing was counted for {lost_ps / 1e12:.1f} s. {cause}")
    return Second(duration_ps=lost_ps, lost_ps=lost_ps, notices=(notice,))


def _setup(settings: Settings, device: Device) -> Setup:
    return Setup(
        device=device.description,
        simulated=device.simulated,
        version=__version__,
        gates=settings.to_gates(own_pulses=device.pulse_train is not None),
        calibration=settings.to_calibration(),
        from_paper=settings.from_paper,
    )


def fingerprint(settings: Settings) -> str | None:
    """Of everything that bears on the counts or their meaning."""
    if settings.device.kind == "replay":
        return None
    relevant = settings.model_dump_json(
        exclude={"store": True, "server": True, "zmq": True, "device": {"speed"}}
    )
    return hashlib.sha256(f"{__version__} {relevant}".encode()).hexdigest()
