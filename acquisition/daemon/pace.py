"""How a device's time relates to the computer's monotonic clock. Frames are never cut by it."""

import math
import time
from typing import Protocol

from pairscope.acquisition.second import Second
from pairscope_core.supervision import Supervision
from pairscope_core.tags import Block, TagBlock


class Pace(Protocol):
    doubt_s: float
    """How much earlier than `admit` says a second may have begun."""
    behind_s: float
    """How long the newest block had to wait for us, as far as can be told."""

    def note(self, block: Block) -> None:
        """A block has just arrived."""

    def reach(self, time_ps: int, into_frame_ps: int) -> float:
        """Wait until this moment of the frame under way is due, and return how many seconds ago that was.

        That is below zero if the stage was stopped first.
        """

    def admit(self, second: Second) -> tuple[float, float]:
        """Wait until the second is due, and return when it began and ended."""


class OwnPace:
    """A real tagger. The block that came most promptly ties its time to ours."""

    doubt_s = 0.25  # for USB or the network
    DRIFT = 1e-4  # between two quartz clocks, at worst
    SLACK = 0.1  # for the age of rates: a driver whose time runs a little slow must not be stale for ever

    def __init__(self) -> None:
        self._offset_s = math.inf
        self._noted = time.monotonic()
        self._recent_offset_s = math.inf
        self.behind_s = 0.0

    def note(self, block: Block) -> None:
        now = time.monotonic()
        passed_s = now - self._noted
        offset_s = now - block.until_ps / 1e12
        if isinstance(block, TagBlock) and block.is_fresh:
            self._offset_s = self._recent_offset_s = offset_s
        self._offset_s = min(self._offset_s + self.DRIFT * passed_s, offset_s)
        self._recent_offset_s = min(self._recent_offset_s + self.SLACK * passed_s, offset_s)
        self._noted = now
        self.behind_s = offset_s - self._offset_s

    def reach(self, time_ps: int, into_frame_ps: int) -> float:
        return max(time.monotonic() - self._recent_offset_s - time_ps / 1e12, 0.0)

    def admit(self, second: Second) -> tuple[float, float]:
        began = self._offset_s + second.start_ps / 1e12
        return began, began + second.duration_ps / 1e12


class SetPace:
    """The simulator or a replay, at `speed` times real time; 0 is as fast as it can go."""

    doubt_s = behind_s = 0.0
    MOST_BEHIND_S = 2.0  # a longer delay is not made up for
    REST = 0.08  # of a frame: making the next one at once would compete with estimating the last

    def __init__(self, speed: float, supervision: Supervision) -> None:
        self._speed = speed
        self._supervision = supervision
        self._due: float | None = None

    def note(self, block: Block) -> None:
        if self._due is None:
            self._due = time.monotonic()
        elif self._speed:
            self._supervision.stop.wait(
                min(self._due + self.REST / self._speed - time.monotonic(), self.REST)
            )

    def reach(self, time_ps: int, into_frame_ps: int) -> float:
        if not self._speed:
            return 0.0
        due = self._began() + into_frame_ps / 1e12 / self._speed
        self._wait_until(due)
        return -1.0 if self._supervision.stop.is_set() else max(time.monotonic() - due, 0.0)

    def admit(self, second: Second) -> tuple[float, float]:
        now = time.monotonic()
        began = self._began()
        # A longer frame is empty time in a recording, which nobody wants to wait for.
        self._due = began + min(second.duration_ps / 1e12, 1) / self._speed if self._speed else now
        self._wait_until(self._due)
        return began, self._due

    def _began(self) -> float:
        """When the frame under way did. Its own length, spent waiting for its tenths, is no delay."""
        now = time.monotonic()
        length_s = 1 / self._speed if self._speed else 0.0
        return max(self._due or now, now - length_s - self.MOST_BEHIND_S)

    def _wait_until(self, due: float) -> None:
        while (wait_s := due - time.monotonic()) > 0 and not self._supervision.stop.wait(min(wait_s, 1.0)):
            self._supervision.beat()


class StepPace:
    """A stepped simulator, whose seconds come the moment that they are made."""

    doubt_s = behind_s = 0.0

    def note(self, block: Block) -> None:
        pass

    def reach(self, time_ps: int, into_frame_ps: int) -> float:
        return 0.0

    def admit(self, second: Second) -> tuple[float, float]:
        now = time.monotonic()
        return now, now
