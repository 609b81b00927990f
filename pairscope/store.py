"""Stored runs, read from the store itself: no service need be running."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from pairscope_core.errors import InputError, NotFoundError, PairscopeError, UnavailableError
from pairscope_core.records import queries
from pairscope_core.records.base import checked
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.estimate import Estimate, Method
from pairscope_core.records.frame import Frame
from pairscope_core.records.lists import Runs, Trend
from pairscope_core.records.run import Run
from pairscope_core.settings import SettingsLike, as_settings, load_settings
from pairscope_core.wire import questions

Selection = int | str | Iterable[int | str]


def open_store(place: str | os.PathLike[str] | None = None) -> "Store":
    """`place` is a data folder, a .sqlite file or a settings file; by default, pairscope-data here."""
    path = Path(os.path.expanduser(place)) if place else None  # noqa: PTH111 - which fails for nobody's home
    if path is None or (path.suffix == ".toml" and path.is_file()):
        path = load_settings(path).store.data_dir
    with (store := Store(path.absolute())).answerer():
        return store


class Store:
    """It has the methods of `Client` that concern stored runs, and keeps no file open between them."""

    def __init__(self, place: Path) -> None:
        self.place = place

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        pass

    def __repr__(self) -> str:
        return f"open_store({str(self.place)!r})"

    @contextmanager
    def answerer(self, estimating: bool = False) -> Iterator[questions.Answerer]:
        """For pairscope's own commands."""
        from pairscope.acquisition.store.reader import StoreReader

        with closing(StoreReader(self.place)) as reader:
            answerer = reader.answerer()
            if estimating:
                from pairscope.estimator.answers import Answers

                Answers(answerer).add_to(answerer)
            try:
                yield answerer
            except UnavailableError as error:  # nothing will change by waiting
                raise InputError(str(error)) from None

    def _ask(self, question: questions.Question[Any, Any], **query: object) -> Any:
        with self.answerer(question in (questions.ESTIMATE, questions.HISTORY)) as answerer:
            return answerer.ask(question, checked(question.query, **query))

    def runs(self) -> Runs:
        """All of them, newest first."""
        found: list[Run] = []
        while page := self._ask(
            questions.RUNS, before=found[-1].id if found else None, limit=queries.MOST_RUNS
        ).runs:
            found += page
        return Runs(found, self._estimate_if_any)

    def run(self, number: int | str) -> Run:
        """By its number, or "latest": the newest that has a frame."""
        if len(found := self.select(number)) > 1:
            raise InputError(f"{number!r} names {len(found)} runs, but this takes one.")
        run: Run = found[0]
        return run

    def select(self, wanted: Selection) -> Runs:
        """Such as 3, "3-8", "3,5", "3-latest" or a list of those. A range leaves out runs with no frame."""
        parts = [wanted] if isinstance(wanted, int | str) or not isinstance(wanted, Iterable) else wanted
        found: dict[int, Run] = {}
        for part in " ".join(map(str, parts)).lower().replace(",", " ").split():
            if not (ends := re.fullmatch(r"([0-9]{1,19}|latest)(?:(?:-|–|\.\.)([0-9]{1,19}|latest))?", part)):
                raise InputError(f"{part!r:.40} names no run. Give a number, a range such as 3-8, or latest.")
            first = self._number(ends[1])
            last = self._number(ends[2]) if ends[2] else first
            if first > last:
                raise InputError(f"The range {part} runs backwards.")
            found |= {run.id: run for run in self._between(first, last)}
        if not found:
            raise InputError("No run was named that has a frame.")
        return Runs(found.values(), self._estimate_if_any)

    def _number(self, word: str) -> int:
        if word != "latest":
            return int(word)
        with self.answerer() as answerer:
            if latest := questions.latest_run(answerer):
                return latest.id
        raise NotFoundError("No run has a frame yet.")

    def _between(self, first: int, last: int) -> list[Run]:
        run: Run = self._ask(questions.RUN, run=first)
        if first == last:
            return [run]
        self._ask(questions.RUN, run=last)  # raises if it is not there
        return [r for r in self.runs()[::-1] if first <= r.id <= last and r.last_seq]

    def _estimate_if_any(self, run: Run) -> Estimate | None:
        try:
            return self.run_estimate(run.id)
        except PairscopeError:
            return None

    def run_estimate(
        self,
        number: int | str,
        *,
        from_s: float | None = None,
        to_s: float | None = None,
        method: Method = "ml",
        calibration: "Calibration | SettingsLike" = None,
    ) -> Estimate:
        """Of any range of a run; with none, of what was measured. `calibration` corrects the stored one."""
        notices = []
        if calibration is not None and not isinstance(calibration, Calibration):
            settings = as_settings(calibration)
            calibration = settings.to_calibration()
            notices = settings.paper_calibration_notices()
        query = {"from_s": from_s, "to_s": to_s, "method": method, "calibration": calibration}
        estimate: Estimate = self._ask(questions.ESTIMATE, run=self.run(number).id, **query)
        return estimate.warned_first(notices)

    def history(
        self,
        run: int | str | None = None,
        *,
        since: datetime | None = None,
        until: datetime | None = None,
        step: float | None = None,
    ) -> Trend:
        """Trend rows of `step` seconds: of one run, of all runs in a time, or of the latest run."""
        number = None if run is None and (since or until) else self.run(run or "latest").id
        return Trend(self._ask(questions.HISTORY, run=number, from_time=since, to_time=until, step=step).rows)

    def frames(self, after: int = 0, limit: int = 100) -> list[Frame]:
        frames: list[Frame] = self._ask(questions.FRAMES, after=after, limit=limit).frames
        return frames
