"""Does the 95 % interval of the pairs' width hold the truth? python -m benchmarks.widths [TRIALS]"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from pairscope.acquisition.count_all import count_blocks
from pairscope.estimator.timing.of_tags import timing_of
from pairscope_core.display import aligned
from pairscope_core.settings import parse_settings
from pairscope_core.tags import TagBlock

FWHM_PS = 300.0
SHAPES = ("gaussian", "exponential")
PAIRS = (100, 300, 1000, 10_000)
TICKS_PS = (1, 78.125)
CLICKS_HZ = 1e6  # in each arm, of which a tenth are pairs
LAB = {
    "pump": {"pulsed": False},
    "gate": {"width_ps": 2000},
    "detectors": {"D1": {"channel": 1}, "D3": {"channel": 3}},
}


def tags(shape: str, pairs: int, tick_ps: float, rng: np.random.Generator) -> TagBlock:
    span_ps = 10 * pairs / CLICKS_HZ * 1e12
    born_ps = rng.uniform(0, span_ps, pairs)
    if shape == "gaussian":
        later_ps = rng.normal(0, FWHM_PS / math.sqrt(8 * math.log(2)), pairs)
    else:
        later_ps = rng.laplace(0, FWHM_PS / math.log(4), pairs)
    arms = [np.r_[times, rng.uniform(0, span_ps, 9 * pairs)] for times in (born_ps, born_ps + later_ps)]
    time_ps = np.rint(np.floor(np.concatenate(arms) / tick_ps) * tick_ps).astype(np.int64)
    channel = np.repeat(np.array([1, 3], np.int32), 10 * pairs)
    order = np.argsort(time_ps, kind="stable")
    return TagBlock(time_ps[order], channel[order], int(time_ps.max()) + 10**7)


def coverage(shape: str, pairs: int, tick_ps: float, trials: int, seed: int = 0) -> float:
    """A trial that gives no width counts as a miss."""
    rng = np.random.default_rng([seed, SHAPES.index(shape), pairs, round(tick_ps)])
    settings = parse_settings(LAB | {"device": {"kind": "replay", "path": "."}})
    held = 0
    for _ in range(trials):
        width = timing_of(count_blocks([tags(shape, pairs, tick_ps, rng)], None, settings).delays).fwhm_ps
        low, high = width.interval95 or (0, 0)
        held += low <= FWHM_PS <= high
    return held / trials


def main(trials: int = 1000, seed: int = 0) -> int:
    cases = list(product(SHAPES, TICKS_PS, PAIRS))
    with ProcessPoolExecutor(2) as pool:
        found = [
            pool.submit(coverage, shape, pairs, tick_ps, trials, seed) for shape, tick_ps, pairs in cases
        ]
        shares = np.reshape([one.result() for one in found], (-1, len(PAIRS)))
    rows = [
        (shape, f"{tick_ps:g}", *(f"{share:.1%}" for share in row))
        for (shape, tick_ps), row in zip(product(SHAPES, TICKS_PS), shares, strict=True)
    ]
    print(aligned([("peak", "tick (ps)", *(f"{pairs:,} pairs" for pairs in PAIRS)), *rows]))
    print(f"The target is 93 to 97 %; each share is uncertain by {math.sqrt(0.0475 / trials):.1%}.")
    return int(not 0.93 <= shares.min() <= shares.max() <= 0.97)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
