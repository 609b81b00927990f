"""Telling what a file is by its content, because extensions vary."""

import os
from collections.abc import Sequence
from pathlib import Path

from acquisition.files.count_table import CountTable, find_count_columns
from acquisition.files.options import NO_OPTIONS, ReadOptions
from acquisition.files.recording import SYNC_INPUT, Recording
from acquisition.files.tag_table import TagTable, find_tag_columns
from pairscope_core.containers import kind_of, members
from pairscope_core.errors import InputError
from pairscope_core.settings import Settings, parse_settings
from pairscope_core.sheet import Sheet
from pairscope_core.text import encoding_of, open_binary

# For a file that no settings describe: it gives a PTU's sync input a number which no other can have.
UNKNOWN_LAB = parse_settings({"sync": {"channel": SYNC_INPUT}})

_WHAT_WE_READ = (
    "pairscope reads PicoQuant PTU, Swabian .ttbin, .npz or CSV with time_ps and channel, and CSV tables of "
    "counts with the columns XXXX, XXXO, ... or pulses, D1, D2, D1D2, ..."
)


def open_files(
    paths: Sequence[str | os.PathLike[str]], settings: Settings, options: ReadOptions = NO_OPTIONS
) -> list[Recording | CountTable]:
    """What is to be pooled. A file that is named twice is taken once."""
    if not paths:
        raise InputError("No file was named.")
    opened = (open_file(file, settings, options) for path in paths for file in _inside(Path(path)))
    return list({getattr(file, "identity", file.path.resolve()): file for file in opened}.values())


def _inside(path: Path) -> list[Path]:
    if kind_of(path) not in ("folder", "archive"):
        return [path]
    return [file for member in members(path) for file in _inside(member)]


def open_file(
    path: str | os.PathLike[str], settings: Settings, options: ReadOptions = NO_OPTIONS
) -> Recording | CountTable:
    """Recognise a file from its beginning. The rest is read when it is asked for."""
    file = Path(path)
    with open_binary(file) as stream:
        if not stream.seekable():
            raise InputError(f"{file} is a pipe, which can be read only once. Save it to a file first.")
        head = stream.read(4096)
    # Each reader is imported when needed, so that a table of counts does not wait for a compiler.
    if head.startswith(b"PQTTTR"):
        from acquisition.files.ptu import Ptu

        return Ptu(file, settings)
    if head.startswith(b"SITT"):
        from acquisition.files.ttbin import Ttbin

        return Ttbin(file)
    is_workbook = kind_of(file) == "workbook"
    if head.startswith(b"PK\x03\x04") and not is_workbook:
        from acquisition.files.npz import Npz

        return Npz(file)
    if not head:
        raise InputError(f"{file}: the file is empty.")
    if encoding_of(head) is None and not is_workbook:
        raise InputError(f"{file}: unknown format, or damaged: it begins with {head[:8]!r}. {_WHAT_WE_READ}")
    for find_columns, reader in ((find_tag_columns, TagTable), (find_count_columns, CountTable)):
        with Sheet(file) as sheet:
            if find_columns(sheet):
                return reader(file)
    with Sheet(file) as sheet:
        _, cells = next(sheet.rows(), (0, []))
    raise InputError(
        f"{file}: found no row of column names that pairscope knows; the file begins with "
        f"{sheet.delimiter.join(cells)!r:.80}. {_WHAT_WE_READ}"
    )


def open_recording(
    path: str | os.PathLike[str], settings: Settings, options: ReadOptions = NO_OPTIONS
) -> Recording:
    """A file of time tags, as a device."""
    opened = open_file(path, settings, options)
    if isinstance(opened, CountTable):
        raise InputError(f"{path} holds counts, but this needs time tags. `pairscope analyze` reads counts.")
    return opened
