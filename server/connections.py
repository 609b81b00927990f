"""Keeps the open connections within what the system allows, so that idle ones cannot shut others out."""

import asyncio
import sys
from contextlib import suppress
from itertools import islice
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MOST_FILES = 8192
WINDOWS_SOCKETS = 512  # that its `select` takes


def file_limit() -> int:
    """Raised as far as is allowed, and useful."""
    if sys.platform == "win32":
        return WINDOWS_SOCKETS
    import resource

    soft, hard = (MOST_FILES if n < 0 else n for n in resource.getrlimit(resource.RLIMIT_NOFILE))
    if soft < (wanted := min(hard, MOST_FILES)):
        with suppress(OSError, ValueError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (wanted, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
            )
            soft = wanted
    return min(soft, MOST_FILES)


def bounded_protocol(most: int) -> type[HttpToolsProtocol]:
    """Beyond `most`, each new connection closes an old one: an idle one, or else a stream."""
    oldest_first: dict[Any, None] = {}

    class Bounded(HttpToolsProtocol):
        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            oldest_first[self] = None
            if len(oldest_first) > most:
                older = list(islice(oldest_first, most // 2))
                victim = next(
                    (one for one in older if not one.cycle or one.cycle.response_complete), older[0]
                )
                del oldest_first[victim]
                victim.transport.abort()

        def connection_lost(self, error: Exception | None) -> None:
            oldest_first.pop(self, None)
            super().connection_lost(error)

    return Bounded
