"""The one way in which kernels are compiled."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _explain_the_wait() -> None:
    with suppress(OSError, ValueError):
        if sys.stderr and sys.stderr.isatty():
            print("Compiling for this computer. That happens once, and can take a minute.", file=sys.stderr)


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads a kernel without first readying the compiler, which imports most of numba and part of scipy.

    Machine code needs only numba's runtime. If nothing is cached, compiling readies the rest by itself.
    """

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # such as from a numba whose private parts have changed: its own way still works
            with suppress(Exception):
                return super().load_overload(signature, context)
        # A file of the cache is empty or cut short, as after a power cut. So compile, and begin it anew.
        with suppress(OSError):
            self.flush()
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (loaded := self._load(signature, context)) is None:
            _explain_the_wait()
        return loaded

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that cannot be replaced
            super().save_overload(signature, data)


def _compile(function: F, **options: Any) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # The cache is beside the source or, where that is read-only, in the user's cache folder. If neither
    # is writable, every start compiles.
    with suppress(RuntimeError, OSError):
        if not numba.config.DISABLE_JIT:
            dispatcher._cache = _QuickCache(function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile on first use, cache on disk, and release the GIL.

    numba renews a cache only when the kernel's own file changes. After editing a kernel that one in
    another file calls, touch that file too.
    """
    return _compile(function)


def inlined(function: F) -> F:
    """A small kernel that is pasted into its callers, so that a call in a hot loop costs nothing."""
    return _compile(function, inline="always")


def hot(function: F) -> F:
    """A kernel that makes no array, so it can do without numba's reference counts.

    Those are atomic, and every slice or call with an array in a loop would pay for them.
    """
    return _compile(function, _nrt=False)
