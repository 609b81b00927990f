"""After a rescue, a data folder has two stores. This finds out whether the other holds what ours lacks.

A frame is known by its run's start and its own time, and so is an amendment, whatever their numbers.
"""

import sqlite3
from bisect import bisect_left
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from pairscope.acquisition.store.amendments import amendment_rows
from pairscope.acquisition.store.places import RESCUED, companion, open_to_read
from pairscope.acquisition.store.schema import FILE_NAME, format_of
from pairscope_core.errors import InputError
from pairscope_core.records.notice import Notice
from pairscope_core.remedies import quoted


class RunEnds(NamedTuple):
    run: int
    started_us: int
    first_seq: int
    last_seq: int
    first_us: int
    last_us: int

    @property
    def seqs(self) -> range:
        return range(self.first_seq, self.last_seq + 1)


def run_ends(db: sqlite3.Connection) -> list[RunEnds]:
    """Of the runs that have frames."""
    end = "SELECT seq FROM frames WHERE run = id ORDER BY middle_ns {0}, seq {0} LIMIT 1"
    select = (
        "SELECT id, started_us, a.seq, b.seq, a.time_us, b.time_us FROM runs "
        f"JOIN frames a ON a.seq = ({end.format('ASC')}) JOIN frames b ON b.seq = ({end.format('DESC')}) "
        "ORDER BY id"
    )
    return [RunEnds(*row) for row in db.execute(select)]


class Comparison:
    """Of the runs of another store with ours."""

    def __init__(self, ours: sqlite3.Connection, other: sqlite3.Connection) -> None:
        self._ours = ours
        self.theirs = run_ends(other)
        self.pieces: dict[int, list[RunEnds]] = {}
        """Our runs by their start. One that was merged in has the start of the run that it is part of."""
        for ends in run_ends(ours):
            self.pieces.setdefault(ends.started_us, []).append(ends)
        starts = dict(ours.execute("SELECT id, started_us FROM runs"))
        known = {(starts.get(row.run), row.time_us) for row in amendment_rows(ours)}
        starts = dict(other.execute("SELECT id, started_us FROM runs"))
        self._amended = {
            row.run for row in amendment_rows(other) if (starts.get(row.run), row.time_us) not in known
        }

    def lacks_amendments(self, theirs: RunEnds) -> bool:
        return theirs.run in self._amended

    def lacks_frames(self, theirs: RunEnds) -> bool:
        """Frames are only ever appended, so a run's two ends and its length tell."""
        pieces = self.pieces.get(theirs.started_us, [])
        if sum(len(piece.seqs) for piece in pieces) < len(theirs.seqs):
            return True
        ends_us = theirs.first_us, theirs.last_us
        return not all(any(self._holds(piece, time_us) for piece in pieces) for time_us in ends_us)

    def _holds(self, piece: RunEnds, time_us: int) -> bool:
        if time_us in (piece.first_us, piece.last_us):
            return True

        def latest_us(seq: int) -> int:
            select = "SELECT latest_us FROM frames WHERE seq >= ? LIMIT 1"
            return int(self._ours.execute(select, (seq,)).fetchone()[0])

        first = piece.first_seq + bisect_left(piece.seqs, time_us, key=latest_us)
        select = "SELECT 1 FROM frames WHERE seq BETWEEN ? AND ? AND time_us = ? LIMIT 1"
        return bool(self._ours.execute(select, (first, piece.last_seq, time_us)).fetchone())


def other_stores(path: Path) -> list[Path]:
    """Those of the same data folder. A backup under a name of its own has none."""
    if not (path.name == FILE_NAME or path.match(RESCUED)):
        return []
    found = [path.with_name(FILE_NAME), *sorted(path.parent.glob(RESCUED))]
    return [other for other in found if other != path and other.is_file()]


def highest_run_beside(path: Path) -> int:
    """A new run takes a higher number, so that no number means two runs in one folder."""
    numbers = [0]
    for other in other_stores(path):
        with suppress(sqlite3.Error), closing(open_to_read(other)) as db:
            numbers.append(db.execute("SELECT coalesce(max(id), 0) FROM runs").fetchone()[0])
    return max(numbers)


class ForkCheck:
    """It compares again only when a file has changed."""

    def __init__(self, db: sqlite3.Connection, path: Path) -> None:
        self._db = db
        self._path = path
        self._state: object = None
        self._notices: list[Notice] = []

    def notices(self) -> list[Notice]:
        if not (others := other_stores(self._path)):
            return []
        # Only a merge can give us another file's frames and amendments, and that adds a run or an amendment.
        runs = self._db.execute("SELECT max(id) FROM runs").fetchone()
        state = [_stamp(other) for other in others], runs, len(amendment_rows(self._db))
        if state != self._state:
            found = [sentence for other in others if (sentence := self._held_only_by(other))]
            self._notices = [Notice.of("store_forked", " ".join(found))] if found else []
            self._state = state
        return self._notices

    def _held_only_by(self, other: Path) -> str | None:
        try:
            with closing(open_to_read(other)) as db:
                if not format_of(db, other):
                    return None
                comparison = Comparison(self._db, db)
        except (sqlite3.Error, InputError):  # it holds nothing that could be merged
            return None
        lacking = {"frames": comparison.lacks_frames, "amendments": comparison.lacks_amendments}
        if not (kinds := [kind for kind, lacks in lacking.items() if any(map(lacks, comparison.theirs))]):
            return None
        place = self._path.parent if self._path.name == FILE_NAME else self._path
        return (
            f"{other.name} holds {' and '.join(kinds)} that {self._path.name} lacks, so what is read here "
            "is not the whole record. With pairscope stopped, take them in: "
            f"`pairscope merge {quoted(other)} --data-dir {quoted(place)}`."
        )


def _stamp(path: Path) -> list[object]:
    stamps: list[object] = [path]
    for file in path, companion(path, "-wal"):
        with suppress(OSError):
            if (found := file.stat()).st_size:
                stamps.append((found.st_size, found.st_mtime_ns))
    return stamps
