"""From an excerpt of tags to settings, with the evidence for each."""

import math
from typing import Any

from pairscope.acquisition.clock.spans import USUAL_HOLD_OFF_PS
from pairscope.acquisition.count_all import count_blocks
from pairscope.acquisition.discovery import gates
from pairscope.acquisition.discovery.clocks import find_clock
from pairscope.acquisition.discovery.detectors import Detectors
from pairscope.acquisition.discovery.listening import Heard
from pairscope.acquisition.discovery.notes import Notes
from pairscope.acquisition.survey.survey import Survey
from pairscope.acquisition.survey.warnings.detectors import (
    HOLD_OFF_MARGIN,
    flat_noise,
    hold_off_for,
    needed_hold_off_ps,
    rounded_up,
)
from pairscope_core.errors import InputError
from pairscope_core.patterns import ARMS
from pairscope_core.records.findings import FoundSetup
from pairscope_core.settings import parse_settings
from pairscope_core.settings.flags import LabFlags
from pairscope_core.wording import digits, duration

LONG_RUN = 100  # the hold-off is chosen for a run this many times as long as the excerpt
USUAL_WIDTH_PS = 2500
COARSE_PS = 5000  # a time step beyond which the pulses of an 80 MHz laser cannot be seen
STEADY_PS = 10  # by so much a changing rate may move the gates unheeded


def discover(heard: Heard, flags: LabFlags, simulated: bool) -> FoundSetup:
    lab = _Lab(heard, flags)
    if period_ps := lab.pump.period_ps:
        lab.place_gates(period_ps)
        lab.note_delays()
        lab.judge_detectors(period_ps)
    else:
        lab.choose_window()
        lab.note_delays()
    if not (flags.pump_rate_hz or flags.continuous):
        lab.doubt_coarse_times()
    return FoundSetup(
        findings=lab.notes.findings,
        open_questions=lab.notes.open_questions,
        settings=lab.tables,
        duration_s=heard.duration_ps / 1e12,
        simulated=simulated,
        warnings=lab.notes.doubts,
    )


