"""Finds a pump's rate in the clicks alone, as a line in the spectrum of the times from click to click.

A line's contrast is the mean of cos(2π·rate·lag) over pairs of clicks of one channel: 1 for short pulses
with no background, and 0 for steady light. Channels are never paired, so their delays do not matter.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pairscope.acquisition.clock.located import Times
from pairscope_core.compiled import hot
from pairscope_core.tags import SECOND_PS

Floats = NDArray[np.float64]

BAND_TOPS_HZ = (1.3e9, 4e7, 1.25e6, 4e4)
BAND = 40  # from a band's top to its bottom, so that they overlap
LOWEST_HZ = 900.0
BINS = 1 << 18
NEIGHBOURS = 32  # a click is paired with about so many
SHORTEST_LAG_PS = 200_000  # dead time, echoes and most afterpulses are over by then
MOST_CLICKS = 120_000  # of all channels together
MOST_CHANNELS = 8
LAGS = 16  # in cells
SURE = 7.0  # standard deviations
POSSIBLE = 4.5
LEAST_CONTRAST = 0.001  # that of pulses which make 3 % of the clicks
FAINT = 0.1  # a line with less contrast could be the tagger's, or a chopper's overtone
FAINT_IF_SHARP = 0.005  # the same of one whose third overtone is over half as strong
TICK_MULTIPLE_PS = 300_000  # of every tick in use that is no whole number of picoseconds


@dataclass(frozen=True, slots=True)
class PumpLine:
    rate_hz: float
    sigmas: float
    """How far the line stands above chance."""
    channels: tuple[int, ...]
    """Those whose clicks show it."""
    alternatives_hz: tuple[float, ...] = ()
    """Other rates that the tags cannot rule out."""


class _Line(NamedTuple):
    rate_hz: float
    cell_ps: float
    """The line is measured over lags of up to `LAGS` cells."""
    contrast: float
    error: float

    @property
    def sigmas(self) -> float:
        return self.contrast / self.error


def tick_ps(time_ps: Times) -> float:
    """The tagger's time step, as one channel's tags show it. 1 if they show none."""
    gaps = np.abs(np.diff(time_ps[:4000]))
    if len(gaps := gaps[gaps > 0]) < 16:
        return 1.0
    if (whole := int(np.gcd.reduce(gaps))) > 1:
        return float(whole)
    # A step such as 78.125 ps, with each tag rounded to a picosecond.
    rests = gaps % TICK_MULTIPLE_PS
    comb = fft.rfft(np.bincount(rests, minlength=TICK_MULTIPLE_PS).astype(np.float32)).real
    lines = 1 + np.flatnonzero(comb[1 : TICK_MULTIPLE_PS // 3] > 0.6 * len(gaps))
    for step in TICK_MULTIPLE_PS / lines[np.argsort(-comb[lines].round(), kind="stable")[:64]]:
        if np.mean(np.abs(rests - step * np.rint(rests / step)) < min(step / 4, 1.01)) > 0.99:
            return float(step)
    return 1.0


def find_pump(clicks: Mapping[int, Times]) -> PumpLine | None:
    """From each channel's sorted times, of which the first are used. None if the light shows no pulses."""
    busiest = sorted(clicks, key=lambda channel: -len(clicks[channel]))[:MOST_CHANNELS]
    if not (channels := sorted(channel for channel in busiest if len(clicks[channel]) >= 16)):
        return None
    firsts = [clicks[channel][: MOST_CLICKS // len(channels)] for channel in channels]
    ticks = [tick_ps(time_ps) for time_ps in firsts]
    # Spreading each tag evenly over its tick removes the tick's own lines.
    rng = np.random.default_rng(0)
    times = [np.sort(t - t[0] + tick * rng.random(len(t))) for t, tick in zip(firsts, ticks, strict=True)]
    if not (line := _strongest_line(times)):
        return None
    divisor, others_hz = _fundamental(times, line, max(ticks))
    rate_hz = line.rate_hz / divisor
    if LOWEST_HZ < (mirror_hz := SECOND_PS / max(ticks) - rate_hz) < min(3 * rate_hz, BAND_TOPS_HZ[0]):
        others_hz.append(mirror_hz)  # which gives the same tags on so coarse a tick
    alone = [_measure([time_ps], line.rate_hz, line.cell_ps).sigmas for time_ps in times]
    showing = (c for c, sigmas in zip(channels, alone, strict=True) if sigmas >= min(POSSIBLE, max(alone)))
    return PumpLine(rate_hz, line.sigmas, tuple(showing), tuple(others_hz))


def is_the_taggers(rate_hz: float, contrast: float, sharp: bool, precision: float = 1e-6) -> bool:
    """Uneven time bins make faint lines, exactly in step with the tagger's clock of some nanoseconds.

    They do not gather many of the clicks in a `sharp` peak, as pulses on a strong background do.
    """
    turns_ps = np.arange(1, 25_001 * rate_hz / SECOND_PS) * SECOND_PS / rate_hz
    return contrast < (FAINT_IF_SHARP if sharp else FAINT) and bool(
        np.any(np.abs(turns_ps - 10 * np.rint(turns_ps / 10)) < precision * turns_ps)
    )


def _strongest_line(times: list[Floats]) -> _Line | None:
    """Of the lines that are about as strong as any, the lowest."""
    lines = []
    for top_hz in BAND_TOPS_HZ:
        for rate_hz, reach_ps in _candidates(times, top_hz):
            line = _measure(times, rate_hz, reach_ps / LAGS / 2)  # which an alias of the bins fails
            if line.sigmas > POSSIBLE and line.contrast > LEAST_CONTRAST:
                lines.append(line)
    for _ in range(16):
        if not lines:
            break
        strong = 0.7 * max(line.contrast - 2 * line.error for line in lines)
        lowest_hz = min(line.rate_hz for line in lines if line.contrast + 2 * line.error >= strong)
        near = [line for line in lines if 1 <= line.rate_hz / lowest_hz < 1.3]  # a chopper adds sidebands
        lines.remove(best := max(near, key=lambda line: line.contrast - 2 * line.error))
        best, exact_hz = _refine(times, best)
        if abs(exact_hz / best.rate_hz - 1) > 0.1:  # it was the flank of something slower
            continue
        if best.sigmas <= SURE or not _is_pulses(times, best):
            continue
        if not is_the_taggers(exact_hz, best.contrast, _has_overtones(times, best, (2, 3))):
            return best._replace(rate_hz=exact_hz)
    return None


def _is_pulses(times: list[Floats], line: _Line) -> bool:
    """Unlike a chopper's turns, pulses are short: their overtones are as strong as their line."""
    if line.rate_hz > 5e6 or (line.rate_hz > 8e4 and line.contrast > 3 * FAINT):
        return line.contrast > LEAST_CONTRAST
    return _has_overtones(times, line, (2, 3, 5) if line.rate_hz > 8e4 else (2, 101))


def _has_overtones(times: list[Floats], line: _Line, overtones: tuple[int, ...]) -> bool:
    return all(
        _measure(times, k * line.rate_hz, line.cell_ps).contrast > line.contrast / 2 for k in overtones
    )


def _fundamental(times: list[Floats], line: _Line, tick: float) -> tuple[int, list[float]]:
    """Which harmonic of the pump the line is, and the rates that remain possible."""
    divisor = 1
    weak = False
    doubtful: list[float]
    for _ in range(8):
        rate_hz = line.rate_hz / divisor
        doubtful = []
        for k in (k for k in (2, 3, 5, 7, 11, 13) if rate_hz / k > LOWEST_HZ):
            # A burst of pulses may have next to no fundamental, but it has lines beside the strongest.
            rates_hz = {rate_hz / k, line.rate_hz - rate_hz / k, line.rate_hz + rate_hz / k}
            between = max((_measure(times, hz, line.cell_ps) for hz in rates_hz), key=lambda it: it.contrast)
            # If k periods are a whole number of ticks, rounding moves the pulses in a rhythm of k.
            ticks = k * SECOND_PS / rate_hz / tick
            rounding = (np.pi * tick * line.rate_hz / SECOND_PS) ** 2 * (abs(ticks - round(ticks)) < 1e-4)
            if (
                between.contrast > max(0.002, min(rounding, 0.4)) * line.contrast
                and between.sigmas > POSSIBLE
            ):
                if between.sigmas > SURE:
                    divisor = divisor * k
                    weak = weak or between.contrast < line.contrast / 2
                    break
                doubtful.append(rate_hz / k)
        else:
            break
    return divisor, doubtful + ([line.rate_hz] if weak else [])


@hot
def _add_lags(time_ps: Floats, bins_per_ps: float, histogram: NDArray[np.float32]) -> None:
    for i in range(len(time_ps)):
        for j in range(i + 1, min(i + 1 + 8 * NEIGHBOURS, len(time_ps))):
            lag_ps = time_ps[j] - time_ps[i]
            place = lag_ps * bins_per_ps + 0.5
            if place >= len(histogram):
                break
            if lag_ps > SHORTEST_LAG_PS:
                histogram[int(place)] += 1


def _candidates(times: list[Floats], top_hz: float) -> Iterator[tuple[float, float]]:
    """Rates at which one band's spectrum peaks, each with the longest lag that went into it."""
    bin_ps = SECOND_PS / top_hz / 4
    gap_ps = min(float(np.median(t[8:] - t[:-8])) / 8 for t in times)
    reach_ps = min(max(NEIGHBOURS * gap_ps, 20 * SHORTEST_LAG_PS), max(t[-1] for t in times) / 20)
    if (bins := min(1 << int(reach_ps / bin_ps + 1).bit_length(), BINS)) < 256:
        return
    histogram = np.zeros(bins, np.float32)
    for time_ps in times:
        _add_lags(time_ps, 1 / bin_ps, histogram)
    taper = np.linspace(1, 0, bins, dtype=np.float32)
    chance = np.sqrt(histogram @ taper**2 / 2) + 1
    spectrum = fft.rfft((histogram - histogram.mean()) * taper, 2 * bins).real[: bins // 2]
    # Echoes and afterpulses make ripples and slopes, so a line has to stand out from its surroundings.
    rows = spectrum.reshape(-1, 128)
    low, middle = np.sort(rows, axis=1)[:, [20, 64]].T[:, :, None]
    height = (rows - middle).ravel()
    sigmas = height / np.maximum(middle - low, chance).repeat(128)
    peaks = 1 + np.flatnonzero(
        (sigmas[1:-1] > 5) & (height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])
    )
    peaks = peaks[peaks >= max(bins / 2 / BAND, 12)]
    if len(peaks):
        lowest = peaks[height[peaks] > 0.6 * height[peaks].max()][:3]
        for peak in sorted({*lowest, *peaks[np.argsort(-height[peaks])[:3]]}):
            yield (peak + vertex(height[peak - 1 : peak + 2])) * 2 * top_hz / bins, bins * bin_ps


def vertex(three: NDArray[np.floating]) -> float:
    """Of the parabola through three heights, in steps from the middle one."""
    before, at, after = three.tolist()
    return float((after - before) / (2 * (2 * at - before - after) or 1))


@hot
def _correlate(
    time_ps: Floats,
    turns_per_ps: float,
    cell_ps: float,
    turn: NDArray[np.complex128],
    sums: NDArray[np.complex128],
) -> float:
    """Sums the clicks' phases in cells, and adds to `sums[0, lag]` the products of cells so far apart.

    The other two rows are scratch. Returns the number of pairs of clicks. Neighbouring cells are left
    out, since a click and its echo may lie in them.
    """
    i = 0
    cells = 0
    pairs = 0.0
    while i < len(time_ps):
        cell = np.floor(time_ps[i] / cell_ps)
        first = i
        total = 0j
        end_ps = (cell + 1) * cell_ps
        while i == first or (i < len(time_ps) and time_ps[i] < end_ps):
            total += turn[int(time_ps[i] * turns_per_ps * len(turn)) & (len(turn) - 1)]
            i += 1
        for back in range(1, min(cells, LAGS) + 1):
            other = sums[1, (cells - back) % LAGS]
            where = sums[2, (cells - back) % LAGS]
            lag = cell - where.real
            if lag >= LAGS:
                break
            if lag > 1:
                sums[0, int(lag)] += total * other.conjugate()
                pairs += (i - first) * where.imag
        sums[1, cells % LAGS] = total
        sums[2, cells % LAGS] = complex(cell, i - first)
        cells += 1
    return pairs


_TURN = np.exp(2j * np.pi * np.arange(256) / 256)


def _by_lag(times: list[Floats], rate_hz: float, cell_ps: float) -> tuple[NDArray[np.complex128], float]:
    """Each lag's part of the contrast, and the error of their sum."""
    sums = np.zeros((3, LAGS), np.complex128)
    pairs = 1 + sum(_correlate(t, rate_hz / SECOND_PS, cell_ps, _TURN, sums) for t in times)
    return sums[0] / pairs, (2 * pairs) ** -0.5


def _measure(times: list[Floats], rate_hz: float, cell_ps: float) -> _Line:
    parts, error = _by_lag(times, rate_hz, cell_ps)
    return _Line(rate_hz, cell_ps, float(parts.sum().real), error)


def _refine(times: list[Floats], line: _Line) -> tuple[_Line, float]:
    """Over ever longer lags, while the laser holds its phase: the clearest line, and the most exact rate."""
    rate_hz = line.rate_hz
    cell_ps = line.cell_ps
    first = line
    span_ps = max(time_ps[-1] for time_ps in times)
    while cell_ps * LAGS < 2 * span_ps:
        parts, error = _by_lag(times, rate_hz, cell_ps)
        spectrum = fft.fftshift(fft.fft(parts, 256).real)
        peak = 1 + int(spectrum[1:-1].argmax())
        if spectrum[peak] < max(0.6 * first.contrast, POSSIBLE * error):
            break
        rate_hz -= (peak - 128 + vertex(spectrum[peak - 1 : peak + 2])) / 256 / cell_ps * SECOND_PS
        # Chance is near to Gaussian only in a sum of many stretches.
        if cell_ps * LAGS * 30 < span_ps and spectrum[peak] > 0.85 * first.contrast:
            line = _Line(rate_hz, cell_ps, float(spectrum[peak]), error)
        cell_ps *= 4
    return line, float(rate_hz)
