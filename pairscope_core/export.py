"""A run as CSV or NetCDF, a page of frames at a time."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from typing import Any, BinaryIO, Literal

from pairscope_core.errors import InputError, UnavailableError
from pairscope_core.patterns import ARMS, DETECTORS, PATTERNS
from pairscope_core.records.frame import Frame, measured_rate_hz
from pairscope_core.records.run import Run
from pairscope_core.side_peaks import SHIFTS, SIDE_PEAKS
from pairscope_core.windows import NO_WINDOWS, SHIFTED_WINDOWS, WINDOW_SUMS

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
TIMES = ("elapsed_s", "duration_ps", "lost_ps")  # those that a continuous pump has too
# NetCDF's fill value, for the side peaks of a frame that has none.
ABSENT = -1
LABELS = {
    "pattern": "D1 D2 D3 D4; O is a click, X none",
    "detector": "D1, D2 signal; D3, D4 idler",
    "arm": "arm",
    "side_peak": "side coincidences; side_after_X: pairs of counted pulses with a click of X in the earlier",
    "window_sum": "window_X, shifted_X: pairs of clicks; heralded_X: heralds whose window holds X",
}


def file_name(runs: Sequence[Run], suffix: str) -> str:
    numbers = f"run-{runs[0].id}" if len(runs) == 1 else f"runs-{runs[0].id}-{runs[-1].id}"
    return f"{numbers}{'-simulated' * any(run.simulated for run in runs)}{suffix}"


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


def _side_peaks(frame: Frame, absent: object) -> list[object]:
    return list(frame.side_peaks.values()) if frame.side_peaks else [absent] * len(SIDE_PEAKS)


def _windows(frame: Frame) -> list[int]:
    """A gap has none."""
    return list(frame.windows.values() if frame.windows else NO_WINDOWS)


def _numbers(run: Run, frame: Frame) -> list[object]:
    if not run.gates.pulsed:
        return [*(getattr(frame, name) for name in TIMES), run.gates.width_ps, *_windows(frame)]
    rate_hz = measured_rate_hz(frame.pulses + frame.pulses_vetoed, (frame.duration_ps - frame.lost_ps) / 1e12)
    return [*(getattr(frame, name) for name in NUMBERS), *frame.counts.values(), rate_hz]


def csv_chunks(parts: Sequence[tuple[Run, Iterable[list[Frame]]]]) -> Iterator[bytes]:
    """One row for each frame of each run. A run's first also holds what is the same for all of it."""
    runs = [run for run, _ in parts]
    if len({run.gates.pulsed for run in runs}) > 1:
        raise InputError(
            "Runs with a pulsed and a continuous pump have other columns. Export each kind alone."
        )
    pulsed = runs[0].gates.pulsed
    counted = [*NUMBERS, *PATTERNS, "pump_rate_hz"] if pulsed else [*TIMES, "window_ps", *WINDOW_SUMS]
    header = ["seq", "run", "time", *counted, "simulated", "label", "notes", "calibration"]
    header += SIDE_PEAKS * pulsed
    names = list(dict.fromkeys(name for run in runs for name in run.parameters))
    # A bare word might be taken for one of a table's own columns, such as G or time.
    taken = {name.lower() for name in header}
    header += [f"parameter_{name}" if name.lower() in taken or len(name) < 3 else name for name in names]
    # Excel needs a byte-order mark to see UTF-8, and some programs trip over one: only where it matters.
    plain = "".join([*names, *(run.label + run.notes for run in runs)]).isascii()
    yield csv_text([header]).encode("utf-8" if plain else "utf-8-sig")
    for run, pages in parts:
        about = [_as_text(run.label), _as_text(run.notes), run.calibration.model_dump_json()]
        parameters = [run.parameters.get(name, "") for name in names]
        for page in pages:
            rows = []
            for frame in page:
                place, side_peaks = (
                    (frame.seq, frame.run, frame.time.isoformat()),
                    _side_peaks(frame, "") * pulsed,
                )
                rows.append([*place, *_numbers(run, frame), run.simulated, *about, *side_peaks, *parameters])
                about = ["", "", ""]
            yield csv_text(rows).encode("utf-8")