class _Lab:
    """Its `tables` are those of a settings file, and get better step by step."""

    def __init__(self, heard: Heard, flags: LabFlags) -> None:
        self.heard = heard
        self.notes = Notes()
        self.pump, channels = find_clock(heard, flags, self.notes)
        self._detectors = Detectors(heard, channels, self.pump.period_ps, flags)
        self._arms = self._detectors.arms(self.notes)
        delays_ps = self._detectors.delays_ps
        first = self._arms.channels[0]
        self._gate: dict[str, int] = {}
        self._wired: dict[str, dict[str, Any]] = {
            name: {"channel": channel, "delay_ps": round(delays_ps[channel] - delays_ps[first])}
            for names, arm in zip(ARMS.values(), self._arms, strict=True)
            for name, channel in zip(names, arm, strict=False)
        }
        self.tables = self.pump.tables | {"gate": self._gate, "detectors": self._wired}

    def _survey(self, **gate: int) -> Survey:
        self._gate |= gate
        settings = self.heard.suited(
            parse_settings(self.tables | {"device": {"kind": "replay", "path": "."}})
        )
        counted = count_blocks(self.heard.blocks, self.heard.train, settings)
        counted.counter.check()
        if not (survey := counted.survey).sample.pulses:
            raise InputError(
                " ".join(["No pulse could be counted.", *(n.message for n in counted.stream_notices)])
            )
        return Survey(settings, counted.counter.clock, survey.seen, survey.sample, LONG_RUN * survey.pulses)

    def place_gates(self, period_ps: float) -> None:
        for _ in range(2):
            survey = self._survey(width_ps=int(min(USUAL_WIDTH_PS, period_ps / 2)))
            self._gate["width_ps"] = width_ps = gates.gate_width_ps(survey, self.heard.tick_ps)
            moves_ps = gates.gate_moves_ps(survey, width_ps)
            delays_ps = {name: self._wired[name]["delay_ps"] + move_ps for name, move_ps in moves_ps.items()}
            # Adding the same whole number of periods to every delay changes no result, while the rate holds.
            whole = 0 if self.pump.recovered else math.floor(min(delays_ps.values()) / period_ps)
            for name, delay_ps in delays_ps.items():
                self._wired[name]["delay_ps"] = round(delay_ps - whole * survey.period_ps)
            if abs(whole * (survey.sample.period_ps - survey.period_ps)) < STEADY_PS:
                break
        peaks = [(name, one) for name, one in survey.arrivals.items() if one.has_peak]
        share = min((one.share_within(width_ps, moves_ps[name]) for name, one in peaks), default=0)
        self.notes.found(
            "gate.width_ps", str(width_ps), f"catches {min(share, 0.999):.1%} or more of each peak"
        )

    def doubt_coarse_times(self) -> None:
        """Without a sync, fast pulses look like slower ones on coarse times, or like none."""
        if (step_ps := self.heard.common_step_ps) > COARSE_PS and (
            self.pump.recovered or not self.pump.period_ps
        ):
            self.notes.doubt(
                "pump_undecided",
                f"The times come in steps of {duration(step_ps)}, too coarse to show a pump faster than "
                f"{digits(1e6 / (2.5 * step_ps))} MHz. If yours is, the results may be wrong: save the times "
                "with all their digits. If not, say so with --pump-rate-hz or --continuous.",
            )

    def note_delays(self) -> None:
        for name, keys in self._wired.items():
            evidence = self._detectors.evidence(keys["channel"], self._arms)
            self.notes.found(f"detectors.{name}.delay_ps", str(keys["delay_ps"]), evidence)

    def judge_detectors(self, period_ps: float) -> None:
        width_ps = self._gate["width_ps"]
        dead_ps = gates.dead_time_ps([self.heard.times[c] for c in self._arms.channels], period_ps, width_ps)
        evidence = f"no detector clicks twice within {duration(dead_ps)}" if dead_ps else "no dead time shows"
        survey = self._survey(hold_off_ps=hold_off_for(dead_ps))
        rate_per_ps = sum(survey.seen.singles) / survey.seen.duration_ps
        for _ in range(3):
            needed_ps = needed_hold_off_ps(survey)
            if needed_ps <= survey.slots.hold_off_ps or math.exp(-rate_per_ps * needed_ps) < gates.LEAST_KEPT:
                break
            lasting = duration(needed_ps / HOLD_OFF_MARGIN)
            evidence = f"a tag still changes its detector's clicks {lasting} later"
            survey = self._survey(hold_off_ps=needed_ps)
        self.notes.found("gate.hold_off_ps", str(survey.slots.hold_off_ps), evidence)
        for name, (clicks, exposure) in flat_noise(survey).items():
            noise, sigma = (
                min(float(f"{x / exposure:.3g}"), 0.5) for x in (clicks, math.sqrt(max(clicks, 1)))
            )
            self._wired[name] |= {"noise": noise, "noise_uncertainty": sigma}
            evidence = f"{digits(noise / width_ps * 1e12)} clicks a second between the gates"
            self.notes.found(f"detectors.{name}.noise", f"{noise:g}", evidence)

    def choose_window(self) -> None:
        links = {
            pair: link for pair, link in self._detectors.links.items() if {*pair} <= {*self._arms.channels}
        }
        peaks = {pair: link for pair, link in links.items() if not link.dip}
        between = [link for pair, link in peaks.items() if len({*pair} & {*self._arms.signal}) == 1]
        if found := between or list(peaks.values()):
            surest = max(link.sigmas for link in found)
            spread_ps = max(link.spread_ps for link in found if link.sigmas > surest / 3)
            width_ps = 8 * spread_ps
            evidence = f"8σ of the coincidence peak, whose σ is {duration(spread_ps)}"
        elif links:
            dip_ps = min(link.spread_ps for link in links.values())
            width_ps = dip_ps / 8
            evidence = f"an eighth of the dip, which is about {duration(dip_ps)} wide"
        else:
            width_ps = USUAL_WIDTH_PS
            evidence = "a usual value: there is no peak to go by"
        self._gate["width_ps"] = rounded_up(max(width_ps, 3 * self.heard.tick_ps))
        self.notes.found("gate.width_ps", str(self._gate["width_ps"]), evidence)
        dead_ps = gates.dead_time_ps([self.heard.times[c] for c in self._arms.channels], None, width_ps)
        if HOLD_OFF_MARGIN * dead_ps > USUAL_HOLD_OFF_PS:
            self._gate["hold_off_ps"] = hold_off_for(dead_ps)
            evidence = f"no detector clicks twice within {duration(dead_ps)}"
            self.notes.found("gate.hold_off_ps", str(self._gate["hold_off_ps"]), evidence)
