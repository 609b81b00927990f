"""Detectors that are wired but see nothing. Fitted as if they worked, they would halve p_g and η_H."""

import numpy as np

from estimator.detection import CLICKED, PARTNER, Flags, Floats, Setup

# A working detector that is due this many clicks gives none less than once in a million.
DUE = 15
# An arm without a click is silent once the other has this many, well above its noise.
OTHER_ARM = 1000


def silent_detectors(counts: Floats, setup: Setup) -> Flags:
    """[sample, detector] from counts [sample, setting, pattern]. None is, where nothing clicked at all."""
    pooled = counts.sum(axis=1)
    clicks, pulses = pooled @ CLICKED.T, pooled.sum(axis=1, keepdims=True)
    dark, reach = pulses * setup.noise, setup.reach

    # A detector that gets no light still clicks by noise, and by crosstalk from its partner.
    stray = dark + setup.crosstalk.repeat(2) * clicks[:, PARTNER]
    partner_light = np.maximum(np.sqrt(clicks[:, PARTNER]) - 2, 0) ** 2 - stray[:, PARTNER]
    due = np.minimum(partner_light * (reach / np.maximum(reach[PARTNER], 1e-100)), pulses - dark)
    unlit = (due > DUE + 10 * np.sqrt(stray)) & (clicks <= stray + 5 * np.sqrt(stray) + 0.01 * due)

    everywhere = clicks.sum(axis=1, keepdims=True)
    arm_is_dead = (clicks[:, PARTNER] == 0) & (everywhere >= OTHER_ARM + 2 * dark.sum(axis=1, keepdims=True))
    dead = (clicks == 0) & ((dark > DUE) | arm_is_dead)
    silent: Flags = setup.wired & (unlit | dead) & (everywhere > 0)
    return silent
