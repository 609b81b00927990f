"""A stand-in for Swabian Instruments' SDK: the part that the backend calls, fed by the simulator.

Names and signatures are the vendor's. How it behaves under a fault follows the vendor's documentation.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pairscope.hardware_sim.simulator import Simulator
from pairscope_core.records.truth import Truth
from pairscope_core.settings import Settings
from pairscope_core.settings.device import FaultKind
from pairscope_core.tags import SECOND_PS, TagBlock

TAG, ERROR, OVERFLOW_BEGIN, OVERFLOW_END, MISSED_EVENTS = range(5)
LOGGER_ERROR = 40
INPUTS = range(1, 19)
STEP_PS = SECOND_PS // 10
"""At speed 0, the time that passes with each request."""
LEVEL_STEP_V = 0.0012
PULSE_WIDTH_PS = 2000
"""Of each signal. The edge that the settings do not name comes so much after the other."""
SLOW_LINK_HZ = 9e6
"""The tags that a `slow-link` carries in a second, as the USB of a Time Tagger 20 does."""
SERIAL = "0000000000"
OTHER_SERIAL = "1111111111"
LOG_OF = {
    "unplug": "USB transfer failed (staged by the stand-in)",
    "no-firmware": "Firmware file not found - filename: 'stand-in.bit'",
    "full-disk": "FileWriter: Error on writing to the disk.",
}


@dataclass(frozen=True)
class TimeTagStreamBuffer:
    time_ps: NDArray[np.int64]
    channel: NDArray[np.int32]
    kind: NDArray[np.uint8]
    tStart: int
    tGetData: int

    @property
    def size(self) -> int:
        return self.time_ps.size

    def getTimestamps(self) -> NDArray[np.int64]:
        return self.time_ps

    def getChannels(self) -> NDArray[np.int32]:
        return self.channel

    def getEventTypes(self) -> NDArray[np.uint8]:
        return self.kind

    def only(self, kept: NDArray[np.bool_] | NDArray[np.intp] | slice) -> "TimeTagStreamBuffer":
        return replace(self, time_ps=self.time_ps[kept], channel=self.channel[kept], kind=self.kind[kept])

    def with_event(self, kind: int, time_ps: int, channel: int = 0) -> "TimeTagStreamBuffer":
        place = self.time_ps.searchsorted(time_ps, "right")
        return replace(
            self,
            time_ps=np.insert(self.time_ps, place, time_ps),
            channel=np.insert(self.channel, place, channel),
            kind=np.insert(self.kind, place, kind),
        )


@dataclass(frozen=True)
class ReferenceClockState:
    enabled: bool = False
    clock_channel: int = 0


class TimeTagger:
    """One connection. Like a real tagger on USB, it starts with nothing set."""

    def __init__(self, lab: "StandIn") -> None:
        self.lab = lab
        self.hardware = self
        """Whose dividers and filter thin the tags."""
        self.has_writer = False
        self.heard: set[int] = set()
        """The inputs that a measurement has registered, which a Time Tagger X switches to 50 Ω."""
        self._serial = OTHER_SERIAL if lab.is_in("other-tagger") else SERIAL
        self._reference = ReferenceClockState()
        self._levels_v = dict.fromkeys(INPUTS, 0.5)
        self._dividers: dict[int, int] = {}
        self._triggers: tuple[int, ...] = ()
        self._filtered: tuple[int, ...] = ()

    def getModel(self) -> str:
        return "Time Tagger stand-in"

    def getSerial(self) -> str:
        return self._serial

    def getChannelList(self) -> tuple[int, ...]:
        return (*INPUTS, *(-number for number in INPUTS))

    def getTriggerLevelRange(self, channel: int) -> tuple[float, float]:
        return -2.5, 2.5

    def getTriggerLevel(self, channel: int) -> float:
        return self._levels_v[abs(channel)]

    def setTriggerLevel(self, channel: int, voltage: float) -> None:
        self._check_writable()
        self._levels_v[abs(channel)] = LEVEL_STEP_V * round(voltage / LEVEL_STEP_V)

    def _check_writable(self) -> None:
        if self.lab.is_in("read-only"):
            raise RuntimeError("The server is in listen mode (staged by the stand-in)")

    def setReferenceClock(self, clock_channel: int, clock_frequency: float = 10e6) -> None:
        """It only takes the channel: the tags stay as they are."""
        self._check_writable()
        if clock_channel in self.hardware.getConditionalFilterFiltered():
            raise ValueError("The clock channel is filtered (staged by the stand-in)")
        self.hardware._reference = ReferenceClockState(True, clock_channel)

    def getReferenceClockState(self) -> ReferenceClockState:
        return self.hardware._reference

    def getEventDivider(self, channel: int) -> int:
        return self._dividers.get(channel, 1)

    def setEventDivider(self, channel: int, divider: int) -> None:
        if self.lab.is_in("refusal"):
            raise ValueError("Invalid divider (staged by the stand-in)")
        self._check_writable()
        if self._reference == ReferenceClockState(True, channel):
            raise ValueError("The reference clock uses this channel (staged by the stand-in)")
        self._dividers[channel] = divider

    def getConditionalFilterTrigger(self) -> tuple[int, ...]:
        return self._triggers

    def getConditionalFilterFiltered(self) -> tuple[int, ...]:
        return self._filtered

    def setConditionalFilter(self, trigger: Sequence[int], filtered: Sequence[int]) -> None:
        self._check_writable()
        self._triggers = tuple(trigger)
        self._filtered = tuple(filtered)

    def clearConditionalFilter(self) -> None:
        self.setConditionalFilter((), ())

    def sync(self, timeout: int = -1) -> bool:
        return not self.lab.is_in("stall")


class TimeTaggerNetwork(TimeTagger):
    """As the vendor has announced: a divider or a filter that is set here does not reach the server."""

    def __init__(self, lab: "StandIn", address: str) -> None:
        super().__init__(lab)
        self._address = address
        self.hardware = TimeTagger(lab)

    def getServer(self, ip_address: str) -> TimeTagger:
        if ip_address != self._address:
            raise ValueError(f"No server at {ip_address}")
        return self.hardware

    def getServers(self) -> list[TimeTagger]:
        return [self.hardware]


class FileWriter:
    """The format is the vendor's secret, so this only shows which file a real writer would overwrite."""

    def __init__(self, tagger: TimeTagger, filename: str, channels: Sequence[int]) -> None:
        tagger.has_writer = True
        self._file = Path(filename).open("w", encoding="utf-8")  # noqa: SIM115
        self._file.write(
            f"The stand-in records no tags. A Time Tagger would, of channels {list(channels)}.\n"
        )

    def stop(self) -> None:
        self._file.close()


