"""A first analysis compiles the kernels that count and those that fit. A second core can do the latter."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pairscope.estimator.estimate import warm_up
from pairscope.estimator.solver import profile
from pairscope_core.compiled import awaits_cache


@contextmanager
def compiling_the_fit_meanwhile() -> Iterator[None]:
    """Nobody waits for the other process: what it has not cached in time is compiled here as usual."""
    runs_python = Path(sys.executable or "").name.lower().startswith("python")  # not a program that embeds it
    if not (runs_python and awaits_cache(profile)):
        yield
        return
    command = [sys.executable, "-P", "-m", __name__]
    nowhere = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere) as compiler:
        try:
            yield
        finally:
            compiler.kill()


if __name__ == "__main__":
    warm_up()
