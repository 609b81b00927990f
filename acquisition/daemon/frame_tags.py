"""Cuts a device's blocks at the ends of frames, for a measurement whose tags are kept."""

from dataclasses import replace

import numpy as np

from pairscope.acquisition.second import Second
from pairscope_core.tags import MAX_DISORDER_PS, Block, PulseTrain, TagBlock

# Of tags in memory: for the frame under way, and again for those that wait for the disk.
MOST_BYTES = 256_000_000


def size_of(blocks: list[Block]) -> int:
    return sum(len(block.channel) * (12 if isinstance(block, TagBlock) else 20) for block in blocks)


class FrameTags:
    """A frame's run is known only when it closes. So the tags that are not yet counted are always held, and
    those of the whole frame while some run wants them."""

    def __init__(self, train: PulseTrain | None) -> None:
        self._train = train
        self._held: list[Block] = []
        self._counting: Block | None = None
        self._is_wanted = False
        self._is_too_much = False

    @property
    def was_wanted(self) -> bool:
        """Since the frame under way began."""
        return self._is_wanted

    def begin_frame(self, is_wanted: bool) -> None:
        self._is_wanted = is_wanted
        self._is_too_much = False

    def offer(self, block: Block) -> None:
        """Before it is counted."""
        self._counting = block

    def counted(self, done_ps: int | None, frame_start_ps: int | None) -> None:
        """After that. The times are None until the clock has begun."""
        assert self._counting
        blocks = [*self._held, self._counting]
        self._is_too_much |= self._is_wanted and size_of(blocks) > MOST_BYTES
        keep_from_ps = frame_start_ps if self._is_wanted and not self._is_too_much else done_ps
        if keep_from_ps is not None:
            self._held = [block for block in self._held if block.until_ps > keep_from_ps - MAX_DISORDER_PS]
        self._held.append(self._tail(self._counting, keep_from_ps))
        while size_of(self._held) > MOST_BYTES:  # a clock that never begins must not fill the memory
            self._is_too_much = True
            del self._held[0]
        self._counting = None

    def of(self, second: Second) -> list[Block] | None:
        """Copies of the tags of the frame that has just closed. None if they were too many to hold."""
        if self._is_too_much:
            return None
        start_ps = second.start_ps
        end_ps = start_ps + second.duration_ps
        blocks = [*self._held, *([self._counting] if self._counting else [])]
        pieces = [self._within(block, start_ps, end_ps) for block in blocks]
        return [*pieces[:-1], replace(pieces[-1], until_ps=end_ps)]

    def _tail(self, block: Block, from_ps: int | None) -> Block:
        first = 0
        if from_ps is not None:
            first = int(_times(block).searchsorted(self._as_time(block, from_ps - 2 * MAX_DISORDER_PS)))
        return _chosen(block, np.arange(first, len(block.channel)))

    def _within(self, block: Block, start_ps: int, end_ps: int) -> Block:
        times = _times(block)
        is_inside = (times >= self._as_time(block, start_ps)) & (times < self._as_time(block, end_ps))
        losses = [(max(start, start_ps), min(end, end_ps)) for start, end in block.lost]
        return replace(
            _chosen(block, is_inside),
            until_ps=min(max(block.until_ps, start_ps), end_ps),
            lost=tuple((start, end) for start, end in losses if start < end),
        )

    def _as_time(self, block: Block, time_ps: int) -> int:
        if isinstance(block, TagBlock):
            return time_ps
        assert self._train
        return self._train.first_pulse_from(time_ps)


def from_zero(block: Block, train: PulseTrain | None, start_ps: int, is_first: bool) -> Block:
    """As part of a recording that begins at `start_ps`."""
    if isinstance(block, TagBlock):
        return replace(block, since_ps=start_ps if is_first else None)
    assert train
    first_pulse = train.first_pulse_from(start_ps)
    shift_ps = train.time_ps(first_pulse)
    return replace(
        block,
        pulse=block.pulse - first_pulse,
        until_ps=max(block.until_ps - shift_ps, 0),
        lost=tuple((start - shift_ps, end - shift_ps) for start, end in block.lost),
    )


def _times(block: Block) -> np.ndarray:
    """In picoseconds, or in pulses."""
    return block.time_ps if isinstance(block, TagBlock) else block.pulse


def _chosen(block: Block, which: np.ndarray) -> Block:
    """A copy, which stays valid."""
    if isinstance(block, TagBlock):
        return replace(block, time_ps=block.time_ps[which], channel=block.channel[which])
    return replace(
        block, pulse=block.pulse[which], delay_ps=block.delay_ps[which], channel=block.channel[which]
    )
