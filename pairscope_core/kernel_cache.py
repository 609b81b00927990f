"""Compiled kernels on disk. This file alone uses numba's private cache, and any failure here means no cache.

A kernel's machine code holds all that it calls and every constant that it reads, but numba looks only at
the kernel's own file. So our cache is named after the contents of all the source that a kernel can reach.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys

HOME = Path(__file__).parents[1]
PACKAGES_WITH_KERNELS = ("pairscope_core", "acquisition", "estimator", "hardware_sim")


def _digest(files: Iterable[Path]) -> bytes:
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in sorted(files))).digest()


@cache
def _digest_of_packages() -> bytes:
    return _digest(file for name in PACKAGES_WITH_KERNELS for file in (HOME / name).rglob("*.py"))


@cache
def source_stamp(folder: Path) -> str:
    """For the kernels in `folder`. It is taken at import, so an upgrade cannot mislabel running code."""
    return hashlib.sha256(_digest_of_packages() + _digest(folder.glob("*.py"))).hexdigest()[:16]


class KernelCache(NullCache):  # type: ignore[misc]
    """It is beside the source or, where that is read-only, in the user's cache folder."""

    def __init__(self, function: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        self._on_miss = on_miss
        self._storage = CompileResultCacheImpl(function)
        self._stamp = source_stamp(Path(inspect.getfile(function)).parent)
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
