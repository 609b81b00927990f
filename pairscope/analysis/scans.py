"""From a table, stored runs or estimates to a fitted power scan."""

import math
import os
import re
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from pairscope.acquisition.files import open_files
from pairscope.acquisition.files.count_table import CountTable, sum_tables
from pairscope.acquisition.files.options import ReadOptions
from pairscope.analysis.tables import notices_of
from pairscope.estimator.scan.advice import on_dead_time
from pairscope.estimator.scan.counts import ScanCounts, inclusive_counts
from pairscope.estimator.scan.fit import fit_scan
from pairscope.store import open_store
from pairscope_core.display import printable
from pairscope_core.errors import InputError
from pairscope_core.patterns import INCLUSIVE, PATTERNS
from pairscope_core.records.estimate import Estimate
from pairscope_core.records.lists import Runs
from pairscope_core.records.notice import Notice, each_code_once
from pairscope_core.records.scan import Scan
from pairscope_core.selection import Selection
from pairscope_core.settings import SettingsLike, as_settings
from pairscope_core.settings.flags import LabFlags
from pairscope_core.warnings import ABOUT_THE_COUNTS, kind_of
from pairscope_core.wording import listed

Path = str | os.PathLike[str]

_UNITS = r"(?<![a-z])([munµμ]?w|(milli|micro)?watts?|dbm|[pnuµμ]j)(?![a-z])"
_POWER_NAMES = (r"power|pwr|leistung|puissance|potencia", _UNITS, r"^(p|pump|p_?(pump|in))$")
_NO_POWER = r"rate|hz|wavelength|nm\b|sigma|std|err|unc|monitor"


@dataclass(frozen=True)
class _Point:
    power: object
    counts: Mapping[int, float]
    """Inclusive, by the sum of the detectors' bits; 0 is the pulses."""
    is_continuous: bool
    rate_hz: float | None
    simulated: bool
    is_held_off: bool
    notices: Sequence[Notice]
    run: int | None = None


def scan(
    source: Path | Iterable[Path] | Iterable[Estimate] | Runs | None = None,
    settings: SettingsLike = None,
    *,
    runs: Selection | None = None,
    data_dir: Path | None = None,
    original: bool = False,
    by: str | None = None,
    powers: Iterable[float] | None = None,
    power_uncertainty: float = 0.01,
    columns: str | Mapping[str, str | int] | None = None,
    row_s: float | None = None,
    window_ps: float | None = None,
    pump_rate_hz: float | None = None,
) -> Scan:
    """Fits one model of the source to counts at several pump powers. It needs no calibration.

    `source` is a table of counts, a list of estimates, or the runs that a store has selected. Or `runs`, such
    as "3-8", names runs in `data_dir` or in the store of the `settings`; `original` is without amendments.
    `by` names the column or parameter that holds the power, if its name does not tell. `powers` gives them
    for estimates that carry none. `power_uncertainty` is relative; with 0 the powers are taken as exact.
    `columns`, `row_s`, `window_ps` and `pump_rate_hz` say what a table leaves open, as for `analyze`.
    """
    if not 0 <= power_uncertainty <= 0.5:
        raise InputError(
            f"--power-uncertainty is {power_uncertainty:g}, but must be from 0 to 0.5: 0.02 means 2 %."
        )
    if (source is None) == (runs is None):
        raise InputError(
            "Give either a table of counts or stored runs: `pairscope scan powers.csv`, or "
            "`pairscope scan --runs 3-8`."
        )
    if runs is not None:
        source = open_store(data_dir or as_settings(settings).store.data_dir).select(runs, original=original)
    elif original:
        raise InputError("--original is for stored runs, which --runs names.")
    items: list[object] = [source]
    if isinstance(source, Iterable) and not isinstance(source, str):
        items = list(source)
    notices: list[Notice] = []
    if items and len(paths := [one for one in items if isinstance(one, str | os.PathLike)]) == len(items):
        if powers is not None:
            raise InputError("powers is for a list of estimates. A table has them in a column.")
        by, points = _of_tables(
            paths, settings, ReadOptions(None, columns, row_s, window_ps, by), pump_rate_hz
        )
    else:
        flags = {"columns": columns, "row-s": row_s, "window-ps": window_ps, "pump-rate-hz": pump_rate_hz}
        if given := [f"--{flag}" for flag, value in flags.items() if value is not None]:
            raise InputError(f"{listed(given)}: only a table of counts needs that. Leave it out.")
        if isinstance(source, Runs):
            items, notices = _estimates_of(source, by, powers is None)
        by, points = _of_estimates(items, by, powers)
    return _fitted(by, points, power_uncertainty, notices)


