"""What the counter makes of a stretch of device time."""

from dataclasses import dataclass, field
from operator import add

import numpy as np
from numpy.typing import NDArray

from pairscope_core.records.frame import measured_rate_hz
from pairscope_core.records.notice import Notice
from pairscope_core.records.tally import Tally
from pairscope_core.side_peaks import NO_SIDE_PEAKS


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
    histogram: NDArray[np.int64] | None = field(default=None, compare=False)
    notices: tuple[Notice, ...] = ()
    side_peaks: tuple[int, ...] = NO_SIDE_PEAKS

    @property
    def tally(self) -> Tally:
        return Tally.of_frame(self.counts, (self.duration_ps - self.lost_ps) / 1e12, self.side_peaks)

    @property
    def pump_rate_hz(self) -> float | None:
        return measured_rate_hz(
            sum(self.counts) + self.pulses_vetoed, (self.duration_ps - self.lost_ps) / 1e12
        )

    def __add__(self, later: "Second") -> "Second":
        first, second = self.histogram, later.histogram
        return Second(
            tuple(map(add, self.counts, later.counts)),
            self.pulses_vetoed + later.pulses_vetoed,
            self.duration_ps + later.duration_ps,
            self.lost_ps + later.lost_ps,
            tuple(map(add, self.singles, later.singles)),
            self.start_ps,
            second if first is None else first if second is None else first + second,
            tuple({notice.code: notice for notice in self.notices + later.notices}.values()),
            tuple(map(add, self.side_peaks, later.side_peaks)),
        )
