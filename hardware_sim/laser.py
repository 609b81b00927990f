"""When the pump fires, and which of its pulses the tagger hears of."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from pairscope.hardware_sim.photons import TICK_PS, Integers
from pairscope_core.tags import SECOND_PS

DRIFT_PERIOD_S = 100


@dataclass(frozen=True, slots=True)
class Stretch:
    """The evenly spaced pulses of one block. Only offsets are floats, so months cost no precision."""

    start_ps: int
    first_pulse: int
    pulses: int
    offset_ps: float
    """Of the first pulse, after `start_ps`."""
    period_ps: float


def level_at(time_s: float, steps: Sequence[tuple[float, float]]) -> float:
    """Of a quantity that is 1 until the first of its steps, each a time and the level from then on."""
    passed = [level for since_s, level in steps if since_s <= time_s]
    return passed[-1] if passed else 1.0


def stretches(
    rate_hz: float, drift_ppm: float, steps: Sequence[tuple[float, float]], start_ps: int, length_ps: int
) -> Iterator[Stretch]:
    """A laser whose rate swings slowly about `rate_hz` times its `steps`, with no jump in phase."""
    # In the middle of a tick, lest rounding toss pulses at round times from one tick to the other.
    pulse = 0
    offset_ps = TICK_PS / 2
    for now_ps in count(start_ps, length_ps):
        swing = math.sin(math.tau * now_ps / (DRIFT_PERIOD_S * SECOND_PS))
        period_ps = SECOND_PS / (
            rate_hz * level_at(now_ps / SECOND_PS, steps) * (1 + 1e-6 * drift_ppm * swing)
        )
        pulses = max(0, math.ceil((length_ps - offset_ps) / period_ps))
        yield Stretch(now_ps, pulse, pulses, offset_ps, period_ps)
        pulse += pulses
        offset_ps = max(0.0, offset_ps + pulses * period_ps - length_ps)


class Trigger:
    """The sync input: every `divider`th pulse is an edge. A filter passes only the next after a click."""

    def __init__(self, divider: int, filtered: bool) -> None:
        self._divider = divider
        self._filtered = filtered
        self._armed = False
        self._every = np.arange(0)

    def edges(self, stretch: Stretch, clicks_ps: Integers) -> tuple[Integers, Integers, float, float]:
        """The recorded edges' numbers, how many precede each click, the time of number 0, and the spacing."""
        pulses = range(-stretch.first_pulse % self._divider, stretch.pulses, self._divider)
        first_ps = stretch.offset_ps + pulses.start * stretch.period_ps
        spacing_ps = self._divider * stretch.period_ps
        following = ((clicks_ps + (spacing_ps - first_ps)) * (1 / spacing_ps)).astype(np.int64)
        following = following.clip(0, len(pulses))
        if not self._filtered:
            if len(self._every) < len(pulses):
                self._every = np.arange(len(pulses))
            return self._every[: len(pulses)], following, first_ps, spacing_ps
        wanted = np.concatenate((np.zeros(int(self._armed), np.int64), following))
        self._armed = len(pulses) in wanted[-1:]  # that edge belongs to the next block
        recorded = wanted[(np.diff(wanted, prepend=-1) > 0) & (wanted < len(pulses))]
        return recorded, recorded.searchsorted(following), first_ps, spacing_ps


class NoTrigger:
    """Nothing is plugged into the sync input."""

    def edges(self, stretch: Stretch, clicks_ps: Integers) -> tuple[Integers, Integers, float, float]:
        return np.empty(0, np.int64), np.zeros(len(clicks_ps), np.int64), 0.0, stretch.period_ps
