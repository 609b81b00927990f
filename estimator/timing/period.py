"""Whether a histogram has a pump's evenly spaced side peaks, and where they are."""

from typing import NamedTuple

import numpy as np

from pairscope.estimator.detection import Floats
from pairscope.estimator.timing.search import binomial_sigmas

FEWEST_PERIODS = 2.4  # in the whole histogram: a peak, and one on either side
SHORTEST_PERIOD = 6  # bins; a quicker ripple is the electronics'
SURE_SIGMAS = 4.5
FINER = 16  # than the spectrum's own steps
OVERTONES = 6


class PeakTrain(NamedTuple):
    period: float
    first: float
    """The middle of the first peak. Both are in bins."""

    def peaks(self, bins: int, margin: float) -> Floats:
        """Those that are at least `margin` from the ends."""
        places = self.first + self.period * np.arange(-1, bins / self.period + 1)
        return places[(places >= margin - 0.5) & (places <= bins - 0.5 - margin)]


def window_sums(counts: Floats, middles: Floats, width: float) -> Floats:
    """A bin that a window cuts counts in part."""
    total = np.r_[0, counts.cumsum()]
    below, above = (
        np.interp(middles + 0.5 + side * width / 2, np.arange(len(total)), total) for side in (-1, 1)
    )
    sums: Floats = above - below
    return sums


def find_comb(counts: Floats) -> PeakTrain | None:
    # The square root keeps a peak of pairs from drowning the side peaks.
    heights = np.sqrt(np.maximum(counts, 0))
    size = FINER * len(counts) if len(counts) < 1 << 16 else 2 * len(counts)
    lines = np.fft.rfft(heights - heights.mean(), size)
    power = np.abs(lines) ** 2
    lowest = int(FEWEST_PERIODS * size / len(counts))
    places = np.arange(lowest, size // SHORTEST_PERIOD)
    places = places[(power[places] > power[places - 1]) & (power[places] >= power[places + 1])]
    # The pump's line is the lowest strong one whose peaks are all there.
    for place in places[power[places] > 0.3 * power[places].max(initial=0)][:8]:
        if _stands(counts, comb := _refined(heights, size / place)):
            return comb
    return None


def _refined(heights: Floats, period: float) -> PeakTrain:
    at = np.arange(len(heights))
    overtones = np.arange(1, min(OVERTONES, int(period / 3)) + 1)
    heights = heights - heights.mean()

    def lines(period: float) -> np.ndarray:
        return np.exp(2j * np.pi * overtones[:, None] * at / period) @ heights  # type: ignore[no-any-return]

    for reach in 0.2, 0.025, 0.003:  # of a period, by which the comb's far end may move
        tried = period * (1 + reach * period / len(heights) * np.linspace(-1, 1, 17))
        period = float(max(tried, key=lambda one: float((np.abs(lines(one)) ** 2).sum())))
    turns = np.linspace(0, 1, 512, endpoint=False)
    folded = (np.exp(-2j * np.pi * turns[:, None] * overtones) @ lines(period)).real
    return PeakTrain(period, float(turns[folded.argmax()] * period))


def _stands(counts: Floats, comb: PeakTrain) -> bool:
    """Whether the peaks are higher than the valleys beside them, even without the one that stands out."""
    quarter = comb.period / 4
    peaks = comb.peaks(len(counts), quarter / 2)
    if len(peaks) < 3:
        return False
    tops = window_sums(counts, peaks, quarter)
    valleys = window_sums(counts, (peaks[1:] + peaks[:-1]) / 2, quarter)
    sides = np.delete(tops, np.abs(tops - np.median(tops)).argmax())
    # Each half must show it, or one dip could pass for all the valleys.
    halves = np.array([[values[start::2].sum() for start in (0, 1)] for values in (sides, valleys)])
    sigmas = binomial_sigmas(halves[0], halves.sum(axis=0), 0.5)
    return bool(sigmas.min() > SURE_SIGMAS and np.mean(sides >= valleys) > 0.8)
