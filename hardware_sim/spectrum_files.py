"""Users' own joint spectra and filter curves."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pairscope.hardware_sim.filters import C_NM_THZ, Axis, CurveFilter, Vector
from pairscope.hardware_sim.spectrum import MAX_POINTS, JointSpectrum
from pairscope_core.errors import InputError
from pairscope_core.patterns import ARMS
from pairscope_core.records.notice import Notice
from pairscope_core.settings.simulator import SourceSettings
from pairscope_core.sheet import Row, parse_number, read_rows
from pairscope_core.text import open_binary

_NUMPY_MARKS = (b"\x93NUM", b"PK\x03\x04")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_UNIT = re.compile(r"[(\[].*[)\]]|.{0,4}|counts.*")


@dataclass(frozen=True)
class _Scale:
    """An axis as a file has it."""

    values: NDArray[Any]
    in_thz: bool = False


def read_spectrum(path: Path, source: SourceSettings) -> tuple[JointSpectrum, list[Notice]]:
    """The spectrum in `source.amplitude` or `source.intensity`, a density over the file's own axes."""
    kind = "amplitude" if source.amplitude else "intensity"
    with open_binary(path) as file:
        is_numpy = file.read(4) in _NUMPY_MARKS
    values, scales = _read_arrays(path, kind) if is_numpy else _read_grid(path)
    if values.ndim != 2 or not 2 <= min(values.shape) <= max(values.shape) <= MAX_POINTS:
        raise InputError(
            f"{path}: the {kind} has the shape {values.shape}. It must be a grid, signal by idler, "
            f"of 2 to {MAX_POINTS} points a side."
        )
    if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        raise InputError(f"{path}: the {kind} holds values that are not finite numbers. Replace them.")
    f = values.astype(np.result_type(values, np.float64))
    notices: list[Notice] = []
    if kind == "intensity":
        f, notices = _amplitude_of(path, f)

    axes = []
    for side, arm in enumerate(ARMS):
        scale = _scale_of(path, arm, scales.get(arm), getattr(source, arm).range_nm, f.shape[side])
        axis, order, widths = _cells(scale)
        f = f.take(order, side) * np.expand_dims(np.sqrt(widths), 1 - side)
        axes.append(axis)
    if not f.any():
        raise InputError(f"{path}: the {kind} is zero everywhere.")
    f /= abs(f).max()
    f[abs(f) < 1e-35] = 0  # subnormal products are very slow
    return JointSpectrum(f / np.linalg.norm(f), *axes), notices


def _amplitude_of(path: Path, intensity: NDArray[Any]) -> tuple[Vector, list[Notice]]:
    if intensity.imag.any():
        raise InputError(f"{path}: an intensity cannot be complex. Name the file in source.amplitude.")
    intensity = intensity.real
    if -intensity.min() > 0.2 * intensity.max():
        raise InputError(
            f"{path}: the intensity runs from {intensity.min():g} to {intensity.max():g}, too far below 0 "
            "for a subtracted background. Give it on a linear scale, or name it in source.amplitude."
        )
    message = "An intensity has no phase, so a flat one is assumed. A chirp would raise K and lower g2."
    notices = [Notice.of("flat_phase", message)]
    if negative := np.count_nonzero(intensity < 0):
        message = f"{negative} negative intensities were taken as 0. The noise that is left raises K."
        notices.append(Notice.of("negative_intensity", message))
    return np.sqrt(np.maximum(intensity, 0)), notices


def _scale_of(
    path: Path, arm: str, own: _Scale | None, range_nm: tuple[float, float] | None, size: int
) -> _Scale:
    if own and range_nm:
        raise InputError(f"{path} has its own {arm} axis. Remove source.{arm}.range_nm.")
    scale = _Scale(np.linspace(*range_nm, size)) if range_nm else own
    if scale is None:
        raise InputError(
            f"{path} has no {arm} axis. Give its first and last wavelength in source.{arm}.range_nm."
        )
    if scale.values.shape != (size,) or scale.values.dtype.kind not in "iuf":
        raise InputError(
            f"{path}: the {arm} axis must be {size} numbers, as rows are signal and columns idler. "
            f"It has the shape {scale.values.shape}."
        )
    _check_wavelengths(path, f"the {arm} axis", scale)
    steps = np.diff(scale.values.astype(float))
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"{path}: the {arm} axis must only rise or only fall, with no value twice.")
    return scale


