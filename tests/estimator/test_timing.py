"""The fit of any histogram gives finite numbers or none. A failure would stop the live estimates."""

from contextlib import suppress

import numpy as np

from pairscope.estimator.timing.of_histogram import estimate_histogram
from pairscope.estimator.timing.of_tags import histograms_of, timing_of
from pairscope_core.errors import InputError
from pairscope_core.records.delay_counts import Binned, DelayCounts


def odd_histogram(rng):
    x = np.arange(bins := 2 * int(10 ** rng.uniform(0, 3.2)) + 1)
    means = np.full(bins, rng.choice([0, 1e-3, 1, 1e4]), float)
    for _ in range(rng.integers(4)):
        apart = np.abs(x - rng.choice([0, bins // 2, rng.uniform(0, bins)])) / 10 ** rng.uniform(-1, 3)
        shape = rng.choice([np.exp(-(apart**2)), np.exp(-apart), apart < 1])
        means = means * (1 - shape) if rng.random() < 0.2 else means + 10 ** rng.uniform(0, 8) * shape
    return rng.poisson(means)


def numbers_in(value):
    if isinstance(value, dict | list | tuple):
        return [n for one in (value.values() if isinstance(value, dict) else value) for n in numbers_in(one)]
    return [value] if isinstance(value, float) else []


def test_any_histogram_gives_finite_numbers_or_none():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        binned = Binned(bin_ps=5, counts=(counts := odd_histogram(rng)).tolist())
        windows = np.bincount([16] * 500, minlength=33).tolist()
        kept = DelayCounts(
            sampled_s=1,
            period_ps=rng.choice([None, 400.0, 13_158.0]),
            tick_ps=rng.choice([1, 78.125, 2500]),
            pairs={"signal-idler": binned},
            detectors={"D1": binned},
            clicks=[900, 900],
            windows=windows,
            gated=windows,
        )
        found = [timing := timing_of(kept), histograms_of(kept, timing)]
        with suppress(InputError):
            values = counts / rng.choice([1, 1, 7.3])
            found.append(
                estimate_histogram(values, -100, 5, rng.choice(["pairs", "hbt"]), rng.choice([None, 20]))
            )
        assert np.isfinite(numbers_in([one.model_dump() for one in found])).all(), seed