def _power_name(names: Iterable[str], what: str) -> str:
    names = list(dict.fromkeys(names))
    likely = [name for name in names if not re.search(_NO_POWER, name.lower())]
    for pattern in _POWER_NAMES:
        if found := [name for name in likely if re.search(pattern, name.lower())]:
            if len(found) == 1:
                return found[0]
            names = found
            break
    listing = printable(", ".join(names[:20]))
    raise InputError(
        f"It is not clear which {what} holds the power. If it is one of these, name it with --by: {listing}."
    )


def _of_tables(
    paths: list[Path], given: SettingsLike, options: ReadOptions, rate_hz: float | None
) -> tuple[str, list[_Point]]:
    settings = LabFlags.of(None, None, rate_hz, False).applied_to(as_settings(given))

    def opened(options: ReadOptions) -> list[CountTable]:
        files = open_files(paths, settings, options)
        for file in files:
            if not isinstance(file, CountTable):
                raise InputError(
                    f"{file.path} holds time tags, and a scan needs counts at several powers. In Python: "
                    "pairscope.scan([pairscope.analyze(file) for file in files], powers=[10, 20, 40, 80])."
                )
        return [file for file in files if isinstance(file, CountTable)]

    tables = opened(options)
    layout = tables[0].layout
    if options.by is None:
        taken = {column.place for columns in layout.columns.values() for column in columns}
        others = {layout.name(place): place for place in range(len(layout.header)) if place not in taken}
        if not others:
            raise InputError(f"{tables[0].path}: no column holds the power. Add one, named like power_mW.")
        if not any(layout.header):
            raise InputError(f"{tables[0].path}: give the place of the power's column, as in --by 1.")
        tables = opened(replace(options, by=_power_name(others, f"column of {tables[0].path}")))
        layout = tables[0].layout
    assert layout.by is not None
    name = layout.name(layout.by)
    unit = "".join(layout.units[layout.by : layout.by + 1])
    groups = sum_tables(tables, settings.pump)
    if len({max(sums.tallies, key=math.prod, default=None) for sums in groups}) > 1:
        raise InputError(
            f"{tables[0].path}: gamma_s or gamma_i changes with the power. Keep the rows of one setting."
        )
    points = [
        _Point(
            power=next(iter((sums.by or {}).values())),
            counts=_by_bits(sums.inclusive),
            is_continuous=not (settings.pump.pulsed and sums.inclusive)
            or bool(sums.window_ps and "pulses" not in sums.inclusive),
            rate_hz=sums.pump_rate_hz or settings.pump.given_rate_hz,
            simulated=sums.simulated,
            is_held_off=bool(sums.pulses_vetoed),
            notices=notices_of(sums),
        )
        for sums in groups
    ]
    return f"{name} ({unit.strip('()[]')})" if unit else name, points


def _by_bits(columns: Mapping[str, int]) -> dict[int, float]:
    return {0 if key == "pulses" else INCLUSIVE.index(key): count for key, count in columns.items()}


def _estimates_of(runs: Runs, by: str | None, needs_power: bool) -> tuple[list[object], list[Notice]]:
    """A range may hold runs that were no part of the scan, such as one for aligning."""
    names = [name for run in runs for name in run.parameters]
    name = (by or _power_name(names, "parameter")) if names and needs_power else None
    used = [run for run in runs if name in run.parameters] or runs
    estimates: list[object] = []
    for run in used:
        if (estimate := runs.estimate_of(run)) is None:
            raise InputError(f"Run {run.id} has no counts that can be read. Leave it out of --runs.")
        estimates.append(estimate)
    if left := [str(run.id) for run in runs if run not in used]:
        message = f"Left out, for having no parameter {name}: run {listed(left)}."
        return estimates, [Notice.of("runs_left_out", message)]
    return estimates, []


