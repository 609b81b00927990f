"""Reads the store, beside a writer or without one. No answer costs more as the store grows.

It never writes: a file of an older format is read as it is.
"""

import math
import sqlite3
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from pairscope.acquisition.store.places import (
    DamageError,
    code_of,
    is_damage,
    no_store,
    open_to_read,
    store_file,
)
from pairscope.acquisition.store.rows import EPISODE_FRAMES, Row, named_rows, second_of, tally_of
from pairscope.acquisition.store.schema import (
    OWN,
    SUMS,
    format_of,
    is_current,
    microseconds,
    moment,
    selection,
)
from pairscope_core.errors import InputError, NotFoundError, UnavailableError
from pairscope_core.patterns import DETECTORS, by_pattern
from pairscope_core.records import queries
from pairscope_core.records.frame import Frame, FramePage
from pairscope_core.records.notice import Notice
from pairscope_core.records.run import Goal, Run, RunPage, RunSetup
from pairscope_core.records.totals import Series, Totals
from pairscope_core.side_peaks import SIDE_PEAKS
from pairscope_core.windows import by_name
from pairscope_core.wire import questions
from pairscope_core.wording import plural

_FRAME_ROW = ("seq", "run", "time_us", "sum_duration_ns", *OWN)
_SUMS_ROW = ("seq", "time_us", *SUMS)
T = TypeVar("T")


class _RowError(Exception):
    """A row is missing, or is not as pairscope wrote it."""


