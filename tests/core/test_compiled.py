import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pairscope_core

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


CALLED = """
from pairscope_core.compiled import hot

@hot
def bonus():
    return {bonus}
"""
CALLER = """
from called import bonus
from pairscope_core.compiled import kernel
from pairscope_core.side_peaks import SHIFTS

@kernel
def total():
    return SHIFTS + bonus()

print(total(), sum(total.stats.cache_hits.values()))
"""


@pytest.fixture
def installed(tmp_path):
    """A copy of the core to upgrade, and a function that runs a kernel on it after some lines of `setup`."""
    core = Path(pairscope_core.__file__).parent
    shutil.copytree(core, tmp_path / core.name, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "called.py").write_text(CALLED.format(bonus=1), encoding="utf-8")
    (tmp_path / "caller.py").write_text(CALLER, encoding="utf-8")

    def answer_and_hits(setup=""):
        command = [sys.executable, "-B", "-c", f"{setup}\nimport caller"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return [int(word) for word in subprocess.check_output(command, cwd=tmp_path, env=environment).split()]

    return answer_and_hits


@pytest.mark.slow
def test_a_warm_cache_gives_the_new_answer_after_a_change_in_what_a_kernel_calls_or_reads(
    installed, tmp_path
):
    assert installed() == [51, 0]
    os.utime(tmp_path / "caller.py", (0, 0))  # as installing the same version again does
    assert installed() == [51, 1]
    (tmp_path / "called.py").write_text(CALLED.format(bonus=2), encoding="utf-8")
    assert installed() == [52, 0]
    constants = tmp_path / "pairscope_core" / "side_peaks.py"
    constants.write_bytes(constants.read_bytes().replace(b"SHIFTS = 50", b"SHIFTS = 70"))
    assert installed() == [72, 0]
    assert len(list((tmp_path / "cache").rglob("caller.total-*.nbc"))) == 1


@pytest.mark.parametrize(
    "change", ["del caching.IndexDataCacheFile", "caching.CompileResultCacheImpl.reduce = None"]
)
def test_a_numba_whose_private_parts_have_changed_compiles_without_a_cache(installed, tmp_path, change):
    assert installed(f"from numba.core import caching\n{change}") == [51, 0]
    assert not list((tmp_path / "cache").rglob("*.nbc"))
