"""A lock on the pump's pulses: how it is gained, and in which time it is sure enough to count by."""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from pairscope.acquisition.clock.base import MILLISECOND_PS
from pairscope.acquisition.clock.channels import UNUSED
from pairscope.acquisition.clock.located import Bytes, Times
from pairscope.acquisition.clock.peaks import Peaks, Skew
from pairscope.acquisition.clock.period import SEARCH
from pairscope.acquisition.clock.spectrum import LEAST_CONTRAST, Floats, is_the_taggers, vertex
from pairscope.acquisition.clock.tracker import (
    CENTRE,
    EVIDENCE,
    LIT,
    MOST_SPREAD,
    PHASE,
    RATE,
    SPREAD,
    WIDTH,
    Track,
    TrackedStretch,
    follow,
)
from pairscope_core.tags import SECOND_PS

TRIED_CLICKS = (48, 192, 768, 3072, 12_288, 32_768)  # few for a restless laser, many for a strong background
CELL = 0.25 / SEARCH  # pulses in which the phase turns little, at any rate that is searched
MOST_CELLS = 1 << 18
LEAST_EVIDENCE = 60.0  # for a new lock: the logarithm of the odds against light with no pulses
SURE = 1 / 12  # of the gate's width: the most that the phase may be off, rms
MEMORY = (2.0, 4000.0)  # the fewest and most clicks that the phase is averaged over
RUNG = 8.0  # from one wander that is tried to the next
ORDINARY_GAPS = 25  # in steady light, no wait for a click is so many times the mean
LONGEST_BRIDGE_PS = 100 * MILLISECOND_PS  # a real laser holds its phase for about so long
MOST_STRIDE = 16
SHARP = 0.044  # turns, rms: the third overtone of such a peak has half the contrast of its line


class Knots(NamedTuple):
    """Moments between which the pulses are known, and evenly spaced."""

    time_ps: Floats
    turns: Floats
    """A whole number at the middle of each pulse's gate."""
    rate: Floats
    """In turns per picosecond."""


def usual_gap_ps(time_ps: Floats) -> float:
    """The mean time between clicks while the light is on."""
    step = min(16, len(time_ps) - 1)
    return max(float(np.median(np.diff(time_ps[::step]))) / step, 1.0)