class StoreReader:
    """Any thread may ask its `answerer`. Its other methods are for one that holds `turn`, or is alone."""

    def __init__(self, place: Path) -> None:
        self.turn = threading.RLock()
        self.reopen(place)

    def reopen(self, place: Path) -> None:
        self._path = path = store_file(place)
        self.damage: str | None = None
        if not path.is_file():
            raise no_store(place)
        with ExitStack() as opened, self._naming_damage(opening=True):
            self._db = opened.enter_context(closing(open_to_read(path)))
            self._version = format_of(self._db, path)
            if not self._version:
                raise no_store(place)
            opened.pop_all()

    def close(self) -> None:
        with self.turn:
            self._db.close()

    @contextmanager
    def _naming_damage(self, opening: bool = False) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, _RowError) as error:
            if isinstance(error, _RowError) or is_damage(error) or code_of(error) == sqlite3.SQLITE_ERROR:
                self.damage = str(damage := DamageError(self._path, error, opening))
                raise damage from None
            if opening:
                raise InputError(f"Cannot open the store {self._path}: {error}.") from None
            raise UnavailableError(f"Cannot read the store {self._path}: {error}.") from None

    def answerer(self) -> questions.Answerer:
        def guarded(answer: Callable[[Any], T]) -> Callable[[Any], T]:
            def handle(query: Any) -> T:
                with self.turn, self._naming_damage():
                    return answer(query)

            return handle

        answerer = questions.Answerer()
        answerer.on(questions.RUN, guarded(lambda query: self.run(query.run)))
        answerer.on(questions.RUNS, guarded(self.runs))
        answerer.on(questions.FRAMES, guarded(self.frames))
        answerer.on(questions.TOTALS, guarded(self.totals))
        answerer.on(questions.SERIES, guarded(self.series))
        return answerer

    def run(self, number: int | None = None) -> Run:
        """With no number, the current one."""
        newest = self.runs(queries.RunsQuery(limit=1), up_to=number).runs
        if newest and number in (None, newest[0].id):
            return newest[0]
        if number is None:
            raise UnavailableError("There is no run yet.")
        (runs,) = self._db.execute("SELECT count(*) FROM runs").fetchone()
        raise NotFoundError(f"There is no run {number}: the store has {runs:,} {plural('run', runs)}.")

    def run_with_key(self, idempotency_key: str) -> Run | None:
        """From any thread."""
        key = "json_extract(setup, '$.idempotency_key')"
        sql = f"SELECT min(id) FROM runs WHERE json_valid(setup) AND {key} = ?"
        with self.turn, self._naming_damage():
            (number,) = self._db.execute(sql, (idempotency_key,)).fetchone()
            return self.run(number) if number else None

    def runs(self, query: queries.RunsQuery, up_to: int | None = None) -> RunPage:
        last = query.before - 1 if query.before else up_to or queries.LARGEST
        sql = "SELECT id, started_us, label, notes, setup FROM runs WHERE id <= ? ORDER BY id DESC LIMIT ?"
        return RunPage(
            runs=[self._run(*row) for row in self._db.execute(sql, (last, query.limit)).fetchall()]
        )

    def frames(self, query: queries.FramesQuery) -> FramePage:
        select = f"{self._select(_FRAME_ROW)} WHERE seq > ? ORDER BY seq LIMIT ?"
        if not (rows := named_rows(self._db, select, query.after, query.limit)):
            return FramePage(frames=[])
        first_seq = query.after + 1 if query.after else rows[0]["seq"]
        last_seq = rows[-1]["seq"]
        if missing := last_seq - first_seq + 1 - len(rows):
            raise _RowError(f"{missing:,} frames after frame {query.after} have been deleted")
        simulated = {run: self.run(run).simulated for run in {row["run"] for row in rows}}
        warnings = self._warnings_by_frame(first_seq, last_seq)
        return FramePage(
            frames=[_frame(row, simulated[row["run"]], warnings.get(row["seq"], [])) for row in rows]
        )

    def totals(self, query: queries.PartQuery) -> Totals:
        run = self.run(query.run)
        if run.last_seq is None:
            raise UnavailableError(f"Run {run.id} has no frame yet.")
        if not (seqs := self._part(run, query)):
            raise InputError(f"Run {run.id} has no frame in that time; it is {run.duration_s:g} s long.")
        totals = _between(run.id, self._sums_at(run, seqs[0] - 1), self._sums_at(run, seqs[-1]))
        return totals.model_copy(update={"warnings": self._last_warnings(seqs[0], seqs[-1])})

    def series(self, query: queries.HistoryQuery) -> Series:
        """Steps start at multiples of their length in each run, so they stay put as the run grows."""
        parts = [
            (run, self._sums_at(run, seqs[0] - 1), self._sums_at(run, seqs[-1]))
            for run in self._runs_in(query)
            if (seqs := self._part(run, query))
        ]
        spans = [(before["sum_duration_ns"], last["sum_duration_ns"]) for _, before, last in parts]
        step_ns = _step_ns(spans, query)
        steps = []
        select = self._select(_SUMS_ROW)
        for (run, before, last), (start_ns, end_ns) in zip(parts, spans, strict=True):
            edges = [before]
            for edge_ns in range((start_ns // step_ns + 1) * step_ns, end_ns, step_ns):
                sql = f"{select} WHERE run = ? AND middle_ns < ? ORDER BY middle_ns DESC, seq DESC LIMIT 1"
                for row in named_rows(self._db, sql, run.id, edge_ns):
                    if edges[-1]["seq"] < row["seq"] < last["seq"]:
                        edges.append(row)
            steps += [_between(run.id, *pair) for pair in pairwise([*edges, last])]
        return Series(steps=steps)

    def _select(self, columns: tuple[str, ...]) -> str:
        if not is_current(self._version):  # a writer may have migrated the file since
            self._version = format_of(self._db, self._path)
        return f"SELECT {selection(columns, self._version)} FROM frames"

    def _run(self, number: int, started_us: int, label: str, notes: str, setup: str) -> Run:
        first, last = (
            self._db.execute(
                f"SELECT seq, time_us, sum_duration_ns FROM frames WHERE run = ? "
                f"ORDER BY middle_ns {order}, seq {order} LIMIT 1",
                (number,),
            ).fetchone()
            for order in ("ASC", "DESC")
        )
        begun = first and last
        try:
            stored = dict(RunSetup.model_validate_json(setup))
        except ValueError:
            raise _RowError(f"the settings of run {number} cannot be read") from None
        return Run(
            id=number,
            label=label,
            notes=notes,
            started=moment(started_us),
            first_seq=first[0] if begun else None,
            last_seq=last[0] if begun else None,
            last_time=moment(last[1]) if begun else None,
            duration_s=last[2] / 1e9 if begun else 0.0,
            measured_s=self._measured_s(stored["goal"], range(first[0], last[0] + 1)) if begun else None,
            **stored,
        )

    def _measured_s(self, goal: Goal | None, seqs: range) -> float | None:
        if not goal:
            return None

        def is_reached(seq: int) -> bool:
            sql = "SELECT sum_duration_ns - sum_lost_ns AS counted_ns, sum_OOOO FROM frames WHERE seq = ?"
            row = self._frame_row(sql, seq)
            return not goal.missing(row["counted_ns"] / 1e9, row["sum_OOOO"])

        place = bisect_left(seqs, True, key=is_reached)
        return self._number("sum_duration_ns", seqs[place]) / 1e9 if place < len(seqs) else None

    def _runs_in(self, query: queries.HistoryQuery) -> list[Run]:
        if query.run or not (query.from_time or query.to_time):
            return [self.run(query.run)]
        since = microseconds(query.from_time) if query.from_time else -queries.LARGEST
        until = microseconds(query.to_time) if query.to_time else queries.LARGEST
        latest = "SELECT latest_us FROM frames WHERE run = id ORDER BY middle_ns {} LIMIT 1"
        numbers = self._db.execute(
            f"SELECT id FROM runs WHERE ({latest.format('DESC')}) >= ? AND ({latest.format('ASC')}) <= ? "
            "ORDER BY id LIMIT ?",
            (since, until, queries.MOST_POINTS + 1),
        )
        return [self.run(number) for (number,) in numbers.fetchall()]

    def _part(self, run: Run, part: queries.TimeRange) -> range:
        """The frames whose middle is in the range of device time, and that closed in the range of UTC."""
        if not (run.first_seq and run.last_seq):
            return range(0)
        seqs = range(run.first_seq, run.last_seq + 1)

        def first_with(column: str, least: float) -> int:
            return seqs.start + bisect_left(seqs, least, key=lambda seq: self._number(column, seq))

        starts = [seqs.start]
        stops = [seqs.stop]
        if part.window is not None:
            starts.append(min(first_with("middle_ns", 1e9 * (run.duration_s - part.window)), seqs[-1]))
        if part.from_s is not None:
            starts.append(first_with("middle_ns", 1e9 * part.from_s))
        if part.to_s is not None:
            stops.append(first_with("middle_ns", 1e9 * part.to_s))
        if part.from_time:
            starts.append(first_with("latest_us", microseconds(part.from_time)))
        if part.to_time:
            stops.append(first_with("latest_us", microseconds(part.to_time) + 1))
        return range(max(starts), min(stops))

    def _sums_at(self, run: Run, seq: int) -> Row:
        select = f"{self._select(_SUMS_ROW)} WHERE seq = ?"
        if seq >= (run.first_seq or 0):
            return self._frame_row(select, seq)
        first = self._frame_row("SELECT middle_ns, duration_ps FROM frames WHERE seq = ?", seq + 1)
        if first["middle_ns"] > first["duration_ps"] // 2000 + 1:
            raise _RowError(f"the first frames of run {run.id} have been deleted")
        return {"seq": seq, **dict.fromkeys(SUMS, 0)}

    def _frame_row(self, sql: str, seq: int) -> Row:
        if not (rows := named_rows(self._db, sql, seq)):
            raise _RowError(f"frame {seq} has been deleted")
        return rows[0]

    def _number(self, column: str, seq: int) -> int:
        number: int = self._frame_row(f"SELECT {column} FROM frames WHERE seq = ?", seq)[column]
        return number

    def _codes(self) -> Iterator[str]:
        code = ""
        while code := self._db.execute("SELECT min(code) FROM warnings WHERE code > ?", (code,)).fetchone()[
            0
        ]:
            yield code

    def _last_warnings(self, first_seq: int, last_seq: int) -> dict[str, tuple[int, str]]:
        sql = (
            "SELECT last_seq, message FROM warnings WHERE code = ? AND first_seq <= ? ORDER BY first_seq DESC"
        )
        rows = {
            code: self._db.execute(f"{sql} LIMIT 1", (code, last_seq)).fetchone() for code in self._codes()
        }
        return {
            code: (min(row[0], last_seq), row[1]) for code, row in rows.items() if row and row[0] >= first_seq
        }

    def _warnings_by_frame(self, first_seq: int, last_seq: int) -> dict[int, list[Notice]]:
        found: dict[int, list[Notice]] = {}
        sql = "SELECT first_seq, last_seq, message FROM warnings WHERE code = ? AND first_seq BETWEEN ? AND ?"
        for code in self._codes():
            for first, last, message in self._db.execute(sql, (code, first_seq - EPISODE_FRAMES, last_seq)):
                notice = Notice(code=code, message=message)
                for seq in range(first, last + 1):
                    found.setdefault(seq, []).append(notice)
        return found


def _frame(row: Row, simulated: bool, warnings: list[Notice]) -> Frame:
    try:
        second = second_of(row, warnings)
    except ValueError:
        raise _RowError(f"the numbers of frame {row['seq']} cannot be read") from None
    return Frame(
        seq=row["seq"],
        run=row["run"],
        time=moment(row["time_us"]),
        elapsed_s=row["sum_duration_ns"] / 1e9,
        duration_ps=second.duration_ps,
        pulses=sum(second.counts),
        pulses_vetoed=second.pulses_vetoed,
        lost_ps=second.lost_ps,
        counts=by_pattern(second.counts),
        singles=dict(zip(DETECTORS, second.singles, strict=True)),
        side_peaks=dict(zip(SIDE_PEAKS, second.side_peaks, strict=True)) if second.side_peaks else None,
        windows=by_name(second.windows) if second.windows else None,
        simulated=simulated,
        warnings=warnings,
    )


def _between(run: int, before: Row, last: Row) -> Totals:
    sums = {name: last[name] - before[name] for name in SUMS}
    return Totals(
        run=run,
        first_seq=before["seq"] + 1,
        last_seq=last["seq"],
        time=moment(last["time_us"]),
        elapsed_s=last["sum_duration_ns"] / 1e9,
        tally=tally_of(sums),
        duration_ns=sums["sum_duration_ns"],
        lost_ns=sums["sum_lost_ns"],
        pulses_vetoed=sums["sum_vetoed"],
    )


def _step_ns(spans: list[tuple[int, int]], query: queries.HistoryQuery) -> int:
    def rows(step_ns: int) -> int:
        return sum(max(-(-end // step_ns) - start // step_ns, 1) for start, end in spans)

    if query.step:
        step_ns = round(query.step * 1e9)
        if rows(step_ns) > queries.MOST_POINTS:
            raise InputError(
                f"A step of {query.step:g} s gives {rows(step_ns):,} rows; the limit is "
                f"{queries.MOST_POINTS}. Ask for a longer step or a shorter time."
            )
        return step_ns
    if len(spans) > query.points:
        raise InputError(f"That time holds more runs than the {query.points} points asked for. Shorten it.")
    step_s = max(math.ceil(sum(end - start for start, end in spans) / 1e9 / query.points), 1)
    while rows(step_s * 10**9) > query.points:
        step_s += 1 + step_s // 100
    return step_s * 10**9
