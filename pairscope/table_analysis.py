"""From tables of counts to estimates."""

from collections.abc import Sequence
from typing import Any

from acquisition.files.count_table import CountTable, TableSums
from pairscope.fitting import Counts, Fitting, OnProgress
from pairscope_core.errors import InputError, SettingsError
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.estimate import Estimate
from pairscope_core.records.notice import Notice, lost_time_notices
from pairscope_core.records.tally import Attenuated
from pairscope_core.settings import Settings, load_settings
from pairscope_core.settings.wishes import Wishes
from pairscope_core.tags import SECOND_PS


def analyze_tables(
    tables: Sequence[CountTable],
    settings: Settings | None,
    wishes: Wishes,
    fitting: Fitting,
    on_progress: OnProgress | None,
) -> list[Estimate]:
    if len(tables) > 1:
        raise InputError("Give one table of counts at a time.")
    settings = wishes.applied_to(settings or load_settings())
    counts, calibration, notices, facts = _read_table(tables[0], settings, on_progress)
    return [fitting.estimate(counts, calibration, settings, notices, facts)]


def _read_table(
    table: CountTable, settings: Settings, on_progress: OnProgress | None
) -> tuple[Counts, Calibration, list[Notice], dict[str, Any]]:
    sums = table.read(settings.pump.rate_hz, on_progress)
    calibration, notices = _calibration_for(sums, settings)
    for name in calibration.wired:
        if name not in sums.detectors:
            raise SettingsError(
                f"{table.path} has columns for {', '.join(sums.detectors)}, but {name} is wired too. "
                "Add its columns, or use settings that name only the detectors of the table."
            )
    duration_s, lost_s = (None if ps is None else ps / SECOND_PS for ps in (sums.duration_ps, sums.lost_ps))
    if duration_s and lost_s:
        notices += lost_time_notices(lost_s, duration_s)
    facts = {
        "simulated": sums.simulated,
        "duration_s": duration_s,
        "lost_s": lost_s,
        "pulses_vetoed": sums.pulses_vetoed,
        "pump_rate_hz": sums.pump_rate_hz,
    }
    counts: Counts = [Attenuated(tally, *gammas) for gammas, tally in sums.tallies.items()]
    if list(sums.tallies) == [(1, 1)]:
        counts = sums.tallies[1, 1]
    return counts, calibration, [*notices, *sums.notices], facts


def _calibration_for(sums: TableSums, settings: Settings) -> tuple[Calibration, list[Notice]]:
    """An exported run brings its calibration, which only one that the user has given overrules."""
    given, notices = settings.to_calibration(), settings.paper_calibration_notices()
    if sums.calibration is None:
        return given, notices
    if not any(given.efficiency) and any(sums.calibration.efficiency):
        return sums.calibration, []
    paper = load_settings()
    if given == sums.calibration or (given, settings.from_paper) == (
        paper.to_calibration(),
        paper.from_paper,
    ):
        return sums.calibration, []
    message = "The settings' calibration was used. It differs from the one that the table was taken with."
    return given, [*notices, Notice(code="calibration_differs", message=message)]
