"""With a continuous pump: coincidences against the delay between two clicks, and their peak or dip."""

from dataclasses import dataclass

import numpy as np

from pairscope.acquisition.clock.located import Times
from pairscope.acquisition.delays.between import FARTHEST_PS, delays_between, tick_of
from pairscope.acquisition.delays.shifts import SURE_FAR
from pairscope.acquisition.peaks.evidence import sigmas, sigmas_against

FINEST_BIN_PS = 50
GAP = 2  # bins on either side of a peak that are passed over
FLANK = 24  # those beyond, which give the level
UNEVEN = 0.15  # by which two bins of four ticks or more can differ from the mean


@dataclass(frozen=True, slots=True)
class Peak:
    centre_ps: float
    """By which the second side is later than the first."""
    sigmas: float
    dip: bool
    delays_ps: Times
    """All that lie within `reach_ps` of the centre."""
    reach_ps: float
    per_ps: float
    """The accidentals beside it."""

    @property
    def spread_ps(self) -> float:
        """A peak's standard deviation, from its moments above the accidentals; or a dip's rough width."""
        if self.dip:
            return self.reach_ps / 3
        apart_ps = self.delays_ps - self.centre_ps
        spread_ps = self.reach_ps / 8
        for _ in range(6):
            half_ps = min(3.5 * spread_ps, self.reach_ps)
            inside_ps = apart_ps[np.abs(apart_ps) < half_ps]
            if (light := len(inside_ps) - 2 * half_ps * self.per_ps) < 3:
                break
            variance = float(inside_ps @ inside_ps - 2 / 3 * half_ps**3 * self.per_ps) / light
            spread_ps = max(max(variance, 1) ** 0.5, spread_ps / 2)
        return spread_ps

    def missed_by(self, width_ps: float, centre_ps: float = 0.0) -> tuple[float, float]:
        """The share of the peak outside a window, and how many σ that is above none."""
        ends_ps = centre_ps + np.array([-0.5, 0.5]) * width_ps
        start_ps, end_ps = ends_ps.clip(self.centre_ps - self.reach_ps, self.centre_ps + self.reach_ps)
        outside = np.count_nonzero((self.delays_ps < start_ps) | (self.delays_ps > end_ps))
        flat = self.per_ps * (2 * self.reach_ps - (end_ps - start_ps))
        light = max(len(self.delays_ps) - 2 * self.reach_ps * self.per_ps, 1)
        return float(np.clip((outside - flat) / light, 0, 1)), float(sigmas_against(outside, flat, 2))


def find_peak(first: Times, second: Times, most: int, dips: bool = False) -> Peak | None:
    """The most striking one within `FARTHEST_PS`, whatever its width. Of at most so many delays."""
    reach_ps = int(1.1 * FARTHEST_PS)
    if not len(delays_ps := delays_between(first, second, reach_ps, most)[0]):
        return None
    bin_ps = max(FINEST_BIN_PS, round(4 * tick_of(delays_ps)))
    counts = np.bincount((delays_ps + reach_ps) // bin_ps, minlength=2 * reach_ps // bin_ps + 1)
    best = (SURE_FAR, 0.0, 0, False)
    margin = GAP + FLANK
    while len(counts) > 2 * margin + 2:
        total = np.r_[0, counts.cumsum()]
        at = np.arange(margin, len(counts) - margin - 1)
        at = at if dips else at[counts[at] + counts[at + 1] > 3]
        around = total[at + 2 + margin] - total[at + 2 + GAP] + total[at - GAP] - total[at - margin]
        level = np.maximum(around / FLANK, 2 * len(delays_ps) / len(counts) * (around < FLANK))
        signed = sigmas(total[at + 2] - total[at], level, UNEVEN) / np.sqrt(1 + 1 / FLANK)
        if (strength := np.abs(signed) if dips else signed).max(initial=0) > best[0]:
            place = int(strength.argmax())
            best = (
                float(strength[place]),
                float((at[place] + 1) * bin_ps - reach_ps),
                bin_ps,
                signed[place] < 0,
            )
        counts = counts[: len(counts) // 2 * 2].reshape(-1, 2).sum(axis=1)
        bin_ps = 2 * bin_ps
    return _measured(delays_ps, *best) if best[2] else None


def _measured(delays_ps: Times, strength: float, centre_ps: float, bin_ps: int, dip: bool) -> Peak:
    reach_ps = 6 * bin_ps
    delays_ps = delays_ps[np.abs(delays_ps - centre_ps) < 4 * reach_ps]
    apart_ps = np.abs(delays_ps - centre_ps)
    per_ps = np.count_nonzero((apart_ps > reach_ps) & (apart_ps <= 3 * reach_ps)) / (4 * reach_ps)
    for _ in range(6):  # the centroid of what stands out, in a window that follows it
        inside_ps = delays_ps[np.abs(delays_ps - centre_ps) <= 2 * bin_ps] - centre_ps
        if abs(light := len(inside_ps) - 4 * bin_ps * per_ps) >= 1:
            centre_ps += float(np.clip(inside_ps.sum() / light, -bin_ps / 2, bin_ps / 2))
    near_ps = delays_ps[np.abs(delays_ps - centre_ps) <= reach_ps]
    return Peak(centre_ps, strength, bool(dip), near_ps, reach_ps, per_ps)
