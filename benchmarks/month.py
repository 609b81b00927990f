"""A run of 30 days against one of 3: python -m benchmarks.month. It writes about 600 MB, for a while."""

import asyncio
import tempfile
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, say, show
from benchmarks.service import delays_ms, load
from pairscope import load_settings
from pairscope.acquisition.daemon.loop import fingerprint
from pairscope.acquisition.store.rows import Entry
from pairscope.acquisition.store.writer import StoreWriter
from testbed.stack import Stack
from testbed.stores import add_run, random_seconds

DAY_S = 86_400


def fill(folder: Path, days: int) -> None:
    """A run of the default lab that was interrupted just now."""
    seconds, start = list(random_seconds(10_007)), datetime.now(UTC) - timedelta(days=days)
    run = add_run(folder, [], start=start, fingerprint=fingerprint(load_settings()))
    with closing(StoreWriter(folder)) as writer:
        for day in range(days):
            numbers = range(day * DAY_S, (day + 1) * DAY_S)
            writer.append(
                Entry(run, start + timedelta(seconds=n), seconds[n % len(seconds)]) for n in numbers
            )
        writer.append([Entry(run, datetime.now(UTC), seconds[0])])


def measure(days: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, Stack(Path(folder)) as stack:
        fill(stack.folder / "data", days)
        start = time.perf_counter()
        supervisor = stack.start("run").pid
        if stack.estimate()["last_seq"] < days * DAY_S or stack.estimate()["run"] != 1:
            raise RuntimeError("the run was not resumed")
        found = {"restart to an estimate, s": time.perf_counter() - start}
        stack.estimate(days * DAY_S + 5)

        def median_ms(path: str, **parameters: float) -> float:
            times = []
            for _ in range(15):
                began = time.perf_counter()
                if not stack.get(path, **parameters):
                    raise RuntimeError(f"no answer from {path}")
                times.append(1e3 * (time.perf_counter() - began))
                time.sleep(0.15)
            return float(np.median(times))

        found["live update, ms"] = float(np.median(asyncio.run(delays_ms(stack.port, 20, others=0))))
        found["window of an hour, ms"] = median_ms("estimate", window=3600)
        found["window of half the run, ms"] = median_ms("estimate", window=days * DAY_S / 2)
        found["history of 500 points, ms"] = median_ms("history", points=500)
        found["cores"], found["resident MB"] = load(supervisor, 10)
        busy = asyncio.run(delays_ms(stack.port, 10, "/api/v1/runs/1/export", others=1))
        size_mb = (stack.folder / "data" / "pairscope.sqlite").stat().st_size / 1e6
        say(
            f"{days} days, {size_mb:.0f} MB: "
            + "; ".join(f"{work} {value:.3g}" for work, value in found.items())
        )
        say(f"live update during an export: median {np.median(busy):.0f} ms, longest {max(busy):.0f} ms")
        return found


def compare() -> list[Figure]:
    short, long = measure(3), measure(30)
    restart = "restart to an estimate, s"
    figures = [Figure(f"30 days: {restart}", long.pop(restart), 5, True)]
    for work, value in long.items():
        target = 1.1 if work == "resident MB" else 2
        figures.append(
            Figure(f"30 days against 3: {work.removesuffix(', ms')}", value / short[work], target, True)
        )
    return figures


if __name__ == "__main__":
    show(compare())
