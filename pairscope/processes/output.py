"""Output that never holds up the work, though a paused terminal or a full pipe holds up whoever writes."""

import atexit
import io
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import Any

MOST_WAITING_BYTES = 1 << 20
LAST_WORDS_S = 2.0


class _Outbox(io.RawIOBase):
    """What is written to it waits for a thread. If too much waits, the oldest goes."""

    def __init__(self, stream: io.TextIOWrapper) -> None:
        # Beneath its buffer, whose lock Python would otherwise wait for as it exits.
        self._raw: Any = getattr(stream.buffer, "raw", stream.buffer)
        self._stream = stream
        self._waiting: deque[bytes] = deque()
        self._size = self._dropped = 0
        self._changed = threading.Condition()
        self._busy = False
        threading.Thread(target=self._send, name="output", daemon=True).start()

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._stream.isatty()

    def fileno(self) -> int:
        return self._stream.fileno()

    def write(self, data: Any) -> int:
        with self._changed:
            self._waiting.append(piece := bytes(data))
            self._size += len(piece)
            while self._size > MOST_WAITING_BYTES and len(self._waiting) > 1:
                self._size -= len(oldest := self._waiting.popleft())
                self._dropped += oldest.count(b"\n")
            self._changed.notify_all()
        return len(piece)

    def drain(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not (self._waiting or self._busy), LAST_WORDS_S)

    def _send(self) -> None:
        while True:
            with self._changed:
                self._busy = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._waiting)
                note = (
                    f"({self._dropped:,} lines were left out while output was paused.)\n"
                    if self._dropped
                    else ""
                )
                data = note.encode() + b"".join(self._waiting)
                self._busy = True
                self._waiting.clear()
                self._size = self._dropped = 0
            with suppress(OSError, ValueError):  # nobody reads any more, which is no reason to stop
                while data and (sent := self._raw.write(data)):
                    data = data[sent:]


def never_wait_for_output() -> None:
    """For the rest of this process."""
    for name in "stdout", "stderr":
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper) and stream is getattr(sys, f"__{name}__"):
            outbox = _Outbox(stream)
            setattr(sys, name, io.TextIOWrapper(outbox, "utf-8", "backslashreplace", line_buffering=True))
            atexit.register(outbox.drain)
