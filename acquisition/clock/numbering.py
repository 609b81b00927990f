"""Gives each sync tag its pulse number, in all three sync modes, and says which gaps cannot be trusted."""

import numpy as np
from numpy.typing import NDArray

from acquisition.clock.base import MILLISECOND_PS
from acquisition.clock.located import NEVER, ONE, ZERO, Times
from acquisition.clock.period import TOLERANCE
from pairscope_core.compiled import hot
from pairscope_core.tags import SECOND_PS

# Filtered sync. A click that no sync tag follows within ORPHAN_PS shows that the sync is gone; with
# no clicks either, it cannot be told from darkness, which is believed for LONGEST_DARK_PS.
ORPHAN_PS = MILLISECOND_PS
LONGEST_DARK_PS = 10 * SECOND_PS
WANDER = 1e-6  # how far the period may be off, relatively, across one long gap

# Up to this divider the tolerance spans 0.1 % of the rate, more than a laser drifts: no need to follow it.
STEADY_DIVIDER = 256
# So many misfits among so many gaps show that the laser has changed.
MISFITS, AMONG = 8, 32

# What `number_tags` carries from one call to the next.
MEMORY = np.dtype(
    [
        ("period_ps", "f8"),
        ("time_ps", "f8"),  # that the period is averaged over
        ("pulses", "f8"),
        ("fresh_ps", "f8"),  # since the period was renewed
        ("gaps", "i8"),  # since the first of the misfits
        ("misfits", "i8"),
        ("patient_until_ps", "i8"),  # misfits before this are borne with
    ]
)


def fresh_memory(period_ps: float, patient_until_ps: int = NEVER) -> NDArray[np.void]:
    return np.array([(period_ps, 0, 0, 0, 0, 0, patient_until_ps)], MEMORY)


@hot
def holds_orphan(click_ps: Times, after_ps: int, before_ps: int) -> bool:
    low, high = ZERO, np.uint64(len(click_ps))
    while low < high:
        middle = (low + high) >> ONE
        low, high = (middle + ONE, high) if click_ps[middle] < after_ps else (low, middle)
    return bool(low < len(click_ps) and click_ps[low] < before_ps)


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
    period_ps, time_ps, pulses, fresh_ps = (
        kept["period_ps"],
        kept["time_ps"],
        kept["pulses"],
        kept["fresh_ps"],
    )
    follow, wander = filtered or divider > STEADY_DIVIDER, WANDER if filtered else 0.0
    units_per_ps, gaps, changed = 1 / (divider * period_ps), kept["gaps"], False
    start, number, knots, rows, used = knot_ps[0], 0, ONE, 0, ZERO
    known[0, 0], known[0, 2], knot_pulse[0] = start, 0, 0
    while used + ONE < len(sync_ps) and not changed:
        used += ONE
        end = sync_ps[used]
        if end - sync_ps[used - ONE] < ring_ps:
            continue
        gap, gaps = end - start, gaps + 1
        step = int(gap * units_per_ps + 0.5) * divider if filtered else divider
        trusted = step > 0 and abs(gap - step * period_ps) <= TOLERANCE * period_ps + wander * gap
        if filtered and gap > ORPHAN_PS and trusted:
            orphan = holds_orphan(click_ps, start + slack_ps, end - ORPHAN_PS - slack_ps)
            trusted = gap <= LONGEST_DARK_PS and not orphan
        if trusted:
            number += step
            time_ps, pulses, fresh_ps = time_ps + gap, pulses + step, fresh_ps + gap
            if follow and fresh_ps >= MILLISECOND_PS:
                period_ps = time_ps / pulses
                units_per_ps = 1 / (divider * period_ps)
                time_ps, pulses, fresh_ps = 0.9 * time_ps, 0.9 * pulses, 0.0
        else:
            known[rows, 1], known[rows, 3] = start, number
            rows += known[rows, 0] < start
            number += max(int(gap / period_ps + 0.5), 1)
            known[rows, 0], known[rows, 2] = end, number
            if gaps > AMONG:
                gaps = kept["misfits"] = 0
            kept["misfits"] += 1
            changed = kept["misfits"] >= MISFITS and end >= kept["patient_until_ps"]
        knot_ps[knots], knot_pulse[knots] = end, number
        start, knots = end, knots + ONE
    known[rows, 1], known[rows, 3] = start, number
    rows += known[rows, 0] < start
    kept["period_ps"], kept["time_ps"], kept["pulses"], kept["fresh_ps"] = (
        period_ps,
        time_ps,
        pulses,
        fresh_ps,
    )
    kept["gaps"] = gaps
    return np.int64(used), np.int64(knots), rows, changed  # type: ignore[return-value]
