"""Side peaks: coincidences between a counted pulse and each of 50 later ones, beyond the hold-off.

They are kept as nine sums, which add over frames like the counts do.
"""

import math

from pairscope_core.patterns import COINCIDENCES

SHIFTS = 50

SIDES = tuple(side for sides in COINCIDENCES.values() for side in sides)
SIDE_PEAKS = (
    # Pairs of counted pulses, one of those shifts apart, with a click on each side, either way round.
    *(f"side_{kind}" for kind in COINCIDENCES),
    # The chances for them: such pairs of counted pulses with a click on this side in the earlier one.
    *(f"side_after_{side}" for side in SIDES),
)
NO_SIDE_PEAKS = (0,) * len(SIDE_PEAKS)


def first_shift(hold_off_ps: float, width_ps: float, period_ps: float) -> int:
    """The first pulse that no click in a gate can veto."""
    return math.floor((hold_off_ps + width_ps) / period_ps) + 1
