"""How a device's time relates to the computer's monotonic clock. Frames are never cut by it."""

import math
import time
from typing import Protocol

from acquisition.second import Second
from pairscope_core.lifeline import Lifeline
from pairscope_core.tags import Block


class Pace(Protocol):
    doubt_s: float
    """How much earlier than `admit` says a second may have begun."""

    def note(self, block: Block) -> None:
        """A block has just arrived."""

    def admit(self, second: Second) -> tuple[float, float]:
        """Wait until the second is due, and return when it began and ended."""


class OwnPace:
    """A real tagger. The block that came most promptly ties its time to ours."""

    doubt_s = 0.25  # for USB or the network
    DRIFT = 1e-4  # between two quartz clocks, at worst

    def __init__(self) -> None:
        self._offset_s, self._noted = math.inf, time.monotonic()

    def note(self, block: Block) -> None:
        now = time.monotonic()
        self._offset_s = min(self._offset_s + self.DRIFT * (now - self._noted), now - block.until_ps / 1e12)
        self._noted = now

    def admit(self, second: Second) -> tuple[float, float]:
        began = self._offset_s + second.start_ps / 1e12
        return began, began + second.duration_ps / 1e12


class SetPace:
    """The simulator or a replay, at `speed` times real time; 0 is as fast as it can go."""

    doubt_s = 0.0
    MOST_BEHIND_S = 2.0  # a longer delay is not made up for
    REST = 0.08  # of a frame: making the next one at once would compete with estimating the last

    def __init__(self, speed: float, lifeline: Lifeline) -> None:
        self._speed, self._lifeline = speed, lifeline
        self._due: float | None = None

    def note(self, block: Block) -> None:
        if self._due is None:
            self._due = time.monotonic()
        elif self._speed:
            self._lifeline.stop.wait(min(self._due + self.REST / self._speed - time.monotonic(), self.REST))

    def admit(self, second: Second) -> tuple[float, float]:
        now = time.monotonic()
        began = max(self._due or now, now - self.MOST_BEHIND_S)
        # A longer frame is empty time in a recording, which nobody wants to wait for.
        self._due = began + min(second.duration_ps / 1e12, 1) / self._speed if self._speed else now
        while (wait_s := self._due - time.monotonic()) > 0 and not self._lifeline.stop.wait(min(wait_s, 1.0)):
            self._lifeline.beat()
        return began, self._due
