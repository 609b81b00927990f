"""Tables of counts, one row per frame: by pattern, or inclusive as coincidence units print them."""

import operator
import re
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import ValidationError

from pairscope_core.errors import InputError
from pairscope_core.patterns import ARMS, BITS, DETECTORS, PATTERNS, Detector
from pairscope_core.records.base import explain
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.notice import Notice
from pairscope_core.records.tally import Tally
from pairscope_core.sheet import Sheet, last_digit, parse_decimal, parse_number, thousands_mark
from pairscope_core.side_peaks import COINCIDENCES, SIDE_PEAKS
from pairscope_core.tags import SECOND_PS
from pairscope_core.windows import WINDOW_SUMS, clicks_of

# The columns that count the pulses in which at least these detectors clicked, in the order of the patterns.
INCLUSIVE = tuple("".join(d for d in DETECTORS if index & BITS[d]) or "pulses" for index in range(16))

_WHOLE = ("duration_ps", "lost_ps", "pulses_vetoed")
_OTHER = ("gamma_s", "gamma_i", "pump_rate_hz", "simulated", "calibration", "window_ps", *WINDOW_SUMS)
_NAMES = {
    name.replace("_", "").lower(): name for name in (*PATTERNS, *INCLUSIVE, *_WHOLE, *SIDE_PEAKS, *_OTHER)
}
_NAMES |= {"γs": "gamma_s", "γi": "gamma_i"}
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?|gesamt:?|σ", re.IGNORECASE)
_MOST = 2**63
_BATCH_ROWS = 4096
# Side peaks that cannot exceed the sum of some others.
_AT_MOST = [
    *((name, [f"side_after_{side}" for side in sides]) for name, sides in COINCIDENCES.items()),
    *((f"side_after_{arm}", [f"side_after_{name}" for name in names]) for arm, names in ARMS.items()),
    *((f"side_after_{name}", [f"side_after_{arm}"]) for arm, names in ARMS.items() for name in names),
]
# Whole numbers, and the place value of the last digit of those that were not written plainly.
_Numbers = tuple[list[int], dict[str, int]]


def _column(name: str) -> str | None:
    if re.fullmatch(r"(d[1-4])+", name):
        name = "".join(sorted(re.findall("..", name)))
    return _NAMES.get(name)


def _is_header(names: set[str]) -> bool:
    """A title may well list the four detectors."""
    counts = names & {*PATTERNS, *INCLUSIVE}
    return _is_of_windows(names) or (len(counts) > 1 and not counts <= set(DETECTORS))


def _is_of_windows(names: Container[str]) -> bool:
    """Whether it is the export of a run with a continuous pump."""
    return "window_arms" in names or "shifted_arms" in names


def find_count_columns(sheet: Sheet) -> dict[str, int] | None:
    return sheet.find_header(_column, _is_header)


@dataclass
class TableSums:
    """All that a table says."""

    detectors: tuple[Detector, ...]
    """Those that it has columns for."""
    tallies: dict[tuple[float, float], Tally] = field(default_factory=dict)
    """By the setting of the attenuators: gamma_s and gamma_i."""
    duration_ps: int | None = None
    lost_ps: int | None = None
    pulses_vetoed: int | None = None
    pump_rate_hz: float | None = None
    simulated: bool = False
    calibration: Calibration | None = None
    notices: list[Notice] = field(default_factory=list)


class CountTable:
    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self, nominal_rate_hz: float, on_progress: Callable[[float], None] | None = None) -> TableSums:
        """Sum the rows. Where they have no `duration_ps`, their pulses tell the time."""
        with Sheet(self.path) as sheet:
            reader = _RowReader(sheet, nominal_rate_hz)
            for number, (row, cells) in enumerate(sheet.body(), start=1):
                try:
                    reader.add(row, cells)
                except ValueError as error:
                    raise sheet.error(row, str(error)) from None
                if number % _BATCH_ROWS == 0:
                    reader.pool()
                    if on_progress:
                        on_progress(sheet.progress)
        reader.pool()
        if not reader.sums.tallies:
            raise InputError(f"{self.path}: there is no row of counts below the column names.")
        return reader.sums


