"""Which channels are the source's detectors, in which arms, and how much later one is than another."""

from itertools import combinations

import numpy as np

from pairscope.acquisition.clock.located import Times
from pairscope.acquisition.clock.wiring import listing
from pairscope.acquisition.delays.links import (
    Link,
    central_and_chance,
    find_link,
    joined,
    pulse_window_ps,
    surest_link,
)
from pairscope.acquisition.delays.partners import are_twins
from pairscope.acquisition.discovery.arms import Heights, Pair, find_arms
from pairscope.acquisition.discovery.listening import Heard
from pairscope.acquisition.discovery.notes import Notes
from pairscope_core.errors import InputError
from pairscope_core.patterns import ARMS
from pairscope_core.settings.flags import Arms, LabFlags
from pairscope_core.wording import digits, duration, listed, plural

LONGEST_PATH_PS = 200_000  # by which one arm's two detectors are likely to differ
MOST_CANDIDATES = 8  # the busiest channels, which are tried in pairs


class Detectors:
    def __init__(
        self, heard: Heard, channels: list[int], period_ps: float | None, flags: LabFlags, notes: Notes
    ) -> None:
        self._heard = heard
        self._period_ps = period_ps
        self._wishes = flags
        busiest = sorted(channels, key=lambda channel: (channel not in flags.channels, -heard.tags[channel]))
        self._offered = channels
        self._channels = sorted(busiest[:MOST_CANDIDATES])
        self.links: dict[Pair, Link] = {
            (a, b): link
            for a, b in combinations(self._channels, 2)
            if (link := find_link(heard.clicks[a], heard.clicks[b], period_ps))
        }
        self._drop_copies(notes)
        self._link_groups()
        self._groups = joined(self._channels, self.links)
        self.delays_ps = {channel: delay_ps for group in self._groups for channel, delay_ps in group.items()}

    def _drop_copies(self, notes: Notes) -> None:
        """Two channels alone may as well have passed a coincidence filter, which the survey can tell."""
        clicks = self._heard.clicks
        for (a, b), link in list(self.links.items()):
            if len(self._channels) < 3 or not {a, b} <= {*self._channels}:
                continue
            if link.dip or not are_twins(clicks[a], clicks[b] - round(link.delay_ps), self._period_ps):
                continue
            original, copy = (a, b) if link.delay_ps >= 0 else (b, a)
            if copy in self._wishes.channels:
                original, copy = copy, original
            if copy in self._wishes.channels:
                continue
            notes.doubt(
                "copied_channel",
                f"Channel {copy} repeats each click of channel {original}, {duration(abs(link.delay_ps))} "
                "apart. It is that detector's other edge, or a delayed copy of its signal, so it was left "
                "out.",
            )
            self._channels.remove(copy)
            self._offered = [channel for channel in self._offered if channel != copy]
            self.links = {pair: one for pair, one in self.links.items() if copy not in pair}

    def _link_groups(self) -> None:
        """A peak that is too slight between two detectors may show between two whole arms."""
        best, *others = joined(self._channels, self.links)
        for other in others if len(best) > 1 else ():
            (a, first), (b, second) = sorted((min(group), self._pooled(group)) for group in (best, other))
            if link := find_link(first, second, self._period_ps):
                self.links[a, b] = link

    def _pooled(self, group: dict[int, float]) -> Times:
        """At the times of its lowest channel."""
        moved = [self._heard.clicks[channel] - round(ps - group[min(group)]) for channel, ps in group.items()]
        return np.sort(np.concatenate(moved), kind="stable")

    def arms(self, notes: Notes) -> Arms:
        chosen = self._chosen()
        flags = self._wishes
        if flags.channels:
            rest = tuple(channel for channel in chosen if channel not in flags.channels)
            arms = Arms(flags.signal or rest, flags.idler or rest)
            notes.found("arms", _said(arms), "as you named them")
        else:
            heights = {
                (a, b): self._height(a, b, group[b] - group[a])
                for group in self._groups
                for a, b in combinations(sorted(group.keys() & set(chosen)), 2)
            }
            arms, rival = find_arms(chosen, heights)
            if rival and len(chosen) == 2 and self._unlike(*chosen):
                arms, rival = rival, arms
            if (earlier := flags.earlier) and (earlier.same_split(arms) or earlier.same_split(rival)):
                arms = earlier
                rival = None
            _note_arms(arms, rival, heights, notes)
        self._note_doubts(arms, notes)
        return arms

    def _chosen(self) -> list[int]:
        """Those named, and those with coincidences; if none has any, the busiest."""
        named = self._wishes.channels
        if self._wishes.signal and self._wishes.idler:
            return list(named)

        def strength(channel: int) -> tuple[bool, float, int]:
            linked = sum(link.sigmas for pair, link in self.links.items() if channel in pair)
            return channel in self._groups[0], linked, self._heard.tags[channel]

        others = sorted(set(self._channels) - set(named), key=strength, reverse=True)
        others = [channel for channel in others if strength(channel)[1] or not self.links]
        if len(chosen := sorted([*named, *others[: 2 if named else 4]])) < 2:
            raise InputError(
                f"No channel has coincidences with channel {chosen[0]}, and every result needs two "
                f"detectors. {listing(self._heard.tags)} Name both arms with --signal and --idler."
            )
        return chosen

    def _unlike(self, a: int, b: int) -> bool:
        """Behind one splitter, two detectors have like rates and like paths."""
        few, many = sorted(self._heard.tags[channel] for channel in (a, b))
        link = self.links.get((a, b))
        return bool(link and not link.dip and (many > 2 * few or abs(link.delay_ps) > LONGEST_PATH_PS))

    def _height(self, a: int, b: int, delay_ps: float) -> tuple[int, float]:
        if self._period_ps:
            step_ps = self._period_ps
            window_ps = pulse_window_ps(self._period_ps)
        else:
            surest = max(self.links.values(), key=lambda link: link.sigmas)
            window_ps = max(surest.spread_ps * (0.5 if surest.dip else 3), 2 * self._heard.tick_ps)
            step_ps = max(4 * window_ps, 20_000)
        return central_and_chance(self._heard.clicks[a], self._heard.clicks[b], delay_ps, step_ps, window_ps)

    def _note_doubts(self, arms: Arms, notes: Notes) -> None:
        both_named = self._wishes.signal and self._wishes.idler
        if not both_named and (left := [c for c in self._offered if c not in arms.channels]):
            notes.doubt(
                "channels_left_out",
                f"The clicks on {_channels(left)} were left out: they show "
                f"{'fewer' if len(arms.channels) == 4 and set(left) & self._groups[0].keys() else 'no'} "
                "coincidences with the others. If a detector of this source is among them, name the arms "
                "with --signal and --idler.",
            )
        largest = max(self._groups, key=lambda group: len(group.keys() & set(arms.channels)))
        if loose := [channel for channel in arms.channels if channel not in largest]:
            notes.doubt(
                "offset_undecided",
                f"The coincidences of {_channels(loose)} with the others show no peak or dip within ±11 µs, "
                f"so the delay {'may be whole pulses off' if self._period_ps else 'is unknown'}. If it is "
                "wrong, g2 and CAR come out as 1. Measure for longer, or set delay_ps from the cables' "
                "lengths in the file that `pairscope setup` writes.",
            )

    def evidence(self, channel: int, arms: Arms) -> str:
        """For its delay."""
        used = {pair: link for pair, link in self.links.items() if {*pair} <= {*arms.channels}}
        if not (surest := surest_link(channel, used)):
            return "no coincidences to go by"
        other, link = surest
        return f"{'dip' if link.dip else 'peak'} of {link.sigmas:.0f}σ with channel {other}"


