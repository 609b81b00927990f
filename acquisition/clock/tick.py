"""Learns the tagger's time step from the first clicks."""

import numpy as np

from pairscope.acquisition.clock.spectrum import tick_ps
from pairscope_core.settings import Settings
from pairscope_core.tags import Block, TagBlock

ENOUGH_CLICKS = 48  # of one detector
LOOKED_AT = 1 << 16  # of a block's tags


class TickFinder:
    def __init__(self, settings: Settings) -> None:
        self._seen = {one.channel: np.empty(0, np.int64) for one in settings.detectors.values()}
        self._coarsest_ps = settings.gate.width_ps  # a longer step is the pump's, in tags with no jitter

    def add(self, block: Block) -> float | None:
        """The step, once it is known."""
        values = (block.time_ps if isinstance(block, TagBlock) else block.delay_ps)[:LOOKED_AT]
        for channel, earlier in self._seen.items():
            own = values[block.channel[:LOOKED_AT] == channel][: 4 * ENOUGH_CLICKS]
            self._seen[channel] = seen = np.r_[earlier, own]
            if len(seen) >= ENOUGH_CLICKS:
                return step_ps if (step_ps := tick_ps(seen)) <= self._coarsest_ps else 1.0
        return None
