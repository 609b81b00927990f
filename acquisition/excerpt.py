"""The first seconds of a device."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace

from pairscope.acquisition.jumps import believed
from pairscope_core.tags import SECOND_PS, Block, Device, TagBlock


def first_seconds(
    device: Device, seconds: float | None, on_progress: Callable[[float], object]
) -> Iterator[Block]:
    """All its blocks if `seconds` is None. `on_progress` gets the share that is done."""
    start_ps = None
    with closing(device.blocks()) as blocks:  # type: ignore[type-var]
        for block in believed(blocks):
            if start_ps is None:
                start_ps = block.since_ps
                if start_ps is None and isinstance(block, TagBlock) and len(block.time_ps):
                    start_ps = int(block.time_ps[0])
            if seconds is None or start_ps is None:
                on_progress(getattr(device, "progress", 0.0))
                yield block
                continue
            end_ps = start_ps + round(seconds * SECOND_PS)
            on_progress(min((block.until_ps - start_ps) / (end_ps - start_ps or 1), 1.0))
            yield replace(block, until_ps=min(block.until_ps, end_ps))
            if block.until_ps >= end_ps:
                return
