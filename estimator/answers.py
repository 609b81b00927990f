"""Estimates of stored frames, for the worker and for commands that read the store themselves."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pairscope.estimator.batch import fit_many
from pairscope.estimator.detection import DetectionModel, Floats
from pairscope.estimator.estimate import estimate
from pairscope.estimator.results.figures import many_figures
from pairscope.estimator.silence import silent_detectors
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.estimate import Estimate, Method
from pairscope_core.records.history import History, HistoryRow
from pairscope_core.records.notice import Notice, lost_time_notices, paper_calibration_notices
from pairscope_core.records.queries import CountsQuery, EstimateQuery, HistoryQuery, RunQuery
from pairscope_core.records.run import Run
from pairscope_core.records.tally import Tally
from pairscope_core.records.totals import Totals
from pairscope_core.results import FIGURES, METRICS
from pairscope_core.wire import questions
from pairscope_core.wire.questions import Answerer, Asker


def estimate_part(
    totals: Totals, run: Run, method: Method = "ml", calibration: Calibration | None = None
) -> Estimate:
    tally = _tally(totals, run)
    if tally.pulses and not tally.has_side_peaks:
        # The store lacks this sum for frames of format 1. A sum over the others alone would mislead, and
        # the worker, which adds up frames itself, must say the same as the store.
        tally = replace(tally, coincidence_squares=0.0)
    result = estimate(tally, calibration or run.calibration, method, totals.pump_rate_hz)
    duration_s = totals.duration_ns / 1e9
    lost_s = totals.lost_ns / 1e9
    of_setup = [
        Notice(
            code=code, message=message if seq == totals.last_seq else f"Earlier, at frame {seq}: {message}"
        )
        for code, (seq, message) in sorted(totals.warnings.items())
    ]
    shorter = " Or estimate a shorter time: a window of the live run, or a range of a stored one."
    warnings = [n.reworded(n.message + shorter) if n.code == "drift" else n for n in result.warnings]
    result = result.model_copy(update={"warnings": warnings})
    return result.warned_first([*of_setup, *lost_time_notices(lost_s, duration_s)]).model_copy(
        update={
            "simulated": run.simulated,
            "duration_s": duration_s,
            "lost_s": lost_s,
            "pulses_vetoed": totals.pulses_vetoed,
            "pump_rate_hz": totals.pump_rate_hz,
            "run": run.id,
            "label": run.label,
            "parameters": run.parameters,
            "finished": run.measured_s is not None if run.goal else None,
            "first_seq": totals.first_seq,
            "last_seq": totals.last_seq,
            "time": totals.time,
        }
    )


def _tally(totals: Totals, run: Run) -> Tally:
    return replace(totals.tally, window_ps=run.gates.window_ps)


class Answers:
    def __init__(self, archive: Asker) -> None:
        self._archive = archive

    def add_to(self, answerer: Answerer) -> Answerer:
        answerer.on(questions.ESTIMATE, self._estimate)
        answerer.on(questions.ESTIMATE_COUNTS, self._estimate_counts)
        answerer.on(questions.HISTORY, self._history)
        return answerer

    def _run(self, number: int | None) -> Run:
        return self._archive.ask(questions.RUN, RunQuery(run=number))

    def _estimate(self, query: EstimateQuery) -> Estimate:
        run = self._run(query.run)
        # The live estimate goes on after a measurement, as the run does.
        part = query.of_run(run if query.run else run.model_copy(update={"measured_s": None}))
        return estimate_part(self._archive.ask(questions.TOTALS, part), run, query.method, query.calibration)

    def _estimate_counts(self, query: CountsQuery) -> Estimate:
        calibration = query.calibration
        borrowed = []
        if calibration is None:
            run = self._run(None)
            calibration = run.calibration
            borrowed = paper_calibration_notices(run.from_paper)
        assert isinstance(query.counts, list)
        result = estimate(Tally.of_frame(query.counts), calibration, query.method)
        return result.warned_first(borrowed)

    def _history(self, query: HistoryQuery) -> History:
        by_run: dict[int, list[Totals]] = {}
        for step in self._archive.ask(questions.SERIES, query).steps:
            by_run.setdefault(step.run, []).append(step)
        rows = []
        for number, steps in by_run.items():
            run = self._run(number)
            fits = fit_many([step.tally.counts for step in steps], run.calibration)
            figures = _figures(steps, run)
            values = np.hstack([fits.values, figures[..., 0]]).tolist()
            sigmas = np.hstack([fits.sigmas, figures[..., 1]]).tolist()
            rows += [_row(step, run, *numbers) for step, *numbers in zip(steps, values, sigmas, strict=True)]
        return History(rows=rows)


def _figures(steps: list[Totals], run: Run) -> Floats:
    """[step, figure, (value, σ)]. As in a single estimate, a step's silent detectors are left out."""
    model = DetectionModel.of(run.calibration)
    counts = np.array([[step.tally.counts] for step in steps], float)
    working = model.wired & ~silent_detectors(counts, model)
    figures = np.empty((len(steps), len(FIGURES), 2))
    for flags in np.unique(working, axis=0):
        alike = np.flatnonzero((working == flags).all(axis=1))
        tallies = [_tally(steps[i], run) for i in alike]
        rates_hz = [steps[i].pump_rate_hz for i in alike]
        figures[alike] = many_figures(tallies, flags, rates_hz)[..., :2]
    return figures


def _row(step: Totals, run: Run, values: list[float], sigmas: list[float]) -> HistoryRow:
    numbers: dict[str, Any] = {}
    for name, value, sigma in zip(METRICS + FIGURES, values, sigmas, strict=True):
        numbers[name] = value if math.isfinite(value) else None
        numbers[f"{name}_sigma"] = sigma if math.isfinite(value + sigma) else None
    about = {
        "time": step.time,
        "run": run.id,
        "last_seq": step.last_seq,
        "elapsed_s": step.elapsed_s,
        "duration_s": step.duration_ns / 1e9,
        "lost_s": step.lost_ns / 1e9,
        "pulses": step.tally.pulses,
        "simulated": run.simulated,
    }
    return HistoryRow.model_validate(about | numbers)
