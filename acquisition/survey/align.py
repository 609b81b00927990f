"""Finds each detector's delay: within the period from arrival times, in whole pulses from coincidences."""

from collections.abc import Iterator
from itertools import combinations

from pairscope.acquisition.survey.offsets import FARTHEST_PS, Offset, join, search_far, search_near
from pairscope.acquisition.survey.survey import Survey
from pairscope.acquisition.survey.warnings.signals import not_pulsed, second_peaks
from pairscope_core.patterns import DETECTORS, Detector
from pairscope_core.records.adjustments import Alignment, Delay
from pairscope_core.records.notice import Notice

ENOUGH_SHARE = 0.99


def alignment(survey: Survey, simulated: bool, notices: list[Notice]) -> Alignment:
    settings = survey.settings
    period_ps = survey.period_ps
    seen = survey.seen
    centres_ps = {name: one.best_centre_ps for name, one in survey.arrivals.items() if one.has_peak}
    lit = {name: survey.lit(name, centre_ps) for name, centre_ps in centres_ps.items()}
    offsets = {
        (a, b): search_near(lit[a], lit[b]) or search_far(lit[a], lit[b], period_ps)
        for a, b in combinations(lit, 2)
    }
    groups = join(list(lit), {pair: offset for pair, offset in offsets.items() if offset})

    delays = {
        name: Delay(
            delay_ps=None,
            whole_pulses_known=False,
            share_in_gate=None,
            clicks=seen.singles[DETECTORS.index(name)],
            evidence="no peak",
        )
        for name in survey.names
    }
    for group in groups:
        # Adding the same whole number of periods to every delay changes no result. So a group's first
        # detector stays near its setting, or without one, in the first period.
        first = next(iter(group))
        common = int(not settings.detectors[first].delay_ps and centres_ps[first] < 0)
        known = group is groups[0] and (len(group) > 1 or len(survey.names) == 1)
        for name, whole in group.items():
            moved_ps = centres_ps[name] + (common + whole) * period_ps
            delays[name] = Delay(
                delay_ps=round(settings.detectors[name].delay_ps + moved_ps),
                whole_pulses_known=known,
                share_in_gate=survey.arrivals[name].share_within(settings.gate.width_ps, centres_ps[name]),
                clicks=delays[name].clicks,
                evidence=_evidence(name, offsets, len(group) > 1),
            )
    return Alignment(
        detectors={str(name): delay for name, delay in delays.items()},
        duration_s=seen.counted_s,
        pump_rate_hz=1e12 / period_ps,
        simulated=simulated,
        warnings=[*notices, *_doubts(survey, delays)],
    )


def _evidence(name: Detector, offsets: dict[tuple[Detector, Detector], Offset | None], joined: bool) -> str:
    found = [(offset.sigmas, pair, offset) for pair, offset in offsets.items() if offset and name in pair]
    if not (found and joined):
        return "none"
    _, pair, best = max(found, key=lambda entry: entry[0])
    other = pair[1 - pair.index(name)]
    return f"{'dip' if best.dip else 'peak'} of {best.sigmas:.0f}σ in coincidences with {other}"


def _doubts(survey: Survey, delays: dict[Detector, Delay]) -> Iterator[Notice]:
    flat = [name for name, delay in delays.items() if delay.delay_ps is None]
    if notice := not_pulsed(survey):
        yield notice
    if flat:
        yield Notice.of(
            "no_peak",
            f"{', '.join(flat)}: the clicks show no peak in the pump period, so the data cannot "
            "decide the delay. Unblock the pump, check the cables, or measure for longer.",
        )
    if unsure := [
        name for name, delay in delays.items() if not delay.whole_pulses_known and name not in flat
    ]:
        yield Notice.of(
            "offset_undecided",
            f"{', '.join(unsure)}: the data cannot decide the whole-pulse offset, because "
            f"coincidences show no single peak or dip within ±{FARTHEST_PS / 1e6:g} µs. The delay is "
            "right only within the period. Measure for longer, or work the offset out from the cables.",
        )
    if notice := second_peaks(survey):
        yield notice
    elif wide := [
        f"{delays[name].share_in_gate:.1%} of {name}'s peak"
        for name, one in survey.arrivals.items()
        if name not in flat and one.spills(one.width_ps, 1 - ENOUGH_SHARE, one.best_centre_ps)
    ]:
        yield Notice.of(
            "gate_too_narrow",
            f"At best the gate catches {', '.join(wide)}. What it misses counts as loss: widen "
            "gate.width_ps, or take that share into the efficiency.",
        )
