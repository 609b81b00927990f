"""The 32-bit records of PicoQuant's instruments, and their decoding.

The tests hold this decoding to ptufile's. We cannot use that: it reports a T2 file's sync input as
detector 0, and it forgets the overflows from one piece of a file to the next.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from ptufile import PtuRecordType

from pairscope.acquisition.clock.instructions import to_float, to_int
from pairscope_core.compiled import inlined, kernel

Records = NDArray[np.uint32]
Times = NDArray[np.int64]
Channels = NDArray[np.int32]

FRACTION_BITS = 16


class RecordBits(NamedTuple):
    """The fields of a record, from its lowest bit: ticks, in T3 a delay, and a code for its kind."""

    tick_bits: int
    delay_bits: int
    wrap_ticks: int
    """What one overflow adds."""
    overflow_code: int
    overflow_mask: int
    """Bits that are clear in an overflow, and set in a marker with the same code."""
    wraps_mask: int
    """Bits in which an overflow record says how many overflows it stands for."""
    first_detector: int
    detectors: int
    sync_code: int = -1


_T2 = RecordBits(25, 0, 1 << 25, 127, 0, (1 << 25) - 1, 0, 64, sync_code=64)
_T3 = RecordBits(10, 15, 1 << 10, 127, 0, (1 << 10) - 1, 0, 64)
LAYOUTS = {kind: _T3 if kind.name.endswith("T3") else _T2 for kind in PtuRecordType} | {
    PtuRecordType.PicoHarpT2: RecordBits(28, 0, 210_698_240, 15, 0xF, 0, 0, 15),
    PtuRecordType.PicoHarpT3: RecordBits(16, 12, 1 << 16, 15, 0xFFF << 16, 0, 1, 14),
    PtuRecordType.HydraHarpT2: _T2._replace(wrap_ticks=33_552_000, wraps_mask=0),
    PtuRecordType.HydraHarpT3: _T3._replace(wraps_mask=0),
}


@kernel
def unwrap(records: Records, layout: RecordBits, base: int, ticks: Times) -> tuple[int, int]:
    """Drop the overflows from `records`, and put the others' ticks since the start in `ticks`.

    Returns how many remain, and the ticks that the overflows add up to, starting from `base`. Overflows
    come at random among the clicks; in separate loops they cost no branch that the processor must guess.
    """
    code_shift = layout.tick_bits + layout.delay_bits
    for i in range(records.size):
        record = np.int64(records[i])
        overflow = (record >> code_shift == layout.overflow_code) & (record & layout.overflow_mask == 0)
        ticks[i] = layout.wrap_ticks * max(int(record & layout.wraps_mask), 1) if overflow else 0
    count = np.uint64(0)
    step = 0
    for i in range(records.size):
        step = ticks[i]
        base += step
        ticks[count] = base
        records[count] = records[i]
        count += np.uint64(step == 0)
    if step:  # a last overflow stays, like a marker, to show how far time has come
        records[count] = layout.overflow_code << code_shift
        count += np.uint64(1)
    for i in range(int(count)):
        ticks[i] += records[i] & ((1 << layout.tick_bits) - 1)
    return np.int64(count), base  # type: ignore[return-value]


@inlined
def _ps(ticks: int, span_ps: int, bits: int) -> int:
    """⌈ticks × span_ps / 2^bits⌉, without the product that would overflow."""
    below = (1 << bits) - 1
    return (ticks >> bits) * span_ps + (((ticks & below) * span_ps + below) >> bits)


@kernel
def t2_tags(
    records: Records,
    ticks: Times,
    layout: RecordBits,
    span_ps: int,
    sync_channel: int,
    time_ps: Times,
    channel: Channels,
) -> tuple[int, int, int]:
    """Returns the numbers of tags, of those from the sync input, and of clicks on `sync_channel`."""
    count = syncs = namesakes = 0
    for i in range(records.size):
        code = records[i] >> layout.tick_bits
        is_sync = code == layout.sync_code
        is_click = code < layout.detectors
        time_ps[np.uint64(count)] = _ps(ticks[i], span_ps, FRACTION_BITS)
        channel[np.uint64(count)] = sync_channel if is_sync else code
        count += is_sync | is_click
        syncs += is_sync
        namesakes += is_click & (code == sync_channel)
    return count, syncs, namesakes


@kernel
def t3_clicks(
    records: Records,
    pulse: Times,
    layout: RecordBits,
    bin_ps: float,
    last: int,
    delay_ps: Times,
    channel: Channels,
) -> tuple[int, int]:
    """Drop the markers from `pulse`. Returns how many clicks remain, and the last pulse of any record."""
    size = count = np.uint64(records.size)
    for i in range(size):  # this is vectorised
        record = int(np.int64(records[i])) >> layout.tick_bits
        last = max(last, pulse[i])
        channel[i] = number = (record >> layout.delay_bits) - layout.first_detector
        delay_ps[i] = to_int(np.rint(to_float(record & ((1 << layout.delay_bits) - 1)) * bin_ps))
        count = min(count, size if 0 <= number < layout.detectors else np.uint64(i))
    for i in range(count, size):  # from the first marker
        pulse[count] = pulse[i]
        channel[count] = channel[i]
        delay_ps[count] = delay_ps[i]
        count += np.uint64(0 <= channel[i] < layout.detectors)
    return np.int64(count), last  # type: ignore[return-value]
