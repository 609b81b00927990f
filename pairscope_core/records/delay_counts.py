"""The delay histograms of a run or a file as they are kept: sums that more tags can be added to."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pairscope_core.records.base import Record

ARMS_KEY = "signal-idler"
SHIFTS = 16  # on either side of 0, in `windows` and `gated`
WIDEST_PEAK = 8  # shifts from its middle; those beyond show what chance gives
FAINTEST_WING = 0.003  # of the peak
PEAK_SIGMAS = 5.0


class Binned(Record):
    bin_ps: float
    counts: list[int]
    """Their number is odd, and the middle bin is about a delay of 0."""

    @property
    def delays_ps(self) -> np.ndarray:
        return (np.arange(len(self.counts)) - len(self.counts) // 2) * self.bin_ps


class PeakShare(NamedTuple):
    """The pairs in the peak beyond chance, and those of them that the gates miss."""

    pairs: float
    pairs_sigma: float
    missed: float
    missed_sigma: float
    shifts: range
    """That the peak reaches into."""

    @property
    def in_gates(self) -> float:
        return min(max(1 - self.missed / self.pairs, 0.0), 1.0)


class DelayCounts(Record):
    sampled_s: float
    period_ps: float | None
    tick_ps: float
    """The tagger's. Each delay was spread evenly over one, so that the ticks draw no comb."""
    pairs: dict[str, Binned]
    detectors: dict[str, Binned]
    """Each one's clicks against its gate's centre."""
    clicks: list[int]
    """Of the signal and the idler arm."""
    windows: list[int]
    """Coincidences of the arms by shift, in wide windows. A shift is a period, or several gates' widths."""
    gated: list[int]
    """Those of them that the gates would count, if they were shifted as far."""

    def is_like(self, other: "DelayCounts") -> bool:
        """Whether the two have the same bins."""
        shapes = [
            {name: (one.bin_ps, len(one.counts)) for name, one in (each.pairs | each.detectors).items()}
            for each in (self, other)
        ]
        return shapes[0] == shapes[1]

    @classmethod
    def joined(cls, parts: Sequence["DelayCounts"]) -> Self:
        def added(lists: list[list[int]]) -> list[int]:
            return np.sum(lists, axis=0).tolist()  # type: ignore[no-any-return]

        def bins(tables: list[dict[str, Binned]]) -> dict[str, Binned]:
            return {
                name: Binned(bin_ps=one.bin_ps, counts=added([table[name].counts for table in tables]))
                for name, one in tables[0].items()
            }

        return cls(
            sampled_s=sum(part.sampled_s for part in parts),
            period_ps=parts[-1].period_ps,
            tick_ps=max(part.tick_ps for part in parts),
            pairs=bins([part.pairs for part in parts]),
            detectors=bins([part.detectors for part in parts]),
            clicks=added([part.clicks for part in parts]),
            windows=added([part.windows for part in parts]),
            gated=added([part.gated for part in parts]),
        )


def peak_share(windows: Sequence[int] | np.ndarray, gated: Sequence[int] | np.ndarray) -> PeakShare | None:
    """None if the coincidences have no peak."""
    windows = np.asarray(windows, float)
    gated = np.asarray(gated, float)
    top = int(windows.argmax())
    is_side = np.abs(np.arange(len(windows)) - top) > WIDEST_PEAK
    sides = np.count_nonzero(is_side)
    level = float(windows[is_side].mean())
    # Behind a pulse picker the sides are not alike, and scatter more than counts do.
    noise = math.sqrt(max(level, windows[is_side].var(), 1.0) * (1 + 1 / sides))
    excess = windows - level
    if excess[top] < PEAK_SIGMAS * max(noise, math.sqrt(windows[top] / 2)):
        return None
    least = max(PEAK_SIGMAS * noise, FAINTEST_WING * excess[top])
    first = top - _wing(excess[top::-1], least)
    last = top + _wing(excess[top:], least)
    size = last - first + 1
    in_peak = float(windows[first : last + 1].sum())
    outside = in_peak
    outside_by_chance = size * level
    if first <= SHIFTS <= last:  # the gates count a shift of 0 alone
        outside -= float(gated[SHIFTS])
        outside_by_chance -= float(gated[is_side].mean())
    return PeakShare(
        pairs=in_peak - size * level,
        pairs_sigma=math.sqrt(in_peak + size**2 * level / sides),
        missed=outside - outside_by_chance,
        missed_sigma=math.sqrt(max(outside, outside_by_chance, 1.0) + size * outside_by_chance / sides),
        shifts=range(first - SHIFTS, last - SHIFTS + 1),
    )


def _wing(excess: np.ndarray, least: float) -> int:
    """How many shifts beside the top, which comes first, belong to the peak.

    A tail goes on falling about as it began. Flickering light makes a low, flat shoulder with no pairs.
    """
    wing = excess[1 : WIDEST_PEAK + 1]
    if len(wing) < 3 or wing[0] <= least or wing[1:3].mean() / wing[0] > max(0.4, 3 * wing[0] / excess[0]):
        return 0
    return int(np.argmin(np.append(wing > least, False)))


class KeptDelays(Record):
    """The store's answer."""

    mark: int = 0
    """It changes whenever the counts do; 0 if the run has none."""
    counts: DelayCounts | None = None
    """None too if the asker has them already."""
