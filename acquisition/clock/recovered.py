"""The clock of a lab with no sync: the pulses are where the clicks say, or else unknown.

The clicks are taken in windows, which begin at the last knot and are cut by the clicks alone. So the
edges of the device's blocks change nothing.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pairscope.acquisition.clock.base import MILLISECOND_PS
from pairscope.acquisition.clock.channels import UNUSED
from pairscope.acquisition.clock.knot_clock import KnotClock
from pairscope.acquisition.clock.located import NEVER, Bytes, Channels, Located, Times
from pairscope.acquisition.clock.lock import ORDINARY_GAPS, Knots, Lock, find_lock, usual_gap_ps
from pairscope.acquisition.clock.period import SEARCH, STEP
from pairscope.acquisition.clock.spectrum import SHORTEST_LAG_PS, Floats, find_pump, tick_ps
from pairscope_core.settings import Settings
from pairscope_core.tags import SECOND_PS, PulseTrain

WINDOW_CLICKS = 1 << 15  # at most, of those that are followed
SHORT_WINDOW_PS = SECOND_PS // 4
ENOUGH_CLICKS = 2048
LONG_WINDOW_PS = 2 * SECOND_PS  # in faint light; no click is held for longer
FEWEST_CLICKS = 24
# Between searches, once many have failed. It grows with each further failure, so that searching in vain takes
# a small share of one core.
FIRST_PAUSE_PS = 50 * MILLISECOND_PS
LONGEST_PAUSE_PS = 2 * SECOND_PS

TOO_FAINT = (
    "the clicks did not show where the pulses were. The light was blocked or too faint, or the laser "
    "unsteady. If the light comes and goes, the results leave out its dark spells. Bring more light to the "
    "detectors, or connect the laser's sync and set sync.recover = false"
)


class RecoveredClock(KnotClock):
    def __init__(self, settings: Settings, train: PulseTrain) -> None:
        super().__init__(settings, train)
        self.saw_pulses = False
        """At any rate, whether or not they could be followed."""
        self.problem = TOO_FAINT
        self._gate_ps = settings.gate.width_ps
        self._deaf_until_ps = self._look_again_ps = NEVER
        self._lock: Lock | None = None
        self._leader: int | None = None
        self._failures = 0
        self._pause_ps = FIRST_PAUSE_PS
        self._begun = self._on_pulse = False

    def _sort(self, time_ps: Times, channel: Channels) -> None:
        self._tags.drop_syncs(self._tags.add(time_ps, channel))

    def _advance(self, settled_ps: int) -> Iterator[Located]:
        while (end_ps := self._window_end()) <= settled_ps:
            yield from self._take_window(end_ps, settled_ps)

    def _close(self) -> Iterator[Located]:
        while self._done_ps < self._until_ps:
            yield from self._take_window(min(self._window_end(), self._until_ps), self._until_ps, True)

    def _window_end(self) -> int:
        click_ps = self._tags.click_ps
        most = WINDOW_CLICKS * (self._lock.stride if self._lock else 1)
        end_ps = self._done_ps + SHORT_WINDOW_PS
        if click_ps.searchsorted(end_ps) < ENOUGH_CLICKS:
            end_ps = self._done_ps + LONG_WINDOW_PS
        return min(end_ps, max(int(click_ps[most]), self._done_ps + 2)) if len(click_ps) > most else end_ps

    def _take_window(self, end_ps: int, settled_ps: int, ending: bool = False) -> Iterator[Located]:
        """Moves on, or else changes the lock so that the next call does."""
        click_ps = self._tags.click_ps
        start_ps = self._done_ps
        size = int(click_ps.searchsorted(end_ps))
        last = ending and end_ps == settled_ps
        if not size and not last:
            self._lock = None
            next_ps = min(int(click_ps[0]), settled_ps) if len(click_ps) else settled_ps
            yield from self._coast(start_ps + max((next_ps - start_ps) // SECOND_PS - 1, 1) * SECOND_PS)
            return
        if start_ps < self._deaf_until_ps:
            yield from self._coast(min(self._deaf_until_ps, end_ps))
            return
        # The end of a window is left for the next, which sees what follows it.
        span_ps = end_ps - start_ps
        until_ps = span_ps if last else span_ps // 2 if size < ENOUGH_CLICKS else span_ps * 7 // 8
        time_ps, detector = self._followed(size, span_ps if last else None)
        if not (held := self._lock is not None):
            if size < FEWEST_CLICKS or len(time_ps) < 3:
                yield from self._coast(start_ps + until_ps)
                return
            if time_ps[1] > ORDINARY_GAPS * usual_gap_ps(time_ps):
                yield from self._coast(start_ps + int(time_ps[1]))
                return
            tick = tick_ps(self._times_of(int(np.bincount(self._tags.detector[:size]).argmax()), size))
            self._lock = find_lock(time_ps, detector, self._period_ps, self._gate_ps, tick, self._leader)
        knots = self._lock.advance(time_ps, detector, until_ps) if self._lock else None
        if knots and (located := self._pulses_of(knots, held)):
            for part in located:
                yield from self._locate(*part)
            return
        self._lock = None
        self._on_pulse = False
        if not held:
            yield from self._give_up(size, start_ps + until_ps, last)

    def _followed(self, size: int, end_ps: int | None) -> tuple[Floats, Bytes]:
        """The clicks that steer the lock, between marks of the window's start and the recording's end."""
        click_ps = self._tags.click_ps[:size]
        stride = self._lock.stride if self._lock else 1
        which = np.arange(int(click_ps.searchsorted(self._done_ps)), size, stride)
        if len(which) > 1:
            which = which[_fresh(click_ps, self._tags.detector[:size], which)]
        ends = [] if end_ps is None else [end_ps]
        time_ps = np.concatenate([[0.0], click_ps[which] - self._done_ps, ends])
        detector = np.full(len(time_ps), UNUSED, np.uint8)
        detector[1 : 1 + len(which)] = self._tags.detector[which]
        return time_ps, detector

    def _times_of(self, detector: int, size: int) -> Times:
        return self._tags.click_ps[np.flatnonzero(self._tags.detector[:size] == detector)]

    def _pulses_of(self, knots: Knots, held: bool) -> list[tuple[Times, Times, Times]]:
        """Moves each knot to the next pulse, and joins them on to the last. Arguments for `_locate`."""
        assert self._lock
        turns = knots.turns + (self.slots.lead_ps + self._gate_ps / 2) * knots.rate
        pulse = np.ceil(turns)
        # The gates' place is still being learnt. A small change in it is spread over the first gap.
        joined = (
            held and self._on_pulse and abs(turns[0] - round(turns[0])) < self._gate_ps * knots.rate[0] / 4
        )
        if joined:
            pulse[0] = round(turns[0])
        knot_ps = self._done_ps + np.rint(knots.time_ps + (pulse - turns) / knots.rate).astype(np.int64)
        if joined:
            knot_ps[0] = self._done_ps
        distinct = np.append(True, np.diff(pulse) > 0)
        knot_ps = knot_ps[distinct]
        knot_pulse = (pulse[distinct] - pulse[0]).astype(np.int64)
        if len(knot_ps) < 2:
            return []
        self._lock.move(int(knot_ps[-1] - self._done_ps) - knots.time_ps[-1])
        self._period_ps = self._lock.period_ps
        self._leader = self._lock.leader
        self.ever_locked = self.saw_pulses = True
        self._failures = 0
        self.problem = TOO_FAINT
        self._pause_ps = FIRST_PAUSE_PS
        if not self._begun and knot_ps[0] - self._done_ps <= MILLISECOND_PS:
            self._done_ps = int(knot_ps[0])  # the moment before the first pulse is no loss
        unknown = [self._unknown_until(int(knot_ps[0]))] if knot_ps[0] > self._done_ps else []
        return [*unknown, (knot_ps, knot_pulse, np.array([[knot_ps[0], knot_ps[-1], 0, knot_pulse[-1]]]))]

    def _give_up(self, size: int, until_ps: int, last: bool) -> Iterator[Located]:
        """Skips some clicks, and more after each failure, since a search takes time."""
        self._failures += 1
        if self._done_ps >= self._look_again_ps and (self._failures > 1 or last or size < ENOUGH_CLICKS):
            self._look_again_ps = self._done_ps + SECOND_PS
            self._look_elsewhere(size)
        if (skipped := 8 << 2 * min(self._failures, 9)) < size:
            until_ps = min(until_ps, int(self._tags.click_ps[skipped]))
        elif size >= ENOUGH_CLICKS:
            self._deaf_until_ps = self._done_ps + self._pause_ps
            self._pause_ps = min(4 * self._pause_ps, LONGEST_PAUSE_PS)
        yield from self._coast(max(until_ps, self._done_ps + 1))

    def _look_elsewhere(self, size: int) -> None:
        if not (line := find_pump({d: self._times_of(d, size) for d in range(UNUSED)})):
            return
        self.saw_pulses = True
        off = abs(line.rate_hz / self.train.rate_hz - 1)
        if off < (STEP if self.ever_locked else SEARCH):
            self._period_ps = SECOND_PS / line.rate_hz
            self.problem = TOO_FAINT
        else:
            self.problem = (
                f"the light is pulsed at {line.rate_hz / 1e6:.6g} MHz, but pump.rate_hz is "
                f"{self.train.rate_hz / 1e6:g} MHz. Set pump.rate_hz = {line.rate_hz / 1e6:.6g}e6"
            )

    def _coast(self, until_ps: int) -> Iterator[Located]:
        return self._locate(*self._unknown_until(until_ps))

    def _locate(
        self, knot_ps: Times, knot_pulse: Times, known: Times, even: bool = False
    ) -> Iterator[Located]:
        self._begun = True
        self._on_pulse = bool(len(known))
        yield from super()._locate(knot_ps, knot_pulse, known, even)


def _fresh(click_ps: Times, detector: Bytes, which: Times) -> NDArray[np.bool_]:
    """A photon's twin, echo or afterpulse is no fresh evidence of a pulse.

    Of twins the first detector's click is kept. To keep the earlier click would make the peaks early.
    """
    rest_ps = min(SHORTEST_LAG_PS, (click_ps[-1] - click_ps[0]) // len(click_ps) // 4)
    before = np.maximum(which - 1, 0)
    after = np.minimum(which + 1, len(click_ps) - 1)
    time_ps = click_ps[which]
    own = detector[which]
    follows = (time_ps - click_ps[before] <= rest_ps) & (own >= detector[before]) & (which > 0)
    leads = (click_ps[after] - time_ps <= rest_ps) & (own > detector[after])
    fresh: NDArray[np.bool_] = ~(follows | leads)
    return fresh
