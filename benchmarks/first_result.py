"""From a fresh clone to the first result, against pairscope 0.2.0. It needs a package index."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import httpx

from benchmarks.figures import Figure, say
from pairscope_core.ports import free_ports

ROOT = Path(__file__).absolute().parents[1]
RELEASE = "6c272f0"
TURNS = 2
START = [str(Path(sys.base_prefix, "bin", "python3")), "start.py"]


def first_estimate(clone: Path, environment: dict[str, str]) -> None:
    (port,) = free_ports(1)
    command = [*START, "run", "--port", str(port)]
    nowhere = subprocess.DEVNULL
    with subprocess.Popen(command, cwd=clone, env=environment, stdout=nowhere, stderr=nowhere) as stack:
        try:
            while stack.poll() is None:
                with suppress(httpx.TransportError):
                    answer = httpx.get(f"http://127.0.0.1:{port}/api/v1/estimate", trust_env=False)
                    if answer.is_success and answer.json()["P"]:
                        return
                time.sleep(0.5)
            raise RuntimeError(f"`start.py run` ended with status {stack.returncode}.")
        finally:
            stack.terminate()


def first_analysis(clone: Path, environment: dict[str, str]) -> None:
    command = [*START, "analyze", "../tags.npz", "--json"]
    done = subprocess.run(command, cwd=clone, env=environment, capture_output=True, check=True)
    assert json.loads(done.stdout)["P"]


def seconds_for(work: Callable[[Path, dict[str, str]], None], commit: str, folder: Path) -> float:
    """With nothing downloaded, and nothing compiled."""
    with tempfile.TemporaryDirectory(dir=folder) as clone, tempfile.TemporaryDirectory() as caches:
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, clone], check=True)
        subprocess.run(["git", "checkout", "--quiet", "--detach", commit], cwd=clone, check=True)
        unusual = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "NUMBA_CACHE_DIR", "VIRTUAL_ENV")
        environment = {name: value for name, value in os.environ.items() if name not in unusual}
        environment |= {"PIP_CACHE_DIR": f"{caches}/pip", "UV_CACHE_DIR": f"{caches}/uv"}
        began = time.monotonic()
        work(Path(clone), environment)
        return time.monotonic() - began


def compare() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        simulate = [
            sys.executable,
            "-m",
            "pairscope",
            "simulate",
            "tags.npz",
            "--seconds",
            "2",
            "--seed",
            "1",
        ]
        subprocess.run(simulate, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        for name, work in ("live estimate", first_estimate), ("analysis of tags", first_analysis):
            times_s: dict[str, list[float]] = {RELEASE: [], "HEAD": []}
            for commit in [*times_s] * TURNS:
                times_s[commit].append(seconds_for(work, commit, Path(folder)))
            before_s, now_s = map(min, times_s.values())
            say(f"first {name}: {now_s:.0f} s, and {before_s:.0f} s with 0.2.0")
            yield Figure(f"fresh clone to the first {name}, over 0.2.0's time", now_s / before_s, 0.6, True)
