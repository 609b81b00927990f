"""Simulated tags as a file, written in constant memory."""

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from pairscope_core.errors import InputError
from pairscope_core.outputs import is_signed, sign, writing
from pairscope_core.tags import TagBlock


def write_tags(
    path: Path, blocks: Iterable[TagBlock], on_progress: Callable[[int], None], force: bool = False
) -> int:
    """Write `.npz` or CSV, and return the number of tags. Unless forced, it replaces only its own files."""
    write = {".npz": _write_npz, ".csv": _write_csv}.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{path}: cannot write tags in this format. End the name in .npz or .csv.")

    rest = iter(blocks)
    first = list(islice(rest, 1))  # so that a fault of the lab is named before one of the file

    def watched() -> Iterator[TagBlock]:
        for block in chain(first, rest):
            yield block
            on_progress(block.until_ps)

    with writing(path, force, _is_simulated) as draft:
        tags = write(draft, watched())
        sign(draft)
    return tags


def _is_simulated(path: Path) -> bool:
    with suppress(zipfile.BadZipFile, KeyError, ValueError, EOFError), zipfile.ZipFile(path) as archive:
        ours = archive.namelist() == ["time_ps.npy", "channel.npy", "simulated.npy"]
        with archive.open("simulated.npy") as member:
            return ours and np.lib.format.read_array(member).tolist() is True
    return is_signed(path)


def _write_csv(path: Path, blocks: Iterable[TagBlock]) -> int:
    tags = 0
    with path.open("w", encoding="ascii", newline="") as file:
        file.write("time_ps,channel\n")
        for block in blocks:
            cells = np.column_stack((block.time_ps, block.channel))
            file.write("%d,%d\n" * len(cells) % tuple(cells.ravel().tolist()))
            tags += len(cells)
    return tags


def _write_npz(path: Path, blocks: Iterable[TagBlock]) -> int:
    # An array's header holds its length, so the two arrays wait in files of their own until that is known.
    tags = 0
    with (
        tempfile.TemporaryFile(dir=path.parent) as times,
        tempfile.TemporaryFile(dir=path.parent) as channels,
    ):
        for block in blocks:
            times.write(block.time_ps.data)
            channels.write(block.channel.data)
            tags += len(block.time_ps)
        with zipfile.ZipFile(path, "w") as archive:
            for name, dtype, waiting in (("time_ps", np.int64, times), ("channel", np.int32, channels)):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": (tags,)}
                    np.lib.format.write_array_header_1_0(member, header)
                    waiting.seek(0)
                    shutil.copyfileobj(waiting, member, 1 << 20)
                waiting.close()
            with archive.open("simulated.npy", "w") as member:
                np.save(member, True)
    return tags
