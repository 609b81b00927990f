"""Whole-pulse offsets between detectors, from their coincidences against pulse shift."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pairscope.acquisition.clock.located import Times
from pairscope.acquisition.peaks.evidence import SURE, Floats, sigmas_against
from pairscope.acquisition.second import NEAR
from pairscope_core.compiled import kernel

Name = TypeVar("Name")

NEIGHBOURS = 4  # on each side
LEAD = 1.5  # over the next most striking shift
FARTHEST_PS = 11e6  # two kilometres of fibre
SURE_FAR = 6.5  # for the best of thousands of shifts
MOST_PAIRS = 5e6  # that a far search goes through


@dataclass(frozen=True, slots=True)
class Offset:
    pulses: int
    """By which the second detector is later than the first."""
    sigmas: float
    dip: bool


@kernel
def _coincidences(first: Times, second: Times, reach: int, most: float) -> Times:
    counts = np.zeros(2 * reach + 1, np.int64)
    start = 0
    for pulse in first:
        while start < len(second) and second[start] < pulse - reach:
            start += 1
        for k in range(start, len(second)):
            if second[k] > pulse + reach:
                break
            counts[second[k] - pulse + reach] += 1
            most -= 1
        if most < 0:
            break
    return counts


def standing_out(counts: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """For each shift but the outermost: its signed σ against its neighbours, and their level.

    Its neighbours alone, because blinking raises a broad hump round zero.
    """
    windows = sliding_window_view(counts.astype(float), 2 * NEIGHBOURS + 1)
    around = np.sort(np.delete(windows, NEIGHBOURS, axis=1), axis=1)
    usual = around[:, NEIGHBOURS - 1 : NEIGHBOURS + 1].mean(axis=1)
    # The median is taken as worth half its bins. With few counts it is 0, and all shifts say more than that.
    if (level := (counts.sum() - counts.max() + 1) / len(counts)) < 1:
        usual = np.maximum(usual, level)
        return sigmas_against(windows[:, NEIGHBOURS], usual, 4 * NEIGHBOURS), usual
    return sigmas_against(windows[:, NEIGHBOURS], usual, NEIGHBOURS), usual


def find_offset(counts: NDArray[np.int64], least_sigmas: float = SURE) -> Offset | None:
    """From coincidences at shifts about zero: a peak for pairs, a dip for antibunched light."""
    found = standing_out(counts)[0]
    runner_up, best = np.argsort(np.abs(found))[-2:]
    if abs(found[best]) < max(least_sigmas, LEAD * abs(found[runner_up])):
        return None
    return Offset(int(best) - len(found) // 2, float(abs(found[best])), bool(found[best] < 0))


def search_near(first: Times, second: Times) -> Offset | None:
    """From two sorted lists of pulses with a click."""
    return find_offset(_coincidences(first, second, NEAR - 1, np.inf))


def search_far(first: Times, second: Times, period_ps: float) -> Offset | None:
    reach = round(FARTHEST_PS / period_ps)
    return (
        find_far_offset(_coincidences(first, second, reach + NEAR, MOST_PAIRS)) if reach > NEAR / 2 else None
    )


def find_far_offset(counts: NDArray[np.int64]) -> Offset | None:
    """Among many shifts about zero, of which the outermost only serve for comparison."""
    best = int(np.argmax(np.abs(counts - counts.mean())[NEAR - 1 : 1 - NEAR])) + NEAR - 1
    found = find_offset(counts[best + 1 - NEAR : best + NEAR], SURE_FAR)
    return found and Offset(found.pulses + best - len(counts) // 2, found.sigmas, found.dip)


def join(names: list[Name], offsets: dict[tuple[Name, Name], Offset]) -> list[dict[Name, int]]:
    """Groups whose mutual offsets are known, the largest first. A contradiction dissolves a group."""
    groups: list[dict[Name, int]] = []
    for name in names:
        if any(name in group for group in groups):
            continue
        group = {name: 0}
        for _ in names:
            for (a, b), offset in offsets.items():
                if a in group:
                    group.setdefault(b, group[a] + offset.pulses)
                elif b in group:
                    group[a] = group[b] - offset.pulses
        agree = all(group[b] - group[a] == offset.pulses for (a, b), offset in offsets.items() if a in group)
        groups += [group] if agree else [{member: 0} for member in group]
    return sorted(groups, key=len, reverse=True)
