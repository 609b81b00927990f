"""Side peaks: coincidences between a counted pulse and each of 50 later ones, beyond the hold-off.

They are kept as nine sums, which add over frames like the counts do.
"""

import math

SHIFTS = 50

# Pairs of counted pulses, one of those shifts apart, with a click on each side of the pair, either way round.
COINCIDENCES = {
    "side_arms": ("signal", "idler"),
    "side_signal": ("D1", "D2"),
    "side_idler": ("D3", "D4"),
}
# The chances for them: such pairs of counted pulses with a click of this arm or detector in the earlier one.
CHANCES = {f"side_after_{name}": name for pair in COINCIDENCES.values() for name in pair}
SIDE_PEAKS = (*COINCIDENCES, *CHANCES)
NO_SIDE_PEAKS = (0,) * len(SIDE_PEAKS)

# For each arm and detector, its bits in a pattern's index.
MASKS = {"signal": 0b1100, "idler": 0b0011, "D1": 0b1000, "D2": 0b0100, "D3": 0b0010, "D4": 0b0001}


def first_shift(hold_off_ps: float, width_ps: float, period_ps: float) -> int:
    """The first pulse that no click in a gate can veto."""
    return math.floor((hold_off_ps + width_ps) / period_ps) + 1
