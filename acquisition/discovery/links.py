"""Whether two channels' clicks belong together, and at what delay, from the times between them."""

from typing import NamedTuple

import numpy as np

from pairscope.acquisition.clock.located import Times
from pairscope.acquisition.peaks.arrivals import Arrivals
from pairscope.acquisition.second import NEAR
from pairscope.acquisition.survey.delays import delays_between, find_peak
from pairscope.acquisition.survey.offsets import FARTHEST_PS, find_far_offset, find_offset
from pairscope_core.compiled import kernel

MOST_DIFFERENCES = 2_000_000  # that are kept
MOST_PAIRS = 30_000_000  # that are only counted
SIDE_WINDOWS = 64  # from which chance is taken


class Link(NamedTuple):
    delay_ps: float
    """By which the second channel is later."""
    sigmas: float
    dip: bool
    spread_ps: float = 0.0
    """The peak's standard deviation, or a dip's width; only under a continuous pump."""


@kernel
def _by_shift(
    first: Times, second: Times, about_ps: float, step_ps: float, window_ps: float, reach: int
) -> Times:
    """Coincidences in windows at `about_ps` and up to `reach` steps either side of it."""
    counts = np.zeros(2 * reach + 1, np.int64)
    start = 0
    pairs = 0
    low_ps = about_ps - reach * step_ps - window_ps / 2
    per_ps = 1 / step_ps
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
    window_ps = pulse_window_ps(period_ps)
    far = round(FARTHEST_PS / period_ps)
    for reach in (NEAR - 1, NEAR + far)[: 1 + (far > NEAR / 2)]:
        if len(apart_ps := delays_between(first, second, round((reach + 1) * period_ps), 50_000)[0]) < 5:
            continue
        phase_ps = Arrivals(apart_ps.astype(float), period_ps, min(period_ps / 2, 4000)).peak_ps
        counts = _by_shift(first, second, phase_ps, period_ps, window_ps, reach)
        if found := find_offset(counts) if reach < NEAR else find_far_offset(counts):
            return Link(phase_ps + found.pulses * period_ps, found.sigmas, found.dip)
    return None


def continuous_link(first: Times, second: Times) -> Link | None:
    peak = find_peak(first, second, MOST_DIFFERENCES) or find_peak(
        first, second, 4 * MOST_DIFFERENCES, dips=True
    )
    return Link(peak.centre_ps, peak.sigmas, peak.dip, peak.spread_ps) if peak else None


def central_and_chance(
    first: Times, second: Times, delay_ps: float, step_ps: float, window_ps: float
) -> tuple[int, float]:
    """The coincidences in a window at that delay, and their mean in windows whole steps away."""
    reach = SIDE_WINDOWS // 2
    counts = _by_shift(first, second, float(delay_ps), float(step_ps), float(window_ps), reach)
    return int(counts[reach]), float(counts.sum() - counts[reach] + 1) / SIDE_WINDOWS
