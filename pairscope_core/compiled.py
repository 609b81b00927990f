"""The one way in which kernels are compiled."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

PROGRESS_EVERY_S = 5.0


class _Progress:
    """Tells someone at a terminal why they wait."""

    def __init__(self) -> None:
        self._kernels = 0
        self._told_at = 0.0

    def compiling(self) -> None:
        if not self._kernels:
            self._tell("Compiling for this computer. That happens once, and can take a minute.")
        elif time.monotonic() - self._told_at > PROGRESS_EVERY_S:
            self._tell(f"Still compiling: {self._kernels} kernels so far.")
        self._kernels += 1

    def _tell(self, words: str) -> None:
        self._told_at = time.monotonic()
        with suppress(OSError, ValueError):
            if sys.stderr and sys.stderr.isatty():
                print(words, file=sys.stderr)


_progress = _Progress()


def _if_known(**options: bool) -> dict[str, bool]:
    """These options are private, and numba refuses one that it does not know. They only save time."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


def _compile(function: F, **options: Any) -> F:
    options |= _if_known(no_cfunc_wrapper=True)  # no C code calls a kernel
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # If no folder is writable, or a new numba has changed its private parts, every start compiles.
    with suppress(Exception):
        from pairscope_core.kernel_cache import KernelCache

        if not numba.config.DISABLE_JIT:
            dispatcher._cache = KernelCache(function, _progress.compiling)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL."""
    return _compile(function)


def inlined(function: F) -> F:
    """A small kernel that is pasted into its callers, so that a call in a hot loop costs nothing."""
    return _compile(function, inline="always")


def hot(function: F) -> F:
    """A kernel that makes no array, so it can do without numba's reference counts.

    Those are atomic, and every slice or call with an array in a loop would pay for them.
    """
    return _compile(function, **_if_known(_nrt=False))


def awaits_cache(compiled: Callable[..., Any]) -> bool:
    """Whether this kernel has a cache, with nothing in it yet."""
    return bool(getattr(getattr(compiled, "_cache", None), "is_empty", False))