class TimeTagStream:
    """Its sync is thinned as the tagger has been told to, not as the settings say. Its clock starts at 0."""

    def __init__(self, tagger: TimeTagger, n_max_events: int, channels: Sequence[int]) -> None:
        self._lab = tagger.lab
        self._capacity = n_max_events
        self._channels = list(channels)
        self._tagger = tagger
        self._behind_writer = tagger.has_writer
        settings = self._lab.settings
        tagger = tagger.hardware
        wired_inputs = {abs(settings.sync.channel), *(abs(d.channel) for d in settings.detectors.values())}
        if self._lab.is_in("restricted") and not wired_inputs >= set(map(abs, channels)):
            raise ValueError("The server does not offer this channel (staged by the stand-in)")
        tagger.heard |= set(map(abs, channels))
        self._sync = settings.sync.channel
        outside = settings.sync.divider if settings.device.external_divider else 1
        # The lab has one sync, so the edge that is listened to says how it is thinned.
        sync_edge = -self._sync if -self._sync in channels and self._sync not in channels else self._sync
        thinning = {
            "divider": outside * tagger.getEventDivider(sync_edge),
            "filtered": sync_edge in tagger.getConditionalFilterFiltered(),
        }
        wired = settings.model_copy(update={"sync": settings.sync.model_copy(update=thinning)})
        edges = (sign * d.channel for d in settings.detectors.values() for sign in (1, -1))
        self._dividers = {channel: tagger.getEventDivider(channel) for channel in edges}
        self._passed = dict.fromkeys(self._dividers, 0)
        self._all_channels = {self._sync, *(d.channel for d in settings.detectors.values())}
        self._blocks = Simulator(wired, stream=self._lab.next_stream()).blocks()
        self._ahead: TagBlock | None = None
        self._late_edges = np.empty(0, np.int64), np.empty(0, np.int32)
        self._zero_ps = self._lab.now_ps()
        self._until_ps = 0
        self._is_dead = False

    def stop(self) -> None:
        self._is_dead = True

    def getData(self) -> TimeTagStreamBuffer:
        self._lab.tick()
        start_ps = self._until_ps
        end_ps = start_ps if self._is_dead else self._lab.now_ps() - self._zero_ps
        end_ps = min(end_ps, start_ps + SECOND_PS)  # a slow computer falls behind, in bounded memory
        if self._lab.is_in("latency") or (self._behind_writer and self._lab.is_in("slow-disk")):
            end_ps = start_ps  # the tags are held up, and come later
        faults = []
        for kind, begins_ps, ends_ps in self._lab.faults:
            begins_ps = begins_ps - self._zero_ps
            ends_ps = ends_ps - self._zero_ps
            last_ps = begins_ps if kind in ("error", "wrap", "full-buffer", "full-disk") else ends_ps
            if max(begins_ps, start_ps) < end_ps and start_ps <= last_ps:
                faults.append((kind, begins_ps, ends_ps))
                if kind == "full-buffer":  # nobody empties it until the fault is over
                    end_ps = max(end_ps, ends_ps)
                    self._lab.wait_until(self._zero_ps + end_ps)
        buffer = self._tags_until(end_ps)
        for fault in faults:
            buffer = self._stage(buffer, *fault)
        return buffer.only(slice(self._capacity))

    def _tags_until(self, end_ps: int) -> TimeTagStreamBuffer:
        times = []
        channels = []
        while True:
            block = self._ahead = self._ahead or next(self._blocks)
            part = slice(*block.time_ps.searchsorted([self._until_ps, end_ps]))
            times.append(block.time_ps[part].copy())
            channels.append(block.channel[part].copy())
            if block.until_ps >= end_ps:
                break
            self._ahead = next(self._blocks)
        time_ps, channel = self._with_other_edges(np.concatenate(times), np.concatenate(channels), end_ps)
        buffer = TimeTagStreamBuffer(
            time_ps, channel, np.zeros(time_ps.size, np.uint8), self._until_ps, end_ps
        )
        self._until_ps = end_ps
        for number, divider in self._dividers.items():
            if divider > 1:
                place = self._passed[number] + np.cumsum(own := buffer.channel == number)
                self._passed[number] += int(own.sum())
                buffer = buffer.only(~own | (place % divider == 0))
        return (
            buffer
            if self._all_channels <= {*self._channels}
            else buffer.only(np.isin(buffer.channel, self._channels))
        )

    def _with_other_edges(
        self, time_ps: NDArray[np.int64], channel: NDArray[np.int32], end_ps: int
    ) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        if not (wanted := [number for number in self._all_channels if -number in self._channels]):
            return time_ps, channel
        has_other = np.isin(channel, wanted)
        late_ps, late_channel = self._late_edges
        time_ps = np.concatenate([late_ps, time_ps, time_ps[has_other] + PULSE_WIDTH_PS])
        channel = np.concatenate([late_channel, channel, -channel[has_other]])
        order = np.argsort(time_ps, kind="stable")
        due, late = np.split(order, [np.count_nonzero(time_ps < end_ps)])
        self._late_edges = time_ps[late], channel[late]
        return time_ps[due], channel[due]

    def _stage(
        self, buffer: TimeTagStreamBuffer, kind: FaultKind, begins_ps: int, ends_ps: int
    ) -> TimeTagStreamBuffer:
        before, after = buffer.time_ps < begins_ps, buffer.time_ps >= ends_ps
        match kind:
            case "no-sync":
                return buffer.only(before | after | (buffer.channel != self._sync) | (buffer.kind != TAG))
            case "overflow":
                buffer = buffer.only(before | after)
                if begins_ps >= buffer.tStart:
                    buffer = buffer.with_event(OVERFLOW_BEGIN, begins_ps)
                # These carry the channel whose tags they count, and are easily taken for clicks.
                for channel in self._channels:
                    buffer = buffer.with_event(MISSED_EVENTS, min(ends_ps, buffer.tGetData - 1), channel)
                return buffer.with_event(OVERFLOW_END, ends_ps) if ends_ps < buffer.tGetData else buffer
            case "slow-link" if buffer.size > (
                most := round(SLOW_LINK_HZ * (buffer.tGetData - buffer.tStart) / SECOND_PS)
            ):
                return self._stage(buffer, "overflow", int(buffer.time_ps[most]), buffer.tGetData - 1)
            case "full-buffer":  # an input rings until the buffer is full
                buffer = buffer.only(before).with_event(TAG, begins_ps, self._channels[-1])
                return buffer.only(np.minimum(np.arange(self._capacity), buffer.size - 1))
            case "error":
                buffer = buffer.with_event(ERROR, begins_ps)
                return replace(buffer, time_ps=buffer.time_ps + (buffer.time_ps >= begins_ps) * 123_456_789)
            case "wrap":
                step_ps = -(2**63) - begins_ps + SECOND_PS * 10**6
                time_ps = buffer.time_ps + ~before * step_ps
                return replace(buffer, time_ps=time_ps, tGetData=buffer.tGetData + step_ps)
            case "stall" | "unplug" | "no-firmware":
                self._is_dead = True
                self._until_ps = max(begins_ps, buffer.tStart)
                if kind != "stall":
                    self._lab.log(LOGGER_ERROR, LOG_OF[kind])
                return replace(buffer.only(before), tGetData=self._until_ps)
            case "full-disk" if self._tagger.has_writer:
                self._lab.log(LOGGER_ERROR, LOG_OF[kind])
        return buffer


