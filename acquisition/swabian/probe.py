"""Listening to all of a Time Tagger's inputs, when nobody has said which is which."""

import math
import time
from typing import Any

import numpy as np

from acquisition.swabian.events import Events

PROBE_DIVIDER = 4096  # at which even 1 GHz fits any link
FASTEST_HZ = 1e6  # that a sync's tags are divided down to
LOOKS, LOOK_S, FEWEST_TAGS = 300, 0.02, 16


def probe_inputs(sdk: Any, tagger: Any, hardware: Any, shared: bool) -> dict[int, int]:
    """Each input's divider, set so that a sync does not flood the link. A shared tagger is only read."""
    inputs = [channel for channel in tagger.getChannelList() if channel > 0]
    if shared:
        return {channel: max(hardware.getEventDivider(channel), 1) for channel in inputs}
    for channel in inputs:
        hardware.setEventDivider(channel, PROBE_DIVIDER)
    tagger.sync(5000)
    time_ps, channels = _look(sdk, tagger, inputs)
    dividers = {}
    for channel in inputs:
        gaps_ps = np.diff(time_ps[channels == channel])
        # Divided, a detector's gaps still scatter by 1.6 %.
        even = len(gaps_ps) >= FEWEST_TAGS and np.median(np.abs(np.diff(gaps_ps))) < 1e-3 * np.median(gaps_ps)
        rate_hz = PROBE_DIVIDER * 1e12 / float(np.median(gaps_ps)) if even else 0
        dividers[channel] = max(math.ceil(rate_hz / FASTEST_HZ - 0.01), 1)
        hardware.setEventDivider(channel, dividers[channel])
    return dividers


def _look(sdk: Any, tagger: Any, inputs: list[int]) -> tuple[Any, Any]:
    """A fifth of a second."""
    stream, seen, start_ps = sdk.TimeTagStream(tagger, 1 << 20, inputs), [], None
    try:
        for _ in range(LOOKS):
            time.sleep(LOOK_S)
            seen.append(Events(buffer := stream.getData()))
            start_ps = int(buffer.tStart) if start_ps is None else start_ps
            if buffer.tGetData - start_ps > 2e11:
                break
    finally:
        stream.stop()
    return np.concatenate([events.time_ps for events in seen]), np.concatenate(
        [events.channel for events in seen]
    )
