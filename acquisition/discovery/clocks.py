"""Where the pulses come from: a recording's own numbers, a sync, the clicks' rhythm, or nowhere."""

from typing import Any, NamedTuple

from pairscope.acquisition.clock.spectrum import find_pump
from pairscope.acquisition.clock.wiring import listing
from pairscope.acquisition.discovery.listening import Heard
from pairscope.acquisition.discovery.notes import Notes
from pairscope.acquisition.discovery.pump import (
    MOST_DIVIDER,
    Comb,
    Sync,
    find_comb,
    record_phases,
    sync_candidates,
    sync_phases,
)
from pairscope_core.errors import InputError
from pairscope_core.settings.flags import LabFlags
from pairscope_core.wording import listed, ordinal, plural

FEWEST_CLICKS = 50  # of a detector
FEWEST_NEIGHBOURS = 400  # clicks within 20 µs of another, in which a pump would have shown


class Pump(NamedTuple):
    rate_hz: float | None
    """None if it is continuous."""
    sync: Sync | None = None
    recovered: bool = False
    alternatives_hz: tuple[float, ...] = ()
    """Other rates that a recovered clock may be able to follow."""

    @property
    def period_ps(self) -> float | None:
        return self.rate_hz and 1e12 / self.rate_hz

    @property
    def tables(self) -> dict[str, Any]:
        if not self.rate_hz:
            return {"pump": {"pulsed": False}}
        tables: dict[str, Any] = {"pump": {"rate_hz": float(f"{self.rate_hz:.8g}")}}
        if sync := self.sync:
            divider = round(sync.spacing_ps * self.rate_hz / 1e12)
            tables["sync"] = {"channel": sync.channel, "divider": divider, "filtered": sync.filtered}
        return tables | ({"sync": {"recover": True}} if self.recovered else {})


def find_clock(heard: Heard, flags: LabFlags, notes: Notes) -> tuple[Pump, list[int]]:
    """The pump, and the channels that may be detectors."""
    if missing := [str(channel) for channel in flags.channels if channel not in heard.times]:
        raise InputError(f"There is no tag on channel {listed(missing)}. {listing(heard.tags)}")
    used = _used(heard, flags)
    syncs = (
        [] if heard.train else [s for s in sync_candidates(heard, used) if s.channel not in flags.channels]
    )
    clocks = {sync.channel for sync in syncs}
    channels = [
        c for c in used if c in flags.channels or (c not in clocks and heard.tags[c] >= FEWEST_CLICKS)
    ]
    if len(channels) < 2:
        sync = f"The sync is on channel {syncs[0].channel}, but" if syncs else "There is no pump sync, and"
        found = f"only channel {channels[0]} has" if channels else "no channel has"
        raise InputError(
            f"{'In this recording' if heard.train else sync} {found} {FEWEST_CLICKS} or more clicks; every "
            f"result needs two detectors. {listing(heard.tags)}"
        )
    pump = None if flags.continuous else _pulsed(heard, flags, syncs, channels, notes)
    if not pump:
        _note_continuous(heard, flags, channels, notes)
    idle = [sync for sync in syncs if not pump or sync != pump.sync]
    # One that is only roughly regular may be a detector. So may one that follows clicks, beside another sync.
    has_sync = bool(pump and pump.sync)
    channels += [sync.channel for sync in idle if not sync.is_even or (sync.filtered and has_sync)]
    idle = [sync for sync in idle if sync.channel not in channels]
    _note_unused(heard, used, [sync.channel for sync in idle if not sync.filtered], notes)
    for left, why in (
        (
            [c for c in used if c not in clocks and c not in channels],
            f"under {FEWEST_CLICKS} are too few to place",
        ),
        (
            [sync.channel for sync in idle if sync.filtered],
            "they follow other clicks, as a filtered sync does",
        ),
    ):
        if left and not (flags.signal and flags.idler):
            notes.doubt(
                "channels_left_out",
                f"The tags on {plural('channel', len(left))} {listed(map(str, left))} were left out: {why}. "
                "If that is a detector of this source, name the arms with --signal and --idler.",
            )
    return pump or Pump(None), sorted(channels)


def _note_unused(heard: Heard, used: list[int], idle: list[int], notes: Notes) -> None:
    for channels, why in (
        (idle, "its tags are evenly spaced, but are not needed as the sync"),
        ([c for c in heard.times if c not in used], "it is the falling edge of another channel's signal"),
    ):
        if channels:
            notes.found("not used", f"channel {listed(map(str, channels))}", why)


def _used(heard: Heard, flags: LabFlags) -> list[int]:
    """A Time Tagger's negative channel is the falling edge of the same signal, and adds nothing to it."""

    def is_twin(channel: int) -> bool:
        return (
            channel < 0 and abs(heard.tags[channel] - heard.tags[-channel]) <= 2 + 1e-3 * heard.tags[channel]
        )

    return [channel for channel in heard.times if channel in flags.channels or not is_twin(channel)]


