"""Whether the rows of a table differ beyond counting noise, and whether a column tells why."""

import random
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pairscope.acquisition.files.counts.layout import TableLayout
from pairscope.acquisition.files.counts.rows import Number
from pairscope.acquisition.files.counts.sums import Value
from pairscope.acquisition.files.counts.top import number_in
from pairscope.acquisition.files.counts.units import split_unit, unit_of
from pairscope_core.records.notice import Notice
from pairscope_core.wording import listed, percent

Floats = NDArray[np.float64]

SAMPLE_ROWS = 2000
_MOST_COLUMNS = 30
_FEW_ROWS = 12
# The rms of the rows, relative to their mean, from which they are worth a warning; and from which no
# steadily running source would give it.
_NOTICEABLE, _LARGE = 0.02, 0.1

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

    def notices(self, group: Value | None, is_timed: bool) -> list[Notice]:
        """`is_timed`: whether the rows' pulses or times are known."""
        rows = sorted(row for row in self._rows if row.group == group)
        if len(rows) < 2 or not (found := _widest(rows)):
            return []
        rates, rms = found
        differ = f"The rows differ by {percent(rms)} rms, far beyond counting noise"
        if names := _in_step(rows, rates, rms):
            word = names[0] if re.fullmatch(r"[\w.-]+", names[0]) else f'"{names[0]}"'
            remedy = f"Add --by {word} for one result for each value."
            if group is not None:
                remedy = f"Keep one value of it in each table, or use --by {word} instead."
            message = (
                f"{differ}, in step with the column{'s' * (len(names) > 1)} {listed(names)}. They were "
                f"pooled, so the result is of no one setting. {remedy}"
            )
            return [Notice(code="scan_pooled", message=message)]
        message = (
            f"{differ}. The figures are averages over them, and no σ includes that. Steady the source, or "
            "analyze fewer rows."
        )
        message += "" if is_timed else " If the rows took different times, add a column duration_s."
        return [Notice(code="drift", message=message)]


def _widest(rows: list[_Row]) -> tuple[Floats, float] | None:
    """Of the counts that scatter most beyond their noise: each row's rate over the mean, and their rms."""
    exposure, dof = np.array([row.exposure for row in rows]), len(rows) - 1
    found = []
    for counts in np.array([row.clicks for row in rows]).T:
        if (total := counts.sum()) < 20:
            continue
        expected = total * exposure / exposure.sum()
        chi2 = ((counts - expected) ** 2 / expected).sum()
        # Wilson and Hilferty: the cube root of χ²/dof is close to normal. Few counts a row widen it.
        variance = (2 * dof + len(rows) ** 2 / total) / (9 * dof**2)
        if chi2 > 2 * dof and (chi2 / dof) ** (1 / 3) - 1 + variance > 5 * np.sqrt(variance):
            rms = float(np.sqrt((chi2 - dof) / total))
            found += [(chi2, counts / expected, rms)] if rms > _NOTICEABLE else []
    return max(found, key=lambda one: one[0])[1:] if found else None


def _in_step(rows: list[_Row], rates: Floats, rms: float) -> list[str]:
    """The columns that the rates follow, the likeliest first."""
    columns = {name: [row.cells.get(name, "") for row in rows] for name in rows[0].cells}
    numbers = np.array([row.number for row in rows], float)
    followed, stepped = {}, {}
    for name, cells in columns.items():
        if len(set(cells) - {""}) < 2 or cells.count("") > len(cells) / 5 or _DATE_OR_CLOCK.search(cells[0]):
            continue
        values, is_text = _as_numbers(cells)
        is_named, levels = bool(_SET.search(_words(name))), np.unique(values)
        steps = np.diff(levels)
        if len(levels) < 2 or (not is_named and _is_counter(cells, values, numbers, is_text, rms)):
            continue
        # What was measured or worked out has values of its own in each row, and no even steps.
        is_even = len(levels) > 2 and steps.max() < 1.02 * steps.min()
        is_set = (
            is_text or is_even or 2 * len(levels) <= len(rows) or all(float(f"{v:.2g}") == v for v in levels)
        )
        if not (is_named or is_set):
            continue
        # Neighbours in the column have like rates. Shuffling keeps a drift from passing for that.
        mixed = np.random.default_rng(0).permutation(len(rows))
        order = mixed[np.argsort(values[mixed], kind="stable")]
        share = 1 - (np.diff(rates[order]) ** 2).sum() / (2 * len(rows) * rates.var())
        if share > max(0.4, 3 / np.sqrt(len(rows))):
            followed[name] = share + is_named
        elif (is_named or rms > _LARGE) and (is_set or len(rows) <= _FEW_ROWS):
            is_monotonic = abs(np.corrcoef(values, rates)[0, 1]) > 0.9
            if is_named or is_text or is_even or is_monotonic or 2 * len(levels) <= len(rows):
                stepped[name] = values
    if followed:
        return sorted(followed, key=lambda name: -followed[name])[:3]
    if not stepped:
        return []
    # Too few rows to show a curve, or settings that act together. Rows of one setting must still agree.
    _, setting = np.unique(np.array(list(stepped.values())), axis=1, return_inverse=True)
    setting = setting.ravel()
    means = np.bincount(setting, rates) / np.bincount(setting)
    within = ((rates - means[setting]) ** 2).sum() / max(len(rows) - len(means), 1)
    return (
        sorted(stepped, key=lambda name: not _SET.search(_words(name)))[:3]
        if within < rates.var() / 4
        else []
    )


def _as_numbers(cells: list[str]) -> tuple[Floats, bool]:
    """Text is numbered as it comes in the alphabet."""
    numbers = [number_in(cell or "0") for cell in cells]
    if all(number is not None and abs(number) < 1e100 for number in numbers):
        return np.array(numbers, float), False
    return np.unique(cells, return_inverse=True)[1].astype(float), True


def _is_counter(cells: list[str], values: Floats, rows: Floats, is_text: bool, rms: float) -> bool:
    """Whether it numbers the rows, as 1, 2, 3 and run1, run2, run3 do, or is a computer's clock."""
    if is_text:
        return len({re.sub(r"\d+", "", cell) for cell in cells}) == 1 and len(set(cells)) == len(cells)
    if rms > _LARGE and values.min() < 1000 and not 0 <= values.min() <= rows.min():
        return False  # 30, 31, 32 is a setting
    return bool(values.min() > 1e8 or np.mean(np.abs(np.diff(values)) == np.diff(rows)) > 0.7)