def _check_wavelengths(path: Path, name: str, scale: _Scale) -> None:
    low, high, unit = (3, 3000, "frequencies in THz") if scale.in_thz else (100, 100_000, "wavelengths in nm")
    if not low <= scale.values.min() <= scale.values.max() <= high:
        raise InputError(
            f"{path}: {name} runs from {scale.values.min():g} to {scale.values.max():g}. It must hold {unit}."
        )


def _cells(scale: _Scale) -> tuple[Axis, NDArray[np.intp], Vector]:
    """The axis, the order in which the file's points lie on it, and their widths in the file's unit."""
    order = np.argsort(scale.values)[:: 1 if scale.in_thz else -1]
    points = scale.values[order].astype(float)
    extended = np.pad(points, 1, "reflect", reflect_type="odd")
    edges = (extended[1:] + extended[:-1]) / 2
    axis = Axis(points, edges) if scale.in_thz else Axis(C_NM_THZ / points, C_NM_THZ / edges)
    return axis, order, abs(np.diff(edges))


def _read_arrays(path: Path, kind: str) -> tuple[NDArray[Any], dict[str, _Scale]]:
    try:
        with open_binary(path) as file:
            loaded = np.load(file, allow_pickle=False)
            arrays = {kind: loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot read it as plain numpy arrays: {error}") from None
    if not isinstance(arrays.get(kind), np.ndarray):
        raise InputError(f"{path} has no array named {kind}, only {', '.join(arrays) or 'none'}.")
    names = ((arm, unit) for arm in ARMS for unit in ("thz", "nm") if f"{arm}_{unit}" in arrays)
    return arrays[kind], {arm: _Scale(arrays[f"{arm}_{unit}"], unit == "thz") for arm, unit in names}


def _is_number(cell: str) -> bool:
    try:
        parse_number(cell)
    except ValueError:
        return False
    return True


def _table(path: Path) -> tuple[list[str], list[Row]]:
    """The headings above the numbers, with any units below them, and the rows of numbers."""
    rows = list(read_rows(path))
    numbers = (sum(map(_is_number, cells)) >= max(2, sum(map(bool, cells)) / 2) for _, cells in rows)
    first = next((place for place, found in enumerate(numbers) if found), None)
    if first is None:
        raise InputError(f"{path}: found no table of numbers in two columns or more. Save it as CSV.")
    if first and len(rows[first - 1][1]) == len(rows[first][1]) and any(map(_is_number, rows[first - 1][1])):
        first -= 1  # no heading, but a first row with a bad cell
    # numpy.savetxt sets a # before the headings.
    above = [cells[cells[0] == "#" :] for _, cells in rows[:first] if sum(map(bool, cells)) > 1]
    if len(above) > 1 and len(above[-2]) == len(above[-1]) and all(map(_UNIT.fullmatch, above[-1])):
        above.append([f"{name} {unit}" for name, unit in zip(*above[-2:], strict=True)])
    body = [
        (row, cells) for row, cells in rows[first:] if cells not in above and not re.match("# |#$", cells[0])
    ]
    return above[-1] if above else [], body


def _numbers(path: Path, rows: list[Row], columns: Sequence[int], axes: int) -> Vector:
    """The cells of `columns`, of which the first `axes` hold wavelengths."""
    table = np.empty((len(rows), len(columns)))
    for line, (row, cells) in zip(table, rows, strict=True):
        for place, column in enumerate(columns):
            try:
                line[place] = parse_number(cells[column] if column < len(cells) else "")
            except ValueError as error:
                raise InputError(f"{path}, row {row}: column {column + 1} {error}.") from None
    # Among whole numbers, 1.500 may be 1500. Where every value is written so, only the scale is at stake.
    values = [(row, cells[column]) for row, cells in rows for column in columns[axes:]]
    marked = [(row, cell) for row, cell in values if "." in cell or "," in cell]
    if 0 < len(marked) < len(values) and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        raise InputError(
            f"{path}, row {marked[0][0]}: in {marked[0][1]!r} the mark may set off decimals or thousands. "
            "Save the file without thousands separators, or with four decimals."
        )
    return table


def _filled_columns(rows: list[Row]) -> list[int]:
    return sorted({column for _, cells in rows for column, cell in enumerate(cells) if cell})


def _named(header: list[str], pattern: str, columns: list[int]) -> list[int]:
    return [c for c in columns if c < len(header) and re.search(pattern, header[c], re.IGNORECASE)]


def _read_grid(path: Path) -> tuple[Vector, dict[str, _Scale]]:
    """A scan with a row for each point, or a matrix, bare or with wavelengths above it and to its left."""
    header, rows = _table(path)
    columns = _filled_columns(rows)
    values = _named(header, "intens|count|coinc|ampl|jsi|rate", columns)
    signal, idler = ([c for c in _named(header, arm, columns) if c not in values] for arm in ARMS)
    if len(signal) == len(idler) == 1 and signal != idler:
        values = values or [column for column in columns if column not in signal + idler]
        if len(values) != 1:
            raise InputError(f"{path}: keep just one column of values beside signal and idler.")
        in_thz = [bool(_named(header, "thz", column)) for column in (signal, idler)]
        return _fill_grid(path, rows, _numbers(path, rows, signal + idler + values, 2), in_thz)
    if len(columns) == 3:
        raise InputError(f"{path}: name its three columns signal_nm, idler_nm and intensity, in a first row.")
    corner = rows[0][1][columns[0]]
    if _is_number(corner):
        table = _numbers(path, rows, columns, 0)
        # Programs that save only numbers put a 0 in the corner between the two axes.
        if table[0, 0] or len(table) < 2 or min(table[0, 1:].min(), table[1:, 0].min()) < 100:
            return table, {}
    if re.search("^idler.*signal", corner, re.IGNORECASE):
        raise InputError(f"{path}: the corner reads {corner!r}, but rows must be signal and columns idler.")
    table = _numbers(path, rows[1:], columns, 1)
    top = _numbers(path, rows[:1], columns[1:], len(columns))[0]
    thz = "thz" in corner.lower()
    return table[:, 1:], {"signal": _Scale(table[:, 0], thz), "idler": _Scale(top, thz)}


def _fill_grid(
    path: Path, rows: list[Row], points: Vector, in_thz: list[bool]
) -> tuple[Vector, dict[str, _Scale]]:
    (signal, j), (idler, k) = (np.unique(points[:, side], return_inverse=True) for side in range(2))
    _, first = np.unique(j * len(idler) + k, return_index=True)
    if len(first) < len(points):
        again = np.setdiff1d(np.arange(len(points)), first)[0]
        raise InputError(f"{path}, row {rows[again][0]}: this point is there twice. Keep one row for it.")
    if len(points) < len(signal) * len(idler):
        raise InputError(
            f"{path}: {len(points)} points do not fill a grid of {len(signal)} signal by {len(idler)} idler "
            "values. Add the missing points, with 0 where there is no light."
        )
    grid = points[first, 2].reshape(len(signal), len(idler))
    return grid, {"signal": _Scale(signal, in_thz[0]), "idler": _Scale(idler, in_thz[1])}


def read_filter(path: Path) -> CurveFilter:
    """Wavelength in nm and transmittance, the latter in per cent if its heading says so."""
    header, rows = _table(path)
    columns = _filled_columns(rows)
    wavelength = _named(header, "wave|lambda|λ|nm|thz", columns)[:1] or columns[:1]
    others = [column for column in columns if column not in wavelength]
    value = _named(header, r"trans|^%? ?t\b", others) or others
    if len(value) != 1:
        raise InputError(
            f"{path}: a filter curve needs one column of wavelength_nm and one of transmittance."
        )
    if _named(header, r"\b(db|od)\b|_db|_od|density|absor|refl", value):
        raise InputError(f"{path}: the column {header[value[0]]!r} is no linear transmittance. Convert it.")
    table = _numbers(path, rows, wavelength + value, 1)
    scale = _Scale(table[:, 0], bool(_named(header, "thz", wavelength)))
    _check_wavelengths(path, f"column {wavelength[0] + 1}", scale)
    t = table[:, 1] / (100 if _named(header, "%|per ?cent", value) else 1)
    # A spectrometer's noise reaches a little beyond 0 and 1.
    for place in np.flatnonzero((t < -0.02) | (t > 1.02))[:1]:
        raise InputError(
            f"{path}, row {rows[place][0]}: the transmittance is {table[place, 1]:g}. It must lie between "
            "0 and 1, or between 0 and 100 under a heading with % in it."
        )
    thz, first = np.unique(scale.values if scale.in_thz else C_NM_THZ / scale.values, return_index=True)
    if len(thz) < len(t):
        again = np.setdiff1d(np.arange(len(t)), first)[0]
        raise InputError(
            f"{path}, row {rows[again][0]}: this wavelength is there twice. Keep one row for it."
        )
    if len(thz) < 2 or t.max() <= 0:
        raise InputError(f"{path}: this filter passes no light. It needs two rows or more, not all 0.")
    return CurveFilter(thz, np.clip(t[first], 0, 1))
