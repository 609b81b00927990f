"""Jumps in the tags' times: a garbage time, or a stretch that is missing. They are the same for any pump.

A long wait for the next tag is believed only once later tags confirm it. If the rates on both sides of it
cannot explain it, the user is told. Time that the device's own clock vouched for is darkness, not a jump.
"""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pairscope_core.records.notice import Notice
from pairscope_core.tags import MAX_DISORDER_PS, SECOND_PS, Block, TagBlock
from pairscope_core.wording import duration

Times = NDArray[np.int64]

SHORTEST_PS = SECOND_PS // 100  # a shorter wait is left to the checks for flicker
# A chopper can make a shorter wait, and its dark time must count. Real detectors have dark counts in this.
NOT_COUNTED_PS = SECOND_PS
UNCONFIRMED_CLOCK_PS = 60 * SECOND_PS  # no device's clock moves so far in one block, unless it stays there
# So many tags on each side give the rate, and a wait of so many mean waits is unexplained. Even if tags
# come in fours, chance makes such a wait once in 10¹³.
NEIGHBOURS = 128
MEAN_WAITS = 200
MOST_GARBAGE = 3  # tags in the middle of one block; more are disorder, which is an error
STRIDE = 256  # looking at so few tags costs nothing
NO_TAGS = np.empty(0, np.int64), np.empty(0, np.int32)


def believed(blocks: Iterable[Block]) -> Generator[Block]:
    """The same blocks without garbage times, and with long jumps as lost time."""
    jumps = _Jumps()
    for block in blocks:
        yield jumps.add(block) if isinstance(block, TagBlock) else block
    yield from jumps.finish()


class _Jumps:
    def __init__(self) -> None:
        self._before: Times = NO_TAGS[0]
        self._held: tuple[Times, NDArray[np.int32]] = NO_TAGS
        self._until_ps: int | None = None  # as handed on
        self._claimed_ps: int | None = None  # by the last block

    def add(self, block: TagBlock, is_last: bool = False) -> TagBlock:
        block = self._with_held(_without_garbage(block))
        until_ps = self._trusted_until(block)
        time_ps = block.time_ps
        kept = len(time_ps)
        for place, start_ps, end_ps, is_confirmed in self._unexplained(block):
            if not is_confirmed and not is_last:
                kept = place
                until_ps = start_ps
                break
            if not is_confirmed and end_ps - start_ps >= NOT_COUNTED_PS:
                kept = place
                until_ps = start_ps
                block = _warned(block, _left_out(len(time_ps) - place, end_ps - start_ps))
                break
            block = _with_jump(block, start_ps, end_ps)
        self._held = time_ps[kept:].copy(), block.channel[kept:].copy()
        self._before = np.concatenate([self._before, time_ps[:kept][-NEIGHBOURS - 1 :]])[-NEIGHBOURS - 1 :]
        self._until_ps = until_ps if self._until_ps is None else max(until_ps, self._until_ps)
        return replace(block, time_ps=time_ps[:kept], channel=block.channel[:kept], until_ps=self._until_ps)

    def finish(self) -> Iterator[TagBlock]:
        if self._claimed_ps is not None and (len(self._held[0]) or self._claimed_ps > (self._until_ps or 0)):
            yield self.add(TagBlock(*NO_TAGS, self._claimed_ps), is_last=True)

    def _with_held(self, block: TagBlock) -> TagBlock:
        """The held tags go first, unless this block shows that their time has not come."""
        held_ps, held_channel = self._held
        if not len(held_ps):
            return block
        now_ps = int(block.time_ps[0]) if len(block.time_ps) else block.until_ps
        if now_ps < held_ps[0] - MAX_DISORDER_PS:
            block = _with_loss(block, self._until_ps or now_ps, now_ps)  # where those tags belong
            return _warned(block, _left_out(len(held_ps), int(held_ps[0]) - now_ps))
        return replace(
            block, time_ps=np.r_[held_ps, block.time_ps], channel=np.r_[held_channel, block.channel]
        )

    def _trusted_until(self, block: TagBlock) -> int:
        claimed_before_ps = self._claimed_ps
        self._claimed_ps = block.until_ps
        seen_ps = int(block.time_ps[-1]) + 1 if len(block.time_ps) else self._until_ps
        if seen_ps is None or block.until_ps - seen_ps < UNCONFIRMED_CLOCK_PS:
            return block.until_ps
        return max(seen_ps, min(block.until_ps, claimed_before_ps or seen_ps))

    def _unexplained(self, block: TagBlock) -> Iterator[tuple[int, int, int, bool]]:
        """Each such wait: the place of the tag after it, its start and end, and if it is confirmed."""
        marks_ps = np.concatenate([self._before[-1:], block.time_ps[::STRIDE], block.time_ps[-1:]])
        if len(marks_ps) < 2 or np.diff(marks_ps).max() < SHORTEST_PS:
            return
        time_ps = np.concatenate([self._before, block.time_ps])
        after = 1 + np.flatnonzero(np.diff(time_ps) >= SHORTEST_PS)
        after = after[after >= len(self._before)]
        start_ps = time_ps[after - 1] + 1
        if self._until_ps is not None:
            start_ps = np.maximum(start_ps, self._until_ps)
        end_ps = time_ps[after]
        is_confirmed = after + NEIGHBOURS < len(time_ps)
        has_history = after > NEIGHBOURS
        earlier_ps = start_ps - time_ps[np.maximum(after - 1 - NEIGHBOURS, 0)]
        reached_ps = np.where(
            is_confirmed, time_ps[np.minimum(after + NEIGHBOURS, len(time_ps) - 1)], block.until_ps
        )
        mean_wait_ps = np.maximum(
            earlier_ps / np.clip(after - 1, 1, NEIGHBOURS), (reached_ps - end_ps) / NEIGHBOURS
        )
        unexplained = (end_ps - start_ps >= np.maximum(MEAN_WAITS * mean_wait_ps, SHORTEST_PS)) & (
            has_history | is_confirmed
        )
        for k in np.flatnonzero(unexplained):
            if not any(start < end_ps[k] and start_ps[k] < end for start, end in block.lost):
                yield (
                    int(after[k]) - len(self._before),
                    int(start_ps[k]),
                    int(end_ps[k]),
                    bool(is_confirmed[k]),
                )


