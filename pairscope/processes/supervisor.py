"""Runs the three stages as processes, and restarts one that dies or hangs."""

import json
import logging
import os
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from types import TracebackType
from typing import IO, Self

from pairscope.processes.exits import BAD_INPUT
from pairscope.processes.stage import ENDING_S, SLOW_BEAT, STAGES, StageName
from pairscope_core.errors import InputError
from pairscope_core.ports import free_ports, listen, url_of
from pairscope_core.settings import Settings
from pairscope_core.wire.network import STAGE_OF, keys_for

log = logging.getLogger(__name__)

TICK_S = 0.1
HUNG_S = 15.0
SLOW_S = 300.0  # for compiling the kernels, or loading a tagger's firmware
FIRST_PAUSE_S = 0.25
LONGEST_PAUSE_S = 15.0
SETTLED_S = 5.0  # after working this long, a stage's next restart is a first one again


class StageRefusedError(InputError):
    """A stage could not use its input or settings, and has said why on standard error."""


class Child:
    def __init__(self, name: StageName, settings: Settings) -> None:
        self.name = name
        orders = settings.model_dump(mode="json", exclude_unset=True)
        orders["file"] = settings.file and str(settings.file)
        self._orders = json.dumps(orders).encode() + b"\n"
        self._lives = 0
        self._pause_s = FIRST_PAUSE_S
        self._restart_at: float | None = None
        self._start()

    def _start(self) -> None:
        self._lives += 1
        self._restart_at = None
        # Patience is counted down in ticks, so that a computer waking from sleep does not look hung.
        self._patience_s = SLOW_S
        self.working_since: float | None = None
        # -P keeps the working folder off the import path. In a group of its own the child does not get
        # Ctrl-C, so that it ends only when told to and is never taken for crashed.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "pairscope.processes.stage", self.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=os.name != "nt",
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self.process.stdin is not None
        self._listener = threading.Thread(target=self._listen, args=(self.process.stdout,), daemon=True)
        self._listener.start()
        with suppress(OSError):  # it has died already, which the next check finds
            self.process.stdin.write(self._orders)
            self.process.stdin.flush()

    def _listen(self, beats: IO[bytes]) -> None:
        with beats:
            while beat := beats.read(1):
                self._patience_s = SLOW_S if beat == SLOW_BEAT else HUNG_S
                if beat != SLOW_BEAT:
                    self.working_since = self.working_since or time.monotonic()

    def check(self, may_refuse: bool) -> None:
        now = time.monotonic()
        if self._restart_at is not None:
            if now >= self._restart_at:
                self._start()
            return
        self._patience_s -= TICK_S
        status = self.process.poll()
        if status is None and self._patience_s > 0:
            return
        self.dismiss()
        self.wait(0)
        if status == BAD_INPUT and (self._lives == 1 or may_refuse):
            raise StageRefusedError(f"The {self.name} stage cannot run; its message is above.")
        if self.working_since and now - self.working_since > SETTLED_S:
            self._pause_s = FIRST_PAUSE_S
        what = "hangs" if status is None else f"ended with status {status}"
        log.warning("The %s stage %s; restarting it in %g s.", self.name, what, self._pause_s)
        self._restart_at = now + self._pause_s
        self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)

    @property
    def failed_to_end(self) -> bool:
        return self._restart_at is None and self.working_since is not None and self.process.returncode != 0

    def dismiss(self) -> None:
        assert self.process.stdin is not None
        with suppress(OSError):
            self.process.stdin.close()

    def wait(self, patience_s: float) -> None:
        try:
            self.process.wait(max(patience_s, 0))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._listener.join()


class Supervisor:
    """Entering starts the stages, `check` must then be called each `TICK_S`, and leaving ends them."""

    def __init__(self, settings: Settings) -> None:
        self.settings = _with_ports(settings)
        self.url = url_of(self.settings.server.host, self.settings.server.port)
        self.children: list[Child] = []

    def __enter__(self) -> Self:
        # Before any stage starts, so that these mistakes get one message and leave no run behind.
        keys_for(self.settings.zmq)
        with closing(listen(self.settings.server)):
            pass
        self.children = [Child(name, self.settings) for name in STAGES]
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        for child in self.children:
            child.dismiss()
        deadline = time.monotonic() + ENDING_S
        for child in self.children:
            # One that has not begun its work has nothing to save, and may be busy compiling.
            child.wait(deadline - time.monotonic() if child.working_since else 0)

    @property
    def lost_frames(self) -> bool:
        """After the end: whether acquisition, having been told to stop, could not save all that it held."""
        return any(child.name == "acquisition" and child.failed_to_end for child in self.children)

    def check(self) -> None:
        for child in self.children:
            # A tagger may come back; a recording that was refused will be refused again.
            child.check(may_refuse=child.name == "acquisition" and self.settings.device.kind == "replay")


def _with_ports(settings: Settings) -> Settings:
    server_port, *ports = free_ports(1 + len(STAGE_OF))
    chosen = {f"{line}_port": port for line, port in zip(STAGE_OF, ports, strict=True)}
    zmq = settings.zmq.model_copy(
        update={k: v for k, v in chosen.items() if k not in settings.zmq.model_fields_set}
    )
    server = settings.server.model_copy(update={"port": settings.server.port or server_port})
    return settings.model_copy(update={"zmq": zmq, "server": server})
