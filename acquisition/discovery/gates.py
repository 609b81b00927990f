"""With the clock and the arms known, the survey gives the gates, the hold-off and the background."""

import math

import numpy as np

from pairscope.acquisition.clock.located import Times
from pairscope.acquisition.peaks.arrivals import Arrivals
from pairscope.acquisition.survey.placement import few
from pairscope.acquisition.survey.survey import Survey
from pairscope.acquisition.survey.warnings.detectors import rounded_up

NARROWEST_PS = 200
STEP = 1.25
MARGIN = 1.3
FULLEST = 0.96  # of the period
LEAST_KEPT = 0.1  # of the pulses, by the hold-off


def _needed_ps(arrivals: Arrivals, tick_ps: float) -> float:
    """The width beyond which next to no light is gained. A distant reflection stays outside."""
    widest_ps = FULLEST * arrivals.period_ps
    flat = arrivals.background
    places_ps = arrivals.times_ps[:: len(arrivals) // 1024 + 1]

    def caught(width_ps: float) -> float:
        near_ps = places_ps[np.abs(arrivals.wrapped(places_ps - arrivals.peak_ps)) <= width_ps]
        centres_ps = np.r_[near_ps, near_ps + width_ps / 2, arrivals.peak_ps]
        return float(arrivals.count(centres_ps, width_ps).max() - flat.per_ps * width_ps)

    width_ps = max(NARROWEST_PS, 2 * tick_ps)
    while width_ps < widest_ps:
        wider_ps = min(2 * width_ps, arrivals.period_ps)
        here = caught(width_ps)
        gain = caught(wider_ps) - here
        if (
            gain < max(5e-4 * here, 2 * math.sqrt(flat.per_ps * (wider_ps - width_ps)))
            and here > arrivals.light / 3
        ):
            break
        width_ps *= STEP
    return width_ps


def gate_width_ps(survey: Survey, tick_ps: float) -> int:
    peaks = [few(one, one.width_ps) for one in survey.arrivals.values() if one.has_peak]
    needed_ps = max((_needed_ps(one, tick_ps) for one in peaks), default=2500)
    return min(rounded_up(MARGIN * needed_ps), int(FULLEST * survey.period_ps))


def dead_time_ps(clicks: list[Times], period_ps: float | None, width_ps: float) -> int:
    """The longest time for which a detector was never seen to click again, if that is no chance."""
    found = 0
    for time_ps in clicks:
        if len(gaps_ps := np.diff(time_ps)) < 100:
            continue
        shortest_ps = int(np.partition(gaps_ps, 2)[2])  # real files hold a few tags out of place
        next_pulse = period_ps and abs(shortest_ps - period_ps) < width_ps
        if not next_pulse and np.count_nonzero(gaps_ps < 2 * shortest_ps) >= 12:
            found = max(found, shortest_ps)
    return found
