"""Lists, searches and exports as the store grows: python -m benchmarks.lab_book. It writes about 200 MB."""

import subprocess
import tempfile
import time
import tracemalloc
from contextlib import closing
from datetime import timedelta
from functools import partial
from pathlib import Path

import pairscope
from benchmarks.figures import Figure, least_cpu_s, say, show
from pairscope.acquisition.store.rows import Entry
from pairscope.acquisition.store.writer import StoreWriter
from pairscope_core.records.run import NewRun
from testbed.command import PAIRSCOPE
from testbed.command import pairscope as command
from testbed.stores import SETUP, START, add_run, random_seconds

HOUR_S = 3600


def fill(folder: Path, runs: int) -> None:
    """Measurements of 5 s. One in a hundred is of crystal B."""
    seconds = list(random_seconds(1009))
    with closing(StoreWriter(folder)) as writer:
        writer.db.execute("PRAGMA synchronous = OFF")
        for number in range(runs):
            started = START + timedelta(minutes=number)
            parameters = {"power_mW": number % 50, "crystal": "A" if number % 100 else "B"}
            new = NewRun(label=f"point {number}", parameters=parameters, goal={"seconds": 5})
            run = writer.start_run(new, SETUP, None, started)
            writer.append(Entry(run, started, seconds[(6 * number + n) % len(seconds)]) for n in range(6))
            writer.settle()


def first_row_s(folder: Path) -> float:
    began = time.perf_counter()
    with subprocess.Popen([*PAIRSCOPE, "runs", "--data-dir", folder], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        took_s = time.perf_counter() - began
        process.kill()
    return took_s


def measure(runs: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        fill(folder := Path(name), runs)

        def run(*words: str) -> None:
            if (done := command(*words, "--data-dir", folder, cwd=folder)).returncode:
                raise RuntimeError(done.stderr)

        run("runs", "1-3")  # loads the kernels
        export = partial(run, "export", "5-8", "--force")
        found = {
            "`runs`, ms a run": 1e3 * least_cpu_s(partial(run, "runs"), 2) / runs,
            "first row, s": min(first_row_s(folder) for _ in range(3)),
            "search, ms a run": 1e3 * least_cpu_s(partial(run, "runs", "--where", "crystal=B"), 3) / runs,
            "export, ms": 1e3 * least_cpu_s(export, 5),
        }
        tracemalloc.start()
        export()
        found["export, MB"] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    say(f"{runs:,} runs: " + "; ".join(f"{work} {value:.3g}" for work, value in found.items()))
    return found


def window_ms(hours: int) -> float:
    """Of the last hour of a run, which has 100 stretches left out."""
    seconds = list(random_seconds(1009))
    with tempfile.TemporaryDirectory() as name:
        add_run(Path(name), (seconds[n % len(seconds)] for n in range(hours * HOUR_S)))
        store = pairscope.open_store(name)
        start_s = (hours - 1) * HOUR_S
        store.amend(1, exclude=[(start_s + 36 * n, start_s + 36 * n + 5) for n in range(100)], reason="door")
        estimate = partial(store.run_estimate, 1, from_s=start_s)
        if estimate().excluded_s != 500:
            raise RuntimeError("the stretches were not left out")
        took_ms = 1e3 * least_cpu_s(estimate, 10)
    say(f"a window in hour {hours}: {took_ms:.3g} ms")
    return took_ms


def compare() -> list[Figure]:
    few, many = measure(1000), measure(10_000)
    return [
        Figure("`runs` of 10,000 runs, ms a run", many["`runs`, ms a run"], 2, True),
        *(Figure(f"10,000 runs against 1,000: {work}", many[work] / few[work], 1.5, True) for work in few),
        Figure(
            "a window with 100 stretches: hour 100 against hour 1", window_ms(100) / window_ms(1), 1.5, True
        ),
    ]


if __name__ == "__main__":
    show(compare())
