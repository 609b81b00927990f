"""`analyze` of long recordings: its time against decoding alone, and how time and memory grow.

Run it as `python -m benchmarks.reading`, on Linux. It writes about 200 MB of temporary files.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from ptufile import PtuFile, PtuRecordType

from benchmarks.figures import Figure, least_cpu_s, say, show
from hardware_sim.simulator import Simulator
from hardware_sim.tag_files import write_tags
from pairscope.analysis import analyze
from pairscope.setting_up import set_up
from pairscope_core.settings import load_settings, parse_settings
from pairscope_core.settings.wishes import Wishes
from tests.acquisition.files.ptu_writer import encode, header

RATE_HZ, BIN_PS = 76e6, 4
PTU_SECONDS, TAG_SECONDS = 15, 1
REPEATS = 3

_PEAK_KB = """
import re, sys
from benchmarks import reading
getattr(reading, sys.argv[1])(reading.Path(sys.argv[2]))
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write_ptu(path: Path, seconds: int) -> None:
    """One simulated second of the default lab as T3 records, over and over."""
    steady = parse_settings({"simulator": {"seed": 1, "drift_ppm": 0}})
    blocks = [(b.time_ps.copy(), b.channel.copy()) for b in Simulator(steady, seconds=1).blocks()]
    time_ps, channel = map(np.concatenate, zip(*blocks, strict=True))
    is_sync = channel == steady.sync.channel
    pulse, delay_ps = np.divmod(time_ps[~is_sync] - time_ps[is_sync][0], 1e12 / RATE_HZ)
    records = encode(pulse + 2048, channel[~is_sync], 10, delay_ps // BIN_PS)
    with path.open("wb") as file:
        file.write(header(PtuRecordType.GenericT3, seconds * records.size, 1 / RATE_HZ, BIN_PS * 1e-12))
        for _ in range(seconds):
            file.write(records.data)


def write_simulated(path: Path, seconds: int) -> None:
    write_tags(path, Simulator(load_settings(), seconds=seconds).blocks(), lambda until_ps: None)


def decode(path: Path) -> None:
    with PtuFile(path) as ptu:
        ptu.decode_records()


def best_s(work: Callable[[Path], object], path: Path) -> float:
    seconds = least_cpu_s(partial(work, path), REPEATS)
    say(f"{work.__name__} {path.name}, {path.stat().st_size / 1e6:.0f} MB: {seconds:.3f} s")
    return seconds


def setup(path: Path) -> None:
    set_up(path, None, None, path.parent, Wishes(), None, lambda share: None)


def peak_mb(work: Callable[[Path], object], path: Path) -> float:
    peak = int(subprocess.check_output([sys.executable, "-c", _PEAK_KB, work.__name__, path])) / 1e3
    say(f"{work.__name__} {path.name}: {peak:.0f} MB at the peak")
    return peak


def compare() -> list[Figure]:
    rows = []
    formats = [
        ("ptu", write_ptu, PTU_SECONDS),
        ("csv", write_simulated, TAG_SECONDS),
        ("npz", write_simulated, TAG_SECONDS),
    ]
    for kind, write, seconds in formats:
        with tempfile.TemporaryDirectory() as folder:
            short, long = Path(folder, f"short.{kind}"), Path(folder, f"long.{kind}")
            write(short, seconds)
            write(long, 10 * seconds)
            short_s, long_s = best_s(analyze, short), best_s(analyze, long)
            if kind == "ptu":
                rows.append(
                    ("analyze of a PTU, against ptufile decoding it", long_s / best_s(decode, long), 1.5)
                )
                rows.append(
                    ("setup: time at ten times the tags", best_s(setup, long) / best_s(setup, short), 1.2)
                )
                memory = peak_mb(setup, long) / peak_mb(setup, short)
                rows.append(("setup: peak memory at ten times the tags", memory, 1.2))
            rows.append((f"analyze, {kind}: time at ten times the tags", long_s / short_s, 12.0))
            rows.append(
                (
                    f"analyze, {kind}: peak memory at ten times the tags",
                    peak_mb(analyze, long) / peak_mb(analyze, short),
                    1.2,
                )
            )
    return [Figure(*row, at_most=True) for row in rows]


if __name__ == "__main__":
    show(compare())
