"""A sample of a table's rows, with the columns that may hold a setting."""

import random
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pairscope.acquisition.files.counts.layout import TableLayout
from pairscope.acquisition.files.counts.rows import Number
from pairscope.acquisition.files.counts.sums import Value
from pairscope.acquisition.files.counts.top import number_in
from pairscope.acquisition.files.counts.units import split_unit, unit_of
from pairscope_core.table_rows import SampledRows, SettingColumn

SAMPLE_ROWS = 2000
_MOST_COLUMNS = 30

_SET = re.compile(
    r"power|leistung|pump|delay|angle|winkel|setting|basis|polari|position|current|voltage|wavelength|phase"
    r"|attenuat|theta|stage|motor|piezo|detun|projec|[θφ°]"
    r"|\b([mµμun]w|deg|degrees?|[hq]wp\d?|pol\d?|pos|ma|[nmuµμ]m|od|p|state|fs|dbm?)\b"
)
_KEPT_OR_DERIVED = re.compile(
    r"time|date|zeit|datum|stamp|elapsed|clock|epoch|[±%/]|\bg ?\(?2|accid|uncert|ratio|effic|visib|klyshko"
    r"|\b(t|utc|unix|index|idx|id|row|line|frame|seq|run|trial|shot|rep|repeat|repetition|iteration"
    r"|measurement|point|no|nr|num|number|file|filename|err|error|sigma|σ|std|sd|car|acc|eta|rate|counts?"
    r"|sum|total|notes?|comments?|remarks?)\b"
)
_DATE_OR_CLOCK = re.compile(r"\d:\d\d|\d+[-/.]\d+[-/.]\d+")


class _Row(NamedTuple):
    number: int
    group: Value | None
    exposure: float
    clicks: list[float]
    cells: dict[str, str]


def _words(name: str) -> str:
    return re.sub(r"_|(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()


def possible_settings(layout: TableLayout) -> dict[str, int]:
    """The places of the columns that may hold a setting, by what `--by` would call them."""
    used = {column.place for columns in layout.columns.values() for column in columns} | {layout.by}
    found = {}
    for place, name in enumerate(layout.header):
        unit = (unit_of(layout.units[place]) if layout.units else None) or split_unit(name)[1]
        is_clock = unit and unit.kind == "time" and unit.size >= 0.001
        is_delay = unit and unit.kind == "time" and unit.size < 1e-6
        is_kept = is_clock or name == "#" or (not is_delay and _KEPT_OR_DERIVED.search(_words(name)))
        if place not in used and (not is_kept or (_SET.search(_words(name)) and "±" not in name)):
            found[layout.name(place) if name else str(place + 1)] = place
    return dict(list(found.items())[:_MOST_COLUMNS])


class RowSampler:
    """A fair sample of the rows, of bounded size."""

    def __init__(self) -> None:
        self._rows: list[_Row] = []
        self._seen = 0
        self._random = random.Random(0)

    def offer(
        self,
        group: Value | None,
        exposure: float,
        clicks: Callable[[], Sequence[Number]],
        cells: list[str],
        settings: dict[str, int],
    ) -> None:
        self._seen += 1
        slot = len(self._rows) if self._seen <= SAMPLE_ROWS else self._random.randrange(self._seen)
        if slot < SAMPLE_ROWS and any(counts := list(map(float, clicks()))):
            kept = {name: cells[place][:60] for name, place in settings.items()}
            self._rows[slot : slot + 1] = [_Row(self._seen, group, exposure, counts, kept)]

    def rows_of(self, group: Value | None) -> SampledRows:
        rows = sorted(row for row in self._rows if row.group == group)
        names = rows[0].cells if rows else {}
        columns = (_setting(name, [row.cells.get(name, "") for row in rows]) for name in names)
        return SampledRows(
            numbers=np.array([row.number for row in rows], float),
            exposure=np.array([row.exposure for row in rows]),
            clicks=np.array([row.clicks for row in rows]),
            settings=[column for column in columns if column],
        )


def _setting(name: str, cells: list[str]) -> SettingColumn | None:
    """None for a column that does not change, is often empty, or holds dates or times of day."""
    if len(set(cells) - {""}) < 2 or cells.count("") > len(cells) / 5 or _DATE_OR_CLOCK.search(cells[0]):
        return None
    numbers = [number_in(cell or "0") for cell in cells]
    is_text = not all(number is not None and abs(number) < 1e100 for number in numbers)
    differs_only_in_digits = len({re.sub(r"\d+", "", cell) for cell in cells}) == 1
    return SettingColumn(
        name=name,
        values=np.array(np.unique(cells, return_inverse=True)[1] if is_text else numbers, float),
        is_text=is_text,
        is_named_like_a_setting=bool(_SET.search(_words(name))),
        numbers_the_rows=is_text and differs_only_in_digits and len(set(cells)) == len(cells),
    )
