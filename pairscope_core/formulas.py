"""CAR, the Klyshko efficiency and the like, from plain counts. Every part of pairscope uses these."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pairscope_core.patterns import pulses_with

Number = Any  # a float, or a numpy array of them


class Coincidences(NamedTuple):
    """How often two sides clicked. With a continuous pump, a stretch of time stands for a pulse."""

    both: Number
    first: Number
    """All clicks of the first side, whether or not the second clicked too."""
    second: Number
    pulses: Number
    side_peak_height: Number = 1.0
    """Coincidences between different pulses, over what steady light would give."""

    @classmethod
    def among(cls, counts: Sequence[int], first: str, second: str) -> "Coincidences":
        """From the counts of the 16 patterns."""
        both = pulses_with(counts, first, second)
        return cls(both, pulses_with(counts, first), pulses_with(counts, second), sum(counts))

    def swapped(self) -> "Coincidences":
        return self._replace(first=self.second, second=self.first)


def by_chance(seen: Coincidences) -> Number:
    """The coincidences that two steady, unrelated sides would have."""
    return seen.first * seen.second / seen.pulses


def accidentals(seen: Coincidences) -> Number:
    """The coincidences that are no pairs. Light that flickers makes more, as its side peaks show."""
    return by_chance(seen) * seen.side_peak_height


def per_pulse(seen: Coincidences) -> Number:
    return seen.both / seen.pulses


def over_accidentals(seen: Coincidences) -> Number:
    """Between the arms this is the CAR. Within one arm it is g2 (the paper's g2CSS).

    Within one arm, and of the heralded pulses alone, it is α = C₁₂ᵢ Sᵢ / (C₁ᵢ C₂ᵢ) (the paper's g2hapABC).
    """
    return seen.both / accidentals(seen)


def klyshko(seen: Coincidences) -> Number:
    """The chance that a click of the second side, the herald, has its partner's click on the first.

    It is η_h of the paper's eq.etas, with the accidentals taken off.
    """
    return (seen.both - accidentals(seen)) / seen.second


def pairs_per_pulse(seen: Coincidences) -> Number:
    """Before any loss. Each arm's efficiency is once in its singles and once in the pairs, so it cancels."""
    return by_chance(seen) / (seen.both - accidentals(seen))