class Lock:
    def __init__(
        self, peaks: Peaks, start: Floats, wander: float, gate_ps: float, leader: int | None
    ) -> None:
        self._peaks = peaks
        self._start = start
        self._wander = wander
        self._gate_ps = gate_ps
        self._held = False
        self._skew = Skew(gate_ps)
        self.leader = leader
        """The detector whose light places the gates. It is kept, so that `align` sees steady peaks."""
        self.stride = 1
        """One click in so many is enough to follow the phase."""

    @property
    def period_ps(self) -> float:
        return float(1 / self._start[RATE])

    def advance(self, time_ps: Floats, detector: Bytes, until_ps: float) -> Knots | None:
        """The next sure time before `until_ps`. The clicks after that only help. None if the lock is lost.

        Times count from the last knot before, where the first click must be, as in a `Stretch`.
        """
        peaks = self._peaks
        gap_ps = usual_gap_ps(time_ps)
        track = self._best_track(TrackedStretch(time_ps, detector, self._start), gap_ps)
        rows = track.smoothed(time_ps)
        lit = np.flatnonzero(rows[:, LIT] > 0.5)
        if len(lit) < 3 or (self._held and lit[0]):
            return None
        most_spread = min((SURE * self._gate_ps / self.period_ps) ** 2, MOST_SPREAD / 4)
        for run in np.split(lit, 1 + self._breaks(time_ps, rows, lit, track.wander, most_spread)):
            if self._held or rows[run[-1], EVIDENCE] - rows[run[0], EVIDENCE] > LEAST_EVIDENCE:
                break
        else:
            return None
        if len(run := run[: time_ps[run].searchsorted(until_ps, "right")]) < 2:
            return None
        memory = (peaks.click_variance / track.wander / gap_ps**3) ** 0.25
        at = np.append(run[: -1 : max(int(memory / 4), 1)], run[-1])
        # All or nothing: to drop the longer waits between clicks would leave the brighter moments.
        spans_ps = np.diff(time_ps[at])
        spreads = rows[at[1:], SPREAD] + track.wander * spans_ps**3 / 90
        if not spreads @ spans_ps < most_spread * spans_ps.sum():
            return None
        latest = run[-peaks.kept :]
        peaks.learn(peaks.phases(rows[latest], detector[latest]), detector[latest], afresh=not self._held)
        if not peaks.light.any():
            return None
        self._held = True
        self._wander = track.wander
        self._start = track.rows[at[-1]].copy()
        self._start[PHASE] %= 1
        self.stride = int(np.clip(self.stride * memory * peaks.light.sum() / 30, 1, MOST_STRIDE))
        gate_phase = self._gate_phase(rows[run, PHASE], detector[run])
        return Knots(time_ps[at], rows[at, PHASE] - gate_phase, rows[at, RATE])

    def move(self, by_ps: float) -> None:
        """Times will count from so much later than the last knot."""
        self._start[PHASE] += self._start[RATE] * by_ps

    def _gate_phase(self, turns: Floats, detector: Bytes) -> float:
        peaks = self._peaks
        strongest = int(peaks.light.argmax())
        if self.leader is None:
            self.leader = strongest
        leader = self.leader if peaks.light[self.leader] else strongest
        self._skew.learn(turns[detector == leader] - peaks.table[leader, CENTRE], self.period_ps)
        return peaks.common_centre(leader, self._gate_ps / self.period_ps) + self._skew.turns

    def _best_track(self, stretch: TrackedStretch, gap_ps: float) -> Track:
        """With the wander that foretells the clicks best. Too much is safer than too little."""
        least, most = _wanders(self._peaks, gap_ps, self.stride)
        best = first = follow(stretch, self._peaks.table, min(max(self._wander, least), most))
        while best.wander * RUNG < most:
            more = follow(stretch, self._peaks.table, best.wander * RUNG)
            if more.evidence < best.evidence + 1:
                break
            best = more
        if best is first and best.wander / RUNG > least:
            less = follow(stretch, self._peaks.table, best.wander / RUNG)
            return less if less.evidence > best.evidence + 3 else best
        return best

    def _breaks(self, time_ps: Floats, rows: Floats, lit: Times, wander: float, most_spread: float) -> Times:
        """The places in `lit` after which the light was off, and the pulses cannot be carried across."""
        gaps_ps = np.diff(time_ps[lit])
        usual_ps = usual_gap_ps(time_ps[lit])
        off = np.flatnonzero((gaps_ps > ORDINARY_GAPS * usual_ps) | (np.diff(lit) > 1))
        gaps_ps = gaps_ps[off]
        strays = lit[off + 1] - lit[off] - 1
        spreads = np.maximum(rows[lit[off], SPREAD], rows[lit[off + 1], SPREAD]) + wander * gaps_ps**3 / 48
        # More clicks than the background explains: the light was on, but not where it was expected.
        background = 1.5 * (1 - self._peaks.light.sum()) * gaps_ps / usual_ps
        astray = strays > background + 4 * np.sqrt(background) + 4
        breaks: Times = off[(spreads > most_spread) | (gaps_ps > LONGEST_BRIDGE_PS) | astray]
        return breaks


def _wanders(peaks: Peaks, gap_ps: float, stride: int = 1) -> tuple[float, float]:
    """The least and the most that are worth trying."""
    unit = peaks.click_variance / gap_ps**3
    return unit / (MEMORY[1] / stride) ** 4, unit / MEMORY[0] ** 4