class StandIn:
    """In place of the SDK's module. It is also the lab, whose clock runs on while the tagger is away."""

    simulated = True
    TimeTagStream = TimeTagStream
    FileWriter = FileWriter

    def __init__(self, settings: Settings, stream: int) -> None:
        self.settings = settings
        self.faults = [
            (fault.kind, round(fault.at_s * SECOND_PS), round((fault.at_s + fault.duration_s) * SECOND_PS))
            for fault in sorted(settings.device.faults, key=lambda fault: fault.at_s)
        ]
        self.tagger: TimeTagger | None = None
        """The connection, while there is one."""
        self._stream = stream << 20
        self._logger: Callable[[int, str], None] | None = None
        self._started_at: float | None = None
        self._stepped_ps = 0

    @cached_property
    def truth(self) -> Truth:
        return Simulator(self.settings).truth

    def getVersion(self) -> str:
        return "2.17.4" if self.is_in("old-sdk") else "2.22.6"

    def createTimeTagger(self, serial: str = "") -> TimeTagger:
        if serial == SERIAL and self.is_in("other-tagger"):
            raise RuntimeError("No Time Tagger attached or already in use (staged by the stand-in)")
        return self._open(TimeTagger(self))

    def createTimeTaggerNetwork(self, address: str) -> TimeTagger:
        return self._open(TimeTaggerNetwork(self, address))

    def _open(self, tagger: TimeTagger) -> TimeTagger:
        self.tick()
        while self.is_in("slow-open"):
            self.wait_until(self.now_ps() + STEP_PS)
        if no_firmware := self.is_in("no-firmware"):
            self.log(LOGGER_ERROR, LOG_OF["no-firmware"])
        if self.tagger or no_firmware or self.is_in("unplug"):
            raise RuntimeError("No Time Tagger attached or already in use (staged by the stand-in)")
        self.tagger = tagger
        return tagger

    def freeTimeTagger(self, tagger: TimeTagger) -> None:
        if tagger is self.tagger:
            self.tagger = None

    def setLogger(self, callback: Callable[[int, str], None] | None) -> None:
        self._logger = callback

    def log(self, level: int, message: str) -> None:
        if self._logger:
            self._logger(level, message)

    def next_stream(self) -> int:
        """Each connection gets photons of its own."""
        self._stream += 1
        return self._stream

    def now_ps(self) -> int:
        """The lab's time, which starts when it is first asked for."""
        if self._started_at is None:
            self._started_at = time.monotonic()
        elapsed_s = time.monotonic() - self._started_at
        return round(elapsed_s * self.settings.device.speed * SECOND_PS) + self._stepped_ps

    def tick(self) -> None:
        if self.settings.device.speed == 0 and self._started_at is not None:
            self._stepped_ps += STEP_PS

    def wait_until(self, time_ps: int) -> None:
        ahead_ps = max(time_ps - self.now_ps(), 0)
        if speed := self.settings.device.speed:
            time.sleep(ahead_ps / SECOND_PS / speed + 0.02)
        else:
            self._stepped_ps += ahead_ps

    def is_in(self, fault: FaultKind) -> bool:
        now_ps = 0 if self._started_at is None else self.now_ps()
        return any(
            kind == fault and begins_ps <= now_ps < ends_ps for kind, begins_ps, ends_ps in self.faults
        )


def stand_in(settings: Settings, stream: int = 0) -> StandIn:
    """An SDK for the Swabian backend, which runs at `device.speed` and stages `device.faults`."""
    return StandIn(settings, stream)
