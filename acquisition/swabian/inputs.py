"""Setting up a Time Tagger's inputs: trigger levels, the divider or the filter, and the lab's own calls."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pairscope.acquisition.swabian.sdk import SDK_ERRORS
from pairscope_core.errors import DeviceError, SettingsError
from pairscope_core.settings import Settings
from pairscope_core.user_code import import_file, with_place

log = logging.getLogger(__name__)

# Levels are set in steps of about a millivolt, and read back rounded to one.
_LEVEL_TOLERANCE_V = 0.005
_CHANNELS_PER_UNIT = 100  # behind a Synchronizer they are numbered 101, 201 and so on


def check_channels(tagger: Any, channels: dict[str, int]) -> None:
    there = set(tagger.getChannelList())
    for name, channel in channels.items():
        if channel not in there:
            inputs = ", ".join(str(number) for number in sorted(there) if number > 0)
            raise SettingsError(
                f"The channel of {name} is {channel}, but this Time Tagger has the inputs {inputs} "
                "(negative for the falling edge)."
            )


def set_up_inputs(tagger: Any, hardware: Any, settings: Settings) -> None:
    """Change only what differs from the settings, so that a shared tagger that is read-only can serve.

    `hardware` is the tagger itself, or on a network its server.
    """
    channels = settings.channels
    check_channels(tagger, channels)
    set_levels(tagger, settings, channels.values())

    divider = 1 if settings.device.external_divider else settings.sync.divider
    # Whoever used a shared tagger before may have left a divider on a detector's input.
    for name, channel in channels.items():
        _set_divider(hardware, channel, divider if name == "sync" else 1)
    _set_filter(hardware, settings)


def _set_divider(hardware: Any, channel: int, wanted: int) -> None:
    if (present := max(hardware.getEventDivider(channel), 1)) == wanted:
        return
    try:
        hardware.setEventDivider(channel, wanted)
    except SDK_ERRORS:
        if reference_channel(hardware) != channel:
            raise
        raise SettingsError(
            f"The tagger's reference clock follows channel {channel}, so its divider cannot change from "
            f"{present} to {wanted}. If that is the sync, set sync.divider = {present}. Or switch "
            "that clock off, and set it in the function of device.prepare, which runs after the divider."
        ) from None


def reference_channel(hardware: Any) -> int | None:
    if not hasattr(hardware, "getReferenceClockState"):  # an older SDK
        return None
    state = hardware.getReferenceClockState()
    return int(state.clock_channel) if state.enabled else None


def _set_filter(hardware: Any, settings: Settings) -> None:
    sync = settings.sync.channel
    detectors = [detector.channel for detector in settings.detectors.values()]
    triggers = set(hardware.getConditionalFilterTrigger())
    filtered = set(hardware.getConditionalFilterFiltered())
    if not (settings.sync.filtered and settings.uses_sync):
        if filtered & set(settings.channels.values()):
            hardware.clearConditionalFilter()
        return
    if len({abs(channel) // _CHANNELS_PER_UNIT for channel in (sync, *detectors)}) > 1:
        raise SettingsError(
            "sync.filtered is true, but behind a Synchronizer the filter works only within one tagger, and "
            "these channels are on several. Plug them into one, or set sync.filtered = false and "
            "sync.divider = 76."
        )
    if (triggers, filtered) != (set(detectors), {sync}):
        hardware.setConditionalFilter(detectors, [sync])


def set_levels(tagger: Any, settings: Settings, channels: Iterable[int]) -> None:
    levels_v = settings.trigger_levels_v(channels)
    check_channels(tagger, {f"device.trigger_level_v.{number}": number for number in levels_v})
    names = {abs(channel): name for name, channel in settings.channels.items()}
    given = settings.device.trigger_level_v
    for number, level_v in levels_v.items():
        key = "device.trigger_level_v"
        if isinstance(given, dict):
            key += f".{number if number in given else names[number]}"
        _set_level(tagger, number, level_v, f"{key} is {level_v:g}")


def _set_level(tagger: Any, number: int, level_v: float, setting: str) -> None:
    lowest_v, highest_v = tagger.getTriggerLevelRange(number)
    if not lowest_v <= level_v <= highest_v:
        raise SettingsError(f"{setting}, but input {number} takes {lowest_v:g} to {highest_v:g} V.")
    refusal = ""
    if abs(tagger.getTriggerLevel(number) - level_v) > _LEVEL_TOLERANCE_V / 10:
        try:
            tagger.setTriggerLevel(number, level_v)
        except SDK_ERRORS as error:  # no matter, if the level is as near as it can be
            refusal = f" It says: {error}"
    applied_v = tagger.getTriggerLevel(number)
    if abs(applied_v - level_v) > _LEVEL_TOLERANCE_V:
        raise SettingsError(
            f"{setting}, but input {number} reads back {applied_v:g} V. Is the tagger read-only?{refusal}"
        )
    log.info("Input %d triggers at %.4f V.", number, applied_v)


def prepare(tagger: Any, settings: Settings) -> None:
    """Hands the vendor's own object to the function that the settings name."""
    if not (named := settings.device.prepare):
        return
    file, _, name = named.rpartition(":")
    try:
        function = getattr(import_file(Path(file)), name)
    except (Exception, SystemExit) as error:
        raise SettingsError(f"device.prepare {named!r} cannot be loaded: {with_place(error)}.") from None
    try:
        function(tagger)
    except (Exception, SystemExit) as error:
        advice = ""
        if settings.sync.filtered and reference_channel(tagger) is None:
            advice = (
                " If it sets a reference clock: that cannot begin on a filtered sync, so set "
                "sync.filtered = false and sync.divider = 76."
            )
        raise DeviceError(f"device.prepare failed: {with_place(error)}.{advice}") from None
