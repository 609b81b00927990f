"""What a user says about a file that leaves it open."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from pairscope_core.errors import InputError


@dataclass(frozen=True, slots=True)
class ReadOptions:
    tick_ps: float | None = None
    """The unit of its times."""
    columns: str | Mapping[str, str | int] | None = None
    """Which column is which, such as "D3=trig,D1=2"."""
    row_s: float | None = None
    """The duration of each row of a table of counts."""
    window_ps: float | None = None
    """The coincidence window of such a table."""
    by: str | None = None
    """The column for each of whose values there is to be a result."""

    def __post_init__(self) -> None:
        for flag, number in (
            ("--tick-ps", self.tick_ps),
            ("--row-s", self.row_s),
            ("--window-ps", self.window_ps),
        ):
            if number is not None and not 0 < number < math.inf:
                raise InputError(f"{flag} is {number:g}, but must be a number above 0.")


NO_OPTIONS = ReadOptions()
