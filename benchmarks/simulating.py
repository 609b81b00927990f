"""How much faster than real time the simulator runs: `python -m benchmarks.simulating`."""

import statistics
import time

from benchmarks.figures import Figure, show
from pairscope.hardware_sim.simulator import Simulator, warm_up
from pairscope_core.settings import load_settings

SECONDS = 20


def _times_real_time() -> float:
    blocks = Simulator(load_settings(), seconds=SECONDS).blocks()
    first = next(blocks)  # works out the source, which is done once however long the run
    start = time.perf_counter()
    for _ in blocks:
        pass
    return (SECONDS - first.until_ps / 1e12) / (time.perf_counter() - start)


def compare() -> list[Figure]:
    warm_up()
    return [
        Figure(
            "simulator, default lab, × real time", statistics.median(_times_real_time() for _ in range(5)), 20
        )
    ]


if __name__ == "__main__":
    show(compare())
