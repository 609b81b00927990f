"""Whether two channels' clicks belong together, and at what delay, from the times between them."""

from typing import NamedTuple

import numpy as np

from acquisition.clock.located import Times
from acquisition.peaks.arrivals import Arrivals
from acquisition.peaks.evidence import Floats, sigmas_against
from acquisition.second import NEAR
from acquisition.survey.offsets import FARTHEST_PS, SURE_FAR, find_far_offset, find_offset
from pairscope_core.compiled import kernel

MOST_DIFFERENCES, MOST_PAIRS = 2_000_000, 30_000_000  # that are kept, and that are only counted
FINEST_PS, WIDEST_PS = 125, 130_000  # of a peak under a continuous pump


class Link(NamedTuple):
    delay_ps: float
    """By which the second channel is later."""
    sigmas: float
    dip: bool
    spread_ps: float = 0.0
    """The peak's standard deviation, or a dip's width; only under a continuous pump."""


@kernel
def differences(first: Times, second: Times, reach_ps: float, most: int) -> Floats:
    """Second less first, within ± `reach_ps`, for as many of the first clicks as make `most` of them."""
    found, count, start = np.empty(most), 0, 0
    for time_ps in first:
        while start < len(second) and second[start] - time_ps < -reach_ps:
            start += 1
        before = count
        for k in range(start, len(second)):
            if second[k] - time_ps >= reach_ps:
                break
            if count == most:
                return found[:before]
            found[count], count = second[k] - time_ps, count + 1
    return found[:count]


@kernel
def _by_shift(
    first: Times, second: Times, about_ps: float, step_ps: float, window_ps: float, reach: int
) -> Times:
    """Coincidences in windows at `about_ps` and up to `reach` steps either side of it."""
    counts, start, pairs = np.zeros(2 * reach + 1, np.int64), 0, 0
    low_ps, per_ps = about_ps - reach * step_ps - window_ps / 2, 1 / step_ps
    for time_ps in first:
        while start < len(second) and second[start] - time_ps < low_ps:
            start += 1
        for k in range(start, len(second)):
            steps = (second[k] - time_ps - low_ps) * per_ps
            if steps >= 2 * reach + 1:
                break
            counts[int(steps)] += steps - int(steps) <= window_ps * per_ps
            pairs += 1
        if pairs > MOST_PAIRS:
            break
    return counts


def pulse_window_ps(period_ps: float) -> float:
    """Wide enough for any peak, and for a wandering laser's side peaks."""
    return min(period_ps, max(10_000.0, 0.02 * period_ps))


def pulsed_link(first: Times, second: Times, period_ps: float) -> Link | None:
    window_ps, far = pulse_window_ps(period_ps), round(FARTHEST_PS / period_ps)
    for reach in (NEAR - 1, NEAR + far)[: 1 + (far > NEAR / 2)]:
        if len(apart_ps := differences(first, second, (reach + 1) * period_ps, 50_000)) < 5:
            continue
        phase_ps = Arrivals(apart_ps, period_ps, min(period_ps / 2, 4000)).peak_ps
        counts = _by_shift(first, second, phase_ps, period_ps, window_ps, reach)
        if found := find_offset(counts) if reach < NEAR else find_far_offset(counts):
            return Link(phase_ps + found.pulses * period_ps, found.sigmas, found.dip)
    return None


def continuous_link(first: Times, second: Times, tick_ps: float) -> Link | None:
    for reach_ps in 2e6, FARTHEST_PS + 1e6:  # bright light fills the wider one too soon to show a faint dip
        apart_ps = differences(first, second, reach_ps, MOST_DIFFERENCES)
        smooth_ps = apart_ps + np.random.default_rng(0).uniform(-tick_ps / 2, tick_ps / 2, len(apart_ps))
        if found := _most_striking(smooth_ps, reach_ps):
            return found if found.dip else _measured(smooth_ps, found, reach_ps)
    return None


def _most_striking(apart_ps: Floats, reach_ps: float) -> Link | None:
    """Among windows of every width, each against the eight beside it on either side."""
    size = round(2 * reach_ps / FINEST_PS)
    counts = np.bincount(
        ((apart_ps + reach_ps) / FINEST_PS).astype(np.int64).clip(0, size - 1), minlength=size
    )
    sums, best = np.r_[0, counts.cumsum()], None
    for bins in 2 ** np.arange(1, round(np.log2(WIDEST_PS / FINEST_PS)) + 1):
        starts = np.arange(9 * bins, size - 10 * bins, max(bins // 4, 1))
        inside = sums[starts + bins] - sums[starts]
        beside = (
            sums[starts - bins] - sums[starts - 9 * bins] + sums[starts + 10 * bins] - sums[starts + 2 * bins]
        ) / 16
        everywhere = len(apart_ps) * bins / size
        usual, worth = (beside, 16) if everywhere > 1 else (np.maximum(beside, everywhere), 64)
        for at in np.argmax(inside - usual), np.argmin(inside - usual):
            sure = float(sigmas_against(inside[at], usual[at], worth))
            if abs(sure) > (best.sigmas if best else SURE_FAR):
                best = Link(
                    (starts[at] + bins / 2) * FINEST_PS - reach_ps, abs(sure), sure < 0, bins * FINEST_PS
                )
    return best


def _measured(apart_ps: Floats, rough: Link, reach_ps: float) -> Link:
    """The peak's centroid and standard deviation, from its moments above the flat background."""
    centre_ps, spread_ps = rough.delay_ps, rough.spread_ps / 2.8
    around_ps = min(40 * rough.spread_ps, reach_ps - abs(centre_ps))
    apart_ps = apart_ps[np.abs(apart_ps - centre_ps) < around_ps]
    flat = np.count_nonzero(np.abs(apart_ps - centre_ps) > around_ps / 2) / around_ps
    for _ in range(6):
        half_ps = 3.5 * spread_ps
        inside_ps = (apart_ps - centre_ps)[np.abs(apart_ps - centre_ps) < half_ps]
        if (peak := len(inside_ps) - 2 * half_ps * flat) < 3:
            break
        variance = (inside_ps @ inside_ps - 2 / 3 * half_ps**3 * flat) / peak
        centre_ps += inside_ps.sum() / peak
        spread_ps = float(np.clip(max(float(variance), 1.0) ** 0.5, spread_ps / 2, 2 * rough.spread_ps))
    return Link(centre_ps, rough.sigmas, False, spread_ps)


def central_and_chance(
    first: Times, second: Times, delay_ps: float, step_ps: float, window_ps: float
) -> tuple[int, float]:
    """The coincidences in a window at that delay, and their mean in windows whole steps away."""
    counts = _by_shift(first, second, float(delay_ps), float(step_ps), float(window_ps), 32)
    return int(counts[32]), float(counts.sum() - counts[32] + 1) / 64
