"""What all tags must be, wherever they come from: nearly in order, and not heaped on one instant."""

import numpy as np
from numpy.typing import NDArray

from pairscope_core.errors import InputError, LimitError
from pairscope_core.tags import MAX_DISORDER_PS, Block, PulseTrain, TagBlock

MOST_AT_ONCE = 10_000
"""Tags within MAX_DISORDER_PS, all of which must be held to be sorted. The fastest taggers give 1,000."""
_STRIDE = MOST_AT_ONCE // 2


class Crowding:
    """Looks at every 5,000th tag, which costs nothing."""

    def __init__(self) -> None:
        self._skip = 0
        self._marks_ps = np.empty(0, np.int64)

    def check_block(self, block: Block, train: PulseTrain | None) -> None:
        if isinstance(block, TagBlock):
            self.check(block.time_ps)
        elif train:
            at = self._next_marks(len(block.pulse))
            self._look((block.pulse[at] * train.period_ps).astype(np.int64) + block.delay_ps[at])

    def check(self, time_ps: NDArray[np.int64]) -> None:
        self._look(time_ps[self._next_marks(len(time_ps))])

    def _next_marks(self, count: int) -> slice:
        marks = slice(self._skip, None, _STRIDE)
        self._skip = (self._skip - count) % _STRIDE
        return marks

    def _look(self, marks_ps: NDArray[np.int64]) -> None:
        marks = np.concatenate([self._marks_ps, marks_ps])
        self._marks_ps = marks[-2:]
        for place in (abs(marks[2:] - marks[:-2]) < MAX_DISORDER_PS).nonzero()[0].tolist():
            if np.ptp(marks[place : place + 3]) < MAX_DISORDER_PS:
                raise crowd_error(int(marks[place + 2]))


def crowd_error(time_ps: int) -> LimitError:
    return LimitError(
        f"More than {MOST_AT_ONCE:,} tags lie at one instant (within 1 µs of {time_ps} ps), which no time "
        "tagger records. Check that these are the times, that they have all their digits, and their unit."
    )


def disorder_error(time_ps: NDArray[np.int64], before_ps: int) -> InputError:
    """For the first step back that is too large. Sorting would mix unrelated tags, so it is not advised."""
    latest = np.maximum(np.maximum.accumulate(time_ps), before_ps)
    at = int(np.argmax(time_ps < latest - MAX_DISORDER_PS))
    now_ps = int(time_ps[at])
    latest_ps = int(latest[at])
    if now_ps == 0 and not time_ps[at + 1 : at + 2].any():
        advice = (
            "If the zeros only fill up a buffer, remove them. If a new recording begins, analyse it alone"
        )
    elif now_ps < latest_ps / 2:
        advice = (
            "The time counter has rolled over or was reset. Add its full range at each rollover, or, if "
            "these are several recordings joined together, analyse each alone. Do not sort them: that would "
            "mix tags from different times"
        )
    else:
        advice = (
            "If one clock timed them all and they were only saved out of turn, sort them by time. If they "
            "are several recordings joined together, analyse each alone"
        )
    return InputError(
        f"The tags are out of order: {now_ps} ps comes after {latest_ps} ps. Steps back of up to "
        f"{MAX_DISORDER_PS:,} ps are sorted, but this is more. {advice}."
    )
