"""Compares the channels that have tags with those that the settings name."""

from collections.abc import Mapping

import numpy as np

from pairscope.acquisition.clock.base import Clock
from pairscope.acquisition.clock.channels import REACH
from pairscope.acquisition.clock.period import longest_unit_ps, ring_ps
from pairscope.acquisition.clock.recovered import RecoveredClock
from pairscope.acquisition.clock.spectrum import tick_ps
from pairscope.acquisition.clock.sync import SyncClock
from pairscope_core.errors import InputError, SettingsError
from pairscope_core.records.notice import Notice
from pairscope_core.settings import Settings
from pairscope_core.wording import plural

NOT_PULSED = (
    "The clicks show no pump pulses, so sync.recover has no clock to find. If the pump is continuous, set "
    "pump.pulsed = false. If it is pulsed, unblock it, or bring the detectors more light and less background."
)


def _tags_by_channel(clock: Clock) -> dict[int, int]:
    found = clock.census()
    if clock.train.channel is not None:
        found[clock.train.channel] = clock.sync_tags
    return {channel: count for channel, count in sorted(found.items()) if count}


def listing(found: Mapping[int, int]) -> str:
    parts = [
        f"{channel if abs(channel) < REACH else 'others'} ({count:,} {plural('tag', count)})"
        for channel, count in sorted(found.items())
    ]
    return f"Channels found: {', '.join(parts) or 'none'}."


def _silent(found: dict[int, int], settings: Settings) -> list[str]:
    return [
        f"{name} (channel {d.channel})" for name, d in settings.detectors.items() if d.channel not in found
    ]


def _has_unused(clock: Clock, settings: Settings) -> bool:
    return bool(clock.census().keys() - {detector.channel for detector in settings.detectors.values()})


def sync_notice(clock: Clock) -> Notice:
    """Why some time had no pulses."""
    if isinstance(clock, RecoveredClock):
        if clock.saw_pulses:
            return Notice.of("sync_lost", f"Some time was not counted: {clock.problem}.", remedy="setting")
        return Notice.of("not_pulsed", f"{NOT_PULSED} {listing(_tags_by_channel(clock))}", remedy="setting")
    cause = clock.problem or (
        f"the sync on channel {clock.train.channel} stopped or skipped. Check the laser and the sync cable"
    )
    found = "" if clock.ever_locked else " " + listing(_tags_by_channel(clock))
    message = f"Time without a pump sync was not counted: {cause}.{found}"
    return Notice.of("sync_lost", message, remedy="setting" if clock.problem else None)


def channel_notices(clock: Clock, settings: Settings) -> list[Notice]:
    if all(clock.tags_on(detector.channel) for detector in settings.detectors.values()):
        return []
    if not _has_unused(clock, settings):
        return []
    found = _tags_by_channel(clock)
    message = (
        f"There is no tag from {', '.join(_silent(found, settings))}, but there are tags on channels that "
        f"the settings do not use. {listing(found)} Check each detector's channel."
    )
    return [Notice.of("unused_channels", message)]


def _rate_that_fits(clock: Clock) -> str:
    """A filtered sync's. The search is too slow for each try at a lock, so it is made once, in the end."""
    if not isinstance(clock, SyncClock) or not clock.train.filtered or clock.found_other_rate:
        return ""
    gaps_ps = np.diff(sync_ps := clock.misfit_ps)
    gaps_ps = np.diff(sync_ps[np.r_[True, gaps_ps >= ring_ps(clock.train)]]) if len(gaps_ps) else gaps_ps
    if len(gaps_ps) < 32 or not (unit_ps := longest_unit_ps(gaps_ps, tick_ps(sync_ps))):
        return ""
    return (
        f" Its tags are whole multiples of {unit_ps / 1e3:.6g} ns apart. If the channel and the divider are "
        f"right, set pump.rate_hz = {1e6 * clock.train.divider / unit_ps:.6g}e6."
    )


def check_wiring(clock: Clock, settings: Settings) -> None:
    found = _tags_by_channel(clock)
    train = clock.train
    if not found and not clock.sync_tags:
        lacking = "are no clicks" if train.recovered else "is no pump sync"
        raise InputError(f"The recording holds no tags, so there {lacking} to count pulses by.")
    if not clock.ever_locked and not train.recovered:
        cause = clock.problem or f"sync.channel is {train.channel}, which has no tags"
        raise SettingsError(f"There is no pump sync: {cause}.{_rate_that_fits(clock)} {listing(found)}")
    silent = _silent(found, settings)
    unused = _has_unused(clock, settings)
    wired = [detector.channel for detector in settings.detectors.values()]
    off_by_one = any(all(channel + shift in found for channel in wired) for shift in (-1, 1))
    if silent and unused and (off_by_one or len(silent) == len(wired)):
        raise SettingsError(
            f"There is no tag from {', '.join(silent)}. {listing(found)} Set each detector's channel to its "
            "number in the file; PTU files count from 0."
        )
    if isinstance(clock, RecoveredClock) and not clock.ever_locked:
        cause = f"No pulse clock could be recovered: {clock.problem}." if clock.saw_pulses else NOT_PULSED
        raise SettingsError(f"{cause} {listing(found)}")
