"""The delays between two sorted lists of times. All else in this package counts what this gives."""

import numpy as np

from pairscope.acquisition.clock.located import Times
from pairscope_core.compiled import kernel

FARTHEST_PS = 11e6  # that is searched: two kilometres of fibre
MOST_DELAYS = 1 << 22  # that are held at once


@kernel
def _delays(first: Times, second: Times, reach: int, most: int) -> tuple[Times, int]:
    delays = np.empty(most, np.int64)
    found = 0
    start = 0
    for used in range(len(first)):
        while start < len(second) and second[start] < first[used] - reach:
            start += 1
        before = found
        for k in range(start, len(second)):
            if second[k] > first[used] + reach:
                break
            if found == most:
                return delays[:before], used
            delays[found] = second[k] - first[used]
            found += 1
    return delays[:found], len(first)


def delays_between(first: Times, second: Times, reach: float, most: int = MOST_DELAYS) -> tuple[Times, int]:
    """Up to `most` delays of the second after the first, and how many of the first they took."""
    return _delays(np.ascontiguousarray(first), np.ascontiguousarray(second), int(reach), most)


def by_shift(delays: Times, step: float, window: float, shifts: int) -> Times:
    """How many delays are in a window about 0, and about each of so many steps on either side."""
    whole = np.rint(delays / step)
    is_inside = (np.abs(delays - whole * step) <= window / 2) & (np.abs(whole) <= shifts)
    return np.bincount(whole[is_inside].astype(np.int64) + shifts, minlength=2 * shifts + 1)


def coincidences(first: Times, second: Times, about: float, step: float, window: float, shifts: int) -> Times:
    """The same, of two lists of times, about a delay."""
    delays, _ = delays_between(first + round(about), second, shifts * step + window / 2)
    return by_shift(delays, step, window, shifts)


def tick_of(delays_ps: Times) -> float:
    """The tagger's, as far as these delays show it. Times that were rounded to picoseconds stray by one."""
    sorted_ps = np.sort(delays_ps[:100_000])  # numpy's `unique` takes a hundred times as long
    distinct_ps = np.append(sorted_ps[:1], sorted_ps[1:][np.diff(sorted_ps) > 0])
    steps_ps = np.diff(distinct_ps)
    if len(starts_ps := distinct_ps[1:][steps_ps > 2]) < 2 or ((steps_ps[1:] + steps_ps[:-1]) < 4).sum() > 2:
        return 1.0
    steps_ps = np.diff(starts_ps)
    return float(steps_ps[steps_ps < 1.5 * steps_ps.min()].mean())
