"""Warnings about a pulsed lab that is not ideal. Each needs sure evidence, and a spoiled result."""

from pairscope.acquisition.survey.survey import Survey
from pairscope.acquisition.survey.warnings import detectors, light, pairs, timing
from pairscope.acquisition.survey.warnings.signals import not_pulsed
from pairscope_core.records.notice import Notice


def flaw_notices(survey: Survey) -> list[Notice]:
    if not survey.pulses or not survey.sample.pulses or not_pulsed(survey):
        return []
    wrong_pulse = timing.wrong_pulse(survey)
    dark_pulses = light.dark_pulses(survey)
    saturated = None if dark_pulses else detectors.saturated(survey)
    hold_off_short = detectors.hold_off_short(survey) or saturated
    found = [
        pairs.too_many_partners(survey),
        wrong_pulse,
        timing.no_pairs(survey),
        dark_pulses,
        hold_off_short,
    ]
    # Each of these raises some coincidences between pulses, as flicker would.
    if not (wrong_pulse or dark_pulses or saturated):
        late_light = timing.late_light(survey)
        flawed = hold_off_short or late_light or (survey.aftermath and survey.aftermath.in_gates)
        flicker = light.flicker(survey, sound_detectors=not flawed)
        outside = pairs.pairs_outside_gates(survey, trust_wings=not hold_off_short)
        # If the gates are placed badly, light in the next pulse is no fault of the lab.
        found += [None if outside and outside.remedy == "align" else late_light, flicker, outside]
    found.append(detectors.background(survey, bool(hold_off_short)))
    return [notice for notice in found if notice]
