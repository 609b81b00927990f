"""The compiled gate.

Clicks are first merged into *events*, one for each pulse that has any. An event holds its pulse, its pattern,
the last pulse that it or an earlier one vetoes, and how many pulses have been vetoed up to that one.
"""

import numpy as np
from numpy.typing import NDArray

from acquisition.clock.located import ONE, ZERO, Bytes, Times
from acquisition.second import NEAR
from pairscope_core.compiled import hot, inlined
from pairscope_core.side_peaks import SHIFTS

NOT_COUNTED = 16  # a fifth bit beside the detectors' four
FOR_EVER = 2**62
BATCH = 1024  # clicks


@inlined
def _first_from(pulse: Times, size: int, number: int) -> np.uint64:
    low, high = ZERO, np.uint64(size)
    while low < high:
        middle = (low + high) >> ONE
        low, high = (middle + ONE, high) if pulse[middle] < number else (low, middle)
    return low


@hot
def count_singles(pulse: Times, detector: Bytes, first: int, after: int, singles: Times) -> None:
    """Adds each detector's clicks in these pulses to `singles`."""
    clicks = detector[_first_from(pulse, len(pulse), first) : _first_from(pulse, len(pulse), after)]
    for start in range(0, len(clicks), 0xFFFF):
        packed, part = 0, clicks[start : start + 0xFFFF]  # four counters of 16 bits
        for c in range(len(part)):
            packed += 1 << (16 * part[c])
        for which in range(4):
            singles[which] += (packed >> (16 * which)) & 0xFFFF


@hot
def merge_clicks(
    click_pulse: Times,
    phase_ps: Times,
    detector: Bytes,
    lead_ps: int,
    widths_ps: Times,
    hold_off_ps: int,
    period_ps: float,
    events: int,
    pulse: Times,
    pattern: Bytes,
    barred: Times,
    vetoed: Times,
    scratch: Times,
) -> int:
    """Add to the events, of which there is always one. Returns how many there are."""
    e = np.uint64(events - 1)
    current, bits, last, total = pulse[e], np.int64(pattern[e]), barred[e], vetoed[e]
    per_ps = 1 / period_ps if hold_off_ps else 0.0
    widths = (
        np.uint64(widths_ps[0]),
        np.uint64(widths_ps[1]),
        np.uint64(widths_ps[2]),
        np.uint64(widths_ps[3]),
    )
    for start in range(0, len(click_pulse), BATCH):
        numbers, phases = click_pulse[start : start + BATCH], phase_ps[start : start + BATCH]
        detectors = detector[start : start + BATCH]
        for c in range(np.uint64(len(numbers))):  # what each click does by itself; this is vectorised
            since_ps, which = phases[c] - lead_ps, np.int64(detectors[c])
            width_ps = (
                (widths[0] if which == 0 else widths[1])
                if which < 2
                else (widths[2] if which == 2 else widths[3])
            )
            blinded = int((since_ps + hold_off_ps + 0.5) * per_ps)
            scratch[c] = blinded << 4 | (8 >> which) * np.int64(np.uint64(since_ps) < width_ps)
        for c in range(np.uint64(len(numbers))):
            number = numbers[c]
            new, blind = np.int64(number != current), number + (scratch[c] >> 4)
            e += np.uint64(new)
            bits = (np.int64(number <= last) * NOT_COUNTED if new else bits) | (scratch[c] & 15)
            total += max(blind - max(number, last), 0)
            current, last = number, max(last, blind)
            pulse[e], pattern[e], barred[e], vetoed[e] = number, bits, last, total
    pulse[e + ONE] = FOR_EVER
    return np.int64(e) + 1  # type: ignore[return-value]


@inlined
def _vetoed_before(barred: Times, vetoed: Times, e: np.uint64, number: int) -> int:
    """Pulses before `number` that are vetoed, where `e` is the last event before it."""
    return int(vetoed[e] - max(barred[e] + 1 - number, 0))