def _of_estimates(
    items: Sequence[object], by: str | None, powers: Iterable[float] | None
) -> tuple[str, list[_Point]]:
    estimates = [item for item in items if isinstance(item, Estimate)]
    if not items or len(estimates) < len(items):
        raise InputError("A scan needs the path of a table of counts, a list of estimates, or stored runs.")
    values: list[object]
    if powers is not None:
        by = by or "power"
        values = list(powers)
        if len(values) != len(estimates):
            raise InputError(
                f"There are {len(estimates)} estimates, but {len(values)} powers. Give one each."
            )
    else:
        carried = [{**one.parameters, **(one.by or {})} for one in estimates]
        if not (names := [name for numbers in carried for name in numbers]):
            raise InputError(
                'These measurements carry no power. Take them with measure(…, parameters={"power_mW": 50}), '
                'or give the powers in Python, as in pairscope.scan(runs="3-6", powers=[10, 20, 40, 80]).'
            )
        by = by or _power_name(names, "parameter")
        if by not in names:
            raise InputError(
                f"--by is {by!r}, but the parameters are {printable(', '.join(sorted({*names})))}."
            )
        if None in (values := [numbers.get(by) for numbers in carried]):
            raise InputError(f"Estimate {values.index(None) + 1} of the list has no {by}. Leave it out.")
    return by, [
        _Point(
            power=power,
            counts=_by_bits(one.columns)
            if one.columns is not None
            else inclusive_counts([one.counts[pattern] for pattern in PATTERNS]),
            is_continuous=bool(one.window_ps),
            rate_hz=one.pump_rate_hz,
            simulated=one.simulated,
            is_held_off=bool(one.pulses_vetoed),
            notices=one.warnings,
            run=one.run,
        )
        for power, one in zip(values, estimates, strict=True)
    ]


def _fitted(by: str, points: list[_Point], power_uncertainty: float, notices: list[Notice]) -> Scan:
    if any(point.is_continuous for point in points):
        raise InputError(
            "These counts are of a continuous pump, and the scan's model counts pairs per pulse. For the "
            "rates, CAR and Klyshko efficiency at each power, use `pairscope analyze` with --by, or "
            "`pairscope runs`. If the pump is pulsed, give --pump-rate-hz in place of --window-ps."
        )
    if any(0 not in point.counts for point in points):
        raise InputError(
            "The scan's model counts pairs per pulse, but the table does not tell the pulses. Add a column "
            "pulses, or give the pump's rate and a row's time, as in --pump-rate-hz 80e6 --row-s 1."
        )
    is_dbm = bool(re.search("dbm", by, re.IGNORECASE))
    powers = [_power(point.power, by, is_dbm) for point in points]
    by = re.sub("dbm", "mW", by, flags=re.IGNORECASE)
    for power, point in zip(powers, points, strict=True):
        if not point.counts[0]:
            raise InputError(f"No pulse was counted at {printable(by)} = {power:g}. Leave that point out.")
    if not any(powers):
        raise InputError(f"{printable(by)} is 0 at every point. A scan needs some with the pump on.")
    data = ScanCounts.of(powers, [point.counts for point in points])
    rates_hz = [point.rate_hz for point in points if point.rate_hz]
    rate_hz = statistics.median(rates_hz) if len(rates_hz) == len(points) else None
    result = fit_scan(data, by, power_uncertainty, rate_hz, [point.run for point in points])
    warnings = [*notices, *_passed_on(points, powers, printable(by)), *result.warnings]
    is_held_off = all(point.is_held_off for power, point in zip(powers, points, strict=True) if power)
    return result.model_copy(
        update={
            "warnings": warnings,
            "assumptions": [] if is_held_off else on_dead_time(result.parameters, data, rate_hz),
            "simulated": any(point.simulated for point in points),
        }
    )


def _power(value: object, by: str, is_dbm: bool) -> float:
    try:
        power = float(value)  # type: ignore[arg-type]
        power = 10 ** (power / 10) if is_dbm else power
    except (TypeError, ValueError, OverflowError):
        power = math.nan
    if not (power == 0 or 1e-20 < power < 1e20):
        raise InputError(
            f"{printable(by)} is {value!r:.40} at one point, but a power is a plain number, 0 or above. Keep "
            "the unit in the name, and write 0 where the pump was blocked."
        )
    return power


def _passed_on(points: list[_Point], powers: list[float], by: str) -> list[Notice]:
    """Each kind of flaw in the counts once, with the powers that have it; and every run's amendments."""
    amended = []
    found: dict[str, list[tuple[float, Notice]]] = {}
    for power, point in zip(powers, points, strict=True):
        for notice in point.notices:
            kind = kind_of(notice.code)
            if notice.code == "amended":
                amended.append(notice)
            elif power and kind.concern in ABOUT_THE_COUNTS and not kind.is_fitted_by_scan:
                found.setdefault(notice.code, []).append((power, notice))
    notices = each_code_once(amended)
    for cases in found.values():
        _, notice = cases[-1]
        if len(cases) < len(powers) - powers.count(0):
            where = listed(f"{power:g}" for power, _ in cases[:10])
            notice = notice.reworded(f"At {by} = {where}: {notice.message}")
        notices.append(notice)
    return notices
