"""The store's format, and how an older file is brought up to it."""

import sqlite3
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from itertools import chain
from pathlib import Path

from pairscope_core.errors import InputError
from pairscope_core.patterns import DETECTORS, PATTERNS
from pairscope_core.side_peaks import SIDE_PEAKS
from pairscope_core.windows import WINDOW_SUMS

FILE_NAME = "pairscope.sqlite"
APPLICATION_ID = 0x50414952  # "PAIR"

_SUMS_1 = (
    *(f"sum_{pattern}" for pattern in PATTERNS),
    "sum_frames",
    "sum_signal_squares",
    "sum_idler_squares",
    "sum_duration_ns",
    "sum_lost_ns",
    "sum_vetoed",
)
_OWN_1 = ("duration_ps", "lost_ps", "pulses_vetoed", *PATTERNS, *(f"singles_{name}" for name in DETECTORS))
_SUMS_2 = ("sum_coincidence_squares", "sum_side_pulses", *(f"sum_{name}" for name in SIDE_PEAKS))
# What a frame of format 1 reads as in the columns of format 2: it has no side peaks, and adds to no new sum.
_ABSENT_IN_1 = dict.fromkeys(SIDE_PEAKS, "NULL") | dict.fromkeys(_SUMS_2, "0")
# Format 3 has the windows of a continuous pump, which every other frame lacks.
_SUMS_3 = tuple(f"sum_{name}" for name in WINDOW_SUMS)
_ABSENT_IN_2 = dict.fromkeys(WINDOW_SUMS, "NULL") | dict.fromkeys(_SUMS_3, "0")

OWN = (*_OWN_1, *SIDE_PEAKS, *WINDOW_SUMS)
# Each frame also holds its run's sums up to and including itself, so any range costs two rows.
SUMS = (*_SUMS_1, *_SUMS_2, *_SUMS_3)


def _type(column: str) -> str:
    return "REAL" if "squares" in column else "INTEGER"


def _format_1() -> list[str]:
    numbers = ", ".join(f"{name} {_type(name)} NOT NULL" for name in _OWN_1 + _SUMS_1)
    return [
        f"PRAGMA application_id = {APPLICATION_ID}",
        # fingerprint is NULL for a run that may never be resumed.
        """CREATE TABLE runs (id INTEGER PRIMARY KEY, started_us INTEGER NOT NULL, label TEXT NOT NULL,
            notes TEXT NOT NULL, setup TEXT NOT NULL, fingerprint TEXT)""",
        # latest_us is the run's latest time_us so far, which rises even if the wall clock steps back.
        # middle_ns is the device time from the run's start to the frame's middle.
        f"""CREATE TABLE frames (seq INTEGER PRIMARY KEY, run INTEGER NOT NULL REFERENCES runs,
            time_us INTEGER NOT NULL, latest_us INTEGER NOT NULL, middle_ns INTEGER NOT NULL, {numbers})""",
        "CREATE INDEX frames_by_run ON frames (run, middle_ns)",
        """CREATE TABLE warnings (code TEXT NOT NULL, first_seq INTEGER NOT NULL, last_seq INTEGER NOT NULL,
            message TEXT NOT NULL, PRIMARY KEY (code, first_seq)) WITHOUT ROWID""",
    ]


def _added(columns: dict[str, str]) -> list[str]:
    """SQLite adds a column without touching a row, so this takes no longer for a month than for a second."""
    return [
        f"ALTER TABLE frames ADD COLUMN {name} {_type(name)} DEFAULT {absent}"
        for name, absent in columns.items()
    ]


# Step n takes a file from format n to n + 1. A released step is never edited: a change is a new step,
# and comes with a fixture of the new format in tests/fixtures.
STEPS = [_format_1(), _added(_ABSENT_IN_1), _added(_ABSENT_IN_2)]


def format_of(connection: sqlite3.Connection, path: Path) -> int:
    """The file's format; 0 if it is empty. Refuses a file that is not ours or is too new."""
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    ours = connection.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
    if not ours and connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        raise InputError(f"{path} is a database, but not a pairscope store. Choose another data folder.")
    if version > len(STEPS):
        raise InputError(
            f"{path} has store format {version}, which is newer than the format {len(STEPS)} of this "
            "pairscope. It was left untouched; upgrade pairscope."
        )
    return version


def is_current(version: int) -> bool:
    return version == len(STEPS)


def selection(columns: Iterable[str], version: int) -> str:
    """SQL for these columns of `frames`, by which an older file reads as it would once it is migrated."""
    absent = (_ABSENT_IN_1 if version < 2 else {}) | (_ABSENT_IN_2 if version < 3 else {})
    return ", ".join(absent.get(name, name) for name in columns)


def migrate(connection: sqlite3.Connection, version: int) -> None:
    """In one transaction, so a kill leaves either the old format or the new one."""
    if is_current(version):
        return
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        for statement in chain(*STEPS[version:], [f"PRAGMA user_version = {len(STEPS)}"]):
            connection.execute(statement)


_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def microseconds(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(microseconds=1)


def moment(time_us: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time_us)
