"""Fetches the histograms of stored runs, and fits each only when it has changed."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from pairscope.estimator.timing.of_tags import timing_of
from pairscope_core.errors import PairscopeError
from pairscope_core.records.delay_counts import DelayCounts
from pairscope_core.records.queries import KeptDelaysQuery
from pairscope_core.records.timing import Timing
from pairscope_core.wire.questions import KEPT_DELAYS, Asker

MOST_KEPT = 8  # runs


class RunTiming(NamedTuple):
    mark: int
    counts: DelayCounts
    timing: Timing


class Timings:
    def __init__(self, archive: Asker) -> None:
        self._archive = archive
        self._kept: dict[int, RunTiming] = {}
        self._turn = threading.Lock()

    def fitted(self, run: int) -> RunTiming | None:
        """None if the run has no histogram."""
        with self._turn:
            known = self._kept.pop(run, None)
            answer = self._archive.ask(
                KEPT_DELAYS, KeptDelaysQuery(run=run, known=known.mark if known else 0)
            )
            if answer.counts:
                known = RunTiming(answer.mark, answer.counts, timing_of(answer.counts))
            if not (answer.mark and known):
                return None
            self._kept = dict([*self._kept.items(), (run, known)][-MOST_KEPT:])
            return known

    def of(self, run: int) -> Timing | None:
        """An estimate stands without it, should it not be readable."""
        with suppress(PairscopeError):
            return fitted.timing if (fitted := self.fitted(run)) else None
        return None

    def of_pool(self, runs: Sequence[int]) -> Timing | None:
        """None unless every run has a histogram."""
        total = None
        with suppress(PairscopeError):
            for run in runs:
                counts = self._archive.ask(KEPT_DELAYS, KeptDelaysQuery(run=run)).counts
                if not counts or (total and not total.is_like(counts)):
                    return None
                total = DelayCounts.joined([total, counts]) if total else counts
            return timing_of(total) if total else None
        return None
