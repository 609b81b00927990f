"""The 16 click patterns: D1 D2 D3 D4, `O` for a click and `X` for none."""

from collections.abc import Sequence
from functools import cache
from itertools import compress
from typing import Literal, get_args

Detector = Literal["D1", "D2", "D3", "D4"]
DETECTORS: tuple[Detector, ...] = get_args(Detector)
ARMS: dict[str, tuple[Detector, Detector]] = {"signal": ("D1", "D2"), "idler": ("D3", "D4")}

# A pattern's index is the sum of the bits of the detectors that clicked.
BITS: dict[Detector, int] = {"D1": 8, "D2": 4, "D3": 2, "D4": 1}
PATTERNS = tuple("".join("O" if index & bit else "X" for bit in BITS.values()) for index in range(16))
# The counts of the pulses in which at least these detectors clicked, in the order of the patterns.
INCLUSIVE = tuple("".join(d for d in DETECTORS if index & BITS[d]) or "pulses" for index in range(16))


def by_pattern(counts: Sequence[int]) -> dict[str, int]:
    """The 16 counts, keyed by pattern."""
    return {pattern: int(count) for pattern, count in zip(PATTERNS, counts, strict=True)}


def clicks_in(counts: Sequence[int], *detectors: Detector) -> int:
    """Pulses in which at least one of `detectors` clicked."""
    return int(sum(compress(counts, _with_any(detectors))))


@cache
def _with_any(detectors: tuple[Detector, ...]) -> list[bool]:
    return [any(index & BITS[name] for name in detectors) for index in range(len(PATTERNS))]