def _subsets(mask: int) -> Iterator[int]:
    return (index for index in range(16) if index & mask == index)


class _RowReader:
    """Checks one row after another, for `pool` to add to `sums`. A ValueError says what is wrong with one."""

    def __init__(self, sheet: Sheet, nominal_rate_hz: float) -> None:
        self._name, self._nominal_rate_hz = Path(sheet.path).name, nominal_rate_hz
        self._columns = columns = find_count_columns(sheet) or {}
        self._by_pattern = sum(p in columns for p in PATTERNS) >= sum(c in columns for c in INCLUSIVE[1:])
        names = PATTERNS if self._by_pattern else INCLUSIVE
        mask = 0
        for index, name in enumerate(names):
            mask |= index if name in columns else 0
        needed = [names[index] for index in _subsets(mask)]
        if "pulses" in columns:
            needed = ["pulses", *(name for name in needed if name in columns or name != "XXXX")]
        self._of_windows = _is_of_windows(columns)
        if self._of_windows:
            mask, needed = 15, list(WINDOW_SUMS)
        required = [*needed, "duration_ps", "window_ps"] if self._of_windows else needed
        if missing := [name for name in required if name not in columns]:
            raise sheet.error(
                sheet.lines_read,
                f"there is no column for {', '.join(missing)}. Add it, with zeros if nothing was counted",
            )
        self._side_places = [columns[name] for name in SIDE_PEAKS if name in columns]
        if self._side_places and (missing := [name for name in SIDE_PEAKS if name not in columns]):
            raise sheet.error(
                sheet.lines_read,
                f"there are side peaks, but no column for {', '.join(missing)}. Export the run again, or "
                "remove all the columns whose names begin with side_",
            )
        self._frames: dict[tuple[float, float], list[Tally]] = {}
        self._counts = list(dict.fromkeys(needed))
        self._whole = self._counts + [name for name in _WHOLE if name in columns]
        self._places = [columns[name] for name in self._whole]
        self._thousands: str | None = None
        self._rated_s = 0.0
        self._first = self._sum = [0] * len(self._counts)
        self.sums = TableSums(tuple(name for name in DETECTORS if mask & BITS[name]))

    def add(self, row: int, cells: list[str]) -> None:
        written = [cells[place] for place in self._places]
        if not any(written):
            return
        values, steps = self._whole_numbers(row, self._whole, written)
        if self._is_total(values[: len(self._counts)], cells):
            self._warn("total_row", row, "it is the sum of the rows above, so it was not counted again")
            return
        given = dict(zip(self._whole, values, strict=True))
        if self._of_windows:
            return self._add_windows(given, cells)
        counts = _from_patterns(given, steps) if self._by_pattern else _from_inclusive(given)
        counted_s = self._add_time(given, sum(counts))
        self._add_rate(self._number(cells, "pump_rate_hz"), counted_s)
        self._add_marks(cells)
        setting = self._gamma(cells, "gamma_s"), self._gamma(cells, "gamma_i")
        frame = Tally.of_frame(counts, counted_s, self._side_peaks(row, cells))
        self._frames.setdefault(setting, []).append(frame)

    def _add_windows(self, given: dict[str, int], cells: list[str]) -> None:
        _check_windows(given)
        if not (width_ps := self._number(cells, "window_ps")) or width_ps < 0:
            raise ValueError("window_ps must be above 0. Give the full width of the coincidence window")
        sums = tuple(given[name] for name in WINDOW_SUMS)
        if not (counted_s := self._add_time(given, 0)) and any(sums):
            raise ValueError("the row has clicks, but no time in which they were counted. Check duration_ps")
        self._add_marks(cells)
        self._frames.setdefault((1, 1), []).append(
            Tally(counted_s=counted_s, windows=sums, window_ps=width_ps)
        )

    def pool(self) -> None:
        """Adding many rows at once is far quicker than adding each."""
        tallies = self.sums.tallies
        for setting, frames in self._frames.items():
            tallies[setting] = Tally.joined([tallies.get(setting, Tally()), *frames])
        self._frames.clear()

    def _side_peaks(self, row: int, cells: list[str]) -> list[int] | None:
        written = [cells[place] for place in self._side_places]
        if not any(written):
            return None
        if not all(written):
            raise ValueError(
                f"{SIDE_PEAKS[written.index('')]} is empty, but the row has other side peaks. Export the run "
                "again, or empty all of the row's side_ cells"
            )
        values, _ = self._whole_numbers(row, SIDE_PEAKS, written)
        _check_side_peaks(dict(zip(SIDE_PEAKS, values, strict=True)))
        return values

    def _whole_numbers(self, row: int, names: Sequence[str], written: list[str]) -> _Numbers:
        steps: dict[str, int] = {}
        if all(map(str.isdecimal, written)):
            values = list(map(int, written))
        else:
            values, steps = self._carefully(row, names, written)
        if max(values) >= _MOST:
            raise ValueError(f"{names[values.index(max(values))]} is too large to be a count")
        return values, steps

    def _carefully(self, row: int, names: Sequence[str], written: list[str]) -> _Numbers:
        values, steps = [], {}
        self._thousands = thousands_mark(written) or self._thousands
        for name, cell in zip(names, written, strict=True):
            try:
                number = parse_decimal(cell, self._thousands)
            except ValueError as error:
                raise ValueError(f"{name} {error}") from None
            if number < 0:
                raise ValueError(
                    f"{name} is {cell}, but cannot be negative. Give raw counts, nothing subtracted"
                )
            if number != int(number):
                raise ValueError(
                    f"{name} is {cell}, which is not a whole number. Give counts, not rates or means"
                )
            values.append(int(number))
            steps[name] = last_digit(number) if number else 1
            # A round number of pulses is usual. Clicks rounded by more than their own noise are not.
            if name not in ("pulses", "XXXX", *_WHOLE) and steps[name] ** 2 > 4 * number > 0:
                self._warn(
                    "rounded_counts",
                    row,
                    f"{name} is {cell}. If a spreadsheet rounded it, that outweighs its counting noise: "
                    "save the counts with all their digits",
                )
        return values, steps

    def _is_total(self, counts: list[int], cells: list[str]) -> bool:
        """Whether a spreadsheet's row of sums has come. Any other row joins the sums."""
        if counts == self._sum and any(counts):
            # Dark frames and made-up ones add up by chance. They are multiples of each other, as no data are.
            first = self._first
            is_multiple = all(n * sum(first) == m * sum(counts) for n, m in zip(counts, first, strict=True))
            if not is_multiple or any(map(_TOTAL.fullmatch, cells)):
                return True
        if not any(self._sum):
            self._first = counts
        self._sum = list(map(operator.add, self._sum, counts))
        return False

    def _add_time(self, given: dict[str, int], pulses: int) -> float:
        """Returns the seconds in which the row's pulses were counted."""
        for name in _WHOLE:
            if name in given:
                setattr(self.sums, name, (getattr(self.sums, name) or 0) + given[name])
        if "duration_ps" not in given:
            return (pulses + given.get("pulses_vetoed", 0)) / self._nominal_rate_hz
        if given.get("lost_ps", 0) > given["duration_ps"]:
            raise ValueError(f"lost_ps is {given['lost_ps']}, more than duration_ps")
        return (given["duration_ps"] - given.get("lost_ps", 0)) / SECOND_PS

    def _add_rate(self, rate_hz: float | None, counted_s: float) -> None:
        if rate_hz and counted_s:
            self._rated_s += counted_s
            mean_hz = self.sums.pump_rate_hz or rate_hz
            self.sums.pump_rate_hz = mean_hz + (rate_hz - mean_hz) * counted_s / self._rated_s

    def _add_marks(self, cells: list[str]) -> None:
        # Spreadsheets translate true and false, so anything that is no known "no" keeps the mark.
        no = ("", "0", "false", "no", "falsch", "faux", "falso", "onwaar")
        self.sums.simulated |= self._cell(cells, "simulated").lower() not in no
        if text := self._cell(cells, "calibration"):
            self._add_calibration(text)

    def _add_calibration(self, text: str) -> None:
        if not text.startswith("{"):
            return  # a column of the user's own that has this name
        try:
            calibration = Calibration.model_validate_json(text)
        except ValidationError as error:
            raise ValueError(f"cannot read the calibration: {explain(error)}") from None
        if self.sums.calibration not in (None, calibration):
            raise ValueError("the calibration differs from that above. Analyze each run by itself")
        self.sums.calibration = calibration

    def _gamma(self, cells: list[str], name: str) -> float:
        if name not in self._columns:
            return 1.0
        gamma = self._number(cells, name)
        if gamma is None or not 0 < gamma <= 1:
            found = "empty" if gamma is None else f"{gamma:g}"
            raise ValueError(f"{name} is {found}, but an attenuator's transmittance is above 0 and at most 1")
        return gamma

    def _cell(self, cells: list[str], name: str) -> str:
        return cells[self._columns[name]] if name in self._columns else ""

    def _number(self, cells: list[str], name: str) -> float | None:
        cell = self._cell(cells, name)
        try:
            return parse_number(cell) if cell else None
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None

    def _warn(self, code: str, row: int, message: str) -> None:
        if all(notice.code != code for notice in self.sums.notices):
            self.sums.notices.append(Notice(code=code, message=f"{self._name}, row {row}: {message}."))


