"""Listening to all of a Time Tagger's inputs, when nobody has said which is which."""

import math
import time
from typing import Any

import numpy as np

from pairscope.acquisition.swabian.events import Events
from pairscope.acquisition.swabian.inputs import check_channels, reference_channel
from pairscope.acquisition.swabian.sdk import SDK_ERRORS
from pairscope_core.errors import DeviceError
from pairscope_core.settings import Settings

PROBE_DIVIDER = 4096  # at which even 1 GHz fits any link
FASTEST_HZ = 1e6  # that a sync's tags are divided down to
LOOKS = 300
LOOK_S = 0.02
FEWEST_TAGS = 16


def inputs_to_hear(sdk: Any, tagger: Any, settings: Settings) -> list[int]:
    """Those that are named; or else each that the tagger lets us hear, on the edge that the settings give."""
    if named := settings.device.inputs:
        check_channels(tagger, {f"entry {place} of device.inputs": n for place, n in enumerate(named, 1)})
        return list(dict.fromkeys(named))
    given = set(settings.channels.values())
    inputs = [n for n in tagger.getChannelList() if n in given or (n > 0 and -n not in given)]
    if settings.device.address and not (inputs := [n for n in inputs if _may_hear(sdk, tagger, n)]):
        raise DeviceError("The tagger's server lets us hear none of its inputs. Ask its owner to open some.")
    return inputs


def _may_hear(sdk: Any, tagger: Any, channel: int) -> bool:
    """A server may list channels that it keeps to itself."""
    try:
        stream = sdk.TimeTagStream(tagger, 1, [channel])
    except SDK_ERRORS:
        return False
    stream.stop()
    return True


def thin_the_sync(sdk: Any, tagger: Any, hardware: Any, inputs: list[int], shared: bool) -> set[int]:
    """Divides any input that ticks fast enough to flood the link. Returns the inputs that were ours to set.

    The others keep their divider: the reference clock's, and on a shared tagger any that its owner has set.
    """
    keep = {reference_channel(hardware)}
    keep |= {channel for channel in inputs if shared and hardware.getEventDivider(channel) > 1}
    dividers = {}
    try:
        for channel in set(inputs) - keep:
            try:
                hardware.setEventDivider(channel, PROBE_DIVIDER)
                dividers[channel] = 1
            except SDK_ERRORS:
                if not shared:  # where a refusal means that it is read-only
                    raise
        if dividers:
            tagger.sync(5000)
            time_ps, channels = _look(sdk, tagger, inputs)
            dividers = {channel: _divider_for(time_ps[channels == channel]) for channel in dividers}
    finally:
        for channel, divider in dividers.items():
            hardware.setEventDivider(channel, divider)
    return set(dividers)


def _divider_for(time_ps: Any) -> int:
    """From an input's tags under `PROBE_DIVIDER`. Divided so, a detector's gaps still scatter by 1.6 %."""
    gaps_ps = np.diff(time_ps)
    if len(gaps_ps) < FEWEST_TAGS or np.median(np.abs(np.diff(gaps_ps))) >= 1e-3 * np.median(gaps_ps):
        return 1
    rate_hz = PROBE_DIVIDER * 1e12 / float(np.median(gaps_ps))
    return max(math.ceil(rate_hz / FASTEST_HZ - 0.01), 1)


def _look(sdk: Any, tagger: Any, inputs: list[int]) -> tuple[Any, Any]:
    """A fifth of a second."""
    stream = sdk.TimeTagStream(tagger, 1 << 20, inputs)
    seen = []
    start_ps = None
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