def _without_garbage(block: TagBlock) -> TagBlock:
    """Without the odd tag that is far ahead of those after it. Its time has gone into `until_ps` too."""
    time_ps = block.time_ps
    if not len(time_ps) or block.until_ps - int(time_ps[-1]) < NOT_COUNTED_PS:
        return block
    ahead = time_ps >= int(time_ps[-1]) + NOT_COUNTED_PS
    if not 0 < (count := int(ahead.sum())) <= MOST_GARBAGE or len(time_ps) < NEIGHBOURS:
        return block
    sound = replace(block, time_ps=time_ps[~ahead], channel=block.channel[~ahead])
    for place in np.flatnonzero(ahead) - np.arange(count):  # where they belong
        sound = _with_loss(sound, int(sound.time_ps[max(place - 1, 0)]), int(sound.time_ps[place]))
    notice = _left_out(count, int(time_ps.max() - time_ps[-1]))
    return _warned(replace(sound, until_ps=int(sound.time_ps.max()) + 1), notice)


def _with_jump(block: TagBlock, start_ps: int, end_ps: int) -> TagBlock:
    found = (
        f"For {duration(end_ps - start_ps)} there is no tag at all, which the rates before and after cannot "
        "explain: the times jump, or tags are missing."
    )
    if end_ps - start_ps < NOT_COUNTED_PS:
        return _warned(
            block,
            f"{found} That time was counted as darkness. Unless the light was off, it lowers the rates "
            "and p_g, and raises g2. Check how the tags were read out.",
        )
    block = _with_loss(block, start_ps, end_ps)
    return _warned(block, f"{found} That time was not counted, so the results are of the rest.")


def _left_out(tags: int, ahead_ps: int) -> str:
    which = "One tag is" if tags == 1 else f"{tags} tags are"
    return (
        f"{which} {duration(ahead_ps)} ahead of the others, and no later tags confirm that time. It was not "
        "counted, and the results stand. If this recurs, check how the tags are read out."
    )


def _with_loss(block: TagBlock, start_ps: int, end_ps: int) -> TagBlock:
    return replace(block, lost=(*block.lost, (start_ps, end_ps))) if start_ps < end_ps else block


def _warned(block: TagBlock, message: str) -> TagBlock:
    return replace(block, notices=(*block.notices, Notice.of("time_jump", message)))
