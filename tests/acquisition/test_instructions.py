import os
import subprocess
import sys
from pathlib import Path

import pytest
from llvmlite import binding

SPLIT = """
import math, numba, numpy as np
from pairscope.acquisition.clock.instructions import to_float, to_int
from pairscope.acquisition.clock.sorter import _split

rng = np.random.default_rng(0)
for size in range(1, 700):
    time_ps = np.sort(rng.integers(0, 2**62, size))
    is_sync = rng.random(size) < rng.choice([0, 0.5, 0.75, 0.98, 1])
    channel = np.where(is_sync, 5, rng.integers(-3, 5, size)).astype(np.int32)
    syncs, others, channels = (np.zeros(size + 9, kind) for kind in (np.int64, np.int64, np.int32))
    count, in_order, *extremes = _split(time_ps, channel, 5, syncs, others, channels)
    assert in_order and syncs[:count].tolist() == time_ps[channel == 5].tolist()
    gaps = np.diff(time_ps[channel == 5])
    assert not len(gaps) or extremes == [gaps.min(), gaps.max()]
    assert others[: size - count].tolist() == time_ps[channel != 5].tolist()
    assert channels[: size - count].tolist() == channel[channel != 5].tolist()
    assert not (syncs[size:].any() or others[size:].any() or channels[size:].any())

for convert, plainly, numbers in (
    (to_float, float, rng.integers(-(2**51), 2**51, 999) >> rng.integers(0, 52, 999)),
    (to_int, math.floor, np.r_[rng.uniform(-1, 1, 999) * 2.0 ** rng.integers(-3, 52, 999), -3:4]),
):
    converted = numba.njit(lambda numbers: [convert(number) for number in numbers])(numbers)
    assert converted == [plainly(number) for number in numbers.tolist()]
"""
PROCESSORS = {"this processor": {}, "any other": {"NUMBA_CPU_NAME": "generic"}}
if binding.get_host_cpu_features().get("avx512vl"):
    PROCESSORS["AVX2"] = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+bmi2,+fma,+popcnt"}


@pytest.mark.slow
@pytest.mark.parametrize("processor", PROCESSORS.values(), ids=PROCESSORS)
def test_tags_are_split_and_numbers_converted_alike_on_every_processor(processor, tmp_path):
    environment = os.environ | processor | ({"NUMBA_CACHE_DIR": str(tmp_path)} if processor else {})
    subprocess.run([sys.executable, "-c", SPLIT], env=environment, cwd=Path(__file__).parents[2], check=True)
