"""From tags as they were saved to tags in time order, in constant memory."""

import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from fractions import Fraction
from typing import IO

import numpy as np

from pairscope.acquisition.clock.order import MOST_AT_ONCE, Crowding, crowd_error, disorder_error
from pairscope.acquisition.files.recording import BLOCK_TAGS, LATEST_PS, Tags
from pairscope.acquisition.files.tags.layout import MOST_CHANNELS
from pairscope.acquisition.files.tags.units import Times, scaled
from pairscope_core.errors import InputError, LimitError
from pairscope_core.tags import MAX_DISORDER_PS
from pairscope_core.wording import duration

Pieces = Generator[Tags]
Warn = Callable[[str, str], None]

_MOST_PADDING = 1_000_000_000
_CHANGES_THAT_SHOW_ORDER = 200  # of channel, from one tag to the next
_NOT_UNDONE = (
    "The time counter rolls over, and the tags step back in time besides, as when they are sorted by "
    "channel. Add its full range at each rollover, or save the tags in the order in which they came. Do not "
    "sort them."
)


def without_padding(pieces: Iterable[Tags], warn: Warn, may_be_empty: bool) -> Pieces:
    """Leaves out the zeros that fill the end of an array made too long. Refuses a heap of equal times."""
    zeros = 0
    held = np.empty(0, np.int32)
    last_ps = None
    crowding = Crowding()
    for time_ps, channel in pieces:
        end = len(time_ps)
        if end and not time_ps[-1]:
            end = int(np.flatnonzero(time_ps)[-1]) + 1 if time_ps.any() else 0
        if end:
            if zeros:
                if last_ps is None and zeros > MOST_AT_ONCE:
                    raise crowd_error(0)
                yield np.zeros(len(held), np.int64), held
            zeros = 0
            held = held[:0]
            last_ps = int(time_ps[end - 1])
            if time_ps[:end].all():  # zeros in between are named by those who check the order
                crowding.check(time_ps[:end])
            yield time_ps[:end], channel[:end]
        zeros += len(time_ps) - end
        held = np.r_[held, channel[end : end + MOST_AT_ONCE - len(held)]]
        if zeros > (MOST_AT_ONCE if last_ps is None and not may_be_empty else _MOST_PADDING):
            raise crowd_error(0)
    if zeros and (zeros == 1 if last_ps is None else last_ps < 0):
        yield np.zeros(len(held), np.int64), held
    elif zeros:
        warn("zero_padding", f"the last {zeros:,} times are 0. They were taken for padding, and left out")


def unrolled(pieces: Iterable[Tags], tick_ps: Fraction, warn: Warn) -> Pieces:
    """Undoes the rollovers of a binary counter, if the tags are so dense that none can have gone unseen."""
    bits = 0
    turns = 0
    before = np.empty(0, np.int64)
    for time_ps, channel in pieces:
        if not bits and not _steps_back(time_ps, before[-1] if len(before) else time_ps[0]):
            before = np.r_[before, time_ps[-1000:]][-1000:]
            yield time_ps, channel
            continue
        both = np.r_[before, time_ps]
        if not bits and (bits := _counter_bits(both, tick_ps)):
            every = duration(float(2**bits * tick_ps))
            warn("rollover", f"its time counter of {bits} bits rolls over every {every}. That was undone")
        steps_ps = np.diff(both, prepend=both[0])[len(before) :]
        before = both[-1000:]
        if bits:
            range_ps = float(2**bits * tick_ps)
            # Tags that are a little out of order may cross the rollover back and forth.
            back = steps_ps > max(range_ps - MAX_DISORDER_PS, 0.9 * range_ps)
            turn = turns + np.cumsum((steps_ps < -0.5 * range_ps).astype(np.int64) - back)
            turns = int(turn[-1])
            if ((steps_ps < -MAX_DISORDER_PS) & (steps_ps >= -0.5 * range_ps)).any():
                raise InputError(_NOT_UNDONE)
            if (int(turn.max()) + 1) * 2**bits >= min(LATEST_PS / tick_ps, 2**63):
                raise InputError("The rollovers of the time counter add up to over 107 days.")
            time_ps = time_ps + scaled(turn << bits, tick_ps)
        yield time_ps, channel


def _steps_back(time_ps: Times, before_ps: int) -> bool:
    return bool(
        time_ps[0] < before_ps - MAX_DISORDER_PS or (time_ps[1:] < time_ps[:-1] - MAX_DISORDER_PS).any()
    )


def _counter_bits(time_ps: Times, tick_ps: Fraction) -> int:
    """If the first step back leads from the top of a counter to its bottom, in a usual gap's time; or 0."""
    at = int(np.argmax(time_ps[1:] < time_ps[:-1] - MAX_DISORDER_PS))
    top_ps = int(time_ps[at])
    bottom_ps = int(time_ps[at + 1])
    bits = int((top_ps - bottom_ps) / tick_ps).bit_length()
    range_ps = 2**bits * tick_ps
    steps_ps = np.diff(time_ps)
    if len(forth_ps := steps_ps[steps_ps >= 0]) < 16 or bits > 62:
        return 0
    gap_ps = float(forth_ps.mean())
    lowest_ps = -range_ps / 2 if bottom_ps < 0 else 0
    fits = lowest_ps <= bottom_ps and top_ps < lowest_ps + range_ps
    return bits if fits and range_ps - (top_ps - bottom_ps) <= 20 * gap_ps <= range_ps / 4 else 0