@hot
def count_pulses(
    known: Times,
    start_ps: int,
    end_ps: int,
    first: int,
    after: int,
    side: int,
    judged: int,
    events: int,
    pulse: Times,
    pattern: Bytes,
    barred: Times,
    vetoed: Times,
    crowded: Times,
    counts: Times,
    chances: Times,
    pairs: NDArray[np.int64],
) -> tuple[int, int, int, int]:
    """Count the known pulses from `first` to before `after`, and each with the counted ones before it.

    Adds to `counts[pattern]`, 32 long; to `chances[earlier pattern]`; and to `pairs[earlier pattern, later
    pattern, shift]`, whose shift 0 holds all the side peaks, which begin at the shift `side`. Events from
    `judged` on that are passed over are marked as not counted.

    Returns the known time, the pulses, how many of them are vetoed, and the new `judged`.
    """
    known_ps = pulses = all_vetoed = 0
    reach = max(side + SHIFTS, NEAR)
    for row in range(len(known)):
        known_ps += max(min(known[row, 1], end_ps) - max(known[row, 0], start_ps), 0)
        low, high = max(known[row, 2], first), min(known[row, 3], after)
        if low >= high:
            continue
        begin, end = _first_from(pulse, events, low), _first_from(pulse, events, high)
        for e in range(np.uint64(judged), begin):
            pattern[e] |= NOT_COUNTED
        judged = np.int64(end)  # type: ignore[assignment]
        pulses += high - low
        all_vetoed += _vetoed_before(barred, vetoed, end - ONE, high)
        all_vetoed -= _vetoed_before(barred, vetoed, begin - ONE, low)

        # Most events have no other within reach, so all their side pulses are counted ones, and empty.
        found = ZERO
        for e in range(_first_from(pulse, events, low - reach), begin):
            crowded[found] = e
            found += np.uint64(0 < pattern[e] < NOT_COUNTED)
        for e in range(begin, end):
            counts[pattern[e]] += 1
            alone = (min(pulse[e + ONE], high) - pulse[e] >= reach) & (barred[e] - pulse[e] < side)
            crowded[found] = e
            found += np.uint64((np.uint8(pattern[e] - 1) < NOT_COUNTED - 1) & ~alone)

        for k in range(found):
            e = np.uint64(crowded[k])  # type: ignore[assignment]
            number, bits = pulse[e], pattern[e]
            opens, closes = max(number + side, low), min(number + side + SHIFTS, high)
            stop, later = min(number + reach, high), max(e + ONE, begin)
            at_opening = at_closing = later - ONE
            while pulse[later] < stop:
                then, shift = pulse[later], pulse[later] - number
                at_opening += np.uint64(then < opens)
                at_closing += np.uint64(then < closes)
                other = pattern[later] & (NOT_COUNTED - 1)
                pairs[bits, other, np.uint64(min(shift, NEAR - 1))] += shift < NEAR
                pairs[bits, other, 0] += (then >= opens) & (then < closes) & (pattern[later] < NOT_COUNTED)
                later += ONE
            if opens < closes:
                chances[bits] += closes - opens + _vetoed_before(barred, vetoed, at_opening, opens)
                chances[bits] -= _vetoed_before(barred, vetoed, at_closing, closes)
            chances[bits] -= SHIFTS * (e >= begin)  # which `add_up` gives to every counted event
    return known_ps, pulses, all_vetoed, judged


@hot
def add_up(
    counts: Times,
    chances: Times,
    pairs: NDArray[np.int64],
    pulses: int,
    vetoed: int,
    masks: Times,
    side_peaks: Times,
    shifted: NDArray[np.int64],
    chance: NDArray[np.float64],
) -> None:
    """From patterns to the arms and detectors of `masks`, in pairs. It leaves `chances` and `pairs` empty."""
    for a in range(len(masks)):
        for bits in range(1, 16):
            side_peaks[3 + a] += (chances[bits] + SHIFTS * counts[bits]) * (bits & masks[a] > 0)
        for b in range(len(masks)):
            if masks[a] & masks[b]:
                continue
            earlier = both = counted = unvetoed = 0
            for bits in range(1, 16):
                has_a, has_b = bits & masks[a] > 0, bits & masks[b] > 0
                earlier, both = earlier + counts[bits] * has_a, both + counts[bits] * (has_a & has_b)
                counted += counts[bits] * has_b
                unvetoed += (counts[bits] + counts[NOT_COUNTED + bits]) * has_b
                for other in range(1, 16 if has_a and (counts[bits] or chances[bits]) else 1):
                    if other & masks[b]:
                        side_peaks[a // 2] += pairs[bits, other, 0] * (a // 2 == b // 2)
                        for shift in range(1, NEAR):
                            shifted[0, a, b, shift] += pairs[bits, other, shift]
                            shifted[1, a, b, shift] += pairs[bits, other, shift] * (not has_b)
            shifted[0, a, b, 0] = shifted[1, a, b, 0] = both
            share = counted / max(pulses - vetoed, 1)
            chance[0, a, b] = earlier * share
            # Vetoed pulses hold echoes and afterpulses, which may raise the later pulse's share.
            chance[1, a, b] = (earlier - both) * max(share, unvetoed / max(pulses, 1))
            # A pulse is no side peak of itself.
            chance[2, a, b] = side_peaks[3 + a] * share * (1 - both / max(earlier * counted, 1))
    chances[:], pairs[:] = 0, 0
