"""Setting up a Time Tagger's inputs: trigger levels, and the divider or the conditional filter."""

import logging
from typing import Any

from pairscope_core.errors import SettingsError
from pairscope_core.settings import Settings

log = logging.getLogger(__name__)

# Levels are set in steps of about a millivolt.
_LEVEL_TOLERANCE_V = 0.005


def channels_of(settings: Settings) -> dict[str, int]:
    sync = {"sync": settings.sync.channel} if settings.uses_sync else {}
    return sync | {name: d.channel for name, d in settings.detectors.items()}


def set_up_inputs(tagger: Any, hardware: Any, settings: Settings) -> None:
    """Change only what differs from the settings, so that a shared tagger that is read-only can serve.

    `hardware` is the tagger itself, or on a network its server.
    """
    channels, there = channels_of(settings), set(tagger.getChannelList())
    for name, channel in channels.items():
        if channel not in there:
            inputs = ", ".join(str(number) for number in sorted(there) if number > 0)
            raise SettingsError(
                f"The channel of {name} is {channel}, but this Time Tagger has the inputs {inputs} "
                "(negative for the falling edge)."
            )
    set_levels(tagger, settings)

    sync, detectors = settings.sync, [detector.channel for detector in settings.detectors.values()]
    divider = 1 if settings.device.external_divider else sync.divider
    # Whoever used a shared tagger before may have left a divider on a detector's input.
    for name, channel in channels.items():
        wanted = divider if name == "sync" else 1
        if max(hardware.getEventDivider(channel), 1) != wanted:
            hardware.setEventDivider(channel, wanted)

    triggers = set(hardware.getConditionalFilterTrigger())
    filtered = set(hardware.getConditionalFilterFiltered())
    filtering = sync.filtered and settings.uses_sync
    if filtering and (triggers, filtered) != (set(detectors), {sync.channel}):
        hardware.setConditionalFilter(detectors, [sync.channel])
    elif not filtering and filtered & set(channels.values()):
        hardware.clearConditionalFilter()


def set_levels(tagger: Any, settings: Settings) -> None:
    channels = channels_of(settings)
    for name, level_v in settings.device.trigger_level_v.items():
        if name in channels:
            _set_level(tagger, name, abs(channels[name]), level_v)


def _set_level(tagger: Any, name: str, socket: int, level_v: float) -> None:
    lowest_v, highest_v = tagger.getTriggerLevelRange(socket)
    key = f"device.trigger_level_v.{name} is {level_v:g}"
    if not lowest_v <= level_v <= highest_v:
        raise SettingsError(f"{key}, but input {socket} takes {lowest_v:g} to {highest_v:g} V.")
    if abs(tagger.getTriggerLevel(socket) - level_v) > _LEVEL_TOLERANCE_V / 10:
        tagger.setTriggerLevel(socket, level_v)
    applied_v = tagger.getTriggerLevel(socket)
    if abs(applied_v - level_v) > _LEVEL_TOLERANCE_V:
        raise SettingsError(f"{key}, but input {socket} reads back {applied_v:g} V. Is the tagger read-only?")
    log.info("Input %d (%s) triggers at %.4f V.", socket, name, applied_v)