def _note_arms(arms: Arms, rival: Arms | None, heights: Heights, notes: Notes) -> None:
    told = [
        f"{a}–{b} {digits(central / chance) if max(central, chance) >= 5 else 'too few'}"
        for (a, b), (central, chance) in sorted(heights.items())
    ]
    notes.found("arms", _said(arms), f"coincidences over chance: {', '.join(told) or 'no peak or dip'}")
    if arms.idler:
        notes.leave_open(f"Tags cannot tell which arm is the signal. {_flags(Arms(*arms[::-1]))} swaps them.")
    if rival:
        notes.doubt(
            "arms_undecided",
            f"The coincidences cannot decide which detectors share an arm. Taken: {_said(arms)}. It may as "
            f"well be {_said(rival)}, and then every result is wrong. Decide with {_flags(arms)}, or with "
            f"{_flags(rival)}.",
        )


def _channels(channels: list[int]) -> str:
    return f"{plural('channel', len(channels))} {listed(map(str, channels))}"


def _said(arms: Arms) -> str:
    parts = [f"{name} on {listed(map(str, arm))}" for name, arm in zip(ARMS, arms, strict=True) if arm]
    return ", ".join(parts) if len(parts) > 1 else f"one arm, on {listed(map(str, arms.channels))}"


def _flags(arms: Arms) -> str:
    return " ".join(
        f"--{name}={','.join(map(str, arm))}" for name, arm in zip(ARMS, arms, strict=True) if arm
    )
