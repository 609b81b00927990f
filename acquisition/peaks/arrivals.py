"""When one detector clicks within the pump's period: its peaks, and the flat background under them.

All is found from the sorted times themselves, so a slow pump is resolved as finely as a fast one.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pairscope.acquisition.peaks.evidence import SURE_ANYWHERE, Floats, sigmas, sigmas_against

SEGMENTS = 16  # of the period, among which the quiet ones show the background
SHORTEST_PS = 150  # that a segment or a window may be
PLACES = 1024  # that a window is tried in
FEWEST_IN_A_PEAK = 10
MOST_HARMONICS = 64


class Background(NamedTuple):
    clicks: int
    span_ps: float
    """The part of the period in which they were counted."""

    @property
    def per_ps(self) -> float:
        return self.clicks / self.span_ps


class SecondPeak(NamedTuple):
    later_ps: float
    """Than the highest peak."""
    share: float
    """Of all the light."""


class Arrivals:
    """Times are from the gate's centre, within half a period."""

    def __init__(self, offsets_ps: Floats, period_ps: float, width_ps: float) -> None:
        self.period_ps = period_ps
        self.width_ps = width_ps
        self.times_ps = np.sort(self.wrapped(offsets_ps))
        self._narrow_ps = min(max(width_ps / 8, SHORTEST_PS), period_ps / 4)

    def __len__(self) -> int:
        return len(self.times_ps)

    def wrapped(self, time_ps: ArrayLike) -> Floats:
        wrapped: Floats = np.asarray(time_ps) - self.period_ps * np.floor(
            np.divide(time_ps, self.period_ps) + 0.5
        )
        return wrapped

    def count(self, centre_ps: ArrayLike, width_ps: float | Floats, times_ps: Floats | None = None) -> Floats:
        """Clicks in windows, which may wrap round."""
        times_ps = self.times_ps if times_ps is None else times_ps
        centre_ps = np.asarray(centre_ps, float)
        edges_ps = np.stack([centre_ps - width_ps / 2, centre_ps + width_ps / 2])
        turns = np.floor(edges_ps / self.period_ps + 0.5)
        start, end = turns * len(self) + times_ps.searchsorted(edges_ps - turns * self.period_ps)
        counts: Floats = end - start
        return counts

    @cached_property
    def _smooth_ps(self) -> Floats:
        """The times, each spread over the tagger's tick: a comb of ticks is neither peaks nor quiet."""
        steps_ps = np.diff(self.times_ps)
        if not len(steps_ps := steps_ps[steps_ps > 2.5]) or 4 * len(steps_ps) > len(self):
            return self.times_ps
        tick_ps = np.partition(steps_ps, len(steps_ps) // 10)[len(steps_ps) // 10]
        if not 10 < tick_ps < self.period_ps / 4:
            return self.times_ps
        return np.sort(self.wrapped(self.times_ps + tick_ps * (np.arange(len(self)) * 0.618_034 % 1 - 0.5)))

    @cached_property
    def background(self) -> Background:
        segments = min(max(int(self.period_ps / SHORTEST_PS), 4), SEGMENTS)
        span_ps = self.period_ps / segments
        counts = self.count(np.arange(segments) * span_ps, span_ps, self._smooth_ps)
        level = np.sort(counts)[(segments - 1) // 4]
        for _ in range(3):
            quiet = np.abs(counts - level) <= 3 * math.sqrt(level) + 1
            level = counts[quiet].mean()
        return Background(int(counts[quiet].sum()), span_ps * int(quiet.sum()))

    @property
    def light(self) -> float:
        """The clicks above the background."""
        return len(self) - self.background.per_ps * self.period_ps

    @cached_property
    def has_peak(self) -> bool:
        places_ps = self._places(self._smooth_ps)
        for width_ps in (self._narrow_ps, min(self.width_ps, self.period_ps / 2), self.period_ps / 4):
            most = self.count(places_ps, width_ps, self._smooth_ps).max(initial=0)
            flat = len(self) * width_ps / self.period_ps
            if most - flat >= FEWEST_IN_A_PEAK and sigmas(most, flat, 0.05) > SURE_ANYWHERE:
                return True
        return False

    @cached_property
    def peak_ps(self) -> float:
        """Where the clicks are densest."""
        places_ps = self._places(self.times_ps)
        return self._centroid(
            places_ps[np.argmax(self.count(places_ps, self._narrow_ps))], 2 * self._narrow_ps
        )

    @cached_property
    def best_centre_ps(self) -> float:
        """Where a gate catches most; among places that catch as much, the nearest to the peak's centroid."""
        width_ps = min(max(self.width_ps, SHORTEST_PS), 0.9 * self.period_ps)
        places_ps = self._places(self.times_ps)
        places_ps = np.r_[places_ps + width_ps / 2, places_ps - width_ps / 2 + 1, places_ps]
        caught = self.count(places_ps, width_ps)
        best_ps = places_ps[np.argmax(caught)]
        most = caught.max()
        centroid_ps = self._centroid(best_ps, width_ps)
        # Two windows differ by chance in the clicks that only one of them holds.
        moves_ps = self.wrapped(np.r_[centroid_ps, places_ps] - best_ps)
        caught = self.count(best_ps + moves_ps, width_ps)
        apart = sum(
            self.count(best_ps + end + moves_ps / 2, np.abs(moves_ps))
            for end in (-width_ps / 2, width_ps / 2)
        )
        as_good_ps = moves_ps[caught >= most - np.maximum(1e-3 * self.light, 2.5 * np.sqrt(apart))]
        return float(self.wrapped(best_ps + as_good_ps[np.argmin(np.abs(as_good_ps - moves_ps[0]))]))

    def share_within(self, width_ps: float, centre_ps: float = 0.0) -> float:
        inside = float(self.count(centre_ps, width_ps)) - self.background.per_ps * width_ps
        return min(max(inside / max(self.light, 1), 0.0), 1.0)

    def spills(self, width_ps: float, share: float, centre_ps: float = 0.0) -> bool:
        """Whether surely more than `share` of the light lies outside a window."""
        outside = len(self) - float(self.count(centre_ps, width_ps))
        flat = self.background
        rest_ps = max(self.period_ps - width_ps, 1)
        excess = outside - flat.per_ps * rest_ps
        sure = sigmas_against(outside, flat.per_ps * rest_ps, flat.span_ps / rest_ps) > 5
        peak_outside = abs(self.wrapped(self.peak_ps - centre_ps)) > width_ps / 2 + 1
        return bool(peak_outside or (sure and excess > share * self.light))

    @cached_property
    def even_peaks(self) -> int:
        """How many evenly spaced peaks of one height the period holds; 1 for any other shape."""
        counts = np.diff(self._smooth_ps.searchsorted(np.linspace(-0.5, 0.5, 1025) * self.period_ps))
        lines = np.abs(np.fft.rfft(counts))[1 : MOST_HARMONICS + 1]
        noise = math.sqrt(len(self))
        first = int(np.argmax(lines > lines.max() / 2))
        alone = lines[:first].max(initial=0) < 0.05 * lines[first] + 3 * noise
        return first + 1 if alone and lines[first] > 12 * noise else 1

    @cached_property
    def second_peak(self) -> SecondPeak | None:
        """The highest one outside the best gate, if a valley parts it from the first."""
        step_ps = 2 * self._narrow_ps
        apart_ps = np.abs(self.wrapped(self.times_ps - self.best_centre_ps))
        if len(beyond_ps := self.times_ps[apart_ps > self.width_ps / 2]) < FEWEST_IN_A_PEAK:
            return None
        places_ps = self._places(beyond_ps)
        later_ps = (places_ps - self.peak_ps) % self.period_ps
        ways = np.linspace(0, 1, 9)[:, None, None] * np.stack([later_ps, later_ps - self.period_ps])
        valley = self.count(self.peak_ps + ways, step_ps, self._smooth_ps).min(axis=0).max(axis=0)
        valley = np.maximum(valley, self.background.per_ps * step_ps)
        standing = sigmas_against(self.count(places_ps, step_ps, self._smooth_ps), 2 * valley, 0.5)
        if standing.max() < SURE_ANYWHERE:
            return None
        there_ps = self._centroid(places_ps[np.argmax(standing)], step_ps)
        apart = float((there_ps - self.peak_ps + self.width_ps) % self.period_ps - self.width_ps)
        return SecondPeak(
            apart, self.share_within(min(self.width_ps, abs(float(self.wrapped(apart)))), there_ps)
        )

    @staticmethod
    def _places(times_ps: Floats) -> Floats:
        return times_ps[:: len(times_ps) // PLACES + 1]

    def _centroid(self, centre_ps: float, width_ps: float) -> float:
        """Of the light in a window, which is moved there again and again."""
        offsets_ps = self.wrapped(self.times_ps - centre_ps)
        offsets_ps = offsets_ps[np.abs(offsets_ps) < 1.5 * width_ps]
        moved_ps = 0.0
        for _ in range(8):
            inside_ps = offsets_ps[np.abs(offsets_ps - moved_ps) <= width_ps / 2] - moved_ps
            light = max(len(inside_ps) - self.background.per_ps * width_ps, len(inside_ps) / 4, 1)
            moved_ps += (step_ps := inside_ps.sum() / light)
            if abs(step_ps) < 1:
                break
        return float(self.wrapped(centre_ps + moved_ps))
