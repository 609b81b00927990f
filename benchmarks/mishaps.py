"""What people do to a running store, mixed with kills: python -m benchmarks.mishaps [MISHAPS [SEED]]

After each, every frame that was ever served must be in a store, and no store may hold one twice. It needs
Linux, and root for the full disk.
"""

import os
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path

import httpx

from pairscope.acquisition.store.schema import microseconds
from pairscope_core.patterns import PATTERNS
from testbed.command import pairscope
from testbed.stack import LIGHT_LAB, Stack, codes, wait_for

SPEED = 10
PATIENCE_S = 60


def frames_in(path: Path) -> list[tuple[int, ...]]:
    """Each one's time and counts, once its numbering and its running sums have been checked."""
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",), path
        rows = db.execute(f"SELECT seq, run, sum_XXXO, time_us, {', '.join(PATTERNS)} FROM frames").fetchall()
    assert [row[0] for row in rows] == list(range(1, len(rows) + 1)), path
    sums: Counter[int] = Counter()
    for _, run, so_far, _, _, clicks, *_ in rows:
        sums[run] += clicks
        assert sums[run] == so_far, path
    return [row[3:] for row in rows]


class Bench:
    """A running stack, and all that it has served."""

    def __init__(self, stack: Stack, disk: Path) -> None:
        self.stack, self.disk, self.data = stack, disk, disk / "data"
        self.store, self.backup = self.data / "pairscope.sqlite", stack.folder / "backup.sqlite"
        self.served: set[tuple[int, ...]] = set()
        self.kept: set[tuple[int, ...]] = set()
        """The frames of stores that have been checked and cleared away."""
        self.start()

    def start(self) -> None:
        state = {"XDG_STATE_HOME": str(self.stack.folder / "state")}
        self.process = self.stack.start("run", "--data-dir", self.data, environment=state)
        self.goes_on()

    def stop(self) -> None:
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(PATIENCE_S) == 0

    def goes_on(self, frames: int = 3) -> None:
        def is_whole() -> bool:
            with suppress(AssertionError, TypeError):  # the estimator may not have heard of a move yet
                return bool(
                    self.remember(self.stack.assert_whole(self.stack.get("status")["last_seq"] + frames))
                )
            return False

        self.stack.status(lambda status: not status["stale"] and not status["held_frames"])
        wait_for(is_whole, PATIENCE_S)

    def remember(self, frames: list[dict]) -> list[dict]:
        self.served |= {
            (microseconds(datetime.fromisoformat(f["time"])), *f["counts"].values()) for f in frames
        }
        return frames

    def check(self) -> None:
        found = set(self.kept)
        for path in self.data.glob("*.sqlite"):
            frames = frames_in(path)
            assert len(frames) == len(set(frames)), f"{path} holds a frame twice"
            found |= set(frames)
        assert self.served <= found, f"{len(self.served - found)} frames are lost"
        assert "LOST" not in self.stack.said()

    @contextmanager
    def rescued(self) -> Iterator[None]:
        before = self.stack.said().count("during the run")
        yield
        wait_for(lambda: self.stack.said().count("during the run") > before, PATIENCE_S)
        self.goes_on()
        assert "store_rescued" in codes(self.stack.get("status"))

    @contextmanager
    def restored(self) -> Iterator[None]:
        """The body restores `backup`, which must then stay as it is."""
        shutil.copy(self.store, self.backup)
        copied = frames_in(self.backup)
        assert len(copied) > self.stack.get("status")["last_seq"] - 3 * SPEED
        self.goes_on()
        with self.rescued():
            yield
        assert frames_in(self.store) == copied
        self.check()
        self.stop()
        for path in self.data.glob("rescued-*.sqlite"):
            self.kept |= set(frames_in(path))
            path.unlink()
        self.start()

    @contextmanager
    def holding(self, code: str, rng: random.Random) -> Iterator[None]:
        """The body ends the trouble, perhaps after a stop or a kill."""
        began_us, status = (
            microseconds(datetime.now().astimezone()),
            self.stack.status(lambda s: s["held_frames"] > 5),
        )
        assert code in codes(status)
        self.stack.status(lambda later: later["held_frames"] > status["held_frames"] + SPEED)
        ended_us, end = microseconds(datetime.now().astimezone()), rng.choice(["stop", "kill", "wait"])
        if end == "stop":
            self.stop()
            assert "the next start takes them in" in self.stack.said().splitlines()[-1]
        elif end == "kill":
            self.kill_acquisition()
        yield
        self.start() if end == "stop" else self.goes_on()
        assert (
            sum(began_us - 10**6 <= frame[0] <= ended_us for frame in frames_in(self.store))
            >= status["held_frames"]
        )

    def kill_acquisition(self) -> None:
        os.kill(pid := self.stack.pid("acquisition"), signal.SIGKILL)
        wait_for(lambda: not Path(f"/proc/{pid}").exists())


