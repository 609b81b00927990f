"""The clock of a recording whose records hold their pulse and delay already, as PicoQuant's T3 do."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pairscope.acquisition.clock.base import Clock
from pairscope.acquisition.clock.channels import BATCH, UNUSED, assign_detectors
from pairscope.acquisition.clock.instructions import to_float, to_int
from pairscope.acquisition.clock.located import ONE, ZERO, Bytes, Channels, Clicks, Located, Times, with_room
from pairscope_core.compiled import hot
from pairscope_core.errors import InputError
from pairscope_core.settings import Settings
from pairscope_core.tags import MAX_DISORDER_PS, Block, PulseBlock, PulseTrain

RATE_TOLERANCE = 0.01
MOST_WAITING = 1 << 20  # clicks whose pulses are not over yet


@hot
def _latest(pulse: Times, latest: int, disorder: int) -> tuple[int, bool]:
    """The latest pulse after these, and whether one of them is more than `disorder` pulses late."""
    steps = pulse[0] - latest
    late = 0
    size = np.uint64(len(pulse))
    for k in range(ONE, size):
        steps |= pulse[k] - pulse[k - ONE]
    for k in range(size if steps < 0 else ZERO):
        latest = max(latest, pulse[k])
        late |= pulse[k] - (latest - disorder)
    return max(latest, pulse[size - ONE]), late < 0


@hot
def _file_records(
    record_sync: Times,
    divider: int,
    delay_ps: Times,
    channel: Channels,
    wired: Times,
    begins_ps: Times,
    period_ps: float,
    latest: int,
    disorder: int,
    census: Times,
    held: int,
    pulse: Times,
    phase_ps: Times,
    detector: Bytes,
) -> tuple[int, int]:
    """Sort the records in after the `held` clicks, by insertion: they are all but sorted.

    Returns the number of clicks, or -1 at a record more than `disorder` pulses late; and the latest pulse.
    """
    clicks = np.uint64(held)
    per_ps = 1 / period_ps
    for start in range(0, len(channel), BATCH):
        syncs = record_sync[start : start + BATCH]
        delays = delay_ps[start : start + BATCH]
        first = clicks
        size = np.uint64(len(syncs))
        numbers = pulse[first : first + size]
        phases = phase_ps[first:]
        detectors = detector[first:]
        for c in range(size):
            numbers[c] = syncs[c] * divider
            phases[c] = delays[c]
        latest, is_late = _latest(numbers, latest, disorder)
        if is_late:
            return -1, latest
        unused = assign_detectors(channel[start : start + BATCH], wired, begins_ps, phases, detectors, census)
        for c in range(size):  # this is vectorised
            since_ps = to_float(phases[c]) + 0.5  # the middle of its picosecond
            whole = np.floor(since_ps * per_ps)
            numbers[c] = numbers[c] + to_int(whole)
            phases[c] = to_int(max(since_ps - whole * period_ps, 0.0))
        for c in range(size if unused else ZERO):
            which = detectors[c]
            pulse[clicks] = numbers[c]
            phase_ps[clicks] = phases[c]
            detector[clicks] = which
            clicks += np.uint64(which != UNUSED)
        clicks = first + size - np.uint64(unused)
        steps = 0
        for c in range(max(first, ONE), clicks):
            steps |= pulse[c] - pulse[c - ONE]
        for c in range(max(first, ONE), clicks if steps < 0 else ZERO):
            place = np.uint64(c)
            while place and pulse[place - ONE] > pulse[place]:
                pulse[place], pulse[place - ONE] = pulse[place - ONE], pulse[place]
                phase_ps[place], phase_ps[place - ONE] = phase_ps[place - ONE], phase_ps[place]
                detector[place], detector[place - ONE] = detector[place - ONE], detector[place]
                place -= ONE
    return np.int64(clicks), latest  # type: ignore[return-value]


def _with_divider(syncs: PulseTrain, pump_hz: float | None) -> PulseTrain:
    """A sync that was divided before the instrument holds several pulses; the pump's rate tells how many."""
    pulses = round((pump_hz or 0) / syncs.rate_hz)
    if not pump_hz or pulses < 2 or abs(pulses * syncs.rate_hz / pump_hz - 1) > RATE_TOLERANCE:
        return syncs
    if syncs.range_ps < (1 - 0.1 / pulses) * syncs.period_ps:
        raise InputError(
            f"{pulses} pulses lie between two syncs, {syncs.period_ps / 1e3:.4g} ns apart, but the records "
            f"hold delays of only {syncs.range_ps / 1e3:.4g} ns, so the later pulses' clicks are missing. "
            "Record with a coarser resolution or a faster sync."
        )
    return replace(syncs, divider=pulses, rate_hz=pulses * syncs.rate_hz)


class RecordClock(Clock):
    def __init__(self, settings: Settings, train: PulseTrain) -> None:
        super().__init__(settings, train := _with_divider(train, settings.pump.given_rate_hz))
        self._disorder = max(math.ceil(MAX_DISORDER_PS / train.period_ps), 8 * train.divider)
        self._unsettled_ps = self.slots.after_ps + math.ceil((self._disorder + 2) * train.period_ps)
        self._done_ps = self._until_ps = self._latest = self._held = 0
        self._clicks = Clicks(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.uint8))

    def add(self, block: Block) -> Iterator[Located]:
        assert isinstance(block, PulseBlock)
        self.ever_locked = True
        self._clicks = Clicks(*(with_room(column, self._held + len(block.pulse)) for column in self._clicks))
        self._held, self._latest = _file_records(
            block.pulse,
            self.train.divider,
            block.delay_ps,
            block.channel,
            self._wired,
            self.slots.begins_ps,
            self.train.period_ps,
            self._latest,
            self._disorder,
            self._census,
            self._held,
            *self._clicks,
        )
        if self._held < 0:
            raise InputError(
                f"The records are damaged: after pulse {self._latest:,} they step back by over "
                f"{self._disorder} pulses."
            )
        self._until_ps = max(self._until_ps, block.until_ps)
        self.sync_tags = self.train.first_pulse_from(self._until_ps)
        yield from self._release(self._until_ps - self._unsettled_ps)
        if self._held > MOST_WAITING:
            raise InputError(f"The records are damaged: pulse {self._latest:,} has no end of clicks.")

    def finish(self) -> Iterator[Located]:
        """The pulses that follow the last sync count with it."""
        return self._release(self._until_ps + self.train.time_ps(self.train.divider - 1) * self.ever_locked)

    def _release(self, end_ps: int) -> Iterator[Located]:
        if end_ps <= (start_ps := self._done_ps):
            return
        self._done_ps = end_ps
        first_pulse_from = self.train.first_pulse_from
        first, after = first_pulse_from(start_ps), first_pulse_from(end_ps)
        ready = int(self._clicks.pulse[: self._held].searchsorted(after))
        known = np.array([[start_ps, end_ps, first, after]])
        clicks = self._clicks.part(slice(ready))
        yield Located(start_ps, end_ps, self.train.period_ps, clicks, known, first_pulse_from)
        for column in self._clicks:
            column[: self._held - ready] = column[ready : self._held]
        self._held -= ready
