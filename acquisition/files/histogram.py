"""A file that is a histogram: delays and counts, in two columns or two rows. The user has said that it is."""

from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pairscope.acquisition.files.counts.choice import place_of
from pairscope.acquisition.files.options import ReadOptions
from pairscope_core.errors import InputError, LimitError
from pairscope_core.sheet import Row, Sheet, parse_decimal, thousands_mark

FEWEST_BINS = 8
MOST_BINS = 1_000_000
UNEVEN = 0.3  # of a bin; by less, a delay may just have been rounded when it was written
KEYS = ("delay", "counts")


class HistogramFile(NamedTuple):
    first_ps: float
    bin_ps: float
    counts: np.ndarray


def read_histogram(path: Path, options: ReadOptions) -> HistogramFile:
    if options.tick_ps is None:
        raise InputError(
            f"{path}: give the unit of its delays with --tick-ps: 1 for ps, 1000 for ns, 1e12 for s."
        )
    with Sheet(path) as sheet:
        rows = list(islice(sheet.rows(), MOST_BINS + 1))
    if len(rows) > MOST_BINS:
        raise LimitError(f"{path} has over {MOST_BINS:,} rows, which is too many for a histogram.")
    names, lines = _in_rows(rows) or _in_columns(path, rows)
    delays, counts = _chosen(path, names, lines, options)
    if len(delays) < FEWEST_BINS:
        raise InputError(f"{path} has {len(delays)} bins, and a histogram needs {FEWEST_BINS} or more.")
    order = np.argsort(delays, kind="stable")
    delays = delays[order]
    step = (delays[-1] - delays[0]) / (len(delays) - 1)
    if not step or np.abs(delays - np.linspace(delays[0], delays[-1], len(delays))).max() > UNEVEN * step:
        raise InputError(
            f"{path}: its delays are not evenly spaced. A histogram needs every bin, the empty ones too. If "
            "the delays are in another column, give --columns delay=…,counts=…"
        )
    return HistogramFile(delays[0] * options.tick_ps, step * options.tick_ps, counts[order])


def _is_number(cell: str) -> bool:
    with suppress(ValueError):
        parse_decimal(cell)
        return True
    return False


def _in_rows(rows: list[Row]) -> tuple[list[str], list[list[str]]] | None:
    """The names of a few long rows, and their cells. Each may begin with its name."""
    long = [list(filter(None, cells)) for _, cells in rows if sum(map(_is_number, cells[:20])) >= FEWEST_BINS]
    if not long or len(long) >= len(long[0]):
        return None
    names = ["" if _is_number(cells[0]) else cells[0] for cells in long]
    return names, [cells[1:] if name else cells for name, cells in zip(names, long, strict=True)]


def _in_columns(path: Path, rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    """The same of columns. Whatever stands above them, such as a title or settings, is passed over."""
    widths = [
        len(cells) if all(map(_is_number, cells)) else 0 for cells in (_trimmed(cells) for _, cells in rows)
    ]
    first = next(
        (place for place, width in enumerate(widths) if width and widths[place : place + 3] == [width] * 3),
        None,
    )
    if first is None:
        raise InputError(f"{path}: there are no columns or rows of numbers, so it is no histogram.")
    width = widths[first]
    last = max(place for place, other in enumerate(widths) if other == width)
    for (row, _), other in zip(rows[first:last], widths[first:last], strict=True):
        if other != width:
            raise InputError(f"{path}, row {row}: this is not {width} numbers, as the rows about it are.")
    header = _trimmed(rows[first - 1][1]) if first else []
    columns = zip(*(cells[:width] for _, cells in rows[first : last + 1]), strict=True)
    return header if len(header) == width else [""] * width, [list(column) for column in columns]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _chosen(
    path: Path, names: list[str], lines: list[list[str]], options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    given = options.columns or {}
    if isinstance(given, str):
        given = {
            key.strip(): value.strip() for key, _, value in (part.partition("=") for part in given.split(","))
        }
    found = ", ".join(
        f"{name or place} ({line[0]}, …)"
        for place, (name, line) in enumerate(zip(names, lines, strict=True), 1)
    )
    places = [place_of(str(given[key]), names) if key in given else None for key in KEYS] if given else [0, 1]
    if len(lines) == 1 and not given:  # counts alone: the unit is then the width of a bin
        return np.arange(len(lines[0]), dtype=float), _numbers(path, lines[0], are_counts=True)
    delay, counts = places
    if delay is None or counts is None or max(delay, counts) >= len(lines) or (len(lines) > 2 and not given):
        raise InputError(f"{path}: say which is which, with --columns delay=…,counts=… It has: {found:.400}.")
    if len(lines[delay]) not in (len(lines[counts]), len(lines[counts]) + 1):
        raise InputError(f"{path} has {len(lines[delay])} delays, but {len(lines[counts])} counts.")
    delays = _numbers(path, lines[delay], are_counts=False)
    if len(delays) > len(lines[counts]):  # the edges of the bins
        delays = (delays[1:] + delays[:-1]) / 2
    return delays, _numbers(path, lines[counts], are_counts=True)


def _numbers(path: Path, cells: list[str], are_counts: bool) -> np.ndarray:
    # Counts under 1000 have no mark that groups digits. So if all cells have one, it is the decimal mark.
    thousands = thousands_mark(cells) if are_counts and any(map(str.isdigit, cells)) else ""
    try:
        return np.array([float(parse_decimal(cell, thousands)) for cell in cells])
    except ValueError as error:
        raise InputError(f"{path}: one of its {'counts' if are_counts else 'delays'} {error}.") from None
