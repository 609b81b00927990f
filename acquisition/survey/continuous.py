"""The survey of a continuous pump, as `align`, `noise` and the dashboard show it."""

import math
from itertools import combinations

import numpy as np

from pairscope.acquisition.clock.spans import Windows
from pairscope.acquisition.survey.align import ENOUGH_SHARE
from pairscope.acquisition.survey.delays import delays_between, find_peak, tick_of, times_of
from pairscope.acquisition.survey.offsets import FARTHEST_PS
from pairscope.acquisition.survey.survey import Survey
from pairscope_core.patterns import COINCIDENCES, DETECTORS, Detector, is_wired
from pairscope_core.records.adjustments import Alignment, Delay
from pairscope_core.records.correlations import Correlation, Correlations
from pairscope_core.records.notice import Notice
from pairscope_core.wording import listed

BINS_IN_A_WINDOW = 12
BINS_EACH_SIDE = 63
PLOTTED_DELAYS = 1 << 20
SEARCHED_DELAYS = 1 << 22


def delay_correlations(run: int, survey: Survey, simulated: bool) -> Correlations:
    sample = survey.sample
    width_ps = survey.settings.gate.width_ps
    reach_ps = math.ceil(2 * (BINS_EACH_SIDE + 1) * width_ps / BINS_IN_A_WINDOW)
    found = {}
    for sides in COINCIDENCES.values():
        if all(is_wired(side, survey.names) for side in sides):
            first, second = (times_of(sample, side) for side in sides)
            delays_ps, used = delays_between(first, second, reach_ps, PLOTTED_DELAYS)
            found["-".join(sides)] = delays_ps, used * len(second) / max(sample.duration_ps, 1)
    # Bins are a whole number of the tagger's ticks, so that those draw no comb.
    gaps_ps = np.diff(times_of(sample, survey.names[0])[:100_000])
    tick_ps = tick_of(gaps_ps) if len(gaps_ps) > 10_000 else 1.0
    bin_ps = tick_ps * max(round(width_ps / BINS_IN_A_WINDOW / tick_ps), 1)
    side_bins = min(BINS_EACH_SIDE, math.floor(reach_ps / bin_ps - 0.5))
    shifts = np.arange(-side_bins, side_bins + 1)
    pairs = {}
    for name, (delays_ps, per_ps) in found.items():
        edges_ps = (np.r_[shifts, side_bins + 1] - 0.5) * bin_ps - 0.25 * tick_ps
        counts = np.histogram(delays_ps, edges_ps)[0]
        chance = per_ps * bin_ps
        g2 = (counts / chance).tolist() if chance else None
        pairs[name] = Correlation(counts=counts.tolist(), chance=chance, g2=g2)
    shifts_ps = Windows.of(survey.settings).shifts_ps
    return Correlations(
        run=run,
        simulated=simulated,
        duration_s=sample.duration_ps / 1e12,
        period_ps=bin_ps,
        shifts=shifts.tolist(),
        side_shifts=(round(shifts_ps[0] / bin_ps), round(shifts_ps[-1] / bin_ps)),
        pairs=pairs,
        window_ps=width_ps,
        delays_ps=(shifts * bin_ps).tolist(),
    )


def delay_alignment(survey: Survey, simulated: bool, notices: list[Notice]) -> Alignment:
    """One detector keeps its delay. Each other joins by its strongest peak with one that has joined."""
    settings = survey.settings
    seen = survey.seen
    times = {name: times_of(survey.sample, name) for name in survey.names}
    found = {
        (a, b): find_peak(times[a], times[b], SEARCHED_DELAYS)
        or find_peak(times[a], times[b], SEARCHED_DELAYS, dips=True)
        for a, b in combinations(survey.names, 2)
    }
    peaks = sorted(((pair, p) for pair, p in found.items() if p), key=lambda entry: -entry[1].sigmas)
    linked = [name for name in survey.names if any(name in pair for pair, _ in peaks)]
    later_ps: dict[Detector, float] = dict.fromkeys(linked[:1], 0.0)
    while joining := [(pair, p) for pair, p in peaks if (pair[0] in later_ps) != (pair[1] in later_ps)]:
        (a, b), peak = joining[0]
        later_ps |= {b: later_ps[a] + peak.centre_ps} if a in later_ps else {a: later_ps[b] - peak.centre_ps}

    delays = {}
    narrow = []
    for name in survey.names:
        delay_ps = None
        share = None
        evidence = "no peak"
        if name in later_ps:
            pair, peak = next(entry for entry in peaks if name in entry[0])
            delay_ps = round(settings.detectors[name].delay_ps + later_ps[name])
            kind = "dip" if peak.dip else "peak"
            other = pair[1 - pair.index(name)]
            evidence = f"{kind} of {peak.sigmas:.0f}σ in coincidences with {other}"
            if not peak.dip:
                missed, sure = peak.missed_by(settings.gate.width_ps, peak.centre_ps)
                share = 1 - missed
                if share < ENOUGH_SHARE and sure > 5:
                    narrow.append(f"{share:.1%} of {name}'s peak")
        delays[str(name)] = Delay(
            delay_ps=delay_ps,
            whole_pulses_known=delay_ps is not None,
            share_in_gate=share,
            clicks=seen.singles[DETECTORS.index(name)],
            evidence=evidence,
        )
    if flat := [name for name in survey.names if name not in later_ps]:
        message = (
            f"{listed(flat)}: the coincidences with the other detectors show no peak or dip within "
            f"±{FARTHEST_PS / 1e6:g} µs, so the data cannot decide the delay. Unblock the pump, check the "
            "cables, or measure for longer."
        )
        notices = [*notices, Notice.of("no_peak", message)]
    if narrow:
        message = f"At best the window catches {listed(narrow)}. What it misses is loss: widen gate.width_ps."
        notices = [*notices, Notice.of("gate_too_narrow", message)]
    return Alignment(
        detectors=delays,
        duration_s=seen.counted_s,
        pump_rate_hz=None,
        simulated=simulated,
        warnings=notices,
    )