def delete_folder(bench: Bench, rng: random.Random) -> None:
    with bench.rescued():
        shutil.rmtree(bench.data)


def delete_database(bench: Bench, rng: random.Random) -> None:
    with bench.rescued():
        bench.store.unlink()


def delete_log(bench: Bench, rng: random.Random) -> None:
    with bench.rescued():
        Path(f"{bench.store}{rng.choice(['-wal', '-wal', '-shm'])}").unlink()


def restore_by_mv(bench: Bench, rng: random.Random) -> None:
    with bench.restored():
        Path(shutil.copy(bench.backup, bench.disk / "old")).replace(bench.store)


def restore_by_cp(bench: Bench, rng: random.Random) -> None:
    with bench.restored():
        shutil.copyfile(bench.backup, bench.store)


def restore_by_sqlite(bench: Bench, rng: random.Random) -> None:
    with (
        bench.restored(),
        closing(sqlite3.connect(bench.backup)) as old,
        closing(sqlite3.connect(bench.store)) as db,
    ):
        old.backup(db)


def second_run_without_the_lock_file(bench: Bench, rng: random.Random) -> None:
    (bench.data / "pairscope.lock").unlink(missing_ok=True)
    second = pairscope("acquire", "--config", bench.stack.config, "--data-dir", bench.data)
    assert (second.returncode, "already acquiring" in second.stderr) == (2, True)


def browser_with_a_write_lock(bench: Bench, rng: random.Random) -> None:
    with closing(sqlite3.connect(bench.store, timeout=10, isolation_level=None)) as browser:
        browser.execute("BEGIN IMMEDIATE")
        with bench.holding("store_locked", rng):
            browser.close()


def full_disk(bench: Bench, rng: random.Random) -> None:
    with (bench.disk / "filler").open("wb", buffering=0) as filler, suppress(OSError):
        for _ in range(50):  # the store's log gives some room back after each commit
            with suppress(OSError):
                filler.write(bytes(64 << 20))
            time.sleep(0.005)
    with bench.holding("store_full", rng):
        (bench.disk / "filler").unlink()


def kill(bench: Bench, rng: random.Random) -> None:
    until = time.monotonic() + rng.uniform(0, 0.5)
    while time.monotonic() < until:
        with suppress(httpx.TransportError):
            bench.remember(bench.stack.frames())
    bench.kill_acquisition()
    bench.stack.status(lambda status: Path(f"/proc/{status['stages']['acquisition']['pid']}").exists())


MISHAPS = (
    delete_folder,
    delete_database,
    delete_log,
    restore_by_mv,
    restore_by_cp,
    restore_by_sqlite,
    second_run_without_the_lock_file,
    browser_with_a_write_lock,
    full_disk,
    kill,
)


@contextmanager
def bench_in(folder: Path, disk: Path) -> Iterator[Bench]:
    """`disk` is a small one, which may be filled."""
    with Stack(folder, LIGHT_LAB | {"device": {"speed": SPEED}}) as stack:
        yield Bench(stack, disk)


def suffer(bench: Bench, mishap: object, rng: random.Random) -> None:
    mishap(bench, rng)
    bench.goes_on()
    bench.check()


def main(mishaps: int = 200, seed: int = 0) -> None:
    rng, done = random.Random(seed), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        (disk := Path(scratch, "disk")).mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=48m", "tmpfs", disk], check=True)
        try:
            with bench_in(Path(scratch), disk) as bench:
                for mishap in rng.choices([*MISHAPS, kill], k=mishaps):
                    print(mishap.__name__, end=" ", flush=True)
                    suffer(bench, mishap, rng)
                    done[mishap.__name__] += 1
        finally:
            subprocess.run(["umount", "--lazy", disk], check=True)
    print(f"\n\n{dict(done)}\n{len(bench.served):,} frames were served; none is lost, and none doubled.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
