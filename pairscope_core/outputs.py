"""The one way in which a command writes a file: whole or not at all, and over nothing unasked."""

import os
import shutil
import stat
import time
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from pairscope_core.errors import InputError

_STORE_PARTS = (".sqlite-wal", ".sqlite-shm")
# Endings that promise a format. Any other, such as .dat, promises none.
_FORMATS = (
    ".csv .tsv .txt .md .tex .json .toml .xml .html .htm .pdf .doc .docx .odt .xls .xlsx .ods .png .jpg "
    ".jpeg .svg .nc .nc4 .netcdf .h5 .hdf5 .mat .npy .npz .parquet .pkl .zip .gz"
)


def check_ending(path: Path, fitting: Sequence[str], kind: str, advice: str = "") -> None:
    if (ending := path.suffix.lower()) not in fitting and ending in _FORMATS.split():
        raise InputError(
            f"{path}: this writes {kind}, not {ending}. End the name in {fitting[0]}. {advice}".strip()
        )


def check_report_ending(path: Path) -> None:
    check_ending(path, (".html", ".htm"), "a web page", "For a PDF, print that from a browser.")


@contextmanager
def writing(
    path: Path,
    force: bool,
    is_own: Callable[[Path], bool] = lambda _: False,
    cannot: str = "{}: cannot write the file",
) -> Iterator[Path]:
    """A file to write in, which takes the place of `path` once it is whole. It refuses before the work."""
    try:
        target = Path(os.path.realpath(path))
        if _check(path, force, is_own) and not target.is_file():
            yield path  # a pipe or a device
            return
        draft = target.with_name(f".pairscope-{uuid.uuid4().hex[:8]}.part")
        try:
            draft.touch(exist_ok=False)
            yield draft
            if _check(path, force, is_own):
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        raise InputError(f"{cannot.format(path)}: {error.strerror or error}.") from None


def _check(path: Path, force: bool, is_own: Callable[[Path], bool]) -> bool:
    """Whether it exists."""
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        mode = None
    if path.name.endswith(_STORE_PARTS) or (mode and stat.S_ISREG(mode) and _is_a_store(path)):
        raise InputError(
            f"{path} is part of a store of frames, which is never overwritten. Name another file."
        )
    if mode and stat.S_ISDIR(mode):
        raise InputError(f"{path}: this is a folder. Name a file to write.")
    if mode and not (force or (stat.S_ISREG(mode) and is_own(path))):
        raise InputError(f"{path} exists already. Name another file, or overwrite it with --force.")
    return bool(mode)


def _is_a_store(path: Path) -> bool:
    if path.suffix == ".sqlite" or (path.with_suffix(".sqlite").exists() and path.suffix == ".lock"):
        return True
    with path.open("rb") as file:
        head = file.read(72)
    return head.startswith(b"SQLite format 3") and head.endswith(b"PAIR")


def sign(path: Path) -> None:
    """Marks a file as ours, where its format has no room for that: in the microseconds of its time stamp.

    Any edit or plain copy takes the mark away.
    """
    signed_ns = (int(time.time()) - 1) * 10**9 + _signature_ns(path)
    os.utime(path, ns=(signed_ns, signed_ns))


def is_signed(path: Path) -> bool:
    return path.stat().st_mtime_ns % 10**9 == _signature_ns(path)


def _signature_ns(path: Path) -> int:
    return 1000 * (1 + zlib.crc32(str(path.stat().st_size).encode()) % 999_999)
