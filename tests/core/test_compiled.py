import os
import subprocess
import sys

import pytest

KERNEL = """
import numpy as np
from pairscope_core.compiled import kernel

@kernel
def total(count):
    return np.arange(count).sum()

print(total(101), sum(total.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_kernel_is_cached_even_where_its_own_folder_takes_no_cache(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL, encoding="utf-8")
    (tmp_path / "__pycache__").touch()  # a file in its place stops root too, as permissions would not
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "user")
    runs = [
        subprocess.check_output([sys.executable, "kernel.py"], cwd=tmp_path, env=environment)
        for _ in range(2)
    ]
    assert [run.split() for run in runs] == [[b"5050", b"0"], [b"5050", b"1"]]


def run_kernel(folder, cache):
    (folder / "kernel.py").exists() or (folder / "kernel.py").write_text(KERNEL, encoding="utf-8")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.check_output([sys.executable, "kernel.py"], cwd=folder, env=environment).split()


@pytest.mark.slow
def test_a_cache_file_that_is_empty_or_cut_is_made_anew(tmp_path):
    run_kernel(tmp_path, tmp_path / "cache")
    for pattern, kept in ("*.nbi", 0), ("*.nbc", 100):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(file.read_bytes()[:kept])
        assert run_kernel(tmp_path, tmp_path / "cache") == [b"5050", b"0"]
    assert run_kernel(tmp_path, tmp_path / "cache") == [b"5050", b"1"]


def test_a_cache_on_a_full_disk_stops_nothing(tmp_path, small_disk):
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(9 << 20))
    assert run_kernel(tmp_path, small_disk) == [b"5050", b"0"]
