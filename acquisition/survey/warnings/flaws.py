"""Warnings about a lab that is not the paper's ideal one. Each needs sure evidence, and a spoiled result."""

from pairscope.acquisition.survey.survey import Survey
from pairscope.acquisition.survey.warnings import detectors, light, timing
from pairscope.acquisition.survey.warnings.signals import not_pulsed
from pairscope.acquisition.survey.warnings.windows import window_notices
from pairscope_core.records.notice import Notice


def flaw_notices(survey: Survey) -> list[Notice]:
    if not survey.settings.pump.pulsed:
        return window_notices(survey)
    if not survey.pulses or not survey.sample.pulses or not_pulsed(survey):
        return []
    findings = {
        "wrong_pulse": timing.wrong_pulse(survey),
        "no_pairs": timing.no_pairs(survey),
        "dark_pulses": light.dark_pulses(survey),
        "hold_off_short": detectors.hold_off_short(survey),
    }
    saturated = None if findings["dark_pulses"] else detectors.saturated(survey)
    findings["hold_off_short"] = findings["hold_off_short"] or saturated
    # Each of these raises some coincidences between pulses, as flicker would.
    if not (findings["wrong_pulse"] or findings["dark_pulses"] or saturated):
        findings["late_light"] = timing.late_light(survey)
        flawed = findings["hold_off_short"] or (survey.aftermath and survey.aftermath.in_gates)
        findings["flicker"] = light.flicker(survey, not (flawed or findings["late_light"]))
    findings["background"] = detectors.background(survey, bool(findings["hold_off_short"]))
    return [Notice(code=code, message=message) for code, message in findings.items() if message]
