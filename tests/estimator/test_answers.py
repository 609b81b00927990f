"""Estimates of stored frames: the worker's, the store's and the trend rows must agree."""

from contextlib import closing

import numpy as np
import pytest

from pairscope.acquisition.second import Second
from pairscope.acquisition.store.reader import StoreReader
from pairscope.estimator.answers import Answers
from pairscope.estimator.of_runs import estimate_part
from pairscope_core.records.history import HistoryRow
from pairscope_core.records.queries import EstimateQuery, FramesQuery, HistoryQuery, PartQuery
from pairscope_core.records.totals import Totals
from pairscope_core.results import FIGURES
from pairscope_core.wire.questions import ESTIMATE, HISTORY
from testbed.stores import TYPICAL, add_frames, add_run, random_seconds, side_peaks_of
from tests.released_files import copy_of_fixture


def second_of(counts):
    return Second(tuple(counts.ravel().tolist()), duration_ps=10**12, side_peaks=side_peaks_of(counts))


@pytest.mark.parametrize("frames", [slice(0, 4), slice(0, 7), slice(4, 7)], ids=["old", "mixed", "new"])
def test_frames_added_up_give_the_estimate_of_the_stores_sums_in_any_format(tmp_path, frames):
    folder = copy_of_fixture("store-1", tmp_path)
    # The singles stay as they are while the coincidences drift, which only the sum of format 2 can show.
    drifted = TYPICAL + 3000 * np.array([-1, 1, 0, 0, 1, -1, *[0] * 10])
    add_frames(folder, 1, [*random_seconds(2), second_of(drifted)])
    with closing(StoreReader(folder)) as reader:
        own = reader.frames(FramesQuery()).frames[frames]
        part = PartQuery(run=1, from_s=own[0].elapsed_s - 1, to_s=own[-1].elapsed_s)
        stored, run = reader.totals(part), reader.run(1)
    added = Totals.joined([Totals.of_frame(frame) for frame in own])
    assert estimate_part(added, run) == estimate_part(stored, run)


def test_a_trend_row_has_the_figures_of_its_own_estimate_without_silent_detectors(tmp_path):
    without_d2 = TYPICAL.reshape(2, 2, 4).sum(axis=1, keepdims=True) * [[1], [0]]
    lost = Second(duration_ps=10**12, lost_ps=10**12)
    add_run(tmp_path, [*random_seconds(1, height=1.5), second_of(without_d2), lost, second_of(TYPICAL)])
    with closing(StoreReader(tmp_path)) as reader:
        answerer = reader.answerer()
        Answers(answerer).add_to(answerer)
        rows = answerer.ask(HISTORY, HistoryQuery(step=1)).rows
        estimates = [answerer.ask(ESTIMATE, EstimateQuery(from_s=n, to_s=n + 1)) for n in range(4)]
    for row, estimate in zip(rows, estimates, strict=True):
        for name, figure in estimate.figures.items():
            flat = getattr(row, name), getattr(row, f"{name}_sigma")
            assert flat == pytest.approx((figure.value, figure.sigma)), name
    assert [row.alpha_s is None for row in rows] == [False, True, True, False]
    assert rows[3].coincidences_hz == pytest.approx(16_576)
    assert rows[0].car == pytest.approx(201.6 / 1.5, rel=0.03)


def test_the_figures_follow_the_released_fields_of_a_row_and_may_be_absent():
    fields = HistoryRow.model_fields
    added = [name + end for name in FIGURES for end in ("", "_sigma")]
    added += ["excluded_s", "after_measurement"]
    assert list(fields)[21:] == ["g2_h_i_sigma", *added]
    assert not any(fields[name].is_required() for name in added)
