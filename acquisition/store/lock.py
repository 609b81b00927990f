"""One writer for each store, by locks that end with the process however that ends."""

import os
import sqlite3
import sys
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from pairscope.acquisition.store.places import code_of, is_damage
from pairscope.acquisition.store.schema import FILE_NAME
from pairscope_core.errors import InputError

PATIENCE_S = 2.0


class LockedError(InputError):
    """Another writer holds the store."""


def lock_store(path: Path, held: ExitStack, patience_s: float) -> None:
    """The lock file works on every system. Where it can be deleted in use, the folder is locked too."""
    refusal = LockedError(
        f"The store in {path.parent} is locked: another pairscope is already acquiring into it. "
        "Stop that one, or choose another --data-dir."
    )
    if path.name == FILE_NAME and not _lock_folder(path.parent, held, patience_s):
        raise refusal
    file = path.with_suffix(".lock")
    try:
        try:
            held.enter_context(closing(_lock_file(file, patience_s)))
        except sqlite3.Error as error:
            if not is_damage(error):
                raise
            file.write_bytes(b"")  # it holds nothing, and nobody can have locked it as it was
            held.enter_context(closing(_lock_file(file, patience_s)))
    except sqlite3.Error as error:
        raise refusal if code_of(error) == sqlite3.SQLITE_BUSY else error from None


def _lock_file(file: Path, patience_s: float) -> sqlite3.Connection:
    lock = sqlite3.connect(file, timeout=patience_s, isolation_level=None, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = MEMORY")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error:
        lock.close()
        raise
    return lock


def _lock_folder(folder: Path, held: ExitStack, patience_s: float) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    deadline = time.monotonic() + patience_s
    with suppress(OSError):  # a network disk may lock no folder
        held.callback(os.close, handle := os.open(folder, os.O_RDONLY))
        while True:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    return False
                time.sleep(0.05)
    return True
