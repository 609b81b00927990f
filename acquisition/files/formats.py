"""Telling what a file is by its content, because extensions vary."""

from pathlib import Path

from pairscope.acquisition.files import kept, unread
from pairscope.acquisition.files.count_table import CountTable, advice_on_columns, open_count_table
from pairscope.acquisition.files.options import ReadOptions
from pairscope.acquisition.files.recording import SYNC_INPUT, Recording
from pairscope.acquisition.files.tags import qutag
from pairscope.acquisition.files.tags.arrays import TagArrays, numpy_arrays
from pairscope.acquisition.files.tags.layout import (
    evident_lanes,
    is_histogram,
    listed_columns,
    named_lanes,
    tag_keys,
)
from pairscope.acquisition.files.tags.names import plain
from pairscope.acquisition.files.tags.recording import LaneRecording
from pairscope.acquisition.files.tags.text import TagTable
from pairscope_core.containers import kind_of, open_binary
from pairscope_core.errors import InputError
from pairscope_core.settings import Settings, parse_settings
from pairscope_core.sheet import Sheet
from pairscope_core.text import encoding_of

# For a file that no settings describe: it gives a PTU's sync input a number which no other can have.
UNKNOWN_LAB = parse_settings({"sync": {"channel": SYNC_INPUT}})

_HDF5 = b"\x89HDF\r\n\x1a\n"


def recognise(file: Path, settings: Settings, options: ReadOptions) -> Recording | CountTable:
    """One file or sheet, from its beginning. The rest is read when it is asked for."""
    with open_binary(file) as stream:
        if not stream.seekable() and not stream.is_sheet:
            raise InputError(f"{file} is a pipe, which can be read only once. Save it to a file first.")
        head = stream.read(4096)
        is_packed = stream.layers > 0
    unread.refuse_known(file, head)
    # Some readers are imported only when needed, so that a table of counts does not wait for a compiler.
    if head.startswith(b"PQTTTR"):
        from pairscope.acquisition.files.ptu import Ptu

        return Ptu(file, settings)
    if head.startswith(b"SITT"):
        from pairscope.acquisition.files.ttbin import Ttbin

        if is_packed:
            raise InputError(f"{file}: Swabian's SDK reads a .ttbin only from the disk. Unpack it first.")
        return Ttbin(file)
    if head.startswith(kept.FAMILY):
        return kept.KeptTags(file)
    if head.startswith(qutag.MAGIC):
        return LaneRecording.of(qutag.Qutag(file), [qutag.LANE], options)
    if any(head.startswith(_HDF5, place) for place in (0, 512, 1024, 2048)):
        try:
            from pairscope.acquisition.files.tags.hdf5 import PhotonRecords, hdf5_arrays
        except ImportError as error:
            raise InputError(
                f"{file} is an HDF5 file, which needs the package h5py ({error}). Install pairscope with "
                "[hdf5]; if h5py has no build for this Python yet, use an older Python."
            ) from None

        arrays = hdf5_arrays(file)
        if {array.name for array in arrays.arrays} >= set(PhotonRecords.NAMES) and not options.columns:
            return PhotonRecords(file)
        return _in_arrays(arrays, options)
    if head.startswith(b"\x93NUMPY") or (kind := kind_of(file)) == "arrays":
        return _in_arrays(numpy_arrays(file, archive=head.startswith(b"PK")), options)
    if not head:
        raise unread.UnreadError(f"{file}: the file is empty.")
    if kind != "workbook" and (encoding_of(head) is None or file.suffix.lower() in (".spc", ".sdt")):
        raise unread.unknown_bytes(file, head)
    return _in_table(file, options)


def _in_arrays(arrays: TagArrays, options: ReadOptions) -> Recording:
    path = arrays.path
    columns = arrays.columns
    if not (lanes := named_lanes(path, columns, options)) and is_histogram(columns, options):
        raise unread.histogram(path)
    if not (lanes := lanes or evident_lanes(columns, any_names=True)):
        raise unread.unknown_arrays(path, listed_columns(columns))
    return LaneRecording.of(arrays, lanes, options)


def _is_surely_of_tags(table: TagTable, options: ReadOptions) -> bool:
    """A table of counts may have a time and a channel too, or columns called A and B."""
    if options.columns or {"timeps", "channel"} <= {plain(column.name) for column in table.columns}:
        return True
    lanes = evident_lanes(table.columns, any_names=False)
    return bool(lanes) and all(options.tick_ps or table.columns[lane.time].meaning.tick_ps for lane in lanes)


def _in_table(file: Path, options: ReadOptions) -> Recording | CountTable:
    if options.columns and not tag_keys(options.columns) and (counts := open_count_table(file, options)):
        return counts
    table = TagTable(file)
    if not _is_surely_of_tags(table, options) and (counts := open_count_table(file, options)):
        return counts
    if lanes := named_lanes(file, table.columns, options):
        return LaneRecording.of(table, lanes, options)
    if is_histogram(table.columns, options):
        raise unread.histogram(file)
    if lanes := evident_lanes(table.columns, any_names=options.tick_ps is not None):
        return LaneRecording.of(table, lanes, options)
    if len(table.columns) == 1 and any("histogram" in line.lower() for line in table.heading.lines):
        raise unread.histogram(file)
    with Sheet(file) as sheet:
        _, cells = next(sheet.rows(), (0, []))
    raise unread.unknown_columns(file, sheet.delimiter.join(cells), advice_on_columns(file))
