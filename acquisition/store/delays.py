"""Each run's delay histograms: one row, which is replaced as the run grows."""

import sqlite3
import zlib
from collections.abc import Mapping

from pairscope.acquisition.store.rows import RowError
from pairscope.acquisition.store.schema import has_delays
from pairscope_core.records.delay_counts import DelayCounts, KeptDelays


def packed(counts: DelayCounts) -> bytes:
    return zlib.compress(counts.model_dump_json().encode(), 1)


def write_delays(db: sqlite3.Connection, by_run: Mapping[int, bytes]) -> None:
    db.executemany("INSERT OR REPLACE INTO delays (run, counts) VALUES (?, ?)", by_run.items())


def packed_delays(db: sqlite3.Connection, run: int) -> bytes | None:
    row = has_delays(db) and db.execute("SELECT counts FROM delays WHERE run = ?", (run,)).fetchone()
    return row[0] if row else None


def read_delays(db: sqlite3.Connection, run: int, known: int = 0) -> KeptDelays:
    """Without the counts, if their mark is the `known` one."""
    if not (data := packed_delays(db, run)):
        return KeptDelays()
    try:
        if (mark := zlib.crc32(data) + 1) == known:
            return KeptDelays(mark=mark)
        return KeptDelays(mark=mark, counts=DelayCounts.model_validate_json(zlib.decompress(data)))
    except (zlib.error, ValueError, TypeError):
        raise RowError(f"the delay histograms of run {run} cannot be read") from None