def find_lock(
    time_ps: Floats, detector: Bytes, period_ps: float, gate_ps: float, tick_ps: float, leader: int | None
) -> Lock | None:
    """On pulses within `SEARCH` of this period, in the first of the clicks."""
    if period_ps < 2.5 * tick_ps:  # such tags are in step with the ticks, whatever the light
        return None
    reach = int(time_ps.searchsorted(MOST_CELLS * CELL * period_ps))
    for size in sorted({min(size, reach) for size in TRIED_CLICKS}):
        if size < 24 or not (rate := _coherent_rate(time_ps[1:size], detector[1:size], period_ps)):
            continue
        peaks = Peaks(max(tick_ps / 2, gate_ps / 100) * rate)
        peaks.learn(time_ps[1:size] * rate, detector[1:size])
        longer = max(4 * size, 1024)
        if found := _settle(time_ps[:longer], detector[:longer], peaks, rate, float(time_ps[size - 1])):
            return Lock(peaks, *found, gate_ps, leader)
    return None


def _coherent_rate(time_ps: Floats, detector: Bytes, period_ps: float) -> float | None:
    """In turns per picosecond, if the clicks keep step with one. Each detector may have its own phase."""
    turns = time_ps / period_ps
    cell = (turns / CELL).astype(np.int64)
    arrows = np.exp(-2j * np.pi * (turns % 1))
    size = fft.next_fast_len(max(3 * int(cell[-1]), 256))
    power = np.zeros(size, np.float32)
    detectors = np.unique(detector[detector != UNUSED])
    for d in detectors:
        cells = np.zeros(size, np.complex64)
        np.add.at(cells, cell[own := detector == d], arrows[own].astype(np.complex64))
        power += np.abs(fft.fft(cells, overwrite_x=True)) ** 2 / np.count_nonzero(own)
    power = fft.fftshift(power)
    reach = int(1.02 * SEARCH * CELL * size) + 1
    peak = size // 2 - reach + int(power[size // 2 - reach : size // 2 + reach + 1].argmax())
    before, at, after = power[peak - 1 : peak + 2].tolist()
    if at < special.gammainccinv(len(detectors), 0.01 / size) or at <= max(before, after):
        return None
    place = peak - size // 2 + vertex(power[peak - 1 : peak + 2])
    return float(1 + place / size / CELL) / period_ps


def _settle(
    time_ps: Floats, detector: Bytes, peaks: Peaks, rate: float, span_ps: float
) -> tuple[Floats, float] | None:
    """Sharpens the track and the peaks in turn. Returns the row to start from, and the wander."""
    phase = 0.0
    gap_ps = usual_gap_ps(time_ps)
    start = np.empty(0)
    track = None
    rows = np.empty((0, 0))
    lit = np.empty(0, np.int64)
    for turn in range(6):
        if not peaks.light.any():
            return None
        spread = min(float(peaks.table[peaks.light.argmax(), WIDTH]) ** 2, MOST_SPREAD / 16)
        start = np.array([phase, rate, spread, 0, 9 * spread / span_ps**2, 0.9, 0])
        if turn == 5:
            break
        (least, most) = _wanders(peaks, gap_ps)
        stretch = TrackedStretch(time_ps, detector, start)
        tracks = (follow(stretch, peaks.table, wander) for wander in np.geomspace(most, least, 12).tolist())
        track = max(tracks, key=lambda track: track.evidence)
        if track.evidence < LEAST_EVIDENCE / 3:
            return None
        rows = track.smoothed(time_ps)
        lit = np.flatnonzero(rows[:, LIT] > 0.5)
        peaks.learn(peaks.phases(rows[lit], detector[lit]), detector[lit], afresh=True)
        phase = rows[0, PHASE]
        rate = rows[0, RATE]
    if track is None or len(lit) < 24:
        return None
    contrast = float(peaks.light @ np.exp(-2 * (np.pi * peaks.table[:, WIDTH]) ** 2)) ** 2
    mean_hz = SECOND_PS * np.ptp(rows[lit, PHASE]) / np.ptp(time_ps[lit])
    sharp = bool(peaks.table[peaks.light.argmax(), WIDTH] < SHARP)
    if contrast < LEAST_CONTRAST or is_the_taggers(mean_hz, contrast, sharp, 0.2 / np.ptp(rows[lit, PHASE])):
        return None
    return start, track.wander
