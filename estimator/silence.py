"""Detectors that see nothing, or click without light. Fitted as working, they would spoil p_g and η_H."""

from typing import Any

import numpy as np

from pairscope.estimator.detection import CLICKED, DetectionModel, Flags, Floats
from pairscope_core.patterns import ARM_OF, DETECTORS, OTHER_ARM, PARTNER, patterns_with
from pairscope_core.records.notice import Notice

# A working detector that is due this many clicks gives none less than once in a million.
DUE = 15
# An arm without a click is silent once the other has this many, well above its noise.
MANY_CLICKS = 1000
# A detector is noisy if a click of its partner is so many times likelier to belong to a pair than its own.
NOISY = 20
MORE_CLICKS = 4  # than its partner; one that has only lost its pairs, as by a wrong delay, has no more
SURE = 5  # standard deviations
# _OTHER_ARM_CLICKS[d, pattern]: 1 if the arm that detector d is not in clicks.
_OTHER_ARM_CLICKS = np.array([patterns_with(OTHER_ARM[ARM_OF[name]]) for name in DETECTORS])


def drowns_partner(clicks: Floats, coincidences: Floats, by_chance: Floats, partner: Any) -> Flags:
    """[..., detector]. Two detectors behind one splitter share the pairs as they share the clicks.

    The coincidences are with the other arm: a witness that neither the splitter nor the settings touch.
    """
    doubt = SURE * np.sqrt(np.maximum(coincidences, by_chance) + 1)
    least_paired = (coincidences - by_chance - doubt) / np.maximum(clicks, 1)
    most_paired = (np.abs(coincidences - by_chance) + doubt) / np.maximum(clicks, 1)
    noisy: Flags = (least_paired[..., partner] > NOISY * most_paired) & (
        clicks > MORE_CLICKS * clicks[..., partner]
    )
    return noisy


def noisy_notice(name: str, clicks: float, consequence: str) -> Notice:
    message = (
        f"{name} clicks without the source's light: next to none of its {clicks:,.0f} clicks belong to a "
        f"pair, while those of its arm partner do. {consequence} It may have latched or be oscillating, or "
        "see stray light. Check its bias and its trigger level."
    )
    return Notice.of("noisy_detector", message)


def noisy_detectors(counts: Floats, model: DetectionModel) -> Flags:
    """[sample, detector] from counts [sample, setting, pattern]. Noise in the settings is no fault."""
    pooled = counts.sum(axis=1)
    clicks = pooled @ CLICKED.T
    pulses = np.maximum(pooled.sum(axis=1, keepdims=True), 1)
    by_chance = clicks * (pooled @ _OTHER_ARM_CLICKS.T) / pulses
    unexplained = np.maximum(clicks - pulses * model.noise, 0)
    return drowns_partner(unexplained, pooled @ (CLICKED * _OTHER_ARM_CLICKS).T, by_chance, PARTNER)


def silent_detectors(counts: Floats, model: DetectionModel) -> Flags:
    """[sample, detector] from counts [sample, setting, pattern]. None is, where nothing clicked at all.

    A noisy detector is among them, since it must be left out too. Its partner is not measured against it.
    """
    pooled = counts.sum(axis=1)
    clicks = pooled @ CLICKED.T
    pulses = pooled.sum(axis=1, keepdims=True)
    dark = pulses * model.noise
    reach = model.reach

    # A detector that gets no light still clicks by noise, and by crosstalk from its partner.
    stray = dark + model.crosstalk.repeat(2) * clicks[:, PARTNER]
    partner_light = np.maximum(np.sqrt(clicks[:, PARTNER]) - 2, 0) ** 2 - stray[:, PARTNER]
    due = np.minimum(partner_light * (reach / np.maximum(reach[PARTNER], 1e-100)), pulses - dark)
    unlit = (due > DUE + 10 * np.sqrt(stray)) & (clicks <= stray + 5 * np.sqrt(stray) + 0.01 * due)

    everywhere = clicks.sum(axis=1, keepdims=True)
    arm_is_dead = (clicks[:, PARTNER] == 0) & (
        everywhere >= MANY_CLICKS + 2 * dark.sum(axis=1, keepdims=True)
    )
    dead = (clicks == 0) & ((dark > DUE) | arm_is_dead)
    noisy = noisy_detectors(counts, model)
    silent: Flags = model.wired & ((unlit & ~noisy[:, PARTNER]) | dead | noisy) & (everywhere > 0)
    return silent
