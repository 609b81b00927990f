"""Other labs' layouts at ten times the tags, and how quickly a file past a limit is refused.

Run it as `python -m benchmarks.layouts`, on Linux. It writes about 600 MB of temporary files.
"""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from benchmarks.figures import Figure, say, show
from benchmarks.reading import growth
from pairscope.analysis.files import analyze
from pairscope.hardware_sim.simulator import Simulator
from pairscope_core.settings import parse_settings
from testbed.tag_files import qutag, zipped

SECONDS = 1
CAP_BYTES = 2 << 30


def _lines(*columns: np.ndarray) -> bytes:
    return "".join(
        map((",".join(["{}"] * len(columns)) + "\n").format, *map(np.ndarray.tolist, columns))
    ).encode()


def write_layouts(folder: Path, seconds: int) -> dict[str, Path]:
    lab = Simulator(parse_settings({"simulator": {"seed": 1}}), seconds=seconds)
    blocks = [(block.time_ps.copy(), block.channel.copy()) for block in lab.blocks()]
    time_ps, channel = map(np.concatenate, zip(*blocks, strict=True))
    say(f"{seconds} s: {len(time_ps):,} tags")
    names = "gzip", "a file for each channel", "rows sorted by channel", "quTAG"
    packed, each, by_channel, binary = paths = [folder / f"{name}, {seconds} s" for name in names]
    packed.write_bytes(gzip.compress(b"time_ps,channel\n" + _lines(time_ps, channel), 1))
    each.mkdir()
    for number in np.unique(channel):
        (each / f"ch{number}.txt").write_bytes(b"time_ps\n" + _lines(time_ps[channel == number]))
    order = np.argsort(channel, kind="stable")
    by_channel.write_bytes(b"time_ps,channel\n" + _lines(time_ps[order], channel[order]))
    binary.write_bytes(qutag(time_ps, channel))
    return dict(zip(names, paths, strict=True))


def _repeated(path: Path, parts: Iterable[tuple[str, bytes, bytes, int]]) -> None:
    """An archive in which each member is a head, and a piece so many times."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, head, piece, times in parts:
            with archive.open(name, "w", force_zip64=True) as member:
                member.write(head)
                for _ in range(times):
                    member.write(piece)


def _equal_times(path: Path) -> None:
    def head(kind: str) -> bytes:
        text = repr({"descr": kind, "fortran_order": False, "shape": (200_000_000,)}).encode()
        return npy.magic(1, 0) + len(text).to_bytes(2, "little") + text

    times, channels = np.full(10**6, 7, "<i8").tobytes(), bytes([1]) * 10**6
    _repeated(path, [("time_ps.npy", head("<i8"), times, 200), ("channel.npy", head("|i1"), channels, 200)])


def _nested(path: Path) -> None:
    content = b"time_ps,channel\n1,1\n"
    for _ in range(50):
        content = zipped({"a.zip": content})
    path.write_bytes(content)


# How to write a file past each limit, and words of its refusal.
LIMITS: dict[str, tuple[Callable[[Path], object], str]] = {
    "a line of 200 MB": (lambda path: path.write_bytes(b"1," * 10**8), "a line is longer"),
    "400,000 columns": (lambda path: path.write_bytes((b"1," * 400_000 + b"\n") * 50), "columns, and the"),
    "200 million empty lines": (
        lambda path: path.write_bytes(b"time_ps,channel" + b"\n" * 2 * 10**8),
        "lines",
    ),
    "200 million equal times": (_equal_times, "at one instant"),
    "300,000 members": (
        lambda path: path.write_bytes(zipped(dict.fromkeys(map(str, range(300_000)), ""))),
        "files",
    ),
    "50 nested archives": (_nested, "layers"),
    "a workbook of 600 MB": (
        lambda path: _repeated(
            path, [("xl/workbook.xml", b"", b"", 0), ("xl/worksheets/1.xml", b"", b" " * 10**6, 600)]
        ),
        "unpack to",
    ),
}


def refusal_s(path: Path, words: str) -> float:
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "pairscope", "analyze", path],
        capture_output=True,
        encoding="utf-8",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
    )
    assert done.returncode == 2, done.stderr
    assert words in done.stderr, done.stderr
    return time.perf_counter() - start


def limits() -> list[Figure]:
    figures = []
    for name, (write, words) in LIMITS.items():
        with tempfile.TemporaryDirectory() as folder:
            write(path := Path(folder, "file"))
            figures.append(Figure(f"{name}: seconds to refuse, in 2 GB", refusal_s(path, words), 5, True))
    return figures


def layouts() -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        shorter, longer = (write_layouts(Path(folder), seconds) for seconds in (SECONDS, 10 * SECONDS))
        for name, short in shorter.items():
            figures += growth(name, analyze, short, longer[name], 12)
    return figures


def compare() -> list[Figure]:
    return layouts() + limits()


if __name__ == "__main__":
    show(compare())
