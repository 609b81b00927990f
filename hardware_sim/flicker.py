"""Brightness that changes from pulse to pulse: a chopper, a pulse picker, blinking and pump noise.

The source emits at its peak brightness, and the light of some pulses is then taken away. So the brightness is
needed only at the pulses that hold light, however fast it changes.
"""

import math
from collections.abc import Callable

import numpy as np

from pairscope.hardware_sim.laser import Stretch
from pairscope.hardware_sim.photons import Floats, Integers
from pairscope_core.settings.simulator import SimulatorSettings
from pairscope_core.tags import SECOND_PS


class RandomLevel:
    """A level that is drawn anew at random times. Its correlation falls as exp(−t / `memory_ps`)."""

    def __init__(self, memory_ps: float, draw: Callable[[int], Floats], rng: np.random.Generator) -> None:
        self._memory_ps = memory_ps
        self._draw = draw
        self._rng = rng
        self._level = 0.0
        self._start_ps = 0
        self._last_ps = -math.inf

    def at(self, start_ps: int, times_ps: Floats) -> Floats:
        """The level at rising times, which count from `start_ps` and follow those of the last call."""
        waits_ps = np.diff(times_ps, prepend=self._last_ps - (start_ps - self._start_ps))
        draws = np.cumsum(self._rng.exponential(self._memory_ps, len(times_ps)) < waits_ps)
        levels: Floats = np.append(self._level, self._draw(int(draws[-1])))[draws]
        self._level = levels[-1]
        self._start_ps = start_ps
        self._last_ps = times_ps[-1]
        return levels


class Flicker:
    """All the causes together; their brightnesses multiply."""

    def __init__(self, true: SimulatorSettings, rng: np.random.Generator) -> None:
        self._true = true
        self._rng = rng
        swing = math.sqrt(3) * true.pump_noise_rms  # of an even distribution with that rms
        self.peak = 1 + swing
        """The greatest brightness, at which the source must emit."""
        self._random = []
        if swing:
            memory_ps = true.pump_noise_correlation_ps
            self._random.append(RandomLevel(memory_ps, lambda n: rng.uniform(1 - swing, 1 + swing, n), rng))
        if true.blink_on_ps and true.blink_off_ps:
            on = true.blink_on_ps / (true.blink_on_ps + true.blink_off_ps)
            self._random.append(
                RandomLevel(on * true.blink_off_ps, lambda n: (rng.random(n) < on).astype(float), rng)
            )
        self._is_steady = not (self._random or true.chopper_hz or true.picker_divider > 1)

    def thin(self, photons: Integers, stretch: Stretch) -> Integers:
        """Those of `photons`, each 2 × pulse + arm and in the order of their pulses, that are emitted."""
        if self._is_steady or not len(photons):
            return photons
        firsts = np.flatnonzero(np.diff(photons >> 1, prepend=-1))
        both = np.diff(firsts, append=len(photons))
        idler = np.add.reduceat(photons & 1, firsts)
        pairs = np.maximum(both - idler, idler)
        chances = (self._brightness(photons[firsts] >> 1, stretch) / self.peak) ** pairs
        emitted: Integers = photons[(self._rng.random(len(firsts)) < chances).repeat(both)]
        return emitted

    def _brightness(self, pulses: Integers, stretch: Stretch) -> Floats:
        true = self._true
        times_ps = stretch.offset_ps + pulses * stretch.period_ps
        brightness: Floats = 1.0 * ((stretch.first_pulse + pulses) % true.picker_divider == 0)
        if true.chopper_hz:
            turns = (
                stretch.start_ps / SECOND_PS * true.chopper_hz % 1 + times_ps / SECOND_PS * true.chopper_hz
            )
            brightness *= turns % 1 < true.chopper_open_share
        for level in self._random:
            brightness *= level.at(stretch.start_ps, times_ps)
        return brightness