def comes_by_channel(pieces: Iterable[Tags]) -> bool:
    """Whether the time first steps back where another channel takes over. Reads only until that is plain."""
    changes = 0
    last = (np.empty(0, np.int64), np.empty(0, np.int32))
    latest_ps: dict[int, int] = {}
    for piece in pieces:
        time_ps = np.r_[last[0], piece[0]]
        channel = np.r_[last[1], piece[1]]
        back = np.flatnonzero(time_ps[1:] < time_ps[:-1] - MAX_DISORDER_PS)
        end = int(back[0]) + 1 if len(back) else len(time_ps)
        ends = np.flatnonzero(channel[1:end] != channel[: end - 1])
        if (changes := changes + len(ends)) > _CHANGES_THAT_SHOW_ORDER:
            return False
        latest_ps |= {int(channel[at]): int(time_ps[at]) for at in (*ends, end - 1)}
        if len(back):
            if int(channel[end]) in latest_ps:
                return bool(time_ps[end] >= latest_ps[int(channel[end])])
            return changes < len(latest_ps)  # no channel has come twice
        last = time_ps[-1:], channel[-1:]
    return False


def by_channel(pieces: Iterable[Tags], warn: Warn, on_progress: Callable[[float], None]) -> Pieces:
    """Deals the tags out to a temporary file for each channel, and merges those."""
    with ExitStack() as stack:
        files: dict[int, IO[bytes]] = {}
        for time_ps, channel in pieces:
            for number in np.unique(channel).tolist():
                if number not in files and len(files) == MOST_CHANNELS:
                    raise LimitError(
                        f"The tags are sorted by channel, and have over {MOST_CHANNELS} channels."
                    )
                try:
                    if number not in files:
                        files[number] = stack.enter_context(tempfile.TemporaryFile())
                    files[number].write(time_ps[channel == number].data)
                except OSError as error:
                    raise InputError(
                        f"Tags that are sorted by channel need 8 bytes each in {tempfile.gettempdir()}: "
                        f"{error.strerror}. Make room, or set TMPDIR to another folder."
                    ) from None
        total = sum(file.tell() for file in files.values()) // 8
        done = 0
        lanes = [without_padding(_read_back(file, number), warn, True) for number, file in files.items()]
        for piece in merged(lanes, warn):
            on_progress((done := done + len(piece[0])) / total)
            yield piece


def _read_back(file: IO[bytes], channel: int) -> Iterator[Tags]:
    file.seek(0)
    while data := file.read(4 * BLOCK_TAGS):
        yield np.frombuffer(data, np.int64), np.full(len(data) // 8, channel, np.int32)


class _Queue:
    """The next tags of one of several streams."""

    def __init__(self, pieces: Pieces) -> None:
        self._pieces = pieces
        self.ended = False
        self.time_ps = np.empty(0, np.int64)
        self.channel = np.empty(0, np.int32)
        self.count = 0
        self.number = 0
        self.first_ps = LATEST_PS
        self.latest_ps = -LATEST_PS

    def fill(self) -> None:
        if len(self.time_ps) or self.ended:
            return
        if (piece := next(self._pieces, None)) is None:
            self.ended = True
            return
        time_ps, channel = piece
        if time_ps[0] < self.latest_ps or (time_ps[1:] < time_ps[:-1]).any():
            # Merging sorts, which would hide a counter that rolls over.
            if (time_ps < np.maximum(np.maximum.accumulate(time_ps), self.latest_ps) - MAX_DISORDER_PS).any():
                raise InputError(f"Channel {channel[0]}: {disorder_error(time_ps, self.latest_ps)}")
            order = np.argsort(time_ps, kind="stable")
            time_ps = time_ps[order]
            channel = channel[order]
        self.time_ps = time_ps
        self.channel = channel
        self.number = int(channel[0])
        self.count = self.count + len(time_ps)
        self.first_ps = min(self.first_ps, int(time_ps[0]))
        self.latest_ps = max(self.latest_ps, int(time_ps[-1]))

    def take(self, until_ps: int) -> Tags:
        end = self.time_ps.searchsorted(until_ps, "right")
        taken = self.time_ps[:end], self.channel[:end]
        self.time_ps = self.time_ps[end:]
        self.channel = self.channel[end:]
        return taken


def merged(streams: Sequence[Pieces], warn: Warn) -> Pieces:
    """One stream from several, each of which is in order and has no empty piece."""
    with ExitStack() as stack:
        queues = [_Queue(stack.enter_context(closing(stream))) for stream in streams]
        while True:
            for queue in queues:
                queue.fill()
            if not (live := [queue for queue in queues if not queue.ended]):
                break
            until_ps = min(queue.latest_ps for queue in live)
            time_ps, channel = map(
                np.concatenate, zip(*(queue.take(until_ps) for queue in live), strict=True)
            )
            order = np.argsort(time_ps, kind="stable")
            yield time_ps[order], channel[order]
    _check_spans([queue for queue in queues if queue.count], warn)


def _check_spans(queues: Sequence[_Queue], warn: Warn) -> None:
    """A channel that was saved for only a part of the time would pass for a dim one."""
    whole_ps = max((q.latest_ps for q in queues), default=0) - min((q.first_ps for q in queues), default=0)
    for queue in queues:
        span_ps = queue.latest_ps - queue.first_ps
        if queue.count > 20 and whole_ps - span_ps > max(40 * span_ps / queue.count, 0.002 * whole_ps):
            warn(
                "incomplete_file",
                f"channel {queue.number} has tags for only {span_ps / 1e12:.4g} s of the "
                f"{whole_ps / 1e12:.4g} s, so its rates and coincidences are too low. Cut all channels to "
                "the time that they share",
            )
