"""From times in any unit to whole picoseconds, with no detour through floating point.

A ValueError has words that can follow "time is 1.5e11,".
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairscope.acquisition.files.recording import LATEST_PS
from pairscope_core.sheet import last_digit, parse_decimal

Times = NDArray[np.int64]

EXPORT_AGAIN = "Export the tags again as whole numbers, and do not save them from a spreadsheet"
NO_TIME = "which is no time in picoseconds within 107 days. Check the unit, or subtract the first time"
_FLOAT_IS_EXACT_BELOW = 2**53
_SPREADSHEET_DIGITS = 15
_HARMLESS_PS = 10  # a rounding that is lost in any detector's jitter


def scaled(ticks: NDArray[Any], tick_ps: Fraction) -> Times:
    """Whole ticks, to the nearest picosecond."""
    if ticks.size and max(-int(ticks.min()), int(ticks.max())) * max(tick_ps, Fraction(1)) >= LATEST_PS:
        raise ValueError(NO_TIME)
    ticks = ticks.astype(np.int64, copy=False)
    above, below = tick_ps.as_integer_ratio()
    if below == 1:
        return ticks if above == 1 else ticks * above
    whole, rest = np.divmod(ticks, below)
    if above * below < 2**61:
        return whole * above + (2 * rest * above + below) // (2 * below)  # type: ignore[no-any-return]
    return whole * above + np.floor(rest * float(tick_ps) + 0.5).astype(np.int64)  # type: ignore[no-any-return]


def from_array(times: NDArray[Any], tick_ps: Fraction, origin: int = 0) -> Times:
    """`origin` is in ticks."""
    if origin and times.dtype.kind != "f":
        if origin >= 2**62 or times.max(initial=0) >= 2**63 or times.min(initial=0) < 0:
            raise ValueError(NO_TIME)
        times = times.astype(np.int64) - origin
    if times.dtype.kind != "f" or not times.size:
        return scaled(times, tick_ps)
    if not np.isfinite(largest := np.abs(times).max()):
        raise ValueError(NO_TIME)
    whole = np.floor(times)
    exact = float(largest) < 2 ** (np.finfo(times.dtype).nmant + 1) and (whole == times).all()
    if not exact and float(np.spacing(largest)) * tick_ps > 1:
        raise ValueError(f"which {times.dtype} cannot hold to the picosecond. Record the times as int64")
    rest_ps = np.floor((times - whole).astype(float) * float(tick_ps) + 0.5)
    return scaled(whole - float(origin), tick_ps) + rest_ps.astype(np.int64)  # type: ignore[no-any-return]


def from_cell(cell: str, tick_ps: Fraction, thousands: str | None, origin: int = 0) -> int:
    """A ValueError has words that can follow the column's name."""
    number = int(cell) if cell.isdecimal() and len(cell) < 40 else parse_decimal(cell[:400], thousands)
    above, below = number.as_integer_ratio()
    above, below = above * tick_ps.numerator, below * tick_ps.denominator
    time_ps = (2 * above + below) // (2 * below)
    origin_ps = int(origin * tick_ps) if origin else 0
    if not -LATEST_PS < time_ps - origin_ps < LATEST_PS:
        raise ValueError(f"is {cell:.40}, {NO_TIME}")
    if isinstance(number, Decimal) and number:
        was_float = "e" in cell.lower() or (tick_ps <= 1 and number.as_tuple().exponent != 0)
        if was_float and abs(time_ps) >= _FLOAT_IS_EXACT_BELOW // 2:
            exact = number == int(number) and abs(number) < _FLOAT_IS_EXACT_BELOW
            was_float = not exact and math.ulp(float(number)) * tick_ps > 1
        else:
            was_float = False
        if was_float or last_digit(number) > 1:
            raise ValueError(
                f"is {cell}, which has been rounded and has lost its last digits. {EXPORT_AGAIN}"
            )
    return time_ps - origin_ps


def from_plain_decimals(cells: NDArray[Any], tick_ps: Fraction, point: bytes) -> Times:
    """The quick way for `7200.000131250`. Raises ValueError for all that `from_cell` must look at."""
    whole, _, decimals = np.char.partition(cells, point).T
    places = len(str(tick_ps)) - 1
    if not np.char.isdigit(whole).all() or not np.char.isdigit(np.char.add(decimals, b"0")).all():
        raise ValueError
    if np.char.str_len(whole).max() > 18:  # numpy 1 would cut it short
        raise ValueError
    time_ps = scaled(_digits(np.char.zfill(whole, 18), 18), tick_ps)
    if tick_ps <= 1 and time_ps.max() >= _FLOAT_IS_EXACT_BELOW and np.char.str_len(decimals).any():
        raise ValueError
    if tick_ps == 10**places and places < 18:
        tenths = np.char.ljust(decimals, places + 1, b"0").astype(f"S{places + 1}")
        return time_ps + (_digits(tenths, places + 1) + 5) // 10
    if np.char.str_len(np.char.strip(decimals, b"0")).any():
        raise ValueError
    return time_ps


def _digits(cells: NDArray[np.bytes_], width: int) -> Times:
    if np.char.str_len(cells).max() > width:
        raise ValueError
    digits = cells.astype(f"S{width}").view(np.uint8).reshape(-1, width) - ord("0")
    return digits @ 10 ** np.arange(width - 1, -1, -1, dtype=np.int64)


def lost_digits(first: Sequence[str], latest: Sequence[str], tick_ps: Fraction) -> str | None:
    """How the `latest` times were rounded, if they show it beside the file's `first`. No single one does."""
    if len(latest) > 2 and all(
        len(time) > _SPREADSHEET_DIGITS + 1 and set(time[_SPREADSHEET_DIGITS:]) == {"0"} and time.isdigit()
        for time in latest
    ):
        return f"rounded to {_SPREADSHEET_DIGITS} digits"
    if len(latest) < 32 or all(map(str.isdigit, (*first, *latest))):
        return None
    try:
        (digits_then, place_then) = _precision(first)
        (digits, place) = _precision(latest)
    except (ArithmeticError, ValueError):
        return None
    # A tagger's last place stays the same. With so many significant digits, it grows with the time.
    fixed_digits = all("e" in time.lower() for time in latest) and place < 0
    fixed_digits |= digits == digits_then and place > place_then
    if fixed_digits and Fraction(10) ** place * tick_ps > _HARMLESS_PS:
        return f"rounded to {digits} digits"
    return None


def _precision(times: Sequence[str]) -> tuple[int, int]:
    numbers = [Decimal(time.replace(",", ".")).as_tuple() for time in times]
    return max(len(n.digits) for n in numbers), min(int(n.exponent) for n in numbers if any(n.digits))
