"""Which detectors share an arm. Pairs make coincidences between the arms; one arm has a g2 of 2 at most."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from pairscope.acquisition.delays.links import SIDE_WINDOWS
from pairscope_core.settings.flags import Arms

Pair = tuple[int, int]
Heights = Mapping[Pair, tuple[int, float]]
"""For pairs of channels, the lower first: their central coincidences, and what chance gives."""

CLEAR_LEAD = 0.15  # in the logarithm of a peak's height
UNEVEN = 0.05  # the same; by so much, unequal backgrounds may make the pairs' peaks differ
CLEARLY_UNEVEN = 12  # in χ²


def _sure_height(central: int, chance: float) -> float:
    """The nearest to 1 that the counts allow, at 3σ."""
    low, high = (max(math.sqrt(central + 0.4) + way * 1.5, 0) ** 2 / max(chance, 1e-9) for way in (-1, 1))
    return min(max(1.0, low), high)


def _unevenness(arms: Arms, heights: Heights) -> float:
    """The χ² of the peaks between these arms being equally high, as behind two splitters they are."""
    central, chance = np.array([heights[min(a, b), max(a, b)] for a in arms.signal for b in arms.idler]).T
    logs = np.log(central / chance)
    weights = 1 / (1 / central + 1 / (SIDE_WINDOWS * chance) + UNEVEN**2)
    return float(weights @ (logs - np.average(logs, weights=weights)) ** 2)


def _splits(channels: Sequence[int]) -> Iterator[Arms]:
    """With the signal arm named by the rule: the one with more detectors, or else with the lowest channel."""
    for size in (2, 1):
        for signal in combinations(channels, size):
            idler = tuple(channel for channel in channels if channel not in signal)
            if len(idler) < size or (len(idler) == size and signal < idler):
                yield Arms(signal, idler)


def find_arms(channels: Sequence[int], heights: Heights) -> tuple[Arms, Arms | None]:
    """Of two to four channels: the likeliest split, and another if the coincidences do not rule it out."""
    sure = {pair: _sure_height(*height) for pair, height in heights.items()}

    def score(arms: Arms) -> tuple[float, float]:
        firm = faint = 0.0
        for (a, b), height in sure.items():
            between = 1 if (a in arms.signal) != (b in arms.signal) else -1
            firm += between * math.log(max(height, 0.05) if height < 1 else max(height / 2, 1))
            # A slight peak is one arm's bunching, unless it is all that joins three or four detectors.
            bunching = max(sure.values()) > 2 or len(channels) == 2
            faint -= between * math.log(min(max(height, 1), 2)) * (1 if bunching else -1)
        return round(firm, 9), round(faint, 9)

    splits = sorted(_splits(sorted(channels)), key=score, reverse=True)
    # Crosstalk can raise an arm's own peak above the pairs'. Those are known by being alike.
    if len(sure) == math.comb(len(channels), 2) > 1 and min(sure.values()) > 2:
        misfit = {arms: _unevenness(arms, heights) for arms in splits if arms.idler}
        best, second, *_ = sorted(misfit, key=misfit.__getitem__)
        # The highest peaks stay the best guess, unless they are surely uneven.
        if misfit.get(splits[0], 0) > misfit[best] + CLEARLY_UNEVEN:
            return best, None if misfit[second] > misfit[best] + CLEARLY_UNEVEN else second
        if splits[0] != best:
            return splits[0], best
    best, second, *_ = splits
    return best, None if score(best)[0] - score(second)[0] > CLEAR_LEAD else second
