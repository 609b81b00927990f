"""A bounded excerpt of a device's tags, when nothing is known of its channels."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pairscope.acquisition.clock.located import Times
from pairscope.acquisition.clock.order import Crowding
from pairscope.acquisition.clock.period import LONGEST_RING_PS
from pairscope.acquisition.clock.spectrum import tick_ps
from pairscope.acquisition.delays.echoes import are_echoes
from pairscope_core.settings import Settings
from pairscope_core.tags import Block, PulseBlock, PulseTrain, TagBlock, own_copy

FIRST_LOOK = 1 << 16  # tags, which show whether a sync needs thinning
MOST_CLICKS = 1_000_000
MOST_HELD = 6_000_000
MOST_READ = 400_000_000
MOST_BLOCKS = 50_000
MOST_CHANNELS = 64  # in one block; more are no channels, but a column of something else
COARSEST_TICK_PS = 10_000  # a longer step is the pump's, in tags that have no jitter
FASTEST_KEPT_HZ = 200e3  # of a regular sync's tags
ECHO_SHARE = 0.03  # of a detector's clicks; fewer echoes mislead nothing


def without_ringing(time_ps: Times) -> Times:
    gaps_ps = np.diff(time_ps)
    if not len(gaps_ps):
        return time_ps
    usual_ps = np.quantile(gaps_ps, 0.75)
    # Where only some edges ring, the gap after such a one is short too.
    after_ring = np.r_[False, (gaps_ps[1:] > gaps_ps[:-1]) & (gaps_ps[1:] > usual_ps / 2)]
    return time_ps[np.r_[True, (gaps_ps >= min(0.7 * usual_ps, LONGEST_RING_PS)) | after_ring]]


def regular_gap_ps(time_ps: Times, tick: float, leeway: float = 1e-5) -> float | None:
    """The usual gap, if nearly every one is like the one before: within jitter, and this share of it."""
    gaps_ps = np.diff(without_ringing(time_ps[:100_000]))
    if len(gaps_ps) < 16:
        return None
    usual_ps = float(np.quantile(gaps_ps[:256], 0.5, method="lower"))  # the first rate, if it steps
    tolerance_ps = min(0.25 * usual_ps, 3000 + 2 * tick + leeway * usual_ps)
    if not usual_ps or np.mean(np.abs(np.diff(gaps_ps)) <= tolerance_ps) < 0.94:
        return None
    return float(gaps_ps[np.abs(gaps_ps - usual_ps) <= tolerance_ps].mean()) if tolerance_ps else None


@dataclass
class Heard:
    train: PulseTrain | None
    """Of a recording that numbers its own pulses."""
    blocks: list[Block] = field(default_factory=list)
    thinned: dict[int, int] = field(default_factory=dict)
    """Channels of which only every so manieth tag is here."""
    tags: Counter[int] = field(default_factory=Counter)
    """On each channel, before we thinned any."""

    @cached_property
    def times(self) -> dict[int, Times]:
        """Of each channel, sorted."""
        if not self.tags:
            return {}
        time_ps = np.concatenate([times_of(block, self.train) for block in self.blocks])
        channel = np.concatenate([block.channel for block in self.blocks])
        busiest = sorted(number for number, _ in self.tags.most_common(MOST_CHANNELS))
        return {number: np.sort(time_ps[channel == number], kind="stable") for number in busiest}

    @cached_property
    def tick_ps(self) -> float:
        if self.train:
            return tick_ps(np.concatenate([b.delay_ps for b in self.blocks if isinstance(b, PulseBlock)]))
        # A sync's equal gaps are multiples of more than a tick, and each channel may have its own offset.
        steps_ps = (tick_ps(times) for times in self.times.values() if len(times) > 32)
        return min((step_ps for step_ps in steps_ps if step_ps <= COARSEST_TICK_PS), default=1.0)

    @cached_property
    def common_step_ps(self) -> int:
        """That of which all times between tags are multiples, however long it is."""
        gaps_ps = [np.diff(times[:4000]) for times in self.times.values()]
        return int(np.gcd.reduce(np.concatenate([np.zeros(1, np.int64), *gaps_ps])))

    @cached_property
    def clicks(self) -> dict[int, Times]:
        """The same as `times`, for channels that are taken as detectors: without their echoes."""
        return {
            number: times[~are_echoes(times, ECHO_SHARE, self.tick_ps)]
            for number, times in self.times.items()
        }

    def suited(self, settings: Settings) -> Settings:
        """To these blocks, in which the sync may be thinner than in the whole."""
        divider = settings.sync.divider * self.thinned.get(settings.sync.channel, 1)
        return settings.model_copy(update={"sync": settings.sync.model_copy(update={"divider": divider})})

    @property
    def duration_ps(self) -> int:
        filled = [times for times in self.times.values() if len(times)]
        return int(max(times[-1] for times in filled) - min(times[0] for times in filled)) if filled else 0


def times_of(block: Block, train: PulseTrain | None) -> Times:
    if isinstance(block, TagBlock):
        return block.time_ps
    assert train
    return (block.pulse * train.period_ps).astype(np.int64) + block.delay_ps


class _Thinner:
    """Keeps every so manieth tag of a fast sync, which would otherwise crowd out the clicks."""

    def __init__(self, channel: int, gap_ps: float) -> None:
        self.channel = channel
        self.every = math.ceil(1e12 / gap_ps / FASTEST_KEPT_HZ)
        self._ring_ps = min(gap_ps / 2, LONGEST_RING_PS)
        self._last_ps = None
        self.seen = 0

    def thin(self, block: TagBlock) -> TagBlock:
        kept = block.channel != self.channel
        if len(at := np.flatnonzero(~kept)):
            time_ps = block.time_ps[at]
            before_ps = time_ps[0] - 2 * LONGEST_RING_PS if self._last_ps is None else self._last_ps
            at = at[np.abs(np.diff(time_ps, prepend=before_ps)) >= self._ring_ps]
            kept[at[-self.seen % self.every :: self.every]] = True
            self._last_ps = time_ps[-1]
            self.seen = self.seen + len(at)
        return replace(block, time_ps=block.time_ps[kept], channel=block.channel[kept])


def _thinner_for(blocks: list[Block]) -> _Thinner | None:
    first = Heard(
        None, blocks, tags=Counter(np.concatenate([b.channel for b in blocks])[:FIRST_LOOK].tolist())
    )
    channel, _ = first.tags.most_common(1)[0]
    gap_ps = regular_gap_ps(time_ps := first.times[channel], first.tick_ps)
    # A filtered sync that lacks only a few tags must keep them all.
    whole = gap_ps and np.count_nonzero(np.diff(time_ps) > 1.5 * gap_ps) < 3
    return _Thinner(channel, gap_ps) if gap_ps and whole and gap_ps < 0.5e12 / FASTEST_KEPT_HZ else None


def _census(block: Block) -> Mapping[int, int]:
    numbers, counts = np.unique(block.channel, return_counts=True)
    return dict(zip(numbers[:MOST_CHANNELS].tolist(), counts.tolist(), strict=False))


def listen(
    blocks: Iterable[Block], train: PulseTrain | None, live_s: tuple[float, float] | None = None
) -> Heard:
    """A live device is heard for the first of `live_s`, or in faint light up to the second."""
    heard = Heard(train)
    thinner = None
    looked = bool(train)
    read = 0
    held = 0
    start_ps = None
    crowding = Crowding()
    for block in blocks:
        crowding.check_block(block, train)
        read += len(block.channel)
        new = [thinner.thin(block) if thinner and isinstance(block, TagBlock) else own_copy(block)]
        if not looked and read >= FIRST_LOOK:
            looked = True
            if thinner := _thinner_for(heard.blocks + new):
                new = [thinner.thin(b) for b in heard.blocks + new if isinstance(b, TagBlock)]
                heard.blocks = []
                heard.tags = Counter()
                held = 0
                heard.thinned[thinner.channel] = thinner.every
        for kept in new:
            heard.blocks.append(kept)
            heard.tags.update(_census(kept))
            held += len(kept.channel)
        clicks = held - max(heard.tags.values(), default=0) * (not train)  # the busiest may be a sync
        start_ps = block.until_ps if start_ps is None else start_ps
        seconds = (block.until_ps - start_ps) / 1e12
        if (
            clicks >= MOST_CLICKS
            or held >= MOST_HELD
            or read >= MOST_READ
            or len(heard.blocks) >= MOST_BLOCKS
        ):
            break
        if live_s and seconds >= live_s[clicks < MOST_CLICKS / 10]:
            break
    if thinner:
        heard.tags[thinner.channel] = thinner.seen
    return heard
