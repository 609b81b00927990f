"""With a continuous pump, windows centred on clicks take the place of gates.

What they hold is kept as sixteen sums, which add over frames like the counts do.
"""

from collections.abc import Iterable

from pairscope_core.patterns import ARMS, COINCIDENCES, DETECTORS, detectors_of

# The accidentals are the mean of so many shifted windows, half of them on either side.
SHIFTED_WINDOWS = 100

WINDOW_SUMS = (
    *(f"clicks_{name}" for name in DETECTORS),
    # Pairs of clicks, one of each side, within the window; and within the shifted windows.
    *(f"window_{name}" for name in COINCIDENCES),
    *(f"shifted_{name}" for name in COINCIDENCES),
    # The other arm's clicks whose window holds a click of this detector, or of both.
    *(f"heralded_{name}" for first, second in ARMS.values() for name in (first, second, first + second)),
)
NO_WINDOWS = (0,) * len(WINDOW_SUMS)


def by_name(sums: Iterable[int]) -> dict[str, int]:
    return dict(zip(WINDOW_SUMS, sums, strict=True))


def clicks_of(sums: dict[str, int], side: str) -> int:
    """Of an arm or a detector."""
    return sum(sums[f"clicks_{name}"] for name in detectors_of(side))
