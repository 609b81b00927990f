"""Where in the period each detector's light comes, learnt from the clicks; and so where the gates belong."""

import math

import numpy as np

from pairscope.acquisition.clock.channels import UNUSED
from pairscope.acquisition.clock.located import Bytes
from pairscope.acquisition.clock.spectrum import Floats
from pairscope.acquisition.clock.tracker import CENTRE, PHASE, SHARE, SPREAD, WIDTH
from pairscope.acquisition.peaks.arrivals import Arrivals
from pairscope_core.compiled import hot

KEPT = 4096  # clicks in the peaks; those of the background come on top
KEPT_FOR_SKEW = 1 << 15
LEAST_EVIDENCE = 12.0  # of a peak: the logarithm of the odds against a flat background
MOST_SHARE = 0.98  # so that no single click can show that the light has gone


@hot
def _densest(turns: Floats, narrowest: float) -> tuple[float, float, float]:
    """Of sorted phases, the arc that is least like chance: its middle, length and share, or none."""
    size = len(turns)
    inside = len(turns)
    most = LEAST_EVIDENCE
    best = (0.0, 1.0, 0.0)
    while inside >= 4:
        arc = 1.0
        begins = 0.0
        for i in range(size):
            j = i + inside - 1
            length = turns[j] - turns[i] if j < size else turns[j - size] + 1 - turns[i]
            if length < arc:
                arc = length
                begins = turns[i]
        middle = begins + arc / 2
        arc = max(arc, narrowest)
        share = inside / size
        if share > arc:
            evidence = inside * math.log(share / arc) + (size - inside) * math.log(
                (1 - share) / (1 - arc) + 1e-99
            )
            if evidence > most:
                most = evidence
                best = (middle, arc, (share - arc) / (1 - arc))
        inside = int(0.8 * inside)
    return best


@hot
def _fit(turns: Floats, least_width: float, peak: Floats) -> None:
    """A Gaussian on a flat background, by expectation and maximisation."""
    centre, arc, share = _densest(turns, 2 * least_width)
    width = max(arc / 4, least_width)
    for _ in range(4 if share else 0):
        share = min(share, MOST_SHARE)
        total = 1e-99
        first = 0.0
        second = 0.0
        for turn in turns:
            miss = turn - centre - np.rint(turn - centre)
            in_peak = share / width / math.sqrt(2 * math.pi) * math.exp(-min((miss / width) ** 2, 99) / 2)
            weight = in_peak / (in_peak + 1 - share)
            total = total + weight
            first = first + weight * miss
            second = second + weight * miss * miss
        centre = centre + first / total
        share = total / (len(turns) + 1)
        width = math.sqrt(max(second / total - (first / total) ** 2, least_width**2))
    peak[CENTRE] = centre
    peak[WIDTH] = width
    peak[SHARE] = min(share, MOST_SHARE)


class Peaks:
    def __init__(self, least_width: float) -> None:
        self.table = np.zeros((UNUSED + 1, 3))
        """A row for each detector, and one with no peak."""
        self.table[:, WIDTH] = 1
        self.light = np.zeros(UNUSED + 1)
        """Each detector's peak, as a share of all clicks."""
        self._least_width = least_width
        self._turns = np.empty(0)
        self._detector = np.empty(0, np.uint8)

    @property
    def kept(self) -> int:
        """The peaks are fitted to so many of the latest clicks."""
        return int(KEPT / max(self.light.sum(), 1 / 8))

    def learn(self, turns: Floats, detector: Bytes, afresh: bool = False) -> None:
        kept = self.kept
        older = slice(0 if afresh else None)
        self._turns = np.concatenate([self._turns[older], turns[-kept:] % 1])[-kept:]
        self._detector = np.concatenate([self._detector[older], detector[-kept:]])[-kept:]
        for d in range(UNUSED):
            own = np.sort(self._turns[self._detector == d])
            _fit(own, self._least_width, self.table[d])
            self.light[d] = self.table[d, SHARE] * len(own) / max(len(self._turns), 1)

    def phases(self, smoothed: Floats, detector: Bytes) -> Floats:
        """Of the clicks of a track, each as if it had not steered the track itself."""
        centre = self.table[detector, CENTRE]
        width = self.table[detector, WIDTH]
        miss = smoothed[:, PHASE] - centre
        miss -= np.rint(miss)
        own_weight = np.minimum(smoothed[:, SPREAD] / width**2, 0.5) * (np.abs(miss) < 3 * width)
        phases: Floats = centre + miss / (1 - own_weight)
        return phases

    @property
    def click_variance(self) -> float:
        """Of the phase that one click gives, all told."""
        return 1 / max(float(self.light @ self.table[:, WIDTH] ** -2.0), 1e-9)

    def common_centre(self, leader: int, gate: float) -> float:
        """The leader's centre, averaged with those of the detectors whose delays agree with its own."""
        apart = self.table[:, CENTRE] - self.table[leader, CENTRE]
        apart -= np.rint(apart)
        weights = self.light * np.exp(-np.minimum((2 * apart / gate) ** 4, 99))
        return float(self.table[leader, CENTRE] + weights @ apart / weights.sum())


class Skew:
    """From a peak's centre to where `align` would put its gate: later, if the peak has a tail."""

    def __init__(self, gate_ps: float) -> None:
        self.turns = 0.0
        self._gate_ps = gate_ps
        self._offsets = np.empty(0)
        self._fresh = 0

    def learn(self, offsets: Floats, period_ps: float) -> None:
        """From more clicks, in turns from the centre."""
        self._offsets = np.concatenate([self._offsets, offsets])[-KEPT_FOR_SKEW:]
        self._fresh += len(offsets)
        if self._fresh > len(self._offsets) / 2:
            arrivals = Arrivals(self._offsets * period_ps, period_ps, self._gate_ps)
            self.turns = arrivals.best_centre_ps / period_ps
            self._fresh = 0
