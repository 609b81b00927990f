"""The amendments of runs, as rows of the store. A row is never changed or deleted."""

import json
import math
import sqlite3
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pairscope.acquisition.store.schema import has_amendments, moment
from pairscope_core.amending import NO_CALIBRATION, amended
from pairscope_core.errors import InputError
from pairscope_core.records.amendment import Amendment, Change
from pairscope_core.records.labels import MOST_PARAMETERS
from pairscope_core.records.run import Run
from pairscope_core.settings.calibration_changes import changes_for


class AmendmentRow(NamedTuple):
    run: int
    time_us: int
    """With its run's start, it tells an amendment from any other, in any copy of the store."""
    reason: str
    changes: str
    """As JSON."""
    undoes_us: int | None
    """The time of the amendment that this one undoes."""


def amendment_rows(db: sqlite3.Connection, run: int | None = None) -> list[AmendmentRow]:
    """Of one run or of all, oldest first."""
    if not has_amendments(db):
        return []
    where, values = ("WHERE run = ?", [run]) if run else ("", [])
    select = f"SELECT {', '.join(AmendmentRow._fields)} FROM amendments {where} ORDER BY run, time_us"
    return [AmendmentRow(*row) for row in db.execute(select, values)]


def insert_amendments(db: sqlite3.Connection, rows: Iterable[AmendmentRow]) -> int:
    """Returns how many of them were not there yet."""
    insert = f"INSERT OR IGNORE INTO amendments ({', '.join(AmendmentRow._fields)}) VALUES (?, ?, ?, ?, ?)"
    return db.executemany(insert, rows).rowcount


def as_amendments(rows: Sequence[AmendmentRow]) -> list[Amendment]:
    """Of one run."""
    places = {row.time_us: place for place, row in enumerate(rows, start=1)}
    undone = {row.undoes_us for row in rows}
    return [
        Amendment(
            time=moment(row.time_us),
            reason=row.reason,
            changes={"undo": places.get(row.undoes_us, 0)} if row.undoes_us else json.loads(row.changes),
            undone=row.time_us in undone,
        )
        for row in rows
    ]


def next_amendment(recorded: Run, rows: Sequence[AmendmentRow], change: Change, now_us: int) -> AmendmentRow:
    """The row for this change, after those that the run has. Raises if the run cannot take it."""
    # Their order is that of their times, also after the clock was set back.
    time_us = max(now_us, rows[-1].time_us + 1) if rows else now_us
    undoes_us = None
    changes = change.changes
    if change.undo:
        undone = {row.undoes_us for row in rows}
        standing = [row.time_us for row in rows if not row.undoes_us and row.time_us not in undone]
        if not standing:
            raise InputError(f"Run {recorded.id} has no amendment to undo.")
        undoes_us = standing[-1]
    if "calibration" in changes:
        changes["calibration"] = changes_for(recorded, changes["calibration"])
        if not changes["calibration"]:
            raise InputError(NO_CALIBRATION)
    row = AmendmentRow(recorded.id, time_us, change.reason or "", json.dumps(changes), undoes_us)
    try:
        result = amended(recorded, as_amendments([*rows, row]))
    except InputError as error:
        raise InputError(f"Run {recorded.id} cannot have that calibration: {error}") from None
    if (count := len(result.all_parameters)) > MOST_PARAMETERS and "parameters" in changes:
        raise InputError(
            f"Run {recorded.id} would have {count} parameters, and the limit is {MOST_PARAMETERS}."
        )
    return row


class _Span(NamedTuple):
    start_ns: int
    end_ns: float
    shift_ns: int


class FrameMoves:
    """Where a run's frames stand in a copy that lacks some. A stretch left out must follow its frames."""

    def __init__(self) -> None:
        self._spans: list[_Span] = []

    def add(self, old_start_ns: int, new_start_ns: int, duration_ns: float) -> None:
        span = _Span(old_start_ns, old_start_ns + duration_ns, new_start_ns - old_start_ns)
        last = self._spans[-1] if self._spans else None
        if last and (last.end_ns, last.shift_ns) == (span.start_ns, span.shift_ns):
            self._spans[-1] = last._replace(end_ns=span.end_ns)
        else:
            self._spans.append(span)

    def go_on(self) -> None:
        """The run may get more frames, which follow the last one in both."""
        if self._spans:
            self._spans[-1] = self._spans[-1]._replace(end_ns=math.inf)

    def moved(self, row: AmendmentRow, run: int) -> AmendmentRow:
        changes: dict[str, Any] = json.loads(row.changes)
        stretches = []
        for from_s, to_s in changes.pop("exclude", ()):
            for span in self._spans:
                start_ns = max(round(from_s * 1e9), span.start_ns)
                end_ns = min(round(to_s * 1e9), span.end_ns)
                if start_ns < end_ns:
                    stretches.append([(start_ns + span.shift_ns) / 1e9, (end_ns + span.shift_ns) / 1e9])
        if stretches:
            changes["exclude"] = stretches
        return row._replace(run=run, changes=json.dumps(changes))