def _check_side_peaks(given: dict[str, int]) -> None:
    """A side coincidence begins with a click on one of its sides, and an arm clicks when a detector does."""
    for name, parts in _AT_MOST:
        if given[name] > (most := sum(map(given.__getitem__, parts))):
            raise ValueError(
                f"the side peaks contradict each other: {name} is {given[name]:,}, more than "
                f"{' + '.join(parts)}, which is {most:,}. Export the run again"
            )


def _check_windows(given: dict[str, int]) -> None:
    for (first, second), herald in zip(ARMS.values(), reversed(ARMS), strict=True):
        one, other, both = (given[f"heralded_{name}"] for name in (first, second, first + second))
        if both > min(one, other) or one + other - both > clicks_of(given, herald):
            raise ValueError(
                f"heralded_{first}, heralded_{second} and heralded_{first}{second} contradict each other, or "
                f"exceed the clicks of the {herald} arm. Export the run again"
            )


def _from_patterns(given: dict[str, int], steps: dict[str, int]) -> list[int]:
    counts = [given.get(pattern, 0) for pattern in PATTERNS]
    if "pulses" in given:
        rest = given["pulses"] - sum(counts)
        slack = sum(step // 2 for name, step in steps.items() if step > 1 and name not in _WHOLE)
        if "XXXX" not in given and rest >= 0:
            counts[0] = rest
        elif abs(rest) > slack:
            raise ValueError(f"pulses is {given['pulses']:,}, but the patterns add up to {sum(counts):,}")
    return counts


def _from_inclusive(given: dict[str, int]) -> list[int]:
    """Inclusion and exclusion, one detector at a time."""
    counts = [given.get(name, 0) for name in INCLUSIVE]
    for bit in BITS.values():
        for index in range(16):
            if not index & bit:
                counts[index] -= counts[index | bit]
    if min(counts) < 0:
        raise ValueError(
            f"the counts contradict each other: {_contradiction(given, counts)}. "
            "Each column must count every pulse in which its detectors clicked, whatever the others did"
        )
    return counts


def _contradiction(given: dict[str, int], counts: list[int]) -> str:
    for index in reversed(range(16)):
        for bit in BITS.values():
            fewer, more = INCLUSIVE[index & ~bit], INCLUSIVE[index]
            if given.get(more, 0) > given.get(fewer, 0):
                return f"{more} is {given[more]:,}, more than {fewer}, which is {given[fewer]:,}"
    worst = counts.index(min(counts))
    name = INCLUSIVE[worst]
    return f"{name} is {given[name]:,}, so few that the other columns make {PATTERNS[worst]} negative"
