"""What an export holds, and a run as CSV, a page of frames at a time."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from pairscope_core.errors import InputError
from pairscope_core.patterns import PATTERNS
from pairscope_core.records.frame import Frame, measured_rate_hz
from pairscope_core.records.run import Run
from pairscope_core.side_peaks import SHIFTS, SIDE_PEAKS
from pairscope_core.windows import SHIFTED_WINDOWS, WINDOW_SUMS

Format = Literal["csv", "netcdf"]
SUFFIXES: dict[Format, str] = {"csv": ".csv", "netcdf": ".nc"}

# What a frame holds besides its time and counts: type, units and meaning.
NUMBERS = {
    "elapsed_s": ("f8", "s", "device time from the start of the run to the end of the frame"),
    "duration_ps": ("i8", "ps", "length of the frame"),
    "pulses": ("i8", "1", "pulses counted"),
    "pulses_vetoed": ("i8", "1", "pulses left out by the hold-off"),
    "lost_ps": ("i8", "ps", "time left out because tags or the sync may have been missing"),
}


class ExportedSums(NamedTuple):
    field: str
    """Of `Frame`, and the name of the variable in NetCDF."""
    dimension: str
    names: tuple[str, ...]
    meaning: str
    fill: int | None = None
    """NetCDF's mark for a frame that lacks them. Without one, such a frame has counted none."""

    def of(self, frame: Frame, absent: object) -> Mapping[str, object]:
        return getattr(frame, self.field) or dict.fromkeys(self.names, 0 if self.fill is None else absent)


class Contents(NamedTuple):
    """What the export of one kind of pump holds for each frame."""

    numbers: tuple[str, ...]
    sums: tuple[ExportedSums, ...]
    csv_columns: tuple[str, ...]


_PLACE = ("seq", "run", "time")
_ABOUT_THE_RUN = ("simulated", "label", "notes", "calibration")
_TIMES = ("elapsed_s", "duration_ps", "lost_ps")
_PULSED = Contents(
    numbers=tuple(NUMBERS),
    sums=(
        ExportedSums("counts", "pattern", PATTERNS, "pulses with each click pattern"),
        ExportedSums(
            "side_peaks",
            "side_peak",
            SIDE_PEAKS,
            f"sums over {SHIFTS} pulse shifts beyond the hold-off; absent in frames of store format 1",
            fill=-1,
        ),
    ),
    csv_columns=(*_PLACE, *NUMBERS, *PATTERNS, "pump_rate_hz", *_ABOUT_THE_RUN, *SIDE_PEAKS),
)
_CONTINUOUS = Contents(
    numbers=_TIMES,
    sums=(
        ExportedSums(
            "windows",
            "window_sum",
            WINDOW_SUMS,
            f"what windows about the clicks hold; shifted_X is summed over {SHIFTED_WINDOWS} shifts",
        ),
    ),
    csv_columns=(*_PLACE, *_TIMES, "window_ps", *WINDOW_SUMS, *_ABOUT_THE_RUN),
)


def contents_of(run: Run) -> Contents:
    return _PULSED if run.gates.pulsed else _CONTINUOUS


def file_name(runs: Sequence[Run], suffix: str) -> str:
    numbers = f"run-{runs[0].id}" if len(runs) == 1 else f"runs-{runs[0].id}-{runs[-1].id}"
    return f"{numbers}{'-simulated' if any(run.simulated for run in runs) else ''}{suffix}"


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(
        [str(cell).lower() if isinstance(cell, bool) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def _as_text(words: str) -> str:
    """A spreadsheet would make a formula, a number or a date of it, unless it starts with a letter."""
    plain = not words or (words[0].isalpha() and words.lower() not in ("true", "false"))
    return words if plain else f"'{words}"


def _cells(run: Run, frame: Frame, contents: Contents) -> dict[str, object]:
    counted_s = (frame.duration_ps - frame.lost_ps) / 1e12
    cells: dict[str, object] = {name: getattr(frame, name) for name in ("seq", "run", *contents.numbers)}
    cells["time"] = frame.time.isoformat()
    cells["simulated"] = run.simulated
    cells["pump_rate_hz"] = measured_rate_hz(frame.pulses + frame.pulses_vetoed, counted_s)
    cells["window_ps"] = run.gates.window_ps
    for sums in contents.sums:
        cells.update(sums.of(frame, absent=""))
    return cells


def csv_chunks(parts: Sequence[tuple[Run, Iterable[list[Frame]]]]) -> Iterator[bytes]:
    """One row for each frame of each run. A run's first also holds what is the same for all of it."""
    runs = [run for run, _ in parts]
    contents = contents_of(runs[0])
    if any(contents_of(run) != contents for run in runs):
        raise InputError(
            "Runs with a pulsed and a continuous pump have other columns. Export each kind alone."
        )
    header = list(contents.csv_columns)
    names = list(dict.fromkeys(name for run in runs for name in run.parameters))
    # A bare word might be taken for one of a table's own columns, such as G or time.
    taken = {name.lower() for name in header}
    header += [f"parameter_{name}" if name.lower() in taken or len(name) < 3 else name for name in names]
    # Excel needs a byte-order mark to see UTF-8, and some programs trip over one: only where it matters.
    plain = "".join([*names, *(run.label + run.notes for run in runs)]).isascii()
    yield csv_text([header]).encode("utf-8" if plain else "utf-8-sig")
    for run, pages in parts:
        about = {
            "label": _as_text(run.label),
            "notes": _as_text(run.notes),
            "calibration": run.calibration.model_dump_json(),
        }
        parameters = [run.parameters.get(name, "") for name in names]
        for page in pages:
            rows = []
            for frame in page:
                cells = _cells(run, frame, contents) | about
                rows.append([*(cells.get(name, "") for name in contents.csv_columns), *parameters])
                about = {}
            yield csv_text(rows).encode("utf-8")
