"""From a file to an estimate."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from acquisition.files import open_file
from acquisition.files.count_table import CountTable, TableSums
from acquisition.files.formats import UNKNOWN_LAB
from acquisition.files.recording import Recording
from estimator.methods import check_method
from estimator.report import estimate
from pairscope_core.errors import InputError, SettingsError
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.estimate import Estimate, Method
from pairscope_core.records.notice import Notice, lost_time_notices
from pairscope_core.records.tally import Attenuated, Tally
from pairscope_core.settings import Settings, load_settings
from pairscope_core.settings.wishes import Channels, Wishes
from pairscope_core.tags import SECOND_PS

OnProgress = Callable[[float], None]
Counts = Tally | list[Attenuated]


def analyze(
    path: str | os.PathLike[str],
    settings: Settings | None = None,
    *,
    method: Method = "ml",
    bootstrap: int = 0,
    seed: int | None = None,
    on_progress: OnProgress | None = None,
    signal: Channels = None,
    idler: Channels = None,
    pump_rate_hz: float | None = None,
    continuous: bool = False,
) -> Estimate:
    """The estimate for a file of time tags or a table of counts.

    Without `settings`, they are found in the tags. `signal` and `idler` name the arms' channels;
    `pump_rate_hz` and `continuous` decide what the tags leave open about the pump.
    `bootstrap` is the number of samples for the paper's bootstrap, and `seed` makes them repeatable.
    `on_progress` is called now and then with the share of the file that has been read.
    """
    check_method(method)  # before a long file is read
    wishes, found = Wishes.of(signal, idler, pump_rate_hz, continuous), None
    file = open_file(path, settings or UNKNOWN_LAB)
    if isinstance(file, Recording) and not settings:
        from pairscope.discovery import settings_for

        with _naming(file):
            settings, found = settings_for(file, wishes)
        file = open_file(path, settings)
    else:
        settings = wishes.applied_to(settings or load_settings())
    if isinstance(file, CountTable):
        counts, calibration, notices, facts = _read_table(file, settings, on_progress)
    else:
        counts, calibration, notices, facts = _count_tags(file, settings, on_progress)
    if found:
        notices, facts["setup"] = [*found.warnings, *notices], found
    result = estimate(counts, calibration, method, facts["pump_rate_hz"] or settings.pump.given_rate_hz)
    if bootstrap:
        from estimator.bootstrap import bootstrap as resample

        facts["bootstrap"] = resample(counts, calibration, method, bootstrap, seed)
    return result.model_copy(update=facts).warned_first(notices)


@contextmanager
def _naming(recording: Recording) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if str(recording.path) in str(error):
            raise
        raise type(error)(f"{recording.path}: {error}") from None


def _count_tags(
    recording: Recording, settings: Settings, on_progress: OnProgress | None
) -> tuple[Counts, Calibration, list[Notice], dict[str, Any]]:
    from acquisition.recording import count_device

    with _naming(recording):
        counted = count_device(recording, settings, lambda: on_progress and on_progress(recording.progress))
    seen = counted.survey.seen
    facts = {
        "simulated": recording.simulated,
        "duration_s": seen.duration_ps / SECOND_PS,
        "lost_s": seen.lost_ps / SECOND_PS,
        "pulses_vetoed": seen.pulses_vetoed,
        "pump_rate_hz": seen.pump_rate_hz,
    }
    notices = [*settings.paper_calibration_notices(), *counted.notices]
    return counted.tally, settings.to_calibration(), notices, facts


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
