"""Where a store's files are, how one is opened for reading, and what is said when it is damaged."""

import sqlite3
from contextlib import suppress
from itertools import islice
from pathlib import Path, PurePath
from urllib.parse import quote

from pairscope.acquisition.store.schema import FILE_NAME
from pairscope_core.errors import InputError
from pairscope_core.remedies import quoted
from pairscope_core.settings.service import StoreSettings

RESCUED = "rescued-*.sqlite"  # the files in which runs went on when another took the store's place
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class DamageError(InputError):
    def __init__(self, path: Path, cause: object, opening: bool = False) -> None:
        place = path.parent if path.name == FILE_NAME else path
        found = f"Cannot open the store {path}, which" if opening else f"The store {path}"
        super().__init__(
            f"{found} is damaged: {str(cause).rstrip('.')}. Save what it still holds with "
            f'`pairscope salvage --data-dir "{place}" --output salvaged`, '
            "and go on with `--data-dir salvaged`."
        )


def code_of(error: BaseException) -> int:
    """SQLite's primary result code, or 0."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def is_damage(error: BaseException) -> bool:
    return code_of(error) in _DAMAGE


def store_file(place: Path) -> Path:
    """`place` is a data folder, or a store's file itself."""
    return (place if place.suffix == ".sqlite" and place.is_file() else place / FILE_NAME).absolute()


def existing_store(place: Path) -> Path:
    if not (path := store_file(place)).is_file():
        raise no_store(place)
    return path


def no_store(place: Path) -> InputError:
    message = f"There is no store in {place.absolute()}."
    with suppress(OSError):
        near = (path.parent for path in islice(place.glob(f"*/{FILE_NAME}"), 1))
        message += "".join(f" There is one at `--data-dir {quoted(folder)}`." for folder in near)
    if place.absolute() == StoreSettings().data_dir.absolute():
        message += " If it is elsewhere, name its folder with --data-dir."
    return InputError(message)


def companion(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def uri_of(path: PurePath) -> str:
    """SQLite takes no host in a URI, so a share such as \\\\nas\\lab goes into its path."""
    text = path.as_posix()
    return f"file://{'' if text.startswith('/') else '/'}{quote(text, '/:', errors='surrogateescape')}"


def open_to_read(path: Path) -> sqlite3.Connection:
    """Never creates a store."""
    try:
        return _tried(f"{uri_of(path)}?mode=ro")
    except sqlite3.OperationalError as error:
        # To read beside a writer SQLite needs files of its own, which an archive's folder may not take.
        sealed = code_of(error) in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR)
        if not sealed or ((log := companion(path, "-wal")).exists() and log.stat().st_size):
            raise
    return _tried(f"{uri_of(path)}?mode=ro&immutable=1")


def _tried(uri: str) -> sqlite3.Connection:
    db = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    try:
        db.execute("PRAGMA user_version").fetchone()
    except BaseException:
        db.close()
        raise
    return db
