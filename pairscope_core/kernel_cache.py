"""Compiled kernels on disk. This file alone uses numba's private cache, and any failure here means no cache.

A kernel's machine code holds all that it calls and every constant that it reads, but numba looks only at
the kernel's own file. So our cache is named after the contents of all the source that a kernel can reach.
"""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys

CORE = Path(__file__).parent


@cache
def source_stamp(package: Path) -> str:
    """For the kernels of a package. It is taken at import, so an upgrade cannot mislabel running code."""
    files = sorted([*CORE.rglob("*.py"), *package.rglob("*.py")])
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()[:16]


def _package_of(function: Callable[..., Any]) -> Path:
    """The folder of its stage, such as pairscope.estimator. A stage imports only itself and the core."""
    subpackages = function.__module__.split(".")[2:-1]
    return Path(inspect.getfile(function)).parents[len(subpackages)]


class KernelCache(NullCache):  # type: ignore[misc]
    """It is beside the source or, where that is read-only, in the user's cache folder."""

    def __init__(self, function: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        self._on_miss = on_miss
        self._storage = CompileResultCacheImpl(function)
        self._stamp = source_stamp(_package_of(function))
        self._folder = Path(self._storage.locator.get_cache_path())
        self._name = self._storage.filename_base
        self._files = IndexDataCacheFile(str(self._folder), f"{self._name}.{self._stamp}", self._stamp)

    @property
    def is_empty(self) -> bool:
        return not (self._folder / f"{self._name}.{self._stamp}.nbi").exists()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            loaded = self._load(signature, context)
        except Exception:  # such as a file that a power cut left empty or short
            loaded = None
            with suppress(Exception):
                self._files.flush()
        if loaded is None:
            self._on_miss()
        return loaded

    def _load(self, signature: Any, context: Any) -> Any:
        key = signature, context.codegen().magic_tuple()
        saved_key, code = self._files.load(key) or (None, None)
        # Two processes that save at the same moment may give one file to two signatures.
        if saved_key != key:
            return None
        # Machine code needs only numba's runtime. The whole compiler would take a second more to import.
        rtsys.initialize(context)
        return self._storage.rebuild(context, code)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that cannot be replaced
            if self._storage.check_cachable(compiled):
                self._storage.locator.ensure_cache_path()
                key = signature, compiled.codegen.magic_tuple()
                self._files.save(key, (key, self._storage.reduce(compiled)))
                self._remove_outdated()

    def _remove_outdated(self) -> None:
        """numba names a file `module.kernel-line.python`, and the line may have moved."""
        kernel, _, line_and_python = self._name.rpartition("-")
        python = line_and_python.partition(".")[2]
        for file in self._folder.glob(f"{kernel}-*.{python}.*nb[ic]"):
            if self._stamp not in file.name:
                file.unlink(missing_ok=True)
