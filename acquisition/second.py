"""What the counter makes of a stretch of device time."""

from dataclasses import dataclass, field
from operator import add

import numpy as np
from numpy.typing import NDArray

from pairscope_core.records.frame import measured_rate_hz
from pairscope_core.records.notice import Notice
from pairscope_core.records.tally import Tally
from pairscope_core.side_peaks import MASKS, NO_SIDE_PEAKS

NEAR = 64  # shifts below this are counted one by one
SIDES = tuple(MASKS)


@dataclass(frozen=True, slots=True)
class Shifted:
    """Coincidences of a click in a counted pulse with one in the same or a later pulse, vetoed or not.

    `earlier` and `later` are places in `SIDES`. Of the first index, 0 is all such coincidences. 1 leaves out
    those whose later side clicked in the earlier pulse too, and with them its dead time and afterpulses.
    """

    counts: NDArray[np.int64]
    """[which, earlier, later, shift]"""
    chance: NDArray[np.float64]
    """[which, earlier, later]: what light that is steady within each frame would give at one shift.
    A third `which` is for all the side peaks together."""

    @classmethod
    def empty(cls) -> "Shifted":
        return cls(
            np.zeros((2, len(SIDES), len(SIDES), NEAR), np.int64), np.zeros((3, len(SIDES), len(SIDES)))
        )

    def __add__(self, other: "Shifted") -> "Shifted":
        return Shifted(self.counts + other.counts, self.chance + other.chance)

    def between(self, first: str, second: str, which: int) -> tuple[NDArray[np.int64], float]:
        """The counts with the second side from NEAR − 1 pulses earlier to as many later, and the chance."""
        a, b = SIDES.index(first), SIDES.index(second)
        counts, chance = self.counts[which], self.chance[which]
        return np.r_[counts[b, a, :0:-1], counts[a, b]], float(chance[a, b] + chance[b, a]) / 2


@dataclass(frozen=True, slots=True)
class Second:
    """A frame before the store gives it a run and a number. A recording's last one may be short."""

    counts: tuple[int, ...] = (0,) * 16
    pulses_vetoed: int = 0
    duration_ps: int = 0
    lost_ps: int = 0
    singles: tuple[int, ...] = (0,) * 4
    """All tags of each detector, in the gate or not."""
    start_ps: int = 0
    notices: tuple[Notice, ...] = ()
    side_peaks: tuple[int, ...] = NO_SIDE_PEAKS
    """Empty in a frame that was stored without any."""
    shifted: Shifted | None = field(default=None, compare=False)
    """For the survey; it is not stored."""
    windows: tuple[int, ...] | None = None
    """Of a continuous pump, in the place of counts and side peaks."""
    window_ps: float | None = None
    behind_s: float = field(default=0.0, compare=False)
    """How long its last tags had waited when they were counted. It is not stored."""

    @property
    def has_counted(self) -> bool:
        return self.lost_ps < self.duration_ps if self.windows else any(self.counts)

    @property
    def tally(self) -> Tally:
        counted_s = (self.duration_ps - self.lost_ps) / 1e12
        if self.windows:
            return Tally.of_windows(self.windows, counted_s, self.window_ps)
        return Tally.of_frame(self.counts, counted_s, self.side_peaks or None)

    @property
    def pump_rate_hz(self) -> float | None:
        return measured_rate_hz(
            sum(self.counts) + self.pulses_vetoed, (self.duration_ps - self.lost_ps) / 1e12
        )

    def __add__(self, later: "Second") -> "Second":
        first, second = self.shifted, later.shifted
        these, those = self.windows, later.windows
        return Second(
            tuple(map(add, self.counts, later.counts)),
            self.pulses_vetoed + later.pulses_vetoed,
            self.duration_ps + later.duration_ps,
            self.lost_ps + later.lost_ps,
            tuple(map(add, self.singles, later.singles)),
            self.start_ps,
            tuple({notice.code: notice for notice in self.notices + later.notices}.values()),
            tuple(map(add, self.side_peaks, later.side_peaks)),
            first + second if first and second else first or second,
            tuple(map(add, these, those)) if these and those else these or those,
            self.window_ps or later.window_ps,
        )
