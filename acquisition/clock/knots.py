"""Locates clicks between knots: moments whose pulse numbers are known, with evenly spaced pulses between.

Pulse j of a gap that holds m pulses comes at j·gap/m. Clicks are placed on that fraction exactly.
"""

from typing import Any

import numpy as np

from pairscope.acquisition.clock.instructions import to_float, to_int
from pairscope.acquisition.clock.located import ONE, ZERO, Bytes, Clicks, Located, Times, with_room
from pairscope_core.compiled import hot, inlined

BATCH = 512  # clicks at a time, whose gaps stay in the fastest cache
STRETCH = np.uint64(BATCH // 4)


@inlined
def _seek(knot_ps: Times, i: np.uint64, time_ps: int) -> np.uint64:
    """The gap that holds `time_ps`, or the first or last of all, walking from gap `i`."""
    last = np.uint64(len(knot_ps) - 2)
    while i < last and knot_ps[i + ONE] <= time_ps:
        i += ONE
    while knot_ps[i] > time_ps and i:
        i -= ONE
    return i


@inlined
def _seek_far(knot_ps: Times, i: np.uint64, time_ps: int) -> np.uint64:
    """The same for a later time, in halving strides."""
    last = np.uint64(len(knot_ps) - 2)
    stride = np.uint64(128)
    while stride:
        i += stride * np.uint64((i + stride <= last) & (knot_ps[min(i + stride, last)] <= time_ps))
        stride >>= ONE
    return _seek(knot_ps, i, time_ps)


@inlined
def _step(knot_ps: Times, i: np.uint64, click_ps: Times, found: Times, c: Any) -> np.uint64:
    """Finds the gap of a click before the last knot, which is most likely gap `i` or the next."""
    i += np.uint64(knot_ps[i + ONE] <= click_ps[c])
    while knot_ps[i + ONE] <= click_ps[c]:
        i += ONE
    found[c] = i
    return i


@hot
def _measure_even(knot_ps: Times, pulses: int, click_ps: Times, i: np.uint64, scratch: Times) -> np.uint64:
    """Where every gap holds so many `pulses`. All gaps are first guessed, from knot `i` and the mean rate."""
    since = scratch[0]
    gap = scratch[1]
    steps = scratch[2]
    first = scratch[3]
    size = np.uint64(len(click_ps))
    last = np.uint64(len(knot_ps) - 2)
    anchor = float(i)
    anchor_ps = knot_ps[i]
    gaps_per_ps = (last + ONE) / (knot_ps[-1] - knot_ps[0])
    for c in range(size):
        first[c] = to_int(max(anchor + to_float(click_ps[c] - anchor_ps) * gaps_per_ps, 0.0))
    for c in range(size):
        i = min(np.uint64(first[c]), last)
        if np.uint64(click_ps[c] - knot_ps[i]) >= np.uint64(knot_ps[i + ONE] - knot_ps[i]):
            i = _seek(knot_ps, i, click_ps[c])
        since[c] = click_ps[c] - knot_ps[i]
        gap[c] = knot_ps[i + ONE] - knot_ps[i]
        first[c] = i * np.uint64(pulses)
    for c in range(size):
        steps[c] = pulses
    return i


@hot
def _measure_uneven(
    knot_ps: Times, knot_pulse: Times, click_ps: Times, i: np.uint64, scratch: Times
) -> np.uint64:
    since = scratch[0]
    gap = scratch[1]
    steps = scratch[2]
    found = scratch[3]
    if len(click_ps) == BATCH and click_ps[-1] < knot_ps[-1]:
        # A filtered sync has a tag after each click, or after a few. Each step waits for the one before,
        # so four stretches of clicks are walked side by side.
        for c in range(ZERO, np.uint64(BATCH), STRETCH):
            found[c] = i = _seek_far(knot_ps, i, click_ps[c])
        first = np.uint64(found[0])
        second = np.uint64(found[STRETCH])
        third = np.uint64(found[STRETCH + STRETCH])
        for c in range(ONE, STRETCH):
            first = _step(knot_ps, first, click_ps, found, c)
            second = _step(knot_ps, second, click_ps, found, c + STRETCH)
            third = _step(knot_ps, third, click_ps, found, c + STRETCH + STRETCH)
            i = _step(knot_ps, i, click_ps, found, c + STRETCH + STRETCH + STRETCH)
    else:
        for c in range(np.uint64(len(click_ps))):
            found[c] = i = _seek(knot_ps, i, click_ps[c])
    for c in range(np.uint64(len(click_ps))):
        at = np.uint64(found[c])
        since[c] = click_ps[c] - knot_ps[at]
        gap[c] = knot_ps[at + ONE] - knot_ps[at]
        found[c] = knot_pulse[at]
        steps[c] = knot_pulse[at + ONE] - knot_pulse[at]
    return i


@hot
def _place_in_doubles(scratch: Times, base: int, pulse: Times, phase_ps: Times) -> bool:
    """Returns whether the products were small enough to be exact. Then so is each quotient's whole part."""
    since = scratch[0]
    gap = scratch[1]
    steps = scratch[2]
    first = scratch[3]
    longest = most = 0  # bounds, from all the bits that are ever set
    for c in range(len(pulse)):
        m = to_float(steps[c])
        whole = to_float(gap[c])
        product = to_float(since[c]) * m
        j = np.floor(product / whole)
        pulse[c] = base + first[c] + to_int(j)
        phase_ps[c] = to_int((product - j * whole) / m)
        longest = longest | since[c] | gap[c]
        most = most | steps[c]
    return 0 <= float(longest) * most < 2.0**51


@hot
def _place_in_integers(scratch: Times, base: int, pulse: Times, phase_ps: Times) -> None:
    """For gaps of any length. Floating point only supplies a first guess."""
    since = scratch[0]
    gap = scratch[1]
    steps = scratch[2]
    first = scratch[3]
    for c in range(len(pulse)):
        m = steps[c]
        whole = gap[c]
        j = int(np.floor(float(since[c]) * m / whole))
        rest = since[c] * m - j * whole  # the products may wrap round; their small difference is exact
        wrong = np.int64(rest >= whole) - np.int64(rest < 0)
        pulse[c] = base + first[c] + j + wrong
        phase_ps[c] = (rest - wrong * whole) // m


@hot
def _locate(
    knot_ps: Times,
    knot_pulse: Times,
    base: int,
    even: bool,
    click_ps: Times,
    scratch: Times,
    pulse: Times,
    phase_ps: Times,
) -> None:
    """First each click's gap is measured into `scratch`: the time since it began, its length, its pulses and
    its first pulse. The rest is one vectorised pass."""
    i = ZERO
    for start in range(0, len(click_ps), BATCH):
        end = min(start + BATCH, len(click_ps))
        if even:
            i = _measure_even(knot_ps, knot_pulse[1], click_ps[start:end], i, scratch)
        else:
            i = _measure_uneven(knot_ps, knot_pulse, click_ps[start:end], i, scratch)
        if not _place_in_doubles(scratch, base, pulse[start:end], phase_ps[start:end]):
            _place_in_integers(scratch, base, pulse[start:end], phase_ps[start:end])


class Interpolator:
    """Owns the buffers that located clicks are handed on in."""

    def __init__(self) -> None:
        self.pulse = 0
        """The number of the last knot."""
        self._scratch = np.empty((4, BATCH), np.int64)
        self._pulse: Times = np.empty(0, np.int64)
        self._phase_ps: Times = np.empty(0, np.int64)

    def locate(
        self,
        knot_ps: Times,
        knot_pulse: Times,
        known: Times,
        period_ps: float,
        click_ps: Times,
        detector: Bytes,
        even: bool = False,
    ) -> Located:
        """Pulses count from the first knot, which is the last of the call before. The clicks are in order,
        at their times less the beginning of their slots. `even` says that all gaps hold as many pulses."""
        base = self.pulse
        size = len(click_ps)
        self.pulse += int(knot_pulse[-1])
        self._pulse = with_room(self._pulse, size)
        self._phase_ps = with_room(self._phase_ps, size)
        _locate(knot_ps, knot_pulse, base, even, click_ps, self._scratch, self._pulse, self._phase_ps)
        start_ps = int(knot_ps[0])
        end_ps = int(knot_ps[-1])
        after = self.pulse

        def first_pulse_from(time_ps: int) -> int:
            if not start_ps < time_ps < end_ps:
                return base if time_ps <= start_ps else after
            i = int(knot_ps.searchsorted(time_ps)) - 1
            (from_ps, to_ps) = knot_ps[i : i + 2].tolist()
            (first, last) = knot_pulse[i : i + 2].tolist()
            return int(base + first - (from_ps - time_ps) * (last - first) // (to_ps - from_ps))

        clicks = Clicks(self._pulse[:size], self._phase_ps[:size], detector)
        return Located(
            start_ps, end_ps, period_ps, clicks, np.add(known, (0, 0, base, base)), first_pulse_from
        )