def _pulsed(
    heard: Heard, flags: LabFlags, syncs: list[Sync], channels: list[int], notes: Notes
) -> Pump | None:
    if train := heard.train:
        comb = find_comb(record_phases(heard, channels), train.period_ps, heard.tick_ps)
        if pulses := _pulses(comb, train.period_ps, flags, notes):
            notes.found("sync", f"in the records, {_every(pulses)}", "this is a T3 recording")
            return Pump(pulses * train.rate_hz)
        return None
    for sync in sorted(syncs, key=lambda sync: not sync.is_even):
        comb = find_comb(sync_phases(heard, sync, channels), sync.spacing_ps, heard.tick_ps)
        if (comb or len(syncs) == 1) and (pulses := _pulses(comb, sync.spacing_ps, flags, notes)):
            kind = _every(pulses) + (", but only after a click (filtered)" if sync.filtered else "")
            spacing = f"{'whole multiples of ' if sync.filtered else ''}{sync.spacing_ps / 1e3:.6g} ns"
            about = "" if sync.is_even else "about "
            notes.found("sync", f"channel {sync.channel}, {kind}", f"its tags are {about}{spacing} apart")
            return Pump(pulses * 1e12 / sync.spacing_ps, sync)
    alternatives_hz: tuple[float, ...] = ()
    if rate_hz := flags.pump_rate_hz:
        notes.found("pump.rate_hz", f"{rate_hz / 1e6:.8g} MHz", "as you said")
    elif line := find_pump({channel: heard.clicks[channel] for channel in channels}):
        rate_hz = line.rate_hz
        notes.found(
            "pump.rate_hz",
            f"{rate_hz / 1e6:.8g} MHz",
            f"a line of {line.sigmas:.0f}σ in the clicks' spectrum",
        )
        if alternatives_hz := line.alternatives_hz:
            doubt_rate(rate_hz, line.alternatives_hz[0], notes)
    else:
        return None
    notes.found("sync", "none: the clock comes from the clicks", "no channel's tags keep step with the light")
    return Pump(rate_hz, recovered=True, alternatives_hz=alternatives_hz)


def _pulses(comb: Comb | None, spacing_ps: float, flags: LabFlags, notes: Notes) -> int | None:
    """Between two sync tags."""
    sync_hz = 1e12 / spacing_ps
    if wished_hz := flags.pump_rate_hz:
        pulses = round(wished_hz / sync_hz)
        if comb and pulses:  # a nominal rate is not good enough to tell 1000 pulses from 1001
            nearest = max(round(pulses / comb.peaks), 1) * comb.peaks
            pulses = nearest if abs(nearest / pulses - 1) < 0.005 else pulses
        if not 0 < pulses <= MOST_DIVIDER or abs(pulses * sync_hz / wished_hz - 1) > 0.02:
            raise InputError(
                f"--pump-rate-hz is {wished_hz:g}, which is no whole multiple of the sync's {sync_hz:.6g} Hz."
            )
        evidence = "as you said"
    elif comb:
        pulses = comb.peaks
        evidence = (
            f"the clicks have {pulses} {plural('peak', pulses)} between two sync tags ({comb.sigmas:.0f}σ)"
        )
        if comb.rival:
            doubt_rate(pulses * sync_hz, comb.rival * sync_hz, notes)
    else:
        return None
    notes.found("pump.rate_hz", f"{pulses * sync_hz / 1e6:.8g} MHz", evidence)
    return pulses


def _every(pulses: int) -> str:
    return "every pulse" if pulses == 1 else f"every {ordinal(pulses)} pulse"


def doubt_rate(taken_hz: float, other_hz: float, notes: Notes) -> None:
    notes.doubt(
        "pump_undecided",
        f"The tags cannot decide which harmonic is the pump: the pulses are unequal, or come in bursts. "
        f"{taken_hz / 1e6:.6g} MHz was taken, but it may be {other_hz / 1e6:.6g} MHz, which changes p_g, g2 "
        f"and CAR. Decide with --pump-rate-hz {taken_hz / 1e6:.6g}e6 or --pump-rate-hz "
        f"{other_hz / 1e6:.6g}e6.",
    )


def _note_continuous(heard: Heard, flags: LabFlags, channels: list[int], notes: Notes) -> None:
    notes.found("pump", "continuous", "as you said" if flags.continuous else "the clicks show no pulses")
    neighbours = sum(
        int((times.searchsorted(times + 20 * 10**6) - times.searchsorted(times + 200_000)).sum())
        for times in (heard.times[channel] for channel in channels)
    )
    if not flags.continuous and neighbours < FEWEST_NEIGHBOURS:
        notes.doubt(
            "pump_undecided",
            "There is no pump sync, and the light is too faint to show whether the pump is pulsed. It was "
            "taken as continuous; if it is pulsed, CAR is too high and α too low. Decide with --continuous, "
            "or with --pump-rate-hz and the laser's rate.",
        )
