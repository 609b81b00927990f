"""Roughly where a histogram has its peak or dip, and how wide that is."""

from typing import NamedTuple

import numpy as np

from pairscope.estimator.detection import Floats

FOUND_SIGMAS = 5.5  # for the best of all places and widths
FLANK = 4  # boxes on either side, which give the level
GROWTH = 1.5


class Box(NamedTuple):
    """The bins in which the counts stand out most."""

    start: int
    size: int
    is_dip: bool

    @property
    def middle(self) -> float:
        return self.start + (self.size - 1) / 2


def find_box(counts: Floats, dips: bool = False) -> Box | None:
    total = np.r_[0, counts.cumsum()]
    best = None
    most_sigmas = FOUND_SIGMAS
    size = 1
    while 3 * size <= len(counts):
        start = np.arange(0, len(counts) - size + 1, max(size // 4, 1))
        low = np.maximum(start - FLANK * size, 0)
        high = np.minimum(start + (FLANK + 1) * size, len(counts))
        inside = total[start + size] - total[start]
        everything = total[high] - total[low]
        sigmas = binomial_sigmas(inside, everything, size / (high - low))
        strength = np.abs(sigmas) if dips else sigmas
        if strength.max() > most_sigmas:
            most_sigmas = strength.max()
            best = Box(int(start[strength.argmax()]), size, bool(sigmas[strength.argmax()] < 0))
        size = max(round(GROWTH * size), size + 1)
    return best


def binomial_sigmas(part: Floats, whole: Floats, share: Floats | float) -> Floats:
    """By how many σ `part` of all these counts is more than its share."""
    rest = whole - part
    with np.errstate(all="ignore"):
        terms = part * np.log(part / (share * whole)), rest * np.log(rest / ((1 - share) * whole))
    deviance = 2 * sum(np.nan_to_num(term, posinf=0, neginf=0) for term in terms)
    signed: Floats = np.sign(part - share * whole) * np.sqrt(np.maximum(deviance, 0))
    return signed
