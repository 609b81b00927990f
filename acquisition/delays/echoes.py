"""Clicks that follow another of their detector after a fixed time. They would double each peak."""

import numpy as np
from numpy.typing import NDArray

from pairscope.acquisition.clock.located import Times

JITTER_PS = 400


def are_echoes(time_ps: Times, least_share: float, tick_ps: float = 0.0) -> NDArray[np.bool_]:
    """For each of one detector's clicks. None is, unless at least this share of them are."""
    gaps_ps = np.diff(time_ps)
    spread_ps = JITTER_PS + 2 * tick_ps
    if len(ordered := np.sort(gaps_ps[:20_000])) < 40:
        return np.zeros(len(time_ps), bool)
    alike = ordered.searchsorted(ordered + spread_ps, "right") - np.arange(len(ordered))
    lag_ps = ordered[np.argmax(alike) + alike.max() // 2]
    # Bright pulses, too, often make a click after one period, but nearly as often after two.
    twice = np.count_nonzero(np.abs(ordered - 2 * lag_ps) <= spread_ps)
    if alike.max() < max(least_share * len(ordered), 4 * twice, 10):
        return np.zeros(len(time_ps), bool)
    return np.append(False, np.abs(gaps_ps - lag_ps) <= spread_ps)
