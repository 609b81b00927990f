"""The gate against etabackend, numpy and release 0.1.0: python -m benchmarks.counting PYTHON_WITH_ETA

Ours is timed with the hold-off, the side peaks and the survey on. The peers have none of these, so their
answers are checked against ours without the hold-off.
"""

import io
import json
import subprocess
import sys
import tempfile
import zipfile
from functools import partial
from pathlib import Path

import numba
import numpy as np
from numpy.typing import NDArray

from benchmarks.figures import Figure, least_cpu_s, say, show
from hardware_sim.simulator import Simulator
from pairscope import Settings, count_patterns
from pairscope_core.settings import parse_settings
from pairscope_core.settings.simulator import DEFAULT_LAB

PEERS = Path(__file__).absolute().parent / "peers"
FIRST_RELEASE = "5b396fe"
SYNC, RATE_HZ, OPENS_PS, CLOSES_PS = 5, 76e6, 3750, 6250
REPEATS = 5
Tags = tuple[NDArray[np.int64], NDArray[np.int32]]


def tables(divider: int, filtered: bool, hold_off: bool) -> dict[str, object]:
    simulator = DEFAULT_LAB["simulator"] | {"seed": 1, "drift_ppm": 0}
    gate = DEFAULT_LAB["gate"] if hold_off else {}
    return {"simulator": simulator, "gate": gate, "sync": {"divider": divider, "filtered": filtered}}


def lab(divider: int, filtered: bool, hold_off: bool) -> Settings:
    return parse_settings(tables(divider, filtered, hold_off))


def simulate(settings: Settings, seconds: float) -> Tags:
    blocks = [(b.time_ps.copy(), b.channel.copy()) for b in Simulator(settings, seconds=seconds).blocks()]
    time_ps, channel = map(np.concatenate, zip(*blocks, strict=True))
    return time_ps + 10**9, channel


@numba.njit
def plain_read(time_ps: NDArray[np.int64], channel: NDArray[np.int32]) -> int:
    total = 0
    for i in range(len(time_ps)):
        total += time_ps[i] + channel[i]
    return total


def numpy_count(time_ps: NDArray[np.int64], channel: NDArray[np.int32], divider: int) -> list[int]:
    """For sorted tags and a sync with no gap. A click's position tells its sync tag, which saves a search."""
    is_sync = channel == SYNC
    sync_ps, at = time_ps[is_sync], np.flatnonzero(~is_sync)
    before = at - np.arange(1, len(at) + 1)
    inside = (before >= 0) & (before < len(sync_ps) - 1)
    at, before = at[inside], before[inside]
    start_ps = sync_ps[before]
    period_ps = (sync_ps[before + 1] - start_ps) / divider
    since_ps = time_ps[at] - start_ps
    pulse = (since_ps / period_ps).astype(np.int64)
    phase_ps = since_ps - pulse * period_ps
    gated = (phase_ps >= OPENS_PS) & (phase_ps < CLOSES_PS)
    pulse, bit = (before * divider + pulse)[gated], 16 >> channel[at[gated]]
    patterns = np.bitwise_or.reduceat(bit, np.flatnonzero(np.diff(pulse, prepend=-1)))
    clicked = np.bincount(patterns, minlength=16)[1:].tolist()
    return [(len(sync_ps) - 1) * divider + 1 - sum(clicked), *clicked]


def peer_count(command: list[Path], tags: Tags, job: dict[str, object], cwd: Path) -> tuple[list[int], float]:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "tags.npz"), time_ps=tags[0], channel=tags[1])
        text = json.dumps(job | {"path": str(path), "repeats": REPEATS})
        done = subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True, cwd=cwd)
    answer = json.loads(done.stdout)
    return answer["counts"], answer["seconds"]


def eta_count(peer_python: Path, tags: Tags, filtered: bool) -> tuple[list[int], float]:
    job = {"filtered": filtered, "period_ps": 1e12 / RATE_HZ, "opens_ps": OPENS_PS, "closes_ps": CLOSES_PS}
    return peer_count([peer_python.absolute(), PEERS / "eta_count.py"], tags, job, PEERS)


def release_count(peer_python: Path, tags: Tags, settings: dict[str, object]) -> tuple[list[int], float]:
    """By release 0.1.0, which is unpacked from the git history into the peers' environment."""
    if not (folder := peer_python.parents[1] / "pairscope-0.1.0").exists():
        archive = subprocess.check_output(
            ["git", "archive", "--format=zip", FIRST_RELEASE], cwd=PEERS.parents[1]
        )
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return peer_count([Path(sys.executable), PEERS / "release_count.py"], tags, {"tables": settings}, folder)


def compare(peer_python: Path) -> list[Figure]:
    figures = []
    for mode, divider, filtered, seconds in (
        ("every", 1, False, 1),
        ("filtered", 1, True, 60),
        ("divided", 76, False, 30),
    ):
        settings = lab(divider, filtered, hold_off=True)
        tags = simulate(settings, seconds)
        if mode == "divided":
            peer, target = "numpy", 4
            counts, peer_s = (
                numpy_count(*tags, divider),
                least_cpu_s(partial(numpy_count, *tags, divider), REPEATS),
            )
        else:
            peer, target = "etabackend", 2 if filtered else 5
            counts, peer_s = eta_count(peer_python, tags, filtered)
        # The filtered recipe places a pulse by the rounded period, so a click on a gate's edge may differ.
        ours = count_patterns(*tags, lab(divider, filtered, hold_off=False))
        if not np.allclose(ours[1:], counts[1:], rtol=2e-5 * filtered, atol=2) or sum(ours) != sum(counts):
            raise RuntimeError(f"With {mode} sync we count {ours}, and {peer} {counts}")
        our_s = least_cpu_s(partial(count_patterns, *tags, settings), REPEATS)
        # With a hold-off, 0.1.0 let a dark count just ahead of a gate veto its own pulse.
        if ours != (counts := release_count(peer_python, tags, tables(divider, filtered, False))[0]):
            raise RuntimeError(f"With {mode} sync we count {ours}, and 0.1.0 {counts}")
        release_s = release_count(peer_python, tags, tables(divider, filtered, hold_off=True))[1]
        read_s = least_cpu_s(partial(plain_read, *tags), REPEATS)
        millions = len(tags[0]) / 1e6
        rates = {"ours": our_s, peer: peer_s, "0.1.0": release_s, "read": read_s}
        say(f"{mode} sync, M tags/s: " + "; ".join(f"{who} {millions / s:.0f}" for who, s in rates.items()))
        figures.append(Figure(f"gate, {mode} sync, × {peer}", peer_s / our_s, target))
        figures.append(Figure(f"gate, {mode} sync, × release 0.1.0", release_s / our_s, 1))
        if mode == "every":
            figures.append(Figure("gate, every sync, × a plain read", read_s / our_s, 0.35))
            figures.append(Figure("gate, every sync, × real time", seconds / our_s, 4))
    return figures


if __name__ == "__main__":
    show(compare(Path(sys.argv[1])))
