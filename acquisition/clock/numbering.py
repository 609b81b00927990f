"""Gives each sync tag its pulse number, in all three sync modes, and says which gaps cannot be trusted."""

import numpy as np
from numpy.typing import NDArray

from pairscope.acquisition.clock.base import MILLISECOND_PS
from pairscope.acquisition.clock.instructions import to_float, to_int
from pairscope.acquisition.clock.located import NEVER, ONE, ZERO, Times
from pairscope.acquisition.clock.period import TOLERANCE
from pairscope_core.compiled import hot, inlined
from pairscope_core.tags import SECOND_PS

# Filtered sync. A click that no sync tag follows within ORPHAN_PS shows that the sync is gone; with
# no clicks either, it cannot be told from darkness, which is believed for LONGEST_DARK_PS.
ORPHAN_PS = MILLISECOND_PS
LONGEST_DARK_PS = 10 * SECOND_PS
WANDER = 1e-6  # how far the period may be off, relatively, across one long gap

# Up to this divider the tolerance spans 0.1 % of the rate, more than a laser drifts: no need to follow it.
STEADY_DIVIDER = 256
# So many misfits among so many gaps show that the laser has changed.
MISFITS = 8
AMONG = 32
RUN = np.uint64(64)  # gaps that are tried at once

# What `number_tags` carries from one call to the next.
MEMORY = np.dtype(
    [
        ("period_ps", "f8"),
        ("time_ps", "f8"),  # that the period is averaged over
        ("pulses", "f8"),
        ("fresh_ps", "i8"),  # since the period was renewed
        ("fresh_pulses", "i8"),
        ("gaps", "i8"),  # since the first of the misfits
        ("misfits", "i8"),
        ("patient_until_ps", "i8"),  # misfits before this are borne with
    ]
)


def fresh_memory(period_ps: float, patient_until_ps: int = NEVER) -> NDArray[np.void]:
    return np.array([(period_ps, 0, 0, 0, 0, 0, 0, patient_until_ps)], MEMORY)


@hot
def holds_orphan(click_ps: Times, after_ps: int, before_ps: int) -> bool:
    low = ZERO
    high = np.uint64(len(click_ps))
    while low < high:
        middle = (low + high) >> ONE
        low, high = (middle + ONE, high) if click_ps[middle] < after_ps else (low, middle)
    return bool(low < len(click_ps) and click_ps[low] < before_ps)


@inlined
def _all_plain(sync_ps: Times, divider: int, period_ps: float, ring_ps: int, steps: Times) -> bool:
    """Whether `RUN` gaps are all short and trusted, in one vectorised pass that also gives their pulses."""
    units_per_ps = 1 / (divider * period_ps)
    doubts = 0
    for k in range(RUN):
        gap = to_float(min(sync_ps[k + ONE] - sync_ps[k], ORPHAN_PS + 1))
        step = np.floor(gap * units_per_ps + 0.5) * divider
        steps[k] = to_int(step)
        misfit = abs(gap - step * period_ps) > TOLERANCE * period_ps + WANDER * gap
        doubts += misfit | (step <= 0) | (gap < ring_ps) | (gap > ORPHAN_PS)
    return not doubts


@hot
def number_tags(
    sync_ps: Times,
    click_ps: Times,
    divider: int,
    filtered: bool,
    ring_ps: int,
    slack_ps: int,
    memory: NDArray[np.void],
    knot_ps: Times,
    knot_pulse: Times,
    known: Times,
) -> tuple[int, int, int, bool]:
    """Add a knot to the first for each of `sync_ps[1:]` that is no ringing, and rows to `known`.

    Returns how many tags were used, how many knots and rows there are, and whether it stopped for misfits.
    """
    kept = memory[0]
    period_ps = kept["period_ps"]
    fresh_ps = kept["fresh_ps"]
    fresh_pulses = kept["fresh_pulses"]
    follow = filtered or divider > STEADY_DIVIDER
    wander = WANDER if filtered else 0.0
    units_per_ps = 1 / (divider * period_ps)
    gaps = kept["gaps"]
    changed = False
    start = knot_ps[0]
    number = 0
    knots = ONE
    rows = 0
    used = ZERO
    plain_until = ZERO
    known[0, 0] = start
    known[0, 2] = 0
    knot_pulse[0] = 0
    while used + ONE < len(sync_ps) and not changed:
        if filtered and used >= plain_until and used + RUN < len(sync_ps) and start == sync_ps[used]:
            steps = knot_pulse[knots : knots + RUN]
            if _all_plain(sync_ps[used : used + RUN + ONE], divider, period_ps, ring_ps, steps):
                # Up to the gap that renews the period, which is left to the code below.
                before = number
                count = ZERO
                renewal_ps = start + MILLISECOND_PS - fresh_ps
                for k in range(RUN):
                    count += np.uint64(sync_ps[used + k + ONE] < renewal_ps)
                for k in range(count):
                    knot_ps[knots + k] = sync_ps[used + k + ONE]
                for k in range(count):
                    steps[k] = number = number + steps[k]
                used = used + count
                knots = knots + count
                gaps = gaps + np.int64(count)
                fresh_ps = fresh_ps + sync_ps[used] - start
                fresh_pulses = fresh_pulses + number - before
                start = sync_ps[used]
                if count == RUN:
                    continue
            else:
                plain_until = used + RUN
        used += ONE
        end = sync_ps[used]
        if end - sync_ps[used - ONE] < ring_ps:
            continue
        gap = end - start
        gaps = gaps + 1
        step = int(gap * units_per_ps + 0.5) * divider if filtered else divider
        trusted = step > 0 and abs(gap - step * period_ps) <= TOLERANCE * period_ps + wander * gap
        if filtered and gap > ORPHAN_PS and trusted:
            orphan = holds_orphan(click_ps, start + slack_ps, end - ORPHAN_PS - slack_ps)
            trusted = gap <= LONGEST_DARK_PS and not orphan
        if trusted:
            number += step
            fresh_ps = fresh_ps + gap
            fresh_pulses = fresh_pulses + step
            if follow and fresh_ps >= MILLISECOND_PS:
                time_ps = kept["time_ps"] + fresh_ps
                pulses = kept["pulses"] + fresh_pulses
                period_ps = time_ps / pulses
                units_per_ps = 1 / (divider * period_ps)
                kept["time_ps"] = 0.9 * time_ps
                kept["pulses"] = 0.9 * pulses
                fresh_ps = 0
                fresh_pulses = 0
        else:
            known[rows, 1] = start
            known[rows, 3] = number
            rows += known[rows, 0] < start
            number += max(int(gap / period_ps + 0.5), 1)
            known[rows, 0] = end
            known[rows, 2] = number
            if gaps > AMONG:
                gaps = kept["misfits"] = 0
            kept["misfits"] += 1
            changed = kept["misfits"] >= MISFITS and end >= kept["patient_until_ps"]
        knot_ps[knots] = end
        knot_pulse[knots] = number
        start = end
        knots = knots + ONE
    known[rows, 1] = start
    known[rows, 3] = number
    rows += known[rows, 0] < start
    kept["period_ps"] = period_ps
    kept["fresh_ps"] = fresh_ps
    kept["fresh_pulses"] = fresh_pulses
    kept["gaps"] = gaps
    return np.int64(used), np.int64(knots), rows, changed  # type: ignore[return-value]
