"""Gives clicks their detector, and keeps the census of all channels."""

import numpy as np

from pairscope.acquisition.clock.located import ZERO, Bytes, Channels, Times
from pairscope_core.compiled import hot
from pairscope_core.patterns import DETECTORS

REACH = 10_000  # settings keep channels inside ±REACH, so the end of the census stands for all others
UNUSED = len(DETECTORS)  # where a detector's index would be
UNWIRED = 2**40  # the channel of a detector that is not there, which no tag's 32 bits hold
NO_CHANNEL = -(2**31)  # of a sync that is not there
BATCH = 1024  # clicks


@hot
def assign_detectors(
    channel: Channels, wired: Times, begins_ps: Times, time_ps: Times, detector: Bytes, census: Times
) -> int:
    """Up to `BATCH` clicks get their detector, and their time less the beginning of its slot.

    `wired` has each detector's channel. Returns how many clicks have no detector.
    """
    channels = wired[0], wired[1], wired[2], wired[3]
    shifts_ps = begins_ps[0], begins_ps[1], begins_ps[2], begins_ps[3]
    size = np.uint64(len(channel))
    packed = 0  # five counters of 12 bits, so that the loop is vectorised
    for k in range(size):
        which = UNUSED
        shift_ps = 0
        for d in range(UNUSED):
            if channel[k] == channels[d]:
                which = d
                shift_ps = shifts_ps[d]
        time_ps[k] -= shift_ps
        detector[k] = which
        packed += 1 << (12 * which)
    for d in range(UNUSED):
        census[min(np.uint64(wired[d] + REACH), np.uint64(2 * REACH))] += (packed >> (12 * d)) & 0xFFF
    unused = packed >> (12 * UNUSED)
    for k in range(size if unused else ZERO):
        census[min(np.uint64(channel[k] + REACH), np.uint64(2 * REACH))] += detector[k] == UNUSED
    return unused
