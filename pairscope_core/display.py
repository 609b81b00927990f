"""Numbers and tables as text, for a terminal or a notebook. Each record knows its own rows."""

import html
import math
from collections.abc import Sequence

UNKNOWN = "–"
NOT_GIVEN = "not given"


def rounded(value: float | None, sigma: float | None) -> str:
    """`value` to the second significant digit of `sigma`."""
    if value is None:
        return UNKNOWN
    if not sigma or not value:
        return f"{value:.4g}"
    last = math.floor(math.log10(sigma)) - 1
    if 1e-3 <= abs(value) < 1e5:
        return f"{value:.{min(max(-last, 0), 12)}f}"
    return f"{value:.{min(max(math.floor(math.log10(abs(value))) - last, 0), 12)}e}"


def short(part: float | None) -> str:
    """To two significant digits."""
    return rounded(part, abs(part or 0))


def with_sigma(value: float, sigma: float | None) -> str:
    return f"{rounded(value, sigma)} ± {short(sigma)}" if sigma else f"{value:g}"


def interval(ends: tuple[float | None, float | None] | None, sigma: float | None) -> str:
    """An interval with one end is a limit."""
    low, high = ends or (None, None)
    if low is not None and high is not None:
        return f"{rounded(low, sigma)} to {rounded(high, sigma)}"
    if high is not None:
        return f"below {rounded(high, sigma)}"
    return f"above {rounded(low, sigma)}" if low else UNKNOWN


def printable(text: str) -> str:
    """A user's text, which then can neither break a table nor steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def aligned(rows: list[tuple[str, ...]]) -> str:
    """Rows of cells as plain text in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(rows: Sequence[Sequence[str]]) -> str:
    lines = []
    for number, row in enumerate(rows):
        tag = "td" if number else "th"
        lines.append("<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>")
    return f"<table>{''.join(lines)}</table>" if rows else ""
