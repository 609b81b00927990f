"""The timing of a run or a recording, and its histograms in bins that suit the eye."""

import math

import numpy as np

from pairscope.estimator.detection import Floats
from pairscope.estimator.results.coverage import Z95
from pairscope.estimator.timing.peak import FittedPeak, fit_peak
from pairscope.estimator.timing.search import find_box
from pairscope_core.records.delay_counts import ARMS_KEY, Binned, DelayCounts, PeakShare, peak_share
from pairscope_core.records.figure import Figure
from pairscope_core.records.timing import USUAL_BINS, DelayHistogram, Delays, DetectorTiming, Timing

NEAREST_SIDE = 3  # periods from the peak; nearer side peaks may hold its tails
FEWEST_AT_THE_SIDES = 200  # fewer accidentals give too rough a picture of their own peak
BINS_IN_A_WIDTH = 6


def timing_of(counts: DelayCounts) -> Timing:
    # Both times were rounded to a tick, and their difference was spread over one more: 3 × tick²/12.
    blur_ps = counts.tick_ps / 2
    detectors = {}
    for name, binned in counts.detectors.items():
        peak = _peak(binned, blur_ps)
        detectors[name] = DetectorTiming(fwhm_ps=peak.fwhm_ps if peak else Figure())
    timing = Timing(detectors=detectors, sampled_s=counts.sampled_s)
    if ARMS_KEY not in counts.pairs or not (share := peak_share(counts.windows, counts.gated)):
        return timing
    signal, idler = counts.clicks
    found = {"in_gates": share.in_gates, "klyshko_s": _per(share, idler), "klyshko_i": _per(share, signal)}
    if peak := _peak(counts.pairs[ARMS_KEY], blur_ps, counts.period_ps, share.shifts):
        names = "centre_ps", "fwhm_ps", "decay_s_ps", "decay_i_ps"
        found |= dict(zip(names, peak, strict=True))
    return timing.model_copy(update=found)


def _per(share: PeakShare, heralds: int) -> Figure:
    value = share.pairs / heralds
    # A herald has a partner or none, so these counts scatter less than Poisson's.
    sigma = math.sqrt(max(share.pairs_sigma**2 - share.pairs * min(value, 0.9), 1)) / heralds
    return Figure(value=value, sigma=sigma, interval95=(value - Z95 * sigma, value + Z95 * sigma))


def _peak(
    binned: Binned, blur_ps: float, period_ps: float | None = None, shifts: range = range(1)
) -> FittedPeak | None:
    counts = np.array(binned.counts, float)
    delays_ps = binned.delays_ps
    known = np.zeros(len(counts))
    near = np.ones(len(counts), bool)
    if period_ps:
        known = _side_peaks(counts, delays_ps, period_ps, shifts)
        # Without the side peaks' shape, the fit must keep clear of them.
        margin = 1.5 if known.any() else 0.5
        near = (delays_ps >= (shifts[0] - margin) * period_ps) & (
            delays_ps <= (shifts[-1] + margin) * period_ps
        )
    counts = counts[near]
    known = known[near]
    if not (box := find_box(np.maximum(counts - known, 0) if known.any() else counts)):
        return None
    return fit_peak(counts, known, float(delays_ps[near][0]), binned.bin_ps, box, blur_ps)


def _side_peaks(counts: Floats, delays_ps: Floats, period_ps: float, shifts: range) -> Floats:
    """For each bin, the mean of those whole periods away. They show the accidentals under the peak."""
    bin_ps = delays_ps[1] - delays_ps[0] if len(counts) > 1 else 1
    edges_ps = np.r_[delays_ps, delays_ps[-1] + bin_ps] - bin_ps / 2
    farthest = math.floor(edges_ps[-1] / period_ps + 0.01 - 0.5)
    sides = [k for k in range(-farthest, farthest + 1) if min(abs(k - own) for own in shifts) >= NEAREST_SIDE]
    if not sides:
        return np.zeros(len(counts))
    total = np.r_[0, counts.cumsum()]
    phase_ps = delays_ps - period_ps * np.rint(delays_ps / period_ps)
    middles_ps = phase_ps + period_ps * np.array(sides)[:, None]
    below, above = (np.interp(middles_ps + side * bin_ps / 2, edges_ps, total) for side in (-1, 1))
    known: Floats = (above - below).mean(axis=0)
    is_enough = known[np.abs(delays_ps) <= period_ps / 2].sum() * len(sides) >= FEWEST_AT_THE_SIDES
    return known if is_enough else np.zeros(len(counts))


def histograms_of(
    counts: DelayCounts, timing: Timing, bin_ps: float | None = None, most: int = USUAL_BINS
) -> Delays:
    """With `bin_ps`, all that was kept, in bins about as wide. Without, at most so many to suit the peak."""
    widths_ps = [timing.fwhm_ps.value, *(one.fwhm_ps.value for one in timing.detectors.values())]
    fwhm_ps = next(filter(None, widths_ps), None)
    pairs = {}
    for name, binned in counts.pairs.items():
        whole_ps = binned.bin_ps * len(binned.counts) / most
        wanted_ps = bin_ps or (fwhm_ps / BINS_IN_A_WIDTH if fwhm_ps else whole_ps)
        # However narrow the peak, the plot reaches it and the nearest side peaks.
        least_reach_ps = 1.5 * (counts.period_ps or 0) + abs(timing.centre_ps.value or 0)
        wanted_ps = bin_ps or max(wanted_ps, min(2 * least_reach_ps / most, whole_ps) / 2)
        joined = min(
            2 * math.floor(wanted_ps / binned.bin_ps / 2) + 1, len(binned.counts)
        )  # odd, to keep the middle
        half = (len(binned.counts) // joined - 1) // 2
        half = half if bin_ps else min(half, most // 2)
        start = len(binned.counts) // 2 - half * joined - joined // 2
        kept = (
            np.array(binned.counts[start : start + (2 * half + 1) * joined]).reshape(-1, joined).sum(axis=1)
        )
        delays_ps = np.arange(-half, half + 1) * joined * binned.bin_ps
        pairs[name] = DelayHistogram(delay_ps=delays_ps.tolist(), counts=kept.tolist())
    return Delays(sampled_s=counts.sampled_s, pairs=pairs)