class _Forgiving:
    """A file that keeps a failed write to itself, because HDF5 crashes the process when it hears of one.

    It also crashes if it reads back other bytes than it wrote, so those that did not fit stay in memory.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._unwritten: list[tuple[int, bytes]] = []
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, data: Any) -> int:
        start = self._file.tell()
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self.error = error
        if self.error:
            self._unwritten.append((start, bytes(whole)))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        wanted = memoryview(buffer).cast("B")
        start = self._file.tell()
        wanted[:] = self._file.read(len(wanted)).ljust(len(wanted), b"\0")
        for place, data in self._unwritten:
            first = max(place, start)
            end = min(place + len(data), start + len(wanted))
            if first < end:
                wanted[first - start : end - start] = data[first - place : end - place]
        return len(wanted)

    def truncate(self, size: int) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self.error = error
        return size


def write_netcdf(file: BinaryIO, run: Run, pages: Iterable[list[Frame]]) -> None:
    """Into an empty, unbuffered file that can be read too."""
    target = _Forgiving(file)
    try:
        _write_netcdf(target, run, takewhile(lambda _: not target.error, pages))
    finally:
        if target.error:
            raise target.error


def _write_netcdf(target: _Forgiving, run: Run, pages: Iterable[list[Frame]]) -> None:
    try:
        import h5netcdf
        import h5py
    except ImportError:
        raise UnavailableError("NetCDF needs the netcdf extra: install pairscope with [netcdf].") from None

    size = run.last_seq - run.first_seq + 1 if run.first_seq and run.last_seq else 0
    with h5netcdf.File(target, "w") as file:
        pulsed = run.gates.pulsed
        own = {"pattern": PATTERNS, "side_peak": SIDE_PEAKS} if pulsed else {"window_sum": WINDOW_SUMS}
        labels = own | {"detector": DETECTORS, "arm": tuple(ARMS)}
        file.dimensions = {"seq": size} | {name: len(names) for name, names in labels.items()}

        def variable(
            name: str,
            dimensions: tuple[str, ...],
            kind: Any,
            units: str,
            meaning: str,
            fill: int | None = None,
        ) -> Any:
            made = file.create_variable(name, dimensions, kind, fillvalue=fill)
            made.attrs.update({"long_name": meaning} | ({"units": units} if units else {}))
            return made

        for name, names in labels.items():
            variable(name, (name,), h5py.string_dtype(), "", LABELS[name])[:] = names
        for name, dimension, values, units, meaning in _setup_variables(run):
            numbers = [float("nan") if value is None else value for value in values]
            variable(name, (dimension,), "f8", units, meaning)[:] = numbers
        file.attrs.update(_attributes(run))

        seq = variable("seq", ("seq",), "i8", "", "frame number")
        time = variable("time", ("seq",), "i8", "microseconds since 1970-01-01 00:00:00", "frame closed, UTC")
        singles = variable("singles", ("seq", "detector"), "i8", "1", "all tags, in the gate or not")
        others = {name: variable(name, ("seq",), *NUMBERS[name]) for name in (NUMBERS if pulsed else TIMES)}
        if pulsed:
            counts = variable("counts", ("seq", "pattern"), "i8", "1", "pulses with each click pattern")
            meaning = (
                f"sums over {SHIFTS} pulse shifts beyond the hold-off; absent in frames of store format 1"
            )
            side_peaks = variable("side_peaks", ("seq", "side_peak"), "i8", "1", meaning, ABSENT)
        else:
            meaning = f"what windows about the clicks hold; shifted_X is summed over {SHIFTED_WINDOWS} shifts"
            windows = variable("windows", ("seq", "window_sum"), "i8", "1", meaning)
        done = 0
        for page in pages:
            part = slice(done, done := done + len(page))
            seq[part] = [frame.seq for frame in page]
            time[part] = [round(frame.time.timestamp() * 1e6) for frame in page]
            singles[part] = [list(frame.singles.values()) for frame in page]
            if pulsed:
                counts[part] = [list(frame.counts.values()) for frame in page]
                side_peaks[part] = [_side_peaks(frame, ABSENT) for frame in page]
            else:
                windows[part] = [_windows(frame) for frame in page]
            for name, column in others.items():
                column[part] = [getattr(frame, name) for frame in page]


def _setup_variables(run: Run) -> Iterator[tuple[str, str, Iterable[float | None], str, str]]:
    for name, dimension, meaning in (
        ("efficiency", "detector", "detection efficiency; NaN if not wired, or not given"),
        ("noise", "detector", "chance of a noise click per gate"),
        ("transmittance", "arm", "share of the arm that goes to its first detector; NaN if not given"),
        ("crosstalk", "arm", "chance that a click makes the arm's other detector click in the same gate"),
    ):
        yield name, dimension, getattr(run.calibration, name), "1", meaning
        uncertainty = f"{name}_uncertainty"
        yield (
            uncertainty,
            dimension,
            getattr(run.calibration, uncertainty),
            "1",
            "standard uncertainty; 0 if not given",
        )
    yield "wired", "detector", (name in run.calibration.wired for name in DETECTORS), "", "1 if it is wired"
    yield "delay_ps", "detector", map(run.gates.delay_ps.get, DETECTORS), "ps", "gate centre after its pulse"
    yield "channel", "detector", map(run.gates.channel.get, DETECTORS), "", "input of the time tagger"


def _attributes(run: Run) -> dict[str, str | int | float]:
    return {
        "run": run.id,
        "label": run.label,
        "notes": run.notes,
        "parameters": json.dumps(run.parameters),
        "started": run.started.isoformat(),
        "device": run.device,
        "simulated": int(run.simulated),
        "source": f"pairscope {run.version}",
        "gate_width_ps": run.gates.width_ps,
        "hold_off_ps": run.gates.hold_off_ps,
        "pulsed": int(run.gates.pulsed),
        **({"nominal_pump_rate_hz": run.gates.rate_hz} if run.gates.rate_hz else {}),
        "shared_efficiency_uncertainty": run.calibration.shared_efficiency_uncertainty,
        "calibration": run.calibration.model_dump_json(),
    }
