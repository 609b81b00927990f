"""Looks through a whole store for damage, in a thread: a month of frames takes some seconds."""

import logging
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

from pairscope.acquisition.store.places import DamageError, is_damage, open_to_read

log = logging.getLogger(__name__)


def missing_rows(db: sqlite3.Connection) -> str | None:
    frames, last = db.execute("SELECT count(*), coalesce(max(seq), 0) FROM frames").fetchone()
    if frames < last:
        return f"{last - frames:,} of its {last:,} frames have been deleted"
    if run := db.execute("SELECT min(run) FROM frames WHERE run NOT IN (SELECT id FROM runs)").fetchone()[0]:
        return f"run {run} has been deleted, but not its frames"
    return None


class Inspection:
    def __init__(self, path: Path) -> None:
        self.damage: str | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._look, args=(path,), name="inspection", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _look(self, path: Path) -> None:
        try:
            with closing(open_to_read(path)) as db:
                db.set_progress_handler(self._stop.is_set, 1_000_000)
                sound = db.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok"
                cause = missing_rows(db) if sound else "some of its pages cannot be read"
        except sqlite3.Error as error:
            cause = str(error) if is_damage(error) else None
        if cause:
            self.damage = str(DamageError(path, cause))
            log.error("%s Until then, new frames are stored in it.", self.damage)
