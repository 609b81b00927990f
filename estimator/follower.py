"""The current run's sums, kept up from published frames and mended from acquisition's store."""

from collections import deque

from pairscope.estimator.of_runs import estimate_part, with_time_of_drift
from pairscope.estimator.timing.of_runs import Timings
from pairscope_core.patterns import by_pattern
from pairscope_core.records.estimate import Estimate
from pairscope_core.records.frame import Frame
from pairscope_core.records.queries import FramesQuery, PartQuery, RunQuery
from pairscope_core.records.run import Run
from pairscope_core.records.status import LIVE_WINDOWS_S, WHOLE_RUN, AcquisitionReport
from pairscope_core.records.totals import Totals
from pairscope_core.wire.questions import FRAMES, RUN, TOTALS, Asker

# Enough for the longest window even if every second frame is a short one.
RECENT_FRAMES = 4 * max(LIVE_WINDOWS_S)


class Follower:
    def __init__(self, archive: Asker) -> None:
        self._archive = archive
        self._timings = Timings(archive)
        self.instance: str | None = None
        self.revision = 0
        self.run: Run | None = None
        self.whole: Totals | None = None
        self._recent: deque[Totals] = deque(maxlen=RECENT_FRAMES)

    def take(self, frame: Frame) -> bool:
        """Whether it was added: only the very next is. Any other is old, or shows a gap that `mend` fills."""
        if not self.whole or (frame.run, frame.seq) != (self.whole.run, self.whole.last_seq + 1):
            return False
        assert self.run
        if self.run.excluded and self.run.goal and self.run.measured_s is None:
            return False  # the goal counts the frames that are left out too, and only the store has those
        self._recent.append(_totals_of(frame, self.run))
        self.whole = Totals.joined((self.whole, self._recent[-1]))
        self._note_goal()
        return True

    def _note_goal(self) -> None:
        """The run was looked up earlier, and the frames since then may have finished its measurement."""
        run = self.run
        whole = self.whole
        if run and whole and run.goal and run.measured_s is None and not run.excluded:
            fourfolds = by_pattern(whole.tally.counts)["OOOO"]
            if not run.goal.missing(whole.tally.counted_s, fourfolds):
                self.run = run.model_copy(update={"measured_s": whole.elapsed_s})

    def is_behind(self, report: AcquisitionReport) -> bool:
        readings = report.readings
        if readings.run is None:
            return False
        if (report.instance, report.revision) != (self.instance, self.revision) or self.run is None:
            return True
        return (readings.run, readings.last_seq or 0) > (
            self.run.id,
            self.whole.last_seq if self.whole else 0,
        )

    def mend(self, instance: str, revision: int = 0) -> None:
        """Start afresh from the store. This costs the same however much was missed."""
        run = self._archive.ask(RUN, RunQuery())
        whole = None
        recent = []
        if run.last_seq:
            whole = self._archive.ask(TOTALS, PartQuery(run=run.id, to_s=run.duration_s + 1e-6))
            after = max(whole.last_seq - RECENT_FRAMES, whole.first_seq - 1)
            recent = self._archive.ask(FRAMES, FramesQuery(after=after, limit=whole.last_seq - after)).frames
        self.instance = instance
        self.run = run
        self.whole = whole
        self.revision = revision
        self._recent = deque((_totals_of(frame, run) for frame in recent), RECENT_FRAMES)

    def estimates(self) -> dict[int, Estimate]:
        """By window."""
        if not (self.run and self.whole):
            return {}
        timing = {"timing": self._timings.of(self.run.id)}
        return {
            window_s: with_time_of_drift(estimate_part(totals, self.run), totals, self._archive).model_copy(
                update=timing
            )
            for window_s, totals in self.windows().items()
        }

    def windows(self) -> dict[int, Totals]:
        """As in the store: a window holds the frames whose middle is in it, and at least the last."""
        if self.whole is None:
            return {}
        windows = {WHOLE_RUN: self.whole}
        *earlier, last = self._recent
        for window_s in LIVE_WINDOWS_S:
            start_s = last.elapsed_s - window_s
            inside = [frame for frame in earlier if _middle_ns(frame) >= 1e9 * start_s]
            windows[window_s] = Totals.joined([*inside, last])
        return windows


def _middle_ns(frame: Totals) -> int:
    return round(frame.elapsed_s * 1e9) - (frame.duration_ns + frame.excluded_ns + 1) // 2


def _totals_of(frame: Frame, run: Run) -> Totals:
    totals = Totals.of_frame(frame)
    is_left_out = any(_middle_ns(totals) in exclusion.span_ns for exclusion in run.excluded)
    return totals.excluded() if is_left_out else totals
